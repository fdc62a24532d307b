//! Against OpenSSL: its client and server talk through a relay that notes what passes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;

use crate::capture::tests::network::{self, Link, Timed};
use crate::capture::tests::{
    Random, SERVER, UE, Wire, dissect, frame, losses, payloads, request, response, story, texts,
};
use crate::capture::{Dissector, Event, LossReason, Record, Secrets, Transport};
use crate::security::{BadLine, TunnelKeys};

fn openssl(folder: &Path, arguments: &str) -> Child {
    let mut command = Command::new("openssl");
    command.current_dir(folder).args(arguments.split_whitespace());
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().expect("openssl runs")
}

/// Types a message at one end, and waits until the other has shown its last line.
fn say(from: &mut Child, to: &mut impl BufRead, message: &str) {
    from.stdin.as_mut().unwrap().write_all(message.as_bytes()).unwrap();
    assert!(to.lines().any(|line| line.unwrap() == "end"), "the connection broke");
}

/// No line begins with a letter that OpenSSL's programs take as a command.
fn messages() -> [String; 4] {
    let ok = response(200).replace("Length: 0", "Length: 4") + "end\n";
    [request("MESSAGE", &("text\n".repeat(700) + "end\n")), ok.clone(), request("INFO", "end\n"), ok]
}

/// The packets of one connection, and its key log.
fn talk(options: &str, command: &str) -> (Vec<Timed>, String) {
    let folder = tempfile::tempdir().unwrap();
    let certificate = "req -x509 -newkey rsa:1024 -nodes -subj /CN=test -keyout key -out certificate";
    assert!(openssl(folder.path(), certificate).wait().unwrap().success());
    let serve =
        format!("s_server -accept 127.0.0.1:0 -naccept 1 -key key -cert certificate -client_renegotiation {options}");
    let mut server = openssl(folder.path(), &serve);
    let mut server_says = BufReader::new(server.stdout.take().unwrap());
    let accept = (&mut server_says).lines().find_map(|line| line.ok()?.strip_prefix("ACCEPT ")?.parse().ok());
    let upstream = TcpStream::connect::<SocketAddr>(accept.expect("the server listens")).unwrap();
    let relay = TcpListener::bind("127.0.0.1:0").unwrap();
    let connect = format!("s_client -connect {} -keylogfile log {options}", relay.local_addr().unwrap());
    let client = openssl(folder.path(), &connect);
    let (downstream, _) = relay.accept().unwrap();
    let wire = Mutex::new(Wire::connected());
    std::thread::scope(|scope| {
        for (sender, mut from, mut to) in [(UE, &downstream, &upstream), (SERVER, &upstream, &downstream)] {
            let wire = &wire;
            scope.spawn(move || {
                let mut buffer = [0; 1400];
                while let Ok(length @ 1..) = from.read(&mut buffer) {
                    wire.lock().unwrap().send(sender, &buffer[..length]);
                    to.write_all(&buffer[..length]).ok();
                }
                to.shutdown(Shutdown::Write).ok();
            });
        }
        // Owned here, so that a failure closes their input and ends them.
        let (mut client, mut server) = (client, server);
        let mut client_says = BufReader::new(client.stdout.take().unwrap());
        for (index, pair) in messages().chunks(2).enumerate() {
            if index == 1 && !command.is_empty() {
                let before = wire.lock().unwrap().packets.len();
                client.stdin.as_mut().unwrap().write_all(command.as_bytes()).unwrap();
                while wire.lock().unwrap().packets.len() == before {
                    std::thread::sleep(std::time::Duration::from_millis(5));
                }
            }
            say(&mut client, &mut server_says, &pair[0]);
            say(&mut server, &mut client_says, &pair[1]);
        }
        for mut child in [client, server] {
            child.kill().and_then(|()| child.wait()).unwrap();
        }
    });
    (wire.into_inner().unwrap().packets, std::fs::read_to_string(folder.path().join("log")).unwrap())
}

