//! Finding columns by the names that a user gives.

use super::column::ColumnSource;
use super::naming::prefix;
use super::table::Frame;
use crate::model::case::CASE;
use crate::model::column::{ColumnRef, Meaning, RunField};
use crate::model::error::{Result, refuse};
use crate::model::steps::End;
use crate::model::text::suggest;

impl Frame {
    /// Returns the index of the column that a reference means, if a run has it.
    pub fn resolve(&self, column: &ColumnRef) -> Option<usize> {
        let exact = column.spellings().find_map(|name| self.lookup(name));
        exact.or_else(|| match column.meaning() {
            Meaning::Output(key) => self.named(ColumnSource::Output, key),
            _ => None,
        })
    }

    /// Returns the column that has exactly this name. A name that a user gave goes through [`Self::resolve`].
    pub fn lookup(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.name == name)
    }

    /// Returns the column that a goal or a constraint means. Those are about what a run produced, so a derived column
    /// or an output comes before a variable of the same name, as it does when a race or a search reads a run.
    pub fn lookup_metric(&self, column: impl Into<ColumnRef>) -> Option<usize> {
        let column = &column.into();
        // A column has its prefix only where another has taken its name.
        let produced = |name: &str| {
            [ColumnSource::Formula, ColumnSource::Output]
                .into_iter()
                .find_map(|source| {
                    self.named(source, name)
                        .or_else(|| self.named(source, &format!("{}.{name}", prefix(source))))
                })
        };
        column
            .spellings()
            .find_map(produced)
            .or_else(|| self.resolve(column))
    }

    /// Does what [`Self::lookup_metric`] does, and refuses what [`Self::find_leaf`] refuses.
    pub fn find_metric(&self, column: impl Into<ColumnRef>) -> Result<usize> {
        let column = &column.into();
        let at = self.require(column, self.lookup_metric(column))?;
        self.require_leaf(at)
    }

    /// Does what [`Self::resolve`] does, and refuses an unknown name with the nearest known one.
    pub fn find(&self, column: &ColumnRef) -> Result<usize> {
        self.require(column, self.resolve(column))
    }

    /// Does what [`Self::find`] does, for a use that needs one value per run, and so refuses an object.
    pub fn find_leaf(&self, column: impl Into<ColumnRef>) -> Result<usize> {
        self.require_leaf(self.find(&column.into())?)
    }

    fn require(&self, column: &ColumnRef, found: Option<usize>) -> Result<usize> {
        if let Some(at) = found {
            return Ok(at);
        }
        if let Meaning::Aggregate(_, key) = column.meaning()
            && self.lookup(key).is_some()
        {
            refuse!(
                "unknown column '{column}': no run has '{key}' in its steps, or as a list of numbers"
            );
        }
        if let Meaning::AtBestStep(best) = column.meaning() {
            let keys = [&best.key, &best.chosen_by];
            if let Some(key) = keys.into_iter().find(|key| self.lookup(key).is_none()) {
                return self.require(&key.into(), None);
            }
            let end = match best.end {
                End::Min => "lowest",
                End::Max => "highest",
            };
            refuse!(
                "unknown column '{column}': no run has '{}' at the step where '{}' is {end}",
                best.key,
                best.chosen_by
            );
        }
        if self.hides_case_results
            && (column.as_str() == CASE || matches!(column.meaning(), Meaning::Case(_)))
        {
            refuse!(
                "'{column}' differs within a run; it is a column of compare --per-case, and of stats and diff on a metric \
                 that each case has"
            );
        }
        if self.unplanned_variables.contains(column.as_str()) {
            refuse!(
                "unknown column '{column}': the runs that have it are outside today's plan, so --planned leaves them out"
            );
        }
        if self.outdated_variables.contains(column.as_str()) {
            refuse!(
                "unknown column '{column}': the runs that have it are outdated, and were left out"
            );
        }
        let known = self
            .order
            .iter()
            .map(|&at| &self.columns[at])
            .filter(|known| {
                known.has_leaves && known.source != ColumnSource::Field(RunField::Latest)
            });
        refuse!(
            "unknown column '{column}'{}",
            suggest(column, known.map(|known| &known.name))
        )
    }

    fn require_leaf(&self, at: usize) -> Result<usize> {
        let column = &self.columns[at];
        if !column.has_leaves {
            let inside: Vec<_> = self
                .leaves(at)
                .map(|leaf| self.columns[leaf].name.as_str())
                .collect();
            refuse!(
                "'{}' is an object; name one of {}",
                column.name,
                inside.join(", ")
            );
        }
        Ok(at)
    }

    /// Splits lists such as `lr,acc,none` into names. A comma within a column's name does not split it.
    pub fn split_names(&self, lists: &[String]) -> Vec<ColumnRef> {
        lists
            .iter()
            .flat_map(|list| self.split_list(list))
            .collect()
    }

    /// Splits one list so that the fewest pieces stay unknown, and otherwise prefers the longer name.
    fn split_list(&self, list: &str) -> Vec<ColumnRef> {
        let pieces: Vec<&str> = list.split(',').collect();
        let most_pieces = self
            .columns
            .iter()
            .map(|column| column.name.split(',').count())
            .max()
            .unwrap_or(1);
        // For the list from each piece on: how many pieces stay unknown, and where its first name ends.
        let mut unknown = vec![0; pieces.len() + 1];
        let mut name_end = vec![0; pieces.len()];
        for start in (0..pieces.len()).rev() {
            unknown[start] = unknown[start + 1] + 1;
            name_end[start] = start + 1;
            for end in start + 1..=pieces.len().min(start + most_pieces) {
                if unknown[end] <= unknown[start]
                    && self.resolve(&pieces[start..end].join(",").into()).is_some()
                {
                    unknown[start] = unknown[end];
                    name_end[start] = end;
                }
            }
        }
        let mut names = Vec::new();
        let mut start = 0;
        while let Some(&end) = name_end.get(start) {
            names.push(pieces[start..end].join(",").into());
            start = end;
        }
        names
    }

    /// Returns the column itself and all that lie within it, as far as they hold values.
    pub fn leaves(&self, column: usize) -> impl Iterator<Item = usize> {
        let within = move |at| {
            std::iter::successors(Some(at), |&at: &usize| self.columns[at].parent)
                .any(|at| at == column)
        };
        (column..self.columns.len()).filter(move |&at| self.columns[at].has_leaves && within(at))
    }
}
