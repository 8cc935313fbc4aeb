//! Takes the points of a call through its stages. A point waits without a job while a stage that it needs is running.

use std::time::{Duration, Instant};

use super::Dispatcher;
use crate::model::error::{Result, refuse};
use crate::model::ids::RunId;
use crate::model::point::Point;
use crate::model::run::{Failure, Outcome};
use crate::model::run_paths::stdout_file;
use crate::model::stage::StageUse;
use crate::model::text::{counted, excerpt};
use crate::runner::backends;
use crate::runner::capture::StdoutCopy;
use crate::runner::dispatch::active::ActiveRun;
use crate::runner::dispatch::attempt::{Attempt, StageWork};
use crate::runner::observer::Stopped;
use crate::runner::stages::{Route, StageState, Stages};

/// No more points than this wait in memory while the call looks for one that can go on.
const MOST_WAITING: usize = 100_000;
/// The event loop gets its turn after this many points have been looked at.
const POINTS_PER_TURN: usize = 2_000;
const MOST_FAILURES_NAMED: usize = 20;
const SHORTEST_LOOK_GAP: Duration = Duration::from_millis(50);
/// Limits how often the runs of other processes are looked up, so that this takes at most 1/N of the elapsed time.
const LOOK_SPACING: u32 = 20;

impl<'a> Dispatcher<'a> {
    fn stages(&self) -> Option<Stages<'a>> {
        self.staging.as_ref().map(|staging| staging.stages)
    }

    /// Launches up to `most` runs of the last step that has any ready. Returns whether anything has moved on.
    pub(super) fn launch_any_step(&mut self, most: usize) -> Result<bool> {
        let rooms = (0..self.steps.len()).map(|step| self.limits.room_of_step(step));
        let rooms = rooms.collect::<Result<Vec<usize>>>()?;
        let mut has_moved = false;
        while let Some(attempt) = self.queue.next_repeated() {
            self.place(attempt)?;
        }
        for _ in 0..POINTS_PER_TURN {
            let ready = self.queue.stages.ready.iter().zip(&rooms);
            let launchable: usize = ready.map(|(ready, room)| ready.len().min(*room)).sum();
            // The first point to be woken is always looked at, since its next step goes before earlier steps.
            if self.queue.is_halted || (launchable >= most && has_moved) {
                break;
            }
            let next = match self.queue.stages.next_woken() {
                None if launchable < most && self.takes_another_point() => {
                    self.queue.next_new(self.ledger)?
                }
                woken => woken,
            };
            let Some(attempt) = next else { break };
            self.place(attempt)?;
            has_moved = true;
        }
        for step in (0..self.steps.len()).rev() {
            let is_ready = !self.queue.stages.ready[step].is_empty() && !self.queue.is_halted;
            if is_ready && self.launch_step(step, most.min(rooms[step]))? {
                return Ok(true);
            }
        }
        Ok(has_moved)
    }

    /// Tells whether one more point may begin. A stage is not paid for unless the budget has room for its point.
    fn takes_another_point(&self) -> bool {
        let most = self.queue.picker.most_waiting(self.concurrency);
        self.queue.stages.points() < most.min(MOST_WAITING).min(self.limits.last_room)
    }

    /// Finds the next step of a point, and puts the point where it waits for that.
    fn place(&mut self, mut attempt: Attempt) -> Result<()> {
        let Some(stages) = self.stages() else {
            return Ok(());
        };
        if let Some(work) = &attempt.stage {
            self.queue.stages.ready[work.index].push_back(attempt);
            return Ok(());
        } else if !attempt.is_free(self.ledger) {
            self.queue.skipped += 1;
            return Ok(());
        }
        let route = stages.route(&attempt.point)?;
        for name in stages.take_changed_folders() {
            self.session.warnings.once(format!(
                "the folder of the stage '{name}' has been modified since it ran; --rerun-from {name} makes it again"
            ));
        }
        let step = route.next_step();
        let (Some(key), Some(state)) = (route.keys.get(step).cloned(), route.states.get(step))
        else {
            *attempt.from_stages = stages.handover(step, &route)?;
            self.queue.stages.ready[step].push_back(attempt);
            return Ok(());
        };
        match state {
            _ if self.queue.stages.is_awaited(&key) => self.queue.stages.wait(key, attempt, None),
            StageState::Done(_) => {}
            StageState::Failed(run) => self.block(attempt, &route, run)?,
            StageState::Open(run) => self.queue.stages.wait(key, attempt, Some(run.clone())),
            StageState::ToDo(_) => {
                let predecessors = stages.predecessors(step, &attempt.point, &route)?;
                self.queue.stages.ready[step].push_back(Attempt {
                    stage: Some(
                        StageWork {
                            index: step,
                            key: key.clone(),
                            predecessors,
                        }
                        .into(),
                    ),
                    from_stages: stages.handover(step, &route)?.into(),
                    ..Attempt::new(stages.book.values_behind(step, &attempt.point), None)
                });
                self.queue.stages.wait(key, attempt, None);
            }
        }
        Ok(())
    }

    /// Gives up a point whose next stage has failed. If that stage run was the point's alone, the point gets a failed
    /// run. A shared one is a single event, which must not count as a failure of each point.
    fn block(&mut self, mut attempt: Attempt, route: &Route, failed: &RunId) -> Result<()> {
        let Some(staging) = &mut self.staging else {
            return Ok(());
        };
        let (stages, stage) = (staging.stages, route.next_step());
        if stages.is_own_to_point(stage, &attempt.point, staging.constants) {
            let (name, reason) = (
                stages.name(stage),
                self.store.run(failed)?.reason.unwrap_or_default(),
            );
            let given = &mut attempt.from_stages;
            **given = stages.handover(stages.count(), route)?;
            given.uses.retain(|used| used.stage != *name);
            given.uses.push(StageUse {
                stage: name.clone(),
                run: Some(failed.clone()),
            });
            given.fault = Some(format!(
                "its stage '{name}' failed in run {}: {}",
                failed.short(),
                excerpt(&reason, 200)
            ));
            attempt.follows_failed_stage = true;
            self.queue.stages.ready[stages.count()].push_back(attempt);
            return Ok(());
        }
        if !staging.failures.contains_key(&route.keys[stage]) {
            staging
                .failures
                .insert(route.keys[stage].clone(), (self.store.run(failed)?, 0));
        }
        let (run, blocked) = &mut staging.failures[&route.keys[stage]];
        *blocked += 1;
        self.points.count_blocked(run);
        if self.queue.picker.needs_every_result() && self.queue.picker.still_needs(&attempt.point) {
            self.queue.stopped.get_or_insert(Stopped::StageFailed);
            self.queue.is_halted = true;
        }
        Ok(())
    }

    /// Looks at the stage runs that points wait for and that this call has not asked for, if that is due.
    pub(super) fn look_at_watched_stages(&mut self) -> Result<()> {
        let started = Instant::now();
        let Some(stages) = self
            .staging
            .as_ref()
            .filter(|it| it.look_at <= started)
            .map(|it| it.stages)
        else {
            return Ok(());
        };
        let store = self.store;
        for (key, id) in self.queue.stages.watched() {
            let state = store
                .find_run_state(&id)?
                .filter(|state| state.status.is_open());
            match state.and_then(|state| state.owner) {
                _ if self.active.contains_key(&id)
                    || self.finished.iter().any(|run| run.id == id) => {}
                Some(owner) if owner == self.session.record.id => {
                    refuse!(
                        "run {} of a stage is under way in a call that waits for this one",
                        id.short()
                    )
                }
                Some(owner) if store.is_alive(&owner)? => self.explain_waiting(),
                Some(_) => self.take_up_stage_of_dead_process(&id, stages.count())?,
                None => {
                    let failure = store
                        .find_run_state(&id)?
                        .map(|_| store.run(&id))
                        .transpose()?
                        .and_then(|run| run.failure);
                    if !matches!(
                        failure,
                        None | Some(Failure::Interrupted | Failure::Lost | Failure::Temporary)
                    ) {
                        stages.book.give_up(&id);
                    }
                    self.queue.stages.wake(&key);
                }
            }
        }
        if let Some(staging) = &mut self.staging {
            staging.look_at = started
                + (started.elapsed() * LOOK_SPACING)
                    .clamp(SHORTEST_LOOK_GAP, 100 * SHORTEST_LOOK_GAP);
        }
        Ok(())
    }

    fn explain_waiting(&mut self) {
        if self.active.is_empty()
            && let Some(staging) = &mut self.staging
            && !std::mem::replace(&mut staging.has_explained_waiting, true)
        {
            self.observer
                .note("waiting for a stage that another exp process is running");
        }
    }

    /// Collects the job of a process that has died, or else marks its run as lost so that the stage runs again.
    fn take_up_stage_of_dead_process(&mut self, id: &RunId, stages: usize) -> Result<()> {
        for kind in backends::ALL {
            kind.recover_lost_runs(self.store, self.options.grace)?;
        }
        self.adopt_orphans(0..stages)?;
        if self
            .store
            .orphaned_jobs(&self.experiment.id)?
            .iter()
            .any(|(_, job, _)| job == id)
        {
            refuse!(
                "run {} of a stage is a Slurm job that no process collects; add --backend slurm",
                id.short()
            );
        }
        Ok(())
    }

    /// Does what stages need just before a run starts.
    pub(super) fn note_launch_among_stages(&mut self, id: &RunId, run: &mut ActiveRun) {
        let Some(staging) = &mut self.staging else {
            return;
        };
        staging
            .folders
            .note_launch(&run.attempt.from_stages.folders);
        let is_read = |work: &StageWork| {
            let mut needs = self
                .steps
                .iter()
                .flat_map(|step| &step.launcher.preparer.needs);
            needs.any(|need| need.stage == work.index && need.paths.contains("stdout"))
        };
        if run.attempt.stage.as_deref().is_some_and(is_read) {
            run.stdout_copy = Some(StdoutCopy::create(stdout_file(self.store.path(), id)));
        }
    }

    /// Warns if a run that has ended has written to the folder of one of its stages.
    pub(super) fn check_stage_folders(&mut self, run: &RunId, attempt: &Attempt) {
        if let Some(staging) = &mut self.staging {
            let warnings = staging.folders.note_end(run, &attempt.from_stages.folders);
            warnings
                .iter()
                .for_each(|warning| self.observer.note(warning));
        }
    }

    /// Counts the last attempt at a stage, and lets the points that waited for it go on.
    pub(super) fn note_end_of_stage(&mut self, run: &RunId, attempt: &Attempt, outcome: &Outcome) {
        let (Some(staging), Some(work)) = (&mut self.staging, &attempt.stage) else {
            return;
        };
        if *outcome == Outcome::Completed {
            staging.counts[work.index].completed += 1;
        } else if !self.points.is_abandoned(outcome) && !attempt.is_adopted {
            staging.counts[work.index].failed += u64::from(!outcome.is_temporary_failure());
            staging.stages.book.give_up(run);
        }
        self.queue.stages.wake(&work.key);
    }

    /// Shows how far the stages have come. Returns how many of the runs that are active or unreported are stage runs.
    pub(super) fn show_stage_progress(&mut self) -> usize {
        let Some(staging) = &self.staging else {
            return 0;
        };
        let mut counts = staging.counts.clone();
        let finished = self.finished.iter().map(|finished| &finished.run);
        let stage_runs = self
            .active
            .values()
            .chain(finished)
            .filter_map(|run| run.attempt.stage.as_ref());
        let total = stage_runs
            .inspect(|work| counts[work.index].running += 1)
            .count();
        self.observer.stages(&counts);
        total
    }

    /// Counts the blocked points that the call did not come to, and reports each failure of a shared stage.
    pub(super) fn conclude_stages(&mut self) -> Result<()> {
        let Some(stages) = self.stages() else {
            return Ok(());
        };
        let mut left: Vec<Point> = self
            .queue
            .stages
            .take_points()
            .into_iter()
            .map(|attempt| attempt.point)
            .collect();
        if stages.book.has_given_up() && !self.points.is_cancelling {
            while !self.queue.picker.is_adaptive()
                && let Some(point) = self.queue.picker.next(self.ledger)?
            {
                left.push(point);
            }
            for point in left {
                let route = stages.route(&point)?;
                if let (Some(StageState::Failed(run)), Some(staging)) =
                    (route.states.get(route.next_step()), &mut self.staging)
                {
                    let failed = self.store.run(run)?;
                    self.points.count_blocked(&failed);
                    staging
                        .failures
                        .entry(route.keys[route.next_step()].clone())
                        .or_insert((failed, 0))
                        .1 += 1;
                }
            }
        }
        let Some(staging) = &mut self.staging else {
            return Ok(());
        };
        let mut notes = staging.folders.finish();
        let is_open_ended = if self.queue.picker.is_adaptive() {
            "at least "
        } else {
            ""
        };
        notes.extend(
            staging
                .failures
                .values()
                .take(MOST_FAILURES_NAMED)
                .map(|(run, blocked)| {
                    format!(
                        "run {} of the stage '{}' did not complete, which blocks {is_open_ended}{}",
                        run.id.short(),
                        run.stage.as_deref().unwrap_or_default(),
                        counted(*blocked, "point")
                    )
                }),
        );
        notes.iter().for_each(|note| self.observer.note(note));
        Ok(())
    }
}
