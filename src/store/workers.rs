//! This module stores which processes work on an experiment, and keeps their requests and messages beside the database.

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::Write;
use std::path::{Path, PathBuf};

use rusqlite::params;

use super::Store;
use super::columns::Json;
use super::exec_lock::requests;
use crate::files::{LOCK_INFIX, sibling};
use crate::model::disk;
use crate::model::error::{Doing, Result};
use crate::model::ids::{self, ExecId, ExperimentId, RunId};
use crate::model::run::Stream;
use crate::model::time::Timestamp;
use crate::model::worker::{StopRequest, Worker, WorkerEnding};

/// The files to which a detached process writes its stdout and stderr.
pub struct Messages {
    database: PathBuf,
    exec: ExecId,
}

impl Messages {
    pub fn of(database: &Path, exec: &ExecId) -> Self {
        Self {
            database: database.to_owned(),
            exec: exec.clone(),
        }
    }

    pub fn path(&self, stream: Stream) -> PathBuf {
        sibling(
            &self.database,
            &format!("{LOCK_INFIX}{}.{stream}", self.exec),
        )
    }

    pub fn create(&self, stream: Stream) -> Result<File> {
        let path = self.path(stream);
        let create = || {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            let file = OpenOptions::new()
                .create_new(true)
                .append(true)
                .open(&path)?;
            // The lock lasts as long as the process, and keeps `exp gc` away before that has become a worker.
            _ = file.try_lock();
            std::io::Result::Ok(file)
        };
        create().doing(|| format!("create {}", path.display()))
    }

    /// Opens one of the files. Returns `None` for a process that was not detached.
    pub fn open(&self, stream: Stream) -> Option<File> {
        File::open(self.path(stream))
            .ok()
            .filter(|_| ids::is_valid(&self.exec.0))
    }

    pub fn remove(&self) {
        for stream in [Stream::Stdout, Stream::Stderr]
            .into_iter()
            .filter(|_| ids::is_valid(&self.exec.0))
        {
            _ = fs::remove_file(self.path(stream));
        }
    }
}

impl Store {
    /// Lists the processes that work on an experiment, or that worked on it last, in the order in which they started.
    pub fn workers(&self, id: &ExperimentId) -> Result<Vec<Worker>> {
        let sql = "SELECT exec_id FROM workers WHERE exp_id = ? ORDER BY rowid";
        let mut workers = Vec::new();
        for exec in self.all(sql, [id], |row| row.get::<_, ExecId>(0))? {
            // Check this before reading the row. A process stores its ending before it exits, so a dead one's row is
            // final.
            let is_alive = self.is_alive(&exec)?;
            let sql = "SELECT due_at, ending FROM workers WHERE exp_id = ? AND exec_id = ?";
            workers.extend(self.first(sql, params![id, exec], |row| {
                let ending = row.get::<_, Option<Json<_>>>(1)?.map(|Json(ending)| ending);
                Ok(Worker {
                    exec: exec.clone(),
                    is_alive,
                    due_at: row.get(0)?,
                    ending,
                })
            })?);
        }
        Ok(workers)
    }

    /// Returns the newest run of an experiment and the time of its launch, if a process other than `own` launched it.
    pub fn last_launch_by_another(
        &self,
        id: &ExperimentId,
        own: &ExecId,
    ) -> Result<Option<(RunId, Timestamp)>> {
        // A job starts long after its launch, which its id dates.
        let sql = "SELECT id, exec_id != ?2, iif(spool IS NULL AND slurm_job IS NULL, started_at, NULL) FROM runs
                   WHERE rowid = (SELECT max(rowid) FROM runs WHERE exp_id = ?1)";
        let last: Option<(RunId, Option<bool>, Option<Timestamp>)> =
            self.first(sql, params![id, own], |row| row.try_into())?;
        let Some((run, Some(true), started_at)) = last else {
            return Ok(None);
        };
        let at = started_at.unwrap_or_else(|| ids::time(&run.0).into());
        Ok(Some((run, at)))
    }

    /// Tells whether a live process works on an experiment.
    pub fn is_worked_on(&self, id: &ExperimentId) -> Result<bool> {
        Ok(self.workers(id)?.iter().any(|worker| worker.is_alive))
    }

