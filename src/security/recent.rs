//! A map that forgets what has not been written for longest.

use std::borrow::Borrow;
use std::hash::Hash;

use foldhash::HashMap;

/// Holds at least the last `LIMIT` keys that were written, and at most twice as many.
#[derive(Debug)]
pub struct Recent<K, V, const LIMIT: usize> {
    new: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K, V, const LIMIT: usize> Default for Recent<K, V, LIMIT> {
    fn default() -> Self {
        Self { new: HashMap::default(), old: HashMap::default() }
    }
}

impl<K: Hash + Eq, V, const LIMIT: usize> Recent<K, V, LIMIT> {
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.new.get(key).or_else(|| self.old.get(key))
    }

    /// The value of `key`, which starts as the default.
    pub fn write(&mut self, key: K) -> &mut V
    where
        V: Default,
    {
        self.make_room(&key);
        self.new.entry(key).or_insert_with_key(|key| self.old.remove(key).unwrap_or_default())
    }

    pub fn insert(&mut self, key: K, value: V) {
        self.make_room(&key);
        self.old.remove(&key);
        self.new.insert(key, value);
    }

    pub fn remove(&mut self, key: &K) {
        self.new.remove(key);
        self.old.remove(key);
    }

    fn make_room(&mut self, key: &K) {
        if self.new.len() >= LIMIT && !self.new.contains_key(key) {
            std::mem::swap(&mut self.new, &mut self.old);
            self.new.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_again_outlives_the_rest() {
        let mut recent = Recent::<u32, u32, 4>::default();
        for key in 1..100 {
            *recent.write(key) = 1;
            *recent.write(0) += 1;
        }
        assert_eq!((recent.get(&0), recent.get(&1), recent.get(&99)), (Some(&99), None, Some(&1)));
    }
}
