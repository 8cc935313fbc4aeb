//! The names of columns, such as `tokens`, `output.tokens`, `duration_s` or `max(val_acc)`.
//!
//! This is the only code that takes such a name apart. A new kind of name is a new variant of [`Meaning`].

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Deref;

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::aggregate::{AGGREGATES, Aggregate};
use super::json::{Object, split_index};
use super::steps::End;

/// What the name of a case's field begins with, as a column and as a placeholder.
pub const CASE_PREFIX: &str = "case.";
/// The key of an aggregate may contain parentheses itself, but no more closing ones than this.
const MOST_PARENTHESES: usize = 4;
/// What may stand right before a name in a filter or a list. The minus sign reverses an order.
const SEPARATORS: [char; 7] = [' ', ',', '(', '"', '\'', '=', '-'];
/// The key before an `@` may contain separators itself, but fewer than this.
const MOST_SEPARATORS: usize = 8;

/// Something that exp itself knows of every run. A variant's value is the index of its column in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RunField {
    Run,
    Status,
    StartedAt,
    FinishedAt,
    Duration,
    Failure,
    Reason,
    Outdated,
    Cpu,
    MaxRss,
    /// The path of the run's folder, if it has one.
    Dir,
    /// The latest step of a run that has not ended, which only `run list` fills in.
    Latest,
}

impl RunField {
    /// Every field with its name, in the order of the variants.
    pub const ALL: [(Self, &str); 12] = [
        (Self::Run, "run"),
        (Self::Status, "status"),
        (Self::StartedAt, "started_at"),
        (Self::FinishedAt, "finished_at"),
        (Self::Duration, "duration_s"),
        (Self::Failure, "failure"),
        (Self::Reason, "reason"),
        (Self::Outdated, "outdated"),
        (Self::Cpu, "cpu_s"),
        (Self::MaxRss, "max_rss_mb"),
        (Self::Dir, "dir"),
        (Self::Latest, "latest_step"),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    /// Tells whether it is a column only for those who name it, and so never takes a name from another.
    pub fn is_on_request(self) -> bool {
        matches!(
            self,
            Self::Outdated | Self::Cpu | Self::MaxRss | Self::Dir | Self::Latest
        )
    }

    /// Returns the unit of a measurement.
    pub fn unit(self) -> Option<&'static str> {
        match self {
            Self::Duration | Self::Cpu => Some("s"),
            Self::MaxRss => Some("MiB"),
            _ => None,
        }
    }

    /// Tells whether it is a number that exp measures, and so can be a goal.
    pub fn is_measurement(self) -> bool {
        matches!(self, Self::Duration | Self::Cpu | Self::MaxRss)
    }
}

/// What the form of a name says about its column. A variable or an output that has exactly that name always comes first.
#[derive(Clone, Debug)]
pub enum Meaning {
    /// A plain name, or a path into an output or a stage, such as `usage.in`, `times[0]` or `train.loss`.
    Key,
    /// `output.KEY` means the output, even if a variable has the same name.
    Output(String),
    Field(RunField),
    /// `case.PATH` means a field of the case, or a value within one.
    Case(String),
    /// A function of a key's values over a run's steps, or of an output that is a list, as in `max(val_acc)`.
    Aggregate(&'static Aggregate, String),
    AtBestStep(BestStep),
}

/// The value of one key at the step where another is lowest or highest, as in `test_acc@max(val_acc)`.
#[derive(Clone, Debug)]
pub struct BestStep {
    pub key: String,
    pub end: End,
    pub chosen_by: String,
}

impl BestStep {
    /// What stands between the two keys.
    const MARKS: [(&str, End); 2] = [("@min(", End::Min), ("@max(", End::Max)];

    fn parse(name: &str) -> Option<Self> {
        Self::MARKS.into_iter().find_map(|(mark, end)| {
            let (key, chosen_by) = name.strip_suffix(')')?.split_once(mark)?;
            Some(Self {
                key: key.to_owned(),
                end,
                chosen_by: chosen_by.to_owned(),
            })
        })
    }
}

/// A column as a user named it. It reads as that name, and is stored as that name.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct ColumnRef {
    name: String,
    meaning: Meaning,
}

impl ColumnRef {
    pub fn parse(name: &str) -> Self {
        let bare = name.trim();
        let field = || {
            let (field, _) = RunField::ALL.iter().find(|(_, known)| *known == bare)?;
            Some(Meaning::Field(*field))
        };
        let output = || Some(Meaning::Output(bare.strip_prefix("output.")?.to_owned()));
        let case = || Some(Meaning::Case(bare.strip_prefix(CASE_PREFIX)?.to_owned()));
        let aggregate = || {
            let (function, key) = bare.strip_suffix(')')?.split_once('(')?;
            let aggregate = AGGREGATES.iter().find(|known| known.name == function)?;
            Some(Meaning::Aggregate(aggregate, key.to_owned()))
        };
        Self {
            name: name.to_owned(),
            meaning: field()
                .or_else(output)
                .or_else(case)
                .or_else(aggregate)
                .or_else(|| BestStep::parse(bare).map(Meaning::AtBestStep))
                .unwrap_or(Meaning::Key),
        }
    }

    pub fn as_str(&self) -> &str {
        &self.name
    }

    pub fn meaning(&self) -> &Meaning {
        &self.meaning
    }

    /// Returns the spellings under which a stored value may have this name: as it was typed, and without spaces around it.
    pub fn spellings(&self) -> impl Iterator<Item = &str> {
        let bare = self.name.trim();
        [self.as_str()]
            .into_iter()
            .chain((bare != self.name).then_some(bare))
    }

