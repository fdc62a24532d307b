//! What networks and taps do to IP packets. It is written without the product's code.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::Random;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const FIN: u8 = 0x01;
pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;
const FRAGMENT: u8 = 44;

/// An IP packet, or a frame once a link header is on it, with its time.
pub type Timed = (Duration, Vec<u8>);

fn be16(number: usize) -> [u8; 2] {
    u16::try_from(number).expect("a short packet").to_be_bytes()
}

/// An IP packet with a wrong checksum, as offloading leaves it.
pub fn ip(source: IpAddr, destination: IpAddr, protocol: u8, payload: &[u8]) -> Vec<u8> {
    match (source, destination) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => {
            let fields = [0, 0, 0, 0, 64, protocol, 0, 0];
            [&[0x45, 0], &be16(20 + payload.len())[..], &fields, &source.octets(), &destination.octets(), payload]
                .concat()
        }
        (IpAddr::V6(source), IpAddr::V6(destination)) => {
            let length = be16(payload.len());
            [&[0x60, 0, 0, 0], &length[..], &[protocol, 64], &source.octets(), &destination.octets(), payload].concat()
        }
        _ => panic!("addresses of two families"),
    }
}

pub fn udp(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let header = [from.port().to_be_bytes(), to.port().to_be_bytes(), be16(8 + payload.len()), [0xba, 0xd0]];
    ip(from.ip(), to.ip(), UDP, &[header.as_flattened(), payload].concat())
}

pub fn tcp(from: SocketAddr, to: SocketAddr, sequence: u32, acknowledged: u32, flags: u8, payload: &[u8]) -> Vec<u8> {
    let ports = [from.port(), to.port()].map(u16::to_be_bytes);
    let numbers = [sequence, acknowledged].map(u32::to_be_bytes);
    let rest = [0x50, flags, 0xff, 0xff, 0xba, 0xd0, 0, 0];
    ip(from.ip(), to.ip(), TCP, &[ports.as_flattened(), numbers.as_flattened(), &rest, payload].concat())
}

/// The addresses, the protocol and the payload of a packet without options.
pub fn split(packet: &[u8]) -> (IpAddr, IpAddr, u8, &[u8]) {
    let v4 = |at: usize| IpAddr::from(<[u8; 4]>::try_from(&packet[at..at + 4]).expect("an address"));
    let v6 = |at: usize| IpAddr::from(<[u8; 16]>::try_from(&packet[at..at + 16]).expect("an address"));
    if is_v4(packet) { (v4(12), v4(16), packet[9], &packet[20..]) } else { (v6(8), v6(24), packet[6], &packet[40..]) }
}

fn is_v4(packet: &[u8]) -> bool {
    packet[0] >> 4 == 4
}

fn is_fragment(packet: &[u8]) -> bool {
    if is_v4(packet) { packet[6] & 0x3f != 0 || packet[7] != 0 } else { packet[6] == FRAGMENT }
}

/// Cuts a packet into fragments of `size` octets, a multiple of 8.
pub fn fragments(packet: &[u8], size: usize, id: u16) -> Vec<Vec<u8>> {
    let (source, destination, protocol, payload) = split(packet);
    if payload.len() <= size || is_fragment(packet) {
        return vec![packet.to_vec()];
    }
    let fragment = |(index, piece): (usize, &[u8])| {
        let (offset, more) = (index * size, usize::from((index + 1) * size < payload.len()));
        if source.is_ipv6() {
            let header = [[protocol, 0], be16(offset | more), [1, 0], id.to_be_bytes()];
            return ip(source, destination, FRAGMENT, &[header.as_flattened(), piece].concat());
        }
        let mut fragment = ip(source, destination, protocol, piece);
        fragment[4..8].copy_from_slice([id.to_be_bytes(), be16((offset / 8) | (more << 13))].as_flattened());
        fragment
    };
    payload.chunks(size).enumerate().map(fragment).collect()
}

