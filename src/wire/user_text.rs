//! Text files that users write, as their editors and shells save them.

/// What text that was pasted from a document or a web page has for a blank.
const NO_BREAK_SPACE: char = '\u{a0}';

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

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line end becomes LF, and every
/// no-break space a blank.
pub fn decode(bytes: &[u8]) -> Result<String, NotText> {
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes)?,
        // Without a mark, the first character gives UTF-16 away: in all our formats it is ASCII.
        [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ if bytes.contains(&0) => return Err(NotText::Binary),
        _ => utf8(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes))?,
    };
    if text.contains('\0') {
        return Err(NotText::Binary);
    }
    if !text.contains(['\r', NO_BREAK_SPACE]) {
        return Ok(text);
    }
    // The text may be a key file, so the copy that is left behind is wiped.
    let text = zeroize::Zeroizing::new(text);
    let mut plain = String::with_capacity(text.len());
    plain.extend(text.char_indices().filter_map(|(at, character)| match character {
        '\r' => (!text[at + 1..].starts_with('\n')).then_some('\n'),
        NO_BREAK_SPACE => Some(' '),
        _ => Some(character),
    }));
    Ok(plain)
}

/// A legacy code page cannot be told from the text, but in a comment it does not matter which it is.
fn utf8(bytes: &[u8]) -> Result<String, NotText> {
    let mut text = String::with_capacity(bytes.len());
    for (index, line) in bytes.split_inclusive(|&byte| byte == b'\n').enumerate() {
        let valid = line.utf8_chunks().next().map_or("", |chunk| chunk.valid());
        text.push_str(valid);
        if valid.len() < line.len() {
            ends_in_comment(valid).then(|| text.push('\n')).ok_or(NotText::Utf8 { line: index + 1 })?;
        }
    }
    Ok(text)
}

/// Whether the line has a `#` outside quotes.
fn ends_in_comment(line: &str) -> bool {
    let mut quote = None;
    line.bytes().any(|byte| {
        match (quote, byte) {
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
        quote.is_none() && byte == b'#'
    })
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
    fn a_legacy_code_page_is_passed_over_only_in_a_comment() {
        assert_eq!(decode(b"a\xc2\xa0= 'b' # caf\xe9\r\nc").as_deref(), Ok("a = 'b' # caf\nc"));
        assert_eq!(decode(b"a = '# caf\xe9'"), Err(NotText::Utf8 { line: 1 }));
    }

    #[test]
    fn what_is_not_text_is_told_apart() {
        assert_eq!(decode(b"a\ncaf\xe9"), Err(NotText::Utf8 { line: 2 }));
        assert_eq!(decode(b"\xff\xfea\0b"), Err(NotText::Utf16));
        assert_eq!(decode(b"\xd4\xc3\xb2\xa1\x02\0\x04\0"), Err(NotText::Binary));
    }
}
