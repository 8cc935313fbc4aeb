//! The places of the panels, the legend and the notes. Each is drawn first and then measured, so none covers another.

use super::axes::{Axes, measure};
use super::labels::wrap;
use super::range::{Range, is_same_axis};
use super::scene::{Anchor, Bounds, Page, Point, Scene};
use super::{data, legend};
use crate::model::figure::{Axis, Figure, Panel};

const GAP: f32 = 10.0;
/// A panel grows with its categories up to this length, and beyond it only to have room for their names.
const LONGEST_PANEL: f32 = 720.0;

pub fn lay_out(figure: &Figure) -> Page {
    let (mut scene, labels_left_out) = draw_grid(figure);
    let grid = scene.bounds();
    let legend = legend::draw(figure, grid.bottom.max(460.0));
    // A legend of marks alone is too small to be worth a column.
    let has_names = figure.legend.iter().any(|name| !name.is_empty());
    scene.insert(
        legend,
        if has_names {
            [grid.right + GAP, 0.0]
        } else {
            [grid.left, grid.bottom]
        },
    );

    let all = scene.bounds();
    let mut notes = figure.notes.clone();
    if labels_left_out > 0 {
        notes.push(format!(
            "Labels left out for lack of room: {labels_left_out}."
        ));
    }
    let width = (all.right - all.left).max(250.0);
    let lines: Vec<_> = notes
        .iter()
        .flat_map(|note| wrap(note, width, &measure))
        .collect();
    scene.lines(&lines, [all.left, all.bottom + GAP + 2.0], Anchor::Start);
    scene.into_page()
}

/// If the same facets come again for another metric, each metric gets a row. Otherwise the grid is about square.
fn column_count(panels: &[Panel]) -> usize {
    let facets = (1..panels.len()).find(|&index| panels[index].title == panels[0].title);
    match (facets, panels.len()) {
        (Some(facets @ 2..=6), _) => facets,
        (_, count @ 0..=3) => count.max(1),
        (_, count) => (count as f32).sqrt().ceil() as usize,
    }
}

fn panel_size(figure: &Figure, columns: usize) -> Point {
    let usual = match columns {
        // A lone panel grows with the legend beside it.
        1 if figure.legend.len() > 18 => [340.0, 300.0],
        1 => [280.0, 185.0],
        2 => [185.0, 135.0],
        _ => [140.0, 105.0],
    };
    let length = |axis: &Axis, each: f32| {
        let count = axis.categories.len() as f32;
        (count * each).min(LONGEST_PANEL).max(count * 12.0)
    };
    let dodged = (figure.legend.len() as f32 * 5.0).max(13.0);
    figure
        .panels
        .iter()
        .fold(usual, |[width, height]: Point, panel| {
            let each = panel.heat_map.as_ref().map_or(dodged, data::cell_width);
            [
                width.max(length(&panel.x, each)),
                height.max(length(&panel.y, 13.0)),
            ]
        })
}

/// Draws the panels, with the first one's data at the origin. Also returns how many labels of points found no room.
fn draw_grid(figure: &Figure) -> (Scene, usize) {
    let panels = &figure.panels;
    let columns = column_count(panels);
    let size = panel_size(figure, columns);
    let ranges = Range::of_panels(figure);
    let mut labels_left_out = 0;
    let mut draw = |(index, panel): (usize, &Panel)| {
        let [x, y] = ranges[index];
        let axes = Axes { x, y, size };
        let left = (index % columns > 0).then(|| &panels[index - 1]);
        let right = panels.get(index + 1).filter(|_| (index + 1) % columns > 0);
        let below = panels.get(index + columns);
        let mut scene = Scene::default();
        axes.draw_x(
            &mut scene,
            below.is_none_or(|below| !is_same_axis(&below.x, &panel.x)),
        );
        axes.draw_y(
            &mut scene,
            left.is_none_or(|left| !is_same_axis(&left.y, &panel.y)),
        );
        axes.draw_title(&mut scene, &panel.title);
        if let Some(map) = &panel.heat_map {
            let scale = Range::of_colours(figure, &map.scale);
            data::draw_heat_map(&mut scene, map, &scale, &axes);
            let next = right.and_then(|right| right.heat_map.as_ref());
            if next.is_none_or(|next| !is_same_axis(&next.scale, &map.scale)) {
                axes.draw_colour_bar(&mut scene, &scale);
            }
        } else {
            axes.draw_grid(&mut scene);
        }
        data::draw_series(&mut scene, figure, panel, &axes);
        labels_left_out += data::draw_labels(&mut scene, figure, panel, &axes);
        scene
    };
    let scenes: Vec<Scene> = panels.iter().enumerate().map(&mut draw).collect();
    let bounds: Vec<Bounds> = scenes.iter().map(Scene::bounds).collect();

    // Neighbours are as far apart as the two that need most room.
    let across = bounds
        .chunks(columns)
        .flat_map(|row| row.windows(2))
        .map(|pair| pair[0].right.max(size[0]) - pair[1].left);
    let step_x = across.fold(size[0], f32::max) + GAP;
    let rows: Vec<_> = bounds.chunks(columns).collect();
    let mut tops = vec![0.0];
    for (index, pair) in rows.windows(2).enumerate() {
        let down = pair[0]
            .iter()
            .zip(pair[1])
            .map(|(above, below)| above.bottom - below.top);
        tops.push(tops[index] + down.fold(size[1], f32::max) + GAP);
    }
    let mut grid = Scene::default();
    for (index, scene) in scenes.into_iter().enumerate() {
        grid.insert(
            scene,
            [(index % columns) as f32 * step_x, tops[index / columns]],
        );
    }
    (grid, labels_left_out)
}
