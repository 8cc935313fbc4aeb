//! This module stores the comments on experiments and runs.

use rusqlite::{Row, params};

use super::{SqlResult, Store};
use crate::model::error::Result;
use crate::model::experiment::Comment;
use crate::model::ids::{ExperimentId, RunId};

fn comment(row: &Row) -> SqlResult<Comment> {
    let (id, run, body, added_at) = row.try_into()?;
    Ok(Comment {
        id,
        run,
        body,
        added_at,
    })
}

impl Store {
    pub fn add_comment(&self, experiment: &ExperimentId, comment: &Comment) -> Result<()> {
        let Comment {
            id,
            run,
            body,
            added_at,
        } = comment;
        let sql =
            "INSERT INTO comments (id, exp_id, run_id, body, added_at) VALUES (?, ?, ?, ?, ?)";
        self.execute(
            sql,
            params![id, run.is_none().then_some(experiment), run, body, added_at],
        )
        .map(drop)
    }

    /// Lists the comments on an experiment and on its runs, oldest first.
    pub fn comments(&self, experiment: &ExperimentId) -> Result<Vec<Comment>> {
        let sql = "SELECT comments.id, run_id, body, added_at FROM comments LEFT JOIN runs ON runs.id = run_id
                   WHERE coalesce(comments.exp_id, runs.exp_id) = ? ORDER BY comments.rowid";
        self.all(sql, [experiment], comment)
    }

    pub fn run_comments(&self, run: &RunId) -> Result<Vec<Comment>> {
        self.all(
            "SELECT id, run_id, body, added_at FROM comments WHERE run_id = ? ORDER BY rowid",
            [run],
            comment,
        )
    }
}
