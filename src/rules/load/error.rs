//! A mistake in a file that a user wrote, shown as a compiler would.

use std::fmt;
use std::ops::Range;
use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::wire::user_text::line_at;

/// How alike two names must be for one to be suggested for the other, from 0 to 1.
const LEAST_SIMILARITY: f64 = 0.6;
/// Names longer than this are no misspelling, and comparing them takes quadratic time.
const MAX_SUGGESTED: usize = 128;

/// A line that may hold a key, in any kind of key file: by the name of its field, or by a long run of hex or base64.
static KEY_LINE: LazyLock<Regex> = LazyLock::new(|| {
    let field = r#"(?:^|[{,])[\s"']*(?:key|rand|master_secret|secret_auth_key)[\s"']*[=:]"#;
    Regex::new(&format!("(?i-u){field}|[0-9a-f]{{24}}|[a-z0-9+/]{{43}}|[a-z0-9+/]{{22}}=="))
        .expect("the pattern is valid")
});

/// What is wrong, and a hint. It becomes an [`Error`] with its place in a file.
pub type Problem = (String, Option<String>);

#[derive(Debug)]
pub struct Error {
    message: String,
    /// The file, and the line with the mistake underlined.
    place: String,
    help: Option<String>,
}

impl Error {
    pub fn in_file(file: &str, message: impl fmt::Display) -> Self {
        Self { message: format!("{file}: {message}"), place: String::new(), help: None }
    }

    pub fn at(file: &str, text: &str, span: Range<usize>, message: String, help: Option<String>) -> Self {
        let start = (0..=span.start.min(text.len())).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line = text[line_start..].lines().next().unwrap_or("").replace(char::is_control, " ");
        let (number, column) = (line_at(text.as_bytes(), start), text[line_start..start].chars().count());
        let width = span.len().min(line.chars().count().saturating_sub(column)).max(1);
        let margin = " ".repeat(number.to_string().len());
        // A key file gets here when it is given as the profile, or lies among the rules.
        let is_key_file = text.lines().any(|line| ["[[csk]]", "[[kms]]"].contains(&line.trim()));
        if is_key_file || KEY_LINE.is_match(line.as_bytes()) {
            let place = format!("\n{margin}--> {file}:{number}:{}", column + 1);
            let help =
                format!("\n{margin} = help: the line may hold a key and is not shown; a key file goes to --keys");
            return Self { message, place, help: Some(help) };
        }
        let place = format!(
            "\n{margin}--> {file}:{number}:{}\n{margin} |\n{number} | {line}\n{margin} | {}{}",
            column + 1,
            " ".repeat(column),
            "^".repeat(width),
        );
        Self { message, place, help: help.map(|help| format!("\n{margin} = help: {help}")) }
    }

    /// TOML's own complaint, with a suggestion where it lists what it expected.
    pub fn from_toml(file: &str, text: &str, error: &toml::de::Error) -> Self {
        let message = error.message().trim_end();
        let mut quoted = message.split('`').skip(1).step_by(2);
        let help = quoted.next().filter(|_| message.starts_with("unknown")).and_then(|name| suggest(name, quoted));
        Self::at(file, text, error.span().unwrap_or_default(), message.to_owned(), help)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}{}", self.message, self.place, self.help.as_deref().unwrap_or(""))
    }
}

impl std::error::Error for Error {}

/// "did you mean …?", if one of the `known` names is close to `name`.
pub fn suggest<'k>(name: &str, known: impl IntoIterator<Item = &'k str>) -> Option<String> {
    let name = Some(name).filter(|name| name.len() <= MAX_SUGGESTED)?.to_lowercase();
    let scored =
        known.into_iter().map(|known| (strsim::normalized_damerau_levenshtein(&name, &known.to_lowercase()), known));
    let (_, best) = scored.filter(|(score, _)| *score >= LEAST_SIMILARITY).min_by(|a, b| b.0.total_cmp(&a.0))?;
    Some(format!("did you mean \"{best}\"?"))
}
