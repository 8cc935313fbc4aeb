//! Storing the runs of another tracker's table, each once.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use serde::{Deserialize, Serialize};

use super::experiments::{self, Setup};
use crate::input::history::{History, PastRun, Role as ColumnRole};
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::experiment::{Experiment, Origin, PartKind, Role, Variable};
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::Object;
use crate::model::number;
use crate::model::point::{Point, PointKey, REP, Value};
use crate::model::run::{Outcome, RunStatus};
use crate::model::space::Space;
use crate::model::text::{a_few, counted};
use crate::store::{NewRun, Scan, Store};

/// The key of a run's journal that says where it came from.
const IMPORTED: &str = "imported";

#[derive(Serialize, Deserialize)]
struct Provenance {
    from: String,
    id: Option<String>,
}

/// What an import has come to.
pub struct Imported {
    pub experiment: Experiment,
    pub statuses: Vec<RunStatus>,
    pub notes: Vec<String>,
}

/// A run's variables and outputs, with each number in one spelling.
type Cells = BTreeMap<String, String>;

fn cells<'a>(vars: impl Iterator<Item = (&'a str, &'a str)>, output: &'a Object) -> Cells {
    let plain = |text: &str| number::canonical(text).unwrap_or_else(|| text.to_owned());
    let outputs = output.leaves().into_iter().map(|(name, json)| {
        let text = serde_json::from_str(json).unwrap_or_else(|_| json.to_owned());
        (name, plain(&text))
    });
    let vars = vars.filter(|(name, _)| *name != REP);
    vars.map(|(name, text)| (name.to_owned(), plain(text)))
        .chain(outputs)
        .collect()
}

/// Drops the runs that the experiment has already: by their tracker's id, or else by the columns that both have.
fn drop_known(store: &Store, id: &ExperimentId, history: &mut History) -> Result<Option<String>> {
    let provenance =
        |(_, json): &(RunId, String)| serde_json::from_str::<Provenance>(json).ok()?.id;
    let mut ids: HashSet<String> = store
        .journal_entries(id, IMPORTED)?
        .iter()
        .filter_map(provenance)
        .collect();
    let mut stored = Vec::new();
    store.scan(id, Scan::ALL, |row| {
        let output = row.output().map(Object::of).unwrap_or_default();
        stored.push((row.status, cells(row.vars(), &output)));
        Ok(())
    })?;
    let old: BTreeSet<&String> = stored.iter().flat_map(|(_, cells)| cells.keys()).collect();
    let rows: Vec<Cells> = history
        .runs
        .iter()
        .map(|run| cells(run.point.pairs(), &run.output))
        .collect();
    let new: BTreeSet<&String> = rows.iter().flat_map(Cells::keys).collect();
    let key = |status: RunStatus, cells: &Cells| {
        let shared = cells
            .iter()
            .filter(|(name, _)| old.contains(name) && new.contains(name));
        (
            status,
            PointKey::of(shared.map(|(name, text)| (name.as_str(), text.as_str()))),
        )
    };
    let mut unclaimed: HashMap<_, u64> = HashMap::new();
    if history
        .columns
        .named(ColumnRole::Output)
        .any(|name| old.contains(name))
    {
        for (status, cells) in &stored {
            *unclaimed.entry(key(*status, cells)).or_default() += 1;
        }
    }
    let (mut known, mut changed) = (0, 0);
    let mut row = rows.iter();
    history.runs.retain(|run| {
        let twins = row
            .next()
            .and_then(|cells| unclaimed.get_mut(&key(run.outcome.status(), cells)));
        let twins = twins.filter(|count| **count > 0);
        let is_known = run
            .id
            .as_ref()
            .map_or(twins.is_some(), |id| !ids.insert(id.clone()));
        match twins {
            _ if !is_known => return true,
            Some(count) => *count -= 1,
            None => changed += 1,
        }
        known += 1;
        false
    });
    let mut note = format!(
        "left out {} that the experiment has already",
        counted(known, "row")
    );
    if changed > 0 {
        note += &format!(", {changed} of them with other values");
    }
    let lacking: Vec<_> = new.difference(&old).collect();
    if !lacking.is_empty() && !old.is_empty() {
        note += &format!("; those runs stay without {}", a_few(lacking));
    }
    Ok((known > 0).then_some(note))
}

