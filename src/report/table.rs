//! Boxed tables that fit the terminal, drawn a few hundred rows at a time so that memory stays flat.

use std::borrow::Cow;
use std::collections::HashSet;
use std::io::Write;

use comfy_table::{
    CellAlignment, ColumnConstraint, ContentLineStyle, LineStyle, TableStyle, Width,
};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::console;
use crate::model::error::Result;
use crate::model::number;
use crate::model::text::labels::ShortLabels;
use crate::model::text::{counted, printable};

const ROWS_AT_ONCE: usize = 256;
/// Giving shortened cells distinct labels needs the whole column in memory. In a table with more rows, only pinned
/// columns get them.
const MOST_ROWS_TO_LABEL: usize = 10_000;
/// A cell is cut to this width even off a terminal, because every row is padded to the longest cell.
const WIDEST_CELL: usize = 1000;
/// Text is never cut to less than this width.
const NARROWEST_CUT: usize = 10;
/// Each column takes a border and two spaces besides its text.
const COLUMN_OVERHEAD: usize = 3;
/// A rounded number keeps at least this many significant digits.
pub const ROUNDED_DIGITS: usize = 5;

/// The kind of a column, which decides how it is aligned and how it is shortened in a narrow terminal.
#[derive(Clone, Copy, PartialEq)]
pub enum ColumnKind {
    /// Text is aligned left, and may be cut.
    Text,
    /// Numbers are aligned right, and may be rounded but are never cut.
    Numeric,
}

/// The name of a column, and how the column is treated.
pub struct Heading {
    pub name: String,
    pub kind: ColumnKind,
    /// A pinned column stays when others must go.
    pub is_pinned: bool,
}

impl Heading {
    pub fn text(name: &str) -> Self {
        Self {
            name: name.into(),
            kind: ColumnKind::Text,
            is_pinned: false,
        }
    }

    pub fn numeric(name: &str) -> Self {
        Self {
            name: name.into(),
            kind: ColumnKind::Numeric,
            is_pinned: false,
        }
    }

    pub fn pinned(self) -> Self {
        Self {
            is_pinned: true,
            ..self
        }
    }
}

/// The body of a table, whose cells are made on demand.
pub trait TableRows {
    fn count(&self) -> usize;
    fn cells(&self, row: usize) -> Vec<Cow<'_, str>>;
    /// Returns whether a rule is drawn above this row.
    fn starts_group(&self, _row: usize) -> bool {
        false
    }
}

impl TableRows for Vec<Vec<String>> {
    fn count(&self) -> usize {
        self.len()
    }

    fn cells(&self, row: usize) -> Vec<Cow<'_, str>> {
        self[row].iter().map(Cow::from).collect()
    }
}

/// How one column is drawn.
#[derive(Clone)]
struct TableLayout {
    column: usize,
    width: usize,
    /// The width of the longest cell before it is cut.
    widest_cell: usize,
    /// The column is not cut below this width.
    min_width: usize,
    /// Long fractions are rounded to this many significant digits, if at all.
    digits: Option<usize>,
}

/// Returns a cell as it is printed: with control characters escaped, and a long fraction rounded to `digits`.
pub fn cell_text(text: &str, digits: Option<usize>) -> Cow<'_, str> {
    let is_long_fraction = |&digits: &usize| text.contains('.') && text.len() > digits + 2;
    match digits
        .filter(is_long_fraction)
        .and_then(|digits| Some(number::approximate(number::parse(text)?, digits)))
    {
        Some(rounded) => rounded.into(),
        _ if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) => text.into(),
        _ => printable(text),
    }
}

fn width_of(text: &str) -> usize {
    if text.is_ascii() {
        text.len()
    } else {
        text.width()
    }
}

