//! The trials of a search, as the database has them.

use std::rc::Rc;

use super::ledger::Ledger;
use super::metric::MetricReader;
use super::validity::CurrentSettings;
use crate::analysis::caveat::Caveat;
use crate::analysis::sampler::{Measurement, PrunedProgress, TrialOutcome};
use crate::analysis::search::{RunRelation, TrialRun, Trials};
use crate::model::case::{CASE, Cases};
use crate::model::column::ColumnRef;
use crate::model::context::Context;
use crate::model::error::{Result, refuse};
use crate::model::ids::RunId;
use crate::model::point::{Point, PointKey, REP, is_repeat_number};
use crate::model::run::RunStatus;
use crate::model::search::SearchSpec;

use crate::store::{RunRow, Store};

/// Sorts runs into the trials of a search.
pub struct TrialReader {
    pub trials: Trials,
    /// The cases that every trial meets, if the search was given any.
    pub cases: Option<Rc<Cases>>,
    /// One for each goal, and then one for each constraint.
    readers: Vec<MetricReader>,
    /// Whether a completed run has come from another tracker.
    has_imported_runs: bool,
}

impl TrialReader {
    pub fn new(spec: SearchSpec, cases: Option<Rc<Cases>>) -> Result<Self> {
        let trials = Trials::new(spec, cases.as_ref().map(|cases| cases.iter().len()))?;
        let metrics = trials
            .spec
            .goals
            .iter()
            .map(|goal| goal.metric.as_str().into());
        let keys = metrics.chain(
            trials
                .constraints
                .iter()
                .map(|constraint| constraint.key.clone()),
        );
        Ok(Self {
            readers: keys.map(MetricReader::new).collect(),
            has_imported_runs: false,
            trials,
            cases,
        })
    }

    /// Adds a run to the trials if it lies in the space, and returns whether it does. A run with other variables will
    /// never be run again, so `is_usable` decides from its context whether it may be used.
    pub fn enter(
        &mut self,
        store: &Store,
        row: &RunRow,
        ledger: &mut Ledger,
        is_usable: impl FnOnce(&Context) -> Result<bool>,
    ) -> Result<bool> {
        let relation = if ledger.counts(store, row)? {
            RunRelation::Own
        } else if matches!(row.status, RunStatus::Completed | RunStatus::Pruned)
            && let Some(context) = ledger.context_if_current(store, row)?
            && is_usable(context)?
            && let Some(relation) = self.relation_of_other(row, &ledger.validity.settings)
        {
            relation
        } else {
            return Ok(false);
        };
        let dimensions = &self.trials.spec.dimensions;
        let places = dimensions
            .iter()
            .map(|of| of.locate(ledger.value(row, &of.name)?));
        let Some((values, texts)) = places.collect::<Option<(Vec<_>, Vec<_>)>>() else {
            return Ok(false);
        };
        let point = Point(
            dimensions
                .iter()
                .map(|of| of.name.clone())
                .zip(texts)
                .collect(),
        );
        let case = match &self.cases {
            Some(cases) => match ledger.value(row, CASE).and_then(|id| cases.get(id)) {
                Some(case) => Some(case.id.text.clone()),
                None => return Ok(false),
            },
            None => None,
        };
        if row.status == RunStatus::Completed && row.exec().is_none() && !self.has_imported_runs {
            self.has_imported_runs = ledger
                .context_if_current(store, row)?
                .is_some_and(|context| context.is_imported);
        }
        let id = RunId(row.id.to_owned());
        let outcome = match row.status {
            RunStatus::Completed => self.measure(store, row)?,
            RunStatus::Pruned => TrialOutcome::Pruned(self.progress(store, &id)?),
            RunStatus::Failed if !row.was_cut_short() => TrialOutcome::Failed,
            _ => TrialOutcome::Pending,
        };
        let rep = row.var(REP).and_then(|rep| rep.parse().ok()).unwrap_or(1);
        self.trials.add(
            point,
            values,
            row.seq,
            TrialRun {
                id,
                case,
                rep,
                relation,
                outcome,
            },
        );
        Ok(true)
    }

