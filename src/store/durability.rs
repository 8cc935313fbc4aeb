//! Flushes commits to the disk.

use std::cell::{Cell, OnceCell};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rusqlite::Connection;

use crate::files::sibling;
use crate::model::error::{Error, Result, describe_io};

/// The commits within this time share one sync.
const SYNC_DELAY: Duration = Duration::from_millis(400);

/// Makes SQLite flush the drive's cache on macOS, where a plain fsync does not. Rust's own sync calls already do that.
pub fn sync_fully(connection: &Connection) -> rusqlite::Result<()> {
    if cfg!(target_vendor = "apple") {
        connection.pragma_update(None, "fullfsync", true)?;
    }
    Ok(())
}

#[cfg(target_os = "linux")]
pub fn is_on_network(folder: &Path) -> bool {
    const SHARED: &[(u32, &str)] = &[
        (0x6969, "NFS"),
        (0x517b, "SMB"),
        (0xff53_4d42, "CIFS"),
        (0xfe53_4d42, "SMB2"),
        (0x0bd0_0bd0, "Lustre"),
        (0x4750_4653, "GPFS"),
        (0x1983_0326, "BeeGFS"),
        (0x00c3_6400, "Ceph"),
        (0x5346_414f, "AFS"),
        (0x6b41_4653, "kAFS"),
        (0x0102_1997, "9P"),
        (0xaad7_aaea, "PanFS"),
        (0x1803_1977, "WekaFS"),
        (0x0116_1970, "GFS2"),
        (0x7461_636f, "OCFS2"),
        (0x6573_5546, "FUSE, as sshfs, GlusterFS and virtiofs are"),
    ];
    rustix::fs::statfs(folder).is_ok_and(|system| {
        SHARED
            .iter()
            .any(|(magic, _)| *magic == system.f_type as u32)
    })
}

#[cfg(not(target_os = "linux"))]
pub fn is_on_network(folder: &Path) -> bool {
    rustix::fs::statfs(folder)
        .is_ok_and(|system| system.f_flags as u64 & libc::MNT_LOCAL as u64 == 0)
}

/// A syncer flushes the write-ahead log to disk. It does so when the process ends or, in a long-lived one, shortly
/// after a commit, so that many commits share one fsync. That takes a thread, because the main one may sit in Lua for
/// hours after a result.
#[derive(Default)]
pub struct Syncer {
    database: Option<PathBuf>,
    /// This is true in a long-lived process, which syncs in the background.
    pub in_background: bool,
    needs_sync: Cell<bool>,
    worker: OnceCell<Option<(SyncSender<()>, JoinHandle<()>)>>,
    /// This is the first error of any sync.
    fault: Arc<OnceLock<io::Error>>,
}

impl Syncer {
    /// Turns syncing on for a database in WAL mode.
    pub fn enable(&mut self, database: PathBuf) {
        self.database = Some(database);
    }

    /// Schedules a sync for a commit that was just made.
    pub fn note_commit(&self) {
        let Some(database) = &self.database else {
            return;
        };
        if !self.in_background {
            self.needs_sync.set(true);
            return;
        }
        let start = || {
            let (sender, commits) = mpsc::sync_channel(1);
            let database = database.clone();
            let fault = self.fault.clone();
            let work = move || {
                while commits.recv().is_ok() {
                    thread::park_timeout(SYNC_DELAY);
                    _ = commits.try_recv();
                    sync(&database, &fault);
                }
            };
            let worker = thread::Builder::new().spawn(work).ok()?;
            Some((sender, worker))
        };
        match self.worker.get_or_init(start) {
            Some((sender, _)) => _ = sender.try_send(()),
            None => sync(database, &self.fault),
        }
    }

    /// Returns an error if an earlier sync has failed.
    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| {
            Err(Error::Database {
                message: describe_io(fault),
            })
        })
    }
}

/// Syncs the write-ahead log, and records a failure in `fault`. SQLite locks the database and its `-shm` file but never
/// the log, so closing this descriptor releases nothing. A log that is gone was folded into the database and synced by
/// the last connection to close.
fn sync(database: &Path, fault: &OnceLock<io::Error>) {
    if let Ok(log) = File::open(sibling(database, "-wal"))
        && let Err(error) = log.sync_data()
    {
        _ = fault.set(error);
    }
}

impl Drop for Syncer {
    fn drop(&mut self) {
        if let Some(Some((sender, worker))) = self.worker.take() {
            drop(sender);
            worker.thread().unpark();
            _ = worker.join();
        }
        if let Some(database) = &self.database
            && self.needs_sync.get()
        {
            sync(database, &self.fault);
        }
    }
}
