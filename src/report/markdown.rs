//! Markdown in which users' text stays text, also on sites that make links of names, numbers and addresses.

use std::io::Write;

use super::table::{ColumnKind, Heading};
use crate::model::error::Result;
use crate::model::text::printable;

/// This invisible character ends a mention or a reference. No escape does, since sites look for those after parsing.
const WORD_JOINER: &str = "&#8288;";

/// Returns Markdown that shows the text as it is, on one line. It may stand in a cell, a heading or an item of a list.
pub fn escape(text: &str) -> String {
    let text = printable(text);
    let mut escaped = String::with_capacity(text.len());
    for (at, letter) in text.char_indices() {
        let (before, after) = (&text[..at], &text[at + letter.len_utf8()..]);
        let is_markup = match letter {
            '\\' | '`' | '*' | '[' | ']' | '|' | '<' | '>' | '&' | '~' | '$' | '#' => true,
            '_' => {
                !before.ends_with(char::is_alphanumeric)
                    || !after.starts_with(char::is_alphanumeric)
            }
            // These would begin a list, a rule or a block of code.
            '-' | '+' => at == 0 && !after.starts_with(|next: char| next.is_ascii_digit()),
            ' ' => at == 0,
            '.' | ')' if before.bytes().all(|byte| byte.is_ascii_digit()) => {
                after.is_empty() || after.starts_with(' ')
            }
            // These would make a link of an address.
            '.' => before
                .as_bytes()
                .last_chunk::<3>()
                .is_some_and(|word| word.eq_ignore_ascii_case(b"www")),
            ':' => after.starts_with("//"),
            _ => false,
        };
        match letter {
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            _ if is_markup => escaped += &format!("&#{};", u32::from(letter)),
            _ => escaped.push(letter),
        }
        if matches!(letter, '@' | '#') || (letter == ':' && begins_emoji(after)) {
            escaped += WORD_JOINER;
        }
    }
    escaped
}

/// Tells whether the text after a colon is the rest of a code such as `:smile:`.
fn begins_emoji(after: &str) -> bool {
    let rest =
        after.trim_start_matches(|it: char| it.is_ascii_alphanumeric() || "_+-".contains(it));
    let code = &after[..after.len() - rest.len()];
    // Other numbers are no codes, and a place such as `main.c:12:5` should stay fit to copy.
    let is_word = code.contains(|it: char| !it.is_ascii_digit()) || ["100", "1234"].contains(&code);
    is_word && rest.starts_with(':')
}

/// Writes a table, and escapes its headings and cells.
pub fn write_table(out: &mut dyn Write, headings: &[Heading], rows: &[Vec<String>]) -> Result<()> {
    let line = |cells: Vec<String>| format!("| {} |", cells.join(" | "));
    let rule = |heading: &Heading| match heading.kind {
        ColumnKind::Text => "---".to_owned(),
        ColumnKind::Numeric => "--:".to_owned(),
    };
    let names = headings.iter().map(|heading| escape(&heading.name));
    writeln!(out, "{}", line(names.collect()))?;
    writeln!(out, "{}", line(headings.iter().map(rule).collect()))?;
    for row in rows {
        writeln!(out, "{}", line(row.iter().map(|it| escape(it)).collect()))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::escape;

    #[test]
    fn plain_text_is_left_alone() {
        for text in [
            "duration_s",
            "-3.1% to +2%",
            "rev=.",
            "a.py::test",
            "a.c:12:5",
            "0.5 s",
        ] {
            assert_eq!(escape(text), text);
        }
    }

    #[test]
    fn nothing_becomes_markup_a_link_or_a_mention() {
        for (text, escaped) in [
            ("a|`b`\n", "a&#124;&#96;b&#96;&#92;n"),
            ("<b>_x_", "&lt;b&gt;&#95;x&#95;"),
            ("[a](b)", "&#91;a&#93;(b)"),
            ("@all #1", "@&#8288;all &#35;&#8288;1"),
            ("http://a www.b", "http&#58;//a www&#46;b"),
            (":x: y", ":&#8288;x: y"),
            ("1. a", "1&#46; a"),
            ("- a", "&#45; a"),
        ] {
            assert_eq!(escape(text), escaped);
        }
    }
}
