//! What a search has found, with its verdict and caveats.

use std::collections::BTreeSet;

use serde::Serialize;

use super::confirmation::Confirmation;
use super::trials::{RunRelation, TrialEntry, TrialRun, Trials};
use crate::analysis::caveat::Caveat;
use crate::analysis::figures::TrialCounts;
use crate::analysis::pareto;
use crate::analysis::sampler::{self, Measurement, Trial, TrialOutcome};
use crate::analysis::stats::{Moments, t_quantile};
use crate::analysis::verdict::Verdict;
use crate::model::ids::RunId;
use crate::model::point::Texts;
use crate::model::text::labels::VariableLabels;

/// With fewer trials, a model cannot tell noise from shape.
const FEWEST_TO_SEE_NOISE: usize = 15;
/// Noise is not worth a word below this share of the gap between the best trial and a typical one.
const NEGLIGIBLE_NOISE: f64 = 0.05;

/// Under noise, so many leaders span more than this share of its standard deviation.
const LEADERS: usize = 5;
const LEAST_SCATTER: f64 = 0.2;

/// The answer of a search.
#[derive(Clone, Default, Serialize)]
pub struct SearchResult {
    /// The trials that are over.
    pub trials: usize,
    /// Those of them that have a value and meet the constraints.
    pub feasible: usize,
    /// The best point or, with several goals, each point of the front.
    pub best: Vec<Finding>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub confirmed: Option<Confirmed>,
    #[serde(skip)]
    pub summary: Verdict,
    #[serde(skip)]
    pub notes: Vec<Caveat>,
    /// The runs behind the figure of the best point: the fresh ones if it was confirmed, and else those of its trial.
    #[serde(skip)]
    pub measured_runs: Vec<RunId>,
    /// Each trial that is over, with all its runs. It has its loss on the first goal if it meets the constraints.
    #[serde(skip)]
    pub losses: Vec<(Option<f64>, Vec<RunId>)>,
}

/// A point that the search recommends.
#[derive(Clone, Serialize)]
pub struct Finding {
    /// The run that stands for it.
    pub run: RunId,
    pub vars: Texts,
}

/// The winner's figures from the runs that played no part in choosing it.
#[derive(Clone, Serialize)]
pub struct Confirmed {
    pub n: usize,
    pub mean: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ci95: Option<[f64; 2]>,
}

/// A trial that has a value.
struct Scored<'a> {
    entry: &'a TrialEntry,
    runs: Vec<&'a TrialRun>,
    measurement: Measurement,
}

impl<'a> Scored<'a> {
    fn of(trials: &Trials, entry: &'a TrialEntry, runs: Vec<&'a TrialRun>) -> Option<Self> {
        let measurement = trials.outcome(&runs).measurement()?.clone();
        Some(Self {
            entry,
            runs,
            measurement,
        })
    }

    /// The run with the least `distance`, among those that meet the constraints themselves if any does.
    fn finding(&self, trials: &Trials, distance: impl Fn(f64) -> f64) -> Option<Finding> {
        let rank = |run: &&'a TrialRun| {
            let measurement = run.measurement().filter(|of| of.is_finite())?;
            let mut excesses = trials.constraints.iter().zip(&measurement.excesses);
            let holds =
                excesses.all(|(constraint, &own)| constraint.excess(std::iter::once(own)) <= 0.0);
            Some((!holds, distance(measurement.losses[0]), &run.id))
        };
        let (.., run) = self
            .runs
            .iter()
            .filter_map(rank)
            .min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)))?;
        Some(Finding {
            run: run.clone(),
            vars: self.entry.point.texts(),
        })
    }

    fn run_ids(&self) -> Vec<RunId> {
        self.runs.iter().map(|run| run.id.clone()).collect()
    }

    fn typical_finding(&self, trials: &Trials) -> Option<Finding> {
        self.finding(trials, |loss| (loss - self.measurement.losses[0]).abs())
    }

    /// Names this trial's point so that it cannot be taken for another of the `trials`.
    fn label(&self, trials: &Trials) -> String {
        let all_values = trials.iter().flat_map(|entry| entry.point.pairs());
        VariableLabels::new(all_values).point(self.entry.point.pairs())
    }
}

