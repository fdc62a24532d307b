//! Visiting things in turn, so that looking for idle ones costs nothing for each packet.

use std::collections::VecDeque;
use std::time::Duration;

use crate::capture::Timestamp;

/// Keys, each due `SECONDS` after it was put in.
pub struct Rota<K, const SECONDS: u64>(VecDeque<(Timestamp, K)>);

impl<K, const SECONDS: u64> Default for Rota<K, SECONDS> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<K, const SECONDS: u64> Rota<K, SECONDS> {
    pub fn push(&mut self, key: K, now: Timestamp) {
        self.0.push_back((now + Duration::from_secs(SECONDS), key));
    }

    /// The next key that is due. A table that is too full takes the next whether it is due or not.
    pub fn pop(&mut self, now: Timestamp, is_too_full: bool) -> Option<K> {
        let (due, _) = self.0.front()?;
        // At the end of time nothing can be put off, and a key that came back at once would come back for ever.
        let is_due = *due <= now && due.0 < Duration::MAX;
        if is_due || is_too_full { self.0.pop_front().map(|(_, key)| key) } else { None }
    }
}
