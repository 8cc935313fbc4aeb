//! Who is still in a race, after each round.

use std::rc::Rc;

use crate::analysis::gate::{Gate, GateVerdict};
use crate::analysis::sequential::{Differences, Scores, mean_interval};
use crate::model::error::Result;
use crate::model::margin::Margin;
use crate::model::point::Point;
use crate::model::run::Goal;
use crate::model::text::named_enum;

named_enum!(
    /// How a race came out.
    RaceVerdict, "verdict" { Winner = "winner", Equivalent = "equivalent", Undecided = "undecided", Pass = "pass", Fail = "fail" }
);

impl From<GateVerdict> for RaceVerdict {
    fn from(verdict: GateVerdict) -> Self {
        match verdict {
            GateVerdict::Pass => Self::Pass,
            GateVerdict::Undecided => Self::Undecided,
            GateVerdict::Fail => Self::Fail,
        }
    }
}

/// What a race is to show, and how surely.
#[derive(Clone)]
pub struct Rules {
    pub goal: Goal,
    pub confidence: f64,
    pub margin: Option<Margin>,
    /// The score of a failed run, if the user gave one.
    pub failed_as: Option<f64>,
    /// Whether a round is a case. Otherwise it is a repeat.
    pub has_cases: bool,
    /// Whether it has a baseline. It then ends as [`Contest::settle`] is told, and not by its own tests.
    pub has_baseline: bool,
}

impl Rules {
    fn compares_ratios(&self) -> bool {
        self.margin.is_some_and(Margin::is_relative)
    }

    /// Puts a result on the scale of the tests. Under a relative margin, that is its logarithm.
    fn tested(&self, result: f64) -> f64 {
        if self.compares_ratios() {
            result.ln()
        } else {
            result
        }
    }

    /// Takes a value from the scale of the tests back to that of the metric.
    pub fn shown(&self, value: f64) -> f64 {
        if self.compares_ratios() {
            value.exp()
        } else {
            value
        }
    }

    fn allowed_loss(&self) -> Option<f64> {
        Some(self.margin?.allowed_loss(&self.goal))
    }
}

/// One point of a race.
#[derive(Clone, Default)]
pub struct Entrant {
    /// Its value in each round, on the scale of the tests.
    pub values: Vec<f64>,
    pub mean: f64,
    pub failed: u64,
    /// The indexes in `values` of the rounds in which a run failed.
    pub failed_rounds: Vec<usize>,
    /// The number of rounds after which it was dropped.
    pub dropped_at: Option<u64>,
    pub has_varied: bool,
}

/// The state of a race. It follows from the rounds alone, so that reading them again gives the same.
pub struct Contest {
    pub rules: Rules,
    /// The id of each round's case. This is empty where the rounds are repeats.
    pub cases: Vec<Rc<str>>,
    pub entrants: Vec<Entrant>,
    /// The entrants that are still in, in their order.
    pub contenders: Vec<usize>,
    pub rounds: u64,
    pub runs: u64,
    pub scores: Scores,
    /// The verdict, once no further round is needed.
    pub verdict: Option<RaceVerdict>,
    /// For each entrant, by how much it was better than each one before it.
    leads: Vec<Vec<Differences>>,
}

impl Contest {
    pub fn new(rules: Rules, points: usize) -> Self {
        Self {
            rules,
            cases: Vec::new(),
            entrants: vec![Entrant::default(); points],
            contenders: (0..points).collect(),
            rounds: 0,
            runs: 0,
            scores: Scores::default(),
            verdict: None,
            leads: (0..points)
                .map(|at| vec![Differences::default(); at])
                .collect(),
        }
    }

