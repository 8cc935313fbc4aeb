//! This module stores plans, which are the points that scripts have declared.

use rusqlite::params;

use super::Store;
use super::columns::Json;
use crate::model::error::Result;
use crate::model::experiment::{PartKind, PlanPart};
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::space::Space;

impl Store {
    pub fn plan_parts(&self, id: &ExperimentId) -> Result<Vec<PlanPart>> {
        self.all(
            "SELECT kind, space, search FROM plan_parts WHERE exp_id = ? ORDER BY id",
            [id],
            |row| {
                Ok(PlanPart {
                    kind: row.get(0)?,
                    space: row.get::<_, Json<_>>(1)?.0,
                    search: row.get::<_, Option<i64>>(2)?.map(|number| number as u64),
                })
            },
        )
    }

    pub fn has_plan_part(&self, id: &ExperimentId, kind: PartKind) -> Result<bool> {
        let sql = "SELECT 1 FROM plan_parts WHERE exp_id = ? AND kind = ?";
        Ok(self.first(sql, params![id, kind], |_| Ok(()))?.is_some())
    }

    /// Inserts a part, and returns its row.
    pub fn add_plan_part(
        &self,
        id: &ExperimentId,
        by: Option<&ExecId>,
        kind: PartKind,
        space: &Space,
    ) -> Result<i64> {
        self.add_part_of_search(id, by, kind, space, None)
    }

    /// Like [`Self::add_plan_part`], for a part that may hold trials of the search with this number.
    pub fn add_part_of_search(
        &self,
        id: &ExperimentId,
        by: Option<&ExecId>,
        kind: PartKind,
        space: &Space,
        search: Option<u64>,
    ) -> Result<i64> {
        let sql = "INSERT INTO plan_parts (exp_id, declared_by, kind, space, search) VALUES (?, ?, ?, ?, ?)";
        let search = search.map(|number| number as i64);
        self.execute(sql, params![id, by, kind, Json(space), search])?;
        Ok(self.connection.last_insert_rowid())
    }

    /// Deletes the added points, except those that the exec `spared` declared and the trials of some `searches`. The
    /// trials of the search 0 are not marked, so they are all the points of no other search.
    pub fn clear_added_points(
        &self,
        id: &ExperimentId,
        spared: &ExecId,
        searches: &[u64],
    ) -> Result<()> {
        let sql = "DELETE FROM plan_parts WHERE exp_id = ? AND kind = ? AND declared_by IS NOT ?
                   AND coalesce(search, 0) NOT IN (SELECT value FROM json_each(?))";
        self.execute(sql, params![id, PartKind::Added, spared, Json(searches)])
            .map(drop)
    }

    /// Replaces the points of a part that the exec `by` declared, if that is still there.
    pub fn replace_plan_part(&self, row: i64, by: &ExecId, space: &Space) -> Result<()> {
        let sql = "UPDATE plan_parts SET space = ? WHERE id = ? AND declared_by = ?";
        self.execute(sql, params![Json(space), row, by]).map(drop)
    }

    /// Deletes all parts, except those that the exec `spared` declared.
    pub fn clear_plan(&self, id: &ExperimentId, spared: Option<&ExecId>) -> Result<()> {
        let sql =
            "DELETE FROM plan_parts WHERE exp_id = ?1 AND (?2 IS NULL OR declared_by IS NOT ?2)";
        self.execute(sql, params![id, spared]).map(drop)
    }
}