    /// Registers a process as a worker of an experiment. Removes the dead workers, and returns their ids.
    pub fn add_worker(&self, id: &ExperimentId, exec: &ExecId) -> Result<Vec<ExecId>> {
        let gone: Vec<_> = self
            .workers(id)?
            .into_iter()
            .filter(|worker| !worker.is_alive)
            .map(|worker| worker.exec)
            .collect();
        for exec in &gone {
            self.execute(
                "DELETE FROM workers WHERE exp_id = ? AND exec_id = ?",
                params![id, exec],
            )?;
        }
        self.execute(
            "INSERT OR IGNORE INTO workers (exp_id, exec_id) VALUES (?, ?)",
            params![id, exec],
        )?;
        Ok(gone)
    }

    pub fn set_due(&self, id: &ExperimentId, exec: &ExecId, at: Option<&Timestamp>) -> Result<()> {
        let sql = "UPDATE workers SET due_at = ? WHERE exp_id = ? AND exec_id = ?";
        self.execute(sql, params![at, id, exec]).map(drop)
    }

    pub fn set_ending(&self, exec: &ExecId, ending: &WorkerEnding) -> Result<()> {
        let sql = "UPDATE workers SET ending = ?, due_at = NULL WHERE exec_id = ?";
        self.execute(sql, params![Json(ending), exec]).map(drop)
    }

    /// Removes the stdout and stderr files of a process, unless it is still a worker of some experiment.
    pub fn forget_messages(&self, exec: &ExecId) -> Result<()> {
        if self
            .first(
                "SELECT 1 FROM workers WHERE exec_id = ?",
                [exec],
                |_| Ok(()),
            )?
            .is_none()
        {
            Messages::of(&self.path, exec).remove();
        }
        Ok(())
    }

    /// Lists the lock files and the output files beside the database, each with its process.
    pub fn process_files(&self) -> Vec<(ExecId, PathBuf)> {
        let prefix = sibling(&self.path, LOCK_INFIX);
        let prefix = prefix.file_name().unwrap_or_default().to_string_lossy();
        let parse = |name: String| {
            let rest = name.strip_prefix(&*prefix)?;
            let id = rest
                .strip_suffix(".stdout")
                .or(rest.strip_suffix(".stderr"))
                .unwrap_or(rest);
            ids::is_valid(id).then(|| (ExecId(id.to_owned()), self.path.with_file_name(&name)))
        };
        let names = self.path.parent().into_iter().flat_map(disk::names_in);
        names.filter_map(parse).collect()
    }

    /// Lists the processes that run a script or a sweep on the database.
    pub fn live_processes(&self) -> Result<BTreeSet<ExecId>> {
        let mut live = BTreeSet::new();
        for (exec, path) in self.process_files() {
            if path == self.lock_path(&exec) && self.is_alive(&exec)? {
                live.insert(exec);
            }
        }
        Ok(live)
    }

    /// Tells whether a process is gone without having stored how it ended. `exp wait` shows the output of one that has.
    pub fn was_killed(&self, exec: &ExecId) -> Result<bool> {
        let output = Messages::of(&self.path, exec).path(Stream::Stderr);
        let is_locked =
            |file: File| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
        if self.is_alive(exec)? || (output.is_file() && File::open(output).is_ok_and(is_locked)) {
            return Ok(false);
        }
        let sql = "SELECT 1 FROM workers WHERE exec_id = ? AND ending IS NOT NULL";
        Ok(self.first(sql, [exec], |_| Ok(()))?.is_none())
    }

    /// Lists the experiments of which a process is or was the last worker.
    pub fn experiments_of_worker(&self, exec: &ExecId) -> Result<Vec<ExperimentId>> {
        self.all(
            "SELECT exp_id FROM workers WHERE exec_id = ?",
            [exec],
            |row| row.get(0),
        )
    }

    /// Adds a request to the lock file of a process. Only that very process reads it, on whichever host it runs.
    pub fn ask(&self, exec: &ExecId, request: &StopRequest) -> Result<()> {
        let (path, line) = (self.lock_path(exec), serde_json::to_string(request)? + "\n");
        match OpenOptions::new()
            .append(true)
            .open(&path)
            .and_then(|mut lock| lock.write_all(line.as_bytes()))
        {
            Err(_) if !self.is_alive(exec)? => Ok(()),
            written => written.doing(|| format!("reach the process through {}", path.display())),
        }
    }

    /// Tells whether this request has been sent to a live process.
    pub fn is_asked(&self, exec: &ExecId, request: &StopRequest) -> bool {
        requests(&self.lock_path(exec)).contains(request)
    }

    /// Returns a number that changes whenever another process has changed the database.
    pub fn data_version(&self) -> Result<i64> {
        Ok(self
            .first("PRAGMA data_version", [], |row| row.get(0))?
            .unwrap_or(0))
    }
}
