//! A table made ready for use: its derivation written out, and the rows that cannot apply left out.

use std::sync::Arc;

use foldhash::HashMap;

use super::language::{Action, ConditionId, ConditionSet, Expr, Slot};
use super::model::{Row, RuleSet, Table};
use super::{Basis, Severity};

/// Where a plan is used, which decides who sets the conditions and what a basis weighs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Setting {
    /// The test lists the conditions.
    Test,
    /// The message shows them.
    Traffic,
}

/// Who decides the conditions.
#[derive(Debug)]
pub struct Conditions {
    pub setting: Setting,
    /// Those that hold whatever the message shows.
    pub listed: ConditionSet,
    /// Those, and the ones that do not hold whatever it shows.
    pub settled: ConditionSet,
}

impl Conditions {
    pub const SHOWN: &Self =
        &Self { setting: Setting::Traffic, listed: ConditionSet::EMPTY, settled: ConditionSet::EMPTY };

    fn new(rules: &RuleSet, setting: Setting, listed: ConditionSet) -> Self {
        let is_left_open = |id: &ConditionId| rules.decide(&Expr::Condition(*id), listed, setting).is_none();
        let settled = (0..rules.conditions.len()).map(ConditionId).filter(|id| !is_left_open(id));
        Self { setting, listed, settled: settled.fold(listed, |set, id| set | ConditionSet::of(id)) }
    }
}

#[derive(Debug)]
pub struct Plan {
    pub table: String,
    pub(super) conditions: Conditions,
    /// For each name in turn, the rows that may count, the last written first.
    pub(super) choices: Vec<Choice>,
}

#[derive(Debug)]
pub struct Choice {
    pub row: Arc<Row>,
    /// The index of the first choice with another name.
    pub next_name: usize,
    /// That of the row's check, if it is one test.
    pub slot: Slot,
    pub guard: Guard,
    /// None for a row that is not judged here. It still overrides.
    pub severity: Option<Severity>,
    /// The plan of the table that a `matches` row names.
    pub nested: Option<Arc<Plan>>,
}

/// What is left of a row's `when` to decide for each message. The usual forms are decided without reading the row.
#[derive(Debug, Clone, Copy)]
pub enum Guard {
    Holds,
    Test(Slot),
    /// Whether the message must show the condition, or must not.
    Condition(ConditionId, bool),
    Other,
}

impl Guard {
    fn of(expr: &Expr) -> Self {
        match (expr, expr.parts()) {
            (Expr::Test(slot, _), _) => Self::Test(*slot),
            (Expr::Condition(id), _) => Self::Condition(*id, true),
            (Expr::Not(_), [Expr::Condition(id)]) => Self::Condition(*id, false),
            _ => Self::Other,
        }
    }
}

impl Plan {
    /// Every row that can draw a finding, those of nested tables included.
    pub fn judged_rows(&self) -> Vec<&Arc<Row>> {
        let of_choice = |choice: &'_ Choice| choice.severity.is_some() && choice.row.can_fail();
        let own = self.choices.iter().filter(|choice| of_choice(choice)).map(|choice| &choice.row);
        let nested = self.choices.iter().filter_map(|choice| choice.nested.as_deref());
        own.chain(nested.flat_map(Self::judged_rows)).collect()
    }
}

/// Makes each plan once. The loader has made sure that no table leads back to itself.
#[derive(Default)]
pub struct Planner {
    plans: HashMap<(String, ConditionSet, Setting), Arc<Plan>>,
}

