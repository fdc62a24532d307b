//! ESP's framing (RFC 4303), and null encryption, which needs no key.

use std::net::IpAddr;

use foldhash::HashMap;

use super::ip::{self, Packet};
use super::{Decrypt, EspPayload, Unkeyed};
use crate::wire::octets::{be16, be32};

/// The SPI and the sequence number.
pub const ESP_HEADER: usize = 8;
/// The lengths of the integrity check value that are tried where none is given, the commonest first.
pub const ESP_CHECK_LENGTHS: [usize; 6] = [12, 16, 24, 32, 8, 0];
/// The most security associations that are remembered. Past it, they are worked out afresh.
pub const MAX_ASSOCIATIONS: usize = 1 << 17;
/// RFC 3948.
pub const UDP_PORT: u16 = 4500;
/// Null encryption has no IV, but AES-GMAC sends one (RFC 4543 3.1).
const IV_LENGTHS: [usize; 2] = [0, 8];
const NO_NEXT_HEADER: u8 = 59;

#[derive(Clone, Copy)]
enum Association {
    Null {
        iv: usize,
        check: usize,
    },
    /// Only seen on the UDP port, with this sequence number.
    Suspected(u32),
}

#[derive(Default)]
pub struct Esp {
    associations: HashMap<(IpAddr, u32), Association>,
}

impl Esp {
    pub fn open(&mut self, packet: &Packet, spi: u32, keys: &mut dyn Decrypt) -> Result<EspPayload, Unkeyed> {
        let body =
            |iv: usize, check: usize| packet.payload.get(ESP_HEADER + iv..packet.payload.len().checked_sub(check)?);
        if let Some(&Association::Null { iv, check }) = self.associations.get(&(packet.destination, spi))
            && let Some(payload) = body(iv, check).and_then(|body| EspPayload::read(body, true))
        {
            return Ok(payload);
        }
        for (iv, check) in IV_LENGTHS.into_iter().flat_map(|iv| ESP_CHECK_LENGTHS.map(|check| (iv, check))) {
            if let Some(payload) = body(iv, check).and_then(|body| EspPayload::read(body, false)) {
                self.remember(packet.destination, spi, Association::Null { iv, check });
                return Ok(payload);
            }
        }
        keys.esp(packet.source, packet.destination, packet.payload)
    }

    /// Whether a datagram that could be either is ESP and not RTP or RTCP: only ESP repeats its first
    /// word while the second counts up.
    pub fn is_repeating(&mut self, packet: &Packet, spi: u32) -> bool {
        let sequence = be32(packet.payload, 4).unwrap_or(0);
        match self.associations.get(&(packet.destination, spi)) {
            Some(&Association::Suspected(first)) => sequence != first && sequence.abs_diff(first) < 1 << 20,
            Some(Association::Null { .. }) => true,
            None => {
                self.remember(packet.destination, spi, Association::Suspected(sequence));
                false
            }
        }
    }

    fn remember(&mut self, destination: IpAddr, spi: u32, association: Association) {
        if self.associations.len() >= MAX_ASSOCIATIONS {
            self.associations.clear();
        }
        self.associations.insert((destination, spi), association);
    }
}

impl EspPayload {
    /// Takes the trailer off a payload, if it is what the right key gives (as in RFC 5879).
    ///
    /// A guess needs regular padding and a plausible header. A key that `is_known` to be right needs less.
    pub fn read(plaintext: &[u8], is_known: bool) -> Option<Self> {
        let [padded @ .., padding, protocol] = plaintext else { return None };
        let (bytes, padding) = padded.split_at(padded.len().checked_sub(usize::from(*padding))?);
        let is_regular = padding.iter().zip(1..=u8::MAX).all(|(&byte, count)| byte == count);
        let is_right = match is_plausible(*protocol, bytes) {
            true => is_regular || is_known,
            false => is_regular && is_known && (padding.len() > 1 || matches!(*protocol, ip::TCP | NO_NEXT_HEADER)),
        };
        is_right.then(|| Self { protocol: *protocol, bytes: bytes.to_vec(), key_frames: Vec::new() })
    }
}

fn is_plausible(protocol: u8, bytes: &[u8]) -> bool {
    let fits =
        |offset, extra: usize| be16(bytes, offset).is_some_and(|length| usize::from(length) + extra == bytes.len());
    match (protocol, bytes) {
        (ip::TCP, [_, _, _, _, _, _, _, _, _, _, _, _, offset, flags, _, _, _, _, 0, 0, ..]) => {
            offset & 0x0e == 0 && flags & 0x20 == 0 && (20..=bytes.len()).contains(&(usize::from(offset >> 4) * 4))
        }
        (ip::UDP, _) => fits(4, 0),
        (ip::IP_IN_IP, [0x45..=0x4f, ..]) => {
            fits(2, 0) || Packet::parse(bytes, 0).is_some_and(|inner| bytes[0] == 0x45 && inner.missing == 0)
        }
        (ip::IPV6_IN_IP, [0x60..=0x6f, ..]) => fits(4, 40),
        (ip::GRE, [flags, 0, ..]) => flags & 0x4f == 0,
        (ip::ICMP, [0 | 3 | 8 | 11, ..16, ..]) | (ip::ICMP_V6, [1..=4 | 128 | 129 | 135 | 136, ..8, ..]) => true,
        _ => false,
    }
}
