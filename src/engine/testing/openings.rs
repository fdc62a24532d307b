//! Which tests each kind of message can begin, so that the others cost it nothing.

use foldhash::HashMap;

use crate::engine::Party;
use crate::rules::{Kind, Test};

/// The ways into one test.
pub struct Opening {
    /// Its index among the rules' tests.
    pub test: usize,
    pub is_requested: bool,
    /// The indexes of the expectations that the message may be taken for, in order.
    pub expectations: Vec<usize>,
}

/// Worked out for each kind when it is first seen.
#[derive(Default)]
pub struct Openings(HashMap<(Party, Kind), Vec<Opening>>);

impl Openings {
    pub fn of(&mut self, sender: Party, kind: Kind, tests: &[Test], is_requested: &[bool]) -> &[Opening] {
        let opening = |(index, (test, &is_requested)): (usize, (&Test, &bool))| {
            // A requested test may be joined at a later step, in case the tap missed its beginning.
            let end = if is_requested { test.expectations.len() } else { test.first_milestone + 1 };
            let fits =
                |&at: &usize| test.expectations[at].sender == sender && test.expectations[at].selector.admits(kind);
            let expectations: Vec<_> = (0..end).filter(fits).collect();
            (!expectations.is_empty()).then_some(Opening { test: index, is_requested, expectations })
        };
        let all = || tests.iter().zip(is_requested).enumerate().filter_map(opening).collect();
        self.0.entry((sender, kind)).or_insert_with(all)
    }
}
