//! The frame itself: its storage, and access to its cells.

use std::collections::HashSet;
use std::hint::black_box;
use std::ops::Range;

use indexmap::IndexMap;

use super::cell::Cell;
use super::column::{Column, ColumnSource, KeyUnit};
use crate::model::case::is_repeat_or_case;
use crate::model::column::{ColumnRef, RunField};
use crate::model::context::Outdated;
use crate::model::library::PARAMETER_KEYS;
use crate::model::run::RunStatus;

/// One stored cell: its column, and where it lies in the frame's text.
#[derive(Clone, Copy)]
pub(super) struct StoredCell {
    pub(super) start: usize,
    pub(super) length: u32,
    pub(super) column: u32,
}

impl StoredCell {
    /// This is added to the column of a cell that holds another cell's number in the column's common unit.
    pub(super) const CONVERTED: u32 = 1 << 31;

    pub(super) fn is_converted(&self) -> bool {
        self.column & Self::CONVERTED != 0
    }
}

/// One run: its status, and which of the frame's entries are its cells.
pub(super) struct Row {
    pub(super) entries: Range<usize>,
    pub(super) status: RunStatus,
    pub(super) outdated: Option<Outdated>,
}

/// Where a row comes from.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub(super) run: u32,
    /// The number of its case, which is the same in every run.
    pub(super) case: Option<u32>,
}

/// What ties the rows of a frame to their runs.
pub(super) struct CaseRows {
    /// The entries of each run.
    pub(super) runs: Vec<Range<usize>>,
    pub(super) origins: Vec<Origin>,
    /// The column of the cases' ids.
    pub(super) column: usize,
}

/// A sparse table of runs. All text lies in one string, and a row lists only the cells that it has.
#[derive(Default)]
pub struct Frame {
    pub(super) text: String,
    pub(super) entries: Vec<StoredCell>,
    pub(super) rows: Vec<Row>,
    pub(super) case_rows: Option<CaseRows>,
    /// This is true if some runs have results per case, but the frame has one row for each run.
    pub hides_case_results: bool,
    /// The columns of the repeats or seeds that a stage has used for all cases at once. The runs that agree in them
    /// share that stage run's luck.
    pub stage_seeds: Vec<usize>,
    /// This is true if there is such a stage, even where the runs have no column `rep` because there are no repeats.
    pub has_seeded_stage: bool,
    /// This is true if the experiment has tracked runs. Those have many variables, and lack each flag that they were not given.
    pub has_tracked_runs: bool,
    pub columns: Vec<Column>,
    /// The columns are shown in this order.
    pub order: Vec<usize>,
    /// The variables and controls among those. Readers ask for them often, and there may be thousands of outputs.
    pub(super) given: Vec<usize>,
    /// This many outdated runs were left out.
    pub left_out: u64,
    /// This many runs were left out because their points are not in the plan.
    pub unplanned_left_out: u64,
    /// The ids of the runs whose points are not in the plan, if the reader asked for them.
    pub unplanned_runs: HashSet<String>,
    /// The variables of the runs that were left out as outdated. The frame may have no column for them.
    pub outdated_variables: HashSet<String>,
    /// The same for the runs that were left out as not in the plan.
    pub unplanned_variables: HashSet<String>,
    /// This is the id of each row's context, or 0 if it has none.
    pub contexts: Vec<u32>,
    /// The warnings about derived columns whose formulas failed.
    pub formula_warnings: Vec<String>,
    /// The unit of each key that was printed with one.
    pub units: IndexMap<String, KeyUnit>,
}

impl Frame {
    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    pub fn status(&self, row: usize) -> RunStatus {
        self.rows[row].status
    }

    pub fn outdated(&self, row: usize) -> Option<Outdated> {
        self.rows[row].outdated
    }

    pub fn is_unplanned(&self, row: usize) -> bool {
        self.unplanned_runs.contains(self.id(row))
    }

    /// Returns the text of a cell: JSON for an output or a duration, and plain text otherwise. A number is in the common
    /// unit of its column.
    pub fn raw(&self, row: usize, column: usize) -> Option<&str> {
        let entry = self
            .entries_for(row, column)
            .iter()
            .rfind(|entry| (entry.column & !StoredCell::CONVERTED) as usize == column)?;
        Some(self.slice(entry))
    }

    /// Returns the entries that a row shares with the other rows of its run. An ordinary row has none.
    pub(super) fn shared_entries(&self, row: usize) -> Option<&[StoredCell]> {
        let cases = self.case_rows.as_ref()?;
        Some(&self.entries[cases.runs[cases.origins[row].run as usize].clone()])
    }

    /// Returns the entries among which a row has its cell of a column. A case never gets the mean of its run.
    fn entries_for(&self, row: usize, column: usize) -> &[StoredCell] {
        match self.shared_entries(row) {
            Some(shared) if !self.columns[column].is_per_case => shared,
            _ => &self.entries[self.rows[row].entries.clone()],
        }
    }

    /// Like [`Self::raw`], but a number is as the program printed it, whatever its unit.
    pub(super) fn printed(&self, row: usize, column: usize) -> Option<&str> {
        let entry = self
            .entries_for(row, column)
            .iter()
            .rev()
            .find(|entry| entry.column as usize == column)?;
        Some(self.slice(entry))
    }