    /// Takes in a round: for each contender in turn the same number of results, with `None` for a failed run.
    pub fn add_round(&mut self, results: &[Option<f64>]) -> Result<()> {
        let rules = &self.rules;
        for value in results
            .iter()
            .filter_map(|result| result.or(rules.failed_as))
        {
            rules
                .margin
                .map_or(Ok(()), |margin| margin.check_value(&rules.goal, value))?;
            self.scores.add(rules.tested(value));
        }
        self.rounds += 1;
        self.runs += results.len() as u64;
        let failed_as = rules.failed_as.map(|value| rules.tested(value));
        let worst = failed_as.or(self.scores.failure(&rules.goal));
        let mut gains = Vec::new();
        for (&at, runs) in self
            .contenders
            .iter()
            .zip(results.chunks(results.len() / self.contenders.len()))
        {
            let entrant = &mut self.entrants[at];
            entrant.failed += runs.iter().filter(|run| run.is_none()).count() as u64;
            let Some(worst) = worst else { continue };
            let (mut value, mut count) = (0.0, 0.0);
            for run in runs {
                count += 1.0;
                value += (run.map_or(worst, |run| rules.tested(run)) - value) / count;
            }
            entrant.has_varied |= entrant.values.first().is_some_and(|first| *first != value);
            if runs.contains(&None) {
                entrant.failed_rounds.push(entrant.values.len());
            }
            entrant.values.push(value);
            entrant.mean += (value - entrant.mean) / entrant.values.len() as f64;
            gains.push((at, -self.rules.goal.loss(value)));
        }
        for (place, &(one, gain)) in gains.iter().enumerate() {
            for &(other, other_gain) in &gains[..place] {
                self.leads[one][other].add(gain, other_gain);
            }
        }
        if !self.rules.has_baseline {
            self.drop_the_beaten();
            self.verdict = self.decide();
        }
        Ok(())
    }

    /// Stops the contenders that a comparison with the baseline has decided, or that more repeats would not decide.
    /// Returns whether there were any.
    pub fn settle(&mut self, gate: &Gate, points: &[Point]) -> bool {
        let is_baseline = |at: &usize| {
            gate.baseline
                .as_ref()
                .is_some_and(|group| group.is_of(&points[*at].texts()))
        };
        let rivals = self
            .contenders
            .iter()
            .copied()
            .filter(|at| !is_baseline(at));
        let is_open = |at: &usize| match self.rules.has_cases {
            true => gate.is_open(&points[*at].texts()),
            false => gate.needs_repeats(&points[*at].texts()),
        };
        let (open, decided): (Vec<usize>, Vec<usize>) = rivals.partition(is_open);
        if open.is_empty() {
            self.verdict = Some(gate.verdict.into());
            return true;
        }
        self.contenders.retain(|at| !decided.contains(at));
        for &at in &decided {
            self.entrants[at].dropped_at = Some(self.rounds);
        }
        !decided.is_empty()
    }

    /// By how much `one` was better than `other`, in the rounds that both had.
    pub fn lead(&self, one: usize, other: usize) -> Differences {
        match one > other {
            true => self.leads[one][other],
            false => self.leads[other][one].reversed(),
        }
    }

