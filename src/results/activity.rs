//! What goes on in an experiment: when it last changed, the runs under way, and the runs that failed.
//!
//! Without a filter, none of this reads every run.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::time::SystemTime;

use super::monitor::{LiveCurve, OpenRun};
use super::queries;
use super::summary::ExperimentSummary;
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::model::ids::{ExperimentId, RunId};
use crate::request::{self, Selection};
use crate::store::{Scan, Store};

/// Returns the last time at which an experiment was made or commented on, a run began or ended, or a sweep ended.
pub fn last_time(store: &Store, experiment: &Experiment) -> Result<Option<SystemTime>> {
    let id = &experiment.id;
    let mut times = store.times_of_newest_runs(id)?;
    times.push(experiment.created_at.clone());
    times.extend(
        store
            .comments(id)?
            .into_iter()
            .map(|comment| comment.added_at),
    );
    times.extend(
        store
            .workers(id)?
            .into_iter()
            .filter_map(|worker| Some(worker.ending?.at)),
    );
    Ok(times.iter().filter_map(|time| time.time()).max())
}

/// Finds the open and the failed runs among those that pass some filters.
pub struct Activity<'a> {
    store: &'a Store,
    id: &'a ExperimentId,
    summary: ExperimentSummary,
    /// The runs that pass, if there is a filter.
    passing: Option<HashSet<RunId>>,
}

impl<'a> Activity<'a> {
    pub fn read(store: &'a Store, id: &'a ExperimentId, filters: &[String]) -> Result<Self> {
        let select = || {
            let request = request::Runs {
                selection: Selection {
                    r#where: filters.to_vec(),
                    ..Selection::default()
                },
                ..request::Runs::default()
            };
            let (frame, rows) = queries::matching_rows(store, id, &request, &mut Vec::new())?;
            Result::<_>::Ok(
                rows.into_iter()
                    .map(|row| RunId(frame.id(row).to_owned()))
                    .collect(),
            )
        };
        Ok(Self {
            store,
            id,
            summary: ExperimentSummary::take(store, id, 0)?,
            passing: (!filters.is_empty()).then(select).transpose()?,
        })
    }

    /// Keeps the sequence numbers of the runs that pass.
    fn select(&self, numbers: Vec<i64>) -> Result<Vec<i64>> {
        let Some(passing) = &self.passing else {
            return Ok(numbers);
        };
        let mut kept = Vec::new();
        for seq in numbers {
            kept.extend(
                self.store
                    .run_at(seq)?
                    .filter(|run| passing.contains(run))
                    .map(|_| seq),
            );
        }
        Ok(kept)
    }

    /// Returns the `most` oldest runs that have not ended, with their curves, and the count of all. A filter is about
    /// results, so it leaves the stage runs in.
    pub fn open_runs(&self, most: usize) -> Result<(Vec<OpenRun>, usize)> {
        let mut numbers = self.select(self.summary.open_run_numbers().collect())?;
        numbers.extend(self.store.open_stage_runs(self.id)?);
        numbers.sort_unstable();
        let goal = self.store.goal(self.id)?.map(|stored| stored.goal);
        let mut runs = Vec::new();
        for &seq in numbers.iter().take(most) {
            self.store
                .scan(self.id, Scan::at(seq).with_stages(), |row| {
                    runs.push(OpenRun::of(row));
                    Ok(())
                })?;
        }
        for open in &mut runs {
            open.curve = LiveCurve::of(self.store, &open.run, goal.as_ref())?;
        }
        Ok((runs, numbers.len()))
    }

    /// Lists the sequence numbers of the runs that no retry has made good, by their causes, the commonest first.
    pub fn failures(&self) -> Result<Vec<Vec<i64>>> {
        let causes = self.summary.failures.unrecovered_by_cause().into_iter();
        let mut causes = causes
            .map(|runs| self.select(runs))
            .collect::<Result<Vec<_>>>()?;
        causes.retain(|runs| !runs.is_empty());
        causes.sort_by_key(|runs| Reverse(runs.len()));
        Ok(causes)
    }
}
