//! Quick looks at an experiment. Each reads a bounded number of runs, so that an open page can repeat it often.

use rusqlite::params;

use super::Store;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::run::RunStatus;
use crate::model::time::Timestamp;

/// A look reads at most this many runs.
const MOST_RUNS: i64 = 500;

impl Store {
    /// Lists when each of the newest runs ended, or else when it started.
    pub fn times_of_newest_runs(&self, id: &ExperimentId) -> Result<Vec<Timestamp>> {
        let sql = "SELECT coalesce(finished_at, started_at) FROM runs WHERE exp_id = ? ORDER BY rowid DESC LIMIT ?";
        let times: Vec<Option<Timestamp>> =
            self.all(sql, params![id, MOST_RUNS], |row| row.get(0))?;
        Ok(times.into_iter().flatten().collect())
    }

    /// Returns false only if no run of the experiment has steps.
    pub fn may_have_steps(&self, id: &ExperimentId) -> Result<bool> {
        self.may_have_rows(id, "steps")
    }

    /// Returns false only if the experiment has no cases, and none of its runs has results per case.
    pub fn may_have_cases(&self, id: &ExperimentId) -> Result<bool> {
        let sql = "SELECT EXISTS (SELECT 1 FROM cases WHERE exp_id = ?1) OR EXISTS (
                     SELECT 1 FROM (SELECT id FROM runs WHERE exp_id = ?1 ORDER BY rowid DESC LIMIT ?2) AS newest
                     CROSS JOIN run_variables ON run_id = newest.id AND var_name = 'case')";
        let has_cases = self.first(sql, params![id, MOST_RUNS], |row| row.get(0))?;
        Ok(has_cases == Some(true) || self.may_have_rows(id, "case_results")?)
    }

    /// Looks for rows of the newest runs in a table. If there are older runs, any row of the table may be theirs.
    fn may_have_rows(&self, id: &ExperimentId, table: &str) -> Result<bool> {
        let sql = format!(
            "SELECT EXISTS (SELECT 1 FROM {table}) AND (
               SELECT count(*) = ?2 OR total(EXISTS (SELECT 1 FROM {table} WHERE run_id = newest.id)) > 0
               FROM (SELECT id FROM runs WHERE exp_id = ?1 ORDER BY rowid DESC LIMIT ?2) AS newest)"
        );
        Ok(self.first(&sql, params![id, MOST_RUNS], |row| row.get(0))? == Some(true))
    }

    /// Lists the stage and the status of each stage run, oldest first. Returns none if there are too many.
    pub fn few_stage_runs(&self, id: &ExperimentId) -> Result<Vec<(String, RunStatus)>> {
        let sql = "SELECT stage, status FROM (SELECT stage, status, rowid AS seq FROM runs INDEXED BY runs_by_stage_key
                   WHERE exp_id = ? AND stage IS NOT NULL LIMIT ?) ORDER BY seq";
        let mut runs = self.all(sql, params![id, MOST_RUNS + 1], |row| row.try_into())?;
        if runs.len() as i64 > MOST_RUNS {
            runs.clear();
        }
        Ok(runs)
    }

    /// Lists the sequence numbers of the first stage runs that have not ended.
    pub fn open_stage_runs(&self, id: &ExperimentId) -> Result<Vec<i64>> {
        let sql = "SELECT rowid FROM runs INDEXED BY incomplete_stage_runs WHERE exp_id = ? AND stage IS NOT NULL
                   AND status != 'completed' AND status IN ('running', 'pending') LIMIT ?";
        self.all(sql, params![id, MOST_RUNS], |row| row.get(0))
    }
}
