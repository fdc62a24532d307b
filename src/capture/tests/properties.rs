//! Seeded properties, on the sample calls.

use super::network::Wrapping;
use super::*;

const SAMPLES: [&str; 2] = ["6.5.1-pass.pcap", "6.1.3.1-pass.pcap"];

fn events(link: Link, frames: &[Timed]) -> Vec<Event> {
    dissect(Dissector::without_keys(), link, frames, usize::MAX)
}

fn messages(events: &[Event]) -> Vec<(SocketAddr, SocketAddr, &[u8])> {
    payloads(events)
        .iter()
        .map(|payload| (payload.origin.source, payload.origin.destination, &payload.bytes[..]))
        .collect()
}

fn is_syn((_, packet): &Timed) -> bool {
    matches!(network::split(packet), (_, _, network::TCP, segment) if segment[13] & SYN != 0)
}

#[test]
fn no_wrapping_fragmenting_reordering_or_repeating_changes_the_messages() {
    let samples = SAMPLES.map(sample);
    for seed in 0..120 {
        let mut packets = samples[seed % 2].clone();
        let plain = events(Link::Raw, &packets);
        packets.retain(|packet| seed % 3 != 0 || !is_syn(packet));
        let (link, frames) = network::disguise(&packets, &mut Random(seed as u64));
        let disguised = events(link, &frames);
        assert_eq!(losses(&disguised), [] as [&Loss; 0], "seed {seed}");
        assert!(messages(&disguised) == messages(&plain), "seed {seed}:\n{}\n{}", story(&disguised), story(&plain));
    }
}

#[test]
fn the_listed_frames_alone_rebuild_each_message() {
    for seed in 0..10 {
        let (link, frames) = network::disguise(&sample(SAMPLES[0]), &mut Random(seed));
        for payload in payloads(&events(link, &frames)) {
            let numbers = payload.earlier_frames.iter().chain([&payload.origin.frame]);
            let listed: Vec<_> = numbers.map(|number| frames[number.0 as usize - 1].clone()).collect();
            assert!(payloads(&events(link, &listed)).iter().any(|again| again.bytes == payload.bytes), "seed {seed}");
        }
    }
}

#[test]
fn a_missed_segment_is_a_loss_in_the_place_of_its_message_and_of_no_other() {
    for packets in SAMPLES.map(sample) {
        let whole = events(Link::Raw, &packets);
        for missed in (0..packets.len()).filter(|&index| network::split(&packets[index].1).2 == network::TCP) {
            let number = FrameNumber(missed as u64 + 1);
            let is_hit = |payload: &Payload| payload.origin.frame == number || payload.earlier_frames.contains(&number);
            let outline = |events: &[Event], is_hit: &dyn Fn(&Payload) -> bool| -> Vec<Option<Vec<u8>>> {
                let line = |event: &Event| match event {
                    Event::Sip(payload) | Event::Http(payload) => {
                        Some((!is_hit(payload)).then(|| payload.bytes.clone()))
                    }
                    Event::Loss(_) => Some(None),
                    _ => None,
                };
                events.iter().filter_map(line).collect()
            };
            let rest = events(Link::Raw, &[&packets[..missed], &packets[missed + 1..]].concat());
            assert!(outline(&rest, &|_| false) == outline(&whole, &is_hit), "without {number}: {}", story(&rest));
            let time = Timestamp(packets[missed].0);
            assert!(losses(&rest).iter().all(|loss| loss.since <= time), "without {number}");
        }
    }
}

#[test]
fn no_message_over_tcp_vanishes_or_changes_when_disguised_frames_are_missed() {
    let mut packets = sample(SAMPLES[0]);
    packets.retain(|(_, packet)| network::split(packet).2 == network::TCP);
    let whole = events(Link::Raw, &packets);
    for seed in 0..100 {
        let random = &mut Random(seed);
        let (link, mut frames) = network::disguise(&packets, random);
        let missed = random.below(frames.len());
        frames.remove(missed);
        let rest = events(link, &frames);
        let mut sent = messages(&whole).into_iter();
        assert!(
            messages(&rest).into_iter().all(|message| sent.any(|sent| sent == message)),
            "seed {seed}: {}",
            story(&rest)
        );
        let has_gap = losses(&rest).iter().any(|loss| loss.reason == LossReason::TcpGap);
        assert_eq!(
            messages(&whole).len() - messages(&rest).len(),
            usize::from(has_gap),
            "seed {seed}: {}",
            story(&rest)
        );
    }
}