/// Cuts text to a width on the screen, and marks the cut with an ellipsis.
pub fn truncate(text: Cow<str>, width: usize) -> String {
    if width_of(&text) <= width {
        return text.into_owned();
    }
    let mut used = 0;
    let fits = |letter: &char| {
        used += letter.width().unwrap_or(0);
        used < width
    };
    let mut kept: String = text.chars().take_while(fits).collect();
    // Some sequences of emoji are wider than their parts.
    while kept.width() >= width && kept.pop().is_some() {}
    kept + "…"
}

/// Returns, for each numeric column, the fewest digits at which its different numbers still look different.
fn rounding_digits(headings: &[Heading], rows: &dyn TableRows) -> Vec<Option<usize>> {
    let mut columns = vec![Vec::new(); headings.len()];
    for row in 0..rows.count() {
        for ((numbers, cell), heading) in columns.iter_mut().zip(rows.cells(row)).zip(headings) {
            if heading.kind == ColumnKind::Numeric {
                numbers.extend(number::parse(&cell));
            }
        }
    }
    let digits = |numbers: Vec<f64>| {
        (!numbers.is_empty()).then(|| number::digits_to_tell_apart(numbers, ROUNDED_DIGITS))
    };
    columns.into_iter().map(digits).collect()
}

/// Lays out every column at its full width, with its numbers rounded to its `digits`.
fn measure(
    headings: &[Heading],
    rows: &dyn TableRows,
    digits: &[Option<usize>],
) -> Vec<TableLayout> {
    let mut widths = vec![0; headings.len()];
    for row in 0..rows.count() {
        for ((width, cell), &digits) in widths.iter_mut().zip(rows.cells(row)).zip(digits) {
            *width = width_of(&cell_text(&cell, digits)).max(*width);
        }
    }
    let layout = |(column, (heading, cells)): (usize, (&Heading, usize))| {
        let width = cells
            .max(width_of(&printable(&heading.name)))
            .clamp(1, WIDEST_CELL);
        let min_width = if heading.kind == ColumnKind::Numeric {
            cells.max(NARROWEST_CUT)
        } else {
            NARROWEST_CUT
        }
        .min(width);
        TableLayout {
            column,
            width,
            widest_cell: cells,
            min_width,
            digits: digits[column],
        }
    };
    headings
        .iter()
        .zip(widths)
        .enumerate()
        .map(layout)
        .collect()
}

/// Makes room by rounding long fractions, then by cutting the widest text, then by leaving out columns from the right.
fn fit(headings: &[Heading], rows: &dyn TableRows, room: usize) -> Vec<TableLayout> {
    let total = |layouts: &[TableLayout], width: fn(&TableLayout) -> usize| {
        layouts
            .iter()
            .map(|each| width(each) + COLUMN_OVERHEAD)
            .sum::<usize>()
            + 1
    };
    let mut layouts = measure(headings, rows, &vec![None; headings.len()]);
    if total(&layouts, |each| each.width) <= room {
        return layouts;
    }
    layouts = measure(headings, rows, &rounding_digits(headings, rows));
    while total(&layouts, |each| each.min_width) > room
        && let Some(last @ 1..) = layouts
            .iter()
            .rposition(|each| !headings[each.column].is_pinned)
    {
        layouts.remove(last);
    }
    while total(&layouts, |each| each.width) > room
        && let Some(widest) = layouts
            .iter_mut()
            .filter(|each| each.width > each.min_width)
            .max_by_key(|each| each.width)
    {
        widest.width -= 1;
    }
    layouts
}

/// Returns labels that keep the different cells of a text column apart, if the column is too narrow for some of them.
fn short_labels(
    heading: &Heading,
    layout: &TableLayout,
    rows: &dyn TableRows,
) -> Option<ShortLabels> {
    let is_cut = heading.kind == ColumnKind::Text && layout.widest_cell > layout.width;
    if !is_cut || (!heading.is_pinned && rows.count() > MOST_ROWS_TO_LABEL) {
        return None;
    }
    let cells: HashSet<Cow<str>> = (0..rows.count())
        .map(|row| rows.cells(row).swap_remove(layout.column))
        .collect();
    Some(ShortLabels::new(
        cells.iter().map(|cell| &**cell),
        layout.width,
    ))
}

