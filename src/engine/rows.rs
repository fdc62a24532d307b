//! The rows that one message was held against, for an observer that shows them.

use super::{RowResult, Verdict, Wording};
use crate::rules::{Evaluator, Explanation, Outcome, Truth};

pub struct Rows {
    pub list: Vec<RowResult>,
    pub wording: Wording,
}

impl Rows {
    pub fn new(wording: Wording) -> Self {
        Self { list: Vec::new(), wording }
    }

    pub fn add<'a>(&mut self, evaluator: &Evaluator<'_, 'a>, outcome: &Outcome<'a>) {
        let verdict = match outcome.truth {
            Truth::True => Verdict::Pass,
            Truth::Unknown => Verdict::Inconclusive,
            Truth::False => Verdict::Fail,
        };
        let Explanation { expected, actual, .. } =
            if self.wording.covers(verdict) { evaluator.explain(outcome) } else { Explanation::default() };
        let (rule, source) = (outcome.row.id.clone(), outcome.row.source.clone());
        self.list.push(RowResult { rule, verdict, expected, actual, source });
    }

    /// Of ordinary traffic's rows, those stay that the test has no row of the same name for.
    pub fn give_way_to(&mut self, of_test: Self) {
        self.list.retain(|row| of_test.list.iter().all(|test_row| name(&test_row.rule) != name(&row.rule)));
        self.list.splice(..0, of_test.list);
    }
}

/// The name in a row's ID, without its table and its variant.
fn name(id: &str) -> Option<&str> {
    id.rsplit('/').next()?.split('.').next()
}
