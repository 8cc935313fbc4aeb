//! What an experiment has shown, as data. `report::verdict` puts it in words, for text and for JSON.

use super::caveat::Caveat;
use super::figures::{
    Gap, GroupName, LeadingMean, RaceLength, TrialCounts, UnitKind, WhyUndecided,
};
use super::gate::Gate;
use crate::model::ids::RunId;
use crate::model::margin::Margin;

/// The answer in one line. Groups and points are named by their labels.
#[derive(Clone, Default)]
pub enum Verdict {
    #[default]
    None,
    /// The runs could not be read. This has the error's message.
    Unreadable(String),
    /// A verdict with a caveat that matters so much that it must be read first.
    Qualified(Caveat, Box<Verdict>),

    // The tests of the groups.
    NoResults {
        metric: String,
    },
    OneGroup {
        metric: String,
    },
    /// The mean of all the runs as one group.
    Pooled {
        metric: String,
        mean: f64,
        ci95: Option<[f64; 2]>,
        count: u64,
        unit: UnitKind,
    },
    Better {
        winner: GroupName,
        loser: GroupName,
        gap: Gap,
        has_identical_repeats: bool,
        /// This is true if all the cases of one of the two come from a single run.
        rests_on_one_run: bool,
    },
    CannotTell {
        baseline: GroupName,
        rivals: Vec<String>,
    },

    // A race.
    RaceWinner {
        label: String,
        mean: LeadingMean,
        /// There is none if all repeats were identical, since they then show nothing about chance.
        confidence: Option<f64>,
        length: RaceLength,
    },
    RaceWithinMargin {
        label: String,
        margin: Margin,
        confidence: f64,
        length: RaceLength,
    },
    /// The points that are still in gave one and the same value every time.
    RaceConstant {
        labels: Vec<String>,
        mean: LeadingMean,
        length: RaceLength,
    },
    /// There is no `length` if some point has no result yet.
    RaceUndecided {
        why: WhyUndecided,
        length: Option<RaceLength>,
    },

    /// A race against a baseline. `why` says what kept it from going on, if it is undecided.
    RaceCheck {
        gate: Box<Gate>,
        why: Option<WhyUndecided>,
        length: RaceLength,
    },

    // A search.
    /// Several searches, of which none is named the winner.
    Searches(Vec<SearchVerdict>),
    NoTrialHasValue(TrialCounts),
    NothingFeasible(TrialCounts),
    NoTrialHeldUp,
    Front {
        counts: TrialCounts,
        metrics: Vec<String>,
        points: usize,
    },
    BestTrial {
        counts: TrialCounts,
        label: String,
        metric: String,
        value: f64,
    },
    ConfirmedTrial {
        counts: TrialCounts,
        label: String,
        metric: String,
        mean: f64,
        ci95: Option<[f64; 2]>,
        fresh_runs: usize,
    },

    /// The last version that the template `improve` kept.
    KeptEdit {
        version: u64,
        note: Option<String>,
        figure: String,
    },
    /// The best of runs that have no repeats.
    BestRun {
        run: RunId,
        label: String,
        metric: String,
        value: String,
    },
}

/// What one of several searches has found.
#[derive(Clone)]
pub struct SearchVerdict {
    /// Its fixed variables.
    pub label: String,
    pub summary: Verdict,
    pub notes: Vec<Caveat>,
}

impl Verdict {
    pub fn is_qualified(&self) -> bool {
        matches!(self, Self::Qualified(..))
    }

    /// Puts a caveat before this verdict.
    pub fn qualify(&mut self, caveat: Caveat) {
        *self = Self::Qualified(caveat, Box::new(std::mem::take(self)));
    }
}
