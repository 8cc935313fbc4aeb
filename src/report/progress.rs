//! Shows the progress of a sweep, as a live view on a terminal and as plain lines elsewhere.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io::Write;
use std::time::{Duration, Instant};

use super::console::{self, Colour, paint};
use super::live::LiveView;
use super::run::readable;
use super::{failures, race, totals};
use crate::analysis::race::Standing;
use crate::model::experiment::Experiment;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::number::grouped;
use crate::model::point::Point;
use crate::model::run::{Outcome, Stream};
use crate::model::text::{assignments, counted, excerpt, printable};
use crate::model::time::show_seconds;
use crate::report::stages;
use crate::results::failures::{Failures, SweepFailures};
use crate::results::monitor::{Monitor, ProgressSnapshot};
use crate::runner::StageCounts;
use crate::runner::{ChildInput, Counts, Finished, InitialCounts, Observer, Totals};
use crate::store::Store;
use std::rc::Rc;

/// A sweep with more runs than this prints a progress line now and then, instead of a line per run.
const RUNS_LISTED: u64 = 50;
const STDERR_LINES: usize = 6;
const REDRAW_GAP: Duration = Duration::from_millis(90);
/// Limits how often the live view is drawn, so that it uses at most 1/N of the elapsed time.
const REDRAW_SPACING: u32 = 30;
/// A larger experiment has no leader in the sweep's own view, since reading all runs would hold up the launches.
const MOST_RUNS_FOR_A_LEADER: u64 = 100_000;
const CAUSES_LISTED: usize = 5;

/// How much a sweep says.
#[derive(Clone, Copy, PartialEq)]
pub enum Verbosity {
    Quiet,
    Normal,
    Verbose,
}

/// The progress state that all sweeps of one process share.
pub struct Reporter {
    verbosity: Verbosity,
    /// How to call exp on the same database.
    exp: String,
    /// The commands of a dry run, when they are not to be printed at once.
    pub commands: Option<RefCell<Vec<String>>>,
    is_dry_run: bool,
    has_unrun_points: Cell<bool>,
    started: Instant,
    /// The counts of all calls of `e:run`, which share one summary.
    singles: RefCell<(InitialCounts, Totals)>,
    last_printed_at: Cell<Instant>,
    /// The failures of all calls, of which only the first of each cause is shown in full.
    failures: RefCell<Failures>,
    /// The failures for the summary of the calls of `e:run`.
    failures_of_singles: Rc<RefCell<SweepFailures>>,
    /// The follower of the last call. It is reused, so that a loop of `e:run` does not read every run each time.
    monitor: Cell<Option<Monitor>>,
    /// Called with the experiment, once, when the first run is under way.
    pub when_under_way: Cell<Option<OnStart>>,
}

/// Something to do with the name of the experiment whose first run is under way.
pub type OnStart = Box<dyn FnOnce(&str)>;

/// The progress of one call.
pub struct Display<'a> {
    reporter: &'a Reporter,
    /// The experiment's name, or `None` for a call of `e:run`.
    name: Option<&'a str>,
    initial: Option<InitialCounts>,
    started: Instant,
    drawn_at: Instant,
    /// The wait before the next redraw.
    gap: Duration,
    store: Rc<Store>,
    experiment: (ExperimentId, String),
    /// What the live view is drawn from, on a terminal.
    monitor: Option<Monitor>,
    failures: Rc<RefCell<SweepFailures>>,
    unfinished_lines: HashMap<(RunId, Stream), Vec<u8>>,
    /// Where the points of a race stand, and when that was worked out.
    standings: Option<(Vec<Standing>, Instant)>,
    stages: Vec<StageCounts>,
}

impl Reporter {
    pub fn new(
        verbosity: Verbosity,
        exp: String,
        is_dry_run: bool,
        gathers_commands: bool,
    ) -> Self {
        let (commands, started) = (gathers_commands.then(RefCell::default), Instant::now());
        Self {
            verbosity,
            exp,
            commands,
            is_dry_run,
            has_unrun_points: Cell::new(false),
            started,
            singles: RefCell::default(),
            last_printed_at: Cell::new(started),
            failures: RefCell::default(),
            failures_of_singles: Rc::default(),
            monitor: Cell::new(None),
            when_under_way: Cell::new(None),
        }
    }

