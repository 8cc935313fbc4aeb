//! Filling the placeholders of a string command so that each value reaches the child as the same bytes.
//!
//! A value that is not plainly safe goes into a shell variable ahead of the command, and its placeholder becomes a
//! reference that suits the quotes around it. Should those be misjudged, the value is split or left unexpanded, but
//! it is never run.

use std::collections::VecDeque;
use std::fmt::Write;

use indexmap::IndexMap;

use super::placeholders::{Piece, Template};
use crate::model::error::{Result, refuse};
use crate::model::text::{is_shell_safe, shell_word};

#[derive(Clone, Debug, PartialEq)]
enum Context {
    /// Unquoted, inside `$(...)` or `(...)`.
    Brackets,
    Backticks,
    Arithmetic,
    Single,
    Double,
    Comment,
    Document {
        end: String,
        expands: bool,
    },
}

/// Follows a script's quoting from left to right.
#[derive(Default)]
struct Reader {
    open: Vec<Context>,
    /// Here-documents that begin on the next line.
    announced: VecDeque<Context>,
    after_backslash: bool,
    script: String,
}

impl Reader {
    fn read(&mut self, mut text: &str) {
        while let Some(next) = text.chars().next() {
            let length =
                if std::mem::take(&mut self.after_backslash) { next.len_utf8() } else { self.step(next, text) };
            self.script.push_str(&text[..length]);
            text = &text[length..];
        }
    }

    /// Takes in the start of `text`, and returns how many bytes that was.
    fn step(&mut self, next: char, text: &str) -> usize {
        use Context::*;
        match (self.open.last(), next) {
            (Some(Document { end, .. }), '\n') => {
                let line = self.script.rsplit('\n').next().unwrap_or_default();
                if line.trim_start_matches('\t') == end {
                    self.open.pop();
                    self.open.extend(self.announced.pop_front());
                }
            }
            (Some(Comment), '\n') => {
                self.open.pop();
                return self.step(next, text);
            }
            (Some(Single), '\'')
            | (Some(Double), '"')
            | (Some(Backticks), '`')
            | (Some(Brackets | Arithmetic), ')') => {
                self.open.pop();
            }
            (Some(Single | Comment | Document { expands: false, .. }), _) => {}
            (_, '\\') => self.after_backslash = true,
            (_, '`') => self.open.push(Backticks),
            (_, '$') if text.starts_with("$((") => {
                self.open.extend([Arithmetic, Arithmetic]);
                return 3;
            }
            (_, '$') if text.starts_with("$(") => {
                self.open.push(Brackets);
                return 2;
            }
            (Some(Arithmetic), '(') => self.open.push(Arithmetic),
            (Some(Double | Arithmetic | Document { .. }), _) => {}
            (_, '(') => self.open.push(Brackets),
            (_, '\'') => self.open.push(Single),
            (_, '"') => self.open.push(Double),
            (_, '#') if self.script.chars().last().is_none_or(ends_a_word) => self.open.push(Comment),
            (_, '<') if text.starts_with("<<") => return self.announce_document(text),
            (_, '\n') => self.open.extend(self.announced.pop_front()),
            _ => {}
        }
        next.len_utf8()
    }

    fn announce_document(&mut self, text: &str) -> usize {
        if text.starts_with("<<<") {
            return 3;
        }
        let rest = text[2..].strip_prefix('-').unwrap_or(&text[2..]).trim_start_matches([' ', '\t']);
        let word = &rest[..rest.find(ends_a_word).unwrap_or(rest.len())];
        let end = word.replace(['\'', '"', '\\'], "");
        self.announced.push_back(Context::Document { expands: end == word, end });
        text.len() - rest.len() + word.len()
    }

    /// Whether the value would join what stands around it into something else, as in `$a{b}` or `{n}>file`.
    fn would_fuse(&self, following: &str) -> bool {
        let stem = self.script.trim_end_matches(|letter: char| letter.is_ascii_alphanumeric() || letter == '_');
        self.after_backslash || stem.ends_with(['$', '~']) || following.starts_with(['<', '>', '='])
    }
}

fn ends_a_word(character: char) -> bool {
    character.is_whitespace() || ";&|()<>".contains(character)
}

