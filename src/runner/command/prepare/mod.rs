//! Turns a point into everything that its run needs, with every placeholder filled.

mod checks;
mod filling;
mod invocation;
mod paths;
mod persistent;
mod revisions;
mod stages;

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;

pub use invocation::Invocation;
pub use paths::WantedPath;

use super::fill::{self, Filling};
use super::placeholders::{PlaceholderNames, TextTemplate};
use super::stage_names::{StageNeed, StepPlace};
use super::template::CommandTemplate;
use super::warnings::Warnings;
use crate::code::inputs::{Hashes, fingerprint};
use crate::code::revisions::Checkouts;
use crate::model::case::{CASE, Cases};
use crate::model::column::CASE_PREFIX;
use crate::model::context::{Context, Tracked};
use crate::model::error::{Result, refuse};
use crate::model::experiment::Experiment;
use crate::model::ids::RunId;
use crate::model::point::Texts;
use crate::model::point::{Point, REP};
use crate::model::secrets::SecretValues;
use crate::model::space::Space;
use crate::request::{Parse, RunContext, RunOptions, Stdin, Work};

const RUN_DIR: &str = "run_dir";
const PARAMS_FILE: &str = "params_file";

/// The parsed templates of one sweep.
pub struct Preparer<'a> {
    pub options: &'a RunOptions,
    experiment: &'a str,
    controls: Point,
    pub cases: Rc<Cases>,
    /// The fields that every case has.
    common_fields: PlaceholderNames,
    /// The placeholders such as `case.meta.lang` that are used, and are not the name of a field or a variable.
    case_paths: PlaceholderNames,
    known: PlaceholderNames,
    command: Option<CommandTemplate>,
    env: Vec<TextTemplate>,
    cwd: Option<TextTemplate>,
    stdin: Option<TextTemplate>,
    artifacts: Vec<TextTemplate>,
    /// The paths of `inputs`, and after them those of `fill`.
    inputs: Vec<TextTemplate>,
    filling: Filling,
    /// The paths of `metrics`, and after them that of `per_case`.
    metrics: Vec<TextTemplate>,
    /// The variables and controls that a script gave, with their types.
    typed: PlaceholderNames,
    /// The variables that have a value which is not a whole number.
    fractional: PlaceholderNames,
    /// A hash of `metrics`, `pattern`, `per_case`, `step_key` and `parse`, or `None` if results are read in the default way.
    pub reader_fingerprint: Option<String>,
    pub command_fingerprint: String,
    /// A salted hash of `env` before its placeholders are filled.
    pub env_fingerprint: String,
    salt: &'a str,
    /// The salt with which `env` goes into the key of a stage.
    stage_salt: &'a str,
    /// The variables that are in no placeholder of a plain command.
    unused: PlaceholderNames,
    /// A hash of all that the child is given, which tells whether two calls have the same command.
    identity: u64,
    warnings: Rc<Warnings>,
    /// Whether the child gets all values as JSON, and so may read any of them.
    gets_all: bool,
    checkouts: Option<Rc<Checkouts>>,
    /// In a call with stages, the texts in braces in the files that the step fills.
    names_in_files: BTreeSet<String>,
    /// The names that a point can have, without those that begin with a stage.
    variables: PlaceholderNames,
    place: StepPlace<'a>,
    /// The values that this step names.
    pub values: PlaceholderNames,
    /// What it takes from earlier stages.
    pub needs: Vec<StageNeed>,
    /// The preparers of the call's stages. A stage's own preparer has none.
    pub stages: Vec<Preparer<'a>>,
    /// For `exp track`, what the run's context says of that.
    pub tracked: Option<Tracked>,
    /// For `exp track`, the secrets of its command and its environment.
    pub secrets: SecretValues,
    /// For `exp track`, the id of its one run, whose folder the program may be using already.
    pub fixed_id: Option<RunId>,
}

impl<'a> RunContext<'a> {
    fn value(&self, name: &str) -> &'a str {
        match (self.vars.get(name), name) {
            (Some(value), _) => &value.text,
            (_, REP) => self.vars.rep(),
            (_, "run_id") => &self.run.0,
            (_, RUN_DIR) => &self.paths.dir,
            (_, PARAMS_FILE) => &self.paths.params_file,
            _ => self.slot.map_or("", |slot| &slot.text),
        }
    }

    fn fill(&self, template: &TextTemplate) -> String {
        template.fill(|name| self.value(name))
    }
}

