//! Failed runs, grouped by what went wrong.

use indexmap::IndexMap;
use serde::Serialize;

use crate::input::error_line::find_error_line;
use crate::input::strip_escapes;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::{Point, PointKey};
use crate::model::run::Failure;
use crate::model::run::Stream;
use crate::model::text::excerpt;
use crate::store::{RunRow, Store};

const TAIL_BYTES: u64 = 8 << 10;
const LONGEST_LINE: usize = 300;

/// Why a run failed.
#[derive(Clone, Serialize)]
pub struct Cause {
    /// The run's reason, followed by the most informative line of its log.
    #[serde(rename = "cause")]
    pub text: String,
    /// The text without what differs from run to run: sizes, times and the run's own values.
    #[serde(skip)]
    pub key: String,
}

impl Cause {
    pub fn of_run(store: &Store, id: &RunId) -> Result<Self> {
        let run = store.run(id)?;
        let values = run.vars.values().map(String::as_str);
        Self::new(
            store,
            id,
            run.failure.map(|failure| failure.name()),
            run.reason.as_deref(),
            values,
        )
    }

    pub fn of_row(store: &Store, row: &RunRow) -> Result<Self> {
        let id = RunId(row.id.to_owned());
        match row.reason() {
            Some(reason) => Self::new(
                store,
                &id,
                row.failure(),
                Some(reason),
                row.vars().map(|(_, value)| value),
            ),
            // exp 0.1.2 keeps the reason in the output.
            None => Self::of_run(store, &id),
        }
    }

    fn new<'a>(
        store: &Store,
        id: &RunId,
        failure: Option<&str>,
        reason: Option<&str>,
        values: impl Iterator<Item = &'a str>,
    ) -> Result<Self> {
        let reason = reason.unwrap_or("no reason given");
        if !matches!(failure, Some("exit" | "signal" | "temporary")) {
            return Ok(Self {
                text: excerpt(reason, LONGEST_LINE),
                key: generalised(reason, values),
            });
        }
        let line = |stream, or_last| {
            let tail = strip_escapes(&store.log_tail(id, stream, TAIL_BYTES)?.0).to_vec();
            let log = String::from_utf8_lossy(&tail).replace('\r', "\n");
            Result::<_>::Ok(find_error_line(&log, or_last).map(|line| excerpt(line, LONGEST_LINE)))
        };
        // After a signal, the last line of a log is usually only progress, so it is no fallback.
        let line = match line(Stream::Stderr, failure != Some("signal"))? {
            None => line(Stream::Stdout, false)?,
            found => found,
        };
        Ok(Self {
            key: format!(
                "{reason}: {}",
                generalised(line.as_deref().unwrap_or_default(), values)
            ),
            text: line.map_or(reason.to_owned(), |line| format!("{reason}: {line}")),
        })
    }
}

/// Says in full why a run failed. Without `quotes_logs`, it gives no reason that may repeat what the program printed.
pub fn explain(store: &Store, id: &RunId, quotes_logs: bool) -> Result<String> {
    let run = store.run(id)?;
    let reason = run.reason.unwrap_or_else(|| "no reason given".into());
    if quotes_logs {
        // A cause adds a line of the log to a short reason, but cuts a long one.
        let cause = Cause::of_run(store, id)?.text;
        return Ok(if cause.starts_with(&reason) {
            cause
        } else {
            reason
        });
    }
    Ok(match run.failure {
        Some(
            kind @ (Failure::NoOutput
            | Failure::Error
            | Failure::Stage
            | Failure::Spawn
            | Failure::Temporary),
        ) => kind.to_string(),
        _ => reason,
    })
}

/// Replaces the words that are among the run's `values` or contain a digit, except those that look like an HTTP status.
fn generalised<'a>(text: &str, values: impl Iterator<Item = &'a str>) -> String {
    let values: Vec<&str> = values.collect();
    let is_status = |word: &str| {
        word.parse()
            .is_ok_and(|code: u16| (400..600).contains(&code))
            && text.contains("rror")
    };
    let varies = |word: &str| {
        values.contains(&word) || (word.contains(|c: char| c.is_ascii_digit()) && !is_status(word))
    };
    let words = text.split(|letter: char| !letter.is_alphanumeric() && !"._-".contains(letter));
    let words = words
        .map(|word| word.trim_end_matches('.'))
        .map(|word| if varies(word) { "#" } else { word });
    words.collect::<Vec<_>>().join(" ")
}

/// The runs that failed for one cause.
#[derive(Clone, Serialize)]
pub struct FailureGroup {
    /// The cause as the first run had it.
    #[serde(flatten)]
    pub cause: Cause,
    pub runs: u64,
    /// How many of the runs were followed by a successful retry.
    pub recovered_runs: u64,
    pub first_run: RunId,
    #[serde(skip)]
    pub example: FailureExample,
}

/// The run that is shown as the example of a cause. It is the first without a successful retry, if there is one.
#[derive(Clone)]
pub struct FailureExample {
    pub run: RunId,
    pub text: String,
}

impl FailureGroup {
    /// Counts the runs that people are shown as failed.
    pub fn unrecovered_runs(&self) -> u64 {
        self.runs - self.recovered_runs
    }
}

/// Counts failures by their causes, whether or not they were retried.
#[derive(Default)]
pub struct Failures(IndexMap<String, FailureGroup>);

impl Failures {
    pub fn add(&mut self, run: &RunId, cause: Cause) -> &FailureGroup {
        let new = || FailureGroup {
            cause: cause.clone(),
            runs: 0,
            recovered_runs: 0,
            first_run: run.clone(),
            example: FailureExample {
                run: run.clone(),
                text: cause.text.clone(),
            },
        };
        let group = self.0.entry(cause.key.clone()).or_insert_with(new);
        group.runs += 1;
        group
    }

    /// The commonest first.
    pub fn groups(&self) -> Vec<FailureGroup> {
        let mut groups: Vec<_> = self.0.values().cloned().collect();
        groups.sort_by_key(|group| std::cmp::Reverse(group.runs));
        groups
    }
}

/// Counts the failures of a sweep as they come. An attempt that is to be retried counts only if no retry succeeds.
#[derive(Default)]
pub struct SweepFailures {
    counted: Failures,
    awaiting_retry: IndexMap<PointKey, Vec<(RunId, Cause)>>,
}

impl SweepFailures {
    pub fn add_failure(&mut self, point: PointKey, run: &RunId, cause: Cause, is_retried: bool) {
        let attempts = self.awaiting_retry.entry(point).or_default();
        attempts.push((run.clone(), cause));
        if !is_retried {
            for (run, cause) in self.awaiting_retry.swap_remove(&point).unwrap_or_default() {
                self.counted.add(&run, cause);
            }
        }
    }

    pub fn add_success(&mut self, point: &Point) {
        if !self.awaiting_retry.is_empty() {
            self.awaiting_retry.swap_remove(&point.key());
        }
    }

    /// Counts the attempts whose retry never came, because the sweep has ended.
    pub fn end_retries(&mut self) {
        for (run, cause) in self
            .awaiting_retry
            .drain(..)
            .flat_map(|(_, attempts)| attempts)
        {
            self.counted.add(&run, cause);
        }
    }

    pub fn groups(&self) -> Vec<FailureGroup> {
        self.counted.groups()
    }
}
