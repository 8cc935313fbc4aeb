//! Decides which settings of an export a merge adopts. Those that the experiment has always stay.

use std::collections::{HashMap, HashSet};

use crate::model::error::Result;
use crate::model::experiment::PartKind;
use crate::model::ids::ExperimentId;
use crate::model::point::{self, Texts};
use crate::ops::experiments::add_derived;
use crate::ops::import::file::variable;
use crate::results::export::Head;
use crate::store::{Store, StoredCase};

/// Tells whether an experiment has nothing yet but its name.
pub fn is_blank(store: &Store, id: &ExperimentId) -> Result<bool> {
    Ok(store.variables(id)?.0.is_empty()
        && store.plan_parts(id)?.is_empty()
        && store.run_ids_with_stages(id, None)?.is_empty())
}

/// Marks an exported version of a case as current only if the experiment has no other current version of it.
pub fn mark_current_cases(
    store: &Store,
    id: &ExperimentId,
    cases: &mut [StoredCase],
) -> Result<()> {
    let current = store.cases(id)?.into_iter().filter(|case| case.is_current);
    let hashes: HashMap<_, _> = current.map(|case| (case.name, case.hash)).collect();
    for case in cases {
        if let Some(hash) = hashes.get(&case.name) {
            case.is_current = *hash == case.hash;
        }
    }
    Ok(())
}

/// Returns the export's defaults for the variables that the experiment knows, and has no equal default for.
pub fn other_defaults(store: &Store, id: &ExperimentId, head: &Head) -> Result<Texts> {
    let (variables, own) = (store.variables(id)?, store.defaults(id)?.texts());
    let mut other = Texts::new();
    for (name, value) in &head.defaults {
        if own
            .get(name)
            .map_or(variables.get(name).is_some(), |own| *own != *value.text)
        {
            other.insert(name.clone(), value.text.to_string());
        }
    }
    Ok(other)
}

/// Gives an experiment the settings of an export that it lacks, and returns the number of searches that it got.
pub fn adopt(
    store: &Store,
    id: &ExperimentId,
    head: &mut Head,
    inputs: &Texts,
    has_new_runs: bool,
) -> Result<u64> {
    if is_blank(store, id)? {
        adopt_plan(store, id, head)?;
    }
    let (variables, defaults) = (store.variables(id)?, store.defaults(id)?);
    for (name, value) in &head.defaults {
        point::check_name(name)?;
        if variables.get(name).is_none() && defaults.get(name).is_none() {
            store.set_default(id, name, value)?;
        }
    }
    if let (None, Some(goal)) = (store.goal(id)?, &head.goal) {
        store.set_goal(id, goal)?;
    }
    let (own, mut derived) = (store.derived(id)?, head.derived.clone());
    derived.retain(|name, _| !own.contains_key(name));
    add_derived(store, id, derived)?;
    for (path, hash) in inputs {
        if store.input_hash(id, path, i64::MAX)?.is_none() {
            store.add_input_version(id, path, hash, "")?;
        }
    }
    match has_new_runs {
        true => adopt_searches(store, id, head),
        false => Ok(0),
    }
}

/// Gives a blank experiment the variables and the plan of an export, apart from the trials of its searches.
fn adopt_plan(store: &Store, id: &ExperimentId, head: &mut Head) -> Result<()> {
    store.set_salt(id, head.experiment.salt())?;
    for exported in std::mem::take(&mut head.variables) {
        store.save_variable(id, &variable(exported)?)?;
    }
    for (name, value) in &head.defaults {
        store.set_default(id, name, value)?;
    }
    for part in head.plan.iter().filter(|part| part.search.is_none()) {
        store.add_plan_part(id, None, part.kind, &part.space)?;
    }
    if let Some(terms) = &head.race {
        store.set_race(id, terms)?;
    }
    head.stages
        .iter()
        .try_for_each(|stages| store.restore_stages(id, stages.get()))
}

/// Adds the searches that continue none of the experiment's, and returns their number. The trials of all join the plan.
fn adopt_searches(store: &Store, id: &ExperimentId, head: &Head) -> Result<u64> {
    let (own, mut adopted) = (store.searches(id)?, Vec::new());
    let mut highest = own.iter().map(|terms| terms.number).max().unwrap_or(0);
    let spaces = store
        .plan_parts(id)?
        .into_iter()
        .map(|part| serde_json::to_string(&part.space));
    let spaces = spaces.collect::<serde_json::Result<HashSet<String>>>()?;
    for terms in head.other_searches.iter().chain(&head.search) {
        let number = match own.iter().find(|own| !own.is_apart_from(terms)) {
            Some(same) => same.number,
            None => {
                highest += 1;
                // A command from a file must never be offered as the one to run.
                let mut terms = terms.clone().for_sharing();
                terms.number = highest;
                adopted.push(terms);
                highest
            }
        };
        for part in head
            .plan
            .iter()
            .filter(|part| part.search == Some(terms.number))
        {
            if !spaces.contains(&serde_json::to_string(&part.space)?) {
                store.add_part_of_search(id, None, PartKind::Added, &part.space, Some(number))?;
            }
        }
    }
    let count = adopted.len() as u64;
    if count > 0 {
        store.set_searches(id, &[adopted, own].concat())?;
    }
    Ok(count)
}
