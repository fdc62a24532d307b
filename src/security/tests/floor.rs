//! SRTCP: what is taken for it, what opens it, and who is blamed when nothing does.

use super::sender::{ALICE, Client};
use super::{Outcome, Run};
use crate::security::FaultKind;

pub const RAND: &[u8] = &[7; 16];
pub const REQUEST: &[u8] = b"\x80\xcc\x00\x03\x11\x22\x33\x44MCPT\x00\x02\x05\x00";
const REPORT: &[u8] = b"\x80\xc9\x00\x01\x11\x22\x33\x44";

fn run_with_rand(client: Client, rand: &[u8]) -> Run {
    Run::new(&[&format!("{}rand = '{}'", client.key_file(), hex::encode(rand))])
}

#[test]
fn compound_packets_long_keys_and_packets_without_an_mki_open() {
    for client in [ALICE, Client { key: &[2; 32], ..ALICE }, Client { names_key: false, ..ALICE }] {
        for rtcp in [REQUEST.to_vec(), [REPORT, REQUEST].concat()] {
            let outcome = run_with_rand(client, RAND).outcome(&client.datagram(&client.srtcp(RAND, &rtcp)));
            let faults = if client.names_key { vec![] } else { vec![FaultKind::SrtcpMki] };
            assert_eq!(outcome, Outcome { read: vec!["Floor Request".into()], faults, ..Outcome::default() });
        }
    }
}

#[test]
fn a_missing_or_wrong_rand_accuses_nobody() {
    let packet = ALICE.datagram(&ALICE.srtcp(RAND, REQUEST));
    for (mut run, words) in
        [(Run::new(&[&ALICE.key_file()]), "give its `rand`"), (run_with_rand(ALICE, &[8; 16]), "`rand` or")]
    {
        run.outcome(&ALICE.signed("<a/>"));
        let outcome = run.outcome(&packet);
        assert!(outcome.is_excused_by(words) && outcome.sealed == 1, "{outcome:?}");
    }
}

#[test]
fn a_wrong_tag_is_a_fault_once_a_packet_has_opened() {
    let (mut run, mut packet) = (run_with_rand(ALICE, RAND), ALICE.srtcp(RAND, REQUEST));
    run.outcome(&ALICE.datagram(&packet));
    packet[12] ^= 1;
    let expected = Outcome { sealed: 1, faults: vec![FaultKind::SrtcpTag], ..Outcome::default() };
    assert_eq!(run.outcome(&ALICE.datagram(&packet)), expected);
}

#[test]
fn what_may_be_the_audio_s_reports_counts_only_on_a_floor_port() {
    let nameless = Client { names_key: false, ..ALICE };
    let other_transform = [&REQUEST[..8], &[0x9c; 8], &[0x80, 0, 0, 1], &[0x9c; 10]].concat();
    for packet in [ALICE.srtcp(RAND, &[REPORT, REQUEST].concat()), nameless.srtcp(RAND, REQUEST), other_transform] {
        let mut run = Run::new(&[]);
        assert_eq!(run.outcome(&ALICE.datagram(&packet)), Outcome::default());
        let sdp = "v=0\r\nc=IN IP4 192.0.2.10\r\nm=application 4000 udp MCPTT";
        run.outcome(&ALICE.request("INVITE", "", &[("application/sdp", "", sdp)]));
        assert_eq!(run.outcome(&ALICE.datagram(&packet)).sealed, 1);
    }
}

#[test]
fn clear_packets_that_end_like_srtcp_are_not_taken_for_it() {
    let other_application =
        [&b"\x80\xcc\x00\x08\x11\x22\x33\x44PoC1"[..], &[9; 16], b"\x80\0\0\x01\x20\0\0\x01"].concat();
    assert_eq!(Run::new(&[]).outcome(&ALICE.datagram(&other_application)), Outcome::default());
    let length_too_short = [REQUEST, b"\x06\x11sip:a@example.org\0"].concat();
    let outcome = Run::new(&[]).outcome(&ALICE.datagram(&length_too_short));
    assert_eq!(outcome, Outcome { read: vec!["Floor Request".into()], ..Outcome::default() });
}
