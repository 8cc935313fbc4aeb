//! Stores the environments of runs, once for each experiment and content.

use rusqlite::params;

use super::Store;
use super::columns::Json;
use crate::model::environment::{Environment, StoredEnvironment};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};

/// An environment with the two keys by which it is known: its row in this database, and its hash.
pub struct KnownEnvironment {
    pub id: i64,
    pub hash: String,
    pub environment: Environment,
}

impl Store {
    pub fn find_environment(&self, experiment: &ExperimentId, hash: &str) -> Result<Option<i64>> {
        let sql = "SELECT id FROM environments WHERE exp_id = ? AND hash = ?";
        self.first(sql, params![experiment, hash], |row| row.get(0))
    }

    /// Stores an environment unless the experiment has it, and returns its id.
    pub fn intern_environment(
        &self,
        experiment: &ExperimentId,
        environment: &StoredEnvironment,
    ) -> Result<i64> {
        if let Some(id) = self.find_environment(experiment, &environment.hash)? {
            return Ok(id);
        }
        let sql = "INSERT INTO environments (exp_id, hash, content) VALUES (?, ?, ?)";
        self.execute(sql, params![experiment, environment.hash, environment.json])?;
        Ok(self.connection.last_insert_rowid())
    }

    pub fn set_environment(&self, run: &RunId, environment: i64) -> Result<()> {
        let sql = "UPDATE runs SET environment_id = ? WHERE id = ?";
        self.execute(sql, params![environment, run]).map(drop)
    }

    /// Returns the id and the hash of a run's environment.
    pub fn environment_keys(&self, run: &RunId) -> Result<Option<(i64, String)>> {
        let sql = "SELECT environment_id, hash FROM runs JOIN environments ON environments.id = environment_id
                   WHERE runs.id = ?";
        self.first(sql, [run], |row| row.try_into())
    }

    /// Loads a run's environment. A stage run that took over the results of an earlier run has the environment of that.
    pub fn environment_of(&self, run: &RunId) -> Result<Option<Environment>> {
        let sql = "SELECT content FROM runs JOIN environments ON environments.id = environment_id WHERE runs.id = ?";
        self.first(sql, [self.original_of(run)?], |row| {
            Ok(row.get::<_, Json<_>>(0)?.0)
        })
    }

    pub fn has_several_environments(&self, experiment: &ExperimentId) -> Result<bool> {
        let sql = "SELECT 1 FROM environments WHERE exp_id = ? LIMIT 1 OFFSET 1";
        Ok(self.first(sql, [experiment], |_| Ok(()))?.is_some())
    }

    /// Lists the environments of an experiment.
    pub fn environments(&self, experiment: &ExperimentId) -> Result<Vec<KnownEnvironment>> {
        let sql = "SELECT id, hash, content FROM environments WHERE exp_id = ? ORDER BY hash";
        self.all(sql, [experiment], |row| {
            let (id, hash, Json(environment)) = row.try_into()?;
            Ok(KnownEnvironment {
                id,
                hash,
                environment,
            })
        })
    }

    /// Visits each run of an experiment with the id of its environment, oldest first. It then visits each run again for
    /// each stage run that it used, with the name of the stage and the environment of that run.
    pub fn each_environment_use(
        &self,
        experiment: &ExperimentId,
        mut visit: impl FnMut(&str, Option<&str>, i64),
    ) -> Result<()> {
        let of_runs = "SELECT id, NULL, environment_id FROM runs WHERE exp_id = ? AND stage IS NULL ORDER BY rowid";
        let of_stages = format!(
            "SELECT run_id, used.stage,
                 coalesce(used.environment_id, (SELECT environment_id FROM runs WHERE id = used.copy_of))
             {} ORDER BY used.rowid",
            super::stage_reads::USES
        );
        [of_runs, &of_stages].into_iter().try_for_each(|sql| {
            self.each(sql, [experiment], |row| {
                if let Some(environment) = row.get(2)? {
                    visit(
                        row.get_ref(0)?.as_str()?,
                        row.get_ref(1)?.as_str().ok(),
                        environment,
                    );
                }
                Ok(())
            })
        })
    }

    /// Deletes an environment unless a run has it.
    pub fn delete_environment_if_unused(&self, id: i64) -> Result<()> {
        let sql = "DELETE FROM environments WHERE id = ?1
                   AND NOT EXISTS (SELECT 1 FROM runs WHERE exp_id = environments.exp_id AND environment_id = ?1)";
        self.execute(sql, [id]).map(drop)
    }
}