    /// The display of a call on `experiment`. A call of `e:run` has no `name`.
    pub fn display<'a>(
        &'a self,
        store: Rc<Store>,
        experiment: &Experiment,
        name: Option<&'a str>,
    ) -> Display<'a> {
        let started = Instant::now();
        Display {
            reporter: self,
            name,
            initial: None,
            started,
            drawn_at: started,
            gap: REDRAW_GAP,
            store,
            experiment: (experiment.id.clone(), experiment.name.clone()),
            monitor: None,
            failures: match name {
                Some(_) => Rc::default(),
                None => self.failures_of_singles.clone(),
            },
            unfinished_lines: HashMap::new(),
            standings: None,
            stages: Vec::new(),
        }
    }

    pub fn note(&self, text: &str) {
        if self.verbosity != Verbosity::Quiet {
            console::note(text);
        }
    }

    /// Returns the summary line for the runs of all calls.
    pub fn line(&self, totals: &Totals, is_race: bool) -> String {
        totals::line(
            InitialCounts {
                is_race,
                ..InitialCounts::default()
            },
            totals,
            Some(self.started.elapsed()),
        )
    }

    pub fn has_unrun_points(&self) -> bool {
        self.has_unrun_points.get()
    }

    pub fn finish(&self) {
        let (initial, totals) = self.singles.take();
        if totals.counts.total() + initial.to_run > 0 {
            self.summarise("e:run", initial, &totals, self.started);
            if totals.counts.failed > 0 {
                summarise_failures(&self.failures_of_singles.borrow());
            }
        }
    }

    fn summarise(&self, name: &str, initial: InitialCounts, totals: &Totals, since: Instant) {
        // Even a quiet sweep must not look complete when it is not.
        if self.verbosity != Verbosity::Quiet || totals::has_hit_a_limit(totals) {
            let took = (!self.is_dry_run).then(|| since.elapsed());
            console::say(&format!(
                "{}: {}",
                printable(name),
                totals::line(initial, totals, took)
            ));
            stages::outlook_lines(&totals.outlook)
                .iter()
                .for_each(|line| console::say(&format!("  {line}")));
        }
    }

    /// Whether a line of progress is due: every few seconds at first, and every minute in the end.
    fn is_progress_line_due(&self) -> bool {
        let gap =
            (self.started.elapsed() / 10).clamp(Duration::from_secs(5), Duration::from_secs(60));
        let is_due = self.last_printed_at.get().elapsed() >= gap;
        if is_due {
            self.last_printed_at.set(Instant::now());
        }
        is_due
    }
}

impl Display<'_> {
    fn lists_runs(&self) -> bool {
        match (self.reporter.verbosity, self.name) {
            (Verbosity::Normal, Some(_)) => {
                self.monitor.is_none()
                    && self
                        .initial
                        .is_some_and(|initial| initial.to_run <= RUNS_LISTED)
            }
            (Verbosity::Normal, None) => {
                self.reporter.singles.borrow().0.to_run < RUNS_LISTED
                    || self.reporter.is_progress_line_due()
            }
            (verbosity, _) => verbosity == Verbosity::Verbose,
        }
    }

    fn report_failure(&self, finished: &Finished, what: &str, reason: &str) {
        let retry = finished
            .retry_in
            .map(|delay| format!("; trying again in {}", show_seconds(delay.as_secs_f64())));
        let retry = retry.unwrap_or_default();
        let label = if finished.outcome.is_temporary_failure() {
            paint(Colour::Yellow, "postponed")
        } else {
            paint(Colour::Red, "failed")
        };
        if let Some(cause) = &finished.cause {
            let mut failures = self.reporter.failures.borrow_mut();
            let group = failures.add(finished.run, cause.clone());
            if group.runs > 1 {
                // A repeated failure gets a short line. It gets none if the live view counts it, or if there have been
                // too many.
                if (self.monitor.is_none() || self.name.is_none()) && group.runs <= RUNS_LISTED {
                    let first = group.first_run.short();
                    console::say_as(
                        &label,
                        &format!("{what}: {}{retry}; like {first}", cause.text),
                    );
                }
                return;
            }
        }
        let mut text = format!("{what}: {}{retry}", excerpt(reason, 1000));
        let stderr = readable(finished.stderr_tail);
        let lines: Vec<&str> = stderr
            .lines()
            .filter(|line| !line.trim().is_empty())
            .collect();
        text.extend(
            lines[lines.len().saturating_sub(STDERR_LINES)..]
                .iter()
                .map(|line| format!("\n  | {}", excerpt(line, 300))),
        );
        let (exp, id) = (&self.reporter.exp, finished.run.short());
        text += &match (lines.is_empty(), finished.has_stdout) {
            (false, _) => format!("\n  see: {exp} run logs {id} --stderr"),
            (true, true) => format!("\n  see: {exp} run logs {id}"),
            (true, false) => format!("\n  see: {exp} run show {id}"),
        };
        console::say_as(&label, &text);
    }
}

