//! Whether the groups of an experiment really differ.

mod baseline;
mod bounded;
pub mod case_grid;
mod cases;
mod clusters;
mod coverage;
mod dependence;
mod design;
mod failures;
mod findings;
mod grouping;
mod inference;
mod influence;
pub mod lead;
pub mod measured;
mod moments;
mod noise;
mod observations;
mod outdated;
mod outlier;
mod per_case;
mod pooling;
mod quantiles;
mod question;
mod regrouping;
mod run_luck;
mod sample;
mod sequential;
mod shared_stages;
pub mod statistic;
mod summary;
mod units;
mod verdicts;
pub mod wins;

pub use self::baseline::matching as find_group;
pub use self::findings::{Group, GroupStats, GroupVerdict, TestKind};
pub use self::grouping::{Grouping, group_rows, group_runs, selected_rows};
pub use self::inference::{Doubt, clean_split_chance};
use self::influence::TestedGroups;
pub use self::moments::Moments;
pub use self::outdated::is_superseded;
pub use self::outlier::OutlyingPair;
pub use self::quantiles::{student_quantile, t_quantile};
pub use self::question::Question;
pub use self::sample::{NamedValues, Sample};
use self::sequential::Series;
use super::caveat::Caveat;
use super::frame::Frame;
use super::verdict::Verdict;
use crate::model::error::Result;

/// Groups the runs, tests each group against the baseline, and sums that up in a verdict.
pub fn analyse(frame: &Frame, question: &Question) -> Result<GroupStats> {
    test_groups(frame, question, grouping::group_runs(frame, question)?)
}

/// Does what [`analyse`] does, for runs that are already grouped.
pub fn test_groups(frame: &Frame, question: &Question, grouping: Grouping) -> Result<GroupStats> {
    let Grouping {
        mut samples,
        design,
        mut notes,
    } = grouping;
    let loss = |sample: &Sample| {
        sample
            .moments
            .map_or(f64::INFINITY, |moments| question.goal.loss(moments.mean))
    };
    samples.sort_by(|a, b| loss(a).total_cmp(&loss(b)));
    let test = match design.is_paired {
        _ if question.is_sequential() => TestKind::Sequential,
        true => TestKind::Paired,
        false => TestKind::Welch,
    };
    // It is runs that are added between two looks, so a sequential test of results per case is one of their runs.
    let runs: Vec<Sample> = samples
        .iter()
        .filter_map(|sample| sample.runs.as_deref().cloned())
        .collect();
    let on_runs = Question {
        goal: question.goal.clone(),
        pair_by: None,
        ..*question
    };
    let series = match (question.is_sequential(), runs.is_empty()) {
        (false, _) => None,
        (true, true) => Some(Series::new(frame, &samples, design.is_paired, question)?),
        (true, false) => Some(Series::new(frame, &runs, false, &on_runs)?),
    };
    let is_dependent = !runs.is_empty() || question.request.cluster_by.is_some();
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
            .map(|_| series.as_ref().and_then(Series::leader).unwrap_or(0)),
    };
    let compare = |one: usize, other: usize| {
        dependence::compare(&design, &samples[one], &samples[other], is_binary)
    };
    if let Some(baseline) = baseline {
        notes.extend(match &series {
            Some(series) if is_dependent => {
                let mut fixed = groups.clone();
                let mut caveats = verdicts::assign(&mut fixed, baseline, question, compare);
                caveats.extend(series.assign(
                    &mut groups,
                    if runs.is_empty() { &samples } else { &runs },
                    baseline,
                ));
                verdicts::require_both(&mut groups, &fixed);
                caveats
            }
            Some(series) => series.assign(&mut groups, &samples, baseline),
            None => verdicts::assign(&mut groups, baseline, question, compare),
        });
        if design.counts_repeats() && groups[baseline].is_constant() {
            for group in &mut groups {
                group.has_identical_repeats = group.p.is_some() && group.is_constant();
            }
        }
        let tested = TestedGroups {
            design: &design,
            frame,
            question,
            samples: &samples,
            groups: &groups,
            baseline,
        };
        let outlier = match &series {
            _ if is_binary => None,
            Some(_) if is_dependent => None,
            Some(series) => tested.sequential_outlier(series),
            None => tested.fixed_sample_outlier(),
        };
        notes.extend(outlier.map(|outlier| Caveat::DecisiveOutlier(outlier.into())));
    }
    if series.is_none()
        && groups.iter().any(|group| {
            group.p.is_some() && group.diff_ci95.is_none() && !group.has_identical_repeats
        })
    {
        notes.push(Caveat::NoSpread);
    }
    if !design.is_paired
        && !design.splits_cases
        && !question.is_sequential()
        && !question.request.pool
    {
        notes.extend(regrouping::advice(&samples));
    }
    let mut stats = GroupStats {
        metric: question.goal.metric.clone(),
        test,
        maximize: question.goal.maximize,
        groups,
        notes,
        summary: Verdict::None,
        search: None,
        is_paired: design.is_paired,
        unit: design.unit,
    };
    let (mut verdict, mut caveats) = summary::verdict(&stats, question.request);
    caveats.extend(failures::qualify(&mut verdict, &samples, question));
    stats.summary = verdict;
    stats.notes.splice(..0, caveats);
    Ok(stats)
}
