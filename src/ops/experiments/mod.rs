//! Creating, changing and deleting experiments.

pub mod spelling;

use super::folders::RunFiles;
use crate::code::revisions::remove_checkouts;
use crate::formula::Formulas;
use crate::model::error::{Result, refuse};
use crate::model::experiment::{
    Comment, Experiment, ExperimentStatus, Role, StoredGoal, Variable, VariableOrigin,
};
use crate::model::ids::{self, ExperimentId, RunId};
use crate::model::point::{Point, REP, Texts};
use crate::model::run::Goal;
use crate::model::space::check_size;
use crate::model::text::suggest;
use crate::model::time::Timestamp;
use crate::request::{self};
use crate::store::Store;

/// The variables that a template suggests.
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
    pub defaults: Point,
    /// The formulas of derived columns, by their names.
    pub derived: Texts,
    pub goal: Option<Goal>,
    /// Whether the independents in `variables` replace the suggested ones.
    pub replaces_suggestions: bool,
}

impl Setup {
    /// A set-up that declares variables and defaults, and nothing else.
    pub fn declaring(request: &request::Variables) -> Result<Self> {
        Ok(Self {
            variables: request.list()?,
            defaults: Point(request.defaults.clone()),
            derived: Point(request.derived.clone()).texts(),
            ..Self::default()
        })
    }

    /// Whether it changes nothing in an experiment that exists.
    pub fn is_empty(&self) -> bool {
        let declares_nothing =
            self.variables.is_empty() && self.defaults.0.is_empty() && self.derived.is_empty();
        declares_nothing
            && self.description.is_none()
            && self.suggestions.is_none()
            && self.goal.is_none()
    }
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
    if let Some(experiment) = store.find_experiment(name)?.filter(|_| setup.is_empty()) {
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
            salt: Some(name.to_owned()),
        });
        experiment.description = setup.description.or(experiment.description);
        experiment.template = setup
            .suggestions
            .as_ref()
            .map(|given| given.template.clone())
            .or(experiment.template);
        store.save_experiment(&experiment)?;
        if let Some(suggestions) = setup.suggestions {
            suggest_variables(store, &experiment.id, suggestions.variables)?;
        }
        if setup.replaces_suggestions && has_independent(&setup.variables) {
            drop_independents(store, &experiment.id, |old| {
                old.origin == VariableOrigin::Template
                    && setup.variables.iter().all(|new| new.name != old.name)
            })?;
        }
        set_variables(store, &experiment.id, setup.variables)?;
        set_defaults(store, &experiment.id, &setup.defaults)?;
        let declared = store.variables(&experiment.id)?;
        if let Some(name) = setup
            .derived
            .keys()
            .find(|name| declared.get(name).is_some())
        {
            refuse!("'{name}' is a variable; give the derived column another name");
        }
        add_derived(store, &experiment.id, setup.derived)?;
        if let Some(goal) = setup.goal {
            store.set_goal(
                &experiment.id,
                &StoredGoal {
                    goal,
                    is_declared: true,
                },
            )?;
        }
        Ok(experiment)
    })
}

pub fn has_independent(variables: &[Variable]) -> bool {
    variables
        .iter()
        .any(|variable| variable.role == Role::Independent)
}

/// Applies a template's suggestions. They are updated when the template changes, but they never replace or add to the
/// independents that the user chose.
fn suggest_variables(store: &Store, id: &ExperimentId, mut suggested: Vec<Variable>) -> Result<()> {
    drop_independents(store, id, |old| {
        old.origin == VariableOrigin::Template && suggested.iter().all(|new| new.name != old.name)
    })?;
    let declared = store.variables(id)?;
    let has_own = declared
        .with_role(Role::Independent)
        .any(|variable| variable.origin != VariableOrigin::Template);
    suggested.retain(|variable| match declared.get(&variable.name) {
        Some(old) => old.origin == VariableOrigin::Template,
        None => variable.role == Role::Control || !has_own,
    });
    suggested
        .iter_mut()
        .for_each(|variable| variable.origin = VariableOrigin::Template);
    set_variables(store, id, suggested)
}

fn drop_independents(
    store: &Store,
    id: &ExperimentId,
    unwanted: impl Fn(&Variable) -> bool,
) -> Result<()> {
    let variables = store.variables(id)?;
    variables
        .with_role(Role::Independent)
        .filter(|old| unwanted(old))
        .try_for_each(|old| remove_variable(store, id, old))
}

/// Declares variables. A change to the independents makes their cross product the plan again.
fn set_variables(store: &Store, id: &ExperimentId, variables: Vec<Variable>) -> Result<()> {
    store.write(|| {
        let declared = store.variables(id)?;
        let (spellings, mut changes_plan) = (declared.spellings(), false);
        for (at, variable) in variables.iter().enumerate() {
            if variables[..at]
                .iter()
                .any(|earlier| earlier.name == variable.name)
            {
                refuse!("the variable '{}' is given twice", variable.name);
            }
            if &*variable.name == REP && variable.role == Role::Control {
                refuse!("'rep' numbers the repeats of a point, so it cannot be a control");
            }
            let mut variable = variable.clone();
            variable
                .values
                .iter_mut()
                .for_each(|value| spellings.apply(&variable.name, value));
            let old = declared.get(&variable.name);
            if old != Some(&variable) {
                changes_plan |= old
                    .into_iter()
                    .chain([&variable])
                    .any(|either| either.role == Role::Independent);
                store.save_variable(id, &variable)?;
                if variable.role == Role::Control && old.is_none_or(|old| old.role != Role::Control)
                {
                    assume_control(store, id, &variable.name, &variable.list())?;
                }
            }
        }
        if changes_plan {
            reset_plan(store, id)
        } else {
            Ok(())
        }
    })
}

