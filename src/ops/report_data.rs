//! This module gathers all that a report shows of an experiment, from one snapshot.

use indexmap::IndexMap;

use super::describe::{self, Status};
use super::frames::{self, Scope, Wanted};
use crate::analysis::comparison::{self, Comparison};
use crate::model::error::Result;
use crate::model::experiment::{Comment, Experiment};
use crate::model::ids::RunId;
use crate::model::run::Goal;
use crate::model::steps::StepKey;
use crate::store::Store;

/// A report reads about this many steps at most, unless that would leave it with fewer than the next count of runs.
const MOST_STEPS_READ: usize = 300_000;
const FEWEST_CURVES: usize = 30;

/// This is the data of a report: an experiment's status, its comments and its current runs.
pub struct ReportData<'a> {
    store: &'a Store,
    pub status: Status,
    pub comments: Vec<Comment>,
    pub runs: Comparison,
    pub goal: Option<Goal>,
}

impl ReportData<'_> {
    /// Loads the data and passes it to `read`, while the snapshot is still open.
    pub fn open<T>(
        store: &Store,
        experiment: Experiment,
        read: impl FnOnce(&ReportData) -> Result<T>,
    ) -> Result<T> {
        store.read(|| {
            let goal = store.goal(&experiment.id)?.map(|stored| stored.goal);
            let wanted = Wanted {
                all_extremes: true,
                ..Wanted::named_in(goal.iter().map(|goal| &goal.metric))
            };
            let mut runs = Comparison::whole(
                frames::load(store, &experiment.id, Scope::Every, true, wanted)?,
                |_| true,
            );
            let metric = goal
                .as_ref()
                .and_then(|goal| runs.frame.lookup(&goal.metric));
            runs.fields.extend(metric);
            let comments = store.comments(&experiment.id)?;
            // A report is for sharing, and the command and the versions tell of the user's files and arguments.
            let status = Status {
                resume_command: None,
                versions: Vec::new(),
                ..describe::status(store, experiment)?
            };
            read(&ReportData {
                store,
                status,
                comments,
                runs,
                goal,
            })
        })
    }

    fn id(&self, row: usize) -> RunId {
        RunId(self.runs.frame.id(row).to_owned())
    }

    /// The rows whose curves are drawn, and the count of those that have steps. Where there are too many steps to
    /// read, they are the best by the goal and an even sample of the others.
    pub fn rows_with_curves(&self) -> Result<(Vec<usize>, usize)> {
        let (mut rows, mut steps) = (Vec::new(), 0);
        for &row in &self.runs.rows {
            let count = self.store.last_step_place(&self.id(row))? as usize;
            rows.extend((count > 0).then_some(row));
            steps += count;
        }
        let best = self
            .goal
            .as_ref()
            .and_then(|goal| comparison::best(&self.runs.frame, &rows, goal).ok()?);
        let stride = steps
            .div_ceil(MOST_STEPS_READ)
            .clamp(1, rows.len().div_ceil(FEWEST_CURVES).max(1));
        let kept = rows
            .iter()
            .enumerate()
            .filter(|(at, row)| at % stride == 0 || best == Some(**row));
        Ok((kept.map(|(_, row)| *row).collect(), rows.len()))
    }

    /// Loads the series of the run in `row`. They are read on demand, since those of all runs may not fit in memory.
    pub fn series(&self, row: usize) -> Result<IndexMap<String, Vec<(f64, f64)>>> {
        let id = self.id(row);
        Ok(StepKey::stored(self.store.step_key(&id)?.as_deref()).series(&self.store.steps(&id)?))
    }
}
