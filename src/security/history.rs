//! What the capture has shown of each key so far: where it worked, and the RANDs of its uploads.

use std::net::IpAddr;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::csk::{self, Csk, Csks, address};
use super::recent::Recent;
use super::srtcp::{Session, Srtcp};
use super::trial::Failure;
use crate::capture::Origin;
use crate::wire::Arena;

/// The most hosts whose latest keys are remembered, for items that do not name theirs.
pub const MAX_HOSTS: usize = 65_536;
/// The most keys that are remembered for a host, and the most RANDs for a key. The oldest go first.
pub const MAX_LATEST: usize = 4;
/// The most hosts that are remembered for a key. The oldest go first.
pub const MAX_HOSTS_OF_KEY: usize = 16;

#[derive(Default)]
pub struct History {
    /// By the key's [`address`].
    keys: HashMap<usize, Box<KeyHistory>>,
    latest: Recent<IpAddr, Csks, MAX_HOSTS>,
}

#[derive(Default)]
struct KeyHistory {
    /// The ends of the messages that the key has opened. Elsewhere, its ID may stand for somebody else's key.
    hosts: SmallVec<[IpAddr; 2]>,
    /// The ends of the last SRTCP packet that it opened. That says nothing of its user, and so nothing of XML.
    floor_flow: Option<[IpAddr; 2]>,
    /// The newest last.
    rands: SmallVec<[Rand; 1]>,
}

struct Rand {
    value: Box<[u8]>,
    /// It was seen in an upload, or it has opened a packet.
    is_certain: bool,
    session: Option<Session>,
}

impl History {
    /// Whether the key has worked between these two hosts since its last upload.
    pub fn is_proven(&self, key: &Arc<Csk>, origin: &Origin) -> bool {
        self.keys.get(&address(key)).is_some_and(|known| ends(origin).iter().all(|end| known.hosts.contains(end)))
    }

    /// The keys that either end used last.
    pub fn recent(&self, origin: &Origin) -> Csks {
        let mut keys = Csks::new();
        for key in ends(origin).iter().filter_map(|end| self.latest.get(end)).flat_map(|keys| keys.iter().rev()) {
            csk::include(&mut keys, key);
        }
        keys
    }

    /// Records that the key opened or verified XML, and says whether that is news.
    pub fn prove(&mut self, key: &Arc<Csk>, origin: &Origin) -> bool {
        let (hosts, mut is_new) = (&mut self.of(key).hosts, false);
        for end in ends(origin) {
            if !hosts.contains(&end) {
                push_bounded(hosts, end, MAX_HOSTS_OF_KEY);
                is_new = true;
            }
        }
        self.mark_used(key, origin);
        is_new
    }

    /// Records an upload with the key's ID. A new one may bring another key under that ID, so old proof is void.
    pub fn upload(&mut self, key: &Arc<Csk>, rand: &[u8], origin: &Origin) {
        let known = self.of(key);
        match known.rands.iter_mut().find(|known| *known.value == *rand) {
            Some(repeated) => repeated.is_certain = true,
            None => {
                known.hosts.clear();
                known.floor_flow = None;
                known.rands.iter_mut().for_each(|old| old.is_certain = false);
                push_bounded(
                    &mut known.rands,
                    Rand { value: rand.into(), is_certain: true, session: None },
                    MAX_LATEST,
                );
            }
        }
        self.mark_used(key, origin);
    }

    /// The RTCP that a packet holds, or why this key does not open it.
    pub fn open<'a>(
        &mut self,
        key: &Arc<Csk>,
        packet: &Srtcp<'a>,
        origin: &Origin,
        arena: &'a Arena,
    ) -> Result<&'a [u8], Failure> {
        let known = self.of(key);
        let opened = known.rands.iter_mut().rev().find_map(|rand| {
            if rand.session.is_none() {
                rand.session = Session::for_floor_control(&key.secret, key.id, &rand.value);
            }
            let rtcp = rand.session.as_ref()?.open(packet, arena)?;
            rand.is_certain = true;
            Some(rtcp)
        });
        if let Some(rtcp) = opened {
            known.floor_flow = Some(flow(origin));
            return Ok(rtcp);
        }
        // Floor control may go to another host than SIP does, so one known end is enough.
        let is_proven =
            known.floor_flow == Some(flow(origin)) || ends(origin).iter().any(|end| known.hosts.contains(end));
        Err(match known.rands.last() {
            None => Failure::NoRand(key.id),
            Some(rand) if !rand.is_certain => Failure::UnprovenRand(key.id),
            Some(_) if is_proven => Failure::Wrong(key.id),
            Some(_) => Failure::Unproven(key.id),
        })
    }

    fn mark_used(&mut self, key: &Arc<Csk>, origin: &Origin) {
        for end in ends(origin) {
            let latest = self.latest.write(end);
            if !latest.last().is_some_and(|last| Arc::ptr_eq(last, key)) {
                latest.retain(|known| !Arc::ptr_eq(known, key));
                push_bounded(latest, key.clone(), MAX_LATEST);
            }
        }
    }

    fn of(&mut self, key: &Arc<Csk>) -> &mut KeyHistory {
        self.keys.entry(address(key)).or_insert_with(|| {
            let given = key.rand.clone().map(|value| Rand { value, is_certain: false, session: None });
            Box::new(KeyHistory { rands: given.into_iter().collect(), ..KeyHistory::default() })
        })
    }
}

fn ends(origin: &Origin) -> [IpAddr; 2] {
    [origin.source.ip(), origin.destination.ip()]
}

/// The same in both directions.
fn flow(origin: &Origin) -> [IpAddr; 2] {
    let mut flow = ends(origin);
    flow.sort();
    flow
}

fn push_bounded<A: smallvec::Array>(items: &mut SmallVec<A>, item: A::Item, limit: usize) {
    if items.len() == limit {
        items.remove(0);
    }
    items.push(item);
}