/// Assumes that the runs which exp has launched so far used a new control's first value, so that nothing runs again.
fn assume_control(store: &Store, id: &ExperimentId, name: &str, value: &str) -> Result<()> {
    let mut lacking = Vec::new();
    store.each_context(id, |context_id, context, _| {
        if context.takes_assumptions()
            && context.stage.is_none()
            && !context.controls.contains_key(name)
            && !context.assumed.controls.contains_key(name)
        {
            lacking.push((context_id, context.assumed));
        }
        Ok(())
    })?;
    for (context_id, mut assumed) in lacking {
        assumed.controls.insert(name.to_owned(), value.to_owned());
        store.set_assumed(context_id, &assumed)?;
    }
    Ok(())
}

/// Sets the values that count for runs which lack a variable.
fn set_defaults(store: &Store, id: &ExperimentId, defaults: &Point) -> Result<()> {
    if defaults.get(REP).is_some() {
        refuse!(
            "'rep' numbers the repeats of a point, and a run without it is repeat 1; it takes no default"
        );
    }
    defaults
        .0
        .iter()
        .try_for_each(|(name, value)| store.set_default(id, name, value))
}

/// Adds derived columns, or replaces their formulas. They are checked together with those that the experiment has.
pub fn add_derived(store: &Store, id: &ExperimentId, added: Texts) -> Result<()> {
    let mut formulas = store.derived(id)?;
    if added
        .iter()
        .all(|(name, formula)| formulas.get(name) == Some(formula))
    {
        return Ok(());
    }
    formulas.extend(added);
    Formulas::compile(&formulas)?;
    store.set_derived(id, &formulas)
}

/// Remembers the goal of a sweep or a search, unless the experiment has declared its own.
pub fn remember_goal(store: &Store, id: &ExperimentId, goal: &Goal) -> Result<()> {
    if store
        .goal(id)?
        .is_some_and(|old| old.is_declared || old.goal == *goal)
    {
        return Ok(());
    }
    store.write(|| {
        store.set_goal(
            id,
            &StoredGoal {
                goal: goal.clone(),
                is_declared: false,
            },
        )
    })
}

/// Makes the cross product of the independents the plan.
pub fn reset_plan(store: &Store, id: &ExperimentId) -> Result<()> {
    check_size(store.variables(id)?.grid().map_or(0, |grid| grid.len()))?;
    store.clear_plan(id, None)
}

fn remove_variable(store: &Store, id: &ExperimentId, variable: &Variable) -> Result<()> {
    store.delete_variable(id, &variable.name)?;
    if variable.role == Role::Independent {
        store.clear_plan(id, None)
    } else {
        Ok(())
    }
}

/// Removes a derived column, or else a variable, its default, or both.
pub fn unset(store: &Store, id: &ExperimentId, name: &str) -> Result<()> {
    store.write(|| {
        let declared = store.variables(id)?;
        let mut formulas = store.derived(id)?;
        if formulas.shift_remove(name).is_some() {
            return store.set_derived(id, &formulas);
        }
        let had_default = store.delete_default(id, name)?;
        match declared.get(name) {
            Some(variable) => remove_variable(store, id, variable),
            None if had_default => Ok(()),
            None => {
                refuse!(
                    "no variable named '{name}'{}",
                    suggest(
                        name,
                        declared
                            .0
                            .iter()
                            .map(|variable| &*variable.name)
                            .chain(formulas.keys().map(String::as_str))
                    )
                )
            }
        }
    })
}

/// Gives an experiment another name. Returns a note if a script still has the old one.
pub fn rename(store: &Store, experiment: &Experiment, name: &str) -> Result<Option<String>> {
    check_name(name)?;
    store.write(|| {
        if store
            .find_experiment(name)?
            .is_some_and(|other| other.id != experiment.id)
        {
            refuse!("an experiment named '{name}' already exists");
        }
        if store.is_worked_on(&experiment.id)? {
            refuse!(
                "a sweep is running on '{}'; stop it first, with exp stop",
                experiment.name
            );
        }
        store.rename_experiment(&experiment.id, name)?;
        super::resume::rename(store, experiment, name)
    })
}

/// Deletes an experiment with its runs and their folders. Returns a warning if a folder could not be removed.
pub fn delete(store: &Store, experiment: &Experiment) -> Result<Option<String>> {
    let workers = store.workers(&experiment.id)?;
    let run_files = store.write(|| {
        if store.live_owner(&experiment.id)?.is_some() {
            refuse!(
                "a sweep is running on '{}'; stop it first, with exp stop",
                experiment.name
            );
        }
        let run_files = RunFiles::of(store, &store.run_ids_with_stages(&experiment.id, None)?)?;
        store.delete_experiment(&experiment.id).map(|()| run_files)
    })?;
    workers
        .iter()
        .filter(|worker| !worker.is_alive && !store.is_scratch())
        .try_for_each(|worker| store.forget_messages(&worker.exec))?;
    if !store.is_scratch() {
        remove_checkouts(store.path(), &experiment.id);
    }
    run_files.remove(store)
}

pub fn comment(store: &Store, id: &ExperimentId, run: Option<&RunId>, body: &str) -> Result<()> {
    if body.trim().is_empty() {
        refuse!("the comment is empty");
    }
    let comment = Comment {
        id: ids::fresh(),
        run: run.cloned(),
        body: body.to_owned(),
        added_at: Timestamp::now(),
    };
    store.write(|| store.add_comment(id, &comment))
}
