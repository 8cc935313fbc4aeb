//! Tells an open page whether anything has changed, so that it asks its questions again only then.

use std::os::unix::fs::MetadataExt;

use serde::Serialize;

use crate::cli::context::CliContext;
use crate::model::error::Result;
use crate::store::Store;

/// The state of the database at one moment.
#[derive(Serialize)]
pub struct DatabaseState {
    /// This changes when anything is written, and when a process that worked on an experiment dies.
    stamp: String,
    /// Whether a process is working on an experiment.
    is_busy: bool,
}

/// Keeps a connection open, because SQLite counts the writes of others for each connection.
pub struct ChangeDetector<'a> {
    context: &'a CliContext,
    store: Store,
    /// The inode of the file that the connection has open.
    inode: Option<u64>,
    times_reopened: u64,
}

fn inode(context: &CliContext) -> Option<u64> {
    context.path().metadata().ok().map(|file| file.ino())
}

impl<'a> ChangeDetector<'a> {
    pub fn new(context: &'a CliContext) -> Result<Self> {
        Ok(Self {
            context,
            inode: inode(context),
            store: context.store()?,
            times_reopened: 0,
        })
    }

    pub fn look(&mut self) -> Result<DatabaseState> {
        let inode = inode(self.context);
        if inode != self.inode || (inode.is_some() && self.store.is_absent()) {
            (self.store, self.inode) = (self.context.store()?, inode);
            self.times_reopened += 1;
        }
        // The database may be read-only, and the page is still of use then.
        _ = self.store.mark_lost_runs();
        let mut alive = 0;
        for experiment in self.store.experiments()? {
            let workers = self.store.workers(&experiment.id)?;
            alive += workers.iter().filter(|worker| worker.is_alive).count();
        }
        Ok(DatabaseState {
            stamp: format!(
                "{}-{}-{alive}",
                self.times_reopened,
                self.store.data_version()?
            ),
            is_busy: alive > 0,
        })
    }
}
