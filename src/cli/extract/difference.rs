//! The third pass: checks the extract, to see whether it draws the findings that its comments give.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::engine::{Call, Finding, Observer, TestRun, UeSummary};
use crate::report::{joined, say};

/// How many more findings of each rule the extract draws than its messages did in the whole capture.
#[derive(Default)]
pub struct Difference(BTreeMap<Arc<str>, i64>);

impl Difference {
    /// Takes a finding of the whole capture.
    pub fn expect(&mut self, finding: &Finding) {
        *self.0.entry(finding.rule.clone()).or_default() -= 1;
    }

    pub fn warn(&self) {
        let rules = self.0.iter().filter(|(_, count)| **count != 0);
        let rules = joined(rules.map(|(rule, count)| format!("{count:+} {rule}")));
        if !rules.is_empty() {
            say(format_args!(
                "the extract alone draws other findings ({rules}). They depend on traffic that is not in it, or on a \
                 secret that was overwritten (see --show-secrets). The comments are those of the whole capture"
            ));
        }
    }
}

impl Observer for Difference {
    fn finding(&mut self, finding: Finding) {
        *self.0.entry(finding.rule).or_default() += 1;
    }

    fn test_run(&mut self, _: TestRun) {}

    fn call(&mut self, _: Call) {}

    fn ue(&mut self, _: UeSummary) {}
}
