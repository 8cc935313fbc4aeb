//! The request for a search.

use std::num::NonZero;

use super::running::RunOptions;
use super::schema::request;
use crate::model::error::{Result, refuse};
use crate::model::random::Dimension;
use crate::model::run::Goal;
use crate::model::search::SearchSpec;

request! {
    /// A request to pick points by the results so far.
    pub struct Search as "exp.SearchOptions" with options: RunOptions {
        /// The variables to search; required
        space: Vec<Dimension>,
        /// The total of points, stored runs included; required
        #[flag(value = "N")]
        trials: Option<NonZero<usize>>,
        /// Conditions on outputs that the answer must meet, as in "latency<200"; the flag may repeat
        #[flag(long = "constraint", alias = Some("constraints"), value = "EXPR")]
        constraints: Vec<String>,
        /// The most runs beyond the trials for choosing among the leaders and measuring the winner
        #[flag(value = "N")]
        confirm: usize,
    }
}

impl Search {
    /// Builds the specification of the search. `sole_goal` supplies the goal if the request does not name several.
    pub fn spec(
        &self,
        options: &RunOptions,
        sole_goal: impl FnOnce() -> Result<Goal>,
    ) -> Result<SearchSpec> {
        let Some(trials) = self.trials else {
            refuse!("the option 'trials' must be given: the total of points to try")
        };
        if self.space.is_empty() {
            refuse!(
                "the 'space' of a search needs a variable, as in {{lr = exp.loguniform(1e-5, 1e-1)}}"
            );
        }
        let mut goals = options.goal.all()?;
        if goals.len() < 2 {
            goals = vec![sole_goal()?];
        } else if self.confirm > 0 || options.prune.is_some() {
            refuse!(
                "'confirm' and 'prune' need a single goal; turn the other goals into 'constraints', or use 'repeats'"
            );
        }
        let size = self
            .space
            .iter()
            .map(|of| of.distribution.size())
            .fold(1, u64::saturating_mul);
        Ok(SearchSpec {
            dimensions: self.space.clone(),
            goals,
            constraints: self.constraints.clone(),
            trials: size.min(trials.get() as u64),
            repeats: 1,
            confirm: self.confirm as u64,
            seed: options.seed as u64,
            has_cases: false,
        })
    }
}
