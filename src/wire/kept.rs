//! The head of a request, kept after its bytes are gone, for its responses to be compared with.

use std::ops::Range;

use super::Arena;
use super::header::{Header, Headers, Name};
use super::sip::{Sip, StartLine};

/// The text with the places of its parts, so that it need not be parsed again.
#[derive(Debug)]
pub struct KeptRequest {
    text: String,
    start: [Range<u32>; 2],
    lines: Box<[(Name, [Range<u32>; 2])]>,
}

impl KeptRequest {
    pub fn new(request: &Sip) -> Self {
        let mut text = request.head.to_owned();
        let mut place = |part: &str| {
            // A line that was unfolded is not in the head as it stands.
            let offset = part.as_ptr().addr().wrapping_sub(request.head.as_ptr().addr());
            let start = if offset < request.head.len() { offset } else { text.len() };
            if start != offset {
                text.push_str(part);
            }
            start as u32..(start + part.len()) as u32
        };
        let start = match request.start {
            StartLine::Request { method, uri } => [method, uri],
            StartLine::Response { .. } => ["", ""],
        };
        let lines =
            request.headers.lines().iter().map(|line| (line.name, [place(line.spelling), place(line.value)])).collect();
        Self { start: start.map(place), lines, text }
    }

    pub fn start(&self) -> StartLine<'_> {
        StartLine::Request { method: self.part(&self.start[0]), uri: self.part(&self.start[1]) }
    }

    pub fn headers<'a>(&'a self, arena: &'a Arena) -> Headers<'a> {
        let header = |(name, [spelling, value]): &(Name, [Range<u32>; 2])| Header {
            name: *name,
            spelling: self.part(spelling),
            value: self.part(value),
        };
        Headers::new(arena.alloc_slice_fill_iter(self.lines.iter().map(header)), arena)
    }

    fn part(&self, range: &Range<u32>) -> &str {
        self.text.get(range.start as usize..range.end as usize).unwrap_or("")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folded_and_plain_lines_come_back_as_they_were_read() {
        let arena = Arena::new();
        let sip = Sip::parse(b"BYE sip:a@h SIP/2.0\r\nk: a,\r\n b\r\nX-Y:\r\ni: c\r\n\r\n", &arena, &mut Vec::new());
        let kept = KeptRequest::new(&sip);
        let lines: Vec<_> = kept.headers(&arena).lines().iter().map(|line| (line.spelling, line.value)).collect();
        assert_eq!((kept.start(), &lines[..]), (sip.start, &[("k", "a, b"), ("X-Y", ""), ("i", "c")][..]));
    }
}
