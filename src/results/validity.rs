//! Whether a run is still current: the one rule for the runner, every reader and the report.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Deref;
use std::rc::Rc;

use crate::code::inputs::Hashes;
use crate::model::case::CASE;
use crate::model::context::{Assumed, Context, Outdated};
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::number;
use crate::model::point::Texts;
use crate::model::run::Run;
use crate::model::search::SearchTerms;
use crate::store::{RunRow, Store};

/// An experiment's controls and defaults as they are today.
#[derive(Clone, PartialEq)]
pub struct CurrentSettings {
    pub controls: Texts,
    pub defaults: Texts,
    /// The controls that tell searches apart, with the values that the searches have. Readers take them for variables.
    pub searched_controls: BTreeMap<String, HashSet<String>>,
}

impl CurrentSettings {
    pub fn load(store: &Store, id: &ExperimentId) -> Result<Self> {
        let variables = store.variables(id)?;
        let mut defaults = store.defaults(id)?.texts();
        // A default of `0` stands for the declared value `0.0`.
        for (name, default) in &mut defaults {
            let declared = variables
                .get(name)
                .map_or(&[][..], |variable| &variable.values);
            if declared.iter().all(|value| *value.text != **default)
                && let Some(equal) = declared
                    .iter()
                    .find(|value| number::equal(&value.text, default))
            {
                *default = equal.text.to_string();
            }
        }
        let mut searched_controls: BTreeMap<_, HashSet<_>> = BTreeMap::new();
        for (name, value) in store
            .several_searches(id)?
            .iter()
            .flat_map(SearchTerms::fixed_controls)
        {
            searched_controls.entry(name).or_default().insert(value);
        }
        Ok(Self {
            controls: variables.controls().texts(),
            defaults,
            searched_controls,
        })
    }

    /// Tells whether one of several searches has the value of a control that some runs started under. Those runs stay
    /// current while the control has the value of another search.
    fn is_searched(&self, start: &StartConditions, name: &str) -> bool {
        let both = self
            .searched_controls
            .get(name)
            .zip(start.controls.get(name));
        both.is_some_and(|(values, then)| values.contains(then))
    }
}

/// The conditions that some runs started under, compared with the current settings.
pub struct StartConditions {
    pub context: Context,
    /// The controls that they had, or are assumed to have had.
    pub controls: Texts,
    changed_controls: Vec<String>,
}

impl StartConditions {
    pub fn new(context: Context, settings: &CurrentSettings) -> Self {
        let mut controls = context.controls.clone();
        for (name, first) in &context.assumed.controls {
            controls.insert(
                name.clone(),
                settings.defaults.get(name).unwrap_or(first).clone(),
            );
        }
        let has_changed = |(name, then): &(&String, &String)| {
            settings.controls.get(*name).is_some_and(|now| now != *then)
        };
        let changed_controls = controls
            .iter()
            .filter(has_changed)
            .map(|(name, _)| name.clone())
            .collect();
        Self {
            context,
            controls,
            changed_controls,
        }
    }

    /// Notes whether a control that has a new value now differs from what the runs had.
    fn compare_control(&mut self, name: &str, now: &str) {
        let has_changed = self.controls.get(name).is_some_and(|then| then != now);
        match self.changed_controls.iter().position(|own| own == name) {
            Some(at) if !has_changed => _ = self.changed_controls.remove(at),
            None if has_changed => self.changed_controls.push(name.to_owned()),
            _ => {}
        }
    }

    /// Tells whether a control has another value now, leaving aside those that are variables of the run's point.
    pub fn has_changed_control(&self, is_variable: impl Fn(&str) -> bool) -> bool {
        self.changed_controls.iter().any(|name| !is_variable(name))
    }

    /// Tells whether another input has taken the place of one, or one has another hash now. An input whose hash is not
    /// known has not changed.
    fn has_changed_input<H: AsRef<str>>(
        &self,
        mut hash_now: impl FnMut(&str) -> Option<H>,
    ) -> bool {
        !self.context.assumed.substitute_inputs.is_empty()
            || self
                .context
                .all_inputs()
                .any(|(path, then)| hash_now(path).is_some_and(|now| now.as_ref() != then))
    }

