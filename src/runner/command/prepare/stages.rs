//! Finds the values and the earlier stages that each step of a call names.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::rc::Rc;

use super::{PARAMS_FILE, Preparer};
use crate::code::inputs::fingerprint;
use crate::model::code::find_path;
use crate::model::column::CASE_PREFIX;
use crate::model::error::{Result, refuse};
use crate::model::point::{CASE, Point, REP};
use crate::model::text::{nearest, suggest};
use crate::request::{Cmd, Stdin};
use crate::runner::command::placeholders::{PlaceholderNames, TextTemplate};
use crate::runner::command::stage_names::{StageNeed, dotted_names, function_source, texts_of};

impl Preparer<'_> {
    /// Returns hashes of the step's command and of its `env` that stay the same when the folder `home` is moved.
    pub fn movable_fingerprints(&self, home: Option<&Path>) -> Result<(String, String)> {
        let options = self.options;
        let movable = |text: &str| {
            let mut movable = text.to_owned();
            if let Some(home) = home.and_then(Path::to_str) {
                for range in Vec::from_iter(find_path(text, home)).into_iter().rev() {
                    movable.replace_range(range, "\0");
                }
            }
            movable
        };
        let plain = match &options.cmd {
            Some(Cmd::Plain(draft)) => Some(movable(&draft.text())),
            _ => None,
        };
        let stdin = match &options.stdin {
            Some(Stdin::Plain(word)) => Some(movable(&word.marked_text())),
            _ => None,
        };
        let cwd = options.cwd.as_deref().map(movable);
        let fill = Vec::from_iter(options.fill.iter().map(|path| movable(path)));
        let command = (plain, stdin, cwd, fill, function_source(options));
        let env = options.env.values.pairs();
        let env = BTreeMap::from_iter(env.map(|(name, text)| (name, movable(text))));
        Ok((
            fingerprint(&serde_json::to_string(&command)?),
            fingerprint(&serde_json::to_string(&(self.stage_salt, env))?),
        ))
    }

    /// Returns the preparer of a step of this call.
    pub fn of_step(&self, step: usize) -> &Self {
        self.stages.get(step).unwrap_or(self)
    }

    /// Lists the placeholders of this step, with those in its files to fill and in the source of its `cmd` function.
    pub(super) fn placeholders(&self) -> PlaceholderNames {
        let in_source = match &self.options.cmd {
            Some(Cmd::Computed(function)) => {
                Some(TextTemplate::parse(&function.source(), &self.known, &[]))
            }
            _ => None,
        };
        let templates = self.templates().chain(&in_source);
        let names = templates.flat_map(TextTemplate::names);
        names
            .chain(self.names_in_files.iter().map(String::as_str))
            .map(Rc::from)
            .collect()
    }

    /// Works out which values and earlier stages the step depends on. `variables` are the names that a point can have.
    pub(super) fn find_dependencies(&mut self, variables: &PlaceholderNames) -> Result<()> {
        let place = self.place;
        let source = function_source(self.options);
        let mut names = self.placeholders();
        let is_value = |name: &str| {
            let is_field = name.starts_with(CASE_PREFIX)
                && self.cases.iter().any(|case| case.value_at(name).is_some());
            name == REP || variables.contains(name) || is_field
        };
        let mut whole = BTreeSet::new();
        match place.stage() {
            None if source.is_some() || self.options.scheduling.persistent => {
                whole.extend(0..place.step)
            }
            None => {}
            Some(stage) => {
                for name in stage.uses.iter().flatten() {
                    if name == CASE {
                        names.extend(self.cases.field_names());
                    }
                    match place.position(name) {
                        _ if is_value(name) || place.split(name).is_some() => {
                            _ = names.insert(name.as_str().into())
                        }
                        Some(earlier) => _ = whole.insert(earlier),
                        None => {
                            let stages = place.stages[..place.step].iter().map(|stage| &stage.name);
                            refuse!(
                                "'uses' has '{name}', which is neither a variable nor a stage{}",
                                suggest(name, variables.iter().chain(stages))
                            )
                        }
                    }
                }
            }
        }
        let mut needs: Vec<StageNeed> = (0..place.stages.len())
            .map(|stage| StageNeed {
                stage,
                paths: BTreeSet::new(),
                takes_all: whole.contains(&stage),
            })
            .collect();
        let mut values = PlaceholderNames::new();
        for name in names {
            if is_value(&name) {
                values.insert(name);
            } else if let Some((stage, path)) = place.split(&name) {
                needs[stage].paths.insert(path.to_owned());
            }
        }
        for need in needs.iter_mut().filter(|need| need.takes_all) {
            let name = &place.stages[need.stage].name;
            let is_read = |path: &&str| {
                source
                    .as_ref()
                    .is_some_and(|text| text.contains(&format!("{name}.{path}")))
            };
            need.paths.extend(
                ["dir", "stdout"]
                    .into_iter()
                    .filter(is_read)
                    .map(str::to_owned),
            );
        }
        needs.retain(|need| need.takes_all || !need.paths.is_empty());
        if let Some(need) = needs.iter().find(|need| need.stage >= place.step) {
            let name = &place.stages[need.stage].name;
            let written = need
                .paths
                .first()
                .map_or("'uses'".into(), |path| format!("{{{name}.{path}}}"));
            match need.stage == place.step {
                true => refuse!("{written} names the stage itself; its own folder is {{run_dir}}"),
                false => refuse!("{written} names the stage '{name}', which comes later"),
            }
        }
        (self.values, self.needs) = (values, needs);
        Ok(())
    }

    /// Returns the values that a run is given: those of its point, and those that it takes from earlier stages.
    pub fn run_vars(&self, point: &Point, of_stages: &Point) -> Point {
        let mut vars = match self.place.stage() {
            None => self.vars(point),
            Some(_) => Point(
                point
                    .0
                    .iter()
                    .filter(|(name, _)| self.values.contains(name))
                    .cloned()
                    .collect(),
            ),
        };
        if !of_stages.0.is_empty() {
            vars = vars.over(of_stages);
        }
        vars
    }

    /// Tells whether a placeholder stands for a value of a stage.
    pub(super) fn is_of_stage(&self, name: &str) -> bool {
        self.place.split(name).is_some() && !self.variables.contains(name)
    }

    /// Tells whether a value belongs in the JSON that a child gets. Others only fill placeholders.
    pub(super) fn is_param(&self, name: &str) -> bool {
        let stage = self.place.stage();
        match self
            .place
            .split(name)
            .filter(|_| !self.variables.contains(name))
        {
            None => stage.is_some() || !self.case_paths.contains(name),
            Some((earlier, _)) => {
                let is_listed =
                    |used: &String| used == name || *used == *self.place.stages[earlier].name;
                self.options.scheduling.persistent
                    || stage.is_some_and(|it| it.uses.iter().flatten().any(is_listed))
            }
        }
    }

    /// Returns the warnings about the way in which this step refers to stages and values.
    pub(super) fn warnings_about_stages(&self) -> Vec<String> {
        let (place, texts) = (self.place, texts_of(self.options));
        let mut warnings = Vec::new();
        let in_files = self.names_in_files.iter().map(String::as_str);
        for name in dotted_names(&texts)
            .chain(in_files)
            .filter(|name| !self.known.contains(*name))
        {
            let stages = place.stages.iter().map(|stage| &stage.name);
            if let Some((start, path)) = name.split_once('.')
                && start != CASE
                && let Some(meant) = nearest(start, stages)
            {
                warnings.push(format!(
                    "{{{name}}} names no stage and is passed on as text; did you mean {{{meant}.{path}}}?"
                ));
            }
        }
        let Some(stage) = place.stage() else {
            return warnings;
        };
        let name = &stage.name;
        let reads_json = self.options.scheduling.persistent
            || self.uses(PARAMS_FILE)
            || texts.contains("EXP_PARAMS");
        if reads_json && stage.uses.is_none() {
            warnings.push(format!(
                "the stage '{name}' is given only the values that its placeholders name; list the others in its 'uses'"
            ));
        }
        let source = function_source(self.options).unwrap_or_default();
        let is_read = |variable: &str| {
            let ends_name = |rest: &str| {
                !rest.starts_with(|next: char| next.is_alphanumeric() || "_(".contains(next))
            };
            let field = format!(".{variable}");
            source
                .match_indices(&field)
                .any(|(at, _)| ends_name(&source[at + field.len()..]))
        };
        let variables = self
            .variables
            .iter()
            .map(|variable| &**variable)
            .chain([REP]);
        for variable in
            variables.filter(|variable| !self.values.contains(*variable) && is_read(variable))
        {
            warnings.push(format!(
                "the function of the stage '{name}' seems to read '{variable}', which it is not given; add that to its 'uses'"
            ));
        }
        warnings
    }

    /// Tells whether the step could be passing a value on, by a placeholder or in any way that exp cannot see.
    pub fn may_read(&self, name: &str) -> bool {
        let sees_all = self.place.stage().is_none() && (self.command.is_none() || self.gets_all);
        self.values.contains(name) || sees_all
    }

    /// Tells whether the step's folder depends on a value.
    pub fn has_in_cwd(&self, name: &str) -> bool {
        self.cwd
            .iter()
            .flat_map(TextTemplate::names)
            .any(|own| own == name)
    }
}
