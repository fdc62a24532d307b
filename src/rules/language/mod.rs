//! One row of text to a typed expression.

mod catalogue;
mod expr;
mod fields;
mod numbering;
mod parser;
mod path;
mod scanner;

pub use catalogue::{Fact, Scalar, Type};
pub use expr::{
    Action, Assertion, Comparison, ConditionId, ConditionSet, Expr, Operand, Path, Root, Segment, Slot, Step, Test,
    VariableId,
};
pub use numbering::Numbering;
pub use parser::Parser;
pub use scanner::{Mistake, is_word_char};
