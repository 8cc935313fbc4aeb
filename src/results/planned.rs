//! Reads an experiment's plan: the points that it should have.

use std::collections::{HashMap, HashSet};

use super::last_race;
use super::ledger::{Ledger, ResumePolicy};
use super::validity::{CurrentSettings, InputSource, Validity};
use crate::model::error::{Result, refuse};
use crate::model::experiment::{PartKind, PlanPart};
use crate::model::ids::ExperimentId;
use crate::model::point::{Point, Value};
use crate::model::point::{PointKey, REP};
use crate::model::space::{MAX_POINTS, Space};
use crate::store::{RunRow, Store};

/// The points that an experiment should have, if anything says so.
pub fn load(store: &Store, id: &ExperimentId) -> Result<Option<Space>> {
    join(store, id, store.plan_parts(id)?)
}

/// Makes one space of the parts of a plan.
pub fn join(store: &Store, id: &ExperimentId, parts: Vec<PlanPart>) -> Result<Option<Space>> {
    let (mut spaces, mut added) = (Vec::new(), Vec::new());
    // The trials of a search must be found under its own controls, and not under today's.
    let mut controls_of_searches = HashMap::new();
    for terms in store.several_searches(id)? {
        let controls = terms.fixed_controls().into_iter();
        let controls = controls.map(|(name, value)| (name.into(), Value::text(&value)));
        controls_of_searches.insert(Some(terms.number), Point(controls.collect()));
    }
    for part in parts {
        match part.kind {
            PartKind::Sweep | PartKind::Race => spaces.push(part.space),
            PartKind::Added => match controls_of_searches.get(&part.search) {
                Some(controls) => {
                    added.extend(part.space.points().map(|point| point.over(controls)))
                }
                None => added.extend(part.space.points()),
            },
        }
    }
    if spaces.is_empty() {
        spaces.extend(store.variables(id)?.grid());
    }
    spaces.extend((!added.is_empty()).then_some(Space::Points(added)));
    Ok((!spaces.is_empty()).then_some(Space::union(spaces)))
}

/// What a reader does with the runs whose points are not in the plan.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Unplanned {
    /// It takes them like any other.
    #[default]
    Kept,
    /// It takes them, and marks them for a caveat. A further repeat of a planned point is not marked, since it is one
    /// more draw of the same thing. Neither is a run that the planned race launched ahead and then did not need.
    Marked,
    LeftOut,
}

/// Tells which runs stand for points of the plan, by the same rule as a sweep.
pub struct PlanFilter {
    points: HashSet<PointKey>,
    ledger: Ledger,
    ignores_repeat: bool,
}

impl PlanFilter {
    /// Returns `None` if no run has to be told apart.
    pub fn load(store: &Store, id: &ExperimentId, unplanned: Unplanned) -> Result<Option<Self>> {
        if unplanned == Unplanned::Kept {
            return Ok(None);
        }
        let ignores_repeat = unplanned == Unplanned::Marked;
        let mut plan = load(store, id)?;
        if ignores_repeat && let Some(race) = last_race::space(store, id)? {
            let fits = |plan: &Space| plan.len().saturating_add(race.len()) <= MAX_POINTS;
            plan = plan.map(|plan| match fits(&plan) {
                true => Space::union(vec![plan, race.clone()]),
                false => plan,
            });
        }
        let plan = match plan {
            Some(plan) if ignores_repeat && plan.len() <= MAX_POINTS => plan.without(REP),
            _ if ignores_repeat => return Ok(None),
            None => refuse!(
                "'planned' needs a plan, but this experiment has no sweep and no independent variable"
            ),
            Some(plan) if plan.len() > 10 * MAX_POINTS => {
                refuse!("this experiment's plan is too large for 'planned'")
            }
            Some(plan) => plan,
        };
        let settings = CurrentSettings::load(store, id)?;
        let validity = Validity::load(store, id, settings, InputSource::Database)?;
        Ok(Some(Self {
            points: plan.points().map(|point| point.key()).collect(),
            ledger: Ledger::new(validity, plan.shapes(), ResumePolicy::default()),
            ignores_repeat,
        }))
    }

    pub fn has(&mut self, store: &Store, row: &RunRow) -> Result<bool> {
        let points = self.ledger.points_of(store, row, self.ignores_repeat)?;
        Ok(points.iter().any(|point| self.points.contains(point)))
    }
}
