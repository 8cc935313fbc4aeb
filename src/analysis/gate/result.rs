//! What the comparisons with a baseline have come to.

use serde::Serialize;

use crate::analysis::caveat::Caveat;
use crate::analysis::figures::{CasesNeeded, HeldBack, UnitKind};
use crate::analysis::stats::NamedValues;
use crate::model::margin::Margin;
use crate::model::number;
use crate::model::point::Texts;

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
    /// It is given if the rounds are cases, and they cannot tell.
    #[serde(skip)]
    pub cases_needed: Option<CasesNeeded>,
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

impl GateGroup {
    /// Tells whether the runs of the point with these variables are in this group.
    pub fn is_of(&self, point: &Texts) -> bool {
        point.iter().all(|(name, text)| match self.key.get(name) {
            Some(Some(own)) => own == text || number::equal(own, text),
            Some(None) => false,
            None => true,
        })
    }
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

impl GroupComparison {
    /// Tells whether it is undecided, and would stay so with more repeats of the same cases.
    pub fn is_stuck(&self) -> bool {
        let needed = self.overall.cases_needed;
        self.verdict == GateVerdict::Undecided && needed.is_some_and(|it| !it.may_repeats_help)
    }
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

impl Gate {
    /// Returns what a reader should know of each comparison, and then of the runs.
    pub fn caveats(&self) -> Vec<Caveat> {
        let mut caveats = Vec::new();
        for compared in &self.groups {
            let (label, overall) = (|| compared.group.label.clone(), &compared.overall);
            let Disturbed { baseline, group } = overall.disturbed;
            // Say so if chance would rarely give such a split, or if it has kept the verdict back.
            let is_uneven = baseline.abs_diff(group).pow(2) > 2 * (baseline + group)
                || (baseline != group && overall.held_back == Some(HeldBack::SlowRuns));
            caveats.extend(is_uneven.then(|| Caveat::UnevenDisturbance {
                label: label(),
                own: group,
                baseline,
            }));
            caveats.extend(overall.held_back.map(|why| Caveat::HeldBack(label(), why)));
            let is_open = compared.verdict == GateVerdict::Undecided;
            let needed = overall.cases_needed.filter(|_| is_open);
            caveats.extend(needed.map(|needed| Caveat::CasesNeeded(label(), needed)));
            caveats.extend(
                (compared.unpaired > 0)
                    .then(|| Caveat::Unpaired(label(), compared.unpaired, compared.unit)),
            );
        }
        caveats.extend(self.notes.iter().cloned());
        caveats
    }

    /// Tells whether it is undecided, and more repeats would decide none of its groups.
    pub fn is_stuck(&self) -> bool {
        let mut open = self
            .groups
            .iter()
            .filter(|it| it.verdict == GateVerdict::Undecided);
        self.verdict == GateVerdict::Undecided && open.all(GroupComparison::is_stuck)
    }

    /// Tells whether more repeats of the point with these variables could still decide something.
    pub fn needs_repeats(&self, point: &Texts) -> bool {
        let mut own = self.groups.iter().filter(|it| it.group.is_of(point));
        own.any(|group| group.verdict == GateVerdict::Undecided && !group.is_stuck())
    }

    /// Tells whether more runs of the point with these variables could still decide something.
    pub fn is_open(&self, point: &Texts) -> bool {
        let mut own = self.groups.iter().filter(|it| it.group.is_of(point));
        own.any(|group| group.verdict == GateVerdict::Undecided)
    }
}
