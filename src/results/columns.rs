//! The value that a column has in one stored run.
//!
//! Races, searches, budgets and `watch` read their values here. A frame gets its computed columns from here too.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::rc::Rc;

use super::best_step;
use super::formula_record::FormulaRecord;
use super::stage_columns::{StageReader, StageValues};
use super::units::{RunUnits, UnitConverter};
use super::validity::{CurrentSettings, StartConditions};
use crate::analysis::frame::Cell;
use crate::formula::{Formulas, Operand};
use crate::model::aggregate::Aggregate;
use crate::model::column::{BestStep, ColumnRef, Meaning, RunField};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::{self, Members, View};
use crate::model::point::{REP, Texts};
use crate::model::steps::Extremes;
use crate::model::{number, units};
use crate::store::{RunRow, Store};

/// Reads columns from the runs of one experiment, and remembers what those runs share.
#[derive(Default)]
pub struct ColumnReader {
    /// The controls and defaults of each context that has been met.
    settings: BTreeMap<Option<i64>, CurrentSettings>,
    /// The fields of each case that has been asked for, by its row in the database.
    cases: BTreeMap<i64, String>,
    /// The derived columns, once they have been loaded, and the definitions that they were compiled from.
    formulas: Option<(Rc<Formulas>, Texts)>,
    /// How each formula has fared so far.
    records: Vec<FormulaRecord>,
    pub units: UnitConverter,
    pub stages: StageReader,
}

impl ColumnReader {
    /// Returns the unit in which the runs so far have given a column, if they have one.
    pub fn unit(&self, column: &ColumnRef) -> Option<&str> {
        self.common_unit(column).or_else(|| column.field()?.unit())
    }

    /// Returns the unit to which the numbers that programs printed for a column are converted.
    pub fn common_unit(&self, column: &ColumnRef) -> Option<&str> {
        let own = column.entry_in(&self.units.common).map(String::as_str);
        own.or_else(|| self.stages.unit(column.printed_key()))
    }

    /// Loads the experiment's derived columns. Otherwise that happens when the first run is read.
    pub fn load_formulas(&mut self, store: &Store, id: &ExperimentId) -> Result<Rc<Formulas>> {
        let definitions = store.derived(id)?;
        let formulas = Rc::new(Formulas::compile(&definitions)?);
        self.records = formulas
            .list
            .iter()
            .map(|formula| FormulaRecord::new(&formula.name))
            .collect();
        self.formulas = Some((formulas.clone(), definitions));
        Ok(formulas)
    }

    fn formulas(&mut self, store: &Store, row: &RunRow) -> Result<Rc<Formulas>> {
        match &self.formulas {
            Some((formulas, _)) => Ok(formulas.clone()),
            None => self.load_formulas(store, &row.experiment(store)?),
        }
    }

    /// Returns the columns that a derived column is computed from. Any other column is its own only input.
    pub fn inputs(&self, column: &ColumnRef) -> Vec<ColumnRef> {
        let derived = self
            .formulas
            .as_ref()
            .and_then(|(formulas, _)| Some(formulas.inputs(formulas.position(column)?)));
        derived.unwrap_or_else(|| vec![column.clone()])
    }

    /// Tells whether the experiment's derived columns are still those that it has loaded.
    pub fn has_current_formulas(&self, store: &Store, id: &ExperimentId) -> bool {
        self.formulas
            .as_ref()
            .is_none_or(|(_, loaded)| store.derived(id).is_ok_and(|stored| stored == *loaded))
    }

    /// Returns a warning for each formula that has raised an error, or has had no value in any run.
    pub fn formula_warnings(&self) -> Vec<String> {
        self.records
            .iter()
            .filter_map(FormulaRecord::warning)
            .collect()
    }

    /// Starts to read one run.
    pub fn run<'a>(&'a mut self, store: &'a Store, row: &'a RunRow<'a>) -> RunValues<'a> {
        RunValues {
            reader: self,
            store,
            row,
            hides_output: false,
            hides_stages: false,
            case_sums: Members::new(),
            derived: BTreeMap::new(),
            output: None,
            extremes: None,
        }
    }

