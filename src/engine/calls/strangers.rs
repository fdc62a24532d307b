//! Floor control that no SDP accounts for: who is who, and what is a copy on another hop.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::Context;
use super::leg::sender_of;
use crate::capture::{Origin, Timestamp};
use crate::engine::Party;
use crate::engine::dialog::hash;
use crate::wire::floor::{FieldId, Floor, Kind};

/// The most media servers, other hops, and recent messages that are remembered, each.
pub const MAX_REMEMBERED: usize = 65_536;
/// How long a packet takes at most from one hop to the next.
const HOP_TIME: Duration = Duration::from_millis(200);
/// The Source of a Floor Ack from a floor participant.
const PARTICIPANT: u32 = 0;

#[derive(Default)]
pub struct Strangers {
    /// The addresses that servers have given in their SDP.
    media_servers: HashSet<IpAddr>,
    /// The pairs of endpoints that only relay what is judged elsewhere.
    other_hops: HashSet<(SocketAddr, SocketAddr)>,
    /// The first sighting of each recent message.
    recent: HashMap<u64, Origin>,
    by_age: VecDeque<(Timestamp, u64)>,
}

fn pair(origin: &Origin) -> (SocketAddr, SocketAddr) {
    (origin.source.min(origin.destination), origin.source.max(origin.destination))
}

impl Strangers {
    pub fn add_server(&mut self, address: IpAddr) {
        if self.media_servers.len() < MAX_REMEMBERED {
            self.media_servers.insert(address);
        }
    }

    /// Remembers a message, and gives the frame in which it has just been seen between other endpoints.
    pub fn earlier_copy(&mut self, origin: &Origin, floor: &Floor, srtcp_index: Option<u32>) -> Option<Origin> {
        while let Some(&(seen, digest)) = self.by_age.front()
            && (origin.time.0.abs_diff(seen.0) > HOP_TIME || self.by_age.len() >= MAX_REMEMBERED)
        {
            self.recent.remove(&digest);
            self.by_age.pop_front();
        }
        let digest = hash((floor.bytes, srtcp_index));
        let first = *self.recent.entry(digest).or_insert_with(|| {
            self.by_age.push_back((origin.time, digest));
            *origin
        });
        (pair(&first) != pair(origin)).then_some(first)
    }

    /// Whether a packet that no SDP accounts for only carries on what is judged elsewhere.
    pub fn is_relayed(&mut self, origin: &Origin, floor: &Floor, earlier: Option<&Origin>) -> bool {
        // A server sends one message to many UEs, and two UEs may acknowledge it alike.
        let is_copy = earlier.is_some_and(|earlier| match sender_of(floor.kind) {
            Some(Party::Ue) => floor.kind != Kind::Acknowledge,
            Some(Party::Server) => {
                earlier.destination.ip() == origin.source.ip() && earlier.source.ip() != origin.source.ip()
            }
            None => false,
        });
        if is_copy {
            if self.other_hops.len() == MAX_REMEMBERED {
                self.other_hops.clear();
            }
            self.other_hops.insert(pair(origin));
        }
        is_copy || self.other_hops.contains(&pair(origin))
    }

    /// The side that sent a packet, and whether more than its kind shows that. None if no UE is at either end.
    pub fn sender(&self, origin: &Origin, floor: &Floor, context: &Context) -> Option<(Party, bool)> {
        let is_broadcast = matches!(origin.destination.ip(), IpAddr::V4(ip) if ip.is_broadcast());
        if origin.destination.ip().is_multicast() || is_broadcast {
            return None;
        }
        let side = |end: SocketAddr| {
            // A UE that was itself made up from the kinds of its messages is no evidence.
            let is_made_up = context.ues.latest_at(end.ip()).is_some_and(|ue| ue.public_ids.is_empty());
            let known = context.servers.side_of(end, context.ues);
            let is_stated = || context.servers.stated_side_of(end).is_some();
            let known = known.filter(|&side| side == Party::Server || !is_made_up || is_stated());
            known.or(self.media_servers.contains(&end.ip()).then_some(Party::Server))
        };
        let source = floor.number(FieldId::Source).filter(|_| floor.kind == Kind::Ack);
        let by_kind = sender_of(floor.kind)
            .or(source.map(|source| if source == PARTICIPANT { Party::Ue } else { Party::Server }));
        match (side(origin.source), side(origin.destination)) {
            // One host may hold both ends.
            (Some(from), Some(to)) if from == to => {
                let is_one_host = origin.source.ip() == origin.destination.ip();
                by_kind.filter(|_| is_one_host || from == Party::Ue).map(|sender| (sender, false))
            }
            (Some(Party::Ue), _) => Some((Party::Ue, true)),
            (_, Some(Party::Ue)) => Some((Party::Server, true)),
            // A server plays the participant towards another server.
            (Some(Party::Server), _) => (by_kind != Some(Party::Ue)).then_some((Party::Server, by_kind.is_some())),
            (_, Some(Party::Server)) => (by_kind != Some(Party::Server)).then_some((Party::Ue, by_kind.is_some())),
            (None, None) => by_kind.map(|sender| (sender, false)),
        }
    }
}
