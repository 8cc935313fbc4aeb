//! What a statistical test is asked.

use crate::model::run::Goal;
use crate::request;

/// A request for statistics, with the goal that it comes to.
pub struct Question<'a> {
    pub goal: Goal,
    pub request: &'a request::Stats,
}
