//! Numbering the paths and tests that rows have in common, so that each is worked out once for a message.
//!
//! A message is held against its table for ordinary traffic and against those of every test case that it may belong
//! to, and nearly all their rows are the same few.

use foldhash::HashMap;

use super::expr::{Action, Expr, Operand, Path, Root, Segment, Slot, Test};

#[derive(Default)]
pub struct Numbering {
    paths: HashMap<String, Slot>,
    tests: HashMap<String, Slot>,
}

impl Numbering {
    /// How many slots there are for paths, and how many for tests.
    pub fn counts(&self) -> (usize, usize) {
        (self.paths.len(), self.tests.len())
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
            Expr::Test { path, test, if_present, slot } => {
                let (path, test) = (self.path(path, in_filter), self.test(test, in_filter));
                *slot = Some(number(&mut self.tests, format!("{} {} {if_present}", path?, test?)));
                slot.map(|slot| slot.0.to_string())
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

    /// Gives each beginning of the path a slot, as far as it depends on nothing but where it starts.
    fn path(&mut self, path: &mut Path, in_filter: bool) -> Option<String> {
        let start = if let Root::Fact(fact) = path.root { format!("{fact:?}") } else { String::new() };
        let mut last = Some(number(&mut self.paths, start));
        path.slots.extend(last);
        for segment in &mut path.segments {
            let key = match segment {
                Segment::Filter(filter) => self.key_of(filter, true).map(|key| format!("[{key}]")),
                other => Some(format!("{other:?}")),
            };
            last = last.zip(key).map(|(before, key)| number(&mut self.paths, format!("{} {key}", before.0)));
            path.slots.extend(last);
        }
        last.filter(|_| !(in_filter && path.root == Root::This)).map(|slot| format!("{:?}.{}", path.root, slot.0))
    }
}

fn number(known: &mut HashMap<String, Slot>, key: String) -> Slot {
    let next = Slot(known.len() as u32);
    *known.entry(key).or_insert(next)
}
