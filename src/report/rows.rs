//! A comparison as a table, as CSV and as JSON.

use std::borrow::Cow;
use std::cell::RefCell;
use std::io::Write;
use std::thread;

use super::table::{self, ColumnKind, Heading, TableRows};
use crate::analysis::comparison::Comparison;
use crate::analysis::frame::{Cell, ColumnSource, Frame, RunField};
use crate::input::formula;
use crate::model::error::{Error, Result};
use crate::model::ids;
use crate::model::json::quote;
use crate::model::library::PARAMETER_KEYS;
use crate::model::text::{a_few, counted, excerpt, printable};

/// A comparison as the body of a table.
struct ComparisonRows<'a> {
    comparison: &'a Comparison,
    columns: Vec<usize>,
    /// Whether some numbers of each of these columns were converted to another unit.
    is_converted: Vec<bool>,
    /// Every row is read into this one buffer.
    scratch: RefCell<Vec<Option<&'a str>>>,
}

impl TableRows for ComparisonRows<'_> {
    fn count(&self) -> usize {
        self.comparison.rows.len()
    }

    fn cells(&self, row: usize) -> Vec<Cow<'_, str>> {
        let frame = &self.comparison.frame;
        let mut raw = self.scratch.borrow_mut();
        frame.read_row(self.comparison.rows[row], &mut raw);
        let text = |(&column, &is_converted): (&usize, &bool)| match raw[column] {
            _ if is_converted => frame.cell(self.comparison.rows[row], column).into_text(),
            Some(id) if column == RunField::Run as usize => ids::short(id).into(),
            None if frame.is_tracked_variable(column) => "–".into(),
            raw => frame.columns[column].shown(raw),
        };
        self.columns
            .iter()
            .zip(&self.is_converted)
            .map(text)
            .collect()
    }

    fn starts_group(&self, row: usize) -> bool {
        let Comparison {
            frame,
            rows,
            grouped_by,
            ..
        } = self.comparison;
        grouped_by.is_some_and(|column| {
            frame.cell(rows[row], column) != frame.cell(rows[row - 1], column)
        })
    }
}

/// Returns the message that stands in for a table without rows.
pub fn why_empty(comparison: &Comparison) -> &'static str {
    match comparison.frame.row_count() {
        0 if comparison.frame.left_out > 0 => "no current runs; every completed one is outdated",
        0 if comparison.frame.unplanned_left_out > 0 => "no completed run is in the plan",
        0 => "no completed runs yet",
        _ => "no run passes the filter and the limit",
    }
}

/// Returns the warning for CSV or JSON that holds `count` outdated runs, if it holds any.
pub fn outdated_warning(count: u64) -> Option<String> {
    (count > 0).then(|| {
        format!(
            "this includes {}, which the column 'outdated' tells from the rest; --current leaves such runs out",
            counted(count, "outdated run")
        )
    })
}

/// Tells whether a column is a logged parameter among too many to show. A framework logs hundreds.
fn is_one_of_many_parameters(frame: &Frame, column: usize) -> bool {
    const MOST_SHOWN: usize = 10;
    frame.columns[column].parent.is_some_and(|parent| {
        PARAMETER_KEYS.contains(&&*frame.columns[parent].name)
            && frame.leaves(parent).nth(MOST_SHOWN).is_some()
    })
}

/// Writes a boxed table, in which the sorted column, or else the first output, is the last to be left out.
pub fn write_table(out: &mut dyn Write, comparison: &Comparison) -> Result<()> {
    let Comparison {
        frame,
        rows,
        sorted_by,
        grouped_by,
        ..
    } = comparison;
    let is_shared = |&column: &usize| {
        (frame.is_tracked_variable(column) || is_one_of_many_parameters(frame, column))
            && comparison.may_leave_out(column)
    };
    let (shared, mut columns): (Vec<_>, Vec<_>) =
        comparison.flat_columns().into_iter().partition(is_shared);
    let outdated = RunField::Outdated as usize;
    if !columns.contains(&outdated) && rows.iter().any(|&row| frame.outdated(row).is_some()) {
        columns.push(outdated);
    }
    let result = sorted_by.or(columns
        .iter()
        .copied()
        .find(|&column| frame.columns[column].source == ColumnSource::Output));
    let is_numeric =
        |column: usize| column != RunField::Run as usize && frame.is_numeric(column, rows);
    let heading = |&column: &usize| Heading {
        name: match frame.converted_unit(column) {
            Some(unit) => format!("{} ({unit})", frame.columns[column].name),
            None => frame.columns[column].name.clone(),
        },
        kind: if is_numeric(column) {
            ColumnKind::Numeric
        } else {
            ColumnKind::Text
        },
        is_pinned: [
            result,
            *grouped_by,
            Some(outdated),
            Some(RunField::Reason as usize),
        ]
        .contains(&Some(column)),
    };
    let headings: Vec<Heading> = columns.iter().map(heading).collect();
    table::write(
        out,
        &headings,
        &ComparisonRows {
            comparison,
            is_converted: columns
                .iter()
                .map(|&column| frame.converted_unit(column).is_some())
                .collect(),
            columns,
            scratch: RefCell::default(),
        },
    )?;
    let value = |&column: &usize| {
        Some(format!(
            "{}={}",
            frame.columns[column].name,
            excerpt(frame.raw(rows[0], column)?, 40)
        ))
    };
    let shared: Vec<String> = shared.iter().filter_map(value).collect();
    if !shared.is_empty() {
        writeln!(
            out,
            "The same in every run: {}.",
            printable(&a_few(&shared))
        )?;
    }
    if frame.left_out > 0 {
        writeln!(out, "Left out {}.", counted(frame.left_out, "outdated run"))?;
    }
    Ok(())
}

