//! An experiment's plan, and how scripts declare it.

use std::collections::HashSet;
use std::rc::Rc;

use indexmap::IndexMap;

use crate::model::error::Result;
use crate::model::experiment::{Origin, PartKind, Role, Variable};
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::point::{Point, PointKey, REP, Value};
use crate::model::space::{Space, distinct};
use crate::store::Store;

/// The points that an experiment should have, if anything says so.
pub fn load(store: &Store, id: &ExperimentId) -> Result<Option<Space>> {
    let (mut spaces, mut added) = (Vec::new(), Vec::new());
    for part in store.plan_parts(id)? {
        match part.kind {
            PartKind::Sweep => spaces.push(part.space),
            PartKind::Added => added.extend(part.space.points()),
        }
    }
    if spaces.is_empty() {
        spaces.extend(store.variables(id)?.grid());
    }
    spaces.extend((!added.is_empty()).then_some(Space::Points(added)));
    Ok((!spaces.is_empty()).then_some(Space::union(spaces)))
}

/// What one script has declared on one experiment so far.
#[derive(Default)]
pub struct Declaration {
    swept: IndexMap<Rc<str>, Vec<Value>>,
    controls: HashSet<Rc<str>>,
    sets_independents: bool,
    has_swept: bool,
    added: HashSet<PointKey>,
}

impl Declaration {
    pub fn note_variables(&mut self, variables: &[Variable]) {
        for variable in variables {
            match variable.role {
                Role::Control => _ = self.controls.insert(variable.name.clone()),
                Role::Independent => self.sets_independents = true,
            }
        }
    }

    /// Whether the script has declared this control.
    pub fn has_control(&self, name: &str) -> bool {
        self.controls.contains(name)
    }

    pub fn sets_independents(&self) -> bool {
        self.sets_independents
    }

    /// The points of a sweep that names none, and whether they are the stored plan as it stands.
    pub fn default_space(
        &self,
        store: &Store,
        id: &ExperimentId,
        repeats: Option<u64>,
    ) -> Result<(Space, bool)> {
        let planned = if self.sets_independents {
            store.variables(id)?.grid()
        } else {
            load(store, id)?
        };
        let is_stored = planned.is_some() && repeats.is_none() && !self.sets_independents;
        let space = planned.unwrap_or(Space::Product(Vec::new()));
        Ok(match repeats {
            Some(repeats) => (space.unrepeated().repeated(repeats)?, false),
            None => (space, is_stored),
        })
    }

    /// Stores a sweep's points. The script's first sweep replaces the plan, and the later ones extend it.
    pub fn declare_sweep(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        exec: &ExecId,
        space: &Space,
    ) -> Result<()> {
        if !std::mem::replace(&mut self.has_swept, true) {
            store.clear_plan(id, None, Some(exec))?;
        }
        store.add_plan_part(id, Some(exec), PartKind::Sweep, space)
    }

    /// Leaves the controls that [`Self::declare_variables`] would.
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
            *known = distinct([std::mem::take(known), values].concat());
            let variable = Variable {
                name,
                role: Role::Independent,
                origin: Origin::Sweep,
                values: known.clone(),
            };
            if declared.get(&variable.name) != Some(&variable) {
                store.save_variable(id, &variable)?;
            }
        }
        let outdated =
            |old: &&Variable| old.origin != Origin::User && !self.swept.contains_key(&old.name);
        declared
            .with_role(Role::Independent)
            .filter(outdated)
            .try_for_each(|old| store.delete_variable(id, &old.name))
    }

    /// Adds points that a script picks as it goes. The first ones replace those that an earlier script picked.
    pub fn add_points(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        exec: &ExecId,
        mut points: Vec<Point>,
    ) -> Result<()> {
        let is_first = self.added.is_empty();
        points.retain(|point| self.added.insert(point.key()));
        if points.is_empty() {
            return Ok(());
        }
        store.write(|| {
            if is_first {
                store.clear_plan(id, Some(PartKind::Added), Some(exec))?;
            }
            store.add_plan_part(id, Some(exec), PartKind::Added, &Space::Points(points))
        })
    }
}
