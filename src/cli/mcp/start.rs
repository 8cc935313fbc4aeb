//! The tool `start`, which is `exp sweep`, `exp race`, `exp search` or `exp exec`, detached.

use std::io::Write;

use serde_json::Value as Json;

use super::parameter::{self, Parameter, ToolArguments};
use super::process::{Exp, ProcessStep};
use super::project::ToolProject;
use super::resume;
use super::start_lock::StartLock;
use crate::model::code::content_hash;
use crate::model::error::{Doing, Result, refuse};
use crate::request::Request;
use crate::request::{self, FlagKind};
use crate::store::{Access, Store};

pub const ABOUT: &str = "Start work in the background; then call wait. Only what is not done is launched. A sweep \
takes experiment, independents, repeats, maximize or minimize, and command, in which {NAME} is a variable's value and \
{rep} a seed. The command prints a JSON object; if it prints text such as loss=0.3, pass metrics [\"log\"]. With race, \
it runs only until the best point is known. With space and trials, it searches; confirm adds runs to measure the \
winner. With experiment alone, it resumes; add budget, repeats or jobs to change those. To keep or discard an edit of \
the code: script \"improve\", experiment, a goal, set {\"note\": TEXT} and command, first on the code as it is. The \
guide's topic commands explains every option.";

/// The descriptions of the options that most studies need, and whose names do not say enough.
pub const HELP: &[(&str, &str)] = &[
    (
        "controls",
        "Shared by all runs; a new value outdates earlier runs",
    ),
    (
        "margin",
        "Ends a race once no point can lead by more, as 0.5 or 3%",
    ),
    ("baseline", "Races the other points against this one"),
    (
        "stages",
        "Shared steps before the command, each NAME=COMMAND",
    ),
    (
        "revisions",
        "Git revisions to compare; . is the working tree",
    ),
    ("inputs", "Files whose change outdates the runs"),
    ("refresh", "Rerun the points whose code or command changed"),
    ("metrics", "log, or a file of results that it writes"),
    ("cases", "A file of cases; their fields are placeholders"),
    (
        "per_case",
        "stdout, or a file in which one run reports many cases",
    ),
    ("budget", "The most runs, duration_s or total of an output"),
];

/// The arguments that a template takes with `--set`.
const SET_FOR_A_TEMPLATE: [(&str, &str); 4] = [
    ("experiment", "name"),
    ("repeats", "repeats"),
    ("maximize", "maximize"),
    ("minimize", "minimize"),
];

fn of_every_kind() -> Vec<Parameter> {
    vec![
        Parameter::own("experiment", FlagKind::Text, ""),
        Parameter::own(
            "command",
            FlagKind::Texts,
            "The program and its arguments; a single string is run by sh",
        ),
        Parameter::flag("description", FlagKind::Text, "The question asked"),
        Parameter::own("race", FlagKind::Switch, ""),
        Parameter::flag("dry_run", FlagKind::Switch, ""),
        Parameter::flag("rerun", FlagKind::Switch, ""),
        Parameter::flag("rerun_from", FlagKind::Text, "A stage"),
    ]
}

fn of_a_script() -> Vec<Parameter> {
    vec![
        Parameter::own("script", FlagKind::Text, "A Lua file or a template"),
        Parameter::own(
            "lua",
            FlagKind::Text,
            "A script's text, for anything more; see the guide's topic lua",
        ),
        Parameter::flag(
            "set",
            FlagKind::Values,
            "A script's exp.args, or a template's variables",
        ),
    ]
}

/// The parameters that a search has beyond those of a sweep.
fn of_a_search() -> Vec<Parameter> {
    let space = Parameter::flag(
        "space",
        FlagKind::Values,
        "Each is uniform(a,b), loguniform(a,b), int(a,b) or a,b,c",
    );
    let own = Parameter::of::<request::Search>().into_iter();
    let own = own.filter(|each| {
        request::Search::SCHEMA
            .fields
            .iter()
            .any(|field| field.name() == each.name)
    });
    [space].into_iter().chain(own).collect()
}

pub fn parameters() -> Vec<Parameter> {
    [
        of_every_kind(),
        Parameter::of::<request::Variables>(),
        of_a_script(),
        Parameter::of::<request::Race>(),
        of_a_search(),
    ]
    .concat()
}

pub fn step(arguments: ToolArguments, exp: &Exp, project: &ToolProject) -> Result<ProcessStep> {
    let experiment = parameter::optional_text(&arguments, "experiment")?;
    let is_dry_run = arguments.contains_key("dry_run");
    let names_work = ["command", "script", "lua"]
        .iter()
        .any(|name| arguments.contains_key(*name));
    let step = match &experiment {
        Some(name) if !names_work => resume::step(name, &parameters(), &arguments, exp, project)?,
        _ => new_work(arguments, project)?,
    };
    if is_dry_run {
        return Ok(step);
    }
    // Without an experiment the command is `exec SCRIPT`, and only the script knows the experiment's name.
    let work = experiment.as_ref().unwrap_or(&step.words[1]);
    let lock = StartLock::acquire(&project.database, work)?;
    refuse_if_active(project, experiment.as_deref(), &step)?;
    Ok(step.holding(lock))
}

