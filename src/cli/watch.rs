//! The command `watch`.

use std::time::{Duration, Instant};

use clap::Args;
use serde::Serialize;

use super::context::{CliContext, FormatFlag, OutputFormat};
use crate::analysis::race::RaceResult;
use crate::model::error::{Error, Result};
use crate::model::ids::ExperimentId;
use crate::model::number::grouped;
use crate::model::text::printable;
use crate::model::time::show_seconds;
use crate::report::gpu_queue;
use crate::report::live::LiveView;
use crate::report::{console, verdict};
use crate::results::conclusion::{self, Conclusion};
use crate::results::gpu_queue::GpuQueue;
use crate::results::monitor::{BestPoint, Monitor, ProgressSnapshot};
use crate::results::progress::{self, Progress};
use crate::results::{races, workers};
use crate::runner::signals;
use crate::store::Store;

const REDRAW_GAP: Duration = Duration::from_millis(250);
/// Limits how often all runs are counted, so that it uses at most 1/N of the elapsed time.
const COUNT_SPACING: u32 = 20;

#[derive(Args)]
#[command(after_help = "Example:\n  exp watch cot-eval")]
pub struct WatchCommand {
    /// Its name
    experiment: String,
    #[command(flatten)]
    shown: FormatFlag,
}

/// An experiment at one moment.
#[derive(Serialize)]
struct WatchOutput {
    #[serde(flatten)]
    progress: Progress,
    eta_s: Option<f64>,
    #[serde(flatten)]
    runs_now: ProgressSnapshot,
    #[serde(skip_serializing_if = "GpuQueue::is_empty")]
    gpus: GpuQueue,
    race: Option<RaceResult>,
    /// Only the final output has a conclusion, because computing it reads every run.
    finding: Option<Conclusion>,
    #[serde(skip)]
    ending: Option<String>,
}

impl WatchOutput {
    /// Counts the runs and replays a race. This may read every run.
    fn count(store: &Store, id: &ExperimentId) -> Result<Self> {
        _ = store.mark_lost_runs();
        Ok(Self {
            progress: progress::measure(store, id, 0)?,
            race: races::replay(store, id)?.map(|(_, result)| result),
            gpus: GpuQueue::default(),
            finding: None,
            eta_s: None,
            runs_now: ProgressSnapshot::default(),
            ending: None,
        })
    }

    fn refresh(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        monitor: &mut Monitor,
        curves: usize,
    ) -> Result<()> {
        let workers = store.workers(id)?;
        (self.eta_s, self.ending) = (
            workers::eta_s(&workers),
            workers::notable_ending(&workers, self.progress.is_stopped),
        );
        self.progress.active = workers.iter().any(|worker| worker.is_alive);
        self.gpus = GpuQueue::now();
        self.runs_now.running = monitor.open_runs(store, curves)?;
        self.runs_now.failure_causes = self.progress.failure_causes.clone();
        Ok(())
    }

    fn lines(&self, name: &str, size: (usize, usize)) -> Vec<String> {
        let Progress {
            runs,
            planned_runs,
            remaining_runs,
            ..
        } = self.progress;
        let planned = planned_runs.filter(|_| self.race.is_none());
        let done = planned.map_or(grouped(runs.completed_runs), |all| {
            format!("{}/{}", grouped(all - remaining_runs), grouped(all))
        });
        let running = self
            .runs_now
            .running
            .iter()
            .filter(|run| run.elapsed_s.is_some())
            .count();
        let mut counts = format!(
            "{done} done, {} failed, {running} running",
            grouped(runs.unrecovered_runs())
        );
        counts.extend(
            self.eta_s
                .map(|left| format!(", {} left", show_seconds(left))),
        );
        counts.extend((!self.progress.active).then(|| format!("; {}", self.progress.state())));
        let view = LiveView {
            name,
            counts: &counts,
            share: planned.map(|all| 1.0 - remaining_runs as f64 / all.max(1) as f64),
            snapshot: &self.runs_now,
            standings: self.race.as_ref().map_or(&[], |race| &race.groups),
        };
        let (columns, rows) = size;
        let queue = gpu_queue::live_lines(&self.gpus, (columns, rows / 2));
        [view.lines((columns, rows - queue.len())), queue].concat()
    }
}

impl WatchCommand {
    /// Redraws the view while a process is working, and then prints it. Without a terminal it prints the view at once.
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let id = &experiment.id;
        let is_live = self.shown.format == OutputFormat::Text
            && console::width().is_some()
            && console::can_redraw();
        if is_live {
            signals::install()?;
            let followed = console::on_own_screen(|| follow(&store, id, &experiment.name));
            followed.map_err(|error| match error {
                Error::Interrupted { .. } => Error::Exit {
                    code: error.exit_code(),
                },
                other => other,
            })?;
        }
        let mut snapshot = WatchOutput::count(&store, id)?;
        snapshot.refresh(&store, id, &mut Monitor::new(id), usize::MAX)?;
        snapshot.finding = conclusion::of_experiment(&store, id);
        let leader = snapshot.finding.as_ref().and_then(|it| it.leader.clone());
        snapshot.runs_now.best = leader.map(BestPoint::from);
        snapshot.runs_now.best_of_searches = BestPoint::of_searches(snapshot.finding.as_ref());
        self.shown.print(&snapshot, |out, snapshot| {
            let lines = snapshot.lines(&experiment.name, (console::width().unwrap_or(160), 60));
            let finding = snapshot.finding.iter();
            let verdict = finding.flat_map(|it| verdict::lines(&it.summary, &it.notes));
            let ending = snapshot
                .ending
                .as_ref()
                .filter(|_| snapshot.race.is_none() || snapshot.progress.is_stopped);
            let last = verdict.chain(ending.map(|line| printable(line).into_owned()));
            Ok(lines
                .into_iter()
                .chain(last)
                .try_for_each(|line| writeln!(out, "{line}"))?)
        })
    }
}

fn follow(store: &Store, id: &ExperimentId, name: &str) -> Result<()> {
    let mut monitor = Monitor::new(id);
    loop {
        let started = Instant::now();
        let mut snapshot = WatchOutput::count(store, id)?;
        let recount_at = Instant::now() + started.elapsed() * COUNT_SPACING;
        loop {
            let size = console::size();
            snapshot.refresh(store, id, &mut monitor, size.1)?;
            if !snapshot.progress.active {
                return Ok(());
            }
            if snapshot.race.is_none() {
                snapshot.runs_now.best = monitor.best(store);
                snapshot
                    .runs_now
                    .best_of_searches
                    .clone_from(&monitor.best_of_searches);
            }
            console::draw_at_top(snapshot.lines(name, size));
            signals::sleep(REDRAW_GAP);
            signals::check()?;
            if recount_at <= Instant::now() {
                break;
            }
        }
    }
}
