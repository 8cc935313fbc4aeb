//! The rows of a CSV, TSV, JSON or JSON Lines file.

use std::path::Path;

use super::{document, encoding, table};
use crate::model::error::{Doing, Error, Result, refuse};
use crate::model::json::{MAX_DEPTH, quote};

pub struct Rows {
    /// A JSON array.
    pub json: String,
    /// The guesses that the reading rests on, for the user to see.
    pub notes: Vec<String>,
}

pub fn read(path: &Path) -> Result<Rows> {
    let bytes = crate::files::read(path).doing(|| format!("read {}", path.display()))?;
    let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut notes = Vec::new();
    let json = parse(&bytes, &extension, &mut notes).map_err(|error| match error {
        Error::InvalidJson { message } => Error::InvalidJson { message: format!("{}: {message}", path.display()) },
        other => Error::invalid(format!("{}: {other}", path.display())),
    })?;
    Ok(Rows { json, notes: notes.iter().map(|note| format!("{}: {note}", path.display())).collect() })
}

fn parse(bytes: &[u8], extension: &str, notes: &mut Vec<String>) -> Result<String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        refuse!("this is a workbook or an archive; save the sheet as CSV");
    }
    let named_json = matches!(extension, "json" | "jsonl" | "ndjson");
    let text = match encoding::unicode(bytes) {
        Ok(text) => text,
        Err(message) if named_json => return Err(Error::InvalidJson { message }),
        Err(why) => {
            notes.push("not UTF-8, so read as Windows-1252".into());
            encoding::western(bytes).ok_or_else(|| Error::invalid(why))?
        }
    };
    if named_json || (!matches!(extension, "csv" | "tsv") && text.trim_start().starts_with(['{', '['])) {
        return json_rows(&text, matches!(extension, "jsonl" | "ndjson"));
    }
    let table = table::read(&text, if matches!(extension, "tsv" | "tab") { b'\t' } else { b',' })?;
    notes.extend(table.titles.iter().map(|title| format!("took '{title}' for a title and skipped it")));
    let object = |row: &Vec<String>| {
        let members = table.names.iter().zip(row).map(|(name, cell)| format!("{}:{}", quote(name), quote(cell)));
        format!("{{{}}}", members.collect::<Vec<_>>().join(","))
    };
    Ok(format!("[{}]", table.rows.iter().map(object).collect::<Vec<_>>().join(",")))
}

/// An array's items, a lone value, or a value per line.
fn json_rows(text: &str, named_lines: bool) -> Result<String> {
    let breaks = if text.contains('\n') { '\n' } else { '\r' };
    let lines = text.split(breaks).map(|line| line.trim_start_matches('\u{feff}')).zip(1..);
    let lines = lines.filter(|(line, _)| !line.trim().is_empty());
    let mut values = lines.map(|(line, number)| document::read_text(line, number, MAX_DEPTH)).peekable();
    match document::read_text(text, 1, MAX_DEPTH) {
        Ok(json) if json.starts_with('[') => Ok(json),
        Ok(json) => Ok(format!("[{json}]")),
        Err(_) if named_lines || values.peek().is_some_and(Result::is_ok) => {
            Ok(format!("[{}]", values.collect::<Result<Vec<_>>>()?.join(",")))
        }
        Err(error) => Err(error),
    }
}