    /// Puts each text of a row, as it was printed, at the index of its column,
    /// which beats a search per cell in a wide row.
    pub fn read_row<'a>(&'a self, row: usize, cells: &mut Vec<Option<&'a str>>) {
        cells.clear();
        cells.resize(self.columns.len(), None);
        for entry in self.shared_entries(row).unwrap_or_default() {
            if !entry.is_converted() && !self.columns[entry.column as usize].is_per_case {
                cells[entry.column as usize] = Some(self.slice(entry));
            }
        }
        for entry in &self.entries[self.rows[row].entries.clone()] {
            if !entry.is_converted() {
                cells[entry.column as usize] = Some(self.slice(entry));
            }
        }
    }

    /// Lists the cells that a run has, as they were printed, each with its column. The cost is that of the row alone.
    pub fn own_cells(&self, row: usize) -> impl Iterator<Item = (usize, &str)> {
        let entries = self.entries[self.rows[row].entries.clone()].iter();
        entries
            .filter(|entry| !entry.is_converted())
            .map(|entry| (entry.column as usize, self.slice(entry)))
    }

    /// Reads a little of each row, so that the processor fetches them all at once and not one by one.
    pub fn prefetch(&self, rows: &[usize]) {
        const LINE: usize = 64;
        let entries = |&row: &usize| &self.entries[self.rows[row].entries.clone()];
        let columns = rows
            .iter()
            .flat_map(|row| entries(row).iter().step_by(LINE / size_of::<StoredCell>()));
        black_box(columns.fold(0, |all, entry| all ^ entry.column));
        let cells = rows.iter().flat_map(entries);
        black_box(cells.fold(0, |all, entry| {
            all ^ self.text.as_bytes().get(entry.start).unwrap_or(&0)
        }));
    }

    /// Gives a row another text for a field.
    pub fn set_field(&mut self, row: usize, field: RunField, text: &str) {
        let (first, own) = (self.entries.len(), self.rows[row].entries.clone());
        self.entries.extend_from_within(own);
        self.entries.push(StoredCell {
            start: self.text.len(),
            length: text.len() as u32,
            column: field as u32,
        });
        self.text.push_str(text);
        self.rows[row].entries = first..self.entries.len();
    }

    pub(super) fn slice(&self, entry: &StoredCell) -> &str {
        &self.text[entry.start..][..entry.length as usize]
    }

    pub fn cell(&self, row: usize, column: usize) -> Cell<'_> {
        self.columns[column].cell(self.raw(row, column))
    }

    /// Returns the unit in which the programs' numbers in a column are compared, if they printed one.
    pub fn printed_unit(&self, column: usize) -> Option<&KeyUnit> {
        let column = &self.columns[column];
        let is_printed = column.source.is_printed();
        ColumnRef::parse(&column.name)
            .entry_in(&self.units)
            .filter(|_| is_printed)
    }

    /// Returns the unit of a column's cells, if they have one.
    pub fn unit(&self, column: usize) -> Option<&str> {
        match self.columns[column].source {
            ColumnSource::Field(field) => field.unit(),
            _ => Some(&self.printed_unit(column)?.name),
        }
    }

    /// Returns the unit of a column in which some numbers were converted. Text that shows them must name it.
    pub fn converted_unit(&self, column: usize) -> Option<&str> {
        Some(
            &self
                .printed_unit(column)
                .filter(|unit| unit.is_converted)?
                .name,
        )
    }

    /// Returns the id of the run in a row.
    pub fn id(&self, row: usize) -> &str {
        self.raw(row, RunField::Run as usize).unwrap_or_default()
    }

    /// Returns whether the rows have a value in the column, and only numbers.
    pub fn is_numeric(&self, column: usize, rows: &[usize]) -> bool {
        let mut present = rows
            .iter()
            .map(|&row| self.cell(row, column))
            .filter(|cell| !cell.is_blank())
            .peekable();
        present.peek().is_some() && present.all(|cell| cell.number().is_some())
    }

    /// Returns whether the rows that have the column disagree on it. Among tracked runs, lacking a flag is a difference.
    pub fn differs(&self, column: usize, rows: impl IntoIterator<Item = usize>) -> bool {
        let counts_lack = self.is_tracked_variable(column);
        let values = rows.into_iter().map(|row| self.raw(row, column));
        let mut values = values.filter(|value| counts_lack || value.is_some());
        values
            .next()
            .is_some_and(|first| values.any(|value| value != first))
    }

    /// Tells whether a column is a variable of an experiment with tracked runs.
    pub fn is_tracked_variable(&self, column: usize) -> bool {
        self.has_tracked_runs && self.columns[column].source == ColumnSource::Variable
    }

    /// Tells whether a column lies within the parameters that a library has logged.
    pub fn is_logged_parameter(&self, column: usize) -> bool {
        let mut parents =
            std::iter::successors(self.columns[column].parent, |&at| self.columns[at].parent);
        parents.any(|at| PARAMETER_KEYS.contains(&&*self.columns[at].name))
    }

    /// Returns the columns from one source, in the order in which they are shown.
    pub fn with_source(&self, source: ColumnSource) -> impl Iterator<Item = usize> {
        let columns = match source {
            ColumnSource::Variable | ColumnSource::Control => &self.given,
            _ => &self.order,
        };
        columns
            .iter()
            .copied()
            .filter(move |&column| self.columns[column].source == source)
    }

    /// The variables and controls that tell the variants among `rows` apart, and not the draws of one.
    pub fn factors(&self, rows: &[usize]) -> Vec<usize> {
        let settings = self
            .with_source(ColumnSource::Variable)
            .chain(self.with_source(ColumnSource::Control));
        settings
            .filter(|&at| {
                !is_repeat_or_case(&self.columns[at].name) && self.differs(at, rows.iter().copied())
            })
            .collect()
    }
}
