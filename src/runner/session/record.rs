//! The record of a process: where and from what it runs, and that it is alive.

use std::cell::{Cell, OnceCell, RefCell};

use super::database::Database;
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::process;
use crate::model::run::Exec;
use crate::model::time::Timestamp;
use crate::model::worker::Ending;
use crate::runner::requests;
use crate::store::{ExecLock, Store};

/// This process as the table `execs` has it.
pub struct ExecRecord {
    pub id: ExecId,
    exec: RefCell<Exec>,
    /// The lock that shows the process to be alive, and its identity among the machine's processes.
    liveness: OnceCell<(ExecLock, Option<String>)>,
    is_prepared: Cell<bool>,
    /// The processes whose place as workers it has taken.
    replaced: RefCell<Vec<ExecId>>,
}

impl ExecRecord {
    pub fn new(id: ExecId, script_name: &str, script: Option<String>) -> Self {
        let exec = Exec {
            id,
            started_at: Timestamp::now(),
            version: env!("CARGO_PKG_VERSION").into(),
            host: process::host_name(),
            folder: std::env::current_dir()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            script_name: script_name.to_owned(),
            script,
            git_commit: None,
            git_dirty: None,
        };
        Self {
            id: exec.id.clone(),
            exec: RefCell::new(exec),
            liveness: OnceCell::new(),
            is_prepared: Cell::new(false),
            replaced: RefCell::default(),
        }
    }

    /// Changes the text that is kept of the script, in the database too if it is there already.
    pub fn rewrite_script(
        &self,
        database: &Database,
        rewrite: impl FnOnce(&str) -> String,
    ) -> Result<()> {
        let mut exec = self.exec.borrow_mut();
        let Some(script) = &mut exec.script else {
            return Ok(());
        };
        let rewritten = rewrite(script);
        if rewritten != *script && self.is_prepared.get() {
            let store = database.existing()?;
            store.write(|| store.replace_script(&self.id, &rewritten))?;
        }
        *script = rewritten;
        Ok(())
    }

    /// Makes this process known as alive, and as one that works on an experiment.
    pub fn begin_work(&self, store: &Store, experiment: &ExperimentId) -> Result<()> {
        if self.liveness.get().is_none() {
            _ = self.liveness.set((
                store.lock_exec(&self.id)?,
                process::identity(std::process::id() as i32),
            ));
            requests::listen(store.lock_path(&self.id))?;
        }
        let gone = store.write(|| store.add_worker(experiment, &self.id))?;
        self.replaced.borrow_mut().extend(gone);
        Ok(())
    }

    /// Stores how this process ends, for `exp wait`. Returns whether it has worked on anything.
    pub fn end_work(&self, store: &Store, ending: &Ending) -> Result<bool> {
        if self.liveness.get().is_none() {
            return Ok(false);
        }
        store.write(|| store.set_ending(&self.id, ending))?;
        self.replaced
            .take()
            .iter()
            .chain([&self.id])
            .try_for_each(|exec| store.forget_messages(exec))?;
        Ok(true)
    }

    /// Completes the record, which is needed only once there is a run to own.
    pub fn prepare(&self) {
        if !self.is_prepared.replace(true) {
            let mut exec = self.exec.borrow_mut();
            (exec.git_commit, exec.git_dirty) = git_state().unzip();
        }
    }

    /// Stores the record unless it is there. Every claim does so, since deleting runs clears away a record that has none.
    pub fn save(&self, store: &Store) -> Result<()> {
        let identity = self
            .liveness
            .get()
            .and_then(|(_, identity)| identity.as_deref());
        if store.has_exec(&self.id)? {
            Ok(())
        } else {
            store.add_exec(&self.exec.borrow(), identity)
        }
    }
}

/// The commit of the working directory, and whether a tracked file differs from it. Untracked files do not count,
/// since the database and the runs' own products are among them.
fn git_state() -> Option<(String, bool)> {
    let status = duct::cmd!(
        "git",
        "--no-optional-locks",
        "status",
        "--porcelain=v2",
        "--branch",
        "--untracked-files=no"
    );
    let listing = status
        .stdin_null()
        .stderr_null()
        .stdout_capture()
        .run()
        .ok()?
        .stdout;
    let listing = String::from_utf8_lossy(&listing);
    let commit = listing
        .lines()
        .find_map(|line| line.strip_prefix("# branch.oid "))
        .filter(|oid| *oid != "(initial)")?;
    Some((
        commit.to_owned(),
        listing.lines().any(|line| !line.starts_with('#')),
    ))
}
