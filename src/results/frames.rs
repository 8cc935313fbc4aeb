//! Loading the runs of an experiment as a frame.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use indexmap::{IndexMap, IndexSet};

use super::case_rows::{self, WantedCases};
use super::columns::{self, ColumnReader};
use super::planned::{PlanFilter, Unplanned};
use super::units;
use super::units::UnitConverter;
use super::validity::{StartConditions, ValidityChecker};
use crate::analysis::comparison::Shortlist;
use crate::analysis::filter;
use crate::analysis::frame::{Builder, ColumnSource, Feed, Frame, Naming, RowSelector, RunField};
use crate::formula::Formulas;
use crate::model::aggregate::{AGGREGATES, Aggregate};
use crate::model::column::{CASE_PREFIX, ColumnRef, Mentions};
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::number;
use crate::model::run::RunStatus;
use crate::model::time::Timestamp;
use crate::request::Selection;
use crate::store::{RunRow, Scan, Store};

/// Enough of an input's hash to tell its versions apart in a column.
const HASH_SHOWN: usize = 8;
const STATUS_AND_TIMES: [RunField; 4] = [
    RunField::Status,
    RunField::StartedAt,
    RunField::FinishedAt,
    RunField::Duration,
];

/// Which runs a frame holds, by how they ended.
#[derive(Clone, Copy, PartialEq)]
pub enum RunScope {
    Completed,
    /// The completed runs, and also those that failed by themselves or were pruned. The outputs of the latter are left
    /// out.
    Concluded,
    Every,
}

impl RunScope {
    fn admits(self, row: &RunRow) -> bool {
        match self {
            Self::Completed => row.status == RunStatus::Completed,
            Self::Concluded => !row.status.is_open() && !row.was_cut_short(),
            Self::Every => true,
        }
    }
}

/// The columns that a frame needs beyond those that it always has.
#[derive(Default)]
pub struct WantedColumns {
    pub mentions: Mentions,
    /// Whether it needs both ends of every series, whether they are named or not.
    pub all_extremes: bool,
    /// Whether it needs every derived column, whether it is named or not.
    pub all_formulas: bool,
    /// Whether it can do without the status and the times of the runs, unless they are named.
    pub skips_status_and_times: bool,
    /// Which rows it needs, if not all.
    pub shortlist: Option<Shortlist>,
    pub unplanned: Unplanned,
    pub cases: WantedCases,
    /// The stage whose runs it holds, in place of the results.
    pub stage: Option<String>,
    /// The sequence numbers of its first and last run, if it holds only a stretch of the runs.
    pub stretch: Option<(i64, i64)>,
}

impl WantedColumns {
    /// Asks for the columns that are named in filters and in lists of columns.
    pub fn named_in<'a>(texts: impl IntoIterator<Item = &'a String>) -> Self {
        let mut wanted = Self::default();
        texts.into_iter().for_each(|text| wanted.mentions.add(text));
        wanted
    }

    /// Asks for some more columns.
    pub fn with(mut self, columns: impl IntoIterator<Item: Into<ColumnRef>>) -> Self {
        columns
            .into_iter()
            .for_each(|column| self.mentions.add(&column.into()));
        self
    }
}

/// Works out the columns of a frame that are not stored.
struct ComputedColumns<'a> {
    reader: ColumnReader,
    aggregates: Vec<(&'static Aggregate, &'a str)>,
    best_steps: Vec<ColumnRef>,
    all_extremes: bool,
    wants_case_fields: bool,
    wants_dir: bool,
    /// The measurements that are columns only on request.
    measurements: Vec<RunField>,
    formulas: Rc<Formulas>,
    /// The indexes of the formulas that are wanted.
    wanted_formulas: Vec<usize>,
    /// The stages that the request may name.
    wanted_stages: Vec<String>,
    /// The other stages, until one run of each has given the keys with which a misspelled name is corrected.
    unseen_stages: Vec<String>,
}

