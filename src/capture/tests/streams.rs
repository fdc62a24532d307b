use std::io::Write;

use flate2::Compression;
use flate2::write::DeflateEncoder;

use super::*;
use crate::capture::output::MAX_BURST_BYTES;
use crate::wire::framing::MAX_MESSAGE;

const RTP: &[u8] = b"\x80\x63\0\x01\0\0\0\0\0\0\0\x09voice";

fn with_length(body: &str, length: &str) -> String {
    format!("MESSAGE sip:server SIP/2.0\r\nContent-Type: text/plain\r\n{length}\r\n{body}")
}

/// The messages that a stream gives, which must not depend on where it is cut in two.
fn however_cut(stream: &str) -> Vec<String> {
    let cut_at = |at| {
        let events =
            Wire::connected().send(UE, &stream[..at]).send(UE, &stream[at..]).segment(UE, FIN | ACK, b"").events();
        assert_eq!(losses(&events), [] as [&Loss; 0], "cut at {at}");
        texts(&events)
    };
    (1..stream.len()).for_each(|at| assert_eq!(cut_at(at), cut_at(0), "cut at {at}"));
    cut_at(0)
}

#[test]
fn keep_alives_between_messages_are_silent() {
    let (first, second) = (request("MESSAGE", "\r\n\r\nbody"), request("BYE", ""));
    assert_eq!(however_cut(&format!("\r\n\r\n{first}\r\n{second}\r\n")), [first, second]);
}

#[test]
fn a_hole_comes_before_the_answer_and_before_other_flows() {
    let (invite, mut wire) = (request("INVITE", "the body"), Wire::connected());
    wire.send(UE, &invite[..30]).send(UE, &invite[30..50]).miss();
    wire.send(UE, invite[50..].to_owned() + &request("CANCEL", "")).send(SERVER, response(200)).udp(RTP);
    assert_eq!(story(&wire.wait(5000).udp(RTP).events()), "tcp-gap@4 CANCEL@4 200@5 rtp@6 rtp@7");
}

#[test]
fn a_missed_last_segment_shows_in_its_acknowledgement() {
    let mut wire = Wire::connected();
    wire.send(UE, request("INVITE", "")).wait(3000).send(UE, request("BYE", "")).miss();
    let events = wire.send(SERVER, "").events();
    assert_eq!(story(&events), "INVITE@3 tcp-gap@4");
    assert_eq!(losses(&events)[0].since, payloads(&events)[0].origin.time);
    assert_eq!(losses(&events)[0].between, Some((UE.ip(), SERVER.ip())));
}

#[test]
fn a_syn_that_comes_after_an_acknowledgement_shows_what_is_missing() {
    let mut wire = Wire::connected();
    wire.send(UE, request("INVITE", "")).miss();
    wire.send(SERVER, "").packets.reverse();
    assert_eq!(story(&wire.events()), "tcp-gap@3");
}

#[test]
fn the_clock_never_passes_an_open_hole() {
    let mut wire = Wire::connected();
    let late = wire.send(UE, request("INVITE", "")).miss();
    let events = wire.send(UE, "").wait(1000).udp(RTP).wait(2000).packet(late).events();
    assert_eq!(story(&events), "INVITE@5 rtp@4");
    assert!(matches!(events[..], [Event::Clock(_), Event::Sip(_), Event::Rtp(_), Event::Clock(_), ..]));
}

#[test]
fn a_quiet_wire_gives_up_a_hole() {
    let mut wire = Wire::connected();
    wire.send(UE, request("INVITE", "")).miss();
    let mut dissector = Dissector::without_keys();
    for (index, timed) in wire.send(SERVER, response(100)).packets.iter().enumerate() {
        dissector.frame(&frame(index, Link::Raw, timed));
    }
    assert_eq!(story(&Vec::from_iter(dissector.events())), "");
    dissector.tick(Timestamp(START + Duration::from_secs(2)));
    assert_eq!(story(&Vec::from_iter(dissector.events())), "tcp-gap@3 100@3");
}

