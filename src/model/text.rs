//! This module escapes users' text for a terminal, a shell or Lua, and builds the phrases that messages share.

pub mod labels;

use std::borrow::Cow;
use std::fmt::Write;

use super::number;

/// Tells whether a character is a control character or overrides the direction of text.
fn is_terminal_control(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes the characters for which `escaped` is true.
fn escape_where(text: &str, escaped: impl Fn(char) -> bool) -> Cow<'_, str> {
    if !text.chars().any(&escaped) {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(text.len() + 8);
    for character in text.chars() {
        match character {
            _ if !escaped(character) => shown.push(character),
            '\n' | '\r' | '\t' => shown.extend(character.escape_default()),
            '\0'..='\x7f' => _ = write!(shown, "\\x{:02x}", character as u32),
            _ => shown.extend(character.escape_unicode()),
        }
    }
    Cow::Owned(shown)
}

/// Returns the text as one line, with every control character escaped.
pub fn printable(text: &str) -> Cow<'_, str> {
    escape_where(text, is_terminal_control)
}

/// Escapes like [`printable`], but keeps line breaks and tabs.
pub fn printable_lines(text: &str) -> Cow<'_, str> {
    escape_where(text, |character| {
        is_terminal_control(character) && !matches!(character, '\n' | '\t')
    })
}

/// Returns the first `limit` characters, escaped by [`printable`].
pub fn excerpt(text: &str, limit: usize) -> String {
    match text.char_indices().nth(limit) {
        Some((end, _)) => format!("{}…", printable(&text[..end])),
        None => printable(text).into_owned(),
    }
}

/// Tells whether a shell reads the text literally without quotes.
pub fn is_shell_safe(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_-./:+,@%".contains(&byte))
}

/// Quotes `text`, if necessary, so that a POSIX shell reads it as one literal word.
pub fn shell_word(text: &str) -> Cow<'_, str> {
    // zsh expands a leading `=`; anywhere else it is harmless in an argument.
    if !text.starts_with('=') && is_shell_safe(&text.replace('=', "_")) {
        Cow::Borrowed(text)
    } else {
        Cow::Owned(format!("'{}'", text.replace('\'', r"'\''")))
    }
}

/// Returns a shell word on one line that is safe to print and paste: control characters go in as `printf` escapes.
pub fn pasteable_word(text: &str) -> String {
    if !text.chars().any(is_terminal_control) {
        return shell_word(text).into_owned();
    }
    // `$(...)` drops trailing line breaks, so those stay as they are.
    let body = text.trim_end_matches('\n');
    let mut format = String::new();
    for character in body.chars() {
        if is_terminal_control(character) || matches!(character, '\\' | '\'' | '!') {
            for byte in character.to_string().bytes() {
                _ = write!(format, "\\0{byte:03o}");
            }
        } else {
            format.push(character);
        }
    }
    let breaks = if body.len() < text.len() {
        format!("'{}'", &text[body.len()..])
    } else {
        String::new()
    };
    format!("\"$(printf %b '{format}')\"{breaks}")
}

/// Returns the text as a Lua string literal.
pub fn lua_string(text: &str) -> String {
    format!(
        "\"{}\"",
        printable(&text.replace('\\', r"\\").replace('"', "\\\""))
    )
}

