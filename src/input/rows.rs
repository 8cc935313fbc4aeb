//! This module reads the rows of a CSV, TSV, JSON or JSON Lines file.

use std::io::{ErrorKind, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::table::{self, Options as TableOptions, Table};
use super::{document, encoding};
use crate::model::error::{Doing, Error, Result, refuse};
use crate::model::json::{MAX_DEPTH, quote};

/// The rows of a file, with the warnings about how it was read.
pub struct InputRows {
    /// This is a JSON array with an item for each row.
    pub json: String,
    /// Each warning names a guess that the reading rests on.
    pub warnings: Vec<String>,
}

/// What a file holds.
pub enum RowsContent {
    /// A JSON array with an item for each row.
    Json(String),
    Table(Table),
}

/// Reads a file in the format that its name or its content shows. Errors and warnings begin with the path.
pub fn read(path: &Path, options: TableOptions) -> Result<InputRows> {
    let bytes = crate::files::read(path).doing(|| format!("read {}", path.display()))?;
    let (content, warnings) = decode(path, bytes, options)?;
    let json = match content {
        RowsContent::Json(json) => json,
        RowsContent::Table(table) => as_json(&table),
    };
    Ok(InputRows { json, warnings })
}

/// The extension that tells a file's format, and whether `.gz` follows it.
pub fn extension(path: &Path) -> (String, bool) {
    let name = path.file_name().unwrap_or_default();
    let name = name.to_string_lossy().to_lowercase();
    let inner_name = name.strip_suffix(".gz");
    let parts = inner_name.unwrap_or(&name).rsplit_once('.');
    (parts.unwrap_or_default().1.to_owned(), inner_name.is_some())
}

/// Like [`read`], for the bytes of the file at `path`. Returns its content and the warnings.
pub fn decode(
    path: &Path,
    bytes: Vec<u8>,
    options: TableOptions,
) -> Result<(RowsContent, Vec<String>)> {
    let (extension, is_named_gzip) = extension(path);
    let mut warnings = Vec::new();
    let parsed = decompress(bytes, is_named_gzip, u64::MAX)
        .and_then(|bytes| parse(&bytes, &extension, options, &mut warnings));
    let content = parsed.map_err(|error| match error {
        Error::InvalidJson { message } => Error::InvalidJson {
            message: format!("{}: {message}", path.display()),
        },
        other => Error::invalid(format!("{}: {other}", path.display())),
    })?;
    let placed = |warning: &String| format!("{}: {warning}", path.display());
    Ok((content, warnings.iter().map(placed).collect()))
}

/// Unpacks gzip data, of one member or several, up to `most_bytes`, and leaves other bytes as they are.
pub(super) fn decompress(bytes: Vec<u8>, is_named_gzip: bool, most_bytes: u64) -> Result<Vec<u8>> {
    if !bytes.starts_with(b"\x1f\x8b") {
        if is_named_gzip {
            refuse!(
                "the name ends in .gz, but this is not gzip data; if it is unpacked already, rename it"
            );
        }
        return Ok(bytes);
    }
    let mut unpacked = Vec::new();
    match MultiGzDecoder::new(&bytes[..])
        .take(most_bytes)
        .read_to_end(&mut unpacked)
    {
        Ok(_) => Ok(unpacked),
        Err(error) if error.kind() == ErrorKind::OutOfMemory => {
            refuse!("the unpacked data does not fit in memory")
        }
        Err(error) => refuse!("the gzip data is damaged or cut short ({error})"),
    }
}

/// Decodes the bytes, and reads them as JSON or as a table.
pub(super) fn parse(
    bytes: &[u8],
    extension: &str,
    options: TableOptions,
    warnings: &mut Vec<String>,
) -> Result<RowsContent> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        refuse!("this is a workbook or an archive; save the sheet as CSV");
    }
    let named_json = matches!(extension, "json" | "jsonl" | "ndjson");
    let text = match encoding::unicode(bytes) {
        Ok(text) => text,
        Err(message) if named_json => return Err(Error::InvalidJson { message }),
        Err(why) => {
            warnings.push("not UTF-8, so read as Windows-1252".into());
            encoding::western(bytes).ok_or_else(|| Error::invalid(why))?
        }
    };
    let has_options = options != TableOptions::default();
    if named_json && has_options {
        refuse!(
            "the options 'header' and 'separator' are for CSV and TSV, but this file is named as JSON"
        );
    }
    let is_table = has_options || matches!(extension, "csv" | "tsv");
    if named_json || (!is_table && text.trim_start().starts_with(['{', '['])) {
        if text.trim().is_empty() {
            warnings.push("the file is empty, so it has no rows".into());
        }
        return json_rows(&text, matches!(extension, "jsonl" | "ndjson")).map(RowsContent::Json);
    }
    let mut table = table::read(
        &text,
        if matches!(extension, "tsv" | "tab") {
            b'\t'
        } else {
            b','
        },
        options,
    )?;
    warnings.append(&mut table.warnings);
    Ok(RowsContent::Table(table))
}

fn as_json(table: &Table) -> String {
    let object = |row: usize| {
        let members = table
            .names
            .iter()
            .zip(table.row(row))
            .map(|(name, cell)| format!("{}:{}", quote(name), quote(cell)));
        format!("{{{}}}", members.collect::<Vec<_>>().join(","))
    };
    format!(
        "[{}]",
        Vec::from_iter((0..table.row_count()).map(object)).join(",")
    )
}

/// Returns as a JSON array the items of an array, a lone value, or the value of each line.
fn json_rows(text: &str, named_lines: bool) -> Result<String> {
    let breaks = if text.contains('\n') { '\n' } else { '\r' };
    let lines = text
        .split(breaks)
        .map(|line| line.trim_start_matches('\u{feff}'))
        .zip(1..);
    let lines = lines.filter(|(line, _)| !line.trim().is_empty());
    let mut values = lines
        .map(|(line, number)| document::read_text(line, number, MAX_DEPTH))
        .peekable();
    match document::read_text(text, 1, MAX_DEPTH) {
        Ok(json) if json.starts_with('[') => Ok(json),
        Ok(json) => Ok(format!("[{json}]")),
        Err(_) if named_lines || values.peek().is_some_and(Result::is_ok) => Ok(format!(
            "[{}]",
            values.collect::<Result<Vec<_>>>()?.join(",")
        )),
        Err(error) => Err(error),
    }
}
