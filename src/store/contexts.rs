//! This module stores what decides whether a run is current: its context, the versions of inputs, and replacements.

use std::collections::HashSet;

use rusqlite::{Row, params};
use sha2::{Digest, Sha256};

use super::columns::Json;
use super::{SqlResult, Store};
use crate::model::context::{Assumed, Context};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::time::Timestamp;

const COLUMNS: &str = "controls, inputs, recipe, env, code, assumed, is_imported, stage, tracked";
/// Selects the runs that a later run has replaced. A replacement counts only while the later run is completed or
/// pruned.
const REPLACED: &str = "FROM replacements CROSS JOIN runs AS later ON later.id = by_id
                        CROSS JOIN runs ON runs.id = run_id WHERE later.status IN ('completed', 'pruned')";

fn context(row: &Row) -> SqlResult<Context> {
    Ok(Context {
        controls: row.get::<_, Json<_>>(0)?.0,
        inputs: row.get::<_, Json<_>>(1)?.0,
        command_fingerprint: row.get(2)?,
        env: row.get(3)?,
        code: row.get::<_, Option<Json<_>>>(4)?.map(|Json(code)| code),
        assumed: row
            .get::<_, Option<Json<_>>>(5)?
            .map(|Json(assumed)| assumed)
            .unwrap_or_default(),
        is_imported: row.get(6)?,
        stage: row.get(7)?,
        tracked: row
            .get::<_, Option<Json<_>>>(8)?
            .map(|Json(tracked)| tracked),
    })
}

impl Store {
    /// Returns the id of a context, and stores the context first if it is new. `started_at` is the time of its run.
    pub fn intern_context(
        &self,
        experiment: &ExperimentId,
        context: &Context,
        started_at: Option<&Timestamp>,
    ) -> Result<i64> {
        let digest = Sha256::digest(serde_json::to_vec(context)?).to_vec();
        let sql = "SELECT id FROM contexts WHERE exp_id = ? AND digest = ?";
        if let Some(id) = self.first(sql, params![experiment, digest], |row| row.get(0))? {
            return Ok(id);
        }
        let Context {
            controls,
            inputs,
            command_fingerprint,
            env,
            code,
            assumed,
            is_imported,
            stage,
            tracked,
        } = context;
        let code = code.as_ref().map(Json);
        let assumed = (!assumed.is_empty()).then_some(Json(assumed));
        self.execute(
            &format!(
                "INSERT INTO contexts (exp_id, digest, first_run_at, {COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
            ),
            params![
                experiment,
                digest,
                started_at,
                Json(controls),
                Json(inputs),
                command_fingerprint,
                env,
                code,
                assumed,
                is_imported,
                stage,
                tracked.as_ref().map(Json)
            ],
        )?;
        Ok(self.connection.last_insert_rowid())
    }

    /// Loads a context. An unknown id gives an empty one.
    pub fn context(&self, id: i64) -> Result<Context> {
        Ok(self
            .first(
                &format!("SELECT {COLUMNS} FROM contexts WHERE id = ?"),
                [id],
                context,
            )?
            .unwrap_or_default())
    }

    /// Visits each context of an experiment with its id and the time of its first run, earliest first.
    pub fn each_context(
        &self,
        experiment: &ExperimentId,
        mut visit: impl FnMut(i64, Context, Option<Timestamp>) -> Result<()>,
    ) -> Result<()> {
        let sql = format!(
            "SELECT {COLUMNS}, id, first_run_at FROM contexts WHERE exp_id = ? ORDER BY first_run_at, id"
        );
        self.each(&sql, [experiment], |row| {
            visit(row.get(9)?, context(row)?, row.get(10)?)
        })
    }

    /// Returns the id of a run's context, if it has one.
    pub fn context_of(&self, run: &RunId) -> Result<Option<i64>> {
        Ok(self
            .first("SELECT context_id FROM runs WHERE id = ?", [run], |row| {
                row.get(0)
            })?
            .flatten())
    }

    /// Returns the id of the context of the latest run that exp launched for an experiment. An imported run counts only
    /// if none was launched here.
    pub fn latest_launched_context(&self, experiment: &ExperimentId) -> Result<Option<i64>> {
        let sql = "SELECT context_id FROM runs WHERE exp_id = ?1 AND exec_id IS NOT NULL AND stage IS NULL
                   AND (?2 OR (SELECT is_imported FROM contexts WHERE id = context_id) IS NOT 1)
                   ORDER BY rowid DESC LIMIT 1";
        let latest = |takes_imported: bool| {
            self.first(sql, params![experiment, takes_imported], |row| row.get(0))
        };
        Ok(match latest(false)? {
            None => latest(true)?,
            own => own,
        }
        .flatten())
    }

    /// Sets the assumptions for all runs of a context. The context gets a random digest, so that later runs do not
    /// reuse it.
    pub fn set_assumed(&self, id: i64, assumed: &Assumed) -> Result<()> {
        let sql = "UPDATE contexts SET assumed = ?, digest = randomblob(16) WHERE id = ?";
        self.execute(sql, params![Json(assumed), id]).map(drop)
    }

    /// Moves the run at `seq` to a context that says more about its code or what is assumed of it, and returns that one's id.
    pub fn move_run(&self, experiment: &ExperimentId, seq: i64, context: &Context) -> Result<i64> {
        let started_at = self.first(
            "SELECT started_at FROM runs WHERE rowid = ?",
            [seq],
            |row| row.get(0),
        )?;
        let id = self.intern_context(experiment, context, started_at.flatten().as_ref())?;
        self.execute("UPDATE runs SET context_id = ? WHERE rowid = ?", [id, seq])
            .map(|_| id)
    }

