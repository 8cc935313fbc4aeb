//! This module owns the SQLite file: its connection, its format and every query.

mod artifacts;
pub mod board;
mod cancellation;
mod case_results;
mod cases;
mod changes;
mod code;
mod columns;
mod comments;
mod contexts;
mod durability;
mod environments;
pub mod exec_lock;
mod execs;
mod experiments;
mod file_locks;
mod glimpses;
mod journal;
mod liveness;
mod merges;
mod migrations;
mod open;
mod opened_files;
mod path_locks;
mod plans;
mod printed_steps;
mod registry;
mod replacement;
mod run_reads;
mod run_writes;
mod scan;
mod settings;
mod space;
mod stage_reads;
mod stage_runs;
mod stages;
mod steps;
mod streams;
mod summaries;
pub mod suspension;
mod tracked_runs;
mod units;
mod unlocked;
mod variables;
mod waiting;
pub mod workers;

use std::cell::{Cell, RefCell};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rusqlite::{ErrorCode, OptionalExtension, Params, Row};

use self::suspension::Delay;
use crate::model::error::{Error, Result};
pub use artifacts::{ARTIFACT_PART_BYTES, MAX_ARTIFACT_BYTES, check_artifact_size};
pub use cancellation::Cancellation;
pub use cases::StoredCase;
pub use changes::{DeletedRun, RunChange, Watermark};
pub use code::WorkPeriod;
pub use durability::is_on_network;
pub use exec_lock::ExecLock;
pub use open::Access;
pub use path_locks::PathLock;
pub use printed_steps::PrintedSteps;
pub use run_reads::RunState;
pub use run_writes::{NewRun, ResourceUsage, RunEnding};
pub use scan::{RunRow, Scan};
pub use space::{FileSpace, FileUser};
pub use stage_runs::StageRun;
pub use summaries::NewSummary;
pub use variables::EncodedVariable;
pub use waiting::on_long_wait;

/// The default path of the database, relative to the working directory.
pub const DEFAULT_PATH: &str = ".exp/experiments.db";

/// A store is an open database.
pub struct Store {
    connection: opened_files::Connections,
    path: PathBuf,
    backing: Backing,
    /// This is true with the rollback journal, where an open read keeps every other process from committing.
    readers_block_writers: bool,
    /// The files that were opened for writing. A store that changes no file has none.
    opened: Option<opened_files::OpenedFiles>,
    /// This is set when the file is read without SQLite's locks.
    unlocked: Option<unlocked::Unlocked>,
    /// This is declared after the connection, so that it is dropped after it. Closing the connection may leave nothing
    /// to sync.
    syncer: durability::Syncer,
    /// This too is dropped after the connection.
    registration: Option<Arc<registry::Registration>>,
    /// The folder at which the relative paths of inputs start. If it is empty, that is the working directory.
    pub project_folder: PathBuf,
    code_deletions: Cell<u64>,
    /// These summaries wait for the open snapshot to close.
    queued_summaries: RefCell<Vec<NewSummary>>,
}

/// A backing says where a store's data lives and whether it may be changed.
#[derive(Clone, Copy, PartialEq)]
enum Backing {
    File,
    ReadOnly,
    /// There is no file yet, so an empty database in memory answers.
    Absent,
    /// The data is a temporary copy, as in a dry run.
    Scratch,
}

impl Store {
    /// Returns the absolute path of the database.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Tells whether the database file does not exist yet or is empty.
    pub fn is_absent(&self) -> bool {
        self.backing == Backing::Absent
    }

    /// Tells whether this is a temporary copy, as in a dry run.
    pub fn is_scratch(&self) -> bool {
        self.backing == Backing::Scratch
    }

