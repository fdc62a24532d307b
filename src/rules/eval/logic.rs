//! The truth of an expression. It has three values, because a check that could not be made neither passes nor fails.

use super::{Evaluator, Scope, Value, Values, Variables};
use crate::rules::VariableKind;
use crate::rules::language::{Comparison, ConditionId, Expr, Operand, Root, Scalar, Test, VariableId};
use crate::rules::plan::Setting;
use crate::security::{Content, Signature};
use crate::wire::xml::Secrecy;

/// Ordered so that `and` is the least and `or` the greatest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Truth {
    False,
    Unknown,
    True,
}

impl From<bool> for Truth {
    fn from(truth: bool) -> Self {
        if truth { Self::True } else { Self::False }
    }
}

impl std::ops::Not for Truth {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::False => Self::True,
            Self::Unknown => Self::Unknown,
            Self::True => Self::False,
        }
    }
}

impl Truth {
    fn all(truths: impl IntoIterator<Item = Self>) -> Self {
        let mut least = Self::True;
        for truth in truths {
            least = least.min(truth);
            if least == Self::False {
                break;
            }
        }
        least
    }

    fn unless_hidden(self, is_hidden: bool) -> Self {
        if is_hidden { Self::Unknown } else { self }
    }
}

impl<'a> Evaluator<'a> {
    pub(super) fn truth(&self, expr: &'a Expr, scope: &Scope<'a>) -> Truth {
        match expr {
            Expr::All(parts) => Truth::all(parts.iter().map(|part| self.truth(part, scope))),
            Expr::Any(parts) => !Truth::all(parts.iter().map(|part| !self.truth(part, scope))),
            Expr::Not(inner) => !self.without_learning(|| self.truth(inner, scope)),
            Expr::Iff(sides) => self.iff(&sides[0], &sides[1], scope),
            Expr::Condition(id) => self.condition(*id, scope),
            Expr::Flag(id) => self.variable(*id, scope).and_then(Value::boolean).map_or(Truth::Unknown, Truth::from),
            Expr::Test { path, test, if_present } => {
                let found = self.values(path, scope);
                if *if_present && found.presence() == Truth::False {
                    Truth::True
                } else {
                    self.test(test, &found, scope)
                }
            }
        }
    }

    fn iff(&self, left: &'a Expr, right: &'a Expr, scope: &Scope<'a>) -> Truth {
        match (self.truth(left, scope), right) {
            (Truth::Unknown, _) => Truth::Unknown,
            (left, Expr::Flag(id)) if self.can_learn(*id, scope) => {
                self.learn(*id, Value::Boolean(left == Truth::True));
                Truth::True
            }
            (Truth::True, _) => self.truth(right, scope),
            (Truth::False, _) => !self.truth(right, scope),
        }
    }

    fn condition(&self, id: ConditionId, scope: &Scope<'a>) -> Truth {
        let condition = &self.rules.conditions[id.0];
        match &condition.shown {
            _ if scope.conditions.has(id) => Truth::True,
            Some(shown) if condition.is_automatic || scope.setting == Setting::Traffic => {
                let truth = self.shown[id.0].get().unwrap_or_else(|| {
                    // A condition that leads back to itself is unknown, and not a loop.
                    self.shown[id.0].set(Some(Truth::Unknown));
                    self.ask(shown, Variables::default())
                });
                self.shown[id.0].set(Some(truth));
                truth
            }
            _ => Truth::False,
        }
    }

