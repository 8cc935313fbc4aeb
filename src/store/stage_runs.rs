//! Finds the runs of a stage, for the runner that has to choose among them.

use rusqlite::{Row, params};

use super::columns::Json;
use super::{SqlResult, Store};
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::run::{Failure, RunStatus};
use crate::model::stage::{FolderListing, Pipeline, StageKey};

const COLUMNS: &str =
    "runs.rowid, runs.id, runs.stage, runs.stage_key, runs.status, runs.failure, runs.context_id,
    runs.owner_id, runs.stage_folder, runs.dir, runs.copy_of";

/// What the runner needs to know of a stage run.
#[derive(Clone)]
pub struct StageRun {
    pub seq: i64,
    pub id: RunId,
    pub stage: String,
    pub key: StageKey,
    pub status: RunStatus,
    pub failure: Option<Failure>,
    pub context: i64,
    pub owner: Option<ExecId>,
    pub folder: Option<FolderListing>,
    /// The name of the folder that it shares with an earlier run.
    pub inherited_dir: Option<String>,
    pub copy_of: Option<RunId>,
}

fn stage_run(row: &Row) -> SqlResult<StageRun> {
    Ok(StageRun {
        seq: row.get(0)?,
        id: row.get(1)?,
        stage: row.get(2)?,
        key: row.get(3)?,
        status: row.get(4)?,
        failure: row.get(5)?,
        context: row.get::<_, Option<i64>>(6)?.unwrap_or(0),
        owner: row.get(7)?,
        folder: row.get::<_, Option<Json<_>>>(8)?.map(|Json(folder)| folder),
        inherited_dir: row
            .get::<_, Option<String>>(9)?
            .filter(|name| crate::model::ids::is_valid(name)),
        copy_of: row.get(10)?,
    })
}

impl Store {
    /// Lists the stage runs with a key, newest first.
    pub fn stage_runs_with_key(
        &self,
        experiment: &ExperimentId,
        key: &str,
    ) -> Result<Vec<StageRun>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM runs INDEXED BY runs_by_stage_key
             WHERE exp_id = ? AND stage_key = ? AND stage IS NOT NULL ORDER BY rowid DESC"
        );
        self.all(&sql, params![experiment, key], stage_run)
    }

    /// Lists the stage runs that the run at `seq` depends on and that still exist. Those that served it come first.
    pub fn stage_runs_used_by(&self, seq: i64) -> Result<Vec<StageRun>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM stage_uses CROSS JOIN runs ON runs.id = used_id
             WHERE run_id = (SELECT id FROM runs WHERE rowid = ?) AND runs.stage IS NOT NULL ORDER BY place"
        );
        self.all(&sql, [seq], stage_run)
    }

    /// Records what a stage run has left in its folder.
    pub fn set_stage_folder(&self, run: &RunId, folder: &FolderListing) -> Result<()> {
        let sql = "UPDATE runs SET stage_folder = ? WHERE id = ?";
        self.execute(sql, params![Json(folder), run]).map(drop)
    }

    /// Lists the completed runs that are neither of one of the stages `names` nor used them all, oldest first. Each
    /// comes with the hash of its invocation.
    pub fn runs_apart_from_stages(
        &self,
        experiment: &ExperimentId,
        names: &[&str],
    ) -> Result<Vec<(i64, RunId)>> {
        let sql = "SELECT invocation, id FROM runs WHERE exp_id = ?1 AND status = 'completed' AND invocation IS NOT NULL
                   AND CASE WHEN stage IS NULL
                       THEN (SELECT count(DISTINCT stage) FROM stage_uses WHERE run_id = runs.id
                             AND stage IN (SELECT value FROM json_each(?2))) < json_array_length(?2)
                       ELSE stage NOT IN (SELECT value FROM json_each(?2)) END
                   ORDER BY rowid";
        self.all(sql, params![experiment, Json(names)], |row| row.try_into())
    }

    /// Tells whether any stage run has been set to replace another.
    pub fn has_replaced_stage_runs(&self) -> Result<bool> {
        let sql =
            "SELECT 1 FROM replacements CROSS JOIN runs ON id = by_id WHERE stage IS NOT NULL";
        Ok(self.first(sql, [], |_| Ok(()))?.is_some())
    }

    /// Loads the stages of the experiment's last call, if that had any.
    pub fn pipeline(&self, id: &ExperimentId) -> Result<Option<Pipeline>> {
        let sql = "SELECT stages FROM experiments WHERE id = ? AND stages IS NOT NULL";
        let json: Option<String> = self.first(sql, [id], |row| row.get(0))?;
        // An import may have brought any text.
        let pipeline = json.and_then(|json| serde_json::from_str::<Pipeline>(&json).ok());
        Ok(pipeline.filter(|pipeline| {
            (0..=pipeline.stages.len()).all(|step| {
                pipeline
                    .named_by(step)
                    .iter()
                    .all(|&earlier| earlier < step)
            })
        }))
    }

    pub fn set_pipeline(&self, id: &ExperimentId, pipeline: Option<&Pipeline>) -> Result<()> {
        let sql = "UPDATE experiments SET stages = ? WHERE id = ?";
        self.execute(sql, params![pipeline.map(Json), id]).map(drop)
    }
}