fn events(key_log: &str, link: Link, frames: &[Timed]) -> Vec<Event> {
    let mut keys = TunnelKeys::default();
    keys.add_key_log(key_log).unwrap();
    dissect(Dissector::new(keys.decryptor()), link, frames, usize::MAX)
}

fn tls_1_2(cipher: &str) -> String {
    format!("-tls1_2 -cipher {cipher}:@SECLEVEL=0")
}

fn tls_1_3(suite: &str) -> String {
    format!("-tls1_3 -ciphersuites TLS_{suite} -cipher ALL:@SECLEVEL=0")
}

#[test]
#[ignore = "needs openssl"]
fn every_kind_of_suite_is_opened_however_it_travels() {
    let old = [
        "ECDHE-RSA-AES128-GCM-SHA256",
        "AES256-GCM-SHA384",
        "ECDHE-RSA-CHACHA20-POLY1305",
        "AES128-CCM",
        "AES256-CCM8",
        "AES128-SHA",
        "ECDHE-RSA-AES256-SHA384",
        "NULL-SHA",
        "NULL-SHA256",
    ];
    let new = [
        "AES_128_GCM_SHA256",
        "AES_256_GCM_SHA384",
        "CHACHA20_POLY1305_SHA256",
        "AES_128_CCM_SHA256",
        "AES_128_CCM_8_SHA256",
    ];
    let others = [tls_1_2("AES256-SHA256") + " -no_etm", tls_1_3(new[0]) + " -record_padding 512 -max_send_frag 512"];
    for (seed, options) in (0..).zip(old.map(tls_1_2).into_iter().chain(new.map(tls_1_3)).chain(others)) {
        let (packets, key_log) = talk(&options, "");
        assert!(TunnelKeys::is_key_log(&key_log));
        for (link, frames) in [network::disguise(&packets, &mut Random(seed)), (Link::Raw, packets)] {
            let events = events(&key_log, link, &frames);
            assert!(texts(&events) == messages() && losses(&events).is_empty(), "{options}: {}", story(&events));
            assert_eq!(payloads(&events)[0].origin.transport, Transport::Tls);
        }
    }
}

