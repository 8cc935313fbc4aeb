//! This module warns about a number that is spelled in a second way.
//!
//! Values are compared as text, since `1.10` and `1.1` may be two versions. So `lr=0.001` does not find the runs of
//! `lr=1e-3`, which is seldom what the user wants.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use indexmap::IndexMap;

use crate::model::error::Result;
use crate::model::experiment::{DeclaredVariables, Variable};
use crate::model::ids::ExperimentId;
use crate::model::number;
use crate::model::point::{Point, Value, ValueKind};
use crate::model::space::Space;
use crate::store::Store;

/// Returns the canonical form of a number that was given as text. Returns `None` for a script's numbers, because those
/// are converted to the declared form automatically.
fn spelled_number(value: &Value) -> Option<String> {
    (value.kind == ValueKind::Text).then(|| number::canonical(&value.text))?
}

fn warning(name: &str, given: &str, earlier: &str) -> String {
    format!(
        "{name}={given} is the same number as {name}={earlier}, but values are compared as text, so the two do not \
         share their runs; if they mean the same, write {name}={earlier}"
    )
}

/// Returns the values that a name has in an experiment's runs, as a variable or as a control.
fn values_in_runs(store: &Store, id: &ExperimentId, name: &str) -> Result<Vec<String>> {
    let mut values = store.values_in_runs(id, name)?;
    store.each_context(id, |_, context, _| {
        values.extend(context.controls.get(name).cloned());
        Ok(())
    })?;
    Ok(values)
}

/// Returns a warning for the first new value of a variable that repeats a number of `in_runs`, or of its own list.
fn check_list(variable: &Variable, in_runs: &[String]) -> Option<String> {
    let used: HashSet<&str> = in_runs.iter().map(String::as_str).collect();
    let given = variable.values.iter().map(|value| &*value.text);
    let mut first_spellings = HashMap::new();
    for text in in_runs.iter().map(String::as_str).chain(given) {
        if let Some(number) = number::canonical(text) {
            first_spellings.entry(number).or_insert(text);
        }
    }
    variable.values.iter().find_map(|value| {
        let first = *first_spellings.get(&spelled_number(value)?)?;
        (first != &*value.text && !used.contains(&*value.text))
            .then(|| warning(&variable.name, &value.text, first))
    })
}

/// Checks the variables that are about to be declared on the experiment `name`, which need not exist yet.
///
/// This reads all runs when a value is new, so call it without the write lock.
pub fn check_declaration(store: &Store, name: &str, variables: &[Variable]) -> Result<Vec<String>> {
    let id = store.find_experiment(name)?.map(|experiment| experiment.id);
    let declared = id
        .as_ref()
        .map(|id| store.variables(id))
        .transpose()?
        .unwrap_or_default();
    let mut warnings = Vec::new();
    for variable in variables {
        let old_values = declared
            .get(&variable.name)
            .into_iter()
            .flat_map(|old| &old.values);
        let old_texts: HashSet<&Rc<str>> = old_values.map(|value| &value.text).collect();
        let is_new_number =
            |value: &Value| !old_texts.contains(&value.text) && spelled_number(value).is_some();
        if variable.values.iter().any(is_new_number) {
            let in_runs = id
                .as_ref()
                .map(|id| values_in_runs(store, id, &variable.name))
                .transpose()?;
            warnings.extend(check_list(variable, &in_runs.unwrap_or_default()));
        }
    }
    Ok(warnings)
}

/// Checks the points that are about to be run against the declared variables. Returns one warning for a variable at most.
pub fn check_points(declared: &DeclaredVariables, space: &Space) -> Vec<String> {
    let mut spellings = None;
    let mut warnings = IndexMap::new();
    space.each_value(&mut |name, value| {
        if spelled_number(value).is_none() || warnings.contains_key(name) {
            return;
        }
        let spellings = spellings.get_or_insert_with(|| declared.spellings_for(space));
        let is_declared =
            |variable: &Variable| variable.values.iter().any(|own| own.text == value.text);
        if let Some(earlier) = spellings.of(name, &value.text)
            && earlier != value.text
            && !declared.get(name).is_some_and(is_declared)
        {
            warnings.insert(name.clone(), warning(name, &value.text, &earlier));
        }
    });
    warnings.into_values().collect()
}

/// Checks the point of a run that is started by hand.
pub fn check_point(store: &Store, id: &ExperimentId, point: &Point) -> Result<Vec<String>> {
    Ok(check_points(
        &store.variables(id)?,
        &Space::Points(vec![point.clone()]),
    ))
}