/// A writer of rows of cells as CSV.
pub struct CsvWriter<'a> {
    writer: csv::Writer<&'a mut dyn Write>,
    /// Whether formulas are left unescaped.
    raw: bool,
}

impl<'a> CsvWriter<'a> {
    pub fn new(out: &'a mut dyn Write, raw: bool) -> Self {
        let writer = csv::WriterBuilder::new()
            .buffer_capacity(64 << 10)
            .from_writer(out);
        Self { writer, raw }
    }

    pub fn write_row<'b>(&mut self, cells: impl Iterator<Item = Cell<'b>>) -> Result<()> {
        let failed = |error: csv::Error| match error.into_kind() {
            csv::ErrorKind::Io(error) => Error::from(error),
            other => Error::invalid(format!("cannot write CSV: {other:?}")),
        };
        for cell in cells {
            let text = if self.raw || matches!(cell, Cell::Number(_)) {
                cell.text().into()
            } else {
                formula::escape(cell.text())
            };
            self.writer.write_field(text.as_bytes()).map_err(failed)?;
        }
        self.writer.write_record(None::<&[u8]>).map_err(failed)
    }

    pub fn finish(mut self) -> Result<()> {
        Ok(self.writer.flush()?)
    }
}

/// Writes CSV with a header. With `raw`, formulas are not escaped.
pub fn write_csv(out: &mut dyn Write, comparison: &Comparison, raw: bool) -> Result<()> {
    /// With at least this many rows, a second thread formats the second half.
    const SHARED_ROWS: usize = 8192;
    let (frame, columns) = (&comparison.frame, &comparison.flat_columns());
    let mut writer = CsvWriter::new(out, raw);
    writer.write_row(
        columns
            .iter()
            .map(|&column| Cell::Text(frame.columns[column].name.as_str().into())),
    )?;
    writer.finish()?;
    let write = |out: &mut dyn Write, rows: &[usize]| {
        let (mut writer, mut cells) = (CsvWriter::new(out, raw), Vec::new());
        for rows in rows.chunks(32) {
            frame.prefetch(rows);
            for &row in rows {
                frame.read_row(row, &mut cells);
                writer.write_row(
                    columns
                        .iter()
                        .map(|&column| frame.columns[column].cell(cells[column])),
                )?;
            }
        }
        writer.finish()
    };
    let (shared, rest) = comparison.rows.as_chunks::<SHARED_ROWS>();
    let mut spelled = Vec::new();
    for rows in shared {
        let (earlier, later) = rows.split_at(SHARED_ROWS / 2);
        spelled.clear();
        let is_spelled = thread::scope(|scope| {
            let helper =
                thread::Builder::new().spawn_scoped(scope, || write(&mut spelled, later).is_ok());
            write(out, earlier).map(|()| helper.is_ok_and(|helper| helper.join().unwrap_or(false)))
        })?;
        match is_spelled {
            true => out.write_all(&spelled)?,
            false => write(out, later)?,
        }
    }
    write(out, rest)
}

/// Writes a JSON list with one object to a line. A cell that a run lacks is left out.
pub fn write_json(out: &mut dyn Write, comparison: &Comparison) -> Result<()> {
    let frame = &comparison.frame;
    let mut cells = Vec::new();
    let keys: Vec<String> = comparison
        .fields
        .iter()
        .map(|&field| quote(&frame.columns[field].name) + ":")
        .collect();
    out.write_all(b"[")?;
    for (at, &row) in comparison.rows.iter().enumerate() {
        frame.read_row(row, &mut cells);
        out.write_all(if at == 0 { b"\n{" } else { b",\n{" })?;
        let present = comparison
            .fields
            .iter()
            .zip(&keys)
            .filter_map(|(&field, key)| Some((field, key, cells[field]?)));
        for (place, (field, key, raw)) in present.enumerate() {
            write!(out, "{}{key}", if place == 0 { "" } else { "," })?;
            if frame.columns[field].holds_json() {
                out.write_all(raw.as_bytes())?;
            } else {
                serde_json::to_writer(&mut *out, raw)?;
            }
        }
        out.write_all(b"}")?;
    }
    Ok(out.write_all(if comparison.rows.is_empty() {
        b"]\n"
    } else {
        b"\n]\n"
    })?)
}
