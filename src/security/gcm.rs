//! AES-GCM, with a key of either length.

use aes::cipher::consts::U16;
use aes::cipher::{BlockCipherEncrypt, KeyInit};
use aes::{Aes128Enc, Aes256Enc};
use aes_gcm::aead::AeadInOut;
use aes_gcm::aead::array::ArraySize;
use aes_gcm::{AesGcm, Nonce};

use super::Secret;

pub const TAG_LENGTH: usize = 16;

/// Decrypts `data`, which ends in its tag, in place, and returns the length of the plaintext.
/// When the tag is wrong, `data` stays as it was.
///
/// The key schedule is made anew each time: that is quick, and keeping it would take a kilobyte a key.
pub fn open<N: ArraySize>(key: &Secret, iv: &Nonce<N>, associated: &[u8], data: &mut [u8]) -> Option<usize> {
    let (text, tag) = data.split_last_chunk_mut::<TAG_LENGTH>()?;
    let (length, tag) = (text.len(), (*tag).into());
    let result = match AesGcm::<Aes128Enc, N, U16>::new_from_slice(key.expose()) {
        Ok(cipher) => cipher.decrypt_inout_detached(iv, associated, text.into(), &tag),
        Err(_) => {
            let cipher = AesGcm::<Aes256Enc, N, U16>::new_from_slice(key.expose()).ok()?;
            cipher.decrypt_inout_detached(iv, associated, text.into(), &tag)
        }
    };
    result.ok().map(|()| length)
}

/// Fills `output` with the key stream of counter mode that starts at `block` (RFC 3711 4.1.1).
pub fn key_stream(key: &Secret, block: [u8; 16], output: &mut [u8]) -> Option<()> {
    for (counter, chunk) in (0..).zip(output.chunks_mut(16)) {
        let mut block = (u128::from_be_bytes(block) + counter).to_be_bytes().into();
        match Aes128Enc::new_from_slice(key.expose()) {
            Ok(cipher) => cipher.encrypt_block(&mut block),
            Err(_) => Aes256Enc::new_from_slice(key.expose()).ok()?.encrypt_block(&mut block),
        }
        chunk.copy_from_slice(&block[..chunk.len()]);
    }
    Some(())
}
