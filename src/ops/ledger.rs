//! Which points are done, and which are someone else's: the one place that decides it.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::rc::Rc;

use super::inputs::Hashes;
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::point::{PointKey, REP, Texts};
use crate::model::run::{Context, RunStatus};
use crate::model::space::Shape;
use crate::store::{RunRow, Scan, Store};

/// What a run means for its point. A point takes the highest state among its runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    Failed,
    /// A live process is running it, or has just tried to.
    Taken,
    /// It is a cluster job that nobody is collecting.
    Orphaned,
    Done,
}

/// What the ledger keeps of one run.
#[derive(Clone, Copy)]
pub struct Entry {
    pub state: State,
    /// The run's place in the order of insertion.
    pub seq: i64,
    /// Whether the run started before one of today's controls was set.
    pub lacks_control: bool,
    pub was_cut_short: bool,
    context: u32,
    /// The index in [`Ledger::earlier`] of the run before it at the same point.
    previous: Option<u32>,
}

/// What a run started under, and how its controls differ from today's.
struct ContextDiff {
    context: Context,
    /// The folder of the process that launched the run.
    folder: String,
    changed_controls: Vec<String>,
    new_controls: Vec<String>,
}

/// Which earlier runs spare a process from launching their points.
#[derive(Clone, Default, PartialEq)]
pub struct ResumePolicy {
    /// The process that is going to launch runs, if any is.
    pub exec: Option<ExecId>,
    /// Whether runs that were over before that process came count for nothing.
    pub rerun: bool,
}

/// The runs of an experiment by their points.
///
/// Inputs are compared only when a point is looked up. So a ledger stays true when a file changes, and a loop of
/// `e:run` need not read every run again.
pub struct Ledger {
    pub experiment: ExperimentId,
    pub shapes: BTreeSet<Shape>,
    pub controls: Texts,
    policy: ResumePolicy,
    hashes: Rc<Hashes>,
    /// The latest run of each point.
    latest: HashMap<PointKey, Entry>,
    earlier: Vec<Entry>,
    contexts: HashMap<i64, ContextDiff>,
    alive: HashMap<String, bool>,
    /// The last run that was read.
    newest: Option<(i64, RunId)>,
    /// Whether the runs that were there at the start have been read.
    is_loaded: bool,
}

impl Ledger {
    pub fn new(
        experiment: &ExperimentId,
        shapes: BTreeSet<Shape>,
        controls: Texts,
        policy: ResumePolicy,
        hashes: Rc<Hashes>,
    ) -> Self {
        Self {
            experiment: experiment.clone(),
            shapes,
            controls,
            policy,
            hashes,
            latest: HashMap::new(),
            earlier: Vec::new(),
            contexts: HashMap::new(),
            alive: HashMap::new(),
            newest: None,
            is_loaded: false,
        }
    }

    /// The runs of a point whose inputs have not changed, newest first.
    fn entries(&self, key: PointKey) -> impl Iterator<Item = Entry> {
        let previous = |entry: &Entry| entry.previous.map(|at| self.earlier[at as usize]);
        std::iter::successors(self.latest.get(&key).copied(), previous)
            .filter(|entry| !self.inputs_changed(entry.context.into()))
    }

    /// The run that decides the state of a point: the newest of those with the highest state.
    pub fn get(&self, key: PointKey) -> Option<Entry> {
        self.entries(key).max_by_key(|entry| (entry.state, entry.seq))
    }

    /// What a run started under.
    pub fn context(&self, entry: Entry) -> Option<&Context> {
        Some(&self.contexts.get(&entry.context.into())?.context)
    }

    /// A file that cannot be found from here is not known to have changed.
    fn inputs_changed(&self, context: i64) -> bool {
        let Some(ContextDiff { context, folder, .. }) = self.contexts.get(&context) else { return false };
        context.inputs.iter().any(|(path, kept)| {
            let now = self.hashes.of(Path::new(path)).or_else(|_| self.hashes.of(&Path::new(folder).join(path)));
            now.is_ok_and(|now| *now != **kept)
        })
    }

    /// Whether a run that has been entered would count as done, had no control or input changed since.
    pub fn is_outdated(&self, row: &RunRow) -> bool {
        let has_changed = |id: i64| {
            self.inputs_changed(id) || (!self.contexts[&id].changed_controls.is_empty() && self.keys(row).is_empty())
        };
        matches!(row.status, RunStatus::Completed | RunStatus::Pruned) && row.context.is_some_and(has_changed)
    }

    /// Reads the runs that were added since the last call.
    pub fn catch_up(&mut self, store: &Store) -> Result<()> {
        // SQLite gives the place of a deleted last row to the next one.
        if let Some((seq, id)) = &self.newest
            && store.run_at(*seq)?.as_ref() != Some(id)
        {
            self.newest = None;
            self.is_loaded = false;
            self.latest.clear();
            self.earlier.clear();
        }
        let after = self.newest.as_ref().map_or(i64::MIN, |newest| newest.0);
        store.scan(&self.experiment.clone(), Scan { after, ..Scan::WITHOUT_OUTPUT }, |row| self.enter(store, row))?;
        self.is_loaded = true;
        Ok(())
    }

