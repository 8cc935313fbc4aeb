//! Gives a check what only a process in the project's folder can know: whether the code was edited since the runs.

use std::collections::BTreeSet;

use super::provenance::{self, ProcessOrigin, Provenance};
use super::session::Session;
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::request;
use crate::results::check::{self, CheckAnswer, Missing};
use crate::store::Store;

/// Checks an experiment against the code in the working directory. A script that asks passes its `session`.
pub fn check_here(
    store: &Store,
    experiment: &Experiment,
    request: &request::Check,
    session: Option<&Session>,
) -> Result<CheckAnswer> {
    let own = session.map(|session| &session.record.id);
    let mut answer = check::answer(store, experiment, request, own)?;
    let fresh = Provenance::new(&ProcessOrigin::default());
    let provenance = session.map_or(&fresh, |session| &session.provenance);
    let mut edited = BTreeSet::new();
    for run in &answer.reference_runs {
        match provenance::was_launched_here(store, run)? {
            true => edited.extend(
                provenance
                    .changes_since(store, run, None)?
                    .unwrap_or_default(),
            ),
            false => answer.has_unseen_code |= store.run(run)?.context.any_code().is_some(),
        }
    }
    if !edited.is_empty() {
        answer
            .missing
            .push(Missing::EditedCode(Vec::from_iter(edited)));
    }
    Ok(answer)
}
