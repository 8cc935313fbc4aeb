//! The queries about disk space: who has each folder, how large the artifacts are, and the file's free pages.

use std::time::Duration;

use rusqlite::params;

use super::suspension::Delay;
use super::{Store, waiting};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::RunStatus;

/// The size of an artifact. `size_of_parts` lies behind the content, so reading it would read all of that.
const ARTIFACT_BYTES: &str =
    "CASE WHEN length(content) > 0 THEN length(content) ELSE coalesce(size_of_parts, 0) END";

/// A run that has a folder, a checkout or artifacts.
#[derive(Clone, PartialEq)]
pub struct FileUser {
    pub run: RunId,
    pub experiment: ExperimentId,
    pub status: RunStatus,
    /// Whether its processes may be alive.
    pub has_owner: bool,
}

/// The size of the database's file, and how much of that holds nothing.
pub struct FileSpace {
    pub bytes: u64,
    pub free_bytes: u64,
}

impl Store {
    fn file_users(&self, from: &str, params: impl rusqlite::Params) -> Result<Vec<FileUser>> {
        let sql = format!("SELECT id, exp_id, status, owner_id IS NOT NULL {from} ORDER BY rowid");
        self.all(&sql, params, |row| {
            let (run, experiment, status, has_owner) = row.try_into()?;
            Ok(FileUser {
                run,
                experiment,
                status,
                has_owner,
            })
        })
    }

    /// Lists the runs of any experiment that have the folder of this name, oldest first.
    pub fn folder_users(&self, name: &str) -> Result<Vec<FileUser>> {
        self.file_users(
            "FROM runs WHERE (id = ?1 AND dir IS NULL) OR dir = ?1",
            [name],
        )
    }

    /// Lists the run with this id, or none.
    pub fn run_as_user(&self, id: &str) -> Result<Vec<FileUser>> {
        self.file_users("FROM runs WHERE id = ?", [id])
    }

    /// Lists the runs of an experiment that started in the checkout of this name, or whose commands name it.
    pub fn checkout_users(&self, id: &ExperimentId, name: &str) -> Result<Vec<FileUser>> {
        let from = "FROM runs WHERE exp_id = ?1 AND (instr(cwd, ?2) OR instr(command, ?2))";
        self.file_users(from, params![id, name])
    }

    /// Lists the names of the folders of up to `most` runs of an experiment. The folders need not exist.
    pub fn folder_names(&self, id: &ExperimentId, most: usize) -> Result<Vec<String>> {
        let sql = "SELECT coalesce(dir, id) FROM runs WHERE exp_id = ? LIMIT ?";
        self.all(sql, params![id, most as i64], |row| row.get(0))
    }

    /// Lists the commands, folders, variables and controls of all runs whose processes may be alive or queued.
    pub fn texts_of_owned_runs(&self) -> Result<Vec<String>> {
        let sql = "SELECT concat_ws(' ', command, cwd,
                (SELECT group_concat(value, ' ') FROM run_variables WHERE run_id = runs.id),
                (SELECT controls || inputs FROM contexts WHERE id = context_id))
            FROM runs INDEXED BY runs_by_owner WHERE owner_id IS NOT NULL";
        self.all(sql, [], |row| row.get(0))
    }

    /// Lists the experiments that have been deleted.
    pub fn deleted_experiments(&self) -> Result<Vec<ExperimentId>> {
        let sql = "SELECT DISTINCT exp_id FROM run_changes WHERE kind = 'cleared' AND exp_id NOT IN (SELECT id FROM experiments)";
        self.all(sql, [], |row| row.get(0))
    }

    /// Lists the runs of an experiment that have artifacts, each with the bytes of those.
    pub fn artifact_bytes_by_run(&self, id: &ExperimentId) -> Result<Vec<(RunId, u64)>> {
        let sql = format!(
            "SELECT runs.id, sum({ARTIFACT_BYTES}) FROM runs CROSS JOIN artifacts ON run_id = runs.id
            WHERE exp_id = ? GROUP BY runs.rowid"
        );
        self.all(&sql, [id], |row| {
            Ok((row.get(0)?, row.get::<_, i64>(1)? as u64))
        })
    }

    /// Sums an experiment's artifacts from at most `most` rows of the table. Also returns whether that left rows out.
    pub fn sample_artifact_bytes(&self, id: &ExperimentId, most: i64) -> Result<(u64, bool)> {
        let sql = "SELECT coalesce(max(rowid), 0) FROM artifacts";
        let last: i64 = self.first(sql, [], |row| row.get(0))?.unwrap_or(0);
        let step = last / most + 1;
        // Each step takes a row at another offset, since the artifacts of each run come in the same order.
        let sql = format!(
            "WITH RECURSIVE probe (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM probe WHERE (n + 1) * ?2 <= ?3)
            SELECT total({ARTIFACT_BYTES}) * ?2 FROM probe
            CROSS JOIN artifacts ON artifacts.rowid = n * ?2 + (n * n * 2654435761 >> 16) % ?2
            CROSS JOIN runs ON runs.id = run_id WHERE exp_id = ?1"
        );
        let bytes = self.first(&sql, params![id, step, last], |row| row.get::<_, f64>(0))?;
        Ok((bytes.unwrap_or(0.0) as u64, step > 1))
    }

    /// Deletes an artifact with its parts.
    pub fn delete_artifact(&self, id: &str) -> Result<()> {
        self.execute("DELETE FROM artifact_parts WHERE artifact_id = ?", [id])?;
        self.execute("DELETE FROM artifacts WHERE id = ?", [id])
            .map(drop)
    }

    pub fn file_space(&self) -> Result<FileSpace> {
        let number = |sql| {
            let value = self.first(sql, [], |row| row.get::<_, i64>(0))?;
            Result::<u64>::Ok(value.unwrap_or(0) as u64)
        };
        let page = number("PRAGMA page_size")?;
        Ok(FileSpace {
            bytes: page * number("PRAGMA page_count")?,
            free_bytes: page * number("PRAGMA freelist_count")?,
        })
    }

    /// Rewrites the file without its free pages, in one transaction.
    ///
    /// The rowid of a run is its number in the sequence. SQLite keeps the rowids of a table that has an index, which a
    /// test checks. It also raises the schema version, so the change cursor of each reader starts again.
    pub fn vacuum(&self) -> Result<()> {
        self.write(|| Ok(()))?;
        let _delay = Delay::begin();
        self.connection.execute_batch("VACUUM")?;
        // The file shrinks at a checkpoint. One that waited for a reader would hold up all writers meanwhile.
        for _ in 0..40 {
            let checkpoint = || self.first("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
            if waiting::without_waiting(checkpoint)? != Some(true) {
                break;
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }
}
