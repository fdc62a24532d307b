//! Holding a message against a plan.

mod access;
mod budget;
mod explain;
mod logic;
mod value;

use std::cell::{Cell, RefCell};
use std::ops::ControlFlow;
use std::sync::Arc;

use budget::Budget;
pub use explain::Explanation;
pub use logic::Truth;
pub use value::{Headed, Value, Values};

use super::language::{Action, ConditionSet, Expr, Fact, Path, VariableId};
use super::model::{Row, RuleSet};
use super::plan::{Choice, Plan, Setting};
use super::{Kind, Party, Severity};
use crate::wire::Arena;

/// What earlier messages showed.
pub trait Facts {
    /// Adds the fact's values, or marks the list hidden when the capture does not show it.
    fn read<'a>(&'a self, fact: Fact, out: &mut Values<'a>);
}

/// The parameters and captured values of one run of a test. Ordinary traffic has none.
#[derive(Clone, Copy, Default)]
pub struct Variables<'a> {
    /// The profile's values, by [`VariableId`].
    pub given: &'a [Option<String>],
    /// What the run has learnt and captured so far, the latest last.
    pub own: &'a [(VariableId, &'a str)],
}

/// How one row came out. It is put into words only when someone asks.
#[derive(Clone, Copy)]
pub struct Outcome<'a> {
    pub row: &'a Arc<Row>,
    pub severity: Severity,
    pub truth: Truth,
    scope: Scope<'a>,
}

/// Where an expression is evaluated.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// The table's subject.
    this: Value<'a>,
    /// The subject, or inside `[…]` the item.
    here: Value<'a>,
    conditions: ConditionSet,
    setting: Setting,
    variables: Variables<'a>,
}

/// Evaluates rules for one message.
pub struct Evaluator<'a> {
    rules: &'a RuleSet,
    message: Value<'a>,
    facts: &'a dyn Facts,
    arena: &'a Arena,
    /// What the message shows of each condition, once that has been asked.
    shown: [Cell<Option<Truth>>; ConditionSet::CAPACITY],
    /// The values that the current plan has learnt or captured.
    learnt: RefCell<Vec<(VariableId, &'a str)>>,
    budget: Budget,
}

impl<'a> Evaluator<'a> {
    pub fn new(rules: &'a RuleSet, message: Value<'a>, facts: &'a dyn Facts, arena: &'a Arena) -> Self {
        let shown = [const { Cell::new(None) }; ConditionSet::CAPACITY];
        Self { rules, message, facts, arena, shown, learnt: RefCell::default(), budget: Budget::default() }
    }

    /// Whether some rows came out unknown because the message asks for too much work.
    pub fn is_overworked(&self) -> bool {
        self.budget.is_spent()
    }

