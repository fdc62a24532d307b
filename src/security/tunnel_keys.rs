//! The keys of ESP and TLS, and their use on behalf of the dissector.

use std::fmt;
use std::net::IpAddr;
use std::sync::{Arc, PoisonError, RwLock};

use super::esp::{self, SaTable};
use super::tls::{self, KeyLog};
use crate::capture::{Decrypt, EspPayload, Payload, Secrets, TlsSession, Unkeyed};

/// What is wrong with a key file. It never quotes the line, which may hold a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct BadLine {
    pub line: usize,
    pub cause: &'static str,
}

#[derive(Clone, Default)]
pub struct TunnelKeys {
    associations: SaTable,
    key_log: KeyLog,
}

impl fmt::Debug for TunnelKeys {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("TunnelKeys").finish_non_exhaustive()
    }
}

impl TunnelKeys {
    /// Whether the text is Wireshark's table of ESP security associations.
    pub fn is_esp_sa(text: &str) -> bool {
        entries(text).next().is_some_and(|(_, line)| SaTable::is_entry(line))
    }

    /// Whether the text is an NSS key log.
    pub fn is_key_log(text: &str) -> bool {
        entries(text).next().is_some_and(|(_, line)| KeyLog::is_entry(line))
    }

    pub fn add_esp_sa(&mut self, text: &str) -> Result<(), BadLine> {
        entries(text)
            .try_for_each(|(line, entry)| self.associations.add(entry).map_err(|cause| BadLine { line, cause }))
    }

    pub fn add_key_log(&mut self, text: &str) -> Result<(), BadLine> {
        entries(text).try_for_each(|(line, entry)| self.key_log.add(entry).map_err(|cause| BadLine { line, cause }))
    }

    /// What a dissector opens ESP and TLS with. It also learns the keys that the capture itself shows.
    pub fn decryptor(&self) -> Box<dyn Decrypt + Send> {
        let key_log = Arc::new(RwLock::new(self.key_log.clone()));
        Box::new(Decryptor { esp: esp::Opener::new(self.associations.clone()), key_log })
    }
}

/// The lines that are neither empty nor comments, with their numbers.
fn entries(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

struct Decryptor {
    esp: esp::Opener,
    /// Shared with the sessions, since a secrets block may come after a connection has begun.
    key_log: Arc<RwLock<KeyLog>>,
}

impl Decrypt for Decryptor {
    fn esp(&mut self, source: IpAddr, destination: IpAddr, packet: &[u8]) -> Result<EspPayload, Unkeyed> {
        self.esp.open(source, destination, packet)
    }

    fn tls(&mut self) -> Box<dyn TlsSession + Send> {
        Box::new(tls::Session::new(self.key_log.clone()))
    }

    fn secrets(&mut self, secrets: Secrets) {
        if secrets.kind == Secrets::TLS_KEY_LOG {
            let mut key_log = self.key_log.write().unwrap_or_else(PoisonError::into_inner);
            for (_, entry) in secrets.data.utf8_chunks().flat_map(|chunk| entries(chunk.valid())) {
                // The connection that a bad line belongs to is counted as having no key.
                key_log.add(entry).ok();
            }
        }
    }

    fn sip(&mut self, message: &Payload) {
        self.esp.learn(message);
    }
}