impl SearchResult {
    pub fn of(trials: &Trials) -> Self {
        let all: Vec<Trial> = trials
            .iter()
            .map(|entry| trials.trial(entry, &trials.runs(entry)))
            .collect();
        let scored = trials
            .iter()
            .filter_map(|entry| Scored::of(trials, entry, trials.runs(entry)));
        let (feasible, infeasible): (Vec<_>, Vec<_>) =
            scored.partition(|of| of.measurement.is_feasible());
        let mut result = Self {
            trials: all
                .iter()
                .filter(|trial| trial.outcome != TrialOutcome::Pending)
                .count(),
            feasible: feasible.len(),
            notes: notes_on_extras(trials),
            losses: losses_of(trials, &all),
            ..Self::default()
        };
        let confirmation = Confirmation::replay(trials);
        let lowest = feasible
            .iter()
            .min_by(|a, b| a.measurement.losses[0].total_cmp(&b.measurement.losses[0]));
        match lowest {
            None => result.explain_no_best(trials, &infeasible),
            Some(_) if trials.spec.goals.len() > 1 => result.take_front(trials, &feasible),
            Some(_) if confirmation.has_ruled_out_all => result.summary = Verdict::NoTrialHeldUp,
            Some(lowest) => {
                if !result.take_winner(trials, &confirmation) {
                    let leader = feasible.iter().find(|of| {
                        confirmation
                            .leader
                            .is_some_and(|it| std::ptr::eq(it, of.entry))
                    });
                    result.take_unconfirmed(trials, leader.unwrap_or(lowest));
                    result.notes.extend(match trials.spec.confirm {
                        0 => note_on_noise(trials, &all),
                        _ => Some(Caveat::NotConfirmed {
                            is_over: confirmation.is_over,
                        }),
                    });
                }
            }
        }
        result
    }

    fn counts(&self, trials: &Trials) -> TrialCounts {
        TrialCounts {
            trials: self.trials,
            feasible: self.feasible,
            constraints: trials.spec.constraints.clone(),
        }
    }

    fn explain_no_best(&mut self, trials: &Trials, infeasible: &[Scored]) {
        if infeasible.is_empty() {
            self.summary = Verdict::NoTrialHasValue(self.counts(trials));
            return;
        }
        let constraints = &trials.spec.constraints;
        self.summary = Verdict::NothingFeasible(self.counts(trials));
        for (at, text) in constraints
            .iter()
            .enumerate()
            .filter(|_| constraints.len() > 1)
        {
            let count = infeasible
                .iter()
                .filter(|of| of.measurement.excesses[at] <= 0.0)
                .count();
            self.notes
                .push(Caveat::ConstraintHolds(text.clone(), count));
        }
    }

    fn take_front(&mut self, trials: &Trials, feasible: &[Scored]) {
        let front = pareto::front(
            feasible
                .iter()
                .map(|of| (of, of.measurement.losses.clone()))
                .collect(),
        );
        self.best = front
            .iter()
            .filter_map(|(of, _)| of.typical_finding(trials))
            .collect();
        let metrics: Vec<_> = trials
            .spec
            .goals
            .iter()
            .map(|goal| goal.metric.clone())
            .collect();
        self.summary = Verdict::Front {
            counts: self.counts(trials),
            metrics,
            points: front.len(),
        };
    }

    fn take_unconfirmed(&mut self, trials: &Trials, best: &Scored) {
        let goal = &trials.spec.goals[0];
        self.best.extend(best.finding(trials, |loss| loss));
        self.measured_runs = best.run_ids();
        self.summary = Verdict::BestTrial {
            counts: self.counts(trials),
            label: best.label(trials),
            metric: goal.metric.clone(),
            value: goal.loss(best.measurement.losses[0]),
        };
    }