/// The command for a call that gives its own `command`, `script` or `lua`.
fn new_work(mut arguments: ToolArguments, project: &ToolProject) -> Result<ProcessStep> {
    let text = |name| parameter::optional_text(&arguments, name);
    let races = arguments.contains_key("race");
    let (command, subject, own) = match (text("script")?, text("lua")?, text("experiment")?) {
        (Some(_), Some(_), _) => refuse!("start takes 'script' or 'lua', not both"),
        (Some(script), ..) => ("exec", script, script_options(&mut arguments)?),
        (_, Some(lua), _) => (
            "exec",
            save(&lua, project)?,
            script_options(&mut arguments)?,
        ),
        (.., Some(name)) if arguments.contains_key("command") => {
            let searches = arguments.contains_key("space");
            let (command, options) = if races && searches {
                refuse!("start takes 'race' or 'space', not both")
            } else if searches {
                (
                    "search",
                    [of_a_search(), Parameter::of::<request::RunOptions>()].concat(),
                )
            } else if races {
                ("race", Parameter::of::<request::Race>())
            } else {
                ("sweep", Parameter::of::<request::RunOptions>())
            };
            (
                command,
                name,
                [Parameter::of::<request::Variables>(), options].concat(),
            )
        }
        _ => refuse!(
            "start needs 'experiment' and 'command', or else 'script' or 'lua'; 'experiment' alone resumes its last command"
        ),
    };
    let taken = [of_every_kind(), own].concat();
    if let Some(name) = arguments
        .keys()
        .find(|name| taken.iter().all(|each| each.name != *name))
    {
        let fix = match (command, name.as_str()) {
            ("exec", _) => {
                "with a script; give it in the script, or a template's variables in 'set'"
            }
            (_, "set") => "without a script; use 'independents' and 'controls'",
            (_, "trials" | "constraints" | "confirm") => "without 'space'",
            _ => "without race = true",
        };
        refuse!("start takes no '{name}' {fix}");
    }
    if subject.starts_with('-') {
        refuse!("'{subject}' would be taken for a flag; use a name that does not begin with -");
    }
    let mut words = vec![subject];
    words.extend(parameter::words(&taken, &arguments)?);
    words.extend((races && command == "exec").then(|| "--race".into()));
    words.extend((!arguments.contains_key("dry_run")).then(|| "--detach".into()));
    if let Some(given) = arguments.get("command") {
        words.push("--".into());
        words.extend(Parameter::own("command", FlagKind::Texts, "").values(given)?);
    }
    Ok(ProcessStep::new(&[command], words))
}

/// Refuses to start an experiment or a command that is already running. A client that repeats a call must not double
/// the jobs.
fn refuse_if_active(project: &ToolProject, name: Option<&str>, step: &ProcessStep) -> Result<()> {
    let store = Store::open(&project.database, Access::Existing)?;
    let named = name
        .map(|name| store.find_experiment(name))
        .transpose()?
        .flatten();
    // These flags are not stored with a command.
    let words = || {
        step.words
            .iter()
            .filter(|word| !word.starts_with("--rerun") && *word != "--refresh")
    };
    for experiment in store.experiments()? {
        let is_named = named
            .as_ref()
            .is_some_and(|named| named.id == experiment.id);
        let stored = store.resume(&experiment.id)?;
        let has_same_command = stored.is_some_and(|stored| stored.words.iter().eq(words()));
        if (is_named || has_same_command) && store.is_worked_on(&experiment.id)? {
            refuse!(
                "'{}' is already running; call wait, or stop it first",
                experiment.name
            );
        }
    }
    Ok(())
}

/// Moves into `set` what a template takes there, and returns the parameters of a script.
fn script_options(arguments: &mut ToolArguments) -> Result<Vec<Parameter>> {
    let mut set = match arguments.remove("set") {
        Some(Json::Object(set)) => set,
        _ => ToolArguments::new(),
    };
    for (name, key) in SET_FOR_A_TEMPLATE {
        let given = arguments.remove(name);
        set.extend(given.map(|given| (key.to_owned(), given)));
    }
    for (key, value) in set.iter_mut().filter(|(_, value)| value.is_array()) {
        *value = parameter::list(key, value)?.into();
    }
    arguments.insert("set".into(), set.into());
    Ok([of_a_script(), Parameter::of::<request::Scheduling>()].concat())
}

/// Saves a script beside the database, so that the experiment can be resumed later. Returns its path, for a command
/// that runs in the project's folder.
fn save(lua: &str, project: &ToolProject) -> Result<String> {
    let scripts = project.database_as_given.with_file_name("scripts");
    let script = scripts.join(format!("{}.lua", &content_hash(lua.as_bytes())[..12]));
    let (folder, path) = (project.folder.join(scripts), project.folder.join(&script));
    let write = || {
        std::fs::create_dir_all(&folder)?;
        let mut file = tempfile::NamedTempFile::new_in(&folder)?;
        file.write_all(lua.as_bytes())?;
        file.persist(&path).map_err(|failed| failed.error)
    };
    write().doing(|| format!("write {}", path.display()))?;
    Ok(script.to_string_lossy().into_owned())
}
