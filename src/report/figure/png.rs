//! Paints a page into pixels, and writes them as a PNG.

use std::io;

use tiny_skia::{
    Color, FillRule, LineJoin, Paint, Path, PathBuilder, Pixmap, Stroke, StrokeDash, Transform,
};
use ttf_parser::OutlineBuilder;

use super::font;
use super::scene::{Page, Point, Rgb, Shape, Text};
use super::zlib::compress;

const DOTS_PER_INCH: f32 = 200.0;
/// A larger page gets fewer dots per inch.
const MOST_PIXELS: f32 = 50e6;

pub fn write(page: &Page) -> io::Result<Vec<u8>> {
    let scale = (DOTS_PER_INCH / 72.0).min((MOST_PIXELS / page.size[0] / page.size[1]).sqrt());
    let [width, height] = page.size.map(|length| (length * scale).ceil() as u32);
    let mut pixels = Pixmap::new(width, height)
        .ok_or_else(|| io::Error::other("the figure is too large for a PNG"))?;
    pixels.fill(Color::WHITE);
    let zoom = Transform::from_scale(scale, scale);
    for shape in &page.scene.shapes {
        match shape {
            Shape::Polygon {
                points,
                colour,
                opacity,
            } => {
                if let Some(path) = path(points) {
                    pixels.fill_path(
                        &path,
                        &paint(*colour, *opacity),
                        FillRule::Winding,
                        zoom,
                        None,
                    );
                }
            }
            Shape::Line { points, pen } => {
                let dash = StrokeDash::new(pen.dashes.to_vec(), 0.0);
                let stroke = Stroke {
                    width: pen.width,
                    line_join: LineJoin::Round,
                    dash,
                    ..Stroke::default()
                };
                if let Some(path) = path(points) {
                    pixels.stroke_path(&path, &paint(pen.colour, 1.0), &stroke, zoom, None);
                }
            }
            Shape::Text(text) => paint_text(&mut pixels, text, zoom),
        }
    }
    encode(&pixels, scale * 72.0)
}

fn paint([red, green, blue]: Rgb, opacity: f32) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(red, green, blue, (opacity * 255.0).round() as u8);
    paint
}

fn path(points: &[Point]) -> Option<Path> {
    let ([x, y], rest) = points.split_first()?;
    let mut builder = PathBuilder::new();
    builder.move_to(*x, *y);
    rest.iter().for_each(|[x, y]| builder.line_to(*x, *y));
    builder.finish()
}

fn paint_text(pixels: &mut Pixmap, text: &Text, zoom: Transform) {
    let scale = text.size / font::UNITS_PER_EM;
    let mut place = zoom
        .pre_translate(text.origin[0], text.origin[1])
        .pre_rotate(-text.degrees)
        .pre_scale(scale, -scale);
    for letter in text.content.chars() {
        let mut outline = Outline(PathBuilder::new());
        font::FACE.outline_glyph(font::glyph(letter), &mut outline);
        if let Some(path) = outline.0.finish() {
            pixels.fill_path(
                &path,
                &paint(text.colour, 1.0),
                FillRule::Winding,
                place,
                None,
            );
        }
        place = place.pre_translate(font::advance(letter), 0.0);
    }
}

fn encode(pixels: &Pixmap, dots_per_inch: f32) -> io::Result<Vec<u8>> {
    let mut rows = Vec::with_capacity(pixels.data().len());
    for row in pixels.data().chunks(4 * pixels.width() as usize) {
        // The row has no filter, and the page is opaque, so alpha is dropped.
        rows.push(0);
        row.chunks(4)
            .for_each(|pixel| rows.extend_from_slice(&pixel[..3]));
    }
    let [width, height] = [pixels.width(), pixels.height()].map(u32::to_be_bytes);
    let per_metre = ((dots_per_inch / 0.0254).round() as u32).to_be_bytes();
    let chunks = [
        // There are 8 bits each of red, green and blue, without interlacing.
        (b"IHDR", [&width[..], &height, &[8, 2, 0, 0, 0]].concat()),
        (b"pHYs", [&per_metre[..], &per_metre, &[1]].concat()),
        (b"IDAT", compress(&rows)?),
        (b"IEND", Vec::new()),
    ];
    let mut file = b"\x89PNG\r\n\x1a\n".to_vec();
    for (kind, data) in chunks {
        let mut checksum = flate2::Crc::new();
        checksum.update(kind);
        checksum.update(&data);
        file.extend(
            [
                &(data.len() as u32).to_be_bytes()[..],
                kind,
                &data,
                &checksum.sum().to_be_bytes(),
            ]
            .concat(),
        );
    }
    Ok(file)
}

struct Outline(PathBuilder);

impl OutlineBuilder for Outline {
    fn move_to(&mut self, x: f32, y: f32) {
        self.0.move_to(x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.0.line_to(x, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.0.quad_to(x1, y1, x, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.0.cubic_to(x1, y1, x2, y2, x, y);
    }

    fn close(&mut self) {
        self.0.close();
    }
}
