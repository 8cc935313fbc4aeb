//! This module stores cases, with each version of each.

use rusqlite::{Row, params};
use serde::{Deserialize, Serialize};

use super::{SqlResult, Store};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::Object;

/// This is one version of a case.
#[derive(Serialize, Deserialize)]
pub struct StoredCase {
    #[serde(skip)]
    pub row: i64,
    pub name: String,
    pub hash: String,
    pub fields: Object,
    pub source: String,
    pub is_named: bool,
    /// This tells whether it is the version that was seen last.
    pub is_current: bool,
}

fn case(row: &Row) -> SqlResult<StoredCase> {
    Ok(StoredCase {
        row: row.get("id")?,
        name: row.get("name")?,
        hash: row.get("hash")?,
        fields: row.get("fields")?,
        source: row.get("source")?,
        is_named: row.get("is_named")?,
        is_current: row.get("is_current")?,
    })
}

impl Store {
    /// Loads every version of every case of an experiment, oldest first.
    pub fn cases(&self, id: &ExperimentId) -> Result<Vec<StoredCase>> {
        self.all(
            "SELECT * FROM cases WHERE exp_id = ? ORDER BY id",
            [id],
            case,
        )
    }

    /// Loads a case in the version that a run had.
    pub fn case_of(&self, run: &RunId) -> Result<Option<StoredCase>> {
        let sql = "SELECT * FROM cases WHERE id = (SELECT case_id FROM runs WHERE id = ?)";
        self.first(sql, [run], case)
    }

    pub fn count_cases(&self, id: &ExperimentId) -> Result<u64> {
        let sql = "SELECT count(*) FROM cases WHERE exp_id = ? AND is_current";
        Ok(self
            .first(sql, [id], |row| row.get::<_, i64>(0))?
            .unwrap_or(0) as u64)
    }

    /// Lists the files that an experiment's cases have come from.
    pub fn case_files(&self, id: &ExperimentId) -> Result<Vec<String>> {
        let sql = "SELECT DISTINCT source FROM cases WHERE exp_id = ? AND source != ''";
        self.all(sql, [id], |row| row.get(0))
    }

    /// Inserts a version of a case, or updates its source and whether it is current. Returns its row.
    pub fn save_case(&self, id: &ExperimentId, case: &StoredCase) -> Result<i64> {
        let sql = "INSERT INTO cases (exp_id, name, hash, fields, source, is_named, is_current) VALUES (?, ?, ?, ?, ?, ?, ?)
                   ON CONFLICT DO UPDATE SET source = excluded.source, is_current = excluded.is_current RETURNING id";
        let values = params![
            id,
            case.name,
            case.hash,
            case.fields,
            case.source,
            case.is_named,
            case.is_current
        ];
        Ok(self
            .first(sql, values, |row| row.get(0))?
            .unwrap_or_default())
    }

    /// For each launched run that names a case but has no stored version of it, assumes the first version of that case.
    pub fn assume_cases(&self, id: &ExperimentId) -> Result<()> {
        let sql = "UPDATE runs SET case_id = (
                       SELECT min(cases.id) FROM run_variables JOIN cases ON cases.exp_id = ?1 AND cases.name = value
                       WHERE run_id = runs.id AND var_name = 'case')
                   WHERE exp_id = ?1 AND case_id IS NULL AND exec_id IS NOT NULL AND stage IS NULL";
        self.execute(sql, [id]).map(drop)
    }

    /// Gives an imported run the version of a case that it had. Returns whether there is one with that hash.
    pub fn set_case(&self, run: &RunId, name: &str, hash: &str) -> Result<bool> {
        let sql = "UPDATE runs SET case_id = cases.id FROM cases
                   WHERE runs.id = ? AND cases.exp_id = runs.exp_id AND cases.name = ? AND cases.hash = ?";
        Ok(self.execute(sql, params![run, name, hash])? > 0)
    }
}