/// Returns the lines of a boxed table: three of the head, one for each row, and the bottom border.
fn draw(
    headings: &[Heading],
    layouts: &[TableLayout],
    rows: impl Iterator<Item = Vec<String>>,
) -> Vec<String> {
    let sides = ContentLineStyle::new('│', '│', '│');
    let style = TableStyle::new()
        .top_border(LineStyle::new('┌', '─', '┬', '┐'))
        .header_lines(sides)
        .header_separator(LineStyle::new('├', '─', '┼', '┤'))
        .content_lines(sides)
        .bottom_border(LineStyle::new('└', '─', '┴', '┘'));
    let mut table = comfy_table::Table::new();
    table.load_style(style).set_header(
        layouts
            .iter()
            .map(|each| truncate(printable(&headings[each.column].name), each.width)),
    );
    for (column, layout) in table.column_iter_mut().zip(layouts) {
        column.set_constraint(ColumnConstraint::Absolute(Width::Fixed(
            layout.width as u16 + 2,
        )));
        if headings[layout.column].kind == ColumnKind::Numeric {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.add_rows(rows).lines().collect()
}

/// Writes a table that fits the terminal, and says so if columns had to be left out.
pub fn write(out: &mut dyn Write, headings: &[Heading], rows: &dyn TableRows) -> Result<()> {
    let layouts = fit(headings, rows, console::width().unwrap_or(usize::MAX));
    let frame = draw(
        headings,
        &layouts,
        std::iter::once(vec![String::new(); layouts.len()]),
    );
    let [top, header, rule, _, bottom] = &frame[..] else {
        return Ok(());
    };
    writeln!(out, "{top}\n{header}\n{rule}")?;
    let labels: Vec<Option<ShortLabels>> = layouts
        .iter()
        .map(|layout| short_labels(&headings[layout.column], layout, rows))
        .collect();
    for start in (0..rows.count()).step_by(ROWS_AT_ONCE) {
        let span = start..rows.count().min(start + ROWS_AT_ONCE);
        let texts = |row| {
            let cells = rows.cells(row);
            let text = |(layout, labels): (&TableLayout, &Option<ShortLabels>)| {
                let cell = &cells[layout.column];
                match labels {
                    Some(labels) => labels.get(cell).into_owned(),
                    None => truncate(cell_text(cell, layout.digits), layout.width),
                }
            };
            layouts.iter().zip(&labels).map(text).collect()
        };
        let lines = draw(headings, &layouts, span.clone().map(texts));
        for (row, line) in span.zip(&lines[3..]) {
            if row > 0 && rows.starts_group(row) {
                writeln!(out, "{rule}")?;
            }
            writeln!(out, "{line}")?;
        }
    }
    writeln!(out, "{bottom}")?;
    if let hidden @ 1.. = headings.len() - layouts.len() {
        writeln!(
            out,
            "{} did not fit; widen the terminal, or pipe the table",
            counted(hidden as u64, "more column")
        )?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_for_a_narrow_terminal_keeps_different_numbers_apart() {
        let rows = [
            ["0.99999221234567", "0.123456789012"],
            ["0.99999121234567", "0.223456789012"],
        ];
        let rows: Vec<Vec<String>> = rows.map(|row| row.map(String::from).to_vec()).to_vec();
        let layouts = fit(&["near", "far"].map(Heading::numeric), &rows, 30);
        let column = |at: usize| {
            rows.iter()
                .map(|row| cell_text(&row[at], layouts[at].digits))
                .collect::<Vec<_>>()
        };
        assert_eq!(column(0), ["0.999992", "0.999991"]);
        assert_eq!(column(1), ["0.12346", "0.22346"]);
    }
}
