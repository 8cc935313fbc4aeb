//! A check in text, for a terminal or a log.

use std::io::Write;

use super::{missing, tables, words};
use crate::model::error::Result;
use crate::model::text::printable;
use crate::report::table;
use crate::results::check::CheckAnswer;

/// Writes the verdict first, then the missing evidence, the tables and the caveats.
pub fn write(out: &mut dyn Write, answer: &CheckAnswer) -> Result<()> {
    writeln!(out, "{}", printable(&words::summary(answer)))?;
    for sentence in missing::sentences(answer) {
        writeln!(out, "  {}", printable(&sentence))?;
    }
    for table in tables::all(answer) {
        writeln!(out, "\n{}", printable(&table.title))?;
        table::write(out, &table.headings, &table.rows)?;
    }
    for note in words::notes(answer) {
        writeln!(out, "{}", printable(&note))?;
    }
    Ok(())
}
