//! The option `stages`: the steps that come before a call's command.

use std::rc::Rc;
use std::time::Duration;

use super::field::{field, text};
use super::given::Given;
use super::run_values::{CodeRule, Parse};
use super::running::{RunOptions, Stage, requests_gpus};
use super::scheduling::Scheduling;
use super::schema::{OptionSource, read, request};
use super::work::{Cmd, Draft, Env, Function, Stdin, Word};
use crate::input::metrics::Patterns;
use crate::model::column::ColumnRef;
use crate::model::error::{Error, Result, refuse};
use crate::model::library::Library;
use crate::model::point::Point;
use crate::model::ticket::Amount;

/// Columns and placeholders already begin with these names, and `cmd` names the last step.
const RESERVED_NAMES: &str = "case cmd control derived input output run var";

request! {
    /// One step that comes before the command.
    pub struct StageOptions as "exp.Stage" {
        /// The name by which later steps refer to it; required
        name: String,
        /// A list of words, a string for sh, or a function that returns either
        cmd: Option<Cmd>,
        /// In place of cmd: a function that returns the output
        #[lua("fun(vars: exp.Vars, ctx: exp.Context): table?")]
        r#fn: Option<Rc<dyn Function>>,
        /// The values and earlier stages that it reads without a placeholder
        uses: Option<Vec<String>>,
        /// Environment variables for the command, beside those of the call that have no placeholder
        env: Env,
        /// The folder that the command starts in [default: that of the call]
        cwd: Option<String>,
        /// The text that the command reads, or a function that returns it
        stdin: Option<Stdin>,
        /// The files and folders that its result depends on
        inputs: Vec<String>,
        /// The files and folders to copy into its folder, with their placeholders filled in
        fill: Vec<String>,
        /// The files that are its code [default: those that its command names, and their imports]
        code: Option<CodeRule>,
        /// Where its results are: log for what it prints, or a file or glob that it writes
        metrics: Vec<String>,
        /// The library whose logging is recorded: mlflow or wandb
        capture: Option<Library>,
        /// Regular expressions for the lines of its log, whose named groups are keys
        pattern: Patterns,
        /// A function that makes its output of its stdout; false expects no output
        parse: Parse,
        /// The longest that one of its runs may take
        timeout: Option<Duration>,
        /// Further attempts after a failure [default: those of the call]
        retries: Option<usize>,
        /// GPUs for each of its runs; 0 for none [default: those of the call]
        gpus: Option<Amount>,
        /// Start its command once for many runs
        persistent: bool,
        /// Options of sbatch, which are added to those of the call
        slurm: Point,
    }
}

impl Stage {
    /// Reads a table of options, or the `NAME=COMMAND` of the flag.
    fn read(given: &dyn Given) -> Result<Self> {
        let stage: StageOptions = match text(given) {
            None => read(given, OptionSource::Call("a stage"))?,
            Some(text) => match text.split_once('=') {
                Some((name, command)) if !command.trim().is_empty() => StageOptions {
                    name: name.trim().into(),
                    cmd: Some(Cmd::Plain(Draft::Shell(Word::scanned(command)))),
                    ..StageOptions::default()
                },
                _ => {
                    refuse!("the stage '{text}' needs a name and a command, as in 'build=make all'")
                }
            },
        };
        check_name(&stage.name)?;
        Ok(Self {
            name: stage.name.into(),
            uses: stage.uses,
            options: RunOptions {
                scheduling: Scheduling {
                    timeout: stage.timeout,
                    gpus: stage.gpus,
                    retries: stage.retries,
                    persistent: stage.persistent,
                    code: stage.code,
                    metrics: stage.metrics,
                    capture: stage.capture,
                    pattern: stage.pattern,
                    ..Scheduling::default()
                },
                cmd: stage.cmd,
                r#fn: stage.r#fn,
                env: stage.env,
                cwd: stage.cwd,
                stdin: stage.stdin,
                inputs: stage.inputs,
                fill: stage.fill,
                parse: stage.parse,
                slurm: stage.slurm,
                ..RunOptions::default()
            },
        })
    }

    /// Adds the stage's name to an error about its options.
    pub fn blame(&self, error: Error) -> Error {
        match error {
            Error::Invalid { message } => {
                Error::invalid(format!("the stage '{}': {message}", self.name))
            }
            other => other,
        }
    }

