//! The primitives beneath the template `improve`. They are no part of the API.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use mlua::Value;
use serde_json::json;

use super::host::Host;
use super::json;
use super::primitives::Primitives;
use crate::code::project::Project;
use crate::code::{copies, files, hash_of_file, leaks};
use crate::model::code::FileSet;
use crate::model::error::{Doing, Result, refuse};
use crate::model::run_paths;
use crate::ops::cases;
use crate::report::console;
use crate::request::GoalOptions;
use crate::results::edit_cases;
use crate::store::Store;

/// The folder, within that of a version's first run, in which the version is saved.
fn saved_version(store: &Store, run: &str) -> Result<PathBuf> {
    let id = store.resolve_run(run)?;
    Ok(run_paths::root(store.path())
        .join(id.0)
        .join(run_paths::KEPT_VERSION))
}

/// Returns the project, the code of a run, and exp's own folders.
fn project_of(store: &Store, run: &str) -> Result<(Project, FileSet, [PathBuf; 2])> {
    let code = files::of_run(store, &store.run(&store.resolve_run(run)?)?)?;
    Ok((
        Project::find(store.path()),
        code,
        [copies::cache(), run_paths::root(store.path())],
    ))
}

/// Hashes the files that a path or glob matches, and those in the folders that it matches.
fn hash_matches(top: &Path, pattern: &str) -> Result<BTreeMap<String, String>> {
    let escaped = PathBuf::from(glob::Pattern::escape(&top.to_string_lossy()));
    let whole = escaped.join(pattern.strip_suffix("/**").unwrap_or(pattern));
    let mut paths: Vec<PathBuf> = match glob::glob(&whole.to_string_lossy()) {
        _ if top.join(pattern).exists() => vec![top.join(pattern)],
        Ok(matches) => matches.flatten().collect(),
        Err(why) => refuse!("'{pattern}' in 'frozen' is not a valid glob: {}", why.msg),
    };
    let mut hashes = BTreeMap::new();
    while let Some(path) = paths.pop() {
        let name = path.strip_prefix(top).unwrap_or(&path);
        if name
            .iter()
            .any(|part| part == ".git" || part == ".exp" || part == "__pycache__")
        {
            continue;
        }
        if path.is_dir() {
            let entries = path
                .read_dir()
                .doing(|| format!("read {}", path.display()))?;
            paths.extend(entries.flatten().map(|entry| entry.path()));
        } else if path.is_file() {
            let hash = hash_of_file(&path).unwrap_or_default();
            hashes.insert(name.to_string_lossy().into_owned(), hash.to_string());
        }
    }
    Ok(hashes)
}

/// Makes the two copies. Returns the folder and the command of each, or else why that cannot be done.
fn lay_out(
    store: &Store,
    experiment: &str,
    [kept, edit]: [(String, Vec<String>); 2],
    edited: &[String],
) -> Result<serde_json::Value> {
    let saved = saved_version(store, &kept.0)?;
    if !saved.exists() {
        return Ok(json!({ "obstacle": "no copy of it was saved" }));
    }
    let (project, code, skipped) = project_of(store, &edit.0)?;
    let id = store.experiment(experiment)?.id;
    let copies = match copies::lay_out(&project, &code, &skipped, &saved, &home(store, experiment)?)
    {
        Ok(copies) => copies,
        Err(error) => {
            return Ok(json!({ "obstacle": format!("the project could not be copied ({error})") }));
        }
    };
    let mut texts: Vec<String> = store
        .variables(&id)?
        .controls()
        .texts()
        .into_values()
        .collect();
    let [kept, edit] = [(kept.1, &copies.kept), (edit.1, &copies.edit)].map(|(words, top)| {
        let words: Vec<String> = words
            .iter()
            .map(|word| leaks::redirect(word, &project.root, &copies, top))
            .collect();
        texts.extend(words.clone());
        json!({ "cwd": top.join(&*project.name(Path::new(""))).to_string_lossy(), "words": words })
    });
    let data: Vec<_> = copies
        .changed_data
        .iter()
        .map(|name| name.to_string_lossy())
        .collect();
    Ok(match leaks::find(&project.root, &copies, &texts, edited) {
        Some(obstacle) => json!({ "obstacle": obstacle }),
        None => json!({ "kept": kept, "edit": edit, "changed_data": data }),
    })
}

