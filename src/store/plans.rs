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
            "SELECT kind, space FROM plan_parts WHERE exp_id = ? ORDER BY id",
            [id],
            |row| {
                Ok(PlanPart {
                    kind: row.get(0)?,
                    space: row.get::<_, Json<_>>(1)?.0,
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
        let sql = "INSERT INTO plan_parts (exp_id, declared_by, kind, space) VALUES (?, ?, ?, ?)";
        self.execute(sql, params![id, by, kind, Json(space)])?;
        Ok(self.connection.last_insert_rowid())
    }

    /// Replaces the points of a part that the exec `by` declared, if that is still there.
    pub fn replace_plan_part(&self, row: i64, by: &ExecId, space: &Space) -> Result<()> {
        let sql = "UPDATE plan_parts SET space = ? WHERE id = ? AND declared_by = ?";
        self.execute(sql, params![Json(space), row, by]).map(drop)
    }

    /// Deletes the parts of one kind, or of all, except those that the exec `spared` declared.
    pub fn clear_plan(
        &self,
        id: &ExperimentId,
        kind: Option<PartKind>,
        spared: Option<&ExecId>,
    ) -> Result<()> {
        let sql = "DELETE FROM plan_parts
                   WHERE exp_id = ?1 AND (?2 IS NULL OR kind = ?2) AND (?3 IS NULL OR declared_by IS NOT ?3)";
        self.execute(sql, params![id, kind, spared]).map(drop)
    }
}
