//! This module stores the units in which the log of a run gave its numbers.

use std::collections::HashMap;

use rusqlite::params;

use super::Store;
use super::columns::Json;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::Texts;

impl Store {
    pub fn set_units(&self, run: &RunId, units: &Texts) -> Result<()> {
        self.execute(
            "UPDATE runs SET units = ? WHERE id = ?",
            params![Json(units), run],
        )
        .map(drop)
    }

    /// Returns the latest completed run whose log was read.
    pub fn latest_with_units(&self, id: &ExperimentId) -> Result<Option<RunId>> {
        let sql =
            "SELECT id FROM runs WHERE exp_id = ? AND units IS NOT NULL AND status = 'completed' AND stage IS NULL
                   ORDER BY rowid DESC LIMIT 1";
        self.first(sql, [id], |row| row.get(0))
    }

    /// Visits the context, the time of the end and the JSON of the units of each run that has any, oldest run first.
    /// These are the runs of `stage`, or else those that are results.
    pub fn each_run_with_units(
        &self,
        id: &ExperimentId,
        stage: Option<&str>,
        mut visit: impl FnMut(Option<i64>, &str, &str),
    ) -> Result<()> {
        let sql = "SELECT context_id, coalesce(finished_at, ''), units FROM runs
                   WHERE exp_id = ? AND units != '{}' AND stage IS ? ORDER BY rowid";
        self.each(sql, params![id, stage], |row| {
            visit(
                row.get(0)?,
                row.get_ref(1)?.as_str()?,
                row.get_ref(2)?.as_str()?,
            );
            Ok(())
        })
    }

    /// Returns the unit of a key, which may be empty, by the id of each run whose log was read.
    pub fn units_of(&self, id: &ExperimentId, key: &str) -> Result<HashMap<String, String>> {
        let sql = "SELECT id, coalesce((SELECT value FROM json_each(units) WHERE key = ?2), '')
                   FROM runs WHERE exp_id = ?1 AND units IS NOT NULL AND stage IS NULL";
        Ok(self
            .all(sql, params![id, key], |row| row.try_into())?
            .into_iter()
            .collect())
    }
}
