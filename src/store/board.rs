//! A folder in which processes post their tickets for GPUs or slots, one file each.
//!
//! Only a ticket's owner writes to its file. It appends a line for each change, and keeps the file locked to show that
//! it is alive. Nobody ever waits for a lock, so a suspended process cannot block the others. Any reader removes the
//! tickets that are no longer in use.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::process::{Pid, getuid, test_kill_process_group};

use super::exec_lock;
use crate::files::{LOCK_INFIX, sibling};
use crate::model::error::{Doing, Result};
use crate::model::ids::{self, ExperimentId};
use crate::model::process;
use crate::model::ticket::{TICKETS, Ticket};

/// A waiter that has not asked for this long is passed over until it asks again. It may be suspended.
const LONGEST_SILENCE: Duration = Duration::from_secs(3);

pub struct Board {
    folder: PathBuf,
    /// Whether only the user may enter the folder.
    is_private: bool,
    view: String,
    /// For each ticket, the process that was last found to use it. This saves searching all processes again.
    users: RefCell<HashMap<String, i32>>,
}

/// A ticket that is in use.
pub struct Entry {
    pub ticket: Ticket,
    /// The process that keeps it in use, unless that is its owner.
    pub user: Option<i32>,
    /// Whether its owner has asked lately.
    pub is_awake: bool,
}

/// A ticket of this process. Dropping it gives it up.
pub struct Posted {
    pub ticket: Ticket,
    /// Whether it stays in use after it is dropped, for as long as any process of its program lives.
    pub lingers: bool,
    path: PathBuf,
    file: File,
}

impl Board {
    fn at(folder: PathBuf) -> Self {
        Self {
            folder,
            is_private: false,
            view: process::view(),
            users: RefCell::default(),
        }
    }

    /// The board of the user's GPUs on this machine.
    ///
    /// `TMPDIR` and `XDG_RUNTIME_DIR` differ between cron, ssh and a desktop, and other hosts may share the home folder.
    pub fn of_gpus() -> Result<Self> {
        if let Some(folder) = std::env::var_os("EXP_GPU_QUEUE").filter(|it| !it.is_empty()) {
            return Ok(Self::at(folder.into()));
        }
        let (user, machine) = (
            getuid().as_raw(),
            process::boot_id().unwrap_or_else(process::host_name),
        );
        let board = Self {
            is_private: true,
            ..Self::at(format!("/tmp/exp-gpus-{user}-{machine}").into())
        };
        unless_missing(board.check_owner()).doing(|| format!("use {}", board.folder.display()))?;
        Ok(board)
    }

    /// Refuses a private folder that someone else has made, since anyone can write to `/tmp`.
    fn check_owner(&self) -> io::Result<()> {
        let is_own = |folder: fs::Metadata| folder.is_dir() && folder.uid() == getuid().as_raw();
        if self.is_private && !is_own(self.folder.symlink_metadata()?) {
            return Err(io::Error::other(
                "it is not a folder of your own; set EXP_GPU_QUEUE to one on this machine",
            ));
        }
        Ok(())
    }

    /// The board of an experiment's slots.
    pub fn of_slots(database: &Path, experiment: &ExperimentId) -> Self {
        // The id of an imported experiment may be any text.
        let name = format!(
            "{:016x}",
            xxhash_rust::xxh3::xxh3_64(experiment.0.as_bytes())
        );
        Self::at(sibling(database, &format!("{LOCK_INFIX}slots")).join(name))
    }

    pub fn post(&self, ticket: Ticket) -> Result<Posted> {
        let path = self.folder.join(&ticket.id);
        let draft = sibling(&path, ".new");
        let create = || {
            let mode = if self.is_private { 0o700 } else { 0o777 };
            DirBuilder::new()
                .recursive(true)
                .mode(mode)
                .create(&self.folder)?;
            self.check_owner()?;
            // With the sticky bit, the cleaner of `/tmp` spares the ticket of a run that takes weeks.
            let file = File::options()
                .append(true)
                .create_new(true)
                .mode(0o1666)
                .open(&draft)?;
            file.lock()?;
            append(&file, &ticket)?;
            fs::rename(&draft, &path).map(|()| file)
        };
        let file = create().doing(|| format!("write to {}", self.folder.display()))?;
        Ok(Posted {
            ticket,
            lingers: false,
            path,
            file,
        })
    }

