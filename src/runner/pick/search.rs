//! The trials of a search, as the database has them, and the next one to try.

use std::collections::VecDeque;
use std::rc::Rc;

use indexmap::IndexMap;

use super::backlog::Backlog;
use super::picker::Picker;
use super::trials::{Entry, TrialRun};
use crate::analysis::sampler::{self, Outcome, Trial};
use crate::model::case::{CASE, Cases};
use crate::model::error::{Result, refuse};
use crate::model::ids::RunId;
use crate::model::point::{Point, PointKey, Value};
use crate::model::random::Dimension;
use crate::model::run::{Goal, RunStatus};
use crate::model::space::Space;
use crate::ops::ledger::Ledger;
use crate::ops::metric::Gauge;
use crate::request;
use crate::runner::reading::Sharing;
use crate::runner::setting::Setting;
use crate::store::{RunRow, Scan, Store};

/// What a search looks for, and where.
pub struct SearchSpec {
    pub dimensions: Vec<Dimension>,
    pub goal: Goal,
    pub trials: u64,
    pub seed: u64,
}

impl SearchSpec {
    pub fn new(request: &request::Search, goal: Result<Goal>) -> Result<Self> {
        let Some(trials) = request.trials else {
            refuse!("the option 'trials' must be given: the total of points to try")
        };
        if request.space.is_empty() {
            refuse!(
                "the 'space' of a search needs a variable, as in {{lr = exp.loguniform(1e-5, 1e-1)}}"
            );
        }
        Ok(Self {
            dimensions: request.space.clone(),
            goal: goal?,
            trials: trials.get() as u64,
            seed: request.seed as u64,
        })
    }

    /// Refuses a file of metrics that two trials which differ from `example` in one variable would share.
    pub fn check_sharing(&self, setting: &Setting, example: &Point, repeats: u64) -> Result<()> {
        let mut sharing = Sharing::default();
        let mut points = vec![example.clone()];
        for (at, _) in self
            .dimensions
            .iter()
            .enumerate()
            .filter(|(_, of)| of.distribution.size() > 1)
        {
            let mut other = example.clone();
            other.0[at].1 = Value::text(&format!("{}0", other.0[at].1.text));
            points.push(other);
        }
        let points = Space::Points(points);
        let space = match setting.options.scheduling.cases {
            Some(_) => setting.preparer.cases.cross(points),
            None => points,
        };
        let space = space.repeated(repeats.min(2))?;
        space
            .points()
            .for_each(|point| sharing.add(setting, &point));
        sharing.check(setting.concurrency(true) > 1)
    }
}

/// Picks the unfinished trials of earlier searches, and then new ones by the results so far.
pub struct Search {
    /// The runs that the known trials still lack.
    pub backlog: Option<Backlog>,
    spec: SearchSpec,
    repeats: u64,
    entries: IndexMap<PointKey, Entry>,
    /// Every run up to this place is over and has been read.
    settled: i64,
    queued: VecDeque<Point>,
    is_used_up: bool,
    gauge: Gauge,
    /// The cases that every trial meets, if the search was given any.
    cases: Option<Rc<Cases>>,
    /// The highest finite loss so far.
    worst: f64,
}

impl Search {
    pub fn new(spec: SearchSpec, repeats: u64, cases: Option<Rc<Cases>>) -> Self {
        Self {
            backlog: None,
            gauge: Gauge::new(&spec.goal.metric),
            spec,
            repeats,
            entries: IndexMap::new(),
            settled: i64::MIN,
            queued: VecDeque::new(),
            is_used_up: false,
            cases,
            worst: f64::NEG_INFINITY,
        }
    }

    /// The points of the runs of some trials.
    pub fn runs_of(&self, trials: Vec<Point>) -> Result<Space> {
        let points = Space::Points(trials);
        match &self.cases {
            Some(cases) => cases.cross(points).repeated(self.repeats),
            None => points.repeated(self.repeats),
        }
    }

    pub fn runs_per_trial(&self) -> u64 {
        self.repeats.saturating_mul(
            self.cases
                .as_ref()
                .map_or(1, |cases| cases.iter().len() as u64),
        )
    }

    fn outcome(&self, entry: &Entry) -> Outcome {
        match &self.cases {
            Some(cases) => entry.outcome_on(cases.iter().len(), self.worst),
            None => entry.outcome(),
        }
    }

    /// Reads the runs that are new, or were not over last time.
    pub fn refresh(&mut self, setting: &Setting, ledger: &mut Ledger) -> Result<()> {
        let Setting {
            session,
            store,
            experiment,
            ..
        } = *setting;
        let mut all_over = true;
        store.scan(
            &experiment.id,
            Scan {
                after: self.settled,
                ..Scan::ALL
            },
            |row| {
                let is_under_way = row.status.is_open() && row.owner().is_some();
                all_over &= !is_under_way;
                if all_over {
                    self.settled = row.seq;
                }
                let counts = is_under_way
                    || !row.status.is_open()
                        && (!session.mode.rerun || row.exec() == Some(&session.record.id.0));
                if counts && ledger.counts(store, row)? {
                    self.enter(store, row, ledger)?;
                }
                Ok(())
            },
        )
    }

    /// Reads all runs again, since some that were over have changed.
    pub fn reload(&mut self, setting: &Setting, ledger: &mut Ledger) -> Result<()> {
        self.settled = i64::MIN;
        self.refresh(setting, ledger)
    }

    /// Forgets the runs that are about to be redone.
    pub fn drop_replaced(&mut self, ledger: &Ledger) {
        for entry in self.entries.values_mut() {
            entry.runs.retain(|seq, _| !ledger.is_replaced(*seq));
        }
    }