impl<'a> ComputedColumns<'a> {
    fn new(store: &Store, id: &ExperimentId, wanted: &'a WantedColumns) -> Result<Self> {
        let mut reader = ColumnReader::default();
        let formulas = reader.load_formulas(store, id)?;
        let is_wanted =
            |&at: &usize| wanted.all_formulas || wanted.mentions.has(&formulas.list[at].name);
        let fields = RunField::ALL.into_iter().map(|(field, _)| field);
        let measurements = fields.filter(|field| field.is_measurement() && field.is_on_request());
        let wanted_formulas: Vec<usize> = (0..formulas.list.len()).filter(is_wanted).collect();
        let is_named = |stage: &String| {
            let mut inputs = wanted_formulas.iter().flat_map(|&at| formulas.inputs(at));
            wanted.mentions.has(&format!("{stage}."))
                || inputs.any(|input| input.printed_key().split('.').next() == Some(stage))
        };
        let (wanted_stages, mut unseen_stages): (_, Vec<_>) =
            store.stage_names(id)?.into_iter().partition(is_named);
        unseen_stages.retain(|_| wanted.mentions.has("."));
        if let Some(stage) = &wanted.stage {
            reader.units = UnitConverter::of_stage(stage);
        }
        // A column can name its unit, but the value of a formula depends on the units of its operands.
        reader.units.takes_first_met = wanted.stretch.is_some() && wanted_formulas.is_empty();
        Ok(Self {
            reader,
            wanted_formulas,
            wanted_stages,
            unseen_stages,
            formulas,
            aggregates: wanted.mentions.aggregates(),
            best_steps: wanted.mentions.best_steps(),
            all_extremes: wanted.all_extremes,
            wants_dir: wanted.mentions.has_word(RunField::Dir.name()),
            wants_case_fields: wanted.mentions.has(CASE_PREFIX),
            measurements: measurements
                .filter(|&field| wanted.mentions.has_field(field))
                .collect(),
        })
    }

    /// Gives a frame the derived columns before it has any rows.
    fn declare(&self, builder: &mut Builder) {
        for &at in &self.wanted_formulas {
            builder.add_formula(&self.formulas.list[at].name, self.formulas.inputs(at));
        }
    }

    /// Adds the cells of one run. Without `shows_output`, what the run printed is left out.
    fn add(
        &mut self,
        store: &Store,
        row: &RunRow,
        shows_output: bool,
        feed: &mut Feed,
    ) -> Result<()> {
        for &field in &self.measurements {
            if let Some(value) = columns::measurement(row, field) {
                feed.add_field(field, &number::spell(value));
            }
        }
        if self.wants_dir
            && let Some(dir) = columns::dir(store, row)?
        {
            feed.add_field(RunField::Dir, &dir);
        }
        let mut run = self.reader.run(store, row);
        run.hides_output = !shows_output;
        if self.wants_case_fields
            && let Some(fields) = run.case()?
        {
            feed.add_case(fields);
        }
        for name in &self.wanted_stages {
            if let Some(stage) = run.stage(name)? {
                feed.add_stage(name, &stage.json);
                for (key, &factor) in &stage.factors {
                    feed.convert(&format!("{name}.{key}"), factor);
                }
            }
        }
        for name in std::mem::take(&mut self.unseen_stages) {
            match run
                .stage(&name)?
                .filter(|_| row.status == RunStatus::Completed)
            {
                Some(stage) => feed.add_stage(&name, &stage.json),
                None => self.unseen_stages.push(name),
            }
        }
        for &at in &self.wanted_formulas {
            if let Some(json) = run.derived(&self.formulas, at)? {
                feed.add_computed(ColumnSource::Formula, &self.formulas.list[at].name, &json);
            }
        }
        if !shows_output {
            return Ok(());
        }
        let factors = run
            .units()?
            .map(|units| units.factors.clone())
            .unwrap_or_default();
        for (key, &factor) in &factors {
            feed.convert(key, factor);
        }
        let mut series = Vec::new();
        if self.all_extremes {
            series.extend(run.extremes()?.keys().map(str::to_owned));
        }
        let ends = AGGREGATES
            .iter()
            .filter(|aggregate| aggregate.stored_extreme.is_some());
        let extremes = series
            .iter()
            .flat_map(|key| ends.clone().map(move |end| (end, key.as_str())));
        let mut own_values = Vec::new();
        for (aggregate, key) in extremes.chain(self.aggregates.iter().copied()) {
            own_values.push((
                aggregate.column_name(key),
                key,
                run.aggregate(aggregate, key)?,
            ));
        }
        for column in &self.best_steps {
            let json = run.printed(column)?.map(String::from);
            own_values.push((column.to_string(), column.printed_key(), json));
        }
        for (name, key, json) in own_values {
            let found = match json {
                Some(json) => Some((json, factors.get(key).copied())),
                None => run.of_stage(&name.as_str().into())?,
            };
            if let Some((json, factor)) = found {
                feed.add_computed(ColumnSource::Derived, &name, &json);
                if let Some(factor) = factor {
                    feed.convert(&name, factor);
                }
            }
        }
        Ok(())
    }
}