#[test]
fn a_missed_fin_a_keep_alive_and_a_late_repeat_are_nothing() {
    let mut wire = Wire::connected();
    let repeat = wire.send(UE, request("BYE", "")).packets[2].1.clone();
    wire.packet(network::tcp(SERVER, UE, 5000, 0, 0, b"\0")).segment(UE, FIN | ACK, b"").miss();
    assert_eq!(story(&wire.segment(SERVER, FIN | ACK, b"").wait(12_000).packet(repeat).events()), "BYE@3");
}

#[test]
fn a_new_connection_may_use_the_same_ports() {
    let mut wire = Wire::connected();
    wire.send(UE, request("REGISTER", "")).segment(UE, SYN, b"").segment(SERVER, SYN | ACK, b"");
    assert_eq!(story(&wire.send(UE, request("INVITE", "")).events()), "REGISTER@3 INVITE@6");
}

#[test]
fn a_new_connection_may_use_the_same_sequence_numbers() {
    let again_after = |milliseconds, flags| {
        let mut wire = Wire::connected();
        wire.send(UE, request("REGISTER", "")).segment(SERVER, flags, b"").segment(UE, flags, b"").wait(milliseconds);
        for (_, packet) in wire.packets.clone() {
            wire.packet(packet);
        }
        story(&wire.events())
    };
    for end in [FIN | ACK, ACK] {
        assert_eq!(again_after(2000, end), "REGISTER@3 REGISTER@8");
        assert_eq!(again_after(500, end), "REGISTER@3", "a second tap's copy");
    }
}

#[test]
fn joining_in_mid_message_is_a_loss_only_for_sip() {
    let joined = |next: &str| story(&Wire::new().send(UE, "the end</xml>").send(UE, next).events());
    assert_eq!(joined(&request("BYE", "")), "partial-message@1 BYE@2");
    assert_eq!(joined("GET / HTTP/1.1\r\nHost: h\r\n\r\n"), "GET@2");
    assert_eq!(joined("more of something else\n"), "");
}

#[test]
fn a_gap_in_another_protocol_is_no_loss() {
    let mut wire = Wire::connected();
    wire.send(SERVER, "SSH-2.0-OpenSSH\r\n").send(SERVER, [0xa5; 99]).miss();
    assert_eq!(story(&wire.send(SERVER, [0xa5; 99]).send(UE, "").events()), "");
}

#[test]
fn a_capture_that_ends_in_mid_message_is_a_loss() {
    let invite = request("INVITE", "v=0\r\no=-\r\n");
    for length in [10, 60, invite.len() - 5] {
        let events = Wire::connected().send(UE, request("ACK", "")).send(UE, &invite[..length]).events();
        assert_eq!(story(&events), "ACK@3 partial-message@4");
    }
}

#[test]
fn a_content_length_that_is_too_long_swallows_nothing() {
    for length in ["l: 400\r\n", "l: 99999999999\r\n"] {
        let messages = [with_length("<a/>", length), request("BYE", ""), with_length("<b/>", length)];
        assert_eq!(however_cut(&messages.concat()), messages);
    }
    for excess in 1..60 {
        let messages = [with_length("<a/>", &format!("l: {}\r\n", 4 + excess)), request("BYE", "")];
        assert_eq!(texts(&Wire::connected().send(UE, &messages[0]).send(UE, &messages[1]).events()), messages);
    }
}

#[test]
fn a_message_that_is_short_of_its_length_comes_before_its_answer() {
    let invite = request("INVITE", "v=0\r\n").replace("Length: 5", "Length: 9");
    let other = response(200).replace("1 INVITE", "1 INFO");
    let ok = response(200).replace("Length: 0", "Length: 9");
    let events =
        Wire::connected().send(UE, invite).send(SERVER, other).send(SERVER, ok).send(UE, request("ACK", "")).events();
    assert_eq!(story(&events), "200@4 INVITE@3 200@5 ACK@6");
    let events =
        Wire::connected().send(UE, request("INVITE", "").replace("h: 0", "h: 9")).send(SERVER, response(100)).events();
    assert_eq!(story(&events), "INVITE@3 100@4");
}

