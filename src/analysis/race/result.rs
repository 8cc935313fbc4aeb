//! What a race has come to, as it is printed and returned.

use serde::Serialize;

use super::contest::{Contest, RaceVerdict};
use super::standing::Standing;
use super::summary::RaceSummary;
use crate::analysis::caveat::Caveat;
use crate::analysis::figures::{RaceLength, UnitKind, WhyUndecided};
use crate::analysis::gate::{Gate, GateVerdict};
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
    /// The comparison with the baseline, if the race has one and a round is over.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<Gate>,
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
            check: None,
            groups,
        }
    }

    /// Makes this the result of a race against a baseline, which names no best point.
    pub fn take_check(&mut self, gate: Option<Gate>, why: WhyUndecided) {
        (self.best, self.runs_needed) = (None, None);
        let Some(gate) = gate else { return };
        let is_in = |key: &Texts| {
            gate.is_open(key) || gate.baseline.as_ref().is_some_and(|group| group.is_of(key))
        };
        self.contenders = self
            .groups
            .iter()
            .map(|group| group.key.clone())
            .filter(is_in)
            .collect();
        self.verdict = gate.verdict.into();
        self.notes = gate.caveats();
        let why = match self.unit == UnitKind::Repeat && gate.is_stuck() {
            true => WhyUndecided::RepeatsCannotHelp,
            false => why,
        };
        self.summary = Verdict::RaceCheck {
            gate: gate.clone().into(),
            why: (gate.verdict == GateVerdict::Undecided).then_some(why),
            length: self.length(),
        };
        self.check = Some(gate);
    }
}
