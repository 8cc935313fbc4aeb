//! The questions that are asked of an experiment's runs.

use super::code::versions;
use super::experiments;
use super::frames::{self, Scope, Wanted};
use super::outdated::RunReader;
use crate::analysis::comparison::{self, Comparison};
use crate::analysis::filter;
use crate::analysis::frame::Frame;
use crate::analysis::stats::{self, Question, Stats};
use crate::model::error::{Result, refuse};
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::{Run, RunStatus};
use crate::model::text::a_few;
use crate::request;
use crate::store::Store;

/// The completed runs side by side.
pub fn compare(store: &Store, id: &ExperimentId, request: &request::Compare) -> Result<Comparison> {
    let goal = store.goal(id)?.map(|stored| stored.goal.metric);
    let request::Compare {
        selection,
        sort_by,
        group_by,
        cols,
        ..
    } = request;
    let lists = selection.r#where.iter().chain(cols.iter().flatten());
    let wanted = Wanted::named_in(lists.chain([sort_by, group_by, &goal].into_iter().flatten()));
    let frame = frames::load(store, id, Scope::Completed, selection.current, wanted)?;
    Comparison::new(frame, request, goal.as_deref())
}

/// The completed run with the best value of the goal's metric, and a warning if outdated runs were in the running.
pub fn best(
    store: &Store,
    id: &ExperimentId,
    request: &request::Best,
) -> Result<(Option<RunId>, Option<String>)> {
    let goal = experiments::goal(store, id, &request.goal)?;
    let wanted = Wanted::named_in(request.selection.r#where.iter().chain([&goal.metric]));
    let frame = frames::load(
        store,
        id,
        Scope::Completed,
        request.selection.current,
        wanted,
    )?;
    let rows = filter::select(&frame, &request.selection.r#where)?;
    let Some(best) = comparison::best(&frame, &rows, &goal)? else {
        return Ok((None, None));
    };
    let run = RunId(frame.id(best).to_owned());
    let warning = frame.outdated(best).map(|cause| {
        format!(
            "the best run, {}, is outdated ({cause}); current = true leaves out such runs",
            run.short()
        )
    });
    Ok((Some(run), warning))
}

/// Tests whether the groups of an experiment differ.
pub fn stats(store: &Store, id: &ExperimentId, request: &request::Stats) -> Result<Stats> {
    if request.outdated && request.selection.current {
        refuse!(
            "'outdated' pools the outdated runs and 'current' leaves them out; give one of the two"
        );
    }
    let question = Question {
        goal: experiments::goal(store, id, &request.goal)?,
        request,
    };
    let lists = request
        .selection
        .r#where
        .iter()
        .chain(request.by.iter().flatten());
    let wanted = Wanted::named_in(lists.chain(&request.pair_by).chain([&question.goal.metric]));
    let frame = frames::load(
        store,
        id,
        Scope::Concluded,
        request.selection.current,
        wanted,
    )?;
    let mut stats = stats::analyse(&frame, &question)?;
    let counts = |&row: &usize| {
        frame.status(row) == RunStatus::Completed && !stats::is_superseded(&frame, row)
    };
    let rows = filter::select(&frame, &request.selection.r#where)?
        .into_iter()
        .filter(counts);
    let changed = versions::differences(
        store,
        id,
        &rows.map(|row| frame.contexts[row].into()).collect(),
    )?;
    if !changed.is_empty() {
        let files = a_few(changed);
        stats
            .notes
            .push(format!("These runs had different code ({files}); a sweep with --refresh brings them up to date."));
    }
    Ok(stats)
}

/// The runs that the request selects, oldest first. The caller holds a snapshot while it reads them.
pub fn matching_runs<'a>(
    store: &'a Store,
    id: &ExperimentId,
    request: &request::Runs,
) -> Result<impl Iterator<Item = Result<Run>> + use<'a>> {
    let ids = if request.selection.r#where.is_empty() && !request.selection.current {
        store.run_ids(id, request.status)?
    } else {
        let (frame, rows) = matching_rows(store, id, request)?;
        rows.into_iter()
            .map(|row| RunId(frame.id(row).to_owned()))
            .collect()
    };
    let reader = RunReader::new(store, id)?;
    Ok(ids.into_iter().map(move |id| reader.read(&id)))
}

/// A frame of all runs, and the rows of those that the request selects.
pub fn matching_rows(
    store: &Store,
    id: &ExperimentId,
    request: &request::Runs,
) -> Result<(Frame, Vec<usize>)> {
    let frame = frames::load(
        store,
        id,
        Scope::Every,
        request.selection.current,
        Wanted::named_in(&request.selection.r#where),
    )?;
    let mut rows = filter::select(&frame, &request.selection.r#where)?;
    rows.retain(|&row| {
        request
            .status
            .is_none_or(|status| frame.status(row) == status)
    });
    Ok((frame, rows))
}
