//! A table that compares searches. It shows the winner of each, with the figures that the search itself gives.

use std::collections::HashSet;

use indexmap::IndexSet;

use crate::analysis::caveat::Caveat;
use crate::analysis::filter;
use crate::analysis::tabulation::runs::TableRuns;
use crate::analysis::tabulation::table::{Note, ResultTable};
use crate::model::column::CASE_PREFIX;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::text::assignments;
use crate::request;
use crate::results::searches::{self, SearchAnswer};
use crate::store::Store;

/// The searches whose winners a table shows.
pub struct Winners(Vec<SearchAnswer>);

impl Winners {
    /// Returns `None` unless there are several searches, and the request leaves the searched variables to them. It does
    /// not if it shows or filters by one of those, or tunes by another goal.
    pub fn of(
        store: &Store,
        id: &ExperimentId,
        request: &request::Table,
        runs: &TableRuns,
    ) -> Result<Option<Self>> {
        let (winners, frame) = (Self(searches::several(store, id)?), &runs.frame);
        let named_goals = request.goal.all()?;
        let has_the_goal = |search: &SearchAnswer| {
            search.terms.spec.iter().any(|spec| {
                let is_named = named_goals.is_empty() || named_goals.contains(&spec.goals[0]);
                spec.goals.len() == 1 && (is_named || request.tune.is_empty())
            })
        };
        let fixed: HashSet<&str> = winners
            .0
            .iter()
            .flat_map(|search| search.fixed.keys())
            .map(String::as_str)
            .collect();
        let filtered = filter::columns(frame, &request.r#where).into_iter();
        let shown = frame.split_names(&[&request.rows[..], &request.across].concat());
        let mut named = filtered
            .map(|column| frame.columns[column].name.as_str())
            .chain(shown.iter().map(|name| name.as_str()));
        let tuned = frame.split_names(&request.tune);
        let tuned: IndexSet<&str> = tuned.iter().map(|name| name.as_str()).collect();
        let applies = !winners.0.is_empty()
            && winners.0.iter().all(has_the_goal)
            && named.all(|name| fixed.contains(name) || name.starts_with(CASE_PREFIX))
            && (tuned.is_empty() || tuned == winners.searched());
        Ok(applies.then_some(winners))
    }

    fn searched(&self) -> IndexSet<&str> {
        self.0
            .iter()
            .flat_map(|search| search.terms.searched())
            .collect()
    }

    /// The variables whose values the table names for each cell.
    pub fn tune(&self, runs: &TableRuns) -> Vec<String> {
        let known = self
            .searched()
            .into_iter()
            .filter(|name| runs.frame.lookup(name).is_some());
        known.map(str::to_owned).collect()
    }

    /// Keeps only the runs that measured a winner.
    pub fn narrow(&self, runs: &mut TableRuns) {
        let measured = self
            .0
            .iter()
            .flat_map(|search| &search.result.measured_runs);
        let measured: HashSet<&str> = measured.map(|run| &*run.0).collect();
        let frame = &runs.frame;
        runs.rows.retain(|&row| measured.contains(frame.id(row)));
    }

    /// Notes the searches without a winner. It removes the marks of the best cells unless fresh runs measured them all.
    pub fn qualify(&self, table: &mut ResultTable, runs: &TableRuns) {
        let is_shown = |search: &&SearchAnswer| {
            runs.rows
                .iter()
                .any(|&row| searches::has_values(&runs.frame, row, &search.fixed))
        };
        if self
            .0
            .iter()
            .filter(is_shown)
            .any(|search| search.result.confirmed.is_none())
        {
            let entries = table.sheets.iter_mut().flat_map(|sheet| {
                let summary = sheet
                    .summary
                    .iter_mut()
                    .flat_map(|column| &mut column.entries);
                sheet.entries.values_mut().chain(summary)
            });
            entries.for_each(|entry| entry.is_best = false);
            table
                .notes
                .push(Note::Caveat(None, Caveat::UnconfirmedSearches));
        }
        for search in self.0.iter().filter(|search| search.result.best.is_empty()) {
            let label = assignments(search.fixed.iter());
            table
                .notes
                .push(Note::Caveat(None, Caveat::NoWinner(label)));
        }
    }
}
