//! A table of runs from another tracker, or from anywhere, read as runs.

mod cells;
mod columns;
mod mlflow_download;

use std::rc::Rc;

use chrono::{DateTime, FixedOffset, NaiveDateTime};

pub use self::cells::{json as cell_as_json, outputs_as_json};
use self::columns::Tracker;
pub use self::columns::{Choice, ColumnRole, Columns};
pub use self::mlflow_download::RUN_ID as MLFLOW_RUN_COLUMN;
use super::formula;
use super::table::Table;
use crate::model::context::Outdated;
use crate::model::error::{Error, Result};
use crate::model::ids;
use crate::model::json::{Object, quote};
use crate::model::point::{Point, Value};
use crate::model::run::{Failure, Outcome, RunStatus};
use crate::model::text::{a_few, counted, excerpt};
use crate::model::time::Timestamp;

/// This column of exp's own CSV holds the id of each run.
pub const RUN_COLUMN: &str = "run";
/// This column of exp's own CSV says why a run is outdated.
const OUTDATED_COLUMN: &str = "outdated";

/// One row, as a run that has ended.
pub struct PastRun {
    /// The id that distinguishes it from every other run of its tracker.
    pub id: Option<String>,
    pub point: Point,
    pub output: Object,
    /// The cells that are neither variables nor outputs.
    pub rest: Object,
    pub outcome: Outcome,
    pub started_at: Option<Timestamp>,
    pub finished_at: Option<Timestamp>,
    pub duration_s: Option<f64>,
}

/// A row of the table that stands for a run which has ended.
#[derive(Clone, Copy)]
pub struct PastRow {
    index: u32,
    pub status: RunStatus,
}

/// The runs of a table. A run takes a hundred times the memory of its row, so each is made only while it is needed.
pub struct RunHistory {
    pub columns: Columns,
    /// The rows to import, oldest first if the table has start times.
    pub rows: Vec<PastRow>,
    pub warnings: Vec<String>,
    table: Table,
    /// The column of run ids, if exp wrote the table.
    own_ids: Option<usize>,
    /// The name and the column of each variable.
    variables: Vec<(Rc<str>, usize)>,
}

/// Returns the outcome for a status word, or `None` if the run has not ended. An unknown word is an error.
fn outcome(status: &str) -> Result<Option<Outcome>, ()> {
    let failed = |failure| Outcome::failed(failure, format!("imported as {status}"));
    Ok(match &*status.to_lowercase() {
        "complete" | "completed" | "finished" | "done" | "ok" | "success" | "succeeded" => {
            Some(Outcome::Completed)
        }
        "pruned" => Some(Outcome::Pruned),
        "fail" | "failed" | "crashed" | "error" | "timeout" => Some(failed(Failure::Manual)),
        "killed" | "preempted" | "cancelled" | "canceled" => Some(failed(Failure::Interrupted)),
        "running" | "waiting" | "scheduled" | "pending" | "preempting" => None,
        _ => return Err(()),
    })
}

/// Returns the index of the column of run ids, if exp wrote the table.
fn own_id_column(table: &Table) -> Option<usize> {
    let at = table.names.iter().position(|name| name == RUN_COLUMN)?;
    table.columns[at].iter().all(ids::is_valid).then_some(at)
}

/// Removes the `'` that exp's CSV has before a text such as `-O2`. Returns a note if the table may not be exp's.
fn unescape_formulas(table: &mut Table, choice: &Choice, is_own: bool) -> Option<String> {
    let tracker = Tracker::of(&table.names, choice);
    if !is_own && tracker != Tracker::Other {
        if tracker == Tracker::MlflowDownload {
            mlflow_download::unescape(table);
        }
        return None;
    }
    // In a table of unknown origin, a cell such as `'-x' is a flag` is more likely a quotation.
    let is_escaped =
        |cell: &str| formula::is_escaped(cell) && (is_own || !cell[1..].contains('\''));
    let example = excerpt(&table.texts().find(|cell| is_escaped(cell))?[1..], 40);
    table.unescape(is_escaped);
    (!is_own).then(|| {
        format!("dropped the ' before cells such as {example}, since it only keeps a spreadsheet from reading a formula")
    })
}

/// Tells whether a row of scikit-learn's has a score. One whose fit has failed has only its times and its rank.
fn has_test_score(table: &Table, row: usize) -> bool {
    let mut cells = table.names.iter().zip(table.row(row));
    cells.any(|(header, cell)| header.starts_with("mean_test_") && !matches!(cell, "" | "NaN"))
}

/// Reads a time that has a zone.
fn zoned(text: &str) -> Option<Timestamp> {
    let time: DateTime<FixedOffset> = text.parse().ok()?;
    Some(std::time::SystemTime::from(time).into())
}