    /// Runs `work` as one transaction, or as part of the one that is open. It takes the write lock at the start,
    /// since SQLite does not wait when a reader wants to become a writer.
    pub fn write<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.backing == Backing::ReadOnly {
            let message = format!(
                "the database {} is read-only; nothing was changed",
                self.path.display()
            );
            return Err(Error::Database { message });
        }
        if !self.connection.is_autocommit() {
            return work();
        }
        // If the database was replaced and its content was rescued into a copy, the write goes into the copy. It then
        // fails anyway, so that the caller stops.
        let in_place = match self.check_file_if_due() {
            Err(loss) if self.is_lost() => return Err(loss),
            in_place => in_place,
        };
        let begun = self.syncer.check().and_then(|()| self.take_write_lock());
        let result = begun.and_then(|_delay| self.finish_transaction(work));
        self.syncer.note_commit();
        in_place?;
        self.check_file_if_due()?;
        result.map_err(|error| match error {
            Error::Database { message } => Error::Database {
                message: format!("cannot write to {}: {message}", self.path.display()),
            },
            other => other,
        })
    }

    /// Begins a write. Ctrl-Z works while this waits for the lock, and is put off once it has the lock.
    fn take_write_lock(&self) -> Result<Delay> {
        let mut attempts = 0..;
        loop {
            let delay = Delay::begin();
            let begin = || {
                self.connection
                    .prepare_cached("BEGIN IMMEDIATE")?
                    .execute([])
            };
            let Err(error) = waiting::without_waiting(begin) else {
                return Ok(delay);
            };
            drop(delay);
            let is_taken = error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy);
            if !(is_taken && attempts.next().is_some_and(waiting::pause)) {
                return Err(error.into());
            }
        }
    }

    /// Runs `work` on one snapshot.
    pub fn read<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if !self.connection.is_autocommit() {
            return work();
        }
        self.check_file_if_due()?;
        let delay = self.readers_block_writers.then(Delay::begin);
        self.execute("BEGIN", [])?;
        let result = self.finish_transaction(work);
        drop(delay);
        self.store_queued_summaries();
        result
    }

    /// Runs `work` in the transaction that has just begun, and commits if it succeeds or rolls back if not.
    fn finish_transaction<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = work().and_then(|value| {
            self.execute("COMMIT", [])?;
            Ok(value)
        });
        if !self.connection.is_autocommit() {
            // The first error is the one worth reporting.
            _ = self.execute("ROLLBACK", []);
        }
        self.verified(result)
    }

    /// Returns the result of a query or a transaction, unless the file changed under a reader that holds no lock.
    fn verified<T>(&self, result: Result<T>) -> Result<T> {
        match &self.unlocked {
            Some(unlocked) if self.connection.is_autocommit() => unlocked.check().and(result),
            _ => result,
        }
    }

    /// Counts how often this process has deleted kept code. What was known to be stored before that may be gone.
    pub fn code_deletions(&self) -> u64 {
        self.code_deletions.get()
    }

    /// Runs a statement, and returns the number of rows that it changed.
    fn execute(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.connection.prepare_cached(sql)?.execute(params)?)
    }

    /// Like [`Self::execute`], for a statement that replaces a secret, which is wiped from the file too.
    fn overwrite(&self, sql: &str, params: impl Params) -> Result<()> {
        self.connection.pragma_update(None, "secure_delete", true)?;
        self.execute(sql, params)?;
        Ok(self
            .connection
            .pragma_update(None, "secure_delete", false)?)
    }

    /// Runs a query, and maps its first row if there is one.
    fn first<T>(
        &self,
        sql: &str,
        params: impl Params,
        map: impl FnOnce(&Row) -> SqlResult<T>,
    ) -> Result<Option<T>> {
        let query = || {
            Ok(self
                .connection
                .prepare_cached(sql)?
                .query_row(params, map)
                .optional()?)
        };
        self.verified(query())
    }

    /// Runs a query, and maps all its rows.
    fn all<T>(
        &self,
        sql: &str,
        params: impl Params,
        map: impl FnMut(&Row) -> SqlResult<T>,
    ) -> Result<Vec<T>> {
        let query = || {
            Ok(self
                .connection
                .prepare_cached(sql)?
                .query_map(params, map)?
                .collect::<SqlResult<_>>()?)
        };
        self.verified(query())
    }

    /// Runs a query, and visits its rows one at a time.
    fn each(
        &self,
        sql: &str,
        params: impl Params,
        mut visit: impl FnMut(&Row) -> Result<()>,
    ) -> Result<()> {
        let query = || {
            let mut statement = self.connection.prepare_cached(sql)?;
            let mut rows = statement.query(params)?;
            while let Some(row) = rows.next()? {
                visit(row)?;
            }
            Ok(())
        };
        self.verified(query())
    }
}

impl Drop for Store {
    /// Closing the connection writes the log into the database file. The check prevents that if the file was
    /// overwritten.
    fn drop(&mut self) {
        let is_known = self
            .opened
            .as_ref()
            .is_none_or(|opened| opened.has_changed());
        if !is_known && let Err(loss) = self.check_file() {
            _ = writeln!(std::io::stderr(), "warning: {loss}");
        }
    }
}

/// This is a result whose error is still SQLite's.
type SqlResult<T> = rusqlite::Result<T>;