#[test]
fn a_gap_shows_on_a_connection_that_has_long_been_silent() {
    let mut wire = Wire::connected();
    wire.wait(600_000).udp(RTP).send(UE, request("INVITE", "")).miss();
    assert_eq!(story(&wire.send(SERVER, "").events()), "rtp@3 tcp-gap@4");
}

#[test]
fn unfinished_messages_past_the_limit_are_given_up_largest_first() {
    let (mut wire, small) = (Wire::connected(), request("INVITE", "body"));
    let large = request("INFO", &"x".repeat(2 << 20));
    wire.send(UE, &small[..50]);
    for port in 1..=(tcp::MAX_BUFFERED_BYTES >> 20) as u16 {
        let from = SocketAddr::new(SERVER.ip(), port);
        wire.packet(network::tcp(from, UE, 0, 0, SYN, b""));
        for (start, chunk) in (1..).step_by(1 << 15).zip(large.as_bytes()[..1 << 20].chunks(1 << 15)) {
            wire.packet(network::tcp(from, UE, start, 0, 0, chunk));
        }
    }
    let events = wire.send(UE, &small[50..]).events();
    assert_eq!((texts(&events), losses(&events)[0].reason), (vec![small], LossReason::Limit));
}

#[test]
fn a_flood_of_connections_does_not_push_out_signalling() {
    let (mut wire, invite) = (Wire::connected(), request("INVITE", "body"));
    let now = wire.send(UE, &invite[..50]).now;
    for host in 0..tcp::MAX_CONNECTIONS as u32 {
        wire.packets.push((now, network::tcp((Ipv4Addr::from(host), 1).into(), SERVER, 0, 0, SYN, b"")));
    }
    assert_eq!(story(&wire.send(UE, &invite[50..]).events()), format!("INVITE@{}", wire.packets.len()));
}

#[test]
fn a_stalled_message_is_handed_over_at_the_end() {
    let mut wire = Wire::connected();
    wire.send(UE, with_length("<a/>", "l: 9\r\n")).send(SERVER, "");
    assert_eq!(story(&wire.wait(5000).udp(RTP).events()), "rtp@5 MESSAGE@3");
}

#[test]
fn a_body_without_or_beyond_its_content_length_stays_with_its_message() {
    let messages = [with_length("<a>text</a>", ""), request("BYE", "")];
    assert_eq!(however_cut(&messages.concat()), messages);
    let message = with_length("<a>text</a>", "l: 3\r\n");
    let events = Wire::connected().send(UE, &message).udp(RTP).send(SERVER, response(400)).events();
    assert_eq!((story(&events).as_str(), &texts(&events)[0]), ("MESSAGE@3 rtp@4 400@5", &message));
}

#[test]
fn a_message_within_a_body_is_not_taken_out() {
    let outer = request("NOTIFY", &format!("Content-Type: message/sip\r\n\r\n{}", response(200)));
    assert_eq!(however_cut(&outer), [outer]);
}

#[test]
fn an_unknown_method_is_a_message_of_its_own() {
    let messages = [request("MESSAGE", "ABC"), request("x-Ping", ""), request("BYE", "")];
    assert_eq!(however_cut(&messages.concat()), messages);
}

#[test]
fn bytes_that_are_no_message_are_counted() {
    let events =
        Wire::connected().send(UE, request("ACK", "")).send(UE, "what?\r\n").send(UE, request("BYE", "")).events();
    assert_eq!(story(&events), "ACK@3 unreadable@4 BYE@5");
}

#[test]
fn a_message_of_a_mebibyte_is_read_and_one_past_the_limit_is_counted() {
    let mut wire = Wire::connected();
    for message in
        [request("INFO", &"x".repeat(1 << 20)), request("INFO", &"x".repeat(MAX_MESSAGE)), request("BYE", "")]
    {
        message.as_bytes().chunks(60_000).for_each(|chunk| _ = wire.send(UE, chunk));
    }
    assert_eq!(story(&wire.events()), "INFO@20 limit@90 BYE@91");
}

