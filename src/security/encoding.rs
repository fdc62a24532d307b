//! Base64 and hex, in every spelling that peers and users write.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::{GeneralPurposeConfig, PAD_INDIFFERENT};
use zeroize::Zeroizing;

use super::{KeyId, Secret};
use crate::wire::{Arena, text};

const LENIENT: GeneralPurposeConfig = PAD_INDIFFERENT.with_decode_allow_trailing_bits(true);
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
static BASE64: LazyLock<base64::engine::Simd> = LazyLock::new(|| base64::engine::Simd::standard(LENIENT));
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
static BASE64: LazyLock<base64::engine::GeneralPurpose> =
    LazyLock::new(|| base64::engine::GeneralPurpose::new(&base64::alphabet::STANDARD, LENIENT));

/// Reads either alphabet, padded or not, with any white space, and percent-encoded as it may be in a URI.
pub fn base64<'a>(encoded: &[u8], arena: &'a Arena) -> Option<&'a mut [u8]> {
    let buffer = arena.alloc_slice_fill_copy(base64::decoded_len_estimate(encoded.len()), 0);
    let length = BASE64.decode_slice(encoded, buffer).ok().or_else(|| {
        let standard = percent_encoding::percent_decode(encoded).filter_map(|byte| match byte {
            b'-' => Some(b'+'),
            b'_' => Some(b'/'),
            _ => (!byte.is_ascii_whitespace()).then_some(byte),
        });
        BASE64.decode_slice(standard.collect::<Vec<u8>>(), buffer).ok()
    })?;
    Some(&mut buffer[..length])
}

/// The octets of a MIKEY message that was sent in base64, or as it is: then it begins with its version, 1.
pub fn mikey<'a>(sent: &'a [u8], arena: &'a Arena) -> Option<&'a [u8]> {
    if sent.starts_with(&[1]) { Some(sent) } else { base64(sent.trim_ascii(), arena).map(|bytes| &*bytes) }
}

/// Reads a KeyName, or the `key-id` of an encrypted URI.
pub fn key_id(encoded: &str, arena: &Arena) -> Option<KeyId> {
    let bytes = <[u8; 4]>::try_from(&*base64(encoded.as_bytes(), arena)?).ok()?;
    Some(KeyId(u32::from_be_bytes(bytes)))
}

/// Why text is not hex. It never quotes the text, which may be a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum NotHex {
    #[error("is empty")]
    Empty,
    #[error("has a character that is not a hex digit")]
    Character,
    #[error("has an odd number of hex digits ({0})")]
    Odd(usize),
}

/// Reads octets in either case, with blanks, colons, commas or dashes between them and `0x` before any.
pub fn hex_octets(text: &str) -> Result<Secret, NotHex> {
    let digits = hex_digits(text)?;
    if digits.len() % 2 == 1 {
        return Err(NotHex::Odd(digits.len()));
    }
    Ok(pack(&digits))
}

/// As [`hex_octets`], for a number, whose first zero may be left out.
pub fn hex_number(text: &str) -> Result<Secret, NotHex> {
    Ok(pack(&hex_digits(text)?))
}

fn hex_digits(text: &str) -> Result<Zeroizing<Vec<u8>>, NotHex> {
    let mut digits = Zeroizing::new(Vec::with_capacity(text.len()));
    for group in text.split(|c: char| c.is_whitespace() || matches!(c, ':' | ',' | '-')) {
        for character in text::strip_prefix_ignore_case(group, "0x").unwrap_or(group).chars() {
            digits.push(character.to_digit(16).ok_or(NotHex::Character)? as u8);
        }
    }
    if digits.is_empty() { Err(NotHex::Empty) } else { Ok(digits) }
}

fn pack(digits: &[u8]) -> Secret {
    let octets = digits.rchunks(2).rev().map(|pair| pair.iter().fold(0, |octet, digit| octet << 4 | digit));
    Secret::new(&Zeroizing::new(octets.collect::<Vec<u8>>()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_base64_gives_the_same_octets() {
        for spelling in ["+/+/AQ==", "-_-_AQ", "+/+/\r\n AQ==", "%2B%2f+/AQ%3D%3D"] {
            assert_eq!(base64(spelling.as_bytes(), &Arena::new()).unwrap(), b"\xfb\xff\xbf\x01", "{spelling}");
        }
        assert_eq!(base64(b"a*b=", &Arena::new()), None);
    }

    #[test]
    fn every_spelling_of_hex_gives_the_same_octets() {
        for spelling in ["0aff", "0X0AFF", "0a:Ff", " 0a\u{a0}ff ", "0x0a, 0xff", "0A-FF"] {
            assert_eq!(hex_octets(spelling).unwrap().expose(), [0x0a, 0xff], "{spelling}");
        }
        assert_eq!(hex_number("aff").unwrap().expose(), [0x0a, 0xff]);
        let errors = ["aff", "0g", "0x"].map(|text| hex_octets(text).unwrap_err());
        assert_eq!(errors, [NotHex::Odd(3), NotHex::Character, NotHex::Empty]);
    }
}
