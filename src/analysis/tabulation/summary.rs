//! The last column of a table, which sums up each row.

use super::table::{Entry, Key, Sheet, SummaryColumn};
use crate::analysis::stats::statistic::{Measurement, Summary, Undefined};
use crate::model::error::{Result, refuse};
use crate::model::number::{round_to_digits, spell};
use crate::request::TableSummary;

/// Estimates that agree in this many digits differ only by the order of a sum, and share a rank.
const RANKED_DIGITS: usize = 12;

/// Sums up every row over the same columns: those in which all have an estimate. A row with none at all takes no part.
///
/// A value whose direction is not known has no ranks.
pub fn of(
    sheet: &Sheet,
    kind: TableSummary,
    rows: &[Key],
    columns: &[Key],
) -> Result<Option<SummaryColumn>> {
    if kind == TableSummary::Rank && sheet.measure.maximize.is_none() {
        return Ok(None);
    }
    let estimate = |column: &Key, row: &Key| sheet.entry(column, row)?.estimate;
    let takes_part = |row: &Key| columns.iter().any(|column| estimate(column, row).is_some());
    let (shared, left_out): (Vec<Key>, Vec<Key>) = columns.iter().cloned().partition(|column| {
        rows.iter()
            .all(|row| estimate(column, row).is_some() || !takes_part(row))
    });
    let sign = if sheet.measure.maximize == Some(true) {
        -1.0
    } else {
        1.0
    };
    let loss = |estimate: f64| round_to_digits(sign * estimate, RANKED_DIGITS);
    let sorted_losses = |column: &Key| {
        let mut losses: Vec<f64> = rows
            .iter()
            .filter_map(|row| estimate(column, row))
            .map(loss)
            .collect();
        losses.sort_by(f64::total_cmp);
        losses
    };
    let losses: Vec<Vec<f64>> = shared.iter().map(sorted_losses).collect();
    let entry = |row: &Key| {
        let measurement = |(unit, column): (usize, &Key)| {
            let own = estimate(column, row)?;
            let value = if kind == TableSummary::Rank {
                rank(loss(own), &losses[unit])
            } else {
                own
            };
            Some(Measurement {
                unit,
                case: 0,
                value,
            })
        };
        let values: Vec<Measurement> = shared.iter().enumerate().filter_map(measurement).collect();
        let summary = if kind == TableSummary::Geomean {
            Summary::GeometricMean
        } else {
            Summary::Mean
        };
        let estimate = summary.of(&values);
        if let Err(Undefined::NotPositive(value)) = estimate {
            refuse!(
                "a geometric mean needs values above 0, but a cell of {} is {}",
                sheet.measure.text,
                spell(value)
            );
        }
        let parts = || shared.iter().filter_map(|column| sheet.entry(column, row));
        Ok(Entry {
            estimate: estimate.ok(),
            n: values.len(),
            failed: parts().map(|part| part.failed).sum(),
            is_short: parts().any(|part| part.is_short),
            ..Entry::default()
        })
    };
    Ok(Some(SummaryColumn {
        kind,
        entries: rows.iter().map(entry).collect::<Result<_>>()?,
        left_out,
    }))
}

/// Returns the place of a loss among the `sorted` ones, from 1. Equal ones get the mean of their places.
fn rank(loss: f64, sorted: &[f64]) -> f64 {
    let better = sorted.partition_point(|&other| other < loss);
    let no_worse = sorted.partition_point(|&other| other <= loss);
    (better + 1 + no_worse) as f64 / 2.0
}