    /// Tells whether an input was different when a script or sweep last looked.
    fn has_changed_stored_input(&self, store: &Store, id: &ExperimentId) -> Result<bool> {
        let mut last_seen = HashMap::new();
        for (path, _) in self.context.all_inputs() {
            last_seen.insert(path.as_str(), store.input_hash(id, path, i64::MAX)?);
        }
        Ok(self.has_changed_input(|path| last_seen.remove(path).flatten()))
    }

    /// Returns why a run that started under these conditions is outdated, if it is. This is the rule itself.
    fn outdated(
        &self,
        is_duplicate: bool,
        has_changed_input_or_case: bool,
        has_outdated_stage: bool,
        is_replaced: bool,
        is_variable: impl Fn(&str) -> bool,
    ) -> Option<Outdated> {
        if is_duplicate {
            Some(Outdated::Duplicate)
        } else if has_changed_input_or_case {
            Some(Outdated::Input)
        } else if has_outdated_stage {
            Some(Outdated::Stage)
        } else if is_replaced {
            Some(Outdated::Code)
        } else {
            self.has_changed_control(is_variable)
                .then_some(Outdated::Control)
        }
    }
}

/// Where the present hashes of the inputs come from.
pub enum InputSource {
    /// The hashes that a sweep last stored. Results are read this way, so that readers in any folder agree.
    Database,
    /// The files as they are, which decide what is left to launch. They are compared anew each time.
    Disk(Rc<Hashes>),
}

/// A context that has been read.
struct KnownContext {
    start: StartConditions,
    /// The folder of the process that launched its runs, for [`InputSource::Disk`].
    folder: String,
    /// The answer for [`InputSource::Database`].
    has_changed_stored_input: bool,
}

/// Decides which runs of an experiment are current.
pub struct Validity {
    pub experiment: ExperimentId,
    pub settings: CurrentSettings,
    /// The sequence numbers of the runs that have been replaced, or that this process is about to replace.
    pub replaced: HashSet<i64>,
    /// Those of them that a stage run has outdated.
    outdated_by_stages: HashSet<i64>,
    /// Those of them that were merged in beside a run of the same work.
    duplicates: HashSet<i64>,
    inputs: InputSource,
    /// The contexts that have been read, by their ids. Runs without a context share the id 0.
    contexts: BTreeMap<i64, KnownContext>,
}

impl Validity {
    /// Reads what the rule needs to know of the experiment as a whole.
    pub fn load(
        store: &Store,
        experiment: &ExperimentId,
        settings: CurrentSettings,
        inputs: InputSource,
    ) -> Result<Self> {
        Ok(Self {
            experiment: experiment.clone(),
            settings,
            replaced: store.replaced_runs(experiment)?,
            outdated_by_stages: store.runs_outdated_by_stages(experiment)?,
            duplicates: store.duplicate_runs(experiment)?,
            inputs,
            contexts: BTreeMap::new(),
        })
    }

    /// Tells whether the runs that stage runs have outdated, and the duplicates, are still those of the time of loading.
    pub fn is_up_to_date(&self, store: &Store) -> Result<bool> {
        Ok(
            store.runs_outdated_by_stages(&self.experiment)? == self.outdated_by_stages
                && store.duplicate_runs(&self.experiment)? == self.duplicates,
        )
    }

    /// Gives the controls other values. Lists the contexts, of those that have been read, that had these values.
    pub fn change_controls(&mut self, controls: Texts) -> Vec<i64> {
        let old = std::mem::replace(&mut self.settings.controls, controls);
        for (name, now) in &self.settings.controls {
            if old.get(name) != Some(now) {
                let starts = self.contexts.values_mut().map(|known| &mut known.start);
                starts.for_each(|start| start.compare_control(name, now));
            }
        }
        let is_current = |known: &KnownContext| known.start.changed_controls.is_empty();
        let current = self.contexts.iter().filter(|(_, known)| is_current(known));
        current.map(|(id, _)| *id).collect()
    }

    /// Takes note of the runs that have been set aside since the time of loading.
    pub fn note_replacements(&mut self, store: &Store) -> Result<()> {
        self.replaced.extend(store.replaced_runs(&self.experiment)?);
        Ok(())
    }

