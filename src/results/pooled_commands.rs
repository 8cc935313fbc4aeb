//! Finds runs that count as repeats of one point, although they ran different commands.
//!
//! Different fingerprints do not prove that. They also differ after the project's folder is renamed, and when a script
//! writes each seed into the command itself. So the stored commands are compared too.

use std::collections::BTreeMap;
use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::path::Path;

use indexmap::IndexMap;

use super::stored_cases;
use crate::analysis::caveat::Caveat;
use crate::analysis::frame::{ColumnSource, Frame};
use crate::model::case::{CASE, Cases, fields_to_json, is_repeat_or_case};
use crate::model::column::CASE_PREFIX;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::Object;
use crate::model::number;
use crate::model::point::Texts;
use crate::model::run::{Command, RunStatus};
use crate::model::secrets::MASK;
use crate::store::Store;

const RUN_ID_LENGTH: usize = 26;

/// The first and the last row that one point has under each command fingerprint.
type RowsByCommand = IndexMap<String, [usize; 2]>;

/// Returns a note if two completed runs among `rows` belong to one point and ran different commands.
pub fn note(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    rows: impl IntoIterator<Item = usize>,
) -> Result<Option<Caveat>> {
    if !store.has_several_commands(id)? {
        return Ok(None);
    }
    let cases = stored_cases::stored(store, id)?;
    let load = |rows: &[usize; 2]| -> Result<Vec<FilledCommand>> {
        let mut commands = Vec::new();
        for &row in &rows[..if rows[0] == rows[1] { 1 } else { 2 }] {
            commands.extend(FilledCommand::load(
                store,
                &cases,
                RunId(frame.id(row).to_owned()),
            )?);
        }
        Ok(commands)
    };
    for point in group_by_point(store, frame, rows)? {
        let mut commands = point.values();
        let Some(oldest) = commands.next().filter(|_| point.len() > 1) else {
            continue;
        };
        // A single pair can agree by chance, as when `--epochs=1` ran as repeat 1 and `--epochs=2` as repeat 2.
        let oldest = load(oldest)?;
        for rows in commands {
            for later in load(rows)? {
                if let Some(earlier) = oldest.iter().find(|earlier| !earlier.matches(&later)) {
                    return Ok(Some(Caveat::MixedCommands([
                        earlier.run.clone(),
                        later.run,
                    ])));
                }
            }
        }
    }
    Ok(None)
}

/// Returns two of these runs that ran different commands, if there are any. Each run is given by the id of its context.
pub fn differing_pair(
    store: &Store,
    id: &ExperimentId,
    runs: &BTreeMap<i64, RunId>,
) -> Result<Option<[RunId; 2]>> {
    let mut by_fingerprint = IndexMap::new();
    for (&context, run) in runs {
        by_fingerprint.insert(store.context(context)?.command_fingerprint, run);
    }
    if by_fingerprint.len() < 2 {
        return Ok(None);
    }
    let cases = stored_cases::stored(store, id)?;
    let mut commands = Vec::new();
    for run in by_fingerprint.into_values() {
        commands.extend(FilledCommand::load(store, &cases, run.clone())?);
    }
    let other = commands
        .iter()
        .skip(1)
        .find(|later| !commands[0].matches(later));
    Ok(other.map(|later| [commands[0].run.clone(), later.run.clone()]))
}

/// Groups the completed runs that exp launched by their variables and controls, apart from repeat numbers and cases.
fn group_by_point(
    store: &Store,
    frame: &Frame,
    rows: impl IntoIterator<Item = usize>,
) -> Result<Vec<RowsByCommand>> {
    let columns: Vec<usize> = frame
        .with_source(ColumnSource::Variable)
        .filter(|&column| !is_repeat_or_case(&frame.columns[column].name))
        .chain(frame.with_source(ColumnSource::Control))
        .collect();
    let mut fingerprints = HashMap::new();
    let mut points: IndexMap<Vec<Option<&str>>, RowsByCommand> = IndexMap::new();
    for row in rows {
        if frame.status(row) != RunStatus::Completed {
            continue;
        }
        let context = i64::from(frame.contexts[row]);
        let fingerprint = match fingerprints.entry(context) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(store.context(context)?.command_fingerprint),
        };
        if let Some(fingerprint) = fingerprint {
            let values = columns.iter().map(|&column| frame.raw(row, column));
            let commands = points.entry(values.collect()).or_default();
            commands.entry(fingerprint.clone()).or_insert([row; 2])[1] = row;
        }
    }
    Ok(points.into_values().collect())
}

/// The command of a run, with all that may have been filled into it.
struct FilledCommand {
    run: RunId,
    text: String,
    /// For a tracked run, the text with its flags in a fixed order and without its secrets.
    sorted_text: Option<String>,
    values: Texts,
    /// The working directory of the exp process, or nothing if that is not known.
    folder: String,
    /// Whether its script uses `{slot}`. A run's slot is not stored.
    may_hold_slot: bool,
}

