//! Watches for a persistent command that cannot start, or that does not answer.

use std::time::Duration;

use super::Dispatcher;
use crate::input::error_line::find_error_line;
use crate::model::error::Error;
use crate::model::run::{Failure, Outcome};
use crate::model::text::excerpt;
use crate::runner::clock;

/// After this long without a first answer, the user is told what an answer has to look like.
const USUAL_FIRST_ANSWER: Duration = Duration::from_secs(10);

impl Dispatcher<'_> {
    /// Gives one note if the first answer is late. The run may only be slow, so it goes on.
    pub(super) fn note_silence(&mut self) {
        if !self.awaits_first_answer {
            return;
        }
        let silent = self.active.iter().find_map(|(id, run)| {
            let is_late = clock::since(run.asked_at?) > USUAL_FIRST_ANSWER;
            Some((id, run.reading.answers.as_ref()?)).filter(|_| is_late)
        });
        if let Some((id, finder)) = silent {
            self.awaits_first_answer = false;
            self.observer.note(&format!(
                "run {} has had no answer for {} s; unless the command is still working, {}",
                id.short(),
                USUAL_FIRST_ANSWER.as_secs(),
                finder.advice()
            ));
        }
    }

    /// Ends the call if a run has failed because its persistent process could not be started.
    pub(super) fn halt_if_unstartable(
        &mut self,
        step: usize,
        outcome: &Outcome,
        stderr_tail: &[u8],
    ) {
        let (true, Some((Failure::Spawn, reason))) = (
            self.steps[step].options.scheduling.persistent,
            outcome.failure(),
        ) else {
            return;
        };
        let stderr = String::from_utf8_lossy(stderr_tail);
        let line = find_error_line(&stderr, true).map(|line| format!(": {}", excerpt(line, 300)));
        self.queue.is_halted = true;
        self.halted_by.get_or_insert(Error::invalid(format!(
            "the persistent command does not start, so no more runs are launched; {reason}{}",
            line.unwrap_or_default()
        )));
    }
}
