//! Other people's tools read the builder's traffic, so that a fault of the builder cannot hide one of the product.

use std::process::Command;

use crate::builder::identity::Csk;
use crate::builder::{Content, Setup, script, scripts};

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_each_sip_message_in_the_frame_that_the_builder_names() {
    let setups = [Setup::default(), Setup::udp(), Setup { ipv6: true, ..Setup::udp() }];
    for (name, setup) in ["6.2.26", "6.5.1", "6.1.3.1"].into_iter().zip(setups) {
        let trace = script(name).play(setup);
        let capture = trace.capture();
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &capture.pcap).unwrap();
        let filter = "sip && !_ws.malformed && !tcp.analysis.flags";
        let fields = ["-Y", filter, "-T", "fields", "-e", "frame.number"];
        let output = Command::new("tshark").arg("-r").arg(file.path()).args(fields).output().unwrap();
        let found: Vec<u64> =
            String::from_utf8_lossy(&output.stdout).lines().map(|line| line.parse().unwrap()).collect();
        let sip = trace.messages.iter().enumerate().filter(|(_, message)| matches!(message.content, Content::Sip(_)));
        assert_eq!(found, sip.map(|(index, _)| capture.frame_of(index)).collect::<Vec<_>>(), "{name}");
    }
}

#[test]
fn rsip_reads_each_sip_message_with_its_whole_body() {
    for script in scripts() {
        let trace = script.play(Setup::udp());
        for (message, octets) in trace.messages.iter().zip(trace.encode()) {
            if message.as_sip().is_none() {
                continue;
            }
            let read = rsip::SipMessage::try_from(octets.as_slice());
            let read = read.unwrap_or_else(|error| panic!("{}, {}: {error}", script.name, message.name()));
            let length = format!("Content-Length: {}\r\n", read.body().len());
            assert!(String::from_utf8_lossy(&octets).contains(&length), "{}, {}", script.name, message.name());
        }
    }
}

/// The key, and the Floor Granted of test case 6.1.2.7, come from a capture that another program wrote.
#[test]
fn srtcp_matches_that_of_another_implementation() {
    let mut trace = script("6.1.2.7").play(Setup::default());
    let [key, rand] = ["d9199a11beb2e07a8a02963d581caa61", "523183b06b80da56857df6b401884d0e"].map(hex::decode);
    trace.ue.csk = Csk { id: 0x2208_c028, key: key.unwrap(), rand: rand.unwrap() };
    assert_eq!(
        hex::encode(&trace.encode()[trace.find("2", "Floor Granted")]),
        "81cc0006123456786e7db4e8ff93e91c2b8c770356b2fd14255793601af93c8929ebc3dacf5ca8e74ec86cb6800000012208c028"
    );
}
