//! Calls that run at once between the same audio ports. No packet of that audio is taken for any one call's.

use super::directory::{Directory, Stream};
use super::leg::Leg;
use super::legs::{Legs, Slot};
use crate::engine::Party;

const SIDES: [Party; 2] = [Party::Ue, Party::Server];

impl Directory {
    /// Marks the legs whose audio this one's SDP has come to share.
    pub fn note_shared_audio(&self, slot: Slot, legs: &mut Legs) {
        // Two calls that not even their floor control tells apart cannot both work: the end of the older was missed.
        let floor = |leg: &Leg| SIDES.map(|side| (leg.terms.end_of(side, Stream::Floor), leg.terms.ssrc_for(side)));
        let Some(leg) = legs.get(slot).filter(|leg| leg.record.ended.is_none()) else { return };
        let is_beside = |other: &Leg| other.record.ended.is_none() && floor(other) != floor(leg);
        let others = self.on_same_audio_ports(slot, legs).filter(|(_, other)| is_beside(other));
        for slot in Vec::from_iter(others.flat_map(|(other, _)| [slot, other])) {
            if let Some(leg) = legs.get_mut(slot) {
                // From here on, its silence shows nothing either.
                (leg.ends.is_audio_shared, leg.uplink.last) = (true, None);
            }
        }
    }

    /// That lasts until the other legs are forgotten, since audio may trail the end of a call.
    pub fn is_audio_shared(&self, slot: Slot, legs: &mut Legs) -> bool {
        if !legs.get(slot).is_some_and(|leg| leg.ends.is_audio_shared) {
            return false;
        }
        let is_shared = self.on_same_audio_ports(slot, legs).any(|(_, other)| other.ends.is_audio_shared);
        legs.get_mut(slot).into_iter().for_each(|leg| leg.ends.is_audio_shared = is_shared);
        is_shared
    }

    /// The other legs with this one's audio ports at both ends.
    fn on_same_audio_ports<'l>(&self, slot: Slot, legs: &'l Legs) -> impl Iterator<Item = (Slot, &'l Leg)> {
        let audio = |leg: &Leg| SIDES.map(|side| leg.terms.end_of(side, Stream::Audio));
        let leg = legs.get(slot).filter(|leg| !audio(leg).contains(&None));
        leg.into_iter().flat_map(move |leg| {
            // One end may have more legs than are listed, so both are asked.
            let near = leg.ends.keys.iter().filter(|key| key.is_declared_audio()).flat_map(|key| self.at(*key));
            let others = near.filter(move |other| **other != slot).filter_map(|&other| Some((other, legs.get(other)?)));
            // Behind NATs, many UEs may give the same address.
            let is_same_host =
                |other: &Leg| other.ue == leg.ue || !(other.ends.is_behind_nat || leg.ends.is_behind_nat);
            others.filter(move |(_, other)| is_same_host(other) && audio(other) == audio(leg))
        })
    }
}
