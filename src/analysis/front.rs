//! The runs of the variants on a Pareto front.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::constraint::Constraint;
use super::frame::Frame;
use super::{pareto, stats};
use crate::model::case::CASE;
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};
use crate::model::run::Goal;
use crate::model::text::counted;

/// The goals of a front, and what a variant must meet to be on it.
pub struct Front {
    pub goals: Vec<Goal>,
    pub constraints: Vec<Constraint>,
}

impl Front {
    /// The columns that it reads.
    pub fn keys(&self) -> impl Iterator<Item = ColumnRef> {
        self.goals
            .iter()
            .map(|goal| ColumnRef::parse(&goal.metric))
            .chain(self.constraints.iter().map(|of| of.key.clone()))
    }

    /// Returns the rows of the variants whose means no other variant beats on every goal, sorted by the first goal,
    /// with notes on what was left out. It compares means, because a front of single runs would select lucky ones.
    pub fn select(&self, frame: &Frame, rows: &[usize]) -> Result<(Vec<usize>, Vec<String>)> {
        let columns = self
            .keys()
            .map(|key| frame.find_metric(key))
            .collect::<Result<Vec<_>>>()?;
        let (of_goals, of_constraints) = columns.split_at(self.goals.len());
        for (goal, &column) in self.goals.iter().zip(of_goals) {
            if rows
                .iter()
                .all(|&row| frame.cell(row, column).metric().is_none())
            {
                refuse!("'{}' holds no numbers", goal.metric);
            }
        }
        let (outdated, rows): (Vec<usize>, Vec<usize>) = rows
            .iter()
            .partition(|&&row| stats::is_superseded(frame, row));
        let factors = frame.factors(&rows);
        let mut variants: IndexMap<Vec<_>, Vec<usize>> = IndexMap::new();
        for row in rows {
            variants
                .entry(factors.iter().map(|&at| frame.raw(row, at)).collect())
                .or_default()
                .push(row);
        }
        let is_feasible = |rows: &&Vec<usize>| {
            self.constraints
                .iter()
                .zip(of_constraints)
                .all(|(constraint, &column)| {
                    let cells = rows.iter().map(|&row| frame.cell(row, column));
                    constraint.excess(cells.map(|cell| {
                        constraint
                            .distance((!cell.is_blank()).then(|| cell.text()), frame.unit(column))
                    })) <= 0.0
                })
        };
        let losses = |rows: &Vec<usize>| {
            let mean = |(goal, &column): (&Goal, &usize)| {
                let values = rows
                    .iter()
                    .filter_map(|&row| frame.cell(row, column).metric());
                Some(goal.loss(stats::Moments::of(values)?.mean))
            };
            self.goals
                .iter()
                .zip(of_goals)
                .map(mean)
                .collect::<Option<Vec<_>>>()
        };
        let feasible: Vec<_> = variants.values().filter(is_feasible).collect();
        let measured: Vec<_> = feasible
            .iter()
            .filter_map(|&rows| Some((rows, losses(rows)?)))
            .collect();
        let left_out = [
            (outdated.len(), "outdated run", ""),
            (
                variants.len() - feasible.len(),
                "variant",
                " for the constraints of the search",
            ),
            (
                feasible.len() - measured.len(),
                "variant",
                " without a finite mean on every goal",
            ),
        ];
        let told = left_out.into_iter().filter(|(count, ..)| *count > 0);
        let mut notes: Vec<_> = told
            .map(|(count, noun, why)| {
                format!("the front leaves out {}{why}", counted(count as u64, noun))
            })
            .collect();
        if let Some(case) = frame.lookup(CASE) {
            let cases = |rows: &[usize]| {
                rows.iter()
                    .map(|&row| frame.raw(row, case))
                    .collect::<BTreeSet<_>>()
            };
            if measured
                .windows(2)
                .any(|pair| cases(pair[0].0) != cases(pair[1].0))
            {
                notes.push("the variants have not all had the same cases, so their means may not be comparable".into());
            }
        }
        Ok((
            pareto::front(measured)
                .into_iter()
                .flat_map(|(rows, _)| rows)
                .copied()
                .collect(),
            notes,
        ))
    }

    /// Points to the means of the variants, if the selected `rows` have several runs of one.
    pub fn note_on_means(&self, frame: &Frame, rows: &[usize]) -> Option<String> {
        let factors = frame.factors(rows);
        let variant = |&row: &usize| Vec::from_iter(factors.iter().map(|&at| frame.raw(row, at)));
        let variants = rows.iter().map(variant).collect::<BTreeSet<_>>().len();
        let command = match self.goals.len() {
            2 => "exp plot --kind front --format csv",
            _ => "exp table",
        };
        (rows.len() > variants).then(|| {
            format!(
                "the front has {} in {}; with the same goals, `{command}` gives each variant's means",
                counted(variants as u64, "variant"),
                counted(rows.len() as u64, "row")
            )
        })
    }
}
