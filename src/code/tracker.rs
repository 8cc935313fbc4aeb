//! Finding the code of each launch.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use indexmap::IndexMap;

use super::activity::Activity;
use super::git;
use super::imports::{imports, imports_among, included_configs, language};
use super::inputs::Hashes;
use super::kinds::{self, FileKind};
use super::mentions::{Use, mentions};
use super::modules::PythonModules;
use super::project::is_installed;
use super::reach::Reach;
use super::redact::Secrets;
use super::saver::CodeSaver;
use super::scanner::{FileScanner, ScannedFile};
use super::script_needs::{NeededFiles, ScriptLoads};
use super::tree::{Tree, TreeSnapshot};
use crate::code::revisions::content::revision_of;
use crate::model::code::{Code, FileSet, Scope, ScriptNeeds};
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::run::Command;
use crate::model::text::a_few;
use crate::request::CodeRule;
use crate::store::Store;

/// The parts of a call that decide which files are its code.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub store: &'a Store,
    pub experiment: &'a ExperimentId,
    pub rule: Option<&'a CodeRule>,
}

impl Caller<'_> {
    /// Whether the user has said which files are code.
    pub fn declares_files(&self) -> bool {
        self.rule.is_some_and(|rule| *rule != CodeRule::Named)
    }
}

/// The parts of a launch that decide which files are its code.
#[derive(Default)]
pub struct LaunchedWork<'a> {
    /// The command, or `None` for `fn`.
    pub command: Option<&'a Command>,
    pub cwd: Option<&'a str>,
    /// The files that a function of the script read while it made the command.
    pub read: &'a [PathBuf],
}

/// The code files that differ from an earlier version, each with today's hash, or `NO_FILE` if it is gone.
pub type Edits = BTreeMap<Rc<str>, Rc<str>>;

/// The code of one launch, with the files of its sets.
#[derive(Clone)]
pub struct FoundCode {
    pub code: Code,
    snapshots: Vec<TreeSnapshot>,
    /// Whether the rule is [`CodeRule::Named`] and the command runs a program whose imports exp cannot follow.
    may_miss_imports: bool,
}

impl FoundCode {
    fn of(snapshots: Vec<TreeSnapshot>) -> Self {
        Self {
            code: Code {
                sets: snapshots.iter().map(|it| it.set.clone()).collect(),
                ..Code::default()
            },
            snapshots,
            may_miss_imports: false,
        }
    }

    /// Whether the file with this name is part of the code.
    pub fn watches(&self, name: &str) -> bool {
        has_file(&self.snapshots, name)
    }

    /// Says which files are watched under [`CodeRule::Named`], unless exp can follow the program's imports.
    pub fn watched_note(&self) -> Option<String> {
        if !self.may_miss_imports {
            return None;
        }
        let snapshots = || self.snapshots.iter();
        let files: BTreeSet<&Rc<str>> = snapshots().flat_map(|it| it.files.keys()).collect();
        Some(if snapshots().any(|it| it.set.scope == Scope::Tracked) {
            "watches every source file that git tracks".into()
        } else if files.is_empty() {
            "watches no file".into()
        } else {
            format!("watches only {}", a_few(files))
        })
    }
}

/// A cached result, with the value of [`FileScanner::changes`] at which it was computed.
type AsOf<T> = (u64, Rc<T>);

/// A program, and whether its imports are looked for in the whole project.
type ImportSearch = (Rc<str>, bool);

/// The project's code as one process sees it.
pub struct CodeTracker {
    saver: CodeSaver,
    pub scanner: FileScanner,
    script: Option<PathBuf>,
    pub script_loads: ScriptLoads,
    needed_files: OnceCell<NeededFiles>,
    trees: IndexMap<Scope, Tree>,
    /// The files that each program imports.
    imports: HashMap<ImportSearch, AsOf<[Rc<str>]>>,
    python_modules: OnceCell<PythonModules>,
    /// A cache of the edits since earlier versions of the code. The key also says whether that version's runs had
    /// inputs.
    pub(super) compared: HashMap<(Code, bool), AsOf<Edits>>,
    /// The presumed outputs that commands use, each with the experiment of the command.
    presumed_outputs: HashSet<(ExperimentId, Rc<str>)>,
    /// The code of `fn`. Lua loads a module only once, so later edits do not affect it.
    of_function: Option<FoundCode>,
    notes: Vec<String>,
    has_warned_of_outputs: bool,
    has_warned_of_earlier_reads: bool,
}