    /// The entrants from best to worst: those still in by their means, and then the others by how long they lasted.
    pub fn ranking(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.entrants.len()).collect();
        order.sort_by(|&one, &other| {
            let [one, other] = [one, other].map(|at| &self.entrants[at]);
            let lasted = |entrant: &Entrant| entrant.dropped_at.unwrap_or(u64::MAX);
            let loss = |entrant: &Entrant| self.rules.goal.loss(entrant.mean);
            lasted(other)
                .cmp(&lasted(one))
                .then(loss(one).total_cmp(&loss(other)))
                .then(one.failed.cmp(&other.failed))
        });
        order
    }

    /// The interval of the mean of some of an entrant's values, on the scale of the metric.
    pub fn interval(&self, values: &[f64]) -> Option<[f64; 2]> {
        let is_pass_or_fail = self.scores.is_pass_or_fail() && !self.rules.compares_ratios();
        let ends = mean_interval(values, is_pass_or_fail, 1.0 - self.rules.confidence)?;
        Some(ends.map(|end| self.rules.shown(end)))
    }

    /// The evidence that one of so many `tests` needs, where they share the chance of an error.
    fn threshold(&self, tests: usize) -> f64 {
        (tests as f64 / (1.0 - self.rules.confidence)).ln()
    }

    /// Whether so much evidence drops a point. The best point can be dropped by each of the others, and one share more is
    /// kept back for noise that is only roughly normal.
    pub fn is_enough(&self, evidence: f64) -> bool {
        evidence >= self.threshold(self.entrants.len())
    }

    /// Whether a lead shows its holder to be the better one.
    pub fn is_shown(&self, lead: &Differences) -> bool {
        lead.mean() > 0.0 && self.is_enough(lead.evidence())
    }

    /// Whether a lead would show its holder to be the better one, but for the allowance for skew.
    pub fn is_withheld_for_skew(&self, lead: &Differences) -> bool {
        !self.is_shown(lead) && self.is_shown(&lead.without_skew())
    }

    /// Whether a lead shows that its holder does not trail by more than the margin. A test on two sides spends half of
    /// the allowed error on dropping the best point, which leaves the other half for this one.
    pub fn is_safe(&self, lead: &Differences) -> bool {
        let needed = self.threshold(2 * (self.entrants.len() - 1));
        self.rules.allowed_loss().is_some_and(|margin| {
            lead.reversed()
                .evidence_below(margin, self.scores.span(margin))
                >= needed
        })
    }

    /// Whether a lead is within the margin. A leader that is ahead of all by more than that is on its way to win.
    pub fn is_close(&self, lead: &Differences) -> bool {
        self.rules
            .allowed_loss()
            .is_some_and(|margin| lead.mean() <= margin)
    }

    /// Whether a rival's failures, and not its scores, put it behind the leader. They did if the rounds without them show
    /// no lead, and make up less than half of the whole lead.
    pub fn is_beaten_by_failures(&self, leader: usize, rival: usize) -> bool {
        let (own, other) = (&self.entrants[leader], &self.entrants[rival]);
        let gain = |value: &f64| -self.rules.goal.loss(*value);
        let mut by_scores = Differences::default();
        for (round, (own, others)) in own.values.iter().zip(&other.values).enumerate() {
            if other.failed_rounds.binary_search(&round).is_err() {
                by_scores.add(gain(own), gain(others));
            }
        }
        let total = |lead: &Differences| lead.mean() * lead.count;
        !other.failed_rounds.is_empty()
            && !self.is_shown(&by_scores)
            && total(&by_scores) < total(&self.lead(leader, rival)) / 2.0
    }

    fn drop_the_beaten(&mut self) {
        let leader = self.ranking()[0];
        let is_beaten = |&at: &usize| {
            at != leader
                && self
                    .contenders
                    .iter()
                    .any(|&by| by != at && self.is_shown(&self.lead(by, at)))
        };
        let (out, still_in) = self
            .contenders
            .iter()
            .copied()
            .partition::<Vec<_>, _>(is_beaten);
        out.into_iter()
            .for_each(|at| self.entrants[at].dropped_at = Some(self.rounds));
        self.contenders = still_in;
    }

    fn decide(&self) -> Option<RaceVerdict> {
        let leader = self.ranking()[0];
        let leads = || {
            self.contenders
                .iter()
                .filter(|at| **at != leader)
                .map(|&at| self.lead(leader, at))
        };
        if self.contenders.len() == 1 {
            Some(RaceVerdict::Winner)
        } else if leads().all(|lead| self.is_safe(&lead))
            && leads().any(|lead| self.is_close(&lead))
        {
            Some(RaceVerdict::Equivalent)
        } else {
            self.is_constant().then_some(RaceVerdict::Undecided)
        }
    }

    /// Whether the contenders give one and the same value at every repeat.
    pub fn is_constant(&self) -> bool {
        let first = &self.entrants[self.contenders[0]];
        let is_alike =
            |&at: &usize| !self.entrants[at].has_varied && self.entrants[at].mean == first.mean;
        !self.rules.has_cases
            && Scores::is_constant(self.rules.shown(first.mean), first.values.len())
            && self.contenders.iter().all(is_alike)
    }
}
