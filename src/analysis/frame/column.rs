//! A column of a frame, and where its values come from.

use std::borrow::Cow;
use std::collections::HashMap;

use super::cell::Cell;
use crate::model::column::{ColumnRef, RunField};

/// Where a column's values come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ColumnSource {
    /// The column holds something that exp itself knows of a run, such as its id or duration.
    Field(RunField),
    Variable,
    /// The column holds a control, or the hash of an input.
    Control,
    Output,
    /// The column is worked out on request: an aggregate such as `max(acc)`, or an item of a list in the output.
    Derived,
    /// The column is a derived one, which the experiment defines by a formula.
    Formula,
    /// The column holds a field of the case, such as `case.topic`. It has cells only on request.
    Case,
    /// The column holds a value of a stage, such as `train.loss`. It has cells only on request.
    Stage,
}

/// The common unit of a key, in which its numbers are compared.
pub struct KeyUnit {
    pub name: String,
    /// Some run of the frame printed the key in another unit, which converts to this one.
    pub is_converted: bool,
    /// Every run of the frame whose log was read printed the key in this unit.
    pub is_uniform: bool,
}

impl ColumnSource {
    /// Tells whether its numbers are those that a program printed, and so may have a unit.
    pub fn is_printed(self) -> bool {
        matches!(self, Self::Output | Self::Derived | Self::Stage)
    }

    /// Tells whether it is a number that exp itself measures of a run.
    pub fn is_measurement(self) -> bool {
        matches!(self, Self::Field(field) if field.is_measurement())
    }
}

/// The description of one column. Its cells lie in the frame.
pub struct Column {
    pub name: String,
    pub source: ColumnSource,
    /// A nested output has the column of the object that it lies in as its parent.
    pub parent: Option<usize>,
    /// This is true if some cell is more than an object whose members have columns of their own.
    pub has_leaves: bool,
    /// This is true of an output that only repeats the variable of its name.
    pub is_echo: bool,
    /// This is true if its cells come from the results per case, and so differ within one run.
    pub is_per_case: bool,
    /// These are the words that people are shown for some of its values, such as the hashes of an input.
    pub labels: HashMap<String, String>,
    /// The columns that its formula reads, if it has one.
    pub inputs: Vec<ColumnRef>,
}

impl Column {
    /// Returns whether the cells are stored as JSON rather than as plain text.
    pub fn holds_json(&self) -> bool {
        matches!(
            self.source,
            ColumnSource::Output
                | ColumnSource::Derived
                | ColumnSource::Formula
                | ColumnSource::Case
                | ColumnSource::Stage
        ) || self.source.is_measurement()
    }

    /// Returns the text of a cell for people to read.
    pub fn shown<'a>(&'a self, raw: Option<&'a str>) -> Cow<'a, str> {
        match raw
            .filter(|_| !self.labels.is_empty())
            .and_then(|raw| self.labels.get(raw))
        {
            Some(label) => label.into(),
            None => self.cell(raw).into_text(),
        }
    }

    /// Reads the stored text of one of this column's cells.
    pub fn cell<'a>(&self, raw: Option<&'a str>) -> Cell<'a> {
        match raw {
            None => Cell::Missing,
            Some(json) if self.holds_json() => Cell::of_json(json),
            Some(text) => Cell::Text(text.into()),
        }
    }
}
