//! Typed expressions: what a row is once it has been read.

use std::sync::Arc;

use regex::Regex;

use super::catalogue::{Fact, Scalar};
use super::fields::Reader;
use crate::rules::schema::NodeId;
use crate::wire::floor::FieldId;
use crate::wire::header::Name;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct VariableId(pub usize);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ConditionId(pub usize);

/// Where the result of a path or a test is remembered. Those that are the same share it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Slot(pub u32);

impl Slot {
    /// For what depends on a parameter or a condition, and is never remembered.
    pub const NONE: Self = Self(u32::MAX);
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct ConditionSet([u64; 4]);

impl ConditionSet {
    pub const CAPACITY: usize = 256;
    pub const EMPTY: Self = Self([0; 4]);

    pub fn of(id: ConditionId) -> Self {
        let mut set = Self::default();
        set.0[id.0 / 64] = 1 << (id.0 % 64);
        set
    }

    pub fn has(self, id: ConditionId) -> bool {
        self.0[id.0 % Self::CAPACITY / 64] >> (id.0 % 64) & 1 == 1
    }
}

impl std::ops::BitOr for ConditionSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

/// What a row does.
#[derive(Debug)]
pub enum Action {
    Check(Expr),
    /// Nothing: it lifts the row that it overrides.
    Any(Path),
    Capture(VariableId, Path),
    /// Holds what the path leads to against another table.
    Matches {
        path: Path,
        table: String,
        conditions: ConditionSet,
        optional: bool,
    },
}

#[derive(Debug)]
pub enum Expr {
    All(Vec<Expr>),
    Any(Vec<Expr>),
    Not(Box<Expr>),
    Iff(Box<[Expr; 2]>),
    Condition(ConditionId),
    /// A boolean parameter.
    Flag(VariableId),
    Test(Slot, Box<Assertion>),
}

/// A test of what a path leads to.
#[derive(Debug)]
pub struct Assertion {
    pub path: Path,
    pub test: Test,
    pub if_present: bool,
}

impl Expr {
    /// The expressions directly inside this one.
    pub fn parts(&self) -> &[Self] {
        match self {
            Self::All(parts) | Self::Any(parts) => parts,
            Self::Not(inner) => std::slice::from_ref(inner),
            Self::Iff(sides) => &**sides,
            Self::Condition(_) | Self::Flag(_) | Self::Test(..) => &[],
        }
    }

    pub fn first_test(&self) -> Option<(&Path, &Test)> {
        match self {
            Self::Test(_, assertion) => Some((&assertion.path, &assertion.test)),
            _ => self.parts().iter().find_map(Self::first_test),
        }
    }
}

#[derive(Debug)]
pub enum Test {
    Present,
    Absent,
    /// The capture shows whether it is there and what it holds.
    Known,
    Encrypted,
    Signed,
    Valid(NodeId),
    Ordered(NodeId),
    Pattern(Regex),
    Compare(Comparison, Scalar, Vec<Operand>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Comparison {
    /// The same values in the same order. Against one value, every value is that one.
    Equal,
    /// No value is the operand.
    Unequal,
    /// Each of the operand's values is among the values.
    Has,
    /// There is a value, and every value is among the operands'.
    In,
    Less,
    AtMost,
    AtLeast,
    Greater,
}

#[derive(Debug)]
pub enum Operand {
    Text(String),
    Number(i64),
    Boolean(bool),
    Variable(VariableId),
    /// The values of a path, each with this number added.
    Path(Path, i64),
}

#[derive(Debug)]
pub struct Path {
    pub root: Root,
    /// None for the root itself.
    pub last: Option<Arc<Step>>,
    /// As it was written.
    pub text: String,
    /// Its values are never shown.
    pub is_secret: bool,
}

impl Path {
    pub fn push(&mut self, segment: Segment) {
        self.last = Some(Arc::new(Step { before: self.last.take(), slot: Slot::NONE, segment }));
    }

    /// From the last to the first.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        std::iter::successors(self.last.as_deref(), |step| step.before.as_deref())
    }
}

/// A segment with those before it. Paths that begin alike share their steps.
#[derive(Debug)]
pub struct Step {
    pub before: Option<Arc<Step>>,
    pub slot: Slot,
    pub segment: Segment,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Root {
    /// The table's subject, or inside `[…]` the item.
    Here,
    /// The table's subject.
    This,
    /// The message, which is also where the path to a fact starts.
    Message,
}

#[derive(Debug)]
pub enum Segment {
    Fact(Fact),
    Read(Reader),
    Header(Name),
    OtherHeader(String),
    /// One of the parameters that the segment before it has read.
    Parameter(String),
    FormatParameter(String),
    Part(String),
    Root(NodeId),
    Child(NodeId),
    Attribute(NodeId),
    /// The text of an element or attribute.
    Content(NodeId),
    Line(u8),
    NamedLine(u8, String),
    FloorField(FieldId),
    Filter(Expr),
    /// The values from the first index up to the second.
    Range(usize, usize),
    Count,
}
