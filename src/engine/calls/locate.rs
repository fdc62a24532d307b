//! Finding the leg that a packet of floor control or audio is on.

use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;
use smallvec::SmallVec;

use super::leg::Leg;
use super::legs::{Legs, Slot};
use crate::capture::Origin;
use crate::engine::Party;
use crate::engine::ues::ends;

/// The most legs that are told apart at one endpoint. Past it, the oldest is found by its other keys only.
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
}

type Flow = (SocketAddr, SocketAddr);

/// Where a leg's packets come and go.
#[derive(Default)]
pub struct Ends {
    keys: Vec<Key>,
    flows: Vec<Flow>,
    /// For each stream, where the UE has turned out to be.
    latched: [Option<SocketAddr>; 2],
    /// The SSRC of the UE's floor control.
    ssrc: Option<u32>,
    /// Its SDP names another address than it signals from.
    pub is_behind_nat: bool,
    /// It has been picked from among others by elimination.
    pub is_guessed: bool,
    /// Another call runs between the same ports, so its audio cannot be told from that one's.
    pub is_shared: bool,
}

/// How well a packet fits a leg. Later fields count only between legs that are equal in the earlier ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    is_up: bool,
    has_sdp: bool,
    has_ssrc: bool,
    has_server_end: bool,
}

#[derive(Default)]
pub struct Directory {
    /// The newest last.
    legs: HashMap<Key, SmallVec<[Slot; 1]>>,
    /// The audio that has been found before.
    flows: HashMap<Flow, (Slot, Party)>,
}

impl Directory {
    pub fn add(&mut self, key: Key, slot: Slot, legs: &mut Legs) {
        let Some(leg) = legs.get_mut(slot).filter(|leg| !leg.ends.keys.contains(&key)) else { return };
        leg.ends.keys.push(key);
        if let Key::Ue(stream, _) | Key::Server(stream, ..) = key {
            leg.ends.latched[stream as usize] = None;
        }
        if leg.ends.keys.len() > MAX_KEYS_PER_LEG {
            self.unlink(leg.ends.keys.remove(0), slot);
        }
        let sharing = self.legs.entry(key).or_default();
        if sharing.len() == MAX_LEGS_PER_KEY {
            sharing.remove(0);
        }
        sharing.push(slot);
        // Audio that was taken for another call's may be this one's from now on.
        for other in
            sharing.iter().filter(|_| matches!(key, Key::Ue(Stream::Audio, _) | Key::Server(Stream::Audio, ..)))
        {
            for flow in legs.get_mut(*other).into_iter().flat_map(|other| other.ends.flows.drain(..)) {
                self.flows.remove(&flow);
            }
        }
    }

    pub fn remove(&mut self, key: Key, slot: Slot, leg: &mut Leg) {
        leg.ends.keys.retain(|known| *known != key);
        self.unlink(key, slot);
    }

    pub fn forget(&mut self, slot: Slot, leg: &Leg) {
        leg.ends.keys.iter().for_each(|&key| self.unlink(key, slot));
        leg.ends.flows.iter().for_each(|flow| _ = self.flows.remove(flow));
    }

    fn unlink(&mut self, key: Key, slot: Slot) {
        let Some(sharing) = self.legs.get_mut(&key) else { return };
        sharing.retain(|other| *other != slot);
        if sharing.is_empty() {
            self.legs.remove(&key);
        }
    }

    pub fn at(&self, key: Key) -> &[Slot] {
        self.legs.get(&key).map_or(&[], |sharing| sharing)
    }

    /// The leg of an RTP packet, and its sender. From the second packet of a flow on, this is one look-up.
    pub fn audio(&mut self, origin: &Origin, legs: &mut Legs) -> Option<(Slot, Party)> {
        let flow = (origin.source, origin.destination);
        if let Some(found) = self.flows.get(&flow) {
            return Some(*found);
        }
        let found = self.find(Stream::Audio, origin, None, legs)?;
        let flows = &mut legs.get_mut(found.0)?.ends.flows;
        if flows.len() == MAX_KEYS_PER_LEG {
            self.flows.remove(&flows.remove(0));
        }
        flows.push(flow);
        self.flows.insert(flow, found);
        Some(found)
    }