/// Loads the runs in `scope` that pass `current` and `planned` of a selection. Its filters are left to the caller.
pub fn load_selected(
    store: &Store,
    id: &ExperimentId,
    scope: RunScope,
    selection: &Selection,
    mut wanted: WantedColumns,
) -> Result<Frame> {
    if selection.planned {
        wanted.unplanned = Unplanned::LeftOut;
    }
    load(store, id, scope, selection.current, wanted)
}

/// Loads the runs in `scope`. With `only_current`, the outdated ones are counted and left out.
pub fn load(
    store: &Store,
    id: &ExperimentId,
    scope: RunScope,
    only_current: bool,
    wanted: WantedColumns,
) -> Result<Frame> {
    store.read(|| {
        let mut computed = ComputedColumns::new(store, id, &wanted)?;
        let mut builder = Builder::new(wanted.mentions.clone());
        computed.declare(&mut builder);
        let has_fields = !wanted.skips_status_and_times
            || STATUS_AND_TIMES
                .iter()
                .any(|&field| wanted.mentions.has_field(field));
        let mut checker = ValidityChecker::new(store, id)?;
        let mut inputs = InputVersions::default();
        let (mut left_out, mut contexts) = (0, HashSet::new());
        let mut plan = PlanFilter::load(store, id, wanted.unplanned)?;
        let (mut unplanned_left_out, mut unplanned_runs) = (0, HashSet::new());
        let (mut outdated_variables, mut unplanned_variables) = (HashSet::new(), HashSet::new());
        let mut add_run = |feed: &mut Feed, row: &RunRow| {
            if let Some(plan) = &mut plan
                && !plan.has(store, row)?
            {
                if wanted.unplanned == Unplanned::LeftOut {
                    unplanned_left_out += 1;
                    note_variables(&mut unplanned_variables, row);
                    return Ok(());
                }
                unplanned_runs.insert(row.id.to_owned());
            }
            let outdated = checker.outdated(row)?;
            if only_current && outdated.is_some() {
                left_out += 1;
                note_variables(&mut outdated_variables, row);
                return Ok(());
            }
            let context = row.context.unwrap_or(0) as u32;
            if contexts.insert(context) {
                inputs.note(checker.start(row), row);
                let mut cells = shared_cells(checker.start(row));
                cells.retain(|(name, _)| !checker.settings.searched_controls.contains_key(name));
                feed.add_context(context, cells);
            }
            feed.begin_row(context);
            feed.add_field(RunField::Run, row.id);
            if has_fields {
                add_fields(feed, row, scope);
            }
            row.vars()
                .for_each(|(name, value)| feed.add_variable(name, value));
            checker
                .defaults(row)
                .chain(checker.searched_controls(row))
                .for_each(|(name, value)| feed.add_variable(name, value));
            let output = row
                .output()
                .filter(|_| scope == RunScope::Every || row.status == RunStatus::Completed);
            if let Some(output) = output {
                feed.add_output(output);
            }
            computed.add(store, row, output.is_some(), feed)?;
            feed.end_row(row.status, outdated);
            Ok(())
        };
        let picker = wanted
            .shortlist
            .as_ref()
            .map(|shortlist| shortlist as &dyn RowSelector);
        let mut builder = builder.fill(picker, |feed| {
            let stage = wanted.stage.as_deref();
            let mut scan = Scan {
                with_stages: stage.is_some(),
                ..Scan::ALL
            };
            if let Some((first, last)) = wanted.stretch {
                (scan.after, scan.until) = (first - 1, last);
            }
            let is_admitted =
                |row: &RunRow| scope.admits(row) && (stage.is_none() || row.stage() == stage);
            store.scan(id, scan, |row| match is_admitted(row) {
                true => add_run(feed, row),
                false => Ok(()),
            })
        })?;
        // Looking for results per case reads all runs, which a stretch is meant to avoid.
        let has_case_results =
            wanted.stretch.is_none() && case_rows::add(store, id, &wanted.cases, &mut builder)?;
        let declared = store
            .variables(id)?
            .0
            .iter()
            .map(|variable| variable.name.to_string())
            .collect();
        let mut frame = builder.finish(&Naming {
            declared,
            fields_first: scope == RunScope::Every,
        });
        frame.hides_case_results = has_case_results && !frame.has_case_rows();
        if let Some(pipeline) = store.pipeline(id)?.filter(|_| wanted.stage.is_none()) {
            frame.find_stage_seeds(&pipeline);
        }
        frame.has_tracked_runs = store.has_tracked_runs(id)?;
        frame.left_out = left_out;
        frame.unplanned_left_out = unplanned_left_out;
        frame.unplanned_runs = unplanned_runs;
        frame.outdated_variables = outdated_variables;
        frame.unplanned_variables = unplanned_variables;
        frame.formula_warnings = computed.reader.formula_warnings();
        frame.units = computed.reader.stages.key_units().collect();
        frame.units.extend(computed.reader.units.key_units());
        // The versions of an input are numbered from the experiment's first run.
        if wanted.stretch.is_none() {
            inputs.label(store, id, &mut frame)?;
        }
        Ok(frame)
    })
}

