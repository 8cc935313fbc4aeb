//! Decides which runs and which test a request for statistics means.

use super::case_rows::WantedCases;
use super::frames::{self, RunScope, WantedColumns};
use super::planned::Unplanned;
use super::{goal, last_race};
use crate::analysis::filter;
use crate::analysis::frame::Frame;
use crate::analysis::stats::{self, GroupStats, Question};
use crate::model::case::CASE;
use crate::model::column::CASE_PREFIX;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::request::{self, Selection};
use crate::store::Store;

/// Loads the runs that a request for statistics is about, and fills in what the request leaves to the experiment.
pub fn prepare<'a>(
    store: &Store,
    id: &ExperimentId,
    request: &'a request::Stats,
) -> Result<(Frame, Question<'a>)> {
    prepare_with_columns(store, id, request, &[])
}

/// Does what [`prepare`] does, and gives the frame the columns that `more` name too.
pub fn prepare_with_columns<'a>(
    store: &Store,
    id: &ExperimentId,
    request: &'a request::Stats,
    more: &[String],
) -> Result<(Frame, Question<'a>)> {
    let goal = goal::goal(store, id, &request.goal)?;
    let selection = &request.selection;
    let lists = selection.r#where.iter().chain(request.by.iter().flatten());
    let mut wanted = WantedColumns::named_in(lists.chain(&request.pair_by).chain([&goal.metric]));
    wanted = wanted.with(more.iter().cloned());
    if let Some(key) = &request.cluster_by {
        wanted = wanted.with([key.clone(), format!("{CASE_PREFIX}{key}")]);
    }
    wanted.cases = WantedCases::WithMetric(goal.metric.as_str().into());
    let race = last_race::behind_current_runs(store, id)?;
    let race_seed = race.as_ref().map(|terms| terms.seed);
    let same_race = race.filter(|terms| terms.goal == goal);
    let failed_as = request
        .failed_as
        .or(same_race.and_then(|terms| terms.failed_as));
    let mut pair_by = request.pair_by.as_deref();
    let only_current = selection.current || (race_seed.is_some() && !request.outdated);
    wanted.unplanned = match selection.planned {
        true => Unplanned::LeftOut,
        false => Unplanned::Marked,
    };
    let frame = frames::load(store, id, RunScope::Concluded, only_current, wanted)?;
    if let (None, Some(column)) = (pair_by, frame.lookup(CASE))
        && (frame.has_case_rows()
            || (!request.pool && (race_seed.is_some() || store.count_cases(id)? > 0)))
    {
        let is_group = request
            .by
            .iter()
            .flat_map(|by| frame.split_names(by))
            .any(|name| name.trim() == CASE);
        let has_several = frame.differs(column, filter::select(&frame, &selection.r#where)?);
        pair_by = (has_several && !is_group).then_some(CASE);
    }
    Ok((
        frame,
        Question {
            goal,
            request,
            pair_by,
            race_seed,
            failed_as,
        },
    ))
}

/// Tests the groups of the current runs by the experiment's goal.
pub fn of_current_runs(store: &Store, id: &ExperimentId) -> Result<GroupStats> {
    let request = request::Stats {
        selection: Selection {
            current: true,
            ..Default::default()
        },
        ..Default::default()
    };
    let (frame, question) = prepare(store, id, &request)?;
    stats::analyse(&frame, &question)
}
