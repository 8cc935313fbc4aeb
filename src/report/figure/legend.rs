//! The legend, which names the series and explains the marks.

use super::axes::measure;
use super::data::FAINT;
use super::labels::{shorten, shorten_all, wrap};
use super::scene::{Anchor, INK, LINE_HEIGHT, Scene, WHITE};
use super::style::{self, DISTINCT_STYLES};
use crate::model::figure::{Figure, SeriesStyle};

const TEXT_WIDTH: f32 = 140.0;
const SAMPLE_WIDTH: f32 = 22.0;

/// Draws the legend downwards from the origin, in columns of about the given height at most.
pub fn draw(figure: &Figure, height: f32) -> Scene {
    let named = &figure.legend[..figure.legend.len().min(DISTINCT_STYLES)];
    let lines = if named.len() > 12 { 1.0 } else { 2.6 };
    let width = if named.len() > 12 {
        1.4 * TEXT_WIDTH
    } else {
        TEXT_WIDTH
    };
    let mut rows = Vec::new();
    let mut add = |mut sample: Scene, text: &str| {
        sample.lines(
            &wrap(text, width, &measure),
            [SAMPLE_WIDTH + 5.0, 0.0],
            Anchor::Start,
        );
        rows.push(sample);
    };
    for (entry, name) in shorten_all(named, lines * width, &measure)
        .iter()
        .enumerate()
    {
        // A lone series is named by the axes.
        if !name.is_empty() || named.len() > 1 {
            add(sample(figure, entry), name);
        }
    }
    if figure.legend.len() > named.len() {
        add(
            sample(figure, named.len()),
            &format!("{} more", figure.legend.len() - named.len()),
        );
    }
    for (kind, meaning) in style::marks_in(figure) {
        let mut sample = Scene::default();
        style::mark(&mut sample, kind, [SAMPLE_WIDTH / 2.0, 0.0], INK, WHITE);
        add(sample, meaning);
    }

    let mut scene = Scene::default();
    let title = wrap(
        &shorten(&figure.legend_title, 3.0 * width, &measure),
        width + SAMPLE_WIDTH,
        &measure,
    );
    scene.lines(&title, [0.0, 4.0], Anchor::Start);
    let top = 6.0 + title.len() as f32 * LINE_HEIGHT;
    let [mut x, mut y] = [0.0, top];
    for row in rows {
        if y > height {
            [x, y] = [scene.bounds().right + 10.0, top];
        }
        let step = row.bounds().bottom.max(4.5) + 6.5;
        scene.insert(row, [x, y]);
        y += step;
    }
    scene
}

/// Draws a short piece of a series, as the panels show it.
fn sample(figure: &Figure, entry: usize) -> Scene {
    use SeriesStyle::{Curve, Faint, LineAndMarkers, Markers};

    let all = || {
        figure
            .panels
            .iter()
            .flat_map(|panel| &panel.series)
            .filter(|series| series.entry == entry)
    };
    let has = |style| all().any(|series| series.style == style);
    let has_line = has(Curve) || has(LineAndMarkers);
    let (line, middle) = ([[0.0, 0.0], [SAMPLE_WIDTH, 0.0]], [SAMPLE_WIDTH / 2.0, 0.0]);
    let mut scene = Scene::default();
    if has_line {
        scene.line(line, style::pen(entry));
    }
    if has(Markers) || has(LineAndMarkers) {
        style::marker(&mut scene, entry, middle, 1.0);
    } else if has(Faint) {
        style::marker(&mut scene, entry, middle, FAINT);
    } else if !has_line {
        scene.line(line, style::fit_pen(style::colour(entry)));
    }
    scene
}
