//! Where each point of a race stands.

use std::collections::HashSet;

use serde::Serialize;

use super::contest::Contest;
use crate::model::point::{Point, Texts};
use crate::model::text::labels::VariableLabels;

/// One point's figures.
#[derive(Clone, Serialize)]
pub struct Standing {
    pub key: Texts,
    /// The cases or repeats that it has had.
    pub n: u64,
    pub failed: u64,
    pub mean: Option<f64>,
    pub interval: Option<[f64; 2]>,
    /// After how many cases or repeats it was dropped.
    pub dropped_at: Option<u64>,
    /// The variables that tell it from the others, for a sentence.
    #[serde(skip)]
    pub label: String,
    /// Whether its race has a baseline. A point is then dropped once it is decided, whether it passed or failed.
    #[serde(skip)]
    pub has_baseline: bool,
}

impl Standing {
    /// The figures of every point, best first.
    pub fn of_all(contest: &Contest, points: &[Point]) -> Vec<Self> {
        let naming = naming_variable(points);
        let labels = VariableLabels::new(points.iter().flat_map(Point::pairs));
        let standing = |at: usize| {
            let entrant = &contest.entrants[at];
            Self {
                key: points[at].texts(),
                n: entrant.dropped_at.unwrap_or(contest.rounds),
                failed: entrant.failed,
                mean: entrant
                    .values
                    .first()
                    .map(|_| contest.rules.shown(entrant.mean)),
                interval: contest.interval(&entrant.values),
                dropped_at: entrant.dropped_at,
                has_baseline: contest.rules.has_baseline,
                label: label(points, at, naming, &labels),
            }
        };
        contest.ranking().into_iter().map(standing).collect()
    }
}

/// A point's mean and interval after so many rounds.
pub type Checkpoint = (usize, f64, Option<[f64; 2]>);

/// The course of each of the `most` best points, at a few dozen rounds.
pub fn histories(contest: &Contest, most: usize) -> Vec<Vec<Checkpoint>> {
    const CHECKPOINTS: usize = 60;
    let history = |at: usize| {
        let values = &contest.entrants[at].values;
        let checkpoint = |n: usize| {
            let mean = values[..n].iter().map(|value| value / n as f64).sum();
            (n, contest.rules.shown(mean), contest.interval(&values[..n]))
        };
        let rounds = (1..=values.len())
            .rev()
            .step_by(values.len() / CHECKPOINTS + 1);
        rounds
            .collect::<Vec<_>>()
            .into_iter()
            .rev()
            .map(checkpoint)
            .collect()
    };
    contest
        .ranking()
        .into_iter()
        .take(most)
        .map(history)
        .collect()
}

/// The variable with the shortest values among those that tell all points apart by themselves.
fn naming_variable(points: &[Point]) -> Option<&str> {
    let length = |name: &str| {
        let values: HashSet<&str> = points
            .iter()
            .filter_map(|point| Some(&*point.get(name)?.text))
            .collect();
        (values.len() == points.len())
            .then(|| values.iter().map(|value| value.len()).sum::<usize>())
    };
    let names = points
        .first()?
        .pairs()
        .filter_map(|(name, _)| Some((length(name)?, name)));
    names.min().map(|(_, name)| name)
}

/// Names a point by the `naming` variable if there is one, and otherwise by every variable that differs between points.
fn label(points: &[Point], at: usize, naming: Option<&str>, labels: &VariableLabels) -> String {
    let varies = |name: &str| {
        points
            .iter()
            .any(|other| other.get(name) != points[at].get(name))
    };
    let shown = points[at]
        .pairs()
        .filter(|(name, _)| naming.map_or_else(|| varies(name), |only| only == *name));
    Some(labels.point(shown))
        .filter(|label| !label.is_empty())
        .unwrap_or("the point without variables".into())
}
