//! The colours, dashes and markers of series, and the signs of trouble.

use super::scene::{Pen, Point, Rgb, Scene, WHITE};
use crate::model::figure::{Axis, Figure, HeatMap, Mark, MarkKind, Panel, Series};

/// The palette of Okabe and Ito, without its yellow, which is too pale for a line on white.
pub const PALETTE: [Rgb; 7] = [
    [0, 114, 178],
    [230, 159, 0],
    [0, 158, 115],
    [213, 94, 0],
    [204, 121, 167],
    [86, 180, 233],
    [0, 0, 0],
];
const DASHES: [&[f32]; 5] = [
    &[],
    &[5.0, 2.0],
    &[1.2, 1.6],
    &[6.0, 1.8, 1.2, 1.8],
    &[2.8, 4.0],
];
/// This many series look different from each other. The rest are thin and grey, so none is taken for a named one.
pub const DISTINCT_STYLES: usize = PALETTE.len() * DASHES.len();

/// This is less than a pixel of a PNG, which also makes such lines quick to paint.
pub const HAIRLINE: f32 = 0.35;

/// Nine evenly spaced colours of viridis.
const VIRIDIS: [Rgb; 9] = [
    [68, 1, 84],
    [71, 45, 123],
    [59, 82, 139],
    [44, 114, 142],
    [33, 145, 140],
    [40, 174, 128],
    [94, 201, 98],
    [173, 220, 48],
    [253, 231, 37],
];

pub fn colour(entry: usize) -> Rgb {
    pen(entry).colour
}

pub fn pen(entry: usize) -> Pen {
    match DASHES.get(entry / PALETTE.len()) {
        Some(dashes) => Pen {
            colour: PALETTE[entry % PALETTE.len()],
            width: 1.2,
            dashes,
        },
        None => Pen::solid([160; 3], HAIRLINE),
    }
}

pub fn fit_pen(colour: Rgb) -> Pen {
    Pen {
        colour,
        width: 0.7,
        dashes: &[3.0, 2.0],
    }
}

/// Returns the colour at a place between 0 and 1 on a heat map's scale, and a colour for text on it.
pub fn heat(fraction: f32) -> (Rgb, Rgb) {
    let place = fraction * 8.0;
    let below = (place as usize).min(7);
    let mix = |channel: usize| {
        let [from, to] = [below, below + 1].map(|stop| f32::from(VIRIDIS[stop][channel]));
        (from + (to - from) * (place - below as f32)).round() as u8
    };
    (
        [0, 1, 2].map(mix),
        if fraction < 0.44 { WHITE } else { [0; 3] },
    )
}

/// Returns the difference between the largest and the smallest value of a heat map.
pub fn spread(map: &HeatMap) -> f64 {
    let values = || map.cells.iter().filter_map(|cell| cell.value);
    values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)
}

/// Draws a circle, a square, a triangle, a diamond, an inverted triangle or a star.
pub fn marker(scene: &mut Scene, entry: usize, [x, y]: Point, opacity: f32) {
    let (corners, turn, radii): (u8, f32, _) = match entry % 6 {
        0 => (20, 0.0, [2.5; 2]),
        1 => (4, 45.0, [3.1; 2]),
        2 => (3, 0.0, [3.4; 2]),
        3 => (4, 0.0, [3.1; 2]),
        4 => (3, 180.0, [3.4; 2]),
        _ => (10, 0.0, [3.8, 1.7]),
    };
    let corner = |index: u8| {
        let (sin, cos) = (turn + 360.0 * f32::from(index) / f32::from(corners))
            .to_radians()
            .sin_cos();
        let radius = radii[usize::from(index % 2)];
        [x + radius * sin, y - radius * cos]
    };
    scene.polygon(
        (0..corners).map(corner).collect::<Vec<_>>(),
        colour(entry),
        opacity,
    );
}

/// Draws a cross, an empty square or an upright stroke, with a rim that sets it off from what lies under it.
pub fn mark(scene: &mut Scene, kind: MarkKind, [x, y]: Point, colour: Rgb, rim: Rgb) {
    let strokes: &[&[Point]] = match kind {
        MarkKind::Diverged => &[&[[-3.4, -3.4], [3.4, 3.4]], &[[-3.4, 3.4], [3.4, -3.4]]],
        MarkKind::Failed => &[&[
            [0.0, -2.6],
            [2.6, -2.6],
            [2.6, 2.6],
            [-2.6, 2.6],
            [-2.6, -2.6],
            [0.1, -2.6],
        ]],
        MarkKind::Ended => &[&[[0.0, -4.0], [0.0, 4.0]]],
    };
    for pen in [Pen::solid(rim, 2.4), Pen::solid(colour, 1.2)] {
        for stroke in strokes {
            scene.line(
                stroke
                    .iter()
                    .map(|[right, down]| [x + right, y + down])
                    .collect::<Vec<_>>(),
                pen,
            );
        }
    }
}

/// Returns the marks of a panel with the worst trouble last, so that nothing is drawn over it.
pub fn marks_by_gravity(panel: &Panel) -> impl Iterator<Item = (&Series, &Mark)> {
    [MarkKind::Ended, MarkKind::Failed, MarkKind::Diverged]
        .into_iter()
        .flat_map(|kind| {
            let marks = panel
                .series
                .iter()
                .flat_map(|series| series.marks.iter().map(move |mark| (series, mark)));
            marks.filter(move |(_, mark)| mark.kind == kind)
        })
}

/// Returns the kinds of marks that occur in a figure, each with its explanation.
pub fn marks_in(figure: &Figure) -> Vec<(MarkKind, &'static str)> {
    let occurs = |kind: MarkKind| {
        figure.panels.iter().any(|panel| {
            let mut marks = panel.series.iter().flat_map(|series| &series.marks);
            let mut cells = panel.heat_map.iter().flat_map(|map| &map.cells);
            marks.any(|mark| mark.kind == kind) || cells.any(|cell| cell.trouble == Some(kind))
        })
    };
    let all = [
        (MarkKind::Diverged, "a run diverged"),
        (MarkKind::Failed, "a run failed"),
        (MarkKind::Ended, "a run ended early"),
    ];
    all.into_iter().filter(|(kind, _)| occurs(*kind)).collect()
}

/// Returns how far a series moves aside on an axis of categories, so that error bars do not cover each other.
pub fn dodge(figure: &Figure, axis: &Axis, entry: usize) -> f64 {
    let count = figure.legend.len() as f64;
    if axis.categories.is_empty() || count < 2.0 {
        return 0.0;
    }
    (entry as f64 - (count - 1.0) / 2.0) * (0.7 / count).min(0.15)
}
