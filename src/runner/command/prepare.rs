//! From a point to everything that its run needs, with every placeholder filled.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use sha2::{Digest, Sha256};

use super::params;
use super::placeholders::{Names, Template};
use super::template::CommandTemplate;
use super::warnings::Warnings;
use crate::model::case::{CASE, Cases};
use crate::model::context::Context;
use crate::model::error::{Result, refuse};
use crate::model::experiment::Experiment;
use crate::model::point::{Point, REP, Value};
use crate::model::run::Command;
use crate::model::space::{Shape, Space};
use crate::model::text::{assignments, suggest};
use crate::ops::inputs::{Hashes, fingerprint};
use crate::request::{Draft, Function, Parse, RunContext, RunOptions, Stdin, Word, Work};
use crate::runner::backend::Launch;
use crate::runner::signals;

const RUN_DIR: &str = "run_dir";
/// Python holds back what it prints to a pipe unless this is set, and steps would come too late for pruning.
const UNBUFFERED: &str = "PYTHONUNBUFFERED";
const PARAMS_FILE: &str = "params_file";
/// What stands for `{slot}` when commands are compared. It is a number, since shell arithmetic takes nothing else.
const ANY_SLOT: &str = "918273645";

/// A file to store or read, as a plain path and as a pattern in which values match only themselves.
pub struct Wanted {
    pub path: String,
    pub pattern: String,
}

/// The parsed templates of one sweep.
pub struct Preparer<'a> {
    options: &'a RunOptions,
    experiment: &'a str,
    controls: Point,
    pub cases: Rc<Cases>,
    /// The fields that every case has.
    common_fields: Names,
    known: Names,
    command: Option<CommandTemplate>,
    env: Vec<Template>,
    cwd: Option<Template>,
    stdin: Option<Template>,
    artifacts: Vec<Template>,
    inputs: Vec<Template>,
    metrics: Vec<Template>,
    /// The variables and controls that a script gave, with their types.
    typed: Names,
    /// A hash of `metrics`, `step_key` and `parse`, if results are read in any but the plain way.
    pub reader_fingerprint: Option<String>,
    pub command_fingerprint: String,
    /// A salted hash of `env` before its placeholders are filled.
    pub env_fingerprint: String,
    salt: &'a str,
    /// The variables that are in no placeholder of a plain command.
    unused: Names,
    /// A hash of all that the child is given, which tells whether two calls have the same command.
    identity: u64,
    warnings: Rc<Warnings>,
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

    fn fill(&self, template: &Template) -> String {
        template.fill(|name| self.value(name))
    }
}

