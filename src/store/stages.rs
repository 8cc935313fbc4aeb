//! Stores what makes a run a stage run, and which stage runs each run has used.

use rusqlite::params;

use super::Store;
use super::columns::Json;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::stage::{StageDetails, StageUse};

impl Store {
    /// Makes a run a stage run. Call this in the transaction that inserts it.
    pub fn set_stage(&self, run: &RunId, stage: &str, details: &StageDetails) -> Result<()> {
        let sql = "UPDATE runs SET stage = ?, stage_key = ?, stage_folder = ?, copy_of = ? WHERE id = ?";
        let folder = details.folder.as_ref().map(Json);
        self.execute(sql, params![stage, details.key, folder, details.copy_of, run])
            .map(drop)
    }

    /// Loads what a stage run has beside the fields of any run.
    pub fn stage_details(&self, run: &RunId) -> Result<Option<StageDetails>> {
        let sql = "SELECT stage_key, stage_folder, copy_of FROM runs WHERE id = ? AND stage IS NOT NULL";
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
