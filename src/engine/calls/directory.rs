//! The legs by their endpoints.

use std::collections::hash_map::Entry;
use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;
use smallvec::SmallVec;

use super::leg::Leg;
use super::legs::{Legs, Slot};
use crate::engine::Party;

/// The most legs that are listed under one key. Past it, the oldest is found by its other keys only.
pub const MAX_LEGS_PER_KEY: usize = 64;
/// The most keys, and the most flows of audio, that one leg is found by. Past it, the oldest goes.
pub const MAX_KEYS_PER_LEG: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Stream {
    Audio,
    Floor,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    /// The UE's endpoint.
    Ue(Stream, SocketAddr),
    /// The server's endpoint, and the address that the UE signals from: a NAT hides the rest.
    Server(Stream, SocketAddr, IpAddr),
    /// That address alone, for a UE behind a NAT whose offer has no answer yet.
    Unanswered(IpAddr),
    /// The endpoint that a NAT has given the UE.
    Latched(Stream, SocketAddr),
}

impl Key {
    /// Whether it is an end of the audio that an SDP names.
    pub fn is_declared_audio(self) -> bool {
        matches!(self, Self::Ue(Stream::Audio, _) | Self::Server(Stream::Audio, ..))
    }
}

/// A source and a destination.
type Flow = (SocketAddr, SocketAddr);

/// Where a leg's packets come and go.
#[derive(Default)]
pub struct Ends {
    pub keys: Vec<Key>,
    flows: Vec<Flow>,
    /// For each stream, where the UE has turned out to be.
    pub latched: [Option<SocketAddr>; 2],
    /// The SSRC of the UE's floor control.
    pub ssrc: Option<u32>,
    /// Its SDP names another address than it signals from.
    pub is_behind_nat: bool,
    /// It has been picked from among others by elimination.
    pub is_guessed: bool,
    /// Another call runs between the same ports, so its audio cannot be told from that one's.
    pub is_audio_shared: bool,
}

#[derive(Default)]
pub struct Directory {
    /// The newest last.
    legs: HashMap<Key, SmallVec<[Slot; 1]>>,
    /// How many more legs a key has than are listed.
    unlisted: HashMap<Key, usize>,
    /// The audio that has been found before.
    flows: HashMap<Flow, (Slot, Party)>,
}

impl Directory {
    pub fn add(&mut self, key: Key, slot: Slot, legs: &mut Legs) {
        let Some(leg) = legs.get_mut(slot) else { return };
        // An end that is named again is the newest, so that it outlasts those which the other side has left.
        if let Some(at) = leg.ends.keys.iter().position(|known| *known == key) {
            return leg.ends.keys[at..].rotate_left(1);
        }
        leg.ends.keys.push(key);
        if let Key::Ue(stream, _) | Key::Server(stream, ..) = key {
            leg.ends.latched[stream as usize] = None;
        }
        if leg.ends.keys.len() > MAX_KEYS_PER_LEG {
            self.unlink(leg.ends.keys.remove(0), slot);
        }
        let sharing = self.legs.entry(key).or_default();
        if sharing.len() == MAX_LEGS_PER_KEY {
            let has_ended = |&other: &Slot| legs.get(other).is_some_and(|other| other.record.ended.is_some());
            let ended = sharing.iter().position(has_ended);
            match legs.get_mut(sharing.remove(ended.unwrap_or(0))).filter(|_| ended.is_some()) {
                Some(ended) => ended.ends.keys.retain(|known| *known != key),
                None => *self.unlisted.entry(key).or_default() += 1,
            }
        }
        sharing.push(slot);
        // Audio that was taken for another call's may be this one's from now on.
        for other in sharing.iter().filter(|_| key.is_declared_audio()) {
            for flow in legs.get_mut(*other).into_iter().flat_map(|other| other.ends.flows.drain(..)) {
                self.flows.remove(&flow);
            }
        }
    }

    pub fn remove(&mut self, key: Key, slot: Slot, leg: &mut Leg) {
        if let Some(at) = leg.ends.keys.iter().position(|known| *known == key) {
            self.unlink(leg.ends.keys.remove(at), slot);
        }
    }

    pub fn forget(&mut self, slot: Slot, leg: &Leg) {
        leg.ends.keys.iter().for_each(|&key| self.unlink(key, slot));
        leg.ends.flows.iter().for_each(|flow| _ = self.flows.remove(flow));
    }

    fn unlink(&mut self, key: Key, slot: Slot) {
        if let Some(at) = self.at(key).iter().position(|other| *other == slot)
            && let Entry::Occupied(mut sharing) = self.legs.entry(key)
        {
            sharing.get_mut().remove(at);
            if sharing.get().is_empty() {
                sharing.remove();
            }
        } else if let Entry::Occupied(mut count) = self.unlisted.entry(key) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    pub fn at(&self, key: Key) -> &[Slot] {
        self.legs.get(&key).map_or(&[], |sharing| sharing)
    }

    /// Whether a key has legs that are not listed under it.
    pub fn is_crowded(&self, key: Key) -> bool {
        self.unlisted.contains_key(&key)
    }

    /// Notes where a UE has turned out to be, when that is not where its SDP says.
    pub fn latch(&mut self, stream: Stream, ue_end: SocketAddr, slot: Slot, legs: &mut Legs) {
        let key = Key::Latched(stream, ue_end);
        let Some(leg) = legs.get_mut(slot) else { return };
        let is_outdated = |old: &&Key| matches!(**old, Key::Latched(of, _) if of == stream) && **old != key;
        if let Some(&old) = leg.ends.keys.iter().find(is_outdated) {
            self.remove(old, slot, leg);
        }
        self.add(key, slot, legs);
    }

    pub fn of_flow(&self, flow: Flow) -> Option<(Slot, Party)> {
        self.flows.get(&flow).copied()
    }

    pub fn add_flow(&mut self, flow: Flow, (slot, sender): (Slot, Party), leg: &mut Leg) {
        if leg.ends.flows.len() == MAX_KEYS_PER_LEG {
            self.flows.remove(&leg.ends.flows.remove(0));
        }
        leg.ends.flows.push(flow);
        self.flows.insert(flow, (slot, sender));
    }
}