/// Returns what a reader of this frame must be warned of, after it has applied these filters and ranked the runs by the
/// columns `ranked`.
pub fn warnings(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    filters: &[String],
    ranked: &[usize],
) -> Result<Vec<String>> {
    let mut warnings = filter::warnings(frame, filters);
    warnings.extend(frame.formula_warnings.iter().cloned());
    let compared: IndexSet<usize> = filter::columns(frame, filters)
        .into_iter()
        .chain(ranked.iter().copied())
        .collect();
    let rows: Vec<usize> = (0..frame.row_count()).collect();
    for column in compared {
        warnings.extend(
            units::caveats(store, id, frame, &rows, column)?
                .into_iter()
                .map(units::warning),
        );
    }
    Ok(IndexSet::<String>::from_iter(warnings)
        .into_iter()
        .collect())
}

fn note_variables(names: &mut HashSet<String>, row: &RunRow) {
    for (name, _) in row.vars() {
        if !names.contains(name) {
            names.insert(name.to_owned());
        }
    }
}

fn input_column(path: &str) -> String {
    format!("input.{path}")
}

fn short(hash: &str) -> &str {
    hash.get(..HASH_SHOWN).unwrap_or(hash)
}

/// The cells that all runs of a context share.
fn shared_cells(start: &StartConditions) -> Vec<(String, String)> {
    let inputs = start
        .context
        .all_inputs()
        .map(|(path, hash)| (input_column(path), short(hash).to_owned()));
    start.controls.clone().into_iter().chain(inputs).collect()
}

fn add_fields(feed: &mut Feed, row: &RunRow, scope: RunScope) {
    let duration = row.duration_s().map(number::spell);
    let fields = [
        (RunField::Status, Some(row.status.name())),
        (RunField::StartedAt, row.started_at()),
        (RunField::FinishedAt, row.finished_at()),
        (RunField::Duration, duration.as_deref()),
        (
            RunField::Failure,
            row.failure().filter(|_| scope == RunScope::Every),
        ),
        (
            RunField::Reason,
            row.reason().filter(|_| scope == RunScope::Every),
        ),
    ];
    for (field, text) in fields {
        if let Some(text) = text {
            feed.add_field(field, text);
        }
    }
}

/// The hashes of each input, with the time of the first run of each.
#[derive(Default)]
struct InputVersions(HashMap<String, IndexMap<String, String>>);

impl InputVersions {
    fn note(&mut self, start: &StartConditions, row: &RunRow) {
        for (path, hash) in start.context.all_inputs() {
            let first_run = || Timestamp::from_stored(row.started_at().unwrap_or_default()).brief();
            self.0
                .entry(path.clone())
                .or_default()
                .entry(hash.clone())
                .or_insert_with(first_run);
        }
    }

    /// Adds readable labels for the hashes of each input that has several versions.
    fn label(self, store: &Store, id: &ExperimentId, frame: &mut Frame) -> Result<()> {
        for (path, versions) in self
            .0
            .into_iter()
            .filter(|(_, versions)| versions.len() > 1)
        {
            let Some(column) = frame
                .columns
                .iter_mut()
                .find(|column| column.name == input_column(&path))
            else {
                continue;
            };
            let latest = store.input_hash(id, &path, i64::MAX)?;
            for ((hash, first_run), number) in versions.iter().zip(1..) {
                let mark = if latest.as_ref() == Some(hash) {
                    ", current"
                } else {
                    ""
                };
                column.labels.insert(
                    short(hash).to_owned(),
                    format!("v{number} ({first_run}{mark})"),
                );
            }
        }
        Ok(())
    }
}
