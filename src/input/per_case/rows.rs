//! This module tells the format of a report, and reads those that have a row for each case: JSON and CSV.

use std::io::Read;
use std::path::Path;

use serde_json::value::RawValue;

use super::collector::CaseCollector;
use super::values::{Piece, begins_value, each_piece, line_number};
use super::{MOST_BYTES, TOO_LARGE, benchmarks, go, junit};
use crate::files;
use crate::input::history::outputs_as_json;
use crate::input::rows::{RowsContent, decompress, extension, parse};
use crate::input::{TableOptions, encoding, strip_escapes};
use crate::model::case_key::{CaseKey, USUAL_KEYS, usual_rank};
use crate::model::error::{Error, Result, describe_io, refuse};
use crate::model::json::{Members, Object, View, members, quote};
use crate::model::text::counted;

impl CaseCollector {
    pub fn read_file(&mut self, path: &Path) {
        self.read_source(path, |collector| {
            let unreadable = |error| Error::invalid(describe_io(&error));
            let file = files::open(path).map_err(unreadable)?;
            let size = file.metadata().map_err(unreadable)?.len();
            if size > MOST_BYTES as u64 {
                refuse!("{TOO_LARGE}");
            }
            let mut bytes = Vec::with_capacity(size as usize);
            let mut file = file.take(MOST_BYTES as u64 + 1);
            file.read_to_end(&mut bytes).map_err(unreadable)?;
            let (extension, is_named_gzip) = extension(path);
            collector.read_bytes(
                &decompress(bytes, is_named_gzip, MOST_BYTES as u64 + 1)?,
                &extension,
            )?;
            collector.report.other_lines.clear();
            Ok(())
        });
    }

    /// Reads what a program has printed, which an error calls `name`.
    pub fn read_stream(&mut self, name: &str, bytes: &[u8]) {
        self.read_source(Path::new(name), |collector| collector.read_bytes(bytes, ""));
    }

    fn read_bytes(&mut self, bytes: &[u8], extension: &str) -> Result<()> {
        if bytes.len() > MOST_BYTES {
            refuse!("{TOO_LARGE}");
        }
        if matches!(extension, "csv" | "tsv") {
            return self.read_table(bytes, extension);
        }
        let is_json = matches!(extension, "json" | "jsonl" | "ndjson");
        let has_log = !is_json && extension != "xml";
        let plain;
        let mut text = match encoding::unicode(bytes) {
            Ok(text) => text,
            Err(why) if is_json => refuse!("{why}"),
            Err(_) => String::from_utf8_lossy(bytes),
        };
        if has_log && text.contains('\x1b') {
            plain = strip_escapes(text.as_bytes());
            text = String::from_utf8_lossy(&plain);
        }
        if text.trim().is_empty() {
            refuse!("it is empty");
        }
        if is_json {
            self.read_json(&text, false)
        } else if !has_log {
            junit::read(&text, self)
        } else if let Some(xml) = line_starts(&text).find(|rest| junit::begins_report(rest)) {
            junit::read(xml, self)
        } else if go::is_report(&text) {
            go::read(&text, self)
        } else if line_starts(&text).any(begins_value) {
            self.read_json(&text, true)
        } else {
            self.read_table(bytes, extension).map_err(|error| {
                Error::invalid(format!(
                    "it has no JSON, JUnit XML or Go benchmarks, and as CSV: {error}"
                ))
            })
        }
    }

