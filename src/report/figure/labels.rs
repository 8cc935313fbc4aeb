//! Fitting names into a width, which the caller measures in points or in a terminal's columns.

use std::collections::HashSet;

const SEPARATORS: &[char] = &[' ', '/', '-', '_', ',', '='];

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
            end = after(&[' ']).or_else(|| after(SEPARATORS)).unwrap_or(end);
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

/// Drops the words with which all names end, and then those with which all begin, until the names fit.
fn without_shared_words(names: &[String], width: f32, measure: Measure) -> Vec<String> {
    let split: Vec<Vec<&str>> = names
        .iter()
        .map(|name| name.split_inclusive(SEPARATORS).collect())
        .collect();
    let [first, _, ..] = &split[..] else {
        return names.to_vec();
    };
    // Each name keeps at least one word.
    let most = split
        .iter()
        .map(Vec::len)
        .min()
        .unwrap_or(0)
        .saturating_sub(1);
    let mut head = (0..most)
        .take_while(|&at| split.iter().all(|words| words[at] == first[at]))
        .count();
    let is_shared = |&back: &usize| {
        split
            .iter()
            .all(|words| words[words.len() - back] == first[first.len() - back])
    };
    let tail = (1..=most - head).take_while(is_shared).count();
    // The name of a variable stays with its value.
    head -= usize::from(head > 0 && first[head - 1].ends_with('='));
    let without = |count: usize| -> Vec<String> {
        let (from_tail, from_head) = (count.min(tail), count.saturating_sub(tail));
        let gap = |count: usize| if count > 0 { "…" } else { "" };
        let join = |words: &Vec<&str>| {
            let (start, middle) = (
                words[..head - from_head].concat(),
                words[head..words.len() - from_tail].concat(),
            );
            let middle = if from_tail > 0 {
                middle.trim_end_matches(SEPARATORS)
            } else {
                &middle
            };
            format!("{start}{}{middle}{}", gap(from_head), gap(from_tail))
        };
        split.iter().map(join).collect()
    };
    let counts: Vec<usize> = (0..head + tail).collect();
    without(
        counts.partition_point(|&count| without(count).iter().any(|name| measure(name) > width)),
    )
}

/// Shortens names so that different ones stay different.
///
/// Shared words go first, and then the middles. If that would confuse two names, each keeps the part where it departs
/// from the name most like it. If that fails too, they are numbered.
pub fn shorten_all(names: &[String], width: f32, measure: Measure) -> Vec<String> {
    let distinct = |names: &[String]| names.iter().collect::<HashSet<_>>().len();
    let cut: Vec<_> = without_shared_words(names, width, measure)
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
