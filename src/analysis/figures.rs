//! The figures that verdicts and their caveats quote.

use crate::model::ids::RunId;
use crate::model::point::VariableKind;

/// What counts as one independent piece of evidence: a repeat, a case or a setting.
pub type UnitKind = VariableKind;

/// A group as a verdict names it.
#[derive(Clone)]
pub struct GroupName {
    pub label: String,
    /// This is true if the user chose it as the baseline.
    pub is_named_baseline: bool,
}

/// By how much one group is ahead of another.
#[derive(Clone)]
pub struct Gap {
    pub metric: String,
    /// This is never negative.
    pub size: f64,
    pub ci95: Option<[f64; 2]>,
}

/// A value far from all others, without which a comparison would come out otherwise.
#[derive(Clone)]
pub struct DecisiveOutlier {
    /// The group or point that has it.
    pub label: String,
    pub place: Place,
    pub metric: String,
    pub value: f64,
    /// The mean of that group's other values.
    pub usual: f64,
    pub without: OutcomeWithout,
}

/// Where a value comes from.
#[derive(Clone)]
pub enum Place {
    Run(RunId),
    /// A case, a repeat or a setting, as its variables with their values.
    Unit(Vec<(String, String)>),
}

/// How two groups would compare without an outlier.
#[derive(Clone)]
pub enum OutcomeWithout {
    /// The first would be better than the second.
    Better(String, String),
    /// The second would be shown not to beat the first by more than the margin.
    WithinMargin(String, String),
    Unclear(String, String),
}

/// How far a race has come.
#[derive(Clone, Copy)]
pub struct RaceLength {
    pub rounds: u64,
    pub unit: UnitKind,
    pub runs: u64,
}

/// The mean of a race's leader. The mean of the runner-up decides how many digits it gets.
#[derive(Clone)]
pub struct LeadingMean {
    pub metric: String,
    pub mean: f64,
    pub runner_up: Option<f64>,
}

/// Why a race has no verdict.
#[derive(Clone, Copy)]
pub enum WhyUndecided {
    NotOver,
    /// It has had all of its cases or repeats.
    RanOut(UnitKind),
    /// The means of the runs had a verdict, which the test over their cases does not confirm.
    Cases,
    /// The cases had a verdict, which the luck of a seeded stage could explain.
    StageLuck,
    /// The runs had a verdict, but several of them have their result from one stage run.
    SharedStage,
    /// Against a baseline, the cases leave it open however often they are repeated.
    RepeatsCannotHelp,
    Budget,
    Deadline,
    Drain,
    OnResult,
    MaxFailures,
    TemporaryFailures,
    DryRun,
    /// A run that another process left could not be taken over.
    AbandonedRun,
    StageFailed,
}

/// How many trials a search has had, and how many of them meet its constraints.
#[derive(Clone)]
pub struct TrialCounts {
    pub trials: usize,
    pub feasible: usize,
    pub constraints: Vec<String>,
}

/// What an undecided comparison over cases lacks.
#[derive(Clone, Copy, Debug)]
pub struct CasesNeeded {
    /// About how many cases in all would decide it. There is no count if that is over a million.
    pub total: Option<u64>,
    /// This is false once the repeats show that more of them would not decide it.
    pub may_repeats_help: bool,
}

/// Why a verdict that one test would give is not given.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum HeldBack {
    /// The usual run is on one side of the margin, and the mean of all runs on the other.
    SlowRuns,
    /// So few rounds could have missed a share of slow runs.
    FewRounds,
    /// The cases agree, but the luck of the runs could explain that.
    RunLuck,
}
