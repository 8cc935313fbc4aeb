//! This module stores the steps of runs, and keeps their extremes up to date.

use rusqlite::params;

use super::Store;
use super::columns::Json;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::Object;
use crate::model::steps::Extremes;

impl Store {
    /// Adds steps to a run. Steps from a file have a `source`, so that they can be deleted when that file is rewritten.
    pub fn append_steps(&self, run: &RunId, source: Option<i64>, steps: &[Object]) -> Result<()> {
        if steps.is_empty() {
            return Ok(());
        }
        let mut extremes = self.extremes(run)?;
        let sql = "INSERT INTO steps (run_id, seq, data, source) VALUES (?, ?, ?, ?)";
        for (step, seq) in steps.iter().zip(self.last_step_seq(run)? + 1..) {
            self.execute(sql, params![run, seq, step, source])?;
            extremes.add(step);
        }
        self.set_extremes(run, &extremes)
    }

    /// Returns the sequence number of a run's last step. It equals the number of steps, unless some were deleted or
    /// moved.
    pub fn last_step_seq(&self, run: &RunId) -> Result<i64> {
        let sql = "SELECT seq FROM steps WHERE run_id = ? ORDER BY seq DESC LIMIT 1";
        Ok(self.first(sql, [run], |row| row.get(0))?.unwrap_or(0))
    }

    /// Lists the runs of an experiment that have several steps, each with its stage. A copy has those of its original.
    pub fn runs_with_curves(&self, id: &ExperimentId) -> Result<Vec<(String, Option<String>)>> {
        let sql = "WITH own AS (
                       SELECT id, stage FROM runs
                       WHERE exp_id = ?1 AND EXISTS (SELECT 1 FROM steps WHERE run_id = id AND seq > 1)
                   ) SELECT id, stage FROM own UNION ALL SELECT id, stage FROM runs
                   WHERE exp_id = ?1 AND stage IS NOT NULL AND copy_of IS NOT NULL AND stage IN (SELECT stage FROM own)";
        self.all(sql, [id], |row| row.try_into())
    }

    pub fn steps(&self, run: &RunId) -> Result<Vec<Object>> {
        let sql = "SELECT data FROM steps WHERE run_id = ? ORDER BY seq";
        self.all(sql, [run], |row| row.get(0))
    }

    /// Loads up to about `most` steps, in order: the last few, and others evenly spread before them.
    pub fn some_steps(&self, run: &RunId, most: i64) -> Result<Vec<Object>> {
        let last = self.last_step_seq(run)?;
        let spread = (1..last - most / 4).step_by((last / most + 1) as usize);
        let step = |seq: i64| {
            self.first(
                "SELECT data FROM steps WHERE run_id = ? AND seq = ?",
                params![run, seq],
                |row| row.get(0),
            )
        };
        spread
            .chain((last - most / 4).max(1)..=last)
            .filter_map(|seq| step(seq).transpose())
            .collect()
    }

    /// Visits a run's steps in order, without holding them all.
    pub fn each_step(
        &self,
        run: &RunId,
        mut visit: impl FnMut(Object) -> Result<()>,
    ) -> Result<()> {
        let sql = "SELECT data FROM steps WHERE run_id = ? ORDER BY seq";
        self.each(sql, [run], |row| visit(row.get(0)?))
    }

    /// Visits the JSON text of a run's steps in order, without copying it.
    pub fn each_step_text(&self, run: &RunId, mut visit: impl FnMut(&str)) -> Result<()> {
        let sql = "SELECT data FROM steps WHERE run_id = ? ORDER BY seq";
        self.each(sql, [run], |row| {
            visit(row.get_ref(0)?.as_str().unwrap_or_default());
            Ok(())
        })
    }

    /// Deletes the steps of one source or, without one, all of the run's.
    pub fn delete_steps(&self, run: &RunId, source: Option<i64>) -> Result<()> {
        let sql = "DELETE FROM steps WHERE run_id = ?1 AND (?2 IS NULL OR source = ?2)";
        if self.execute(sql, params![run, source])? > 0 {
            self.recompute_extremes(run)?;
        }
        Ok(())
    }

    pub fn extremes(&self, run: &RunId) -> Result<Extremes> {
        let sql = "SELECT data FROM extremes WHERE run_id = ?";
        let stored = self.first(sql, [run], |row| row.get(0))?;
        Ok(stored.map(|Json(extremes)| extremes).unwrap_or_default())
    }

    fn set_extremes(&self, run: &RunId, extremes: &Extremes) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO extremes (run_id, data) VALUES (?, ?)";
        self.execute(sql, params![run, Json(extremes)]).map(drop)
    }

    pub(super) fn recompute_extremes(&self, run: &RunId) -> Result<()> {
        let mut extremes = Extremes::default();
        self.each_step(run, |step| {
            extremes.add(&step);
            Ok(())
        })?;
        self.write(|| self.set_extremes(run, &extremes))
    }

    /// Works out the extremes of every run that has steps.
    pub(super) fn fill_extremes(&self) -> Result<()> {
        let sql = "SELECT id FROM runs WHERE EXISTS (SELECT 1 FROM steps WHERE run_id = id)";
        let runs: Vec<RunId> = self.all(sql, [], |row| row.get(0))?;
        runs.iter().try_for_each(|run| self.recompute_extremes(run))
    }
}
