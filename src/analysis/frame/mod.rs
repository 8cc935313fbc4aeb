//! Runs as rows and columns. All text lies in one string, and a row lists only the cells that it has.

mod build;
mod cell;
mod naming;

use std::ops::Range;

pub use build::{Builder, Fact};
pub use cell::Cell;
pub use naming::Naming;

use crate::model::error::{Result, refuse};
use crate::model::run::RunStatus;
use crate::model::text::suggest;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Source {
    /// Something that exp itself knows of a run, such as its id or duration.
    Fact(Fact),
    Variable,
    /// A control, or the hash of an input.
    Control,
    Output,
}

pub struct Column {
    pub name: String,
    pub source: Source,
    /// The column of the object that this output lies in.
    pub parent: Option<usize>,
    /// Whether some cell is more than an object whose members have columns of their own.
    pub has_leaves: bool,
    /// Whether this output only repeats the variable of its name.
    pub is_echo: bool,
}

#[derive(Clone, Copy)]
struct Entry {
    start: usize,
    length: u32,
    column: u32,
}

struct Row {
    entries: Range<usize>,
    status: RunStatus,
}

#[derive(Default)]
pub struct Frame {
    text: String,
    entries: Vec<Entry>,
    rows: Vec<Row>,
    pub columns: Vec<Column>,
    /// The columns in the order in which they are shown.
    pub order: Vec<usize>,
}

impl Frame {
    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    pub fn status(&self, row: usize) -> RunStatus {
        self.rows[row].status
    }

    /// The stored text of a cell: JSON for an output or a duration, and plain text otherwise.
    pub fn raw(&self, row: usize, column: usize) -> Option<&str> {
        let entries = &self.entries[self.rows[row].entries.clone()];
        let entry = entries.iter().rev().find(|entry| entry.column as usize == column)?;
        Some(self.slice(entry))
    }

    /// Puts each stored text of a row at the index of its column, which beats a search per cell in a wide row.
    pub fn spread<'a>(&'a self, row: usize, cells: &mut Vec<Option<&'a str>>) {
        cells.clear();
        cells.resize(self.columns.len(), None);
        for entry in &self.entries[self.rows[row].entries.clone()] {
            cells[entry.column as usize] = Some(self.slice(entry));
        }
    }

    fn slice(&self, entry: &Entry) -> &str {
        &self.text[entry.start..][..entry.length as usize]
    }

    pub fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        self.columns[column].cell(self.raw(row, column))
    }

    pub fn id(&self, row: usize) -> &str {
        self.raw(row, Fact::Run as usize).unwrap_or_default()
    }

    pub fn is_numeric(&self, column: usize, rows: &[usize]) -> bool {
        let mut present = rows.iter().map(|&row| self.cell(row, column)).filter(|cell| !cell.is_blank()).peekable();
        present.peek().is_some() && present.all(|cell| cell.number().is_some())
    }

    /// Whether the rows that have the column disagree on it.
    pub fn differs(&self, column: usize, rows: impl IntoIterator<Item = usize>) -> bool {
        let mut values = rows.into_iter().filter_map(|row| self.raw(row, column));
        values.next().is_some_and(|first| values.any(|value| value != first))
    }

    pub fn with_source(&self, source: Source) -> impl Iterator<Item = usize> {
        self.order.iter().copied().filter(move |&column| self.columns[column].source == source)
    }

    pub fn lookup(&self, name: &str) -> Option<usize> {
        let named = |name: &str| self.columns.iter().position(|column| column.name == name);
        let output = || named(name.strip_prefix("output.")?).filter(|&at| self.columns[at].source == Source::Output);
        named(name).or_else(|| named(name.trim())).or_else(output)
    }

    pub fn find(&self, name: &str) -> Result<usize> {
        let Some(column) = self.lookup(name) else {
            let known = self.order.iter().map(|&column| &self.columns[column]).filter(|column| column.has_leaves);
            refuse!("unknown column '{name}'{}", suggest(name, known.map(|column| &column.name)));
        };
        Ok(column)
    }

    /// Splits lists such as `lr,acc,none` into names. A comma within a column's name does not split it.
    pub fn split_names(&self, lists: &[String]) -> Vec<String> {
        lists.iter().flat_map(|list| self.split_list(list)).collect()
    }

    /// Takes the longest names that leave no unknown piece or, failing that, the fewest.
    fn split_list(&self, list: &str) -> Vec<String> {
        let pieces: Vec<&str> = list.split(',').collect();
        let most_pieces = self.columns.iter().map(|column| column.name.split(',').count()).max().unwrap_or(1);
        // For the list from each piece on: how many pieces stay unknown, and where its first name ends.
        let mut unknown = vec![0; pieces.len() + 1];
        let mut name_end = vec![0; pieces.len()];
        for start in (0..pieces.len()).rev() {
            unknown[start] = unknown[start + 1] + 1;
            name_end[start] = start + 1;
            for end in start + 1..=pieces.len().min(start + most_pieces) {
                if unknown[end] <= unknown[start] && self.lookup(&pieces[start..end].join(",")).is_some() {
                    unknown[start] = unknown[end];
                    name_end[start] = end;
                }
            }
        }
        let mut names = Vec::new();
        let mut start = 0;
        while let Some(&end) = name_end.get(start) {
            names.push(pieces[start..end].join(","));
            start = end;
        }
        names
    }

    /// Like [`Self::find`], for a use that needs one value per run.
    pub fn find_leaf(&self, name: &str) -> Result<usize> {
        let column = self.find(name)?;
        if !self.columns[column].has_leaves {
            let inside: Vec<_> = self.leaves(column).map(|leaf| self.columns[leaf].name.as_str()).collect();
            refuse!("'{name}' is an object; name one of {}", inside.join(", "));
        }
        Ok(column)
    }

    /// The column itself and all that lie within it, as far as they hold values.
    pub fn leaves(&self, column: usize) -> impl Iterator<Item = usize> {
        let within =
            move |at| std::iter::successors(Some(at), |&at: &usize| self.columns[at].parent).any(|at| at == column);
        (column..self.columns.len()).filter(move |&at| self.columns[at].has_leaves && within(at))
    }
}

impl Column {
    pub fn holds_json(&self) -> bool {
        matches!(self.source, Source::Output | Source::Fact(Fact::Duration))
    }

    pub fn cell<'a>(&self, raw: Option<&'a str>) -> Cell<'a> {
        match raw {
            None => Cell::Missing,
            Some(json) if self.holds_json() => Cell::of_json(json),
            Some(text) => Cell::Text(text.into()),
        }
    }
}
