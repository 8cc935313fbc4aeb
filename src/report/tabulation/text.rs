//! A table of results for a terminal.

use std::io::Write;

use super::grid::{Figure, Grid, GridColumn};
use super::words;
use crate::analysis::tabulation::table::ResultTable;
use crate::model::error::Result;
use crate::model::text::printable;
use crate::report::table::{self, Heading};

/// Returns the cells of a column, all of one width and with their decimal points in line.
fn cells(column: &GridColumn) -> Vec<String> {
    let width = column
        .figures
        .iter()
        .map(|it| it.whole.chars().count())
        .max()
        .unwrap_or(0);
    let has_best = column.figures.iter().any(|it| it.is_best);
    let cell = |(it, shortfall): (&Figure, usize)| {
        let star = match (it.is_best, has_best) {
            (true, _) => "* ",
            (false, true) => "  ",
            (false, false) => "",
        };
        format!(
            "{star}{:>width$}{}{}{}{:shortfall$}",
            it.whole, it.fraction, it.interval, it.marks, ""
        )
    };
    column
        .figures
        .iter()
        .zip(column.shortfalls())
        .map(cell)
        .collect()
}

/// Writes the table, its caption, the chosen settings and the caveats.
pub fn write(out: &mut dyn Write, table: &ResultTable) -> Result<()> {
    let grid = Grid::of(table);
    let names = table
        .layout
        .rows
        .iter()
        .map(|name| Heading::text(name).pinned());
    let headings: Vec<Heading> = names
        .chain(
            grid.columns
                .iter()
                .map(|it| Heading::numeric(&grid.heading(it))),
        )
        .collect();
    let mut rows = grid.labels.clone();
    for column in &grid.columns {
        rows.iter_mut()
            .zip(cells(column))
            .for_each(|(row, cell)| row.push(cell));
    }
    table::write(out, &headings, &rows)?;
    for line in [
        vec![words::caption(table, "*")],
        words::settings(table),
        words::notes(table),
    ]
    .concat()
    {
        writeln!(out, "{}", printable(&line))?;
    }
    Ok(())
}
