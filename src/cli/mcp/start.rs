//! The tool `start`, which is `exp sweep`, `exp race` or `exp exec`, detached.

use std::io::Write;
use std::path::Path;

use serde_json::Value as Json;

use super::parameter::{self, Arguments, Parameter};
use super::process::{Exp, Step};
use crate::model::code::content_hash;
use crate::model::error::{Doing, Result, refuse};
use crate::model::experiment::Resume;
use crate::ops::redact::MASK;
use crate::ops::resume;
use crate::request::{self, FlagKind};
use crate::store::{Access, Store};

pub const ABOUT: &str = "Start work in the background, where it outlives this server; then call wait. Only what is \
not done is launched. A sweep: experiment, independents, repeats, maximize or minimize, and command, in which {NAME} \
is a variable's value and {rep} the repeat's number, to use as a seed. The command prints its results as a JSON \
object; if it prints text such as loss=0.3, pass metrics [\"log\"]. With race true, repeats or cases are added only \
until the best point is known. With experiment alone, it goes on as it was last started. To judge an edit of the code against the best kept version: script \"improve\", \
experiment, minimize or maximize, set {\"note\": TEXT} and command, first on the code as it is; it ends in keep, \
discard or unclear, and undoing the edit is up to you. For anything more, pass a Lua script as script or lua.";

/// The arguments that a template takes with `--set`.
const SET_FOR_A_TEMPLATE: [(&str, &str); 4] = [
    ("experiment", "name"),
    ("repeats", "repeats"),
    ("maximize", "maximize"),
    ("minimize", "minimize"),
];

fn of_every_kind() -> Vec<Parameter> {
    vec![
        Parameter::own(
            "experiment",
            FlagKind::Text,
            "The experiment's name; it is created if need be",
        ),
        Parameter::own(
            "command",
            FlagKind::Texts,
            "The program and its arguments; a single string is run by sh",
        ),
        Parameter::flag(
            "description",
            FlagKind::Text,
            "The question that the experiment asks",
        ),
        Parameter::own(
            "race",
            FlagKind::Switch,
            "Run only until the best point is known; repeats is then the most",
        ),
        Parameter::flag(
            "dry_run",
            FlagKind::Switch,
            "List the commands, and store nothing",
        ),
        Parameter::flag(
            "rerun",
            FlagKind::Switch,
            "Run the points that are done too",
        ),
    ]
}

fn of_a_script() -> Vec<Parameter> {
    vec![
        Parameter::own(
            "script",
            FlagKind::Text,
            "A Lua file, or the name of a template",
        ),
        Parameter::own(
            "lua",
            FlagKind::Text,
            "The text of a script; the guide's topic lua has the API",
        ),
        Parameter::flag(
            "set",
            FlagKind::Values,
            "Values for a script's exp.args, or a template's variables",
        ),
    ]
}

pub fn parameters() -> Vec<Parameter> {
    [
        of_every_kind(),
        Parameter::of::<request::Variables>(),
        of_a_script(),
        Parameter::of::<request::Race>(),
    ]
    .concat()
}

pub fn steps(mut arguments: Arguments, exp: &Exp) -> Result<Vec<Step>> {
    let text = |name| {
        arguments
            .get(name)
            .map(|given| parameter::text(name, given))
            .transpose()
    };
    let races = arguments.contains_key("race");
    if let Some(name) = text("experiment")? {
        let store = Store::open(&exp.database, Access::Existing)?;
        if !arguments.contains_key("dry_run") {
            refuse_if_active(&store, &name)?;
        }
        if arguments
            .keys()
            .all(|name| name == "experiment" || name == "refresh")
        {
            return resume(&store, &name, arguments.contains_key("refresh"));
        }
    }
    let (command, subject, own) = match (text("script")?, text("lua")?, text("experiment")?) {
        (Some(_), Some(_), _) => refuse!("start takes 'script' or 'lua', not both"),
        (Some(script), ..) => ("exec", script, script_options(&mut arguments)?),
        (_, Some(lua), _) => (
            "exec",
            save(&lua, &exp.database)?,
            script_options(&mut arguments)?,
        ),
        (.., Some(name)) if arguments.contains_key("command") => {
            let (command, options) = if races {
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
            "start needs 'experiment' and 'command', or else 'script' or 'lua'; 'experiment' alone goes on as before"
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
    Ok(vec![Step::new(&[command], words)])
}

/// A client that repeats a call must not double the jobs.
fn refuse_if_active(store: &Store, name: &str) -> Result<()> {
    match store.find_experiment(name)? {
        Some(experiment) if store.is_worked_on(&experiment.id)? => {
            refuse!("'{name}' is at work already; call wait, or stop it first")
        }
        _ => Ok(()),
    }
}

/// The command that last ran an experiment's plan, detached.
fn resume(store: &Store, name: &str, refreshes: bool) -> Result<Vec<Step>> {
    let id = store.experiment(name)?.id;
    let (Some(Resume { mut words, .. }), Some(line)) =
        (store.resume(&id)?, resume::command(store, &id)?)
    else {
        refuse!(
            "nothing has been started for '{name}' that could go on; pass 'command' or 'script'"
        )
    };
    if !line.starts_with("exp ") || line.contains(MASK) {
        refuse!(
            "its last command ran in another folder or had a secret; pass its arguments anew: {line}"
        );
    }
    let flags = words
        .iter()
        .position(|word| word == "--")
        .unwrap_or(words.len());
    let detach = (!words[..flags].iter().any(|word| word == "--detach")).then_some("--detach");
    let added = detach.into_iter().chain(refreshes.then_some("--refresh"));
    words.splice(flags..flags, added.map(String::from));
    Ok(vec![Step::new(&[], words)])
}

/// Moves into `set` what a template takes there, and returns the parameters of a script.
fn script_options(arguments: &mut Arguments) -> Result<Vec<Parameter>> {
    let mut set = match arguments.remove("set") {
        Some(Json::Object(set)) => set,
        _ => Arguments::new(),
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

/// Keeps a script beside the database, so that a command can go on with it. Returns its path.
fn save(lua: &str, database: &Path) -> Result<String> {
    let folder = database.with_file_name("scripts");
    let path = folder.join(format!("{}.lua", &content_hash(lua.as_bytes())[..12]));
    let write = || {
        std::fs::create_dir_all(&folder)?;
        let mut file = tempfile::NamedTempFile::new_in(&folder)?;
        file.write_all(lua.as_bytes())?;
        file.persist(&path).map_err(|failed| failed.error)
    };
    write().doing(|| format!("write {}", path.display()))?;
    Ok(path.to_string_lossy().into_owned())
}
