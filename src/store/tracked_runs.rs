//! The queries that concern the runs of `exp track`.

use rusqlite::params;

use super::Store;
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::Point;

impl Store {
    /// Tells whether an experiment has tracked runs.
    pub fn has_tracked_runs(&self, experiment: &ExperimentId) -> Result<bool> {
        let sql = "SELECT 1 FROM contexts WHERE exp_id = ? AND tracked IS NOT NULL LIMIT 1";
        Ok(self.first(sql, [experiment], |_| Ok(()))?.is_some())
    }

    /// Lists the completed tracked runs that were made in this database, each after its sequence number.
    pub fn completed_tracked_runs(&self, experiment: &ExperimentId) -> Result<Vec<(i64, RunId)>> {
        if !self.has_tracked_runs(experiment)? {
            return Ok(Vec::new());
        }
        let sql = "SELECT runs.rowid, runs.id FROM runs JOIN contexts ON contexts.id = context_id
                   WHERE runs.exp_id = ? AND status = 'completed' AND tracked IS NOT NULL AND NOT is_imported
                   ORDER BY runs.rowid";
        self.all(sql, [experiment], |row| Ok((row.get(0)?, row.get(1)?)))
    }

    /// Replaces the variables of a run, within the caller's transaction.
    pub fn set_run_variables(&self, run: &RunId, point: &Point) -> Result<()> {
        self.execute("DELETE FROM run_variables WHERE run_id = ?", [run])?;
        self.insert_run_variables(run, point.pairs())
    }

    /// Makes a tracked run the run of a sweep's point. Returns `false` if another process has taken or deleted it.
    pub fn take_over_tracked_run(
        &self,
        experiment: &ExperimentId,
        seq: i64,
        point: &Point,
        context: &Context,
        invocation: i64,
    ) -> Result<bool> {
        let sql = "SELECT runs.id FROM runs JOIN contexts ON contexts.id = context_id
                   WHERE runs.rowid = ? AND tracked IS NOT NULL";
        let Some(run) = self.first(sql, [seq], |row| row.get::<_, RunId>(0))? else {
            return Ok(false);
        };
        self.set_run_variables(&run, point)?;
        self.move_run(experiment, seq, context)?;
        self.execute(
            "UPDATE runs SET invocation = ? WHERE id = ?",
            params![invocation, run],
        )?;
        Ok(true)
    }
}
