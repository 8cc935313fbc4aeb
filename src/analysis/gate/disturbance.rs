//! Counts the timed runs that something slowed down.

use super::result::Disturbed;
use crate::model::run::Goal;

/// A run is disturbed if its pair lies this many median deviations from the median pair. That is four standard
/// deviations of normal noise.
const DEVIATIONS: f64 = 6.0;
/// It must also be off by about this share.
const LEAST_SHARE: f64 = 0.1;

/// The median of values, of which there must be some.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

/// Counts among the pairs of one benchmark, in which the baseline comes first. Pairs are used so that drift cancels.
pub fn count(pairs: &[[f64; 2]], goal: &Goal) -> Disturbed {
    let ratios = pairs
        .iter()
        .map(|[baseline, own]| goal.loss((own / baseline).ln()));
    let ratios: Vec<f64> = ratios.filter(|ratio| ratio.is_finite()).collect();
    if ratios.is_empty() {
        return Disturbed::default();
    }
    let usual = median(ratios.clone());
    let deviation = median(ratios.iter().map(|ratio| (ratio - usual).abs()).collect());
    let limit = (DEVIATIONS * deviation).max(LEAST_SHARE);
    let beyond = |sign: f64| {
        ratios
            .iter()
            .filter(|&ratio| sign * (ratio - usual) > limit)
            .count() as u64
    };
    Disturbed {
        baseline: beyond(-1.0),
        group: beyond(1.0),
    }
}
