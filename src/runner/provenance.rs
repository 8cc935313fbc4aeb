//! What a process records about its runs: their code, their inputs, and the command that resumes the experiment.

use std::cell::{Cell, RefCell, RefMut};
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::environment::Recorder;
use super::script_files::ScriptFiles;
use crate::code::project::is_installed;
use crate::code::redact::Secrets;
use crate::code::script_needs::ScriptLoads;
use crate::code::{Activity, Caller, CodeTracker, PointFiles};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::Point;
use crate::model::script_code::Sources;
use crate::ops::resume;
use crate::request::CodeRule;
use crate::store::Store;

/// How a process was started.
#[derive(Default)]
pub struct ProcessOrigin {
    /// The script's name as errors show it, or `exp sweep`.
    pub name: String,
    /// The text to keep of the script.
    pub script: Option<String>,
    /// The script's file, if it has one.
    pub path: Option<PathBuf>,
    /// The arguments that would repeat this process's work, if there are any.
    pub words: Option<Vec<String>>,
    /// The `--set` pairs and the words after `--`, spelled out.
    pub arguments: String,
}

impl ProcessOrigin {
    /// The file of the script, also for a template that was given by its name.
    pub fn script_file(&self) -> Option<PathBuf> {
        Some(PathBuf::from(&self.name)).filter(|path| self.script.is_some() && path.is_file())
    }
}

/// The provenance that all calls of one process share.
pub struct Provenance {
    pub secrets: RefCell<Secrets>,
    pub script_files: ScriptFiles,
    pub(super) point_files: RefCell<PointFiles>,
    pub(super) environments: Recorder,
    pub(super) arguments: String,
    /// The text of the script, as it is kept.
    pub(super) script_text: Option<String>,
    script: Option<PathBuf>,
    /// What the script has loaded, until the tracker is made.
    script_loads: RefCell<ScriptLoads>,
    words: Option<Vec<String>>,
    /// The flags that stand for stored settings. The database has their values anyway, so they are never masked.
    added_flags: RefCell<Vec<String>>,
    /// The experiments that have been given this process's command.
    resumed: RefCell<HashSet<ExperimentId>>,
    activity: Cell<Option<Activity>>,
    tracker: RefCell<Option<CodeTracker>>,
}

impl Provenance {
    pub fn new(origin: &ProcessOrigin) -> Self {
        Self {
            secrets: Secrets::new(origin.script.as_deref()).into(),
            script_files: ScriptFiles::default(),
            point_files: RefCell::default(),
            environments: Recorder::default(),
            arguments: origin.arguments.clone(),
            script_text: origin.script.clone(),
            script: origin.path.clone(),
            script_loads: RefCell::new(ScriptLoads {
                script: origin.script_file(),
                ..ScriptLoads::default()
            }),
            words: origin.words.clone(),
            added_flags: RefCell::default(),
            resumed: RefCell::default(),
            activity: Some(Activity::new()).into(),
            tracker: RefCell::default(),
        }
    }

    /// Notes a file of values or cases that the script cannot run without.
    pub fn note_table(&self, path: &Path) {
        if self
            .tracker
            .try_borrow()
            .is_ok_and(|tracker| tracker.is_none())
        {
            self.script_loads.borrow_mut().tables.insert(path.into());
        }
    }

