//! What lasts for the whole of one `exp exec` or `exp sweep`.

use std::cell::{Cell, OnceCell, RefCell, RefMut};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Instant;

use indexmap::IndexMap;

use super::command::Warnings;
use super::observer::{Counts, FailedRun};
use super::options::Mode;
use super::provenance;
use crate::model::error::Result;
use crate::model::experiment::{Experiment, ExperimentStatus};
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::point::{PointKey, Texts};
use crate::model::process;
use crate::model::run::Exec;
use crate::model::space::Shape;
use crate::ops::experiments::{self, Setup};
use crate::ops::inputs::Hashes;
use crate::ops::ledger::{Ledger, ResumePolicy};
use crate::ops::plan::Declaration;
use crate::ops::progress;
use crate::store::{Access, ExecLock, Store};

pub struct Session {
    pub mode: Mode,
    pub id: ExecId,
    pub hashes: Rc<Hashes>,
    pub counts: Cell<Counts>,
    pub failures: RefCell<IndexMap<(ExperimentId, PointKey), FailedRun>>,
    /// Kept here so that a rate holds across the calls of a loop.
    pub(super) last_launch: Cell<Option<Instant>>,
    pub(super) swept: RefCell<HashSet<ExperimentId>>,
    pub(super) warnings: Rc<Warnings>,
    path: PathBuf,
    store: RefCell<Option<Rc<Store>>>,
    exec: RefCell<Exec>,
    presence: OnceCell<(ExecLock, Option<String>)>,
    declarations: RefCell<HashMap<ExperimentId, Declaration>>,
    /// With the count of edits at which it was true.
    ledger: Cell<Option<(Ledger, u64)>>,
}

impl Session {
    pub fn new(database: &Path, mode: Mode, script_name: &str, script: Option<String>) -> Self {
        let exec = provenance::this_exec(script_name, script);
        Self {
            mode,
            id: exec.id.clone(),
            hashes: Rc::default(),
            counts: Cell::default(),
            failures: RefCell::default(),
            last_launch: Cell::new(None),
            swept: RefCell::default(),
            warnings: Rc::default(),
            path: database.to_owned(),
            store: RefCell::default(),
            exec: RefCell::new(exec),
            presence: OnceCell::new(),
            declarations: RefCell::default(),
            ledger: Cell::new(None),
        }
    }

    /// Creates no file, so that a script which only reads leaves none behind.
    pub fn store(&self) -> Result<Rc<Store>> {
        self.open(Access::Existing)
    }

    fn open(&self, access: Access) -> Result<Rc<Store>> {
        if let Some(store) = self.store.borrow().as_ref().filter(|store| !store.is_absent()) {
            return Ok(store.clone());
        }
        let store = Rc::new(
            Store::open(&self.path, if self.mode.dry_run { Access::DryRun } else { access })?.with_background_sync(),
        );
        Ok(self.store.borrow_mut().insert(store).clone())
    }

    /// Runs `work` as one transaction, on a database that is created if need be.
    pub fn atomically<T>(&self, work: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        let store = self.open(Access::Create)?;
        store.write(|| work(&store))
    }

    pub fn experiment(&self, name: &str, setup: Setup) -> Result<Experiment> {
        experiments::check_name(name)?;
        let variables = setup.variables.clone();
        let experiment = experiments::open_or_create(&*self.open(Access::Create)?, name, setup)?;
        self.declaration(&experiment.id).note_variables(&variables);
        Ok(experiment)
    }

    pub fn declaration(&self, id: &ExperimentId) -> RefMut<'_, Declaration> {
        RefMut::map(self.declarations.borrow_mut(), |all| all.entry(id.clone()).or_default())
    }

    pub(super) fn tally(&self, counts: Counts) {
        let mut total = self.counts.get();
        total.add(counts);
        self.counts.set(total);
    }

    /// Changes the text that is kept of the script, in the database too if it is there already.
    pub fn rewrite_script(&self, rewrite: impl FnOnce(&str) -> String) -> Result<()> {
        let mut exec = self.exec.borrow_mut();
        let Some(script) = &mut exec.script else { return Ok(()) };
        let rewritten = rewrite(script);
        if rewritten != *script && self.presence.get().is_some() {
            let store = self.store()?;
            store.write(|| store.replace_script(&self.id, &rewritten))?;
        }
        *script = rewritten;
        Ok(())
    }

    /// Makes this process known as alive, which it must be before it owns a run.
    pub(super) fn announce(&self, store: &Store) -> Result<()> {
        if self.presence.get().is_none() {
            let mut exec = self.exec.borrow_mut();
            (exec.git_commit, exec.git_dirty) = provenance::git_state().unzip();
            _ = self.presence.set((store.lock_exec(&self.id)?, process::identity(std::process::id() as i32)));
        }
        Ok(())
    }

    /// Part of every claim, since deleting runs clears away a process that has none.
    pub(super) fn enrol(&self, store: &Store) -> Result<()> {
        let identity = self.presence.get().and_then(|(_, identity)| identity.as_deref());
        if store.has_exec(&self.id)? { Ok(()) } else { store.add_exec(&self.exec.borrow(), identity) }
    }

    /// The ledger of the last call if it still holds, which keeps a loop of `e:run` from reading every run each time.
    pub(super) fn ledger(
        &self,
        store: &Store,
        id: &ExperimentId,
        shapes: BTreeSet<Shape>,
        controls: Texts,
    ) -> Result<Ledger> {
        let holds = |(ledger, edits): &(Ledger, u64)| {
            (&ledger.experiment, &ledger.shapes, &ledger.controls, *edits) == (id, &shapes, &controls, store.edits())
        };
        let mut ledger = self.ledger.take().filter(holds).map(|(ledger, _)| ledger).unwrap_or_else(|| {
            let policy = ResumePolicy { exec: Some(self.id.clone()), rerun: self.mode.rerun };
            Ledger::new(id, shapes, controls, policy, self.hashes.clone())
        });
        ledger.catch_up(store)?;
        Ok(ledger)
    }

    pub(super) fn keep_ledger(&self, ledger: Ledger, edits: u64) {
        self.ledger.set(Some((ledger, edits)));
    }

    /// Brings the `status` column up to date for users' own SQL, and returns how many cluster jobs nobody is collecting.
    pub fn conclude(&self) -> Result<usize> {
        self.ledger.take();
        let Some(store) = self.store.borrow().clone().filter(|_| !self.mode.dry_run) else { return Ok(0) };
        let mut unattended = 0;
        for id in self.swept.borrow().iter() {
            let Some(experiment) = store.find_experiment(&id.0)? else { continue };
            if experiment.status != ExperimentStatus::Completed {
                let status = progress::measure(&store, id, 0)?.status;
                store.write(|| store.set_experiment_status(id, status))?;
            }
            unattended += store.orphaned_jobs(id)?.len();
        }
        Ok(unattended)
    }
}
