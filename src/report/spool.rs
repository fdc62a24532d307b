//! Output that has to wait, such as a section of a report for the sections before it.

use std::fs::File;
use std::io::{self, BufRead, Seek, Write};

/// The most octets of one spool that wait in memory. More go to a temporary file without a name.
pub const MAX_IN_MEMORY: usize = 1 << 20;
/// Small, because each seek fills it again.
const REREAD_BUFFER: usize = 64 << 10;

/// What a spool held, in memory or in its file.
pub trait Reread: BufRead + Seek + Send {}

impl<T: BufRead + Seek + Send> Reread for T {}

#[derive(Default)]
pub struct Spool {
    file: Option<File>,
    tail: Vec<u8>,
}

impl Spool {
    pub fn is_empty(&self) -> bool {
        self.file.is_none() && self.tail.is_empty()
    }

    /// Adds what `write` puts at the end of the buffer.
    pub fn push(&mut self, write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> io::Result<()> {
        write(&mut self.tail)?;
        if self.tail.len() >= MAX_IN_MEMORY {
            self.spill().map_err(no_file)?;
        }
        Ok(())
    }

    fn spill(&mut self) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile()?),
        };
        file.write_all(&self.tail)?;
        self.tail.clear();
        Ok(())
    }

    pub fn drain(&mut self, out: &mut dyn Write) -> io::Result<()> {
        if let Some(mut file) = self.file.take() {
            file.rewind()?;
            io::copy(&mut io::BufReader::with_capacity(MAX_IN_MEMORY, file), out)?;
        }
        out.write_all(&std::mem::take(&mut self.tail))
    }

    /// Reads from the beginning what has been pushed.
    pub fn reread(self) -> io::Result<Box<dyn Reread>> {
        let Some(mut file) = self.file else { return Ok(Box::new(io::Cursor::new(self.tail))) };
        file.write_all(&self.tail).and_then(|()| file.rewind()).map_err(no_file)?;
        Ok(Box::new(io::BufReader::with_capacity(REREAD_BUFFER, file)))
    }
}

fn no_file(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    io::Error::new(error.kind(), format!("no temporary file in {} (TMPDIR): {error}", folder.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_past_the_limit_leaves_memory_and_comes_back_in_order() {
        let lines: Vec<String> = (0..3000).map(|number| format!("{number:1000}")).collect();
        let mut spool = Spool::default();
        for line in &lines {
            spool.push(|out| out.write_all(line.as_bytes())).unwrap();
            assert!(spool.tail.len() < MAX_IN_MEMORY);
        }
        let mut out = Vec::new();
        spool.drain(&mut out).unwrap();
        assert!(out == lines.concat().as_bytes());
    }
}
