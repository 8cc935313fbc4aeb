//! The data of the page, as the JSON that its script reads.

use indexmap::IndexMap;
use serde::Serialize;

use super::case_diffs::{self, PageDiff};
use crate::analysis::comparison::Comparison;
use crate::analysis::frame::{Cell, ColumnSource, RunField};
use crate::analysis::importance::VariableImportance;
use crate::analysis::race::{Checkpoint, histories};
use crate::model::error::Result;
use crate::model::experiment::Comment;
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::number::round_to_digits;
use crate::model::search::SearchTerms;
use crate::model::time::Timestamp;
use crate::results::attachments::Attachments;
use crate::results::conclusion::Conclusion;
use crate::results::describe::Status;
use crate::results::effects::Effects;
use crate::results::report_data::ReportData;

/// A cell is cut to this many characters. This limit and the next two keep the file small enough to mail.
const LONGEST_CELL: usize = 2000;
/// All curves together have about this many points at most.
const CURVE_POINTS: usize = 400_000;
/// One curve is thinned to about this many points at most.
const LONGEST_CURVE: usize = 300;

/// The chart of a race has this many points at most.
const MOST_RACERS: usize = 8;

/// Where a page is shown.
#[derive(Clone, Copy, PartialEq)]
pub enum PageKind {
    File {
        with_logs: bool,
    },
    /// It fetches logs and artifacts when they are asked for.
    Live,
}

/// A race, with the history of its best points.
#[derive(Serialize)]
struct PageRace<'a> {
    metric: &'a str,
    unit: &'a str,
    confidence: f64,
    points: usize,
    histories: Vec<(&'a str, Option<u64>, Vec<Checkpoint>)>,
}

/// A column holds one variable, output or built-in field, with a cell for each run.
#[derive(Serialize)]
struct PageColumn<'a> {
    name: &'a str,
    role: &'static str,
    /// The unit of the cells, if some were converted to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<&'a str>,
    cells: Vec<Option<String>>,
    /// This is true if `true` and `false` in the cells are booleans rather than text.
    has_booleans: bool,
    /// This is true if lacking the variable is a level of its own, as lacking a flag is.
    shows_lack: bool,
}

/// A curve is one metric of one run, as pairs of a step and a value.
#[derive(Serialize)]
struct PageCurve {
    row: usize,
    name: String,
    points: Vec<(f64, f64)>,
}

/// This is the JSON that the page's script reads.
#[derive(Serialize)]
struct PageData<'a> {
    experiment: &'a Status,
    comments: &'a [Comment],
    made_at: String,
    /// This many outdated runs are not on the page.
    left_out: u64,
    columns: Vec<PageColumn<'a>>,
    curves: Vec<PageCurve>,
    /// This many runs have steps that were not read.
    runs_without_curves: usize,
    /// The status in the words that people see.
    state: &'a str,
    answer: &'a Option<Conclusion>,
    race: Option<PageRace<'a>>,
    effects: Effects,
    /// The name of the goal's column. It is `output.NAME` where a variable has the goal's name.
    goal_column: Option<&'a str>,
    search: &'a Option<SearchTerms>,
    front: Option<Vec<usize>>,
    importance: Option<VariableImportance>,
    /// Each cause of failure, with the rows of its runs.
    failures: Vec<(String, Vec<usize>)>,
    cases: IndexMap<String, Object>,
    case_diffs: Vec<PageDiff>,
    attachments: IndexMap<RunId, Attachments>,
    is_live: bool,
}

/// Builds the column at index `at`, or returns `None` for one that the page leaves out.
fn column(runs: &Comparison, at: usize) -> Option<PageColumn<'_>> {
    let frame = &runs.frame;
    let column = &frame.columns[at];
    let role = match column.source {
        ColumnSource::Field(RunField::FinishedAt) => return None,
        ColumnSource::Field(_) => "fact",
        ColumnSource::Control if !frame.differs(at, runs.rows.iter().copied()) => return None,
        _ if frame.is_tracked_variable(at) && runs.may_leave_out(at) => "shared",
        ColumnSource::Variable | ColumnSource::Control => "variable",
        ColumnSource::Output | ColumnSource::Formula => "output",
        ColumnSource::Derived | ColumnSource::Case | ColumnSource::Stage => "derived",
    };
    let cells = || runs.rows.iter().map(|&row| frame.cell(row, at));
    let text = |cell: Cell| match cell.text().char_indices().nth(LONGEST_CELL) {
        Some((end, _)) => Some(format!("{}…", &cell.text()[..end])),
        None => (cell != Cell::Missing).then(|| cell.into_text().into_owned()),
    };
    let has_booleans = cells().any(|cell| matches!(cell, Cell::Bool(_)));
    Some(PageColumn {
        name: &column.name,
        role,
        unit: frame.converted_unit(at),
        cells: cells().map(text).collect(),
        has_booleans,
        shows_lack: frame.is_tracked_variable(at),
    })
}

