//! Numbering the paths and tests that rows have in common, so that each is worked out once for a message.
//!
//! A message is held against its table for ordinary traffic and against those of every test case that it may belong
//! to, and nearly all their rows are the same few.

use std::sync::Arc;

use foldhash::HashMap;

use super::expr::{Action, Expr, Operand, Path, Root, Segment, Slot, Step, Test};

#[derive(Default)]
pub struct Numbering {
    steps: HashMap<(Option<u32>, String), Arc<Step>>,
    tests: HashMap<String, Slot>,
}

impl Numbering {
    /// How many slots there are for paths, and how many for tests.
    pub fn counts(&self) -> (usize, usize) {
        (self.steps.len(), self.tests.len())
    }

    pub fn action(&mut self, action: &mut Action) {
        match action {
            Action::Check(expr) => self.expression(expr),
            Action::Any(path) | Action::Capture(_, path) | Action::Matches { path, .. } => _ = self.path(path, false),
        }
    }

    pub fn expression(&mut self, expr: &mut Expr) {
        self.key_of(expr, false);
    }

    /// Numbers what is inside, and returns a key for the expression unless it depends on more than the message and
    /// the value that it is about.
    fn key_of(&mut self, expr: &mut Expr, in_filter: bool) -> Option<String> {
        let mut join = |sign: &str, parts: &mut [Expr]| {
            let keys: Vec<_> = parts.iter_mut().map(|part| self.key_of(part, in_filter)).collect();
            Some(format!("{sign}({})", keys.into_iter().collect::<Option<Vec<_>>>()?.join(" ")))
        };
        match expr {
            Expr::All(parts) => join("all", parts),
            Expr::Any(parts) => join("any", parts),
            Expr::Not(inner) => join("not", std::slice::from_mut(inner)),
            Expr::Iff(sides) => join("iff", &mut **sides),
            Expr::Condition(_) | Expr::Flag(_) => None,
            Expr::Test(slot, assertion) => {
                let (path, test) =
                    (self.path(&mut assertion.path, in_filter), self.test(&mut assertion.test, in_filter));
                let next = Slot(self.tests.len() as u32);
                *slot = *self.tests.entry(format!("{} {} {}", path?, test?, assertion.if_present)).or_insert(next);
                Some(slot.0.to_string())
            }
        }
    }

    fn test(&mut self, test: &mut Test, in_filter: bool) -> Option<String> {
        let Test::Compare(comparison, scalar, operands) = test else { return Some(format!("{test:?}")) };
        let keys: Vec<_> = operands
            .iter_mut()
            .map(|operand| match operand {
                Operand::Variable(_) => None,
                Operand::Path(path, offset) => Some(format!("{}+{offset}", self.path(path, in_filter)?)),
                literal => Some(format!("{literal:?}")),
            })
            .collect();
        Some(format!("{comparison:?} {scalar:?} {}", keys.into_iter().collect::<Option<Vec<_>>>()?.join(" ")))
    }

    fn path(&mut self, path: &mut Path, in_filter: bool) -> Option<String> {
        path.last = path.last.take().map(|last| self.step(last));
        let slot = path.last.as_ref().map(|last| last.slot);
        let is_fixed = slot != Some(Slot::NONE) && !(in_filter && path.root == Root::This);
        is_fixed.then(|| format!("{:?}.{slot:?}", path.root))
    }

    /// Gives the step and those before it their slots, as far as they depend on nothing but where they start.
    fn step(&mut self, step: Arc<Step>) -> Arc<Step> {
        let Step { before, mut segment, .. } = match Arc::try_unwrap(step) {
            Ok(step) => step,
            Err(numbered) => return numbered,
        };
        let before = before.map(|before| self.step(before));
        let slot_before = before.as_ref().map(|before| before.slot);
        let key = match &mut segment {
            Segment::Filter(filter) => self.key_of(filter, true).map(|key| format!("[{key}]")),
            other => Some(format!("{other:?}")),
        };
        let Some(key) = key.filter(|_| slot_before != Some(Slot::NONE)) else {
            return Arc::new(Step { before, slot: Slot::NONE, segment });
        };
        let slot = Slot(self.steps.len() as u32);
        let known = self.steps.entry((slot_before.map(|slot| slot.0), key));
        known.or_insert_with(|| Arc::new(Step { before, slot, segment })).clone()
    }
}
