//! What the keys depend on in a ClientHello and a ServerHello.

use super::key_log::Random;
use crate::wire::octets::{array, be16};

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
    array(body, 2)
}

impl ServerHello {
    pub fn parse(body: &[u8]) -> Option<Self> {
        let (session_id_length, rest) = body.get(34..)?.split_first()?;
        let rest = rest.get(usize::from(*session_id_length)..)?;
        let mut hello =
            Self { version: be16(body, 0)?, random: random(body)?, suite: be16(rest, 0)?, encrypt_then_mac: false };
        // After the suite, the compression method and the length of all extensions.
        let mut extensions = rest.get(5..).unwrap_or_default();
        while let (Some(kind), Some(length)) = (be16(extensions, 0), be16(extensions, 2)) {
            match kind {
                ENCRYPT_THEN_MAC => hello.encrypt_then_mac = true,
                SUPPORTED_VERSIONS => hello.version = be16(extensions, 4)?,
                _ => {}
            }
            extensions = extensions.get(4 + usize::from(length)..)?;
        }
        Some(hello)
    }
}
