//! Giving every column a name of its own and a place, when variables, controls and outputs share names.

use std::collections::HashSet;

use super::column::ColumnSource;
use super::table::{Frame, StoredCell};
use crate::model::column::RunField;
use crate::model::number;
use crate::model::point::REP;

/// What decides the names and the order of a frame's columns.
pub struct Naming {
    /// The columns follow the order of these declared variables.
    pub declared: Vec<String>,
    /// If this is true, `status`, `reason` and the like keep their names when an output has the same.
    pub fields_first: bool,
}

impl Frame {
    /// Makes every name unique and sets the order. Of two columns with one name, the lower in priority gets a prefix.
    pub(super) fn resolve_names(&mut self, naming: &Naming) {
        let merged = self.merge_controls_into_variables();
        self.fill_first_repeat();
        self.mark_echoes();
        let all = 0..self.columns.len();
        let mut by_priority: Vec<usize> = all
            .clone()
            .filter(|column| !merged.contains(column))
            .collect();
        by_priority.sort_by_cached_key(|&column| match self.columns[column].source {
            ColumnSource::Field(field)
                if field == RunField::Run || (naming.fields_first && keeps_its_name(field)) =>
            {
                0
            }
            ColumnSource::Variable => 1,
            ColumnSource::Formula => 2,
            ColumnSource::Control if self.differs(column, 0..self.row_count()) => 2,
            ColumnSource::Output => 3,
            ColumnSource::Control => 4,
            ColumnSource::Field(_)
            | ColumnSource::Derived
            | ColumnSource::Case
            | ColumnSource::Stage => 5,
        });
        let mut taken = HashSet::new();
        for &column in &by_priority {
            let column = &mut self.columns[column];
            while !taken.insert(column.name.clone()) {
                column.name = format!("{}.{}", prefix(column.source), column.name);
            }
        }
        for &column in &merged {
            self.columns[column].name.insert_str(0, "control.");
        }
        by_priority.retain(|&column| !self.columns[column].is_echo);
        by_priority.sort_by_cached_key(|&column| self.display_rank(column, naming));
        let is_given = |column: &usize| {
            matches!(
                self.columns[*column].source,
                ColumnSource::Variable | ColumnSource::Control
            )
        };
        self.given = by_priority.iter().copied().filter(is_given).collect();
        self.order = by_priority;
    }

    /// Returns the key by which columns are ordered: their kind, their place among the declared, and their nesting.
    fn display_rank(&self, column: usize, naming: &Naming) -> (u8, usize, Vec<usize>) {
        let own = &self.columns[column];
        let declared = naming
            .declared
            .iter()
            .position(|name| *name == own.name)
            .unwrap_or(usize::MAX);
        let mut path: Vec<_> =
            std::iter::successors(Some(column), |&at| self.columns[at].parent).collect();
        path.reverse();
        match own.source {
            ColumnSource::Field(RunField::Run | RunField::Status) => (0, 0, path),
            ColumnSource::Variable if own.name == REP => (2, 0, path),
            ColumnSource::Variable => (1, declared, path),
            ColumnSource::Case => (2, 1, path),
            ColumnSource::Control => (3, declared, path),
            ColumnSource::Output => (4, 0, path),
            ColumnSource::Formula => (4, 1, path),
            ColumnSource::Derived | ColumnSource::Stage => (4, 2, path),
            ColumnSource::Field(_) => (5, 0, path),
        }
    }

    pub(super) fn named(&self, source: ColumnSource, name: &str) -> Option<usize> {
        self.columns
            .iter()
            .position(|column| column.source == source && column.name == name)
    }

    /// Makes one column of a name that was a control for some runs and a variable for others. Returns the emptied
    /// columns.
    fn merge_controls_into_variables(&mut self) -> Vec<usize> {
        let controls =
            (0..self.columns.len()).filter(|&at| self.columns[at].source == ColumnSource::Control);
        let twin = |control: usize| {
            Some((
                control,
                self.named(ColumnSource::Variable, &self.columns[control].name)?,
            ))
        };
        let twins: Vec<_> = controls.filter_map(twin).collect();
        for &(control, variable) in &twins {
            for entry in self
                .entries
                .iter_mut()
                .filter(|entry| entry.column as usize == control)
            {
                entry.column = variable as u32;
            }
        }
        twins.into_iter().map(|(control, _)| control).collect()
    }

    /// Gives each run without `rep` the repeat number 1, if others have one.
    fn fill_first_repeat(&mut self) {
        let Some(rep) = self.named(ColumnSource::Variable, REP) else {
            return;
        };
        let first = StoredCell {
            start: self.text.len(),
            length: 1,
            column: rep as u32,
        };
        self.text.push('1');
        for row in 0..self.row_count() {
            if self.raw(row, rep).is_none() {
                let start = self.entries.len();
                self.entries
                    .extend_from_within(self.rows[row].entries.clone());
                self.entries.push(first);
                self.rows[row].entries = start..self.entries.len();
            }
        }
    }

    /// Tells whether a row's output is missing, or only repeats the value that it was `given`.
    pub(super) fn echoes(&self, row: usize, output: usize, given: Option<&str>) -> bool {
        let printed = self.columns[output].cell(self.printed(row, output));
        let is_same = |given| given == printed.text() || number::equal(given, printed.text());
        self.raw(row, output).is_none() || given.is_some_and(is_same)
    }

    /// Marks the outputs that only repeat the variable or control of their name.
    fn mark_echoes(&mut self) {
        let given: Vec<usize> = (0..self.columns.len())
            .filter(|&at| {
                matches!(
                    self.columns[at].source,
                    ColumnSource::Variable | ColumnSource::Control
                )
            })
            .collect();
        for column in given {
            let Some(output) = self.named(ColumnSource::Output, &self.columns[column].name) else {
                continue;
            };
            let agrees = |row| self.echoes(row, output, self.raw(row, column));
            // A control that never differs has no column to share.
            let shown = self.columns[column].source == ColumnSource::Variable
                || self.differs(column, 0..self.row_count());
            let is_plain =
                self.columns[output].parent.is_none() && !self.columns[output].is_per_case;
            if shown && is_plain && (0..self.row_count()).all(agrees) {
                self.columns[output].is_echo = true;
            }
        }
    }
}

/// Returns what goes before a column's name when another column has taken it.
pub(super) fn prefix(source: ColumnSource) -> &'static str {
    match source {
        ColumnSource::Field(_) | ColumnSource::Derived | ColumnSource::Case => "run",
        ColumnSource::Stage => "stage",
        ColumnSource::Variable => "var",
        ColumnSource::Control => "control",
        ColumnSource::Output => "output",
        ColumnSource::Formula => "derived",
    }
}

/// Tells whether a field keeps its name in a list of all runs. A measurement gives way to an output there too, so that
/// a filter on `duration_s` means the same in every reader.
fn keeps_its_name(field: RunField) -> bool {
    field != RunField::Duration && !field.is_on_request()
}
