//! Creating, changing and deleting experiments.

use crate::model::error::{Result, refuse};
use crate::model::experiment::{Comment, Experiment, ExperimentStatus, Origin, Role, Variable};
use crate::model::ids::{self, ExperimentId, RunId};
use crate::model::point::REP;
use crate::model::space::check_size;
use crate::model::text::suggest;
use crate::model::time::Timestamp;
use crate::store::Store;

/// What a template proposes.
pub struct Suggestions {
    pub template: String,
    pub variables: Vec<Variable>,
}

/// What to apply to an experiment when it is opened.
#[derive(Default)]
pub struct Setup {
    pub description: Option<String>,
    pub suggestions: Option<Suggestions>,
    pub variables: Vec<Variable>,
    /// Whether independents among `variables` push out the suggested ones.
    pub replaces_suggestions: bool,
}

pub fn check_name(name: &str) -> Result<()> {
    if name.trim().is_empty() || name.contains('\0') {
        refuse!("an experiment needs a name that is not blank and holds no NUL byte");
    }
    Ok(())
}

pub fn create(store: &Store, name: &str, setup: Setup) -> Result<Experiment> {
    store.write(|| match store.find_experiment(name)? {
        Some(_) => refuse!("an experiment named '{name}' already exists"),
        None => open_or_create(store, name, setup),
    })
}

pub fn open_or_create(store: &Store, name: &str, setup: Setup) -> Result<Experiment> {
    check_name(name)?;
    let changes_nothing = setup.description.is_none() && setup.suggestions.is_none() && setup.variables.is_empty();
    if let Some(experiment) = store.find_experiment(name)?.filter(|_| changes_nothing) {
        return Ok(experiment);
    }
    store.write(|| {
        let mut experiment = store.find_experiment(name)?.unwrap_or_else(|| Experiment {
            id: ExperimentId::fresh(),
            name: name.to_owned(),
            description: None,
            template: None,
            status: ExperimentStatus::Draft,
            created_at: Timestamp::now(),
        });
        experiment.description = setup.description.or(experiment.description);
        experiment.template = setup.suggestions.as_ref().map(|given| given.template.clone()).or(experiment.template);
        store.save_experiment(&experiment)?;
        if let Some(suggestions) = setup.suggestions {
            suggest_variables(store, &experiment.id, suggestions.variables)?;
        }
        if setup.replaces_suggestions && has_independent(&setup.variables) {
            drop_independents(store, &experiment.id, |old| {
                old.origin == Origin::Template && setup.variables.iter().all(|new| new.name != old.name)
            })?;
        }
        set_variables(store, &experiment.id, setup.variables)?;
        Ok(experiment)
    })
}

pub fn has_independent(variables: &[Variable]) -> bool {
    variables.iter().any(|variable| variable.role == Role::Independent)
}

/// Applies a template's suggestions. They follow edits to their template, but never displace or join what the user chose.
fn suggest_variables(store: &Store, id: &ExperimentId, mut suggested: Vec<Variable>) -> Result<()> {
    drop_independents(store, id, |old| {
        old.origin == Origin::Template && suggested.iter().all(|new| new.name != old.name)
    })?;
    let declared = store.variables(id)?;
    let has_own = declared.with_role(Role::Independent).any(|variable| variable.origin != Origin::Template);
    suggested.retain(|variable| match declared.get(&variable.name) {
        Some(old) => old.origin == Origin::Template,
        None => variable.role == Role::Control || !has_own,
    });
    suggested.iter_mut().for_each(|variable| variable.origin = Origin::Template);
    set_variables(store, id, suggested)
}

fn drop_independents(store: &Store, id: &ExperimentId, unwanted: impl Fn(&Variable) -> bool) -> Result<()> {
    let variables = store.variables(id)?;
    variables.with_role(Role::Independent).filter(|old| unwanted(old)).try_for_each(|old| unset(store, id, &old.name))
}

/// Declares variables. A change to the independents makes their cross product the plan again.
pub fn set_variables(store: &Store, id: &ExperimentId, variables: Vec<Variable>) -> Result<()> {
    store.write(|| {
        let declared = store.variables(id)?;
        let (spellings, mut replans) = (declared.spellings(), false);
        for (at, variable) in variables.iter().enumerate() {
            if variables[..at].iter().any(|earlier| earlier.name == variable.name) {
                refuse!("the variable '{}' is given twice", variable.name);
            }
            if &*variable.name == REP && variable.role == Role::Control {
                refuse!("'rep' numbers the repeats of a point, so it cannot be a control");
            }
            let mut variable = variable.clone();
            variable.values.iter_mut().for_each(|value| spellings.apply(&variable.name, value));
            let old = declared.get(&variable.name);
            if old != Some(&variable) {
                replans |= old.into_iter().chain([&variable]).any(|either| either.role == Role::Independent);
                store.save_variable(id, &variable)?;
            }
        }
        if replans { reset_plan(store, id) } else { Ok(()) }
    })
}

/// Makes the cross product of the independents the plan.
pub fn reset_plan(store: &Store, id: &ExperimentId) -> Result<()> {
    check_size(store.variables(id)?.grid().map_or(0, |grid| grid.len()))?;
    store.clear_plan(id, None, None)
}

pub fn unset(store: &Store, id: &ExperimentId, name: &str) -> Result<()> {
    store.write(|| {
        let declared = store.variables(id)?;
        let Some(variable) = declared.get(name) else {
            refuse!("no variable named '{name}'{}", suggest(name, declared.0.iter().map(|variable| &variable.name)));
        };
        store.delete_variable(id, name)?;
        if variable.role == Role::Independent { store.clear_plan(id, None, None) } else { Ok(()) }
    })
}

pub fn delete(store: &Store, experiment: &Experiment) -> Result<()> {
    store.write(|| {
        if store.live_owner(&experiment.id)?.is_some() {
            refuse!("a sweep is running on '{}'; stop it first", experiment.name);
        }
        store.delete_experiment(&experiment.id)
    })
}

pub fn comment(store: &Store, id: &ExperimentId, run: Option<&RunId>, body: &str) -> Result<()> {
    if body.trim().is_empty() {
        refuse!("the comment is empty");
    }
    let comment = Comment { id: ids::fresh(), run: run.cloned(), body: body.to_owned(), added_at: Timestamp::now() };
    store.write(|| store.add_comment(id, &comment))
}
