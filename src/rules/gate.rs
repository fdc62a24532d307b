//! The checks that turn a message away from a step, whatever the test's parameters and its earlier messages.
//!
//! Most test cases have them in common, so one check can rule a message out for any number of test cases.

use super::Basis;
use super::language::{Action, Expr, Slot};
use super::model::Expectation;
use super::plan::{Conditions, Guard, Plan};

/// One such check of an expectation.
#[derive(Debug, Clone)]
pub enum Gate {
    Filter,
    /// A row about the scenario: the index of each `matches` row that leads to it, and then its own.
    Row(Vec<usize>),
}

/// Gates with one key come out alike for every message.
#[derive(PartialEq, Eq, Hash)]
pub struct GateKey(String);

/// Tables may nest so that a few lines lead to millions of rows. Any gate can be left out.
const MAX_TABLES: usize = 64;

impl Expectation {
    pub fn gates(&self) -> Vec<(GateKey, Gate)> {
        let filter = self.filter.as_ref().and_then(|filter| key_of(filter, Conditions::SHOWN));
        let mut gates = Vec::from_iter(filter.map(|key| (GateKey(key), Gate::Filter)));
        let mut tables = Vec::from_iter(self.plan.as_deref().map(|plan| (plan, String::new(), Vec::new())));
        for visited in 0..MAX_TABLES {
            let Some((plan, subject, way)) = tables.get(visited).cloned() else { break };
            for index in unconditional(plan) {
                let (choice, way) = (&plan.choices[index], || [&way[..], &[index]].concat());
                let check = match (&choice.row.action, &choice.nested) {
                    (Action::Check(expr), _) => key_of(expr, &plan.conditions),
                    (Action::Matches { path, optional, .. }, Some(nested)) => {
                        let slot = path.last.as_ref().map(|step| step.slot);
                        let key = (slot != Some(Slot::NONE)).then(|| format!("{:?}.{slot:?}", path.root));
                        tables.extend(key.iter().map(|key| (&**nested, format!("{subject}{key}/"), way())));
                        key.filter(|_| !optional)
                    }
                    _ => None,
                };
                // The name and the field decide whether a fault of ordinary traffic accounts for the row's.
                let key = check
                    .filter(|_| choice.row.basis == Basis::Scenario)
                    .map(|check| GateKey(format!("{subject}{check} {} {}", choice.row.name, choice.row.field())));
                gates.extend(key.map(|key| (key, Gate::Row(way()))));
            }
        }
        gates
    }
}

/// The indexes of the rows that count for every message.
fn unconditional(plan: &Plan) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(0), |&index| Some(plan.choices.get(index)?.next_name))
        .filter(|&index| plan.choices.get(index).is_some_and(|choice| matches!(choice.guard, Guard::Holds)))
}

/// None if the expression depends on a parameter or a captured value.
fn key_of(expr: &Expr, conditions: &Conditions) -> Option<String> {
    let sign = match *expr {
        Expr::Flag(_) | Expr::Test(Slot::NONE, _) => return None,
        Expr::Test(slot, _) => return Some(slot.0.to_string()),
        Expr::Condition(id) if conditions.settled.has(id) => return Some(conditions.listed.has(id).to_string()),
        Expr::Condition(id) => return Some(format!("{id:?}")),
        Expr::All(_) => "all",
        Expr::Any(_) => "any",
        Expr::Not(_) => "not",
        Expr::Iff(_) => "iff",
    };
    let parts: Option<Vec<_>> = expr.parts().iter().map(|part| key_of(part, conditions)).collect();
    Some(format!("{sign}({})", parts?.join(" ")))
}
