//! A page of the runs of an experiment, whatever their status.

use serde::Deserialize;

use super::failures;
use super::frames::{self, RunScope, WantedColumns};
use crate::analysis::filter;
use crate::analysis::frame::{ColumnSource, Frame, RunField};
use crate::analysis::run_columns::{self, RunColumns};
use crate::model::column::ColumnRef;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::{Goal, RunStatus};
use crate::store::Store;

pub const PAGE_ROWS: usize = 50;
/// A page of the newest runs takes its columns from this many runs, so that its cost does not grow with the experiment.
const STRETCH_ROWS: usize = 200;
/// A shorter word is not looked for in ids, where it would match by chance.
const SHORTEST_ID_WORD: usize = 6;

/// Which runs a table lists, and in what order. The default is all of them, the newest first.
#[derive(Default, Deserialize, PartialEq)]
#[serde(default)]
pub struct RunChoice {
    pub r#where: Option<String>,
    /// Words that a run must all have in its values, or in the cause of its failure.
    pub search: Option<String>,
    pub status: Option<RunStatus>,
    /// Whether to list only the outdated runs, or only the others.
    pub validity: Option<RunValidity>,
    pub sort: Option<String>,
    pub descending: bool,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum RunValidity {
    Current,
    Outdated,
}

/// Some runs, with the columns to show of them.
pub struct RunTable {
    pub frame: Frame,
    pub rows: Vec<usize>,
    pub columns: RunColumns,
    pub goal: Option<Goal>,
    pub warnings: Vec<String>,
}

/// One page of a table.
pub struct RunPage {
    pub table: RunTable,
    /// The number of the page, from 1.
    pub page: usize,
    /// How many runs all pages have together.
    pub total: usize,
    /// How many runs were left out because they came after `until`.
    pub newer: usize,
    /// The sequence number up to which runs are listed. Asking with it again keeps new runs from moving the pages.
    pub until: i64,
}

/// Reads a page. Past the end, that is the last page.
pub fn page(
    store: &Store,
    id: &ExperimentId,
    choice: &RunChoice,
    page: usize,
    until: Option<i64>,
) -> Result<RunPage> {
    let until = match until {
        Some(until) => until,
        None => store.newest_seqs(id, i64::MAX, 0, 1)?.pop().unwrap_or(0),
    };
    let mut newer = store.count_runs_after(id, until)?;
    let mut total = store.count_runs_after(id, i64::MIN)? - newer;
    let within = |total: usize| page.clamp(1, total.div_ceil(PAGE_ROWS).max(1));
    let table = if *choice == RunChoice::default() && total > STRETCH_ROWS {
        let skipped = (within(total) - 1) * PAGE_ROWS;
        // The last pages take their columns from newer runs too.
        let before_stretch = skipped.min(total - STRETCH_ROWS);
        let seqs = store.newest_seqs(id, until, before_stretch, STRETCH_ROWS)?;
        let stretch = seqs.last().copied().zip(seqs.first().copied());
        let mut table = read(store, id, choice, stretch)?;
        table.keep_page(skipped - before_stretch);
        table
    } else {
        let mut table = read(store, id, choice, None)?;
        let matching = table.rows.len();
        // A frame has its runs from the oldest on.
        table.rows.retain(|&row| row < total);
        total = table.rows.len();
        newer = matching - total;
        table.keep_page((within(total) - 1) * PAGE_ROWS);
        table
    };
    Ok(RunPage {
        table,
        page: within(total),
        total,
        newer,
        until,
    })
}

/// Reads all runs, the newest first.
pub fn whole(store: &Store, id: &ExperimentId) -> Result<RunTable> {
    read(store, id, &RunChoice::default(), None)
}

fn read(
    store: &Store,
    id: &ExperimentId,
    choice: &RunChoice,
    stretch: Option<(i64, i64)>,
) -> Result<RunTable> {
    let goal = store.goal(id)?.map(|stored| stored.goal);
    let metric = goal.as_ref().map(|goal| &goal.metric);
    let filters: Vec<String> = choice
        .r#where
        .iter()
        .filter(|text| !text.trim().is_empty())
        .cloned()
        .collect();
    let wanted = WantedColumns {
        all_formulas: true,
        stretch,
        ..WantedColumns::named_in(filters.iter().chain(&choice.sort).chain(metric))
    };
    let frame = frames::load(store, id, RunScope::Every, false, wanted)?;
    let mut rows = filter::select(&frame, &filters)?;
    rows.retain(|&row| {
        let is_outdated = frame.outdated(row).is_some();
        choice
            .status
            .is_none_or(|status| frame.status(row) == status)
            && choice
                .validity
                .is_none_or(|validity| is_outdated == (validity == RunValidity::Outdated))
    });
    if let Some(words) = &choice.search {
        rows = search(store, &frame, rows, words)?;
    }
    let sort = choice.sort.as_ref().filter(|_| frame.row_count() > 0);
    let sorted_by = sort.map(|name| frame.find_leaf(name)).transpose()?;
    match sorted_by {
        Some(column) => run_columns::rank(&frame, &mut rows, column, choice.descending),
        None => rows.reverse(),
    }
    let of_goal = metric.and_then(|metric| frame.lookup_metric(ColumnRef::parse(metric)));
    let asked: Vec<usize> = of_goal
        .into_iter()
        .chain(sorted_by)
        .chain(filter::columns(&frame, &filters))
        .collect();
    Ok(RunTable {
        columns: run_columns::pick(&frame, &rows, &asked),
        warnings: frames::warnings(store, id, &frame, &filters, sorted_by.as_slice())?,
        frame,
        rows,
        goal,
    })
}

impl RunTable {
    fn keep_page(&mut self, skipped: usize) {
        self.rows = self
            .rows
            .iter()
            .copied()
            .skip(skipped)
            .take(PAGE_ROWS)
            .collect();
    }

