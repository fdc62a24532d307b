//! One time line for HEP probes, whose clocks need not agree with ours or with each other.
//!
//! Timers run against the latest time so far. A clock that is ahead of a probe's would run out all of that probe's.

use std::net::IpAddr;
use std::time::Duration;

use crate::capture::Timestamp;
use crate::security::Recent;

/// The most probes whose shifts are remembered. One that was forgotten is measured again.
pub const MAX_CLOCKS: usize = 4096;
/// How many seconds a new probe's time may be from the time line and still be taken as it is.
pub const MAX_SKEW: i64 = 10;
/// How many seconds a known probe may fall behind before its clock is taken to have been set back.
pub const MAX_LAG: i64 = 60;

/// The length of a packet's header, and of each chunk's.
const HEADER: usize = 6;
/// A chunk's vendor, type and length.
const SECONDS: [u8; HEADER] = [0, 0, 0, 9, 0, 10];
const MICROSECONDS: [u8; HEADER] = [0, 0, 0, 10, 0, 10];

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
        while let Some((packet, rest)) = length_at(packets, 0).and_then(|end| packets.split_at_mut_checked(end)) {
            packets = rest;
            let fraction = value(packet, MICROSECONDS).map_or(0, |octets| u32::from_be_bytes(*octets));
            let Some(octets) = value(packet, SECONDS).filter(|octets| **octets != [0; 4]) else { continue };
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
            let time = Duration::from_secs(seconds.into()) + Duration::from_micros(fraction.into());
            aligned.time = aligned.time.max(Some(Timestamp(time)));
        }
        aligned
    }
}

/// The length of the packet or the chunk that begins at `start`.
fn length_at(bytes: &[u8], start: usize) -> Option<usize> {
    let &[.., high, low] = bytes.get(start..)?.first_chunk::<HEADER>()?;
    Some(usize::from(u16::from_be_bytes([high, low]))).filter(|length| *length >= HEADER)
}

fn value(packet: &mut [u8], header: [u8; HEADER]) -> Option<&mut [u8; 4]> {
    let mut starts = std::iter::successors(Some(HEADER), |&start| Some(start + length_at(packet, start)?));
    let start = starts.find(|&start| packet.get(start..start + HEADER) == Some(&header))?;
    packet.get_mut(start + HEADER..)?.first_chunk_mut()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_probe_that_is_far_from_the_time_line_is_moved_onto_it() {
        let packet = |seconds: u32| [&b"HEP3\0\x10"[..], &SECONDS, &seconds.to_be_bytes()].concat();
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