impl CodeTracker {
    pub fn new(store: &Store, activity: Activity, script: Option<PathBuf>) -> Result<Self> {
        Ok(Self {
            saver: CodeSaver::default(),
            scanner: FileScanner::new(store, activity, script.as_deref())?,
            script,
            script_loads: ScriptLoads::default(),
            needed_files: OnceCell::new(),
            trees: IndexMap::new(),
            imports: HashMap::new(),
            python_modules: OnceCell::new(),
            compared: HashMap::new(),
            presumed_outputs: HashSet::new(),
            of_function: None,
            notes: Vec::new(),
            has_warned_of_outputs: false,
            has_warned_of_earlier_reads: false,
        })
    }

    /// Scans all known files again, since the script may have changed any of them.
    pub fn begin_call(&mut self, store: &Store) -> Result<()> {
        self.compared.clear();
        self.trees
            .values_mut()
            .try_for_each(|tree| tree.refresh(store, &mut self.scanner))
    }

    /// Classifies the files that a `cmd` function has just written as outputs.
    pub fn note_written(&mut self, paths: &[PathBuf]) {
        for path in paths {
            self.scanner.mark_output(&self.scanner.project.name(path));
        }
    }

    pub fn note_launch(&mut self, experiment: &ExperimentId) {
        self.scanner.activity.note_launch(experiment);
    }

    /// Warns that a file which a `cmd` function writes may be made from one that the script read earlier. There is no
    /// warning if the earlier file is tracked as code anyway.
    pub fn note_earlier_reads(&mut self, paths: &[PathBuf], version: &FoundCode) {
        if std::mem::replace(&mut self.has_warned_of_earlier_reads, true) {
            return;
        }
        let unseen: Vec<Rc<str>> = paths
            .iter()
            .map(|path| self.scanner.project.name(path))
            .filter(|name| !is_installed(name) && !self.scanner.is_beside_code(name))
            .filter(|name| !has_file(&version.snapshots, name))
            .collect();
        if !unseen.is_empty() {
            self.notes.push(format!(
                "the 'cmd' function writes a file, and the script read {} earlier; \
                 if the written file depends on that one, list it in 'inputs', or its edits may be missed",
                a_few(unseen)
            ));
        }
    }

    /// Returns the code of a run that starts now.
    pub fn version(&mut self, caller: Caller, work: &LaunchedWork) -> Result<FoundCode> {
        if let (Some(version), None, None) = (&self.of_function, work.command, caller.rule) {
            return Ok(version.clone());
        }
        let mut version = match self.listed_scope(caller) {
            Some(scope) => FoundCode::of(self.with_linked_folders(caller.store, scope)?),
            None => self.find(caller, work)?,
        };
        let needed = self
            .needed_files
            .get_or_init(|| self.script_loads.hash(&self.scanner.project));
        version.code.folder = self.scanner.project.name(Path::new("")).to_string();
        version.code.script_needs = ScriptNeeds {
            kept: needed.kept.as_ref().map(|snapshot| snapshot.set.clone()),
            unkept: needed.unkept.clone(),
        };
        if work.command.is_none() && caller.rule.is_none() {
            self.of_function = Some(version.clone());
        }
        Ok(version)
    }

