//! Compares the groups of an experiment with a baseline. A race stops on this answer, and `exp check` gives it.

use std::collections::{HashMap, HashSet};

use super::{group_tests, last_race};
use crate::analysis::frame::Frame;
use crate::analysis::gate::{self, Gate, GateQuestion};
use crate::model::case::CASE;
use crate::model::error::Result;
use crate::model::experiment::RaceTerms;
use crate::model::ids::ExperimentId;
use crate::model::margin::Margin;
use crate::model::number;
use crate::model::point::REP;
use crate::model::run::Goal;
use crate::model::space::Space;
use crate::request::{self, GoalOptions, Selection};
use crate::store::{Scan, Store};

/// What is compared, and how surely.
pub struct GateTerms {
    pub goal: Goal,
    pub baseline: String,
    /// None means 0.
    pub margin: Option<Margin>,
    pub confidence: f64,
    /// Outdated runs never count, whatever this says.
    pub selection: Selection,
    pub failed_as: Option<f64>,
    pub cluster_by: Option<String>,
    pub each_case: bool,
}

impl GateTerms {
    /// The terms of a race, if it has a baseline.
    pub fn of_race(race: &RaceTerms) -> Option<Self> {
        Some(Self {
            goal: race.goal.clone(),
            baseline: race.baseline.clone()?,
            margin: race.margin,
            confidence: race.confidence,
            selection: Selection::default(),
            failed_as: race.failed_as,
            cluster_by: None,
            each_case: false,
        })
    }

    fn request(&self) -> request::Stats {
        let mut goal = GoalOptions::default();
        match self.goal.maximize {
            true => goal.maximize.push(self.goal.metric.clone()),
            false => goal.minimize.push(self.goal.metric.clone()),
        }
        request::Stats {
            goal,
            selection: Selection {
                r#where: self.selection.r#where.clone(),
                current: true,
                planned: self.selection.planned,
            },
            failed_as: self.failed_as,
            cluster_by: self.cluster_by.clone(),
            ..Default::default()
        }
    }
}

/// Compares each other group of the current runs with the baseline.
///
/// While the plan is a race against a baseline, only its points and cases count, since it can add runs to no others.
pub fn compare(store: &Store, id: &ExperimentId, terms: &GateTerms) -> Result<Gate> {
    compare_rows(store, id, terms, None)
}

/// Tells whether a row of a frame counts.
pub type RowTest<'a> = &'a dyn Fn(&Frame, usize) -> bool;

/// Like [`compare`]. With `only`, it takes some of the runs and gives no figures for single cases.
pub fn compare_rows(
    store: &Store,
    id: &ExperimentId,
    terms: &GateTerms,
    only: Option<RowTest>,
) -> Result<Gate> {
    terms
        .margin
        .map_or(Ok(()), |margin| margin.check(&terms.goal))?;
    store.read(|| {
        let request = terms.request();
        let (frame, question) = group_tests::prepare(store, id, &request)?;
        let race = last_race::behind_current_runs(store, id)?;
        let is_timed = terms.goal.is_timed()
            || race
                .as_ref()
                .is_some_and(|race| race.goal == terms.goal && race.is_timed);
        let has_baseline = race.as_ref().is_some_and(|race| race.baseline.is_some());
        let space = last_race::space(store, id)?.filter(|_| has_baseline);
        let is_raced = is_in(&frame, space.as_ref());
        let counts = |row: usize| is_raced(row) && only.is_none_or(|only| only(&frame, row));
        let asked = GateQuestion {
            baseline: &terms.baseline,
            margin: terms.margin,
            confidence: terms.confidence,
            each_case: terms.each_case,
            execs: is_timed.then(|| execs(store, id)).transpose()?,
            repeats_cases: race.is_some_and(|race| race.repeats_cases),
            counts: &counts,
            is_brief: only.is_some(),
        };
        gate::compare(&frame, &question, &asked)
    })
}

/// The process that made each run.
fn execs(store: &Store, id: &ExperimentId) -> Result<HashMap<String, String>> {
    let mut execs = HashMap::new();
    store.scan(id, Scan::WITHOUT_OUTPUT, |row| {
        execs.extend(row.exec().map(|exec| (row.id.to_owned(), exec.to_owned())));
        Ok(())
    })?;
    Ok(execs)
}

/// The value that the run of a row has for a variable. The case is that of the run, and not one that it reported.
pub fn variable<'a>(frame: &'a Frame, row: usize, name: &str) -> Option<&'a str> {
    match name == CASE && frame.has_case_rows() {
        true => frame.own_case(row),
        false => frame.raw(row, frame.lookup(name)?),
    }
}

/// Returns a test of whether a row has only values that a space has, whatever its repeat.
fn is_in(frame: &Frame, space: Option<&Space>) -> impl Fn(usize) -> bool {
    let canonical = |text: &str| number::canonical(text).unwrap_or_else(|| text.to_owned());
    let values = space.map(Space::values).unwrap_or_default().into_iter();
    let values: Vec<(_, HashSet<String>)> = values
        .filter(|(name, _)| **name != *REP)
        .map(|(name, values)| {
            (
                name,
                values.iter().map(|value| canonical(&value.text)).collect(),
            )
        })
        .collect();
    move |row| {
        values.iter().all(|(name, texts)| {
            variable(frame, row, name).is_none_or(|text| texts.contains(&canonical(text)))
        })
    }
}
