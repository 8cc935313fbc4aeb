//! Checks the points before anything runs. It refuses a point that cannot fill the placeholders, and warns about a
//! suspicious one.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{PARAMS_FILE, Preparer, RUN_DIR};
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::point::{Point, REP, Value, ValueKind};
use crate::model::space::{Shape, Space};
use crate::model::text::{assignments, suggest};
use crate::runner::command::placeholders::TextTemplate;

impl Preparer<'_> {
    pub(super) fn is_always_there(&self, name: &str) -> bool {
        matches!(name, REP | "run_id")
            || (matches!(name, RUN_DIR | PARAMS_FILE) && !self.known.contains(name))
            || (name == "slot" && !self.options.slots.is_empty())
            || self.controls.get(name).is_some()
            || self.is_of_stage(name)
    }

    /// Refuses a space whose points cannot fill every placeholder. It visits the points only to name one in the error.
    pub fn check_space(&self, space: &Space) -> Result<()> {
        self.check_stages(|stage| stage.check_space(space))?;

        let names = || self.templates().flat_map(TextTemplate::names);
        // Cases that were stored earlier need not be those that the points name.
        let ids = self
            .cases
            .iter()
            .next()
            .and_then(|_| space.values().swap_remove(CASE));
        let has_all_cases =
            ids.is_some_and(|ids| ids.iter().all(|id| self.cases.get(&id.text).is_some()));
        let fits = |shape: &Shape| {
            let is_field =
                |name| has_all_cases && shape.contains(CASE) && self.common_fields.contains(name);
            names().all(|name| shape.contains(name) || is_field(name) || self.is_always_there(name))
        };
        if self.options.fill.is_empty() && space.shapes().iter().all(fits) {
            Ok(())
        } else {
            space.points().try_for_each(|point| self.check(&point))
        }
    }

    fn check_stages(&self, check: impl Fn(&Self) -> Result<()>) -> Result<()> {
        let mut stages = self.stages.iter().zip(self.place.stages);
        stages.try_for_each(|(preparer, stage)| check(preparer).map_err(|error| stage.blame(error)))
    }

    pub fn check(&self, point: &Point) -> Result<()> {
        self.check_stages(|stage| stage.check(point))?;
        self.templates()
            .try_for_each(|template| self.check_template(template, point))?;
        self.check_filled(point)?;
        self.check_values(point)
    }

    /// Refuses the values that a plain command cannot take, and warns about suspicious ones, without filling the
    /// command.
    pub fn check_values(&self, point: &Point) -> Result<()> {
        self.check_stages(|stage| stage.check_values(point))?;
        let Some(command) = &self.command else {
            return Ok(());
        };
        let with_paths = (!self.case_paths.is_empty()).then(|| self.vars(point));
        for at in 0..self.options.slots.len().max(1) {
            let value_of = |name: &str| {
                let slot = || self.options.slots.get(at).filter(|_| name == "slot");
                with_paths
                    .as_ref()
                    .unwrap_or(point)
                    .get(name)
                    .or_else(|| self.field(point, name))
                    .or_else(|| self.controls.get(name))
                    .or_else(slot)
                    .map(|value| &*value.text)
            };
            command.check(value_of)?;
            for name in command.passed_to_second_shell() {
                if let Some(value) = value_of(name) {
                    self.warnings.passed_to_second_shell(name, value);
                }
            }
        }
        self.note_unused(point);
        self.warn_of_integers_among_fractions(point);
        Ok(())
    }

    /// A script may mean the integer in `{0.5, 1}`, so it stays one in the child's JSON. That matters only for a variable
    /// without a placeholder, which the child must be reading from that JSON.
    fn warn_of_integers_among_fractions(&self, point: &Point) {
        let reads_json =
            |name: &str| self.place.stages.is_empty() || (self.gets_all && self.may_read(name));
        for (name, value) in point.0.iter().filter(|(name, _)| reads_json(name)) {
            let mut placeholders = self.templates().flat_map(TextTemplate::names);
            if value.kind == ValueKind::Int
                && self.fractional.contains(name)
                && !placeholders.any(|placeholder| placeholder == &**name)
            {
                self.warnings.once(format!(
                    "'{name}' has both integers and fractions, and EXP_PARAMS and {{params_file}} keep an integer as 1; \
                     for a float, write 1.0 in the script, also as an end of exp.linspace or exp.logspace"
                ));
            }
        }
    }

    /// Notes the values of a point that its command does not use, to find two points that get the same command.
    pub(super) fn note_unused(&self, point: &Point) {
        if self.unused.is_empty() || !self.warnings.looks_for_unused() {
            return;
        }
        // A run's variables include the controls, which may change between calls for other reasons.
        let own = point
            .0
            .iter()
            .filter(|(name, value)| self.controls.get(name) != Some(value));
        let (unused, used): (Vec<_>, Vec<_>) =
            own.partition(|(name, _)| self.unused.contains(name));
        let mut command = DefaultHasher::new();
        self.identity.hash(&mut command);
        used.iter()
            .for_each(|(name, value)| (name, &value.text).hash(&mut command));
        for (name, value) in unused {
            self.warnings.unused(command.finish(), name, &value.text);
        }
    }

    pub(super) fn check_template(&self, template: &TextTemplate, point: &Point) -> Result<()> {
        let case = self.cases.of(point);
        let has_path = |name: &str| case.is_some_and(|case| case.value_at(name).is_some());
        match template.names().find(|name| {
            point.get(name).or(self.field(point, name)).is_none()
                && !self.is_always_there(name)
                && !(self.case_paths.contains(*name) && has_path(name))
        }) {
            None => Ok(()),
            Some(name) if has_path(name) => {
                refuse!(
                    "the placeholder {{{name}}} must be written out in the function for 'cmd'; or read the field from its vars"
                )
            }
            Some(name)
                if case.is_some()
                    && (self.cases.field_names().contains(name)
                        || self
                            .cases
                            .iter()
                            .any(|other| other.value_at(name).is_some())) =>
            {
                let id = point.get(CASE).map_or("", |id| &id.text);
                refuse!("the case '{id}' has no value for the placeholder {{{name}}}")
            }
            Some(name) if self.known.contains(name) => {
                let point = assignments(point.pairs());
                refuse!(
                    "the placeholder {{{name}}} has no value at the point {point}; use a function for 'cmd'"
                )
            }
            Some("slot") => refuse!("the placeholder {{slot}} needs the option 'slots'"),
            Some(name) => {
                let hint = suggest(
                    name,
                    self.known.iter().map(|name| &**name).chain([
                        REP,
                        "run_id",
                        RUN_DIR,
                        PARAMS_FILE,
                    ]),
                );
                refuse!(
                    "unknown placeholder {{{name}}} (for literal braces write {{{{{name}}}}}){hint}"
                )
            }
        }
    }

    fn field(&self, point: &Point, name: &str) -> Option<&Value> {
        self.cases.of(point)?.fields.get(name)
    }
}
