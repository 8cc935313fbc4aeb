//! Decides which files `fill` copies for a point, and which values go into them.

use std::path::Path;
use std::rc::Rc;

use super::paths::lasting_value;
use super::{PARAMS_FILE, Preparer, RUN_DIR};
use crate::model::column::CASE_PREFIX;
use crate::model::error::{Result, refuse};
use crate::model::point::{Point, REP, Value};
use crate::model::text::assignments;
use crate::request::RunContext;
use crate::runner::command::fill::{FilledNames, Source, sources};
use crate::runner::command::placeholders::TextTemplate;

impl Preparer<'_> {
    /// Returns the paths that `fill` names for a run. Each is looked for in exp's folder, and then in the child's.
    pub(super) fn fill_paths(&self, vars: &Point) -> Vec<String> {
        let paths = self.filling.paths.iter();
        let paths = paths.map(|path| path.fill(|name| lasting_value(vars, name)));
        paths
            .filter_map(|path| self.places_of(path, vars).next())
            .collect()
    }

    /// Whether a name in braces is a placeholder in a filled file. Any other name is left alone, even if it looks like one.
    fn is_filled_name(&self, name: &str) -> bool {
        matches!(name, REP | "run_id" | "slot" | RUN_DIR | PARAMS_FILE)
            || self.known.contains(name)
            || self.is_of_stage(name)
            || (name.starts_with(CASE_PREFIX)
                && self.cases.iter().any(|case| case.value_at(name).is_some()))
    }

    fn names_in_files(&self, sources: &[Source]) -> Result<FilledNames> {
        let is_name = |name: &str| self.is_filled_name(name);
        let mut names = FilledNames::new();
        for source in sources {
            if let Some(warning) = source.check_encoding(&is_name)? {
                self.warnings.once(warning);
            }
            for name in source.placeholders(&is_name)? {
                names.entry(name).or_insert_with(|| source.path.clone());
            }
        }
        Ok(names)
    }

    /// Lists the placeholders in the files that `fill` names for a run. Each list of files is read once.
    fn filled_names(&self, vars: &Point) -> Result<Rc<FilledNames>> {
        let paths = self.fill_paths(vars);
        if let Some(names) = self.filling.names.borrow().get(&paths) {
            return Ok(names.clone());
        }
        let names = Rc::new(self.names_in_files(&sources(&paths)?)?);
        self.filling.names.borrow_mut().insert(paths, names.clone());
        Ok(names)
    }

    /// Lists the placeholders in the filled files, or returns `None` if the files depend on the point.
    pub(super) fn names_filled_for_all(&self) -> Result<Option<Vec<String>>> {
        if self.filling.paths.is_empty() {
            return Ok(Some(Vec::new()));
        }
        let cwd = self.cwd.iter().filter(|cwd| self.is_lasting(cwd));
        let mut names = (self.filling.paths.iter().chain(cwd)).flat_map(TextTemplate::names);
        if names.next().is_some() {
            return Ok(None);
        }
        let names = self.filled_names(&Point::default())?;
        Ok(Some(names.keys().cloned().collect()))
    }

    /// Refuses a point that has no value for a placeholder in its filled files.
    pub(super) fn check_filled(&self, point: &Point) -> Result<()> {
        if self.filling.paths.is_empty() {
            return Ok(());
        }
        let vars = self.vars(point);
        self.with_filled_values(&vars, &*self.filled_names(&vars)?)?;
        Ok(())
    }

    /// Adds to `vars` the values within the case that `names` has. It refuses a name that has no value.
    fn with_filled_values(&self, vars: &Point, names: &FilledNames) -> Result<Point> {
        let mut all = vars.clone();
        for (name, file) in names {
            if !self.place.stages.is_empty() && !self.names_in_files.contains(name) {
                refuse!(
                    "the placeholder {{{name}}} was not in {} when this call worked out what its stages depend on; \
                     if the file has been edited since, run the call again",
                    file.display()
                );
            }
            if vars.get(name).is_some() || self.is_always_there(name) {
                continue;
            }
            let case = self.cases.of(vars);
            let in_case: Option<Value> = case.and_then(|case| case.value_at(name));
            let (file, literal) = (file.display(), format!("{{{{{name}}}}}"));
            match in_case {
                Some(value) => all.0.push((name.as_str().into(), value)),
                None if name == "slot" => refuse!(
                    "the placeholder {{slot}} in {file} needs the option 'slots' (for literal braces write {literal})"
                ),
                None => {
                    let is_own = |name: &str| case.is_none_or(|it| it.value_at(name).is_none());
                    let own = vars.pairs().filter(|(name, _)| is_own(name));
                    refuse!(
                        "the placeholder {{{name}}} in {file} has no value at the point {} (for literal braces write {literal})",
                        assignments(own)
                    )
                }
            }
        }
        Ok(all)
    }

    /// Returns the paths of `fill` and the values that go into their files, by which two runs are compared.
    pub(super) fn fill_parts(&self, context: &RunContext) -> Result<Vec<String>> {
        let mut parts = self.fill_paths(context.vars);
        if !parts.is_empty() {
            let names = self.filled_names(context.vars)?;
            let vars = self.with_filled_values(context.vars, &names)?;
            let values = names.keys().filter_map(|name| vars.get(name));
            parts.extend(values.map(|value| value.text.to_string()));
        }
        Ok(parts)
    }

    /// Copies the files of `fill` into a run's folder.
    pub(super) fn write_filled(&self, context: &RunContext) -> Result<()> {
        // For a run that is not launched, only a function of the script could read them.
        let is_unread = context.paths.is_unused() && !self.options.is_computed();
        if self.filling.paths.is_empty() || is_unread {
            return Ok(());
        }
        // The files are searched again, since they may have been edited after the points were checked.
        let sources = sources(&self.fill_paths(context.vars))?;
        let names = self.names_in_files(&sources)?;
        let vars = self.with_filled_values(context.vars, &names)?;
        if names.contains_key(PARAMS_FILE) && vars.get(PARAMS_FILE).is_none() {
            self.write_params(context)?;
        }
        let folder = context.paths.make_dir()?;
        let context = RunContext {
            vars: &vars,
            ..*context
        };
        let value_of = |name: &str| self.is_filled_name(name).then(|| context.value(name));
        (sources.iter()).try_for_each(|source| source.copy_into(Path::new(&folder), &value_of))
    }

    /// Warns if a plain command is never told where its filled files are.
    pub fn warn_of_unread_fill(&self) {
        let mut names = self.child_templates().flat_map(TextTemplate::names);
        if !self.filling.paths.is_empty()
            && !self.options.is_computed()
            && !self.options.scheduling.persistent
            && self.command.is_some()
            && !names.any(|name| name == RUN_DIR)
        {
            self.warnings.once(
                "'fill' copies its files into {run_dir}, but the command never names that folder; \
                 pass it the files as {run_dir}/NAME, or set 'cwd' to {run_dir}"
                    .into(),
            );
        }
    }
}