/// Gives the values the spelling that the experiment declares, so that its points find these runs.
fn respell(store: &Store, id: &ExperimentId, runs: &mut [PastRun]) -> Result<()> {
    let variables = store.variables(id)?;
    let spellings = variables.spellings();
    for (name, value) in runs.iter_mut().flat_map(|run| &mut run.point.0) {
        let declared = variables
            .get(name)
            .map_or(&[][..], |variable| &variable.values);
        if let Some(spelling) = spellings.of(name, &value.text) {
            value.text = spelling;
        } else if matches!(&*value.text, "true" | "false")
            && let Some(same) = declared
                .iter()
                .find(|own| own.text.eq_ignore_ascii_case(&value.text))
        {
            *value = same.clone();
        }
    }
    Ok(())
}

/// Tells the runs of one point apart by `rep`, so that each counts as a repeat.
fn number_repeats(store: &Store, id: &ExperimentId, runs: &mut [PastRun]) -> Result<()> {
    if runs.iter().any(|run| run.point.get(REP).is_some()) {
        return Ok(());
    }
    let mut done: HashMap<PointKey, i64> = HashMap::new();
    store.scan(id, Scan::WITHOUT_OUTPUT, |row| {
        if matches!(row.status, RunStatus::Completed | RunStatus::Pruned) {
            let last = done
                .entry(PointKey::of(row.vars().filter(|(name, _)| *name != REP)))
                .or_default();
            *last = row
                .var(REP)
                .and_then(|rep| rep.parse().ok())
                .unwrap_or(1)
                .max(*last);
        }
        Ok(())
    })?;
    let mut next = |run: &PastRun| {
        let last = done.entry(run.point.key()).or_default();
        let rep = last.saturating_add(1);
        *last = if is_done(run) { rep } else { *last };
        rep
    };
    let reps: Vec<i64> = runs.iter().map(&mut next).collect();
    if reps.iter().any(|rep| *rep > 1) {
        for (run, rep) in runs.iter_mut().zip(reps) {
            run.point.0.push((REP.into(), Value::int(rep)));
        }
    }
    Ok(())
}

fn is_done(run: &PastRun) -> bool {
    !matches!(run.outcome, Outcome::Failed { .. })
}

/// Makes the points the plan of an experiment that has none of its own. As suggestions, their variables give way to those
/// of the next sweep, which finds their spellings.
fn declare(store: &Store, id: &ExperimentId, points: Vec<Point>) -> Result<()> {
    let declared = store.variables(id)?;
    let has_own = declared
        .with_role(Role::Independent)
        .any(|old| old.origin != Origin::Template);
    if has_own || points.is_empty() {
        return Ok(());
    }
    let space = Space::Points(points);
    for (name, values) in space.values() {
        let old = declared.get(&name);
        if &*name != REP && old.is_none_or(|old| old.role == Role::Independent) {
            let values = old
                .into_iter()
                .flat_map(|old| old.values.clone())
                .chain(values)
                .collect();
            let variable = Variable {
                origin: Origin::Template,
                ..Variable::independent(&name, values)
            };
            store.save_variable(id, &variable)?;
        }
    }
    store
        .add_plan_part(id, None, PartKind::Sweep, &space)
        .map(drop)
}

fn add_run(
    store: &Store,
    experiment: &ExperimentId,
    context: i64,
    from: &str,
    run: PastRun,
) -> Result<()> {
    let id = RunId::fresh();
    store.insert_run(&NewRun::by_hand(
        &id,
        experiment,
        &run.point,
        context,
        run.started_at.as_ref(),
    ))?;
    let provenance = Provenance {
        from: from.to_owned(),
        id: run.id,
    };
    let mut journal = run.rest;
    journal.insert(IMPORTED, serde_json::to_string(&provenance)?);
    let output = Some(&run.output).filter(|output| !output.is_empty());
    store.set_output(&id, output, Some(&journal))?;
    store.set_duration(&id, run.duration_s)?;
    store.set_outcome(&id, &run.outcome, run.finished_at.as_ref())
}

/// Adds the runs to an experiment, which is created if need be, in one transaction.
pub fn import(store: &Store, name: &str, history: &mut History) -> Result<Imported> {
    store.write(|| {
        let experiment = experiments::open_or_create(store, name, Setup::default())?;
        let id = &experiment.id;
        respell(store, id, &mut history.runs)?;
        let notes = Vec::from_iter(drop_known(store, id, history)?);
        let mut runs = std::mem::take(&mut history.runs);
        number_repeats(store, id, &mut runs)?;
        let done = runs.iter().filter(|run| is_done(run));
        declare(store, id, done.map(|run| run.point.clone()).collect())?;
        let context = Context {
            is_imported: true,
            ..Context::default()
        };
        let context = store.intern_context(id, &context, None)?;
        let statuses = runs.iter().map(|run| run.outcome.status()).collect();
        for run in runs {
            add_run(store, id, context, history.columns.tracker.name(), run)?;
        }
        Ok(Imported {
            experiment,
            statuses,
            notes,
        })
    })
}
