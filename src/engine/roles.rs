//! Whether a SIP message is MCPTT, and whether a UE or a server sent it.

use std::net::{IpAddr, SocketAddr};

use foldhash::HashSet;

use super::Party;
use super::profile::{Address, Profile};
use super::selection::Selection;
use super::ues::Ues;
use crate::capture::Origin;
use crate::security::{Body, Content};
use crate::wire::header::Name;
use crate::wire::sip::{Method, Sip};
use crate::wire::text::strip_prefix_ignore_case;
use crate::wire::xml::{Element, Secrecy};

/// The most server endpoints that are remembered.
pub const MAX_SERVERS: usize = 65_536;

pub const MCPTT_INFO: &str = "application/vnd.3gpp.mcptt-info+xml";

/// Whether the message itself shows the MCPTT service.
pub fn is_mcptt(sip: &Sip, body: Body) -> bool {
    let names_it = |name| {
        sip.headers
            .all(name)
            .any(|value| ["icsi.mcptt", "3gpp.mcptt"].iter().any(|mark| contains_ignore_case(value, mark)))
    };
    let services = [Name::PPreferredService, Name::PAssertedService, Name::AcceptContact];
    // The signature part is left out because MCVideo and MCData use MCPTT's.
    let is_own_type = |media_type| {
        strip_prefix_ignore_case(media_type, "application/vnd.3gpp.mcptt-")
            .is_some_and(|rest| !rest.starts_with("signed"))
    };
    services.into_iter().any(names_it)
        || body.parts.iter().any(|part| is_own_type(part.entity.media_type))
        || body.sdp().is_some_and(|sdp| sdp.floor().is_some())
        // A client of several services lists them all in Contact, whichever this request is for.
        || (names_it(Name::Contact) && sip.method != Method::Options && !services.iter().any(|&name| sip.headers.has(name)))
}

fn contains_ignore_case(text: &str, mark: &str) -> bool {
    text.contains(mark)
        || text.as_bytes().windows(mark.len()).any(|window| window.eq_ignore_ascii_case(mark.as_bytes()))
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

/// The endpoints that are known to be on the network's side.
pub struct Servers {
    stated_ues: Vec<Address>,
    stated_servers: Vec<Address>,
    endpoints: HashSet<SocketAddr>,
    addresses: HashSet<IpAddr>,
}

impl Servers {
    pub fn new(profile: &Profile, selection: &Selection) -> Self {
        Self {
            stated_ues: profile.ues.iter().chain(&selection.addresses).copied().collect(),
            stated_servers: profile.servers.clone(),
            endpoints: HashSet::default(),
            addresses: HashSet::default(),
        }
    }

    pub fn add(&mut self, endpoint: SocketAddr) {
        if self.endpoints.len() < MAX_SERVERS && self.endpoints.insert(endpoint) {
            self.addresses.insert(endpoint.ip());
        }
    }

    /// The side that an endpoint is known to be on. The port decides where one address holds both.
    pub fn side_of(&self, endpoint: SocketAddr, ues: &Ues) -> Option<Party> {
        self.stated_side_of(endpoint)
            .or_else(|| either(ues.at(endpoint).is_some(), self.endpoints.contains(&endpoint)))
            .or_else(|| either(ues.latest_at(endpoint.ip()).is_some(), self.addresses.contains(&endpoint.ip())))
    }

    /// The side that `--ue` or the profile puts an endpoint on.
    pub fn stated_side_of(&self, endpoint: SocketAddr) -> Option<Party> {
        let is_in = |list: &[Address]| list.iter().any(|address| address.covers(endpoint));
        either(is_in(&self.stated_ues), is_in(&self.stated_servers))
    }

    /// Who sent a request that is in no known dialog. None if there is no UE at either end.
    pub fn sender_of(&self, origin: &Origin, sip: &Sip, body: Body, ues: &Ues) -> Option<Party> {
        let is_first_hop = sip.headers.items(Name::Via).nth(1).is_none();
        let (from, to) = (self.side_of(origin.source, ues), self.side_of(origin.destination, ues));
        // An address alone does not settle it: a server may run on the UE's host.
        let is_surely_ue = |endpoint, side| {
            side == Some(Party::Ue)
                && (ues.at(endpoint).is_some() || self.stated_ues.iter().any(|a| a.covers(endpoint)))
        };
        match (is_surely_ue(origin.source, from), is_surely_ue(origin.destination, to)) {
            (true, false) => Some(Party::Ue),
            (false, true) => Some(Party::Server),
            _ if leaning(sip, body) > 0 => (is_first_hop && from != Some(Party::Server)).then_some(Party::Ue),
            // A request that still has a route to follow is not on its last hop.
            _ => (to == Some(Party::Ue) || (to.is_none() && !sip.headers.has(Name::Route))).then_some(Party::Server),
        }
    }
}

fn either(is_ue: bool, is_server: bool) -> Option<Party> {
    (is_ue != is_server).then_some(if is_ue { Party::Ue } else { Party::Server })
}

/// Positive when a request looks like a UE's, and negative when like a server's. No one sign is proof: UEs
/// assert identities in labs, and servers prefer services in NOTIFY.
fn leaning(sip: &Sip, body: Body) -> i32 {
    let has = |name| sip.headers.has(name);
    let signs = [
        (matches!(sip.method, Method::Register | Method::Publish | Method::Subscribe | Method::Refer), 4),
        (has(Name::SecurityVerify), 3),
        (has(Name::PPreferredIdentity), 2),
        (has(Name::PAccessNetworkInfo), 1),
        (has(Name::PPreferredService), 1),
        (info_element(body, "mcptt-client-id").is_some(), 1),
        (sip.method == Method::Invite && sip.headers.has(Name::Contact), 1),
        (sip.method == Method::Notify, -5),
        // A third-party REGISTER carries the UE's own as its body.
        (body.part("message/sip").is_some(), -9),
        (sip.contact().is_some_and(|contact| contact.parameters.get("isfocus").is_some()), -5),
        (has(Name::PAssertedIdentity), -2),
        (has(Name::PCalledPartyId), -2),
        (has(Name::RecordRoute), -2),
        (info_element(body, "mcptt-calling-group-id").is_some(), -2),
        (info_element(body, "mcptt-calling-user-id").is_some(), -1),
    ];
    signs.into_iter().filter(|(is_there, _)| *is_there).map(|(_, weight)| weight).sum()
}
