//! What could still decide a comparison over cases: more cases, or more repeats of the same ones.
//!
//! This only gives advice and ends a race as undecided. It never makes a verdict.

use super::pairing::Pairs;
use super::result::GateVerdict;
use super::test::{Round, Test};
use crate::analysis::figures::CasesNeeded;
use crate::analysis::stats::Moments;

/// Fewer repeats than this say too little about how a case varies.
const FEWEST_REPEATS: usize = 3;
/// More repeats are taken to move a case by at most this many of its standard errors.
const STANDARD_ERRORS: f64 = 2.0;
/// A case is moved at most this share of the way to the mean, since equal differences would get another test.
const MOST_SHRINKAGE: f64 = 0.9;

/// Returns what an undecided test lacks. `cases` has the numbers of the cases in each of the `rounds`.
pub fn of(test: &Test, rounds: &[Round], cases: &[Vec<usize>], pairs: &Pairs) -> CasesNeeded {
    let count = cases.iter().map(Vec::len).sum::<usize>() as f64;
    let total = test.rounds_needed(rounds).map(|needed| {
        // The count is rounded up, since a few cases too few would decide nothing.
        let total = needed * count / rounds.len() as f64;
        let step = 10f64.powf((total.log10().floor() - 1.0).max(0.0));
        ((total / step).ceil() * step).round() as u64
    });
    CasesNeeded {
        total,
        may_repeats_help: may_repeats_help(test, rounds, cases, pairs),
    }
}

/// Tells whether the test could be decided if more repeats moved every case in its favour: all up, all down, or all
/// towards their mean.
fn may_repeats_help(test: &Test, rounds: &[Round], cases: &[Vec<usize>], pairs: &Pairs) -> bool {
    let change = |[baseline, own]: &[f64; 2]| test.scaled(*own) - test.scaled(*baseline);
    let reach = |case: &usize| {
        let repeats = Some(&pairs.by_case[case]).filter(|it| it.len() >= FEWEST_REPEATS)?;
        let changes = Moments::of(repeats.iter().map(change))?;
        Some(STANDARD_ERRORS * (changes.variance? / changes.n).sqrt())
    };
    let reaches: Option<Vec<f64>> = cases.iter().flatten().map(reach).collect();
    let changes = Moments::of(rounds.iter().flatten().map(change));
    let Some((reaches, Moments { mean, .. })) = reaches.zip(changes) else {
        return true;
    };
    let is_decided = |wanted: &dyn Fn(f64) -> f64| {
        let mut moved = rounds.to_vec();
        for (pair, &reach) in moved.iter_mut().flatten().zip(&reaches) {
            if reach > 0.0 {
                let step = wanted(change(pair)).clamp(-reach, reach);
                pair[1] = test.unscaled(test.scaled(pair[1]) + step);
            }
        }
        test.compare(&moved).verdict != GateVerdict::Undecided
    };
    is_decided(&|_| f64::INFINITY)
        || is_decided(&|_| f64::NEG_INFINITY)
        || is_decided(&|change| MOST_SHRINKAGE * (mean - change))
}
