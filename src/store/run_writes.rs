//! This module starts, changes and ends runs.

use std::collections::BTreeSet;

use rusqlite::params;

use super::Store;
use super::columns::Json;
use crate::model::error::Result;
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::json::Object;
use crate::model::point::Point;
use crate::model::run::{Command, Outcome, Run, RunStatus};
use crate::model::time::Timestamp;

/// This is what is known of a run when it is inserted.
pub struct NewRun<'a> {
    pub id: &'a RunId,
    pub experiment: &'a ExperimentId,
    pub point: &'a Point,
    pub context: i64,
    /// This is `None` for a run that waits in a queue.
    pub started_at: Option<&'a Timestamp>,
    /// This is `None` for a run made by hand.
    pub exec: Option<&'a ExecId>,
    pub command: Option<&'a Command>,
    pub cwd: Option<&'a str>,
    pub spool: Option<&'a str>,
    pub invocation: Option<i64>,
    pub step_key: Option<&'a str>,
    /// This is the name of the folder that it takes over from an earlier attempt.
    pub inherited_dir: Option<&'a str>,
    /// This is the row of its case.
    pub case: Option<i64>,
    /// The row of its environment.
    pub environment: Option<i64>,
}

impl<'a> NewRun<'a> {
    /// A run that exp does not launch.
    pub fn by_hand(
        id: &'a RunId,
        experiment: &'a ExperimentId,
        point: &'a Point,
        context: i64,
        started_at: Option<&'a Timestamp>,
    ) -> Self {
        Self {
            id,
            experiment,
            point,
            context,
            started_at,
            exec: None,
            command: None,
            cwd: None,
            spool: None,
            invocation: None,
            step_key: None,
            inherited_dir: None,
            case: None,
            environment: None,
        }
    }
}

/// This is what a command and the processes that it waited for have used, as far as that is known.
#[derive(Clone, Copy, Default)]
pub struct ResourceUsage {
    pub cpu_s: Option<f64>,
    pub max_rss_mb: Option<f64>,
}

/// An ending is what is known of a launched run once it is over.
pub struct RunEnding {
    pub outcome: Outcome,
    pub finished_at: Timestamp,
    pub duration_s: Option<f64>,
    pub exit_code: Option<i32>,
    pub signal: Option<i32>,
    pub usage: ResourceUsage,
}

