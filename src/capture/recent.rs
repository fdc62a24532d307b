//! Tells a second copy of a packet (`-i any`, two taps) from a retransmission.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash};
use std::time::Duration;

use foldhash::HashSet;
use foldhash::quality::FixedState;

use super::Timestamp;

/// Copies are at most this far apart. SIP retransmits after 500 ms at the earliest (RFC 3261 17.1.1.1).
pub const MAX_COPY_DELAY: Duration = Duration::from_millis(200);
/// The most packets that are remembered. Past it, a copy counts as a retransmission.
pub const MAX_RECENT: usize = 1 << 16;

#[derive(Default)]
pub struct Recent {
    digests: HashSet<u64>,
    by_age: VecDeque<(Timestamp, u64)>,
}

impl Recent {
    /// Whether the same packet has just been seen. If not, it is remembered.
    pub fn is_copy(&mut self, time: Timestamp, packet: impl Hash) -> bool {
        while let Some(&(seen, digest)) = self.by_age.front()
            && (time.0.abs_diff(seen.0) > MAX_COPY_DELAY || self.by_age.len() >= MAX_RECENT)
        {
            self.digests.remove(&digest);
            self.by_age.pop_front();
        }
        let digest = FixedState::default().hash_one(packet);
        let is_new = self.digests.insert(digest);
        if is_new {
            self.by_age.push_back((time, digest));
        }
        !is_new
    }
}