    /// Returns the key that the program prints for this column. For `max(loss)` and `output.loss`, that is `loss`.
    pub fn printed_key(&self) -> &str {
        match &self.meaning {
            Meaning::Output(key) | Meaning::Aggregate(_, key) => key,
            Meaning::AtBestStep(best) => &best.key,
            Meaning::Key | Meaning::Field(_) | Meaning::Case(_) => self.name.trim(),
        }
    }

    /// Returns what one step reports towards this column. For `max(loss)`, that is the step's `loss`.
    pub fn value_in_step(&self, step: &Object) -> Option<f64> {
        step.metric(self)
            .or_else(|| step.metric(self.printed_key()))
    }

    /// Looks this column up in a map by the keys that a program prints, such as that of their units.
    pub fn entry_in<'a, T>(&self, by_key: &'a IndexMap<String, T>) -> Option<&'a T> {
        by_key
            .get(self.as_str())
            .or_else(|| by_key.get(self.printed_key()))
    }

    pub fn field(&self) -> Option<RunField> {
        match self.meaning {
            Meaning::Field(field) => Some(field),
            _ => None,
        }
    }

    pub fn aggregate(&self) -> Option<&'static Aggregate> {
        match self.meaning {
            Meaning::Aggregate(aggregate, _) => Some(aggregate),
            _ => None,
        }
    }
}

impl Deref for ColumnRef {
    type Target = str;

    fn deref(&self) -> &str {
        &self.name
    }
}

impl fmt::Display for ColumnRef {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.name.fmt(formatter)
    }
}

impl PartialEq for ColumnRef {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl From<&str> for ColumnRef {
    fn from(name: &str) -> Self {
        Self::parse(name)
    }
}

impl From<&String> for ColumnRef {
    fn from(name: &String) -> Self {
        Self::parse(name)
    }
}

impl From<&Self> for ColumnRef {
    fn from(column: &Self) -> Self {
        column.clone()
    }
}

impl From<String> for ColumnRef {
    fn from(name: String) -> Self {
        Self::parse(&name)
    }
}

impl From<ColumnRef> for String {
    fn from(column: ColumnRef) -> Self {
        column.name
    }
}

/// The texts in which a request names columns, such as its filters and its lists of columns.
///
/// Some columns are only worked out on request, before the runs are read. But where a name ends within such a text depends
/// on the columns that the runs have. So these methods err on the side of too many columns.
#[derive(Clone, Default)]
pub struct Mentions(Vec<String>);

impl Mentions {
    pub fn add(&mut self, text: &str) {
        self.0.push(text.to_owned());
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|text| text.contains(name))
    }

    /// Like [`Self::has`], but not within a longer word. This is for a short name whose column is costly.
    pub fn has_word(&self, name: &str) -> bool {
        let words = |text| {
            str::split(text, |letter: char| {
                !letter.is_alphanumeric() && letter != '_'
            })
        };
        self.0
            .iter()
            .any(|text| words(text).any(|word| word == name))
    }

    pub fn has_field(&self, field: RunField) -> bool {
        self.has(field.name())
    }

    /// Lists the aggregates that may be named, each with its key.
    pub fn aggregates(&self) -> Vec<(&'static Aggregate, &str)> {
        let of = |aggregate: &'static Aggregate| {
            let keys: IndexSet<&str> = self
                .texts_after(aggregate.name)
                .filter_map(|rest| rest.strip_prefix('('))
                .flat_map(|rest| {
                    let ends = rest.match_indices(')').take(MOST_PARENTHESES);
                    ends.map(|(end, _)| &rest[..end])
                })
                .collect();
            keys.into_iter().map(move |key| (aggregate, key))
        };
        AGGREGATES.iter().flat_map(of).collect()
    }

    /// Lists the columns such as `test_acc@max(val_acc)` that may be named.
    pub fn best_steps(&self) -> Vec<ColumnRef> {
        let mut names = IndexSet::new();
        for text in &self.0 {
            let marks = BestStep::MARKS.iter();
            for (mark, _) in marks.flat_map(|(mark, _)| text.match_indices(mark)) {
                let after_separators = text[..mark].rmatch_indices(SEPARATORS);
                let starts = after_separators.map(|(at, _)| at + 1).chain([0]);
                for start in starts.take(MOST_SEPARATORS) {
                    let ends = text[mark..].match_indices(')').take(MOST_PARENTHESES);
                    names.extend(ends.map(|(end, _)| &text[start..=mark + end]));
                }
            }
        }
        names.into_iter().map(ColumnRef::parse).collect()
    }

    /// Lists the items of a list that are named, each with its index and its name, such as `times[0]`.
    pub fn items_of(&self, list: &str) -> BTreeMap<isize, String> {
        self.texts_after(list)
            .filter_map(split_index)
            .map(|(index, _)| (index, format!("{list}[{index}]")))
            .collect()
    }

    /// Returns what follows each occurrence of `name`.
    fn texts_after<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.iter().flat_map(move |text| {
            text.match_indices(name)
                .map(|(at, found)| &text[at + found.len()..])
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_taken_apart_and_stored_as_it_was_typed() {
        for (name, key, is_aggregate) in [
            ("tokens", "tokens", false),
            ("output.max(x)", "max(x)", false),
            (" max(val (top1))", "val (top1)", true),
            ("time(s)", "time(s)", false),
        ] {
            let column = ColumnRef::parse(name);
            assert_eq!(
                (column.printed_key(), column.aggregate().is_some()),
                (key, is_aggregate)
            );
            assert_eq!(serde_json::to_value(&column).unwrap(), name);
        }
        for (at, (field, name)) in RunField::ALL.into_iter().enumerate() {
            assert_eq!(
                (field as usize, ColumnRef::parse(name).field()),
                (at, Some(field))
            );
        }
    }
}
