//! Working out what the rules ask of a message before its turn, so that other threads can take work off the engine.
//!
//! The surveyor runs the message's table with guesses for the facts. These only steer it to the rows that are likely to
//! count: it keeps nothing that depends on a fact, so a wrong guess costs time and changes no result.

use std::cell::RefCell;
use std::ops::ControlFlow;

use super::budget::Budget;
use super::memory::{Found, Index};
use super::{Evaluator, Facts, Memory, Truth, Value, Variables};
use crate::rules::language::{ExprId, StepId};
use crate::rules::{Kind, Party, RuleSet};
use crate::wire::Arena;

/// A message that leads to more values is left to the engine, so that waiting messages stay small.
const MAX_VALUES: usize = 1024;

type FoundPath = (StepId, Index, Found);
type FoundTruth = (ExprId, Index, Truth);

/// Results that depend on the message alone, with the values that they refer to.
#[derive(Clone, Copy)]
pub struct Groundwork<'a> {
    pool: &'a [Value<'a>],
    paths: &'a [FoundPath],
    truths: &'a [FoundTruth],
}

#[derive(Default)]
pub(super) struct Notes {
    pub paths: RefCell<Vec<FoundPath>>,
    pub truths: RefCell<Vec<FoundTruth>>,
}

/// Makes groundwork, for one message after another.
pub struct Surveyor {
    memory: Memory,
    notes: Notes,
}

impl Surveyor {
    pub fn new(rules: &RuleSet) -> Self {
        Self { memory: Memory::new(rules), notes: Notes::default() }
    }

    pub fn survey<'a>(
        &mut self,
        rules: &'a RuleSet,
        (sender, kind): (Party, Kind),
        message: Value<'a>,
        guesses: &'a dyn Facts,
        arena: &'a Arena,
    ) -> Option<Groundwork<'a>> {
        self.notes.paths.get_mut().clear();
        self.notes.truths.get_mut().clear();
        // Work that is paid for is left to the engine, whose budget must run out at the same row as without this.
        let evaluator = Evaluator {
            notes: Some(&self.notes),
            budget: Budget::exhausted(),
            ..Evaluator::new(rules, &self.memory, message, guesses, arena)
        };
        let plan = evaluator.watch(sender, kind)?;
        let _ = evaluator.run(plan, Variables::NONE, false, &mut |_| ControlFlow::Continue(()));
        let pool = evaluator.pool.into_inner();
        (!evaluator.budget.was_asked_to_pair() && pool.len() <= MAX_VALUES).then(|| Groundwork {
            pool: arena.alloc_slice_copy(&pool),
            paths: arena.alloc_slice_copy(&self.notes.paths.borrow()),
            truths: arena.alloc_slice_copy(&self.notes.truths.borrow()),
        })
    }
}

impl<'a> Evaluator<'_, 'a> {
    /// Takes over the groundwork for this message, before anything else is evaluated.
    pub fn start_from(&self, groundwork: &Groundwork<'a>) {
        self.pool.borrow_mut().replace(groundwork.pool);
        groundwork.paths.iter().for_each(|&(step, subject, found)| self.memory.keep_path(step, subject, found));
        groundwork.truths.iter().for_each(|&(expr, subject, truth)| self.memory.keep_truth(expr, subject, truth));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use super::*;
    use crate::rules::{Fact, Values};
    use crate::security::{Body, Message};
    use crate::wire::sip::{Method, Sip};

    const WHAT: (Party, Kind) = (Party::Ue, Kind::Request(Method::Info));

    static RULES: LazyLock<RuleSet> = LazyLock::new(|| {
        let file = r#"
            watch = [{ ue = "INFO", table = "own" }]
            [condition.OWN]
            shown = 'dialog.call-id == "real"'
            [table.own]
            rows = [
              'alone: Expires == 5',
              'fact: Call-ID == dialog.call-id',
              'condition: OWN',
              'filter: Supported[;tag absent] present',
              'lists: Supported has Require',
            ]
        "#;
        RuleSet::with_file(file).unwrap()
    });

    struct CallId(&'static str);

    impl Facts for CallId {
        fn read<'a>(&'a self, _: Fact, out: &mut Values<'a>) {
            out.push(self.0);
        }
    }

    fn message<'a>(expires: u8, tags: &str, arena: &'a Arena) -> Value<'a> {
        let head =
            format!("INFO sip:a SIP/2.0\r\ni: real\r\nExpires: {expires}\r\nk: {tags}\r\nRequire: {tags}\r\n\r\n");
        let sip = arena.alloc(Sip::parse(arena.alloc_str(&head).as_bytes(), arena, &mut Vec::new()));
        Value::of_message(Message::Sip(sip, Body::default()), arena)
    }

    fn survey<'a>(message: Value<'a>, arena: &'a Arena) -> Option<Groundwork<'a>> {
        Surveyor::new(&RULES).survey(&RULES, WHAT, message, &CallId("guessed"), arena)
    }

    /// The rows that do not pass with the real facts.
    fn faults<'a>(message: Value<'a>, groundwork: Option<Groundwork<'a>>, arena: &'a Arena) -> Vec<String> {
        let (memory, mut faults) = (Memory::new(&RULES), Vec::new());
        let evaluator = Evaluator::new(&RULES, &memory, message, &CallId("real"), arena);
        groundwork.iter().for_each(|groundwork| evaluator.start_from(groundwork));
        let _ = evaluator.run(evaluator.watch(WHAT.0, WHAT.1).unwrap(), Variables::NONE, false, &mut |outcome| {
            faults.push(format!("{} {}", outcome.row.name, evaluator.explain(&outcome).actual));
            ControlFlow::Continue(())
        });
        faults
    }

    #[test]
    fn a_wrong_guess_changes_no_result() {
        let arena = Arena::new();
        let (right, wrong) = (message(5, "a", &arena), message(6, "a", &arena));
        assert_eq!(faults(right, Some(survey(right, &arena).unwrap()), &arena), [""; 0]);
        assert_eq!(faults(wrong, Some(survey(wrong, &arena).unwrap()), &arena), faults(wrong, None, &arena));
    }

    #[test]
    fn what_was_worked_out_is_not_worked_out_again() {
        let arena = Arena::new();
        let of_another_message = survey(message(6, "a", &arena), &arena);
        assert_eq!(faults(message(5, "a", &arena), of_another_message, &arena)[0], "alone 6");
    }

    #[test]
    fn lists_that_must_be_paid_for_are_left_to_the_engine() {
        let arena = Arena::new();
        let has_groundwork = |tags| survey(message(5, tags, &arena), &arena).is_some();
        assert_eq!(["a,b,c,d", "a,b,c,d,e"].map(has_groundwork), [true, false]);
    }
}
