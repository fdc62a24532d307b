//! SHA-256 and its HMAC. Every signature needs both, and without a processor's SHA instructions `ring` is nearly twice
//! as fast as `sha2`.

use ring::{digest, hmac};
use zeroize::Zeroizing;

/// SHA-256 over the pieces, joined.
pub fn sha256(pieces: &[&[u8]]) -> [u8; 32] {
    let mut hash = digest::Context::new(&digest::SHA256);
    pieces.iter().for_each(|piece| hash.update(piece));
    octets(hash.finish())
}

/// HMAC-SHA-256 over the pieces, joined.
pub fn hmac_sha256(key: &[u8], pieces: &[&[u8]]) -> Zeroizing<[u8; 32]> {
    Zeroizing::new(octets(hmac_with(hmac::HMAC_SHA256, key, pieces)))
}

pub fn hmac_with(algorithm: hmac::Algorithm, key: &[u8], pieces: &[&[u8]]) -> hmac::Tag {
    let mut mac = hmac::Context::with_key(&hmac::Key::new(algorithm, key));
    pieces.iter().for_each(|piece| mac.update(piece));
    mac.sign()
}

fn octets(hash: impl AsRef<[u8]>) -> [u8; 32] {
    hash.as_ref().try_into().expect("SHA-256 gives 32 octets")
}
