//! What differs between two runs.

use indexmap::IndexSet;
use std::collections::BTreeSet;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use serde::Serialize;
use similar::TextDiff;

use super::validity::read_run;
use crate::analysis::environment::{self, EnvironmentChange};
use crate::code::files::{self, CodeLocation, note_on_code};
use crate::model::code::{self, FileSet};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::Texts;
use crate::model::run::{Exec, Run};
use crate::model::script_code::{PartRole, ScriptCode};
use crate::model::stage::served_by;
use crate::model::text::a_few;
use crate::store::Store;

/// After this long, the search for the shortest diff stops, and a longer one is used.
const LONGEST_DIFF: Duration = Duration::from_secs(2);

/// A named value that differs between the two runs, or that only one of them has.
#[derive(Serialize)]
pub struct ValueChange {
    pub name: String,
    pub a: Option<String>,
    pub b: Option<String>,
}

/// A file of the code or the inputs that differs.
#[derive(Serialize)]
pub struct FileChange {
    pub path: Rc<str>,
    /// Its hash in the first run, if it was there.
    pub a: Option<Rc<str>>,
    pub b: Option<Rc<str>>,
    /// The unified diff, or `None` if the file is binary or was not kept.
    pub diff: Option<String>,
}

impl FileChange {
    /// `texts` has the file's content in both runs, if that is known.
    fn new(path: Rc<str>, [a, b]: [Option<Rc<str>>; 2], texts: Option<(String, String)>) -> Self {
        let label = |side: &str, hash: &Option<Rc<str>>| match hash {
            Some(_) => format!("{side}/{}", path.trim_start_matches('/')),
            None => "/dev/null".to_owned(),
        };
        let diff = texts.map(|(old, new)| {
            let diff = TextDiff::configure()
                .timeout(LONGEST_DIFF)
                .diff_lines(old.as_str(), new.as_str());
            diff.unified_diff()
                .header(&label("a", &a), &label("b", &b))
                .to_string()
        });
        Self {
            path,
            a,
            b,
            diff: diff.filter(|diff| !diff.is_empty()),
        }
    }
}

/// All that differs between two runs.
#[derive(Serialize)]
pub struct RunDiff {
    pub a: RunId,
    pub b: RunId,
    pub vars: Vec<ValueChange>,
    pub controls: Vec<ValueChange>,
    /// The command and its folder.
    pub command: Vec<ValueChange>,
    /// The status, and the leaves of the output as JSON.
    pub outputs: Vec<ValueChange>,
    /// The parts of the environment that are known of both runs, and differ.
    pub environment: Vec<EnvironmentChange>,
    pub files: Vec<FileChange>,
    pub notes: Vec<String>,
    /// The stages for which the two runs used different stage runs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stages: Vec<StageChange>,
}

/// A stage that differs between two runs.
#[derive(Serialize)]
pub struct StageChange {
    pub name: Rc<str>,
    /// The first run's stage run, unless it had none or that was deleted.
    pub a: Option<RunId>,
    pub b: Option<RunId>,
    /// What differs between the two stage runs, if there are two.
    pub diff: Option<RunDiff>,
}

/// Compares two runs, which may be of different experiments.
pub fn between(store: &Store, a: &RunId, b: &RunId) -> Result<RunDiff> {
    store.read(|| {
        let mut diff = without_stages(store, a, b)?;
        let uses = [store.stage_uses(&a.0)?, store.stage_uses(&b.0)?];
        let names: IndexSet<_> = uses
            .iter()
            .flatten()
            .map(|used| used.stage.clone())
            .collect();
        for name in names {
            let [a, b] = uses.each_ref().map(|uses| served_by(uses, &name).cloned());
            if a != b {
                let both = a.as_ref().zip(b.as_ref());
                let inner = both.map(|(a, b)| without_stages(store, a, b)).transpose()?;
                diff.stages.push(StageChange {
                    name,
                    a,
                    b,
                    diff: inner,
                });
            }
        }
        Ok(diff)
    })
}

