//! This module detects the format of a database and migrates it forward.

use super::Store;
use crate::model::error::{Error, Result};

/// This is the schema of format 0.
const BASELINE: &str = include_str!("schema/0.sql");
/// Step `n` turns format `n` into format `n + 1`. A released step is never edited.
const STEPS: &[&str] = &[
    include_str!("schema/1.sql"),
    include_str!("schema/2.sql"),
    include_str!("schema/3.sql"),
    include_str!("schema/4.sql"),
    include_str!("schema/5.sql"),
    include_str!("schema/6.sql"),
    include_str!("schema/7.sql"),
    include_str!("schema/8.sql"),
];
const CURRENT: u32 = STEPS.len() as u32;

/// A format is the state of a database's schema, compared with the one that this build writes.
#[derive(Clone, Copy, PartialEq)]
pub enum SchemaVersion {
    Empty,
    Older(u32),
    Current,
}

impl Store {
    /// Detects the format, and refuses a file of a newer exp or of another program.
    pub(super) fn format(&self) -> Result<SchemaVersion> {
        let count = |sql| Ok::<u32, Error>(self.first(sql, [], |row| row.get(0))?.unwrap_or(0));
        let refusal = |why: String| {
            Err(Error::Database {
                message: format!("{why}; it was left as it is"),
            })
        };
        self.read(|| {
            let version = count("PRAGMA user_version")?;
            // The first test is quicker, but it uses the schema that this connection has cached, which may be out of
            // date.
            let ours = self
                .connection
                .column_exists(None, "variables", "val_list")?
                || count(
                    "SELECT count(*) FROM pragma_table_info('variables') WHERE name = 'val_list'",
                )? == 1;
            match version {
                0 if count("SELECT count(*) FROM sqlite_schema")? == 0 => Ok(SchemaVersion::Empty),
                _ if version > CURRENT => refusal(format!(
                    "it has format {version}, newer than this exp's {CURRENT}; upgrade exp"
                )),
                _ if !ours => refusal("it is the database of another program".into()),
                CURRENT => Ok(SchemaVersion::Current),
                older => Ok(SchemaVersion::Older(older)),
            }
        })
    }

    /// Brings the schema to the current format in one transaction.
    pub(super) fn migrate(&self) -> Result<()> {
        self.write(|| {
            // The format is checked again under the lock, since another process may have migrated the file first.
            let from = match self.format()? {
                SchemaVersion::Current => return Ok(()),
                SchemaVersion::Empty => {
                    self.connection.execute_batch(BASELINE)?;
                    0
                }
                SchemaVersion::Older(version) => version,
            };
            STEPS
                .iter()
                .skip(from as usize)
                .try_for_each(|step| self.connection.execute_batch(step))?;
            if from < 3 {
                self.fill_extremes()?;
            }
            Ok(self
                .connection
                .pragma_update(None, "user_version", CURRENT)?)
        })
    }
}
