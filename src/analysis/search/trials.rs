//! The trials of a search, and what the runs of each come to.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use indexmap::IndexMap;

use crate::analysis::constraint::Constraint;
use crate::analysis::sampler::{Measurement, Trial, TrialOutcome};
use crate::analysis::stats::Moments;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::{Point, PointKey};
use crate::model::search::SearchSpec;

/// How a run stands to the search.
#[derive(Clone, PartialEq)]
pub enum RunRelation {
    /// It is one that the search would launch itself.
    Own,
    /// It differs from such a run by its seed alone.
    Seeded,
    /// It had other variables, with these names and a hash of their values.
    Extra(Vec<String>, PointKey),
}

/// One run of a trial.
pub struct TrialRun {
    pub id: RunId,
    pub case: Option<Rc<str>>,
    pub rep: u64,
    pub relation: RunRelation,
    /// Its excesses are each constraint's [`Constraint::distance`].
    pub outcome: TrialOutcome,
}

impl TrialRun {
    pub fn measurement(&self) -> Option<&Measurement> {
        match &self.outcome {
            TrialOutcome::Measured(measurement) => Some(measurement),
            _ => None,
        }
    }
}

/// One trial: a point and its runs.
pub struct TrialEntry {
    pub point: Point,
    pub values: Vec<f64>,
    /// Its runs, by their place in the order of insertion.
    pub runs: BTreeMap<i64, TrialRun>,
    /// Whether the search has picked or run the point, and does not merely know it from other runs.
    pub is_own: bool,
}

/// The points in the space of a search that have been tried.
pub struct Trials {
    pub spec: SearchSpec,
    pub constraints: Vec<Constraint>,
    /// How many cases each trial meets, if the search has any.
    pub cases: Option<usize>,
    entries: IndexMap<PointKey, TrialEntry>,
    /// For each set of extra variables, the combinations of values that runs have had.
    extras: HashMap<Vec<String>, HashSet<PointKey>>,
    /// The highest finite loss so far on each goal.
    worst: Vec<f64>,
}

impl Trials {
    pub fn new(spec: SearchSpec, cases: Option<usize>) -> Result<Self> {
        Ok(Self {
            constraints: Constraint::parse_all(&spec.constraints)?,
            worst: vec![f64::NEG_INFINITY; spec.goals.len()],
            spec,
            cases,
            entries: IndexMap::new(),
            extras: HashMap::new(),
        })
    }

    fn entry(&mut self, point: Point, values: Vec<f64>) -> &mut TrialEntry {
        self.entries.entry(point.key()).or_insert(TrialEntry {
            point,
            values,
            runs: BTreeMap::new(),
            is_own: false,
        })
    }

    /// Adds a point that is about to be run.
    pub fn pick(&mut self, point: Point, values: Vec<f64>) {
        self.entry(point, values).is_own = true;
    }

    /// Adds the run at the place `seq`, or brings it up to date.
    pub fn add(&mut self, point: Point, values: Vec<f64>, seq: i64, run: TrialRun) {
        if let RunRelation::Extra(names, values) = &run.relation {
            self.extras
                .entry(names.clone())
                .or_default()
                .insert(*values);
        }
        let is_of_trial = !self.is_for_confirming(&run);
        if let Some(measurement) = run.measurement().filter(|_| is_of_trial) {
            let losses = self.worst.iter_mut().zip(&measurement.losses);
            for (worst, loss) in losses.filter(|(_, loss)| loss.is_finite()) {
                *worst = worst.max(*loss);
            }
        }
        let entry = self.entry(point, values);
        entry.is_own |= is_of_trial && run.relation == RunRelation::Own;
        entry.runs.insert(seq, run);
    }

    pub fn drop_runs(&mut self, is_dropped: impl Fn(i64) -> bool) {
        for entry in self.entries.values_mut() {
            entry.runs.retain(|seq, _| !is_dropped(*seq));
        }
    }

    /// Keeps only some of the trials. The runs for confirming go too, since their points were chosen among all.
    pub fn narrow(&mut self, is_kept: impl Fn(&TrialEntry) -> bool) {
        let mut entries = std::mem::take(&mut self.entries);
        entries.retain(|_, entry| is_kept(entry));
        for entry in entries.values_mut() {
            entry.runs.retain(|_, run| !self.is_for_confirming(run));
        }
        (self.entries, self.spec.confirm) = (entries, 0);
    }

    /// The runs that had no result at the last look.
    pub fn pending_runs(&self) -> Vec<RunId> {
        let runs = self.entries.values().flat_map(|entry| entry.runs.values());
        let pending = runs.filter(|run| run.outcome == TrialOutcome::Pending);
        pending.map(|run| run.id.clone()).collect()
    }

    /// Puts the trials in the order of their first runs. That order breaks ties, and it is the same for every process.
    pub fn sort_by_first_run(&mut self) {
        self.entries
            .sort_by_key(|_, entry| entry.runs.keys().next().copied().unwrap_or(i64::MAX));
    }

