//! Draws a [`Figure`]. For a file, it is laid out once as a scene, which each format then writes.

mod axes;
mod canvas;
mod data;
mod font;
mod labels;
mod layout;
mod legend;
mod pdf;
mod png;
mod range;
mod scene;
mod style;
mod svg;
mod terminal;
#[cfg(test)]
mod tests;
mod zlib;

use std::collections::BTreeSet;

pub use terminal::terminal;

use crate::model::error::Result;
use crate::model::figure::Figure;
use crate::model::text::printable;

/// The kind of file that a figure is written as.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FigureFormat {
    Svg,
    Pdf,
    Png,
}

/// Returns the contents of a figure's file.
pub fn render(figure: &Figure, format: FigureFormat) -> Result<Vec<u8>> {
    let page = layout::lay_out(figure);
    Ok(match format {
        FigureFormat::Svg => svg::write(&page),
        FigureFormat::Pdf => pdf::write(&page)?,
        FigureFormat::Png => png::write(&page)?,
    })
}

/// Returns the characters of a figure that its font lacks. A file shows each as its code, as in `[U+4E2D]`.
pub fn missing_glyphs(figure: &Figure) -> Vec<char> {
    let mut texts = vec![&figure.legend_title];
    texts.extend(figure.legend.iter().chain(&figure.notes));
    for panel in &figure.panels {
        texts.push(&panel.title);
        for axis in [&panel.x, &panel.y]
            .into_iter()
            .chain(panel.heat_map.as_ref().map(|map| &map.scale))
        {
            texts.extend(axis.categories.iter().chain([&axis.label]));
        }
        let points = panel.series.iter().flat_map(|series| &series.points);
        texts.extend(points.filter_map(|point| point.label.as_ref()));
    }
    let mut missing = BTreeSet::new();
    for text in texts {
        missing.extend(printable(text).chars().filter(|letter| !font::has(*letter)));
    }
    missing.into_iter().collect()
}
