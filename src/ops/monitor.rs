//! Following an experiment as it runs: its best run, the runs under way and its failures.

use serde::Serialize;

use super::failures::{FailureGroup, Failures};
use super::metric;
use super::outdated::{self, Judge};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::Texts;
use crate::model::run::{Goal, RunStatus};
use crate::model::steps::{End, StepKey};
use crate::model::time::Timestamp;
use crate::store::{RunRow, Scan, Store};

/// A curve is drawn from about this many of its steps.
const STEPS_READ: i64 = 60;

/// The completed run with the best value of the goal's metric.
#[derive(Clone, Serialize)]
pub struct Best {
    pub run: RunId,
    pub vars: Texts,
    pub metric: String,
    pub value: f64,
}

/// A run that has not ended.
#[derive(Serialize)]
pub struct OpenRun {
    pub run: RunId,
    pub vars: Texts,
    /// It has none while it waits in a queue.
    pub elapsed_s: Option<f64>,
    #[serde(flatten)]
    pub curve: Option<Curve>,
}

/// The series of a run's steps that is most worth watching.
#[derive(Serialize)]
pub struct Curve {
    pub step: f64,
    pub metric: String,
    pub value: f64,
    #[serde(skip)]
    pub points: Vec<(f64, f64)>,
}

/// What an experiment's runs show at one moment.
#[derive(Default, Serialize)]
pub struct Glance {
    pub best: Option<Best>,
    /// The oldest first.
    pub running: Vec<OpenRun>,
    pub failure_causes: Vec<FailureGroup>,
}

impl Curve {
    /// The series of the goal, or else of a loss, or else the first.
    pub fn of(store: &Store, run: &RunId, goal: Option<&Goal>) -> Result<Option<Self>> {
        let step_key = StepKey::stored(store.step_key(run)?.as_deref());
        let mut series = step_key.series(&store.some_steps(run, STEPS_READ)?);
        series.retain(|name, _| step_key.names().all(|key| key != name));
        let wanted =
            goal.map(|goal| End::parse(&goal.metric).map_or(&*goal.metric, |(_, key)| key));
        let at = wanted.and_then(|name| series.get_index_of(name));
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

/// Reads each run once, and again while it is open, so that a look costs little however many there are.
pub struct Monitor {
    experiment: ExperimentId,
    goal: Option<Goal>,
    newest: i64,
    open: Vec<i64>,
    best: Option<Best>,
    failures: Failures,
}

impl Monitor {
    pub fn new(experiment: &ExperimentId) -> Self {
        Self {
            experiment: experiment.clone(),
            goal: None,
            newest: 0,
            open: Vec::new(),
            best: None,
            failures: Failures::default(),
        }
    }

    /// Looks at the runs. Of those under way, the first `most` get their curves.
    pub fn glance(&mut self, store: &Store, most: usize) -> Result<Glance> {
        store.read(|| {
            let experiment = self.experiment.clone();
            let goal = store.goal(&experiment)?.map(|stored| stored.goal);
            let stands = |best: &Best| {
                outdated::read_run(store, &best.run)
                    .is_ok_and(|run| run.outdated.is_none() && run.status == RunStatus::Completed)
            };
            if goal != self.goal || !self.best.iter().all(stands) {
                *self = Self {
                    goal,
                    ..Self::new(&experiment)
                };
            }
            let (mut judge, mut running) = (Judge::new(store, &experiment)?, Vec::new());
            let new = Scan {
                after: self.newest,
                ..Scan::ALL
            };
            for scan in std::mem::take(&mut self.open)
                .into_iter()
                .map(Scan::at)
                .chain([new])
            {
                store.scan(&experiment, scan, |row| {
                    self.enter(store, &mut judge, row, &mut running)
                })?;
            }
            for open in running.iter_mut().take(most) {
                open.curve = Curve::of(store, &open.run, self.goal.as_ref())?;
            }
            Ok(Glance {
                best: self.best.clone(),
                running,
                failure_causes: self.failures.groups(),
            })
        })
    }

    fn enter(
        &mut self,
        store: &Store,
        judge: &mut Judge,
        row: &RunRow,
        running: &mut Vec<OpenRun>,
    ) -> Result<()> {
        self.newest = self.newest.max(row.seq);
        let (run, vars) = (
            || RunId(row.id.to_owned()),
            || {
                row.vars()
                    .map(|(name, value)| (name.into(), value.into()))
                    .collect()
            },
        );
        if row.status.is_open() {
            self.open.push(row.seq);
            running.push(OpenRun {
                run: run(),
                vars: vars(),
                elapsed_s: row
                    .started_at()
                    .and_then(|at| seconds_since(&Timestamp::from_stored(at))),
                curve: None,
            });
        }
        if let Some(goal) = self
            .goal
            .as_ref()
            .filter(|_| row.status == RunStatus::Completed)
            && let Some(value) =
                metric::of_run(store, row, &goal.metric)?.filter(|value| !value.is_nan())
            && self
                .best
                .as_ref()
                .is_none_or(|best| goal.loss(value) < goal.loss(best.value))
            && judge.outdated(row)?.is_none()
        {
            self.best = Some(Best {
                run: run(),
                vars: vars(),
                metric: goal.metric.clone(),
                value,
            });
        }
        self.failures.note(store, row)
    }
}
