//! This module renders everything that people and programs read: tables, CSV, JSON, progress, plans and the HTML page.

pub mod check;
pub mod code;
pub mod console;
pub mod diff;
pub mod digest;
pub mod disk;
mod environment;
pub mod experiment;
pub mod failures;
pub mod figure;
pub mod gpu_queue;
pub mod import;
pub mod importance;
pub mod live;
mod markdown;
pub mod page;
pub mod plan;
pub mod plot;
pub mod preview;
pub mod progress;
pub mod race;
pub mod rows;
pub mod run;
pub mod run_list;
mod scale;
pub mod stages;
pub mod stats;
pub mod status;
pub mod table;
pub mod tabulation;
pub mod totals;
pub mod tracked;
pub mod verdict;

use std::io::Write;

use serde::Serialize;

use crate::model::error::Result;

/// Writes a value as indented JSON, followed by a line break.
pub fn write_json(out: &mut dyn Write, value: &impl Serialize) -> Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    Ok(writeln!(out)?)
}

/// Writes a JSON array with an item to a line, so that a long list is never in memory at once.
pub fn write_json_list<T: Serialize>(
    out: &mut dyn Write,
    items: impl Iterator<Item = Result<T>>,
) -> Result<()> {
    let mut is_empty = true;
    for item in items {
        out.write_all(if is_empty { b"[\n" } else { b",\n" })?;
        is_empty = false;
        serde_json::to_writer(&mut *out, &item?)?;
    }
    Ok(out.write_all(if is_empty { b"[]\n" } else { b"\n]\n" })?)
}
