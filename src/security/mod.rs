//! Keys, and opening what they protect.

mod opened;

pub use opened::{Body, Content, Entry, Fault, FaultKind, KeyId, Message, Opened, Part, Signature, Unopened};
