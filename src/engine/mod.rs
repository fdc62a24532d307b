//! Who is who, dialogs, floor state and test progress. Timestamped messages in, findings out.
//!
//! The engine has no socket, file or clock, so a replay gives the live result.

mod outcome;

pub use outcome::*;
