//! This module stores experiments.

use rusqlite::{Row, params};

use super::{SqlResult, Store};
use crate::model::error::{Error, Result};
use crate::model::experiment::{Experiment, ExperimentStatus};
use crate::model::ids::ExperimentId;
use crate::model::text::suggest;

const SELECT: &str =
    "SELECT id, name, description, template, status, created_at, salt FROM experiments";

/// An export is imported under this name, and gets its own name once it is whole. No other experiment can have the name,
/// since it holds a NUL byte, and the queries for experiments pass over it.
const UNFINISHED_IMPORT: &str = "\0unfinished import";

fn experiment(row: &Row) -> SqlResult<Experiment> {
    let (id, name, description, template, status, created_at, salt) = row.try_into()?;
    Ok(Experiment {
        id,
        name,
        description,
        template,
        status,
        created_at,
        salt,
    })
}

impl Store {
    /// Lists the experiments, oldest first.
    pub fn experiments(&self) -> Result<Vec<Experiment>> {
        self.all(
            &format!("{SELECT} WHERE name != ? ORDER BY rowid"),
            [UNFINISHED_IMPORT],
            experiment,
        )
    }

    /// Looks an experiment up by name, or else by id.
    pub fn find_experiment(&self, handle: &str) -> Result<Option<Experiment>> {
        self.first(
            &format!("{SELECT} WHERE (name = ?1 OR id = ?1) AND name != ?2 ORDER BY name != ?1"),
            [handle, UNFINISHED_IMPORT],
            experiment,
        )
    }

    /// Loads an experiment by name or id, or fails with the nearest known name.
    pub fn experiment(&self, handle: &str) -> Result<Experiment> {
        if let Some(found) = self.find_experiment(handle)? {
            return Ok(found);
        }
        let known = suggest(
            handle,
            self.experiments()?
                .into_iter()
                .map(|experiment| experiment.name),
        );
        let hint = if known.is_empty() {
            self.where_hint()
        } else {
            known
        };
        Err(Error::ExperimentNotFound {
            name: handle.to_owned(),
            hint,
        })
    }

    /// Returns the end of a "not found" message, which names the database.
    pub(super) fn where_hint(&self) -> String {
        let place = if self.is_absent() {
            "; there is no database at"
        } else {
            " in"
        };
        format!("{place} {}{}", self.path.display(), self.hint_above())
    }

    /// If this is the default database and a parent folder has one too, returns a hint that names it, for the end of a
    /// message.
    pub fn hint_above(&self) -> String {
        let is_default = self.path.ends_with(super::DEFAULT_PATH);
        let mut above = self
            .path
            .ancestors()
            .skip(3)
            .map(|folder| folder.join(super::DEFAULT_PATH));
        let found = above.find(|path| is_default && path.is_file());
        found
            .map(|path| {
                format!(
                    "; a folder above has {}, so go there or pass it as --db",
                    path.display()
                )
            })
            .unwrap_or_default()
    }

    pub fn rename_experiment(&self, id: &ExperimentId, name: &str) -> Result<()> {
        self.execute(
            "UPDATE experiments SET name = ? WHERE id = ?",
            params![name, id],
        )
        .map(drop)
    }

    /// Inserts an experiment, or updates its description and template.
    pub fn save_experiment(&self, experiment: &Experiment) -> Result<()> {
        let Experiment {
            id,
            name,
            description,
            template,
            status,
            created_at,
            salt,
        } = experiment;
        let sql =
            "INSERT INTO experiments (id, name, description, template, status, created_at, salt) VALUES (?, ?, ?, ?, ?, ?, ?)
                   ON CONFLICT (id) DO UPDATE SET description = excluded.description, template = excluded.template";
        self.execute(
            sql,
            params![id, name, description, template, status, created_at, salt],
        )
        .map(drop)
    }

    /// Inserts an experiment that stays hidden until [`Self::rename_experiment`] gives it a name.
    pub fn save_unfinished_import(&self, experiment: &Experiment) -> Result<()> {
        self.save_experiment(&Experiment {
            name: UNFINISHED_IMPORT.into(),
            ..experiment.clone()
        })
    }

    /// Returns the id of the hidden experiment, if an import is running or was killed.
    pub fn unfinished_import(&self) -> Result<Option<ExperimentId>> {
        self.first(
            "SELECT id FROM experiments WHERE name = ?",
            [UNFINISHED_IMPORT],
            |row| row.get(0),
        )
    }

    pub fn set_experiment_status(&self, id: &ExperimentId, status: ExperimentStatus) -> Result<()> {
        self.execute(
            "UPDATE experiments SET status = ?1 WHERE id = ?2 AND status != ?1",
            params![status, id],
        )
        .map(drop)
    }

    pub fn delete_experiment(&self, id: &ExperimentId) -> Result<()> {
        self.execute("DELETE FROM experiments WHERE id = ?", [id])?;
        self.delete_unused_code()?;
        self.delete_unused_execs()
    }
}
