//! What lies inside a panel's axes: series, their marks and labels, and heat maps.

use super::axes::{Axes, measure};
use super::labels::{cell_value, shorten_all};
use super::range::Range;
use super::scene::{Anchor, Bounds, INK, Pen, Point, Scene, TEXT_SIZE, Text, WHITE};
use super::style;
use crate::model::figure::{Figure, FigurePoint, HeatMap, Panel, Series, SeriesStyle};

pub const FAINT: f32 = 0.3;
const LABEL_SIZE: f32 = 6.5;

/// A point on the page, with the heights of its interval's ends.
type Placed = (Point, Option<[f32; 2]>);

/// Returns the stretches of a series between the points that cannot be shown.
fn stretches(figure: &Figure, axes: &Axes, series: &Series) -> Vec<Vec<Placed>> {
    let aside = style::dodge(figure, axes.x.axis, series.entry);
    let place = |point: &FigurePoint| {
        let ends = axes
            .y
            .interval(point.interval)
            .map(|ends| ends.map(|end| axes.y_at(end)));
        Some((axes.place(point.x + aside, point.y)?, ends))
    };
    let placed: Vec<_> = series.points.iter().map(place).collect();
    placed
        .split(Option::is_none)
        .map(|stretch| stretch.iter().flatten().copied().collect())
        .collect()
}

pub fn draw_series(scene: &mut Scene, figure: &Figure, panel: &Panel, axes: &Axes) {
    let mut all: Vec<_> = panel
        .series
        .iter()
        .map(|series| (series, stretches(figure, axes, series)))
        .collect();
    // Pale and grey series lie under the others.
    all.sort_by_key(|(series, _)| {
        (
            series.style != SeriesStyle::Faint,
            series.entry < style::DISTINCT_STYLES,
        )
    });
    let lines = all.iter().filter(|(series, _)| {
        matches!(
            series.style,
            SeriesStyle::Curve | SeriesStyle::LineAndMarkers
        )
    });
    let is_crowded = lines.count() > style::DISTINCT_STYLES;
    let band_opacity = if all.len() > 7 { 0.08 } else { 0.2 };
    for (series, stretches) in all
        .iter()
        .filter(|(series, _)| series.style == SeriesStyle::Curve)
    {
        for band in stretches
            .iter()
            .flat_map(|stretch| stretch.split(|(_, ends)| ends.is_none()))
        {
            let edge = |side: usize| {
                band.iter()
                    .filter_map(move |([x, _], ends)| Some([*x, (*ends)?[side]]))
            };
            scene.polygon(
                edge(0).chain(edge(1).rev()).collect::<Vec<_>>(),
                style::colour(series.entry),
                band_opacity,
            );
        }
    }
    for (series, stretches) in &all {
        for stretch in stretches {
            draw_stretch(scene, series, stretch, is_crowded);
        }
    }
    for (series, mark) in style::marks_by_gravity(panel) {
        let aside = style::dodge(figure, &panel.x, series.entry);
        let x = axes.x.fraction(mark.x + aside).unwrap_or(0.0) * axes.size[0];
        let y = mark
            .y
            .and_then(|y| axes.y.fraction(y))
            .map_or(0.0, |y| axes.y_at(y));
        // In a crowd, a mark would be lost among the curves of its own colour.
        let colour = if is_crowded {
            INK
        } else {
            style::colour(series.entry)
        };
        style::mark(scene, mark.kind, [x, y], colour, WHITE);
    }
}

fn draw_stretch(scene: &mut Scene, series: &Series, stretch: &[Placed], is_crowded: bool) {
    let mut pen = style::pen(series.entry);
    if is_crowded {
        pen.width = style::HAIRLINE;
    }
    let colour = pen.colour;
    let line: Vec<Point> = stretch.iter().map(|(point, _)| *point).collect();
    match series.style {
        SeriesStyle::Fit => return scene.line(line, style::fit_pen(colour)),
        // A curve of one point would be invisible, so it gets a marker.
        SeriesStyle::Curve if line.len() > 1 => return scene.line(line, pen),
        SeriesStyle::LineAndMarkers => scene.line(line, pen),
        _ => {}
    }
    let is_faint = series.style == SeriesStyle::Faint;
    for &([x, y], ends) in stretch {
        if let Some([low, high]) = ends.filter(|_| !is_faint) {
            let pen = Pen::solid(colour, 0.7);
            scene.line([[x, low], [x, high]], pen);
            for end in [low, high] {
                scene.line([[x - 1.8, end], [x + 1.8, end]], pen);
            }
        }
        style::marker(
            scene,
            series.entry,
            [x, y],
            if is_faint { FAINT } else { 1.0 },
        );
    }
}

