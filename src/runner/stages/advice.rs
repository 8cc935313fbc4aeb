//! Looks at how a call's stages depend on its variables, to warn of mistakes and to tell whose fault a failure is.

use std::rc::Rc;

use super::Stages;
use crate::model::column::{CASE_PREFIX, ColumnRef};
use crate::model::point::{CASE, Point, REP};
use crate::model::run::Goal;
use crate::model::space::Space;
use crate::model::text::listed;

impl Stages<'_> {
    /// Tells whether a stage depends on a variable. A field of the case counts for the variable `case`.
    pub(super) fn depends_on(&self, stage: usize, variable: &str, point: &Point) -> bool {
        let is_field = |name: &str| {
            let has_field = self
                .book
                .cases
                .of(point)
                .is_some_and(|case| case.fields.get(name).is_some());
            point.get(name).is_none() && (has_field || name.starts_with(CASE_PREFIX))
        };
        let names = self.book.pipeline.names_behind(stage);
        names
            .iter()
            .any(|name| &***name == variable || (variable == CASE && is_field(name)))
    }

    /// Tells whether a run of a stage serves only this point. Only then does its failure say something about the point.
    /// `constants` are the variables that have one value in the whole call.
    pub fn is_own_to_point(&self, stage: usize, point: &Point, constants: &Point) -> bool {
        point.0.iter().all(|(name, value)| {
            constants.get(name) == Some(value) || self.depends_on(stage, name, point)
        })
    }

    /// Returns the warnings about stages that are shared more widely than the user is likely to mean.
    pub fn advice(&self, space: &Space, goals: &[Goal]) -> Vec<String> {
        let goals: Vec<ColumnRef> = goals
            .iter()
            .map(|goal| ColumnRef::parse(&goal.metric))
            .collect();
        let is_timed = goals.iter().any(|goal| goal.field().is_some());
        let (Some(call), pipeline) = (self.call, &self.book.pipeline) else {
            return Vec::new();
        };
        let values = space.values();
        let varies = |name: &str| values.get(name).is_some_and(|values| values.len() > 1);
        let steps = |from: usize| (from..=self.count()).map(|step| call.preparer.of_step(step));
        let mut warnings = Vec::new();
        if varies(REP)
            && !is_timed
            && !steps(0).any(|step| step.values.contains(REP))
            && !pipeline.named_by_command.is_empty()
        {
            let names: Vec<String> = pipeline
                .stages
                .iter()
                .map(|stage| format!("'{}'", stage.name))
                .collect();
            warnings.push(format!(
                "no step names {{rep}}, so all repeats share one run of {} and only the last command is repeated; \
                 to repeat a stage, pass it {{rep}} or add \"rep\" to its 'uses'",
                listed(&names)
            ));
        }
        for (stage, recipe) in pipeline.stages.iter().enumerate() {
            let is_goal =
                |goal: &ColumnRef| goal.printed_key().split('.').next() == Some(&recipe.name);
            let is_named = goals.iter().any(is_goal)
                || (stage + 1..=self.count()).any(|step| pipeline.named_by(step).contains(&stage));
            let is_lost = |name: &&Rc<str>| {
                let is_passed_on = call.preparer.of_step(stage).has_in_cwd(name)
                    || steps(stage + 1).any(|step| step.may_read(name));
                varies(name) && !is_passed_on
            };
            if let Some(variable) = recipe.values.iter().find(is_lost).filter(|_| !is_named) {
                let name = &recipe.name;
                warnings.push(format!(
                    "the stage '{name}' runs once for each {{{variable}}}, but no later step names that or {{{name}.dir}}, \
                     so they all see what its latest run left behind; have it write to {{run_dir}}"
                ));
            }
        }
        warnings
    }
}
