//! The interface through which the dispatcher gets its points.

use crate::model::error::Result;
use crate::model::point::{Point, PointKey};
use crate::results::ledger::Ledger;
use crate::runner::observer::Observer;

/// A source of points to run. A picker that depends on results reads them from the database, which also covers the runs
/// of killed and of concurrent processes.
pub trait Picker {
    /// Whether [`Self::next`] may still return a point.
    fn has_more(&self) -> bool;

    /// The next point to launch, unless another process has claimed it meanwhile.
    fn next(&mut self, ledger: &mut Ledger) -> Result<Option<Point>>;

    /// Reads the newly stored runs, if they decide whether there are more points.
    fn catch_up(&mut self, _: &mut Ledger, _: &mut dyn Observer) -> Result<()> {
        Ok(())
    }

    /// The most runs that the picker could still ask for, or `None` if it runs a fixed number.
    fn runs_left(&self) -> Option<u64> {
        None
    }

    /// Whether results decide the next points. If so, every run that has ended is stored before the picker is asked.
    fn is_adaptive(&self) -> bool {
        false
    }

    /// Whether [`Self::next`] is about to choose a new point, which it should do only once that point can start.
    fn is_about_to_choose(&self) -> bool {
        false
    }

    /// Whether a failure of this point was to be expected, and so does not count towards `max_failures`.
    fn expects_failure(&self, _key: PointKey) -> bool {
        false
    }

    /// Whether the result of a point that it gave earlier can still make a difference.
    fn still_needs(&self, _point: &Point) -> bool {
        true
    }

    /// How many of its points may wait for their stages at once.
    fn most_waiting(&self, _concurrency: usize) -> usize {
        usize::MAX
    }

    /// Whether it cannot go on while a point that it still needs has no run.
    fn needs_every_result(&self) -> bool {
        false
    }

    /// Whether its points are run even if they are done. Their runs then replace none, and are never retried.
    fn takes_done_points(&self) -> bool {
        false
    }

    /// Whether all the points that it wanted have been tried, by this process or by others.
    fn is_satisfied(&self) -> bool {
        false
    }
}
