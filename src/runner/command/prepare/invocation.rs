//! Everything that a run's child process is given, and a hash of it for comparing two runs.

use std::path::Path;

use sha2::{Digest, Sha256};

use super::{PARAMS_FILE, Preparer, RUN_DIR};
use crate::code::MovedFolder;
use crate::model::code::find_path;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::Value;
use crate::model::run::Command;
use crate::model::run_paths::RunPaths;
use crate::model::text::is_shell_safe;
use crate::request::Draft;
use crate::request::{Function, RunContext, Stdin, Work};
use crate::runner::backend::Launch;
use crate::runner::command::params;
use crate::runner::command::placeholders::TextTemplate;
use crate::runner::command::template::CommandTemplate;
use crate::runner::signals;

/// Python holds back what it prints to a pipe unless this is set, and steps would come too late for pruning.
const UNBUFFERED: &str = "PYTHONUNBUFFERED";
/// What stands for `{slot}` when commands are compared. It is a number, since shell arithmetic takes nothing else.
const ANY_SLOT: &str = "918273645";

/// All that a run's child is given, apart from the run's slot and its own paths.
pub struct Invocation {
    salt: String,
    run: RunId,
    parts: Vec<String>,
    /// For a shell command, the last part as it would be written if the database's path needed different quoting.
    respelled_script: Option<String>,
    /// For a stage's command, the parts if a list of words were written as a shell command, or the reverse.
    other_form: Option<Vec<String>>,
    /// Whether the work is `fn`, so that there is no child.
    pub is_of_function: bool,
    /// The paths of `fill`.
    pub filled: Vec<String>,
}

impl Invocation {
    /// A salted hash that does not depend on the run's id.
    pub fn hash(&self) -> i64 {
        self.hash_of(&self.parts, &[])
    }

    /// Returns its hash and, for a stage, the hash that it would have in the other form of a command.
    pub fn hashes_in_either_form(&self) -> Vec<i64> {
        let forms = [&self.parts].into_iter().chain(&self.other_form);
        forms.map(|parts| self.hash_of(parts, &[])).collect()
    }

    /// Whether the same invocation could have had `hash` before the folders of `moves` were moved.
    pub fn had_hash(&self, hash: i64, moves: &[MovedFolder]) -> bool {
        let others = &self.parts[..self.parts.len().saturating_sub(1)];
        self.hash_of(&self.parts, moves) == hash
            || self
                .respelled_script
                .as_ref()
                .is_some_and(|script| self.hash_of(others.iter().chain([script]), moves) == hash)
    }

    fn hash_of<'a>(
        &self,
        parts: impl IntoIterator<Item = &'a String>,
        moves: &[MovedFolder],
    ) -> i64 {
        let mut hasher = Sha256::new_with_prefix(&self.salt);
        for part in parts {
            for piece in before_moves(part, moves).split(&self.run.0) {
                hasher.update(piece);
                hasher.update([1]);
            }
            hasher.update([0]);
        }
        // The hash is never 0, because 0 means that it is unknown.
        hasher
            .finalize()
            .iter()
            .take(6)
            .fold(1, |hash, byte| hash << 8 | i64::from(*byte))
    }
}

/// Replaces the current path of each moved folder with its old one. If two overlap, the first in `moves` wins.
fn before_moves(text: &str, moves: &[MovedFolder]) -> String {
    let mut found: Vec<_> = moves
        .iter()
        .flat_map(|moved| find_path(text, &moved.now).map(|range| (range, &moved.then)))
        .collect();
    found.sort_by_key(|(range, _)| range.start);
    let (mut old_text, mut copied) = (String::new(), 0);
    for (range, old_path) in found {
        if range.start >= copied {
            old_text.push_str(&text[copied..range.start]);
            old_text.push_str(old_path);
            copied = range.end;
        }
    }
    old_text + &text[copied..]
}

/// Returns the shell command as it would be if the run's paths needed quoting when they do not, or the reverse.
fn respelled_script(template: &CommandTemplate, context: &RunContext) -> Option<String> {
    let database = if is_shell_safe(&context.paths.dir) {
        "/needs quotes"
    } else {
        "/plain"
    };
    let any_slot = Value::text(ANY_SLOT);
    let other = RunContext {
        slot: context.slot.and(Some(&any_slot)),
        paths: &RunPaths::unused(Path::new(database), context.run).into(),
        ..*context
    };
    match template.fill(|name| other.value(name)).ok()? {
        Command::Shell(script) => {
            let script = other.paths.abstracted(&script, context.run);
            Some(context.paths.abstracted(&script, context.run))
        }
        Command::Words(_) => None,
    }
}

