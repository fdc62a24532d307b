//! The form of an encrypted URI (TS 36.579-1 Table 5.5.13.3-1).

use crate::wire::text::{self, split_at_byte};

const HOST: &str = "mc1-encryption.3gppnetwork.org";

/// `sip:<ciphertext>;iv=<IV>;key-id=<ID>;alg=<algorithm>@<host>`, with the values still in base64.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct EncryptedUri<'a> {
    pub ciphertext: &'a str,
    pub iv: Option<&'a str>,
    pub key_id: Option<&'a str>,
    pub algorithm: Option<&'a str>,
    /// Header fields that follow in clear, with their `?`.
    pub headers: &'a str,
    /// How the layout departs from the table.
    pub departure: Option<&'static str>,
}

impl<'a> EncryptedUri<'a> {
    /// `None` for a value that is not meant as an encrypted URI.
    pub fn parse(value: &'a str) -> Option<Self> {
        let (first, rest) = split_at_byte(value.trim_ascii(), b';')?;
        if memchr::memchr2(b'@', b'?', first.as_bytes()).is_some() {
            return None;
        }
        let (rest, headers) = rest.split_at(rest.find('?').unwrap_or(rest.len()));
        let (parameters, host) = split_at_byte(rest, b'@').unwrap_or((rest, ""));
        let ciphertext = text::strip_prefix_ignore_case(first, "sip:");
        let mut uri = Self { ciphertext: ciphertext.unwrap_or(first), headers, ..Self::default() };
        let mut in_order = true;
        for (position, parameter) in parameters.split(';').enumerate() {
            let (name, value) = split_at_byte(parameter, b'=').unwrap_or((parameter, ""));
            let place = ["iv", "key-id", "alg"].iter().position(|known| name.eq_ignore_ascii_case(known));
            in_order &= place == Some(position);
            if let Some(place) = place {
                *[&mut uri.iv, &mut uri.key_id, &mut uri.algorithm][place] = Some(value);
            }
        }
        let found = [uri.iv, uri.key_id, uri.algorithm].iter().flatten().count();
        let has_host = host.eq_ignore_ascii_case(HOST);
        uri.departure = match () {
            _ if found + usize::from(has_host) < 2 => return None,
            _ if ciphertext.is_none() => Some("does not begin with sip:"),
            _ if !in_order || found < 3 => Some("does not have exactly iv, key-id and alg, in this order"),
            _ if !has_host => Some("does not end in @mc1-encryption.3gppnetwork.org"),
            _ => None,
        };
        Some(uri)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_four_parts_are_found() {
        let uri = EncryptedUri::parse("sip:YQ==;iv=Yg==;key-id=Yw==;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org");
        let (iv, key_id, algorithm) = (Some("Yg=="), Some("Yw=="), Some("128-aes-gcm"));
        assert_eq!(uri, Some(EncryptedUri { ciphertext: "YQ==", iv, key_id, algorithm, ..Default::default() }));
    }

    #[test]
    fn another_order_or_host_is_a_departure() {
        for uri in ["sip:a;key-id=c;iv=b;alg=x@mc1-encryption.3gppnetwork.org", "sip:a;iv=b;key-id=c;alg=x@example.org"]
        {
            assert!(EncryptedUri::parse(uri).unwrap().departure.is_some(), "{uri}");
        }
    }

    #[test]
    fn a_clear_uri_with_parameters_is_left_alone() {
        for uri in ["sip:a@b;iv=1;alg=2", "sip:+1;alg=2@b", "sip:a@b?body=sip:c;iv=d;key-id=e", "tel:1;ext=2"] {
            assert_eq!(EncryptedUri::parse(uri), None, "{uri}");
        }
    }
}
