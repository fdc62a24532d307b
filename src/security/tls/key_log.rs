//! The NSS key log format: a label, a ClientHello's random and a secret on each line.

use foldhash::HashMap;

use crate::security::{Secret, encoding};

/// The most secrets that are kept.
pub const MAX_SECRETS: usize = 1 << 20;

pub type Random = [u8; 32];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Label {
    /// TLS 1.2's master secret.
    Master,
    Handshake {
        of_client: bool,
    },
    Traffic {
        of_client: bool,
    },
}

#[derive(Clone, Default)]
pub struct KeyLog {
    secrets: HashMap<(Random, Label), Secret>,
}

impl KeyLog {
    pub fn is_entry(line: &str) -> bool {
        let label = line.split_whitespace().next().unwrap_or_default();
        let is_label = label.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_'));
        is_label
            && !line.contains('=')
            && (label == "RSA" || label.ends_with("CLIENT_RANDOM") || label.contains("_SECRET"))
    }

    /// Labels that are of no use here are passed over.
    pub fn add(&mut self, line: &str) -> Result<(), &'static str> {
        let fields: Vec<_> = line.split_whitespace().collect();
        let [label, random, secret] = fields[..] else {
            return Err("a key log's line has a label, a client random and a secret");
        };
        let label = match label {
            "CLIENT_RANDOM" => Label::Master,
            "CLIENT_HANDSHAKE_TRAFFIC_SECRET" => Label::Handshake { of_client: true },
            "SERVER_HANDSHAKE_TRAFFIC_SECRET" => Label::Handshake { of_client: false },
            "CLIENT_TRAFFIC_SECRET_0" => Label::Traffic { of_client: true },
            "SERVER_TRAFFIC_SECRET_0" => Label::Traffic { of_client: false },
            _ => return Ok(()),
        };
        let mut client_random = Random::default();
        hex::decode_to_slice(random, &mut client_random).or(Err("the client random is not 32 octets of hex"))?;
        let secret = encoding::hex_octets(secret).ok().filter(|secret| matches!(secret.expose().len(), 32 | 48));
        let secret = secret.ok_or("the secret is not 32 or 48 octets of hex")?;
        if self.secrets.len() >= MAX_SECRETS {
            return Err("the key log has more than 1,048,576 secrets");
        }
        self.secrets.insert((client_random, label), secret);
        Ok(())
    }

    pub fn get(&self, client_random: Random, label: Label) -> Option<Secret> {
        self.secrets.get(&(client_random, label)).cloned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_past_the_limit_is_refused_with_the_cause() {
        let (mut log, secret) = (KeyLog::default(), "00".repeat(32));
        let mut add = |n: usize| log.add(&format!("CLIENT_RANDOM {n:064x} {secret}"));
        assert!((0..MAX_SECRETS).all(|n| add(n).is_ok()));
        assert_eq!(add(MAX_SECRETS), Err("the key log has more than 1,048,576 secrets"));
    }
}
