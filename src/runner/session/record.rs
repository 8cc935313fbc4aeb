//! The record of a process: where and from what it runs, and that it is alive.

use std::cell::{OnceCell, RefCell};

use super::database::Database;
use crate::model::error::Result;
use crate::model::ids::ExecId;
use crate::model::process;
use crate::model::run::Exec;
use crate::model::time::Timestamp;
use crate::store::{ExecLock, Store};

/// This process as the table `execs` has it.
pub struct ExecRecord {
    pub id: ExecId,
    exec: RefCell<Exec>,
    /// The lock that shows the process to be alive, and its identity among the machine's processes.
    liveness: OnceCell<(ExecLock, Option<String>)>,
}

impl ExecRecord {
    pub fn new(script_name: &str, script: Option<String>) -> Self {
        let exec = Exec {
            id: ExecId::fresh(),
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
        if rewritten != *script && self.liveness.get().is_some() {
            let store = database.existing()?;
            store.write(|| store.replace_script(&self.id, &rewritten))?;
        }
        *script = rewritten;
        Ok(())
    }

    /// Makes this process known as alive, which it must be before it owns a run.
    pub fn announce(&self, store: &Store) -> Result<()> {
        if self.liveness.get().is_none() {
            let mut exec = self.exec.borrow_mut();
            (exec.git_commit, exec.git_dirty) = git_state().unzip();
            _ = self.liveness.set((
                store.lock_exec(&self.id)?,
                process::identity(std::process::id() as i32),
            ));
        }
        Ok(())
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
