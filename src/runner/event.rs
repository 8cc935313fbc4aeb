//! Everything that can happen to a sweep.

use std::collections::{HashSet, VecDeque};

use crate::model::error::Error;
use crate::model::ids::RunId;
use crate::model::run::Stream;
use crate::model::time::Timestamp;
use crate::store::RunEnding;

/// Something that the dispatcher has to act on.
pub enum Event {
    Run(RunId, RunEvent),
    /// A backend has something to tell the user.
    Note(String),
    /// Time has passed, so deadlines may be due and logs may wait to be stored.
    Tick,
    /// Nothing more can be launched. The sweep ends with this error once the active runs have ended.
    Halt(Error),
    /// The sweep has to end now, and its active runs are stopped.
    Cancel(CancelReason),
}

/// Something that has happened to one run.
pub enum RunEvent {
    /// The local child with this pid is working on it.
    Spawned(i32),
    /// Another process has started its program, which has this pid.
    SpawnedElsewhere(i32),
    /// The persistent process that was started for it has loaded, and has read its request.
    Loaded,
    /// A scheduler has taken it as this job.
    Submitted {
        job: String,
    },
    /// A scheduler has started it.
    Started {
        at: Timestamp,
        host: String,
    },
    /// It has gone back to the queue, and will start afresh.
    Requeued,
    /// It has been asked to stop, and will be killed when its grace is over.
    TimedOut,
    /// exp wanted to stop the run, but it had already ended by itself.
    EndedBeforeStop,
    Output(Stream, Vec<u8>),
    /// It is over. The outcome is `Completed` for any exit with status 0.
    Ended(RunEnding),
    /// It never reached the queue, so there is no run to keep.
    Withdrawn,
}

/// Why a sweep ends early.
#[derive(Clone, Copy, Debug)]
pub enum CancelReason {
    Signal(i32),
    Error,
}

/// The events that wait for the dispatcher, oldest first.
#[derive(Default)]
pub struct Events {
    waiting: VecDeque<Event>,
    noted: HashSet<String>,
}

impl Events {
    pub fn push(&mut self, run: &RunId, event: RunEvent) {
        self.waiting.push_back(Event::Run(run.clone(), event));
    }

    /// Tells the user something, unless this sweep has said it before.
    pub fn note(&mut self, text: String) {
        if self.noted.insert(text.clone()) {
            self.waiting.push_back(Event::Note(text));
        }
    }

    pub fn halt(&mut self, error: Error) {
        self.waiting.push_back(Event::Halt(error));
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn pop(&mut self) -> Option<Event> {
        self.waiting.pop_front()
    }
}