#[test]
fn no_snap_length_gives_a_cut_message_or_hides_one() {
    let packets = sample(SAMPLES[0]);
    let whole = events(Link::Raw, &packets);
    for snap_length in (0..100).chain((100..1500).step_by(97)) {
        let cut = dissect(Dissector::without_keys(), Link::Raw, &packets, snap_length);
        assert!(messages(&cut).iter().all(|message| messages(&whole).contains(message)), "{snap_length}");
        assert!(losses(&cut).iter().all(|loss| loss.reason == LossReason::SnapLength), "{snap_length}");
        assert!(messages(&cut).len() + losses(&cut).len() >= messages(&whole).len(), "{snap_length}");
    }
}

#[test]
fn a_message_that_is_cut_within_any_wrapping_is_counted() {
    let packet = network::udp(UE, SERVER, request("BYE", "").as_bytes());
    for (link, wrapping) in Link::ALL.into_iter().zip(Wrapping::ALL) {
        let frames = [(START, link.frame(&wrapping.wrap(&packet, 0))), (START, link.frame(&wrapping.wrap(&packet, 1)))];
        for snap_length in 1..frames[0].1.len() - 6 {
            let events = dissect(Dissector::without_keys(), link, &frames, snap_length);
            // The first packet of ESP over UDP can pass for RTP.
            assert!(!losses(&events).is_empty() || wrapping == Wrapping::EspNullOverUdp, "{wrapping:?} {snap_length}");
        }
    }
}

#[test]
fn a_damaged_file_is_read_to_its_end() {
    let packets = sample(SAMPLES[0]);
    for seed in 0..200 {
        let random = &mut Random(seed);
        let (link, mut frames) = network::disguise(&packets[..40], random);
        for _ in 0..frames.len() / 4 {
            let index = random.below(frames.len());
            let (time, frame) = &mut frames[index];
            let at = random.below(frame.len().min(120));
            frame[at] = [0, 0xff, frame[at] ^ 1 << random.below(8), random.number() as u8][random.below(4)];
            *time += Duration::from_secs(if random.below(30) == 0 { random.number() >> 40 } else { 0 });
        }
        let mut writer = PcapngWriter::new(Vec::new()).unwrap();
        frames.iter().enumerate().for_each(|(index, timed)| writer.frame(&frame(index, link, timed)).unwrap());
        let mut file = writer.take().0;
        let at = 24 + random.below(file.len() - 24);
        file[at] ^= 0xff;
        let events = read(Input::from_reader("test", std::io::Cursor::new(file)).unwrap(), Dissector::without_keys());
        assert!(matches!(events.last(), Some(Event::Clock(_))), "seed {seed}: events are left waiting");
    }
}

#[test]
fn any_mixture_of_pieces_and_sequence_numbers_is_read_to_its_end() {
    let pieces: [&[u8]; 20] = [
        b"BYE sip:a SIP/2.0\r\n",
        b"SIP/2.0 200 OK\r\n",
        b"PUT / HTTP/1.1\r\n",
        b"HTTP/1.1 101 Go\r\nUpgrade: websocket\r\n\r\n",
        b"i: c\r\nCSeq: 1 BYE\r\n",
        b"l: 7\r\n",
        b"l: 99999999\r\n",
        b"c: message/sip\r\n",
        b"Transfer-Encoding: chunked\r\n\r\n",
        b"\r\n",
        b"\r\n\r\n",
        b"\n",
        b"3\r\n",
        b"0\r\n",
        b"P/",
        b"x ",
        b"\x17\x03\x03\0\x08",
        b"\x81\x0aBYE sip:a ",
        b"\x41\x7e\0\x05",
        b"HEP3\0\x0e\0\0\0\x0f\0\x08",
    ];
    for seed in 0..400 {
        let (random, mut wire) = (&mut Random(seed), if seed % 3 == 0 { Wire::new() } else { Wire::connected() });
        for _ in 0..30 {
            let (own, mut bytes) = (random.below(2), Vec::new());
            (0..random.below(8)).for_each(|_| bytes.extend(pieces[random.below(if seed % 2 == 0 { 16 } else { 20 })]));
            let (first, second) = bytes.split_at(random.below(bytes.len() + 1));
            let flags = [ACK | FIN, SYN, 0x04, 0].get(random.below(40)).copied().unwrap_or(ACK);
            wire.send([UE, SERVER][own], first).segment([UE, SERVER][own], flags, second);
            match random.below(20) {
                0 => wire.next[own] = wire.next[own].wrapping_add(random.below(90) as u32).wrapping_sub(60),
                1 => wire.next[own] = random.number() as u32,
                2 => _ = wire.wait(random.below(3000) as u64),
                3 => wire.packets.rotate_right(1),
                _ => {}
            }
        }
        let events = dissect(Dissector::without_keys(), Link::Raw, &wire.packets, [90, 900][random.below(2)]);
        assert!(matches!(events.last(), Some(Event::Clock(_))), "seed {seed}: events are left waiting");
    }
}
