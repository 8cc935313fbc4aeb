//! Picks the trials of a search.

use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use super::backlog::{Backlog, SpaceStatus};
use super::picker::Picker;
use crate::analysis::sampler;
use crate::analysis::search::Trials;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::point::{Point, PointKey};
use crate::model::space::Space;
use crate::model::text::a_few;
use crate::results::cursor::{ChangeCursor, Revisit};
use crate::results::ledger::Ledger;
use crate::results::metric::MetricReader;
use crate::results::trials::TrialReader;
use crate::runner::code_tracking::CodeTracking;
use crate::runner::session::Session;
use crate::store::Store;

/// Picks the unfinished trials of earlier searches, and then new ones by the results so far.
pub struct SearchPicker<'a> {
    session: &'a Session,
    store: &'a Store,
    experiment: &'a ExperimentId,
    code: CodeTracking<'a>,
    /// Whether runs with other code are left out, as the option `refresh` asks.
    needs_current_code: bool,
    /// The runs that the known trials still lack.
    pub backlog: Option<Backlog>,
    pub reader: TrialReader,
    /// The number of the search, once it is stored.
    pub number: Option<u64>,
    cursor: ChangeCursor,
    queued: VecDeque<Point>,
    is_used_up: bool,
    /// How many trials there were at the last look.
    count: u64,
    /// The code files that have changed since the borrowed runs, which have other variables. The check of the space
    /// does not cover those runs.
    changed_files: BTreeSet<Rc<str>>,
}

impl<'a> SearchPicker<'a> {
    pub fn new(
        reader: TrialReader,
        session: &'a Session,
        store: &'a Store,
        experiment: &'a ExperimentId,
        code: CodeTracking<'a>,
        needs_current_code: bool,
    ) -> Self {
        Self {
            session,
            store,
            experiment,
            code,
            needs_current_code,
            backlog: None,
            number: None,
            reader,
            cursor: ChangeCursor::default(),
            queued: VecDeque::new(),
            is_used_up: false,
            count: 0,
            changed_files: BTreeSet::new(),
        }
    }

    pub fn trials(&self) -> &Trials {
        &self.reader.trials
    }

    /// Combines each of the points with every case.
    pub fn with_cases(&self, points: Vec<Point>) -> Space {
        match &self.reader.cases {
            Some(cases) => cases.cross(Space::Points(points)),
            None => Space::Points(points),
        }
    }

    /// Returns the points to run for some trials, with every case and repeat.
    fn runs_of(&self, trials: Vec<Point>) -> Result<Space> {
        self.with_cases(trials).repeated(self.trials().spec.repeats)
    }

    /// Reads the runs that are new, were edited or were not over last time, and forgets those that were deleted.
    pub fn refresh(&mut self, ledger: &mut Ledger) -> Result<()> {
        let Self {
            session,
            store,
            experiment,
            ..
        } = *self;
        let changes = self.cursor.changes(store, experiment)?;
        self.cursor.revisit(&changes.edited);
        if changes.needs_restart {
            self.cursor = ChangeCursor::default();
        }
        if changes.needs_restart || !changes.deleted.is_empty() {
            let deleted: BTreeSet<i64> = changes.deleted.iter().map(|run| run.seq).collect();
            self.reader
                .trials
                .drop_runs(|seq| changes.needs_restart || deleted.contains(&seq));
        }
        self.cursor
            .read_runs(store, experiment, &changes, true, |row| {
                let is_under_way = row.status.is_open() && row.owner().is_some();
                let counts = is_under_way
                    || !row.status.is_open()
                        && (!session.mode.rerun || row.exec() == Some(&session.record.id.0));
                if counts {
                    let mut changed = None;
                    let is_usable = |then: &_| {
                        let files = changed.insert(self.code.edits_since(then)?);
                        let script = self.code.script_edits_since(then);
                        files.extend(script.of_work.into_iter().chain(script.of_reading));
                        Ok(!self.needs_current_code || files.is_empty())
                    };
                    if self.reader.enter(store, row, ledger, is_usable)? {
                        self.changed_files
                            .extend(changed.iter().flat_map(|files| files.iter().cloned()));
                    }
                }
                Ok(Revisit::when(is_under_way))
            })?;
        self.count = self.trials().iter().count() as u64;
        Ok(())
    }

    /// Updates the trials after a check of the space, which may have marked runs to be redone and may have read
    /// runs again.
    pub fn follow(&mut self, status: &SpaceStatus, ledger: &mut Ledger) -> Result<()> {
        if status.reuse_warnings.reread + status.reuse_warnings.refreshed > 0 {
            self.refresh(ledger)?;
        }
        self.reader.trials.drop_runs(|seq| ledger.is_replaced(seq));
        Ok(())
    }

