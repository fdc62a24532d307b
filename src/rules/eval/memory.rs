//! What has been worked out about the current message, in the slots that the rules were numbered with.

use std::cell::Cell;

use super::Truth;
use crate::rules::RuleSet;
use crate::rules::language::{ConditionId, Slot};

/// A value in the evaluator's pool.
pub(super) type Index = u32;

/// What a path leads to: a run of values in the pool.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Found {
    pub start: Index,
    pub end: Index,
    /// There may be more, which the capture does not show.
    pub is_hidden: bool,
}

impl Found {
    pub fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn presence(self) -> Truth {
        match (self.start == self.end, self.is_hidden) {
            (false, _) => Truth::True,
            (true, true) => Truth::Unknown,
            (true, false) => Truth::False,
        }
    }
}

/// It lasts from message to message, so that starting afresh costs nothing: each entry says which message and
/// which subject it is about.
pub struct Memory {
    message: Cell<u32>,
    paths: Entries<Found>,
    tests: Entries<Truth>,
    conditions: Entries<Truth>,
}

struct Entries<T>(Box<[Cell<(u32, Index, T)>]>);

impl<T: Copy> Entries<T> {
    fn new(count: usize, filler: T) -> Self {
        Self(vec![Cell::new((0, 0, filler)); count].into())
    }

    #[inline]
    fn get(&self, slot: usize, message: u32, subject: Index) -> Option<T> {
        let (of_message, of_subject, known) = self.0.get(slot)?.get();
        (of_message == message && of_subject == subject).then_some(known)
    }

    fn set(&self, slot: usize, message: u32, subject: Index, known: T) {
        self.0.get(slot).into_iter().for_each(|entry| entry.set((message, subject, known)));
    }

    fn clear(&self) {
        self.0.iter().for_each(|entry| entry.update(|(_, subject, known)| (0, subject, known)));
    }
}

impl Memory {
    pub fn new(rules: &RuleSet) -> Self {
        let (paths, tests) = rules.slot_counts;
        Self {
            message: Cell::new(0),
            paths: Entries::new(paths, Found::default()),
            tests: Entries::new(tests, Truth::Unknown),
            conditions: Entries::new(rules.conditions.len(), Truth::Unknown),
        }
    }

    pub(super) fn next_message(&self) {
        self.message.set(self.message.get().checked_add(1).unwrap_or_else(|| {
            self.paths.clear();
            self.tests.clear();
            self.conditions.clear();
            1
        }));
    }

    #[inline]
    pub(super) fn path(&self, slot: Slot, subject: Index) -> Option<Found> {
        self.paths.get(slot.0 as usize, self.message.get(), subject)
    }

    pub(super) fn keep_path(&self, slot: Slot, subject: Index, found: Found) {
        self.paths.set(slot.0 as usize, self.message.get(), subject, found);
    }

    #[inline]
    pub(super) fn test(&self, slot: Slot, subject: Index) -> Option<Truth> {
        self.tests.get(slot.0 as usize, self.message.get(), subject)
    }

    pub(super) fn keep_test(&self, slot: Slot, subject: Index, truth: Truth) {
        self.tests.set(slot.0 as usize, self.message.get(), subject, truth);
    }

    #[inline]
    pub(super) fn condition(&self, id: ConditionId) -> Option<Truth> {
        self.conditions.get(id.0, self.message.get(), 0)
    }

    pub(super) fn keep_condition(&self, id: ConditionId, truth: Truth) {
        self.conditions.set(id.0, self.message.get(), 0, truth);
    }
}