/// Writes each label beside its point, where it covers no other label or marker. Returns how many found no room.
pub fn draw_labels(scene: &mut Scene, figure: &Figure, panel: &Panel, axes: &Axes) -> usize {
    let (mut taken, mut places, mut names) = (Vec::new(), Vec::new(), Vec::new());
    for series in panel
        .series
        .iter()
        .filter(|series| series.style != SeriesStyle::Curve)
    {
        let aside = style::dodge(figure, &panel.x, series.entry);
        for point in &series.points {
            let Some([x, y]) = axes.place(point.x + aside, point.y) else {
                continue;
            };
            if series.style != SeriesStyle::Faint {
                taken.push(Bounds::new([x - 3.0, y - 3.0], [6.0; 2]));
            }
            if let Some(label) = &point.label {
                places.push([x, y]);
                names.push(label.clone());
            }
        }
    }
    let area = Bounds::new([0.0, -4.0], [axes.size[0] + 4.0, axes.size[1] + 4.0]);
    let mut left_out = 0;
    for (name, [x, y]) in shorten_all(&names, 150.0, &measure).iter().zip(places) {
        let heights = [
            7.0, -7.0, 0.0, 15.0, -15.0, 23.0, -23.0, 31.0, -31.0, 39.0, -39.0,
        ]
        .into_iter();
        let sides = heights.flat_map(|down| {
            [
                ([x + 5.0, y + down], Anchor::Start),
                ([x - 5.0, y + down], Anchor::End),
            ]
        });
        let mut choices =
            sides.map(|(at, anchor)| (at, Text::new(name, at, anchor, LABEL_SIZE, 0.0)));
        let is_free = |bounds: Bounds| {
            area.contains(bounds) && !taken.iter().any(|other| other.overlaps(bounds))
        };
        let Some((at, text)) = choices.find(|(_, text)| is_free(text.bounds())) else {
            left_out += 1;
            continue;
        };
        if (at[1] - y).abs() > 10.0 {
            scene.line([[x, y], at], Pen::solid([130; 3], 0.4));
        }
        taken.push(text.bounds());
        scene.polygon(text.bounds().corners(), WHITE, 0.7);
        scene.add_text(text);
    }
    left_out
}

/// Returns the width that a cell needs for its value and its mark.
pub fn cell_width(map: &HeatMap) -> f32 {
    let spread = style::spread(map);
    let widths = map.cells.iter().filter_map(|cell| {
        Some(
            measure(&cell_value(cell.value?, spread))
                + if cell.trouble.is_some() { 17.0 } else { 6.0 },
        )
    });
    widths.fold(14.0, f32::max)
}

pub fn draw_heat_map(scene: &mut Scene, map: &HeatMap, scale: &Range, axes: &Axes) {
    let width = axes.size[0] / axes.x.axis.categories.len().max(1) as f32;
    let height = axes.size[1] / axes.y.axis.categories.len().max(1) as f32;
    let has_values = width + 0.01 >= cell_width(map) && height >= 10.0;
    let spread = style::spread(map);
    let gap = if has_values { 0.3 } else { 0.0 };
    for cell in &map.cells {
        let [left, top] = [cell.column as f32 * width, cell.row as f32 * height];
        let (fill, colour) = cell
            .value
            .and_then(|value| scale.fraction(value))
            .map_or(([225; 3], INK), style::heat);
        scene.polygon(
            Bounds::new(
                [left + gap, top + gap],
                [width - 2.0 * gap, height - 2.0 * gap],
            )
            .corners(),
            fill,
            1.0,
        );
        let [mut x, y] = [left + width / 2.0, top + height / 2.0];
        if let Some(value) = cell.value.filter(|_| has_values) {
            let at = [x - if cell.trouble.is_some() { 5.0 } else { 0.0 }, y];
            let text = Text::new(
                &cell_value(value, spread),
                at,
                Anchor::Middle,
                TEXT_SIZE,
                0.0,
            );
            x = text.bounds().right + 6.0;
            scene.add_text(Text { colour, ..text });
        }
        if let Some(kind) = cell.trouble {
            style::mark(scene, kind, [x, y], colour, fill);
        }
    }
}