/// Returns the candidate of which `name` is most likely a misspelling.
pub fn nearest<S: AsRef<str>>(name: &str, candidates: impl IntoIterator<Item = S>) -> Option<S> {
    let name = name.to_lowercase();
    let similarity =
        |candidate: &S| strsim::jaro_winkler(&name, &candidate.as_ref().to_lowercase());
    let scored = candidates
        .into_iter()
        .map(|candidate| (similarity(&candidate), candidate));
    scored
        .filter(|(score, _)| *score > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// Returns the end of an "unknown name" message: the nearest valid name, and the valid ones.
pub fn suggest<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> String {
    const LISTED: usize = 60;
    let known: Vec<S> = known.into_iter().collect();
    let mut listed: Vec<_> = known
        .iter()
        .take(LISTED)
        .map(|name| excerpt(name.as_ref(), 60))
        .collect();
    if known.len() > LISTED {
        listed.push(format!("and {} more", known.len() - LISTED));
    }
    match nearest(name, &known) {
        _ if known.is_empty() => String::new(),
        Some(near) if known.len() == 1 => format!("; did you mean '{}'?", near.as_ref()),
        Some(near) => format!(
            "; did you mean '{}'? Known: {}",
            near.as_ref(),
            listed.join(", ")
        ),
        None => format!("; known: {}", listed.join(", ")),
    }
}

/// Formats a count with its noun, as in `1 run` or `2,000 runs`.
pub fn counted(count: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        number::grouped(count),
        if count == 1 { "" } else { "s" }
    )
}

/// Returns a sentence such as "Left out 3 runs.", or `None` if the count is 0. `why` is inserted after the noun.
pub fn left_out(count: u64, noun: &str, why: &str) -> Option<String> {
    (count > 0).then(|| format!("Left out {}{why}.", counted(count, noun)))
}

/// Formats pairs for a message, as in `a=1 b='x y'`.
pub fn assignments<N: AsRef<str>, V: AsRef<str>>(
    pairs: impl IntoIterator<Item = (N, V)>,
) -> String {
    let shown = pairs
        .into_iter()
        .map(|(name, value)| assignment(name.as_ref(), &excerpt(value.as_ref(), 60)));
    shown.collect::<Vec<_>>().join(" ")
}

/// Formats one pair, whose value is already escaped and shortened.
fn assignment(name: &str, value: &str) -> String {
    let needs_quotes = value.is_empty() || value.contains(' ');
    let quote = if needs_quotes { "'" } else { "" };
    format!("{}={quote}{value}{quote}", printable(name))
}

/// Defines an enum whose variants have one spelling in the database, in JSON and on the command line.
macro_rules! named_enum {
    ($(#[$doc:meta])* $name:ident, $noun:literal { $($variant:ident = $text:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $(#[serde(rename = $text)] $variant),+
        }

        impl $name {
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text),+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::model::error::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                match text {
                    $($text => Ok(Self::$variant),)+
                    _ => {
                        let hint = $crate::model::text::suggest(text, [$($text),+]);
                        Err(Self::Err::invalid(format!("unknown {} '{text}'{hint}", $noun)))
                    }
                }
            }
        }
    };
}
pub(crate) use named_enum;

/// Formats bytes as lower-case hexadecimal digits.
pub fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    bytes
        .iter()
        .flat_map(|byte| [digit(byte >> 4), digit(byte & 15)])
        .collect()
}

/// Joins labels as `a, b and c`. A list of more than four ends in a count.
pub fn listed<'a>(labels: impl IntoIterator<Item = &'a String>) -> String {
    let labels: Vec<&str> = labels.into_iter().map(String::as_str).collect();
    match &labels[..] {
        [_, _, _, _, _, ..] => {
            format!("{} and {} others", labels[..3].join(", "), labels.len() - 3)
        }
        [front @ .., last] if !front.is_empty() => format!("{} and {last}", front.join(", ")),
        _ => labels.concat(),
    }
}

/// Lists a few names for a message, as in `a.py, b.py and 3 more`.
pub fn a_few<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const LISTED: usize = 5;
    let mut names = names.into_iter();
    let listed: Vec<String> = names
        .by_ref()
        .take(LISTED)
        .map(|name| excerpt(name.as_ref(), 80))
        .collect();
    match names.count() {
        0 => listed.join(", "),
        more => format!(
            "{} and {} more",
            listed.join(", "),
            number::grouped(more as u64)
        ),
    }
}

/// Returns the longest start of a text that has at most `most` bytes.
pub fn first_bytes(text: &str, most: usize) -> &str {
    let mut ends = (0..=most.min(text.len())).rev();
    ends.find_map(|end| text.get(..end)).unwrap_or_default()
}

/// Returns the longest end of a text that has at most `most` bytes.
pub fn last_bytes(text: &str, most: usize) -> &str {
    let mut starts = text.len().saturating_sub(most)..text.len();
    starts
        .find_map(|start| text.get(start..))
        .unwrap_or_default()
}
