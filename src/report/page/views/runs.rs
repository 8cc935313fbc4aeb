//! The table of runs.

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::{run, run_files};
use crate::analysis::frame::RunField;
use crate::analysis::run_columns;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::number::{digits_to_tell_apart, grouped};
use crate::model::run::RunStatus;
use crate::model::text::{counted, excerpt, first_bytes};
use crate::model::time::Timestamp;
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Reply, Source};
use crate::report::{live, table};
use crate::results::monitor::LiveCurve;
use crate::results::run_table::{self, PAGE_ROWS, RunChoice, RunTable};

/// A cell is cut to this many characters. The panel of the run has all of it.
const LONGEST_CELL: usize = 120;
const LONGEST_NOTE: usize = 400;
/// At most this many of the columns that are left out are offered for sorting.
const MOST_OFFERED: usize = 500;
/// A report holds at most this many runs, and fewer if their rows would take more than [`HELD_BYTES`].
const MOST_HELD: usize = 1000;
const HELD_BYTES: usize = 1 << 20;
/// A report searches this many bytes of each run's values.
const SEARCHED_BYTES: usize = 8 << 10;
/// A report holds the panels of at most this many runs.
const MOST_PANELS: usize = 300;
/// The room in a report for the values in the panels, and again for the logs and artifacts.
const PANEL_BYTES: usize = 1 << 20;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
    #[serde(flatten)]
    choice: RunChoice,
    page: Option<usize>,
    until: Option<i64>,
}

#[derive(Serialize)]
struct Row {
    id: RunId,
    status: RunStatus,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    is_outdated: bool,
    /// Why it failed, or how far it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<String>,
    cells: Vec<String>,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let id = source.store.experiment(&question.experiment)?.id;
    let number = question.page.unwrap_or(1);
    let page = run_table::page(source.store, &id, &question.choice, number, question.until)?;
    let table = &page.table;
    let left_out = table.columns.left_out.iter().take(MOST_OFFERED);
    Reply::json(&json!({
        "columns": headings(table),
        "rows": rows(source, table)?,
        "other_columns": Vec::from_iter(left_out.map(|&at| &table.frame.columns[at].name)),
        "notes": table.warnings,
        "page": page.page,
        "page_rows": PAGE_ROWS,
        "total": page.total,
        "newer": page.newer,
        "until": page.until,
    }))
}

fn headings(table: &RunTable) -> Vec<Json> {
    let frame = &table.frame;
    let heading = |&at: &usize| {
        let goal = table
            .goal
            .as_ref()
            .filter(|_| table.goal_column() == Some(at));
        json!({
            "name": frame.columns[at].name,
            "unit": frame.printed_unit(at).filter(|unit| unit.is_uniform || unit.is_converted).map(|unit| &unit.name),
            "is_numeric": frame.is_numeric(at, &table.rows),
            "best": goal.map(|goal| if goal.maximize { "highest" } else { "lowest" }),
        })
    };
    table.columns.shown.iter().map(heading).collect()
}

fn rows(source: Source, table: &RunTable) -> Result<Vec<Row>> {
    let frame = &table.frame;
    let digits = |&at: &usize| {
        let numbers = table
            .rows
            .iter()
            .filter_map(|&row| frame.cell(row, at).number());
        // Of two durations that round alike, nobody needs to know which is longer.
        match frame.columns[at].source.is_measurement() && table.goal_column() != Some(at) {
            true => 3,
            false => digits_to_tell_apart(numbers, table::ROUNDED_DIGITS),
        }
    };
    let digits: Vec<usize> = table.columns.shown.iter().map(digits).collect();
    let make = |&row: &usize| {
        let id = RunId(frame.id(row).to_owned());
        let cell = |(&at, &digits): (&usize, &usize)| match frame.raw(row, at) {
            Some(time)
                if [RunField::StartedAt as usize, RunField::FinishedAt as usize].contains(&at) =>
            {
                Timestamp::from_stored(time).brief()
            }
            raw => excerpt(
                &table::cell_text(&frame.columns[at].shown(raw), Some(digits)),
                LONGEST_CELL,
            ),
        };
        let note = match frame.status(row).is_open() {
            true => LiveCurve::of(source.store, &id, table.goal.as_ref())?
                .map(|curve| live::latest(&curve)),
            false => run_table::reason(source.store, frame, row, source.shows_logs())?,
        };
        Ok(Row {
            status: frame.status(row),
            is_outdated: frame.outdated(row).is_some(),
            note: note.map(|note| excerpt(&note, LONGEST_NOTE)),
            cells: table.columns.shown.iter().zip(&digits).map(cell).collect(),
            id,
        })
    };
    table.rows.iter().map(make).collect()
}

#[derive(Deserialize)]
pub struct HeldQuestion {
    experiment: String,
}

