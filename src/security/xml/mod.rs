//! The protection of XML bodies (TS 33.180 9.3; TS 36.579-1 5.5.13).

mod c14n;
mod encrypted_uri;
mod encryption;
mod signature;

pub use encryption::decrypt;
pub use signature::{SIGNATURE_TYPE, verify};

use crate::wire::xml::Element;

const XMLDSIG: &str = "http://www.w3.org/2000/09/xmldsig#";

/// The text of `KeyInfo/KeyName`, whichever namespace the sender put them in.
fn key_name<'a>(holder: &Element<'a>) -> Option<&'a str> {
    let key_info = holder.children.iter().find(|child| child.name == "KeyInfo")?;
    key_info.children.iter().find(|child| child.name == "KeyName").map(|name| name.text)
}

/// The Algorithm of an element such as DigestMethod. It is empty where the attribute is missing.
fn algorithm<'a>(method: &Element<'a>) -> &'a str {
    method.attribute("Algorithm").map_or("", |attribute| attribute.value.trim_ascii())
}
