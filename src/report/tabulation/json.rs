//! A table of results as JSON, which is also what Lua gets.

use indexmap::IndexMap;
use serde::Serialize;

use super::words;
use crate::analysis::tabulation::table::{Entry, Key, ResultTable};

type Named<'a> = IndexMap<&'a str, Option<&'a str>>;

/// The only key in the `column` of a summary's cell.
pub const SUMMARY: &str = "summary";

/// One value in one cell.
#[derive(Serialize)]
pub struct CellJson<'a> {
    pub row: Named<'a>,
    pub column: Named<'a>,
    pub value: &'a str,
    pub estimate: Option<f64>,
    pub n: usize,
    pub ci95: Option<[f64; 2]>,
    pub tuned: Named<'a>,
    pub best: bool,
    pub failed: usize,
    pub short: bool,
    /// This is true where `best` holds only because a stricter test withholds the verdict.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub withheld: bool,
    /// The kind of summary, if the cell is in the last column.
    #[serde(skip)]
    pub summary: Option<&'static str>,
}

#[derive(Serialize)]
struct TableJson<'a> {
    cells: Vec<CellJson<'a>>,
    caption: String,
    notes: Vec<String>,
}

fn named<'a>(names: &'a [String], key: &'a Key) -> Named<'a> {
    names
        .iter()
        .map(String::as_str)
        .zip(key.iter().map(Option::as_deref))
        .collect()
}

/// Returns every cell, row by row. One without runs has no estimate.
pub fn cells(table: &ResultTable) -> Vec<CellJson<'_>> {
    let (layout, nothing, mut cells) = (&table.layout, Entry::default(), Vec::new());
    for (at, row) in table.rows.iter().enumerate() {
        let cell = |value, entry: &Entry| CellJson {
            row: named(&layout.rows, row),
            column: Named::new(),
            value,
            estimate: entry.estimate,
            n: entry.n,
            ci95: entry.ci95,
            tuned: Named::new(),
            best: entry.is_best,
            failed: entry.failed,
            short: entry.is_short,
            withheld: entry.is_in_doubt(),
            summary: None,
        };
        for column in &table.columns {
            let setting = table.settings.get(&(column.clone(), row.clone()));
            cells.extend(table.sheets.iter().map(|sheet| {
                CellJson {
                    column: named(&layout.across, column),
                    tuned: setting
                        .map(|key| named(&layout.tune, key))
                        .unwrap_or_default(),
                    ..cell(
                        sheet.measure.text.as_str(),
                        sheet.entry(column, row).unwrap_or(&nothing),
                    )
                }
            }));
        }
        for sheet in &table.sheets {
            cells.extend(sheet.summary.as_ref().map(|summary| CellJson {
                column: Named::from([(SUMMARY, Some(summary.kind.name()))]),
                summary: Some(summary.kind.name()),
                ..cell(sheet.measure.text.as_str(), &summary.entries[at])
            }));
        }
    }
    cells
}

/// Returns the cells together with the caption and the caveats.
pub fn of(table: &ResultTable) -> impl Serialize {
    let notes = words::flattery(table)
        .into_iter()
        .chain(words::notes(table))
        .collect();
    TableJson {
        cells: cells(table),
        caption: words::caption(table, "Bold"),
        notes,
    }
}
