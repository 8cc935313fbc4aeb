//! The requests for a sweep and for one run.

use super::running::RunOptions;
use super::schema::request;
use crate::model::point::Point;
use crate::model::space::Space;

request! {
    /// A request to run every point that is not done.
    pub struct Sweep as "exp.SweepOptions" with options: RunOptions {
        /// A space, or a table of lists; left out, it is the plan
        over: Option<Space>,
        /// Run the points without making them the plan
        keep_plan: bool,
    }
}

request! {
    /// A request to run one point.
    pub struct Run as "exp.RunOptions" with options: RunOptions {
        /// The point
        vars: Point,
    }
}
