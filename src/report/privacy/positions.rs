//! The places in XML and in floor control where a name stands, whatever it looks like.

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

use super::pseudonyms::Kind;

/// The floor control fields that hold identities, parted by commas.
const FLOOR_FIELDS: [&str; 11] = [
    "Granted Party",
    "User ID",
    "Queued User ID",
    "List of Granted Users",
    "Functional Alias",
    "List of Functional Aliases",
    "List of Queued Users",
    "Revoke Request User ID",
    "Group Identity",
    "Inviting User",
    "Invited User",
];

/// For XML as it is rendered, in which `<`, and `"` in an attribute, are escaped. A group is named after its [`Kind`].
static XML: LazyLock<Regex> = LazyLock::new(|| {
    let element = |names: &str, group: &str| {
        let start = |names: &str| format!(r"<(?:[^\s<>:/]+:)?(?:{names})(?: [^<>]*[^<>/])?>");
        let wrapper = start("mc(?:ptt|video|data)(?:String|URI)");
        format!(r"{}(?:\s*<!--[^<>]*>)*(?:\s*{wrapper})?(?<{group}>[^<\s][^<\n]*)", start(names))
    };
    let alternatives = [
        element(r"[a-z-]*client-id", "client"),
        element("mc-org|organization", "name"),
        element(r"[a-z-]*(?:(?:user|group|party|mcptt)-id|uri|functional-alias|originated-by)|[a-z]*-group", "user"),
        r#"<(?:[^\s<>:/]+:)?tuple id="(?<client2>[^"]+)"#.to_owned(),
        r#" client="(?<client3>[^"]+)"#.to_owned(),
        r#" (?:uri|entity|aor|group|user|functionalAliasID)="(?<user2>[^"]+)"#.to_owned(),
    ];
    Regex::new(&format!("(?i){}", alternatives.join("|").replace(r"\s", "[[:space:]]")))
        .expect("the patterns are valid")
});

pub fn in_xml(text: &str) -> impl Iterator<Item = (Range<usize>, Kind)> {
    XML.captures_iter(text).filter_map(|groups| {
        let (name, found) = XML.capture_names().flatten().find_map(|name| Some((name, groups.name(name)?)))?;
        let kind = match name.trim_end_matches(char::is_numeric) {
            "client" => Kind::Client,
            "name" => Kind::Name,
            _ => Kind::User,
        };
        Some((found.range(), kind))
    })
}

/// How many of the comma-separated items of a floor control field come before its identities, if it has any.
pub fn in_floor_field(name: &str) -> Option<usize> {
    // A session's identity follows its type.
    if name == "Session Identity" { Some(1) } else { FLOOR_FIELDS.contains(&name).then_some(0) }
}

/// Whether a parameter of the profile names a user, a group, a client or an organisation.
pub fn in_parameter(name: &str) -> bool {
    ["_ID", "Id_", "XUI", "Domain"].iter().any(|part| name.contains(part))
}
