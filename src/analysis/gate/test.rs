//! The test of one group against the baseline, from paired rounds. It holds however often it is made.

use std::f64::consts::LN_2;

use super::disturbance::median;
use super::result::{Comparison, GateVerdict};
use crate::analysis::figures::HeldBack;
use crate::analysis::sequential::{CentreTest, Differences, Scores};
use crate::model::run::Goal;

/// Until there are this many timed rounds, a pass must hold even if one more round were twice as slow.
const ROUNDS_TO_SEE_SLOW_RUNS: usize = 20;
/// How often the search for the end of an interval halves its range, and how often it may double it before that.
const SEARCH_STEPS: usize = 24;

/// The values of the baseline and of the group, for each benchmark of a round or each case of a cluster.
pub type Round = Vec<[f64; 2]>;

/// What is to be shown, and of what kind of rounds.
#[derive(Clone, Copy)]
pub struct Test<'a> {
    pub goal: &'a Goal,
    /// Whether it compares logarithms. All values must then be positive.
    pub is_relative: bool,
    /// The largest loss that passes, on the scale of the test.
    pub margin: f64,
    /// The chance that the interval misses the true change.
    pub alpha: f64,
    /// Whether the rounds are repeats. Otherwise they are cases.
    pub has_repeats: bool,
    pub is_timed: bool,
    /// Whether a race has chosen the number of rounds, and so may have stopped on a verdict a few rounds ago.
    pub is_raced: bool,
}

/// What the first so many rounds show.
#[derive(Clone, Copy, Default)]
struct Look {
    rounds: usize,
    losses: Differences,
    scores: Scores,
    verdict: GateVerdict,
    held_back: Option<HeldBack>,
    method: Method,
}

/// What the figures of a comparison come from.
#[derive(Clone, Copy, Default, PartialEq)]
enum Method {
    #[default]
    Mean,
    /// The centre of the losses, which disturbed runs hardly move.
    Centre,
    /// Neither side has ever varied.
    Exact,
}

