//! The bytes of a stream that have not made a whole unit yet, and the frames that they came in.

use std::collections::VecDeque;

use crate::capture::seen::Seen;
use crate::capture::{FrameNumber, Timestamp};

/// The most that is set aside on the word of a length field.
const MAX_RESERVE: usize = 16 << 10;

/// A frame's share of the buffer.
#[derive(Clone, Copy)]
struct Share {
    start: usize,
    end: usize,
    frame: FrameNumber,
    time: Timestamp,
}

#[derive(Default)]
pub struct Buffer {
    bytes: Vec<u8>,
    /// How many of `bytes` have been taken.
    taken: usize,
    shares: VecDeque<Share>,
}

impl Buffer {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[self.taken..]
    }

    pub fn is_empty(&self) -> bool {
        self.bytes().is_empty()
    }

    pub fn cost(&self) -> usize {
        self.bytes.capacity() + self.shares.len() * size_of::<Share>()
    }

    /// Makes room for a unit of this length, so that it is allocated once.
    pub fn expect(&mut self, length: usize) {
        self.bytes.reserve_exact(length.min(MAX_RESERVE).saturating_sub(self.bytes().len()));
    }

    pub fn push(&mut self, bytes: &[u8], seen: &Seen) {
        if self.taken > self.bytes.len() / 2 {
            self.bytes.drain(..self.taken);
            for share in &mut self.shares {
                (share.start, share.end) = (share.start.saturating_sub(self.taken), share.end - self.taken);
            }
            self.taken = 0;
        }
        let (start, end) = (self.bytes.len(), self.bytes.len() + bytes.len());
        self.bytes.extend_from_slice(bytes);
        self.shares.extend(seen.frames().map(|frame| Share { start, end, frame, time: seen.time }));
    }

    /// The frames that hold the first `length` octets.
    pub fn seen(&self, length: usize) -> Seen {
        let mut seen = Seen::default();
        for share in self.shares.iter().take_while(|share| share.start < self.taken + length) {
            seen.add_frame(share.frame, share.time);
        }
        seen
    }

    pub fn skip(&mut self, length: usize) {
        self.taken += length;
        if self.is_empty() {
            *self = Self::default();
        }
        while self.shares.front().is_some_and(|share| share.end <= self.taken) {
            self.shares.pop_front();
        }
    }

    pub fn take(&mut self, length: usize) -> Vec<u8> {
        if self.taken == 0 && length == self.bytes.len() {
            return std::mem::take(self).bytes;
        }
        let bytes = self.bytes()[..length].to_vec();
        self.skip(length);
        bytes
    }
}
