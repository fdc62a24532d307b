//! Text for people: colours, tables, and wire text made harmless.

use std::borrow::Cow;
use std::fmt::{self, Display, Write as _};
use std::io::{self, Write};

use anstyle::{AnsiColor, Style};

use crate::engine::{Severity, Verdict};

pub const PLAIN: Style = Style::new();
pub const BOLD: Style = Style::new().bold();
pub const DIM: Style = Style::new().dimmed();

/// Whether a character would steer a terminal or reorder the text around it, or is not allowed in XML.
pub fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        || matches!(c, '\u{fffe}' | '\u{ffff}')
}

/// Wire text as one line that does nothing but show.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len() + 8);
    for c in text.chars() {
        if is_unprintable(c) { escaped.extend(c.escape_default()) } else { escaped.push(c) }
    }
    escaped.into()
}

/// Tells the user something on standard error. If that is closed too, there is nobody left to tell.
pub fn say(message: impl Display) {
    let message = message.to_string();
    let lines: Vec<_> = message.lines().map(printable).collect();
    let _ = writeln!(io::stderr(), "mcxlint: {}", lines.join("\n"));
}

/// Such as `1 call` and `2 calls`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn joined(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// The name that a value has in JSON, so that all formats use the same words.
pub fn word(value: impl serde::Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|name| Some(name.as_str()?.to_owned())).unwrap_or_default()
}

pub fn severity_style(severity: Severity) -> Style {
    match severity {
        Severity::Error => AnsiColor::Red.on_default().bold(),
        Severity::Warning => AnsiColor::Yellow.on_default().bold(),
        Severity::Info => AnsiColor::Cyan.on_default(),
    }
}

pub fn verdict_style(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Pass => AnsiColor::Green.on_default().bold(),
        Verdict::Fail => severity_style(Severity::Error),
        Verdict::Inconclusive => severity_style(Severity::Warning),
        Verdict::Manual => severity_style(Severity::Info),
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Palette {
    pub coloured: bool,
}

impl Palette {
    /// Shows `text`, made printable, in `style`.
    pub fn paint(self, style: Style, text: &str) -> Painted<'_> {
        Painted { style: if self.coloured { style } else { PLAIN }, text: printable(text) }
    }
}

pub struct Painted<'a> {
    style: Style,
    text: Cow<'a, str>,
}

impl Display for Painted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.style)?;
        f.pad(&self.text)?;
        write!(f, "{:#}", self.style)
    }
}

/// The widest that a column grows. A longer cell pushes only its own row.
const MAX_COLUMN: usize = 60;

/// Indented rows whose cells line up.
#[derive(Default)]
pub struct Table {
    header: Option<Vec<(Style, String)>>,
    rows: Vec<Vec<(Style, String)>>,
}

impl Table {
    pub fn with_header(names: &[&str]) -> Self {
        Self { header: Some(names.iter().map(|name| (DIM, (*name).to_owned())).collect()), rows: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = (Style, String)>) {
        self.rows.push(cells.into_iter().map(|(style, text)| (style, printable(&text).into_owned())).collect());
    }

    pub fn plain_row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.row(cells.into_iter().map(|text| (PLAIN, text)));
    }

    pub fn write(&self, palette: Palette, out: &mut dyn Write) -> io::Result<()> {
        let rows = || self.header.iter().chain(&self.rows);
        let mut widths = vec![0; rows().map(Vec::len).max().unwrap_or(0)];
        for (column, (_, text)) in rows().flat_map(|row| row.iter().enumerate()) {
            widths[column] = widths[column].max(text.chars().count().min(MAX_COLUMN));
        }
        for row in rows() {
            let mut line = String::new();
            for ((style, text), &width) in row.iter().zip(&widths).filter(|(_, width)| **width > 0) {
                let padding = width.saturating_sub(text.chars().count());
                write!(line, "  {}{:padding$}", palette.paint(*style, text), "").map_err(io::Error::other)?;
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_direction_overrides_are_spelt_out() {
        assert_eq!(printable("é\x1b[2J\r\n\u{9b}\u{202e}"), r"é\u{1b}[2J\r\n\u{9b}\u{202e}");
    }

    #[test]
    fn colour_takes_no_room_in_a_column() {
        let mut table = Table::default();
        table.row([(BOLD, "a".to_owned()), (PLAIN, "b".to_owned())]);
        table.plain_row(["ccc".to_owned(), "d".to_owned()]);
        let mut out = Vec::new();
        table.write(Palette { coloured: true }, &mut out).unwrap();
        assert_eq!(String::from_utf8(out).unwrap(), "  \x1b[1ma\x1b[0m    b\n  ccc  d\n");
    }
}
