//! Finding the leg that a packet of floor control or audio is on.

use std::net::SocketAddr;

use super::directory::{Directory, Key, Stream};
use super::leg::Leg;
use super::legs::{Legs, Slot};
use crate::capture::Origin;
use crate::engine::ues::ends;
use crate::engine::{Party, UeId};

/// What a packet shows, if `sender` sent it.
#[derive(Clone, Copy)]
struct Reading {
    stream: Stream,
    sender: Party,
    ue_end: SocketAddr,
    server_end: SocketAddr,
    ssrc: Option<u32>,
}

/// How well a packet fits a leg. Later fields count only between legs that are equal in the earlier ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    is_up: bool,
    has_sdp: bool,
    /// It has the SSRC, and its SDP puts the server at no other port.
    is_named: bool,
    has_server_end: bool,
    has_ssrc: bool,
}

impl Directory {
    /// The leg of an RTP packet, and its sender. From the second packet of a flow on, this is one look-up.
    pub fn audio(&mut self, origin: &Origin, legs: &mut Legs) -> Option<(Slot, Party)> {
        let flow = (origin.source, origin.destination);
        self.of_flow(flow).or_else(|| {
            let found = self.find(Stream::Audio, origin, None, legs)?;
            self.add_flow(flow, found, legs.get_mut(found.0)?);
            Some(found)
        })
    }

    /// Whether so many calls share both ends of a packet of floor control that its own may not be found.
    pub fn is_too_crowded(&self, origin: &Origin) -> bool {
        [Party::Ue, Party::Server].map(|sender| ends(origin, sender)).into_iter().any(|(ue_end, server_end)| {
            self.is_crowded(Key::Ue(Stream::Floor, ue_end))
                && self.is_crowded(Key::Server(Stream::Floor, server_end, ue_end.ip()))
        })
    }

    pub fn find(
        &mut self,
        stream: Stream,
        origin: &Origin,
        ssrc: Option<u32>,
        legs: &mut Legs,
    ) -> Option<(Slot, Party)> {
        let readings = [Party::Ue, Party::Server].map(|sender| {
            let (ue_end, server_end) = ends(origin, sender);
            Reading { stream, sender, ue_end, server_end, ssrc }
        });
        let direct =
            readings.iter().filter_map(|packet| Some((self.by_ue_end(packet, packet.ue_end, None, legs)?, packet)));
        let direct = direct.max_by_key(|((fit, _), _)| *fit);
        let (slot, &Reading { sender, ue_end, .. }, is_guessed) = match direct {
            Some(((Fit { is_up: true, .. }, slot), packet)) => (slot, packet, false),
            _ => readings
                .iter()
                .find_map(|packet| {
                    let (slot, is_guessed) = self.by_server_end(packet, legs)?;
                    Some((self.on_same_port(packet, slot, legs).unwrap_or(slot), packet, is_guessed))
                })
                .or(direct.map(|((_, slot), packet)| (slot, packet, false)))?,
        };
        let ends = &mut legs.get_mut(slot)?.ends;
        ends.is_guessed |= is_guessed;
        ends.ssrc = ssrc.filter(|_| sender == Party::Ue).or(ends.ssrc);
        if (sender == Party::Ue || ends.is_behind_nat)
            && ends.latched[stream as usize].replace(ue_end) != Some(ue_end)
            && !ends.keys.contains(&Key::Ue(stream, ue_end))
        {
            self.latch(stream, ue_end, slot, legs);
        }
        Some((slot, sender))
    }

    /// A NAT maps a port and not a call, so the packet may be of any call that the leg's UE has on that port.
    fn on_same_port(&self, packet: &Reading, slot: Slot, legs: &Legs) -> Option<Slot> {
        let leg = legs.get(slot).filter(|leg| leg.record.ended.is_none())?;
        let declared = leg.terms.end_of(Party::Ue, packet.stream)?;
        let (fit, best) = self.by_ue_end(packet, declared, Some(leg.ue), legs)?;
        (fit.is_up && (fit.is_named || fit.has_server_end)).then_some(best)
    }

    /// The best of the legs whose SDP gives `declared` as the UE's end. Behind NATs, many UEs may give the same.
    fn by_ue_end(&self, packet: &Reading, declared: SocketAddr, ue: Option<UeId>, legs: &Legs) -> Option<(Fit, Slot)> {
        let Reading { stream, sender, ue_end, server_end, ssrc } = *packet;
        let fit = |&slot: &Slot| {
            let leg = legs.get(slot).filter(|leg| ue.is_none_or(|ue| leg.ue == ue))?;
            let has_server_end = leg
                .ends
                .keys
                .iter()
                .any(|key| matches!(*key, Key::Server(of, end, _) if (of, end) == (stream, server_end)));
            let has_ssrc = ssrc.is_some() && leg.terms.ssrc_for(sender) == ssrc;
            let is_named = has_ssrc && (has_server_end || leg.terms.of(Party::Server).is_none());
            let (is_up, has_sdp) = (leg.record.ended.is_none(), leg.dialog.is_some());
            let fit = Fit { is_up, has_sdp, is_named, has_server_end, has_ssrc };
            // Without SDP a leg is no more than its two ends.
            (has_sdp || has_server_end).then_some((fit, slot))
        };
        // A console may have all its calls on one port, and each on a port of its own at the server.
        let key = Key::Ue(stream, declared);
        let by_server = if self.is_crowded(key) { self.at(Key::Server(stream, server_end, ue_end.ip())) } else { &[] };
        let unlisted = by_server.iter().filter(|&&slot| legs.get(slot).is_some_and(|leg| leg.ends.keys.contains(&key)));
        unlisted.chain(self.at(key)).filter_map(fit).max_by_key(|(fit, _)| *fit)
    }

    /// The leg of a UE that is not where its SDP says, and whether that is a guess.
    fn by_server_end(&self, packet: &Reading, legs: &Legs) -> Option<(Slot, bool)> {
        let Reading { stream, sender, ue_end, server_end, ssrc } = *packet;
        let mut key = Key::Server(stream, server_end, ue_end.ip());
        if stream == Stream::Floor && self.at(key).is_empty() && !self.is_crowded(key) {
            key = Key::Unanswered(ue_end.ip());
        }
        let signalled = |key| {
            let slots = self.at(key).iter().rev();
            slots.filter_map(|&slot| Some((slot, legs.get(slot).filter(|leg| leg.dialog.is_some())?)))
        };
        let all = signalled(key);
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
        // Any number of UEs may share the NAT and the server's port, so those that were seen before are looked up.
        let seen_before = signalled(Key::Latched(stream, ue_end)).filter(|(_, leg)| leg.ends.keys.contains(&key));
        let mut there = seen_before.chain(all).filter(is_there);
        let sure = there.clone().find(|(_, leg)| leg.record.ended.is_none());
        let sure = sure.map(|(slot, _)| slot).or_else(|| only(&has_ssrc));
        let guess = || only(&|leg| is_free(leg) && has_port(leg)).or_else(|| only(&is_free));
        sure.map(|slot| (slot, false))
            .or_else(|| guess().map(|slot| (slot, up.clone().nth(1).is_some())))
            .or_else(|| there.next().map(|(slot, _)| (slot, false)))
    }
}
