//! What the sweeps of a process have come to.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};

use indexmap::IndexMap;

use crate::input::metrics::Units;
use crate::model::ids::ExperimentId;
use crate::model::point::PointKey;
use crate::runner::doubts::Doubts;
use crate::runner::observer::{Counts, FailedRun};
use crate::runner::reading::Loss;

/// The totals of all calls so far.
#[derive(Default)]
pub struct Tally {
    pub counts: Cell<Counts>,
    /// The points that are left failed.
    pub failures: RefCell<IndexMap<(ExperimentId, PointKey), FailedRun>>,
    /// What speaks against the runs that calls of `e:run` have reused, which is told once for all of them.
    pub doubts: RefCell<Doubts>,
    /// The units that the runs of each experiment have printed their keys in.
    pub units: RefCell<HashMap<ExperimentId, Units>>,
    losses: RefCell<HashSet<(ExperimentId, Loss)>>,
}

impl Tally {
    /// Adds the counts of one call.
    pub fn add(&self, counts: Counts) {
        let mut total = self.counts.get();
        total.add(counts);
        self.counts.set(total);
    }

    /// Notes that a run's output missed something, and returns whether it is the experiment's first loss of that kind.
    pub fn note_loss(&self, experiment: &ExperimentId, loss: Loss) -> bool {
        self.losses.borrow_mut().insert((experiment.clone(), loss))
    }
}
