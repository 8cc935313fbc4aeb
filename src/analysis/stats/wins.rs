//! The cases that one group wins and loses against another.

use super::baseline;
use super::grouping::{self, Grouping};
use super::question::Question;
use super::sample::{NamedValues, Sample};
use super::units::{Unit, units};
use crate::analysis::frame::Frame;
use crate::analysis::sequential::Differences;
use crate::model::error::{Result, refuse};
use crate::model::run::Goal;

/// One group's result in one case.
pub struct ComparedGroup {
    /// The mean of its runs that have the metric.
    pub value: Option<f64>,
    /// The row of each run, with its value unless it failed.
    pub runs: Vec<(usize, Option<f64>)>,
}

impl ComparedGroup {
    pub(super) fn of(unit: &Unit) -> Self {
        Self {
            value: unit.mean(None),
            runs: unit.runs(),
        }
    }

    /// Returns by how much another group is worse in the same case. That is infinite if just one of the two failed.
    pub fn loss_of(&self, other: &Self, goal: &Goal) -> f64 {
        match (self.value, other.value) {
            (Some(before), Some(after)) => {
                let mut difference = Differences::default();
                difference.add(after, before);
                goal.loss(difference.mean())
            }
            (Some(_), None) => f64::INFINITY,
            (None, Some(_)) => f64::NEG_INFINITY,
            (None, None) => 0.0,
        }
    }

    /// Tells whether its runs disagree, in their values or in that only some failed.
    pub fn varies(&self) -> bool {
        self.runs.iter().any(|run| run.1 != self.runs[0].1)
    }
}

/// A case in which two groups differ.
pub struct CaseChange<'a> {
    pub case: &'a str,
    pub sides: [ComparedGroup; 2],
    /// By how much the second is worse. It is infinite where just one of the two failed.
    pub loss: f64,
}

/// Two groups, case by case.
pub struct Wins<'a> {
    pub groups: [(NamedValues, String); 2],
    /// Worst first.
    pub changes: Vec<CaseChange<'a>>,
    pub ties: u64,
    /// For each of the two, the cases that the other lacks.
    pub unpaired: [Vec<&'a str>; 2],
}

/// Compares the two groups that `names` fit, in the cases that both have.
pub fn wins<'a>(frame: &'a Frame, question: &Question, names: [&str; 2]) -> Result<Wins<'a>> {
    let Grouping { samples, .. } = grouping::group_runs(frame, question)?;
    if samples.is_empty() {
        refuse!("there is no current completed run to compare");
    }
    let [one, other] = [
        baseline::matching(&samples, names[0], "name")?,
        baseline::matching(&samples, names[1], "name")?,
    ];
    if one == other {
        refuse!(
            "'{}' and '{}' are the same group, {}",
            names[0],
            names[1],
            samples[one].label
        );
    }
    between(frame, question, [&samples[one], &samples[other]])
}

fn between<'a>(frame: &'a Frame, question: &Question, samples: [&Sample; 2]) -> Result<Wins<'a>> {
    let pair_by = question
        .pair_by
        .map(|name| frame.find_leaf(name))
        .transpose()?;
    let [before, after] = samples.map(|sample| units(frame, &sample.observations, pair_by));
    let change = |(case, unit): (&&'a str, &Unit)| {
        let sides = [unit, after.get(case)?].map(ComparedGroup::of);
        let loss = sides[0].loss_of(&sides[1], &question.goal);
        Some(CaseChange { case, sides, loss })
    };
    let (ties, mut changes): (Vec<_>, Vec<_>) = before
        .iter()
        .filter_map(change)
        .partition(|change| change.loss == 0.0);
    changes.sort_by(|one, other| other.loss.total_cmp(&one.loss));
    Ok(Wins {
        groups: samples.map(|sample| (sample.key.clone(), sample.label.clone())),
        unpaired: [(&before, &after), (&after, &before)].map(|(own, others)| {
            own.keys()
                .copied()
                .filter(|case| !others.contains_key(case))
                .collect()
        }),
        ties: ties.len() as u64,
        changes,
    })
}