pub fn fill<'a>(template: &Template, value_of: impl Fn(&str) -> &'a str) -> Result<String> {
    let (mut reader, mut variables) = (Reader::default(), IndexMap::new());
    for (at, piece) in template.0.iter().enumerate() {
        let name = match piece {
            Piece::Name(name) => name,
            Piece::Text(text) => {
                reader.read(text);
                continue;
            }
        };
        let value = value_of(name);
        let following = if let Some(Piece::Text(text)) = template.0.get(at + 1) { text } else { "" };
        let is_plain = is_shell_safe(value) && !value.contains(',');
        let mut reference = || format!("${{exp_{}}}", variables.insert_full(name, value).0 + 1);
        let text = match reader.open.last() {
            Some(Context::Document { end, expands: false }) if value.contains(end.as_str()) => {
                refuse!("the value of {{{name}}} holds '{end}', which would end the here-document; use 'stdin'")
            }
            Some(Context::Document { expands: false, .. }) => value.to_owned(),
            Some(Context::Single) if is_plain => value.to_owned(),
            Some(Context::Single) => format!("'\"{}\"'", reference()),
            _ if is_plain && !reader.would_fuse(following) => value.to_owned(),
            Some(Context::Arithmetic) if !is_plain => {
                refuse!("the value of {{{name}}} stands in $((...)) but is no number")
            }
            Some(Context::Double | Context::Document { .. } | Context::Arithmetic) => {
                // Here a backslash before a brace is an ordinary character, and must stay one.
                format!("{}{}", if reader.after_backslash { "\\" } else { "" }, reference())
            }
            _ => {
                reader.script.truncate(reader.script.len() - usize::from(reader.after_backslash));
                format!("\"{}\"", reference())
            }
        };
        reader.after_backslash = false;
        reader.script.push_str(&text);
    }
    let mut prelude = String::new();
    for (value, number) in variables.values().zip(1..) {
        _ = write!(prelude, "exp_{number}={}; ", shell_word(value));
    }
    Ok(prelude + &reader.script)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Each script, and what it must print with `@` for the value.
    const SCRIPTS: &[(&str, &str)] = &[
        ("printf '[%s]' {v}", "[@]"),
        (r#"printf '[%s]' "a {v} b" 'c {v} d' e{v}f"#, "[a @ b][c @ d][e@f]"),
        (r#"printf '[%s]' "it's {v}" 'say "{v}"' \"{v} "\{v}""#, r#"[it's @][say "@"]["@][\@]"#),
        (r#"printf '[%s]' "$(printf '%s.' {v} "{v}" '{v}')" {v}"#, "[@.@.@.][@]"),
        (r#"printf '[%s]' "`printf '%s.' {v}`" $((1 + (2))) "{v}""#, "[@.][3][@]"),
        (r#"a=1; printf '[%s]' "$a{v}" {v}>&1"#, "[1@][@]"),
        ("# it's {v}\nprintf '[%s]' a#{v} # \"\nprintf '[%s]' {v}", "[a#@][@]"),
        ("cat <<END_OF_IT\nit's \"{v}\"\nEND_OF_IT\nprintf '[%s]' {v}", "it's \"@\"\n[@]"),
        ("cat <<-'END_OF_IT'\n\t$a '<{v}>'\n\tEND_OF_IT\nprintf '[%s]' {v}", "$a '<@>'\n[@]"),
    ];

    proptest! {
        #![proptest_config(crate::seeded(400))]
        #[test]
        fn a_value_reaches_a_real_shell_unchanged(
            (script, printed) in prop::sample::select(SCRIPTS),
            value in r#"[0-9a-z]{0,2}|([ '"$`\\\n=*?#;&|(){}<>!~,-]|\$\(echo x\)|\{v\}|[a-zé😀]){0,8}"#,
        ) {
            let filled = fill(&Template::parse(script, &Default::default(), &[]), |_| &value).unwrap();
            let output = std::process::Command::new("sh").args(["-c", &filled]).output().unwrap();
            prop_assert_eq!(String::from_utf8_lossy(&output.stdout), printed.replace('@', &value), "{}", filled);
        }
    }
}
