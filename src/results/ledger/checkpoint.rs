//! Brings a ledger that a call has used into the state of a new one, without reading every run again.
//!
//! What a ledger notes of its own claims is less exact than what it reads. So it goes back to the last time at which
//! it held only what it had read, and reads on from there.

use std::collections::HashSet;

use super::entries::Controls;
use super::points::{Checkpoint, Ledger};
use crate::model::error::Result;
use crate::results::validity::CurrentSettings;
use crate::store::Store;

impl Ledger {
    /// Catches up as a new ledger does, and makes that the state to which [`Self::renew`] returns.
    pub fn load(&mut self, store: &Store, data_version: i64) -> Result<()> {
        self.catch_up(store)?;
        self.checkpoint = (!self.depends_on_processes).then(|| Checkpoint {
            data_version,
            cursor: self.cursor.clone(),
            entries: self.entries.len(),
            open_manual_runs: self.open_manual_runs.len(),
            lacking: self.lacking.clone(),
        });
        Ok(())
    }

    /// Returns the ledger that reading every run under `settings` would give, or `None` if that takes reading them.
    pub fn renew(mut self, store: &Store, settings: &CurrentSettings) -> Result<Option<Self>> {
        let Some(checkpoint) = self.checkpoint.take() else {
            return Ok(None);
        };
        store.read(|| {
            let id = &self.validity.experiment;
            let changes = checkpoint.cursor.clone().changes(store, id)?;
            let has_same_runs = store.data_version()? == checkpoint.data_version
                && !changes.needs_restart
                && changes.edited.is_empty()
                && changes.deleted.is_empty()
                && store.replaced_runs(id)? == self.validity.replaced;
            if !has_same_runs {
                return Ok(None);
            }
            self.entries.truncate(checkpoint.entries);
            self.open_manual_runs.truncate(checkpoint.open_manual_runs);
            (self.cursor, self.lacking) = (checkpoint.cursor, checkpoint.lacking);
            (self.is_loaded, self.depends_on_processes) = (false, false);
            self.has_missed_edits = false;
            self.reopened.clear();
            self.alive.clear();
            if !self.has_same_conditions(store)? || !self.change_settings(settings) {
                return Ok(None);
            }
            self.load(store, checkpoint.data_version)?;
            Ok(Some(self))
        })
    }

    /// Makes the next call read every run, unless it can go on with the ledger as it is.
    pub fn forget_checkpoint(&mut self) {
        self.checkpoint = None;
    }

    /// Takes on other values of the same controls. Returns false for a change that could move a run to another point.
    fn change_settings(&mut self, new: &CurrentSettings) -> bool {
        let old = &self.validity.settings;
        if old == new {
            return true;
        }
        let is_varied = |name: &String| self.shapes.iter().any(|shape| shape.contains(&**name));
        if !old.controls.keys().eq(new.controls.keys())
            || old.defaults != new.defaults
            || old.searched_controls != new.searched_controls
            || self.has_control_as_variable
            || new.controls.keys().any(is_varied)
        {
            return false;
        }
        let current: HashSet<i64, foldhash::fast::FixedState> =
            HashSet::from_iter(self.validity.change_controls(new.controls.clone()));
        self.entries
            .reclassify(|context| match current.contains(&context.into()) {
                true => Controls::Current,
                false => Controls::Other,
            });
        true
    }
}
