//! The steps or the cases of all runs of an experiment as one table.

use indexmap::{IndexMap, IndexSet};

use super::frames::{self, RunScope, WantedColumns};
use crate::analysis::frame::{Cell, ColumnSource, RunField};
use crate::model::case::CASE;
use crate::model::case_results::with_id;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::Object;
use crate::model::steps::StepKey;
use crate::store::Store;

/// What a row stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum RowKind {
    Step,
    Case,
}

/// Visits the header, and then a row for each step or case with its run's id and variables. Returns how many
/// outdated runs have rows.
pub fn each(
    store: &Store,
    id: &ExperimentId,
    kind: RowKind,
    only_current: bool,
    mut visit: impl FnMut(Vec<Cell>) -> Result<()>,
) -> Result<u64> {
    store.read(|| {
        let frame = frames::load(
            store,
            id,
            RunScope::Every,
            only_current,
            WantedColumns::default(),
        )?;
        let rows = 0..frame.row_count();
        let controls = frame
            .with_source(ColumnSource::Control)
            .filter(|&at| frame.differs(at, rows.clone()));
        let fields: &[RunField] = match kind {
            RowKind::Step => &[RunField::Run],
            RowKind::Case => &[RunField::Run, RunField::Status, RunField::Outdated],
        };
        let variables = frame.with_source(ColumnSource::Variable);
        let given: Vec<usize> = fields
            .iter()
            .map(|field| *field as usize)
            .chain(variables.filter(|&at| kind == RowKind::Step || frame.columns[at].name != CASE))
            .chain(controls)
            .collect();
        let run = |row| RunId(frame.id(row).to_owned());
        let with_many_cases = store.all_case_sums(id)?;
        let has_many = |row| with_many_cases.contains_key(frame.id(row));
        let (mut keys, mut outdated) = (IndexSet::new(), 0);
        for row in rows.clone() {
            let mut has_rows = false;
            let note_keys = |record: Object| {
                has_rows = true;
                keys.extend(record.leaves().into_iter().map(|(name, _)| name));
                Ok(())
            };
            match kind {
                RowKind::Step => store.each_step(&run(row), note_keys),
                RowKind::Case => each_case(store, &run(row), has_many(row), note_keys),
            }?;
            outdated += u64::from(has_rows && frame.outdated(row).is_some());
        }
        let mut names: IndexSet<String> = given
            .iter()
            .map(|&at| frame.columns[at].name.clone())
            .collect();
        for key in &keys {
            let mut name = key.clone();
            while !names.insert(name.clone()) {
                name.insert_str(0, "output.");
            }
        }
        // Among steps the mark comes last, so the other columns keep their places and their names.
        let mark = (kind == RowKind::Step && outdated > 0).then_some(RunField::Outdated as usize);
        if let Some(at) = mark {
            let mut name = frame.columns[at].name.clone();
            while !names.insert(name.clone()) {
                name.insert_str(0, "run.");
            }
        }
        visit(names.iter().map(|name| Cell::Text(name.into())).collect())?;
        for row in rows {
            let write = |record: Object| {
                let leaves: IndexMap<String, &str> = record.leaves().into_iter().collect();
                let values = keys.iter().map(|key| {
                    leaves
                        .get(key)
                        .map_or(Cell::Missing, |json| Cell::of_json(json))
                });
                visit(
                    given
                        .iter()
                        .map(|&at| frame.cell(row, at))
                        .chain(values)
                        .chain(mark.map(|at| frame.cell(row, at)))
                        .collect(),
                )
            };
            match kind {
                RowKind::Step => each_joined_step(store, &run(row), write),
                RowKind::Case => each_case(store, &run(row), has_many(row), write),
            }?;
        }
        Ok(outdated)
    })
}

/// Visits the results that a run has per case. A run of a single case has one, which is its output.
fn each_case(
    store: &Store,
    id: &RunId,
    has_many: bool,
    mut visit: impl FnMut(Object) -> Result<()>,
) -> Result<()> {
    if has_many {
        return store.each_case_result(&id.0, |case, fields| visit(with_id(case, fields)));
    }
    let run = store.run(id)?;
    match run.vars.get(CASE) {
        Some(case) => visit(with_id(case, &run.output.unwrap_or_default().text())),
        None => Ok(()),
    }
}

/// Visits a run's steps. Consecutive steps with the same number and no conflicting values are merged.
fn each_joined_step(
    store: &Store,
    run: &RunId,
    mut visit: impl FnMut(Object) -> Result<()>,
) -> Result<()> {
    let step_key = StepKey::stored(store.step_key(run)?.as_deref());
    let mut held: Option<Object> = None;
    store.each_step(run, |step| match &mut held {
        Some(earlier)
            if step_key.find(earlier) == step_key.find(&step)
                && step
                    .iter()
                    .all(|(key, json)| earlier.member(key).is_none_or(|old| old == json)) =>
        {
            earlier.merge(step)
        }
        _ => held.replace(step).map_or(Ok(()), &mut visit),
    })?;
    held.map_or(Ok(()), visit)
}