impl Test<'_> {
    pub fn compare(&self, rounds: &[Round]) -> Comparison {
        let mut comparison = Comparison {
            is_relative: self.is_relative,
            ..Comparison::default()
        };
        if rounds.is_empty() {
            return comparison;
        }
        let pairs = self.summaries(rounds);
        let look = self.look(rounds, &pairs);
        let pairs = &pairs[..look.rounds];
        let (loss, interval) = self.loss(&look, pairs);
        let side = |side: usize| pairs.iter().map(move |pair| pair[side]);
        let (baseline, estimate) = if look.method == Method::Mean {
            // Adding the change to the baseline would leave a rounding error in place of a mean of 0.
            let mean = |at| side(at).map(|value| value / pairs.len() as f64).sum();
            (mean(0), mean(1))
        } else {
            let baseline = median(side(0).collect());
            (baseline, baseline + self.goal.loss(loss))
        };
        let change = |loss: f64| match self.is_relative {
            true => self.goal.loss(loss).exp_m1() + 0.0,
            false => self.goal.loss(loss) + 0.0,
        };
        (comparison.verdict, comparison.held_back) = (look.verdict, look.held_back);
        comparison.rounds = look.rounds as u64;
        comparison.change = Some(change(loss));
        comparison.interval = interval
            .map(|ends| ends.map(change))
            .map(|[one, other]| [one.min(other), one.max(other)]);
        comparison.baseline = Some(self.unscaled(baseline));
        comparison.estimate = Some(self.unscaled(estimate));
        comparison
    }

    /// About how many rounds in all would give a verdict, if further ones were like these.
    pub fn rounds_needed(&self, rounds: &[Round]) -> Option<f64> {
        let look = self.look(rounds, &self.summaries(rounds));
        look.losses.pairs_needed(|&losses| {
            let evidence = self.evidence_of_mean(&Look { losses, ..look }, self.margin);
            self.verdict(evidence) != GateVerdict::Undecided
        })
    }

    /// The loss in each round, on the scale of the test.
    pub fn losses(&self, rounds: &[Round]) -> Vec<f64> {
        self.summaries(rounds)
            .iter()
            .map(|pair| self.loss_of(pair))
            .collect()
    }

    fn loss_of(&self, [baseline, own]: &[f64; 2]) -> f64 {
        self.goal.loss(own - baseline)
    }

    pub fn scaled(&self, value: f64) -> f64 {
        if self.is_relative { value.ln() } else { value }
    }

    pub fn unscaled(&self, value: f64) -> f64 {
        if self.is_relative { value.exp() } else { value }
    }

    /// Sums up each round in one pair on the scale of the test. A large cluster weighs more than a small one.
    fn summaries(&self, rounds: &[Round]) -> Vec<[f64; 2]> {
        let size = rounds.iter().map(Vec::len).sum::<usize>() as f64 / rounds.len() as f64;
        let side = |round: &Round, side: usize| {
            round
                .iter()
                .map(|pair| self.scaled(pair[side]) / size)
                .sum()
        };
        rounds
            .iter()
            .map(|round| [side(round, 0), side(round, 1)])
            .collect()
    }

    /// Looks at all the rounds. If they cannot tell, the verdict on which a race stopped stands, unless the mean has
    /// since crossed the margin.
    fn look(&self, rounds: &[Round], pairs: &[[f64; 2]]) -> Look {
        let (mut look, mut decided) = (Look::default(), None);
        let (mut centre, mut has_varied, mut level) = (CentreTest::default(), false, 0.0);
        for (round, pair) in rounds.iter().zip(pairs) {
            look.rounds += 1;
            look.losses
                .add(self.goal.loss(pair[1]), self.goal.loss(pair[0]));
            round
                .iter()
                .flatten()
                .for_each(|value| look.scores.add(self.scaled(*value)));
            has_varied |= *pair != pairs[0];
            level += (pair[0] - level) / look.rounds as f64;
            if self.is_timed && self.has_repeats {
                centre.add(self.loss_of(pair) - self.margin);
            }
            if !self.is_raced && look.rounds < rounds.len() {
                continue;
            }
            let is_settled = |pair: &[f64; 2]| {
                pair.iter()
                    .any(|&value| Scores::is_constant(value, look.rounds))
            };
            if self.has_repeats && !has_varied && round.iter().any(is_settled) {
                (look.method, look.held_back) = (Method::Exact, None);
                look.verdict = self.side_of_mean(&look);
            } else {
                self.judge(&mut look, &centre, level);
            }
            if look.verdict != GateVerdict::Undecided {
                decided = Some(look);
            }
        }
        decided
            .filter(|earlier| earlier.verdict == self.side_of_mean(&look))
            .unwrap_or(look)
    }

    /// The verdict if the mean so far were the truth.
    fn side_of_mean(&self, look: &Look) -> GateVerdict {
        match look.losses.mean() <= self.margin * (1.0 + 1e-9) {
            true => GateVerdict::Pass,
            false => GateVerdict::Fail,
        }
    }

    /// Gives a look its verdict. `level` is the baseline's mean.
    fn judge(&self, look: &mut Look, centre: &CentreTest, level: f64) {
        let by_mean = self.verdict(self.evidence_of_mean(look, self.margin));
        (look.verdict, look.method, look.held_back) = (by_mean, Method::Mean, None);
        if !(self.is_timed && self.has_repeats) {
            return;
        }
        if !look.losses.are_coarse() {
            let by_centre = self.verdict(centre.evidence());
            if by_centre != GateVerdict::Undecided && by_centre != self.side_of_mean(look) {
                look.held_back = (by_mean == GateVerdict::Undecided).then_some(HeldBack::SlowRuns);
            } else if by_centre != GateVerdict::Undecided || by_mean == GateVerdict::Undecided {
                (look.verdict, look.method) = (by_centre, Method::Centre);
            }
        }
        let slow_round = if self.is_relative { LN_2 } else { level.abs() };
        let count = look.rounds as f64;
        if look.verdict == GateVerdict::Pass
            && look.rounds < ROUNDS_TO_SEE_SLOW_RUNS
            && (look.losses.mean() * count + slow_round) / (count + 1.0) > self.margin
        {
            (look.verdict, look.held_back) = (GateVerdict::Undecided, Some(HeldBack::FewRounds));
        }
    }

    /// The evidence that the mean loss is below `value`, and the evidence that it is above.
    fn evidence_of_mean(&self, look: &Look, value: f64) -> [f64; 2] {
        let span = match self.is_relative {
            true => look.scores.range().unwrap_or(LN_2),
            false => look.scores.span(self.margin),
        };
        [
            look.losses.evidence_below(value, span),
            look.losses.reversed().evidence_below(-value, span),
        ]
    }

    /// Each side of the interval may err with half of `alpha`.
    fn is_enough(&self, evidence: f64) -> bool {
        evidence >= (2.0 / self.alpha).ln()
    }

    fn verdict(&self, evidence: [f64; 2]) -> GateVerdict {
        match evidence.map(|evidence| self.is_enough(evidence)) {
            [true, false] => GateVerdict::Pass,
            [false, true] => GateVerdict::Fail,
            _ => GateVerdict::Undecided,
        }
    }

    /// The estimate of the loss, and the losses that the test of the verdict does not reject.
    fn loss(&self, look: &Look, pairs: &[[f64; 2]]) -> (f64, Option<[f64; 2]>) {
        let mut estimate = look.losses.mean();
        if look.method == Method::Exact || look.rounds == 1 {
            return (estimate, None);
        }
        let losses: Vec<f64> = pairs.iter().map(|pair| self.loss_of(pair)).collect();
        let reach = losses
            .iter()
            .fold(self.margin, |most, loss| most.max(loss.abs()));
        let reach = if reach > 0.0 { reach } else { 1.0 };
        if look.method == Method::Centre {
            estimate = boundary(-reach, reach, |value| {
                CentreTest::of(&losses, value).pull < 0.0
            });
        }
        let end = |side: usize, sign: f64| {
            let is_rejected = |value: f64| {
                self.is_enough(match look.method {
                    Method::Centre => CentreTest::of(&losses, value).evidence()[side],
                    _ => self.evidence_of_mean(look, value)[side],
                })
            };
            // The search starts at the margin, so that the interval and the verdict agree on it.
            let inside = match sign * (self.margin - estimate) > 0.0 {
                true if is_rejected(self.margin) => {
                    return Some(boundary(estimate, self.margin, is_rejected));
                }
                true => self.margin,
                false => estimate,
            };
            let mut farther =
                (0..SEARCH_STEPS / 2).map(|step| inside + sign * reach * 2f64.powi(step as i32));
            Some(boundary(
                inside,
                farther.find(|value| is_rejected(*value))?,
                is_rejected,
            ))
        };
        let is_rate = look.scores.is_pass_or_fail() && !self.is_relative;
        let widest = if is_rate { 1.0 } else { f64::INFINITY };
        let ends = end(1, -1.0).zip(end(0, 1.0));
        (
            estimate,
            ends.map(|(low, high)| [low.max(-widest), high.min(widest)]),
        )
    }
}

/// Finds where `is_outside` begins to hold, between a value at which it does not and one at which it does.
fn boundary(mut inside: f64, mut outside: f64, is_outside: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..SEARCH_STEPS {
        let middle = inside.midpoint(outside);
        *if is_outside(middle) {
            &mut outside
        } else {
            &mut inside
        } = middle;
    }
    inside.midpoint(outside)
}