    pub fn rules(&self) -> &'a RuleSet {
        self.rules
    }

    /// The plan for this message in ordinary traffic.
    pub fn watch(&self, sender: Party, kind: Kind) -> Option<&'a Plan> {
        let mut watches =
            self.rules.watches.iter().filter(|watch| watch.sender == sender && watch.selector.admits(kind));
        let fits = |filter: &'a Option<Expr>| {
            filter.as_ref().is_none_or(|filter| self.ask(filter, Variables::default()) == Truth::True)
        };
        watches.find(|watch| fits(&watch.filter)).map(|watch| &*watch.plan)
    }

    /// The truth of an expression under the conditions that the message shows. Nothing is learnt.
    pub fn ask(&self, expr: &'a Expr, variables: Variables<'a>) -> Truth {
        let scope = self.message_scope(variables);
        self.without_learning(|| self.truth(expr, &scope))
    }

    /// Gives `report` the outcome of each row that counts, until it breaks off.
    pub fn run(
        &self,
        plan: &'a Plan,
        variables: Variables<'a>,
        report: &mut dyn FnMut(Outcome<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        self.learnt.borrow_mut().clear();
        self.run_on(plan, self.message, variables, report)
    }

    /// What the last [`Self::run`] learnt and captured.
    pub fn take_learnt(&self) -> Vec<(VariableId, &'a str)> {
        self.learnt.take()
    }

    fn message_scope(&self, variables: Variables<'a>) -> Scope<'a> {
        let conditions = ConditionSet::default();
        Scope { this: self.message, here: self.message, conditions, setting: Setting::Traffic, variables }
    }

    fn run_on(
        &self,
        plan: &'a Plan,
        subject: Value<'a>,
        variables: Variables<'a>,
        report: &mut dyn FnMut(Outcome<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let scope =
            Scope { this: subject, here: subject, conditions: plan.conditions, setting: plan.setting, variables };
        for choices in &plan.groups {
            self.run_group(choices, &scope, report)?;
        }
        ControlFlow::Continue(())
    }

    /// Runs the first row whose `when` holds. Where that is unknown, the message passes if every row that might
    /// count passes, and it never fails.
    fn run_group(
        &self,
        choices: &'a [Choice],
        scope: &Scope<'a>,
        report: &mut dyn FnMut(Outcome<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let mut in_doubt = false;
        for choice in choices {
            let applies = match &choice.row.guard {
                Some(guard) if choice.is_guarded => self.without_learning(|| self.truth(guard, scope)),
                _ => Truth::True,
            };
            in_doubt |= applies == Truth::Unknown;
            match applies {
                Truth::False => continue,
                _ if in_doubt => self.run_choice(choice, scope, &mut |outcome| match outcome.truth {
                    Truth::True => ControlFlow::Continue(()),
                    _ => report(Outcome { truth: Truth::Unknown, ..outcome }),
                })?,
                _ => self.run_choice(choice, scope, report)?,
            }
            if applies == Truth::True {
                break;
            }
        }
        ControlFlow::Continue(())
    }

    fn run_choice(
        &self,
        choice: &'a Choice,
        scope: &Scope<'a>,
        report: &mut dyn FnMut(Outcome<'a>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let truth = match (&choice.row.action, &choice.nested) {
            (Action::Matches { path, optional, .. }, Some(nested)) => {
                let found = self.values(path, scope);
                let is_affordable = self.budget.run_table(found.len());
                for &subject in found.iter().filter(|_| is_affordable) {
                    self.run_on(nested, subject, scope.variables, report)?;
                }
                match found.presence() {
                    _ if !is_affordable => Truth::Unknown,
                    Truth::False if *optional => return ControlFlow::Continue(()),
                    presence => presence,
                }
            }
            _ if choice.severity.is_none() => return ControlFlow::Continue(()),
            (Action::Check(expr), _) => {
                let before = self.learnt.borrow().len();
                let truth = self.truth(expr, scope);
                if truth != Truth::True {
                    self.learnt.borrow_mut().truncate(before);
                }
                truth
            }
            (Action::Capture(variable, path), _) => {
                self.capture(*variable, path, scope);
                return ControlFlow::Continue(());
            }
            (Action::Any(_) | Action::Matches { .. }, _) => return ControlFlow::Continue(()),
        };
        match choice.severity {
            Some(severity) => report(Outcome { row: &choice.row, severity, truth, scope: *scope }),
            None => ControlFlow::Continue(()),
        }
    }

    fn capture(&self, variable: VariableId, path: &'a Path, scope: &Scope<'a>) {
        if let Some(&value) = self.values(path, scope).first() {
            self.learn(variable, value);
        }
    }

    fn learn(&self, variable: VariableId, value: Value<'a>) {
        let text = match value {
            Value::Text(text) => text,
            other => self.arena.alloc_str(&other.to_string()),
        };
        self.learnt.borrow_mut().push((variable, text));
    }

    fn without_learning<T>(&self, evaluate: impl FnOnce() -> T) -> T {
        let before = self.learnt.borrow().len();
        let result = evaluate();
        self.learnt.borrow_mut().truncate(before);
        result
    }
}