impl<'a> Preparer<'a> {
    pub fn new(
        options: &'a RunOptions,
        experiment: &'a Experiment,
        controls: Point,
        cases: Rc<Cases>,
        space: &Space,
    ) -> Result<Self> {
        let prepare = |step: usize, stages| {
            let place = StepPlace {
                stages: &options.stages,
                step,
            };
            Self::of_one_step(
                options.of_step(step),
                experiment,
                controls.clone(),
                cases.clone(),
                space,
                place,
                stages,
            )
        };
        let mut stages = Vec::new();
        for (step, stage) in options.stages.iter().enumerate() {
            stages.push(prepare(step, Vec::new()).map_err(|error| stage.blame(error))?);
        }
        prepare(stages.len(), stages)
    }

    fn of_one_step(
        options: &'a RunOptions,
        experiment: &'a Experiment,
        controls: Point,
        cases: Rc<Cases>,
        space: &Space,
        place: StepPlace<'a>,
        stages: Vec<Self>,
    ) -> Result<Self> {
        // An empty `env` hides no secret. Without a salt, a stage that is merged in from any experiment keeps its key.
        // Experiments from before format 8 have stored salted keys.
        let needs_no_salt =
            experiment.salt.is_some() && options.env.values.pairs().next().is_none();
        let stage_salt = if needs_no_salt { "" } else { experiment.salt() };
        // An export keeps the salt, so the hashes still match after an import.
        let (salt, experiment) = (experiment.salt(), experiment.name.as_str());
        let sorted_env: BTreeMap<_, _> = options.env.values.pairs().collect();
        let mut known = space.names();
        known.extend(controls.0.iter().map(|(name, _)| name.clone()));
        let fields = cases.field_names();
        known.extend(fields.iter().cloned());
        let plain_names = known.clone();
        let unprefixed = fields.iter().filter(|name| !name.starts_with(CASE_PREFIX));
        known.extend(unprefixed.map(|name| format!("{CASE_PREFIX}{name}").into()));
        let variables = known.clone();
        let in_files = match place.stages {
            [] => BTreeSet::new(),
            _ => fill::names_in_step(options, &known, space, &controls, &cases)?,
        };
        let of_stages = place.candidates(options, &in_files, &known);
        known.extend(of_stages.iter().cloned());
        let is_common = |name: &&Rc<str>| cases.iter().all(|case| case.fields.get(name).is_some());
        let common_fields = fields.iter().filter(is_common).cloned().collect();
        let parse = |text: &str| TextTemplate::parse(text, &known, &[]);
        let (command, source) = match options.work()? {
            Work::Command(draft) => (
                Some(CommandTemplate::parse(draft, &known, &[])),
                draft.text(),
            ),
            Work::Computed(function) | Work::Function(function) => (None, function.source()),
        };
        let mut inputs = Vec::new();
        for (option, paths) in [("inputs", &options.inputs), ("fill", &options.fill)] {
            inputs.extend(paths.iter().map(|text| parse(text)));
            let mut names = inputs.iter().flat_map(TextTemplate::names);
            if let Some(name) = names.find(|name| is_new_for_every_run(name, &known)) {
                refuse!("'{option}' cannot use {{{name}}}, which is new for every run");
            }
        }
        if let Some(name) = inputs
            .iter()
            .flat_map(TextTemplate::names)
            .find(|name| of_stages.contains(*name))
        {
            refuse!(
                "'inputs' and 'fill' cannot use {{{name}}}; a step already depends on the stages that it names"
            );
        }
        let (stdin, stdin_source) = match &options.stdin {
            Some(Stdin::Plain(word)) => (
                Some(TextTemplate::of_word(word, &known, &[])),
                Some(word.marked_text()),
            ),
            Some(Stdin::Computed(function)) => (None, Some(function.source())),
            None => (None, None),
        };
        let parse_source = match &options.parse {
            Parse::With(function) => Some(function.source()),
            _ => None,
        };
        let mut reader = serde_json::to_string(&(
            &options.scheduling.metrics,
            &options.step_key,
            &parse_source,
        ))?;
        // Without patterns, the hash stays that of runs which were stored before there were any.
        for pattern in options.scheduling.pattern.texts() {
            reader += &serde_json::to_string(pattern)?;
        }
        reader.extend(options.scheduling.capture.map(|library| library.name()));
        let per_case = options.scheduling.per_case.as_ref();
        if let Some(source) = per_case {
            reader += &serde_json::to_string(&(source, &options.scheduling.case_key.0))?;
        }
        let env = options.env.values.0.iter().map(|(name, value)| {
            match options.env.literal.contains(name) {
                true => TextTemplate::literal(&value.text),
                false => parse(&value.text),
            }
        });
        let mut identity = DefaultHasher::new();
        (
            experiment,
            &source,
            options.env.values.pairs().collect::<Vec<_>>(),
            &options.cwd,
            &stdin_source,
        )
            .hash(&mut identity);
        let given = options.env.values.pairs().map(|(_, text)| text);
        let reads_params = given
            .chain(stdin_source.as_deref())
            .chain([&*source])
            .any(|text| text.contains("EXP_PARAMS"));
        let mut preparer = Self {
            unused: PlaceholderNames::new(),
            identity: identity.finish(),
            warnings: Rc::default(),
            gets_all: false,
            checkouts: None,
            tracked: None,
            fixed_id: None,
            secrets: SecretValues::default(),
            names_in_files: in_files,
            variables: variables.clone(),
            place,
            values: PlaceholderNames::new(),
            needs: Vec::new(),
            stages,
            command_fingerprint: fingerprint(
                &(serde_json::to_string(&(&source, &options.cwd, &stdin_source))?
                    + &options.fill.join("\0")),
            ),
            env_fingerprint: fingerprint(&serde_json::to_string(&(salt, sorted_env))?),
            salt,
            stage_salt,
            env: env.collect(),
            cwd: options.cwd.as_deref().map(parse),
            stdin,
            metrics: options
                .metrics_files()
                .chain(options.per_case_path())
                .map(|text| parse(text))
                .collect(),
            typed: PlaceholderNames::new(),
            fractional: PlaceholderNames::new(),
            reader_fingerprint: (options.has_metrics()
                || per_case.is_some()
                || parse_source.is_some())
            .then(|| fingerprint(&reader)),
            artifacts: options.artifacts.iter().map(|text| parse(text)).collect(),
            filling: Filling::new(options.fill.iter().map(|text| parse(text)).collect()),
            options,
            experiment,
            controls,
            cases,
            common_fields,
            case_paths: PlaceholderNames::new(),
            command,
            inputs,
            known,
        };
        // The command that a function returns is not known yet, but its placeholders are in the function's source.
        let in_source = matches!(options.work()?, Work::Computed(_))
            .then(|| TextTemplate::parse(&source, &preparer.known, &[]));
        let names = preparer
            .templates()
            .chain(&in_source)
            .flat_map(TextTemplate::names);
        let paths =
            names.filter(|name| name.starts_with(CASE_PREFIX) && !plain_names.contains(*name));
        preparer.case_paths = paths.map(Rc::from).collect();
        preparer.check_persistent()?;
        if !place.stages.is_empty() {
            preparer.find_dependencies(&variables)?;
        }
        let filled = preparer.names_filled_for_all()?;
        let is_filled = |name: &str| {
            filled
                .as_ref()
                .is_none_or(|all| all.iter().any(|it| it == name))
        };
        let gets_all = reads_params
            || is_filled(PARAMS_FILE)
            || options.scheduling.persistent
            || preparer.uses(PARAMS_FILE)
            || matches!(options.stdin, Some(Stdin::Computed(_)));
        preparer.gets_all = gets_all;
        if preparer.command.is_some() && !gets_all && place.stage().is_none() {
            let is_named = |name: &str| {
                preparer
                    .templates()
                    .flat_map(TextTemplate::names)
                    .any(|own| own == name)
                    || is_filled(name)
                    || preparer
                        .stages
                        .iter()
                        .any(|stage| stage.values.contains(name))
            };
            // The variable `case` counts as used if the command uses any field of the cases.
            let is_used = |name: &str| {
                name == REP
                    || is_named(name)
                    || fields.contains(name)
                    || (name == CASE
                        && filled
                            .iter()
                            .flatten()
                            .any(|it| it.starts_with(CASE_PREFIX)))
                    || (name == CASE
                        && fields
                            .iter()
                            .chain(&preparer.case_paths)
                            .chain(preparer.stages.iter().flat_map(|stage| &stage.case_paths))
                            .any(|field| is_named(field)))
            };
            preparer.unused = plain_names
                .iter()
                .filter(|name| !is_used(name))
                .cloned()
                .collect();
        }
        Ok(preparer)
    }

