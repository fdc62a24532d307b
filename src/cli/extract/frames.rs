//! Puts the selected messages into fresh frames, with comments.

use std::collections::BTreeMap;
use std::io;

use super::selection::Selection;
use crate::capture::{Event, Frame, FrameNumber, LinkType, Origin, PcapngWriter, Rtp, Transport};
use crate::engine::Finding;
use crate::live::Synthesiser;
use crate::report::{printable, without_secrets, word};
use crate::wire::framing::Protocol;

const RTP_VERSION_2: u8 = 0x80;

pub fn write(selection: &Selection, show_secrets: bool) -> io::Result<Vec<u8>> {
    let mut writer = Writer {
        pcapng: PcapngWriter::new(Vec::new())?,
        synthesiser: Synthesiser::default(),
        findings: BTreeMap::new(),
        sequence_numbers: BTreeMap::new(),
    };
    for finding in &selection.findings {
        writer.findings.entry(finding.frame).or_default().push(finding);
    }
    for event in &selection.events {
        match event {
            Event::Sip(payload) | Event::Http(payload) if !show_secrets => {
                let protocol = if matches!(event, Event::Sip(_)) { Protocol::Sip } else { Protocol::Http };
                writer.message(&payload.origin, &without_secrets(protocol, &payload.bytes))?;
            }
            Event::Sip(payload) | Event::Http(payload) | Event::Rtcp(payload) => {
                writer.message(&payload.origin, &payload.bytes)?
            }
            Event::Rtp(rtp) => writer.media(rtp)?,
            // Fresh frames have no gaps, and a UE must not be blamed for a message that the tap missed.
            Event::Loss(loss) => writer.pcapng.loss(loss)?,
            Event::Clock(_) => {}
        }
    }
    writer.pcapng.clock(selection.end)?;
    writer.pcapng.finish()
}

struct Writer<'a> {
    pcapng: PcapngWriter<Vec<u8>>,
    synthesiser: Synthesiser,
    /// Those that are not yet in a comment.
    findings: BTreeMap<FrameNumber, Vec<&'a Finding>>,
    /// The next for each SSRC.
    sequence_numbers: BTreeMap<u32, u16>,
}

impl Writer<'_> {
    /// Only who sent media when is known, and so nobody's voice is passed on.
    fn media(&mut self, rtp: &Rtp) -> io::Result<()> {
        let sequence = self.sequence_numbers.entry(rtp.ssrc).or_default();
        *sequence = sequence.wrapping_add(1);
        let header =
            [&[RTP_VERSION_2, rtp.payload_type][..], &sequence.to_be_bytes(), &[0; 4], &rtp.ssrc.to_be_bytes()];
        self.message(&rtp.origin, &[header.concat(), vec![0; rtp.payload_length]].concat())
    }

    fn message(&mut self, origin: &Origin, bytes: &[u8]) -> io::Result<()> {
        let mut frames = Vec::new();
        let mut keep = |frame: &[u8]| frames.push(frame.to_vec());
        let is_datagram = matches!(origin.transport, Transport::Udp | Transport::Probed);
        if !(is_datagram && self.synthesiser.datagram(origin.source, origin.destination, bytes, &mut keep)) {
            self.synthesiser.stream(origin.source, origin.destination, bytes, keep);
        }
        let findings = self.findings.remove(&origin.frame).unwrap_or_default();
        let lines: Vec<String> = findings.into_iter().map(comment).collect();
        let comment = (!lines.is_empty()).then(|| lines.join("\n"));
        for (index, data) in frames.iter().enumerate() {
            let (number, time) = (origin.frame, origin.time);
            let frame = Frame { number, time, link_type: LinkType::RAW, data, original_length: data.len() };
            self.pcapng.frame(&frame, comment.as_deref().filter(|_| index + 1 == frames.len()))?;
        }
        Ok(())
    }
}

fn comment(finding: &Finding) -> String {
    let Finding { rule, message, expected, actual, party, frame, source, .. } = finding;
    let values = [("expected", expected), ("actual", actual)].into_iter().filter(|(_, value)| !value.is_empty());
    let values: String = values.map(|(name, value)| format!("; {name} {value}")).collect();
    let severity = word(finding.severity);
    let text = format!("{severity}[{rule}], {party} side: {message}{values} ({source}; frame {frame} of the capture)");
    printable(&text).into_owned()
}