    /// Reads a context, unless it has been read. `exec` is the process that launched its runs.
    pub fn load_context(
        &mut self,
        store: &Store,
        id: Option<i64>,
        exec: Option<&str>,
    ) -> Result<()> {
        if self.contexts.contains_key(&id.unwrap_or(0)) {
            return Ok(());
        }
        let context = id.map(|id| store.context(id)).transpose()?;
        let start = StartConditions::new(context.unwrap_or_default(), &self.settings);
        let (mut folder, mut has_changed_stored_input) = (String::new(), false);
        match (&self.inputs, exec) {
            (InputSource::Database, _) => {
                has_changed_stored_input =
                    start.has_changed_stored_input(store, &self.experiment)?;
            }
            (InputSource::Disk(_), Some(exec)) if start.context.all_inputs().next().is_some() => {
                folder.extend(
                    store
                        .exec(&ExecId(exec.to_owned()))?
                        .map(|exec| exec.folder),
                );
            }
            (InputSource::Disk(_), _) => {}
        }
        let known = KnownContext {
            start,
            folder,
            has_changed_stored_input,
        };
        self.contexts.insert(id.unwrap_or(0), known);
        Ok(())
    }

    /// Returns why a run is outdated, if it is. A run that has not ended never is.
    pub fn outdated(&mut self, store: &Store, row: &RunRow) -> Result<Option<Outdated>> {
        self.load_context(store, row.context, row.exec())?;
        let cause =
            self.outdated_in_space(row, |name| self.settings.is_searched(self.start(row), name));
        Ok(cause.filter(|_| !row.status.is_open()))
    }

    /// Returns why a run cannot stand for a point of a space. A control that the space varies does not outdate it.
    ///
    /// The run's context must have been read.
    pub fn outdated_in_space(
        &self,
        row: &RunRow,
        is_varied: impl Fn(&str) -> bool,
    ) -> Option<Outdated> {
        self.start(row).outdated(
            self.duplicates.contains(&row.seq),
            row.has_changed_case() || self.has_changed_input(row.context.unwrap_or(0)),
            self.outdated_by_stages.contains(&row.seq),
            self.replaced.contains(&row.seq),
            |name| row.var(name).is_some() || is_varied(name),
        )
    }

    /// Tells whether an input of a context has changed.
    pub fn has_changed_input(&self, context: i64) -> bool {
        self.contexts
            .get(&context)
            .is_some_and(|known| match &self.inputs {
                InputSource::Database => known.has_changed_stored_input,
                InputSource::Disk(hashes) => known
                    .start
                    .has_changed_input(|path| hashes.seen_from(&known.folder, path)),
            })
    }

    /// Names the inputs of a context that [`Self::has_changed_input`] finds to be different on disk.
    pub fn inputs_changed_on_disk(&self, context: i64) -> Vec<String> {
        let (Some(known), InputSource::Disk(hashes)) = (self.contexts.get(&context), &self.inputs)
        else {
            return Vec::new();
        };
        let has_changed = |wanted: &&String| {
            let hash_now = |path: &str| hashes.seen_from(&known.folder, path);
            let start = &known.start;
            start.has_changed_input(|path| (path == *wanted).then(|| hash_now(path))?)
        };
        let paths = known.start.context.all_inputs().map(|(path, _)| path);
        paths.filter(has_changed).cloned().collect()
    }

    /// Returns what a run started under. Its context must have been read.
    pub fn start(&self, row: &RunRow) -> &StartConditions {
        &self.contexts[&row.context.unwrap_or(0)].start
    }

    /// Returns what the runs of a context started under, if that context exists and has been read.
    pub fn start_of(&self, context: i64) -> Option<&StartConditions> {
        let known = self.contexts.get(&context).filter(|_| context != 0);
        known.map(|known| &known.start)
    }

    /// Notes that the runs of a context are now assumed to have had other code.
    pub fn set_assumed(&mut self, context: i64, assumed: Assumed) {
        if let Some(known) = self.contexts.get_mut(&context) {
            known.start.context.assumed = assumed;
        }
    }

