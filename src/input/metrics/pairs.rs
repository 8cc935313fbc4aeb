//! Deciding which names with values in a line of a log are results, and what their keys are.
//!
//! `name=1.5` and `name: 1.5` always count. `name 1.5` counts alone on its line, beside a step, or among other such
//! pairs. `name:1.5` counts only if the number has a point.

use std::collections::HashSet;
use std::fmt::Write;

use foldhash::fast::RandomState;

use super::figures::Figure;
use super::headings::Headings;
use super::record::{FieldKind, MOST_KEYS, Record};
use super::results::{ParsedMetrics, ReadWarning};
use super::scan::{Candidate, Joint, ScannedLine, Tag, first_token, scan, split_joint, unit_in};
use super::words::{
    FUNCTION_WORDS, SPLITS, append_words, is_among, is_date, is_incidental, is_missing_value,
    is_same, write_number,
};
use crate::model::steps::StepKey;

/// Words besides the splits that are always part of the name after them.
const QUALIFIERS: &[&str] = &["best", "trainable", "non-trainable", "optimizer"];
/// A key gets the nearest few of the tags before it.
const MOST_TAGS: usize = 4;

/// Reads the pairs of a name and a number in the lines of one stream.
#[derive(Default)]
pub struct PairReader {
    headings: Headings,
    /// The names that have had a number with only a space before it. Only these can have a broken one in that form.
    spaced_names: HashSet<String, RandomState>,
    /// The tags of the last line, for the JSON objects on it.
    pub line_tag: String,
    /// These hold keys while they are put together.
    short_key: String,
    full_key: String,
}

/// What the whole of a line says about each of its pairs.
struct LineFacts {
    has_step: bool,
    has_split: bool,
    /// Whether the line is several names with numbers, and nothing else.
    is_all_pairs: bool,
}

impl PairReader {
    /// Whether a line that has no digit, `=` or `:` might still give something, as `loss nan` does.
    pub fn may_read_words(&self, line: &str) -> bool {
        let mut words = line.split_ascii_whitespace();
        words
            .next()
            .is_some_and(|first| self.spaced_names.contains(first))
            || words.nth(1).is_none()
    }

    /// Passes over a line that holds nothing.
    pub fn skip(&mut self, line: &str) {
        self.headings.move_to(indent(line));
    }

    /// Adds the results in a line to `record`. With `has_objects`, it also sets [`Self::line_tag`].
    pub fn read(
        &mut self,
        line: &str,
        has_objects: bool,
        record: &mut Record,
        results: &mut ParsedMetrics,
    ) {
        let spaced_names = &self.spaced_names;
        let mut scanned = scan(line, &results.step_key, |name| {
            !spaced_names.is_empty() && spaced_names.contains(name)
        });
        let round = leading_round(line);
        let with_figure = || scanned.candidates.iter().filter(|one| one.figure.is_some());
        let facts = LineFacts {
            has_step: round.is_some() || with_figure().any(|one| one.step_rank.is_some()),
            has_split: scanned.has_split,
            is_all_pairs: !scanned.has_prose
                && with_figure().nth(1).is_some()
                && with_figure().all(|one| !is_among(one.name, FUNCTION_WORDS)),
        };
        self.keep_results(&mut scanned.candidates, &facts, results);
        self.headings.move_to(indent(line));
        if let Some(round) = round.filter(|_| !scanned.candidates.is_empty()) {
            let key = match &results.step_key {
                StepKey::Named(name) => name,
                _ => "iteration",
            };
            write_number(round, &mut record.push(FieldKind::Printed, key).json);
        }
        for candidate in &scanned.candidates {
            self.add(candidate, &scanned, record, results);
        }
        if has_objects {
            self.line_tag.clear();
            write_tags(
                self.headings.tags().chain(scanned.tags.iter().copied()),
                "",
                &mut self.line_tag,
            );
        }
        if let Some(heading) = scanned.tags.iter().take(2).find(|tag| tag.is_heading) {
            self.headings.open(indent(line), heading);
        }
    }

    /// Keeps the numbers that are results, and the broken values of keys that have had a number.
    fn keep_results(
        &mut self,
        candidates: &mut Vec<Candidate>,
        facts: &LineFacts,
        results: &ParsedMetrics,
    ) {
        let last_figure = candidates.iter().rposition(|one| one.figure.is_some());
        for index in 0..candidates.len() {
            let one = &candidates[index];
            let is_known = || results.has_number(one.name);
            let is_result = match &one.figure {
                Some(figure) => {
                    let is_last = Some(index) == last_figure;
                    let is_prose =
                        is_last && !facts.has_step && one.ends_in_sentence(figure) && !is_known();
                    !is_prose
                        && one.is_sure(figure, facts, is_known)
                        && !is_incidental(one.name, || figure.value())
                        && !is_among(one.previous_word, &["version"])
                }
                None => {
                    one.is_broken(candidates.get(index + 1), facts)
                        && self.had_number(one, candidates, facts, results)
                }
            };
            if !is_result {
                candidates[index].name = "";
            }
        }
        candidates.retain(|one| !one.name.is_empty());
    }