fn without_stages(store: &Store, a: &RunId, b: &RunId) -> Result<RunDiff> {
    store.read(|| {
        let (a, b) = (read_run(store, a)?, read_run(store, b)?);
        let mut notes: Vec<String> = [&a, &b].into_iter().filter_map(note_on_code).collect();
        let is_same_experiment = store.run_state(&a.id)?.experiment == store.run_state(&b.id)?.experiment;
        let differ = |a: &Option<String>, b: &Option<String>| a.as_ref().zip(b.as_ref()).is_some_and(|(a, b)| a != b);
        if is_same_experiment && differ(&a.context.env, &b.context.env) {
            notes.push("'env' differs; its values are not kept".into());
        }
        let scripts = a.context.own_script().zip(b.context.own_script()).filter(|_| is_same_experiment);
        let changed_parts = scripts.map(|(a, b)| changed_parts(a, b)).unwrap_or_default();
        let has_functions = scripts.is_some_and(|(a, _)| a.has(PartRole::Function) || a.has(PartRole::Command));
        if !changed_parts.is_empty() {
            notes.push(format!("the code that made or read the results differs in {}", a_few(&changed_parts)));
        } else if !has_functions && a.command == b.command && differ(&a.command_fingerprint, &b.command_fingerprint) {
            notes.push("'stdin' or the text of 'cmd', 'cwd' or 'fn' differs; `run show` has each run's script".into());
        }
        let (mut old, mut new) = (files::of_run(store, &a)?, files::of_run(store, &b)?);
        if a.context.any_code().is_none() || b.context.any_code().is_none() {
            old.retain(|name, _| new.contains_key(name));
            new.retain(|name, _| old.contains_key(name));
        }
        let mut files = file_changes(store, &old, &new)?;
        if let Some(scripts) = scripts.filter(|_| !changed_parts.is_empty()) {
            add_source_changes(store, [&a, &b], scripts, &mut files)?;
        }
        let environments = store.environment_of(&a.id)?.zip(store.environment_of(&b.id)?);
        Ok(RunDiff {
            environment: environments.map(|(a, b)| environment::differences(&a, &b)).unwrap_or_default(),
            vars: changes(&a.vars, &b.vars),
            controls: changes(&a.controls, &b.controls),
            command: changes(&command(&a), &command(&b)),
            outputs: changes(&outputs(&a), &outputs(&b)),
            files,
            notes,
            stages: Vec::new(),
            a: a.id,
            b: b.id,
        })
    })
}

fn command(run: &Run) -> Texts {
    let parts = [
        (
            "command",
            run.command.as_ref().map(|command| command.line()),
        ),
        ("cwd", run.cwd.clone()),
    ];
    parts
        .into_iter()
        .filter_map(|(name, text)| Some((name.to_owned(), text?)))
        .collect()
}

fn outputs(run: &Run) -> Texts {
    let leaves = run
        .output
        .iter()
        .flat_map(|output| output.leaves())
        .map(|(name, json)| (name, json.to_owned()));
    [("(status)".to_owned(), run.status.to_string())]
        .into_iter()
        .chain(leaves)
        .collect()
}

fn changes(a: &Texts, b: &Texts) -> Vec<ValueChange> {
    let names = a
        .keys()
        .chain(b.keys().filter(|name| !a.contains_key(*name)));
    let change = |name: &String| ValueChange {
        name: name.clone(),
        a: a.get(name).cloned(),
        b: b.get(name).cloned(),
    };
    names
        .filter(|name| a.get(*name) != b.get(*name))
        .map(change)
        .collect()
}

fn file_changes(store: &Store, old: &FileSet, new: &FileSet) -> Result<Vec<FileChange>> {
    let text = |hash: &Option<Rc<str>>| -> Result<Option<String>> {
        let Some(hash) = hash else {
            return Ok(Some(String::new()));
        };
        let bytes = store
            .content(hash)?
            .map(|content| content.bytes)
            .filter(|bytes| !bytes.contains(&0));
        Ok(bytes.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
    };
    let mut changes = Vec::new();
    for path in code::delta(old, new).into_keys() {
        let [a, b] = [old, new].map(|files| files.get(&path).map(|file| file.hash.clone()));
        if a == b {
            continue;
        }
        let texts = text(&a)?.zip(text(&b)?);
        changes.push(FileChange::new(path, [a, b], texts));
    }
    Ok(changes)
}

fn changed_parts(a: &ScriptCode, b: &ScriptCode) -> BTreeSet<Rc<str>> {
    let roles = [
        PartRole::Function,
        PartRole::Command,
        PartRole::PlainCommand,
        PartRole::Reading,
    ];
    roles
        .into_iter()
        .flat_map(|role| a.changed_parts(b, role))
        .collect()
}

/// Adds the edits of the script, and of the files that it had read, unless they are among `changes`.
fn add_source_changes(
    store: &Store,
    runs: [&Run; 2],
    (old, new): (&ScriptCode, &ScriptCode),
    changes: &mut Vec<FileChange>,
) -> Result<()> {
    let text = |run: &Run, path: &str, hash: &str| -> Result<Option<String>> {
        if let Some(content) = store.content(hash)? {
            return Ok(String::from_utf8(content.bytes).ok());
        }
        let exec = run
            .exec
            .as_ref()
            .map(|id| store.exec(id))
            .transpose()?
            .flatten();
        let place = CodeLocation::of(store, run)?;
        let is_script = |exec: &Exec| place.name(&exec.script_name) == Path::new(path);
        Ok(exec.filter(is_script).and_then(|exec| exec.script))
    };
    for path in old.changed_sources(new) {
        if changes.iter().all(|change| change.path != path) {
            let [a, b] = [old, new].map(|script| script.sources[&path].clone());
            let texts = text(runs[0], &path, &a)?.zip(text(runs[1], &path, &b)?);
            changes.push(FileChange::new(path, [Some(a), Some(b)], texts));
        }
    }
    Ok(())
}
