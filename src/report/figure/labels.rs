//! Fitting names into a width, which the caller measures in points or in a terminal's columns.

use std::collections::HashSet;

pub type Measure<'a> = &'a dyn Fn(&str) -> f32;

/// Returns the length in bytes of the longest start of the text that fits, which has at least one character.
fn fitting(text: &str, width: f32, measure: Measure) -> usize {
    let mut used = 0.0;
    let first_over = text.char_indices().find(|&(at, letter)| {
        used += measure(letter.encode_utf8(&mut [0; 4]));
        at > 0 && used > width
    });
    first_over.map_or(text.len(), |(at, _)| at)
}

/// Breaks a text into lines, at a space if it can, or else after punctuation.
pub fn wrap(text: &str, width: f32, measure: Measure) -> Vec<String> {
    let mut lines = Vec::new();
    let mut rest = text.trim();
    while !rest.is_empty() {
        let mut end = fitting(rest, width, measure);
        if end < rest.len() && !rest[end..].starts_with(' ') {
            let after = |signs: &[char]| {
                rest[..end]
                    .rfind(signs)
                    .map(|at| at + 1)
                    .filter(|at| *at > end / 3)
            };
            end = after(&[' '])
                .or_else(|| after(&['/', '-', '_', ',', '=']))
                .unwrap_or(end);
        }
        lines.push(rest[..end].trim_end().to_owned());
        rest = rest[end..].trim_start();
    }
    lines
}

/// Cuts the middle out of a text that is too wide.
pub fn shorten(text: &str, width: f32, measure: Measure) -> String {
    if measure(text) <= width {
        return text.to_owned();
    }
    let half = (width - measure("…")) / 2.0;
    let backwards: String = text.chars().rev().collect();
    let tail = text.len() - fitting(&backwards, half, measure);
    format!(
        "{}…{}",
        &text[..fitting(text, half, measure)],
        &text[tail..]
    )
}

/// Shortens names so that different ones stay different.
///
/// If cutting their middles would confuse two, each keeps the part where it departs from the name most like it. If that
/// fails too, they are numbered.
pub fn shorten_all(names: &[String], width: f32, measure: Measure) -> Vec<String> {
    let distinct = |names: &[String]| names.iter().collect::<HashSet<_>>().len();
    let cut: Vec<_> = names
        .iter()
        .map(|name| shorten(name, width, measure))
        .collect();
    if distinct(&cut) == distinct(names) {
        return cut;
    }
    let mut sorted: Vec<_> = names.iter().collect();
    sorted.sort();
    sorted.dedup();
    let from_difference = |name: &String| {
        if measure(name) <= width {
            return name.clone();
        }
        let at = sorted.partition_point(|other| *other < name);
        let neighbours = [at.wrapping_sub(1), at + 1]
            .into_iter()
            .filter_map(|at| sorted.get(at));
        let shared = neighbours.map(|other| {
            name.chars()
                .zip(other.chars())
                .take_while(|(a, b)| a == b)
                .count()
        });
        let skipped = shared.max().unwrap_or(0).saturating_sub(4);
        let rest: String = "…"
            .chars()
            .take(skipped)
            .chain(name.chars().skip(skipped))
            .collect();
        shorten(&rest, width, measure)
    };
    let cut: Vec<_> = names.iter().map(from_difference).collect();
    if distinct(&cut) == distinct(names) {
        return cut;
    }
    let numbered = |(name, number): (&String, usize)| {
        let number = format!(" #{number}");
        shorten(name, width - measure(&number), measure) + &number
    };
    names.iter().zip(1..).map(numbered).collect()
}

/// Writes the value of a heat map's cell, with enough digits to tell apart the values that span `spread`.
pub fn cell_value(value: f64, spread: f64) -> String {
    let magnitude = |number: f64| number.abs().log10().floor();
    if value == 0.0 || !value.is_finite() {
        return value.to_string();
    }
    let extra = if spread > 0.0 {
        (magnitude(value) - magnitude(spread) - 1.0).clamp(0.0, 4.0)
    } else {
        0.0
    };
    let text = match value.abs() {
        1e-3..1e6 => format!(
            "{value:.*}",
            (2.0 + extra - magnitude(value)).max(0.0) as usize
        ),
        _ => format!("{value:.*e}", 1 + extra as usize),
    };
    text.replace('-', "−")
}
