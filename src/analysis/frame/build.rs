//! Filling a frame, a run at a time.

use std::collections::HashMap;

use super::column::{Column, Fact, Source};
use super::naming::Naming;
use super::table::{Entry, Frame, Row};
use crate::model::context::Outdated;
use crate::model::json::{MAX_DEPTH, Object, members};
use crate::model::run::RunStatus;

const FACTS: [(Fact, &str); 8] = [
    (Fact::Run, "run"),
    (Fact::Status, "status"),
    (Fact::StartedAt, "started_at"),
    (Fact::FinishedAt, "finished_at"),
    (Fact::Duration, "duration_s"),
    (Fact::Failure, "failure"),
    (Fact::Reason, "reason"),
    (Fact::Outdated, "outdated"),
];

/// A cell whose text is in the frame already, so that many rows can share it.
#[derive(Clone, Copy)]
pub struct Shared(Entry);

/// A frame under construction. The `add_` methods fill a row, and [`Self::end_row`] closes it.
pub struct Builder {
    frame: Frame,
    /// Each column is found here by its source, parent and key.
    known: HashMap<(Source, Option<usize>, String), usize>,
    /// The key of a column is its name within its parent.
    keys: Vec<String>,
    /// Each column has here the one that followed it last time. Runs mostly agree, so this spares nearly all hashing.
    successors: Vec<usize>,
    /// This column was the last to be asked for.
    latest: usize,
}

impl Builder {
    pub fn new() -> Self {
        let mut builder = Self {
            frame: Frame::default(),
            known: HashMap::new(),
            keys: Vec::new(),
            successors: Vec::new(),
            latest: 0,
        };
        for (fact, name) in FACTS {
            let column = builder.column(Source::Fact(fact), None, name);
            builder.frame.columns[column].has_leaves = true;
        }
        builder
    }

    /// Returns the index of a column, which it adds if it is new.
    fn column(&mut self, source: Source, parent: Option<usize>, key: &str) -> usize {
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
                            has_leaves: source != Source::Output,
                            is_echo: false,
                            labels: HashMap::new(),
                        });
                        self.keys.push(key.to_owned());
                        self.successors.push(0);
                        columns.len() - 1
                    })
            });
        self.successors[self.latest] = column;
        self.latest = column;
        column
    }

    /// Appends a cell's text to the frame's, and returns its entry.
    fn store(&mut self, column: usize, text: &str) -> Entry {
        let start = self.frame.text.len();
        self.frame.text.push_str(text);
        Entry {
            start,
            length: text.len() as u32,
            column: column as u32,
        }
    }

    /// Stores a control's value once, for [`Self::add_shared`] to put in each row that has it.
    pub fn share_control(&mut self, name: &str, value: &str) -> Shared {
        let column = self.column(Source::Control, None, name);
        Shared(self.store(column, value))
    }

    pub fn add_shared(&mut self, Shared(entry): Shared) {
        self.frame.entries.push(entry);
    }

    pub fn add_fact(&mut self, fact: Fact, text: &str) {
        let entry = self.store(fact as usize, text);
        self.frame.entries.push(entry);
    }

    pub fn add_variable(&mut self, name: &str, value: &str) {
        let column = self.column(Source::Variable, None, name);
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
            let column = self.column(Source::Output, parent, key);
            let value = value.get();
            let start = start + (value.as_ptr().addr() - json.as_ptr().addr());
            self.frame.entries.push(Entry {
                start,
                length: value.len() as u32,
                column: column as u32,
            });
            let nested = value.starts_with('{') && depth < MAX_DEPTH;
            if !nested || self.add_members(Some(column), value, start, depth + 1) == Some(0) {
                self.frame.columns[column].has_leaves = true;
            }
        }
        Some(members.len())
    }

    /// Closes the row that the calls since the last one have filled.
    pub fn end_row(&mut self, status: RunStatus, outdated: Option<Outdated>) {
        if let Some(cause) = outdated {
            self.add_fact(Fact::Outdated, cause.name());
        }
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
        self.frame
    }
}
