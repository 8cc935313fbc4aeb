//! Keeping the values of `env` out of the stored text of a script.

use std::collections::BTreeSet;
use std::ops::Range;

const MASK: &str = "<redacted>";
/// Shorter texts are too likely to stand in a script by chance.
const SHORTEST_WHOLE: usize = 4;
const SHORTEST_PART: usize = 8;

/// The inside of the string that `code` begins with, and the length of all of it.
fn string_at(code: &str) -> Option<(Range<usize>, usize)> {
    let bytes = code.as_bytes();
    if let quote @ (b'"' | b'\'') = *bytes.first()? {
        let mut end = 1;
        while bytes.get(end).is_some_and(|&byte| byte != quote) {
            end += if bytes[end] == b'\\' { 2 } else { 1 };
        }
        return Some((1..end.min(code.len()), (end + 1).min(code.len())));
    }
    let level = code.strip_prefix('[')?.bytes().take_while(|&byte| byte == b'=').count();
    let body = code[level + 1..].strip_prefix('[')?;
    let length = body.find(&format!("]{}]", "=".repeat(level)))?;
    Some((level + 2..level + 2 + length, length + 2 * (level + 2)))
}

/// Masks the strings in a table that is assigned to `env`, those assigned to a variable that such a table uses, and any
/// text that is, or is part of, one of `values`. Placeholders and the names given to `os.getenv` are no secrets.
pub fn redact(script: &str, values: &[&str]) -> String {
    let mut holders = BTreeSet::from(["env"]);
    loop {
        let known = holders.len();
        let masked = mask(script, values, &mut holders);
        if holders.len() == known {
            return masked;
        }
    }
}

/// Adds to `holders` the variables that their tables use.
fn mask<'a>(script: &'a str, values: &[&str], holders: &mut BTreeSet<&'a str>) -> String {
    let (mut kept, mut rest, mut depth_in_env) = (String::new(), script, 0);
    while let Some(next) = rest.chars().next() {
        let before = kept.trim_end();
        let mut length = next.len_utf8();
        if let Some(comment) = rest.strip_prefix("--") {
            let long = string_at(comment).filter(|_| comment.starts_with('['));
            length = 2 + long.map_or_else(|| comment.find('\n').unwrap_or(comment.len()), |(_, length)| length);
        } else if let Some((inside, whole)) = string_at(rest) {
            let text = &rest[inside.clone()];
            let is_name =
                before.ends_with('[') || before.trim_end_matches('(').ends_with("getenv") || is_placeholder(text);
            let is_value = |value: &&str| {
                (text.len() >= SHORTEST_WHOLE && *value == text)
                    || (text.len() >= SHORTEST_PART && value.contains(text))
            };
            if !is_name
                && (depth_in_env > 0
                    || holder(before, holders).is_some_and(|target| target != "env")
                    || values.iter().any(is_value))
            {
                kept.extend([&rest[..inside.start], MASK, &rest[inside.end..whole]]);
                rest = &rest[whole..];
                continue;
            }
            length = whole;
        } else if next == '{'
            && (depth_in_env > 0 || holder(before, holders).is_some_and(|target| target != "env" || !is_list(rest)))
        {
            depth_in_env += 1;
        } else if next == '}' && depth_in_env > 0 {
            depth_in_env -= 1;
        } else if is_in_name(next) {
            length = rest.find(|letter| !is_in_name(letter)).unwrap_or(rest.len());
            let is_field = before.ends_with('.') && !before.ends_with("..");
            let is_read = !rest[length..].trim_start().starts_with(['=', '(']);
            let gives_env = before.strip_suffix('=').is_some_and(|name| name.trim_end().ends_with("env"));
            if (depth_in_env > 0 || gives_env) && is_read && !is_field {
                holders.insert(&rest[..length]);
            }
        }
        kept.push_str(&rest[..length]);
        rest = &rest[length..];
    }
    values
        .iter()
        .filter(|value| value.len() >= SHORTEST_PART && !is_placeholder(value))
        .fold(kept, |kept, value| kept.replace(value, MASK))
}

fn is_placeholder(text: &str) -> bool {
    let name = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    name.is_some_and(|name| name.chars().all(|letter| letter.is_alphanumeric() || letter == '_'))
}

fn is_in_name(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

/// `env = {"CartPole-v1"}` gives the values of a variable, and no environment.
fn is_list(table: &str) -> bool {
    table[1..].trim_start().starts_with(['"', '\''])
}

/// What is being assigned to, if that is one of `holders` or a field of one.
fn holder<'a>(before: &'a str, holders: &BTreeSet<&str>) -> Option<&'a str> {
    let code = before.strip_suffix('=')?.trim_end();
    let target = &code[code.trim_end_matches(|letter| is_in_name(letter) || ".[]'\"".contains(letter)).len()..];
    target
        .split(|letter| !is_in_name(letter))
        .any(|name| holders.contains(name) || name.ends_with("_env"))
        .then_some(target)
}
