//! Whether the groups of an experiment really differ.

mod baseline;
mod cases;
mod findings;
mod grouping;
mod inference;
mod moments;
mod outdated;
mod pooling;
mod quantiles;
mod question;
mod sample;
mod verdicts;
mod wording;

pub use self::findings::{Group, Stats, Test, Verdict};
use self::grouping::Grouping;
pub use self::outdated::is_superseded;
pub use self::quantiles::t_quantile;
pub use self::question::Question;
use self::sample::Sample;
use super::frame::Frame;
use crate::model::error::Result;

/// Groups the runs, tests each group against the baseline, and puts the finding in words.
pub fn analyse(frame: &Frame, question: &Question) -> Result<Stats> {
    let Grouping {
        mut samples,
        mut notes,
    } = grouping::group_runs(frame, question)?;
    let loss = |sample: &Sample| {
        sample
            .moments
            .map_or(f64::INFINITY, |moments| question.goal.loss(moments.mean))
    };
    samples.sort_by(|a, b| loss(a).total_cmp(&loss(b)));
    let test = if question.request.pair_by.is_some() {
        Test::Paired
    } else {
        Test::Welch
    };
    let is_binary = samples
        .iter()
        .flat_map(|sample| &sample.values)
        .all(|&value| value == 0.0 || value == 1.0);
    let mut groups: Vec<Group> = samples
        .iter()
        .map(|sample| Group::of(sample, is_binary))
        .collect();
    let baseline = match &question.request.baseline {
        Some(wanted) if !samples.is_empty() => Some(baseline::find(&samples, &wanted.text)?),
        _ => samples
            .first()
            .filter(|best| best.moments.is_some())
            .map(|_| 0),
    };
    if let Some(baseline) = baseline {
        let compare = |one: usize, other: usize| match test {
            Test::Welch => inference::welch(&samples[one], &samples[other], is_binary),
            Test::Paired => inference::paired(&samples[one], &samples[other]),
        };
        notes.extend(verdicts::assign(&mut groups, baseline, question, compare));
    }
    if groups
        .iter()
        .any(|group| group.p.is_some() && group.diff_ci95.is_none())
    {
        notes.push(
            "Where nothing varies there is no t-test, and p is the chance of so clean a split."
                .into(),
        );
    }
    notes.extend(wording::uneven_failures(&samples));
    let mut stats = Stats {
        metric: question.goal.metric.clone(),
        test,
        maximize: question.goal.maximize,
        groups,
        notes,
        summary: String::new(),
    };
    stats.summary = wording::summary(&stats, question.request.baseline.is_some());
    Ok(stats)
}
