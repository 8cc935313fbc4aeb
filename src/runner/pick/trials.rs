//! One trial of a search, and what its runs come to.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::analysis::sampler::Outcome;
use crate::model::ids::RunId;
use crate::model::point::Point;

/// One run of a trial.
pub struct TrialRun {
    pub id: RunId,
    pub case: Option<Rc<str>>,
    pub outcome: Outcome,
}

/// One trial: a point and its runs.
pub struct Entry {
    pub point: Point,
    pub values: Vec<f64>,
    /// Its runs, by their place in the order of insertion.
    pub runs: BTreeMap<i64, TrialRun>,
}

impl TrialRun {
    fn loss(&self) -> Option<f64> {
        if let Outcome::Loss(loss) = self.outcome {
            Some(loss)
        } else {
            None
        }
    }
}

/// The mean loss of some runs, unless one diverged. A mean over only those that did not diverge would flatter them.
fn mean_loss<'a>(runs: impl Iterator<Item = &'a TrialRun>) -> Option<f64> {
    let losses: Vec<f64> = runs.filter_map(TrialRun::loss).collect();
    (!losses.is_empty() && losses.iter().all(|loss| loss.is_finite()))
        .then(|| losses.iter().sum::<f64>() / losses.len() as f64)
}

impl Entry {
    pub fn new(point: Point, values: Vec<f64>) -> Self {
        Self {
            point,
            values,
            runs: BTreeMap::new(),
        }
    }

    pub fn losses(&self) -> impl Iterator<Item = (f64, &RunId)> {
        self.runs
            .values()
            .filter_map(|run| Some((run.loss()?, &run.id)))
    }

    pub fn outcome(&self) -> Outcome {
        match (
            mean_loss(self.runs.values()),
            self.runs.last_key_value().map(|(_, run)| &run.outcome),
        ) {
            (Some(loss), _) => Outcome::Loss(loss),
            (_, None | Some(Outcome::Pending)) => Outcome::Pending,
            (_, Some(Outcome::Pruned)) => Outcome::Pruned,
            _ => Outcome::Failed,
        }
    }

    /// Its outcome once it has met all of so many cases, since some are easier than others. One that it failed counts
    /// as the `worst` loss.
    pub fn outcome_on(&self, cases: usize, worst: f64) -> Outcome {
        let mut by_case: BTreeMap<_, Vec<&TrialRun>> = BTreeMap::new();
        for run in self
            .runs
            .values()
            .filter(|run| !matches!(run.outcome, Outcome::Pending))
        {
            by_case.entry(&run.case).or_default().push(run);
        }
        let losses: Vec<_> = by_case
            .into_values()
            .map(|runs| mean_loss(runs.into_iter()))
            .collect();
        if losses.len() < cases {
            Outcome::Pending
        } else if losses.iter().all(Option::is_none) {
            Outcome::Failed
        } else {
            Outcome::Loss(
                losses
                    .iter()
                    .map(|loss| loss.unwrap_or(worst) / cases as f64)
                    .sum(),
            )
        }
    }
}
