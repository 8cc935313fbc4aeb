//! Decides what a figure shows, where the request leaves that open.

use std::collections::HashSet;

use super::runs::{Runs, Source};
use crate::analysis::frame::{ColumnSource, Frame};
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};
use crate::model::text::suggest;
use crate::request::PlotKind;
use crate::results::plottable::spans_a_wide_range;
use crate::results::step_series::StepKeys;

/// What the x axis stands for.
#[derive(PartialEq)]
pub enum Across {
    /// A key of the steps, or else the one that numbers them.
    Steps,
    /// A variable, or another column that makes groups. There is none if no setting differs.
    Setting(Option<String>),
    /// A result, whose mean places each setting.
    Result(String),
}

/// The part that each column plays in a figure.
pub struct Choice {
    pub kind: PlotKind,
    pub across: Across,
    pub metrics: Vec<String>,
    pub facet: Vec<String>,
    pub series: Vec<String>,
    pub tune: Vec<String>,
    /// The other settings that differ, where they are not averaged over.
    pub rest: Vec<String>,
    pub log: [bool; 2],
}

fn count_distinct(runs: &Runs, columns: &[usize]) -> usize {
    let texts = |&row: &usize| Vec::from_iter(columns.iter().map(|&at| runs.frame.raw(row, at)));
    runs.rows.iter().map(texts).collect::<HashSet<_>>().len()
}

fn find_all(frame: &Frame, lists: &[String]) -> Result<Vec<usize>> {
    frame
        .split_names(lists)
        .iter()
        .map(|name| frame.find(name))
        .collect()
}

/// Returns the columns to show: those that are named, or else the goal, or else the first that has numbers.
fn metrics(
    source: Source,
    runs: &Runs,
    goal: Option<&str>,
    steps: &StepKeys,
    may_be_curves: bool,
) -> Result<Vec<String>> {
    let frame = &runs.frame;
    if !source.request.y.is_empty() {
        return Ok(frame
            .split_names(&source.request.y)
            .into_iter()
            .map(String::from)
            .collect());
    }
    if let Some(goal) = goal {
        let key = ColumnRef::parse(goal).printed_key().to_owned();
        return Ok(vec![if may_be_curves && steps.has(&key) {
            key
        } else {
            goal.to_owned()
        }]);
    }
    let has_numbers = |&at: &usize| {
        let column = &frame.columns[at];
        !column.is_echo
            && !steps.numbering.contains(&column.name)
            && runs
                .rows
                .iter()
                .any(|&row| frame.cell(row, at).metric().is_some())
    };
    let output = frame.with_source(ColumnSource::Output).find(has_numbers);
    let curve = steps.metrics.first().filter(|_| may_be_curves);
    match curve.or(output.map(|at| &frame.columns[at].name)) {
        Some(name) => Ok(vec![name.clone()]),
        None => {
            refuse!("the runs have no output with numbers; name a column, as in --y duration_s")
        }
    }
}

