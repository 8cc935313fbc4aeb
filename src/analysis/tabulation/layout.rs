//! Decides which variables make the rows, and refuses a table whose cells would mix settings.

use std::collections::HashMap;

use indexmap::IndexSet;

use super::runs::TableRuns;
use super::table::{Key, Layout};
use crate::analysis::frame::{ColumnSource, Frame};
use crate::model::case::{CASE, is_repeat_or_case};
use crate::model::error::{Result, refuse};
use crate::model::number;
use crate::model::text::{a_few, excerpt, shell_word};
use crate::request;

/// Works out the layout that a request means. No variable among `values` makes a row.
pub fn choose(runs: &TableRuns, request: &request::Table, values: &[usize]) -> Result<Layout> {
    let frame = &runs.frame;
    let find = |lists: &[String]| -> Result<Vec<usize>> {
        let names = frame.split_names(lists);
        names.iter().map(|name| frame.find_leaf(name)).collect()
    };
    let name = |&column: &usize| frame.columns[column].name.clone();
    let names = |columns: &[usize]| Vec::from_iter(columns.iter().map(name));
    let (mut rows, across, tune) = (
        find(&request.rows)?,
        find(&request.across)?,
        find(&request.tune)?,
    );
    let mut named = IndexSet::new();
    if let Some(twice) = [&rows, &across, &tune]
        .into_iter()
        .flatten()
        .find(|&&column| !named.insert(column))
    {
        refuse!(
            "'{}' is named twice; give it to just one of --rows, --across and --tune",
            name(twice)
        );
    }
    let settings = frame
        .with_source(ColumnSource::Variable)
        .chain(frame.with_source(ColumnSource::Control));
    let mut others: Vec<usize> = settings
        .filter(|column| !is_repeat_or_case(&name(column)))
        .collect();
    check_tuned(frame, &names(&tune))?;
    others.retain(|column| !named.contains(column) && !values.contains(column));

    let columns = runs.split(&runs.rows, &names(&across))?;
    let (mut varying, constant): (Vec<usize>, Vec<usize>) = others
        .iter()
        .partition(|&&column| differs(frame, column, &runs.rows));
    if let Some(case) = frame
        .lookup(CASE)
        .filter(|&case| !frame.columns[case].is_per_case && !rows.contains(&case))
    {
        varying.retain(|&column| {
            !columns
                .values()
                .all(|part| follows(frame, column, case, part))
        });
    }
    if request.rows.is_empty() {
        rows = std::mem::take(&mut varying);
    }
    if rows.is_empty() {
        rows.extend(
            constant
                .iter()
                .filter(|&&column| frame.columns[column].source == ColumnSource::Variable),
        );
    }
    let layout = Layout {
        rows: names(&rows),
        across: names(&across),
        tune: names(&tune),
    };
    for part in columns.values().filter(|_| !varying.is_empty()) {
        for cell in runs.split(part, &layout.rows)?.values() {
            let mixed: Vec<usize> = varying
                .iter()
                .copied()
                .filter(|&column| differs(frame, column, cell))
                .collect();
            if let Some(&first) = mixed.first() {
                let value = cell
                    .iter()
                    .find_map(|&row| frame.raw(row, first))
                    .unwrap_or_default();
                refuse!(
                    "the runs of one cell differ in {}. Show each value with --rows or --across, pick the best with \
                     --tune {}, or keep one, as with --where {}",
                    a_few(names(&mixed)),
                    shell_word(&names(&mixed).join(",")),
                    shell_word(&format!("{}={}", name(&first), excerpt(value, 60)))
                );
            }
        }
    }
    Ok(layout)
}

/// Refuses to tune anything but a setting.
pub fn check_tuned(frame: &Frame, names: &[String]) -> Result<()> {
    for name in names {
        let source = frame.columns[frame.find_leaf(name)?].source;
        if is_repeat_or_case(name)
            || !matches!(source, ColumnSource::Variable | ColumnSource::Control)
        {
            refuse!("'{name}' is not a setting, so tuning it would only pick the luckiest runs");
        }
    }
    Ok(())
}

/// Tells whether some rows differ in a column. To lack a variable is a difference, but to lack an input is not.
fn differs(frame: &Frame, column: usize, rows: &[usize]) -> bool {
    if frame.columns[column].source == ColumnSource::Control {
        return frame.differs(column, rows.iter().copied());
    }
    let first = rows.first().and_then(|&row| frame.raw(row, column));
    rows.iter().any(|&row| frame.raw(row, column) != first)
}

/// Tells whether a column has one value for each case, and so only describes the cases.
fn follows(frame: &Frame, column: usize, case: usize, rows: &[usize]) -> bool {
    let mut first = HashMap::new();
    rows.iter().all(|&row| {
        let value = frame.raw(row, column);
        *first.entry(frame.raw(row, case)).or_insert(value) == value
    })
}

/// Orders keys by one variable after the other: numbers by their size, and other values as they first appear.
pub fn ordered(keys: IndexSet<Key>) -> Vec<Key> {
    let values_of = |at: usize| {
        let mut values: IndexSet<Option<String>> = keys.iter().map(|key| key[at].clone()).collect();
        if values
            .iter()
            .flatten()
            .all(|text| number::parse(text).is_some())
        {
            let size = |value: &Option<String>| {
                value
                    .as_deref()
                    .and_then(number::parse)
                    .unwrap_or(f64::NEG_INFINITY)
            };
            values.sort_by(|one, other| size(one).total_cmp(&size(other)));
        }
        values
    };
    let orders: Vec<_> = (0..keys.first().map_or(0, Vec::len))
        .map(values_of)
        .collect();
    let mut keys = Vec::from_iter(keys);
    keys.sort_by_cached_key(|key| {
        Vec::from_iter(
            key.iter()
                .zip(&orders)
                .map(|(value, order)| order.get_index_of(value)),
        )
    });
    keys
}
