//! This module defines runs and what is stored with them.

use serde::{Deserialize, Serialize};

use super::context::{Context, Outdated};
use super::ids::{ExecId, RunId};
use super::json::Object;
use super::point::Texts;
use super::text::{named_enum, shell_word};
use super::time::Timestamp;

named_enum!(
    /// A status says whether a run is waiting, under way or over, and how it ended.
    RunStatus, "run status" {
        Pending = "pending", Running = "running", Completed = "completed", Failed = "failed", Pruned = "pruned",
    }
);
named_enum!(
    /// A failure is the kind of cause for which a run failed.
    Failure, "failure" {
        Exit = "exit", Signal = "signal", Timeout = "timeout", NoOutput = "no-output", Spawn = "spawn",
        Interrupted = "interrupted", Lost = "lost", Error = "error", Manual = "manual", Temporary = "temporary",
        Stage = "stage",
    }
);
named_enum!(
    /// A stream is one of a child's two outputs.
    Stream, "stream" { Stdout = "stdout", Stderr = "stderr" }
);

impl RunStatus {
    /// Tells whether the run has yet to end.
    pub fn is_open(self) -> bool {
        matches!(self, Self::Pending | Self::Running)
    }
}

/// An outcome says how a run ended.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Completed,
    Pruned,
    Failed { failure: Failure, reason: String },
}

impl Outcome {
    pub fn failed(failure: Failure, reason: impl Into<String>) -> Self {
        Self::Failed {
            failure,
            reason: reason.into(),
        }
    }

    /// Returns the kind and the reason of a failure.
    pub fn failure(&self) -> Option<(Failure, &str)> {
        match self {
            Self::Failed { failure, reason } => Some((*failure, reason)),
            _ => None,
        }
    }

    /// Tells whether the command reported a passing trouble, such as a rate limit, that says nothing about its point.
    pub fn is_temporary_failure(&self) -> bool {
        matches!(self.failure(), Some((Failure::Temporary, _)))
    }

    pub fn status(&self) -> RunStatus {
        match self {
            Self::Completed => RunStatus::Completed,
            Self::Pruned => RunStatus::Pruned,
            Self::Failed { .. } => RunStatus::Failed,
        }
    }
}

named_enum!(
    /// The rule by which a run whose steps trail the others' is stopped.
    PruningRule, "pruning rule" { Median = "median", Halving = "halving" }
);

/// A goal names a metric and says whether more or less of it is better.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Goal {
    pub metric: String,
    pub maximize: bool,
}

impl Goal {
    /// Tells whether it is a time that exp or a benchmark harness measures, and so drifts with the machine's load.
    pub fn is_timed(&self) -> bool {
        matches!(self.metric.trim(), "duration_s" | "cpu_s" | "time_s")
    }

    /// Returns the value with its sign chosen so that lower is better.
    pub fn loss(&self, value: f64) -> f64 {
        if self.maximize { -value } else { value }
    }
}

/// A command is what a run executes, with its placeholders filled.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Command {
    /// These are a program and its arguments, which run without a shell.
    Words(Vec<String>),
    /// This is a script for `sh -c`.
    Shell(String),
}

impl Command {
    /// Returns text that a shell would run to the same effect.
    pub fn line(&self) -> String {
        match self {
            Self::Words(words) => words
                .iter()
                .map(|word| shell_word(word))
                .collect::<Vec<_>>()
                .join(" "),
            Self::Shell(script) => script.clone(),
        }
    }
}

/// A run is one attempt at one point, with its result and its provenance.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    pub id: RunId,
    pub status: RunStatus,
    /// The name of its stage, if it is a stage run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stage: Option<String>,
    pub vars: Texts,
    pub controls: Texts,
    pub inputs: Texts,
    /// The fields of the run's case, in the version that the run used. They are filled in when the run is loaded.
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    pub case: Option<Object>,
    pub output: Option<Object>,
    pub journal: Option<Object>,
    /// The unit of each key that had one, if the output was read from the log.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub units: Option<Texts>,
    pub failure: Option<Failure>,
    pub reason: Option<String>,
    pub started_at: Option<Timestamp>,
    pub finished_at: Option<Timestamp>,
    pub duration_s: Option<f64>,
    #[serde(default)]
    pub cpu_s: Option<f64>,
    #[serde(default)]
    pub max_rss_mb: Option<f64>,
    /// This is the key that numbers its steps, if one was named.
    #[serde(default)]
    pub step_key: Option<String>,
    /// The path of the run's folder, if the run used it. It is computed from the database's path, and not stored.
    #[serde(skip_deserializing)]
    pub dir: Option<String>,
    /// This is a hash of the `metrics` and `parse` with which a failed run was read.
    #[serde(skip)]
    pub reader: Option<String>,
    pub command: Option<Command>,
    #[serde(rename = "recipe")]
    pub command_fingerprint: Option<String>,
    pub cwd: Option<String>,
    pub host: Option<String>,
    pub exit_code: Option<i32>,
    pub signal: Option<i32>,
    pub slurm_job: Option<String>,
    /// This is the process that launched the run, or `None` for a run made by hand.
    pub exec: Option<ExecId>,
    /// Why the run is outdated, if it is. This is computed when the run is loaded, and never stored.
    #[serde(default)]
    pub outdated: Option<Outdated>,
    #[serde(skip)]
    pub context: Context,
    /// A salted hash of everything that the child process was given, except the run's id and slot.
    #[serde(skip)]
    pub invocation: Option<i64>,
}

/// An exec records one `exp exec` or `exp sweep` process, and so the provenance that its runs share.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exec {
    pub id: ExecId,
    pub started_at: Timestamp,
    pub version: String,
    pub host: String,
    pub folder: String,
    pub script_name: String,
    pub script: Option<String>,
    pub git_commit: Option<String>,
    pub git_dirty: Option<bool>,
}

/// An artifact describes a file that is stored with a run. Its content is read separately.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Artifact {
    pub id: String,
    pub name: String,
    /// The path of the original file, if that is more than its name. A file in the run's folder has a path relative to
    /// that folder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    pub size: u64,
    pub added_at: Timestamp,
}

impl Artifact {
    /// Returns the path, or else the name. The path distinguishes files that have the same name.
    pub fn label(&self) -> &str {
        self.path.as_ref().unwrap_or(&self.name)
    }
}

/// A chunk holds the bytes of a stream from offset `start` on. A gap between two chunks is the middle of a log that was
/// too long to keep.
#[derive(Clone, Debug)]
pub struct LogChunk {
    pub stream: Stream,
    pub start: u64,
    pub bytes: Vec<u8>,
}
