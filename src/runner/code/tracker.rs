//! The code of each launch, and what has changed since an earlier one.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use indexmap::IndexMap;

use super::activity::Activity;
use super::git;
use super::imports::imports;
use super::keeper::Keeper;
use super::kinds::{self, Kind};
use super::mentions::{Use, mentions};
use super::project::is_installed;
use super::scanner::{Found, Scanner};
use super::tree::{Snapshot, Tree};
use crate::model::code::{Code, FileSet, FileState, Scope};
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::run::Command;
use crate::model::text::a_few;
use crate::ops::redact::Secrets;
use crate::request::CodeRule;
use crate::store::Store;

/// What one call knows that bears on its code.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub store: &'a Store,
    pub experiment: &'a ExperimentId,
    pub rule: Option<&'a CodeRule>,
}

/// The code of one launch, with the files of its sets.
#[derive(Clone)]
pub struct Version {
    pub code: Code,
    snapshots: Vec<Snapshot>,
}

/// A finding, with the value of [`Scanner::changes`] for which it holds.
type AsOf<T> = (u64, Rc<T>);

/// The project's code as one process sees it.
pub struct Tracker {
    pub keeper: Keeper,
    scanner: Scanner,
    script: Option<PathBuf>,
    trees: IndexMap<Scope, Tree>,
    /// The files that each program imports.
    imports: HashMap<Rc<str>, AsOf<[Rc<str>]>>,
    /// What has changed since each earlier code.
    compared: HashMap<Code, AsOf<BTreeSet<Rc<str>>>>,
    /// The code of `fn`. Lua loads a module once, so a later edit does not reach it.
    of_function: Option<Version>,
    notes: Vec<String>,
    has_told_of_outputs: bool,
}

impl Tracker {
    pub fn new(store: &Store, activity: Activity, script: Option<PathBuf>) -> Result<Self> {
        Ok(Self {
            keeper: Keeper::default(),
            scanner: Scanner::new(store, activity, script.as_deref())?,
            script,
            trees: IndexMap::new(),
            imports: HashMap::new(),
            compared: HashMap::new(),
            of_function: None,
            notes: Vec::new(),
            has_told_of_outputs: false,
        })
    }

    /// Looks again at all that has been looked at, since the script may have changed any of it.
    pub fn begin_call(&mut self, store: &Store) -> Result<()> {
        self.compared.clear();
        self.trees
            .values_mut()
            .try_for_each(|tree| tree.refresh(store, &mut self.scanner))
    }

    /// Takes the files that a `cmd` function has just written for outputs.
    pub fn note_written(&mut self, paths: &[PathBuf]) {
        for path in paths {
            self.scanner.mark_output(&self.scanner.project.name(path));
        }
    }

    pub fn note_launch(&mut self, experiment: &ExperimentId) {
        self.scanner.activity.note_launch(experiment);
    }

    /// The code of a command that starts in `cwd` now, or of `fn` if there is no command.
    pub fn version(
        &mut self,
        caller: Caller,
        command: Option<&Command>,
        cwd: Option<&str>,
    ) -> Result<Version> {
        if let (Some(version), None, None) = (&self.of_function, command, caller.rule) {
            return Ok(version.clone());
        }
        let snapshots = match self.listed_scope(caller) {
            Some(scope) => vec![self.refreshed(caller.store, scope)?],
            None => self.find(caller, command, Path::new(cwd.unwrap_or("")))?,
        };
        let folder = self.scanner.project.name(Path::new("")).to_string();
        let sets = snapshots
            .iter()
            .map(|snapshot| snapshot.set.clone())
            .collect();
        let version = Version {
            code: Code { folder, sets },
            snapshots,
        };
        if command.is_none() && caller.rule.is_none() {
            self.of_function = Some(version.clone());
        }
        Ok(version)
    }

    fn listed_scope(&self, caller: Caller) -> Option<Scope> {
        let Some(CodeRule::Listed(patterns)) = caller.rule else {
            return None;
        };
        Some(Scope::Listed(
            patterns
                .iter()
                .map(|pattern| self.scanner.project.name(Path::new(pattern)).to_string())
                .collect(),
        ))
    }

    fn refreshed(&mut self, store: &Store, scope: Scope) -> Result<Snapshot> {
        self.loaded(store, &scope, Tree::refresh)
    }

