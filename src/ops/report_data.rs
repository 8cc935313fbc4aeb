//! This module gathers all that a report shows of an experiment, from one snapshot.

use super::describe::{self, Status};
use super::frames::{self, Scope};
use crate::analysis::comparison::Comparison;
use crate::model::error::Result;
use crate::model::experiment::{Comment, Experiment};
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::store::Store;

/// This is the data of a report: an experiment's status, its comments and its current runs.
pub struct ReportData<'a> {
    store: &'a Store,
    pub status: Status,
    pub comments: Vec<Comment>,
    pub runs: Comparison,
}

impl ReportData<'_> {
    /// Loads the data and passes it to `read`, while the snapshot is still open.
    pub fn open<T>(
        store: &Store,
        experiment: Experiment,
        read: impl FnOnce(&ReportData) -> Result<T>,
    ) -> Result<T> {
        store.read(|| {
            let runs = Comparison::whole(
                frames::load(store, &experiment.id, Scope::Every, true)?,
                |_| true,
            );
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
            })
        })
    }

    /// Loads the steps of the run in `row`. They are read on demand, since those of all runs may not fit in memory.
    pub fn steps(&self, row: usize) -> Result<Vec<Object>> {
        self.store.steps(&RunId(self.runs.frame.id(row).to_owned()))
    }
}
