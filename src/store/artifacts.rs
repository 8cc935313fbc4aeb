//! Streams artifacts into and out of the database.
//!
//! A large artifact is stored in parts, each in a transaction of its own, so that other processes can write in between.
//! Its row in `artifacts` comes last, so nobody sees an artifact that is not whole.

use std::io::{self, Read, Write};

use rusqlite::{MAIN_DB, params};

use super::Store;
use crate::model::error::{Doing, Error, Result, describe_io, refuse};
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::Artifact;

pub const MAX_ARTIFACT_BYTES: u64 = 900 << 20;
/// An artifact that is larger than this is stored in parts of this size.
pub const ARTIFACT_PART_BYTES: usize = 8 << 20;

/// Refuses an artifact that is over the limit.
pub fn check_artifact_size(Artifact { name, size, .. }: &Artifact) -> Result<()> {
    if *size > MAX_ARTIFACT_BYTES {
        refuse!("{name} exceeds the limit of 900 MiB for one artifact");
    }
    Ok(())
}

/// Reads the next `length` bytes of an artifact's content.
fn read_part(content: &mut dyn Read, length: usize, name: &str) -> Result<Vec<u8>> {
    let mut part = vec![0; length];
    match content.read_exact(&mut part) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            refuse!("{name} shrank while it was read")
        }
        read => read.doing(|| format!("read {name}")).map(|()| part),
    }
}

impl Store {
    /// Stores an artifact with `artifact.size` bytes of `content`. The content is never read under the write lock.
    pub fn add_artifact(
        &self,
        run: &RunId,
        artifact: &Artifact,
        content: &mut dyn Read,
    ) -> Result<()> {
        check_artifact_size(artifact)?;
        let size = artifact.size as usize;
        if size <= ARTIFACT_PART_BYTES {
            let whole = read_part(content, size, &artifact.name)?;
            return self.add_artifact_row(run, artifact, &whole);
        }
        let stored = (0..size)
            .step_by(ARTIFACT_PART_BYTES)
            .try_for_each(|start| {
                let length = ARTIFACT_PART_BYTES.min(size - start);
                let part = read_part(content, length, &artifact.name)?;
                self.add_artifact_part(run, &artifact.id, start, &part)
            });
        if stored.is_err() {
            let sql = "DELETE FROM artifact_parts WHERE artifact_id = ?";
            _ = self.write(|| self.execute(sql, [&artifact.id]));
        }
        stored.and_then(|()| self.add_artifact_row(run, artifact, &[]))
    }

    /// Stores the part of a large artifact that begins at the offset `start`.
    pub fn add_artifact_part(
        &self,
        run: &RunId,
        id: &str,
        start: usize,
        part: &[u8],
    ) -> Result<()> {
        let sql =
            "INSERT INTO artifact_parts (artifact_id, start, run_id, content) VALUES (?, ?, ?, ?)";
        self.write(|| {
            self.run_state(run)?;
            self.execute(sql, params![id, start as i64, run, part])
                .map(drop)
        })
    }

    /// Makes an artifact visible. `content` is empty for one whose parts have been stored.
    pub fn add_artifact_row(&self, run: &RunId, artifact: &Artifact, content: &[u8]) -> Result<()> {
        let Artifact {
            id,
            name,
            path,
            size,
            added_at,
        } = artifact;
        let size_of_parts = (*size > content.len() as u64).then_some(*size as i64);
        self.write(|| {
            self.run_state(run)?;
            self.execute(
                "INSERT INTO artifacts (id, run_id, name, content, added_at, path, size_of_parts)
                 VALUES (?, ?, ?, ?, ?, ?, ?)",
                params![id, run, name, content, added_at, path, size_of_parts],
            )
            .map(drop)
        })
    }

    /// Lists a run's artifacts, oldest first.
    pub fn artifacts(&self, run: &RunId) -> Result<Vec<Artifact>> {
        // Formats 1 to 4 stored `added_at` of a large artifact as a blob.
        let sql = "SELECT id, name, path, coalesce(size_of_parts, length(content)), CAST(added_at AS TEXT)
                   FROM artifacts WHERE run_id = ? ORDER BY rowid";
        self.all(sql, [run], |row| {
            let (id, name, path, size, added_at): (_, _, _, i64, _) = row.try_into()?;
            Ok(Artifact {
                id,
                name,
                path,
                size: size as u64,
                added_at,
            })
        })
    }

    /// Writes an artifact's content to `to`.
    pub fn copy_artifact(&self, artifact: &Artifact, to: &mut dyn Write) -> Result<()> {
        self.read(|| {
            let sql = "SELECT rowid FROM artifacts WHERE id = ?";
            let Some(row) = self.first(sql, [&artifact.id], |row| row.get(0))? else {
                refuse!("the artifact {} was deleted", artifact.name)
            };
            self.copy_content("artifacts", row, to)?;
            let sql = "SELECT rowid FROM artifact_parts WHERE artifact_id = ? ORDER BY start";
            self.all(sql, [&artifact.id], |row| row.get(0))?
                .into_iter()
                .try_for_each(|part| self.copy_content("artifact_parts", part, to))
        })
    }

    /// Reads the first `most` bytes of an artifact, or [`ARTIFACT_PART_BYTES`] if that is less.
    pub fn artifact_start(&self, artifact: &Artifact, most: usize) -> Result<Vec<u8>> {
        let sql = "SELECT 'artifact_parts', rowid FROM artifact_parts WHERE artifact_id = ?1 AND start = 0
                   UNION ALL SELECT 'artifacts', rowid FROM artifacts WHERE id = ?1";
        let Some((table, row)): Option<(String, i64)> =
            self.first(sql, [&artifact.id], |row| row.try_into())?
        else {
            refuse!("the artifact {} was deleted", artifact.name)
        };
        let mut blob = self
            .connection
            .blob_open(MAIN_DB, table.as_str(), "content", row, true)?;
        let length = most.min(blob.len());
        read_part(&mut blob, length, &artifact.name)
    }

    /// Writes the column `content` of one row to `to`, without holding all of it in memory.
    fn copy_content(&self, table: &str, row: i64, to: &mut dyn Write) -> Result<()> {
        let mut blob = self
            .connection
            .blob_open(MAIN_DB, table, "content", row, true)?;
        let mut buffer = vec![0; 1 << 16];
        loop {
            match blob.read(&mut buffer).map_err(|error| Error::Database {
                message: describe_io(&error),
            })? {
                0 => return Ok(()),
                length => to.write_all(&buffer[..length])?,
            }
        }
    }

    /// Records that a run wrote the files which have these stamps.
    pub fn add_written_files(&self, run: &RunId, stamps: &[i64]) -> Result<()> {
        let sql = "INSERT OR IGNORE INTO written_files (stamp, run_id) SELECT ?, id FROM runs WHERE id = ?";
        stamps
            .iter()
            .try_for_each(|stamp| self.execute(sql, params![stamp, run]).map(drop))
    }

    /// Returns the run of an experiment that wrote the file with this stamp, if that is known.
    pub fn writer_of_file(&self, experiment: &ExperimentId, stamp: i64) -> Result<Option<RunId>> {
        let sql =
            "SELECT id FROM written_files JOIN runs ON id = run_id WHERE stamp = ? AND exp_id = ?";
        self.first(sql, params![stamp, experiment], |row| row.get(0))
    }
}
