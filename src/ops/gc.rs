//! Frees what `results::garbage` has listed, and shrinks the database.

use std::path::Path;

use crate::code::revisions::IdleCheckout;
use crate::model::error::{Result, describe_io};
use crate::model::experiment::Experiment;
use crate::model::{disk, git_ignore, run_paths};
use crate::results::garbage::{Garbage, GarbageItem, GarbageKind, GcNote, GcRules};
use crate::store::{FileSpace, Store};

/// This many folders are checked and renamed in one turn at the write lock.
const BATCH: usize = 200;
/// Rewriting the database is not worth fewer bytes than this, or less than a hundredth of the file.
const LEAST_WORTH_SHRINKING: u64 = 64 << 10;

/// What `exp gc` would do, or has done.
pub struct Collection {
    pub items: Vec<GarbageItem>,
    /// How much the database's file shrinks. That includes the artifacts among the items.
    pub database_bytes: u64,
    pub notes: Vec<GcNote>,
}

impl Collection {
    /// Returns the bytes that go back to the file system.
    pub fn bytes(&self) -> u64 {
        let on_disk = self.items.iter().filter(|item| item.path.is_some());
        on_disk.fold(self.database_bytes, |sum, item| {
            sum.saturating_add(item.bytes)
        })
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.database_bytes == 0
    }
}

/// Lists what can be freed, and changes nothing.
pub fn list(store: &Store, only: Option<&Experiment>, rules: GcRules) -> Result<Collection> {
    let mut garbage = Garbage::find(store, only, rules)?;
    garbage.measure();
    let mut listed = Collection {
        items: garbage.items,
        database_bytes: 0,
        notes: garbage.notes,
    };
    let mut space = store.file_space()?;
    let artifacts = listed.items.iter().filter(|item| item.path.is_none());
    space.free_bytes += artifacts.map(|item| item.bytes).sum::<u64>();
    if is_worth_shrinking(&space) {
        match store.live_processes()?.is_empty() {
            true => listed.database_bytes = space.free_bytes,
            false => listed.notes.push(GcNote::DatabaseInUse),
        }
    }
    Ok(listed)
}

/// Frees those of the listed items that are still garbage. The user may have taken hours to agree.
pub fn free(
    store: &Store,
    only: Option<&Experiment>,
    rules: GcRules,
    listed: &Collection,
) -> Result<Collection> {
    let mut garbage = Garbage::find(store, only, rules)?;
    garbage.limit_to(&listed.items);
    let items = std::mem::take(&mut garbage.items).into_iter();
    let (on_disk, artifacts): (Vec<_>, Vec<_>) = items.partition(|item| item.path.is_some());
    let mut done = Collection {
        items: Vec::new(),
        database_bytes: 0,
        notes: Vec::new(),
    };

    // The folders come first, because they can go without a write to the database, for which a full disk has no room.
    let mut set_aside = Vec::new();
    for batch in on_disk.chunks(BATCH) {
        store.write(|| {
            for (item, is_garbage) in batch.iter().zip(garbage.recheck(store, batch)?) {
                let path = item.path.as_deref().filter(|_| is_garbage);
                set_aside.push(path.and_then(|path| match item.kind {
                    GarbageKind::Checkout => IdleCheckout::take(path).map(IdleCheckout::set_aside),
                    GarbageKind::File => Some(disk::remove(path).map(|()| path.to_owned())),
                    _ => Some(disk::set_aside(path)),
                }));
            }
            Ok(())
        })?;
    }
    for (item, aside) in on_disk.into_iter().zip(set_aside) {
        let (path, removed) = match aside {
            None => continue,
            Some(Ok(_)) if item.kind == GarbageKind::File => (None, Ok(())),
            Some(Ok(aside)) => (Some(aside.clone()), disk::remove(&aside)),
            Some(Err(error)) => (item.path.clone(), Err(error)),
        };
        match removed {
            Ok(()) => done.items.push(item),
            Err(error) => done.notes.push(GcNote::NotRemoved(
                path.unwrap_or_default(),
                describe_io(&error),
            )),
        }
    }
    for item in artifacts {
        if delete_artifacts(store, &garbage, &item)? {
            done.items.push(item);
        }
    }
    if let left @ 1.. = listed
        .items
        .len()
        .saturating_sub(done.items.len() + done.notes.len())
    {
        done.notes.push(GcNote::CameIntoUse(left as u64));
    }
    let root = run_paths::root(store.path());
    store.write(|| {
        if !root.is_symlink() && store.live_processes()?.is_empty() {
            git_ignore::remove_if_unused(&root);
        }
        Ok(())
    })?;
    match shrink(store)? {
        Ok(bytes) => done.database_bytes = bytes,
        Err(note) => done.notes.push(note),
    }
    done.notes.append(&mut garbage.notes);
    Ok(done)
}

/// Deletes the artifacts of a run, each in a transaction of its own. Returns `false` if the run has come into use.
fn delete_artifacts(store: &Store, garbage: &Garbage, item: &GarbageItem) -> Result<bool> {
    let Some(run) = &item.run else {
        return Ok(false);
    };
    for artifact in store.artifacts(run)? {
        let is_deleted =
            store.write(
                || match garbage.recheck(store, std::slice::from_ref(item))?[..] {
                    [true] => store.delete_artifact(&artifact.id).map(|()| true),
                    _ => Ok(false),
                },
            )?;
        if !is_deleted {
            return Ok(false);
        }
    }
    Ok(true)
}

fn is_worth_shrinking(space: &FileSpace) -> bool {
    space.free_bytes >= LEAST_WORTH_SHRINKING.max(space.bytes / 100)
}

fn room_beside(path: &Path) -> Option<u64> {
    let system = rustix::fs::statvfs(path.parent()?).ok()?;
    Some(system.f_bavail.saturating_mul(system.f_frsize))
}

/// Gives the database's free pages back. Returns their bytes, or why they stay.
fn shrink(store: &Store) -> Result<std::result::Result<u64, GcNote>> {
    let before = store.file_space()?;
    if !is_worth_shrinking(&before) {
        return Ok(Ok(0));
    }
    // A sweep could store no result until the whole file is rewritten, and would then read all its runs again.
    if !store.live_processes()?.is_empty() {
        return Ok(Err(GcNote::DatabaseInUse));
    }
    // SQLite writes what stays to a temporary file, and then to its log.
    let needed = 2 * (before.bytes - before.free_bytes);
    if room_beside(store.path()).is_some_and(|room| room < needed) {
        return Ok(Err(GcNote::NoRoom(needed)));
    }
    Ok(match store.vacuum() {
        Ok(()) => Ok(before.bytes.saturating_sub(store.file_space()?.bytes)),
        Err(error) => Err(GcNote::NotShrunk(error.to_string())),
    })
}