#[test]
fn a_full_queue_gives_up_the_hole_and_keeps_every_message() {
    let (mut wire, message) = (Wire::connected(), request("INFO", &"x".repeat(60_000)));
    let late = wire.send(UE, request("INVITE", "")).miss();
    let count = output::MAX_QUEUED_BYTES / 60_000 + 1;
    wire.send(UE, "");
    (0..count).for_each(|index| _ = wire.udp(format!("{message}{index}")));
    let events = wire.packet(late).events();
    assert!(story(&events).starts_with("tcp-gap@3 INFO@4"));
    assert_eq!(payloads(&events).len(), count);
}

#[test]
fn http_bodies_may_be_chunked() {
    let put =
        "PUT /g HTTP/1.1\r\nTransfer-Encoding: Chunked\r\n\r\n2\r\n<g\r\na;x\r\n\r\n0\r\n\r\n />\r\n0\r\nA: b\r\n\r\n";
    let get = "GET /g HTTP/1.1\r\nHost: h\r\n\r\n";
    assert_eq!(however_cut(&[put, get].concat()), [put, get]);
}

fn websocket(first: u8, payload: &[u8]) -> Vec<u8> {
    const MASK: [u8; 4] = [0x12, 0x34, 0x56, 0x78];
    let masked: Vec<_> = payload.iter().zip(MASK.iter().cycle()).map(|(byte, mask)| byte ^ mask).collect();
    let length = match u16::try_from(payload.len()) {
        Ok(short) => [&[0x80 | 126], &short.to_be_bytes()[..]].concat(),
        Err(_) => [&[0x80 | 127], &(payload.len() as u64).to_be_bytes()[..]].concat(),
    };
    [&[first], &length[..], &MASK, &masked].concat()
}

fn deflated(message: &str, deflater: &mut DeflateEncoder<Vec<u8>>) -> Vec<u8> {
    deflater.write_all(message.as_bytes()).and_then(|()| deflater.flush()).unwrap();
    let compressed = std::mem::take(deflater.get_mut());
    websocket(0xc1, &compressed[..compressed.len() - 4])
}

/// After the handshakes of TCP and WebSocket, in four frames.
fn upgraded() -> Wire {
    let mut wire = Wire::connected();
    wire.send(UE, "GET / HTTP/1.1\r\nUpgrade: websocket\r\n\r\n")
        .send(SERVER, "HTTP/1.1 101 Go\r\nUpgrade: WebSocket\r\n\r\n");
    wire
}

#[test]
fn websocket_messages_may_be_fragmented_and_compressed() {
    let (invite, mut wire) = (request("INVITE", "body"), upgraded());
    wire.send(UE, websocket(0x01, &invite.as_bytes()[..5])).send(UE, websocket(0x89, b"ping"));
    wire.send(UE, websocket(0x80, &invite.as_bytes()[5..]));
    let mut deflater = DeflateEncoder::new(Vec::new(), Compression::best());
    for _ in 0..2 {
        wire.send(UE, deflated(&invite, &mut deflater));
    }
    let events = wire.events();
    assert_eq!(story(&events), "GET@3 101@4 INVITE@7 INVITE@8 INVITE@9");
    assert_eq!(texts(&events)[2..], [&invite[..]; 3]);
    assert_eq!(payloads(&events)[2].origin.transport, Transport::WebSocket);
}

#[test]
fn compressed_websocket_messages_stay_whole_as_their_window_goes_round() {
    let mut wire = upgraded();
    let mut deflater = DeflateEncoder::new(Vec::new(), Compression::best());
    let messages = Vec::from_iter((0..200).map(|n| request("INVITE", &format!("a={n}\r\n").repeat(400))));
    for message in &messages {
        wire.send(UE, deflated(message, &mut deflater));
    }
    let texts = texts(&wire.events());
    assert_eq!(messages.iter().filter(|message| texts.contains(message)).count(), messages.len());
}