    pub fn goal_column(&self) -> Option<usize> {
        self.frame.lookup_metric(&self.goal.as_ref()?.metric)
    }
}

/// Says why a run failed or was stopped. With `quotes_logs`, that includes the most telling line of its log.
pub fn reason(
    store: &Store,
    frame: &Frame,
    row: usize,
    quotes_logs: bool,
) -> Result<Option<String>> {
    let stored = frame.raw(row, RunField::Reason as usize).map(str::to_owned);
    match frame.status(row) {
        RunStatus::Failed => {
            failures::explain(store, &RunId(frame.id(row).to_owned()), quotes_logs).map(Some)
        }
        _ => Ok(stored),
    }
}

/// Returns the text in which a search looks, in lower case. It leaves out what exp measured, such as the times.
pub fn searched_text(frame: &Frame, row: usize, reason: Option<&str>) -> String {
    let mut text = reason.unwrap_or_default().to_owned();
    for (at, raw) in frame.own_cells(row) {
        let column = &frame.columns[at];
        let is_searched = match column.source {
            ColumnSource::Field(field) => matches!(field, RunField::Status | RunField::Failure),
            _ => true,
        };
        if is_searched {
            text.push(' ');
            text.push_str(column.cell(Some(raw)).text());
        }
    }
    text.to_lowercase()
}

fn search(store: &Store, frame: &Frame, rows: Vec<usize>, words: &str) -> Result<Vec<usize>> {
    let words = words.to_lowercase();
    let mut found = Vec::new();
    for row in rows {
        let text = searched_text(frame, row, reason(store, frame, row, true)?.as_deref());
        let is_in_id = |word: &str| {
            word.len() >= SHORTEST_ID_WORD && frame.id(row).to_lowercase().contains(word)
        };
        if words
            .split_whitespace()
            .all(|word| text.contains(word) || is_in_id(word))
        {
            found.push(row);
        }
    }
    Ok(found)
}
