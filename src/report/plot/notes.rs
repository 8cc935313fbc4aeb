//! The sentences under a figure.

use indexmap::IndexSet;

use crate::analysis::caveat::Caveat;
use crate::analysis::figures::UnitKind;
use crate::model::figure::SeriesStyle;
use crate::model::number::approximate;
use crate::model::text::{assignments, counted, left_out, listed};
use crate::report::tabulation::words;
use crate::request::PlotKind;
use crate::results::plot::{Metric, Plot, PlotNote, Trace, Trouble};

/// The slopes of further series are only in the JSON.
const MOST_SLOPES: usize = 8;

fn is_curves(metric: &Metric) -> bool {
    metric
        .traces
        .iter()
        .any(|trace| trace.style == SeriesStyle::Curve)
}

/// Says what a point stands for.
fn meaning(plot: &Plot, metric: &Metric) -> Option<String> {
    let counts = || {
        metric
            .traces
            .iter()
            .flat_map(|trace| &trace.points)
            .map(|point| point.n)
    };
    let (least, most) = (counts().filter(|&n| n > 0).min()?, counts().max()?);
    let noun = match metric.unit {
        UnitKind::Case => "case",
        UnitKind::Setting => "setting",
        UnitKind::Repeat => "repeat",
    };
    if most == 1 {
        return Some(format!(
            "Each value rests on a single {noun}, so its noise is unknown."
        ));
    }
    let from = if least < most {
        format!("{least} to ")
    } else {
        String::new()
    };
    let count = counted(most, noun);
    Some(match plot.kind {
        PlotKind::Heatmap => format!("Cells are means of {from}{count}."),
        _ if is_curves(metric) => {
            format!("Lines are means of {from}{count}, and bands are 95% intervals.")
        }
        _ => format!("Points are means of {from}{count}, and bars are 95% intervals."),
    })
}

fn trouble(metric: &Metric) -> Option<String> {
    let Trouble {
        diverged,
        failed,
        pruned,
        ended_early,
    } = metric.trouble;
    let not_finite = format!("reached NaN or infinity in {}", metric.name);
    let kinds = [
        (diverged, &*not_finite),
        (failed, "failed"),
        (pruned, "stopped by pruning"),
        (ended_early, "ended early"),
    ];
    let told = kinds.into_iter().filter(|(count, _)| *count > 0);
    let told: Vec<String> = told
        .map(|(count, what)| format!("{} {what}", counted(count, "run")))
        .collect();
    let effect = match is_curves(metric) {
        true => "After a mark, a mean is of the remaining runs.",
        false => "A marked mean lacks their results, and may look better than it is.",
    };
    (!told.is_empty()).then(|| format!("{}. {effect}", listed(&told)))
}

fn slope(plot: &Plot, metric: &Metric, trace: &Trace) -> Option<String> {
    let fit = trace.fit?;
    let key = trace.facet.iter().chain(&trace.series);
    let mut group = assignments(key.filter_map(|(name, value)| Some((name, value.as_ref()?))));
    if !group.is_empty() {
        group.insert_str(0, " for ");
    }
    let of = if plot.metrics.len() > 1 {
        format!(" of {}", metric.name)
    } else {
        String::new()
    };
    let interval = fit.ci95.map_or(String::new(), |[low, high]| {
        format!(
            " (95% interval {} to {})",
            approximate(low, 3),
            approximate(high, 3)
        )
    });
    Some(format!(
        "The fitted slope{of}{group} is {}{interval}.",
        approximate(fit.slope, 3)
    ))
}

fn beyond_log_axes(plot: &Plot) -> Option<String> {
    let of_metric = |metric: &Metric| {
        let points = metric.traces.iter().flat_map(|trace| &trace.points);
        points
            .filter(|point| point.n > 0)
            .filter(|point| {
                (plot.x.is_log && point.x <= 0.0) || (metric.axis.is_log && point.y <= 0.0)
            })
            .count() as u64
    };
    let count = plot.metrics.iter().map(of_metric).sum();
    (count > 0).then(|| {
        format!(
            "A logarithmic axis cannot show {} at or below zero.",
            counted(count, "value")
        )
    })
}

