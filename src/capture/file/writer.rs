//! Writes pcapng.

use std::io::{self, Write};

use pcap_parser::{BOM_MAGIC, DSB_MAGIC, EPB_MAGIC, IDB_MAGIC, OptionCode, SHB_MAGIC};

use crate::capture::{Frame, LinkType, Secrets};

const NANOSECOND_RESOLUTION: u8 = 9;

/// Writes frames of any link types into one section. Each block is one write, so a reader can follow the file.
pub struct PcapngWriter<W: Write> {
    writer: W,
    interfaces: Vec<LinkType>,
    body: Vec<u8>,
}

impl<W: Write> PcapngWriter<W> {
    pub fn new(writer: W) -> io::Result<Self> {
        const VERSION_1_0: u32 = 1;
        const UNKNOWN_LENGTH: u32 = u32::MAX;
        let mut this = Self { writer, interfaces: Vec::new(), body: Vec::new() };
        let application = concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION")).as_bytes();
        let words = [BOM_MAGIC, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH];
        this.block(SHB_MAGIC, &words, &[], Some((OptionCode::ShbUserAppl, application)))?;
        Ok(this)
    }

    /// Writes a frame, with a comment that Wireshark shows beside it.
    pub fn frame(&mut self, frame: &Frame, comment: Option<&str>) -> io::Result<()> {
        let known = self.interfaces.iter().position(|&link_type| link_type == frame.link_type);
        let interface = known.unwrap_or(self.interfaces.len());
        if known.is_none() {
            self.interfaces.push(frame.link_type);
            let resolution = (OptionCode::IfTsresol, &[NANOSECOND_RESOLUTION][..]);
            self.block(IDB_MAGIC, &[frame.link_type.0.into(), 0], &[], Some(resolution))?;
        }
        let time = u64::try_from(frame.time.0.as_nanos()).unwrap_or(u64::MAX);
        let (length, original_length) = (frame.data.len() as u32, frame.original_length as u32);
        let words = [interface as u32, (time >> 32) as u32, time as u32, length, original_length.max(length)];
        let comment = comment.map(|text| {
            let end = (0..=text.len().min(u16::MAX.into())).rfind(|&end| text.is_char_boundary(end));
            (OptionCode::Comment, &text.as_bytes()[..end.unwrap_or(0)])
        });
        self.block(EPB_MAGIC, &words, frame.data, comment)
    }

    pub fn secrets(&mut self, secrets: Secrets) -> io::Result<()> {
        self.block(DSB_MAGIC, &[secrets.kind, secrets.data.len() as u32], secrets.data, None)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }

    /// Flushes, and gives the writer back.
    pub fn finish(mut self) -> io::Result<W> {
        self.flush()?;
        Ok(self.writer)
    }

    fn block(&mut self, kind: u32, words: &[u32], data: &[u8], option: Option<(OptionCode, &[u8])>) -> io::Result<()> {
        let padded = |body: &mut Vec<u8>, bytes: &[u8]| {
            body.extend_from_slice(bytes);
            body.resize(body.len().next_multiple_of(4), 0);
        };
        let body = &mut self.body;
        body.clear();
        body.extend([kind, 0].iter().chain(words).flat_map(|word| word.to_le_bytes()));
        padded(body, data);
        if let Some((code, value)) = option {
            body.extend([code.0, value.len() as u16].into_iter().flat_map(u16::to_le_bytes));
            padded(body, value);
            body.extend([0; 4]);
        }
        let length = (body.len() as u32 + 4).to_le_bytes();
        body[4..8].copy_from_slice(&length);
        body.extend(length);
        self.writer.write_all(body)
    }
}