    /// Reads JSON Lines, lists of rows, and the JSON of benchmark tools. With `has_log`, other lines may stand between them.
    fn read_json(&mut self, text: &str, has_log: bool) -> Result<()> {
        if has_log && self.key.is_empty() {
            self.key = key_of_most_objects(text);
        }
        let quoted_key = self.key.0.first().map(|name| format!("{}:", quote(name)));
        let (mut objects_without_id, mut rows_within_lines) = (0, 0);
        each_piece(text, has_log, |piece, offset| {
            let other = match piece {
                Piece::List(json) => return self.read_list(json),
                Piece::Line(line) => {
                    let has_key = quoted_key.as_ref().is_some_and(|key| line.contains(key));
                    rows_within_lines += u64::from(has_key && line.ends_with('}'));
                    line
                }
                Piece::Object(_, row) if benchmarks::read_object(row, self)? => return Ok(()),
                Piece::Object(json, row)
                    if has_log && !self.key.is_empty() && !self.key.is_in(row) =>
                {
                    objects_without_id += u64::from(row.iter().all(|(field, _)| field != "step"));
                    json
                }
                Piece::Object(json, row) => {
                    self.report.has_ending = false;
                    return self.add(json, row, &|| format!("line {}", line_number(text, offset)));
                }
            };
            self.report.other_lines.extend([other, "\n"]);
            Ok(())
        })?;
        let key = self.key.0.join(",");
        if objects_without_id > 0 && self.report.cases.count() == 0 {
            refuse!("no object has '{key}'; --case-key names the fields that identify a case");
        }
        if objects_without_id > 1 {
            self.warn(&format!(
                "{objects_without_id} objects have no '{key}', so they are not cases"
            ));
        }
        if rows_within_lines > 0 {
            let lines = counted(rows_within_lines, "line");
            self.warn(&format!("a row that follows other text is not read, as in {lines}; print a line break before it"));
        }
        Ok(())
    }

    fn read_list(&mut self, json: &str) -> Result<()> {
        let View::List(items) = View::of(json) else {
            return Ok(());
        };
        if benchmarks::read_list(&items, self)? {
            return Ok(());
        }
        for (item, number) in items.iter().zip(1..) {
            let Some(row) = members(item.get()) else {
                refuse!("item {number} of the list is no object");
            };
            self.add(item.get(), &row, &|| format!("item {number}"))?;
        }
        Ok(())
    }

    fn read_table(&mut self, bytes: &[u8], extension: &str) -> Result<()> {
        let mut warnings = Vec::new();
        let extension = if extension == "tsv" { "tsv" } else { "csv" };
        let RowsContent::Table(mut table) =
            parse(bytes, extension, TableOptions::default(), &mut warnings)?
        else {
            return Ok(());
        };
        let key = match self.key.is_empty() {
            true => CaseKey::usual(table.names.iter().map(String::as_str)).unwrap_or_default(),
            false => self.key.clone(),
        };
        warnings.extend(outputs_as_json(&mut table, |name| key.has(name)));
        if !matches!(bytes.last(), Some(b'\n' | b'\r' | 0)) {
            warnings.push("its last row has no line break, so it may be cut short".into());
        }
        self.report.has_ending = false;
        for (at, number) in (0..table.row_count()).zip(1..) {
            let mut case = Object::default();
            for (name, json) in table.names.iter().zip(table.row(at)) {
                if !json.is_empty() {
                    case.insert(name, json.to_owned());
                }
            }
            let json = case.text();
            let row = members(&json).unwrap_or_default();
            self.add(&json, &row, &|| format!("row {number}"))?;
        }
        warnings.iter().for_each(|warning| self.warn(warning));
        Ok(())
    }
}

/// Iterates over the rest of the text from the start of each line, without the line's indentation.
fn line_starts(text: &str) -> impl Iterator<Item = &str> {
    let starts = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).map(|at| at + 1);
    let starts = [0].into_iter().chain(starts);
    starts.map(|at| text[at..].trim_start_matches([' ', '\t']))
}

/// Chooses among the usual keys, so that a line of settings or a summary does not decide it.
fn key_of_most_objects(text: &str) -> CaseKey {
    let mut counts = [0; USUAL_KEYS.len()];
    let mut count = |row: &Members| {
        let ranks = row.iter().filter_map(|(field, _)| usual_rank(field));
        ranks.for_each(|rank| counts[rank] += 1);
    };
    // The reading proper reports any fault.
    _ = each_piece(text, true, |piece, _| {
        match piece {
            Piece::Object(_, row) => count(row),
            Piece::List(json) => {
                let items: Vec<&RawValue> = serde_json::from_str(json)?;
                let rows = items.iter().filter_map(|item| members(item.get()));
                rows.for_each(|row| count(&row));
            }
            Piece::Line(_) => {}
        }
        Ok(())
    });
    let most = counts.into_iter().max().unwrap_or(0);
    let common = USUAL_KEYS
        .into_iter()
        .zip(counts)
        .filter(|(_, count)| 2 * count > most);
    CaseKey::usual(common.map(|(name, _)| name)).unwrap_or_default()
}
