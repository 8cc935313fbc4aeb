//! What a statistical test is asked.

use crate::model::run::Goal;

/// What `exp stats` is asked: which metric to compare, between which groups of which runs.
pub struct Question {
    pub goal: Goal,
    /// These columns make a group. Each text is a name or a list of names with commas, as the user gave it.
    pub by: Option<Vec<String>>,
    /// The others are tested against the group with these values, or else against the one with the best mean.
    pub baseline: Option<String>,
    /// This column names the cases of a paired test.
    pub pair_by: Option<String>,
    pub filters: Vec<String>,
}
