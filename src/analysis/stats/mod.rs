//! Whether the groups of an experiment really differ.

mod cases;
mod grouping;
mod inference;
mod pooling;
mod wording;

use indexmap::IndexMap;
use serde::Serialize;

use self::grouping::Sample;
pub use self::inference::t_quantile;
use self::inference::{Difference, Moments};
use super::frame::Frame;
use crate::model::error::Result;
use crate::model::point::REP;
use crate::model::run::Goal;
use crate::model::text::named_enum;

const ALPHA: f64 = 0.05;

named_enum!(Verdict, "verdict" { Baseline = "baseline", Better = "better", Worse = "worse", Unclear = "unclear" });
named_enum!(Test, "test" { Welch = "welch", Paired = "paired" });

pub struct Question {
    pub goal: Goal,
    /// The columns that make a group. Each text is a name or a list of names with commas, as the user gave it.
    pub by: Option<Vec<String>>,
    pub baseline: Option<String>,
    pub pair_by: Option<String>,
    pub filters: Vec<String>,
}

#[derive(Serialize)]
pub struct Stats {
    pub metric: String,
    pub test: Test,
    pub maximize: bool,
    /// The best mean first.
    pub groups: Vec<Group>,
    pub notes: Vec<String>,
    pub summary: String,
}

#[derive(Serialize)]
pub struct Group {
    /// `None` where the group's runs lack the variable.
    pub key: IndexMap<String, Option<String>>,
    pub n: usize,
    pub failed: usize,
    pub mean: Option<f64>,
    pub sd: Option<f64>,
    pub ci95: Option<[f64; 2]>,
    pub diff: Option<f64>,
    pub diff_ci95: Option<[f64; 2]>,
    pub p: Option<f64>,
    pub p_adjusted: Option<f64>,
    pub verdict: Verdict,
    #[serde(skip)]
    label: String,
    /// The size per group at which a difference like this one would most likely show.
    #[serde(skip)]
    needed: Option<f64>,
}

pub fn analyse(frame: &Frame, question: &Question) -> Result<Stats> {
    let (mut samples, mut notes) = grouping::samples(frame, question)?;
    let loss = |sample: &Sample| sample.moments.map_or(f64::INFINITY, |moments| question.goal.loss(moments.mean));
    samples.sort_by(|a, b| loss(a).total_cmp(&loss(b)));
    let test = if question.pair_by.is_some() { Test::Paired } else { Test::Welch };
    let is_binary = samples.iter().flat_map(|sample| &sample.values).all(|&value| value == 0.0 || value == 1.0);
    let mut groups: Vec<Group> = samples.iter().map(|sample| Group::of(sample, is_binary)).collect();
    let baseline = match &question.baseline {
        Some(wanted) if !samples.is_empty() => Some(grouping::find_baseline(&samples, wanted)?),
        _ => samples.first().filter(|best| best.moments.is_some()).map(|_| 0),
    };
    if let Some(baseline) = baseline {
        let compare = |one: usize, other: usize| match test {
            Test::Welch => inference::welch(&samples[one], &samples[other], is_binary),
            Test::Paired => inference::paired(&samples[one], &samples[other]),
        };
        notes.extend(judge(&mut groups, baseline, question, compare));
    }
    if groups.iter().any(|group| group.p.is_some() && group.diff_ci95.is_none()) {
        notes.push("Where nothing varies there is no t-test, and p is the chance of so clean a split.".into());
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
    stats.summary = wording::summary(&stats, question.baseline.is_some());
    Ok(stats)
}

impl Group {
    /// Whether `gap`, a difference between this group's mean and another's, is more than the rounding of their sums.
    pub fn is_real_gap(&self, other: &Self, gap: f64) -> bool {
        gap.abs() > self.rounding_error() + other.rounding_error()
    }

    /// A bound on how far the order of the values can move their mean. The mean of equal values is exact.
    fn rounding_error(&self) -> f64 {
        match (self.mean, self.sd) {
            (Some(mean), Some(sd)) if sd > 0.0 => 2.0 * f64::EPSILON * (self.n as f64).sqrt() * (mean.abs() + sd),
            _ => 0.0,
        }
    }

    fn of(sample: &Sample, is_binary: bool) -> Self {
        let interval = |moments: Moments| if is_binary { Some(moments.wilson()) } else { moments.t_interval() };
        Self {
            key: sample.key.clone(),
            n: sample.values.len(),
            failed: sample.failed,
            mean: sample.moments.map(|moments| moments.mean),
            sd: sample.moments.and_then(|moments| moments.variance).map(f64::sqrt),
            ci95: sample.moments.and_then(interval),
            diff: None,
            diff_ci95: None,
            p: None,
            p_adjusted: None,
            verdict: Verdict::Unclear,
            label: sample.label.clone(),
            needed: None,
        }
    }
}

/// Tests each group against the baseline, and returns a note if a verdict was withheld.
fn judge(
    groups: &mut [Group],
    baseline: usize,
    question: &Question,
    compare: impl Fn(usize, usize) -> Option<Difference>,
) -> Option<String> {
    let others = (0..groups.len()).filter(|&at| at != baseline);
    let differences: Vec<_> = others.clone().filter_map(|at| Some((at, compare(at, baseline)?))).collect();
    let mut family: Vec<_> = differences.iter().filter_map(|(_, difference)| difference.p).collect();
    // A baseline that was picked for its mean has in effect been compared with everything.
    if question.baseline.is_none() {
        let testable: Vec<usize> = others.filter(|&at| groups[at].n > 1).collect();
        for (place, &one) in testable.iter().enumerate() {
            family.extend(testable[..place].iter().filter_map(|&other| compare(one, other)?.p));
        }
    }
    let adjusted = inference::holm(family.iter().map(|p| p.reported));
    let guarded = inference::holm(family.iter().map(|p| p.guarded));
    let mut adjustments = adjusted.into_iter().zip(guarded);
    let mut withheld = Vec::new();
    groups[baseline].verdict = Verdict::Baseline;
    for (at, difference) in differences {
        let group = &mut groups[at];
        (group.diff, group.diff_ci95) = (Some(difference.size), difference.ci95);
        group.needed = difference.size_needed(ALPHA / family.len().max(1) as f64);
        let Some((p, (adjusted, guarded))) = difference.p.and_then(|p| Some((p, adjustments.next()?))) else {
            continue;
        };
        (group.p, group.p_adjusted) = (Some(p.reported), Some(adjusted));
        if guarded < ALPHA {
            group.verdict = if question.goal.loss(difference.size) < 0.0 { Verdict::Better } else { Verdict::Worse };
        } else if adjusted < ALPHA {
            withheld.push(group.label.clone());
        }
    }
    (!withheld.is_empty()).then(|| wording::withheld(&withheld))
}

/// Whether a variable tells the draws of one variant apart, and not variants.
fn numbers_repeats(name: &str) -> bool {
    matches!(name, REP | "seed")
}
