//! This module stores the rows of another tracker's table as runs, each once.

mod known;
mod spelled;

use self::known::{IMPORTED, ImportSource, new_rows};
use self::spelled::SpelledHistory;
use super::experiments::{self, Setup};
use super::import::BatchWriter;
use crate::input::history::{PastRow, PastRun, RunHistory};
use crate::model::context::Context;
use crate::model::error::{Result, refuse};
use crate::model::experiment::{Experiment, PartKind, Role, VariableOrigin};
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::{PointKey, REP, Value};
use crate::model::run::RunStatus;
use crate::model::space::Space;
use crate::store::{EncodedVariable, NewRun, Scan, Store};

/// The rows are stored in chunks of about this many cells. Each chunk adds its own points to the plan.
const CELLS_PER_CHUNK: usize = 5000;

/// The result of an import.
pub struct Imported {
    pub experiment: Experiment,
    pub statuses: Vec<RunStatus>,
    pub notes: Vec<String>,
}

/// Numbers the rows of each point, so that each counts as a repeat. The list is empty if they need no `rep`.
fn number_repeats(
    store: &Store,
    id: &ExperimentId,
    runs: &SpelledHistory,
    rows: &[PastRow],
) -> Result<Vec<i64>> {
    let history = runs.history;
    if let Some(rep) = history.variable_names().position(|name| &**name == REP)
        && rows.iter().any(|row| history.variable(*row, rep).is_some())
    {
        return Ok(Vec::new());
    }
    let keys = rows.iter().map(|row| runs.point(*row).key());
    let mut places: Vec<(PointKey, usize)> = keys.zip(0..).collect();
    places.sort_unstable();
    // At first, the place of a point's first row holds the highest repeat that the point has done.
    let mut reps = vec![0; rows.len()];
    store.scan(id, Scan::WITHOUT_OUTPUT, |row| {
        let key = PointKey::of(row.vars().filter(|(name, _)| *name != REP));
        if matches!(row.status, RunStatus::Completed | RunStatus::Pruned)
            && let Some(&(own, first)) = places.get(places.partition_point(|(own, _)| *own < key))
            && own == key
        {
            let rep = row.var(REP).and_then(|rep| rep.parse().ok());
            reps[first] = rep.unwrap_or(1).max(reps[first]);
        }
        Ok(())
    })?;
    for of_point in places.chunk_by(|(one, _), (other, _)| one == other) {
        let mut last: i64 = reps[of_point[0].1];
        for &(_, place) in of_point {
            reps[place] = last.saturating_add(1);
            if is_done(rows[place].status) {
                last = reps[place];
            }
        }
    }
    Ok(match reps.iter().any(|rep| *rep > 1) {
        true => reps,
        false => Vec::new(),
    })
}

fn is_done(status: RunStatus) -> bool {
    status != RunStatus::Failed
}

/// Iterates over some values, without those whose text has come before. It holds none of them.
fn first_uses(
    count: usize,
    value_at: impl Fn(usize) -> Option<Value>,
) -> impl Iterator<Item = Value> {
    let key_at = |at: usize| Some((PointKey::of([("", &*value_at(at)?.text)]), at));
    let mut places: Vec<(PointKey, usize)> = (0..count).filter_map(key_at).collect();
    places.sort_unstable();
    places.dedup_by_key(|(key, _)| *key);
    let mut is_first = vec![false; count];
    places.into_iter().for_each(|(_, at)| is_first[at] = true);
    (0..count)
        .filter(move |at| is_first[*at])
        .filter_map(value_at)
}

/// Returns the variables of the rows that are done, including the values that the experiment already has for them. They
/// are only suggestions: the next sweep replaces them, but still learns from them how numbers are written.
fn suggested_variables(runs: &SpelledHistory, rows: &[PastRow]) -> Result<Vec<EncodedVariable>> {
    let history = runs.history;
    let mut suggested = Vec::new();
    for (variable, name) in history.variable_names().enumerate() {
        let has_value =
            |row: &PastRow| is_done(row.status) && history.variable(*row, variable).is_some();
        let old = runs.declared.get(name);
        let Some(first_use) = rows.iter().position(has_value) else {
            continue;
        };
        if &**name == REP || old.is_some_and(|old| old.role != Role::Independent) {
            continue;
        }
        let old_values = old.map_or(&[][..], |old| &old.values);
        let values = first_uses(old_values.len() + rows.len(), |at| {
            let Some(at) = at.checked_sub(old_values.len()) else {
                return Some(old_values[at].clone());
            };
            let mut value = history
                .value(rows[at], variable)
                .filter(|_| is_done(rows[at].status))?;
            runs.respell(name, &mut value);
            Some(value)
        });
        let encoded =
            EncodedVariable::new(name, Role::Independent, VariableOrigin::Template, values)?;
        suggested.push((first_use, encoded));
    }
    suggested.sort_by_key(|(first_use, _)| *first_use);
    Ok(suggested.into_iter().map(|(_, encoded)| encoded).collect())
}