    /// Takes in a run, which must be newer than all before it.
    pub fn enter(&mut self, store: &Store, row: &RunRow) -> Result<()> {
        let newest = self.newest.get_or_insert_with(|| (0, RunId(String::new())));
        newest.0 = row.seq;
        row.id.clone_into(&mut newest.1.0);
        self.load_context(store, row.context, row.exec())?;
        let Some(state) = self.state_of(store, row)? else { return Ok(()) };
        let diff = row.context.and_then(|id| self.contexts.get(&id));
        let entry = Entry {
            state,
            seq: row.seq,
            lacks_control: diff.is_some_and(|diff| diff.new_controls.iter().any(|name| row.var(name).is_none())),
            was_cut_short: row.was_cut_short(),
            context: row.context.unwrap_or(0) as u32,
            previous: None,
        };
        for key in self.keys(row) {
            self.push(key, entry);
        }
        Ok(())
    }

    fn push(&mut self, key: PointKey, mut entry: Entry) {
        if let Some(&before) = self.latest.get(&key) {
            entry.previous = Some(self.earlier.len() as u32);
            self.earlier.push(before);
        }
        self.latest.insert(key, entry);
    }

    /// Notes a run that this process has just inserted, in the transaction of a [`Self::catch_up`].
    pub fn claim(&mut self, store: &Store, key: PointKey, seq: i64, id: &RunId, context: i64) -> Result<()> {
        self.load_context(store, Some(context), None)?;
        let context = context as u32;
        let state = State::Taken;
        self.push(key, Entry { state, seq, lacks_control: false, was_cut_short: false, context, previous: None });
        self.newest = Some((seq, id.clone()));
        Ok(())
    }

    /// Notes how the last attempt at a point ended, which also ends the claim of those before it.
    pub fn finish(&mut self, key: PointKey, state: State) {
        let Some(latest) = self.latest.get_mut(&key) else { return };
        latest.state = state;
        let mut previous = latest.previous;
        while let Some(entry) = previous.map(|at| &mut self.earlier[at as usize]).filter(|it| it.state == State::Taken)
        {
            entry.state = State::Failed;
            previous = entry.previous;
        }
    }

    fn state_of(&mut self, store: &Store, row: &RunRow) -> Result<Option<State>> {
        let is_own = row.exec().is_some() && row.exec() == self.policy.exec.as_ref().map(|exec| exec.0.as_str());
        Ok(match (row.status, row.owner(), row.exec()) {
            (RunStatus::Pending | RunStatus::Running, None, _) => None,
            (RunStatus::Pending | RunStatus::Running, Some(owner), _) => {
                Some(if row.is_spooled() && !self.is_alive(store, owner)? { State::Orphaned } else { State::Taken })
            }
            (RunStatus::Completed | RunStatus::Pruned, ..) if !self.policy.rerun || is_own => Some(State::Done),
            (_, _, Some(exec))
                if self.policy.exec.is_some()
                    && !is_own
                    && !row.was_cut_short()
                    && (self.is_loaded || self.is_alive(store, exec)?) =>
            {
                Some(State::Taken)
            }
            (RunStatus::Failed, ..) => Some(State::Failed),
            _ => None,
        })
    }

    fn is_alive(&mut self, store: &Store, exec: &str) -> Result<bool> {
        if !self.alive.contains_key(exec) {
            self.alive.insert(exec.to_owned(), store.is_alive(&ExecId(exec.to_owned()))?);
        }
        Ok(self.alive[exec])
    }

    /// Whether the run stands for a point of one of the shapes, under today's controls and inputs.
    pub fn counts(&mut self, store: &Store, row: &RunRow) -> Result<bool> {
        self.load_context(store, row.context, row.exec())?;
        Ok(!self.keys(row).is_empty() && !row.context.is_some_and(|id| self.inputs_changed(id)))
    }

    /// The points that the run stands for: one per shape at most, and none if a control has changed.
    fn keys(&self, row: &RunRow) -> Vec<PointKey> {
        let diff = row.context.and_then(|id| self.contexts.get(&id));
        let kept = |name: &str| Some(diff?.context.controls.get(name)?.as_str());
        let key = |shape: &Shape| {
            let changed =
                diff.is_some_and(|diff| diff.changed_controls.iter().any(|name| !shape.contains(name.as_str())));
            let is_accounted_for = |(name, value): (&str, &str)| {
                name == REP || shape.contains(name) || self.controls.get(name).is_some_and(|now| now == value)
            };
            if changed || (row.exec().is_some() && !row.vars().all(is_accounted_for)) {
                return None;
            }
            let pairs = shape.iter().map(|name| Some((&**name, row.var(name).or_else(|| kept(name))?)));
            let rep = row.var(REP).map(|rep| (REP, rep));
            pairs.clone().all(|pair| pair.is_some()).then(|| PointKey::of(pairs.flatten().chain(rep)))
        };
        self.shapes.iter().filter_map(key).collect()
    }

    fn load_context(&mut self, store: &Store, id: Option<i64>, exec: Option<&str>) -> Result<()> {
        let Some(id) = id.filter(|id| !self.contexts.contains_key(id)) else { return Ok(()) };
        let context = store.context(id)?;
        let changed =
            context.controls.iter().filter(|(name, kept)| self.controls.get(*name).is_some_and(|now| now != *kept));
        let changed_controls = changed.map(|(name, _)| name.clone()).collect();
        let new_controls = self.controls.keys().filter(|name| !context.controls.contains_key(*name)).cloned().collect();
        let exec = exec.filter(|_| !context.inputs.is_empty()).map(|exec| store.exec(&ExecId(exec.to_owned())));
        let folder = exec.transpose()?.flatten().map(|exec| exec.folder).unwrap_or_default();
        self.contexts.insert(id, ContextDiff { context, folder, changed_controls, new_controls });
        Ok(())
    }
}
