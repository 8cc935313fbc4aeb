//! Lays the numbers of a plot out in panels, and names its series.

use std::collections::HashMap;

use super::notes;
use crate::analysis::curves;
use crate::analysis::stats::NamedValues;
use crate::model::error::{Result, refuse};
use crate::model::figure::{
    Axis, Figure, FigurePoint, HeatCell, HeatMap, Panel, Series, SeriesStyle,
};
use crate::model::number;
use crate::model::text::labels::VariableLabels;
use crate::request::PlotKind;
use crate::results::plot::{Metric, Plot, Trace, ordered};

const MOST_PANELS: usize = 36;
/// The most names that an axis can have.
const MOST_CATEGORIES: usize = 200;
/// More series than this share one colour, since nobody could tell theirs apart.
const MOST_COLOURS: usize = 30;
/// More points than this in a panel get no labels.
const MOST_LABELS: usize = 12;
/// The curves of a figure share about this many buckets when they are thinned.
const BUCKETS: usize = 20_000;
/// The name of the place on the x axis of the groups that lack its variable.
const LACKING: &str = "(none)";

/// Returns the variables that a group has, with their values.
fn pairs(key: &NamedValues) -> impl Iterator<Item = (&str, &str)> {
    key.iter()
        .filter_map(|(name, value)| Some((name.as_str(), value.as_deref()?)))
}

fn names(key: &NamedValues) -> String {
    Vec::from_iter(key.keys().map(String::as_str)).join(", ")
}

/// What the panels of a figure share.
struct Layout<'a> {
    plot: &'a Plot,
    labels: VariableLabels<'a>,
    series: Vec<&'a NamedValues>,
    /// The place in `series` of the values of each series.
    entries: HashMap<Vec<&'a Option<String>>, usize>,
    /// The variables that every series has. The title of the legend names them.
    common: Vec<&'a str>,
    buckets: usize,
}

impl Layout<'_> {
    /// Names a series, as in `knn, k=5`. A value has its variable's name unless the legend's title has that.
    fn values(&self, key: &NamedValues) -> String {
        let (common, own): (Vec<_>, Vec<_>) =
            pairs(key).partition(|(name, _)| self.common.contains(name));
        if common.is_empty() {
            return self.title(key);
        }
        let common = common
            .into_iter()
            .map(|(name, value)| self.labels.value(name, value).into_owned());
        let own = own.into_iter().map(|pair| self.labels.point([pair]));
        Vec::from_iter(common.chain(own)).join(", ")
    }

    /// Names a group by its variables, as in `k=5`, or as `no k` if it lacks them all.
    fn title(&self, key: &NamedValues) -> String {
        match pairs(key).next() {
            None if !key.is_empty() => format!("no {}", names(key)),
            _ => self.labels.point(pairs(key)),
        }
    }

    fn entry(&self, trace: &Trace) -> usize {
        self.entries[&Vec::from_iter(trace.series.values())]
    }

    fn x_axis(&self) -> Axis {
        let mut axis = self.plot.x.clone();
        for name in &mut axis.categories {
            *name = match name.as_str() {
                "" => LACKING.into(),
                name => self.labels.value(&self.plot.x.label, name).into_owned(),
            };
        }
        axis
    }

    fn heat_map(&self, metric: &Metric, traces: &[&Trace]) -> Panel {
        let mut cells = Vec::new();
        for trace in traces {
            cells.extend(trace.points.iter().map(|point| {
                HeatCell {
                    column: point.x as usize,
                    row: self.entry(trace),
                    value: Some(point.y).filter(|value| value.is_finite()),
                    trouble: trace
                        .marks
                        .iter()
                        .find(|mark| mark.x == point.x)
                        .map(|mark| mark.kind),
                }
            }));
        }
        Panel {
            y: Axis {
                label: self.common.join(", "),
                is_log: false,
                categories: self.series.iter().map(|key| self.values(key)).collect(),
            },
            heat_map: Some(HeatMap {
                scale: metric.axis.clone(),
                cells,
            }),
            ..Panel::default()
        }
    }

    /// Thins a curve, and breaks its line where a run joins it, since the mean may jump there.
    fn curve(&self, points: &[FigurePoint]) -> Vec<FigurePoint> {
        let mut shown: Vec<FigurePoint> = Vec::new();
        for point in curves::thin(points, self.buckets, self.plot.x.is_log) {
            if shown
                .last()
                .is_some_and(|last| 0 < last.n && last.n < point.n)
            {
                shown.push(FigurePoint {
                    x: point.x,
                    y: f64::NAN,
                    ..FigurePoint::default()
                });
            }
            shown.push(point);
        }
        shown
    }

    fn panel(&self, metric: &Metric, traces: &[&Trace]) -> Panel {
        let can_have_labels = |trace: &&&Trace| trace.style != SeriesStyle::Faint;
        let labelled: usize = traces
            .iter()
            .filter(can_have_labels)
            .map(|trace| trace.settings.len())
            .sum();
        let mut series = Vec::new();
        for trace in traces {
            let entry = if self.series.len() > MOST_COLOURS {
                0
            } else {
                self.entry(trace)
            };
            let (style, mut points) = match trace.style {
                SeriesStyle::Curve if trace.points.len() == 1 => {
                    (SeriesStyle::Markers, trace.points.clone())
                }
                SeriesStyle::Curve => (trace.style, self.curve(&trace.points)),
                style => (style, trace.points.clone()),
            };
            if labelled <= MOST_LABELS && can_have_labels(&trace) {
                for (point, setting) in points.iter_mut().zip(&trace.settings) {
                    point.label = (!setting.is_empty()).then(|| self.title(setting));
                }
            }
            series.push(Series {
                entry,
                style,
                points,
                marks: trace.marks.clone(),
            });
            if let Some(fit) = trace.fit {
                let fitted = || {
                    trace
                        .points
                        .iter()
                        .filter(|point| point.x > 0.0 && point.y > 0.0)
                };
                let ends = fitted().next().into_iter().chain(fitted().next_back());
                let on_line = |point: &FigurePoint| FigurePoint {
                    x: point.x,
                    y: fit.at(point.x),
                    ..FigurePoint::default()
                };
                series.push(Series {
                    entry,
                    style: SeriesStyle::Fit,
                    points: ends.map(on_line).collect(),
                    marks: Vec::new(),
                });
            }
        }
        Panel {
            y: metric.axis.clone(),
            series,
            ..Panel::default()
        }
    }
}

