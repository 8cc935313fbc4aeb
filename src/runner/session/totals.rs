//! The combined results of all sweeps of a process.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use crate::analysis::race::RaceResult;
use crate::input::metrics::Units;
use crate::model::ids::ExperimentId;
use crate::model::json::Object;
use crate::model::point::PointKey;
use crate::results::searches::SearchAnswer;
use crate::runner::observer::{FailedRun, Totals};
use crate::runner::reading::OutputWarning;
use crate::runner::reuse_warnings::ReuseWarnings;

/// The totals of all calls so far.
#[derive(Default)]
pub struct SessionTotals {
    pub runs: RefCell<Totals>,
    /// The result of the last race.
    pub race: RefCell<Option<RaceResult>>,
    /// What the searches of `exp search` have found.
    pub searches: RefCell<Vec<SearchAnswer>>,
    /// What the script has given to `exp.answer`.
    pub answer: RefCell<Option<Object>>,
    /// The points that remain failed.
    pub failures: RefCell<IndexMap<(ExperimentId, PointKey), FailedRun>>,
    /// The warnings about the runs that calls of `e:run` have reused. They are shown once, for all calls together.
    pub reuse_warnings: RefCell<ReuseWarnings>,
    /// The units that the runs of each experiment have printed their keys in.
    pub units: RefCell<HashMap<ExperimentId, Units>>,
    /// The experiments whose goal has been looked for in an output.
    pub checked_goals: RefCell<HashSet<ExperimentId>>,
    /// How many runs in a row have failed temporarily. An outage may span several dispatches of one race or search.
    pub temporary_failures_in_a_row: Cell<u64>,
    losses: RefCell<HashSet<(ExperimentId, OutputWarning)>>,
}

impl SessionTotals {
    /// Records a warning about a run's output, and returns whether it is the experiment's first of that kind.
    pub fn note_loss(&self, experiment: &ExperimentId, loss: OutputWarning) -> bool {
        self.losses.borrow_mut().insert((experiment.clone(), loss))
    }
}
