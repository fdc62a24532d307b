//! Typed expressions: what a row is once it has been read.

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

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct ConditionSet([u128; 2]);

impl ConditionSet {
    pub const CAPACITY: usize = 256;
    pub const EMPTY: Self = Self([0; 2]);

    pub fn of(id: ConditionId) -> Self {
        let mut set = Self::default();
        set.0[id.0 / 128] = 1 << (id.0 % 128);
        set
    }

    pub fn has(self, id: ConditionId) -> bool {
        self.0[id.0 / 128] >> (id.0 % 128) & 1 == 1
    }
}

impl std::ops::BitOr for ConditionSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self([self.0[0] | other.0[0], self.0[1] | other.0[1]])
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
    Test {
        path: Path,
        test: Test,
        if_present: bool,
        /// None if it depends on a parameter or a condition.
        slot: Option<Slot>,
    },
}

impl Expr {
    /// The expressions directly inside this one.
    pub fn parts(&self) -> &[Self] {
        match self {
            Self::All(parts) | Self::Any(parts) => parts,
            Self::Not(inner) => std::slice::from_ref(inner),
            Self::Iff(sides) => &**sides,
            Self::Condition(_) | Self::Flag(_) | Self::Test { .. } => &[],
        }
    }

    pub fn first_test(&self) -> Option<(&Path, &Test)> {
        match self {
            Self::Test { path, test, .. } => Some((path, test)),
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
    pub segments: Vec<Segment>,
    /// For the root and for each beginning of the segments, as far as they depend on no parameter or condition.
    pub slots: Vec<Slot>,
    /// As it was written.
    pub text: String,
    /// Its values are never shown.
    pub is_secret: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Root {
    /// The table's subject, or inside `[…]` the item.
    Here,
    /// The table's subject.
    This,
    Message,
    Fact(Fact),
}

#[derive(Debug)]
pub enum Segment {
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
