//! Finding bytes in short text, sixteen at a time. Over the length of a line, calling `memchr` costs more than the
//! search does.

use wide::u8x16;

/// The bytes that a search is for: some, and all below a limit.
#[derive(Clone, Copy)]
struct Wanted<const N: usize> {
    bytes: [u8; N],
    below: u8,
}

impl<const N: usize> Wanted<N> {
    /// A bit for each byte of the chunk that is wanted.
    #[inline(always)]
    fn marks(self, chunk: [u8; 16]) -> u32 {
        let chunk = u8x16::from(chunk);
        let low = match self.below.checked_sub(1) {
            Some(highest) => chunk.min(u8x16::splat(highest)).simd_eq(chunk),
            None => u8x16::splat(0),
        };
        self.bytes.into_iter().fold(low, |found, byte| found | chunk.simd_eq(u8x16::splat(byte))).to_bitmask()
    }

    #[inline(always)]
    fn find(self, bytes: &[u8]) -> Option<usize> {
        let first =
            |chunk| Some(self.marks(chunk)).filter(|&marks| marks != 0).map(|marks| marks.trailing_zeros() as usize);
        // The last chunk overlaps the one before it, and the halves of a short text overlap each other.
        if let Some(last) = bytes.last_chunk() {
            let mut at = 0;
            while let Some(chunk) = bytes[at..].first_chunk() {
                if let Some(offset) = first(*chunk) {
                    return Some(at + offset);
                }
                at += 16;
            }
            Some(bytes.len() - 16 + first(*last)?)
        } else if let Some((start, end)) = bytes.first_chunk().zip(bytes.last_chunk()) {
            let halves = u128::from(u64::from_le_bytes(*start)) | u128::from(u64::from_le_bytes(*end)) << 64;
            first(halves.to_le_bytes()).map(|at| if at < 8 { at } else { at + bytes.len() - 16 })
        } else {
            bytes.iter().position(|&byte| byte < self.below || self.bytes.into_iter().any(|wanted| wanted == byte))
        }
    }
}

#[inline]
pub fn find_byte(bytes: &[u8], byte: u8) -> Option<usize> {
    find_any(bytes, [byte])
}

/// The place of the first byte that is one of the wanted.
#[inline]
pub fn find_any<const N: usize>(bytes: &[u8], wanted: [u8; N]) -> Option<usize> {
    Wanted { bytes: wanted, below: 0 }.find(bytes)
}

/// Whether there is a control character of ASCII's first 32, or one of the others.
#[inline]
pub fn has_control_or<const N: usize>(bytes: &[u8], others: [u8; N]) -> bool {
    Wanted { bytes: others, below: b' ' }.find(bytes).is_some()
}

/// The place of the first line feed that has an empty line after it.
pub fn find_empty_line(bytes: &[u8]) -> Option<usize> {
    // Text without two line feeds so near each other is passed over a block at a time.
    let mut at = 0;
    while let Some(block) = bytes[at..].first_chunk() {
        let marks = line_feeds_in(block);
        if marks & (marks >> 1 | marks >> 2) != 0 {
            break;
        }
        at += BLOCK - 2;
    }
    let mut rest = line_feeds(&bytes[at..]).map(|offset| at + offset);
    rest.find(|&at| matches!(bytes[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]))
}

/// The place of each line feed.
#[inline]
pub fn line_feeds(bytes: &[u8]) -> LineFeeds<'_> {
    LineFeeds { bytes, searched: 0, marks: 0 }
}

pub struct LineFeeds<'a> {
    bytes: &'a [u8],
    /// The end of the block that `marks` is about.
    searched: usize,
    marks: u64,
}

const BLOCK: usize = u64::BITS as usize;

/// A bit for each line feed.
#[inline(always)]
fn line_feeds_in(block: &[u8; BLOCK]) -> u64 {
    let wanted = Wanted { bytes: [b'\n'], below: 0 };
    block.as_chunks().0.iter().rfold(0, |later, chunk| later << 16 | u64::from(wanted.marks(*chunk)))
}

impl Iterator for LineFeeds<'_> {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        while self.marks == 0 {
            let rest = self.bytes.get(self.searched..).filter(|rest| !rest.is_empty())?;
            self.marks = match (rest.first_chunk(), self.bytes.last_chunk()) {
                (Some(block), _) => line_feeds_in(block),
                (None, Some(last)) => line_feeds_in(last) >> (BLOCK - rest.len()),
                (None, None) => {
                    let mut padded = [0; BLOCK];
                    padded[..rest.len()].copy_from_slice(rest);
                    line_feeds_in(&padded)
                }
            };
            self.searched += BLOCK;
        }
        let at = self.searched - BLOCK + self.marks.trailing_zeros() as usize;
        self.marks &= self.marks - 1;
        Some(at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_are_found_wherever_they_stand_in_text_of_any_length() {
        for length in 0..150 {
            let blank = vec![0xbb; length];
            assert_eq!((find_any(&blank, *b";\n"), line_feeds(&blank).next()), (None, None));
            assert!(!has_control_or(&blank, *b";"));
            for (first, second) in (0..length).flat_map(|first| (first + 1..length).map(move |second| (first, second)))
            {
                let mut bytes = blank.clone();
                bytes[second] = b'\n';
                assert!(has_control_or(&bytes, *b";"));
                assert_eq!(find_any(&bytes, *b";\n"), Some(second));
                bytes[first] = b'\n';
                assert_eq!(find_byte(&bytes, b'\n'), Some(first));
                assert_eq!(find_empty_line(&bytes), (second == first + 1).then_some(first));
                assert!(line_feeds(&bytes).eq([first, second]));
            }
        }
    }
}