impl Store {
    /// Inserts a run, and returns its sequence number.
    pub fn insert_run(&self, run: &NewRun) -> Result<i64> {
        let NewRun {
            id,
            experiment,
            context,
            started_at,
            exec,
            cwd,
            spool,
            invocation,
            ..
        } = run;
        let status = if started_at.is_some() {
            RunStatus::Running
        } else {
            RunStatus::Pending
        };
        self.execute(
            "INSERT INTO runs (rowid, id, exp_id, status, started_at, context_id, exec_id, owner_id, command, cwd, spool,
             invocation, step_key, dir, case_id, environment_id)
             VALUES ((SELECT seq FROM next_number), ?1, ?2, ?3, ?4, ?5, ?6, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)",
            params![id, experiment, status, started_at, context, exec, run.command.map(Json), cwd, spool, invocation,
                run.step_key, run.inherited_dir, run.case, run.environment],
        )?;
        let seq = self.connection.last_insert_rowid();
        self.insert_run_variables(id, run.point.pairs())?;
        Ok(seq)
    }

    pub(super) fn insert_run_variables<'a>(
        &self,
        run: &RunId,
        pairs: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<()> {
        let sql = "INSERT INTO run_variables (run_id, var_name, value, place) VALUES (?, ?, ?, ?)";
        pairs
            .into_iter()
            .zip(0..)
            .try_for_each(|((name, value), place)| {
                self.execute(sql, params![run, name, value, place])
                    .map(drop)
            })
    }

    /// Stores a run from an export, without changing it.
    pub fn restore_run(&self, experiment: &ExperimentId, run: &Run) -> Result<()> {
        let Run {
            id,
            status,
            started_at,
            finished_at,
            output,
            journal,
            failure,
            reason,
            duration_s,
            ..
        } = run;
        let context = self.intern_context(experiment, &run.context, started_at.as_ref())?;
        // The run is pending at first, so that the update below is not recorded as an edit.
        self.execute(
            "INSERT INTO runs (rowid, id, exp_id, started_at, finished_at, output, journal, failure, reason, duration_s)
             VALUES ((SELECT seq FROM next_number), ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            params![id, experiment, started_at, finished_at, output, journal, failure, reason, duration_s],
        )?;
        let Run {
            exec,
            slurm_job,
            exit_code,
            signal,
            host,
            cwd,
            command,
            ..
        } = run;
        self.execute(
            "UPDATE runs SET context_id = ?, exec_id = ?, slurm_job = ?, exit_code = ?, signal = ?, host = ?, cwd = ?,
             command = ?, invocation = ?, cpu_s = ?, max_rss_mb = ?, step_key = ?, status = ? WHERE id = ?",
            params![
                context,
                exec,
                slurm_job,
                exit_code,
                signal,
                host,
                cwd,
                command.as_ref().map(Json),
                run.invocation,
                run.cpu_s,
                run.max_rss_mb,
                run.step_key,
                status,
                id
            ],
        )?;
        if let Some(units) = &run.units {
            self.set_units(id, units)?;
        }
        self.insert_run_variables(
            id,
            run.vars
                .iter()
                .map(|(name, value)| (name.as_str(), value.as_str())),
        )
    }

    /// Replaces a run's output and its journal. One that is `None` is left as it is.
    pub fn set_output(
        &self,
        run: &RunId,
        output: Option<&Object>,
        journal: Option<&Object>,
    ) -> Result<()> {
        let sql = "UPDATE runs SET output = coalesce(?, output), journal = coalesce(?, journal) WHERE id = ?";
        self.execute(sql, params![output, journal, run]).map(drop)
    }

    /// Loads what `exp run record` has added to the output of a launched run.
    pub fn recorded(&self, run: &RunId) -> Result<Option<Object>> {
        let sql = "SELECT recorded FROM runs WHERE id = ?";
        Ok(self.first(sql, [run], |row| row.get(0))?.flatten())
    }

    /// Replaces what has been recorded of a run's output, if exp launched the run.
    pub fn set_recorded(&self, run: &RunId, recorded: Option<&Object>) -> Result<()> {
        let sql = "UPDATE runs SET recorded = ? WHERE id = ? AND exec_id IS NOT NULL";
        self.execute(sql, params![recorded, run]).map(drop)
    }

    /// Replaces the output of a run whose results have been read again, and forgets the units of the old one.
    pub fn replace_output(
        &self,
        run: &RunId,
        output: Option<&Object>,
        step_key: Option<&str>,
    ) -> Result<()> {
        let sql = "UPDATE runs SET output = ?, step_key = ?, units = NULL WHERE id = ?";
        self.execute(sql, params![output, step_key, run]).map(drop)
    }

    /// Records how and when a run ended, and leaves its owner as it is.
    pub fn set_outcome(
        &self,
        run: &RunId,
        outcome: &Outcome,
        finished_at: Option<&Timestamp>,
    ) -> Result<()> {
        let (failure, reason) = outcome.failure().unzip();
        let sql =
            "UPDATE runs SET status = ?, failure = ?, reason = ?, finished_at = ? WHERE id = ?";
        self.execute(
            sql,
            params![outcome.status(), failure, reason, finished_at, run],
        )
        .map(drop)
    }

    /// Records how long a run of another tracker took.
    pub fn set_duration(&self, run: &RunId, duration_s: Option<f64>) -> Result<()> {
        self.execute(
            "UPDATE runs SET duration_s = ? WHERE id = ?",
            params![duration_s, run],
        )
        .map(drop)
    }

    /// Ends a launched run and gives up its ownership.
    pub fn finish_run(
        &self,
        run: &RunId,
        ending: &RunEnding,
        output: Option<&Object>,
    ) -> Result<()> {
        let RunEnding {
            outcome,
            finished_at,
            duration_s,
            exit_code,
            signal,
            usage: ResourceUsage { cpu_s, max_rss_mb },
        } = ending;
        let (failure, reason) = outcome.failure().unzip();
        self.execute(
            "UPDATE runs SET status = ?, failure = ?, reason = ?, finished_at = ?, duration_s = ?, exit_code = ?,
             signal = ?, output = ?, cpu_s = ?, max_rss_mb = ?, owner_id = NULL, process = NULL, spool = NULL WHERE id = ?",
            params![outcome.status(), failure, reason, finished_at, duration_s, exit_code, signal, output, cpu_s,
                max_rss_mb, run],
        )?;
        Ok(())
    }

    /// Records a hash of the `metrics` and `parse` options with which a run's results could not be read.
    pub fn set_reader(&self, run: &RunId, reader: &str) -> Result<()> {
        self.execute(
            "UPDATE runs SET reader = ? WHERE id = ?",
            params![reader, run],
        )
        .map(drop)
    }

    /// Marks a failed run as completed, after its results have been read with other options.
    pub fn complete_unread_run(&self, run: &RunId) -> Result<()> {
        let sql = "UPDATE runs SET status = 'completed', failure = NULL, reason = NULL, reader = NULL WHERE id = ?";
        self.execute(sql, [run]).map(drop)
    }

    /// Records that a queued run has begun or, without a time, that it has gone back to the queue.
    pub fn set_started(
        &self,
        run: &RunId,
        started_at: Option<&Timestamp>,
        host: Option<&str>,
    ) -> Result<()> {
        let status = if started_at.is_some() {
            RunStatus::Running
        } else {
            RunStatus::Pending
        };
        let sql = "UPDATE runs SET status = ?, started_at = ?, host = ? WHERE id = ? AND status IN ('pending', 'running')";
        self.execute(sql, params![status, started_at, host, run])
            .map(drop)
    }

    /// Records the identity of the child that executes a run.
    pub fn set_process(&self, run: &RunId, identity: &str) -> Result<()> {
        self.execute(
            "UPDATE runs SET process = ? WHERE id = ?",
            params![identity, run],
        )
        .map(drop)
    }

    pub fn set_slurm_job(&self, run: &RunId, job: &str) -> Result<()> {
        self.execute(
            "UPDATE runs SET slurm_job = ? WHERE id = ?",
            params![job, run],
        )
        .map(drop)
    }

    /// Deletes a run, and leaves the record of the process that launched it.
    pub fn delete_run(&self, run: &RunId) -> Result<()> {
        self.execute("DELETE FROM runs WHERE id = ?", [run])
            .map(drop)
    }

    pub fn delete_runs(&self, runs: &[RunId]) -> Result<()> {
        let mut environments = BTreeSet::new();
        for run in runs {
            environments.extend(self.environment_keys(run)?.map(|(id, _)| id));
            self.delete_run(run)?;
        }
        environments
            .into_iter()
            .try_for_each(|id| self.delete_environment_if_unused(id))?;
        self.delete_unused_execs()
    }
}
