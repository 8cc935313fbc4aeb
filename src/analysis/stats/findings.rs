//! The answer to a question, as it is printed and exported.

use indexmap::IndexMap;
use serde::Serialize;

use super::dependence;
use super::inference::Doubt;
use super::moments::Moments;
use super::sample::Sample;
use crate::analysis::caveat::Caveat;
use crate::analysis::figures::UnitKind;
use crate::analysis::search::SearchResult;
use crate::analysis::verdict::Verdict;
use crate::model::text::named_enum;

named_enum!(
    /// How a group compares with the baseline.
    GroupVerdict, "verdict" { Baseline = "baseline", Better = "better", Worse = "worse", Unclear = "unclear" }
);
named_enum!(
    /// The test that was used.
    TestKind, "test" { Welch = "welch", Paired = "paired", Sequential = "sequential" }
);

/// The figures of every group, with the verdict in one line as `summary` and its caveats as `notes`.
#[derive(Serialize)]
pub struct GroupStats {
    pub metric: String,
    pub test: TestKind,
    pub maximize: bool,
    /// The group with the best mean comes first.
    pub groups: Vec<Group>,
    pub notes: Vec<Caveat>,
    pub summary: Verdict,
    /// What the search that picked these runs has found. The summary and the notes are then its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub search: Option<SearchResult>,
    #[serde(skip)]
    pub(super) is_paired: bool,
    #[serde(skip)]
    pub unit: UnitKind,
}

/// One group's figures, and its difference from the baseline.
#[derive(Clone, Serialize)]
pub struct Group {
    /// These values make the group. One is `None` where the group's runs lack the variable.
    pub key: IndexMap<String, Option<String>>,
    /// This counts the independent values: runs, or else the cases, repeats or settings that their means are of.
    pub n: usize,
    pub failed: usize,
    pub mean: Option<f64>,
    pub sd: Option<f64>,
    pub ci95: Option<[f64; 2]>,
    pub diff: Option<f64>,
    pub diff_ci95: Option<[f64; 2]>,
    pub p: Option<f64>,
    pub p_adjusted: Option<f64>,
    pub verdict: GroupVerdict,
    /// This is true if all of its runs are outdated by an input or code.
    pub outdated: bool,
    /// Why the verdict is `unclear`, if the plain test shows a difference and a stricter one does not.
    #[serde(skip)]
    pub withheld: Option<Doubt>,
    /// This is the key as people are shown it.
    #[serde(skip)]
    pub shown: IndexMap<String, Option<String>>,
    /// The label names the group in a sentence.
    #[serde(skip)]
    pub(super) label: String,
    /// This is true if the test is paired by cases, and the group has been run on every case that any group has.
    #[serde(skip)]
    pub(super) has_every_case: bool,
    /// This is true if it was tested against the baseline, and each of the two gave the same value at every repeat.
    #[serde(skip)]
    pub has_identical_repeats: bool,
    /// This is true if it has results per case, but no repeats that show how its runs vary.
    #[serde(skip)]
    pub(super) has_one_run: bool,
    /// This is true if most of the noise in its difference from the baseline is the luck of the runs.
    #[serde(skip)]
    pub(super) needs_repeats: bool,
    /// At this size per group, a difference like this one would most likely show.
    #[serde(skip)]
    pub(super) sample_size_needed: Option<f64>,
}

impl Group {
    /// Returns whether `gap`, a difference between this group's mean and another's, is more than rounding error.
    pub fn is_real_gap(&self, other: &Self, gap: f64) -> bool {
        gap.abs() > self.rounding_error() + other.rounding_error()
    }

    /// Returns whether it has several values, which differ by no more than rounding error.
    pub(super) fn is_constant(&self) -> bool {
        self.sd
            .zip(self.mean)
            .is_some_and(|(sd, mean)| sd <= 8.0 * f64::EPSILON * mean.abs())
    }

    /// Returns about how far the order of the values can move their mean. The mean of equal values is exact.
    fn rounding_error(&self) -> f64 {
        match (self.mean, self.sd) {
            (Some(mean), Some(sd)) if sd > 0.0 => {
                2.0 * f64::EPSILON * (self.n as f64).sqrt() * (mean.abs() + sd)
            }
            _ => 0.0,
        }
    }

    /// Describes a sample, which is not yet compared with any other.
    pub fn of(sample: &Sample, is_binary: bool) -> Self {
        let interval = |moments: Moments| moments.interval(is_binary);
        Self {
            key: sample.key.clone(),
            n: sample.values.len(),
            failed: sample.observations.iter().map(|it| it.failed_runs).sum(),
            mean: sample.moments.map(|moments| moments.mean),
            sd: sample
                .moments
                .and_then(|moments| moments.variance)
                .map(f64::sqrt),
            ci95: dependence::interval(sample, is_binary, sample.moments.and_then(interval)),
            diff: None,
            diff_ci95: None,
            p: None,
            p_adjusted: None,
            verdict: GroupVerdict::Unclear,
            withheld: None,
            outdated: sample.is_outdated,
            shown: sample.shown.clone(),
            label: sample.label.clone(),
            has_every_case: sample.has_every_case,
            has_identical_repeats: false,
            has_one_run: sample.has_one_run(),
            needs_repeats: false,
            sample_size_needed: None,
        }
    }
}