    /// Lists the inputs of the contexts that have been read, each as the folder that it was seen from and its path.
    pub fn inputs(&self) -> impl Iterator<Item = (&String, &String)> {
        self.contexts.values().flat_map(|known| {
            let inputs = known.start.context.all_inputs();
            inputs.map(|(path, _)| (&known.folder, path))
        })
    }

    /// Lists the controls of a run that tell searches apart. Its context must have been read.
    pub fn searched_controls(&self, row: &RunRow) -> impl Iterator<Item = (&String, &String)> {
        let names = self.settings.searched_controls.keys();
        names
            .filter(move |name| row.var(name).is_none())
            .filter_map(move |name| self.start(row).controls.get_key_value(name))
    }

    /// Lists the defaults that count for a run. Its context must have been read.
    pub fn defaults(&self, row: &RunRow) -> impl Iterator<Item = (&String, &String)> {
        let lacks = |name: &String| {
            let start = self.start(row);
            // A stage run has only the values that it was given.
            start.context.stage.is_none()
                && row.var(name).is_none()
                && !start.controls.contains_key(name)
        };
        self.settings
            .defaults
            .iter()
            .filter(move |(name, _)| lacks(name))
    }
}

/// A [`Validity`] for a reader, which goes by the database alone.
pub struct ValidityChecker<'a> {
    store: &'a Store,
    validity: Validity,
}

impl<'a> ValidityChecker<'a> {
    pub fn new(store: &'a Store, experiment: &ExperimentId) -> Result<Self> {
        let settings = CurrentSettings::load(store, experiment)?;
        let validity = Validity::load(store, experiment, settings, InputSource::Database)?;
        Ok(Self { store, validity })
    }

    pub fn outdated(&mut self, row: &RunRow) -> Result<Option<Outdated>> {
        self.validity.outdated(self.store, row)
    }
}

impl Deref for ValidityChecker<'_> {
    type Target = Validity;

    fn deref(&self) -> &Validity {
        &self.validity
    }
}

/// Reads runs one at a time as a reader sees them: with their defaults, what is assumed of them, and `outdated`.
pub struct RunReader<'a> {
    store: &'a Store,
    experiment: ExperimentId,
    settings: CurrentSettings,
}

impl<'a> RunReader<'a> {
    pub fn new(store: &'a Store, experiment: &ExperimentId) -> Result<Self> {
        Ok(Self {
            store,
            experiment: experiment.clone(),
            settings: CurrentSettings::load(store, experiment)?,
        })
    }

    /// A run as it is stored, but with `outdated`.
    pub fn read_as_stored(&self, id: &RunId) -> Result<Run> {
        let mut run = self.store.run(id)?;
        let case = run
            .vars
            .contains_key(CASE)
            .then(|| self.store.case_of(id))
            .transpose()?
            .flatten();
        let has_changed_case = case.as_ref().is_some_and(|case| !case.is_current);
        run.case = case.map(|case| case.fields);
        if !run.status.is_open() {
            let start = StartConditions::new(run.context.clone(), &self.settings);
            run.outdated = start.outdated(
                self.store.is_duplicate(id)?,
                has_changed_case || start.has_changed_stored_input(self.store, &self.experiment)?,
                self.store.is_outdated_by_stage(id)?,
                self.store.is_replaced(id)?,
                |name| run.vars.contains_key(name) || self.settings.is_searched(&start, name),
            );
        }
        Ok(run)
    }

    pub fn read(&self, id: &RunId) -> Result<Run> {
        let mut run = self.read_as_stored(id)?;
        let start = StartConditions::new(run.context.clone(), &self.settings);
        run.inputs.extend(start.context.assumed.inputs);
        run.controls = start.controls;
        run.controls.retain(|name, _| !run.vars.contains_key(name));
        for (name, default) in self
            .settings
            .defaults
            .iter()
            .filter(|(name, _)| run.stage.is_none() && !run.controls.contains_key(*name))
        {
            run.vars
                .entry(name.clone())
                .or_insert_with(|| default.clone());
        }
        Ok(run)
    }
}

/// One run as a reader sees it.
pub fn read_run(store: &Store, id: &RunId) -> Result<Run> {
    store.read(|| RunReader::new(store, &store.run_state(id)?.experiment)?.read(id))
}
