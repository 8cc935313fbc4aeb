//! Where the stages of one point stand.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::model::context::Context;
use crate::model::ids::RunId;
use crate::model::stage::StageKey;
use crate::store::StageRun;

/// Why a step has to run.
#[derive(Clone, PartialEq)]
pub enum Why {
    New,
    /// These files of its code or inputs have changed.
    Changed(BTreeSet<Rc<str>>),
    Command,
    Requested,
    FolderGone,
    Failed(RunId),
    /// This earlier stage runs again, or has done so.
    After(Rc<str>),
    /// Its last run is outdated for another reason.
    Outdated,
}

/// Where one stage of a point stands.
pub enum StageState {
    Done(Rc<StageRun>),
    /// Some process has it under way.
    Open(RunId),
    /// It has failed during this call.
    Failed(RunId),
    ToDo(Why),
}

/// The stages of one point, in their order.
pub struct Route {
    pub keys: Vec<StageKey>,
    pub states: Vec<StageState>,
}

impl Route {
    /// Returns the index of the next step to run. After the last stage, that is `cmd`.
    pub fn next_step(&self) -> usize {
        let is_done = |state: &&StageState| matches!(state, StageState::Done(_));
        self.states.iter().take_while(is_done).count()
    }

    /// Returns the run that serves a stage, if it is done.
    pub fn run_of(&self, stage: usize) -> Option<&Rc<StageRun>> {
        match self.states.get(stage)? {
            StageState::Done(run) => Some(run),
            _ => None,
        }
    }
}

/// How today's files differ from those of the stage runs of one context.
pub struct ContextChanges {
    pub context: Context,
    pub inputs: BTreeSet<Rc<str>>,
    /// The edited code, and the inputs that were declared later and may have differed.
    pub code: BTreeSet<Rc<str>>,
}

/// What a new stage run has to know of the earlier ones with its key.
#[derive(Clone, Default)]
pub struct Predecessors {
    /// The sequence number of the newest. If there is a newer one at the claim, another process was faster.
    pub newest: Option<i64>,
    /// Those that the new run replaces, together with all that depends on them.
    pub replaced: Vec<RunId>,
}
