//! This module stores what an experiment remembers besides its variables: its defaults, its goal and the command that
//! resumes it.

use rusqlite::params;

use super::Store;
use super::columns::Json;
use crate::model::error::Result;
use crate::model::experiment::{RaceTerms, Resume, StoredGoal};
use crate::model::ids::ExperimentId;
use crate::model::point::{Point, Texts, Value};
use crate::model::search::SearchTerms;

impl Store {
    /// Loads the default of each variable, which counts as its value in the runs that lack it.
    pub fn defaults(&self, id: &ExperimentId) -> Result<Point> {
        let sql = "SELECT name, value FROM defaults WHERE exp_id = ? ORDER BY name";
        self.all(sql, [id], |row| {
            Ok((row.get::<_, String>(0)?.into(), row.get::<_, Json<_>>(1)?.0))
        })
        .map(Point)
    }

    pub fn set_default(&self, id: &ExperimentId, name: &str, value: &Value) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO defaults (exp_id, name, value) VALUES (?, ?, ?)";
        self.execute(sql, params![id, name, Json(value)]).map(drop)
    }

    /// Deletes a default, and returns whether there was one.
    pub fn delete_default(&self, id: &ExperimentId, name: &str) -> Result<bool> {
        Ok(self.execute(
            "DELETE FROM defaults WHERE exp_id = ? AND name = ?",
            params![id, name],
        )? > 0)
    }

    /// Loads the formula of each derived column.
    pub fn derived(&self, id: &ExperimentId) -> Result<Texts> {
        let sql = "SELECT derived FROM experiments WHERE id = ? AND derived IS NOT NULL";
        let stored = self.first(sql, [id], |row| row.get(0))?;
        Ok(stored.map(|Json(formulas)| formulas).unwrap_or_default())
    }

    pub fn set_derived(&self, id: &ExperimentId, formulas: &Texts) -> Result<()> {
        self.execute(
            "UPDATE experiments SET derived = ? WHERE id = ?",
            params![Json(formulas), id],
        )
        .map(drop)
    }

    pub fn goal(&self, id: &ExperimentId) -> Result<Option<StoredGoal>> {
        let sql = "SELECT goal FROM experiments WHERE id = ? AND goal IS NOT NULL";
        self.first(sql, [id], |row| Ok(row.get::<_, Json<_>>(0)?.0))
    }

    pub fn set_goal(&self, id: &ExperimentId, goal: &StoredGoal) -> Result<()> {
        self.execute(
            "UPDATE experiments SET goal = ? WHERE id = ?",
            params![Json(goal), id],
        )
        .map(drop)
    }

    pub fn race(&self, id: &ExperimentId) -> Result<Option<RaceTerms>> {
        let sql = "SELECT race FROM experiments WHERE id = ? AND race IS NOT NULL";
        self.first(sql, [id], |row| Ok(row.get::<_, Json<_>>(0)?.0))
    }

    pub fn set_race(&self, id: &ExperimentId, terms: &RaceTerms) -> Result<()> {
        self.execute(
            "UPDATE experiments SET race = ? WHERE id = ?",
            params![Json(terms), id],
        )
        .map(drop)
    }

    /// Loads the search that was last started.
    pub fn search(&self, id: &ExperimentId) -> Result<Option<SearchTerms>> {
        let sql = "SELECT search FROM experiments WHERE id = ? AND search IS NOT NULL";
        self.first(sql, [id], |row| Ok(row.get::<_, Json<_>>(0)?.0))
    }

    /// Loads the searches other than the last.
    pub fn other_searches(&self, id: &ExperimentId) -> Result<Vec<SearchTerms>> {
        let sql =
            "SELECT other_searches FROM experiments WHERE id = ? AND other_searches IS NOT NULL";
        let stored = self.first(sql, [id], |row| row.get(0))?;
        Ok(stored.map(|Json(others)| others).unwrap_or_default())
    }

    /// Loads every search, with the one that was last started at the end.
    pub fn searches(&self, id: &ExperimentId) -> Result<Vec<SearchTerms>> {
        let mut all = self.other_searches(id)?;
        all.extend(self.search(id)?);
        Ok(all)
    }

    /// Loads every search if there are several, and otherwise none.
    pub fn several_searches(&self, id: &ExperimentId) -> Result<Vec<SearchTerms>> {
        let mut all = self.other_searches(id)?;
        if !all.is_empty() {
            all.extend(self.search(id)?);
        }
        Ok(all)
    }

    /// Replaces the searches. They are in the order of [`Self::searches`].
    pub fn set_searches(&self, id: &ExperimentId, all: &[SearchTerms]) -> Result<()> {
        let Some((last, others)) = all.split_last() else {
            return Ok(());
        };
        self.execute(
            "UPDATE experiments SET search = ?, other_searches = ? WHERE id = ?",
            params![Json(last), (!others.is_empty()).then_some(Json(others)), id],
        )
        .map(drop)
    }

    pub fn resume(&self, id: &ExperimentId) -> Result<Option<Resume>> {
        let sql = "SELECT resume FROM experiments WHERE id = ? AND resume IS NOT NULL";
        self.first(sql, [id], |row| Ok(row.get::<_, Json<_>>(0)?.0))
    }

    /// Replaces the command that resumes the experiment. The old one is wiped from the file, since it may hold a
    /// secret.
    pub fn set_resume(&self, id: &ExperimentId, resume: Option<&Resume>) -> Result<()> {
        self.overwrite(
            "UPDATE experiments SET resume = ? WHERE id = ?",
            params![resume.map(Json), id],
        )
    }
}