    /// Returns the controls that a run had, and the defaults that count for it.
    fn settings_of(&mut self, store: &Store, row: &RunRow) -> Result<&CurrentSettings> {
        Ok(match self.settings.entry(row.context) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let current = CurrentSettings::load(store, &row.experiment(store)?)?;
                let context = row.context.map(|id| store.context(id)).transpose()?;
                let start = StartConditions::new(context.unwrap_or_default(), &current);
                let mut defaults = current.defaults;
                defaults.retain(|name, _| !start.controls.contains_key(name));
                new.insert(CurrentSettings {
                    controls: start.controls,
                    defaults,
                    ..current
                })
            }
        })
    }
}

/// The columns of one run. Its output and its extremes are read when they are first needed.
pub struct RunValues<'a> {
    reader: &'a mut ColumnReader,
    store: &'a Store,
    row: &'a RunRow<'a>,
    /// If this is set, the run counts as having printed nothing.
    pub hides_output: bool,
    /// If this is set, the run counts as having used no stage.
    pub hides_stages: bool,
    /// Sums over the run's cases that stand in for the means in its output, as a budget needs them.
    pub case_sums: Members<'a>,
    /// The derived columns that other formulas have read, so that each is evaluated once.
    derived: BTreeMap<usize, Option<String>>,
    output: Option<Members<'a>>,
    extremes: Option<Extremes>,
}

impl<'a> RunValues<'a> {
    /// Returns the number that the run produced for a goal or a budget. A boolean is 0 or 1.
    pub fn number(&mut self, column: &ColumnRef) -> Result<Option<f64>> {
        Ok(self
            .result(column)?
            .and_then(|json| View::of(&json).metric()))
    }

    /// Returns the text that a constraint tests, unless it is blank: what the run produced, or else what it was given.
    pub fn text(&mut self, column: &ColumnRef) -> Result<Option<String>> {
        let text = match self.result(column)? {
            Some(json) => Some(Cell::of_json(&json).text().to_owned()),
            None => self.setting(column)?.map(str::to_owned),
        };
        Ok(text.filter(|text| !text.is_empty()))
    }

    /// Returns the units that the run printed its keys in, if its log was read.
    pub fn units(&mut self) -> Result<Option<&RunUnits>> {
        self.reader.units.of_run(self.store, self.row)
    }