impl FilledCommand {
    /// Returns `None` for a run of a Lua function.
    fn load(store: &Store, cases: &Cases, id: RunId) -> Result<Option<Self>> {
        let run = store.run(&id)?;
        let Some(command) = run.command else {
            return Ok(None);
        };
        let is_tracked = match store.context_of(&id)? {
            Some(context) => store.context(context)?.tracked.is_some(),
            None => false,
        };
        let sorted_text = match &command {
            Command::Words(words) if is_tracked => Some(with_sorted_flags(words)),
            _ => None,
        };
        let mut values = run.vars;
        if let Some(case) = values.get(CASE).and_then(|name| cases.get(name)) {
            let fields = Object::of(&fields_to_json(&case.fields));
            let nested = fields
                .leaves()
                .into_iter()
                .map(|(path, _)| format!("{CASE_PREFIX}{path}"));
            let nested =
                nested.filter_map(|name| Some((case.value_at(&name)?.text.to_string(), name)));
            for (name, text) in case.fields.texts() {
                values.entry(name).or_insert(text);
            }
            for (text, name) in nested {
                if !values.values().any(|known| *known == text) {
                    values.insert(name, text);
                }
            }
        }
        let exec = run
            .exec
            .map(|exec| store.exec(&exec))
            .transpose()?
            .flatten();
        let script = exec.as_ref().and_then(|exec| exec.script.as_deref());
        Ok(Some(Self {
            run: id,
            text: comparable(&command.line()),
            sorted_text,
            values,
            may_hold_slot: script.is_some_and(|script| script.contains("{slot}")),
            folder: exec.map(|exec| exec.folder).unwrap_or_default(),
        }))
    }

    /// Whether the two commands differ only where each holds its own value of a variable, or its own folder.
    fn matches(&self, other: &Self) -> bool {
        // If the folder was renamed, a different slot cannot be distinguished from an edit.
        if self.may_hold_slot && self.folder != other.folder {
            return true;
        }
        let values = self.values.iter().filter_map(|(name, value)| {
            Some((comparable(value), comparable(other.values.get(name)?)))
        });
        let folders = Path::new(&self.folder)
            .ancestors()
            .zip(Path::new(&other.folder).ancestors())
            .map(|(own, others)| {
                (
                    comparable(&own.to_string_lossy()),
                    comparable(&others.to_string_lossy()),
                )
            });
        let swaps: Vec<_> = values
            .chain(folders)
            .filter(|(own, others)| own != others)
            .collect();
        let (own, others) = (self.sorted_text.as_ref())
            .zip(other.sorted_text.as_ref())
            .unwrap_or((&self.text, &other.text));
        are_equal_but_for(own, others, &swaps)
    }
}

/// Spells a command that was typed by hand, so that neither the order of its flags nor a secret makes a difference.
fn with_sorted_flags(words: &[String]) -> String {
    let is_flag = |word: &String| word.starts_with('-') && number::parse(word).is_none();
    let mut flags: Vec<String> = words
        .chunk_by(|_, next| !is_flag(next) && !next.contains('='))
        .map(|flag| flag.join(" ").replacen('=', " ", 1))
        .filter(|flag| !flag.contains(MASK))
        .collect();
    flags.sort();
    comparable(&flags.join(" "))
}

/// The text without quoting, which depends on the values, and without the ids of runs.
fn comparable(text: &str) -> String {
    let is_run_id = |word: &str| {
        word.len() == RUN_ID_LENGTH
            && word
                .bytes()
                .all(|byte| byte.is_ascii_digit() || byte.is_ascii_uppercase())
    };
    let is_separator = |character: char| !character.is_ascii_alphanumeric();
    text.replace(['\'', '"', '\\'], "")
        .split_inclusive(is_separator)
        .map(|piece| {
            let word = piece.trim_end_matches(is_separator);
            if is_run_id(word) {
                &piece[word.len()..]
            } else {
                piece
            }
        })
        .collect()
}

/// Whether `left` turns into `right` when some occurrences of the first text of a swap are replaced by its second.
fn are_equal_but_for(left: &str, right: &str, swaps: &[(String, String)]) -> bool {
    let (left, right) = (left.as_bytes(), right.as_bytes());
    let mut positions = vec![(0, 0)];
    let mut reached = HashSet::new();
    while let Some((in_left, in_right)) = positions.pop() {
        let (left, right) = (&left[in_left..], &right[in_right..]);
        if left.is_empty() && right.is_empty() {
            return true;
        }
        let same_byte = (left.first() == right.first()).then_some((1, 1));
        let swapped = swaps
            .iter()
            .filter(|(old, new)| {
                left.starts_with(old.as_bytes()) && right.starts_with(new.as_bytes())
            })
            .map(|(old, new)| (old.len(), new.len()));
        for (left_step, right_step) in swapped.chain(same_byte) {
            let next = (in_left + left_step, in_right + right_step);
            if reached.insert(next) {
                positions.push(next);
            }
        }
    }
    false
}