/// Cuts a TCP segment into smaller ones, some of which overlap.
fn segments(packet: &[u8], random: &mut Random) -> Vec<Vec<u8>> {
    let (source, destination, protocol, segment) = split(packet);
    if protocol != TCP || is_fragment(packet) || segment.len() == usize::from(segment[12] >> 4) * 4 {
        return vec![packet.to_vec()];
    }
    let (header, payload) = segment.split_at(usize::from(segment[12] >> 4) * 4);
    let sequence = u32::from_be_bytes(header[4..8].try_into().expect("four octets"));
    let (mut pieces, mut start) = (Vec::new(), 0);
    while start < payload.len() {
        let longest = [4, 60, 700, 1500][random.below(4)];
        let end = payload.len().min(start + 1 + random.below(longest));
        let from = start.saturating_sub(random.below(2) * random.below(30));
        let mut header = header.to_vec();
        header[4..8].copy_from_slice(&sequence.wrapping_add(from as u32).to_be_bytes());
        header[13] &= if end < payload.len() { !FIN } else { !0 };
        pieces.push(ip(source, destination, TCP, &[&header, &payload[from..end]].concat()));
        start = end;
    }
    pieces
}

fn ether_type(packet: &[u8]) -> [u8; 2] {
    if is_v4(packet) { [0x08, 0x00] } else { [0x86, 0xdd] }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Ethernet,
    QinQ,
    Mpls,
    Pseudowire,
    Pppoe,
    Sll,
    Sll2,
    Raw,
    Null,
    Loop,
    Ppp,
    Nflog,
    Pktap,
}

impl Link {
    pub const ALL: [Self; 13] = {
        use Link::*;
        [Ethernet, QinQ, Mpls, Pseudowire, Pppoe, Sll, Sll2, Raw, Null, Loop, Ppp, Nflog, Pktap]
    };

    pub fn number(self) -> u16 {
        match self {
            Self::Ethernet | Self::QinQ | Self::Mpls | Self::Pseudowire | Self::Pppoe => 1,
            Self::Sll => 113,
            Self::Sll2 => 276,
            Self::Raw => 101,
            Self::Null => 0,
            Self::Loop => 108,
            Self::Ppp => 9,
            Self::Nflog => 239,
            Self::Pktap => 258,
        }
    }

