//! The sample captures, which another program protected.

use std::fs;
use std::path::Path;

use super::{Run, project_file, shared_file};
use crate::capture::tests::read;
use crate::capture::{Dissector, Event, Input};
use crate::security::{Body, Content, FaultKind, Message, Signature};

#[derive(Debug, Default, PartialEq)]
struct Tally {
    verified: usize,
    entries: usize,
    floor: usize,
    sealed_floor: usize,
    unopened: usize,
    faults: Vec<FaultKind>,
}

impl Tally {
    fn count(&mut self, body: Body) {
        for part in body.parts.iter().filter(|part| matches!(part.content, Content::Xml(_))) {
            self.verified += usize::from(part.signature == Signature::Verified);
            self.entries += part.entries.len();
            part.entries.iter().for_each(|entry| self.count(entry.body));
        }
    }
}

fn events(capture: &Path) -> Vec<Event> {
    read(Input::open(&[capture.to_owned()]).unwrap(), Dissector::without_keys())
}

fn tally(capture: &Path, key_files: &[&str]) -> Tally {
    let (mut run, mut tally) = (Run::new(key_files), Tally::default());
    for event in events(capture) {
        run.open(&event, |messages| {
            for opened in messages {
                tally.count(opened.message.body());
                tally.floor += usize::from(matches!(opened.message, Message::Floor { .. }));
                tally.sealed_floor += usize::from(matches!(opened.message, Message::SealedFloor));
                tally.unopened += opened.unopened.len();
                tally.faults.extend(opened.faults.iter().map(|fault| fault.kind));
            }
        });
    }
    tally
}

fn sample_with(key_files: &[&str]) -> Tally {
    tally(&project_file("captures/6.5.1-pass.pcap"), key_files)
}

fn sample_file(name: &str) -> String {
    fs::read_to_string(project_file("captures").join(name)).unwrap()
}

#[test]
fn the_csk_opens_everything() {
    let tally = sample_with(&[&sample_file("keys.toml")]);
    assert!(tally.verified > 0);
    assert_eq!(tally, Tally { verified: tally.verified, floor: 2, ..Tally::default() });
}

#[test]
fn the_master_secret_opens_as_much_as_the_csk() {
    assert_eq!(sample_with(&[&sample_file("kms-master.toml")]), sample_with(&[&sample_file("keys.toml")]));
}

#[test]
#[ignore = "needs MCXLINT_SHARED"]
fn kms_documents_open_as_much_as_the_csk_in_either_order() {
    let read = |name| fs::read_to_string(shared_file("captures/lab").join(name)).unwrap();
    let (certificate, key_set) = (read("kms-init.xml"), read("kms-keyprov-server.xml"));
    for files in [&[certificate.as_str(), &key_set][..], &[&key_set, &certificate], &[&key_set]] {
        assert_eq!(sample_with(files), sample_with(&[&sample_file("keys.toml")]));
    }
}

#[test]
fn no_damage_to_a_message_makes_a_wrong_key_accuse_its_sender() {
    let (right, mut seed) = (sample_file("keys.toml"), 1_u64);
    let (mut with_right, mut with_wrong) = (Run::new(&[&right]), Run::new(&[&right.replace("d919", "0000")]));
    let mut random = |below: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) as usize % below.max(1)
    };
    let (events, mut noticed) = (events(&project_file("captures/6.5.1-pass.pcap")), 0);
    for mut event in events.into_iter().cycle().take(3000) {
        let (Event::Sip(payload) | Event::Rtcp(payload)) = &mut event else { continue };
        let bytes = &mut payload.bytes;
        let (at, from) = (random(bytes.len()), random(bytes.len()));
        match random(4) {
            0 => bytes.truncate(at),
            1 => bytes[at] = random(256) as u8,
            2 => _ = bytes.drain(at..bytes.len().min(at + random(40))),
            _ => _ = bytes.splice(at..at, bytes[from..bytes.len().min(from + random(200))].to_vec()),
        }
        let needs_key = |kind: &&FaultKind| !matches!(kind, FaultKind::EncryptionForm | FaultKind::SignatureForm);
        assert_eq!(with_wrong.outcome(&event).faults.iter().find(needs_key), None);
        noticed += with_right.outcome(&event).faults.iter().filter(needs_key).count();
    }
    assert!(noticed > 0);
}

#[test]
fn a_missing_or_wrong_key_accuses_nobody() {
    let without = sample_with(&[]);
    assert!(without.unopened > 2);
    assert_eq!(without, Tally { unopened: without.unopened, sealed_floor: 2, ..Tally::default() });
    assert_eq!(sample_with(&[&sample_file("keys.toml").replace("d919", "0000")]), without);
}

#[test]
fn a_wrong_user_opens_only_floor_control_and_accuses_nobody() {
    let tally = sample_with(&[&sample_file("keys.toml").replace("user-a", "user-b")]);
    assert_eq!((tally.verified, tally.floor, tally.faults), (0, 2, vec![]));
}

#[test]
#[ignore = "needs MCXLINT_SHARED"]
fn only_the_tampered_lab_capture_has_a_fault() {
    let keys = fs::read_to_string(shared_file("captures/lab/keys-all.toml")).unwrap();
    let mut entries = 0;
    for capture in captures_in("captures/lab") {
        let tally = tally(&capture, &[&keys]);
        let is_tampered = capture.to_string_lossy().contains("tampered");
        assert_eq!((tally.unopened, !tally.faults.is_empty()), (0, is_tampered), "{capture:?}: {tally:?}");
        entries += tally.entries;
    }
    assert!(entries > 0);
}

#[test]
#[ignore = "needs MCXLINT_SHARED"]
fn nothing_in_unprotected_captures_is_taken_for_protected() {
    for capture in captures_in("captures/peers").into_iter().chain(captures_in("captures/field")) {
        let tally = tally(&capture, &[]);
        assert_eq!(tally, Tally { floor: tally.floor, entries: tally.entries, ..Tally::default() }, "{capture:?}");
    }
}

fn captures_in(folder: &str) -> Vec<std::path::PathBuf> {
    let paths = fs::read_dir(shared_file(folder)).unwrap().map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.extension().is_some_and(|extension| extension == "pcap" || extension == "pcapng"))
        .collect()
}
