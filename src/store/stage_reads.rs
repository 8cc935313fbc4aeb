//! The queries with which readers of results find the stage runs behind them.

use std::collections::HashMap;

use rusqlite::params;

use super::Store;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::stage::StageUse;

/// Joins each stage run of an experiment, as `used`, to the rows of `stage_uses` that name it.
pub(super) const USES: &str =
    "FROM runs AS used INDEXED BY runs_by_stage_key CROSS JOIN stage_uses ON used_id = used.id
                    WHERE used.exp_id = ?1 AND used.stage IS NOT NULL";

impl Store {
    /// Lists the names of the stages that have runs, in the order of their first runs.
    pub fn stage_names(&self, experiment: &ExperimentId) -> Result<Vec<String>> {
        let sql = "SELECT stage FROM runs INDEXED BY runs_by_stage_key WHERE exp_id = ? AND stage IS NOT NULL
                   GROUP BY stage ORDER BY min(rowid)";
        self.all(sql, [experiment], |row| row.get(0))
    }

    /// Lists the ids of an experiment's stage runs, oldest first.
    pub fn stage_run_ids(&self, experiment: &ExperimentId) -> Result<Vec<RunId>> {
        let sql = "SELECT id FROM runs INDEXED BY runs_by_stage_key WHERE exp_id = ? AND stage IS NOT NULL
                   ORDER BY rowid";
        self.all(sql, [experiment], |row| row.get(0))
    }

    /// Lists the stage runs that served a run, one for each stage, in the order of the stages.
    pub fn serving_stages(&self, run: &str) -> Result<Vec<StageUse>> {
        let mut serving: Vec<StageUse> = Vec::new();
        for used in self.stage_uses(run)? {
            if serving.iter().all(|known| known.stage != used.stage) {
                serving.push(used);
            }
        }
        Ok(serving)
    }

    /// Returns the run that has the logs and the steps of this one. For a copy that is its original, while it exists.
    pub fn original_of(&self, run: &RunId) -> Result<RunId> {
        let sql = "WITH RECURSIVE chain (id, copy_of) AS (
                       SELECT id, copy_of FROM runs WHERE id = ?
                       UNION SELECT runs.id, runs.copy_of FROM chain JOIN runs ON runs.id = chain.copy_of
                   ) SELECT id FROM chain WHERE copy_of IS NULL";
        let original = self.first(sql, [run], |row| row.get(0))?;
        Ok(original.unwrap_or_else(|| run.clone()))
    }

    /// Visits each use of a stage run: the id of the run that used it, and the stage run's stage, id and context.
    pub fn each_stage_use(
        &self,
        experiment: &ExperimentId,
        mut visit: impl FnMut(&str, &str, &str, i64),
    ) -> Result<()> {
        let sql =
            format!("SELECT run_id, used.stage, used.id, coalesce(used.context_id, 0) {USES}");
        self.each(&sql, [experiment], |row| {
            let text = |column| Result::<&str>::Ok(row.get_ref(column)?.as_str()?);
            visit(text(0)?, text(1)?, text(2)?, row.get(3)?);
            Ok(())
        })
    }

    /// Returns the unit in which a stage printed a key, which may be empty, by the id of each run that used it.
    pub fn stage_units_of(
        &self,
        experiment: &ExperimentId,
        stage: &str,
        key: &str,
    ) -> Result<HashMap<String, String>> {
        // The first use of a stage served the run, so it comes last and wins.
        let sql = format!(
            "SELECT run_id, coalesce((SELECT value FROM json_each(used.units) WHERE key = ?3), '')
             {USES} AND used.stage = ?2 AND used.units IS NOT NULL ORDER BY place DESC"
        );
        let units = self.all(&sql, params![experiment, stage, key], |row| row.try_into())?;
        Ok(units.into_iter().collect())
    }

    /// Returns the stages of an experiment's last call as they are stored, for an export.
    pub fn stages_as_json(&self, experiment: &ExperimentId) -> Result<Option<String>> {
        let sql = "SELECT stages FROM experiments WHERE id = ? AND stages IS NOT NULL";
        self.first(sql, [experiment], |row| row.get(0))
    }

    /// Stores what [`Self::stages_as_json`] has returned.
    pub fn restore_stages(&self, experiment: &ExperimentId, json: &str) -> Result<()> {
        let sql = "UPDATE experiments SET stages = ? WHERE id = ?";
        self.execute(sql, params![json, experiment]).map(drop)
    }
}
