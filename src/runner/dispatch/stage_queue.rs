//! Holds the points of a call with stages until their next step can be launched. They take up no job meanwhile.

use std::collections::VecDeque;

use indexmap::IndexMap;

use super::attempt::Attempt;
use crate::model::ids::RunId;
use crate::model::point::Point;
use crate::model::stage::StageKey;

/// The points that need one stage run.
#[derive(Default)]
struct Waiters {
    attempts: Vec<Attempt>,
    /// The run, if this call has not asked for it and so has to ask the database how it is doing.
    watched: Option<RunId>,
}

/// The points between the picker and their launch.
pub struct StageQueue {
    /// For each step, the attempts that need only a free job.
    pub ready: Vec<VecDeque<Attempt>>,
    /// The points whose stage has just ended, and whose next step has yet to be looked up.
    woken: VecDeque<Attempt>,
    waiting: IndexMap<StageKey, Waiters>,
    /// How many points are in `waiting`.
    waiting_points: usize,
}

impl StageQueue {
    pub fn new(stages: usize) -> Self {
        Self {
            ready: (0..=stages).map(|_| VecDeque::new()).collect(),
            woken: VecDeque::new(),
            waiting: IndexMap::new(),
            waiting_points: 0,
        }
    }

    /// Counts the points that it holds.
    pub fn points(&self) -> usize {
        self.waiting_points + self.woken.len() + self.ready.last().map_or(0, VecDeque::len)
    }

    pub fn is_empty(&self) -> bool {
        self.points() == 0
    }

    pub fn is_awaited(&self, key: &StageKey) -> bool {
        self.waiting.contains_key(key)
    }

    /// Makes a point wait for the stage run with this key.
    pub fn wait(&mut self, key: StageKey, attempt: Attempt, watched: Option<RunId>) {
        let waiters = self.waiting.entry(key).or_insert_with(|| Waiters {
            attempts: Vec::new(),
            watched,
        });
        waiters.attempts.push(attempt);
        self.waiting_points += 1;
    }

    /// Lets the points that waited for a key go on. They come before all others, so that a point is finished before the
    /// next is begun.
    pub fn wake(&mut self, key: &StageKey) {
        let attempts = self.waiting.swap_remove(key).unwrap_or_default().attempts;
        self.waiting_points -= attempts.len();
        attempts
            .into_iter()
            .rev()
            .for_each(|attempt| self.woken.push_front(attempt));
    }

    pub fn next_woken(&mut self) -> Option<Attempt> {
        self.woken.pop_front()
    }

    /// Lists the runs that points wait for and that this call has not asked for.
    pub fn watched(&self) -> Vec<(StageKey, RunId)> {
        let watched =
            |(key, waiters): (&StageKey, &Waiters)| Some((key.clone(), waiters.watched.clone()?));
        self.waiting.iter().filter_map(watched).collect()
    }

    /// Drops the points that are no longer needed, and the stage runs that only they waited for. Returns whether there
    /// were any.
    pub fn drop_points(&mut self, is_needless: impl Fn(&Point) -> bool) -> bool {
        let before = self.points();
        // A point that has failed for real must get its retry, or else be counted as failed.
        let is_kept =
            |attempt: &Attempt| attempt.earlier_failures > 0 || !is_needless(&attempt.point);
        self.woken.retain(is_kept);
        self.waiting.retain(|_, waiters| {
            waiters.attempts.retain(is_kept);
            !waiters.attempts.is_empty()
        });
        self.waiting_points = self
            .waiting
            .values()
            .map(|waiters| waiters.attempts.len())
            .sum();
        for ready in &mut self.ready {
            ready.retain(|attempt| match &attempt.stage {
                Some(work) => self.waiting.contains_key(&work.key),
                None => is_kept(attempt),
            });
        }
        self.points() < before
    }

    /// Removes and returns all the points that it holds.
    pub fn take_points(&mut self) -> Vec<Attempt> {
        self.waiting_points = 0;
        let waiting = self
            .waiting
            .drain(..)
            .flat_map(|(_, waiters)| waiters.attempts);
        let ready = self
            .ready
            .last_mut()
            .into_iter()
            .flat_map(|ready| ready.drain(..));
        waiting.chain(self.woken.drain(..)).chain(ready).collect()
    }

    /// Removes and returns the retries that are ready.
    pub fn take_retries(&mut self) -> Vec<Attempt> {
        let mut retries = Vec::new();
        for ready in &mut self.ready {
            let (taken, kept): (VecDeque<_>, _) =
                ready.drain(..).partition(|attempt| attempt.after.is_some());
            retries.extend(taken);
            *ready = kept;
        }
        retries
    }
}
