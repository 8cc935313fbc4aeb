//! What a race has come to, as it is printed and returned.

use serde::Serialize;

use super::contest::{Contest, RaceVerdict};
use super::standing::Standing;
use super::summary::RaceSummary;
use crate::analysis::caveat::Caveat;
use crate::analysis::figures::{RaceLength, UnitKind, WhyUndecided};
use crate::analysis::verdict::Verdict;
use crate::model::margin::Margin;
use crate::model::point::{Point, Texts};

/// The outcome of a race.
#[derive(Clone, Serialize)]
pub struct RaceResult {
    pub verdict: RaceVerdict,
    pub metric: String,
    pub maximize: bool,
    pub confidence: f64,
    pub margin: Option<Margin>,
    /// The leader's variables, once a run has had the metric.
    pub best: Option<Texts>,
    /// The variables of the points that are still in, best first.
    pub contenders: Vec<Texts>,
    /// The runs that the verdict rests on.
    pub runs: u64,
    pub groups: Vec<Standing>,
    /// About how many more runs would give a verdict, if the means so far are true.
    pub runs_needed: Option<u64>,
    pub notes: Vec<Caveat>,
    pub summary: Verdict,
    /// What one round is: a case or a repeat.
    #[serde(skip)]
    pub unit: UnitKind,
}

impl RaceResult {
    /// How long a race that has a leader has run.
    pub fn length(&self) -> RaceLength {
        RaceLength {
            rounds: self.groups[0].n,
            unit: self.unit,
            runs: self.runs,
        }
    }

    /// Sums up a race of `points`. `why` says what kept it from going on, if it has no verdict.
    pub fn new(contest: &Contest, points: &[Point], why: WhyUndecided) -> Self {
        let groups = Standing::of_all(contest, points);
        let summary = RaceSummary::new(contest, &groups);
        let rules = &contest.rules;
        let runs_per_round = summary.runs_per_round();
        Self {
            verdict: contest.verdict.unwrap_or(RaceVerdict::Undecided),
            metric: rules.goal.metric.clone(),
            maximize: rules.goal.maximize,
            confidence: rules.confidence,
            margin: rules.margin,
            best: groups[0].mean.map(|_| groups[0].key.clone()),
            contenders: groups[..contest.contenders.len()]
                .iter()
                .map(|group| group.key.clone())
                .collect(),
            runs: contest.runs,
            runs_needed: summary
                .rounds_needed()
                .map(|rounds| rounds.iter().sum::<u64>() * runs_per_round),
            notes: summary.caveats(),
            summary: summary.verdict(why),
            unit: summary.unit,
            groups,
        }
    }
}