    /// Returns the hash that an input had when it was last seen before the run at `seq` was made.
    pub fn input_hash(
        &self,
        experiment: &ExperimentId,
        path: &str,
        seq: i64,
    ) -> Result<Option<String>> {
        let sql = "SELECT hash FROM input_versions WHERE exp_id = ? AND path = ? AND since < ? ORDER BY since DESC LIMIT 1";
        self.first(sql, params![experiment, path, seq], |row| row.get(0))
    }

    /// Lists the inputs that an experiment has ever had, each with its latest hash and the folder it was seen from.
    pub fn inputs(&self, experiment: &ExperimentId) -> Result<Vec<(String, String, String)>> {
        let sql = "SELECT path, hash, folder, max(since) FROM input_versions WHERE exp_id = ? GROUP BY path";
        self.all(sql, [experiment], |row| {
            Ok((row.get(0)?, row.get(1)?, row.get(2)?))
        })
    }

    /// Records the current hash of an input. The first version of a new input is assumed for the earlier runs too.
    pub fn add_input_version(
        &self,
        experiment: &ExperimentId,
        path: &str,
        hash: &str,
        folder: &str,
    ) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO input_versions (exp_id, path, hash, folder, since) VALUES (?1, ?2, ?3, ?4,
                   (SELECT iif(max(since) IS NULL, -1, max(max(since), coalesce((SELECT max(rowid) FROM runs), 0)))
                    FROM input_versions WHERE exp_id = ?1 AND path = ?2))";
        self.execute(sql, params![experiment, path, hash, folder])
            .map(drop)
    }

    /// Records that the run `by` redoes `run`.
    pub fn add_replacement(&self, run: &RunId, by: &RunId) -> Result<()> {
        self.execute(
            "INSERT OR IGNORE INTO replacements (run_id, by_id) VALUES (?, ?)",
            [run, by],
        )
        .map(drop)
    }

    /// Records that `by` counts in place of an imported run, unless the reverse has been recorded.
    pub fn set_aside(&self, run: &RunId, by: &RunId, is_duplicate: bool) -> Result<()> {
        let sql = "INSERT OR IGNORE INTO replacements (run_id, by_id, is_duplicate)
                   SELECT own.id, other.id, ?3 FROM runs AS own, runs AS other WHERE own.id = ?1 AND other.id = ?2
                   AND NOT EXISTS (SELECT 1 FROM replacements WHERE run_id = ?2 AND by_id = ?1)";
        self.execute(sql, params![run, by, is_duplicate]).map(drop)
    }

    /// Lists the runs that `by` redoes, or else its duplicates, whether or not it has ended well.
    pub fn replacements_by(&self, by: &RunId, are_duplicates: bool) -> Result<Vec<RunId>> {
        let sql =
            "SELECT run_id FROM replacements WHERE by_id = ? AND is_duplicate = ? ORDER BY run_id";
        self.all(sql, params![by, are_duplicates], |row| row.get(0))
    }

    /// Returns the sequence numbers of those [`Self::replaced_runs`] that are duplicates.
    pub fn duplicate_runs(&self, experiment: &ExperimentId) -> Result<HashSet<i64>> {
        let sql = format!("SELECT runs.rowid {REPLACED} AND is_duplicate AND runs.exp_id = ?");
        Ok(HashSet::from_iter(
            self.all(&sql, [experiment], |row| row.get::<_, i64>(0))?,
        ))
    }

    /// Tells whether a run is among [`Self::duplicate_runs`].
    pub fn is_duplicate(&self, run: &RunId) -> Result<bool> {
        let sql = format!("SELECT 1 {REPLACED} AND is_duplicate AND run_id = ?");
        Ok(self.first(&sql, [run], |_| Ok(()))?.is_some())
    }

    /// Returns the sequence numbers of an experiment's runs that have been replaced, or that a stage run has outdated.
    pub fn replaced_runs(&self, experiment: &ExperimentId) -> Result<HashSet<i64>> {
        let sql = format!("SELECT runs.rowid {REPLACED} AND runs.exp_id = ?");
        let mut replaced = self.runs_outdated_by_stages(experiment)?;
        replaced.extend(self.all(&sql, [experiment], |row| row.get::<_, i64>(0))?);
        Ok(replaced)
    }

    /// Tells whether a run is among [`Self::replaced_runs`].
    pub fn is_replaced(&self, run: &RunId) -> Result<bool> {
        let sql = format!("SELECT 1 {REPLACED} AND run_id = ?");
        Ok(self.first(&sql, [run], |_| Ok(()))?.is_some() || self.is_outdated_by_stage(run)?)
    }

    /// Tells whether an experiment has had a command with another fingerprint than this one.
    pub fn has_other_command(&self, experiment: &ExperimentId, fingerprint: &str) -> Result<bool> {
        let sql =
            "SELECT 1 FROM contexts WHERE exp_id = ? AND recipe <> ? AND stage IS NULL LIMIT 1";
        let found = self.first(sql, params![experiment, fingerprint], |_| Ok(()))?;
        Ok(found.is_some())
    }

    /// Tells whether an experiment has had commands with different fingerprints.
    pub fn has_several_commands(&self, experiment: &ExperimentId) -> Result<bool> {
        let sql =
            "SELECT count(DISTINCT recipe) > 1 FROM contexts WHERE exp_id = ? AND stage IS NULL";
        Ok(self.first(sql, [experiment], |row| row.get(0))? == Some(true))
    }
}
