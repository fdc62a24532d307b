//! Text files that users write, as their editors and shells save them.

/// Why a file is not text. It never quotes the file, which may hold keys.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NotText {
    #[error("line {line} is not UTF-8: save the file as UTF-8")]
    Utf8 { line: usize },
    #[error("the file begins as UTF-16 but is cut off or damaged: save it as UTF-8")]
    Utf16,
    #[error("the file is binary, not text")]
    Binary,
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line end becomes LF.
pub fn decode(bytes: &[u8]) -> Result<String, NotText> {
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        // Without a mark, the first character gives UTF-16 away: in all our formats it is ASCII.
        [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ if bytes.contains(&0) => return Err(NotText::Binary),
        _ => match str::from_utf8(bytes) {
            Ok(text) => text.trim_start_matches('\u{feff}').to_owned(),
            Err(error) => return Err(NotText::Utf8 { line: line_at(bytes, error.valid_up_to()) }),
        },
    };
    if text.contains('\0') {
        return Err(NotText::Binary);
    }
    if !text.contains('\r') {
        return Ok(text);
    }
    // The text may be a key file, so the copy that is left behind is wiped.
    let text = zeroize::Zeroizing::new(text);
    let mut unix = String::with_capacity(text.len());
    for (index, piece) in text.split('\r').enumerate() {
        if index > 0 && !piece.starts_with('\n') {
            unix.push('\n');
        }
        unix.push_str(piece);
    }
    Ok(unix)
}

/// The number of the line that holds `offset`. The first is 1.
pub fn line_at(text: &[u8], offset: usize) -> usize {
    memchr::memchr_iter(b'\n', &text[..offset.min(text.len())]).count() + 1
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, NotText> {
    let (units, []) = bytes.as_chunks() else { return Err(NotText::Utf16) };
    let mut text = String::with_capacity(bytes.len());
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(character.map_err(|_| NotText::Utf16)?);
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_windows_encoding_gives_the_same_text() {
        for saved in ["a = \"é\"\r\nb\rc\n", "\u{feff}a = \"é\"\r\nb\r\nc\r\n"] {
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).as_deref(), Ok("a = \"é\"\nb\nc\n"));
            }
        }
    }

    #[test]
    fn what_is_not_text_is_told_apart() {
        assert_eq!(decode(b"a\ncaf\xe9"), Err(NotText::Utf8 { line: 2 }));
        assert_eq!(decode(b"\xff\xfea\0b"), Err(NotText::Utf16));
        assert_eq!(decode(b"\xd4\xc3\xb2\xa1\x02\0\x04\0"), Err(NotText::Binary));
    }
}
