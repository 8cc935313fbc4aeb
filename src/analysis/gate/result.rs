//! What the comparisons with a baseline have come to.

use serde::Serialize;

use crate::analysis::caveat::Caveat;
use crate::analysis::figures::UnitKind;
use crate::analysis::stats::NamedValues;
use crate::model::margin::Margin;

/// How a comparison came out. Of several verdicts, the greatest is the verdict of all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum GateVerdict {
    /// It is shown to be no worse than the baseline by more than the margin.
    Pass,
    #[default]
    Undecided,
    /// It is shown to be worse by more than the margin, or its results are missing.
    Fail,
}

impl GateVerdict {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Undecided => "undecided",
            Self::Fail => "fail",
        }
    }
}

/// Why a verdict that one test would give is not given.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum HeldBack {
    /// The usual run is on one side of the margin, and the mean of all runs on the other.
    SlowRuns,
    /// So few rounds could have missed a share of slow runs.
    FewRounds,
    /// The cases agree, but the luck of the runs could explain that.
    RunLuck,
}

/// How many runs of each side were far slower than their partners would suggest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Disturbed {
    pub baseline: u64,
    pub group: u64,
}

/// One group against the baseline, over all cases or on one.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Comparison {
    pub verdict: GateVerdict,
    /// The paired rounds that the figures rest on.
    pub rounds: u64,
    /// Whether the change is a ratio less 1. Otherwise it is a difference.
    pub is_relative: bool,
    /// The change of the metric from the baseline to the group.
    pub change: Option<f64>,
    pub interval: Option<[f64; 2]>,
    /// The baseline's value.
    pub baseline: Option<f64>,
    /// The group's value.
    pub estimate: Option<f64>,
    pub disturbed: Disturbed,
    pub held_back: Option<HeldBack>,
}

/// The comparison on one case or benchmark. Its confidence is corrected for their number.
#[derive(Clone, Serialize)]
pub struct CaseComparison {
    pub case: String,
    #[serde(flatten)]
    pub comparison: Comparison,
}

/// One side of a comparison.
#[derive(Clone, Serialize)]
pub struct GateGroup {
    pub key: NamedValues,
    pub label: String,
    /// Its runs that failed or gave no value, unless those were given a score.
    pub failed: u64,
}

/// All that is known of one group against the baseline.
#[derive(Clone, Serialize)]
pub struct GroupComparison {
    #[serde(flatten)]
    pub group: GateGroup,
    /// This takes in the missing results, and the cases if each is gated.
    pub verdict: GateVerdict,
    pub overall: Comparison,
    /// What one round of `overall` is.
    #[serde(skip)]
    pub unit: UnitKind,
    /// The worst comes first.
    pub cases: Vec<CaseComparison>,
    /// The cases that the baseline has and this group lacks.
    pub missing_cases: Vec<String>,
    /// The cases that only this group has.
    pub new_cases: Vec<String>,
    /// Its rounds that do not count, because the baseline has no whole round to go with them.
    pub unpaired: u64,
}

/// Every other group against the baseline.
#[derive(Clone, Serialize)]
pub struct Gate {
    pub verdict: GateVerdict,
    pub metric: String,
    pub maximize: bool,
    pub margin: Option<Margin>,
    pub confidence: f64,
    pub each_case: bool,
    /// There is none before a run is completed.
    pub baseline: Option<GateGroup>,
    pub groups: Vec<GroupComparison>,
    pub notes: Vec<Caveat>,
}