    /// Sends warnings to `warnings`; otherwise nobody sees them.
    pub fn warning_to(mut self, warnings: Rc<Warnings>) -> Self {
        self.templates()
            .flat_map(|template| &template.near_misses)
            .for_each(|miss| warnings.near_miss(miss));
        self.warnings.hand_over(&warnings);
        self.warnings_about_stages()
            .into_iter()
            .for_each(|text| warnings.once(text));
        self.stages = self
            .stages
            .into_iter()
            .map(|stage| stage.warning_to(warnings.clone()))
            .collect();
        self.warnings = warnings;
        self
    }

    /// Names the variables that a script gave, whose strings stay strings in `{params_file}`.
    pub fn with_typed(mut self, typed: PlaceholderNames) -> Self {
        self.stages = self
            .stages
            .into_iter()
            .map(|stage| stage.with_typed(typed.clone()))
            .collect();
        self.typed = typed;
        self.typed.extend(self.cases.field_names());
        self
    }

    /// Names the variables whose whole floats the child's JSON spells as `1.0`.
    pub fn with_fractional(mut self, fractional: PlaceholderNames) -> Self {
        self.stages = self
            .stages
            .into_iter()
            .map(|stage| stage.with_fractional(fractional.clone()))
            .collect();
        self.fractional = fractional;
        self
    }