    /// The trials in the order in which they were first seen.
    pub fn iter(&self) -> impl Iterator<Item = &TrialEntry> {
        let is_over = |entry| !matches!(self.outcome(&self.runs(entry)), TrialOutcome::Pending);
        self.entries
            .values()
            .filter(move |entry| entry.is_own || is_over(entry))
    }

    /// Whether a run has one of the repeats that are kept for confirming, and so must not steer the search.
    fn is_for_confirming(&self, run: &TrialRun) -> bool {
        self.spec.confirm > 0 && run.relation == RunRelation::Own && run.rep > self.spec.repeats
    }

    /// The runs that make a trial's value. Those with extra variables stand in for a point that has no others, and only
    /// if it has met every combination of them, since some are easier than others.
    pub fn runs<'a>(&self, entry: &'a TrialEntry) -> Vec<&'a TrialRun> {
        let all = entry
            .runs
            .values()
            .filter(|run| !self.is_for_confirming(run));
        let mut met: HashMap<&Vec<String>, HashSet<&PointKey>> = HashMap::new();
        let mut plain = Vec::new();
        for run in all.clone() {
            match &run.relation {
                RunRelation::Extra(names, values) => {
                    _ = met.entry(names).or_default().insert(values)
                }
                _ => plain.push(run),
            }
        }
        if entry.is_own || !plain.is_empty() {
            return plain;
        }
        all.filter(|run| matches!(&run.relation, RunRelation::Extra(names, _) if met[names].len() == self.extras[names].len())).collect()
    }

    /// How many points were left out for not having met every combination of their extra variables, and those names.
    pub fn left_out(&self) -> (usize, impl Iterator<Item = &String>) {
        let has_extras = |entry: &&TrialEntry| {
            entry
                .runs
                .values()
                .any(|run| matches!(run.relation, RunRelation::Extra(..)))
        };
        let entries = self.entries.values().filter(has_extras);
        let count = entries
            .filter(|entry| !entry.is_own && self.runs(entry).is_empty())
            .count();
        (count, self.extras.keys().flatten())
    }

    /// What the sampler is told of a trial with these runs.
    pub fn trial(&self, entry: &TrialEntry, runs: &[&TrialRun]) -> Trial {
        Trial {
            values: entry.values.clone(),
            outcome: self.outcome(runs),
        }
    }

    /// What some runs of one point come to. With cases there is no value until all are met, since some are easier than
    /// others, and one that failed counts as the worst loss.
    pub fn outcome(&self, runs: &[&TrialRun]) -> TrialOutcome {
        let mut by_case: BTreeMap<_, Vec<&Measurement>> = BTreeMap::new();
        for run in runs
            .iter()
            .filter(|run| run.outcome != TrialOutcome::Pending)
        {
            by_case
                .entry(&run.case)
                .or_default()
                .extend(run.measurement());
        }
        let cases = self.cases.unwrap_or(1);
        // A mean over only the runs that did not diverge would flatter them.
        let has_value =
            |runs: &&Vec<&Measurement>| !runs.is_empty() && runs.iter().all(|run| run.is_finite());
        let valued: Vec<_> = by_case.values().filter(has_value).collect();
        if by_case.len() < cases {
            return TrialOutcome::Pending;
        } else if valued.is_empty() {
            return match runs.last().map(|run| &run.outcome) {
                Some(last @ (TrialOutcome::Pending | TrialOutcome::Pruned(_)))
                    if self.cases.is_none() =>
                {
                    last.clone()
                }
                _ => TrialOutcome::Failed,
            };
        }
        let failed_share = (cases - valued.len()) as f64 / cases as f64;
        let loss = |(goal, worst): (usize, &f64)| {
            let mean = |runs: &&Vec<&Measurement>| {
                runs.iter().map(|run| run.losses[goal]).sum::<f64>() / runs.len() as f64
            };
            let of_failed = if failed_share > 0.0 {
                worst * failed_share
            } else {
                0.0
            };
            valued
                .iter()
                .map(|runs| mean(runs) / cases as f64)
                .sum::<f64>()
                + of_failed
        };
        let excess = |(at, constraint): (usize, &Constraint)| {
            constraint.excess(
                valued
                    .iter()
                    .flat_map(|runs| runs.iter().map(move |run| run.excesses[at])),
            )
        };
        let variance =
            |runs: &&Vec<&Measurement>| Moments::of(runs.iter().map(|run| run.losses[0]))?.variance;
        TrialOutcome::Measured(Measurement {
            losses: self.worst.iter().enumerate().map(loss).collect(),
            excesses: self.constraints.iter().enumerate().map(excess).collect(),
            repeats: valued.iter().map(|runs| runs.len()).min().unwrap_or(1),
            variance: valued.iter().filter_map(variance).sum::<f64>() / (cases * cases) as f64,
        })
    }
}
