//! Writes a page as a vector PDF, with the glyphs that it uses embedded as a font.

use std::collections::BTreeSet;
use std::io;

use pdf_writer::types::{CidFontType, FontFlags, LineJoinStyle, SystemInfo, UnicodeCmap};
use pdf_writer::{Content, Filter, Finish, Name, Pdf, Rect, Ref, Str};
use subsetter::GlyphRemapper;

use super::font;
use super::scene::{Page, Point, Shape};
use super::zlib::compress;

const FONT: Name = Name(b"F");

pub fn write(page: &Page) -> io::Result<Vec<u8>> {
    let [catalog, tree, sheet, contents, font] = [1, 2, 3, 4, 5].map(Ref::new);
    let mut used = Used::default();
    let stream = paint(page, &mut used);

    let mut pdf = Pdf::new();
    // Older versions of pdfTeX warn of a figure with a later version than 1.5.
    pdf.set_version(1, 5);
    pdf.catalog(catalog).pages(tree);
    pdf.pages(tree).kids([sheet]).count(1);
    let mut writer = pdf.page(sheet);
    writer.parent(tree).contents(contents).media_box(Rect::new(
        0.0,
        0.0,
        page.size[0],
        page.size[1],
    ));
    let mut resources = writer.resources();
    resources.fonts().pair(FONT, font);
    let mut states = resources.ext_g_states();
    for percent in &used.opacities {
        let mut state = states.insert(Name(format!("A{percent}").as_bytes())).dict();
        state.pair(Name(b"ca"), f32::from(*percent) / 100.0);
    }
    states.finish();
    resources.finish();
    writer.finish();
    pdf.stream(contents, &compress(&stream)?)
        .filter(Filter::FlateDecode);
    embed_font(&mut pdf, font, &used)?;
    Ok(pdf.finish())
}

/// What the page's contents refer to.
#[derive(Default)]
struct Used {
    letters: BTreeSet<char>,
    glyphs: GlyphRemapper,
    /// They are in percent.
    opacities: BTreeSet<u8>,
}

fn paint(page: &Page, used: &mut Used) -> Vec<u8> {
    let trace = |content: &mut Content, points: &[Point]| {
        for (index, point) in points.iter().enumerate() {
            let [x, y] = point.map(|length| (length * 100.0).round() / 100.0);
            if index == 0 {
                content.move_to(x, y);
            } else {
                content.line_to(x, y);
            }
        }
    };
    let share = |channel: u8| f32::from(channel) / 255.0;
    let mut content = Content::new();
    content
        .transform([1.0, 0.0, 0.0, -1.0, 0.0, page.size[1]])
        .set_line_join(LineJoinStyle::RoundJoin);
    for shape in &page.scene.shapes {
        content.save_state();
        match shape {
            Shape::Polygon {
                points,
                colour,
                opacity,
            } => {
                if *opacity < 1.0 {
                    let percent = (opacity * 100.0).round() as u8;
                    used.opacities.insert(percent);
                    content.set_parameters(Name(format!("A{percent}").as_bytes()));
                }
                let [red, green, blue] = colour.map(share);
                trace(content.set_fill_rgb(red, green, blue), points);
                content.fill_nonzero();
            }
            Shape::Line { points, pen } => {
                let [red, green, blue] = pen.colour.map(share);
                content
                    .set_line_width(pen.width)
                    .set_dash_pattern(pen.dashes.iter().copied(), 0.0);
                trace(content.set_stroke_rgb(red, green, blue), points);
                content.stroke();
            }
            Shape::Text(text) => {
                used.letters.extend(text.content.chars());
                let glyphs = text
                    .content
                    .chars()
                    .map(|letter| used.glyphs.remap(font::glyph(letter).0));
                let codes: Vec<u8> = glyphs.flat_map(u16::to_be_bytes).collect();
                let ([red, green, blue], [x, y]) = (text.colour.map(share), text.origin);
                let (sin, cos) = text.degrees.to_radians().sin_cos();
                content
                    .set_fill_rgb(red, green, blue)
                    .begin_text()
                    .set_font(FONT, text.size);
                content
                    .set_text_matrix([cos, -sin, -sin, -cos, x, y])
                    .show(Str(&codes))
                    .end_text();
            }
        }
        content.restore_state();
    }
    content.finish().into_vec()
}

/// Writes the font at `id`, and its parts at the next four numbers.
fn embed_font(pdf: &mut Pdf, id: Ref, used: &Used) -> io::Result<()> {
    let [glyphs, descriptor, file, unicode] =
        [1, 2, 3, 4].map(|offset| Ref::new(id.get() + offset));
    let subset = subsetter::subset(font::FILE, 0, &used.glyphs)
        .map_err(|error| io::Error::other(error.to_string()))?;
    // Different subsets need different tags, or a paper with several figures may get their letters mixed up.
    let mut checksum = flate2::Crc::new();
    checksum.update(&subset);
    let tag = (0..6).map(|place| b'A' + (checksum.sum() / 26u32.pow(place) % 26) as u8);
    let name: Vec<u8> = tag.chain(*b"+DejaVuSans").collect();
    let system = SystemInfo {
        registry: Str(b"Adobe"),
        ordering: Str(b"Identity"),
        supplement: 0,
    };
    let scaled = |units: f32| units * 1000.0 / font::UNITS_PER_EM;

    pdf.type0_font(id)
        .base_font(Name(&name))
        .encoding_predefined(Name(b"Identity-H"))
        .descendant_font(glyphs)
        .to_unicode(unicode);
    let mut writer = pdf.cid_font(glyphs);
    writer
        .subtype(CidFontType::Type2)
        .base_font(Name(&name))
        .system_info(system)
        .font_descriptor(descriptor);
    writer.cid_to_gid_map_predefined(Name(b"Identity"));
    let mut widths = writer.widths();
    let mut letters = UnicodeCmap::new(Name(b"Custom"), system);
    for &letter in &used.letters {
        let code = used.glyphs.get(font::glyph(letter).0).unwrap_or(0);
        widths.consecutive(code, [scaled(font::advance(letter))]);
        letters.pair(code, letter);
    }
    widths.finish();
    writer.finish();

    let face = &*font::FACE;
    let all = face.global_bounding_box();
    let [left, bottom, right, top] =
        [all.x_min, all.y_min, all.x_max, all.y_max].map(|units| scaled(units.into()));
    pdf.font_descriptor(descriptor)
        .name(Name(&name))
        .flags(FontFlags::SYMBOLIC)
        .bbox(Rect::new(left, bottom, right, top))
        .italic_angle(0.0)
        .ascent(scaled(face.ascender().into()))
        .descent(scaled(face.descender().into()))
        .cap_height(729.0)
        .stem_v(90.0)
        .font_file2(file);
    pdf.stream(file, &compress(&subset)?)
        .filter(Filter::FlateDecode)
        .pair(Name(b"Length1"), subset.len() as i32);
    pdf.stream(unicode, &letters.finish());
    Ok(())
}