    /// The snapshot of a scope after `update`.
    fn loaded(
        &mut self,
        store: &Store,
        scope: &Scope,
        update: fn(&mut Tree, &Store, &mut Scanner) -> Result<()>,
    ) -> Result<Snapshot> {
        let is_new = !self.trees.contains_key(scope);
        let tree = self
            .trees
            .entry(scope.clone())
            .or_insert_with(|| Tree::new(scope.clone()));
        update(tree, store, &mut self.scanner)?;
        match (is_new && tree.snapshot.files.is_empty(), scope) {
            (true, Scope::Listed(patterns)) => self
                .notes
                .push(format!("'code' matches no file: {}", a_few(patterns))),
            (true, Scope::Tracked) if self.scanner.project.is_repository => {
                self.keeper.git_failure = git::tracked(&self.scanner.project.root).err();
            }
            _ => {}
        }
        Ok(tree.snapshot.clone())
    }

    /// Applies the rule that holds without the option `code`.
    fn find(
        &mut self,
        caller: Caller,
        command: Option<&Command>,
        cwd: &Path,
    ) -> Result<Vec<Snapshot>> {
        if self.scanner.project.is_repository {
            self.loaded(caller.store, &Scope::Tracked, Tree::load)?;
        }
        let named = command
            .map(|command| self.named_files(command, cwd))
            .unwrap_or_default();
        let mut snapshots = Vec::new();
        if self.scanner.project.is_repository {
            snapshots.push(self.refreshed(caller.store, Scope::Tracked)?);
        }
        let programs: Vec<&Rc<str>> = named
            .iter()
            .filter(|(_, is_program)| **is_program)
            .map(|(name, _)| name)
            .collect();
        for program in &programs {
            if !snapshots
                .iter()
                .any(|snapshot| self.trees[&snapshot.set.scope].lists(program))
                && !self.scanner.is_beside_code(program)
            {
                let folder = Path::new(&***program)
                    .parent()
                    .unwrap_or(Path::new(""))
                    .to_string_lossy();
                let scope = Scope::Beside(folder.into_owned());
                if snapshots.iter().all(|snapshot| snapshot.set.scope != scope) {
                    snapshots.push(self.refreshed(caller.store, scope)?);
                }
            }
        }
        let mut files = FileSet::new();
        let mut add = |scanner: &mut Scanner, name: &Rc<str>, found| -> Result<()> {
            if !snapshots
                .iter()
                .any(|snapshot| snapshot.files.contains_key(name))
            {
                files.extend(
                    scanner
                        .look(caller.store, name, found)?
                        .map(|state| (name.clone(), state)),
                );
            }
            Ok(())
        };
        for (name, is_program) in &named {
            add(
                &mut self.scanner,
                name,
                if *is_program {
                    Found::Needed
                } else {
                    Found::Named(caller.experiment)
                },
            )?;
        }
        let script = self
            .script
            .as_ref()
            .filter(|_| command.is_none())
            .map(|script| self.scanner.project.name(script));
        for program in programs.into_iter().chain(&script) {
            // A module that has changed may import others now.
            for _ in 0..2 {
                let changes = self.scanner.changes;
                for module in self.imports(program, cwd).iter() {
                    add(&mut self.scanner, module, Found::Needed)?;
                }
                if changes == self.scanner.changes {
                    break;
                }
            }
        }
        snapshots.extend((!files.is_empty()).then(|| Snapshot::new(Scope::Named, files)));
        Ok(snapshots)
    }

    /// The files that a command names and does not write, each with whether it is a program.
    fn named_files(&mut self, command: &Command, cwd: &Path) -> IndexMap<Rc<str>, bool> {
        let (mut named, mut written) = (IndexMap::new(), Vec::new());
        for (path, usage) in mentions(command, cwd)
            .into_iter()
            .filter(|(path, _)| path.is_file() && !crate::files::is_among_runs(path))
        {
            let name = self.scanner.project.name(&path);
            let is_source = kinds::kind(&name) == Kind::Source;
            if usage == Use::Writes || (usage == Use::MayWrite && !is_source) {
                written.push(name);
            } else if !is_installed(&name) && !is_exp(&path) {
                *named.entry(name).or_default() |= is_source || usage == Use::Runs;
            }
        }
        for name in written {
            named.shift_remove(&name);
            let is_tracked = self.trees.values().any(|tree| tree.lists(&name));
            if is_tracked || (self.scanner.knows(&name) && kinds::kind(&name) != Kind::Other) {
                self.scanner.mark_output(&name);
            }
        }
        named
    }

    fn imports(&mut self, program: &Rc<str>, cwd: &Path) -> Rc<[Rc<str>]> {
        let (project, changes) = (&self.scanner.project, self.scanner.changes);
        if self
            .imports
            .get(program)
            .is_none_or(|(at, _)| *at != changes)
        {
            let found = imports(&project.path(program), &project.here.join(cwd));
            self.imports.insert(
                program.clone(),
                (
                    changes,
                    found.iter().map(|path| project.name(path)).collect(),
                ),
            );
        }
        self.imports[program].1.clone()
    }

