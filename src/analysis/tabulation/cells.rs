//! Fills in the cells of one value, with a test of the rows in each column.

use std::collections::HashMap;

use super::runs::TableRuns;
use super::table::{Entry, Key, Measure, Note, ResultTable, Sheet};
use crate::analysis::caveat::{Caveat, LeftOut};
use crate::analysis::figures::UnitKind;
use crate::analysis::stats::statistic::Undefined;
use crate::analysis::stats::{self, Group, GroupStats, GroupVerdict, measured};
use crate::analysis::verdict::Verdict;
use crate::model::error::Result;
use crate::model::run::RunStatus;

/// Works out one value for every cell, from the runs of its chosen setting. It adds its notes to the table.
pub fn fill(runs: &TableRuns, measure: Measure, table: &mut ResultTable) -> Result<Sheet> {
    let frame = &runs.frame;
    let unit = frame.unit(frame.find_metric(&measure.statistic.column)?);
    let mut sheet = Sheet {
        unit: unit
            .filter(|_| measure.statistic.summary.keeps_unit())
            .map(str::to_owned),
        measure,
        counts: Vec::new(),
        entries: HashMap::new(),
        summary: None,
    };
    let by = [&table.layout.rows[..], &table.layout.tune].concat();
    for (column, rows) in runs.split(&runs.rows, &table.layout.across)? {
        let mut kept = Vec::new();
        for (mut row, rows) in runs.split(&rows, &by)? {
            let setting = row.split_off(table.layout.rows.len());
            let place = (column.clone(), row);
            if setting.is_empty() || table.settings.get(&place) == Some(&setting) {
                kept.extend(&rows);
            }
            // This entry stays only if the cell turns out to have no group.
            let failed = rows
                .iter()
                .filter(|&&row| frame.status(row) == RunStatus::Failed);
            sheet.entries.entry(place).or_default().failed += failed.count();
        }
        kept.sort_unstable();
        kept.dedup();
        fill_column(runs, &column, kept, &mut sheet, table)?;
    }
    mark_short_cells(&mut sheet);
    Ok(sheet)
}

fn fill_column(
    runs: &TableRuns,
    column: &Key,
    rows: Vec<usize>,
    sheet: &mut Sheet,
    table: &mut ResultTable,
) -> Result<()> {
    let measure = &sheet.measure;
    let (groups, of_runs, tests) =
        runs.grouped(rows, &table.layout.rows, measure, |question, grouping| {
            let (groups, notes) = (measured::of_grouping(&grouping), grouping.notes.clone());
            Ok((
                groups,
                notes,
                stats::test_groups(&runs.frame, question, grouping)?,
            ))
        })?;
    if !groups.is_empty() && !sheet.counts.contains(&tests.unit) {
        sheet.counts.push(tests.unit);
    }
    let key_of = |group: &Group| Key::from_iter(group.key.values().cloned());
    let tested: HashMap<Key, &Group> = tests
        .groups
        .iter()
        .map(|group| (key_of(group), group))
        .collect();
    // The group with the best mean can lose on the cases that it shares with another.
    let baseline_lost = tests
        .groups
        .iter()
        .any(|group| group.verdict == GroupVerdict::Better);
    for group in groups {
        let place = (column.clone(), Key::from_iter(group.key.into_values()));
        let Some(test) = tested.get(&place.1) else {
            continue;
        };
        let estimate = match measure.statistic.summary.of(&group.measurements) {
            _ if measure.is_mean() => test.mean,
            Ok(estimate) => Some(estimate),
            Err(Undefined::NoValues) => None,
            Err(why) => {
                table
                    .notes
                    .push(Note::Undefined(place.clone(), measure.text.clone(), why));
                None
            }
        };
        let is_worse = test.verdict == GroupVerdict::Worse
            || (test.verdict == GroupVerdict::Baseline && baseline_lost);
        let is_behind = test.diff.is_some_and(|diff| (diff < 0.0) == tests.maximize);
        let entry = Entry {
            estimate,
            ci95: test.ci95.filter(|_| measure.is_mean()),
            n: test.n,
            results: group.measurements.len(),
            failed: group.failures,
            is_short: false,
            is_best: measure.is_tested() && estimate.is_some() && !is_worse,
            is_withheld: test.withheld.is_some() && is_behind,
        };
        sheet.entries.insert(place, entry);
    }
    for caveat in caveats(measure, of_runs, tests) {
        let is_general = matches!(
            caveat,
            Caveat::LeftOut(_, LeftOut::Outdated | LeftOut::Unplanned)
        );
        table
            .notes
            .push(Note::Caveat((!is_general).then(|| column.clone()), caveat));
    }
    Ok(())
}

/// Returns the caveats of `stats` that concern a table. `of_runs` are those that hold whether or not there is a test.
fn caveats(measure: &Measure, mut of_runs: Vec<Caveat>, tests: GroupStats) -> Vec<Caveat> {
    let mut all = qualifications(tests.summary);
    all.extend(tests.notes);
    if !measure.is_tested() {
        of_runs.extend(
            all.into_iter()
                .filter(|it| matches!(it, Caveat::FailuresScored { .. })),
        );
        return of_runs;
    }
    // The marks already say who beats whom, and a table gives no advice on what to run next.
    all.retain(|caveat| {
        !matches!(
            caveat,
            Caveat::AlsoBetter { .. }
                | Caveat::BaselineBeats { .. }
                | Caveat::Tied { .. }
                | Caveat::DataNeeded { .. }
                | Caveat::OneRunEach { .. }
                | Caveat::NeedsMoreCases
                | Caveat::NeedsMoreRepeats
                | Caveat::RaceWouldSettle
                | Caveat::NoSpread
                | Caveat::IntervalsAreUnadjusted
        )
    });
    all
}

/// Returns the caveats that stand before a verdict.
pub fn qualifications(mut verdict: Verdict) -> Vec<Caveat> {
    let mut caveats = Vec::new();
    while let Verdict::Qualified(caveat, rest) = verdict {
        caveats.push(caveat);
        verdict = *rest;
    }
    caveats
}

/// Marks the cells that have fewer results than another. Columns may have their own cases, but should have equal repeats.
fn mark_short_cells(sheet: &mut Sheet) {
    let has_only_repeats = sheet.counts == [UnitKind::Repeat];
    let scope = |column: &Key| (!has_only_repeats).then(|| column.clone());
    let mut most: HashMap<Option<Key>, usize> = HashMap::new();
    for ((column, _), entry) in &sheet.entries {
        let most = most.entry(scope(column)).or_default();
        *most = entry.results.max(*most);
    }
    for ((column, _), entry) in &mut sheet.entries {
        entry.is_short = entry.estimate.is_some() && entry.results < most[&scope(column)];
    }
}