    /// Whether the placeholder `path`, which is `run_dir` or `params_file`, is used.
    fn uses(&self, path: &str) -> bool {
        !self.known.contains(path)
            && self
                .templates()
                .flat_map(TextTemplate::names)
                .any(|name| name == path)
    }

    /// Whether the runs have this variable but no placeholder passes it, so the child can only find it in `EXP_PARAMS`.
    pub fn leaves_unused(&self, name: &str) -> bool {
        self.unused.contains(name)
    }

    /// Whether the step names its own folder.
    pub fn uses_run_dir(&self) -> bool {
        self.uses(RUN_DIR) || !self.options.fill.is_empty()
    }

    pub fn uses_run_paths(&self) -> bool {
        self.uses(RUN_DIR) || self.uses(PARAMS_FILE)
    }

    /// The templates of what the child is given.
    fn child_templates(&self) -> impl Iterator<Item = &TextTemplate> {
        let command = self.command.iter().flat_map(CommandTemplate::templates);
        command.chain(&self.env).chain(&self.cwd).chain(&self.stdin)
    }

    fn templates(&self) -> impl Iterator<Item = &TextTemplate> {
        self.child_templates()
            .chain(&self.artifacts)
            .chain(&self.inputs)
            .chain(&self.metrics)
    }

    /// The point, with the fields of its case, the controls, and the values of the placeholders that begin with `case.`.
    pub fn vars(&self, point: &Point) -> Point {
        match self.cases.of(point) {
            Some(case) => {
                let mut vars = point.over(&case.fields).over(&self.controls);
                let value = |path: &Rc<str>| Some((path.clone(), case.value_at(path)?));
                vars.0.extend(self.case_paths.iter().filter_map(value));
                vars
            }
            None => point.over(&self.controls),
        }
    }

    /// Returns what a child gets as JSON. That leaves out the values which [`Self::vars`] adds only for placeholders.
    fn params<'v>(&self, vars: &'v Point) -> Cow<'v, Point> {
        if self.case_paths.is_empty() && self.needs.is_empty() {
            return Cow::Borrowed(vars);
        }
        let own = vars.0.iter().filter(|(name, _)| self.is_param(name));
        Cow::Owned(Point(own.cloned().collect()))
    }

    /// Returns the context of a run that starts now, without its code. `of_stages` has the inputs that its stages had.
    pub fn context(&self, point: &Point, hashes: &Hashes, of_stages: &Texts) -> Result<Context> {
        let hashed = |path: String| hashes.at_launch(&path).map(|hash| (path, hash.to_string()));
        let mut inputs: Texts = hashes
            .with_linked_folders(self.input_paths(point))
            .into_iter()
            .map(hashed)
            .collect::<Result<_>>()?;
        inputs.extend(of_stages.clone());
        let stage = self.place.stage().map(|stage| stage.name.to_string());
        Ok(Context {
            // The controls that a stage names are among its variables.
            controls: if stage.is_none() {
                self.controls.texts_beside(point)
            } else {
                Texts::new()
            },
            stage,
            inputs,
            command_fingerprint: Some(self.command_fingerprint.clone()),
            env: Some(self.env_fingerprint.clone()),
            tracked: self.tracked.clone(),
            ..Context::default()
        })
    }
}

fn is_new_for_every_run(name: &str, known: &PlaceholderNames) -> bool {
    matches!(name, "run_id" | "slot" | RUN_DIR | PARAMS_FILE) && !known.contains(name)
}
