//! Which tests a message may begin, found so that the others cost it next to nothing.
//!
//! They are indexed by the kind of their first message. Within a kind, a gate that the message fails rules out every
//! test that has it.

use fixedbitset::FixedBitSet;
use foldhash::HashMap;

use crate::engine::Party;
use crate::rules::{Expectation, Gate, Kind, Test};

/// One way into a test.
pub struct Opening {
    /// Its index among the rules' tests.
    pub test: usize,
    /// The index of the expectation that the message may be taken for.
    pub expectation: usize,
    /// Each with its place in [`OfKind::behind`].
    gates: Vec<(Gate, usize)>,
}

/// Worked out for each kind when it is first seen.
#[derive(Default)]
pub struct Openings(HashMap<(Party, Kind), OfKind>);

impl Openings {
    pub fn of(&mut self, sender: Party, kind: Kind, tests: &[Test], is_requested: &[bool]) -> &OfKind {
        self.0.entry((sender, kind)).or_insert_with(|| OfKind::new(sender, kind, tests, is_requested))
    }
}

pub struct OfKind {
    /// In the order of the tests and their expectations.
    openings: Vec<Opening>,
    /// For each distinct gate, the openings that have it.
    behind: Vec<FixedBitSet>,
}

impl OfKind {
    fn new(sender: Party, kind: Kind, tests: &[Test], is_requested: &[bool]) -> Self {
        let (mut openings, mut places) = (Vec::new(), HashMap::default());
        for (index, (test, &is_requested)) in tests.iter().zip(is_requested).enumerate() {
            // A requested test may be joined at a later step, in case the tap missed its beginning.
            let end = if is_requested { test.expectations.len() } else { test.first_milestone + 1 };
            let fits = |(_, expectation): &(usize, &Expectation)| {
                expectation.sender == sender && expectation.selector.admits(kind)
            };
            for (at, expectation) in test.expectations[..end].iter().enumerate().filter(fits) {
                // It also takes messages that are off its scenario.
                let gates = if is_requested { Vec::new() } else { expectation.gates() };
                let placed = gates.into_iter().map(|(key, gate)| {
                    let next = places.len();
                    (gate, *places.entry(key).or_insert(next))
                });
                openings.push(Opening { test: index, expectation: at, gates: placed.collect() });
            }
        }
        let mut behind = vec![FixedBitSet::with_capacity(openings.len()); places.len()];
        for (index, opening) in openings.iter().enumerate() {
            opening.gates.iter().for_each(|&(_, place)| behind[place].insert(index));
        }
        // The gate that can rule out most comes first.
        for opening in &mut openings {
            opening.gates.sort_by_cached_key(|&(_, place)| std::cmp::Reverse(behind[place].count_ones(..)));
        }
        Self { openings, behind }
    }

    /// The openings at which a message fails no gate. `fails` is asked at most once for each distinct gate.
    pub fn passable(&self, mut fails: impl FnMut(&Opening, &Gate) -> bool) -> Vec<&Opening> {
        let mut untried = FixedBitSet::with_capacity(self.openings.len());
        untried.insert_range(..);
        let mut asked = FixedBitSet::with_capacity(self.behind.len());
        let mut passable = Vec::new();
        while let Some(index) = untried.minimum() {
            let opening = &self.openings[index];
            untried.remove(index);
            match opening.gates.iter().find(|(gate, place)| !asked.put(*place) && fails(opening, gate)) {
                Some(&(_, place)) => untried.difference_with(&self.behind[place]),
                None => passable.push(opening),
            }
        }
        passable
    }
}
