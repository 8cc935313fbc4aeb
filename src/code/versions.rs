//! The versions that an experiment's code and inputs have gone through.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::rc::Rc;

use serde::Serialize;

use super::files::{CodeFiles, CodeLocation};
use super::script_edits::ScriptHistory;
use crate::model::code::{self, FileSet, NO_FILE, Scope};
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::time::Timestamp;
use crate::store::Store;

/// One state of the code and the inputs.
#[derive(Clone, Serialize)]
pub struct Version {
    /// The number of the version, counted from 1.
    pub number: usize,
    pub first_run_at: Option<Timestamp>,
    /// The files that differ from the version before.
    pub changed: BTreeSet<Rc<str>>,
    /// Whether the latest run that exp launched used this version.
    pub is_latest: bool,
    #[serde(skip)]
    contexts: HashSet<i64>,
}

/// The latest state of each file, while the contexts are visited in order.
struct VersionHistory<'a> {
    store: &'a Store,
    /// The latest set of each scope that has the same files for every run.
    trees: HashMap<Scope, (String, Option<FileSet>)>,
    /// The hashes of the files that only some runs have.
    singles: HashMap<Rc<str>, Rc<str>>,
    not_code: Option<HashSet<Rc<str>>>,
    scripts: ScriptHistory,
}

/// How one context differs from those before it.
#[derive(Default)]
struct VersionStep {
    changed: BTreeSet<Rc<str>>,
    /// Its inputs and the files that its command names.
    singles: Vec<Rc<str>>,
    has_new_tree: bool,
}

impl<'a> VersionHistory<'a> {
    fn new(store: &'a Store) -> Self {
        Self {
            store,
            trees: HashMap::new(),
            singles: HashMap::new(),
            not_code: None,
            scripts: ScriptHistory::default(),
        }
    }

    fn advance(&mut self, context: &Context) -> Result<VersionStep> {
        let mut step = VersionStep::default();
        let place = CodeLocation::new(context, None);
        let input = |(path, hash): (&String, &String)| {
            (
                place.name(path).to_string_lossy().into(),
                hash.as_str().into(),
            )
        };
        let mut singles: Vec<(Rc<str>, Rc<str>)> = context.all_inputs().map(input).collect();
        for set in context.any_code().iter().flat_map(|code| &code.sets) {
            if set.scope.is_of_one_command() {
                singles.extend(
                    self.store
                        .file_set(&set.digest)?
                        .into_iter()
                        .map(|(name, file)| (name, file.hash)),
                );
                continue;
            }
            let (digest, files) = self
                .trees
                .entry(set.scope.clone())
                .or_insert_with(|| (set.digest.clone(), None));
            if *digest != set.digest {
                let old = files
                    .take()
                    .map_or_else(|| self.store.file_set(digest), Ok)?;
                let new = files.insert(self.store.file_set(&set.digest)?);
                let differs = |name: &Rc<str>| {
                    old.get(name).map(|file| &file.hash) != new.get(name).map(|file| &file.hash)
                };
                step.changed
                    .extend(code::delta(&old, new).into_keys().filter(differs));
                digest.clone_from(&set.digest);
            }
        }
        step.has_new_tree = !step.changed.is_empty();
        for (name, hash) in singles {
            if self
                .singles
                .insert(name.clone(), hash.clone())
                .is_some_and(|old| old != hash)
            {
                step.changed.insert(name.clone());
            }
            step.singles.push(name);
        }
        if !step.changed.is_empty() {
            if self.not_code.is_none() {
                self.not_code = Some(self.store.files_beside_code()?.into_iter().collect());
            }
            let is_input = |name: &str| {
                context
                    .all_inputs()
                    .any(|(path, _)| place.name(path) == Path::new(name))
            };
            step.changed.retain(|name| {
                is_input(name) || self.not_code.as_ref().is_none_or(|all| !all.contains(name))
            });
        }
        let edited = self.scripts.advance(context);
        step.has_new_tree |= !edited.is_empty();
        step.changed.extend(edited);
        Ok(step)
    }
}

/// Lists the versions, oldest first.
pub fn list(store: &Store, id: &ExperimentId) -> Result<Vec<Version>> {
    let mut versions: Vec<Version> = Vec::new();
    let mut history = VersionHistory::new(store);
    let mut seen_in_last = HashSet::new();
    let latest = store.latest_launched_context(id)?;
    store.each_context(id, |context_id, context, first_run_at| {
        let has_files = context.any_code().is_some() || context.all_inputs().next().is_some();
        if !has_files || context.stage.is_some() {
            return Ok(());
        }
        let step = history.advance(&context)?;
        // Two prompts that were edited together show up one after the other, as their points run. They still make one
        // version.
        let contradicts_last = step.has_new_tree
            || versions.len() == 1
            || step.changed.iter().any(|name| seen_in_last.contains(name));
        if versions.is_empty() || (contradicts_last && !step.changed.is_empty()) {
            let number = versions.len() + 1;
            versions.push(Version {
                number,
                first_run_at,
                changed: BTreeSet::new(),
                is_latest: false,
                contexts: HashSet::new(),
            });
            seen_in_last.clear();
        }
        seen_in_last.extend(step.singles);
        if let Some(version) = versions.last_mut() {
            version.changed.extend(step.changed);
            version.is_latest |= latest == Some(context_id);
            version.contexts.insert(context_id);
        }
        Ok(())
    })?;
    Ok(versions)
}

