//! This module collects what one child prints: its output, its steps and its logs.

use super::log::Log;
use crate::input::scanner::{Found, Scanner};
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::{Dropped, MAX_BYTES, Object};
use crate::model::run::Stream;
use crate::store::Store;

/// This many bytes from the end of stderr are kept for the report of a failure.
const STDERR_SHOWN: usize = 2000;
/// Steps are written early once this many bytes of them wait.
const MAX_BUFFERED_STEP_BYTES: usize = 2 << 20;
const AFTER_BAR: &str =
    "it follows a progress bar or other text on its line; print a line break before it";

/// A loss is a way in which something that a run reported misses its output.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Loss {
    /// The last object was no JSON.
    BrokenObject,
    /// An object did not begin its line.
    AfterBar,
    /// A later object replaced a key that held other nested values.
    DroppedValues,
}

/// A capture holds what a child has printed, until it is stored.
#[derive(Default)]
pub struct Capture {
    scanner: Scanner,
    findings: Findings,
    stdout: Log,
    stderr: Log,
    /// This is all of stdout, kept for `parse`. One byte more than the limit means that there was too much.
    pub whole_stdout: Option<Vec<u8>>,
    /// These are the last bytes of stderr.
    pub stderr_tail: Vec<u8>,
}

/// The findings are the merged output so far, and the steps that are not yet stored.
#[derive(Default)]
struct Findings {
    output: Option<Object>,
    /// This names the limit that the output has exceeded, if any.
    fault: Option<String>,
    steps: Vec<String>,
    step_bytes: usize,
    dropped: Dropped,
}

impl Findings {
    /// Merges an object into the output, and records it as a step if it is one.
    fn take(&mut self, found: Found, on_step: &mut dyn FnMut(&Object)) {
        let object = match found {
            Ok(json) => Object::of(json),
            Err(limit) => {
                self.fault = Some(limit.to_owned());
                return;
            }
        };
        if let Ok(json) = found
            && object.step().is_some()
        {
            self.step_bytes += json.len();
            self.steps.push(json.to_owned());
            on_step(&object);
        }
        if self.fault.is_none() {
            let output = self.output.get_or_insert_default();
            self.dropped.note(output, &object);
            self.fault = output.merge(object).err().map(|error| error.to_string());
        }
    }
}

impl Capture {
    pub fn new(keeps_stdout: bool) -> Self {
        Self {
            whole_stdout: keeps_stdout.then(Vec::new),
            ..Self::default()
        }
    }

    /// Takes the next bytes of a stream, and calls `on_step` for each step that they complete.
    pub fn feed(&mut self, stream: Stream, bytes: &[u8], on_step: &mut dyn FnMut(&Object)) {
        if stream == Stream::Stderr {
            self.stderr.push(bytes);
            self.stderr_tail
                .extend(&bytes[bytes.len().saturating_sub(STDERR_SHOWN)..]);
            self.stderr_tail
                .drain(..self.stderr_tail.len().saturating_sub(STDERR_SHOWN));
            return;
        }
        self.stdout.push(bytes);
        if let Some(whole) = &mut self.whole_stdout {
            whole.extend(&bytes[..bytes.len().min(MAX_BYTES + 1 - whole.len())]);
        }
        self.scanner
            .feed(bytes, &mut |found| self.findings.take(found, on_step));
    }

    /// Ends the capture, and returns the merged output or the limit that it exceeds.
    pub fn finish(&mut self) -> Result<Option<Object>, String> {
        self.scanner
            .finish(&mut |found| self.findings.take(found, &mut |_| {}));
        let output = self.findings.output.take();
        match self.findings.fault.take() {
            Some(limit) => Err(limit),
            None => Ok(output),
        }
    }

    /// Explains why a child that exited with status 0 has no output.
    pub fn why_no_output(&self) -> String {
        if self.scanner.has_result_after_bar() {
            return format!(
                "exited with status 0 but its JSON object was not read, since {AFTER_BAR}"
            );
        }
        let hint = self
            .scanner
            .near_miss()
            .unwrap_or("print one, or set 'parse'");
        format!("exited with status 0 but printed no JSON object; {hint}")
    }

    /// Lists what the child printed that `output` lacks, each with its warning.
    pub fn losses(&self, output: &Object) -> Vec<(Loss, String)> {
        let mut losses = Vec::new();
        if let Some(why) = self.scanner.lost_ending() {
            let warning =
                format!("its last result is not in the output, since it was no JSON: {why}");
            losses.push((Loss::BrokenObject, warning));
        }
        if self.scanner.has_result_after_bar() {
            losses.push((
                Loss::AfterBar,
                format!("a JSON object is not in the output, since {AFTER_BAR}"),
            ));
        }
        if let Some(warning) = self.findings.dropped.warning(output) {
            losses.push((Loss::DroppedValues, warning));
        }
        losses
    }

    pub fn has_stdout(&self) -> bool {
        self.stdout.length > 0
    }

    pub fn is_flushed(&self) -> bool {
        self.stdout.is_flushed() && self.stderr.is_flushed() && self.findings.steps.is_empty()
    }

    /// Tells whether so many steps are waiting that they should be stored now.
    pub fn needs_flush(&self) -> bool {
        self.findings.step_bytes > MAX_BUFFERED_STEP_BYTES
    }

    /// Stores the steps and the log bytes that have come since the last flush.
    pub fn flush(&mut self, store: &Store, run: &RunId) -> Result<()> {
        self.findings.step_bytes = 0;
        store.append_steps(run, &std::mem::take(&mut self.findings.steps))?;
        self.stdout.flush(store, run, Stream::Stdout)?;
        self.stderr.flush(store, run, Stream::Stderr)
    }
}
