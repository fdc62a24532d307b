//! Where the parts of an extract wait, so that memory does not follow its size.

use std::io::{self, BufReader, BufWriter, Seek};

pub use tempfile::SpooledTempFile as Scratch;

/// The most octets of one part that wait in memory. More go to a temporary file without a name.
const MAX_IN_MEMORY: usize = 1 << 20;
const BUFFER: usize = 64 << 10;

pub fn scratch() -> BufWriter<Scratch> {
    BufWriter::with_capacity(BUFFER, Scratch::new(MAX_IN_MEMORY))
}

/// Reads from the beginning what has been written.
pub fn reread(written: BufWriter<Scratch>) -> io::Result<BufReader<Scratch>> {
    let mut scratch = written.into_inner()?;
    scratch.rewind()?;
    Ok(BufReader::with_capacity(BUFFER, scratch))
}
