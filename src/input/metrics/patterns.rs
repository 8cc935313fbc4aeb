//! The user's regular expressions, whose named groups are keys.
//!
//! A group replaces what the other rules find under its name. A group that is named like a step key makes its line a
//! step.

use std::rc::Rc;
use std::sync::LazyLock;

use regex::{Match, Regex};

use super::figures::Figure;
use super::record::{Field, FieldKind, MOST_KEYS, NAN, Record};
use super::words::is_missing_value;
use crate::model::error::{Result, refuse};
use crate::model::json::{Object, quote};
use crate::model::steps::StepKey;
use crate::model::text::{a_few, excerpt};

/// What programs print where a number has gone wrong.
static NO_NUMBER: LazyLock<Regex> = LazyLock::new(|| {
    let spellings = r"(?i-u)[-+]?\b(nan|inf|infinity|none|null|n/a)(\.0|\(ind\)|\b)";
    Regex::new(spellings).expect("the expression is valid")
});

/// The compiled option `pattern`.
#[derive(Clone, Default)]
pub struct Patterns(Rc<[Regex]>);

impl Patterns {
    pub fn new(texts: &[String]) -> Result<Self> {
        let compile = |text: &String| {
            let shown = excerpt(text, 200);
            match Regex::new(text) {
                Ok(regex) if regex.capture_names().flatten().next().is_some() => Ok(regex),
                Ok(_) => refuse!(
                    "the pattern '{shown}' has no named group; the name is the key, as in 'took (?<seconds>\\S+) s'"
                ),
                Err(error) => {
                    // The lines above the last one draw the pattern again.
                    let error = error.to_string();
                    let cause = error.lines().last().unwrap_or_default();
                    let cause = cause.trim_start_matches("error: ");
                    refuse!("the pattern '{shown}' is no regular expression: {cause}")
                }
            }
        };
        texts.iter().map(compile).collect::<Result<_>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(Regex::as_str)
    }

    fn keys(&self) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .flat_map(|regex| regex.capture_names().flatten())
    }

    pub fn has_key(&self, key: &str) -> bool {
        self.keys().any(|own| own == key)
    }

    /// Whether a field gives way to a group of its name. Step numbers do not, since other lines need theirs.
    pub(super) fn overrules(&self, field: &Field, step_key: &StepKey) -> bool {
        field.kind != FieldKind::Matched
            && self.has_key(&field.key)
            && step_key.names().all(|name| name != field.key)
    }

    /// Adds the groups that match in a line to its record.
    pub(super) fn read(&self, line: &str, record: &mut Record) {
        for regex in self.0.iter() {
            if regex.is_match(line) {
                let text_of = |group: Match| &line[group.range()];
                add_groups(regex, line, text_of, record);
            } else if NO_NUMBER.is_match(line) {
                read_near_miss(regex, line, record);
            }
        }
    }

    /// Returns a warning if the output of a run lacks the key of any group.
    pub fn warning(&self, output: Option<&Object>) -> Option<String> {
        let is_missing = |key: &&str| output.is_none_or(|output| output.member(key).is_none());
        let missing = a_few(self.keys().filter(is_missing).map(|key| format!("'{key}'")));
        (!missing.is_empty()).then(|| format!("no line matches the pattern for {missing}"))
    }
}

/// Adds the named groups of every match in `line`. `text_of` gives the text of a group.
fn add_groups<'a>(
    regex: &Regex,
    line: &str,
    text_of: impl Fn(Match) -> &'a str,
    record: &mut Record,
) {
    for groups in regex.captures_iter(line) {
        for (key, group) in regex.capture_names().zip(groups.iter()) {
            if let (Some(key), Some(text)) = (key, group.map(&text_of)) {
                record.retain(|field| field.key != key);
                write_value(text.trim(), record.push(FieldKind::Matched, key));
            }
        }
    }
}

/// Reads a line that would match if it had numbers in place of its `nan` or `None`.
///
/// Otherwise `loss=(?<loss>[\d.]+)` would pass over `loss=nan`, and a run that diverged would keep its last good loss.
fn read_near_miss(regex: &Regex, line: &str, record: &mut Record) {
    let words: Vec<Match> = NO_NUMBER.find_iter(line).take(MOST_KEYS).collect();
    for stand_in in ["0.0", "000", "0.0e+00", "0.0e-00"] {
        // This holds where each stand-in begins, with the word that it replaces.
        let (mut mended, mut replaced, mut end) = (String::new(), Vec::new(), 0);
        for word in &words {
            mended.push_str(&line[end..word.start()]);
            replaced.push((mended.len(), word.as_str()));
            mended.push_str(stand_in);
            end = word.end();
        }
        mended.push_str(&line[end..]);
        let word_in = |group: Match| {
            let overlaps =
                |start: usize| start < group.end() && group.start() < start + stand_in.len();
            replaced
                .iter()
                .find(|(start, _)| overlaps(*start))
                .map(|(_, word)| *word)
        };
        if regex.is_match(&mended) {
            let text_of = |group: Match| word_in(group).unwrap_or(&mended[group.range()]);
            return add_groups(regex, &mended, text_of, record);
        }
    }
}

/// Writes what a group has matched as a number with its unit, if it is one, and otherwise as text.
fn write_value(text: &str, field: &mut Field) {
    if Figure::whole(text).is_some_and(|figure| figure.write(field, false)) {
        return;
    }
    let is_missing = text.is_empty() || is_missing_value(text);
    field.json = if is_missing { NAN.into() } else { quote(text) };
    // A group may well be meant for a word, but hardly for a broken number.
    if is_missing || text.starts_with(|first: char| first.is_ascii_digit()) {
        field.garbled = Some(text.to_owned());
    }
}
