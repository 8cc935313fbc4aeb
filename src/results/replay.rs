//! Replays the stored runs in the order in which a race or a search saw them.

use std::collections::BTreeSet;

use super::ledger::{Ledger, ResumePolicy};
use super::validity::{CurrentSettings, InputSource, Validity};
use crate::model::context::Outdated;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::point::Texts;
use crate::model::space::Shape;
use crate::store::{RunRow, Scan, Store};

/// Visits the runs whose inputs are current, oldest first, with a ledger to sort them into their points. The `controls`
/// take the place of today's.
pub fn each_run(
    store: &Store,
    id: &ExperimentId,
    shapes: BTreeSet<Shape>,
    controls: Texts,
    mut visit: impl FnMut(&RunRow, &mut Ledger) -> Result<()>,
) -> Result<Ledger> {
    let mut settings = CurrentSettings::load(store, id)?;
    settings.controls.extend(controls);
    let validity = Validity::load(store, id, settings, InputSource::Database)?;
    let mut ledger = Ledger::new(validity, shapes, ResumePolicy::default());
    store.scan(id, Scan::ALL, |row| {
        match ledger.validity.outdated(store, row)? {
            Some(Outdated::Input) => Ok(()),
            _ => visit(row, &mut ledger),
        }
    })?;
    Ok(ledger)
}