    pub fn frame(self, packet: &[u8]) -> Vec<u8> {
        const ADDRESSES: &[u8] = &[2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2];
        const LABELS: &[u8] = &[0x88, 0x47, 0, 1, 0x20, 64, 0, 1, 0x31, 64];
        let (kind, family) = (&ether_type(packet)[..], if is_v4(packet) { 2 } else { 30 });
        match self {
            Self::Ethernet => [ADDRESSES, kind, packet, &[0; 6]].concat(),
            Self::QinQ => [ADDRESSES, &[0x88, 0xa8, 0, 7, 0x81, 0, 0, 9], kind, packet].concat(),
            Self::Mpls => [ADDRESSES, LABELS, packet].concat(),
            Self::Pseudowire => [ADDRESSES, LABELS, &[0; 4], ADDRESSES, kind, packet].concat(),
            Self::Pppoe => {
                let protocol = [0, if is_v4(packet) { 0x21 } else { 0x57 }];
                [ADDRESSES, &[0x88, 0x64, 0x11, 0, 0, 1], &be16(packet.len() + 2), &protocol, packet].concat()
            }
            Self::Sll => [&[0, 0, 0, 1, 0, 6], &ADDRESSES[..8], kind, packet].concat(),
            Self::Sll2 => [kind, &[0, 0, 0, 0, 0, 1, 0, 1, 0, 6], &ADDRESSES[..8], packet].concat(),
            Self::Raw => packet.to_vec(),
            Self::Null => [&[family, 0, 0, 0], packet].concat(),
            Self::Loop => [&[0, 0, 0, family], packet].concat(),
            Self::Ppp => [&[0xff, 3, 0, if is_v4(packet) { 0x21 } else { 0x57 }], packet].concat(),
            Self::Nflog => {
                let (header, length) = ([if is_v4(packet) { 2 } else { 10 }, 0, 0, 0], packet.len() as u16 + 4);
                [
                    &header[..],
                    &[5, 0, 10, 0, 0, 0, 0, 0],
                    &length.to_le_bytes(),
                    &[9, 0],
                    packet,
                    &[0; 3][..packet.len().wrapping_neg() % 4],
                ]
                .concat()
            }
            Self::Pktap => {
                [&[108, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0][..], &[0; 96], &Self::Ethernet.frame(packet)].concat()
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wrapping {
    GtpU,
    GtpUWithExtensions,
    IpInIp,
    Gre,
    GreWithEthernet,
    Erspan2,
    Erspan3,
    Vxlan,
    Geneve,
    Tzsp,
    EspNull,
    EspNullOverUdp,
    Ipv6Extensions,
}

impl Wrapping {
    pub const ALL: [Self; 13] = {
        use Wrapping::*;
        [
            GtpU,
            GtpUWithExtensions,
            IpInIp,
            Gre,
            GreWithEthernet,
            Erspan2,
            Erspan3,
            Vxlan,
            Geneve,
            Tzsp,
            EspNull,
            EspNullOverUdp,
            Ipv6Extensions,
        ]
    };

    /// Sends the packet through a tunnel between two addresses, which `tunnel` chooses.
    pub fn wrap(self, packet: &[u8], tunnel: u8) -> Vec<u8> {
        let [from, to] = [1, 2].map(|host| match tunnel.is_multiple_of(2) && self != Self::Ipv6Extensions {
            true => IpAddr::from([10, 0, tunnel, host]),
            false => IpAddr::from([0xfd00, 0, 0, 0, 0, 0, tunnel.into(), u16::from(host)]),
        });
        let over_ip = |protocol, parts: &[&[u8]]| ip(from, to, protocol, &parts.concat());
        let over_udp = |port, parts: &[&[u8]]| udp((from, port).into(), (to, port).into(), &parts.concat());
        let (ethernet, next) = (Link::QinQ.frame(packet), if is_v4(packet) { 4 } else { 41 });
        match self {
            Self::GtpU => over_udp(2152, &[&[0x30, 0xff], &be16(packet.len()), &[0, 0, 0, 1], packet]),
            Self::GtpUWithExtensions => {
                let extensions = [0, 0, 0, 0x85, 1, 0x10, 5, 0x40, 1, 0x08, 0x68, 0];
                over_udp(2152, &[&[0x34, 0xff], &be16(packet.len() + 12), &[0, 0, 0, 1], &extensions, packet])
            }
            Self::IpInIp => over_ip(next, &[packet]),
            Self::Gre => over_ip(47, &[&[0xb0, 0], &ether_type(packet), &[0; 12], packet]),
            Self::GreWithEthernet => over_ip(47, &[&[0, 0, 0x65, 0x58], &ethernet]),
            Self::Erspan2 => over_ip(47, &[&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10], &[0; 7], &ethernet]),
            Self::Erspan3 => {
                over_ip(47, &[&[0x10, 0, 0x22, 0xeb, 0, 0, 0, 1, 0x20], &[0; 10], &[1], &[0; 8], &ethernet])
            }
            Self::Vxlan => over_udp(4789, &[&[8, 0, 0, 0, 0, 0, 9, 0], &ethernet]),
            Self::Geneve => over_udp(6081, &[&[1, 0, 0x65, 0x58, 0, 0, 9, 0, 1, 2, 3, 0], &ethernet]),
            Self::Tzsp => over_udp(37008, &[&[1, 0, 0, 1, 0, 10, 1, 7, 1], &ethernet]),
            Self::EspNull => over_ip(50, &[&[0, 0, 1, tunnel, 0, 0, 0, 1], &esp_padded(packet, next, 4), &[0xcc; 12]]),
            Self::EspNullOverUdp => {
                over_udp(4500, &[&[0x91, 0, 1, tunnel, 0, 0, 0, 1], &esp_padded(packet, next, 4), &[0xcc; 16]])
            }
            Self::Ipv6Extensions => over_ip(0, &[&[60, 0, 1, 4, 0, 0, 0, 0], &[next, 1, 1, 12], &[0; 12], packet]),
        }
    }
}

/// A payload with ESP's padding and trailer.
pub fn esp_padded(payload: &[u8], protocol: u8, block: usize) -> Vec<u8> {
    let padding = ((payload.len() + 2).next_multiple_of(block) - payload.len() - 2) as u8;
    payload.iter().copied().chain(1..=padding).chain([padding, protocol]).collect()
}

/// The two ends of a TCP segment's connection, in either direction.
fn connection(packet: &[u8]) -> Option<[(IpAddr, &[u8]); 2]> {
    let (source, destination, protocol, segment) = split(packet);
    (protocol == TCP && !is_fragment(packet)).then(|| {
        let ends = [(source, &segment[..2]), (destination, &segment[2..4])];
        [ends[0].min(ends[1]), ends[0].max(ends[1])]
    })
}

/// The same traffic as another tap on another network might have seen it.
///
/// Packets are shuffled only where something on the wire tells their order: among the pieces of one packet, and
/// within a burst on one TCP connection.
pub fn disguise(packets: &[Timed], random: &mut Random) -> (Link, Vec<Timed>) {
    let mut chance = || random.below(2) == 0;
    let (resegment, shuffle, repeat) = (chance(), chance(), chance());
    let wrappings: Vec<_> = (0..random.below(4)).map(|_| Wrapping::ALL[random.below(Wrapping::ALL.len())]).collect();
    let sizes: Vec<_> = (0..=wrappings.len()).map(|_| [64, 512, 1200, 9000, 9000][random.below(5)]).collect();
    let (link, first_tunnel) = (Link::ALL[random.below(Link::ALL.len())], random.below(2));
    let (mut frames, mut id) = (Vec::new(), 0x4000_u16);
    let is_burst = |a: &Timed, b: &Timed| {
        connection(&a.1).is_some() && connection(&a.1) == connection(&b.1) && b.0 - a.0 < Duration::from_millis(25)
    };
    for burst in packets.chunk_by(is_burst).flat_map(|run| run.chunks(8)) {
        let mut pieces = burst.to_vec();
        let mut each = |change: &mut dyn FnMut(&[u8]) -> Vec<Vec<u8>>| {
            let changed =
                pieces.iter().flat_map(|(time, packet)| change(packet).into_iter().map(|piece| (*time, piece)));
            pieces = changed.collect();
        };
        if resegment {
            each(&mut |packet| segments(packet, random));
        }
        for (depth, &size) in sizes.iter().enumerate() {
            each(&mut |packet| {
                id = id.wrapping_add(1);
                fragments(packet, size, id)
            });
            if let Some(wrapping) = wrappings.get(depth) {
                each(&mut |packet| vec![wrapping.wrap(packet, (first_tunnel + depth) as u8)]);
            }
        }
        each(&mut |packet| vec![link.frame(packet); if repeat { 1 + random.below(2) } else { 1 }]);
        let times: Vec<_> = pieces.iter().map(|(time, _)| *time).collect();
        for index in (1..pieces.len()).filter(|_| shuffle) {
            pieces.swap(index, random.below(index + 1));
        }
        frames.extend(times.into_iter().zip(pieces).map(|(time, (_, frame))| (time, frame)));
    }
    (link, frames)
}

/// A pcap file, in either byte order, with times in microseconds or in nanoseconds.
pub fn pcap(link: Link, frames: &[Timed], big_endian: bool, nanoseconds: bool) -> Vec<u8> {
    let word = if big_endian { u32::to_be_bytes } else { u32::to_le_bytes };
    let magic = if nanoseconds { 0xa1b2_3c4d } else { 0xa1b2_c3d4 };
    let version = if big_endian { 0x0002_0004 } else { 0x0004_0002 };
    let mut file = [magic, version, 0, 0, 262_144, link.number().into()].map(word).concat();
    for (time, frame) in frames {
        let fraction = if nanoseconds { time.subsec_nanos() } else { time.subsec_micros() };
        file.extend([time.as_secs() as u32, fraction, frame.len() as u32, frame.len() as u32].map(word).concat());
        file.extend(frame);
    }
    file
}
