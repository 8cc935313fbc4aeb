//! This module tells which `exp exec` processes are alive, and recovers the runs of those that are not.

use std::fs::{self, File};
use std::path::PathBuf;

use rusqlite::params;

use super::Store;
use super::exec_lock::{ExecLock, has_holder, other_host};
use crate::files::{LOCK_INFIX, sibling};
use crate::model::error::{Doing, Result};
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::process;
use crate::model::time::Timestamp;

/// An orphan is a lost run whose processes may still be running.
pub struct Orphan {
    /// Whether it is a run of `exp track`.
    pub is_tracked: bool,
    pub run: RunId,
    pub process: Option<String>,
    pub host: Option<String>,
}

/// A process that is running a script or a sweep on the database.
pub(super) struct LiveExec {
    /// The host of the process, or `None` for this machine.
    pub other_host: Option<String>,
}

impl Store {
    pub fn lock_path(&self, exec: &ExecId) -> PathBuf {
        sibling(&self.path, &format!("{LOCK_INFIX}{exec}"))
    }

    /// Opens the lock files of all processes, whether they are alive or not.
    fn lock_files(&self) -> impl Iterator<Item = (PathBuf, File)> + use<> {
        let pattern = format!(
            "{}{LOCK_INFIX}{}",
            glob::Pattern::escape(&self.path.to_string_lossy()),
            "?".repeat(26)
        );
        let paths = glob::glob(&pattern).into_iter().flatten().flatten();
        paths.filter_map(|path| File::open(&path).ok().map(|lock| (path, lock)))
    }

    pub(super) fn live_execs(&self) -> Vec<LiveExec> {
        let live = self.lock_files().filter(|(_, lock)| has_holder(lock));
        live.map(|(_, lock)| LiveExec {
            other_host: other_host(&lock),
        })
        .collect()
    }

    /// Creates and locks this process's lock file, and removes those of dead processes. It holds the write lock, so
    /// that nobody removes a file that is created but not yet locked.
    pub fn lock_exec(&self, exec: &ExecId) -> Result<ExecLock> {
        self.write(|| {
            self.stamp_file()?;
            for (path, lock) in self.lock_files() {
                if !has_holder(&lock) {
                    _ = fs::remove_file(path);
                }
            }
            let path = self.lock_path(exec);
            ExecLock::create(&path).doing(|| format!("lock {}", path.display()))
        })
    }

    /// Tells whether the process of an exec is still running.
    pub fn is_alive(&self, exec: &ExecId) -> Result<bool> {
        match File::open(self.lock_path(exec)) {
            Ok(lock) => Ok(has_holder(&lock)),
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => Ok(true),
            // The file was removed, or this is a copy of a database that a sweep is still working on.
            Err(_) => {
                let known =
                    self.first("SELECT process FROM execs WHERE id = ?", [exec], |row| {
                        row.get(0)
                    })?;
                Ok(known
                    .flatten()
                    .is_some_and(|known: String| process::still_running(&known).is_some()))
            }
        }
    }

    /// Lists the processes that died in the middle of local runs.
    pub(super) fn dead_owners(&self) -> Result<Vec<ExecId>> {
        let sql = "SELECT DISTINCT owner_id FROM runs WHERE owner_id IS NOT NULL AND status = 'running' AND spool IS NULL";
        let mut owners: Vec<ExecId> = self.all(sql, [], |row| row.get(0))?;
        owners.retain(|owner| matches!(self.is_alive(owner), Ok(false)));
        Ok(owners)
    }

    /// Marks the local runs of dead processes as lost. The runs keep their owner until [`Self::release`], which says
    /// that their processes are gone too.
    pub fn mark_lost_runs(&self) -> Result<()> {
        let sql = "UPDATE runs SET status = 'failed', failure = 'lost', finished_at = ?,
                   reason = 'the exp process that ran it ended without recording a result'
                   WHERE owner_id = ? AND status = 'running' AND spool IS NULL";
        for owner in self.dead_owners()? {
            self.write(|| self.execute(sql, params![Timestamp::now(), owner]))?;
        }
        Ok(())
    }

    /// Lists the local runs that have ended but still belong to a dead process.
    pub fn orphans(&self) -> Result<Vec<Orphan>> {
        let sql = "SELECT owner_id, runs.id, runs.process, execs.host,
                       context_id IN (SELECT id FROM contexts WHERE tracked IS NOT NULL) IS TRUE
                   FROM runs LEFT JOIN execs ON execs.id = owner_id
                   WHERE owner_id IS NOT NULL AND spool IS NULL AND status != 'running'";
        let owned = self.all(sql, [], |row| {
            Ok((
                row.get(0)?,
                Orphan {
                    run: row.get(1)?,
                    process: row.get(2)?,
                    host: row.get(3)?,
                    is_tracked: row.get(4)?,
                },
            ))
        })?;
        Ok(owned
            .into_iter()
            .filter(|(owner, _)| matches!(self.is_alive(owner), Ok(false)))
            .map(|(_, run)| run)
            .collect())
    }

    /// Clears a run's owner, once its processes are gone.
    pub fn release(&self, run: &RunId) -> Result<()> {
        self.execute(
            "UPDATE runs SET owner_id = NULL, process = NULL WHERE id = ?",
            [run],
        )
        .map(drop)
    }

    /// Lists the cluster jobs of an experiment that no live process is collecting, each as its rowid, its run and its
    /// spool.
    pub fn orphaned_jobs(&self, experiment: &ExperimentId) -> Result<Vec<(i64, RunId, String)>> {
        let sql = "SELECT owner_id, rowid, id, spool FROM runs INDEXED BY runs_by_owner
                   WHERE owner_id IS NOT NULL AND spool IS NOT NULL AND exp_id = ? ORDER BY owner_id, rowid";
        let jobs: Vec<(ExecId, i64, RunId, String)> =
            self.all(sql, [experiment], |row| row.try_into())?;
        let by_owner = jobs.chunk_by(|one, next| one.0 == next.0);
        let unattended = by_owner
            .filter(|jobs| matches!(self.is_alive(&jobs[0].0), Ok(false)))
            .flatten();
        Ok(unattended
            .map(|(_, seq, run, spool)| (*seq, run.clone(), spool.clone()))
            .collect())
    }

    /// Makes `owner` the process that collects a run.
    pub fn adopt(&self, run: &RunId, owner: &ExecId) -> Result<()> {
        self.execute(
            "UPDATE runs SET owner_id = ? WHERE id = ?",
            params![owner, run],
        )
        .map(drop)
    }
}
