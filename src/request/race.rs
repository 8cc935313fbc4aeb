//! The request for a race.

use super::running::RunOptions;
use super::schema::request;
use crate::model::margin::Margin;
use crate::model::point::Value;
use crate::model::space::Space;

request! {
    /// A request to run points only until the best one is known.
    pub struct Race as "exp.RaceOptions" with options: RunOptions {
        /// A space, or a table of lists; left out, it is the plan
        over: Option<Space>,
        /// Also stop once no point can beat the leader by more than this, as in 0.5 or 3%; the verdict is then equivalent
        #[flag(value = "NUMBER")]
        margin: Option<Margin>,
        /// Run until each other point is shown to be within the margin of this one, or worse than that
        #[flag(value = "GROUP")]
        baseline: Option<Value>,
        /// How sure the verdict must be [default: 0.95]
        #[flag(value = "NUMBER")]
        confidence: f64 = 0.95,
        /// The score of a run that failed [default: worse than any other]
        #[flag(value = "NUMBER", any_text = true)]
        failed_as: Option<f64>,
    }
}
