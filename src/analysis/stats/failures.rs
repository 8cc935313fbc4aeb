//! What the failures of the groups mean for a verdict.

use super::question::Question;
use super::sample::Sample;
use crate::analysis::caveat::{Caveat, FailureCause, FailureCount};
use crate::analysis::verdict::Verdict;

/// Two shares of failures differ notably from this gap on.
const NOTABLE_GAP: f64 = 0.1;

fn share(count: &FailureCount) -> f64 {
    count.failed as f64 / count.runs.max(1) as f64
}

/// Returns the caveat on the failures, and puts them before the verdict if they could overturn it.
pub fn qualify(verdict: &mut Verdict, samples: &[Sample], question: &Question) -> Option<Caveat> {
    let count = |sample: &Sample| {
        let runs = sample.runs.as_deref().unwrap_or(sample);
        let failures = runs.observations.iter().filter(|it| it.is_failure);
        let metric = question.goal.metric.clone();
        let cause = match failures.filter(|it| it.failed_runs == 0).count() {
            0 => FailureCause::Failed,
            all if all == runs.failures() => FailureCause::NoValue(metric),
            _ => FailureCause::Either(metric),
        };
        FailureCount {
            cause,
            label: sample.label.clone(),
            failed: runs.failures(),
            runs: runs.observations.len(),
        }
    };
    let counts: Vec<FailureCount> = samples.iter().map(count).collect();
    if let Some(value) = question.failed_as {
        let failed = counts.iter().map(|count| count.failed as u64).sum();
        let metric = question.goal.metric.to_string();
        return (failed > 0).then_some(Caveat::FailuresScored {
            failed,
            metric,
            value,
        });
    }
    if question.request.pool {
        let count = counts.into_iter().find(|count| count.failed > 0)?;
        verdict.qualify(Caveat::FailedInPool(count));
        return Some(Caveat::SurvivorsMayMislead);
    }
    let by_share = |one: &&FailureCount, other: &&FailureCount| share(one).total_cmp(&share(other));
    let (most, least) = (
        counts.iter().max_by(by_share)?,
        counts.iter().min_by(by_share)?,
    );
    let fails_more = |count: &&FailureCount| share(count) - share(least) >= NOTABLE_GAP;
    if !fails_more(&most) {
        return None;
    }
    // The failures of a group that has lost anyway only add to its defeat.
    let suspect = match &*verdict {
        Verdict::Better { winner, .. } => counts.iter().find(|count| count.label == winner.label),
        _ => Some(most),
    };
    // The tests of a race count a failure as the worst value, so they leave nothing out.
    let is_raced = question.race_seed.is_some() && question.is_sequential();
    match suspect.filter(fails_more).filter(|_| !is_raced) {
        Some(suspect) => {
            verdict.qualify(Caveat::FailedMore {
                most: suspect.clone(),
                least: least.clone(),
            });
            Some(Caveat::SurvivorsMayMislead)
        }
        None => Some(Caveat::UnevenFailures {
            most: most.clone(),
            least: least.clone(),
        }),
    }
}