#[test]
#[ignore = "needs openssl"]
fn key_updates_and_renegotiation_are_followed() {
    for (options, command) in [(tls_1_3("AES_128_GCM_SHA256"), "K\n"), (tls_1_2("AES128-GCM-SHA256"), "R\n")] {
        let (packets, key_log) = talk(&options, command);
        assert_eq!(texts(&events(&key_log, Link::Raw, &packets)), messages(), "{options}");
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_gap_costs_one_message_and_the_listed_frames_rebuild_another() {
    for options in [tls_1_3("AES_128_GCM_SHA256"), tls_1_2("ECDHE-RSA-CHACHA20-POLY1305"), tls_1_2("AES128-SHA")] {
        let (mut packets, key_log) = talk(&options, "");
        let whole = events(&key_log, Link::Raw, &packets);
        let (first, third) = (payloads(&whole)[0], payloads(&whole)[2]);
        let numbers = third.earlier_frames.iter().chain([&third.origin.frame]);
        let listed: Vec<_> = numbers.map(|number| packets[number.0 as usize - 1].clone()).collect();
        assert!(texts(&events(&key_log, Link::Raw, &listed)).contains(&messages()[2]), "{options}");
        // The server's session tickets may come between the segments of the UE's message.
        let before_its_end = &packets[..first.origin.frame.0 as usize - 1];
        packets.remove(before_its_end.iter().rposition(|(_, packet)| network::split(packet).0 == UE.ip()).unwrap());
        let events = events(&key_log, Link::Raw, &packets);
        assert_eq!((&texts(&events)[..], losses(&events).len()), (&messages()[1..], 1), "{options}");
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_secrets_block_serves_as_a_key_log_and_a_wrong_one_is_named() {
    let (packets, key_log) = talk(&tls_1_2("AES128-GCM-SHA256"), "");
    let (mut dissector, mut opened) = (Dissector::new(TunnelKeys::default().decryptor()), Vec::new());
    for (index, timed) in packets.iter().enumerate() {
        if index == 3 {
            dissector.record(&Record::Secrets(Secrets { kind: Secrets::TLS_KEY_LOG, data: key_log.as_bytes() }));
        }
        dissector.frame(&frame(index, Link::Raw, timed));
        opened.extend(dissector.events());
    }
    assert_eq!(texts(&opened), messages());
    let wrong = format!("{}00000000", &key_log.trim_end()[..key_log.trim_end().len() - 8]);
    for (key_log, remedy) in [("", LossReason::TlsWithoutKey.remedy()), (&wrong, super::WRONG_KEY.0)] {
        let events = events(key_log, Link::Raw, &packets);
        assert_eq!(losses(&events).iter().map(|loss| loss.remedy).collect::<Vec<_>>(), [remedy; 4]);
    }
}

fn record(body: &[u8]) -> Vec<u8> {
    [&[23, 3, 3], &(body.len() as u16).to_be_bytes()[..], body].concat()
}

#[test]
fn null_encryption_needs_neither_key_nor_handshake() {
    for mac in [20, 32] {
        let message = record(&[request("BYE", "").as_bytes(), &vec![0xee; mac]].concat());
        let events = events("", Link::Raw, &Wire::new().send(UE, &message).send(UE, &message).packets);
        assert_eq!(texts(&events), [request("BYE", ""), request("BYE", "")]);
    }
}

#[test]
fn ciphertext_that_looks_like_a_header_after_a_gap_swallows_no_record() {
    let messages = ["INFO", "UPDATE", "BYE"].map(|method| request(method, ""));
    let records = messages.each_ref().map(|message| record(&[message.as_bytes(), &[0xee; 20]].concat()));
    // It ends within the broken record, within the next, or never.
    for stated in [10, 80, 9000] {
        let broken = [&[0xee; 30], &record(&vec![0xee; stated])[..5], &[0xee; 40]].concat();
        let rest = [&broken[..], &records[1], &records[2]].concat();
        for size in [broken.len(), 1400, 64, 7] {
            let mut wire = Wire::connected();
            wire.send(UE, &records[0]).send(UE, [0xee; 99]).miss();
            rest.chunks(size).for_each(|segment| _ = wire.send(UE, segment));
            let events = events("", Link::Raw, &wire.packets);
            assert!(texts(&events) == messages && losses(&events).len() == 1, "{stated}, {size}: {}", story(&events));
        }
    }
}

#[test]
fn tls_within_tls_is_not_followed_and_is_counted() {
    let signed = |plaintext: &[u8]| record(&[plaintext, &[0xee; 20]].concat());
    let mut wire = Wire::new();
    // Null encryption is known by the SIP that it carries first.
    wire.send(UE, signed(request("BYE", "").as_bytes()));
    wire.send(UE, signed(b"CONNECT a:443 HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n"));
    wire.send(UE, signed(&signed(request("BYE", "").as_bytes())));
    assert_eq!(story(&events("", Link::Raw, &wire.packets)), "BYE@1 CONNECT@2 limit@3");
}

#[test]
fn records_are_counted_in_a_connection_that_was_joined_within_one() {
    let stream = [vec![0xee; 70], record(&[0xee; 50]), record(&[0xee; 50])].concat();
    let events = events("", Link::Raw, &Wire::new().send(UE, stream).packets);
    assert_eq!(story(&events), "tls-without-key@1 tls-without-key@1");
    assert_eq!(losses(&events)[0].remedy, super::NO_HANDSHAKE.0);
}

#[test]
fn a_bad_line_of_a_key_log_gives_its_number() {
    let line = format!("CLIENT_RANDOM {} {}", "ab".repeat(32), "CD".repeat(48));
    let error = TunnelKeys::default().add_key_log(&format!("# log\r\n{line}\r\nEXPORTER_SECRET a b\r\n{line}0"));
    assert_eq!(error, Err(BadLine { line: 4, cause: "the secret is not 32 or 48 octets of hex" }));
}