    /// Lists the tickets that are in use, in the order of the queue. Those of `own_call` count until they are dropped.
    pub fn read(&self, own_call: &str) -> Result<Vec<Entry>> {
        let read = || {
            let mut entries = Vec::new();
            for file in fs::read_dir(&self.folder)? {
                let file = file?;
                if file.file_name().to_str().is_some_and(ids::is_valid) {
                    entries.extend(unless_missing(self.read_entry(&file.path(), own_call))?);
                }
            }
            Ok(entries)
        };
        let mut entries: Vec<Entry> =
            unless_missing(read()).doing(|| format!("read {}", self.folder.display()))?;
        entries.sort_by(|one, other| one.ticket.place.cmp(&other.ticket.place));
        self.users
            .borrow_mut()
            .retain(|id, _| entries.iter().any(|entry| entry.ticket.id == *id));
        Ok(entries)
    }

    fn read_entry(&self, path: &Path, own_call: &str) -> io::Result<Option<Entry>> {
        let (mut file, mut bytes) = (File::open(path)?, Vec::new());
        // This comes first, so that the last line of a dead owner is not missed.
        let has_owner = file.try_lock_shared().is_err();
        file.read_to_end(&mut bytes)?;
        let mut lines = bytes.rsplit(|&byte| byte == b'\n');
        let Some(ticket) = lines.find_map(|line| serde_json::from_slice::<Ticket>(line).ok())
        else {
            return Ok(None);
        };
        let is_visible = ticket.claimant.view == self.view && !ticket.held.is_empty();
        // The owner may be suspended or busy when the program ends, so from the last start on only the program counts.
        let is_handed_over = is_visible
            && ticket.claimant.call != own_call
            && ticket.program.as_ref().is_some_and(|it| it.is_last);
        let is_kept = has_owner && !is_handed_over;
        let user = (is_visible && !is_kept)
            .then(|| self.find_user(&ticket))
            .flatten();
        if !is_kept && user.is_none() {
            _ = fs::remove_file(path);
            return Ok(None);
        }
        let silence = file.metadata()?.modified()?.elapsed();
        let is_awake = silence.unwrap_or_else(|ahead| ahead.duration()) < LONGEST_SILENCE;
        Ok(Some(Entry {
            ticket,
            user,
            is_awake,
        }))
    }

    /// Finds a live process of a ticket's program: the program itself, a member of its group, or a process that has
    /// inherited the ticket's id. A process may leave the group or clear its environment, but hardly both.
    fn find_user(&self, ticket: &Ticket) -> Option<i32> {
        let mut group = None;
        if let Some(program) = &ticket.program {
            match process::identity(program.pid) {
                None => group = Some(program.pid),
                same if same == program.identity => return Some(program.pid),
                // The pid has been reused, so the group has ended.
                Some(_) => {}
            }
        }
        if process::pids().is_none() {
            return group.filter(|&it| {
                Pid::from_raw(it).is_some_and(|it| test_kill_process_group(it).is_ok())
            });
        }
        let is_user = |&pid: &i32| {
            let is_member = |stat: process::Stat| {
                Some(stat.group) == group && (!stat.zombie || process::has_other_threads(pid))
            };
            process::stat(pid).is_some_and(is_member)
                || process::has_variable(pid, |name, ids| {
                    name == TICKETS && ids.contains(&ticket.id)
                })
        };
        let last = self.users.borrow().get(&ticket.id).copied();
        // One search could miss a process that starts another and ends meanwhile.
        let all = (0..2).filter_map(|_| process::pids()).flatten();
        let user = last.into_iter().chain(all).find(is_user)?;
        self.users.borrow_mut().insert(ticket.id.clone(), user);
        Some(user)
    }
}

fn unless_missing<T: Default>(result: io::Result<T>) -> io::Result<T> {
    match result {
        Err(error)
            if matches!(
                error.kind(),
                io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle
            ) =>
        {
            Ok(T::default())
        }
        other => other,
    }
}

fn append(mut file: &File, ticket: &Ticket) -> io::Result<()> {
    file.write_all((serde_json::to_string(ticket)? + "\n").as_bytes())?;
    // NFS sends what was written when any descriptor of the file is closed.
    file.try_clone().map(drop)
}

impl Posted {
    /// Changes the ticket for all to see.
    pub fn update(&mut self, change: impl FnOnce(&mut Ticket)) -> Result<()> {
        change(&mut self.ticket);
        append(&self.file, &self.ticket).doing(|| format!("write to {}", self.path.display()))
    }

    /// Shows that the owner still asks. Returns `false` if someone has removed the file.
    pub fn renew(&self) -> bool {
        exec_lock::beat(&self.path);
        self.path.exists()
    }
}

impl Drop for Posted {
    fn drop(&mut self) {
        if !self.lingers {
            _ = fs::remove_file(&self.path);
        }
    }
}