    /// The files in which today's code differs from `old`, leaving aside the experiment's inputs and cases.
    pub fn changes_since(&mut self, caller: Caller, old: &Code) -> Result<Rc<BTreeSet<Rc<str>>>> {
        if let Some((_, changed)) = self
            .compared
            .get(old)
            .filter(|(at, _)| *at == self.scanner.changes)
        {
            return Ok(changed.clone());
        }
        let mut changed = self.compare(caller, old)?;
        changed.retain(|name| !self.scanner.is_beside_code(name));
        if !changed.is_empty() {
            let project = &self.scanner.project;
            let inputs = caller.store.inputs(caller.experiment)?;
            let inputs: BTreeSet<Rc<str>> = inputs
                .into_iter()
                .map(|(path, ..)| path)
                .chain(caller.store.case_files(caller.experiment)?)
                .map(|path| project.name(Path::new(&path)))
                .collect();
            changed.retain(|name| {
                !Path::new(&**name)
                    .ancestors()
                    .any(|part| inputs.contains(&*part.to_string_lossy()))
            });
        }
        let changed = Rc::new(changed);
        self.compared
            .insert(old.clone(), (self.scanner.changes, changed.clone()));
        Ok(changed)
    }

    fn compare(&mut self, caller: Caller, old: &Code) -> Result<BTreeSet<Rc<str>>> {
        let store = caller.store;
        let listed = self
            .listed_scope(caller)
            .map(|scope| self.loaded(store, &scope, Tree::load))
            .transpose()?;
        let (mut then, mut now, mut same) = (FileSet::new(), FileSet::new(), Vec::new());
        for set in &old.sets {
            let today = (set.scope != Scope::Named)
                .then(|| self.loaded(store, &set.scope, Tree::load))
                .transpose()?;
            match today {
                Some(today) if today.set == *set => same.push(today),
                _ => {
                    then.extend(store.file_set(&set.digest)?);
                    now.extend(today.iter().flat_map(|today| FileSet::clone(&today.files)));
                }
            }
        }
        let was_there = |name: &Rc<str>| {
            then.contains_key(name) || same.iter().any(|set| set.files.contains_key(name))
        };
        let mut changed: BTreeSet<Rc<str>> = now
            .keys()
            .filter(|name| !was_there(name))
            .cloned()
            .collect();
        for (name, file) in &then {
            let state = match now.remove(name) {
                Some(state) => Some(state),
                None => self
                    .scanner
                    .look(store, name, Found::Named(caller.experiment))?,
            };
            if state.is_none_or(|FileState { hash, .. }| hash != file.hash) {
                changed.insert(name.clone());
            }
        }
        if let Some(listed) =
            listed.filter(|listed| old.sets.iter().all(|set| set.scope != listed.set.scope))
        {
            changed.retain(|name| listed.files.contains_key(name));
        }
        Ok(changed)
    }

    /// Stores the sets of a version with their contents, within the caller's transaction.
    pub fn keep(&mut self, store: &Store, secrets: &Secrets, version: &Version) -> Result<()> {
        let project = &self.scanner.project;
        version
            .snapshots
            .iter()
            .try_for_each(|snapshot| self.keeper.keep_code(store, project, secrets, snapshot))?;
        self.scanner.save(store)
    }

    /// Takes in what the last runs and the script have written, and stores what has been learnt.
    pub fn conclude(&mut self, store: &Store) -> Result<()> {
        if self.scanner.activity.has_launched() {
            self.begin_call(store)?;
        }
        self.scanner.save(store)
    }

    /// The notes that have come up since the last call.
    pub fn take_notes(&mut self) -> Vec<String> {
        let doubted = std::mem::take(&mut self.scanner.doubted);
        if !doubted.is_empty() && !std::mem::replace(&mut self.has_told_of_outputs, true) {
            self.notes.push(format!(
                "taken for output, having changed while runs were under way: {}; if results depend on it, list it in 'inputs'",
                a_few(doubted)
            ));
        }
        self.notes.extend(self.keeper.take_limits_note());
        self.notes.extend(self.keeper.take_git_note());
        std::mem::take(&mut self.notes)
    }
}

/// Whether a path leads to this very program, as when a command calls `exp run record`.
fn is_exp(path: &Path) -> bool {
    path.ends_with("exp") && path.canonicalize().ok() == std::env::current_exe().ok()
}
