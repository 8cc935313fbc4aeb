//! Stores what makes a run a stage run, and which stage runs each run has used.

use std::collections::HashSet;

use rusqlite::params;

use super::Store;
use super::columns::Json;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::stage::{StageDetails, StageUse};

impl Store {
    /// Makes a run a stage run. Call this in the transaction that inserts it.
    pub fn set_stage(&self, run: &RunId, stage: &str, details: &StageDetails) -> Result<()> {
        let sql =
            "UPDATE runs SET stage = ?, stage_key = ?, stage_folder = ?, copy_of = ? WHERE id = ?";
        let folder = details.folder.as_ref().map(Json);
        self.execute(
            sql,
            params![stage, details.key, folder, details.copy_of, run],
        )
        .map(drop)
    }

    /// Loads what a stage run has beside the fields of any run.
    pub fn stage_details(&self, run: &RunId) -> Result<Option<StageDetails>> {
        let sql =
            "SELECT stage_key, stage_folder, copy_of FROM runs WHERE id = ? AND stage IS NOT NULL";
        self.first(sql, [run], |row| {
            Ok(StageDetails {
                key: row.get(0)?,
                folder: row.get::<_, Option<Json<_>>>(1)?.map(|Json(folder)| folder),
                copy_of: row.get(2)?,
            })
        })
    }

    /// Records the stage runs that a run depends on, in the transaction that inserts it. A stage run that does not exist
    /// is recorded as deleted.
    pub fn add_stage_uses(&self, run: &RunId, uses: &[StageUse]) -> Result<()> {
        let sql = "INSERT INTO stage_uses (run_id, place, stage, used_id)
                   VALUES (?, ?, ?, (SELECT id FROM runs WHERE id = ?))";
        for (used, place) in uses.iter().zip(0_i64..) {
            self.execute(sql, params![run, place, used.stage, used.run])?;
        }
        Ok(())
    }

    /// Returns the sequence numbers of an experiment's runs that used a stage run which has been replaced or deleted, or
    /// is not completed. A run that records the failure of a stage is not outdated by that failure.
    pub fn runs_outdated_by_stages(&self, experiment: &ExperimentId) -> Result<HashSet<i64>> {
        // Each part starts from the few rows that can outdate a run, so the current runs cost nothing.
        let sql = "
            SELECT runs.rowid FROM (SELECT 1 FROM runs WHERE exp_id = ?1 AND stage IS NOT NULL LIMIT 1)
                CROSS JOIN replacements CROSS JOIN runs AS later ON later.id = by_id
                CROSS JOIN stage_uses ON used_id = replacements.run_id CROSS JOIN runs ON runs.id = stage_uses.run_id
                WHERE later.status = 'completed' AND runs.exp_id = ?1
            UNION ALL
            SELECT runs.rowid FROM stage_uses CROSS JOIN runs ON runs.id = run_id
                WHERE used_id IS NULL AND runs.exp_id = ?1
            UNION ALL
            SELECT runs.rowid FROM runs AS used INDEXED BY incomplete_stage_runs
                CROSS JOIN stage_uses ON used_id = used.id CROSS JOIN runs ON runs.id = run_id
                WHERE used.exp_id = ?1 AND used.stage IS NOT NULL AND used.status != 'completed'
                AND runs.failure IS NOT 'stage'";
        let runs = self.all(sql, [experiment], |row| row.get(0))?;
        Ok(runs.into_iter().collect())
    }

    /// Tells whether a run is among [`Self::runs_outdated_by_stages`].
    pub fn is_outdated_by_stage(&self, run: &RunId) -> Result<bool> {
        let sql = "SELECT 1 FROM stage_uses CROSS JOIN runs ON runs.id = stage_uses.run_id
                   LEFT JOIN runs AS used ON used.id = used_id
                   WHERE stage_uses.run_id = ? AND (
                       used_id IS NULL
                       OR (used.status != 'completed' AND runs.failure IS NOT 'stage')
                       OR EXISTS (SELECT 1 FROM replacements CROSS JOIN runs AS later ON later.id = by_id
                                  WHERE replacements.run_id = used_id AND later.status = 'completed'))";
        Ok(self.first(sql, [run], |_| Ok(()))?.is_some())
    }

    /// Lists the stage runs that a run depends on. Those that served it come first, in the order of the stages.
    pub fn stage_uses(&self, run: &str) -> Result<Vec<StageUse>> {
        let sql = "SELECT stage, used_id FROM stage_uses WHERE run_id = ? ORDER BY place";
        self.all(sql, [run], |row| {
            Ok(StageUse {
                stage: row.get(0)?,
                run: row.get(1)?,
            })
        })
    }
}