fn cut_intervals(plot: &Plot) -> Option<String> {
    let on_log_axes = plot
        .metrics
        .iter()
        .filter(|metric| metric.axis.is_log && plot.kind != PlotKind::Heatmap);
    let mut points = on_log_axes
        .flat_map(|metric| &metric.traces)
        .flat_map(|trace| &trace.points);
    points
        .any(|point| point.y > 0.0 && point.interval.is_some_and(|[low, _]| low <= 0.0))
        .then(|| "Intervals that reach zero run to the edge of the logarithmic axis.".to_owned())
}

fn sentence(plot: &Plot, note: &PlotNote, word: fn(&Caveat) -> String) -> Option<String> {
    Some(match note {
        PlotNote::Caveat(caveat) => word(caveat),
        PlotNote::Interpolated => {
            "The runs of a series logged at different steps, so each is interpolated between its own.".into()
        }
        PlotNote::RepeatedSteps(count) => format!(
            "{} logged several values at one {}, of which the last counts.",
            counted(*count, "run"),
            plot.x.label
        ),
        PlotNote::NoCurve(count, key) => left_out(*count, "run", &format!(" without steps that have '{key}'"))?,
        PlotNote::Running(count) => left_out(*count, "run", " still under way")?,
        PlotNote::ChangesWithX(names) => format!("The points also differ in {}.", listed(names)),
        PlotNote::NoPlace(count) => left_out(*count, "setting", &format!(" without a value of {}", plot.x.label))?,
        PlotNote::Front(goals, remarks) => {
            let remarks: String = remarks.iter().map(|remark| format!("; {remark}")).collect();
            format!("Pale points are not on the front of {}{remarks}.", listed(goals))
        }
    })
}

/// Returns what the figure's marks mean, and all that it cannot show.
pub fn notes(plot: &Plot) -> Vec<String> {
    worded(plot, Caveat::to_string)
}

/// Returns the notes under a figure in a file. They give no advice on flags and commands.
pub fn drawn(plot: &Plot) -> Vec<String> {
    match plot.draws_notes {
        true => worded(plot, Caveat::without_advice),
        false => Vec::new(),
    }
}

/// Returns the notes that a figure in a file lacks, or has only a part of.
pub fn undrawn(plot: &Plot) -> Vec<String> {
    let (mut all, drawn) = (notes(plot), drawn(plot));
    all.retain(|note| !drawn.contains(note));
    all
}

fn worded(plot: &Plot, word: fn(&Caveat) -> String) -> Vec<String> {
    let metrics = || plot.metrics.iter();
    let mut notes: IndexSet<String> = metrics()
        .filter_map(|metric| meaning(plot, metric))
        .collect();
    if let Some(tuning) = &plot.tuning {
        let noun = match plot.kind {
            PlotKind::Heatmap => "cell",
            _ if metrics().any(is_curves) => "line",
            _ => "point",
        };
        notes.extend(words::tuning_rule(&tuning.table, noun));
        notes.extend(words::flattery_of(tuning.flattered.iter().collect()));
        notes.extend(words::notes_without_advice(&tuning.table));
    }
    let mut slopes = metrics().flat_map(|metric| {
        metric
            .traces
            .iter()
            .filter_map(|trace| slope(plot, metric, trace))
    });
    notes.extend(slopes.by_ref().take(MOST_SLOPES));
    notes.extend(
        slopes
            .next()
            .map(|_| "The JSON has the other slopes.".to_owned()),
    );
    notes.extend(metrics().filter_map(trouble));
    notes.extend(beyond_log_axes(plot));
    notes.extend(cut_intervals(plot));
    notes.extend(
        plot.notes
            .iter()
            .filter_map(|note| sentence(plot, note, word)),
    );
    notes.into_iter().collect()
}
