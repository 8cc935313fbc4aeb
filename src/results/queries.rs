//! The questions that are asked of an experiment's runs.

use super::case_rows::WantedCases;
use super::frames::{self, RunScope, WantedColumns};
use super::validity::RunReader;
use super::{goal, searches};
use crate::analysis::comparison::{self, Comparison, Shortlist};
use crate::analysis::constraint::Constraint;
use crate::analysis::filter;
use crate::analysis::frame::Frame;
use crate::analysis::front::Front;
use crate::analysis::importance::{self, VariableImportance};
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::Run;
use crate::model::text::suggest;
use crate::request;
use crate::store::Store;

/// The completed runs side by side.
pub fn compare(store: &Store, id: &ExperimentId, request: &request::Compare) -> Result<Comparison> {
    let goal = store
        .goal(id)?
        .map(|stored| ColumnRef::parse(&stored.goal.metric));
    let request::Compare {
        selection,
        sort_by,
        group_by,
        cols,
        ..
    } = request;
    let front = front(store, id, request)?;
    if request.per_case && front.is_some() {
        refuse!("a front is made of whole runs, so it takes no 'per_case'");
    }
    let wanted = WantedColumns {
        cases: match (request.per_case, cols) {
            (false, _) => WantedCases::None,
            (true, None) => WantedCases::Whole,
            (true, Some(_)) => WantedCases::Mentioned,
        },
        shortlist: Shortlist::of(request),
        skips_status_and_times: true,
        all_formulas: cols.is_none(),
        ..WantedColumns::named_in(selection.r#where.iter().chain(cols.iter().flatten()))
            .with([sort_by, group_by, &goal].into_iter().flatten())
            .with(front.iter().flat_map(Front::keys))
    };
    let frame = frames::load_selected(store, id, RunScope::Completed, selection, wanted)?;
    let mut comparison = Comparison::new(frame, request, goal.as_ref(), front.as_ref())?;
    let frame = &comparison.frame;
    let of_front = front
        .iter()
        .flat_map(Front::keys)
        .filter_map(|key| frame.lookup_metric(key));
    let converted = comparison
        .flat_columns()
        .into_iter()
        .filter(|&column| frame.converted_unit(column).is_some());
    let ranked: Vec<usize> = comparison
        .sorted_by
        .into_iter()
        .chain(comparison.grouped_by)
        .chain(of_front)
        .chain(converted)
        .collect();
    let warnings = frames::warnings(store, id, frame, &selection.r#where, &ranked)?;
    if front.is_some() {
        let rows = filter::select(frame, &selection.r#where)?;
        let across = searches::across(store, id, frame, &rows)?;
        comparison
            .notes
            .extend(across.map(|caveat| caveat.to_string()));
    }
    comparison.notes.extend(warnings);
    Ok(comparison)
}

/// Returns the front that a request asks for. It has the request's own goals, or else the goals and constraints of the
/// last search.
fn front(store: &Store, id: &ExperimentId, request: &request::Compare) -> Result<Option<Front>> {
    match (request.front, request.goal.is_empty()) {
        (false, true) => Ok(None),
        (false, false) => refuse!("goals go with 'front'; to order the runs by one, use 'sort_by'"),
        (true, _) => match front_of_goals(store, id, &request.goal)? {
            None => refuse!(
                "a front takes two goals or more, as in --front --maximize accuracy --minimize latency"
            ),
            front => Ok(front),
        },
    }
}

/// Returns the front of the goals that are named, or else of the last search. With fewer than two there is none.
pub fn front_of_goals(
    store: &Store,
    id: &ExperimentId,
    named: &request::GoalOptions,
) -> Result<Option<Front>> {
    let (goals, constraints) = match named.is_empty() {
        false => (named.all()?, Vec::new()),
        true => searches::spec(store, id)?
            .map(|spec| (spec.goals, spec.constraints))
            .unwrap_or_default(),
    };
    if goals.len() < 2 {
        return Ok(None);
    }
    Ok(Some(Front {
        goals,
        constraints: Constraint::parse_all(&constraints)?,
    }))
}

/// How much of the variation of the goal's metric is due to each variable.
pub fn importance(
    store: &Store,
    id: &ExperimentId,
    request: &request::Importance,
) -> Result<(VariableImportance, Vec<String>)> {
    let metric = goal::goal(store, id, &request.goal)?.metric;
    let selection = &request.selection;
    let wanted = WantedColumns::named_in(&selection.r#where).with([&metric]);
    let frame = frames::load_selected(store, id, RunScope::Concluded, selection, wanted)?;
    let logarithmic = searches::logarithmic(store, id)?;
    let rows = filter::select(&frame, &selection.r#where)?;
    let importance = importance::analyse(&frame, &rows, &metric, &logarithmic)?;
    let ranked = frame.lookup_metric(&metric);
    let mut warnings = frames::warnings(store, id, &frame, &selection.r#where, ranked.as_slice())?;
    warnings.extend(searches::across(store, id, &frame, &rows)?.map(|caveat| caveat.to_string()));
    Ok((importance, warnings))
}

/// Returns the completed run with the best value of the goal's metric, and a warning if outdated runs were among the
/// candidates.
pub fn best(
    store: &Store,
    id: &ExperimentId,
    request: &request::Best,
) -> Result<(Option<RunId>, Vec<String>)> {
    let goal = goal::goal(store, id, &request.goal)?;
    let wanted = WantedColumns::named_in(&request.selection.r#where).with([&goal.metric]);
    let frame = frames::load_selected(store, id, RunScope::Completed, &request.selection, wanted)?;
    let rows = filter::select(&frame, &request.selection.r#where)?;
    let ranked = frame.lookup_metric(&goal.metric);
    let mut warnings = frames::warnings(
        store,
        id,
        &frame,
        &request.selection.r#where,
        ranked.as_slice(),
    )?;
    warnings.extend(searches::across(store, id, &frame, &rows)?.map(|caveat| caveat.to_string()));
    let Some(best) = comparison::best(&frame, &rows, &goal)? else {
        return Ok((None, warnings));
    };
    let run = RunId(frame.id(best).to_owned());
    let warning = frame.outdated(best).map(|cause| {
        format!(
            "the best run, {}, is outdated ({cause}); current = true leaves out such runs",
            run.short()
        )
    });
    warnings.extend(warning);
    Ok((Some(run), warnings))
}

/// The runs that the request selects, oldest first. The caller holds a snapshot while it reads them.
pub fn matching_runs<'a>(
    store: &'a Store,
    id: &ExperimentId,
    request: &request::Runs,
    warnings: &mut Vec<String>,
) -> Result<impl Iterator<Item = Result<Run>> + use<'a>> {
    let request::Selection {
        r#where,
        current,
        planned,
    } = &request.selection;
    let ids = if r#where.is_empty() && !current && !planned && request.stage.is_none() {
        store.run_ids(id, request.status)?
    } else {
        let (frame, rows) = matching_rows(store, id, request, warnings)?;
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
    warnings: &mut Vec<String>,
) -> Result<(Frame, Vec<usize>)> {
    if let Some(stage) = &request.stage {
        let known = store.stage_names(id)?;
        if !known.contains(stage) {
            refuse!("no stage named '{stage}' has runs{}", suggest(stage, known));
        }
        if request.selection.planned {
            refuse!("a plan has points and no stage runs, so 'stage' takes no 'planned'");
        }
    }
    let wanted = WantedColumns {
        stage: request.stage.clone(),
        ..WantedColumns::named_in(&request.selection.r#where)
    };
    let frame = frames::load_selected(store, id, RunScope::Every, &request.selection, wanted)?;
    let mut rows = filter::select(&frame, &request.selection.r#where)?;
    warnings.extend(frames::warnings(
        store,
        id,
        &frame,
        &request.selection.r#where,
        &[],
    )?);
    rows.retain(|&row| {
        request
            .status
            .is_none_or(|status| frame.status(row) == status)
    });
    Ok((frame, rows))
}
