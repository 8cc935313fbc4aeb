//! The one font of all figures, which is part of the binary.
//!
//! It is DejaVu Sans 2.37, under the licence in `fonts/LICENSE`, cut down with fontTools:
//!
//! ```text
//! pyftsubset DejaVuSans.ttf --no-hinting --layout-features= --drop-tables+=MATH,kern,FFTM --name-IDs='*' \
//!   --notdef-outline --unicodes=20-7e,a0-24f,370-4ff,1e00-1eff,2010-2027,2030-205e,2070-20bf,2100-22ff
//! ```

use std::sync::LazyLock;

use ttf_parser::{Face, GlyphId};

use crate::model::text::printable;

pub const FILE: &[u8] = include_bytes!("../../../fonts/DejaVuSans.ttf");
pub const UNITS_PER_EM: f32 = 2048.0;

pub static FACE: LazyLock<Face> =
    LazyLock::new(|| Face::parse(FILE, 0).expect("the built-in font is valid"));

pub fn has(letter: char) -> bool {
    FACE.glyph_index(letter).is_some()
}

pub fn glyph(letter: char) -> GlyphId {
    FACE.glyph_index(letter).unwrap_or_default()
}

/// Returns the width of a character in the font's units.
pub fn advance(letter: char) -> f32 {
    FACE.glyph_hor_advance(glyph(letter)).unwrap_or(0).into()
}

pub fn width(text: &str, size: f32) -> f32 {
    text.chars().map(advance).sum::<f32>() * size / UNITS_PER_EM
}

/// Escapes control characters, and writes a character that the font lacks as its code, so that names stay distinct.
pub fn drawable(text: &str) -> String {
    let spell = |letter: char| match has(letter) {
        true => letter.to_string(),
        false => format!("[U+{:04X}]", u32::from(letter)),
    };
    printable(text).chars().map(spell).collect()
}