    /// Returns the JSON of what the run produced in a column. A number is in the column's common unit.
    fn result(&mut self, column: &ColumnRef) -> Result<Option<Cow<'a, str>>> {
        let formulas = self.reader.formulas(self.store, self.row)?;
        if let Some(at) = formulas.position(column) {
            return Ok(self.derived(&formulas, at)?.map(Cow::Owned));
        }
        let (printed, factor) = match self.printed(column)? {
            Some(printed) => {
                let factor = |units: &RunUnits| column.entry_in(&units.factors).copied();
                (Some(printed), self.units()?.and_then(factor))
            }
            None => match self.of_stage(column)? {
                Some((json, factor)) => (Some(json.into()), factor),
                None => (None, None),
            },
        };
        let converted = factor.and_then(|factor| {
            let value = Cell::of_json(printed.as_ref()?).number()?;
            Some(number::to_json(units::scale(value, factor)).into())
        });
        Ok(converted.or(printed))
    }

    /// Returns the values of the run of a stage that served this run.
    pub fn stage(&mut self, name: &str) -> Result<Option<Rc<StageValues>>> {
        if self.hides_stages {
            return Ok(None);
        }
        self.reader.stages.of(self.store, self.row.id, name)
    }

    /// Takes a key apart as `NAME.KEY`, if the run has used a stage of that name and has no variable with all of it.
    fn split_at_stage<'k>(&mut self, key: &'k str) -> Result<Option<(Rc<StageValues>, &'k str)>> {
        match key.split_once('.').filter(|_| self.row.var(key).is_none()) {
            Some((stage, key)) => Ok(self.stage(stage)?.map(|values| (values, key))),
            None => Ok(None),
        }
    }

    /// Returns the JSON that a stage gives for a column, and the factor that converts it to the common unit.
    pub fn of_stage(&mut self, column: &ColumnRef) -> Result<Option<(String, Option<f64>)>> {
        if let Meaning::Output(_) | Meaning::Field(_) | Meaning::Case(_) = column.meaning() {
            return Ok(None);
        }
        let Some((stage, key)) = self.split_at_stage(column.printed_key())? else {
            return Ok(None);
        };
        let json = match column.meaning() {
            Meaning::AtBestStep(best) => {
                let prefix = &best.key[..best.key.len() - key.len()];
                let Some(chosen_by) = best.chosen_by.strip_prefix(prefix) else {
                    return Ok(None);
                };
                let in_stage = BestStep {
                    key: key.to_owned(),
                    end: best.end,
                    chosen_by: chosen_by.to_owned(),
                };
                let run = self.store.original_of(&stage.run)?;
                best_step::value(self.store, &run, &in_stage, |key| stage.get(key))?
            }
            Meaning::Aggregate(aggregate, _) => {
                let run = self.store.original_of(&stage.run)?;
                let extremes = self.store.extremes(&run)?;
                match aggregate
                    .stored_extreme
                    .and_then(|end| extremes.get(end, key))
                {
                    Some(json) => Some(json.to_owned()),
                    None => work_out(self.store, &run, aggregate, key, stage.get(key))?,
                }
            }
            _ => stage.get(key).map(str::to_owned),
        };
        Ok(json.map(|json| (json, stage.factors.get(key).copied())))
    }

    /// Returns the unit in which the run or its stage printed a column, if a log was read. A bare number has an empty one.
    pub fn printed_unit(&mut self, column: &ColumnRef) -> Result<Option<String>> {
        if let Some((stage, key)) = self.split_at_stage(column.printed_key())? {
            let unit = |units: &Texts| units.get(key).cloned().unwrap_or_default();
            return Ok(stage.units.as_ref().map(unit));
        }
        let unit = |units: &RunUnits| column.entry_in(&units.printed).cloned().unwrap_or_default();
        Ok(self.units()?.map(unit))
    }

    /// Returns the JSON that the run itself gives for a column, in the unit in which it was printed.
    pub fn printed(&mut self, column: &ColumnRef) -> Result<Option<Cow<'a, str>>> {
        if let Some(json) = column.spellings().find_map(|name| self.output(name)) {
            return Ok(Some(json.into()));
        }
        Ok(match column.meaning() {
            Meaning::Key => None,
            Meaning::Case(path) => self.case()?.and_then(|fields| {
                let json = json::value_at(&json::output_members(fields), path)?;
                Some(json.to_owned().into())
            }),
            Meaning::Output(key) => self.output(key).map(Cow::Borrowed),
            Meaning::Field(field) => {
                measurement(self.row, *field).map(|value| number::to_json(value).into())
            }
            Meaning::Aggregate(..) | Meaning::AtBestStep(_) if self.hides_output => None,
            Meaning::AtBestStep(best) => {
                let run = RunId(self.row.id.to_owned());
                best_step::value(self.store, &run, best, |key| self.output(key))?.map(Cow::Owned)
            }
            Meaning::Aggregate(aggregate, key) => self.aggregate(aggregate, key)?.map(Cow::Owned),
        })
    }

    /// Returns the JSON of a derived column. A run that lacks an operand, or for which the formula fails, has none.
    pub fn derived(&mut self, formulas: &Formulas, at: usize) -> Result<Option<String>> {
        if let Some(known) = self.derived.get(&at) {
            return Ok(known.clone());
        }
        let value = self.evaluate(formulas, at)?;
        if formulas.list[at].is_operand {
            self.derived.insert(at, value.clone());
        }
        Ok(value)
    }

    fn evaluate(&mut self, formulas: &Formulas, at: usize) -> Result<Option<String>> {
        let formula = &formulas.list[at];
        let mut operands = Vec::with_capacity(formula.operands.len());
        for column in &formula.operands {
            let Some(operand) = self.operand(column)? else {
                self.reader.records[at].note_missing_operand(column);
                return Ok(None);
            };
            operands.push(operand);
        }
        self.reader.records[at].note_result(formulas.evaluate(at, &operands))
    }

    /// Returns what a name in a formula stands for. As in `compare`, a variable comes before an output of the same name.
    fn operand(&mut self, column: &ColumnRef) -> Result<Option<Operand<'a>>> {
        if let Some(value) = self.row.var(column) {
            return Ok(Some(Operand::Text(value.into())));
        }
        if let Some(default) = self
            .reader
            .settings_of(self.store, self.row)?
            .defaults
            .get(column.as_str())
        {
            return Ok(Some(Operand::Text(default.clone().into())));
        }
        if let Some(json) = self.result(column)? {
            return Ok((json != "null").then_some(Operand::Json(json)));
        }
        let row = self.row;
        let text = match column.field() {
            Some(RunField::Run) => Some(row.id),
            Some(RunField::Status) => Some(row.status.name()),
            Some(RunField::StartedAt) => row.started_at(),
            Some(RunField::FinishedAt) => row.finished_at(),
            _ => (column.as_str() == REP).then_some("1"),
        };
        let control = self.setting(column)?.map(|value| value.to_owned().into());
        if let Some(text) = control.or(text.map(Cow::Borrowed)) {
            return Ok(Some(Operand::Text(text)));
        }
        let stage = self.stage(column)?;
        if stage.is_none() && column.field() == Some(RunField::Dir) {
            return Ok(dir(self.store, row)?.map(|path| Operand::Text(path.into())));
        }
        Ok(stage.map(|stage| Operand::Json(stage.in_common_units().into())))
    }

    /// Returns the fields of the run's case as a JSON object, in the version that the run had.
    pub fn case(&mut self) -> Result<Option<&str>> {
        let Some(case) = self.row.case_row() else {
            return Ok(None);
        };
        let fields = match self.reader.cases.entry(case) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let case = self.store.case_of(&RunId(self.row.id.to_owned()))?;
                new.insert(case.map(|case| case.fields).unwrap_or_default().text())
            }
        };
        Ok(Some(fields))
    }

    /// Returns the run's variable or control of this name.
    fn setting(&mut self, name: &str) -> Result<Option<&str>> {
        if let Some(value) = self.row.var(name) {
            return Ok(Some(value));
        }
        let settings = self.reader.settings_of(self.store, self.row)?;
        Ok(settings
            .controls
            .get(name)
            .or(settings.defaults.get(name))
            .map(String::as_str))
    }

    fn output(&mut self, path: &str) -> Option<&'a str> {
        if let Some(sum) = json::value_at(&self.case_sums, path) {
            return Some(sum);
        }
        let text = self.row.output().filter(|_| !self.hides_output)?;
        json::value_at(
            self.output
                .get_or_insert_with(|| json::output_members(text)),
            path,
        )
    }

    /// Returns the JSON of an aggregate of a key's steps, or else of the output under that key if it is a list.
    pub fn aggregate(&mut self, aggregate: &Aggregate, key: &str) -> Result<Option<String>> {
        if let Some(end) = aggregate.stored_extreme
            && let Some(json) = self.extremes()?.get(end, key)
        {
            return Ok(Some(json.to_owned()));
        }
        let run = RunId(self.row.id.to_owned());
        work_out(self.store, &run, aggregate, key, self.output(key))
    }

    /// Returns the lowest and the highest value of each key in the run's steps.
    pub fn extremes(&mut self) -> Result<&Extremes> {
        let extremes = match self.extremes.take() {
            Some(known) => known,
            None => self.store.extremes(&RunId(self.row.id.to_owned()))?,
        };
        Ok(self.extremes.insert(extremes))
    }
}

