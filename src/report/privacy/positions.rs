//! The places in XML and in floor control where a name stands, whatever it looks like.

use std::ops::Range;
use std::sync::LazyLock;

use regex_automata::meta::Regex;
use regex_automata::{Anchored, Input};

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

/// For XML as it is rendered, in which `<`, and `"` in an attribute, are escaped. Each pattern has one group,
/// which is named after its [`Kind`]. They are not joined, because finding the group would then try them all again.
static XML: LazyLock<Regex> = LazyLock::new(|| {
    let element = |names: &str, group: &str| {
        let start = |names: &str| format!(r"<(?:[^\s<>:/]+:)?(?:{names})(?: [^<>]*[^<>/])?>");
        let wrapper = start("mc(?:ptt|video|data)(?:String|URI)");
        format!(r"{}(?:\s*<!--[^<>]*>)*(?:\s*{wrapper})?(?<{group}>[^<\s][^<\n]*)", start(names))
    };
    let patterns = [
        element(r"[a-z-]*client-id", "client"),
        element("mc-org|organization", "name"),
        element(r"[a-z-]*(?:(?:user|group|party|mcptt)-id|uri|functional-alias|originated-by)|[a-z]*-group", "user"),
        r#"<(?:[^\s<>:/]+:)?tuple id="(?<client>[^"]+)"#.to_owned(),
        r#" client="(?<client>[^"]+)"#.to_owned(),
        r#" (?:uri|entity|aor|group|user|functionalAliasID)="(?<user>[^"]+)"#.to_owned(),
    ];
    let narrowed = |pattern: String| format!("(?i){}", pattern.replace(r"\s", "[[:space:]]"));
    Regex::new_many(&patterns.map(narrowed)).expect("the patterns are valid")
});

pub fn in_xml(text: &str) -> impl Iterator<Item = (Range<usize>, Kind)> {
    XML.find_iter(text).filter_map(move |found| {
        let mut groups = XML.create_captures();
        let input = Input::new(text).span(found.span()).anchored(Anchored::Pattern(found.pattern()));
        XML.search_captures(&input, &mut groups);
        let kind = match XML.group_info().to_name(found.pattern(), 1)? {
            "client" => Kind::Client,
            "name" => Kind::Name,
            _ => Kind::User,
        };
        Some((groups.get_group(1)?.range(), kind))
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
