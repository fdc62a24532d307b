//! One time line for HEP probes, whose clocks need not agree with ours or with each other.
//!
//! Timers run against the latest time so far. A clock that is ahead of a probe's would run out all of that probe's.

use std::net::IpAddr;

use crate::capture::Timestamp;
use crate::capture::hep::Packet;
use crate::security::Recent;

/// The most probes whose shifts are remembered. One that was forgotten is measured again.
pub const MAX_CLOCKS: usize = 4096;
/// How many seconds a new probe's time may be from the time line and still be taken as it is.
pub const MAX_SKEW: i64 = 10;
/// How many seconds a known probe may fall behind before its clock is taken to have been set back.
pub const MAX_LAG: i64 = 60;

#[derive(Default)]
pub struct ProbeClocks {
    /// The seconds that are added to each probe's times.
    shifts: Recent<IpAddr, i64, MAX_CLOCKS>,
}

/// What became of the times in a datagram.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Aligned {
    /// The latest, on the time line.
    pub time: Option<Timestamp>,
    /// The probe's shift in seconds, if it has just changed.
    pub new_shift: Option<i64>,
}

impl ProbeClocks {
    /// Rewrites the times in `packets` if the probe is far from `now`, which is None before the time line begins.
    /// The recording then holds the times that were judged.
    pub fn align(&mut self, probe: IpAddr, mut packets: &mut [u8], now: Option<Timestamp>) -> Aligned {
        let mut aligned = Aligned::default();
        while let Some((length, time)) = Packet::parse(packets).map(|packet| (packet.length(), packet.time())) {
            let packet;
            (packet, packets) = packets.split_at_mut(length);
            let Some((_, at)) = time else { continue };
            let Some(octets) = packet[at..].first_chunk_mut() else { continue };
            let stated = i64::from(u32::from_be_bytes(*octets));
            let known = self.shifts.get(&probe).copied();
            let behind = now.map_or(0, |now| (now.0.as_secs() as i64).saturating_sub(stated));
            let shift = match known {
                Some(shift) if behind.saturating_sub(shift) <= MAX_LAG => shift,
                None if (-MAX_SKEW..=MAX_SKEW).contains(&behind) => 0,
                _ => *aligned.new_shift.insert(behind),
            };
            self.shifts.insert(probe, shift);
            let seconds = stated.saturating_add(shift).clamp(1, u32::MAX.into()) as u32;
            *octets = seconds.to_be_bytes();
            aligned.time = aligned.time.max(Packet::parse(packet).and_then(|packet| Some(packet.time()?.0)));
        }
        aligned
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_probe_that_is_far_from_the_time_line_is_moved_onto_it() {
        let packet = |seconds: u32| [&b"HEP3\0\x10\0\0\0\x09\0\x0a"[..], &seconds.to_be_bytes()].concat();
        let at = |seconds: u32| Timestamp(Duration::from_secs(seconds.into()));
        let mut clocks = ProbeClocks::default();
        for (probe, stated, now, expected, new_shift) in [
            (1, 5000, None, 5000, None),
            (2, 4995, Some(5000), 4995, None),
            (3, 9000, Some(5001), 5001, Some(-3999)),
            (3, 9002, Some(5001), 5003, None),
            (1, 1000, Some(5004), 5004, Some(4004)),
        ] {
            let mut packets = packet(stated).repeat(2);
            let aligned = clocks.align([192, 0, 2, probe].into(), &mut packets, now.map(at));
            assert_eq!(
                (aligned, packets),
                (Aligned { time: Some(at(expected)), new_shift }, packet(expected).repeat(2))
            );
        }
    }
}