    /// Takes the winner with the figures of the last round, and returns whether there are any.
    fn take_winner(&mut self, trials: &Trials, confirmation: &Confirmation) -> bool {
        let last = confirmation.rounds.last().filter(|_| confirmation.is_over);
        let Some((round, entry)) = last.zip(confirmation.leader) else {
            return false;
        };
        let Some(winner) = Scored::of(trials, entry, round.runs(entry).collect()) else {
            return false;
        };
        let goal = &trials.spec.goals[0];
        let values: Vec<f64> = winner
            .runs
            .iter()
            .filter_map(|run| Some(goal.loss(run.measurement()?.losses[0])))
            .collect();
        let mean = goal.loss(winner.measurement.losses[0]);
        let ci95 = interval(mean, &winner.measurement, &values, trials.cases);
        self.summary = Verdict::ConfirmedTrial {
            counts: self.counts(trials),
            label: winner.label(trials),
            metric: goal.metric.clone(),
            mean,
            ci95,
            fresh_runs: values.len(),
        };
        self.best.extend(winner.typical_finding(trials));
        self.measured_runs = winner.run_ids();
        self.confirmed = Some(Confirmed {
            n: values.len(),
            mean,
            ci95,
        });
        if let failed @ 1.. =
            (round.reps.clone().count() * trials.cases.unwrap_or(1)).saturating_sub(values.len())
        {
            self.notes.push(Caveat::FreshRunsFailed(failed));
        }
        for (text, excess) in trials
            .spec
            .constraints
            .iter()
            .zip(&winner.measurement.excesses)
        {
            if excess.is_nan() || *excess > 0.0 {
                self.notes.push(Caveat::FreshRunsBreak(text.clone()));
            }
        }
        if values.len() > 1 && winner.measurement.variance == 0.0 {
            self.notes.push(Caveat::FreshRunsAlike);
        }
        if trials.cases.is_some() {
            self.notes.push(Caveat::FreshRunsHadSameCases);
        }
        true
    }
}

/// The 95% interval of the mean of `values`, which with cases is that of repeats on the same ones.
fn interval(
    mean: f64,
    measurement: &Measurement,
    values: &[f64],
    cases: Option<usize>,
) -> Option<[f64; 2]> {
    if cases.is_none() && values.iter().all(|&value| value == 0.0 || value == 1.0) {
        return Some(Moments::of(values.iter().copied())?.wilson_interval());
    }
    let freedom = (measurement.repeats - 1) * cases.unwrap_or(1);
    let error = (measurement.variance / measurement.repeats as f64).sqrt();
    let half = (freedom > 0).then(|| error * t_quantile(freedom as f64))?;
    Some([mean - half, mean + half])
}

fn note_on_noise(trials: &Trials, all: &[Trial]) -> Option<Caveat> {
    let measured: Vec<_> = all
        .iter()
        .filter_map(|trial| trial.outcome.measurement())
        .collect();
    let has_repeats = measured.iter().any(|of| of.repeats > 1);
    if measured.len() < if has_repeats { 2 } else { FEWEST_TO_SEE_NOISE } {
        return None;
    }
    let estimates = sampler::estimate(&trials.spec.distributions(), all)?;
    let mut losses: Vec<f64> = measured.iter().map(|of| of.losses[0]).collect();
    losses.sort_by(f64::total_cmp);
    // Noise would scatter the leaders too, while a search that has closed in on a true minimum has them all but equal.
    let are_scattered =
        has_repeats || losses[LEADERS] - losses[0] > LEAST_SCATTER * estimates.noise;
    (are_scattered && estimates.noise > NEGLIGIBLE_NOISE * estimates.spread).then_some(
        Caveat::Noisy {
            noise: estimates.noise,
            has_repeats,
        },
    )
}

fn losses_of(trials: &Trials, all: &[Trial]) -> Vec<(Option<f64>, Vec<RunId>)> {
    let both = trials.iter().zip(all);
    both.filter(|(_, trial)| trial.outcome != TrialOutcome::Pending)
        .map(|(entry, trial)| {
            let feasible = trial.outcome.measurement().filter(|of| of.is_feasible());
            let runs = entry.runs.values().map(|run| run.id.clone());
            (feasible.map(|of| of.losses[0]), runs.collect())
        })
        .collect()
}

fn notes_on_extras(trials: &Trials) -> Vec<Caveat> {
    let is_pooled = |entry: &&TrialEntry| {
        trials
            .runs(entry)
            .iter()
            .any(|run| matches!(run.relation, RunRelation::Extra(..)))
    };
    let (left_out, names) = trials.left_out();
    let names = Vec::from_iter(names.cloned().collect::<BTreeSet<_>>());
    let pooled = trials.iter().filter(is_pooled).count();
    let averaged = (pooled > 0).then(|| Caveat::AveragedEarlierPoints(pooled, names.clone()));
    let left_out = (left_out > 0).then_some(Caveat::LeftOutEarlierPoints(left_out, names));
    averaged.into_iter().chain(left_out).collect()
}
