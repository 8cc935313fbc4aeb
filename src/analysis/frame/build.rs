//! Filling a frame, a run at a time.

use std::collections::HashMap;

use super::case_rows::PendingCases;
use super::cell::Cell;
use super::column::{Column, ColumnSource};
use super::naming::Naming;
use super::table::{Frame, Row, StoredCell};
use crate::model::column::{CASE_PREFIX, ColumnRef, Mentions, RunField};
use crate::model::context::Outdated;
use crate::model::json::{MAX_DEPTH, Object, View, members};
use crate::model::run::RunStatus;
use crate::model::{number, units};

/// A cell whose text is in the frame already, so that many rows can share it.
#[derive(Clone, Copy)]
pub struct Shared(StoredCell);

/// A frame under construction. The `add_` methods fill a row, and [`Self::end_row`] closes it.
pub struct Builder {
    pub(super) frame: Frame,
    /// Each column is found here by its source, parent and key.
    known: HashMap<(ColumnSource, Option<usize>, String), usize>,
    /// The key of a column is its name within its parent.
    keys: Vec<String>,
    /// Each column has here the one that followed it last time. Runs mostly agree, so this spares nearly all hashing.
    successors: Vec<usize>,
    /// This column was the last to be asked for.
    latest: usize,
    /// An item of a list gets a column only if it is named here.
    mentions: Mentions,
    /// Whether the name of each column is among the mentions, once that has been looked up.
    is_mentioned: Vec<Option<bool>>,
    /// The rows of the results per case, once the first has been added.
    pub(super) cases: Option<PendingCases>,
}

impl Builder {
    pub fn new(mentions: Mentions) -> Self {
        let mut builder = Self {
            frame: Frame::default(),
            known: HashMap::new(),
            keys: Vec::new(),
            successors: Vec::new(),
            latest: 0,
            mentions,
            is_mentioned: Vec::new(),
            cases: None,
        };
        for (field, name) in RunField::ALL {
            let column = builder.column(ColumnSource::Field(field), None, name);
            builder.frame.columns[column].has_leaves = true;
        }
        builder
    }

    /// Returns the index of a column, which it adds if it is new.
    pub(super) fn column(
        &mut self,
        source: ColumnSource,
        parent: Option<usize>,
        key: &str,
    ) -> usize {
        let columns = &mut self.frame.columns;
        let fits = |&at: &usize| {
            self.keys[at] == key && columns[at].source == source && columns[at].parent == parent
        };
        let column = self
            .successors
            .get(self.latest)
            .copied()
            .filter(fits)
            .unwrap_or_else(|| {
                *self
                    .known
                    .entry((source, parent, key.to_owned()))
                    .or_insert_with(|| {
                        let name = parent.map_or_else(
                            || key.to_owned(),
                            |parent| format!("{}.{key}", columns[parent].name),
                        );
                        columns.push(Column {
                            name,
                            source,
                            parent,
                            has_leaves: !matches!(
                                source,
                                ColumnSource::Output
                                    | ColumnSource::Derived
                                    | ColumnSource::Case
                                    | ColumnSource::Stage
                            ),
                            is_echo: false,
                            is_per_case: false,
                            labels: HashMap::new(),
                            inputs: Vec::new(),
                        });
                        self.keys.push(key.to_owned());
                        self.successors.push(0);
                        self.is_mentioned.push(None);
                        columns.len() - 1
                    })
            });
        self.successors[self.latest] = column;
        self.latest = column;
        self.frame.columns[column].is_per_case |= self.cases.is_some();
        column
    }

    /// Appends a cell's text to the frame's, and returns its entry.
    pub(super) fn store(&mut self, column: usize, text: &str) -> StoredCell {
        let start = self.frame.text.len();
        self.frame.text.push_str(text);
        StoredCell {
            start,
            length: text.len() as u32,
            column: column as u32,
        }
    }

    /// Stores a control's value once, for [`Self::add_shared`] to put in each row that has it.
    pub fn share_control(&mut self, name: &str, value: &str) -> Shared {
        let column = self.column(ColumnSource::Control, None, name);
        Shared(self.store(column, value))
    }

    pub fn add_shared(&mut self, Shared(entry): Shared) {
        self.frame.entries.push(entry);
    }

    pub fn add_field(&mut self, field: RunField, text: &str) {
        let entry = self.store(field as usize, text);
        self.frame.entries.push(entry);
    }

    pub fn add_variable(&mut self, name: &str, value: &str) {
        let column = self.column(ColumnSource::Variable, None, name);
        let entry = self.store(column, value);
        self.frame.entries.push(entry);
    }

    /// Adds a cell for each member of a run's output, at every depth.
    pub fn add_output(&mut self, json: &str) {
        let start = self.frame.text.len();
        if self.add_members(None, json, start, 0).is_some() {
            self.frame.text.push_str(json);
        } else {
            self.add_output(&Object::of(json).text());
        }
    }

    /// Adds the fields of a case as the columns `case.FIELD`.
    pub fn add_case(&mut self, json: &str) {
        for (key, value) in members(json).unwrap_or_default() {
            self.add_case_field(&key, value.get(), &mut String::new());
        }
    }