/// Keeps evenly spaced points and the last one, apart from those that are not finite.
fn thinned(points: &[(f64, f64)], most: usize) -> Vec<(f64, f64)> {
    let stride = points.len().div_ceil(most);
    let kept = points
        .iter()
        .enumerate()
        .filter(|(at, point)| (at % stride == 0 || at + 1 == points.len()) && point.1.is_finite());
    kept.map(|(_, &(step, value))| (step, round_to_digits(value, 6)))
        .collect()
}

/// Builds the thinned curves of the runs in `rows`.
fn curves(report: &ReportData, rows: &[usize]) -> Result<Vec<PageCurve>> {
    let mut curves = Vec::new();
    for &row in rows {
        let series = report.series(row)?;
        let most = (CURVE_POINTS / (rows.len() * series.len()).max(1)).clamp(10, LONGEST_CURVE);
        curves.extend(series.into_iter().map(|(name, points)| PageCurve {
            row,
            name,
            points: thinned(&points, most),
        }));
    }
    Ok(curves)
}

/// Labels the groups of failures by their reasons only, so that no text from the logs is included.
fn without_logs(runs: &Comparison, groups: Vec<(String, Vec<usize>)>) -> Vec<(String, Vec<usize>)> {
    let reason = |rows: &[usize]| {
        runs.frame
            .raw(rows[0], RunField::Reason as usize)
            .map(str::to_owned)
    };
    groups
        .into_iter()
        .map(|(cause, rows)| (reason(&rows).unwrap_or(cause), rows))
        .collect()
}

pub fn json(report: &ReportData, medium: PageKind) -> Result<String> {
    let (rows_with_curves, runs_with_steps) = report.rows_with_curves(medium == PageKind::Live)?;
    let mut failures = report.failures()?;
    let mut attachments = IndexMap::new();
    match medium {
        PageKind::File { with_logs: true } => {
            let first = report
                .best_row()
                .into_iter()
                .chain(failures.iter().take(20).map(|(_, rows)| rows[0]));
            attachments = report.attachments(first)?;
        }
        PageKind::File { with_logs: false } => failures = without_logs(&report.runs, failures),
        PageKind::Live => {}
    }
    let race = report.race.as_ref().map(|(contest, result)| PageRace {
        metric: &result.metric,
        unit: result.unit.name(),
        confidence: result.confidence,
        points: result.groups.len(),
        histories: (result.groups.iter().zip(histories(contest, MOST_RACERS)))
            .map(|(group, history)| (&*group.label, group.dropped_at, history))
            .collect(),
    });
    let data = PageData {
        runs_without_curves: runs_with_steps - rows_with_curves.len(),
        state: report.status.listing.progress.state(),
        answer: &report.answer,
        race,
        effects: report.effects()?,
        goal_column: report.goal_column(),
        search: &report.search,
        front: report.front_rows(),
        // While a sweep runs, fitting the model at every refresh would take CPU time from it.
        importance: (medium != PageKind::Live || !report.status.listing.progress.active)
            .then(|| report.importance())
            .flatten(),
        failures,
        cases: report.cases()?,
        case_diffs: case_diffs::of_report(report),
        attachments,
        is_live: medium == PageKind::Live,
        experiment: &report.status,
        comments: &report.comments,
        made_at: Timestamp::now().brief(),
        left_out: report.runs.frame.left_out,
        columns: report
            .runs
            .flat_columns()
            .into_iter()
            .filter_map(|at| column(&report.runs, at))
            .collect(),
        curves: curves(report, &rows_with_curves)?,
    };
    Ok(serde_json::to_string(&data)?)
}
