//! The tool `start` without a command or a script, which runs the experiment's last command again with new limits.

use super::parameter::{self, Parameter, ToolArguments};
use super::process::{Exp, ProcessStep};
use super::project::{PROJECT, ToolProject};
use super::stored_command::StoredCommand;
use crate::code::redact::MASK;
use crate::model::error::{Error, Result, refuse};
use crate::model::experiment::Resume;
use crate::results::resume_command;
use crate::store::{Access, Store};

/// The arguments that a call may change. Each says how much work is done, or how fast, and leaves the points as they are.
const CHANGEABLE: [&str; 13] = [
    "budget",
    "deadline",
    "repeats",
    "trials",
    "confirm",
    "jobs",
    "timeout",
    "retries",
    "max_failures",
    "rate",
    "refresh",
    "rerun_from",
    "dry_run",
];

/// The changeable arguments that `exp exec` does not take.
const NOT_FOR_A_SCRIPT: [&str; 4] = ["max_failures", "rate", "trials", "confirm"];

/// The experiment's last command, with the call's arguments in place of its own. `parameters` are those of `start`.
pub fn step(
    name: &str,
    parameters: &[Parameter],
    arguments: &ToolArguments,
    exp: &Exp,
    project: &ToolProject,
) -> Result<ProcessStep> {
    let stored = last_command(name, project)?;
    let mut command = StoredCommand::parse(&stored.words, (exp.context.definition)())?;
    let is_script = command.subcommand == "exec";
    let is_race = command.subcommand == "race" || command.has_switch("--race");
    for (argument, given) in arguments {
        let argument = argument.as_str();
        if argument == "experiment" || (argument == "race" && is_race) {
            continue;
        }
        if !CHANGEABLE.contains(&argument) {
            refuse!(
                "to change '{argument}', pass 'command' or 'script' with all the other arguments; \
                 without them, start can change only {}",
                CHANGEABLE.join(", ")
            );
        }
        if is_script && NOT_FOR_A_SCRIPT.contains(&argument) {
            refuse!("'{name}' was started by a script, so set '{argument}' in that script");
        }
        let alone = ToolArguments::from_iter([(argument.to_owned(), given.clone())]);
        for flag in parameter::words(parameters, &alone)? {
            match argument {
                "budget" => command.set_key(flag),
                "repeats" if is_script => command.set_key(format!(
                    "--set=repeats={}",
                    parameter::text(argument, given)?
                )),
                _ => command.set_flag(flag),
            }
        }
    }
    command.remove_switch("--detach");
    if !command.has_switch("--dry-run") {
        command.set_flag("--detach".into());
    }
    Ok(ProcessStep::new(&[], command.into_words()))
}

/// The command that last ran an experiment's plan, if it can run again in this project.
fn last_command(name: &str, project: &ToolProject) -> Result<Resume> {
    let store = Store::open(&project.database, Access::Existing)?;
    let id = match store.experiment(name) {
        Err(missing @ Error::ExperimentNotFound { .. }) => {
            refuse!("{missing}\nTo start a new experiment, pass 'command' or 'script'.")
        }
        found => found?.id,
    };
    let (Some(stored), Some(line)) = (store.resume(&id)?, resume_command::command(&store, &id)?)
    else {
        refuse!("'{name}' has no earlier command to resume; pass 'command' or 'script'")
    };
    if stored.words.iter().any(|word| word.contains(MASK)) {
        refuse!(
            "its last command had a secret, which was not stored; pass its arguments again: {line}"
        );
    }
    let folder = resume_command::folder(&store, &stored);
    if folder != project.folder {
        refuse!(
            "its last command ran in another folder; pass {} as '{PROJECT}', or pass its arguments again: {line}",
            folder.display()
        );
    }
    Ok(stored)
}
