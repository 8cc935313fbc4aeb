//! Testing each group against the baseline, with the correction for multiple comparisons.

use super::findings::{Group, GroupVerdict};
use super::inference::{Difference, Doubt, PValue, holm};
use super::quantiles::ALPHA;
use super::question::Question;
use crate::analysis::caveat::Caveat;

/// Up to this many groups, every pair is tested for Holm's adjustment. With more, the pairs without the baseline are only
/// counted, so that the work grows with the groups and not with the pairs.
const MOST_GROUPS_TO_TEST_ALL_PAIRS: usize = 500;

/// Fills in each group's difference from the baseline and its verdict. Returns caveats on withheld verdicts.
pub fn assign(
    groups: &mut [Group],
    baseline: usize,
    question: &Question,
    compare: impl Fn(usize, usize) -> Option<Difference>,
) -> Vec<Caveat> {
    let others = (0..groups.len()).filter(|&at| at != baseline);
    let differences: Vec<_> = others
        .clone()
        .filter_map(|at| Some((at, compare(at, baseline)?)))
        .collect();
    let mut family: Vec<_> = differences
        .iter()
        .filter_map(|(_, difference)| difference.p)
        .collect();
    let mut untested_pairs = 0;
    // A baseline that was picked for its mean has in effect been compared with everything.
    if question.request.baseline.is_none() {
        let testable: Vec<usize> = others.filter(|&at| groups[at].n > 1).collect();
        if testable.len() < MOST_GROUPS_TO_TEST_ALL_PAIRS {
            for (place, &one) in testable.iter().enumerate() {
                let earlier = testable[..place].iter();
                family.extend(earlier.filter_map(|&other| compare(one, other)?.p));
            }
        } else {
            untested_pairs = testable.len() * (testable.len() - 1) / 2;
        }
    }
    let family_size = family.len() + untested_pairs;
    let adjusted = holm(family.iter().map(|p| p.reported), family_size);
    let conservative = holm(family.iter().map(|p| p.conservative), family_size);
    let mut adjustments = adjusted.into_iter().zip(conservative);
    let (mut tied, mut skewed, mut clustered) = (Vec::new(), Vec::new(), Vec::new());
    // Under Holm's method, a doubt about one comparison can also withhold the verdict of another.
    let other_doubt = family
        .iter()
        .filter_map(|p| p.doubt)
        .find(|doubt| *doubt != Doubt::Skew);
    let cause = |p: PValue| p.doubt.or(other_doubt).unwrap_or(Doubt::Skew);
    groups[baseline].verdict = GroupVerdict::Baseline;
    for (at, difference) in differences {
        let group = &mut groups[at];
        group.diff = Some(difference.size);
        group.diff_ci95 = difference.ci95;
        group.sample_size_needed = difference.sample_size_needed(ALPHA / family_size.max(1) as f64);
        group.needs_repeats = difference.is_mostly_run_luck;
        let Some(p) = difference.p else { continue };
        let Some((adjusted, conservative)) = adjustments.next() else {
            continue;
        };
        group.p = Some(p.reported);
        group.p_adjusted = Some(adjusted);
        let is_ahead = question.goal.loss(difference.size) < 0.0;
        group.withheld = (adjusted < ALPHA && conservative >= ALPHA).then(|| cause(p));
        if conservative < ALPHA {
            group.verdict = if is_ahead {
                GroupVerdict::Better
            } else {
                GroupVerdict::Worse
            };
        } else if group.withheld == Some(Doubt::Skew) {
            let order = if is_ahead {
                [at, baseline]
            } else {
                [baseline, at]
            };
            skewed.push(order.map(|at| groups[at].label.clone()));
        } else if group.withheld == Some(Doubt::Clusters) {
            clustered.push(group.label.clone());
        } else if group.withheld.is_some() {
            tied.push(group.label.clone());
        }
    }
    let tied = (!tied.is_empty()).then_some(Caveat::TiesWithheld(tied));
    let skewed = (!skewed.is_empty()).then_some(Caveat::SkewWithheld(skewed));
    let clustered = (!clustered.is_empty()).then_some(Caveat::ClustersWithheld(clustered));
    tied.into_iter().chain(skewed).chain(clustered).collect()
}

/// Combines the figures of a sequential test with those of a `fixed` one, which allows for noise that the first does not
/// see. Each interval covers both, and a verdict stands only if both give it.
pub fn require_both(groups: &mut [Group], fixed: &[Group]) {
    let cover = |one: Option<[f64; 2]>, other: Option<[f64; 2]>| {
        let (one, other) = (one?, other.or(one)?);
        Some([one[0].min(other[0]), one[1].max(other[1])])
    };
    let larger = |one: Option<f64>, other: Option<f64>| Some(one?.max(other?));
    for (group, fixed) in groups.iter_mut().zip(fixed) {
        group.ci95 = cover(group.ci95, fixed.ci95);
        group.diff = fixed.diff;
        group.diff_ci95 = cover(group.diff_ci95, fixed.diff_ci95);
        group.p = larger(group.p, fixed.p);
        group.p_adjusted = larger(group.p_adjusted, fixed.p_adjusted);
        group.sample_size_needed = fixed.sample_size_needed;
        if group.verdict == GroupVerdict::Unclear {
            group.needs_repeats = fixed.needs_repeats;
        } else if group.verdict != fixed.verdict {
            group.verdict = GroupVerdict::Unclear;
            group.withheld = fixed.withheld;
        }
    }
}
