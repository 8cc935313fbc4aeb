//! This module lets an import write a great deal without keeping other processes from the database.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::model::error::Result;
use crate::model::ids::ExecId;
use crate::store::{ExecLock, Store, exec_lock};

/// A transaction takes no further item once it has held the write lock for this long.
const LONGEST_HOLD: Duration = Duration::from_millis(100);
/// The write lock stays free for this long between two transactions. SQLite has no queue for it, so the pause must be
/// longer than the interval at which a waiting process tries again.
const PAUSE: Duration = Duration::from_millis(12);
/// A waiting import checks this often whether the other one has ended.
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// Every import names its lock file by this id, which has the length of a real one.
const LOCK_ID: &str = "IMPORT00000000000000000000";

/// Stores an import in many short transactions. A database has only one such writer at a time, so that two imports of
/// the same rows cannot both find that the rows are new.
pub struct BatchWriter<'a> {
    pub store: &'a Store,
    lock_id: ExecId,
    /// A dry run has no lock, since it writes to a copy.
    lock: Option<ExecLock>,
}

impl<'a> BatchWriter<'a> {
    /// Waits until no other import is running. `note` gets a message if there is a wait.
    pub fn acquire(store: &'a Store, note: impl Fn(&str)) -> Result<Self> {
        let lock_id = ExecId(LOCK_ID.into());
        if store.is_scratch() {
            return Ok(Self {
                store,
                lock_id,
                lock: None,
            });
        }
        let try_lock = || {
            store.write(|| match store.is_alive(&lock_id)? {
                true => Ok(None),
                false => store.lock_exec(&lock_id).map(Some),
            })
        };
        let mut is_first_wait = true;
        loop {
            if let Some(lock) = try_lock()? {
                return Ok(Self {
                    store,
                    lock_id,
                    lock: Some(lock),
                });
            }
            if std::mem::take(&mut is_first_wait) {
                note("waiting for another import into this database to finish");
            }
            sleep(POLL_INTERVAL);
        }
    }

    /// Calls `write` for each item inside a transaction. An item is never split between two transactions. After an
    /// error, the items of the earlier transactions stay stored.
    pub fn write_each<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let mut items = items.into_iter().peekable();
        while items.peek().is_some() {
            // The heartbeat shows an import on another host that this one is alive.
            if self.lock.is_some() {
                exec_lock::beat(&self.store.lock_path(&self.lock_id));
            }
            let has_used_its_time = self.store.write(|| {
                let since = Instant::now();
                for item in items.by_ref() {
                    write(item)?;
                    if since.elapsed() >= LONGEST_HOLD {
                        return Ok(true);
                    }
                }
                Ok(false)
            })?;
            if has_used_its_time {
                sleep(PAUSE);
            }
        }
        Ok(())
    }
}
