//! The reports and the commands that write them, through the real binary.

#[path = "../builder/mod.rs"]
mod builder;

mod bad_input;
mod browser;
mod decode;
mod extract;
mod formats;
mod named_ue;
mod outputs;
mod page;
mod privacy;
mod profile;
mod rules;
mod support;
