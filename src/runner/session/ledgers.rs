//! Keeping ledgers from one call to the next.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use crate::code::inputs::{self, Hashes};
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::point::Texts;
use crate::model::space::Shape;
use crate::results::ledger::{Ledger, ResumePolicy};
use crate::results::validity::{CurrentSettings, InputSource, Validity};
use crate::store::Store;

/// The ledgers of at most this many experiments are kept.
const MOST_KEPT: usize = 4;

/// How a later call may use a kept ledger.
#[derive(PartialEq)]
pub enum Keeping {
    /// The very next call goes on with the ledger, and so leaves alone the points that other processes have tried meanwhile.
    AsItIs,
    /// A call gets the same ledger as if it had read every run.
    Renewed,
}

/// The source of a process's ledgers. It keeps the last ones, so that a loop of calls does not read every run each time.
pub struct LedgerCache {
    pub hashes: Rc<Hashes>,
    policy: ResumePolicy,
    /// There is one for an experiment at most, and the latest comes last.
    kept: RefCell<Vec<(Ledger, Keeping)>>,
    turn: Cell<u64>,
}

impl LedgerCache {
    pub fn new(policy: ResumePolicy) -> Self {
        Self {
            hashes: Rc::default(),
            policy,
            kept: RefCell::default(),
            turn: Cell::new(0),
        }
    }

    /// Returns a number that changes whenever a ledger is handed out or the kept ones are freed. So a call can tell
    /// whether a function of the script has done either while the call had its ledger.
    pub fn turn(&self) -> u64 {
        self.turn.get()
    }

    fn take(&self, id: &ExperimentId) -> Option<(Ledger, Keeping)> {
        let mut kept = self.kept.borrow_mut();
        let is_own = |(ledger, _): &(Ledger, Keeping)| ledger.validity.experiment == *id;
        kept.iter().position(is_own).map(|at| kept.remove(at))
    }

    /// A ledger that is up to date with the runs and the files.
    pub fn get(
        &self,
        store: &Store,
        id: &ExperimentId,
        shapes: BTreeSet<Shape>,
        controls: Texts,
    ) -> Result<Ledger> {
        self.hashes.forget();
        let settings = CurrentSettings {
            controls,
            ..CurrentSettings::load(store, id)?
        };
        self.turn.update(|turn| turn + 1);
        let mut kept = self.take(id).filter(|(kept, _)| kept.shapes == shapes);
        for (_, keeping) in self.kept.borrow_mut().iter_mut() {
            *keeping = Keeping::Renewed;
        }
        if let Some((ledger, Keeping::AsItIs)) = &mut kept
            && ledger.validity.settings == settings
            && ledger.is_reusable(store)?
            && let Some((ledger, _)) = kept
        {
            return Ok(ledger);
        }
        inputs::look_at_all(store, id, &self.hashes)?;
        if let Some((ledger, _)) = kept
            && let Some(renewed) = ledger.renew(store, &settings)?
        {
            return Ok(renewed);
        }
        let data_version = store.data_version()?;
        let validity = Validity::load(store, id, settings, InputSource::Disk(self.hashes.clone()))?;
        let mut ledger = Ledger::new(validity, shapes, self.policy.clone());
        ledger.load(store, data_version)?;
        Ok(ledger)
    }

    /// Keeps a ledger for the next call. `turn` is what [`Self::turn`] returned when the ledger was handed out.
    pub fn keep(&self, mut ledger: Ledger, keeping: Keeping, turn: u64) {
        if turn != self.turn() {
            ledger.forget_checkpoint();
        }
        self.take(&ledger.validity.experiment);
        let mut kept = self.kept.borrow_mut();
        if kept.len() == MOST_KEPT {
            kept.remove(0);
        }
        kept.push((ledger, keeping));
    }

    /// Frees the kept ledgers.
    pub fn clear(&self) {
        self.turn.update(|turn| turn + 1);
        self.kept.take();
    }
}
