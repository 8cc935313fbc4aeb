//! What lasts for the whole of one `exp exec` or `exp sweep`.

mod database;
pub mod ledgers;
pub mod mode;
mod rate;
pub mod record;
pub mod reported;
pub mod totals;

use std::cell::{Cell, RefCell, RefMut};
use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::rc::Rc;
use std::time::Instant;

use self::database::SessionDatabase;
use self::ledgers::LedgerCache;
use self::mode::Mode;
use self::rate::RateLimiter;
use self::record::ExecRecord;
use self::reported::ReportedRuns;
use self::totals::SessionTotals;
use super::backends;
use super::command::Warnings;
use super::observer::Observer;
use super::provenance::{ProcessOrigin, Provenance};
use crate::code::revisions::Checkout;
use crate::model::error::{Error, Result};
use crate::model::experiment::{Experiment, ExperimentStatus};
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::text::counted;
use crate::ops::experiments::{self, Setup};
use crate::ops::plan::Declaration;
use crate::results::ledger::ResumePolicy;
use crate::results::progress;
use crate::results::spending::Spending;
use crate::runner::sharing::GpuPool;

/// The parts that all calls of one process share.
pub struct Session {
    pub mode: Mode,
    pub database: SessionDatabase,
    pub record: ExecRecord,
    pub provenance: Provenance,
    pub totals: SessionTotals,
    pub(super) reported: ReportedRuns,
    pub(super) ledgers: LedgerCache,
    /// What the last call has counted of its budget.
    pub(super) spending: Cell<Option<Spending>>,
    pub(super) started: Instant,
    /// The revisions that this process has checked out.
    pub(super) checkouts: RefCell<HashMap<String, Rc<Checkout>>>,
    /// Whether a call has had the stage that `--rerun-from` names.
    pub(super) has_repeated_stage: Cell<bool>,
    pub(super) rate_limiter: RateLimiter,
    /// The GPUs, once a call has needed them.
    gpu_pool: std::cell::OnceCell<GpuPool>,
    pub(super) warnings: Rc<Warnings>,
    /// The experiments on which points were run.
    pub(super) swept: RefCell<HashSet<ExperimentId>>,
    declarations: RefCell<HashMap<ExperimentId, Declaration>>,
}

impl Session {
    pub fn new(id: ExecId, database: &Path, mode: Mode, origin: ProcessOrigin) -> Self {
        let provenance = Provenance::new(&origin);
        let record = ExecRecord::new(id, origin);
        Self {
            provenance,
            database: SessionDatabase::new(database, mode.dry_run),
            ledgers: LedgerCache::new(ResumePolicy {
                exec: Some(record.id.clone()),
                rerun: mode.rerun,
            }),
            mode,
            record,
            totals: SessionTotals::default(),
            reported: ReportedRuns::default(),
            spending: Cell::new(None),
            started: Instant::now(),
            checkouts: RefCell::default(),
            has_repeated_stage: Cell::new(false),
            rate_limiter: RateLimiter::default(),
            gpu_pool: Default::default(),
            warnings: Rc::default(),
            swept: RefCell::default(),
            declarations: RefCell::default(),
        }
    }

    /// Opens or creates an experiment, and applies `setup`.
    pub fn experiment(&self, name: &str, mut setup: Setup) -> Result<Experiment> {
        experiments::check_name(name)?;
        setup.description = self.mode.description.clone().or(setup.description);
        let variables = setup.variables.clone();
        let experiment = experiments::open_or_create(&*self.database.created()?, name, setup)?;
        self.declaration(&experiment.id).note_variables(&variables);
        Ok(experiment)
    }

    /// Shows the warnings and notes that have come up since the last time.
    pub(super) fn show_notes(&self, observer: &mut dyn Observer) {
        self.warnings.show(observer);
        for note in self.provenance.take_notes() {
            observer.note(&note);
        }
    }

    pub(super) fn gpu_pool(&self) -> Result<&GpuPool> {
        if let Some(pool) = self.gpu_pool.get() {
            return Ok(pool);
        }
        let mut pool = GpuPool::find()?;
        if let Some(warning) = pool.warning.take() {
            self.warnings.once(warning);
        }
        Ok(self.gpu_pool.get_or_init(|| pool))
    }

    /// Makes the next call read all runs again.
    pub fn forget_ledger(&self) {
        self.ledgers.clear();
    }

    pub fn experiments_swept(&self) -> usize {
        self.swept.borrow().len()
    }

    /// What the script has declared on an experiment so far.
    pub(super) fn declaration(&self, id: &ExperimentId) -> RefMut<'_, Declaration> {
        RefMut::map(self.declarations.borrow_mut(), |all| {
            all.entry(id.clone()).or_default()
        })
    }

    /// Fails if the database was replaced or removed under this process. The error names a file with the results.
    pub fn check_database(&self) -> Result<()> {
        let Some(store) = self.database.opened() else {
            return Ok(());
        };
        store.check_file().map_err(|loss| {
            let saved = store
                .is_lost()
                .then(|| self.reported.save(store.rescue_paths("jsonl")));
            match saved.flatten() {
                None => loss,
                Some(path) => Error::Database {
                    message: format!(
                        "{loss}\nThe results that this process reported are saved in {}.",
                        path.display()
                    ),
                },
            }
        })
    }

    /// Updates the `status` column for users' own SQL, and returns the notes that have not been shown yet.
    pub fn conclude(&self) -> Result<Vec<String>> {
        self.ledgers.clear();
        if let Some(name) = self
            .mode
            .rerun_from
            .as_ref()
            .filter(|_| !self.has_repeated_stage.get())
        {
            return Err(Error::invalid(format!(
                "--rerun-from: no call of the script has the stage '{name}'"
            )));
        }
        let mut notes = self.totals.reuse_warnings.take().notes();
        let Some(store) = self.database.opened().filter(|_| !self.mode.dry_run) else {
            return Ok(notes);
        };
        self.provenance.conclude(&store)?;
        notes.extend(self.provenance.take_notes());
        let mut orphaned = 0;
        for id in self.swept.borrow().iter() {
            let Some(experiment) = store.find_experiment(&id.0)? else {
                continue;
            };
            if experiment.status != ExperimentStatus::Completed {
                let status = progress::measure(&store, id, 0)?.status;
                store.write(|| store.set_experiment_status(id, status))?;
            }
            orphaned += store.orphaned_jobs(id)?.len();
        }
        let cluster = backends::ALL.iter().find(|kind| kind.outlives_exp());
        if let Some(cluster) = cluster.filter(|_| orphaned > 0) {
            notes.push(format!(
                "{} of an earlier exp process not collected; to collect, use the same command and --backend {}",
                counted(orphaned as u64, "run"),
                cluster.name()
            ));
        }
        Ok(notes)
    }
}