impl<'a> Preparer<'a> {
    pub fn new(
        options: &'a RunOptions,
        experiment: &'a Experiment,
        controls: Point,
        cases: Rc<Cases>,
        mut known: Names,
    ) -> Result<Self> {
        // An export keeps the time, so a hash means the same after an import.
        let (salt, experiment) = (experiment.created_at.as_str(), experiment.name.as_str());
        let sorted_env: BTreeMap<_, _> = options.env.values.pairs().collect();
        known.extend(controls.0.iter().map(|(name, _)| name.clone()));
        let fields = cases.field_names();
        known.extend(fields.iter().cloned());
        let is_common = |name: &&Rc<str>| cases.iter().all(|case| case.fields.get(name).is_some());
        let common_fields = fields.iter().filter(is_common).cloned().collect();
        let parse = |text: &str| Template::parse(text, &known, &[]);
        let (command, source) = match options.work()? {
            Work::Command(draft) => (
                Some(CommandTemplate::parse(draft, &known, &[])),
                draft_text(draft),
            ),
            Work::Computed(function) | Work::Function(function) => (None, function.source()),
        };
        let inputs: Vec<_> = options.inputs.iter().map(|text| parse(text)).collect();
        if let Some(name) = inputs
            .iter()
            .flat_map(Template::names)
            .find(|name| is_new_for_every_run(name, &known))
        {
            refuse!("'inputs' cannot use {{{name}}}, which is new for every run");
        }
        let (stdin, stdin_source) = match &options.stdin {
            Some(Stdin::Plain(word)) => (
                Some(Template::of_word(word, &known, &[])),
                Some(word_text(word)),
            ),
            Some(Stdin::Computed(function)) => (None, Some(function.source())),
            None => (None, None),
        };
        let parse_source = match &options.parse {
            Parse::With(function) => Some(function.source()),
            _ => None,
        };
        let reader = serde_json::to_string(&(&options.metrics, &options.step_key, &parse_source))?;
        let env = options.env.values.0.iter().map(|(name, value)| {
            match options.env.literal.contains(name) {
                true => Template::literal(&value.text),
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
            unused: Names::new(),
            identity: identity.finish(),
            warnings: Rc::default(),
            command_fingerprint: fingerprint(&serde_json::to_string(&(
                &source,
                &options.cwd,
                &stdin_source,
            ))?),
            env_fingerprint: fingerprint(&serde_json::to_string(&(salt, sorted_env))?),
            salt,
            env: env.collect(),
            cwd: options.cwd.as_deref().map(parse),
            stdin,
            metrics: options.metrics_files().map(|text| parse(text)).collect(),
            typed: Names::new(),
            reader_fingerprint: (!options.metrics.is_empty() || parse_source.is_some())
                .then(|| fingerprint(&reader)),
            artifacts: options.artifacts.iter().map(|text| parse(text)).collect(),
            options,
            experiment,
            controls,
            cases,
            common_fields,
            command,
            inputs,
            known,
        };
        let gets_all = reads_params
            || preparer.uses(PARAMS_FILE)
            || matches!(options.stdin, Some(Stdin::Computed(_)));
        if preparer.command.is_some() && !gets_all {
            let is_named = |name: &str| {
                preparer
                    .templates()
                    .flat_map(Template::names)
                    .any(|own| own == name)
            };
            // A case reaches the child by any one of its fields.
            let is_used = |name: &str| {
                name == REP
                    || is_named(name)
                    || fields.contains(name)
                    || (name == CASE && fields.iter().any(|field| is_named(field)))
            };
            preparer.unused = preparer
                .known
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
        self.warnings = warnings;
        self
    }

    /// Names the variables that a script gave, whose strings stay strings in `{params_file}`.
    pub fn with_typed(mut self, typed: Names) -> Self {
        self.typed = typed;
        self.typed.extend(self.cases.field_names());
        self
    }

    /// Whether a placeholder stands for this one of the run's paths.
    fn uses(&self, path: &str) -> bool {
        !self.known.contains(path)
            && self
                .templates()
                .flat_map(Template::names)
                .any(|name| name == path)
    }

    pub fn uses_run_paths(&self) -> bool {
        self.uses(RUN_DIR) || self.uses(PARAMS_FILE)
    }

    fn templates(&self) -> impl Iterator<Item = &Template> {
        let command = self.command.iter().flat_map(CommandTemplate::templates);
        command
            .chain(&self.env)
            .chain(&self.cwd)
            .chain(&self.stdin)
            .chain(&self.artifacts)
            .chain(&self.inputs)
            .chain(&self.metrics)
    }

    fn is_always_there(&self, name: &str) -> bool {
        matches!(name, REP | "run_id")
            || (matches!(name, RUN_DIR | PARAMS_FILE) && !self.known.contains(name))
            || (name == "slot" && !self.options.slots.is_empty())
            || self.controls.get(name).is_some()
    }

    /// Walks the space only to find the point to blame.
    pub fn check_space(&self, space: &Space) -> Result<()> {
        let names = || self.templates().flat_map(Template::names);
        // Cases that were stored earlier need not be those that the points name.
        let ids = self
            .cases
            .iter()
            .next()
            .and_then(|_| space.values().swap_remove(CASE));
        let has_all_cases =
            ids.is_some_and(|ids| ids.iter().all(|id| self.cases.get(&id.text).is_some()));
        let suits = |shape: &Shape| {
            let is_field =
                |name| has_all_cases && shape.contains(CASE) && self.common_fields.contains(name);
            names().all(|name| shape.contains(name) || is_field(name) || self.is_always_there(name))
        };
        if space.shapes().iter().all(suits) {
            Ok(())
        } else {
            space.points().try_for_each(|point| self.check(&point))
        }
    }

    pub fn check(&self, point: &Point) -> Result<()> {
        self.templates()
            .try_for_each(|template| self.check_template(template, point))?;
        self.check_values(point)
    }

    /// Refuses the values that a plain command cannot take, and warns of doubtful ones, without filling it.
    pub fn check_values(&self, point: &Point) -> Result<()> {
        let Some(command) = &self.command else {
            return Ok(());
        };
        for at in 0..self.options.slots.len().max(1) {
            let value_of = |name: &str| {
                let slot = || self.options.slots.get(at).filter(|_| name == "slot");
                point
                    .get(name)
                    .or_else(|| self.field(point, name))
                    .or_else(|| self.controls.get(name))
                    .or_else(slot)
                    .map(|value| &*value.text)
            };
            command.check(value_of)?;
            for name in command.handed_on() {
                if let Some(value) = value_of(name) {
                    self.warnings.handed_on(name, value);
                }
            }
        }
        self.note_unused(point);
        Ok(())
    }

    /// Notes the values of a point that its command does not use, to find two points that get the same command.
    fn note_unused(&self, point: &Point) {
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

    fn fill_command(&self, command: &CommandTemplate, context: &RunContext) -> Result<Command> {
        for name in command.handed_on() {
            self.warnings.handed_on(name, context.value(name));
        }
        self.note_unused(context.vars);
        command.fill(|name| context.value(name))
    }

    fn check_template(&self, template: &Template, point: &Point) -> Result<()> {
        match template.names().find(|name| {
            point.get(name).or(self.field(point, name)).is_none() && !self.is_always_there(name)
        }) {
            None => Ok(()),
            Some(name)
                if self.cases.of(point).is_some() && self.cases.field_names().contains(name) =>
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

    /// The point, with the fields of its case and the controls.
    pub fn vars(&self, point: &Point) -> Point {
        match self.cases.of(point) {
            Some(case) => point.over(&case.fields).over(&self.controls),
            None => point.over(&self.controls),
        }
    }

    /// A path may be meant from here or from the child's folder, so each of the two that exists counts.
    pub fn input_paths(&self, point: &Point) -> Vec<String> {
        if self.inputs.is_empty() {
            return Vec::new();
        }
        let vars = self.vars(point);
        let fill = |template: &Template| template.fill(|name| lasting_value(&vars, name));
        let cwd = self
            .cwd
            .as_ref()
            .filter(|cwd| self.is_lasting(cwd))
            .map(fill);
        let places = |path: String| {
            let in_cwd = cwd
                .as_ref()
                .map(|cwd| Path::new(cwd).join(&path))
                .filter(|in_cwd| in_cwd.exists());
            let here = (in_cwd.is_none() || Path::new(&path).exists()).then_some(path);
            here.into_iter()
                .chain(in_cwd.map(|in_cwd| in_cwd.to_string_lossy().into_owned()))
        };
        self.inputs.iter().map(fill).flat_map(places).collect()
    }

    pub fn context(&self, point: &Point, hashes: &Hashes) -> Result<Context> {
        let hashed = |path: String| hashes.at_launch(&path).map(|hash| (path, hash.to_string()));
        let inputs = self
            .input_paths(point)
            .into_iter()
            .map(hashed)
            .collect::<Result<_>>()?;
        Ok(Context {
            controls: self.controls.texts_beside(point),
            inputs,
            command_fingerprint: Some(self.command_fingerprint.clone()),
            env: Some(self.env_fingerprint.clone()),
            ..Context::default()
        })
    }

    /// Whether a template comes out the same for every run of a point.
    fn is_lasting(&self, template: &Template) -> bool {
        template
            .names()
            .all(|name| !is_new_for_every_run(name, &self.known))
    }

    pub fn artifacts(&self, context: &RunContext) -> Vec<Wanted> {
        self.artifacts
            .iter()
            .map(|template| wanted(template, context))
            .collect()
    }

    /// The files of `metrics`, which are meant from the child's folder unless they begin with that.
    pub fn metrics_files(&self, context: &RunContext) -> Vec<Wanted> {
        let located = |template: &Template| {
            let Wanted { path, pattern } = wanted(template, context);
            let cwd = self.cwd.as_ref().map(|cwd| context.fill(cwd));
            let base = cwd
                .filter(|cwd| !Path::new(&path).starts_with(cwd))
                .unwrap_or_default();
            let joined =
                |base: &str, rest: &str| Path::new(base).join(rest).to_string_lossy().into_owned();
            Wanted {
                path: joined(&base, &path),
                pattern: joined(&glob::Pattern::escape(&base), &pattern),
            }
        };
        self.metrics.iter().map(located).collect()
    }

    /// The paths of `metrics` that every run of a point has, and so may share with runs of other points.
    pub fn lasting_metrics_paths(&self, point: &Point) -> Vec<String> {
        let path = |template: &Template| {
            let vars = self.vars(point);
            let fill = |template: &Template| template.fill(|name| lasting_value(&vars, name));
            let own = PathBuf::from(fill(template));
            let path = match self.cwd.as_ref().filter(|_| own.is_relative()) {
                Some(cwd) if !self.is_lasting(cwd) => return None,
                Some(cwd) if !own.starts_with(fill(cwd)) => Path::new(&fill(cwd)).join(own),
                _ => own,
            };
            Some(path.to_string_lossy().into_owned())
        };
        self.metrics
            .iter()
            .filter(|template| self.is_lasting(template))
            .filter_map(path)
            .collect()
    }

    /// Whether a path of `metrics` is the same for all points.
    pub fn has_fixed_metrics_path(&self) -> bool {
        let is_fixed = |template: &Template| {
            template
                .names()
                .all(|name| self.controls.get(name).is_some())
        };
        self.cwd.iter().all(is_fixed) && self.metrics.iter().any(is_fixed)
    }

    /// `None` when the work is a function.
    pub fn launch(&self, context: &RunContext) -> Result<Option<Launch>> {
        Ok(self.invoke(context)?.0)
    }

    /// The launch, and a salted hash of all that its child is given but for the run's id, slot and paths.
    pub fn invoke(&self, context: &RunContext) -> Result<(Option<Launch>, i64)> {
        let computed;
        let template = match (&self.command, self.options.work()?) {
            (Some(command), _) => command,
            (None, Work::Computed(function)) => {
                computed = self.compute(function, context)?;
                &computed
            }
            _ => {
                return Ok((None, self.invocation(&[&self.command_fingerprint], context)));
            }
        };
        let uses = |wanted: &str| {
            let mut names = template
                .templates()
                .iter()
                .chain(self.templates())
                .flat_map(Template::names);
            context.vars.get(wanted).is_none() && names.any(|name| name == wanted)
        };
        let mut launch = self.fill(self.fill_command(template, context)?, context);
        if let Some(Stdin::Computed(function)) = &self.options.stdin {
            launch.stdin = Some(signals::in_user_code(|| function.text(context))?);
        }
        if uses(RUN_DIR) && !context.paths.is_unused() {
            context.paths.make_dir()?;
        }
        if uses(PARAMS_FILE) {
            let text = params::for_file(context.vars, |name, value| self.is_typed(name, value))?;
            if !context.paths.is_unused() {
                context.paths.write_params(&text)?;
            }
        }
        let without_slot = if context.slot.is_some() && uses("slot") {
            let context = RunContext {
                slot: Some(&Value::text(ANY_SLOT)),
                ..*context
            };
            Some(self.fill(template.fill(|name| context.value(name))?, &context))
        } else {
            None
        };
        let Launch {
            command,
            env,
            cwd,
            stdin,
            ..
        } = without_slot.as_ref().unwrap_or(&launch);
        let stdin = if self.stdin.is_some() {
            stdin
        } else {
            &launch.stdin
        };
        let mut env: Vec<_> = env[..self.env.len()].iter().collect();
        env.sort();
        let mut parts: Vec<&str> = [cwd, stdin]
            .map(|text| text.as_deref().unwrap_or(""))
            .into();
        parts.extend(
            env.iter()
                .flat_map(|(name, value)| [name, value.as_deref().unwrap_or("")]),
        );
        match command {
            Command::Words(words) => {
                parts.extend([""].into_iter().chain(words.iter().map(String::as_str)))
            }
            Command::Shell(script) => parts.push(script),
        }
        let invocation = self.invocation(&parts, context);
        Ok((Some(launch), invocation))
    }

    /// Whether a script gave a value, and did not just pass on a word of the command line.
    fn is_typed(&self, name: &str, value: &Value) -> bool {
        let is_given = |word: std::ffi::OsString| {
            word.to_string_lossy()
                .split(['=', ','])
                .skip(1)
                .any(|piece| piece.trim() == &*value.text)
        };
        self.typed.contains(name) && !std::env::args_os().any(is_given)
    }

    fn invocation(&self, parts: &[&str], RunContext { run, paths, .. }: &RunContext) -> i64 {
        let mut hasher = Sha256::new_with_prefix(self.salt);
        for part in parts {
            for piece in paths.abstracted(part, run).split(&run.0) {
                hasher.update(piece);
                hasher.update([1]);
            }
            hasher.update([0]);
        }
        // It is never 0, which stands for an unknown one.
        hasher
            .finalize()
            .iter()
            .take(6)
            .fold(1, |hash, byte| hash << 8 | i64::from(*byte))
    }

    /// Calls a `cmd` function.
    fn compute(&self, function: &dyn Function, context: &RunContext) -> Result<CommandTemplate> {
        let draft = signals::in_user_code(|| function.command(context))?;
        let values: Vec<&str> = context.vars.pairs().map(|(_, value)| value).collect();
        let command = CommandTemplate::parse(&draft, &self.known, &values);
        command
            .templates()
            .iter()
            .try_for_each(|template| self.check_template(template, context.vars))?;
        for miss in command
            .templates()
            .iter()
            .flat_map(|template| &template.near_misses)
        {
            self.warnings.near_miss(miss);
        }
        Ok(command)
    }

    fn fill(&self, command: Command, context: &RunContext) -> Launch {
        let own = [
            ("EXP_RUN_ID", Some(context.run.to_string())),
            ("EXP_EXPERIMENT", Some(self.experiment.to_owned())),
            ("EXP_PARAMS", params::for_environment(context.vars)),
        ];
        let is_unbuffered = self.options.env.values.get(UNBUFFERED).is_some()
            || std::env::var_os(UNBUFFERED).is_some();
        let unbuffered = (!is_unbuffered).then(|| (UNBUFFERED.to_owned(), Some("1".to_owned())));
        let given = self
            .options
            .env
            .values
            .pairs()
            .zip(&self.env)
            .map(|((name, _), value)| (name.to_owned(), Some(context.fill(value))));
        Launch {
            run: context.run.clone(),
            command,
            env: given
                .chain(own.map(|(name, value)| (name.to_owned(), value)))
                .chain(unbuffered)
                .collect(),
            cwd: self.cwd.as_ref().map(|template| context.fill(template)),
            stdin: self.stdin.as_ref().map(|template| context.fill(template)),
        }
    }
}

fn is_new_for_every_run(name: &str, known: &Names) -> bool {
    matches!(name, "run_id" | "slot" | RUN_DIR | PARAMS_FILE) && !known.contains(name)
}

/// The value of a placeholder that is the same for every run of a point.
fn lasting_value<'a>(vars: &'a Point, name: &str) -> &'a str {
    let rep = if name == REP { vars.rep() } else { "" };
    vars.get(name).map_or(rep, |value| &value.text)
}

fn wanted(template: &Template, context: &RunContext) -> Wanted {
    Wanted {
        path: context.fill(template),
        pattern: template.fill(|name| glob::Pattern::escape(context.value(name))),
    }
}

/// A text that differs from that of the same word with placeholders.
fn word_text(word: &Word) -> String {
    [if word.is_literal { "\0" } else { "" }, &word.text].concat()
}

fn draft_text(draft: &Draft) -> String {
    match draft {
        Draft::Shell(script) => word_text(script),
        Draft::Words(words) => words.iter().flat_map(|word| [&word.text, "\0"]).collect(),
    }
}
