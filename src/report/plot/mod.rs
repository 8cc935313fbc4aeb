//! Shows the numbers of `exp plot`: as a figure in a file or a terminal, or as CSV or JSON.

mod layout;
mod notes;
mod numbers;

use std::io::Write;
use std::path::Path;

pub use self::layout::figure;
pub use self::notes::notes;
pub use self::numbers::{json, write_csv};
use super::console;
use super::figure::{self, FigureFormat};
use crate::files;
use crate::model::error::{Doing, Result, refuse};
use crate::model::text::a_few;
use crate::results::plot::Plot;

/// The columns and rows of a chart that goes to no terminal.
pub const PLAIN_SIZE: (usize, usize) = (80, 24);

/// Returns the format that the extension of a file stands for, if it is that of a figure.
pub fn format_of(path: &Path) -> Option<FigureFormat> {
    match path.extension()?.to_ascii_lowercase().to_str()? {
        "svg" => Some(FigureFormat::Svg),
        "pdf" => Some(FigureFormat::Pdf),
        "png" => Some(FigureFormat::Png),
        _ => None,
    }
}

/// Draws the figure into a file. An old file stays as it is if the figure cannot be drawn.
pub fn save(plot: &Plot, path: &Path) -> Result<()> {
    let Some(format) = format_of(path) else {
        refuse!(
            "a figure's file ends in .svg, .pdf or .png, unlike '{}'; --format csv prints the numbers",
            path.display()
        );
    };
    let figure = layout::figure(plot)?;
    let bytes = figure::render(&figure, format)?;
    console::notes(&notes::undrawn(plot));
    let missing = figure::missing_glyphs(&figure);
    if !missing.is_empty() {
        console::note(&format!(
            "the figure's font lacks {}, so it shows their codes",
            a_few(missing.iter().map(char::to_string))
        ));
    }
    files::create(path)
        .and_then(|mut file| file.write_all(&bytes))
        .doing(|| format!("write {}", path.display()))
}

/// Draws the figure as text. It is for the one who asked, so its notes keep their advice.
pub fn chart(plot: &Plot, (columns, rows): (usize, usize), has_colour: bool) -> Result<String> {
    let mut figure = layout::figure(plot)?;
    if plot.draws_notes {
        figure.notes = notes(plot);
    }
    Ok(figure::terminal(&figure, columns, rows, has_colour))
}
