//! What the keys depend on in a ClientHello and a ServerHello.

use super::key_log::Random;

pub const TLS_1_2: u16 = 0x0303;
pub const TLS_1_3: u16 = 0x0304;
const ENCRYPT_THEN_MAC: u16 = 22;
const SUPPORTED_VERSIONS: u16 = 43;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ServerHello {
    pub version: u16,
    pub random: Random,
    pub suite: u16,
    pub encrypt_then_mac: bool,
}

/// The random of either hello, given its body.
pub fn random(body: &[u8]) -> Option<Random> {
    body.get(2..)?.first_chunk().copied()
}

impl ServerHello {
    pub fn parse(body: &[u8]) -> Option<Self> {
        let number = |bytes: &[u8], offset: usize| bytes.get(offset..)?.first_chunk().copied().map(u16::from_be_bytes);
        let (session_id_length, rest) = body.get(34..)?.split_first()?;
        let rest = rest.get(usize::from(*session_id_length)..)?;
        let mut hello =
            Self { version: number(body, 0)?, random: random(body)?, suite: number(rest, 0)?, encrypt_then_mac: false };
        // After the suite, the compression method and the length of all extensions.
        let mut extensions = rest.get(5..).unwrap_or_default();
        while let (Some(kind), Some(length)) = (number(extensions, 0), number(extensions, 2)) {
            match kind {
                ENCRYPT_THEN_MAC => hello.encrypt_then_mac = true,
                SUPPORTED_VERSIONS => hello.version = number(extensions, 4)?,
                _ => {}
            }
            extensions = extensions.get(4 + usize::from(length)..)?;
        }
        Some(hello)
    }
}
