//! Has `exp table` choose the setting at each point of a figure.

use std::collections::HashSet;

use super::choice::{Across, Choice};
use super::data::Tuning;
use super::runs::{self, Runs, Source};
use crate::analysis::tabulation::table::Layout;
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};
use crate::request::{self, GoalOptions};
use crate::results::tabulation;

/// Returns what was chosen, and the ids of the runs that have the chosen settings.
pub fn choose(source: Source, runs: &Runs, choice: &Choice) -> Result<(Tuning, HashSet<String>)> {
    let Source {
        store, id, request, ..
    } = source;
    let mut across = choice.facet.clone();
    match &choice.across {
        Across::Steps => {}
        Across::Setting(x) => across.extend(x.clone()),
        Across::Result(_) => {
            refuse!("--tune needs a variable or the steps on the x axis, and not a result")
        }
    }
    let grouped = runs::columns(&runs.frame, &[&across[..], &choice.series].concat())?;
    if let Some(&at) = grouped
        .iter()
        .find(|&&at| runs.frame.columns[at].is_per_case)
    {
        refuse!(
            "'{}' differs within a run, so a figure cannot be tuned for each value; exp table can",
            runs.frame.columns[at].name
        );
    }
    if !store.other_searches(id)?.is_empty() {
        refuse!(
            "--tune cannot choose among the trials of several searches; exp table compares their winners"
        );
    }
    let as_table = request::Table {
        goal: GoalOptions {
            maximize: request.goal.maximize.clone(),
            minimize: request.goal.minimize.clone(),
        },
        rows: choice.series.clone(),
        across: across.clone(),
        value: choice.metrics.clone(),
        tune: choice.tune.clone(),
        r#where: request.r#where.clone(),
        planned: request.planned,
        ..Default::default()
    };
    let layout = Layout {
        rows: choice.series.clone(),
        across,
        tune: choice.tune.clone(),
    };
    let (table, kept) = tabulation::tune(store, id, &as_table, layout)?;
    if kept.is_empty() {
        refuse!("no setting has a value of the goal, so none can be chosen");
    }
    let goal_key = table
        .tuned_on
        .as_ref()
        .map(|goal| goal.statistic.column.printed_key());
    let mut flattered = choice.metrics.clone();
    flattered.retain(|name| Some(ColumnRef::parse(name).printed_key()) == goal_key);
    Ok((Tuning { table, flattered }, kept))
}