/// Fills in what the request leaves open. A front has its two axes in `front`.
pub fn choose(
    source: Source,
    runs: &Runs,
    goal: Option<&str>,
    front: Option<[&str; 2]>,
) -> Result<Choice> {
    let (request, frame) = (source.request, &runs.frame);
    let name = |at: usize| frame.columns[at].name.clone();
    let steps = StepKeys::sample(source.store, frame, &runs.rows)?;
    let is_setting = |at: usize| {
        use ColumnSource::{Case, Control, Variable};
        matches!(frame.columns[at].source, Variable | Control | Case)
            || !frame.is_numeric(at, &runs.rows)
    };
    let is_in_steps = |x: &String| steps.has(x) && !frame.lookup(x).is_some_and(is_setting);
    let may_be_curves = front.is_none()
        && matches!(request.kind, None | Some(PlotKind::Line))
        && request.x.as_ref().is_none_or(is_in_steps);
    let metrics = metrics(source, runs, goal, &steps, may_be_curves)?;
    let is_curves = may_be_curves && metrics.iter().all(|metric| steps.has(metric));
    if let Some(x) = request
        .x
        .as_ref()
        .filter(|x| may_be_curves && !is_curves && steps.numbering.contains(*x))
    {
        let lacking = metrics
            .iter()
            .find(|metric| !steps.has(metric))
            .unwrap_or(x);
        refuse!(
            "no run has '{lacking}' in its steps{}",
            suggest(lacking, &steps.metrics)
        );
    }

    let mut facet = find_all(frame, &request.facet)?;
    let mut by = request
        .by
        .as_ref()
        .map(|by| find_all(frame, by))
        .transpose()?;
    let tune = find_all(frame, &request.tune)?;
    let mut free = frame.factors(&runs.rows);
    free.retain(|at| !tune.contains(at));
    free.retain(|at| !facet.contains(at) && !by.iter().flatten().any(|named| named == at));
    let is_heat_map = request.kind == Some(PlotKind::Heatmap);
    let take_richest = |free: &mut Vec<usize>| {
        let richness = |at: &usize| {
            let count = count_distinct(runs, &[free[*at]]);
            (count > 2 && frame.is_numeric(free[*at], &runs.rows), count)
        };
        let richest = (0..free.len()).rev().max_by_key(richness)?;
        Some(free.remove(richest))
    };
    let x = match &request.x {
        _ if is_curves || front.is_some() => None,
        Some(x) => Some(frame.find_leaf(x)?),
        // With `--by` alone, the groups stand side by side.
        None => take_richest(&mut free).or_else(|| by.as_mut().filter(|_| !is_heat_map)?.pop()),
    };
    free.retain(|&at| Some(at) != x);
    let mut log = request.log_axes()?;
    let mut rest = Vec::new();
    let across = match (front, x) {
        (Some([_, x]), _) => Across::Result(request.x.clone().unwrap_or(x.to_owned())),
        _ if is_curves => Across::Steps,
        (_, Some(x)) if !is_setting(x) && !is_heat_map => Across::Result(name(x)),
        _ => Across::Setting(x.map(name)),
    };
    let series = if is_heat_map {
        let rows = by.or_else(|| Some(vec![take_richest(&mut free)?]));
        let (Some(rows), Some(_)) = (rows, x) else {
            refuse!("a heat map takes two variables that differ, as in --x lr --by width");
        };
        facet.append(&mut free);
        rows
    } else if matches!(across, Across::Result(_)) {
        rest = free;
        by.unwrap_or_default()
    } else {
        // A setting that has a value of its own for each x would only split the figure into single points.
        if let Some(x) = x {
            let count = count_distinct(runs, &[x]);
            let follows_x = |at: &usize| {
                count > 2
                    && count_distinct(runs, &[*at]) == count
                    && count_distinct(runs, &[*at, x]) == count
            };
            (rest, free) = free.into_iter().partition(follows_x);
        }
        by.unwrap_or(free)
    };
    let roles: Vec<usize> = facet
        .iter()
        .chain(&series)
        .chain(&tune)
        .copied()
        .chain(x)
        .collect();
    if let Some(twice) = (1..roles.len()).find(|&at| roles[..at].contains(&roles[at])) {
        refuse!(
            "'{}' can be only one of 'x', 'by', 'facet' and 'tune'",
            name(roles[twice])
        );
    }
    let numeric_x = x.filter(|&x| is_setting(x) && frame.is_numeric(x, &runs.rows));
    log[0] |= request.x.is_none()
        && request.log.is_empty()
        && numeric_x.is_some_and(|x| spans_a_wide_range(frame, &runs.rows, x));
    let kind = match request.kind {
        _ if front.is_some() => PlotKind::Front,
        Some(kind) => kind,
        None if is_curves || (numeric_x.is_some() && rest.is_empty()) => PlotKind::Line,
        None => PlotKind::Points,
    };
    let names = |columns: Vec<usize>| columns.into_iter().map(name).collect();
    Ok(Choice {
        kind,
        across,
        metrics,
        facet: names(facet),
        series: names(series),
        tune: names(tune),
        rest: names(rest),
        log,
    })
}
