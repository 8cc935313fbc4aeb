//! Moves what a merge has stored in a hidden experiment into the experiment that it is meant for.

use std::collections::HashMap;

use rusqlite::params;

use super::Store;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};

/// The tables with the details of a run's result. Its artifacts and comments are not among them.
const DETAILS: [&str; 6] = [
    "run_variables",
    "steps",
    "extremes",
    "logs",
    "case_results",
    "stage_uses",
];

/// The columns of `runs` that an export fills, apart from the id.
const RESULT: &str = "status, started_at, finished_at, output, journal, failure, reason, duration_s, context_id, exec_id,
    slurm_job, exit_code, signal, host, cwd, command, invocation, step_key, cpu_s, max_rss_mb, reader, case_id, units,
    work_tree_commit, recorded, case_sums, stage_key, stage_folder, copy_of, environment_id";

impl Store {
    /// Returns the id that a run had where it was made, if that was another.
    pub fn origin_id(&self, run: &RunId) -> Result<Option<RunId>> {
        let sql = "SELECT origin_id FROM runs WHERE id = ?";
        Ok(self.first(sql, [run], |row| row.get(0))?.flatten())
    }

    pub fn set_origin_id(&self, run: &RunId, origin: &RunId) -> Result<()> {
        self.execute("UPDATE runs SET origin_id = ? WHERE id = ?", [origin, run])
            .map(drop)
    }

    /// Maps the id that each run of an experiment had where it was made to its id here.
    pub fn runs_by_origin(&self, id: &ExperimentId) -> Result<HashMap<RunId, RunId>> {
        let sql = "SELECT coalesce(origin_id, id), id FROM runs WHERE exp_id = ?";
        Ok(HashMap::from_iter(
            self.all(sql, [id], |row| <(RunId, RunId)>::try_from(row))?,
        ))
    }

    pub fn set_salt(&self, id: &ExperimentId, salt: &str) -> Result<()> {
        self.execute(
            "UPDATE experiments SET salt = ? WHERE id = ?",
            params![salt, id],
        )
        .map(drop)
    }

    /// Moves all runs of one experiment to another, and deletes the first. Their contexts, cases and environments move
    /// too, unless the other has equal ones.
    pub fn move_runs(&self, from: &ExperimentId, to: &ExperimentId) -> Result<()> {
        let sql = "UPDATE runs SET exp_id = ?2,
            context_id = coalesce((SELECT same.id FROM contexts AS own CROSS JOIN contexts AS same USING (digest)
                WHERE own.id = context_id AND same.exp_id = ?2), context_id),
            case_id = coalesce((SELECT same.id FROM cases AS own CROSS JOIN cases AS same USING (name, hash)
                WHERE own.id = case_id AND same.exp_id = ?2), case_id),
            environment_id = coalesce((SELECT same.id FROM environments AS own CROSS JOIN environments AS same USING (hash)
                WHERE own.id = environment_id AND same.exp_id = ?2), environment_id)
            WHERE exp_id = ?1";
        if self.execute(sql, [from, to])? > 0 {
            self.execute(
                "UPDATE OR IGNORE contexts SET exp_id = ?2 WHERE exp_id = ?1",
                [from, to],
            )?;
            self.execute(
                "UPDATE OR IGNORE cases SET exp_id = ?2 WHERE exp_id = ?1",
                [from, to],
            )?;
            let sql = "UPDATE OR IGNORE environments SET exp_id = ?2 WHERE exp_id = ?1
                       AND id IN (SELECT environment_id FROM runs WHERE exp_id = ?2)";
            self.execute(sql, [from, to])?;
        }
        self.execute("DELETE FROM experiments WHERE id = ?", [from])
            .map(drop)
    }

    /// Gives a run the result of its `later` state, with the steps, logs and cases of that.
    pub fn take_result(&self, run: &RunId, later: &RunId) -> Result<()> {
        for table in DETAILS {
            self.execute(&format!("DELETE FROM {table} WHERE run_id = ?"), [run])?;
            self.execute(
                &format!("UPDATE {table} SET run_id = ? WHERE run_id = ?"),
                [run, later],
            )?;
        }
        let sql = format!(
            "UPDATE runs SET ({RESULT}) = (SELECT {RESULT} FROM runs WHERE id = ?2) WHERE id = ?1"
        );
        self.execute(&sql, [run, later]).map(drop)
    }

    /// Gives an artifact to another run.
    pub fn move_artifact(&self, id: &str, to: &RunId) -> Result<()> {
        self.execute(
            "UPDATE artifacts SET run_id = ? WHERE id = ?",
            params![to, id],
        )?;
        self.execute(
            "UPDATE artifact_parts SET run_id = ? WHERE artifact_id = ?",
            params![to, id],
        )
        .map(drop)
    }
}
