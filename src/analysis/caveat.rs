//! What a reader should know before relying on a verdict, as data. `report::verdict` puts it in words.

use super::environment::EnvironmentChange;
use super::figures::{CasesNeeded, DecisiveOutlier, Gap, HeldBack, LeadingMean, UnitKind};
use crate::model::ids::RunId;

/// How many of a group's runs failed.
#[derive(Clone)]
pub struct FailureCount {
    pub label: String,
    pub failed: usize,
    pub runs: usize,
    pub cause: FailureCause,
}

/// What the failures of a count are. A run that completed without a finite value of the named metric is one too.
#[derive(Clone)]
pub enum FailureCause {
    Failed,
    NoValue(String),
    Either(String),
}

/// The cases that other groups have, and one group lacks.
#[derive(Clone)]
pub struct MissingCases {
    pub label: String,
    pub ids: Vec<String>,
}

/// Which of the compared runs have older code than the newest of them.
#[derive(Clone, Default)]
pub struct OlderCode {
    /// The groups that have only such runs. Neither list is filled where the groups are not known.
    pub whole: Vec<String>,
    /// The groups that have newer runs too.
    pub partly: Vec<String>,
    /// Whether `--refresh` would bring some of them up to date.
    pub can_refresh: bool,
    /// Whether `exp track` made some of them, which `--refresh` does not run again.
    pub has_tracked: bool,
}

/// Why runs were left out.
#[derive(Clone)]
pub enum LeftOut {
    Outdated,
    /// They are outdated by an input or code, and their group has newer runs.
    Superseded,
    /// They were merged in, and their points and repeats had been done.
    Duplicate,
    /// They have no finite value of this metric.
    NoValue(String),
    /// They lack this variable, by which the groups are paired.
    NoUnit(String),
    Pruned,
    /// Their points are not in the plan.
    Unplanned,
    /// They have no finite value, or have not run to their end.
    NoFinalValue,
}

/// One caveat. Groups and points are named by their labels.
#[derive(Clone)]
pub enum Caveat {
    // Which runs count, and whether they can be compared.
    LeftOut(u64, LeftOut),
    OutdatedGroup,
    /// This many of the runs are of points that are not in the plan. With `is_whole_group`, some group has no other runs.
    Unplanned {
        count: u64,
        is_whole_group: bool,
    },
    /// The runs differ in this control, which does not tell their groups apart.
    MixedControl(String),
    /// The runs had different versions of these files.
    MixedCode {
        files: Vec<String>,
        older: OlderCode,
    },
    /// The runs had environments that differ in this.
    MixedEnvironments(Vec<EnvironmentChange>),
    /// These two runs are repeats of one point, but ran different commands.
    MixedCommands([RunId; 2]),
    /// The groups differ in this stage, and the repeats of each share one run of it.
    UnrepeatedStage(String),
    /// A stage that serves all cases takes a seed, and has had only one.
    OneStageSeed,
    /// The runs have used these two runs of one stage, which ran different commands.
    MixedStageCommands(String, [RunId; 2]),
    /// Several runs have their value of the metric from one run of this stage.
    SharedStage {
        stage: String,
        metric: String,
    },
    /// The runs printed an output in these `units`, and its numbers were converted to the `common` one.
    ConvertedUnits {
        key: String,
        units: Vec<String>,
        common: String,
    },
    /// The runs printed an output in units that do not convert. An empty unit stands for a bare number.
    MixedUnits {
        key: String,
        units: Vec<String>,
    },
    /// Some runs have the same values as an earlier run, its `rep` or `seed` included.
    Reruns {
        count: u64,
        variable: String,
    },
    /// Several cases seem to share each of these `ids`, since their runs differ in `column`.
    SharedIds {
        pair_by: String,
        ids: Vec<String>,
        column: String,
        splits_groups: bool,
    },
    /// The groups do not all have the same values of these variables, by which they are paired.
    UnevenUnits(Vec<String>),
    /// A group has runs with several values of `settings`. Its values are the means for each value of `unit`, if any.
    AveragedOver {
        settings: Vec<String>,
        unit: Vec<String>,
    },
    /// Only some cases have results. With `are_the_first`, they are those at the top of the file.
    PartOfCases {
        done: usize,
        total: usize,
        are_the_first: bool,
    },
    /// Some groups lack cases that others have.
    MissingCases(Vec<MissingCases>),
    /// This many results per case have no finite value of the metric. They have the score `failed_as`, if there is one.
    CasesWithoutValue {
        count: u64,
        metric: String,
        failed_as: Option<f64>,
    },
    /// Each of these groups has no case that two of its runs share, so the luck of a run cannot be measured.
    OneRun(Vec<String>),
    /// The tests allow for the variation between runs.
    IncludesRunLuck,
    /// The tests treat the units that share a value of `key` as one cluster.
    Clustered {
        key: String,
        clusters: u64,
    },
    /// Groups that differ in these fields of the cases share no case, and so are not paired.
    UnpairedAcross(Vec<String>),
    /// Each of these groups gave one value at all of its repeats.
    IdenticalRepeats(Vec<String>),
    PassRepAsSeed,

    // Failures.
    /// One group failed more than another, and the verdict that follows leaves the failures out.
    FailedMore {
        most: FailureCount,
        least: FailureCount,
    },
    SurvivorsMayMislead,
    /// The failures that the mean of a pool leaves out.
    FailedInPool(FailureCount),
    /// This point lost a race by its failures, and not by its scores.
    FailuresDecided(FailureCount),
    /// The failures have the score that the user gave them.
    FailuresScored {
        failed: u64,
        metric: String,
        value: f64,
    },
    /// One group failed more than another, but that does not overturn the verdict.
    UnevenFailures {
        most: FailureCount,
        least: FailureCount,
    },