    pub(super) fn variable(&self, id: VariableId, scope: &Scope<'a>) -> Option<Value<'a>> {
        let latest =
            |list: &[(VariableId, &'a str)]| list.iter().rfind(|(known, _)| *known == id).map(|(_, text)| *text);
        let Variables { given, own } = scope.variables;
        let text = latest(&self.learnt.borrow()).or_else(|| latest(own)).or_else(|| given.get(id.0)?.as_deref());
        text.map(Value::Text).or_else(|| match &self.rules.variables[id.0].kind {
            VariableKind::Parameter { is: Some(fact), .. } => {
                self.follow(Root::Fact(*fact), &[], scope).first().copied()
            }
            VariableKind::Parameter { default, .. } => default.as_deref().map(Value::Text),
            _ => None,
        })
    }

    fn can_learn(&self, id: VariableId, scope: &Scope<'a>) -> bool {
        scope.setting == Setting::Test
            && matches!(self.rules.variables[id.0].kind, VariableKind::Parameter { .. })
            && self.variable(id, scope).is_none()
    }

    pub(super) fn test(&self, test: &'a Test, found: &Values<'a>, scope: &Scope<'a>) -> Truth {
        let each = |holds: &dyn Fn(Value<'a>) -> Truth| {
            Truth::all(found.iter().map(|&value| holds(value))).min(Truth::True.unless_hidden(found.is_hidden))
        };
        match test {
            Test::Present => found.presence(),
            Test::Absent => !found.presence(),
            Test::Known => (!found.is_hidden).into(),
            Test::Encrypted => each(&|value| match value {
                Value::Element(element, inside) => (inside || element.secrecy != Secrecy::Clear).into(),
                Value::Attribute(attribute, inside) => (inside || attribute.secrecy != Secrecy::Clear).into(),
                _ => Truth::False,
            }),
            Test::Signed => each(&|value| match value {
                // A signature that is there and wrong is a finding of its own.
                Value::Part(part) if part.signature == Signature::Unverified => Truth::Unknown,
                Value::Part(part) => (part.signature != Signature::Missing).into(),
                _ => Truth::False,
            }),
            Test::Valid(_) | Test::Ordered(_) => each(&|value| self.schema_problem(test, value).is_none().into()),
            Test::Pattern(pattern) => found.presence().min(each(&|value| match value {
                Value::Text(text) => pattern.is_match(text).into(),
                other => pattern.is_match(&other.to_string()).into(),
            })),
            Test::Compare(comparison, scalar, operands) => self.compare(*comparison, *scalar, found, operands, scope),
        }
    }

    /// XML that could not be read at all is a finding of its own.
    pub(super) fn schema_problem(&self, test: &Test, part: Value<'a>) -> Option<String> {
        let Value::Part(&crate::security::Part { content: Content::Xml(root), .. }) = part else { return None };
        match *test {
            Test::Valid(id) => self.rules.schemas.violation(id, root),
            Test::Ordered(id) => self.rules.schemas.disorder(id, root),
            _ => None,
        }
    }

    fn compare(
        &self,
        comparison: Comparison,
        scalar: Scalar,
        found: &Values<'a>,
        operands: &'a [Operand],
        scope: &Scope<'a>,
    ) -> Truth {
        if let (Comparison::Equal | Comparison::Has, [Operand::Variable(id)]) = (comparison, operands)
            && self.can_learn(*id, scope)
        {
            // What is empty or in the wrong form is no first use of anything.
            match found.first() {
                Some(Value::Text("") | Value::Element(..)) => return Truth::False,
                Some(&first) if scalar == Scalar::Boolean && first.boolean().is_none() => return Truth::False,
                Some(&first) => self.learn(*id, first),
                None => return found.presence(),
            }
        }
        let wanted = self.operand_values(operands, scope);
        let is_among = |value: Value<'a>, list: &Values<'a>| match list.iter().any(|&other| value.equals(other, scalar))
        {
            true => Truth::True,
            false => Truth::False.unless_hidden(list.is_hidden),
        };
        let all_among = |these: &Values<'a>, those: &Values<'a>| {
            Truth::all(these.iter().map(|&value| is_among(value, those)))
                .min(Truth::True.unless_hidden(these.is_hidden))
        };
        let in_order = |holds: fn(i64, i64) -> bool| match (found.presence(), wanted.first()) {
            (Truth::True, Some(bound)) => {
                let holds = |value: &Value| value.number().zip(bound.number()).is_some_and(|(a, b)| holds(a, b));
                found.iter().all(holds).into()
            }
            (Truth::True, None) => Truth::Unknown,
            (presence, _) => presence,
        };
        match comparison {
            Comparison::Equal if wanted.len() != 1 => {
                let same = found.len() == wanted.len() && found.iter().zip(&*wanted).all(|(a, b)| a.equals(*b, scalar));
                Truth::from(same).unless_hidden(found.is_hidden || wanted.is_hidden)
            }
            _ if !self.budget.pair(found, &wanted) => Truth::Unknown,
            Comparison::Equal | Comparison::In => found.presence().min(all_among(found, &wanted)),
            Comparison::Has => found.presence().min(all_among(&wanted, found)),
            Comparison::Unequal => {
                let differs = Truth::all(found.iter().map(|&value| !is_among(value, &wanted)));
                differs.min(Truth::True.unless_hidden(found.is_hidden))
            }
            Comparison::Less => in_order(|a, b| a < b),
            Comparison::AtMost => in_order(|a, b| a <= b),
            Comparison::AtLeast => in_order(|a, b| a >= b),
            Comparison::Greater => in_order(|a, b| a > b),
        }
    }

    pub(super) fn operand_values(&self, operands: &'a [Operand], scope: &Scope<'a>) -> Values<'a> {
        let mut values = Values::default();
        for operand in operands {
            match operand {
                Operand::Text(text) => values.push(text.as_str()),
                Operand::Number(number) => values.push(Value::Number(*number)),
                Operand::Boolean(truth) => values.push(*truth),
                Operand::Variable(id) => match self.variable(*id, scope) {
                    Some(value) => values.push(value),
                    None => values.is_hidden = true,
                },
                Operand::Path(path, offset) => {
                    let found = self.values(path, scope);
                    values.is_hidden |= found.is_hidden;
                    for &value in found.iter() {
                        match (*offset, value.number().and_then(|number| number.checked_add(*offset))) {
                            (0, _) => values.push(value),
                            (_, Some(sum)) => values.push(Value::Number(sum)),
                            (_, None) => values.is_hidden = true,
                        }
                    }
                }
            }
        }
        values
    }
}
