//! This module stores the processes that have launched runs.

use rusqlite::params;

use super::Store;
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::run::Exec;

impl Store {
    pub fn has_exec(&self, id: &ExecId) -> Result<bool> {
        Ok(self
            .first("SELECT 1 FROM execs WHERE id = ?", [id], |_| Ok(()))?
            .is_some())
    }

    /// Stores an exec, unless one with its id is already stored.
    pub fn add_exec(&self, exec: &Exec, process: Option<&str>) -> Result<()> {
        let Exec {
            id,
            started_at,
            version,
            host,
            folder,
            script_name,
            script,
            git_commit,
            git_dirty,
        } = exec;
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
        self.overwrite(
            "UPDATE execs SET script = ? WHERE id = ?",
            params![script, id],
        )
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
        ids.iter()
            .filter_map(|id| self.exec(id).transpose())
            .collect()
    }

    pub(super) fn delete_unused_execs(&self) -> Result<()> {
        let sql = "DELETE FROM execs WHERE id NOT IN (SELECT DISTINCT exec_id FROM runs WHERE exec_id IS NOT NULL)
                   AND id NOT IN (SELECT owner_id FROM runs WHERE owner_id IS NOT NULL)";
        self.execute(sql, []).map(drop)
    }
}