    pub fn find(&self, stream: Stream, origin: &Origin, ssrc: Option<u32>, legs: &mut Legs) -> Option<(Slot, Party)> {
        let sides = [Party::Ue, Party::Server];
        let direct =
            sides.into_iter().filter_map(|sender| Some((self.by_ue_end(stream, origin, sender, ssrc, legs)?, sender)));
        let direct = direct.max_by_key(|((fit, _), _)| *fit);
        let (slot, sender, is_guessed) = match direct {
            Some(((Fit { is_up: true, .. }, slot), sender)) => (slot, sender, false),
            _ => sides
                .into_iter()
                .find_map(|sender| {
                    self.by_server_end(stream, origin, sender, ssrc, legs).map(|(slot, guess)| (slot, sender, guess))
                })
                .or(direct.map(|((_, slot), sender)| (slot, sender, false)))?,
        };
        let (ue_end, _) = ends(origin, sender);
        let sharing = self.at(Key::Ue(stream, ue_end));
        if ssrc.is_some() && sharing.contains(&slot) && sharing.last() != Some(&slot) {
            let is_multiplexed = legs.get(slot).is_some_and(|leg| leg.terms.ssrc_for(sender) == ssrc);
            for &other in sharing.iter().filter(|_| is_multiplexed) {
                legs.get_mut(other).into_iter().for_each(|other| other.ends.is_shared = true);
            }
        }
        let ends = &mut legs.get_mut(slot)?.ends;
        ends.is_guessed |= is_guessed;
        if sender == Party::Ue || ends.is_behind_nat {
            ends.latched[stream as usize] = Some(ue_end);
        }
        ends.ssrc = ssrc.filter(|_| sender == Party::Ue).or(ends.ssrc);
        Some((slot, sender))
    }

    /// The best of the legs whose SDP names the UE's end of the packet.
    fn by_ue_end(
        &self,
        stream: Stream,
        origin: &Origin,
        sender: Party,
        ssrc: Option<u32>,
        legs: &Legs,
    ) -> Option<(Fit, Slot)> {
        let (ue_end, server_end) = ends(origin, sender);
        let fit = |&slot: &Slot| {
            let leg = legs.get(slot)?;
            let has_server_end = leg
                .ends
                .keys
                .iter()
                .any(|key| matches!(*key, Key::Server(of, end, _) if (of, end) == (stream, server_end)));
            let has_ssrc = ssrc.is_some() && leg.terms.ssrc_for(sender) == ssrc;
            let fit =
                Fit { is_up: leg.record.ended.is_none(), has_sdp: leg.dialog.is_some(), has_ssrc, has_server_end };
            // Without SDP a leg is no more than its two ends.
            (fit.has_sdp || has_server_end).then_some((fit, slot))
        };
        self.at(Key::Ue(stream, ue_end)).iter().filter_map(fit).max_by_key(|(fit, _)| *fit)
    }

    /// The leg of a UE that is not where its SDP says, and whether that is a guess.
    fn by_server_end(
        &self,
        stream: Stream,
        origin: &Origin,
        sender: Party,
        ssrc: Option<u32>,
        legs: &Legs,
    ) -> Option<(Slot, bool)> {
        let (ue_end, server_end) = ends(origin, sender);
        let mut sharing = self.at(Key::Server(stream, server_end, ue_end.ip()));
        if sharing.is_empty() && stream == Stream::Floor {
            sharing = self.at(Key::Unanswered(ue_end.ip()));
        }
        let all =
            sharing.iter().rev().filter_map(|&slot| Some((slot, legs.get(slot).filter(|leg| leg.dialog.is_some())?)));
        let up = all.clone().filter(|(_, leg)| leg.record.ended.is_none());
        let latched = |leg: &Leg| leg.ends.latched[stream as usize];
        let only = |fits: &dyn Fn(&Leg) -> bool| {
            let mut fitting = up.clone().filter(|(_, leg)| fits(leg));
            fitting.next().filter(|_| fitting.next().is_none()).map(|(slot, _)| slot)
        };
        let has_ssrc = |leg: &Leg| {
            ssrc.is_some() && (leg.terms.ssrc_for(sender) == ssrc || (sender == Party::Ue && leg.ends.ssrc == ssrc))
        };
        // Only a NAT makes a server send elsewhere than the SDP says.
        let is_free = |leg: &Leg| latched(leg).is_none() && (sender == Party::Ue || leg.ends.is_behind_nat);
        let has_port = |leg: &Leg| {
            leg.ends
                .keys
                .iter()
                .any(|key| matches!(*key, Key::Ue(of, end) if (of, end.port()) == (stream, ue_end.port())))
        };
        let is_there = |(_, leg): &(Slot, &Leg)| latched(leg) == Some(ue_end);
        let sure = up.clone().find(is_there).map(|(slot, _)| slot).or_else(|| only(&has_ssrc));
        let guess = || only(&|leg| is_free(leg) && has_port(leg)).or_else(|| only(&is_free));
        sure.map(|slot| (slot, false))
            .or_else(|| guess().map(|slot| (slot, up.clone().nth(1).is_some())))
            .or_else(|| all.clone().find(is_there).map(|(slot, _)| (slot, false)))
    }
}
