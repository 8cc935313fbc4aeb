//! What the values of a metric have been so far.

use crate::model::run::Goal;

/// After this many repeats that all gave one value, more of them would only give it again.
const REPEATS_OF_A_CONSTANT: usize = 20;

/// The extremes of the values, and whether all are 0 or 1.
#[derive(Clone, Copy, Default)]
pub struct Scores {
    ends: Option<[f64; 2]>,
    has_other_values: bool,
}

impl Scores {
    pub fn add(&mut self, value: f64) {
        self.ends = Some(
            self.ends
                .map_or([value; 2], |[low, high]| [low.min(value), high.max(value)]),
        );
        self.has_other_values |= value != 0.0 && value != 1.0;
    }

    /// Whether a value that all of so many repeats gave can be taken to be constant. A run of passes, or of full marks,
    /// is no such thing: a fail may just be rare.
    pub fn is_constant(value: f64, repeats: usize) -> bool {
        repeats >= REPEATS_OF_A_CONSTANT && ![0.0, 1.0, 10.0, 100.0].contains(&value)
    }

    /// How far apart the extremes are, unless they are equal.
    pub fn range(&self) -> Option<f64> {
        self.ends
            .map(|[low, high]| high - low)
            .filter(|range| *range > 0.0)
    }

    pub fn is_pass_or_fail(&self) -> bool {
        self.ends.is_some() && !self.has_other_values
    }

    /// What a failed run counts as: a fail where there are only passes and fails, and otherwise a whole span below the
    /// worst value. That value may be a rival's usual one, and a failure must not tie with it.
    pub fn failure(&self, goal: &Goal) -> Option<f64> {
        let ([low, high], span) = (self.ends?, self.span(0.0));
        let [low, high] = if self.is_pass_or_fail() {
            [0.0, 1.0]
        } else {
            [low - span, high + span]
        };
        Some(if goal.maximize { low } else { high }.clamp(f64::MIN, f64::MAX))
    }

    /// How far apart two values are taken to lie at most. One that has never varied could still be 0, and a 0 could be
    /// full marks, out of 1 or, for a `margin` that would make no sense there, out of 100.
    pub fn span(&self, margin: f64) -> f64 {
        match self.ends {
            Some([low, high]) if low < high => high - low,
            Some([value, _]) if value != 0.0 => value.abs(),
            _ if margin < 1.0 => 1.0,
            _ => 100.0,
        }
    }
}