#[test]
fn a_compressed_websocket_message_that_rests_on_a_missed_one_is_counted_and_never_guessed() {
    let (mut wire, mut deflater) = (upgraded(), DeflateEncoder::new(Vec::new(), Compression::best()));
    wire.send(UE, deflated(&request("INVITE", "first"), &mut deflater));
    wire.send(UE, deflated(&request("INFO", "the missed body"), &mut deflater)).miss();
    for method in ["UPDATE", "INFO"] {
        wire.send(UE, deflated(&request(method, "the missed body"), &mut deflater));
    }
    wire.send(UE, websocket(0x81, request("BYE", "").as_bytes()));
    wire.send(UE, deflated(&request("CANCEL", "the missed body"), &mut deflater));
    assert_eq!(story(&wire.events()), "GET@3 101@4 INVITE@5 tcp-gap@6 unreadable@6 unreadable@7 BYE@8 unreadable@9");
}

/// Without frame numbers.
fn story_of_stream(mut wire: Wire, stream: &[u8]) -> Vec<String> {
    stream.chunks(60_000).for_each(|segment| _ = wire.send(UE, segment));
    story(&wire.events()).split(' ').map(|event| event.split('@').next().unwrap().to_owned()).collect()
}

#[test]
fn a_websocket_message_past_the_limit_is_counted_and_its_connection_read_on() {
    let message = |length| request("MESSAGE", &"x".repeat(length)).into_bytes();
    let (large, too_large) = (message(1 << 20), message(MAX_MESSAGE));
    let (first, second) = too_large.split_at(MAX_MESSAGE / 2);
    for (frames, told) in [
        (websocket(0x81, &large), "MESSAGE"),
        (websocket(0x81, &too_large), "limit"),
        ([websocket(0x01, first), websocket(0x80, second)].concat(), "unreadable"),
    ] {
        let stream = [frames, websocket(0x81, request("BYE", "").as_bytes())].concat();
        assert_eq!(story_of_stream(upgraded(), &stream), ["GET", "101", told, "BYE"]);
    }
}

#[test]
fn chunks_past_the_limit_are_counted_and_their_connection_read_on() {
    let chunks = format!("10000\r\n{}\r\n", "x".repeat(0x10000)).repeat(MAX_MESSAGE / 0x10000 + 2);
    let stream = format!(
        "PUT /g HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}0\r\n\r\nGET /g HTTP/1.1\r\nHost: h\r\n\r\n"
    );
    assert_eq!(story_of_stream(Wire::connected(), stream.as_bytes()), ["limit", "GET"]);
}

#[test]
fn what_one_frame_inflates_to_is_limited_and_the_rest_is_counted() {
    let (large, mut wire) = (request("MESSAGE", &"x".repeat(3 << 20)), upgraded());
    let frame = deflated(&large, &mut DeflateEncoder::new(Vec::new(), Compression::best()));
    // All wait for the first, which comes last.
    let first = wire.send(UE, &frame).miss();
    (1..50).for_each(|_| _ = wire.send(UE, &frame));
    let events = wire.packet(first).send(UE, &frame).events();
    let fitting = MAX_BURST_BYTES / large.len();
    assert_eq!((payloads(&events).len(), losses(&events).len()), (2 + fitting + 1, 50 - fitting));
    assert!(losses(&events).iter().all(|loss| loss.reason == LossReason::Limit));
}

#[test]
fn websocket_is_found_without_its_handshake_and_after_a_gap() {
    let (frame, mut wire) = (websocket(0x81, request("BYE", "").as_bytes()), Wire::new());
    wire.send(UE, &frame).send(UE, &frame[..20]).miss();
    assert_eq!(story(&wire.send(UE, [&frame[20..], &frame].concat()).events()), "BYE@1 tcp-gap@2 BYE@2");
}