impl RunHistory {
    pub fn read(mut table: Table, choice: &Choice) -> Result<Self> {
        let own_ids = own_id_column(&table);
        let mut warnings = Vec::from_iter(unescape_formulas(&mut table, choice, own_ids.is_some()));
        let columns = Columns::of(&table, choice, |cell| outcome(cell.trim()).is_ok())?;
        if columns.are_guessed {
            let variables: Vec<_> = columns.named(ColumnRole::Variable).collect();
            warnings.push(format!(
                "MLflow's download does not mark its parameters; took {} for them, which --vars confirms or changes",
                a_few(&variables)
            ));
        }
        let spelling = cells::Spelling {
            tracker: columns.tracker,
            has_decimal_commas: cells::has_decimal_commas(&table),
        };
        for ((name, role), cells) in columns.all.iter().zip(&mut table.columns) {
            if matches!(role, ColumnRole::Variable | ColumnRole::Output) {
                warnings.extend(cells::tidy(name, *role, cells, spelling));
            }
        }
        let variables = columns.all.iter().enumerate();
        let variables = variables.filter(|(_, (_, role))| *role == ColumnRole::Variable);
        let mut history = Self {
            variables: variables
                .map(|(at, (name, _))| (name.as_str().into(), at))
                .collect(),
            columns,
            rows: Vec::new(),
            warnings,
            table,
            own_ids,
        };
        history.check_rows()?;
        history.warnings.extend(history.note_on_gaps());
        history.warnings.extend(history.note_on_outdated());
        history.sort_by_start();
        Ok(history)
    }

    /// Checks every row, and lists those that have ended.
    fn check_rows(&mut self) -> Result<()> {
        let (mut unfinished, mut empty) = (0, 0);
        for index in 0..self.table.row_count() {
            let Some(stated) = self.stated_outcome(index)? else {
                unfinished += 1;
                continue;
            };
            let output = self.output(index);
            empty += u64::from(stated == Outcome::Completed && output.is_empty());
            self.rows.push(PastRow {
                index: index as u32,
                status: self.outcome(index, stated, &output).status(),
            });
            // Merging checks the limit on size.
            Object::default().merge(output)?;
        }
        if unfinished > 0 {
            let rows = counted(unfinished, "row");
            self.warnings
                .push(format!("left out {rows} that had not ended"));
        }
        if empty > 0 {
            let rows = counted(empty, "row");
            self.warnings
                .push(format!("took {rows} without any output for failed"));
        }
        Ok(())
    }

    /// Returns a note if completed runs lack variables. pandas writes a `None` in the same way as a variable that was not
    /// set.
    fn note_on_gaps(&self) -> Option<String> {
        let completed = || {
            self.rows
                .iter()
                .filter(|row| row.status == RunStatus::Completed)
        };
        let has_gap =
            |variable: &usize| completed().any(|row| self.variable(*row, *variable).is_none());
        let lacking = (0..self.variables.len()).filter(has_gap);
        let lacking = Vec::from_iter(lacking.map(|variable| &*self.variables[variable].0));
        let first = lacking.first()?;
        Some(format!(
            "some rows have no value for {}, and count for no point that has one; if a gap stands for a value, name it, as in \
             exp var set EXP --default {first}=None",
            a_few(&lacking)
        ))
    }

    /// Returns a note if exp wrote the table, and marked some of its runs as outdated.
    fn note_on_outdated(&self) -> Option<String> {
        self.own_ids?;
        let at = self
            .table
            .names
            .iter()
            .position(|name| name == OUTDATED_COLUMN)?;
        let is_marked = |row: &&PastRow| {
            let cell = self.table.columns[at].get(row.index as usize);
            cell.parse::<Outdated>().is_ok()
        };
        let count = self.rows.iter().filter(is_marked).count() as u64;
        (count > 0).then(|| {
            format!(
                "the table has {}, and an imported row counts as current; export with --current to leave such runs out, or as \
                 JSON to keep them apart",
                counted(count, "outdated run")
            )
        })
    }

    /// Puts the oldest row first, if every row has a start time.
    fn sort_by_start(&mut self) {
        let mut rows = std::mem::take(&mut self.rows);
        let start = |row: &PastRow| zoned(self.cell(row.index as usize, ColumnRole::Start)?);
        if rows.iter().all(|row| start(row).is_some()) {
            rows.sort_by_cached_key(|row| start(row).as_ref().and_then(Timestamp::time));
        }
        self.rows = rows;
    }

    /// Returns a row's cell in the first column with a role, unless it is empty.
    fn cell(&self, index: usize, role: ColumnRole) -> Option<&str> {
        let cell = self.columns.cell(&self.table, index, role);
        cell.filter(|cell| !cell.is_empty())
    }