/// Answers with the runs that a report holds, the newest first, and with their order by each column.
pub fn answer_held(source: Source, question: HeldQuestion) -> Result<Reply> {
    let mut table = run_table::whole(
        source.store,
        &source.store.experiment(&question.experiment)?.id,
    )?;
    let total = table.rows.len();
    let (mut held, mut bytes, mut is_search_cut) = (Vec::new(), 0, false);
    for row in by_interest(&table) {
        let reason = run_table::reason(source.store, &table.frame, row, source.shows_logs())?;
        let mut text = run_table::searched_text(&table.frame, row, reason.as_deref());
        is_search_cut |= text.len() > SEARCHED_BYTES;
        text.truncate(first_bytes(&text, SEARCHED_BYTES).len());
        // The cells repeat some of that text, and each column adds two places in an order.
        bytes += 2 * text.len() + 12 * table.columns.shown.len() + 100;
        if bytes > HELD_BYTES {
            break;
        }
        held.push((row, text));
    }
    let panels: Vec<&str> = held
        .iter()
        .take(MOST_PANELS)
        .map(|(row, _)| table.frame.id(*row))
        .collect();
    held.sort_by(|(one, _), (other, _)| other.cmp(one));
    table.rows = held.iter().map(|(row, _)| *row).collect();
    let mut notes = table.warnings.clone();
    if held.len() < total {
        let best = if table.goal_column().is_some() {
            "the best, "
        } else {
            ""
        };
        notes.push(format!(
            "This report holds {} of the {} runs: {best}the newest and some that failed. Sorting and searching see only those.",
            grouped(held.len() as u64),
            grouped(total as u64)
        ));
    }
    let is_of_results = |&&at: &&usize| table.frame.columns[at].source.is_printed();
    if let count @ 1.. = table.columns.left_out.iter().filter(is_of_results).count() {
        notes.push(format!(
            "The table leaves out {}. The panel of a run has its own.",
            counted(count as u64, "output")
        ));
    }
    if is_search_cut {
        notes.push("Of a run with long values, this report searches only the first 8 KiB.".into());
    }
    Reply::json(&json!({
        "columns": headings(&table),
        "rows": rows(source, &table)?,
        "texts": Vec::from_iter(held.iter().map(|(_, text)| text)),
        "orders": orders(&table),
        "panels": panels,
        "notes": notes,
        "page_rows": PAGE_ROWS,
    }))
}

/// Lists the rows that a report should hold most, in turns: a best one, a newest one and a failed one.
fn by_interest(table: &RunTable) -> Vec<usize> {
    let mut best = Vec::new();
    if let Some((goal, column)) = table.goal.as_ref().zip(table.goal_column()) {
        best.extend(table.rows.iter().rev());
        run_columns::rank(&table.frame, &mut best, column, goal.maximize);
    }
    let failed = table
        .rows
        .iter()
        .filter(|&&row| table.frame.status(row) == RunStatus::Failed);
    let failed: Vec<usize> = failed.copied().take(PAGE_ROWS).collect();
    let turns = (0..MOST_HELD).flat_map(|at| [best.get(at), table.rows.get(at), failed.get(at)]);
    IndexSet::<usize>::from_iter(turns.flatten().copied())
        .into_iter()
        .take(MOST_HELD)
        .collect()
}

/// Returns the name of each column with the places of the rows in ascending and in descending order.
fn orders(table: &RunTable) -> Vec<(&str, [Vec<usize>; 2])> {
    let places: IndexSet<usize> = table.rows.iter().copied().collect();
    let order = |column: usize, descending: bool| {
        let mut rows: Vec<usize> = places.iter().rev().copied().collect();
        run_columns::rank(&table.frame, &mut rows, column, descending);
        rows.iter()
            .filter_map(|row| places.get_index_of(row))
            .collect()
    };
    let columns = table
        .columns
        .shown
        .iter()
        .copied()
        .chain([RunField::Status as usize]);
    columns
        .map(|at| {
            (
                table.frame.columns[at].name.as_str(),
                [order(at, false), order(at, true)],
            )
        })
        .collect()
}

pub fn save(saved: &mut SavedAnswers) -> Result<()> {
    #[derive(Deserialize)]
    struct Held {
        panels: Vec<RunId>,
    }
    let Some(held) = saved.ask("held_runs", json!({ "experiment": saved.experiment.id }))? else {
        return Ok(());
    };
    let mut runs = IndexSet::<RunId>::from_iter(serde_json::from_str::<Held>(held)?.panels);
    let (mut values, mut files, mut at) = (0, 0, 0);
    while let Some(id) = runs.get_index(at).cloned().filter(|_| values < PANEL_BYTES) {
        values += run::save(saved, &id)?;
        if saved.source.shows_logs() && files < PANEL_BYTES {
            files += run_files::save(saved, &id, PANEL_BYTES - files)?;
        }
        // The panel links to the runs of its stages.
        runs.extend(
            saved
                .source
                .store
                .serving_stages(&id.0)?
                .into_iter()
                .filter_map(|used| used.run),
        );
        at += 1;
    }
    Ok(())
}
