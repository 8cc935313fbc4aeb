//! The range of an axis, and its ticks.

use crate::model::figure::{Axis, Figure, Panel};

/// A labelled place on an axis.
pub struct Tick {
    /// It goes from 0 at the low end to 1 at the high end.
    pub fraction: f32,
    pub label: String,
}

#[derive(Clone, Copy)]
pub struct Range<'a> {
    pub axis: &'a Axis,
    /// On a logarithmic axis, the two ends are exponents of ten.
    low: f64,
    high: f64,
    has_only_integers: bool,
}

pub fn is_same_axis(a: &Axis, b: &Axis) -> bool {
    a.label == b.label && a.is_log == b.is_log && a.categories == b.categories
}

impl<'a> Range<'a> {
    /// Spans the values that the axis can show, and adds a share of that span at each end.
    pub fn new(axis: &'a Axis, values: impl Iterator<Item = f64>, padding: f64) -> Self {
        let mut range = Self {
            axis,
            low: -0.5,
            high: axis.categories.len() as f64 - 0.5,
            has_only_integers: true,
        };
        if !axis.categories.is_empty() {
            return range;
        }
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for value in values {
            if let Some(place) = range.transform(value) {
                (low, high) = (low.min(place), high.max(place));
                range.has_only_integers &= value.fract() == 0.0;
            }
        }
        if low > high {
            (low, high) = (0.0, 1.0);
        }
        let size = low.abs().max(high.abs());
        let margin = if high - low > (size * 1e-13).max(if axis.is_log { 1e-13 } else { 1e-300 }) {
            high * padding - low * padding
        } else if axis.is_log {
            0.5
        } else if size < 1e-290 || (range.has_only_integers && size < 10.0) {
            1.0
        } else {
            size * 0.1
        };
        range.low = (low - margin).max(f64::MIN);
        range.high = (high + margin).min(f64::MAX);
        range
    }

    /// Returns the x and y ranges of each panel. One that several panels share is computed once.
    pub fn of_panels(figure: &'a Figure) -> Vec<[Self; 2]> {
        let mut all: Vec<[Self; 2]> = Vec::new();
        for panel in &figure.panels {
            let known = |side: usize, axis| {
                all.iter()
                    .map(|pair| pair[side])
                    .find(|range| is_same_axis(range.axis, axis))
            };
            let x = known(0, &panel.x).unwrap_or_else(|| Self::of_x(figure, &panel.x));
            let y = known(1, &panel.y).unwrap_or_else(|| Self::of_y(figure, &panel.y));
            all.push([x, y]);
        }
        all
    }

    fn of_x(figure: &Figure, axis: &'a Axis) -> Self {
        let panels = figure
            .panels
            .iter()
            .filter(|panel| is_same_axis(&panel.x, axis));
        let values = panels.flat_map(|panel| &panel.series).flat_map(|series| {
            series
                .points
                .iter()
                .map(|point| point.x)
                .chain(series.marks.iter().map(|mark| mark.x))
        });
        Self::new(axis, values, 0.04)
    }

    fn of_y(figure: &Figure, axis: &'a Axis) -> Self {
        let panels = figure
            .panels
            .iter()
            .filter(|panel| is_same_axis(&panel.y, axis));
        let values = panels.flat_map(|panel| &panel.series).flat_map(|series| {
            let points = series
                .points
                .iter()
                .flat_map(|point| point.interval.into_iter().flatten().chain([point.y]));
            points.chain(series.marks.iter().filter_map(|mark| mark.y))
        });
        Self::new(axis, values, 0.05)
    }

    pub fn of_colours(figure: &Figure, axis: &'a Axis) -> Self {
        let maps = figure
            .panels
            .iter()
            .filter_map(|panel: &Panel| panel.heat_map.as_ref());
        let cells = maps
            .filter(|map| is_same_axis(&map.scale, axis))
            .flat_map(|map| &map.cells);
        Self::new(axis, cells.filter_map(|cell| cell.value), 0.0)
    }

    fn is_log(&self) -> bool {
        self.axis.is_log && self.axis.categories.is_empty()
    }

    fn transform(&self, value: f64) -> Option<f64> {
        Some(if self.is_log() { value.log10() } else { value }).filter(|place| place.is_finite())
    }

    /// Returns a value's place between 0 and 1, or `None` if the axis cannot show it.
    pub fn fraction(&self, value: f64) -> Option<f32> {
        // The difference of two halves cannot overflow.
        let fraction =
            (self.transform(value)? / 2.0 - self.low / 2.0) / (self.high / 2.0 - self.low / 2.0);
        Some(fraction.clamp(0.0, 1.0) as f32)
    }

    /// Returns the places of an interval's ends. An end that the axis cannot show is cut at the edge.
    pub fn interval(&self, ends: Option<[f64; 2]>) -> Option<[f32; 2]> {
        let ends = ends.filter(|ends| !ends.iter().any(|end| end.is_nan()))?;
        Some(ends.map(|end| {
            self.fraction(end)
                .unwrap_or(if end > 0.0 { 1.0 } else { 0.0 })
        }))
    }

