//! This module finds and loads single runs.

use std::collections::HashSet;
use std::path::Path;

use rusqlite::{Row, params};

use super::columns::Json;
use super::{SqlResult, Store};
use crate::model::error::{Error, Result, refuse};
use crate::model::ids::{ExecId, ExperimentId, RunId, is_valid, short};
use crate::model::json::{Object, View};
use crate::model::run::{Failure, Run, RunStatus};
use crate::model::run_paths::RunPaths;
use crate::model::text::nearest;

/// An abbreviated run id has at least this many characters.
const SHORTEST_HANDLE: usize = 6;

/// The fields of a run that must be read before a result is recorded for it.
pub struct RunState {
    pub experiment: ExperimentId,
    pub status: RunStatus,
    pub output: Option<Object>,
    pub journal: Option<Object>,
    pub reason: Option<String>,
    pub owner: Option<ExecId>,
}

/// Reads a row as a run without its variables, and the id of its context.
fn run(row: &Row) -> SqlResult<(Run, Option<i64>)> {
    let run = Run {
        id: row.get("id")?,
        status: row.get("status")?,
        stage: row.get("stage")?,
        vars: Default::default(),
        controls: Default::default(),
        inputs: Default::default(),
        case: None,
        output: row.get("output")?,
        journal: row.get("journal")?,
        units: row
            .get::<_, Option<Json<_>>>("units")?
            .map(|Json(units)| units),
        failure: row.get("failure")?,
        reason: row.get("reason")?,
        started_at: row.get("started_at")?,
        finished_at: row.get("finished_at")?,
        duration_s: row.get("duration_s")?,
        cpu_s: row.get("cpu_s")?,
        max_rss_mb: row.get("max_rss_mb")?,
        step_key: row.get("step_key")?,
        dir: row.get("dir")?,
        reader: row.get("reader")?,
        command: row
            .get::<_, Option<Json<_>>>("command")?
            .map(|Json(command)| command),
        command_fingerprint: None,
        cwd: row.get("cwd")?,
        host: row.get("host")?,
        exit_code: row.get("exit_code")?,
        signal: row.get("signal")?,
        slurm_job: row.get("slurm_job")?,
        exec: row.get("exec_id")?,
        outdated: None,
        context: Default::default(),
        invocation: row.get("invocation")?,
    };
    Ok((run, row.get("context_id")?))
}

impl Store {
    /// Finds a run by its whole id or by a unique prefix or suffix, ignoring case.
    pub fn resolve_run(&self, handle: &str) -> Result<RunId> {
        let wanted = handle.trim().to_ascii_uppercase();
        let not_found = |hint: String| {
            Err(Error::RunNotFound {
                id: handle.to_owned(),
                hint,
            })
        };
        if let Some(id) = self.first("SELECT id FROM runs WHERE id = ?", [&wanted], |row| {
            row.get(0)
        })? {
            return Ok(id);
        }
        if wanted.len() < SHORTEST_HANDLE {
            return not_found(format!(
                "; give at least {SHORTEST_HANDLE} characters of its id"
            ));
        }
        let sql = "SELECT id FROM runs WHERE substr(id, 1, length(?1)) = ?1 OR substr(id, -length(?1)) = ?1 LIMIT 4";
        let mut matches: Vec<String> = self.all(sql, [&wanted], |row| row.get(0))?;
        if matches.len() > 1 {
            refuse!(
                "'{handle}' fits several runs, such as {}; give more of the id",
                matches.join(", ")
            );
        }
        if let Some(id) = matches.pop() {
            return Ok(RunId(id));
        }
        let recent: Vec<String> = self.all(
            "SELECT id FROM runs ORDER BY rowid DESC LIMIT 10000",
            [],
            |row| row.get(0),
        )?;
        match nearest(short(&wanted), recent.iter().map(|id| short(id))) {
            Some(near) => not_found(format!("; did you mean '{near}'?")),
            None => not_found(self.where_hint()),
        }
    }

    fn missing_run(&self, id: &RunId) -> Error {
        Error::RunNotFound {
            id: id.to_string(),
            hint: self.where_hint(),
        }
    }

    pub fn find_run_state(&self, id: &RunId) -> Result<Option<RunState>> {
        self.first(
            "SELECT exp_id, status, output, journal, reason, owner_id FROM runs WHERE id = ?",
            [id],
            |row| {
                let (experiment, status, output, journal, reason, owner) = row.try_into()?;
                Ok(RunState {
                    experiment,
                    status,
                    output,
                    journal,
                    reason,
                    owner,
                })
            },
        )
    }

    pub fn run_state(&self, id: &RunId) -> Result<RunState> {
        self.find_run_state(id)?.ok_or_else(|| self.missing_run(id))
    }

