//! This module stores the results of runs that report many cases.

use std::collections::HashMap;

use rusqlite::params;

use super::Store;
use crate::model::case_results::CaseResults;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::Object;

impl Store {
    /// Stores the cases of a run that has none yet. Readers notice them only if the same transaction sets its output.
    pub fn insert_case_results(&self, run: &RunId, cases: &CaseResults) -> Result<()> {
        let mut insert = self.connection.prepare_cached(
            "INSERT INTO case_results (run_id, place, case_name, fields) VALUES (?, ?, ?, ?)",
        )?;
        for ((id, fields), place) in cases.iter().zip(0_i64..) {
            insert.execute(params![run, place, id, fields])?;
        }
        self.set_case_sums(run, &cases.sums)
    }

    /// Deletes the cases of a run and their sums. Readers notice that only if the same transaction sets its output.
    pub fn delete_case_results(&self, run: &RunId) -> Result<()> {
        self.execute("UPDATE runs SET case_sums = NULL WHERE id = ?", [run])?;
        self.execute("DELETE FROM case_results WHERE run_id = ?", [run])
            .map(drop)
    }

    pub fn set_case_sums(&self, run: &RunId, sums: &Object) -> Result<()> {
        let sql = "UPDATE runs SET case_sums = ? WHERE id = ?";
        self.execute(sql, params![sums, run]).map(drop)
    }

    /// Returns the sum of each numeric field over the cases of a run, even if it failed after it had reported them.
    pub fn spent_on_cases(&self, run: &str) -> Result<Option<Object>> {
        let sql = "SELECT case_sums FROM runs WHERE id = ? AND case_sums IS NOT NULL";
        self.first(sql, [run], |row| row.get(0))
    }

    /// Visits the id and the fields of each case of a run, in the order in which the run reported them.
    pub fn each_case_result(
        &self,
        run: &str,
        mut visit: impl FnMut(&str, &str) -> Result<()>,
    ) -> Result<()> {
        let sql = "SELECT case_name, fields FROM case_results WHERE run_id = ? ORDER BY place";
        self.each(sql, [run], |row| {
            visit(row.get_ref(0)?.as_str()?, row.get_ref(1)?.as_str()?)
        })
    }

    /// Returns the sums of every run of an experiment that has results per case, by the run's id.
    pub fn all_case_sums(&self, id: &ExperimentId) -> Result<HashMap<String, Object>> {
        let sql = "SELECT id, case_sums FROM runs WHERE exp_id = ? AND case_sums IS NOT NULL AND stage IS NULL
                   AND EXISTS (SELECT 1 FROM case_results WHERE run_id = id)";
        let sums = self.all(sql, [id], |row| row.try_into())?;
        Ok(sums.into_iter().collect())
    }
}
