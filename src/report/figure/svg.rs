//! Writes a page as SVG. Letters are outlines, so no font is needed, and invisible text over them can be selected.

use std::collections::BTreeSet;
use std::fmt::{self, Write};

use ttf_parser::OutlineBuilder;

use super::font;
use super::scene::{Page, Point, Rgb, Shape, Text};

pub fn write(page: &Page) -> Vec<u8> {
    let mut out = String::new();
    write_page(&mut out, page).expect("a string takes any text");
    out.into_bytes()
}

fn write_page(out: &mut String, page: &Page) -> fmt::Result {
    let [width, height] = page.size;
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" width="{width}pt" height="{height}pt" viewBox="0 0 {width} {height}" stroke-linejoin="round" font-family="DejaVu Sans, sans-serif">"#
    )?;
    writeln!(
        out,
        r#"<rect width="{width}" height="{height}" fill="white"/>"#
    )?;
    let mut letters = BTreeSet::new();
    for shape in &page.scene.shapes {
        match shape {
            Shape::Polygon {
                points,
                colour,
                opacity,
            } => {
                write!(
                    out,
                    r#"<polygon fill="{}" fill-opacity="{opacity}""#,
                    hex(*colour)
                )?;
                end_with_points(out, points)?;
            }
            Shape::Line { points, pen } => {
                write!(
                    out,
                    r#"<polyline fill="none" stroke="{}" stroke-width="{}""#,
                    hex(pen.colour),
                    pen.width
                )?;
                if !pen.dashes.is_empty() {
                    let lengths: Vec<_> = pen.dashes.iter().map(f32::to_string).collect();
                    write!(out, r#" stroke-dasharray="{}""#, lengths.join(" "))?;
                }
                end_with_points(out, points)?;
            }
            Shape::Text(text) => {
                letters.extend(text.content.chars());
                write_text(out, text)?;
            }
        }
    }
    writeln!(out, "<defs>")?;
    for letter in letters {
        let mut outline = Outline(String::new());
        font::FACE.outline_glyph(font::glyph(letter), &mut outline);
        writeln!(
            out,
            r#"<path id="u{:x}" d="{}"/>"#,
            u32::from(letter),
            outline.0
        )?;
    }
    writeln!(out, "</defs>\n</svg>")
}

fn hex([red, green, blue]: Rgb) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn end_with_points(out: &mut String, points: &[Point]) -> fmt::Result {
    out.push_str(" points=\"");
    for point in points {
        let [x, y] = point.map(|length| (length * 100.0).round() / 100.0);
        write!(out, "{x},{y} ")?;
    }
    out.pop();
    writeln!(out, "\"/>")
}

fn write_text(out: &mut String, text: &Text) -> fmt::Result {
    let ([x, y], scale) = (text.origin, text.size / font::UNITS_PER_EM);
    write!(
        out,
        r#"<g transform="translate({x:.2} {y:.2}) rotate({})">"#,
        0.0 - text.degrees
    )?;
    write!(
        out,
        r#"<g fill="{}" transform="scale({scale} -{scale})">"#,
        hex(text.colour)
    )?;
    let mut along = 0.0;
    for letter in text.content.chars() {
        write!(
            out,
            r##"<use xlink:href="#u{:x}" x="{along}"/>"##,
            u32::from(letter)
        )?;
        along += font::advance(letter);
    }
    let escaped = text
        .content
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    writeln!(
        out,
        r#"</g><text font-size="{}" textLength="{:.2}" fill-opacity="0">{escaped}</text></g>"#,
        text.size,
        text.width()
    )
}

/// A glyph as the data of a path.
struct Outline(String);

impl OutlineBuilder for Outline {
    fn move_to(&mut self, x: f32, y: f32) {
        self.0 += &format!("M{x} {y}");
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.0 += &format!("L{x} {y}");
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.0 += &format!("Q{x1} {y1} {x} {y}");
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.0 += &format!("C{x1} {y1} {x2} {y2} {x} {y}");
    }

    fn close(&mut self) {
        self.0.push('Z');
    }
}