    /// Adds the values of a stage as the columns `NAME.KEY`. The id of its run is always added, since it tells which
    /// rows share those values.
    pub fn add_stage(&mut self, stage: &str, json: &str) {
        let object = Object::of(json);
        for (key, value) in object.iter() {
            let column = self.column(ColumnSource::Stage, None, &format!("{stage}.{key}"));
            self.add_on_request(column, value, key == RunField::Run.name());
        }
    }

    /// Adds one field of a case. Its name is put together in `name`, which spares an allocation for each.
    pub(super) fn add_case_field(&mut self, key: &str, json: &str, name: &mut String) {
        name.clear();
        name.extend([CASE_PREFIX, key]);
        let column = self.column(ColumnSource::Case, None, name);
        self.add_on_request(column, json, false);
    }

    /// Adds a value if its column is mentioned, or if it `is_wanted` anyway. Otherwise the column stays empty, and serves
    /// only to correct a misspelled name.
    pub(super) fn add_on_request(&mut self, column: usize, json: &str, is_wanted: bool) {
        let is_mentioned = || self.mentions.has(&self.frame.columns[column].name);
        if is_wanted || *self.is_mentioned[column].get_or_insert_with(is_mentioned) {
            self.add_value(column, json, self.frame.text.len(), 0);
            self.frame.text.push_str(json);
        } else {
            self.frame.columns[column].has_leaves = true;
        }
    }

    /// Tells whether the request may name a field of a case.
    pub(super) fn wants_case_fields(&self) -> bool {
        self.mentions.has(CASE_PREFIX)
    }

    /// Adds the members of `json`, which will lie at `start` in the frame's text. Returns their count, if it is an
    /// object.
    fn add_members(
        &mut self,
        parent: Option<usize>,
        json: &str,
        start: usize,
        depth: usize,
    ) -> Option<usize> {
        let members = members(json)?;
        for (key, value) in &members {
            let source = parent.map_or(ColumnSource::Output, |parent| {
                self.frame.columns[parent].source
            });
            let column = self.column(source, parent, key);
            self.add_value(
                column,
                value.get(),
                start + offset_in(json, value.get()),
                depth,
            );
        }
        Some(members.len())
    }

    /// Adds the cell of a value that will lie at `start` in the frame's text, and those of the values within it.
    fn add_value(&mut self, column: usize, json: &str, start: usize, depth: usize) {
        self.frame.entries.push(StoredCell {
            start,
            length: json.len() as u32,
            column: column as u32,
        });
        let nested = json.starts_with('{') && depth < MAX_DEPTH;
        if !nested || self.add_members(Some(column), json, start, depth + 1) == Some(0) {
            self.frame.columns[column].has_leaves = true;
        }
        if json.starts_with('[') && depth < MAX_DEPTH {
            for (index, name) in self.mentions.items_of(&self.frame.columns[column].name) {
                if let Some(item) = View::of(json).item(index) {
                    let column = self.column(ColumnSource::Derived, None, &name);
                    self.add_value(column, item, start + offset_in(json, item), depth + 1);
                }
            }
        }
    }

    /// Adds a derived column, so that it exists even if no run has a value in it.
    pub fn add_formula(&mut self, name: &str, inputs: Vec<ColumnRef>) {
        let column = self.column(ColumnSource::Formula, None, name);
        self.frame.columns[column].inputs = inputs;
    }

    /// Adds a cell that has been worked out for the run, as JSON.
    pub fn add_computed(&mut self, source: ColumnSource, name: &str, json: &str) {
        let column = self.column(source, None, name);
        self.frame.columns[column].has_leaves = true;
        let entry = self.store(column, json);
        self.frame.entries.push(entry);
    }

    /// Converts the number that the current row has in an output or an aggregate. The printed number stays beside it.
    pub fn convert(&mut self, name: &str, factor: f64) {
        let frame = &self.frame;
        let start = frame.rows.last().map_or(0, |row| row.entries.end);
        let is_named = |entry: &&StoredCell| {
            let column = frame.columns.get(entry.column as usize);
            column.is_some_and(|column| column.name == name && column.source.is_printed())
        };
        if let Some(&printed) = frame.entries[start..].iter().find(is_named)
            && let Some(value) = Cell::of_json(frame.slice(&printed)).number()
        {
            let column = printed.column | StoredCell::CONVERTED;
            let entry = self.store(
                column as usize,
                &number::to_json(units::scale(value, factor)),
            );
            self.frame.entries.push(entry);
        }
    }

    /// Closes the row that the calls since the last one have filled.
    pub fn end_row(&mut self, status: RunStatus, outdated: Option<Outdated>, context: u32) {
        if let Some(cause) = outdated {
            self.add_field(RunField::Outdated, cause.name());
        }
        self.frame.contexts.push(context);
        let start = self.frame.rows.last().map_or(0, |row| row.entries.end);
        self.frame.rows.push(Row {
            entries: start..self.frame.entries.len(),
            status,
            outdated,
        });
    }

    /// Names and orders the columns, and returns the frame.
    pub fn finish(mut self, naming: &Naming) -> Frame {
        self.frame.resolve_names(naming);
        if let Some(cases) = self.cases {
            self.frame.split_into_cases(cases);
        }
        self.frame
    }
}

/// Where a slice of `whole` begins in it.
fn offset_in(whole: &str, part: &str) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}
