//! From a point to everything that its run needs, with every placeholder filled.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::rc::Rc;

use sha2::{Digest, Sha256};

use super::placeholders::{Names, Template};
use super::template::CommandTemplate;
use super::warnings::Warnings;
use crate::model::context::Context;
use crate::model::error::{Result, refuse};
use crate::model::experiment::Experiment;
use crate::model::ids::RunId;
use crate::model::json::quote;
use crate::model::point::{Point, REP, Value};
use crate::model::run::Command;
use crate::model::space::{Shape, Space};
use crate::model::text::{assignments, suggest};
use crate::ops::inputs::{Hashes, fingerprint};
use crate::request::{Draft, Function, RunContext, RunOptions, Work};
use crate::runner::backend::Launch;
use crate::runner::signals;

const LARGEST_PARAMS: usize = 100_000;
/// What stands for `{slot}` when commands are compared. It is a number, since shell arithmetic takes nothing else.
const ANY_SLOT: &str = "918273645";

/// A file to store, as a plain path and as a pattern in which values match only themselves.
pub struct Wanted {
    pub path: String,
    pub pattern: String,
}

/// The parsed templates of one sweep.
pub struct Preparer<'a> {
    options: &'a RunOptions,
    experiment: &'a str,
    controls: Point,
    known: Names,
    command: Option<CommandTemplate>,
    env: Vec<Template>,
    cwd: Option<Template>,
    stdin: Option<Template>,
    artifacts: Vec<Template>,
    inputs: Vec<Template>,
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
        mut known: Names,
    ) -> Result<Self> {
        // An export keeps the time, so a hash means the same after an import.
        let (salt, experiment) = (experiment.created_at.as_str(), experiment.name.as_str());
        let sorted_env: BTreeMap<_, _> = options.env.pairs().collect();
        known.extend(controls.0.iter().map(|(name, _)| name.clone()));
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
        let mut identity = DefaultHasher::new();
        (
            experiment,
            &source,
            options.env.pairs().collect::<Vec<_>>(),
            &options.cwd,
            &options.stdin,
        )
            .hash(&mut identity);
        let given = options.env.pairs().map(|(_, text)| text);
        let reads_params = given
            .chain(options.stdin.as_deref())
            .chain([&*source])
            .any(|text| text.contains("EXP_PARAMS"));
        let mut preparer = Self {
            unused: Names::new(),
            identity: identity.finish(),
            warnings: Rc::default(),
            command_fingerprint: fingerprint(&serde_json::to_string(&(
                &source,
                &options.cwd,
                &options.stdin,
            ))?),
            env_fingerprint: fingerprint(&serde_json::to_string(&(salt, sorted_env))?),
            salt,
            env: options.env.pairs().map(|(_, value)| parse(value)).collect(),
            cwd: options.cwd.as_deref().map(parse),
            stdin: options.stdin.as_deref().map(parse),
            artifacts: options.artifacts.iter().map(|text| parse(text)).collect(),
            options,
            experiment,
            controls,
            command,
            inputs,
            known,
        };
        if preparer.command.is_some() && !reads_params {
            let is_used = |name: &str| {
                name == REP
                    || preparer
                        .templates()
                        .flat_map(Template::names)
                        .any(|own| own == name)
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

    fn templates(&self) -> impl Iterator<Item = &Template> {
        let command = self.command.iter().flat_map(CommandTemplate::templates);
        command
            .chain(&self.env)
            .chain(&self.cwd)
            .chain(&self.stdin)
            .chain(&self.artifacts)
            .chain(&self.inputs)
    }

    fn is_always_there(&self, name: &str) -> bool {
        matches!(name, REP | "run_id")
            || (name == "slot" && !self.options.slots.is_empty())
            || self.controls.get(name).is_some()
    }

    /// Walks the space only to find the point to blame.
    pub fn check_space(&self, space: &Space) -> Result<()> {
        let names = || self.templates().flat_map(Template::names);
        let suits =
            |shape: &Shape| names().all(|name| shape.contains(name) || self.is_always_there(name));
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
        match template
            .names()
            .find(|name| point.get(name).is_none() && !self.is_always_there(name))
        {
            None => Ok(()),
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
                    self.known.iter().map(|name| &**name).chain([REP, "run_id"]),
                );
                refuse!(
                    "unknown placeholder {{{name}}} (for literal braces write {{{{{name}}}}}){hint}"
                )
            }
        }
    }

    pub fn vars(&self, point: &Point) -> Point {
        point.over(&self.controls)
    }

    /// A path may be meant from here or from the child's folder, so each of the two that exists counts.
    pub fn input_paths(&self, point: &Point) -> Vec<String> {
        if self.inputs.is_empty() {
            return Vec::new();
        }
        let context = RunContext {
            vars: &self.vars(point),
            run: &RunId(String::new()),
            slot: None,
        };
        let is_lasting = |cwd: &&Template| {
            cwd.names()
                .all(|name| !is_new_for_every_run(name, &self.known))
        };
        let cwd = self
            .cwd
            .as_ref()
            .filter(is_lasting)
            .map(|cwd| context.fill(cwd));
        let places = |path: String| {
            let in_cwd = cwd
                .as_ref()
                .map(|cwd| Path::new(cwd).join(&path))
                .filter(|in_cwd| in_cwd.exists());
            let here = (in_cwd.is_none() || Path::new(&path).exists()).then_some(path);
            here.into_iter()
                .chain(in_cwd.map(|in_cwd| in_cwd.to_string_lossy().into_owned()))
        };
        self.inputs
            .iter()
            .map(|template| context.fill(template))
            .flat_map(places)
            .collect()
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

    pub fn artifacts(&self, context: &RunContext) -> Vec<Wanted> {
        let pattern =
            |template: &Template| template.fill(|name| glob::Pattern::escape(context.value(name)));
        self.artifacts
            .iter()
            .map(|template| Wanted {
                path: context.fill(template),
                pattern: pattern(template),
            })
            .collect()
    }

    /// `None` when the work is a function.
    pub fn launch(&self, context: &RunContext) -> Result<Option<Launch>> {
        Ok(self.invoke(context)?.0)
    }

    /// The launch, and a salted hash of all that its child is given but for the run's id and slot.
    pub fn invoke(&self, context: &RunContext) -> Result<(Option<Launch>, i64)> {
        let computed;
        let template = match (&self.command, self.options.work()?) {
            (Some(command), _) => command,
            (None, Work::Computed(function)) => {
                computed = self.compute(function, context)?;
                &computed
            }
            _ => {
                return Ok((
                    None,
                    self.invocation(&[&self.command_fingerprint], context.run),
                ));
            }
        };
        let launch = self.fill(self.fill_command(template, context)?, context);
        let mut names = template
            .templates()
            .iter()
            .chain(self.templates())
            .flat_map(Template::names);
        let without_slot = if context.slot.is_some() && names.any(|name| name == "slot") {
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
        let invocation = self.invocation(&parts, context.run);
        Ok((Some(launch), invocation))
    }

    fn invocation(&self, parts: &[&str], run: &RunId) -> i64 {
        let mut hasher = Sha256::new_with_prefix(self.salt);
        for part in parts {
            for piece in part.split(&run.0) {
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
            ("EXP_PARAMS", params(context.vars)),
        ];
        let given = self
            .options
            .env
            .pairs()
            .zip(&self.env)
            .map(|((name, _), value)| (name.to_owned(), Some(context.fill(value))));
        Launch {
            run: context.run.clone(),
            command,
            env: given
                .chain(own.map(|(name, value)| (name.to_owned(), value)))
                .collect(),
            cwd: self.cwd.as_ref().map(|template| context.fill(template)),
            stdin: self.stdin.as_ref().map(|template| context.fill(template)),
        }
    }
}

fn is_new_for_every_run(name: &str, known: &Names) -> bool {
    matches!(name, "run_id" | "slot") && !known.contains(name)
}

fn draft_text(draft: &Draft) -> String {
    match draft {
        Draft::Shell(script) => script.clone(),
        Draft::Words(words) => words.iter().flat_map(|word| [&word.text, "\0"]).collect(),
    }
}

fn params(vars: &Point) -> Option<String> {
    let member = |(name, value): &(Rc<str>, Value)| format!("{}:{}", quote(name), value.to_json());
    let members: Vec<String> = vars
        .0
        .iter()
        .filter(|(name, _)| &**name != REP)
        .map(member)
        .collect();
    Some(format!("{{{}}}", members.join(","))).filter(|json| json.len() <= LARGEST_PARAMS)
}
