//! The cipher suites that can be opened, and their primitives.

use aes::{Aes128, Aes256};
use aes_gcm::aead::consts::{U8, U12, U16};
use aes_gcm::aead::{Aead as _, KeyInit, Payload};
use aes_gcm::{Aes128Gcm, Aes256Gcm};
use ccm::Ccm;
use chacha20poly1305::ChaCha20Poly1305;
use ring::hmac;
use zeroize::Zeroizing;

use crate::security::hash::hmac_with;
use crate::security::tunnel_cipher::BlockCipher;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hash {
    Sha1,
    Sha256,
    Sha384,
}

impl Hash {
    pub fn length(self) -> usize {
        self.algorithm().digest_algorithm().output_len()
    }

    pub fn hmac(self, key: &[u8], parts: &[&[u8]]) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(hmac_with(self.algorithm(), key, parts).as_ref().to_vec())
    }

    fn algorithm(self) -> hmac::Algorithm {
        match self {
            Self::Sha1 => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
            Self::Sha256 => hmac::HMAC_SHA256,
            Self::Sha384 => hmac::HMAC_SHA384,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Aead {
    Gcm,
    Ccm,
    Ccm8,
    ChaCha20,
}

impl Aead {
    pub fn tag_length(self) -> usize {
        if self == Self::Ccm8 { 8 } else { 16 }
    }

    pub fn open(self, key: &[u8], nonce: &[u8], aad: &[u8], msg: &[u8]) -> Option<Vec<u8>> {
        fn run<A: aes_gcm::AeadInOut + KeyInit>(key: &[u8], nonce: &[u8], payload: Payload) -> Option<Vec<u8>> {
            A::new_from_slice(key).ok()?.decrypt(nonce.try_into().ok()?, payload).ok()
        }
        let run = match (self, key.len()) {
            (Self::Gcm, 16) => run::<Aes128Gcm>,
            (Self::Gcm, _) => run::<Aes256Gcm>,
            (Self::Ccm, 16) => run::<Ccm<Aes128, U16, U12>>,
            (Self::Ccm, _) => run::<Ccm<Aes256, U16, U12>>,
            (Self::Ccm8, 16) => run::<Ccm<Aes128, U8, U12>>,
            (Self::Ccm8, _) => run::<Ccm<Aes256, U8, U12>>,
            (Self::ChaCha20, _) => run::<ChaCha20Poly1305>,
        };
        run(key, nonce, Payload { msg, aad })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cipher {
    /// No encryption, and a MAC of this length.
    Null(usize),
    Cbc(BlockCipher, Hash),
    Aead(Aead),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Suite {
    pub cipher: Cipher,
    pub key_length: usize,
    /// The hash that keys are derived with.
    pub hash: Hash,
}

impl Suite {
    /// By its number in IANA's registry. The key exchange makes no difference once the secret is known.
    pub fn from_number(number: u16) -> Option<Self> {
        use Hash::{Sha1, Sha256, Sha384};
        let aes_cbc = |mac| Cipher::Cbc(BlockCipher::Aes, mac);
        let (cipher, key_length, hash) = match number {
            0x0001 => (Cipher::Null(16), 0, Sha256),
            0x0002 | 0x002c..=0x002e | 0xc006 | 0xc010 | 0xc015 | 0xc039 => (Cipher::Null(20), 0, Sha256),
            0x003b | 0x00b0 | 0x00b4 | 0x00b8 | 0xc03a => (Cipher::Null(32), 0, Sha256),
            0x00b1 | 0x00b5 | 0x00b9 | 0xc03b => (Cipher::Null(48), 0, Sha384),
            0x1301 | 0x009c | 0x009e | 0x00a2 | 0x00a6 | 0x00a8 | 0x00aa | 0x00ac | 0xc02b | 0xc02f => {
                (Cipher::Aead(Aead::Gcm), 16, Sha256)
            }
            0x1302 | 0x009d | 0x009f | 0x00a3 | 0x00a7 | 0x00a9 | 0x00ab | 0x00ad | 0xc02c | 0xc030 => {
                (Cipher::Aead(Aead::Gcm), 32, Sha384)
            }
            0x1303 | 0xcca8..=0xccae => (Cipher::Aead(Aead::ChaCha20), 32, Sha256),
            0x1304 | 0xc09c | 0xc09e | 0xc0a4 | 0xc0a6 | 0xc0ac => (Cipher::Aead(Aead::Ccm), 16, Sha256),
            0xc09d | 0xc09f | 0xc0a5 | 0xc0a7 | 0xc0ad => (Cipher::Aead(Aead::Ccm), 32, Sha256),
            0x1305 | 0xc0a0 | 0xc0a2 | 0xc0a8 | 0xc0aa | 0xc0ae => (Cipher::Aead(Aead::Ccm8), 16, Sha256),
            0xc0a1 | 0xc0a3 | 0xc0a9 | 0xc0ab | 0xc0af => (Cipher::Aead(Aead::Ccm8), 32, Sha256),
            0x002f | 0x0032..=0x0034 | 0x008c | 0x0090 | 0x0094 | 0xc009 | 0xc013 | 0xc018 | 0xc035 => {
                (aes_cbc(Sha1), 16, Sha256)
            }
            0x0035 | 0x0038..=0x003a | 0x008d | 0x0091 | 0x0095 | 0xc00a | 0xc014 | 0xc019 | 0xc036 => {
                (aes_cbc(Sha1), 32, Sha256)
            }
            0x003c | 0x0040 | 0x0067 | 0x006c | 0x00ae | 0x00b2 | 0x00b6 | 0xc023 | 0xc027 | 0xc037 => {
                (aes_cbc(Sha256), 16, Sha256)
            }
            0x003d | 0x006a | 0x006b | 0x006d => (aes_cbc(Sha256), 32, Sha256),
            0x00af | 0x00b3 | 0x00b7 | 0xc024 | 0xc028 | 0xc038 => (aes_cbc(Sha384), 32, Sha384),
            _ => return None,
        };
        Some(Self { cipher, key_length, hash })
    }
}
