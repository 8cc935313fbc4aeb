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

/// A point takes the highest state among its runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    Failed,
    /// A live process is running it, or has just tried to.
    Taken,
    /// A cluster job that nobody is collecting.
    Unattended,
    Done,
}

#[derive(Clone, Copy)]
pub struct Mark {
    pub state: State,
    /// The place of the deciding run in the order of insertion.
    pub seq: i64,
    /// Whether that run started before one of today's controls was set.
    pub lacks_control: bool,
    pub was_cut_short: bool,
    context: u32,
}

/// How what a run kept compares with the present.
struct Standing {
    context: Context,
    changed_controls: Vec<String>,
    new_controls: Vec<String>,
    inputs_changed: bool,
}

/// Whose view of the runs a ledger takes.
#[derive(Clone, Default, PartialEq)]
pub struct Viewpoint {
    /// The process that is going to launch runs, if any is.
    pub exec: Option<ExecId>,
    /// Whether runs that were over before that process came count for nothing.
    pub rerun: bool,
}

pub struct Ledger {
    pub experiment: ExperimentId,
    pub shapes: BTreeSet<Shape>,
    pub controls: Texts,
    /// The runs that would count as done, had no control or input changed since.
    pub outdated: u64,
    viewpoint: Viewpoint,
    hashes: Rc<Hashes>,
    marks: HashMap<PointKey, Mark>,
    standings: HashMap<i64, Standing>,
    alive: HashMap<String, bool>,
    newest: Option<(i64, RunId)>,
    /// Whether the runs that were there at the start have been read.
    is_loaded: bool,
}

impl Ledger {
    pub fn new(
        experiment: &ExperimentId,
        shapes: BTreeSet<Shape>,
        controls: Texts,
        viewpoint: Viewpoint,
        hashes: Rc<Hashes>,
    ) -> Self {
        let (marks, standings, alive) = Default::default();
        let experiment = experiment.clone();
        Self {
            experiment,
            shapes,
            controls,
            outdated: 0,
            viewpoint,
            hashes,
            marks,
            standings,
            alive,
            newest: None,
            is_loaded: false,
        }
    }

    pub fn get(&self, key: PointKey) -> Option<Mark> {
        self.marks.get(&key).copied()
    }

    /// What the deciding run started under.
    pub fn context(&self, mark: Mark) -> Option<&Context> {
        Some(&self.standings.get(&mark.context.into())?.context)
    }

    pub fn depends_on_files(&self) -> bool {
        self.standings.values().any(|standing| !standing.context.inputs.is_empty())
    }

    /// Reads the runs that were added since the last call.
    pub fn catch_up(&mut self, store: &Store) -> Result<()> {
        // SQLite gives the place of a deleted last row to the next one.
        if let Some((seq, id)) = &self.newest
            && store.run_at(*seq)?.as_ref() != Some(id)
        {
            (self.newest, self.is_loaded) = (None, false);
            self.marks.clear();
        }
        let (after, experiment) = (self.newest.as_ref().map_or(i64::MIN, |newest| newest.0), self.experiment.clone());
        store.scan(&experiment, Scan { after, ..Scan::WITHOUT_OUTPUT }, |row| self.enter(store, row))?;
        self.is_loaded = true;
        Ok(())
    }

    pub fn enter(&mut self, store: &Store, row: &RunRow) -> Result<()> {
        let newest = self.newest.get_or_insert_with(|| (0, RunId(String::new())));
        newest.0 = row.seq;
        row.id.clone_into(&mut newest.1.0);
        let Some(state) = self.state_of(store, row)? else { return Ok(()) };
        let keys = self.keys_of(store, row)?;
        let standing = row.context.and_then(|id| self.standings.get(&id));
        let lacks_control = standing.is_some_and(|own| own.new_controls.iter().any(|name| row.var(name).is_none()));
        let has_changed = standing.is_some_and(|own| own.inputs_changed || !own.changed_controls.is_empty());
        self.outdated += u64::from(state == State::Done && has_changed && keys.is_empty());
        let mark = Mark {
            state,
            seq: row.seq,
            lacks_control,
            was_cut_short: row.was_cut_short(),
            context: row.context.unwrap_or(0) as u32,
        };
        for key in keys {
            let known = self.marks.entry(key).or_insert(mark);
            if state >= known.state {
                *known = mark;
            }
        }
        Ok(())
    }

    /// Notes a run that this process has just inserted, in the transaction of a [`Self::catch_up`].
    pub fn claim(&mut self, key: PointKey, seq: i64, id: &RunId) {
        self.marks
            .insert(key, Mark { state: State::Taken, seq, lacks_control: false, was_cut_short: false, context: 0 });
        self.newest = Some((seq, id.clone()));
    }

    pub fn settle(&mut self, key: PointKey, state: State) {
        self.marks.entry(key).and_modify(|mark| mark.state = state);
    }

    fn state_of(&mut self, store: &Store, row: &RunRow) -> Result<Option<State>> {
        let is_own = row.exec().is_some() && row.exec() == self.viewpoint.exec.as_ref().map(|exec| exec.0.as_str());
        Ok(match (row.status, row.owner(), row.exec()) {
            (RunStatus::Pending | RunStatus::Running, None, _) => None,
            (RunStatus::Pending | RunStatus::Running, Some(owner), _) => {
                Some(if row.is_spooled() && !self.is_alive(store, owner)? { State::Unattended } else { State::Taken })
            }
            (RunStatus::Completed | RunStatus::Pruned, ..) if !self.viewpoint.rerun || is_own => Some(State::Done),
            (_, _, Some(exec))
                if self.viewpoint.exec.is_some()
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

    /// The points that the run stands for today: one per shape at most, and none if what it kept has changed.
    pub fn keys_of(&mut self, store: &Store, row: &RunRow) -> Result<Vec<PointKey>> {
        if let Some(id) = row.context.filter(|id| !self.standings.contains_key(id)) {
            let standing = self.standing(store, id, row.exec())?;
            self.standings.insert(id, standing);
        }
        let standing = row.context.and_then(|id| self.standings.get(&id));
        let kept = |name: &str| Some(standing?.context.controls.get(name)?.as_str());
        let key = |shape: &Shape| {
            let changed = standing.is_some_and(|standing| {
                standing.inputs_changed || standing.changed_controls.iter().any(|name| !shape.contains(name.as_str()))
            });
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
        Ok(self.shapes.iter().filter_map(key).collect())
    }

    fn standing(&self, store: &Store, id: i64, exec: Option<&str>) -> Result<Standing> {
        let context = store.context(id)?;
        let changed =
            context.controls.iter().filter(|(name, kept)| self.controls.get(*name).is_some_and(|now| now != *kept));
        let changed_controls = changed.map(|(name, _)| name.clone()).collect();
        let new_controls = self.controls.keys().filter(|name| !context.controls.contains_key(*name)).cloned().collect();
        let exec = exec.filter(|_| !context.inputs.is_empty()).map(|exec| store.exec(&ExecId(exec.to_owned())));
        let folder = exec.transpose()?.flatten().map(|exec| exec.folder).unwrap_or_default();
        // A file that cannot be found from here is not known to have changed.
        let inputs_changed = context.inputs.iter().any(|(path, kept)| {
            let now = self.hashes.of(Path::new(path)).or_else(|_| self.hashes.of(&Path::new(&folder).join(path)));
            now.is_ok_and(|now| now != *kept)
        });
        Ok(Standing { context, changed_controls, new_controls, inputs_changed })
    }
}