/// Lists the causes, unless the one failure has just been shown.
fn summarise_failures(failures: &SweepFailures) {
    let groups = failures.groups();
    if groups.iter().map(|group| group.runs).sum::<u64>() > 1 {
        console::say(&failures::lines(&groups, CAUSES_LISTED).join("\n"));
    }
}

fn say_output(run: &RunId, bytes: &[u8]) {
    readable(bytes)
        .lines()
        .for_each(|line| console::say(&format!("{} | {line}", run.short())));
}

impl Observer for Display<'_> {
    fn begin(&mut self, initial: InitialCounts) {
        self.initial = Some(initial);
        let is_shown = initial.to_run > 0
            && !self.reporter.is_dry_run
            && self.reporter.verbosity != Verbosity::Quiet;
        if is_shown && console::can_redraw() {
            let (id, kept) = (&self.experiment.0, self.reporter.monitor.take());
            self.monitor = kept
                .filter(|kept| self.name.is_none() && kept.is_of(id))
                .or_else(|| Some(Monitor::new(id)));
        }
        let Some(name) = self.name else { return };
        if initial.taken > 0 {
            self.reporter.note(&format!(
                "{} left to another exp process",
                counted(initial.taken, "point")
            ));
        }
        if is_shown && self.monitor.is_none() {
            console::say(&format!(
                "{}: {}{} to run, {} done before",
                printable(name),
                if initial.is_race { "at most " } else { "" },
                grouped(initial.to_run),
                grouped(initial.done)
            ));
        }
    }

    fn would_run(
        &mut self,
        point: &Point,
        command: Option<String>,
        input: &dyn Fn() -> ChildInput,
    ) {
        self.reporter.has_unrun_points.set(true);
        let line = command.unwrap_or_else(|| format!("fn {}", assignments(point.pairs())));
        match &self.reporter.commands {
            Some(commands) => commands.borrow_mut().push(line),
            None if console::width().is_some() => {
                _ = writeln!(std::io::stdout(), "{}", printable(&line))
            }
            None => _ = writeln!(std::io::stdout(), "{line}"),
        }
        if self.reporter.verbosity == Verbosity::Verbose {
            let ChildInput { env, stdin } = input();
            for (name, value) in env {
                console::say(&format!(
                    "  env   {}",
                    printable(&format!("{name}={value}"))
                ));
            }
            for line in stdin.iter().flat_map(|text| text.lines()) {
                console::say(&format!("  stdin {line}"));
            }
        }
    }

    fn launched(&mut self, run: &RunId, command: &dyn Fn() -> String) {
        if self.reporter.verbosity == Verbosity::Verbose {
            console::say(&format!("{} $ {}", run.short(), printable(&command())));
        }
    }

    fn output(&mut self, run: &RunId, stream: Stream, bytes: &[u8]) {
        const LONGEST_LINE: usize = 64 << 10;
        if self.reporter.verbosity == Verbosity::Verbose {
            let held = self
                .unfinished_lines
                .entry((run.clone(), stream))
                .or_default();
            held.extend(bytes);
            let whole = if held.len() > LONGEST_LINE {
                held.len()
            } else {
                memchr::memrchr(b'\n', held).map_or(0, |at| at + 1)
            };
            say_output(run, held.drain(..whole).as_slice());
        }
    }

    fn finished(&mut self, finished: &Finished) {
        self.unfinished_lines
            .extract_if(|(run, _), _| run == finished.run)
            .for_each(|((run, _), rest)| say_output(&run, &rest));
        let what = || {
            let stage = finished
                .stage
                .map(|name| format!("stage {name} "))
                .unwrap_or_default();
            format!(
                "{} {stage}{}",
                finished.run.short(),
                assignments(finished.point.pairs())
            )
            .trim_end()
            .to_owned()
        };
        if let Some(cause) = finished.cause.clone().filter(|_| !finished.was_abandoned) {
            let (point, is_retried) = (finished.point.key(), finished.retry_in.is_some());
            self.failures
                .borrow_mut()
                .add_failure(point, finished.run, cause, is_retried);
        } else if !matches!(finished.outcome, Outcome::Failed { .. }) {
            self.failures.borrow_mut().add_success(finished.point);
        }
        match finished.outcome {
            _ if finished.was_abandoned => {}
            Outcome::Failed { reason, .. } => self.report_failure(finished, &what(), reason),
            outcome if self.lists_runs() => {
                let label = if *outcome == Outcome::Pruned {
                    paint(Colour::Yellow, "pruned")
                } else {
                    paint(Colour::Green, "done  ")
                };
                console::say_as(
                    &label,
                    &format!(
                        "{} ({})",
                        what(),
                        show_seconds(finished.duration_s.unwrap_or_default())
                    ),
                );
            }
            _ => {}
        }
    }

    fn under_way(&mut self) {
        if let Some(tell) = self.reporter.when_under_way.take() {
            tell(&self.experiment.1);
        }
    }

    fn progress(&mut self, counts: Counts, running: &dyn Fn() -> usize, eta_s: Option<f64>) {
        let Some(initial) = self.initial.filter(|_| self.drawn_at.elapsed() > self.gap) else {
            return;
        };
        let name = &self.experiment.1;
        self.drawn_at = Instant::now();
        let over = counts.total().saturating_sub(initial.done + initial.taken);
        let (done, failed) = (
            grouped(over.saturating_sub(counts.failed + counts.postponed + counts.blocked)),
            grouped(counts.failed),
        );
        let mut text = match &self.standings {
            Some((standings, _)) => {
                let still_in = standings
                    .iter()
                    .filter(|point| point.dropped_at.is_none())
                    .count();
                format!(
                    "{still_in} of {} in; {done} done, {failed} failed, {} running",
                    standings.len(),
                    running()
                )
            }
            None if initial.is_single => {
                let before = self.reporter.singles.borrow().1.counts;
                format!(
                    "{} done, {} failed, {} running",
                    grouped(before.completed),
                    grouped(before.failed),
                    running()
                )
            }
            None => format!(
                "{done}/{} done, {failed} failed, {} running",
                grouped(initial.to_run),
                running()
            ),
        };
        text.extend(eta_s.map(|left| format!(", {} left", show_seconds(left))));
        text += &stages::progress(&self.stages);
        let lists_runs = initial.is_single || self.lists_runs();
        match &mut self.monitor {
            Some(monitor) => {
                let size = console::size();
                // A database that cannot be read will end the sweep by itself.
                let running = monitor.open_runs(&self.store, size.1).unwrap_or_default();
                let shows_leader = !initial.is_race && monitor.ended_runs <= MOST_RUNS_FOR_A_LEADER;
                let snapshot = ProgressSnapshot {
                    best: shows_leader.then(|| monitor.best(&self.store)).flatten(),
                    best_of_searches: if shows_leader {
                        monitor.best_of_searches.clone()
                    } else {
                        Vec::new()
                    },
                    running,
                    failure_causes: self.failures.borrow().groups(),
                };
                let view = LiveView {
                    name,
                    counts: &text,
                    share: (!initial.is_race && !initial.is_single)
                        .then(|| over as f64 / initial.to_run as f64),
                    snapshot: &snapshot,
                    standings: self
                        .standings
                        .as_ref()
                        .map_or(&[], |(standings, _)| standings),
                };
                console::draw(view.lines(size));
                self.gap = (self.drawn_at.elapsed() * REDRAW_SPACING)
                    .clamp(REDRAW_GAP, Duration::from_secs(2));
            }
            None if self.reporter.verbosity == Verbosity::Normal
                && !lists_runs
                && self.reporter.is_progress_line_due() =>
            {
                console::say(&format!("{}: {text}", printable(name)));
            }
            None => {}
        }
    }

    fn stages(&mut self, counts: &[StageCounts]) {
        self.stages = counts.to_vec();
    }

    fn note(&mut self, text: &str) {
        console::note(text);
    }

    fn standings(&mut self, dropped: usize, standings: &dyn Fn() -> Vec<Standing>) {
        let is_fresh = self
            .standings
            .as_ref()
            .is_some_and(|(_, at)| at.elapsed() < REDRAW_GAP);
        if self.reporter.verbosity == Verbosity::Quiet || (is_fresh && dropped == 0) {
            return;
        }
        let standings = standings();
        let out = standings.iter().filter(|point| point.dropped_at.is_some());
        for point in out.take(dropped).filter(|_| self.monitor.is_none()) {
            console::say_as(
                &paint(Colour::Yellow, "out   "),
                &race::dropped_line(point, &standings[0]),
            );
        }
        self.standings = Some((standings, Instant::now()));
    }

    fn end(&mut self, totals: &Totals) {
        self.failures.borrow_mut().end_retries();
        if let Some(monitor) = self.monitor.take() {
            self.reporter.monitor.set(Some(monitor));
            console::draw(Vec::new());
        }
        let Some(initial) = self.initial else { return };
        match self.name {
            Some(name) => {
                self.reporter.summarise(name, initial, totals, self.started);
                summarise_failures(&self.failures.borrow());
            }
            None => {
                let (all, total) = &mut *self.reporter.singles.borrow_mut();
                all.to_run += initial.to_run;
                all.done += initial.done + initial.taken;
                total.add(totals);
            }
        }
    }
}
