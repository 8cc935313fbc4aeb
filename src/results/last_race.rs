//! The terms and the space of an experiment's last race.

use super::validity::ValidityChecker;
use crate::model::error::Result;
use crate::model::experiment::{PartKind, RaceTerms};
use crate::model::ids::ExperimentId;
use crate::model::space::Space;
use crate::store::{Scan, Store};

/// Returns the terms of the last race, for as long as it bears on the current runs.
///
/// A race decides from the results how many runs each point gets, so its runs need a sequential test even after a sweep
/// has added to them. Once all of them are outdated or deleted, the race no longer matters.
pub fn behind_current_runs(store: &Store, id: &ExperimentId) -> Result<Option<RaceTerms>> {
    let Some(terms) = store.race(id)? else {
        return Ok(None);
    };
    // The runs of a race from before format 5 cannot be told from others.
    if terms.execs.is_empty() || store.has_plan_part(id, PartKind::Race)? {
        return Ok(Some(terms));
    }
    let mut validity = ValidityChecker::new(store, id)?;
    let mut has_current_run = false;
    store.scan(id, Scan::WITHOUT_OUTPUT, |row| {
        let is_raced = terms.execs.iter().any(|exec| row.exec() == Some(&exec.0));
        has_current_run |= is_raced && !row.was_cut_short() && validity.outdated(row)?.is_none();
        Ok(())
    })?;
    Ok(has_current_run.then_some(terms))
}

/// Returns every point that the race in the plan could run, if the plan is a race.
pub fn space(store: &Store, id: &ExperimentId) -> Result<Option<Space>> {
    let mut parts = store.plan_parts(id)?.into_iter();
    let part = parts.rfind(|part| part.kind == PartKind::Race);
    Ok(part.map(|part| match part.space {
        Space::Subset { of, .. } => *of,
        whole => whole,
    }))
}
