//! Stores the plan that a script declares through its sweeps, races and single runs.

use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use indexmap::IndexMap;

use crate::model::error::Result;
use crate::model::experiment::{PartKind, Role, Variable, VariableOrigin};
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::point::{Point, PointKey, REP, Value};
use crate::model::space::Space;
use crate::results::planned::join;
use crate::store::Store;

/// What one script has declared on one experiment so far.
#[derive(Default)]
pub struct Declaration {
    /// The values that each variable has had in its sweeps, by their text.
    swept: IndexMap<Rc<str>, IndexMap<Rc<str>, Value>>,
    controls: HashSet<Rc<str>>,
    independents: HashSet<Rc<str>>,
    has_swept: bool,
    /// The points that it has added, each with the number of its search.
    added: HashSet<(Option<u64>, PointKey)>,
    /// The numbers of the searches that it has begun.
    pub searches: HashSet<u64>,
    /// The rows of the cases that it has given.
    pub cases: HashSet<i64>,
    /// These variables have had a value that is not a whole number.
    pub fractional: BTreeSet<Rc<str>>,
}

impl Declaration {
    pub fn note_variables(&mut self, variables: &[Variable]) {
        for variable in variables {
            match variable.role {
                Role::Control => _ = self.controls.insert(variable.name.clone()),
                Role::Independent => _ = self.independents.insert(variable.name.clone()),
            }
        }
    }

    /// Whether the script has declared this control.
    pub fn has_control(&self, name: &str) -> bool {
        self.controls.contains(name)
    }

    pub fn sets_independents(&self) -> bool {
        !self.independents.is_empty()
    }

    /// Whether the script has declared this control or independent.
    pub fn has_variable(&self, name: &str) -> bool {
        self.controls.contains(name) || self.independents.contains(name)
    }

    /// Returns the points for a sweep that was given none, and whether they are the stored plan unchanged. For a race
    /// in the plan, these are all its points with all its cases, once each.
    pub fn default_space(&self, store: &Store, id: &ExperimentId) -> Result<(Space, bool)> {
        let nothing = Space::Product(Vec::new());
        if self.sets_independents() {
            return Ok((store.variables(id)?.grid().unwrap_or(nothing), false));
        }
        let mut parts = store.plan_parts(id)?;
        let mut has_race = false;
        for part in parts.iter_mut().filter(|part| part.kind == PartKind::Race) {
            has_race = true;
            part.space = match std::mem::replace(&mut part.space, nothing.clone()) {
                Space::Subset { of, .. } => of.without(REP),
                whole => whole.without(REP),
            };
        }
        Ok(join(store, id, parts)?.map_or((nothing, false), |planned| (planned, !has_race)))
    }

    /// Stores the points of a sweep or race, and returns the row of that part. A script's first call replaces the plan,
    /// and its later calls extend it.
    pub fn declare_part(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        exec: &ExecId,
        kind: PartKind,
        space: &Space,
    ) -> Result<i64> {
        if !std::mem::replace(&mut self.has_swept, true) {
            store.clear_plan(id, Some(exec))?;
        }
        store.add_plan_part(id, Some(exec), kind, space)
    }

    /// Removes from `controls` those that [`Self::declare_variables`] would turn into independents.
    pub fn drop_swept(&self, controls: &mut Point, space: &Space) {
        let swept = space.names();
        controls
            .0
            .retain(|(name, _)| self.controls.contains(name) || !swept.contains(name));
    }

    /// Makes the variables of a sweep independents, in place of those that a template or an earlier script left.
    pub fn declare_variables(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        space: &Space,
    ) -> Result<()> {
        let declared = store.variables(id)?;
        for (name, values) in space.values() {
            if &*name == REP || self.controls.contains(&name) {
                continue;
            }
            let known = self.swept.entry(name.clone()).or_default();
            for value in values {
                known.entry(value.text.clone()).or_insert(value);
            }
            let variable = Variable {
                name,
                role: Role::Independent,
                origin: VariableOrigin::Sweep,
                values: known.values().cloned().collect(),
            };
            if declared.get(&variable.name) != Some(&variable) {
                store.save_variable(id, &variable)?;
            }
        }
        let outdated = |old: &&Variable| {
            old.origin != VariableOrigin::User && !self.swept.contains_key(&old.name)
        };
        declared
            .with_role(Role::Independent)
            .filter(outdated)
            .try_for_each(|old| store.delete_variable(id, &old.name))
    }

    /// Adds points that a script picks as it goes. The first ones replace those that an earlier script picked, unless
    /// they are the trials of one of several searches. A search clears the plan itself when it begins.
    pub fn add_points(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        exec: &ExecId,
        search: Option<u64>,
        mut points: Vec<Point>,
    ) -> Result<()> {
        let is_first = self.added.is_empty() && self.searches.is_empty();
        points.retain(|point| self.added.insert((search, point.key())));
        if points.is_empty() {
            return Ok(());
        }
        store.write(|| {
            if is_first {
                let searches = store.several_searches(id)?;
                let numbers: Vec<u64> = searches.iter().map(|terms| terms.number).collect();
                store.clear_added_points(id, exec, &numbers)?;
            }
            store
                .add_part_of_search(
                    id,
                    Some(exec),
                    PartKind::Added,
                    &Space::Points(points),
                    search,
                )
                .map(drop)
        })
    }
}