    /// Returns a tick for each category, or else round numbers that divide the axis into at most about `parts`.
    pub fn ticks(&self, parts: usize) -> Vec<Tick> {
        let parts = parts.max(2);
        let labelled: Vec<(f64, String)> = if !self.axis.categories.is_empty() {
            (0..)
                .map(f64::from)
                .zip(self.axis.categories.iter().cloned())
                .collect()
        } else if self.is_log() {
            self.log_ticks(parts)
        } else {
            linear_ticks(self.low, self.high, parts, self.has_only_integers)
        };
        let tick = |(value, label)| {
            Some(Tick {
                fraction: self.fraction(value)?,
                label,
            })
        };
        labelled.into_iter().filter_map(tick).collect()
    }

    /// Returns the places of the unlabelled ticks that show an axis to be logarithmic.
    pub fn minor_ticks(&self) -> Vec<f32> {
        if !self.is_log() || self.high - self.low > 9.0 {
            return Vec::new();
        }
        let multiples = self.multiples(&[1, 2, 3, 4, 5, 6, 7, 8, 9]).into_iter();
        multiples
            .filter_map(|(digit, exponent)| self.fraction(decimal(digit, exponent)))
            .collect()
    }

    /// Returns each digit and exponent of ten whose product lies on a logarithmic axis.
    fn multiples(&self, digits: &[i64]) -> Vec<(i64, i32)> {
        let exponents = self.low.floor() as i32..=self.high.ceil() as i32;
        let all = exponents.flat_map(|exponent| digits.iter().map(move |&digit| (digit, exponent)));
        let shown = self.low - 1e-14..=self.high + 1e-14;
        all.filter(|&(digit, exponent)| shown.contains(&decimal(digit, exponent).log10()))
            .collect()
    }

    fn log_ticks(&self, parts: usize) -> Vec<(f64, String)> {
        let mut chosen = self.multiples(&[1]);
        let stride = chosen.len().div_ceil(parts + 1).max(1) as i32;
        if chosen.len() < 3 {
            let finer = [self.multiples(&[1, 2, 5]), self.multiples(&[1, 3])];
            chosen = finer
                .into_iter()
                .find(|finer| finer.len() <= parts + 1)
                .unwrap_or(chosen);
        }
        chosen.retain(|(_, exponent)| exponent % stride == 0);
        if chosen.len() < 2 || (chosen.len() < 3 && self.high - self.low < 1.0) {
            return linear_ticks(
                10f64.powf(self.low),
                10f64.powf(self.high).min(f64::MAX),
                parts,
                false,
            );
        }
        let is_plain = chosen
            .iter()
            .all(|(_, exponent)| (-3..4).contains(exponent));
        let tick = |(digit, exponent)| {
            let value = decimal(digit, exponent);
            match digit {
                _ if is_plain => (value, value.to_string()),
                1 => (value, power_of_ten(exponent)),
                _ => (value, format!("{digit}×{}", power_of_ten(exponent))),
            }
        };
        chosen.into_iter().map(tick).collect()
    }
}

/// Returns the number that is nearest to `digits` times a power of ten, which multiplying would miss.
fn decimal(digits: i64, exponent: i32) -> f64 {
    format!("{digits}e{exponent}").parse().unwrap_or(f64::NAN)
}

fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |letter: char| {
        letter
            .to_digit(10)
            .map_or('⁻', |digit| RAISED[digit as usize])
    };
    "10".chars()
        .chain(exponent.to_string().chars().map(raise))
        .collect()
}

fn linear_ticks(low: f64, high: f64, parts: usize, has_only_integers: bool) -> Vec<(f64, String)> {
    let least = (high / parts as f64 - low / parts as f64).max(if has_only_integers {
        1.0
    } else {
        1e-305
    });
    let magnitude = least.log10().floor() as i32;
    let counts = |(digit, exponent): (i64, i32)| {
        let step = decimal(digit, exponent);
        (low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64
    };
    let steps = [
        (1, magnitude),
        (2, magnitude),
        (5, magnitude),
        (1, magnitude + 1),
    ];
    let mut index = steps
        .iter()
        .position(|&(digit, exponent)| decimal(digit, exponent) >= least)
        .unwrap_or(3);
    // One tick alone gives no scale, and two are few for a long axis.
    while index > 0 && counts(steps[index]).count() < parts.min(3) {
        index -= 1;
    }
    let (digit, exponent) = steps[index];
    let size = low.abs().max(high.abs());
    let is_plain = size >= 1e-4 && (exponent < 5 && size < 1e15);
    let tick = |count: i64| {
        let value = decimal(count * digit, exponent);
        let label = match count {
            _ if is_plain => format!("{value:.*}", (-exponent).max(0) as usize),
            0 => "0".into(),
            _ => format!("{value:e}"),
        };
        (value, label.replace('-', "−"))
    };
    counts(steps[index]).map(tick).collect()
}
