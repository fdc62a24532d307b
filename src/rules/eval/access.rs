//! Following a path through a message.

use super::{Evaluator, Scope, Truth, Value, Values};
use crate::rules::language::{Path, Root, Segment};
use crate::rules::schema::Node;
use crate::security::Content;
use crate::wire::floor::FieldValue;
use crate::wire::sdp::{FormatParameters, Sdp};
use crate::wire::value::Parameters;
use crate::wire::xml::{Element, Secrecy};

impl<'a> Evaluator<'a> {
    pub(super) fn values(&self, path: &'a Path, scope: &Scope<'a>) -> Values<'a> {
        self.follow(path.root, &path.segments, scope)
    }

    pub(super) fn follow(&self, root: Root, segments: &'a [Segment], scope: &Scope<'a>) -> Values<'a> {
        let mut found = Values::default();
        let start = match root {
            Root::Here => scope.here,
            Root::This => scope.this,
            Root::Message => self.message,
            Root::Fact(fact) => {
                self.facts.read(fact, &mut found);
                return self.follow_all(found, segments, scope);
            }
        };
        let each =
            segments.iter().take_while(|segment| !matches!(segment, Segment::Range(..) | Segment::Count)).count();
        self.walk(start, &segments[..each], scope, &mut found);
        self.follow_all(found, &segments[each..], scope)
    }

    /// Applies segments to a whole list, as counting and numbering need.
    fn follow_all(&self, mut found: Values<'a>, segments: &'a [Segment], scope: &Scope<'a>) -> Values<'a> {
        for segment in segments {
            let mut next = Values::default();
            next.is_hidden = found.is_hidden;
            match *segment {
                Segment::Count if found.is_hidden => {}
                Segment::Count => next.push(found.len()),
                Segment::Range(start, end) => next.extend(found.iter().take(end).skip(start).copied()),
                _ => found.iter().for_each(|&value| self.walk(value, std::slice::from_ref(segment), scope, &mut next)),
            }
            found = next;
        }
        found
    }

    /// Adds what `segments` lead to from one value.
    fn walk(&self, value: Value<'a>, segments: &'a [Segment], scope: &Scope<'a>, out: &mut Values<'a>) {
        let Some((segment, rest)) = segments.split_first() else { return out.push(value) };
        let schemas = &self.rules.schemas;
        let mut is_hidden = false;
        let mut next = |value: Value<'a>| self.walk(value, rest, scope, out);
        match (segment, value) {
            (Segment::Read(read), _) if rest.is_empty() => read(value, self.arena, out),
            (Segment::Read(read), _) => {
                let mut found = Values::default();
                read(value, self.arena, &mut found);
                found.iter().copied().for_each(next);
                is_hidden = found.is_hidden;
            }
            (Segment::Header(name), Value::Message(message)) if name.shape().is_list() => {
                message.headers.items(*name).map(Value::Text).for_each(next);
            }
            (Segment::Header(name), Value::Message(message)) => {
                message.headers.all(*name).map(Value::Text).for_each(next)
            }
            (Segment::OtherHeader(name), Value::Message(message)) => {
                let lines = message.headers.lines().iter().filter(|line| line.spelling.eq_ignore_ascii_case(name));
                lines.for_each(|line| next(line.value.into()));
            }
            (Segment::Parameter(parameters, name), _) => {
                let mut found = Values::default();
                parameters(value, self.arena, &mut found);
                if let [Value::Text(text)] = *found {
                    Parameters(text).get(name).map(Value::Text).into_iter().for_each(next);
                }
            }
            (Segment::FormatParameter(name), Value::Text(text)) => {
                FormatParameters(text).get(name).map(Value::Text).into_iter().for_each(next);
            }
            (Segment::Part(media_type), Value::Body(body)) => {
                body.parts.iter().filter(|part| part.entity.is(media_type)).map(Value::Part).for_each(next);
            }
            (Segment::Root(id), Value::Part(part)) => match part.content {
                Content::Xml(root) if is_declared_by(root, &schemas[*id]) => next(Value::Element(root, false)),
                // A document that cannot be read, or is another, is one fault, and not one for each element.
                _ => is_hidden = true,
            },
            (Segment::Child(_) | Segment::Content(_), Value::Element(Element { secrecy: Secrecy::Sealed, .. }, _)) => {
                is_hidden = true;
            }
            (Segment::Child(id), Value::Element(element, was_encrypted)) => {
                let was_encrypted = was_encrypted || element.secrecy == Secrecy::Opened;
                let children = element.children.iter().filter(|child| is_declared_by(child, &schemas[*id]));
                children.for_each(|child| next(Value::Element(child, was_encrypted)));
            }
            (Segment::Attribute(id), Value::Element(element, was_encrypted)) => {
                element
                    .attribute(&schemas[*id].name)
                    .into_iter()
                    .for_each(|a| next(Value::Attribute(a, was_encrypted)));
            }
            // A value in the wrong wrapper is there and equals nothing.
            (Segment::Content(id), Value::Element(element, _)) => next(match &schemas[*id].wrapper {
                Some(wrapper) => element.child(wrapper).map_or(value, |inner| inner.text.into()),
                None => element.text.into(),
            }),
            (Segment::Content(_), Value::Attribute(attribute, _)) => match attribute.secrecy {
                Secrecy::Sealed => is_hidden = true,
                _ => next(attribute.value.trim_ascii().into()),
            },
            (Segment::Line(kind), Value::Sdp(Sdp { session: section, .. }, _) | Value::Section(_, section)) => {
                section.all(*kind).for_each(|line| next(line.value.into()));
            }
            (Segment::NamedLine(kind, name), Value::Section(_, section)) => {
                section.named(*kind, name).map(Value::Text).for_each(next);
            }
            (Segment::FloorField(id), Value::Floor(floor)) => {
                for field in floor.fields.iter().filter(|field| field.id == *id) {
                    match field.value {
                        FieldValue::Number(number) => next(number.into()),
                        FieldValue::Text(text) => next(text.into()),
                        FieldValue::Texts(texts) => texts.iter().for_each(|&text| next(text.into())),
                        FieldValue::Ssrcs(ssrcs) => ssrcs.iter().for_each(|&ssrc| next(ssrc.into())),
                        _ => next(Value::Field(&field.value)),
                    }
                }
            }
            (Segment::Filter(_), _) if !self.budget.filter(scope.this) => is_hidden = true,
            (Segment::Filter(filter), _) => match self.truth(filter, &Scope { here: value, ..*scope }) {
                Truth::True => next(value),
                Truth::Unknown => is_hidden = true,
                Truth::False => {}
            },
            _ => {}
        }
        out.is_hidden |= is_hidden;
    }
}

fn is_declared_by(element: &Element, node: &Node) -> bool {
    element.is(&node.namespace, &node.name)
}
