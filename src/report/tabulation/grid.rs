//! A table of results as headings and cells of text, before any format has escaped them.

use super::digits::{self, ColumnDigits};
use crate::analysis::tabulation::table::{Entry, Key, ResultTable, Sheet};
use crate::model::number;
use crate::model::text::labels::VariableLabels;
use crate::request::TableSummary;

pub const MISSING: &str = "–";
pub const FAILED: char = '†';
pub const SHORT: char = '‡';
pub const IN_DOUBT: char = '?';

/// One cell, split where its decimal point is or would be.
pub struct Figure {
    pub whole: String,
    pub fraction: String,
    /// This begins with a space, unless it is empty.
    pub interval: String,
    pub marks: String,
    pub is_best: bool,
}

/// One value in one column of the table.
pub struct GridColumn {
    /// The values of the `across` variables, or the name of the summary. It is empty if there are none.
    pub group: String,
    pub value: String,
    pub figures: Vec<Figure>,
}

impl GridColumn {
    /// Returns how many characters each figure lacks after its decimal point, to be as long there as the longest.
    pub fn shortfalls(&self) -> Vec<usize> {
        let length = |it: &Figure| {
            [&it.fraction, &it.interval, &it.marks]
                .map(|part| part.chars().count())
                .iter()
                .sum()
        };
        let lengths: Vec<usize> = self.figures.iter().map(length).collect();
        let longest = lengths.iter().copied().max().unwrap_or(0);
        lengths.into_iter().map(|length| longest - length).collect()
    }
}

/// The text of a table.
pub struct Grid {
    /// For each row, the values that name it.
    pub labels: Vec<Vec<String>>,
    pub columns: Vec<GridColumn>,
    pub has_several_values: bool,
}

impl Grid {
    pub fn of(table: &ResultTable) -> Self {
        let (nothing, mut columns) = (Entry::default(), Vec::new());
        for (key, label) in table
            .columns
            .iter()
            .zip(labels(&table.layout.across, &table.columns))
        {
            let group = group_name(&table.layout.across, label);
            for sheet in &table.sheets {
                let entries = table
                    .rows
                    .iter()
                    .map(|row| sheet.entry(key, row).unwrap_or(&nothing));
                columns.push(column(group.clone(), sheet, entries.collect()));
            }
        }
        for sheet in &table.sheets {
            if let Some(summary) = &sheet.summary {
                let name = if summary.kind == TableSummary::Rank {
                    "mean rank"
                } else {
                    summary.kind.name()
                };
                columns.push(column(name.into(), sheet, summary.entries.iter().collect()));
            }
        }
        Self {
            labels: labels(&table.layout.rows, &table.rows),
            columns,
            has_several_values: table.sheets.len() > 1,
        }
    }

    /// Returns the heading of a column on one line. The caption names a value that is the only one.
    pub fn heading(&self, column: &GridColumn) -> String {
        match (column.group.is_empty(), self.has_several_values) {
            (true, _) => column.value.clone(),
            (false, true) => format!("{}: {}", column.group, column.value),
            (false, false) => column.group.clone(),
        }
    }
}

/// Returns the name of a value, with its unit.
pub fn title(sheet: &Sheet) -> String {
    match &sheet.unit {
        Some(unit) => format!("{} ({unit})", sheet.measure.text),
        None => sheet.measure.text.clone(),
    }
}

/// Returns the values of each key. Long ones are shortened so that they still differ.
fn labels(names: &[String], keys: &[Key]) -> Vec<Vec<String>> {
    let pairs = keys.iter().flat_map(|key| names.iter().zip(key));
    let short = VariableLabels::new(
        pairs.filter_map(|(name, value)| Some((name.as_str(), value.as_deref()?))),
    );
    let label = |(name, value): (&String, &Option<String>)| match value {
        Some(value) => short.value(name, value).into_owned(),
        None => MISSING.to_owned(),
    };
    keys.iter()
        .map(|key| names.iter().zip(key).map(label).collect())
        .collect()
}

/// Joins the values that name a column. A number or a boolean says nothing without the name of its variable.
fn group_name(names: &[String], values: Vec<String>) -> String {
    let is_bare =
        |value: &str| number::parse(value).is_some() || ["true", "false", ""].contains(&value);
    let part = |(name, value): (&String, String)| {
        if is_bare(&value) {
            format!("{name}={value}")
        } else {
            value
        }
    };
    Vec::from_iter(names.iter().zip(values).map(part)).join(", ")
}

fn column(group: String, sheet: &Sheet, entries: Vec<&Entry>) -> GridColumn {
    let (precision, shows_both_ends) = (ColumnDigits::of(&entries), digits::needs_both_ends(sheet));
    let figure = |entry: &Entry| {
        let (mut whole, interval) = precision
            .format(entry, shows_both_ends)
            .unwrap_or((MISSING.into(), None));
        let marks = [
            (entry.failed > 0, FAILED),
            (entry.is_short, SHORT),
            (entry.is_in_doubt(), IN_DOUBT),
        ];
        Figure {
            fraction: whole.split_off(whole.find(['.', 'e']).unwrap_or(whole.len())),
            whole,
            interval: interval.map(|text| format!(" {text}")).unwrap_or_default(),
            marks: marks
                .iter()
                .filter(|mark| mark.0)
                .map(|mark| mark.1)
                .collect(),
            is_best: entry.is_best && !entry.is_in_doubt(),
        }
    };
    GridColumn {
        group,
        value: title(sheet),
        figures: entries.into_iter().map(figure).collect(),
    }
}
