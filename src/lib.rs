//! A wire-level validator for MCPTT. The command line is the interface: see the README.

#![allow(dead_code, unused_imports)]

mod capture;
mod engine;
mod rules;
mod security;
mod wire;
