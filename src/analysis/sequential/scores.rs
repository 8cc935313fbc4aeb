//! What the values of a metric have been so far.

use crate::model::run::Goal;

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

    pub fn is_pass_or_fail(&self) -> bool {
        self.ends.is_some() && !self.has_other_values
    }

    /// What a failed run counts as: never better than any run so far.
    pub fn worst(&self, goal: &Goal) -> Option<f64> {
        let [low, high] = if self.is_pass_or_fail() {
            [0.0, 1.0]
        } else {
            self.ends?
        };
        Some(if goal.maximize { low } else { high })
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