    /// Returns how a run with extra variables relates to the search. Returns `None` if one of them differs from the
    /// current control or default, because that run answers another question.
    fn relation_of_other(&self, row: &RunRow, settings: &CurrentSettings) -> Option<RunRelation> {
        let is_searched = |name: &str| {
            self.trials
                .spec
                .dimensions
                .iter()
                .any(|of| &*of.name == name)
                || (name == CASE && self.cases.is_some())
        };
        let mut extras = Vec::new();
        for (name, value) in row
            .vars()
            .filter(|(name, _)| !is_searched(name) && !is_repeat_number(name))
        {
            match settings.controls.get(name).or(settings.defaults.get(name)) {
                Some(now) if now != value => return None,
                Some(_) => {}
                None => extras.push((name, value)),
            }
        }
        extras.sort_unstable();
        let names: Vec<String> = extras.iter().map(|(name, _)| (*name).to_owned()).collect();
        Some(if names.is_empty() {
            RunRelation::Seeded
        } else {
            RunRelation::Extra(names, PointKey::of(extras))
        })
    }

    fn measure(&mut self, store: &Store, row: &RunRow) -> Result<TrialOutcome> {
        let Trials {
            spec, constraints, ..
        } = &self.trials;
        let (of_goals, of_constraints) = self.readers.split_at_mut(spec.goals.len());
        let mut losses = Vec::new();
        for (goal, reader) in spec.goals.iter().zip(of_goals) {
            losses.extend(reader.read(store, row)?.map(|value| goal.loss(value)));
        }
        let mut excesses = Vec::new();
        for (constraint, reader) in constraints.iter().zip(of_constraints) {
            excesses.push(reader.distance(store, row, constraint)?);
        }
        Ok(match losses.len() == spec.goals.len() {
            true => TrialOutcome::Measured(Measurement {
                losses,
                excesses,
                repeats: 1,
                variance: 0.0,
            }),
            false => TrialOutcome::Failed,
        })
    }

    fn progress(&self, store: &Store, run: &RunId) -> Result<PrunedProgress> {
        let goal = &self.trials.spec.goals[0];
        let metric = ColumnRef::parse(&goal.metric);
        let mut progress = PrunedProgress {
            reports: 0,
            loss: f64::INFINITY,
        };
        store.each_step(run, |step| {
            if let Some(value) = metric.value_in_step(&step) {
                progress.reports += 1;
                progress.loss = progress.loss.min(goal.loss(value));
            }
            Ok(())
        })?;
        Ok(progress)
    }

    /// Returns a note for each goal that all runs so far lack. If some were imported it fails instead, because as
    /// failed trials they would steer the search away from what they found.
    pub fn notes_on_goals(&self) -> Result<Vec<String>> {
        let of_goals = &self.readers[..self.trials.spec.goals.len()];
        if let Some(error) = of_goals
            .iter()
            .find_map(|reader| reader.check(1).err())
            .filter(|_| self.has_imported_runs)
        {
            refuse!(
                "{error}\nThe imported runs would count as failed trials. Search for a key that they have, or import them into a new \
                 experiment with --rename OLD=NEW"
            );
        }
        Ok(of_goals
            .iter()
            .filter_map(MetricReader::note_on_lack)
            .collect())
    }

    /// Forgets the runs so far that lack a key. They may date from before the command printed it, so they do not show
    /// that its name is wrong. If no more runs follow, constraints are not forgotten, because a misspelled constraint
    /// must not look like one that nothing meets.
    pub fn forget_missing_keys(&mut self, has_runs_to_come: bool) {
        let count = if has_runs_to_come {
            self.readers.len()
        } else {
            self.trials.spec.goals.len()
        };
        self.readers[..count]
            .iter_mut()
            .for_each(MetricReader::forget);
    }

    /// Returns a caveat for each goal or constraint that the runs have printed in several units.
    pub fn unit_caveats(&self) -> Vec<Caveat> {
        self.readers
            .iter()
            .flat_map(MetricReader::unit_caveats)
            .collect()
    }

    /// Fails if `enough` runs lack the key of a goal or a constraint, and none has it.
    pub fn check_keys(&self, enough: usize) -> Result<()> {
        self.readers
            .iter()
            .try_for_each(|reader| reader.check(enough))
    }
}
