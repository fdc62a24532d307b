//! The rule language: load, derive, check, evaluate.

mod basis;

pub use basis::{Basis, Party, Severity};
