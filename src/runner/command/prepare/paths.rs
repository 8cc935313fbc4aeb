//! Where a run's inputs, artifacts and files of metrics are.

use std::path::{Path, PathBuf};

use super::{Preparer, is_new_for_every_run};
use crate::model::point::{Point, REP};
use crate::request::RunContext;
use crate::runner::command::placeholders::TextTemplate;

/// A file to store or read, as a plain path and as a pattern in which values match only themselves.
pub struct WantedPath {
    pub path: String,
    pub pattern: String,
}

impl Preparer<'_> {
    /// Returns the paths of a point's inputs. A path may be relative to exp's folder or to the child's, so each of the
    /// two that exists counts.
    pub fn input_paths(&self, point: &Point) -> Vec<String> {
        let mut paths = self.own_input_paths(point);
        for path in self
            .stages
            .iter()
            .flat_map(|stage| stage.own_input_paths(point))
        {
            if !paths.contains(&path) {
                paths.push(path);
            }
        }
        paths
    }

    /// Whether the step or one of its stages has inputs.
    pub fn has_inputs(&self) -> bool {
        !self.inputs.is_empty()
            || self.checkouts.is_some()
            || self.stages.iter().any(Self::has_inputs)
    }

    fn own_input_paths(&self, point: &Point) -> Vec<String> {
        let revision = self.revision_input(point);
        if self.inputs.is_empty() {
            return Vec::from_iter(revision);
        }
        let vars = self.vars(point);
        let fill = |template: &TextTemplate| template.fill(|name| lasting_value(&vars, name));
        let paths = self.inputs.iter().map(fill);
        paths
            .flat_map(|path| self.places_of(path, &vars))
            .chain(revision)
            .collect()
    }

    /// Returns an input's path in exp's folder and in the child's, as far as it exists there.
    pub(super) fn places_of(&self, path: String, vars: &Point) -> impl Iterator<Item = String> {
        let in_cwd = (self.cwd.as_ref())
            .filter(|cwd| self.is_lasting(cwd))
            .map(|cwd| Path::new(&cwd.fill(|name| lasting_value(vars, name))).join(&path))
            .filter(|in_cwd| in_cwd.exists());
        let here = (in_cwd.is_none() || Path::new(&path).exists()).then_some(path);
        here.into_iter()
            .chain(in_cwd.map(|in_cwd| in_cwd.to_string_lossy().into_owned()))
    }

    /// Whether a template comes out the same for every run of a point.
    pub(super) fn is_lasting(&self, template: &TextTemplate) -> bool {
        template
            .names()
            .all(|name| !is_new_for_every_run(name, &self.known) && !self.is_of_stage(name))
    }

    pub fn artifacts(&self, context: &RunContext) -> Vec<WantedPath> {
        self.artifacts
            .iter()
            .map(|template| wanted(template, context))
            .collect()
    }

    /// Returns the files of `metrics`, and after them that of `per_case`. Their paths are relative to the child's folder,
    /// unless they begin with that folder.
    pub fn metrics_files(&self, context: &RunContext) -> Vec<WantedPath> {
        let located = |template: &TextTemplate| {
            let WantedPath { path, pattern } = wanted(template, context);
            let cwd = self.cwd.as_ref().map(|cwd| context.fill(cwd));
            let base = cwd.filter(|cwd| !Path::new(&path).starts_with(cwd));
            let base = self.child_folder(context.vars, base).unwrap_or_default();
            let joined =
                |base: &str, rest: &str| Path::new(base).join(rest).to_string_lossy().into_owned();
            WantedPath {
                path: joined(&base, &path),
                pattern: joined(&glob::Pattern::escape(&base), &pattern),
            }
        };
        self.metrics.iter().map(located).collect()
    }

    /// Returns the folder in which a run's child starts. It is empty for exp's own.
    pub fn start_folder(&self, context: &RunContext) -> String {
        let cwd = self.cwd.as_ref().map(|cwd| context.fill(cwd));
        self.child_folder(context.vars, cwd).unwrap_or_default()
    }

    /// The paths of `metrics` that every run of a point has, and so may share with runs of other points.
    pub fn lasting_metrics_paths(&self, point: &Point) -> Vec<String> {
        let path = |template: &TextTemplate| {
            let vars = self.vars(point);
            let fill = |template: &TextTemplate| template.fill(|name| lasting_value(&vars, name));
            let own = PathBuf::from(fill(template));
            let path = match self.cwd.as_ref().filter(|_| own.is_relative()) {
                Some(cwd) if !self.is_lasting(cwd) => return None,
                Some(cwd) if !own.starts_with(fill(cwd)) => Path::new(&fill(cwd)).join(own),
                _ => own,
            };
            self.child_folder(&vars, Some(path.to_string_lossy().into_owned()))
        };
        self.metrics
            .iter()
            .filter(|template| self.is_lasting(template))
            .filter_map(path)
            .collect()
    }

    /// Whether a path of `metrics` is the same for all points.
    pub fn has_fixed_metrics_path(&self) -> bool {
        let is_fixed = |template: &TextTemplate| {
            template
                .names()
                .all(|name| self.controls.get(name).is_some())
        };
        self.cwd.iter().all(is_fixed) && self.metrics.iter().any(is_fixed)
    }
}

/// The value of a placeholder that is the same for every run of a point.
pub(super) fn lasting_value<'a>(vars: &'a Point, name: &str) -> &'a str {
    let rep = if name == REP { vars.rep() } else { "" };
    vars.get(name).map_or(rep, |value| &value.text)
}

fn wanted(template: &TextTemplate, context: &RunContext) -> WantedPath {
    WantedPath {
        path: context.fill(template),
        pattern: template.fill(|name| glob::Pattern::escape(context.value(name))),
    }
}
