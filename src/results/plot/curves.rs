//! Learning curves: a key of the steps, averaged over the runs of each group.

use indexmap::{IndexMap, IndexSet};

use super::choice::Choice;
use super::data::{Metric, PlotNote, Trace, Trouble};
use super::runs::{self, Key, Runs, Source};
use crate::analysis::caveat::Caveat;
use crate::analysis::curves::{self, RunCurve};
use crate::model::error::{Result, refuse};
use crate::model::ids::RunId;
use crate::model::run::RunStatus;
use crate::model::steps::End;
use crate::model::units;
use crate::results::step_series::{choose_step_key, read};

/// Returns the curves of one key, and the key that numbers their steps.
pub fn of_key(
    source: Source,
    choice: &Choice,
    x: Option<&str>,
    key: &str,
    notes: &mut Vec<PlotNote>,
) -> Result<(Metric, String)> {
    // The lowest value of each run stands in for its curve while `stats` decides which runs count, and as what.
    let mut runs = Runs::load(source, &End::Min.column(key))?;
    let by = [&choice.facet[..], &choice.series].concat();
    let is_known = runs.frame.lookup_metric(runs.metric()).is_some();
    if !is_known {
        runs = Runs::load(source, "run")?;
    }
    let grouping = runs.group(&by)?;
    let frame = &runs.frame;
    let observed = grouping
        .samples
        .iter()
        .flat_map(|sample| &sample.observations);
    let mut rows: Vec<usize> = match grouping.samples.is_empty() {
        true => runs.with_status(RunStatus::Failed),
        false => observed.map(|it| it.row).collect(),
    };
    rows.extend(runs.with_status(RunStatus::Pruned));
    rows.sort_unstable();
    let rows = frame.one_row_per_run(&rows);

    let id = |row: usize| RunId(frame.id(row).to_owned());
    let read = rows.iter().map(|&row| read(source.store, &id(row), x, key));
    let all = read.collect::<Result<Vec<_>>>()?;
    let Some(step_key) = choose_step_key(&all) else {
        refuse!("no step has both '{key}' and '{}'", x.unwrap_or("step"));
    };

    let (columns, unit_columns) = (runs::columns(frame, &by)?, &grouping.design.unit_columns);
    let common_unit = frame.units.get(key).filter(|unit| unit.is_converted);
    let (mut groups, mut units) = (IndexMap::<Key, Vec<RunCurve>>::new(), IndexSet::new());
    let (mut trouble, mut repeated, mut lacking) = (Trouble::default(), 0, 0);
    for (&row, mut candidates) in rows.iter().zip(all) {
        let mut curve = RunCurve {
            points: candidates.swap_remove(&step_key).unwrap_or_default(),
            unit: match unit_columns.is_empty() {
                true => row,
                false => units.insert_full(runs::key_of(frame, row, unit_columns)).0,
            },
            status: frame.status(row),
        };
        if let Some(common) = common_unit
            && let Some(own) = source
                .store
                .run(&id(row))?
                .units
                .and_then(|own| own.get(key).cloned())
            && let Some(factor) = units::factor(&own, &common.name)
        {
            curve.points.iter_mut().for_each(|point| point.1 *= factor);
        }
        repeated += u64::from(curve.keep_one_value_per_step());
        lacking += u64::from(curve.points.is_empty() && curve.status == RunStatus::Completed);
        trouble.diverged += u64::from(curve.divergence().is_some());
        trouble.failed += u64::from(curve.status == RunStatus::Failed);
        trouble.pruned += u64::from(curve.status == RunStatus::Pruned);
        groups
            .entry(runs::key_of(frame, row, &columns))
            .or_default()
            .push(curve);
    }

    let mut points = groups.values().flatten().flat_map(|curve| &curve.points);
    let is_binary = unit_columns.is_empty() && points.all(|point| point.1 == 0.0 || point.1 == 1.0);
    let mut traces = Vec::new();
    for (values, curves) in groups {
        let mean = curves::mean(curves, is_binary);
        trouble.ended_early += mean.ended_early;
        notes.extend(mean.is_interpolated.then_some(PlotNote::Interpolated));
        traces.push(Trace {
            facet: runs::named(&choice.facet, &values),
            series: runs::named(&choice.series, &values[choice.facet.len()..]),
            points: mean.points,
            marks: mean.marks,
            ..Trace::default()
        });
    }
    notes.extend((repeated > 0).then_some(PlotNote::RepeatedSteps(repeated)));
    notes.extend((lacking > 0).then(|| PlotNote::NoCurve(lacking, key.to_owned())));
    // A curve has its own account of the runs that were pruned or have no value.
    let applies = |caveat: &Caveat| {
        use crate::analysis::caveat::LeftOut::{NoValue, Pruned};
        !matches!(caveat, Caveat::LeftOut(_, NoValue(_) | Pruned))
    };
    let caveats = grouping
        .notes
        .into_iter()
        .filter(applies)
        .chain(runs.caveats(source, &choice.series)?);
    notes.extend(caveats.map(PlotNote::Caveat));
    let column = frame.lookup_metric(runs.metric()).filter(|_| is_known);
    let metric = Metric {
        name: key.to_owned(),
        axis: runs::axis(frame, key, column, choice.log[1]),
        unit: grouping.design.unit,
        traces,
        trouble,
    };
    Ok((metric, step_key))
}