/// The folder of an experiment's copies. A copied database has the same ids, so its path is part of the name. The
/// folder is hidden, so that it is not taken for code if the cache lies in the project.
fn home(store: &Store, experiment: &str) -> Result<PathBuf> {
    let key = format!(
        "{} {}",
        store.path().display(),
        store.experiment(experiment)?.id.0
    );
    Ok(copies::cache().join(format!(
        ".{:016x}",
        xxhash_rust::xxh3::xxh3_64(key.as_bytes())
    )))
}

fn store(host: &Host) -> Result<std::rc::Rc<Store>> {
    host.workspace()?.session.database.existing()
}

pub fn add_primitives(primitives: &Primitives) -> Result<()> {
    primitives.add("note", |_, _, text: String| {
        console::note(&text);
        Ok(())
    })?;
    primitives.add("is_dry_run", |_, host, ()| {
        Ok(host.workspace()?.session.mode.dry_run)
    })?;
    primitives.add("case_ids", |_, host, experiment: String| {
        let (store, given) = (store(host)?, &host.workspace()?.session.mode.overrides);
        let Some(source) = &given.cases else {
            return Ok(Vec::new());
        };
        let (cases, _) = cases::read(
            &store,
            &store.experiment(&experiment)?.id,
            source,
            &given.case_key,
        )?;
        Ok(cases.iter().map(|case| case.id.text.to_string()).collect())
    })?;
    primitives.add(
        "hash_matches",
        |_, host, (pattern, folder): (String, Option<PathBuf>)| {
            let here = Project::find(store(host)?.path()).here;
            hash_matches(&folder.unwrap_or(here), &pattern)
        },
    )?;
    primitives.add(
        "save_version",
        |_, host, (run, replaced): (String, Option<String>)| {
            let store = store(host)?;
            let (project, code, skipped) = project_of(&store, &run)?;
            let mut result = copies::save(&project, &code, &skipped, &saved_version(&store, &run)?);
            if let Some(replaced) = replaced {
                result = result.and(copies::remove(&saved_version(&store, &replaced)?));
            }
            Ok(result.err().map(|error| error.to_string()))
        },
    )?;
    type Arguments = (
        String,
        String,
        Vec<String>,
        String,
        Vec<String>,
        Vec<String>,
    );
    primitives.add(
        "lay_out_copies",
        |lua, host, given: Arguments| -> Result<Value> {
            let (experiment, kept, kept_words, edit, edit_words, edited) = given;
            let sides = lay_out(
                &*store(host)?,
                &experiment,
                [(kept, kept_words), (edit, edit_words)],
                &edited,
            )?;
            json::decode(lua, &sides.to_string())
        },
    )?;
    type CaseQuestion = (String, String, bool, Vec<String>, Option<u64>);
    primitives.add(
        "case_evidence",
        |lua, host, asked: CaseQuestion| -> Result<Value> {
            let (experiment, metric, maximize, runs, baseline) = asked;
            let mut goal = GoalOptions::default();
            match maximize {
                true => goal.maximize.push(metric),
                false => goal.minimize.push(metric),
            }
            let store = store(host)?;
            match edit_cases::evidence(
                &store,
                &store.experiment(&experiment)?.id,
                goal,
                &runs,
                baseline,
            )? {
                Some(evidence) => {
                    // A missing figure is to be `nil` in Lua, and not JSON's null.
                    let mut fields = json!(evidence);
                    fields
                        .as_object_mut()
                        .into_iter()
                        .for_each(|fields| fields.retain(|_, value| !value.is_null()));
                    json::decode(lua, &fields.to_string())
                }
                None => Ok(Value::Nil),
            }
        },
    )?;
    primitives.add("remove_copies", |_, host, experiment: String| {
        let home = home(&*store(host)?, &experiment)?;
        Ok(copies::remove(&home).is_ok())
    })?;
    // A run that fails only because it is in a copy is no failure of the user's command.
    primitives.add("forget_failures", |_, host, ()| {
        host.workspace()?.session.totals.failures.take();
        Ok(())
    })
}
