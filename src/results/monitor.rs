//! Follows an experiment as it runs: the runs under way, and the point that leads.

use std::time::Instant;

use serde::Serialize;

use super::conclusion;
use super::conclusion::Conclusion;
use super::cursor::{ChangeCursor, Revisit};
use super::failures::FailureGroup;
use super::leader::Leader;
use crate::model::column::ColumnRef;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::Texts;
use crate::model::run::Goal;
use crate::model::steps::StepKey;
use crate::model::time::Timestamp;
use crate::store::{RunRow, Store};

/// A curve is drawn from about this many of its steps.
const STEPS_READ: i64 = 60;
/// Limits how often the conclusion is worked out, so that it uses at most 1/N of the elapsed time.
const CONCLUSION_SPACING: u32 = 30;

/// The leader of the conclusion, as `watch` prints it.
#[derive(Clone, Serialize)]
pub struct BestPoint {
    /// A run that stands for it.
    pub run: RunId,
    pub vars: Texts,
    pub metric: String,
    pub value: f64,
    pub runs: u64,
}

impl BestPoint {
    /// The leader of each search, if the conclusion is of several.
    pub fn of_searches(conclusion: Option<&Conclusion>) -> Vec<Self> {
        let several = conclusion.filter(|it| it.searches.len() > 1);
        let searches = several.into_iter().flat_map(|it| &it.searches);
        searches
            .filter_map(|search| search.leader.clone())
            .map(Self::from)
            .collect()
    }
}

impl From<Leader> for BestPoint {
    fn from(leader: Leader) -> Self {
        Self {
            run: leader.run,
            vars: leader.vars,
            metric: leader.metric,
            value: leader.mean,
            runs: leader.runs,
        }
    }
}

/// A run that has not ended.
#[derive(Serialize)]
pub struct OpenRun {
    pub run: RunId,
    /// The name of its stage, if it is a stage run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stage: Option<String>,
    pub vars: Texts,
    /// It has none while it waits in a queue.
    pub elapsed_s: Option<f64>,
    #[serde(skip)]
    pub started_at: Option<Timestamp>,
    #[serde(flatten)]
    pub curve: Option<LiveCurve>,
}

/// The series of a run's steps that is most worth watching.
#[derive(Serialize)]
pub struct LiveCurve {
    pub step: f64,
    pub metric: String,
    pub value: f64,
    #[serde(skip)]
    pub points: Vec<(f64, f64)>,
}

/// What an experiment's runs show at one moment.
#[derive(Default, Serialize)]
pub struct ProgressSnapshot {
    pub best: Option<BestPoint>,
    /// The best point of each search, if there are several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub best_of_searches: Vec<BestPoint>,
    /// The oldest first.
    pub running: Vec<OpenRun>,
    pub failure_causes: Vec<FailureGroup>,
}

impl LiveCurve {
    /// The series of the goal, or else of a loss, or else the first.
    pub fn of(store: &Store, run: &RunId, goal: Option<&Goal>) -> Result<Option<Self>> {
        let step_key = StepKey::stored(store.step_key(run)?.as_deref());
        let mut series = step_key.series(&store.some_steps(run, STEPS_READ)?);
        series.retain(|name, _| step_key.names().all(|key| key != name));
        let wanted = goal.map(|goal| ColumnRef::parse(&goal.metric));
        let at = wanted.and_then(|column| {
            let key = column.printed_key();
            // The steps of a stage run have the goal's key without the name of the stage.
            series
                .get_index_of(key)
                .or_else(|| series.get_index_of(key.split_once('.')?.1))
        });
        let at = at.or_else(|| series.keys().position(|name| name.contains("loss")));
        Ok(series
            .swap_remove_index(at.unwrap_or(0))
            .and_then(|(metric, points)| {
                let (step, value) = *points.last()?;
                Some(Self {
                    step,
                    metric,
                    value,
                    points,
                })
            }))
    }
}

/// The seconds since a time, to a tenth.
pub fn seconds_since(time: &Timestamp) -> Option<f64> {
    Some((time.seconds_until(&Timestamp::now())?.max(0.0) * 10.0).round() / 10.0)
}

impl OpenRun {
    /// Describes a run, without its curve.
    pub fn of(row: &RunRow) -> Self {
        let vars = row.vars().map(|(name, value)| (name.into(), value.into()));
        let started_at = row.started_at().map(Timestamp::from_stored);
        Self {
            run: RunId(row.id.to_owned()),
            stage: row.stage().map(str::to_owned),
            vars: vars.collect(),
            elapsed_s: started_at.as_ref().and_then(seconds_since),
            started_at,
            curve: None,
        }
    }
}

/// Gives a live view what it shows, at little cost however many runs there are.
pub struct Monitor {
    experiment: ExperimentId,
    cursor: ChangeCursor,
    /// How many runs that had ended it has read.
    pub ended_runs: u64,
    best: Option<BestPoint>,
    /// The best point of each of several searches, as of the last call of [`Self::best`].
    pub best_of_searches: Vec<BestPoint>,
    conclude_at: Instant,
}

impl Monitor {
    pub fn new(experiment: &ExperimentId) -> Self {
        Self {
            experiment: experiment.clone(),
            cursor: ChangeCursor::with_stages(),
            ended_runs: 0,
            best: None,
            best_of_searches: Vec::new(),
            conclude_at: Instant::now(),
        }
    }

    pub fn is_of(&self, experiment: &ExperimentId) -> bool {
        self.experiment == *experiment
    }

    /// Lists the runs that have not ended, oldest first. The first `most_curves` get their curves.
    pub fn open_runs(&mut self, store: &Store, most_curves: usize) -> Result<Vec<OpenRun>> {
        store.read(|| {
            // After an error the cursor stays at its default, so the next look starts again.
            let mut cursor = std::mem::take(&mut self.cursor);
            let changes = cursor.changes(store, &self.experiment)?;
            if changes.needs_restart || cursor.seq().is_none() {
                (cursor, self.ended_runs) = (ChangeCursor::with_stages(), 0);
            }
            let mut open_runs = Vec::new();
            cursor.read_runs(store, &self.experiment, &changes, false, |row| {
                let is_open = row.status.is_open();
                open_runs.extend(is_open.then(|| OpenRun::of(row)));
                self.ended_runs += u64::from(!is_open && row.stage().is_none());
                Ok(Revisit::when(is_open))
            })?;
            self.cursor = cursor;
            let goal = store.goal(&self.experiment)?.map(|stored| stored.goal);
            for open in open_runs.iter_mut().take(most_curves) {
                open.curve = LiveCurve::of(store, &open.run, goal.as_ref())?;
            }
            Ok(open_runs)
        })
    }

    /// Returns the leader of the experiment's conclusion. That reads every run, so in a large experiment it lags.
    pub fn best(&mut self, store: &Store) -> Option<BestPoint> {
        let started = Instant::now();
        if self.conclude_at <= started {
            let found = conclusion::of_experiment(store, &self.experiment);
            self.best_of_searches = BestPoint::of_searches(found.as_ref());
            self.best = found.and_then(|found| found.leader).map(BestPoint::from);
            self.conclude_at = started + started.elapsed() * CONCLUSION_SPACING;
        }
        self.best.clone()
    }
}
