//! Which endpoints are the network's, and whether a UE or a server sent a request.

mod signs;

use std::net::{IpAddr, SocketAddr};

use foldhash::{HashMap, HashSet};
pub use signs::*;

use super::Party;
use super::profile::{Address, Profile};
use super::selection::Selection;
use super::ues::Ues;
use crate::capture::Origin;
use crate::security::Body;
use crate::wire::header::Name;
use crate::wire::sip::Sip;

/// The most server endpoints that are remembered.
pub const MAX_SERVERS: usize = 65_536;

/// Where in the network an endpoint is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tier {
    Core,
    /// UEs send their requests to it.
    Access,
}

/// The hop that a request is on.
pub enum Hop {
    /// A UE is at one end, and this side sent it.
    Access(Party),
    /// Both ends are the network's.
    Core,
    Unclear,
}

/// The endpoints that are known to be on the network's side.
pub struct Servers {
    stated_ues: Vec<Address>,
    stated_servers: Vec<Address>,
    endpoints: HashMap<SocketAddr, Tier>,
    addresses: HashSet<IpAddr>,
}

impl Servers {
    pub fn new(profile: &Profile, selection: &Selection) -> Self {
        Self {
            stated_ues: profile.ues.iter().chain(&selection.addresses).copied().collect(),
            stated_servers: profile.servers.clone(),
            endpoints: HashMap::default(),
            addresses: HashSet::default(),
        }
    }

    pub fn add(&mut self, endpoint: SocketAddr, tier: Tier) {
        if self.tier(endpoint) < Some(tier) && self.endpoints.len() < MAX_SERVERS {
            self.endpoints.insert(endpoint, tier);
            self.addresses.insert(endpoint.ip());
        }
    }

    fn tier(&self, endpoint: SocketAddr) -> Option<Tier> {
        self.endpoints.get(&endpoint).copied()
    }

    /// The side that the tester has given an endpoint. An entry with a port outweighs one without.
    pub fn stated_side_of(&self, endpoint: SocketAddr) -> Option<Party> {
        let best = |list: &[Address]| list.iter().filter(|a| a.covers(endpoint)).map(|a| a.has_port()).max();
        let (ue, server) = (best(&self.stated_ues), best(&self.stated_servers));
        either(ue > server, server > ue)
    }

    /// The side that an endpoint is known to be on. The port decides where one address holds both.
    pub fn side_of(&self, endpoint: SocketAddr, ues: &Ues) -> Option<Party> {
        self.side_by_port(endpoint, ues)
            .or_else(|| either(ues.latest_at(endpoint.ip()).is_some(), self.addresses.contains(&endpoint.ip())))
    }

    fn side_by_port(&self, endpoint: SocketAddr, ues: &Ues) -> Option<Party> {
        self.stated_side_of(endpoint).or_else(|| either(ues.at(endpoint).is_some(), self.tier(endpoint).is_some()))
    }

    /// The hop of a request that is in no known dialog.
    pub fn hop_of(&self, origin: &Origin, sip: &Sip, body: Body, ues: &Ues) -> Hop {
        // An address alone does not settle it: a server may run on the UE's host.
        let is_ue = |endpoint| self.side_by_port(endpoint, ues) == Some(Party::Ue);
        match (is_ue(origin.source), is_ue(origin.destination)) {
            (true, false) => Hop::Access(Party::Ue),
            (false, true) => Hop::Access(Party::Server),
            _ => self.guess_hop(origin, sip, body, ues),
        }
    }

    fn guess_hop(&self, origin: &Origin, sip: &Sip, body: Body, ues: &Ues) -> Hop {
        // Where both ends are on one host, its address says nothing about either.
        let side = if origin.source.ip() == origin.destination.ip() { Self::side_by_port } else { Self::side_of };
        let (from, to) = (side(self, origin.source, ues), side(self, origin.destination, ues));
        let is_for_network = is_for_network(sip, body);
        let is_to_access = self.tier(origin.destination) == Some(Tier::Access)
            || self.stated_side_of(origin.destination) == Some(Party::Server);
        // A console on the server's host shows itself by asking what other UEs ask, at the port where they do.
        let is_console = is_for_network
            && is_to_access
            && self.side_by_port(origin.source, ues).is_none()
            && !sip.headers.has(Name::PAssertedIdentity);
        let is_from_network =
            (from == Some(Party::Server) && !is_console) || was_passed_on(sip, body) || ues.is_relayed(origin, sip);
        let looks_like_ue = leaning(sip, body) > 0;
        match (is_from_network, is_for_network) {
            (true, true) => Hop::Core,
            (false, _) if looks_like_ue || (is_for_network && is_to_access) => Hop::Access(Party::Ue),
            (false, true) => Hop::Unclear,
            _ if to == Some(Party::Ue) => Hop::Access(Party::Server),
            // A request that still has a route to follow is not on its last hop.
            _ if to.is_none() && !looks_like_ue && !sip.headers.has(Name::Route) => Hop::Access(Party::Server),
            _ => Hop::Unclear,
        }
    }
}

fn either(is_ue: bool, is_server: bool) -> Option<Party> {
    (is_ue != is_server).then_some(if is_ue { Party::Ue } else { Party::Server })
}
