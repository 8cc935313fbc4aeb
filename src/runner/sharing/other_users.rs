//! Watches which GPUs the processes of other users compute on.

use std::io;
use std::time::{Duration, Instant};

use super::pool::Device;
use crate::model::error::describe_io;
use crate::model::process;
use crate::runner::gpus;
use crate::runner::query::Query;

/// How long an answer of `nvidia-smi` is trusted.
const FRESH_FOR: Duration = Duration::from_secs(1);
const LOOK_AGAIN_AFTER: Duration = Duration::from_secs(3);
/// How long the event loop stands still for an answer. A later one is picked up at a later turn.
const PATIENCE: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct OtherUsers {
    query: Option<Query>,
    answered_at: Option<Instant>,
    /// For each process that is not known to be the user's, the UUID of its GPU and whether its owner can be seen.
    processes: Vec<(String, bool)>,
    pub warning: Option<String>,
}

impl OtherUsers {
    /// Tells whether what is known is recent enough to hand out a GPU.
    pub fn is_fresh(&self) -> bool {
        self.answered_at.is_some_and(|at| at.elapsed() < FRESH_FOR)
    }

    /// Tells whether it is time to look whether the other users have left.
    pub fn may_have_left(&self) -> bool {
        !self.processes.is_empty()
            && self
                .answered_at
                .is_some_and(|at| at.elapsed() > LOOK_AGAIN_AFTER)
    }

    /// Asks again. Returns whether the answer has come.
    pub fn refresh(&mut self) -> bool {
        let answer = self.ask().transpose();
        let text = match answer {
            None => return false,
            Some(Ok(text)) => text,
            Some(Err(error)) => {
                self.warning = (error.kind() != io::ErrorKind::NotFound).then(|| {
                    format!("exp cannot tell which GPUs other users are on, since nvidia-smi failed ({})", describe_io(&error))
                });
                String::new()
            }
        };
        let own = rustix::process::getuid().as_raw();
        let foreign = |found: gpus::GpuProcess| {
            let user = found.pid.and_then(process::user);
            (user != Some(own)).then_some((found.uuid, user.is_some()))
        };
        self.processes = gpus::parse_processes(&text)
            .into_iter()
            .filter_map(foreign)
            .collect();
        self.answered_at = Some(Instant::now());
        true
    }

    fn ask(&mut self) -> io::Result<Option<String>> {
        let mut query = self.query.take().map_or_else(gpus::ask_for_processes, Ok)?;
        let answer = query.answer_by(Instant::now() + PATIENCE)?;
        self.query = answer.is_none().then_some(query);
        Ok(answer)
    }

    /// Drops a question that is still open, since its answer would be old by the time it is needed.
    pub fn stop_asking(&mut self) {
        self.query = None;
    }

    /// Tells whether another user is on a device. In a container even the user's own processes cannot be seen, so one that
    /// cannot be seen is taken for a run's if `is_held` by one.
    pub fn are_on(&self, device: &Device, is_held: bool) -> bool {
        self.processes.iter().any(|(uuid, is_seen)| {
            let uuids = [&device.resource.uuid, &device.parent];
            uuids.iter().any(|own| own.as_ref() == Some(uuid)) && (*is_seen || !is_held)
        })
    }
}