    pub(super) fn listed_scope(&self, caller: Caller) -> Option<Scope> {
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

    /// Today's snapshots of a scope, and of the folders that its symbolic links lead to.
    fn with_linked_folders(&mut self, store: &Store, scope: Scope) -> Result<Vec<TreeSnapshot>> {
        let mut snapshots = Vec::new();
        let mut scopes = vec![scope];
        let mut targets = HashSet::new();
        while let Some(scope) = scopes.pop() {
            snapshots.push(self.loaded(store, &scope, Tree::refresh)?);
            for link in self.trees[&scope].linked_folders() {
                let target = self.scanner.project.path(link).canonicalize();
                // Links may lead in a circle, so each folder is entered once.
                if target.is_ok_and(|target| targets.insert(target)) {
                    scopes.push(Scope::Linked(link.to_string()));
                }
            }
        }
        Ok(snapshots)
    }

    /// The snapshot of a scope after `update`.
    pub(super) fn loaded(
        &mut self,
        store: &Store,
        scope: &Scope,
        update: fn(&mut Tree, &Store, &mut FileScanner) -> Result<()>,
    ) -> Result<TreeSnapshot> {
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
                self.saver.git_failure = git::tracked(&self.scanner.project.root).err();
            }
            _ => {}
        }
        Ok(tree.snapshot.clone())
    }

    /// Finds the code by the default rule, which applies without the option `code`, or by [`CodeRule::Named`].
    fn find(&mut self, caller: Caller, work: &LaunchedWork) -> Result<FoundCode> {
        let cwd = Path::new(work.cwd.unwrap_or(""));
        let is_named_rule = caller.rule == Some(&CodeRule::Named);
        let (mentioned, takes_trees) = match work.command {
            Some(command) if is_named_rule => {
                let reach = Reach::of(command, cwd, self.python_modules());
                (reach.mentions, reach.runs_build_tool)
            }
            Some(command) => (mentions(command, cwd), true),
            None => (Vec::new(), !is_named_rule),
        };
        if takes_trees && self.scanner.project.is_repository {
            self.loaded(caller.store, &Scope::Tracked, Tree::load)?;
        }
        let named = self.named_files(mentioned);
        let read = self.names_of_reads(work.read);
        let used = || named.keys().chain(&read).cloned();
        self.scanner.used_by_commands.extend(used());

        let programs: Vec<&Rc<str>> = named
            .iter()
            .filter(|(_, is_program)| **is_program)
            .map(|(name, _)| name)
            .collect();
        let mut snapshots = match takes_trees {
            true => self.trees_of(caller.store, &programs)?,
            false => Vec::new(),
        };
        let is_followed =
            |name: &&Rc<str>| matches!(&*language(&self.scanner.project.path(name)), "py" | "lua");
        let may_miss_imports = is_named_rule
            && work.command.is_some()
            && (takes_trees || programs.is_empty() || !programs.iter().all(is_followed));

        let mut files = FileSet::new();
        let mut add = |scanner: &mut FileScanner, name: &Rc<str>, found| -> Result<()> {
            if !has_file(&snapshots, name) {
                let state = scanner.look(caller.store, name, found)?;
                files.extend(state.map(|state| (name.clone(), state)));
            }
            Ok(())
        };
        for (name, is_program) in &named {
            let found = if *is_program {
                ScannedFile::Needed
            } else {
                ScannedFile::Named(caller.experiment)
            };
            add(&mut self.scanner, name, found)?;
            // Only configuration files are searched for includes. The words of a prompt are not file names.
            if [".yaml", ".yml", ".toml"]
                .iter()
                .any(|suffix| name.ends_with(suffix))
            {
                for path in included_configs(&self.scanner.project.path(name)) {
                    let included = self.scanner.project.name(&path);
                    add(
                        &mut self.scanner,
                        &included,
                        ScannedFile::Named(caller.experiment),
                    )?;
                }
            }
        }
        let script = self
            .script
            .as_ref()
            .filter(|_| work.command.is_none() && !is_named_rule)
            .map(|script| self.scanner.project.name(script));
        for program in programs.into_iter().chain(&script) {
            // A module that has changed may import others now.
            for _ in 0..2 {
                let changes = self.scanner.changes;
                for module in self.imports(program, cwd, is_named_rule).iter() {
                    add(&mut self.scanner, module, ScannedFile::Needed)?;
                }
                if changes == self.scanner.changes {
                    break;
                }
            }
        }
        snapshots.extend((!files.is_empty()).then(|| TreeSnapshot::new(Scope::Named, files)));

        snapshots.extend(self.snapshot_of_reads(caller, &read)?);

        let presumed_outputs: BTreeSet<Rc<str>> = used()
            .filter(|name| self.scanner.is_presumed_output(name))
            .collect();
        for name in &presumed_outputs {
            self.presumed_outputs
                .insert((caller.experiment.clone(), name.clone()));
        }
        let mut found = FoundCode::of(snapshots);
        found.code.presumed_outputs = presumed_outputs;
        found.may_miss_imports = may_miss_imports;
        Ok(found)
    }

    fn python_modules(&self) -> &PythonModules {
        self.python_modules
            .get_or_init(|| PythonModules::of(&self.scanner.project))
    }

    /// Names those of the files that a function has read which may be code.
    fn names_of_reads(&self, paths: &[PathBuf]) -> Vec<Rc<str>> {
        paths
            .iter()
            .filter(|path| !crate::files::is_among_runs(path))
            .map(|path| self.scanner.project.name(path))
            .filter(|name| !is_installed(name))
            .collect()
    }

    /// Makes the set of the files that a function has read. A file goes into it even if another set has it, because
    /// nothing else records that this point read it.
    fn snapshot_of_reads(
        &mut self,
        caller: Caller,
        names: &[Rc<str>],
    ) -> Result<Option<TreeSnapshot>> {
        let mut files = FileSet::new();
        for name in names {
            let found = ScannedFile::Named(caller.experiment);
            let state = self.scanner.look(caller.store, name, found)?;
            files.extend(state.map(|state| (name.clone(), state)));
        }
        Ok((!files.is_empty()).then(|| TreeSnapshot::new(Scope::Read, files)))
    }

    /// Returns the code that a function has read after its run was launched, if any of the files is code.
    pub fn later_reads(&mut self, caller: Caller, paths: &[PathBuf]) -> Result<Option<FoundCode>> {
        if caller.declares_files() {
            return Ok(None);
        }
        let names = self.names_of_reads(paths);
        self.scanner.used_by_commands.extend(names.iter().cloned());
        let snapshot = self.snapshot_of_reads(caller, &names)?;
        Ok(snapshot.map(|snapshot| FoundCode::of(vec![snapshot])))
    }

    /// The snapshots of what git tracks, and of the folders of those programs that it does not track.
    fn trees_of(&mut self, store: &Store, programs: &[&Rc<str>]) -> Result<Vec<TreeSnapshot>> {
        let mut snapshots = Vec::new();
        if self.scanner.project.is_repository {
            snapshots = self.with_linked_folders(store, Scope::Tracked)?;
        }
        for program in programs {
            let folder = Path::new(&***program).parent().unwrap_or(Path::new(""));
            let scope = Scope::Beside(folder.to_string_lossy().into_owned());
            let is_covered = snapshots.iter().any(|snapshot| {
                snapshot.set.scope == scope || self.trees[&snapshot.set.scope].lists(program)
            });
            if !is_covered && !self.scanner.is_beside_code(program) {
                snapshots.extend(self.with_linked_folders(store, scope)?);
            }
        }
        Ok(snapshots)
    }

    /// The files that a command names and does not write, each with whether it is a program.
    fn named_files(&mut self, mentioned: Vec<(PathBuf, Use)>) -> IndexMap<Rc<str>, bool> {
        let (mut named, mut written) = (IndexMap::new(), Vec::new());
        for (path, usage) in mentioned
            .into_iter()
            .filter(|(path, _)| path.is_file() && !crate::files::is_among_runs(path))
        {
            let name = self.scanner.project.name(&path);
            let is_source = kinds::kind(&name) == FileKind::Source;
            if usage == Use::Writes || (usage == Use::MayWrite && !is_source) {
                written.push(name);
            } else if !is_installed(&name) && !is_exp(&path) {
                *named.entry(name).or_default() |= is_source || usage == Use::Runs;
            }
        }
        for name in written {
            named.shift_remove(&name);
            let is_tracked = self.trees.values().any(|tree| tree.lists(&name));
            if is_tracked || (self.scanner.knows(&name) && kinds::kind(&name) != FileKind::Other) {
                self.scanner.mark_output(&name);
            }
        }
        named
    }

    /// The files that a program imports, directly or not. With `anywhere`, they may be in any folder of the project.
    pub(super) fn imports(
        &mut self,
        program: &Rc<str>,
        cwd: &Path,
        anywhere: bool,
    ) -> Rc<[Rc<str>]> {
        let (project, changes) = (&self.scanner.project, self.scanner.changes);
        let key = (program.clone(), anywhere);
        if self.imports.get(&key).is_none_or(|(at, _)| *at != changes) {
            let (path, cwd) = (project.path(program), project.here.join(cwd));
            let found = match anywhere {
                true => imports_among(&path, &cwd, self.python_modules()),
                false => imports(&path, &cwd),
            };
            let names = found.iter().map(|path| project.name(path)).collect();
            self.imports.insert(key.clone(), (changes, names));
        }
        self.imports[&key].1.clone()
    }

    /// Reads the files of a version and the inputs of a context, for [`Self::store_files`]. No transaction may be open.
    pub fn read_files(
        &mut self,
        store: &Store,
        hashes: &Hashes,
        secrets: &Secrets,
        version: &FoundCode,
        context: &Context,
    ) -> Result<()> {
        let project = &self.scanner.project;
        let needed = self
            .needed_files
            .get()
            .and_then(|needed| needed.kept.as_ref());
        for snapshot in version.snapshots.iter().chain(needed) {
            self.saver.read_code(store, project, secrets, snapshot)?;
        }
        for (path, hash) in context
            .inputs
            .iter()
            .filter(|(path, _)| revision_of(path).is_none())
        {
            self.saver
                .read_input(store, project, hashes, secrets, (path, hash))?;
        }
        Ok(())
    }

    /// Stores the code and the inputs of a context as they were read, within the caller's transaction.
    pub fn store_files(
        &mut self,
        store: &Store,
        secrets: &Secrets,
        context: &Context,
    ) -> Result<()> {
        let digests = context
            .code
            .iter()
            .flat_map(Code::stored_sets)
            .map(|set| &set.digest);
        for key in digests.chain(context.inputs.values()) {
            self.saver.store(store, secrets, key)?;
        }
        self.scanner.save(store)
    }

    /// Scans the files that the last runs and the script may have written, and stores the results.
    pub fn conclude(&mut self, store: &Store) -> Result<()> {
        if self.scanner.activity.has_launched() {
            self.begin_call(store)?;
            // Record their last hashes, so that copying the project does not look like an edit of these files.
            for (experiment, name) in &self.presumed_outputs {
                self.scanner
                    .look(store, name, ScannedFile::Named(experiment))?;
            }
        }
        self.scanner.save(store)
    }

    /// The notes that have come up since the last call.
    pub fn take_notes(&mut self) -> Vec<String> {
        let uncertain_outputs = std::mem::take(&mut self.scanner.uncertain_outputs);
        if !uncertain_outputs.is_empty()
            && !std::mem::replace(&mut self.has_warned_of_outputs, true)
        {
            self.notes.push(format!(
                "treated as output, because it changed while runs were active: {}; if results depend on it, list it in 'inputs'",
                a_few(uncertain_outputs)
            ));
        }
        self.notes.extend(self.saver.take_notes());
        std::mem::take(&mut self.notes)
    }
}

fn has_file(snapshots: &[TreeSnapshot], name: &str) -> bool {
    snapshots
        .iter()
        .any(|snapshot| snapshot.files.contains_key(name))
}

/// Whether a path leads to this very program, as when a command calls `exp run record`.
fn is_exp(path: &Path) -> bool {
    path.ends_with("exp") && path.canonicalize().ok() == std::env::current_exe().ok()
}
