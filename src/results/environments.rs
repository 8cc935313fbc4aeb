//! Finds out whether the runs behind a verdict had different environments.

use std::collections::{BTreeMap, HashMap, HashSet};

use indexmap::IndexSet;

use super::frames::{self, RunScope, WantedColumns};
use crate::analysis::caveat::Caveat;
use crate::analysis::environment::unintended_changes;
use crate::analysis::frame::Frame;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::store::Store;

/// Returns the caveat that the runs in `rows`, or their runs of one stage, had different environments.
pub fn caveat(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    rows: impl IntoIterator<Item = usize>,
) -> Result<Option<Caveat>> {
    if !store.has_several_environments(id)? {
        return Ok(None);
    }
    let compared: HashSet<&str> = rows.into_iter().map(|row| frame.id(row)).collect();
    let mut of_steps: BTreeMap<Option<String>, IndexSet<i64>> = BTreeMap::new();
    store.each_environment_use(id, |run, stage, environment| {
        if compared.contains(run) {
            of_steps
                .entry(stage.map(str::to_owned))
                .or_default()
                .insert(environment);
        }
    })?;
    let known = store.environments(id)?.into_iter();
    let known: HashMap<_, _> = known.map(|known| (known.id, known.environment)).collect();
    let mut changes = Vec::new();
    for used in of_steps.values() {
        let find = |id| known.get(id);
        changes.extend(unintended_changes(&Vec::from_iter(
            used.iter().filter_map(find),
        )));
    }
    let mut named = HashSet::new();
    changes.retain(|change| named.insert(change.name.clone()));
    Ok((!changes.is_empty()).then_some(Caveat::MixedEnvironments(changes)))
}

/// Like [`caveat`], for all the experiment's current runs that completed.
pub fn caveat_on_current_runs(store: &Store, id: &ExperimentId) -> Result<Option<Caveat>> {
    if !store.has_several_environments(id)? {
        return Ok(None);
    }
    let wanted = WantedColumns::named_in([] as [&String; 0]);
    let frame = frames::load(store, id, RunScope::Completed, true, wanted)?;
    caveat(store, id, &frame, 0..frame.row_count())
}
