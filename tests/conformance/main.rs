//! Holds the rules and the engine against traffic that was written without them.

#[path = "../builder/mod.rs"]
mod builder;

mod second_opinion;