/// Returns the figure of a plot, or refuses one that nobody could read.
pub fn figure(plot: &Plot) -> Result<Figure> {
    let traces = || plot.metrics.iter().flat_map(|metric| &metric.traces);
    let facets = ordered(traces().map(|trace| &trace.facet));
    let series = ordered(traces().map(|trace| &trace.series));
    let is_heat_map = plot.kind == PlotKind::Heatmap;
    let (Some(facet), Some(first)) = (facets.first(), series.first()) else {
        refuse!("no run has a value of '{}'", plot.x.label);
    };
    let panels = facets.len() * plot.metrics.len();
    if panels > MOST_PANELS {
        refuse!(
            "the figure would have {panels} panels ({}), and the most is {MOST_PANELS}; keep fewer runs with --where",
            names(facet)
        );
    }
    let categories = plot
        .x
        .categories
        .len()
        .max(if is_heat_map { series.len() } else { 0 });
    if categories > MOST_CATEGORIES {
        refuse!(
            "an axis would have {categories} names, and the most is {MOST_CATEGORIES}; keep fewer runs with --where"
        );
    }
    let keys = traces().flat_map(|trace| {
        [&trace.facet, &trace.series]
            .into_iter()
            .chain(&trace.settings)
    });
    let of_x = plot
        .x
        .categories
        .iter()
        .map(|name| (plot.x.label.as_str(), name.as_str()));
    let layout = Layout {
        plot,
        labels: VariableLabels::new(keys.flat_map(pairs).chain(of_x)),
        entries: series
            .iter()
            .map(|key| key.values().collect())
            .zip(0..)
            .collect(),
        series: series.clone(),
        common: first
            .keys()
            .map(String::as_str)
            .filter(|name| series.iter().all(|key| key[*name].is_some()))
            .collect(),
        buckets: (BUCKETS / traces().count()).clamp(100, 1000),
    };
    let mut figure = Figure {
        notes: notes::drawn(plot),
        ..Figure::default()
    };
    for metric in &plot.metrics {
        for facet in &facets {
            let mut traces: Vec<&Trace> = metric
                .traces
                .iter()
                .filter(|trace| trace.facet == **facet)
                .collect();
            traces.sort_by_cached_key(|trace| {
                (trace.style != SeriesStyle::Faint, layout.entry(trace))
            });
            figure.panels.push(Panel {
                title: layout.title(facet),
                x: layout.x_axis(),
                ..match is_heat_map {
                    true => layout.heat_map(metric, &traces),
                    false => layout.panel(metric, &traces),
                }
            });
        }
    }
    if !is_heat_map && !first.is_empty() {
        figure.legend_title = layout.common.join(", ");
        figure.legend = match series.len() {
            count if count > MOST_COLOURS => vec![format!(
                "each of {} settings",
                number::grouped(count as u64)
            )],
            _ => series.iter().map(|key| layout.values(key)).collect(),
        };
    }
    Ok(figure)
}
