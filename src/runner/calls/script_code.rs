//! Works out the version of the script's functions, and of the options that read results, with which a call starts.
//!
//! Only what a function uses counts. An edit of `config.title` is no change for a function that uses `config.size`, but
//! any entry of `decks` is one for a function that uses `decks[vars.name]`. A counter or a cache counts only with the
//! value that it starts with, and a start time from `os.time()` or `os.clock()` does not count.

use std::path::PathBuf;

use serde::Serialize;

use crate::code::inputs::fingerprint;
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::model::script_code::{METRICS, PARSE, PLAIN_COMMAND, PartRole};
use crate::request::{Cmd, CodeRule, Function, Parse, RunOptions, Scheduling, Stdin};
use crate::runner::code_tracking::{CurrentScript, FunctionHabits};
use crate::runner::session::Session;
use crate::runner::signals;
use crate::store::Store;

/// Returns the version, which is empty if the option `code` is `false`.
pub fn today(
    session: &Session,
    store: &Store,
    experiment: &Experiment,
    options: &RunOptions,
) -> Result<CurrentScript> {
    let mut current = CurrentScript::default();
    if options.scheduling.code == Some(CodeRule::Off) {
        return Ok(current);
    }
    let script = &mut current.code;
    // A variable may hold a secret.
    let salted = |text: &str| fingerprint(&format!("{} {text}", experiment.salt()));
    let mut modules: Vec<PathBuf> = Vec::new();
    for (option, function) in functions(options) {
        let found = signals::in_user_code(|| function.dependencies())?;
        script.parts.insert(option.into(), salted(&found.code));
        for (name, hash) in found.variables {
            script
                .parts
                .insert(format!("{option} {name}"), salted(&hash));
        }
        if matches!(option, "cmd" | "stdin") {
            script.writes_files |= found.writes_files;
        } else {
            current.result_function = FunctionHabits {
                writes_files: found.writes_files,
                runs_programs: found.runs_programs,
                keeps_values: found.keeps_values,
            };
        }
        modules.extend(found.files);
    }
    if let Some(function) = &options.on_result {
        // It decides no result, but it may change a variable that a later call's function uses.
        signals::in_user_code(|| function.dependencies())?;
    }
    if script.has(PartRole::Command) {
        script
            .parts
            .insert(PLAIN_COMMAND.into(), salted(&plain_command(options)?));
    }
    if let Some(text) = metrics(options)? {
        script.parts.insert(METRICS.into(), salted(&text));
    }
    if !script.parts.is_empty() {
        script.sources = session.provenance.sources(store, modules)?;
        let flags = sources_and_patterns(&session.mode.overrides);
        script.arguments = salted(&serde_json::to_string(&(
            &session.provenance.arguments,
            flags,
        ))?);
    }
    Ok(current)
}

/// Lists the functions that decide a run's result, each with the name of its option.
fn functions(options: &RunOptions) -> Vec<(&'static str, &dyn Function)> {
    let mut functions = Vec::new();
    functions.extend(options.r#fn.as_deref().map(|function| ("fn", function)));
    if let Some(Cmd::Computed(function)) = &options.cmd {
        functions.push(("cmd", &**function));
    }
    if let Some(Stdin::Computed(function)) = &options.stdin {
        functions.push(("stdin", &**function));
    }
    if let Parse::With(function) = &options.parse {
        functions.push((PARSE, &**function));
    }
    functions
}

/// Spells out those of `cmd`, `cwd` and `stdin` that are not functions.
fn plain_command(options: &RunOptions) -> Result<String> {
    let command = match &options.cmd {
        Some(Cmd::Plain(draft)) => Some(draft.text()),
        _ => None,
    };
    let stdin = match &options.stdin {
        Some(Stdin::Plain(word)) => Some(word.marked_text()),
        _ => None,
    };
    Ok(serde_json::to_string(&(command, &options.cwd, stdin))?)
}

/// Spells out the options that say where the results are, unless all have their defaults.
fn metrics(options: &RunOptions) -> Result<Option<String>> {
    let (scheduling, step_key) = (&options.scheduling, &options.step_key);
    let reads_nothing = matches!(options.parse, Parse::Nothing);
    let has_source = options.has_metrics() || scheduling.per_case.is_some();
    if options.r#fn.is_some() || !(has_source || step_key.is_some() || reads_nothing) {
        return Ok(None);
    }
    let text = serde_json::to_string(&(sources_and_patterns(scheduling), step_key, reads_nothing))?;
    // Moving the project changes nothing.
    let here = std::env::current_dir().unwrap_or_default();
    Ok(Some(text.replace(&format!("\"{}/", here.display()), "\"")))
}

fn sources_and_patterns(scheduling: &Scheduling) -> impl Serialize {
    let patterns: Vec<&str> = scheduling.pattern.texts().collect();
    let per_case = scheduling
        .per_case
        .as_ref()
        .map(|source| (source, &scheduling.case_key.0));
    let mut sources = scheduling.metrics.clone();
    sources.extend(
        scheduling
            .capture
            .map(|library| format!("capture {library}")),
    );
    (sources, patterns, per_case)
}