    /// Loads a run with its variables and its context.
    pub fn run(&self, id: &RunId) -> Result<Run> {
        let found = self.first("SELECT * FROM runs WHERE id = ?", [id], run)?;
        let (mut run, context) = found.ok_or_else(|| self.missing_run(id))?;
        let sql = "SELECT var_name, value FROM run_variables WHERE run_id = ? ORDER BY place";
        run.vars = self
            .all(sql, [id], |row| row.try_into())?
            .into_iter()
            .collect();
        if let Some(context) = context {
            run.context = self.context(context)?;
            run.controls = run.context.controls.clone();
            run.inputs = run.context.inputs.clone();
            run.command_fingerprint = run.context.command_fingerprint.clone();
        }
        run.dir = self.existing_dir(id, run.dir.take());
        // exp 0.1.2 keeps the reason for a failure in the output.
        if run.status == RunStatus::Failed && run.failure.is_none() {
            run.failure = Some(Failure::Manual);
            if let Some(View::Text(reason)) =
                run.output.as_ref().and_then(|output| output.get("error"))
            {
                run.reason = Some(reason.into_owned());
            }
        }
        if run.exec.is_none() && run.duration_s.is_none() {
            let times = run.started_at.as_ref().zip(run.finished_at.as_ref());
            run.duration_s = times.and_then(|(start, end)| start.seconds_until(end));
        }
        Ok(run)
    }

    /// Returns the path of a run's folder, if that exists. A name that is no id could lead anywhere, and has none.
    pub fn existing_dir(&self, id: &RunId, inherited: Option<String>) -> Option<String> {
        let inherited = inherited.filter(|name| is_valid(name));
        let dir = RunPaths::new(self.path(), id, inherited).dir.clone();
        Some(dir).filter(|dir| is_valid(&id.0) && Path::new(dir).is_dir())
    }

    /// Returns the name of the folder that a run has taken over from an earlier attempt.
    pub fn inherited_dir(&self, id: &RunId) -> Result<Option<String>> {
        let name = self.first(
            "SELECT dir FROM runs WHERE id = ? AND dir IS NOT NULL",
            [id],
            |row| row.get(0),
        )?;
        Ok(name.filter(|name: &String| is_valid(name)))
    }

    /// Tells whether a run has the folder of this name, as its own or by taking it over.
    pub fn is_dir_in_use(&self, name: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM runs WHERE (id = ?1 AND dir IS NULL) OR dir = ?1";
        Ok(self.first(sql, [name], |_| Ok(()))?.is_some())
    }

    /// Returns the key that was named to number a run's steps.
    pub fn step_key(&self, id: &RunId) -> Result<Option<String>> {
        Ok(self
            .first("SELECT step_key FROM runs WHERE id = ?", [id], |row| {
                row.get(0)
            })?
            .flatten())
    }

    /// Tells whether another launched run was under way at the same time as this one.
    pub fn has_overlapping_run(&self, id: &RunId) -> Result<bool> {
        let sql = "SELECT 1 FROM runs AS own JOIN runs AS other ON other.exp_id = own.exp_id AND other.id != own.id
                   WHERE own.id = ? AND other.exec_id IS NOT NULL AND other.started_at < own.finished_at
                   AND coalesce(other.finished_at > own.started_at, 1)";
        Ok(self.first(sql, [id], |_| Ok(()))?.is_some())
    }

    /// Returns the id of the run with the sequence number `seq`.
    pub fn run_at(&self, seq: i64) -> Result<Option<RunId>> {
        self.first("SELECT id FROM runs WHERE rowid = ?", [seq], |row| {
            row.get(0)
        })
    }

    /// Lists the ids of an experiment's runs, oldest first, and only those with `status` if it is given.
    pub fn run_ids(
        &self,
        experiment: &ExperimentId,
        status: Option<RunStatus>,
    ) -> Result<Vec<RunId>> {
        let sql = "SELECT id FROM runs WHERE exp_id = ?1 AND (?2 IS NULL OR status = ?2) AND stage IS NULL
                   ORDER BY rowid";
        self.all(sql, params![experiment, status], |row| row.get(0))
    }

    /// Counts the runs of an experiment whose sequence numbers are above `after`. It reads only indexes.
    pub fn count_runs_after(&self, experiment: &ExperimentId, after: i64) -> Result<usize> {
        let sql = "SELECT (SELECT count(*) FROM runs WHERE exp_id = ?1 AND rowid > ?2)
                        - (SELECT count(*) FROM runs INDEXED BY runs_by_stage_key
                           WHERE exp_id = ?1 AND stage IS NOT NULL AND rowid > ?2)";
        let count: Option<i64> = self.first(sql, params![experiment, after], |row| row.get(0))?;
        Ok(count.unwrap_or(0) as usize)
    }