    /// The tracker of code, which is made when it is first needed.
    pub(super) fn tracker(&self, store: &Store) -> Result<RefMut<'_, CodeTracker>> {
        let mut slot = self.tracker.borrow_mut();
        let tracker = match slot.take() {
            Some(tracker) => tracker,
            None => {
                let activity = self.activity.take().unwrap_or_else(Activity::new);
                let mut tracker = CodeTracker::new(store, activity, self.script.clone())?;
                tracker.script_loads = ScriptLoads {
                    opened: self.script_files.earlier_reads(),
                    ..self.script_loads.take()
                };
                tracker
            }
        };
        Ok(RefMut::map(slot, |slot| slot.insert(tracker)))
    }

    /// Returns the name of the script's file in the project, if it has a file.
    pub(super) fn script_name(&self, store: &Store) -> Result<Option<Rc<str>>> {
        let project = &self.tracker(store)?.scanner.project;
        Ok(self.script.as_ref().map(|path| project.name(path)))
    }

    /// Hashes the script, some of its modules, and the files that it has read outside its functions.
    pub(super) fn sources(&self, store: &Store, modules: Vec<PathBuf>) -> Result<Sources> {
        let project = &self.tracker(store)?.scanner.project;
        let paths = self.script.iter().cloned().chain(modules);
        let hashed = self.script_files.hash_sources(paths).into_iter();
        Ok(hashed
            .map(|(path, hash)| (project.name(&path), hash))
            .filter(|(name, _)| !is_installed(name))
            .collect())
    }

    /// Returns the files in which the current code differs from that of a run, or `None` if the run's code is unknown.
    pub fn changes_since(
        &self,
        store: &Store,
        run: &RunId,
        rule: Option<&CodeRule>,
    ) -> Result<Option<Vec<String>>> {
        let context = store.run(run)?.context;
        if context.any_code().is_none_or(|code| code.sets.is_empty()) {
            return Ok(None);
        }
        let caller = Caller {
            store,
            experiment: &store.run_state(run)?.experiment,
            rule,
        };
        let mut tracker = self.tracker(store)?;
        tracker.begin_call(store)?;
        let edits = tracker.edits_since(caller, &context)?;
        Ok(Some(edits.keys().map(ToString::to_string).collect()))
    }

    /// Records the values of the option `env` as secrets, and masks them in the commands that are already stored.
    pub(super) fn note_env(&self, store: &Store, env: &Point) -> Result<()> {
        if self.secrets.borrow_mut().add(env) {
            self.resumed
                .take()
                .iter()
                .try_for_each(|id| self.remember_command(store, id))?;
        }
        Ok(())
    }

    /// Stores this process's command as the one that resumes an experiment.
    pub(super) fn remember_command(&self, store: &Store, id: &ExperimentId) -> Result<()> {
        if !self.resumed.borrow_mut().insert(id.clone()) {
            return Ok(());
        }
        resume::remember(store, id, self.masked_words().as_deref())
    }

    fn masked_words(&self) -> Option<Vec<String>> {
        let mut words = self.secrets.borrow().mask_words(self.words.as_ref()?);
        let end = words.iter().position(|word| word == "--");
        let end = end.unwrap_or(words.len());
        words.splice(end..end, self.added_flags.borrow().clone());
        Some(words)
    }

    /// Adds flags to the arguments that would repeat this process's work, and returns those arguments.
    pub fn add_flags(&self, flags: Vec<String>) -> Option<Vec<String>> {
        self.added_flags.borrow_mut().extend(flags);
        self.masked_words()
    }

    /// The notes on code that have come up since the last call.
    pub(super) fn take_notes(&self) -> Vec<String> {
        self.tracker
            .borrow_mut()
            .as_mut()
            .map(CodeTracker::take_notes)
            .unwrap_or_default()
    }

    /// Stores what has been learnt of the project's files, and of the machine.
    pub(super) fn conclude(&self, store: &Store) -> Result<()> {
        self.environments.conclude(store)?;
        self.tracker
            .borrow_mut()
            .as_mut()
            .map_or(Ok(()), |tracker| tracker.conclude(store))
    }
}

/// Returns the files in which the current code differs from that of a run, or `None` if the run was launched from
/// another folder.
pub fn changes_here(store: &Store, run: &RunId) -> Result<Option<Vec<String>>> {
    if !was_launched_here(store, run)? {
        return Ok(None);
    }
    Provenance::new(&ProcessOrigin::default()).changes_since(store, run, None)
}

/// Tells whether a run was launched from the working directory.
pub(super) fn was_launched_here(store: &Store, run: &RunId) -> Result<bool> {
    let exec = store.run(run)?.exec.map(|exec| store.exec(&exec));
    let here = std::env::current_dir().unwrap_or_default();
    let exec = exec.transpose()?.flatten();
    Ok(exec.is_some_and(|exec| here == Path::new(&exec.folder)))
}
