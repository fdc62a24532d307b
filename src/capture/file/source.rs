//! The bytes of one file or pipe, decompressed and buffered.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::read::MultiGzDecoder;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

/// The most history that a zstd file may ask its reader to keep: what `zstd --long` uses.
pub const MAX_ZSTD_WINDOW: u64 = 128 << 20;
const BUFFER: usize = 128 << 10;

pub type Bytes = Box<dyn Read + Send>;

pub struct Source {
    reader: Bytes,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl Source {
    /// `progress` counts the bytes that are read, before decompression.
    pub fn new(reader: Bytes, progress: Arc<AtomicU64>) -> io::Result<Self> {
        let mut reader = Counted { reader, progress };
        let mut magic = Vec::new();
        reader.by_ref().take(4).read_to_end(&mut magic)?;
        let whole = io::Cursor::new(magic.clone()).chain(reader);
        let reader: Bytes = match magic[..] {
            [0x1f, 0x8b, ..] => Box::new(MultiGzDecoder::new(whole)),
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => Box::new(Zstd::new(whole)),
            _ => Box::new(whole),
        };
        Ok(Self { reader, buffer: vec![0; BUFFER], start: 0, end: 0 })
    }

    /// The unread bytes: at least `length`, unless the input ends first. A pipe is not waited on for more.
    pub fn fill(&mut self, length: usize) -> io::Result<&[u8]> {
        if self.end - self.start < length {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            if self.buffer.len() < length {
                self.buffer.resize(length, 0);
            }
            while self.end < length {
                match self.reader.read(&mut self.buffer[self.end..]) {
                    Ok(0) => break,
                    Ok(count) => self.end += count,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(self.unread())
    }

    pub fn unread(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn consume(&mut self, length: usize) {
        self.start += length;
    }
}

struct Counted {
    reader: Bytes,
    progress: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer)?;
        self.progress.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

/// Reads every frame of a zstd file, where ruzstd's own reader stops after the first.
struct Zstd<R> {
    reader: BufReader<R>,
    decoder: FrameDecoder,
    /// Raised once the blocks before it have been read.
    error: Option<io::Error>,
}

impl<R: Read> Zstd<R> {
    fn new(reader: R) -> Self {
        let mut decoder = FrameDecoder::new();
        decoder.set_max_window_size(MAX_ZSTD_WINDOW);
        Self { reader: BufReader::new(reader), decoder, error: None }
    }
}

impl<R: Read> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        const EMPTY_LAST_BLOCK_AND_CHECKSUM: [u8; 7] = [1, 0, 0, 0, 0, 0, 0];
        while self.decoder.can_collect() == 0 {
            if let Some(error) = self.error.take() {
                return Err(error);
            } else if !self.decoder.is_finished() {
                if let Err(error) = self.decoder.decode_blocks(&mut self.reader, BlockDecodingStrategy::UptoBlocks(1)) {
                    self.error = Some(io::Error::new(io::ErrorKind::InvalidData, error));
                    // The decoder keeps a window of output to itself until the frame ends, so end it.
                    let end = &EMPTY_LAST_BLOCK_AND_CHECKSUM[..];
                    self.decoder.decode_blocks(end, BlockDecodingStrategy::All).ok();
                }
            } else if self.reader.fill_buf()?.is_empty() {
                return Ok(0);
            } else {
                match self.decoder.reset(&mut self.reader) {
                    Ok(()) => {}
                    Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                        length, ..
                    })) => {
                        io::copy(&mut self.reader.by_ref().take(length.into()), &mut io::sink())?;
                    }
                    Err(error) => return Err(io::Error::new(io::ErrorKind::InvalidData, error)),
                }
            }
        }
        self.decoder.read(buffer)
    }
}