    /// Returns how a row says that its run has ended, or `None` if it has not ended.
    fn stated_outcome(&self, index: usize) -> Result<Option<Outcome>> {
        let Some(status) = self.columns.cell(&self.table, index, ColumnRole::Status) else {
            return Ok(Some(Outcome::Completed));
        };
        outcome(status).map_err(|()| {
            Error::invalid(format!(
                "row {} has the status '{}'; make it completed, failed, pruned or running",
                index + 1,
                excerpt(status, 60)
            ))
        })
    }

    /// Returns the outcome that a row states, or a failure if the row lacks its results.
    fn outcome(&self, index: usize, stated: Outcome, output: &Object) -> Outcome {
        if self.columns.tracker == Tracker::ScikitLearn && !has_test_score(&self.table, index) {
            Outcome::failed(Failure::NoOutput, "imported without a test score")
        } else if stated == Outcome::Completed && output.is_empty() {
            Outcome::failed(Failure::NoOutput, "imported without any output")
        } else {
            stated
        }
    }

    /// Makes an object of a row's cells in the columns whose role `is_wanted`.
    fn object(
        &self,
        index: usize,
        is_wanted: fn(ColumnRole) -> bool,
        as_json: fn(&str) -> String,
    ) -> Object {
        let mut object = Object::default();
        for ((name, role), cell) in self.columns.all.iter().zip(self.table.row(index)) {
            if is_wanted(*role) && !cell.is_empty() {
                object.insert(name, as_json(cell));
            }
        }
        object
    }

    fn output(&self, index: usize) -> Object {
        self.object(index, |role| role == ColumnRole::Output, cells::json)
    }

    /// Lists the names of the variables.
    pub fn variable_names(&self) -> impl Iterator<Item = &Rc<str>> {
        self.variables.iter().map(|(name, _)| name)
    }

    /// Returns the text that a row has for a variable, which is given by its place in [`Self::variable_names`].
    pub fn variable(&self, row: PastRow, variable: usize) -> Option<&str> {
        let cell = self.table.columns[self.variables[variable].1].get(row.index as usize);
        (!cell.is_empty()).then_some(cell)
    }

    /// Like [`Self::variable`], with the type that the text spells.
    pub fn value(&self, row: PastRow, variable: usize) -> Option<Value> {
        self.variable(row, variable)
            .map(|cell| Value::new(cell, cells::kind(cell)))
    }

    pub fn point(&self, row: PastRow) -> Point {
        let pair = |(at, name): (usize, &Rc<str>)| Some((name.clone(), self.value(row, at)?));
        Point(self.variable_names().enumerate().filter_map(pair).collect())
    }

    /// Returns the id that distinguishes a row from every other run of its tracker.
    pub fn id(&self, row: PastRow) -> Option<String> {
        let index = row.index as usize;
        let cell = |role| self.cell(index, role);
        let labelled = || {
            Some(format!(
                "{} at {}",
                cell(ColumnRole::Label)?,
                cell(ColumnRole::Start)?
            ))
        };
        let own = || Some(self.table.columns[self.own_ids?].get(index).to_owned());
        cell(ColumnRole::Id)
            .map(str::to_owned)
            .or_else(labelled)
            .or_else(own)
    }

    pub fn run(&self, row: PastRow) -> PastRun {
        let index = row.index as usize;
        let cell = |role| self.cell(index, role);
        let (start, end) = (cell(ColumnRole::Start), cell(ColumnRole::End));
        let local = |text| NaiveDateTime::parse_from_str(text, "%Y-%m-%d %H:%M:%S%.f").ok();
        let between = |start, end| {
            let both = zoned(start).zip(zoned(end));
            both.and_then(|(start, end)| start.seconds_until(&end))
                .or_else(|| Some((local(end)? - local(start)?).as_seconds_f64()))
        };
        let is_detail = |role| {
            !matches!(
                role,
                ColumnRole::Variable | ColumnRole::Output | ColumnRole::Index
            )
        };
        // A row was listed only if it states an outcome.
        let stated = self.stated_outcome(index).ok().flatten();
        let output = self.output(index);
        PastRun {
            id: self.id(row),
            point: self.point(row),
            outcome: self.outcome(index, stated.unwrap_or(Outcome::Completed), &output),
            output,
            rest: self.object(index, is_detail, quote),
            started_at: start.and_then(zoned),
            finished_at: end.and_then(zoned),
            duration_s: cell(ColumnRole::Seconds)
                .and_then(|text| text.parse().ok().or_else(|| mlflow_download::seconds(text)))
                .or_else(|| between(start?, end?))
                .filter(|seconds: &f64| seconds.is_finite() && *seconds >= 0.0),
        }
    }
}