impl Planner {
    pub fn plan(&mut self, rules: &RuleSet, table: &str, conditions: ConditionSet, setting: Setting) -> Arc<Plan> {
        let key = (table.to_owned(), conditions, setting);
        if let Some(plan) = self.plans.get(&key) {
            return plan.clone();
        }
        let mut lineage = Vec::new();
        add_lineage(rules, table, &mut lineage);
        let conditions = lineage.iter().fold(conditions, |all, table| all | table.conditions);
        let mut groups: Vec<Vec<&Arc<Row>>> = Vec::new();
        let mut places = HashMap::default();
        for row in lineage.iter().flat_map(|table| &table.rows) {
            let place = *places.entry(&*row.name).or_insert(groups.len());
            groups.resize_with(groups.len().max(place + 1), Vec::new);
            groups[place].push(row);
        }
        let conditions = Conditions::new(rules, setting, conditions);
        let mut groups: Vec<_> = groups.iter().map(|rows| self.choices(rules, rows, &conditions)).collect();
        // The scenario comes first: most messages that are tried for a test case belong to another.
        groups.sort_by_key(|choices| {
            !choices.iter().any(|choice| choice.row.basis == Basis::Scenario || choice.nested.is_some())
        });
        let mut plan = Plan { table: table.to_owned(), conditions, choices: Vec::new() };
        for group in groups {
            let next_name = plan.choices.len() + group.len();
            plan.choices.extend(group.into_iter().map(|choice| Choice { next_name, ..choice }));
        }
        self.plans.entry(key).or_insert(Arc::new(plan)).clone()
    }

    fn choices(&mut self, rules: &RuleSet, rows: &[&Arc<Row>], outer: &Conditions) -> Vec<Choice> {
        let &Conditions { setting, listed, .. } = outer;
        let mut choices = Vec::new();
        for &row in rows.iter().rev() {
            let applies = row.guard.as_ref().map_or(Some(true), |guard| rules.decide(guard, listed, setting));
            if applies == Some(false) {
                continue;
            }
            let nested = match &row.action {
                Action::Matches { table, conditions, .. } if row.basis != Basis::Habit => {
                    Some(self.plan(rules, table, listed | *conditions, setting))
                }
                _ => None,
            };
            let severity = match (&row.action, setting) {
                (Action::Any(_), _) | (Action::Capture(..), Setting::Traffic) => None,
                (_, Setting::Test) => row.basis.in_test(),
                (_, Setting::Traffic) => row.basis.in_traffic(),
            };
            let slot = if let Action::Check(Expr::Test(slot, _)) = row.action { slot } else { Slot::NONE };
            choices.push(Choice {
                row: row.clone(),
                next_name: 0,
                slot,
                guard: row.guard.as_ref().filter(|_| applies.is_none()).map_or(Guard::Holds, Guard::of),
                severity,
                nested,
            });
            if applies.is_some() {
                break;
            }
        }
        while choices.last().is_some_and(|choice| choice.severity.is_none() && choice.nested.is_none()) {
            choices.pop();
        }
        choices
    }
}

/// The table after those that it derives from, each once.
fn add_lineage<'r>(rules: &'r RuleSet, id: &str, lineage: &mut Vec<&'r Table>) {
    let Some(table) = rules.tables.get(id) else { return };
    if !lineage.iter().any(|known| std::ptr::eq(*known, table)) {
        table.derives.iter().for_each(|parent| add_lineage(rules, parent, lineage));
        lineage.push(table);
    }
}

impl RuleSet {
    /// The truth of an expression, where the listed conditions settle it without a message.
    pub(super) fn decide(&self, expr: &Expr, listed: ConditionSet, setting: Setting) -> Option<bool> {
        let decide = |expr| self.decide(expr, listed, setting);
        let join = |parts: &'_ [Expr], decisive: bool| {
            let truths: Vec<_> = parts.iter().map(|part| self.decide(part, listed, setting)).collect();
            if truths.contains(&Some(decisive)) {
                Some(decisive)
            } else {
                (!truths.contains(&None)).then_some(!decisive)
            }
        };
        match expr {
            Expr::All(parts) => join(parts, false),
            Expr::Any(parts) => join(parts, true),
            Expr::Not(inner) => decide(inner).map(|truth| !truth),
            Expr::Iff(sides) => Some(decide(&sides[0])? == decide(&sides[1])?),
            Expr::Condition(id) if listed.has(*id) => Some(true),
            Expr::Condition(id) => {
                let condition = &self.conditions[id.0];
                let message_decides =
                    condition.is_automatic || (setting == Setting::Traffic && condition.shown.is_some());
                (!message_decides).then_some(false)
            }
            Expr::Flag(_) | Expr::Test(..) => None,
        }
    }
}