    /// Whether the key of a value that is no number has had one before.
    fn had_number(
        &mut self,
        one: &Candidate,
        all: &[Candidate],
        facts: &LineFacts,
        results: &ParsedMetrics,
    ) -> bool {
        let has_twins = all
            .iter()
            .any(|other| other.name == one.name && other.before.len() != one.before.len());
        let qualifier = one.qualifier(has_twins, facts.has_split);
        let has_good_twin = || {
            all.iter()
                .any(|other| other.name == one.name && other.figure.is_some())
        };
        if has_twins
            && qualifier.is_none()
            && has_good_twin()
            && !is_missing_value(first_token(one.value))
        {
            return false;
        }
        self.write_keys(one, qualifier);
        results.has_number(if self.full_key.is_empty() {
            &self.short_key
        } else {
            &self.full_key
        }) || (is_missing_value(first_token(one.value)) && results.has_number(&self.short_key))
    }

    /// Puts together the key from the name's last word and, if the name has more words, the key from all of them.
    fn write_keys(&mut self, one: &Candidate, qualifier: Option<&str>) {
        let (short, full) = (&mut self.short_key, &mut self.full_key);
        short.clear();
        full.clear();
        if let Some(word) = qualifier {
            short.extend([word, "_"]);
        }
        short.push_str(one.name);
        if one.has_several_words() {
            let is_in_words = |word: &&str| one.words.split(' ').any(|own| own == *word);
            full.extend(qualifier.filter(|word| !is_in_words(word)));
            append_words(one.words, full);
            full.extend(["_", one.name]);
        }
        if !one.note.is_empty() {
            let note = &one.note.trim_start()[unit_in(one.note).len()..];
            for key in [&mut *short, full]
                .into_iter()
                .filter(|key| !key.is_empty())
            {
                append_words(note.trim_end_matches('%'), key);
            }
        }
        if is_same(full, short) {
            full.clear();
        }
    }

    fn add(
        &mut self,
        one: &Candidate,
        line: &ScannedLine,
        record: &mut Record,
        results: &mut ParsedMetrics,
    ) {
        let step_name = one
            .step_rank
            .and_then(|rank| results.step_key.names().nth(rank));
        let is_step = step_name.is_some() && !is_among(one.previous_word, &["best"]);
        if let Some(name) = step_name.filter(|_| is_step) {
            name.clone_into(&mut self.short_key);
            self.full_key.clear();
        } else {
            let mut namesakes = line
                .candidates
                .iter()
                .filter(|other| other.name == one.name);
            self.write_keys(
                one,
                one.qualifier(namesakes.nth(1).is_some(), line.has_split),
            );
        }
        make_unique(&mut self.short_key, record);
        let has_full_key = !self.full_key.is_empty() && !record.has(&self.full_key);
        let key = if has_full_key {
            &self.full_key
        } else {
            &self.short_key
        };
        let index = record.fields().len();
        let is_read = one.figure.is_some_and(|figure| {
            figure.write(record.push(FieldKind::Printed, key), step_name.is_some())
        });
        if !is_read {
            record.truncate(index);
            if one.figure.is_some() && !results.has_number(key) {
                return;
            }
            record.push_unreadable(key, first_token(one.value));
        }
        if is_step {
            return;
        }
        let tags = self
            .headings
            .tags()
            .chain(line.tags[..one.tags].iter().copied());
        let field = &mut record.fields_mut()[index];
        if field.unit.is_empty() && !one.note.is_empty() {
            field.unit.push_str(unit_in(one.note));
        }
        if one.tags > 0 || !one.words.is_empty() || !self.headings.is_empty() {
            let nearest = tags.clone().next_back().filter(|tag| !tag.unit.is_empty());
            if let Some(tag) = nearest.filter(|_| field.unit.is_empty() && one.note.is_empty()) {
                field.unit.push_str(tag.unit);
            }
            write_tags(tags.chain(one.words_as_tag()), key, &mut field.tag);
        }
        if has_full_key {
            record.push_copy(index, FieldKind::LastWord, &self.short_key);
        }
        if let Some(figure) = one.figure.filter(|_| is_read) {
            add_bracketed(&figure, index, record, results);
            if one.joint == Joint::Space
                && self.spaced_names.len() < MOST_KEYS
                && !self.spaced_names.contains(one.name)
            {
                self.spaced_names.insert(one.name.to_owned());
            }
        }
    }
}

