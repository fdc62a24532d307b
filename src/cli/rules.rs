//! `mcxlint rules`: lists, explains and checks the rules.

use std::path::PathBuf;

use clap::ValueHint;

use super::Result;
use crate::report::{Exit, Output, RuleBook};
use crate::rules::RuleSet;

const AFTER_HELP: &str = "\
Examples:
  mcxlint rules list
  mcxlint rules explain 6.1.3.1
  mcxlint rules explain 6.1.3.1.3.3-6/expires
  mcxlint rules check my-rules/";

/// List, explain and check the rules
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// Rule files that add to the built-in ones or override them. May be repeated
    #[arg(long, global = true, value_name = "DIR", value_hint = ValueHint::DirPath)]
    rules: Vec<PathBuf>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the test cases
    List {
        /// List every rule that can draw a finding instead
        #[arg(long)]
        all: bool,
        #[arg(long, short, default_value = "text")]
        format: Format,
    },
    /// Show a test case with its steps and limits, a table, or a rule
    Explain { id: String },
    /// Check rule files, as they would be loaded with --rules
    Check {
        #[arg(value_hint = ValueHint::DirPath)]
        dir: Option<PathBuf>,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    /// The test cases and every rule
    Json,
    /// A table of what each test case covers
    Markdown,
}

pub fn run(Args { action, rules: mut folders }: Args) -> Result<Exit> {
    if let Action::Check { dir: Some(dir) } = &action {
        folders.push(dir.clone());
    }
    let rules = RuleSet::load(&folders)?;
    let book = RuleBook(&rules);
    if let Action::Explain { id } = &action
        && let Some(problem) = book.unknown(id)
    {
        return Err(problem.into());
    }
    let mut output = Output::stdout();
    output.attempt(|out| match &action {
        Action::List { format: Format::Json, .. } => book.write_json(out),
        Action::List { format: Format::Markdown, .. } => book.write_coverage(out),
        Action::List { all: true, .. } => book.write_rules(out),
        Action::List { .. } => book.write_tests(out),
        Action::Explain { id } => book.explain(id, out),
        Action::Check { .. } => {
            let (tests, tables, rows) = (rules.tests.len(), rules.tables.len(), rules.rows().count());
            writeln!(
                out,
                "The rules are sound: {tests} test cases, {tables} tables, {rows} rows (version {}).",
                rules.version()
            )
        }
    });
    output.commit()?;
    Ok(Exit::Pass)
}
