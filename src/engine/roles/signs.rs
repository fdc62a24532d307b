//! What one SIP message shows by itself: its service, the way that it travels, and whether it was passed on.

use crate::security::{Body, Content};
use crate::wire::header::Name;
use crate::wire::sip::{Method, Sip};
use crate::wire::text::strip_prefix_ignore_case;
use crate::wire::xml::{Element, Secrecy};

pub const MCPTT_INFO: &str = "application/vnd.3gpp.mcptt-info+xml";

const SERVICE_HEADERS: [Name; 3] = [Name::PPreferredService, Name::PAssertedService, Name::AcceptContact];

/// Whether the message asks for the MCPTT service, or carries something that only MCPTT has.
pub fn names_mcptt(sip: &Sip, body: Body) -> bool {
    // The signature part is left out because MCVideo and MCData use MCPTT's.
    let is_own_type = |media_type| {
        strip_prefix_ignore_case(media_type, "application/vnd.3gpp.mcptt-")
            .is_some_and(|rest| !rest.starts_with("signed"))
    };
    SERVICE_HEADERS.into_iter().any(|name| has_mark(sip, name))
        || body.parts.iter().any(|part| is_own_type(part.entity.media_type))
        || body.sdp().is_some_and(|sdp| sdp.floor().is_some())
        || (sip.method == Method::Register && has_mark(sip, Name::Contact))
}

/// The same for a message whose dialog began before the capture, where the Contact may be all there is to go by.
/// It proves little, because a client of several services lists them all there.
pub fn suggests_mcptt(sip: &Sip, body: Body) -> bool {
    let is_other_service = || {
        SERVICE_HEADERS.iter().any(|&name| sip.headers.has(name))
            || body.sdp().is_some_and(|sdp| sdp.media.len() != 1 || sdp.audio().is_none())
    };
    names_mcptt(sip, body)
        || (sip.method == Method::Invite && sip.to.tag.is_some() && has_mark(sip, Name::Contact) && !is_other_service())
}

fn has_mark(sip: &Sip, name: Name) -> bool {
    let contains = |text: &str, mark: &str| {
        text.contains(mark)
            || text.as_bytes().windows(mark.len()).any(|window| window.eq_ignore_ascii_case(mark.as_bytes()))
    };
    sip.headers.all(name).any(|value| contains(value, "icsi.mcptt") || contains(value, "3gpp.mcptt"))
}

/// A child of `mcptt-Params` in the mcptt-info part.
pub fn info_element<'a>(body: Body<'a>, name: &str) -> Option<&'a Element<'a>> {
    let Content::Xml(root) = body.part(MCPTT_INFO)?.content else { return None };
    root.child("mcptt-Params")?.child(name)
}

/// The value of such a child, out of its wrapper, unless it is empty or sealed.
pub fn info_value<'a>(body: Body<'a>, name: &str) -> Option<&'a str> {
    let element = info_element(body, name).filter(|element| element.secrecy != Secrecy::Sealed)?;
    Some(element.children.first().unwrap_or(element).text).filter(|text| !text.is_empty())
}

pub fn is_from_focus(sip: &Sip) -> bool {
    sip.contact().is_some_and(|contact| contact.parameters.get("isfocus").is_some())
}

/// Whether a request bears a mark that only the network adds.
pub fn was_passed_on(sip: &Sip, body: Body) -> bool {
    let is_networks =
        |spelling: &str| ["P-Charging-Vector", "P-Visited-Network-ID"].iter().any(|n| spelling.eq_ignore_ascii_case(n));
    sip.headers.items(Name::Via).nth(1).is_some()
        || sip.headers.has(Name::RecordRoute)
        || sip.headers.has(Name::Path)
        || sip.headers.lines().iter().any(|line| line.name == Name::Other && is_networks(line.spelling))
        // A third-party REGISTER carries the UE's own as its body.
        || body.part("message/sip").is_some()
}

/// Whether a request is of a kind that no UE receives, whichever hop it is on.
pub fn is_for_network(sip: &Sip, body: Body) -> bool {
    let has = |name| info_element(body, name).is_some();
    let is_delivery =
        || sip.headers.has(Name::PCalledPartyId) || has("mcptt-calling-group-id") || has("alert-ind-rcvd");
    let names_caller_or_targets = || has("mcptt-client-id") || body.part("application/resource-lists+xml").is_some();
    match sip.method {
        Method::Register | Method::Publish | Method::Subscribe => true,
        Method::Refer => sip.to.tag.is_none(),
        Method::Invite => {
            !is_from_focus(sip) && !is_delivery() && (names_caller_or_targets() || !has("mcptt-calling-user-id"))
        }
        Method::Message => !is_delivery() && names_caller_or_targets(),
        _ => false,
    }
}

/// Positive when a request looks like a UE's, and negative when like a server's. No one sign is proof: UEs
/// assert identities in labs, and servers prefer services in NOTIFY.
pub fn leaning(sip: &Sip, body: Body) -> i32 {
    let has = |name| sip.headers.has(name);
    let signs = [
        (matches!(sip.method, Method::Register | Method::Publish | Method::Subscribe | Method::Refer), 4),
        (has(Name::SecurityVerify), 3),
        (has(Name::PPreferredIdentity), 2),
        (has(Name::PAccessNetworkInfo), 1),
        (has(Name::PPreferredService), 1),
        (info_element(body, "mcptt-client-id").is_some(), 1),
        (sip.method == Method::Invite && has(Name::Contact), 1),
        (sip.method == Method::Notify, -5),
        (is_from_focus(sip), -5),
        (has(Name::PAssertedIdentity), -2),
        (has(Name::PCalledPartyId), -2),
        (has(Name::RecordRoute), -2),
        (info_element(body, "mcptt-calling-group-id").is_some(), -2),
        (info_element(body, "alert-ind-rcvd").is_some(), -2),
        (info_element(body, "mcptt-calling-user-id").is_some(), -1),
    ];
    signs.into_iter().filter(|(is_there, _)| *is_there).map(|(_, weight)| weight).sum()
}