    /// Takes over those options of the call that hold for all of its steps.
    fn inherit(&mut self, call: &RunOptions, stage_names: &[Rc<str>]) {
        let own = &mut self.options;
        own.slots.clone_from(&call.slots);
        (own.grace, own.backoff) = (call.grace, call.backoff);
        own.scheduling.jobs = call.scheduling.jobs;
        own.scheduling.retries = own.scheduling.retries.or(call.scheduling.retries);
        own.scheduling.code = match (&call.scheduling.code, own.scheduling.code.take()) {
            (Some(CodeRule::Off), _) => Some(CodeRule::Off),
            (_, rule) => rule.or(Some(CodeRule::Named)),
        };
        let Some(command) = &own.cmd else { return };
        let has_own_gpus = own.scheduling.gpus.is_some();
        own.scheduling.gpus = own.scheduling.gpus.or(call.scheduling.gpus);
        if let Cmd::Plain(draft) = command {
            let text = draft.text();
            let is_named =
                |input: &&String| names_path(&text, input) && !own.inputs.contains(input);
            let named: Vec<String> = call.inputs.iter().filter(is_named).cloned().collect();
            own.inputs.extend(named);
        }
        let belongs_to_command = |cwd: &String| {
            let mut starts = stage_names.iter().map(|name| format!("{{{name}."));
            cwd.contains("{run_dir}")
                || cwd.contains("{run_id}")
                || starts.any(|start| cwd.contains(&start))
        };
        if own.cwd.is_none() {
            own.cwd = call.cwd.clone().filter(|cwd| !belongs_to_command(cwd));
        }
        for (name, value) in &call.env.values.0 {
            let is_literal = call.env.literal.contains(name);
            let is_shared = is_literal || !value.text.replace("{slot}", "").contains('{');
            if is_shared && own.env.values.get(name).is_none() {
                own.env.values.0.push((name.clone(), value.clone()));
                own.env.literal.extend(is_literal.then(|| name.clone()));
            }
        }
        for (name, value) in &call.slurm.0 {
            let spelled = name.replace('_', "-");
            let is_own = own
                .slurm
                .0
                .iter()
                .any(|(own, _)| own.replace('_', "-") == spelled);
            let is_replaced = has_own_gpus && requests_gpus(name, &value.text);
            if !is_own && !is_replaced && spelled != "runs-per-job" {
                own.slurm.0.push((name.clone(), value.clone()));
            }
        }
    }
}

/// Tells whether a command has a path as a word, or as the start of a longer path.
fn names_path(command: &str, path: &str) -> bool {
    let path = path.trim_start_matches("./").trim_end_matches('/');
    let is_in_name = crate::model::code::is_name_character;
    !path.is_empty()
        && command.match_indices(path).any(|(at, _)| {
            !command[..at].ends_with(is_in_name)
                && !command[at + path.len()..].starts_with(is_in_name)
        })
}

fn check_name(name: &str) -> Result<()> {
    let is_word = name.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && name
            .chars()
            .all(|letter| letter.is_alphanumeric() || "_-".contains(letter));
    if name.is_empty() {
        refuse!("a stage needs a 'name'");
    } else if !is_word {
        refuse!("the name of a stage is a word of letters, digits, '_' and '-', not '{name}'");
    } else if RESERVED_NAMES.split(' ').any(|reserved| reserved == name) {
        refuse!("a stage cannot be named '{name}', since exp uses that name itself");
    }
    Ok(())
}

impl RunOptions {
    /// Completes the options of the stages from those of the call, and refuses invalid ones.
    pub fn settle_stages(&mut self) -> Result<()> {
        let mut stages = std::mem::take(&mut self.stages);
        let names: Vec<Rc<str>> = stages.iter().map(|stage| stage.name.clone()).collect();
        for (at, stage) in stages.iter_mut().enumerate() {
            if names[..at].contains(&stage.name) {
                refuse!("two stages are named '{}'", stage.name);
            }
            if stage.options.cmd.is_some() == stage.options.r#fn.is_some() {
                refuse!("the stage '{}' needs either 'cmd' or 'fn'", stage.name);
            }
            stage.inherit(self, &names);
            stage
                .options
                .validate()
                .map_err(|error| stage.blame(error))?;
        }
        self.stages = stages;
        Ok(())
    }

    /// Tells whether a column, such as `max(train.acc)`, comes from one of the stages.
    pub fn has_stage_column(&self, column: &str) -> bool {
        let column = ColumnRef::parse(column);
        let start = column.printed_key().split_once('.').map(|(start, _)| start);
        self.stages.iter().any(|stage| Some(&*stage.name) == start)
    }

    /// Returns the options of a step. The step after the last stage is the call's own command.
    pub fn of_step(&self, step: usize) -> &Self {
        self.stages.get(step).map_or(self, |stage| &stage.options)
    }
}

field!(
    Vec<Stage>,
    "a list of stages",
    "exp.Stage[]",
    Texts,
    |name, given| {
        let read_all = |items: super::given::Items| {
            items
                .map(|item| Stage::read(&*item?))
                .collect::<Result<_>>()
        };
        given.items(name)?.map(read_all).transpose()?
    }
);
