//! Merging the JSON objects that begin lines of a child's stdout.

use super::steps::{OnStep, PendingSteps};
use crate::input::metrics::ReadWarning;
use crate::input::per_case::CaseResemblance;
use crate::input::scanner::{FoundJson, JsonScanner};
use crate::model::json::{Dropped, Object};
use crate::model::steps::StepKey;

const AFTER_BAR: &str =
    "it follows a progress bar or other text on its line; print a line break before it";

/// A way in which something that a run reported misses its output.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum OutputWarning {
    /// The last object was no JSON.
    BrokenObject,
    /// An object did not begin its line.
    AfterBar,
    /// A later object replaced a key that held other nested values.
    DroppedValues,
    Reader(ReadWarning),
    /// A file held another run's results too, or may have.
    SharedFile,
    /// A file was rewritten at each step.
    MissedSteps,
    /// A warning about the results per case, known by a hash of its words.
    Cases(u64),
    /// A persistent process answered a run twice.
    ExtraAnswer,
    /// A warning about what a library has logged, known by a hash of its words.
    Captured(u64),
}

/// The objects so far.
pub struct Objects {
    scanner: JsonScanner,
    merged: Merged,
}

/// The output that the objects add up to.
struct Merged {
    step_key: StepKey,
    output: Option<Object>,
    /// The limit that the output has exceeded, if any.
    fault: Option<String>,
    dropped: Dropped,
    resemblance: CaseResemblance,
}

impl Merged {
    /// Merges an object into the output, and records it as a step if it is one.
    fn take(&mut self, found: FoundJson, steps: &mut PendingSteps, on_step: OnStep) {
        let object = match found {
            Ok(json) => Object::of(json),
            Err(limit) => {
                self.fault = Some(limit.to_owned());
                return;
            }
        };
        if self.step_key.find(&object).is_some() {
            steps.add(None, object.clone(), on_step);
        } else {
            self.resemblance.note(object.iter());
        }
        if self.fault.is_none() {
            let output = self.output.get_or_insert_default();
            self.dropped.note(output, &object);
            self.fault = output.merge(object).err().map(|error| error.to_string());
        }
    }
}

impl Objects {
    pub fn new(step_key: StepKey) -> Self {
        Self {
            scanner: JsonScanner::default(),
            merged: Merged {
                step_key,
                output: None,
                fault: None,
                dropped: Dropped::default(),
                resemblance: CaseResemblance::default(),
            },
        }
    }

    pub fn feed(&mut self, bytes: &[u8], steps: &mut PendingSteps, on_step: OnStep) {
        self.scanner
            .feed(bytes, &mut |found| self.merged.take(found, steps, on_step));
    }

    /// Ends the stream, and returns the merged output or the limit that it exceeds.
    pub fn finish(
        &mut self,
        steps: &mut PendingSteps,
        on_step: OnStep,
    ) -> Result<Option<Object>, String> {
        self.scanner
            .finish(&mut |found| self.merged.take(found, steps, on_step));
        let output = self.merged.output.take();
        self.merged.fault.take().map_or(Ok(output), Err)
    }

    /// Explains why there is no output.
    pub fn why_none(&self) -> String {
        if self.scanner.has_result_after_bar() {
            return format!("its JSON object was not read, since {AFTER_BAR}");
        }
        let hint = self
            .scanner
            .near_miss()
            .unwrap_or("print one, or set 'metrics' or 'parse'");
        format!("printed no JSON object; {hint}")
    }

    /// Lists what the child printed that `output` lacks, each with its warning.
    pub fn losses(&self, output: &Object) -> Vec<(OutputWarning, String)> {
        let mut losses = Vec::new();
        if let Some(why) = self.scanner.lost_ending() {
            let warning =
                format!("its last result is not in the output, since it was no JSON: {why}");
            losses.push((OutputWarning::BrokenObject, warning));
        }
        if self.scanner.has_result_after_bar() {
            let warning = format!("a JSON object is not in the output, since {AFTER_BAR}");
            losses.push((OutputWarning::AfterBar, warning));
        }
        if let Some(warning) = self.merged.dropped.warning(output) {
            losses.push((OutputWarning::DroppedValues, warning));
        }
        if let Some(warning) = self.merged.resemblance.warning() {
            losses.push((
                OutputWarning::Reader(ReadWarning::RowsOfCases),
                format!("stdout: {warning}"),
            ));
        }
        losses
    }
}
