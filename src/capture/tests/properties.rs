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
        frames.iter().enumerate().for_each(|(index, timed)| writer.frame(&frame(index, link, timed), None).unwrap());
        let mut file = writer.finish().unwrap();
        let at = 24 + random.below(file.len() - 24);
        file[at] ^= 0xff;
        let events = read(Input::from_reader("test", std::io::Cursor::new(file)).unwrap(), Dissector::without_keys());
        assert!(matches!(events.last(), Some(Event::Clock(_))), "seed {seed}: events are left waiting");
    }
}
