//! What has been worked out about the current message, for each expression, step and condition of the rules.

use std::cell::Cell;
use std::ops::Range;

use super::Truth;
use crate::rules::RuleSet;
use crate::rules::language::{ConditionId, ExprId, StepId};

/// A value in the evaluator's pool.
pub(super) type Index = u32;

/// What a path leads to: a run of values in the pool. It is two words, so that it is passed in registers.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Found {
    pub start: Index,
    /// Twice the number of values, and one more if some are hidden.
    extent: Index,
}

impl Found {
    pub fn new(indexes: Range<Index>, is_hidden: bool) -> Self {
        Self { start: indexes.start, extent: (indexes.end - indexes.start) << 1 | Index::from(is_hidden) }
    }

    pub fn one(index: Index) -> Self {
        Self::new(index..index + 1, false)
    }

    /// There may be more, which the capture does not show.
    pub fn is_hidden(self) -> bool {
        self.extent & 1 == 1
    }

    pub fn len(self) -> usize {
        (self.extent >> 1) as usize
    }

    pub fn indexes(self) -> Range<Index> {
        self.start..self.start + (self.extent >> 1)
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.start as usize + self.len()
    }

    pub fn presence(self) -> Truth {
        match self.extent {
            0 => Truth::False,
            1 => Truth::Unknown,
            _ => Truth::True,
        }
    }
}

/// It lasts from message to message, so that starting afresh costs nothing: each entry says which message and
/// which subject it is about.
pub struct Memory {
    /// The number of the message, in the upper half.
    stamp: Cell<u64>,
    paths: Entries<Found>,
    truths: Entries<Truth>,
    conditions: Entries<Truth>,
}

const STAMP: u64 = 1 << Index::BITS;

struct Entries<T>(Box<[Cell<(u64, T)>]>);

impl<T: Copy> Entries<T> {
    fn new(count: usize, filler: T) -> Self {
        Self(vec![Cell::new((0, filler)); count].into())
    }

    #[inline]
    fn get(&self, index: usize, key: u64) -> Option<T> {
        let (about, known) = self.0[index].get();
        (about == key).then_some(known)
    }

    #[inline]
    fn set(&self, index: usize, key: u64, known: T) {
        self.0[index].set((key, known));
    }

    fn clear(&self) {
        self.0.iter().for_each(|entry| entry.update(|(_, known)| (0, known)));
    }
}

impl Memory {
    pub fn new(rules: &RuleSet) -> Self {
        Self {
            stamp: Cell::new(0),
            paths: Entries::new(rules.code.step_count(), Found::default()),
            truths: Entries::new(rules.code.expr_count(), Truth::Unknown),
            conditions: Entries::new(rules.conditions.len(), Truth::Unknown),
        }
    }

    pub(super) fn next_message(&self) {
        self.stamp.set(self.stamp.get().checked_add(STAMP).unwrap_or_else(|| {
            self.paths.clear();
            self.truths.clear();
            self.conditions.clear();
            STAMP
        }));
    }

    #[inline]
    fn key(&self, subject: Index) -> u64 {
        self.stamp.get() | u64::from(subject)
    }

    #[inline]
    pub(super) fn path(&self, step: StepId, subject: Index) -> Option<Found> {
        self.paths.get(step.index(), self.key(subject))
    }

    #[inline]
    pub(super) fn keep_path(&self, step: StepId, subject: Index, found: Found) {
        self.paths.set(step.index(), self.key(subject), found);
    }

    #[inline]
    pub(super) fn truth(&self, expr: ExprId, subject: Index) -> Option<Truth> {
        self.truths.get(expr.index(), self.key(subject))
    }

    #[inline]
    pub(super) fn keep_truth(&self, expr: ExprId, subject: Index, truth: Truth) {
        self.truths.set(expr.index(), self.key(subject), truth);
    }

    #[inline]
    pub(super) fn condition(&self, id: ConditionId) -> Option<Truth> {
        self.conditions.get(id.0, self.stamp.get())
    }

    pub(super) fn keep_condition(&self, id: ConditionId, truth: Truth) {
        self.conditions.set(id.0, self.stamp.get(), truth);
    }
}