/// Works out an aggregate that is not among a run's stored extremes, from its steps or else from the list in `output`.
fn work_out(
    store: &Store,
    run: &RunId,
    aggregate: &Aggregate,
    key: &str,
    output: Option<&str>,
) -> Result<Option<String>> {
    let mut values = Vec::new();
    if aggregate.stored_extreme.is_none() {
        store.each_step(run, |step| {
            values.extend(step.metric(key));
            Ok(())
        })?;
    }
    if values.is_empty()
        && let Some(View::List(items)) = output.map(View::of)
    {
        values.extend(
            items
                .iter()
                .filter_map(|item| View::of(item.get()).metric()),
        );
    }
    Ok(aggregate.apply(values).map(number::to_json))
}

/// Returns the path of a run's folder, if that exists.
pub fn dir(store: &Store, row: &RunRow) -> Result<Option<String>> {
    let id = RunId(row.id.to_owned());
    Ok(store.existing_dir(&id, store.inherited_dir(&id)?))
}

/// Returns what exp measured of a run, if the field is a measurement.
pub fn measurement(row: &RunRow, field: RunField) -> Option<f64> {
    match field {
        RunField::Duration => row.duration_s(),
        RunField::Cpu => row.usage().cpu_s,
        RunField::MaxRss => row.usage().max_rss_mb,
        _ => None,
    }
}
