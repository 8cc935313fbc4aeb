//! A table of results as CSV, with a line for each value of each cell and numbers that are not rounded.

use std::io::Write;

use super::json::{self, SUMMARY};
use crate::analysis::frame::Cell;
use crate::analysis::tabulation::table::ResultTable;
use crate::model::error::Result;
use crate::model::number;
use crate::report::rows::CsvWriter;

const FIGURES: [&str; 8] = [
    "value", "estimate", "low", "high", "n", "failed", "short", "best",
];

fn field(text: &str) -> Cell<'_> {
    match number::parse(text) {
        Some(_) => Cell::Number(text),
        None => Cell::Text(text.into()),
    }
}

/// Writes the variables of the row, of the column and of the chosen setting, and then the figures.
pub fn write(out: &mut dyn Write, table: &ResultTable) -> Result<()> {
    let layout = &table.layout;
    let names = [&layout.rows[..], &layout.across, &layout.tune].concat();
    let has_summary = table.sheets.iter().any(|sheet| sheet.summary.is_some());
    let mut headings = names.clone();
    let cells = json::cells(table);
    let has_withheld = cells.iter().any(|cell| cell.withheld);
    let figures = FIGURES
        .into_iter()
        .chain(has_withheld.then_some("withheld"));
    for own in has_summary.then_some(SUMMARY).into_iter().chain(figures) {
        // A variable keeps its name, such as `n`.
        headings.push(if names.iter().any(|name| name == own) {
            format!("cell.{own}")
        } else {
            own.into()
        });
    }
    let mut writer = CsvWriter::new(out, false);
    writer.write_row(headings.iter().map(|name| Cell::Text(name.into())))?;
    for cell in cells {
        let variable = |name: &String| {
            let column = Some(&cell.column).filter(|_| cell.summary.is_none());
            let mut parts = [&cell.row, &cell.tuned].into_iter().chain(column);
            parts
                .find_map(|part| *part.get(name.as_str())?)
                .unwrap_or_default()
                .to_owned()
        };
        let mut texts: Vec<String> = names.iter().map(variable).collect();
        texts.extend(has_summary.then(|| cell.summary.unwrap_or_default().to_owned()));
        texts.push(cell.value.to_owned());
        let numbers = [
            cell.estimate,
            cell.ci95.map(|ends| ends[0]),
            cell.ci95.map(|ends| ends[1]),
        ];
        texts.extend(numbers.map(|it| it.map(number::spell).unwrap_or_default()));
        texts.extend([
            cell.n.to_string(),
            cell.failed.to_string(),
            cell.short.to_string(),
            cell.best.to_string(),
        ]);
        texts.extend(has_withheld.then(|| cell.withheld.to_string()));
        writer.write_row(texts.iter().map(|text| field(text)))?;
    }
    writer.finish()
}
