//! The sequence space of one direction of a connection.

use std::collections::BTreeMap;

use crate::capture::Timestamp;
use crate::capture::seen::Seen;

/// A position in a stream. Unlike a sequence number it never wraps.
pub type Offset = i64;

/// What keeping a segment costs besides its payload.
const OVERHEAD: usize = 128;

/// A segment that cannot be read yet.
pub struct Early {
    pub bytes: Vec<u8>,
    /// Where its payload ended on the wire.
    pub end: Offset,
    /// How much of the other direction its sender had received.
    pub answers: Option<Offset>,
    pub seen: Seen,
}

#[derive(Default)]
pub struct Half {
    /// The sequence number of offset 0.
    base: Option<u32>,
    /// The sequence number of its SYN.
    pub initial: Option<u32>,
    /// Whether the stream's reading has begun. Until then, `next` may still move back.
    pub has_begun: bool,
    /// The first octet that has not been read.
    pub next: Offset,
    /// The octets before this are known to have been sent.
    pub sent: Offset,
    pub acknowledged: Offset,
    /// Where the FIN is.
    pub fin: Option<Offset>,
    /// The last time at which nothing was missing.
    pub whole_at: Option<Timestamp>,
    early: BTreeMap<Offset, Early>,
    pub early_bytes: usize,
}

impl Half {
    pub fn is_anchored(&self) -> bool {
        self.base.is_some()
    }

    /// The offset nearest to `next` that has this sequence number. The first one asked for becomes 0.
    pub fn offset(&mut self, sequence: u32) -> Offset {
        let next = self.base.get_or_insert(sequence).wrapping_add(self.next as u32);
        self.next + Offset::from(sequence.wrapping_sub(next) as i32)
    }

    pub fn keep(&mut self, start: Offset, segment: Early) {
        let reach = |early: &Early| (early.bytes.len(), early.end);
        if self.early.get(&start).is_none_or(|kept| reach(kept) < reach(&segment)) {
            self.early_bytes += segment.bytes.len() + OVERHEAD;
            if let Some(shorter) = self.early.insert(start, segment) {
                self.early_bytes -= shorter.bytes.len() + OVERHEAD;
            }
        }
    }

    pub fn first_early(&mut self) -> Option<(Offset, &mut Early)> {
        self.early.first_entry().map(|first| (*first.key(), first.into_mut()))
    }

    /// Drops the segments that have been read.
    pub fn drop_read(&mut self) {
        while let Some(first) = self.early.first_entry()
            && first.get().end <= self.next
        {
            self.early_bytes -= first.remove().bytes.len() + OVERHEAD;
        }
        if self.early.is_empty() {
            // An emptied map keeps its root node.
            self.early = BTreeMap::new();
        }
    }
}