    // The tests of the groups.
    /// These groups beat the baseline too.
    AlsoBetter {
        winners: Vec<String>,
        baseline: String,
    },
    /// The baseline beats these groups. With `also`, the verdict has named another that it beats.
    BaselineBeats {
        baseline: String,
        losers: Vec<String>,
        also: bool,
    },
    Tied {
        baseline: String,
        rivals: Vec<String>,
        /// In a paired test, this is what they are paired by.
        shared: Option<UnitKind>,
    },
    /// About how many cases or repeats would show a gap. `needed` is missing if that is over a million.
    DataNeeded {
        gap: Gap,
        between: Option<[String; 2]>,
        needed: Option<u64>,
        unit: UnitKind,
    },
    /// The baseline shares too few units with these groups for a paired test: none, or else just one.
    TooFewShared {
        baseline: String,
        rivals: Vec<String>,
        has_one: bool,
        unit: UnitKind,
    },
    /// These groups have a single value each.
    SingleValue(Vec<String>),
    /// Each group has one run. `pair_by` is a variable that may name cases, with the count of its values, and each of
    /// `by` would give the groups several runs.
    OneRunEach {
        pair_by: Option<(String, usize)>,
        by: Vec<String>,
    },
    NeedsMoreCases,
    /// The luck of the runs hides more than that of the cases does.
    NeedsMoreRepeats,
    /// The clusters are so unequal that a more careful test does not bear out the small p of these groups.
    ClustersWithheld(Vec<String>),
    RaceWouldSettle,
    /// An exact test does not bear out the t-test of these groups.
    TiesWithheld(Vec<String>),
    /// The allowance for skew leaves these pairs of groups without a verdict. The first of each pair is ahead.
    SkewWithheld(Vec<[String; 2]>),
    DecisiveOutlier(Box<DecisiveOutlier>),
    NoSpread,
    /// An interval leaves out 0, although the test of all comparisons together shows no difference.
    IntervalsAreUnadjusted,
    /// A failed run counts as this value in the differences of a race.
    FailuresInDifferences(f64),
    /// The verdict is that of the race, and the table's tests do not agree with it.
    VerdictOfRace,
    /// The verdict is that of the template `improve`, which has its own tests.
    VerdictOfEdits,

    // A race.
    LeadingMean(LeadingMean),
    StillIn(Vec<String>),
    /// These points do not beat the leader by more than the margin, which does not make them as good.
    NotShownEqual(Vec<String>),
    MoreWouldNotHelp(UnitKind),
    /// About how many more rounds would settle it. There is no count if that is over a million.
    RoundsNeeded(Option<u64>, UnitKind),
    MarginWouldHelp,
    /// The means of the runs had settled the race, but a test over the cases does not set the leader apart from these.
    CasesLeaveOpen(Vec<String>),
    /// The cases had settled the race, but the seeds of a stage vary too much to set the leader apart from these.
    StageLuckLeavesOpen(Vec<String>),
    FailuresCountAs {
        failed: u64,
        metric: String,
        value: f64,
    },
    /// The winner's lead has a heavier tail than the test allows for.
    Skewed {
        leader: String,
        rival: String,
    },

    // A comparison with a baseline.
    /// A group had more or fewer disturbed runs than the baseline.
    UnevenDisturbance {
        label: String,
        own: u64,
        baseline: u64,
    },
    HeldBack(String, HeldBack),
    CasesNeeded(String, CasesNeeded),
    /// So many rounds of a group do not count.
    Unpaired(String, u64, UnitKind),

    // A search.
    /// The runs are trials of this many searches. The filter selects one of them.
    AcrossSearches(usize, String),
    /// The best trials of searches are compared, and some were not measured again.
    UnconfirmedSearches,
    /// The search with these fixed variables has no trial with a value that meets its constraints.
    NoWinner(String),
    /// A constraint holds in this many trials.
    ConstraintHolds(String, usize),
    NotConfirmed {
        is_over: bool,
    },
    FreshRunsFailed(usize),
    FreshRunsBreak(String),
    FreshRunsAlike,
    FreshRunsHadSameCases,
    Noisy {
        noise: f64,
        has_repeats: bool,
    },
    /// At this many earlier points, the runs were averaged over variables that the search does not set.
    AveragedEarlierPoints(usize, Vec<String>),
    /// At this many earlier points, runs were left out since they had only some values of those variables.
    LeftOutEarlierPoints(usize, Vec<String>),

    // The importance of variables.
    TooFewRuns {
        runs: usize,
        fewest: usize,
    },
    /// These variables were left out, since their values hardly repeat.
    ValuesHardlyRepeat(Vec<String>),
    NoVariableDiffers,
    MetricIsConstant(String),
    /// The model explains the ranks of this metric, and not its values.
    ExplainsRanks(String),
    NoEffect,
    PoorFit,
    VariablesChangeTogether(Vec<[String; 2]>),
}

impl Caveat {
    /// Returns the caveat on runs that were left out, if there are any.
    pub fn left_out(count: usize, why: LeftOut) -> Option<Self> {
        (count > 0).then_some(Self::LeftOut(count as u64, why))
    }
}