    /// Lists at most `limit` sequence numbers of an experiment's runs, from `until` down, after `skipped` of them.
    pub fn newest_seqs(
        &self,
        experiment: &ExperimentId,
        until: i64,
        skipped: usize,
        limit: usize,
    ) -> Result<Vec<i64>> {
        let sql = "SELECT rowid FROM runs WHERE exp_id = ? AND rowid <= ? AND stage IS NULL
                   ORDER BY rowid DESC LIMIT ? OFFSET ?";
        self.all(
            sql,
            params![experiment, until, limit as i64, skipped as i64],
            |row| row.get(0),
        )
    }

    /// Like [`Self::run_ids`], but lists the stage runs too.
    pub fn run_ids_with_stages(
        &self,
        experiment: &ExperimentId,
        status: Option<RunStatus>,
    ) -> Result<Vec<RunId>> {
        let sql =
            "SELECT id FROM runs WHERE exp_id = ?1 AND (?2 IS NULL OR status = ?2) ORDER BY rowid";
        self.all(sql, params![experiment, status], |row| row.get(0))
    }

    /// Returns the decimal numbers of 14 characters or more that occur in the variables or controls of any run.
    pub fn long_numbers(&self) -> Result<HashSet<String>> {
        let sql = "SELECT DISTINCT value FROM run_variables WHERE length(value) >= 14 AND value GLOB '*[0-9].[0-9]*'
                   UNION ALL SELECT controls FROM contexts";
        let mut numbers = HashSet::new();
        self.each(sql, [], |row| {
            let words = row
                .get_ref(0)?
                .as_str()?
                .split(|letter| !matches!(letter, '0'..='9' | '.' | '-' | 'e'));
            numbers.extend(words.filter(|word| word.len() >= 14).map(str::to_owned));
            Ok(())
        })?;
        Ok(numbers)
    }

    /// Returns the mean duration of the last hundred runs that were launched and completed.
    pub fn usual_duration(&self, experiment: &ExperimentId) -> Result<Option<f64>> {
        let sql = "SELECT avg(duration_s) FROM
                   (SELECT duration_s FROM runs WHERE exp_id = ? AND status = 'completed' AND stage IS NULL
                    ORDER BY rowid DESC LIMIT 100)";
        Ok(self.first(sql, [experiment], |row| row.get(0))?.flatten())
    }

    /// Lists the sequence numbers of the earliest completed runs, up to `count` of them.
    pub fn first_completed_runs(&self, experiment: &ExperimentId, count: u64) -> Result<Vec<i64>> {
        let sql =
            "SELECT rowid FROM runs WHERE exp_id = ? AND status = 'completed' AND stage IS NULL
                   ORDER BY rowid LIMIT ?";
        self.all(sql, params![experiment, count as i64], |row| row.get(0))
    }

    /// Returns the latest run that exp launched, with the process that launched it.
    pub fn last_launched_run(&self, experiment: &ExperimentId) -> Result<Option<(RunId, ExecId)>> {
        let sql = "SELECT id, exec_id FROM runs WHERE exp_id = ? AND exec_id IS NOT NULL AND stage IS NULL
                   ORDER BY rowid DESC LIMIT 1";
        self.first(sql, [experiment], |row| row.try_into())
    }

    /// Returns the JSON under one key in the journal of the run at `seq`.
    pub fn journal_entry(&self, seq: i64, key: &str) -> Result<Option<String>> {
        let sql =
            "SELECT CASE WHEN json_valid(journal) THEN journal -> ? END FROM runs WHERE rowid = ?";
        Ok(self
            .first(sql, params![key, seq], |row| row.get(0))?
            .flatten())
    }

    /// Returns the live process, if any, that has runs of the experiment under way.
    pub fn live_owner(&self, experiment: &ExperimentId) -> Result<Option<ExecId>> {
        let sql = "SELECT DISTINCT owner_id FROM runs INDEXED BY runs_by_owner WHERE owner_id IS NOT NULL AND exp_id = ?";
        let owners: Vec<ExecId> = self.all(sql, [experiment], |row| row.get(0))?;
        Ok(owners
            .into_iter()
            .find(|owner| matches!(self.is_alive(owner), Ok(true))))
    }

    /// Lists the JSON under one key in the journals of an experiment's runs, each with its run, oldest first.
    pub fn journal_entries(
        &self,
        experiment: &ExperimentId,
        key: &str,
    ) -> Result<Vec<(RunId, String)>> {
        let sql = "SELECT id, entry FROM (SELECT id, CASE WHEN json_valid(journal) THEN journal -> ?2 END AS entry
                   FROM runs WHERE exp_id = ?1 AND journal IS NOT NULL AND stage IS NULL ORDER BY rowid)
                   WHERE entry IS NOT NULL";
        self.all(sql, params![experiment, key], |row| row.try_into())
    }
}
