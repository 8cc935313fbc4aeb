//! This module stores what runs share: the process that launched them, and the context that they started under.

use rusqlite::params;
use sha2::{Digest, Sha256};

use super::Store;
use super::columns::Json;
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::run::{Context, Exec};

impl Store {
    pub fn has_exec(&self, id: &ExecId) -> Result<bool> {
        Ok(self.first("SELECT 1 FROM execs WHERE id = ?", [id], |_| Ok(()))?.is_some())
    }

    /// Stores an exec, unless one with its id is already stored.
    pub fn add_exec(&self, exec: &Exec, process: Option<&str>) -> Result<()> {
        let Exec { id, started_at, version, host, folder, script_name, script, git_commit, git_dirty } = exec;
        self.execute(
            "INSERT OR IGNORE INTO execs
             (id, started_at, version, host, process, folder, git_commit, git_dirty, script_name, script)
             VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![id, started_at, version, host, process, folder, git_commit, git_dirty, script_name, script],
        )?;
        Ok(())
    }

    /// Replaces an exec's script. The old text is overwritten in the file too, since it holds a secret.
    pub fn replace_script(&self, id: &ExecId, script: &str) -> Result<()> {
        self.connection.pragma_update(None, "secure_delete", true)?;
        self.execute("UPDATE execs SET script = ? WHERE id = ?", params![script, id])?;
        Ok(self.connection.pragma_update(None, "secure_delete", false)?)
    }

    pub fn exec(&self, id: &ExecId) -> Result<Option<Exec>> {
        let sql = "SELECT id, started_at, version, host, folder, script_name, script, git_commit, git_dirty
                   FROM execs WHERE id = ?";
        self.first(sql, [id], |row| {
            let (id, started_at, version, host, folder, script_name, script, git_commit, git_dirty) = row.try_into()?;
            Ok(Exec { id, started_at, version, host, folder, script_name, script, git_commit, git_dirty })
        })
    }

    /// Lists the execs that launched runs of an experiment, oldest first.
    pub fn execs_of(&self, experiment: &ExperimentId) -> Result<Vec<Exec>> {
        let sql = "SELECT DISTINCT exec_id FROM runs WHERE exp_id = ? AND exec_id IS NOT NULL ORDER BY exec_id";
        let ids = self.all(sql, [experiment], |row| row.get(0))?;
        ids.iter().filter_map(|id| self.exec(id).transpose()).collect()
    }

    pub(super) fn delete_unused_execs(&self) -> Result<()> {
        let sql = "DELETE FROM execs WHERE id NOT IN (SELECT DISTINCT exec_id FROM runs WHERE exec_id IS NOT NULL)
                   AND id NOT IN (SELECT owner_id FROM runs WHERE owner_id IS NOT NULL)";
        self.execute(sql, []).map(drop)
    }

    /// Returns the id of a context, and stores the context first if it is new.
    pub fn intern_context(&self, experiment: &ExperimentId, context: &Context) -> Result<i64> {
        let digest = Sha256::digest(serde_json::to_vec(context)?).to_vec();
        let sql = "SELECT id FROM contexts WHERE exp_id = ? AND digest = ?";
        if let Some(id) = self.first(sql, params![experiment, digest], |row| row.get(0))? {
            return Ok(id);
        }
        self.execute(
            "INSERT INTO contexts (exp_id, digest, controls, inputs, recipe) VALUES (?, ?, ?, ?, ?)",
            params![experiment, digest, Json(&context.controls), Json(&context.inputs), context.command_fingerprint],
        )?;
        Ok(self.connection.last_insert_rowid())
    }

    /// Loads a context. An unknown id gives an empty one.
    pub fn context(&self, id: i64) -> Result<Context> {
        let found = self.first("SELECT controls, inputs, recipe FROM contexts WHERE id = ?", [id], |row| {
            let (Json(controls), Json(inputs), command_fingerprint) = row.try_into()?;
            Ok(Context { controls, inputs, command_fingerprint })
        })?;
        Ok(found.unwrap_or_default())
    }
}
