//! The report for people: findings, a verdict table for each test run, and a summary to act on.

mod summary;
mod verdicts;

use std::collections::BTreeMap;
use std::io::{self, Write};

use self::summary::Overview;
use super::record::{Ending, Record, Render};
use super::spool::Spool;
use super::tally::{GroupKey, group_key};
use super::terminal::{BOLD, DIM, Palette, counted, printable, severity_style, word};
use crate::engine::{Finding, Party, Verdict};

/// How often one rule's findings against one party are shown in full.
pub const MAX_REPEATS: u64 = 3;
/// How many verdict tables are shown for each verdict, of the requested and of the recognised runs.
pub const MAX_TABLES: u64 = 6;

pub struct Text {
    palette: Palette,
    /// Whether results are written as they arrive, and not in sections at the end.
    is_prompt: bool,
    findings: Section<GroupKey>,
    tables: Section<(bool, Verdict)>,
    overview: Overview,
}

/// Items of which only the first few of a kind are shown.
struct Section<K> {
    text: Spool,
    seen: BTreeMap<K, u64>,
    limit: u64,
}

impl<K: Ord> Section<K> {
    fn new(limit: u64) -> Self {
        Self { text: Spool::default(), seen: BTreeMap::new(), limit }
    }

    fn admits(&mut self, kind: K) -> bool {
        let seen = self.seen.entry(kind).or_default();
        *seen += 1;
        *seen <= self.limit
    }

    fn drain(&mut self, noun: &str, palette: Palette, out: &mut dyn Write) -> io::Result<()> {
        self.text.drain(out)?;
        let left_out: u64 = self.seen.values().map(|seen| seen.saturating_sub(self.limit)).sum();
        if left_out > 0 {
            let note = format!("{} left out: --all shows them, as does --format json", counted(left_out, noun));
            writeln!(out, "{}\n", palette.paint(DIM, &note))?;
        }
        Ok(())
    }
}

impl Text {
    pub fn new(palette: Palette, is_prompt: bool, all: bool) -> Self {
        // Somebody who watches wants to see that a fault has happened again.
        let limit = |limit| if all || is_prompt { u64::MAX } else { limit };
        let (findings, tables) = (Section::new(limit(MAX_REPEATS)), Section::new(limit(MAX_TABLES)));
        Self { palette, is_prompt, findings, tables, overview: Overview::default() }
    }
}

impl Render for Text {
    fn record(&mut self, record: &Record, out: &mut dyn Write) -> io::Result<()> {
        let palette = self.palette;
        match *record {
            Record::Finding(item) if item.waived.is_none() && self.findings.admits(group_key(item)) => {
                self.findings.text.push(|text| finding(item, palette, text).and_then(|()| writeln!(text)))?;
            }
            Record::TestCase(run) if self.tables.admits((run.requested, run.verdict)) => {
                self.tables.text.push(|text| verdicts::table(run, palette, text))?;
            }
            Record::Call(call) => self.overview.call(call),
            Record::Ue(ue) => self.overview.ue(ue),
            _ => {}
        }
        if self.is_prompt {
            self.findings.text.drain(out)?;
            self.tables.text.drain(out)?;
        }
        Ok(())
    }

    fn finish(&mut self, ending: &Ending, out: &mut dyn Write) -> io::Result<()> {
        self.findings.drain("repeated finding", self.palette, out)?;
        self.tables.drain("more verdict table", self.palette, out)?;
        self.overview.write(ending, self.palette, out)
    }
}

/// Writes a finding as a compiler would.
pub fn finding(finding: &Finding, palette: Palette, out: &mut dyn Write) -> io::Result<()> {
    let tag = format!("{}[{}]", word(finding.severity), finding.rule);
    let (tag, message) = (palette.paint(severity_style(finding.severity), &tag), palette.paint(BOLD, &finding.message));
    writeln!(out, "{tag}: {message}")?;
    write!(out, "  frame {}, ", finding.frame)?;
    match finding.sender {
        Party::Ue => write!(out, "{} (UE) -> server", finding.from.ip())?,
        Party::Server => write!(out, "server -> {} (UE)", finding.to.ip())?,
    }
    write!(out, ", {}", printable(&finding.label))?;
    if let Some(test) = &finding.test {
        write!(out, ", test {} step {}", printable(&test.id), printable(&test.step))?;
    }
    writeln!(out)?;
    let party = if finding.party == finding.sender { String::new() } else { finding.party.to_string() };
    let source = match &*finding.defined_at {
        "" => finding.source.to_string(),
        line => format!("{} ({line})", finding.source),
    };
    let waived = finding.waived.as_deref().unwrap_or("");
    let rows =
        [("at fault", &*party), ("expected", &finding.expected), ("actual", &finding.actual), ("waived", waived)];
    for (name, value) in rows.into_iter().chain([("source", &*source)]).filter(|(_, value)| !value.is_empty()) {
        writeln!(out, "  {:8}  {}", palette.paint(DIM, name), printable(value))?;
    }
    Ok(())
}
