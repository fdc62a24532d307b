//! The page's data, in blocks that the script unpacks when it needs them.

use std::collections::BTreeSet;
use std::io::{self, Write};

use base64::engine::general_purpose::STANDARD as BASE64;
use base64::write::EncoderWriter;
use flate2::Compression;
use flate2::write::GzEncoder;
use serde::Serialize;

use crate::capture::FrameNumber;
use crate::engine::UeId;
use crate::report::json;
use crate::report::spool::Spool;
use crate::report::terminal::joined;

/// How much JSON fills a block. A browser unpacks that in a few milliseconds.
const BLOCK: usize = 1 << 20;

/// The first block is plain JSON, so that a small report can be searched as a file. The others are gzip in base64.
#[derive(Default)]
pub struct Blocks {
    written: Spool,
    octets: usize,
    /// An array without its closing bracket.
    open: Vec<u8>,
    /// The UEs and the first and last frame of the messages in the open block.
    ues: BTreeSet<u64>,
    frames: Option<(FrameNumber, FrameNumber)>,
}

impl Blocks {
    /// The size of the closed blocks.
    pub fn octets(&self) -> usize {
        self.octets
    }

    pub fn push(&mut self, item: &impl Serialize, place: Option<(UeId, FrameNumber)>) -> io::Result<()> {
        self.open.push(if self.open.is_empty() { b'[' } else { b',' });
        json::write(&mut self.open, item)?;
        if let Some((ue, frame)) = place {
            self.ues.insert(ue.0);
            let (first, last) = self.frames.unwrap_or((frame, frame));
            self.frames = Some((first.min(frame), last.max(frame)));
        }
        if self.open.len() >= BLOCK { self.close() } else { Ok(()) }
    }

    pub fn drain(&mut self, out: &mut dyn Write) -> io::Result<()> {
        if !self.open.is_empty() {
            self.close()?;
        }
        self.written.drain(out)
    }

    fn close(&mut self) -> io::Result<()> {
        self.open.push(b']');
        let attributes = match self.frames.take() {
            Some((first, last)) => {
                let ues = joined(std::mem::take(&mut self.ues));
                format!(r#"class="messages" data-first="{first}" data-last="{last}" data-ues="{ues}""#)
            }
            None => r#"class="results""#.to_owned(),
        };
        self.written.push(|out| {
            let before = out.len();
            match self.octets {
                0 => write_json(&attributes, &self.open, out)?,
                _ => write_packed(&attributes, &self.open, out)?,
            }
            self.octets += out.len() - before;
            Ok(())
        })?;
        self.open.clear();
        Ok(())
    }
}

/// JSON has `<` only inside strings, and without it nothing can end the element or begin a comment.
pub fn write_json(attributes: &str, json: &[u8], out: &mut dyn Write) -> io::Result<()> {
    write!(out, r#"<script type="application/json" {attributes}>"#)?;
    for (index, piece) in json.split(|byte| *byte == b'<').enumerate() {
        out.write_all(if index == 0 { b"" } else { br"\u003c" })?;
        out.write_all(piece)?;
    }
    out.write_all(b"</script>\n")
}

fn write_packed(attributes: &str, json: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
    write!(out, r#"<script type="application/gzip" {attributes}>"#)?;
    let mut packer = GzEncoder::new(EncoderWriter::new(&mut *out, &BASE64), Compression::new(3));
    packer.write_all(json)?;
    packer.finish()?.finish()?;
    out.write_all(b"</script>\n")
}