/// Adds the points of an import to the plan, unless the experiment has a plan of its own.
struct PlanWriter {
    /// These are stored together with the first points, because variables without points would make every combination of
    /// their values the plan.
    unsaved: Vec<EncodedVariable>,
    /// SQLite's `data_version` when the experiment was last seen to have no plan of its own. Asking again reads past
    /// every value of the variables, and only another process can change the answer.
    checked_at: Option<i64>,
}

impl PlanWriter {
    fn add(&mut self, store: &Store, id: &ExperimentId, runs: &[PastRun]) -> Result<()> {
        let done = runs.iter().filter(|run| is_done(run.outcome.status()));
        let points = Space::Points(done.map(|run| run.point.clone()).collect());
        let now = Some(store.data_version()?);
        if points.len() == 0 || (now != self.checked_at && store.has_own_independents(id)?) {
            return Ok(());
        }
        self.checked_at = now;
        for variable in self.unsaved.drain(..) {
            store.save_encoded_variable(id, &variable)?;
        }
        store
            .add_plan_part(id, None, PartKind::Sweep, &points)
            .map(drop)
    }
}

fn add_run(
    store: &Store,
    experiment: &ExperimentId,
    context: i64,
    from: &str,
    run: &PastRun,
) -> Result<()> {
    let id = RunId::fresh();
    store.insert_run(&NewRun::by_hand(
        &id,
        experiment,
        &run.point,
        context,
        run.started_at.as_ref(),
    ))?;
    let provenance = ImportSource {
        from: from.to_owned(),
        id: run.id.clone(),
    };
    let mut journal = run.rest.clone();
    journal.insert(IMPORTED, serde_json::to_string(&provenance)?);
    let output = Some(&run.output).filter(|output| !output.is_empty());
    store.set_output(&id, output, Some(&journal))?;
    store.set_duration(&id, run.duration_s)?;
    store.set_outcome(&id, &run.outcome, run.finished_at.as_ref())
}

/// Adds the rows to an experiment, which is created if need be.
///
/// The rows were checked when `history` was read. They are stored in order, so an import that is killed has stored the first
/// ones, and the same import adds the rest.
pub fn import(writer: &BatchWriter, name: &str, history: &RunHistory) -> Result<Imported> {
    let store = writer.store;
    let experiment = experiments::open_or_create(store, name, Setup::default())?;
    let id = &experiment.id;
    let runs = SpelledHistory::new(store, id, history)?;
    let (rows, note, reps) = store.read(|| {
        let (rows, note) = new_rows(store, id, &runs)?;
        let reps = number_repeats(store, id, &runs, &rows)?;
        Ok((rows, note, reps))
    })?;
    let mut plan = PlanWriter {
        unsaved: suggested_variables(&runs, &rows)?,
        checked_at: None,
    };
    let run_at = |place: usize| {
        let mut run = runs.run(rows[place]);
        let rep = reps.get(place).map(|rep| (REP.into(), Value::int(*rep)));
        run.point.0.extend(rep);
        run
    };
    let context = Context {
        is_imported: true,
        ..Context::default()
    };
    let tracker = history.columns.tracker.name();
    let rows_per_chunk = CELLS_PER_CHUNK.div_ceil(history.columns.all.len());
    writer.write_each((0..rows.len()).step_by(rows_per_chunk), |first| {
        let runs = Vec::from_iter((first..rows.len()).take(rows_per_chunk).map(run_at));
        if store.find_experiment(&id.0)?.is_none() {
            refuse!("the experiment '{name}' was deleted during the import");
        }
        plan.add(store, id, &runs)?;
        let context = store.intern_context(id, &context, None)?;
        runs.iter()
            .try_for_each(|run| add_run(store, id, context, tracker, run))
    })?;
    Ok(Imported {
        experiment,
        statuses: rows.iter().map(|row| row.status).collect(),
        notes: Vec::from_iter(note),
    })
}
