//! The captures: UEs that come one after another, as in a field trial.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;

use crate::builder::{Body, Call, Content, Grant, Lab, Packet, PcapWriter, Setup, Side, Trace, script};

const TEST_CASES: [&str; 6] = ["6.1.2.7", "6.1.3.1", "6.1.5.1", "6.1.5.2", "6.2.26", "6.5.1"];

/// The time between one UE's start and the next one's.
const STAGGER: Duration = Duration::from_millis(50);

/// One UE in this many is in the media capture, which makes it about as large as the others.
const UES_PER_TALKER: u32 = 20;

/// A minute of speech.
const RTP_PACKETS: usize = 3000;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Workload {
    /// Each UE registers and passes one of six test cases, over TCP
    Signalling,
    /// Fewer UEs, each of which talks for a minute in test case 6.1.2.7
    Media,
    /// As signalling, with a fault in every SIP message
    Findings,
    /// Each UE passes test case 6.1.2.7, deregisters and closes its connections
    Turnover,
}

pub struct Written {
    pub capture: PathBuf,
    pub keys: PathBuf,
    /// The test case that each MCPTT ID ran.
    pub tests: BTreeMap<String, &'static str>,
    pub sip_messages: u64,
    pub frames: u64,
}

impl Workload {
    pub fn name(self) -> String {
        self.to_possible_value().expect("no value is skipped").get_name().to_owned()
    }

    /// Holds only the frames of the UEs that have not finished, so any number of UEs fits in memory.
    pub fn write(self, ues: u32, folder: &Path) -> io::Result<Written> {
        let (capture, keys) = (folder.join(self.name() + ".pcap"), folder.join(self.name() + "-keys.toml"));
        let mut pcap = PcapWriter::new(BufWriter::new(File::create(&capture)?))?;
        let mut key_file = BufWriter::new(File::create(&keys)?);
        let mut written = Written { capture, keys, tests: BTreeMap::new(), sip_messages: 0, frames: 0 };
        let mut pending: BTreeMap<(Duration, u64), Packet> = BTreeMap::new();
        for number in 1..=if self == Self::Media { ues.div_ceil(UES_PER_TALKER) } else { ues } {
            let start = STAGGER * number;
            while let Some(due) = pending.first_entry().filter(|first| first.key().0 < start) {
                pcap.write(&due.remove())?;
            }
            let (test, trace) = self.play(number);
            writeln!(key_file, "{}", trace.ue.key_file())?;
            written.tests.insert(trace.ue.mcptt_id.clone(), test);
            written.sip_messages += trace.messages.iter().filter(|message| message.as_sip().is_some()).count() as u64;
            let trace = trace.delayed(start);
            for packet in if self == Self::Turnover { trace.packets_and_hang_up() } else { trace.packets() } {
                written.frames += 1;
                pending.insert((packet.time, written.frames), packet);
            }
        }
        pending.values().try_for_each(|packet| pcap.write(packet))?;
        pcap.0.flush()?;
        key_file.flush()?;
        Ok(written)
    }

    fn play(self, number: u32) -> (&'static str, Trace) {
        if self == Self::Media {
            let mut lab = Lab::new(Setup::ue(number));
            lab.preamble().call_co(Call::chat().emergency(), Grant::ByMessage).talk(Side::Ue, RTP_PACKETS).release_co();
            return ("6.1.2.7", lab.finish());
        }
        if self == Self::Turnover {
            let mut lab = Lab::new(Setup::ue(number));
            lab.preamble().call_co(Call::chat().emergency(), Grant::ByMessage).release_co();
            let mut registration = lab.register(Body::default());
            lab.refresh_registration(&mut registration, 0, Body::default());
            return ("6.1.2.7", lab.finish());
        }
        let test = TEST_CASES[number as usize % TEST_CASES.len()];
        let mut trace = script(test).play(Setup::ue(number));
        trace.messages.retain(|message| !matches!(message.content, Content::Rtp(_)));
        if self == Self::Findings {
            for message in trace.messages.iter_mut().filter(|message| message.as_sip().is_some()) {
                message.sip().headers.remove("Max-Forwards");
                message.sip().headers.remove("P-Preferred-Service");
                message.patch = Some(end_first_line_with_bare_lf);
            }
        }
        (test, trace)
    }
}

fn end_first_line_with_bare_lf(octets: &mut Vec<u8>) {
    octets.remove(octets.iter().position(|octet| *octet == b'\r').expect("a start line"));
}
