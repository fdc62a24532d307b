//! A table that forgets what has not been used for longest.

use std::hash::Hash;

use foldhash::HashMap;

/// Holds at most `limit` entries, and at least the half of them that were put in last.
pub struct Recent<K, V> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
    limit: usize,
}

impl<K: Hash + Eq, V> Recent<K, V> {
    pub fn new(limit: usize) -> Self {
        Self { newer: HashMap::default(), older: HashMap::default(), limit }
    }

    pub fn insert(&mut self, key: K, value: V) {
        if self.newer.len() >= self.limit / 2 && !self.newer.contains_key(&key) {
            std::mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        self.older.remove(&key);
        self.newer.insert(key, value);
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.newer.get(key).or_else(|| self.older.get(key))
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.newer.remove(key).or_else(|| self.older.remove(key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_in_use_outlives_a_flood_of_others() {
        let mut table = Recent::new(8);
        for key in 1..100 {
            table.insert(0, "kept");
            table.insert(key, "passing");
        }
        assert_eq!((table.get(&0), table.get(&1), table.get(&99)), (Some(&"kept"), None, Some(&"passing")));
        assert!(table.newer.len() + table.older.len() <= 8);
    }
}
