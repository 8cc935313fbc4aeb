//! Loading runs as a frame, and the questions that are asked of one.

use std::collections::HashMap;

use crate::analysis::comparison::{self, Comparison};
use crate::analysis::filter;
use crate::analysis::frame::{Builder, Fact, Frame, Naming};
use crate::analysis::stats::{self, Question, Stats};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::number;
use crate::model::run::RunStatus;
use crate::request;
use crate::store::{RunRow, Scan, Store};

/// Enough of an input's hash to tell its versions apart in a column.
const HASH_SHOWN: usize = 8;

/// Which runs a frame holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Completed,
    /// Also the runs that failed by themselves or were pruned, without their output.
    Concluded,
    Every,
}

impl Scope {
    fn admits(self, row: &RunRow) -> bool {
        match self {
            Self::Completed => row.status == RunStatus::Completed,
            Self::Concluded => !row.status.is_open() && !row.was_cut_short(),
            Self::Every => true,
        }
    }
}

pub fn frame(store: &Store, id: &ExperimentId, scope: Scope) -> Result<Frame> {
    store.read(|| {
        let (mut builder, mut contexts) = (Builder::new(), HashMap::new());
        store.scan(id, Scan::ALL, |row| {
            if !scope.admits(row) {
                return Ok(());
            }
            if let Some(id) = row.context.filter(|id| !contexts.contains_key(id)) {
                let context = store.context(id)?;
                let mut shared: Vec<_> =
                    context.controls.iter().map(|(name, value)| builder.share_control(name, value)).collect();
                for (path, hash) in &context.inputs {
                    shared
                        .push(builder.share_control(&format!("input.{path}"), hash.get(..HASH_SHOWN).unwrap_or(hash)));
                }
                contexts.insert(id, shared);
            }
            row.context.iter().flat_map(|id| &contexts[id]).for_each(|&shared| builder.add_shared(shared));
            add_facts(&mut builder, row, scope);
            row.vars().for_each(|(name, value)| builder.add_variable(name, value));
            if let Some(output) = row.output().filter(|_| scope == Scope::Every || row.status == RunStatus::Completed) {
                builder.add_output(output);
            }
            builder.end_row(row.status);
            Ok(())
        })?;
        let declared = store.variables(id)?.0.iter().map(|variable| variable.name.to_string()).collect();
        Ok(builder.finish(&Naming { declared, facts_first: scope == Scope::Every }))
    })
}

fn add_facts(builder: &mut Builder, row: &RunRow, scope: Scope) {
    let duration = row.duration_s().map(number::spell);
    let facts = [
        (Fact::Run, Some(row.id)),
        (Fact::Status, Some(row.status.name())),
        (Fact::StartedAt, row.started_at()),
        (Fact::FinishedAt, row.finished_at()),
        (Fact::Duration, duration.as_deref()),
        (Fact::Failure, row.failure().filter(|_| scope == Scope::Every)),
        (Fact::Reason, row.reason().filter(|_| scope == Scope::Every)),
    ];
    for (fact, text) in facts {
        if let Some(text) = text {
            builder.add_fact(fact, text);
        }
    }
}

/// The completed runs side by side.
pub fn compare(store: &Store, id: &ExperimentId, request: &request::Compare) -> Result<Comparison> {
    Comparison::new(frame(store, id, Scope::Completed)?, request)
}

/// The completed run with the best value of the goal's metric.
pub fn best(store: &Store, id: &ExperimentId, request: &request::Best) -> Result<Option<RunId>> {
    let goal = request.goal.require()?;
    let frame = frame(store, id, Scope::Completed)?;
    let best = comparison::best(&frame, &filter::select(&frame, &request.selection.r#where)?, &goal)?;
    Ok(best.map(|row| RunId(frame.id(row).to_owned())))
}

/// Tests whether the groups of an experiment differ.
pub fn stats(store: &Store, id: &ExperimentId, request: &request::Stats) -> Result<Stats> {
    let question = Question { goal: request.goal.require()?, request };
    stats::analyse(&frame(store, id, Scope::Concluded)?, &question)
}

/// The ids of the runs that the request selects, oldest first.
pub fn matching_runs(store: &Store, id: &ExperimentId, request: &request::Runs) -> Result<Vec<RunId>> {
    if request.selection.r#where.is_empty() {
        return store.run_ids(id, request.status);
    }
    let (frame, rows) = matching_rows(store, id, request)?;
    Ok(rows.into_iter().map(|row| RunId(frame.id(row).to_owned())).collect())
}

/// A frame of all runs, and the rows of those that the request selects.
pub fn matching_rows(store: &Store, id: &ExperimentId, request: &request::Runs) -> Result<(Frame, Vec<usize>)> {
    let frame = frame(store, id, Scope::Every)?;
    let mut rows = filter::select(&frame, &request.selection.r#where)?;
    rows.retain(|&row| request.status.is_none_or(|status| frame.status(row) == status));
    Ok((frame, rows))
}
