//! A table of results in Markdown, as GitHub renders it.

use std::io::Write;

use super::grid::{Figure, Grid};
use super::words;
use crate::analysis::tabulation::table::ResultTable;
use crate::model::error::Result;
use crate::report::markdown::{self, escape};
use crate::report::table::Heading;

/// This space is as wide as a digit, and is not trimmed from a cell.
const FIGURE_SPACE: &str = "\u{2007}";

fn cell(figure: &Figure, shortfall: usize) -> String {
    let bold = if figure.is_best { "**" } else { "" };
    let Figure {
        whole,
        fraction,
        interval,
        marks,
        ..
    } = figure;
    format!(
        "{bold}{whole}{fraction}{bold}{interval}{marks}{}",
        FIGURE_SPACE.repeat(shortfall)
    )
}

/// Writes the table, its caption, and a list of the chosen settings and the caveats.
pub fn write(out: &mut dyn Write, table: &ResultTable) -> Result<()> {
    let grid = Grid::of(table);
    let names = table.layout.rows.iter().map(|name| Heading::text(name));
    let headings: Vec<Heading> = names
        .chain(
            grid.columns
                .iter()
                .map(|it| Heading::numeric(&grid.heading(it))),
        )
        .collect();
    markdown::write_table(out, &headings, &[])?;
    let shortfalls: Vec<Vec<usize>> = grid
        .columns
        .iter()
        .map(|column| column.shortfalls())
        .collect();
    for (row, labels) in grid.labels.iter().enumerate() {
        let figures = grid
            .columns
            .iter()
            .zip(&shortfalls)
            .map(|(column, short)| cell(&column.figures[row], short[row]));
        let cells: Vec<String> = labels
            .iter()
            .map(|label| escape(label))
            .chain(figures)
            .collect();
        writeln!(out, "| {} |", cells.join(" | "))?;
    }
    writeln!(out, "\n{}", escape(&words::caption(table, "Bold")))?;
    for (at, line) in [words::settings(table), words::notes(table)]
        .concat()
        .iter()
        .enumerate()
    {
        writeln!(out, "{}- {}", if at == 0 { "\n" } else { "" }, escape(line))?;
    }
    Ok(())
}