    fn enter(&mut self, store: &Store, row: &RunRow, ledger: &Ledger) -> Result<()> {
        let place = |dimension: &Dimension| dimension.locate(ledger.value(row, &dimension.name)?);
        let Some(places) = self
            .spec
            .dimensions
            .iter()
            .map(place)
            .collect::<Option<Vec<_>>>()
        else {
            return Ok(());
        };
        let case = match &self.cases {
            Some(cases) => match ledger.value(row, CASE).and_then(|id| cases.get(id)) {
                Some(case) => Some(case.id.text.clone()),
                None => return Ok(()),
            },
            None => None,
        };
        let outcome = match row.status {
            RunStatus::Completed => self.measure(store, row)?,
            RunStatus::Pruned => Outcome::Pruned,
            RunStatus::Failed if !row.was_cut_short() => Outcome::Failed,
            _ => Outcome::Pending,
        };
        let (values, texts): (Vec<_>, Vec<_>) = places.into_iter().unzip();
        let point = Point(
            self.spec
                .dimensions
                .iter()
                .map(|dimension| dimension.name.clone())
                .zip(texts)
                .collect(),
        );
        let entry = self
            .entries
            .entry(point.key())
            .or_insert(Entry::new(point, values));
        entry.runs.insert(
            row.seq,
            TrialRun {
                id: RunId(row.id.to_owned()),
                case,
                outcome,
            },
        );
        Ok(())
    }

    fn measure(&mut self, store: &Store, row: &RunRow) -> Result<Outcome> {
        let loss = self
            .gauge
            .read(store, row)?
            .map(|value| self.spec.goal.loss(value));
        self.worst = loss
            .filter(|loss| loss.is_finite())
            .map_or(self.worst, |loss| loss.max(self.worst));
        Ok(loss.map_or(Outcome::Failed, Outcome::Loss))
    }

    /// Forgets the runs so far that lack the metric. They may be from before the command printed it, and so say nothing
    /// about its name.
    pub fn begin(&mut self) {
        self.gauge.forget();
    }

    /// The trials so far, each with its repeats. Those that are not done are run before any new one.
    pub fn known(&self) -> Result<Space> {
        let points = self
            .entries
            .values()
            .take(self.spec.trials as usize)
            .map(|entry| entry.point.clone());
        self.runs_of(points.collect())
    }

    /// How many runs the trials that are not picked yet will take.
    pub fn runs_to_come(&self) -> u64 {
        self.spec
            .trials
            .saturating_sub(self.entries.len() as u64)
            .saturating_mul(self.runs_per_trial())
    }

    fn wants_trials(&self) -> bool {
        !self.is_used_up && self.runs_to_come() > 0
    }

    fn suggest(&mut self) -> Option<Point> {
        let dimensions = &self.spec.dimensions;
        let space: Vec<_> = dimensions
            .iter()
            .map(|dimension| dimension.distribution.clone())
            .collect();
        let trial = |entry: &Entry| Trial {
            values: entry.values.clone(),
            outcome: self.outcome(entry),
        };
        let values = sampler::suggest(
            &space,
            &self.entries.values().map(trial).collect::<Vec<_>>(),
            self.spec.seed,
        );
        self.is_used_up = values.is_none();
        let values = values?;
        let point = Point(
            dimensions
                .iter()
                .zip(&values)
                .map(|(of, &at)| (of.name.clone(), of.value(at)))
                .collect(),
        );
        self.entries
            .insert(point.key(), Entry::new(point.clone(), values));
        Some(point)
    }

    /// The best run of the trial with the best mean.
    pub fn best(&self) -> Result<Option<RunId>> {
        self.gauge.check(1)?;
        let means = self
            .entries
            .values()
            .filter_map(|entry| match self.outcome(entry) {
                Outcome::Loss(loss) => Some((loss, entry)),
                _ => None,
            });
        let best = means
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .and_then(|(_, entry)| entry.losses().min_by(|a, b| a.0.total_cmp(&b.0)));
        Ok(best.map(|(_, id)| id.clone()))
    }
}

impl Picker for Search {
    fn has_more(&self) -> bool {
        self.backlog.as_ref().is_some_and(Backlog::has_more)
            || !self.queued.is_empty()
            || self.wants_trials()
    }

    fn next(&mut self, setting: &Setting, ledger: &mut Ledger) -> Result<Option<Point>> {
        if let Some(backlog) = self.backlog.as_mut().filter(|backlog| backlog.has_more()) {
            return backlog.next(setting, ledger);
        }
        if self.queued.is_empty() {
            self.refresh(setting, ledger)?;
            self.gauge.check(Gauge::RUNS_TO_DOUBT)?;
            if self.wants_trials()
                && let Some(point) = self.suggest()
            {
                let points: Vec<Point> = self.runs_of(vec![point])?.points().collect();
                self.queued.extend(points.iter().cloned());
                let Setting {
                    session,
                    store,
                    experiment,
                    ..
                } = *setting;
                session.declaration(&experiment.id).add_points(
                    store,
                    &experiment.id,
                    &session.record.id,
                    points,
                )?;
            }
        }
        Ok(self.queued.pop_front())
    }

    fn is_adaptive(&self) -> bool {
        true
    }

    /// A search has to try its failed trials first, since it learns from them, so they must not end it.
    fn expects_failure(&self, key: PointKey) -> bool {
        self.backlog
            .as_ref()
            .is_some_and(|backlog| backlog.failed.contains(&key))
    }

    fn is_satisfied(&self) -> bool {
        self.runs_to_come() == 0
    }
}