/// The version that a run had, if it had code or inputs.
pub fn of_run(store: &Store, id: &ExperimentId, run: &RunId) -> Result<Option<Version>> {
    let Some(context) = store.context_of(run)? else {
        return Ok(None);
    };
    Ok(list(store, id)?
        .into_iter()
        .find(|version| version.contexts.contains(&context)))
}

/// The files in which the code of some contexts differs, leaving aside the experiment's inputs and accepted edits.
pub fn differences(
    store: &Store,
    id: &ExperimentId,
    contexts: &BTreeSet<i64>,
) -> Result<BTreeSet<Rc<str>>> {
    let (mut history, mut changed) = (VersionHistory::new(store), BTreeSet::new());
    let mut loaded = Vec::new();
    for context in contexts.iter().filter(|_| contexts.len() > 1) {
        let context = store.context(*context)?;
        changed.extend(history.advance(&context)?.changed);
        loaded.push(context);
    }
    let mut code_files = CodeFiles::new(store);
    for name in changed.clone() {
        if count_as_one_version(&mut code_files, &loaded, &name)? {
            changed.remove(&name);
        }
    }
    if let Some(last) = loaded.last().filter(|_| !changed.is_empty()) {
        let place = |(path, _, folder): &(String, String, String)| {
            CodeLocation::new(last, Some(folder)).name(path)
        };
        let inputs: HashSet<_> = store.inputs(id)?.iter().map(place).collect();
        changed.retain(|name| {
            !Path::new(&**name)
                .ancestors()
                .any(|part| inputs.contains(part))
        });
    }
    Ok(changed)
}

/// Returns those of some contexts, given newest first, whose code differs from that of the newer ones. The work grows with
/// the square of their number, so there is no answer for very many.
pub fn older(store: &Store, id: &ExperimentId, contexts: &[i64]) -> Result<Option<HashSet<i64>>> {
    const MOST_CONTEXTS: usize = 64;
    if contexts.len() > MOST_CONTEXTS {
        return Ok(None);
    }
    let (mut newest, mut older) = (BTreeSet::new(), HashSet::new());
    for &context in contexts {
        newest.insert(context);
        if !differences(store, id, &newest)?.is_empty() {
            newest.remove(&context);
            older.insert(context);
        }
    }
    Ok(Some(older))
}

/// The name that a file has in each of the contexts. The names differ where exp's working directory was renamed.
fn names_in(contexts: &[Context], name: &str) -> Vec<String> {
    fn folder(context: &Context) -> &str {
        context.any_code().map_or("", |code| &code.folder)
    }
    let inside = contexts
        .iter()
        .map(folder)
        .filter(|folder| !folder.is_empty())
        .find_map(|folder| Path::new(name).strip_prefix(folder).ok());
    let name_in = |context: &Context| match inside {
        Some(inside) if !folder(context).is_empty() => {
            format!("{}/{}", folder(context), inside.display())
        }
        _ => name.to_owned(),
    };
    contexts.iter().map(name_in).collect()
}

/// Whether all the contexts agree on one version of a file, because each either had that version or tolerates it.
fn count_as_one_version(
    code_files: &mut CodeFiles,
    contexts: &[Context],
    name: &str,
) -> Result<bool> {
    let names = names_in(contexts, name);
    let spellings: BTreeSet<&str> = names.iter().map(String::as_str).collect();
    let has_exception = |context: &Context| {
        context.assumed.accepted.contains_key(name) || context.assumed.unused_files.contains(name)
    };
    if spellings.len() == 1 && !contexts.iter().any(has_exception) {
        return Ok(false);
    }
    let mut had = Vec::new();
    let mut belongs_to_commands = false;
    for (context, name) in contexts.iter().zip(&names) {
        let mut hash = None;
        for set in context.any_code().iter().flat_map(|code| &code.sets) {
            if let Some(found) = code_files.hash_in(set, name)? {
                belongs_to_commands |= set.scope.is_of_one_command();
                hash = Some(found);
            }
        }
        had.push((context, hash));
    }
    // A run whose command does not name such a file has no version of it, which is not the same as a missing file.
    had.retain(|(context, hash)| {
        hash.is_some() || (context.any_code().is_some() && !belongs_to_commands)
    });
    let mut candidates: BTreeSet<&str> = BTreeSet::new();
    for (context, hash) in &had {
        candidates.insert(hash.as_deref().unwrap_or(NO_FILE));
        let accepted = spellings
            .iter()
            .filter_map(|name| context.assumed.accepted.get(*name));
        candidates.extend(accepted.flatten().map(|hash| &**hash));
    }
    Ok(candidates.iter().any(|candidate| {
        had.iter().all(|(context, hash)| {
            hash.as_deref().unwrap_or(NO_FILE) == *candidate
                || spellings
                    .iter()
                    .any(|name| context.assumed.tolerates(name, candidate))
        })
    }))
}