impl Preparer<'_> {
    /// Returns the command to launch, or `None` when the work is a Lua function.
    pub fn launch(&self, context: &RunContext) -> Result<Option<Launch>> {
        Ok(self.invoke(context)?.0)
    }

    /// Returns the command to launch, and the invocation by which it is compared with other runs.
    pub fn invoke(&self, context: &RunContext) -> Result<(Option<Launch>, Invocation)> {
        self.write_filled(context)?;
        let filled = self.fill_parts(context)?;
        let computed;
        let template = match (&self.command, self.options.work()?) {
            (Some(command), _) => command,
            (None, Work::Computed(function)) => {
                computed = self.compute(function, context)?;
                &computed
            }
            _ => {
                let parts = filled.iter().chain([&self.command_fingerprint]);
                let parts: Vec<&str> = parts.map(String::as_str).collect();
                return Ok((None, self.invocation(&parts, context)));
            }
        };
        let uses = |wanted: &str| {
            let mut names = template
                .templates()
                .iter()
                .chain(self.templates())
                .flat_map(TextTemplate::names);
            context.vars.get(wanted).is_none() && names.any(|name| name == wanted)
        };
        let mut launch = self.fill(self.fill_command(template, context)?, context);
        if let Some(Stdin::Computed(function)) = &self.options.stdin {
            launch.stdin = Some(signals::in_user_code(|| function.text(context))?);
        }
        if (uses(RUN_DIR) || self.options.scheduling.capture.is_some())
            && !context.paths.is_unused()
        {
            context.paths.make_dir()?;
        }
        if uses(PARAMS_FILE) {
            self.write_params(context)?;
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
        parts.extend(filled.iter().map(String::as_str));
        let before_command = parts.len();
        match command {
            Command::Words(words) => {
                parts.extend([""].into_iter().chain(words.iter().map(String::as_str)))
            }
            Command::Shell(script) => parts.push(script),
        }
        let mut invocation = self.invocation(&parts, context);
        if let Some(other) = self
            .in_other_form(command, context)
            .filter(|_| context.paths.is_unused())
        {
            parts.truncate(before_command);
            parts.extend(other.iter().map(String::as_str));
            invocation.other_form = Some(self.invocation(&parts, context).parts);
        }
        if uses(RUN_DIR) || uses(PARAMS_FILE) {
            invocation.respelled_script = respelled_script(template, context);
        }
        if self.options.scheduling.persistent {
            launch.stdin = Some(self.request_line(context));
        }
        // The path of a checkout differs between machines, so it is no part of the invocation.
        self.move_into_checkout(&mut launch, context)?;
        Ok((Some(launch), invocation))
    }

    /// Writes the run's `{params_file}`.
    pub(super) fn write_params(&self, context: &RunContext) -> Result<()> {
        let text = params::for_file(
            &self.params(context.vars),
            &self.fractional,
            |name, value| self.is_typed(name, value),
        )?;
        match context.paths.is_unused() {
            true => Ok(()),
            false => context.paths.write_params(&text),
        }
    }

    /// Returns the last parts of a stage's invocation, had its command been written in the other form. `--stage` takes a
    /// shell command, while the sweep that it grew from most likely had a list of words.
    fn in_other_form(&self, command: &Command, context: &RunContext) -> Option<Vec<String>> {
        self.place.stage()?;
        let Ok(Work::Command(Draft::Shell(script))) = self.options.work() else {
            return Some(vec![command.line()]);
        };
        let any_slot = Value::text(ANY_SLOT);
        let context = RunContext {
            slot: Some(&any_slot),
            ..*context
        };
        let words = shlex::split(&script.text)?.into_iter();
        let filled = words.map(|word| context.fill(&TextTemplate::parse(&word, &self.known, &[])));
        Some([String::new()].into_iter().chain(filled).collect())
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

    fn invocation(&self, parts: &[&str], context: &RunContext) -> Invocation {
        let RunContext { run, paths, .. } = context;
        Invocation {
            salt: self.salt.to_owned(),
            run: RunId::clone(run),
            parts: parts
                .iter()
                .map(|part| paths.abstracted(part, run))
                .collect(),
            respelled_script: None,
            other_form: None,
            is_of_function: self.options.r#fn.is_some(),
            filled: self.fill_paths(context.vars),
        }
    }

    fn fill_command(&self, command: &CommandTemplate, context: &RunContext) -> Result<Command> {
        for name in command.passed_to_second_shell() {
            self.warnings
                .passed_to_second_shell(name, context.value(name));
        }
        self.note_unused(&self.params(context.vars));
        command.fill(|name| context.value(name))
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
        // A persistent process outlasts the run, so it must not have that run's values, nor those that exp inherited.
        let own_run = Some(context).filter(|_| !self.options.scheduling.persistent);
        let own = [
            ("EXP_RUN_ID", own_run.map(|own| own.run.to_string())),
            ("EXP_EXPERIMENT", Some(self.experiment.to_owned())),
            (
                "EXP_PARAMS",
                own_run.and_then(|own| {
                    params::for_environment(&self.params(own.vars), &self.fractional)
                }),
            ),
        ];
        let is_unbuffered = self.options.env.values.get(UNBUFFERED).is_some()
            || std::env::var_os(UNBUFFERED).is_some();
        let unbuffered = (!is_unbuffered).then(|| (UNBUFFERED.to_owned(), Some("1".to_owned())));
        let library = self.options.scheduling.capture.into_iter();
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
                .chain(library.flat_map(|it| it.environment(&context.paths.dir, context.run)))
                .collect(),
            cwd: self.cwd.as_ref().map(|template| context.fill(template)),
            stdin: self.stdin.as_ref().map(|template| context.fill(template)),
            process: None,
        }
    }
}
