//! Reads key files, telling the kind of each by its content.

mod own_format;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::Keys;
use crate::wire::user_text;

/// The most octets that are read from one key file.
pub const MAX_KEY_FILE: u64 = 256 << 20;

/// Why a key file cannot be used. It never quotes a secret.
#[derive(Debug, thiserror::Error)]
#[error("key file {file}{}: {cause}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
pub struct Error {
    file: String,
    line: Option<usize>,
    cause: String,
}

/// What is wrong in a file's text, and at which offset.
#[derive(Debug)]
struct Mistake {
    at: usize,
    cause: String,
}

impl Mistake {
    fn new(at: usize, cause: impl Into<String>) -> Self {
        Self { at, cause: cause.into() }
    }
}

impl Keys {
    pub fn load(paths: &[PathBuf]) -> Result<Self, Error> {
        let mut keys = Self::default();
        for path in paths {
            let file = path.display().to_string();
            match read(path) {
                Ok(bytes) => keys.add(&file, &bytes)?,
                Err(error) => return Err(Error { file, line: None, cause: format!("cannot be read: {error}") }),
            }
        }
        Ok(keys)
    }

    /// Adds the keys of one file. `name` is for error messages.
    pub fn add(&mut self, name: &str, bytes: &[u8]) -> Result<(), Error> {
        let error = |line, cause| Error { file: name.to_owned(), line, cause };
        let text = Zeroizing::new(user_text::decode(bytes).map_err(|cause| error(None, cause.to_string()))?);
        let Some(first) = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#')) else {
            return Err(error(None, "it is empty, or has only comments".into()));
        };
        let result = if first.starts_with('[') || first.contains('=') {
            own_format::read(&text, self)
        } else {
            let kinds = "TOML with [[csk]] or [[kms]], a KMS response in XML, an NSS key log, Wireshark's esp_sa";
            return Err(error(None, format!("it is none of the known kinds: {kinds}")));
        };
        result.map_err(|Mistake { at, cause }| error(Some(user_text::line_at(text.as_bytes(), at)), cause))
    }
}

fn read(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    let file = File::open(path)?;
    // With room for the whole file, the buffer never moves and leaves no copy behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(file.metadata()?.len().min(MAX_KEY_FILE) as usize + 1));
    if file.take(MAX_KEY_FILE + 1).read_to_end(&mut bytes)? as u64 > MAX_KEY_FILE {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_KEY_FILE >> 20)));
    }
    Ok(bytes)
}
