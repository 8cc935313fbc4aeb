//! Converts the text cells of variables and outputs to the values that they stand for.

use super::columns::{ColumnRole, Tracker};
use crate::input::cells::Cells;
use crate::input::records::is_number;
use crate::input::table::Table;
use crate::model::json::quote;
use crate::model::number;
use crate::model::point::ValueKind;
use crate::model::text::excerpt;

/// Replaces a decimal comma with a point, if that makes the cell a number.
fn with_point(cell: &str) -> Option<String> {
    Some(cell.replace(',', ".")).filter(|text| !cell.contains('.') && number::parse(text).is_some())
}

/// Whether the comma in a number cannot be a thousands separator.
fn has_decimal_comma(cell: &str) -> bool {
    cell.trim_start_matches('-')
        .split_once(',')
        .is_some_and(|(whole, fraction)| whole == "0" || whole.len() > 3 || fraction.len() != 3)
}

/// Whether a cell can only be a number with a decimal comma.
fn shows_decimal_comma(cell: &str) -> bool {
    has_decimal_comma(cell) && with_point(cell).is_some()
}

/// Whether the table's separator is not a comma, and some cell has a decimal comma.
pub fn has_decimal_commas(table: &Table) -> bool {
    let mut cells = table.columns.iter().flat_map(Cells::iter);
    table.separator != b',' && cells.any(|cell| shows_decimal_comma(cell.trim()))
}

/// A number such as `1.240` or `1 240,5` without the marks between its thousands.
fn ungrouped(cell: &str) -> Option<String> {
    const MARKS: [char; 4] = ['.', ' ', '\u{a0}', '\u{202f}'];
    let whole = cell.trim_start_matches('-').split(',').next()?;
    let (first, rest) = whole.split_once(MARKS)?;
    let bare = cell.replace(MARKS, "");
    let is_grouped = matches!(first.len(), 1..=3)
        && !first.starts_with('0')
        && rest.split(MARKS).all(|group| group.len() == 3);
    (is_grouped && with_point(&bare).is_some()).then_some(bare)
}

/// How a table spells its numbers.
#[derive(Clone, Copy)]
pub struct Spelling {
    pub tracker: Tracker,
    /// Whether the table's separator is not a comma, and some cell has a decimal comma.
    pub has_decimal_commas: bool,
}

/// Rewrites a column's numbers, booleans and missing values in the form that exp uses. Returns a warning if the column
/// is ambiguous.
pub fn tidy(name: &str, role: ColumnRole, cells: &mut Cells, spelling: Spelling) -> Option<String> {
    cells.rewrite(|cell| {
        let text = cell.trim();
        let tidy = match (&*text.to_lowercase(), role) {
            ("", _) => "",
            ("-", _) if spelling.tracker == Tracker::Wandb => "",
            ("true", _) => "true",
            ("false", _) => "false",
            ("-" | "n/a" | "#n/a" | "na" | "none" | "null", ColumnRole::Output) => "",
            ("nan", ColumnRole::Output) => "NaN",
            ("inf" | "infinity", ColumnRole::Output) => "Infinity",
            ("-inf" | "-infinity", ColumnRole::Output) => "-Infinity",
            _ if is_number(text) => text,
            _ => return None,
        };
        (tidy != cell).then(|| tidy.to_owned())
    });
    let mut warning = None;
    if spelling.has_decimal_commas
        && cells
            .iter()
            .all(|cell| !cell.contains('.') || ungrouped(cell).is_some())
    {
        cells.rewrite(|cell| {
            let bare = ungrouped(cell)?;
            warning = Some(format!(
                "read '{cell}' in '{name}' as {bare}, since the table has decimal commas"
            ));
            Some(bare)
        });
    }
    if spelling.has_decimal_commas && cells.iter().any(shows_decimal_comma) {
        cells.rewrite(with_point);
        warning = Some(format!("read the commas in '{name}' as decimal points"));
    }
    // pandas writes a column of whole numbers as floats once it has a gap.
    let is_whole = |cell: &str| {
        cell.strip_suffix(".0")
            .is_some_and(|whole| whole.parse::<i64>().is_ok())
    };
    if role == ColumnRole::Variable
        && cells.iter().any(str::is_empty)
        && cells.filled().all(is_whole)
    {
        cells.rewrite(|cell| cell.strip_suffix(".0").map(str::to_owned));
    }
    let has_numbers = cells.filled().any(|cell| number::parse(cell).is_some());
    let mut words = cells.filled().filter(|cell| number::parse(cell).is_none());
    let odd = words.find(|cell| {
        (has_numbers && role == ColumnRole::Output) || is_number(cell) || ungrouped(cell).is_some()
    });
    odd.map(|cell| {
        format!(
            "'{name}' has cells such as '{}', which are kept as text and do not count as numbers",
            excerpt(cell, 40)
        )
    })
    .or(warning)
}

pub fn kind(cell: &str) -> ValueKind {
    match cell {
        "true" | "false" => ValueKind::Bool,
        _ if !is_json_number(cell) => ValueKind::Text,
        _ if cell.parse::<i64>().is_ok() => ValueKind::Int,
        _ => ValueKind::Float,
    }
}

fn is_json_number(cell: &str) -> bool {
    number::parse(cell).is_some() && serde_json::from_str::<serde_json::Number>(cell).is_ok()
}

/// An output's cell as JSON. A number keeps its digits, and one with zeros in front, such as an id, stays text.
pub fn json(cell: &str) -> String {
    let is_padded = cell.starts_with('0') && cell.bytes().all(|byte| byte.is_ascii_digit());
    match number::parse(cell) {
        _ if kind(cell) != ValueKind::Text => cell.to_owned(),
        Some(number) if number.is_finite() && !is_padded => number::spell(number),
        _ => quote(cell),
    }
}

/// Turns each cell of a table of outputs into JSON, or empties it if it has no value. Returns the warnings.
///
/// The cells of a column without a number or a boolean keep their text. So do those for whose name `is_id` returns true.
pub fn outputs_as_json(table: &mut Table, is_id: impl Fn(&str) -> bool) -> Vec<String> {
    let spelling = Spelling {
        tracker: Tracker::Other,
        has_decimal_commas: has_decimal_commas(table),
    };
    let is_measure = |cell: &str| {
        let words = ["true", "false"];
        is_number(cell) || words.iter().any(|word| word.eq_ignore_ascii_case(cell))
    };
    let mut warnings = Vec::new();
    for (name, cells) in table.names.iter().zip(&mut table.columns) {
        let has_measures = !is_id(name) && cells.iter().any(|cell| is_measure(cell.trim()));
        if has_measures {
            warnings.extend(tidy(name, ColumnRole::Output, cells, spelling));
        }
        cells.rewrite(|cell| {
            (!cell.is_empty()).then(|| match has_measures || kind(cell) == ValueKind::Int {
                true => json(cell),
                false => quote(cell),
            })
        });
    }
    warnings
}