fn indent(line: &str) -> usize {
    let blanks = line.bytes().take_while(|byte| matches!(byte, b' ' | b'\t'));
    blanks.map(|byte| if byte == b'\t' { 4 } else { 1 }).sum()
}

/// Numbers a key that the record has already: `loss`, `loss_2`, `loss_3`.
fn make_unique(key: &mut String, record: &Record) {
    if record.has(key) {
        key.push('_');
        let count_of = |own: &str| own.strip_prefix(&**key)?.parse::<u16>().ok();
        let highest = record
            .fields()
            .iter()
            .filter_map(|field| count_of(&field.key))
            .max();
        _ = write!(key, "{}", u32::from(highest.unwrap_or(1)) + 1);
    }
}

/// Joins the tags that apply to `key`. Those that the key says already are left out, and a later split replaces an earlier one.
fn write_tags<'a>(tags: impl DoubleEndedIterator<Item = Tag<'a>>, key: &str, joined: &mut String) {
    let mut kept = [""; MOST_TAGS];
    let mut count = 0;
    let mut has_split = false;
    for Tag { text, .. } in tags.rev().take(4 * MOST_TAGS) {
        let first_word = text.split(' ').next().unwrap_or(text);
        let is_split = is_among(first_word, SPLITS);
        let is_said = || {
            let mut words = key.split(['_', '/', '-']);
            words
                .any(|word| word.eq_ignore_ascii_case(text) || (is_split && is_among(word, SPLITS)))
        };
        let is_replaced = is_split && has_split;
        if count < MOST_TAGS && !is_replaced && !kept.contains(&text) && !is_said() {
            kept[count] = text;
            count += 1;
        }
        has_split |= is_split;
    }
    kept[..count]
        .iter()
        .rev()
        .for_each(|text| append_words(text, joined));
}

/// Adds the number in brackets after the field at `index`: a rate as `KEY_per_s`, and a number of the same sort as `KEY_2`.
///
/// Any other number there only says the same in another unit, or tells at which step the value was reached.
fn add_bracketed(figure: &Figure, index: usize, record: &mut Record, results: &mut ParsedMetrics) {
    let Some(second) = figure.bracketed() else {
        return;
    };
    let is_rate = |unit: &str| unit.ends_with("/s") || unit.ends_with("/sec");
    let is_alike = second.unit == figure.unit && (figure.is_whole || !second.is_whole);
    if !is_alike && (is_rate(figure.unit) || !is_rate(second.unit)) {
        return;
    }
    let length = record.fields().len();
    record.push_copy(index, FieldKind::Printed, "");
    let (earlier, added) = record.fields_mut().split_at_mut(length);
    let (first, field) = (&earlier[index], &mut added[0]);
    field
        .key
        .extend([first.key.as_str(), if is_alike { "_2" } else { "_per_s" }]);
    field.json.clear();
    field.unit.clear();
    if !second.write(field, false) {
        return record.truncate(length);
    }
    if is_alike {
        field.unit.clone_from(&first.unit);
        results.warn(ReadWarning::SecondNumber, || {
            format!(
                "'{}' is followed by a number in brackets, which may be its average; that number is '{}', and others like it end in _2 too",
                first.key, field.key
            )
        });
    }
}