    /// The search's own trials so far, each with its repeats. Those that are not done are run before any new one.
    pub fn known(&self) -> Result<Space> {
        let trials = self
            .trials()
            .iter()
            .take(self.trials().spec.trials as usize);
        self.runs_of(
            trials
                .filter(|entry| entry.is_own)
                .map(|entry| entry.point.clone())
                .collect(),
        )
    }

    /// Counts the runs of the borrowed trials, which are known only from runs with other variables.
    pub fn borrowed_runs(&self) -> u64 {
        let borrowed = self.trials().iter().filter(|entry| !entry.is_own);
        borrowed
            .map(|entry| self.trials().runs(entry).len() as u64)
            .sum()
    }

    /// Returns a note if any borrowed run had different code from the current one.
    pub fn note_on_code(&self) -> Option<String> {
        (!self.changed_files.is_empty()).then(|| {
            format!("earlier runs with other variables used other code (changed: {}); --refresh searches without those", a_few(&self.changed_files))
        })
    }

    /// How many runs the trials that are not picked yet will take.
    pub fn runs_to_come(&self) -> u64 {
        let Trials { spec, cases, .. } = self.trials();
        spec.trials
            .saturating_sub(self.count)
            .saturating_mul(spec.repeats)
            .saturating_mul(cases.unwrap_or(1) as u64)
    }

    fn wants_trials(&self) -> bool {
        !self.is_used_up && self.runs_to_come() > 0
    }

    /// Picks the next trial, unless the space is used up or other processes have taken the last trials meanwhile.
    fn suggest(&mut self, ledger: &mut Ledger) -> Result<Option<Point>> {
        let trials = self.trials();
        let so_far: Vec<_> = trials
            .iter()
            .map(|entry| trials.trial(entry, &trials.runs(entry)))
            .collect();
        let values = sampler::suggest(&trials.spec.distributions(), &so_far, trials.spec.seed);
        self.is_used_up = values.is_none();
        self.refresh(ledger)?;
        let Some(values) = values.filter(|_| self.wants_trials()) else {
            return Ok(None);
        };
        let dimensions = self.trials().spec.dimensions.iter().zip(&values);
        let point = Point(
            dimensions
                .map(|(of, &at)| (of.name.clone(), of.value(at)))
                .collect(),
        );
        self.reader.trials.pick(point.clone(), values);
        self.count += 1;
        Ok(Some(point))
    }
}

impl Picker for SearchPicker<'_> {
    fn has_more(&self) -> bool {
        self.backlog.as_ref().is_some_and(Backlog::has_more)
            || !self.queued.is_empty()
            || self.wants_trials()
    }

    fn next(&mut self, ledger: &mut Ledger) -> Result<Option<Point>> {
        if let Some(backlog) = self.backlog.as_mut().filter(|backlog| backlog.has_more()) {
            return backlog.next(ledger);
        }
        if self.queued.is_empty() {
            self.refresh(ledger)?;
            self.reader.check_keys(MetricReader::RUNS_BEFORE_CHECK)?;
            if self.wants_trials()
                && let Some(point) = self.suggest(ledger)?
            {
                let points: Vec<Point> = self.runs_of(vec![point])?.points().collect();
                self.queued.extend(points.iter().cloned());
                let Self {
                    session,
                    store,
                    experiment,
                    ..
                } = *self;
                session.declaration(experiment).add_points(
                    store,
                    experiment,
                    &session.record.id,
                    self.number,
                    points,
                )?;
            }
        }
        Ok(self.queued.pop_front())
    }

    fn is_adaptive(&self) -> bool {
        true
    }

    fn is_about_to_choose(&self) -> bool {
        self.queued.is_empty() && self.wants_trials()
    }

    /// A search retries its failed trials first, because it learns from them. So their failures must not trigger
    /// `max_failures`.
    fn expects_failure(&self, key: PointKey) -> bool {
        self.backlog
            .as_ref()
            .is_some_and(|backlog| backlog.failed.contains(&key))
    }

    /// A trial that is picked early learns nothing from the results that come while it waits.
    fn most_waiting(&self, concurrency: usize) -> usize {
        let Trials { spec, cases, .. } = self.trials();
        concurrency
            .saturating_mul(spec.repeats as usize)
            .saturating_mul(cases.unwrap_or(1))
    }

    fn is_satisfied(&self) -> bool {
        self.runs_to_come() == 0
    }
}
