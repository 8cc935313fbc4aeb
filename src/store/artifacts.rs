//! This module streams artifacts into and out of the database.

use std::io::{self, Read, Write};

use rusqlite::blob::{Blob, ZeroBlob};
use rusqlite::{MAIN_DB, ToSql, params};

use super::Store;
use crate::model::error::{Doing, Error, Result, describe_io, refuse};
use crate::model::ids::RunId;
use crate::model::run::Artifact;

pub const MAX_ARTIFACT_BYTES: u64 = 900 << 20;
/// This is the size of the largest artifact whose row is inserted in the ordinary way. SQLite builds a row in memory
/// unless every column from the large one on is a zero blob. `added_at` follows `content`, so above this size it is
/// written in place as well, and holds its text as a blob.
const LARGEST_PLAIN_ROW: u64 = 8 << 20;

impl Store {
    /// Stores an artifact with `artifact.size` bytes of `content`.
    pub fn add_artifact(
        &self,
        run: &RunId,
        artifact: &Artifact,
        content: &mut dyn Read,
    ) -> Result<()> {
        let Artifact {
            id,
            name,
            size,
            added_at,
        } = artifact;
        if *size > MAX_ARTIFACT_BYTES {
            refuse!("{name} exceeds the limit of 900 MiB for one artifact");
        }
        let in_place = ZeroBlob(added_at.as_str().len() as u64);
        let stamp: &dyn ToSql = if *size > LARGEST_PLAIN_ROW {
            &in_place
        } else {
            added_at
        };
        self.execute(
            "INSERT INTO artifacts (id, run_id, name, content, added_at) VALUES (?, ?, ?, ?, ?)",
            params![id, run, name, ZeroBlob(*size), stamp],
        )?;
        let row = self.connection.last_insert_rowid();
        if *size > LARGEST_PLAIN_ROW {
            self.connection
                .blob_open(MAIN_DB, "artifacts", "added_at", row, false)?
                .write_at(added_at.as_str().as_bytes(), 0)?;
        }
        let copied = self.fill_artifact(row, artifact, content);
        // A sweep goes on with its transaction after a file that it could not read.
        if copied
            .as_ref()
            .is_err_and(|error| !matches!(error, Error::Database { .. }))
        {
            self.execute("DELETE FROM artifacts WHERE rowid = ?", [row])?;
        }
        copied
    }

    /// Copies the content into the row's blob, a mebibyte at a time.
    fn fill_artifact(
        &self,
        row: i64,
        Artifact { name, size, .. }: &Artifact,
        content: &mut dyn Read,
    ) -> Result<()> {
        let mut blob = self
            .connection
            .blob_open(MAIN_DB, "artifacts", "content", row, false)?;
        let mut buffer = vec![0; (*size as usize).min(1 << 20)];
        for offset in (0..*size as usize).step_by(1 << 20) {
            let piece = &mut buffer[..(*size as usize - offset).min(1 << 20)];
            match content.read_exact(piece) {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    refuse!("{name} shrank while it was read")
                }
                read => read.doing(|| format!("read {name}"))?,
            }
            blob.write_at(piece, offset)?;
        }
        Ok(blob.close()?)
    }

    /// Lists a run's artifacts, oldest first.
    pub fn artifacts(&self, run: &RunId) -> Result<Vec<Artifact>> {
        let sql = "SELECT id, name, length(content), CAST(added_at AS TEXT) FROM artifacts WHERE run_id = ? ORDER BY rowid";
        self.all(sql, [run], |row| {
            let (id, name, size, added_at): (_, _, i64, _) = row.try_into()?;
            Ok(Artifact {
                id,
                name,
                size: size as u64,
                added_at,
            })
        })
    }

    fn open_artifact(&self, artifact: &Artifact) -> Result<Blob<'_>> {
        let row = self.first(
            "SELECT rowid FROM artifacts WHERE id = ?",
            [&artifact.id],
            |row| row.get(0),
        )?;
        let Some(row) = row else {
            refuse!("the artifact {} was deleted", artifact.name)
        };
        Ok(self
            .connection
            .blob_open(MAIN_DB, "artifacts", "content", row, true)?)
    }

    /// Writes an artifact's content to `to`.
    pub fn copy_artifact(&self, artifact: &Artifact, to: &mut dyn Write) -> Result<()> {
        self.read(|| {
            let mut blob = self.open_artifact(artifact)?;
            let mut buffer = vec![0; 1 << 16];
            loop {
                match blob.read(&mut buffer).map_err(|error| Error::Database {
                    message: describe_io(&error),
                })? {
                    0 => return Ok(()),
                    length => to.write_all(&buffer[..length])?,
                }
            }
        })
    }
}