/// Reads the `[12]` or `12:` before a tab with which the boosting libraries begin a round.
fn leading_round(line: &str) -> Option<&str> {
    let inside = line.strip_prefix('[');
    let text = inside.unwrap_or(line);
    let (round, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    (!round.is_empty() && rest.starts_with(if inside.is_some() { "]\t" } else { ":\t" }))
        .then_some(round)
}

/// The last split that `text` names, with the text after it. With `as_label`, only one like `Test:` or `Test set:` counts.
fn last_split(text: &str, as_label: bool) -> Option<(&str, &str)> {
    let mut next = "";
    text.split_ascii_whitespace()
        .rev()
        .take(40)
        .find_map(|word| {
            let is_label = word.ends_with(':') || next == "set:";
            next = word;
            if as_label && !is_label {
                return None;
            }
            let bare = word.trim_matches(|letter: char| !letter.is_alphanumeric());
            let end = bare.as_ptr().addr() - text.as_ptr().addr() + bare.len();
            is_among(bare, SPLITS).then(|| (bare, &text[end..]))
        })
}

impl<'a> Candidate<'a> {
    /// Whether its number is a result. `is_known` tells whether its name has been one before.
    fn is_sure(&self, figure: &Figure, line: &LineFacts, is_known: impl Fn() -> bool) -> bool {
        let has_tab =
            || self.value.len() < self.after_name.len() && self.after_name.starts_with('\t');
        match self.joint {
            _ if self.before.is_empty() && figure.rest.is_empty() && has_tab() => true,
            _ if self.step_rank.is_some() => figure.unit.is_empty() || self.joint != Joint::Space,
            Joint::Equals | Joint::Colon => true,
            Joint::TightColon => {
                !figure.is_whole || (line.has_step && figure.rest.starts_with('\t')) || is_known()
            }
            Joint::Space => {
                let is_whole_line =
                    || self.before.trim().is_empty() && figure.rest.trim().is_empty();
                let has_average = || figure.bracketed().is_some_and(|second| !second.is_whole);
                (line.has_step || line.is_all_pairs || is_whole_line() || has_average())
                    && !is_among(self.name, FUNCTION_WORDS)
                    && (!figure.is_whole || is_known())
            }
        }
    }

    /// Whether its number begins a sentence, as in `benchmark: 2 tests`.
    fn ends_in_sentence(&self, figure: &Figure) -> bool {
        let after = figure.rest.strip_prefix(' ');
        self.joint == Joint::Colon
            && figure.is_whole
            && figure.unit.is_empty()
            && after.is_some_and(|words| {
                words.starts_with(char::is_alphabetic) && !words.contains(['=', ':'])
            })
    }

    /// Whether a value that is no number stands where a number would. It does not if the name labels what follows.
    fn is_broken(&self, next: Option<&Self>, line: &LineFacts) -> bool {
        if self.step_rank.is_some() || self.value.starts_with(['=', ':']) || is_date(self.value) {
            return false;
        }
        let token = first_token(self.value);
        let rest = self.value[token.len()..].trim_start();
        match self.joint {
            Joint::Space if !line.has_step && !self.before.trim().is_empty() => false,
            Joint::Space if is_missing_value(token) => true,
            Joint::Space if token.starts_with(char::is_alphabetic) => {
                rest.is_empty() || rest.starts_with(['|', ','])
            }
            Joint::Space => line.has_step || rest.is_empty(),
            Joint::Equals => true,
            _ if is_missing_value(token) => true,
            _ => next.is_none_or(|next| {
                let follows_at_once = next.name.len() + next.after_name.len() == self.value.len();
                !follows_at_once && !is_among(self.name, SPLITS)
            }),
        }
    }

    /// Whether the words before it are part of its name. In `starting with lr=0.1`, they are not.
    fn has_several_words(&self) -> bool {
        let before_words = || &self.before[..self.before.len() - self.words.len() - 1];
        !self.words.is_empty()
            && match self.joint {
                Joint::Colon | Joint::TightColon => true,
                Joint::Equals => self.after_name.starts_with(' '),
                Joint::Space => before_words().trim_end().ends_with('|'),
            }
            && !before_words().ends_with('\'')
    }

    /// The words before it, if they are no part of its name. They may still tell it from another of that name.
    fn words_as_tag(&self) -> Option<Tag<'a>> {
        let text = Some(self.previous_word)
            .filter(|word| !self.words.is_empty() && !is_among(word, FUNCTION_WORDS))?;
        let is_tag = !self.has_several_words() && !self.before.ends_with("'s ");
        is_tag.then_some(Tag {
            text,
            unit: "",
            is_heading: false,
        })
    }

    /// The word that always joins its last word: a split before it, or any word if the line has twins of that name.
    fn qualifier(&self, has_twins: bool, line_has_split: bool) -> Option<&'a str> {
        let word = self.previous_word;
        if word.is_empty() && !line_has_split {
            return None;
        }
        let owner = word.strip_suffix("'s");
        let adjacent = (is_among(word, SPLITS) || is_among(word, QUALIFIERS)).then_some(word);
        // In `train: 0.5 gap: 0.1` the split has a number of its own, and is no label.
        let label = || {
            let (split, after) = line_has_split.then(|| last_split(self.before, !has_twins))??;
            let value = split_joint(after.trim_start_matches(" set"));
            value
                .and_then(|(.., value)| Figure::read(value))
                .is_none()
                .then_some(split)
        };
        let twin = (has_twins && word.starts_with(char::is_alphabetic)).then_some(word);
        owner
            .or(adjacent)
            .or_else(label)
            .or(twin)
            .filter(|qualifier| {
                let start = self.name.get(..qualifier.len());
                !start.is_some_and(|start| start.eq_ignore_ascii_case(qualifier))
            })
    }
}
