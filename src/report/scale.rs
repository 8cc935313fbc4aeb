//! Means and intervals on one scale: their digits and their bars.

use super::console;
use super::table::Heading;
use crate::model::number::{ALL_DIGITS, approximate};

const WIDEST_BAR: usize = 30;
const NARROWEST_BAR: usize = 12;
const MOST_DECIMALS: usize = 6;
const FEWEST_DIGITS: usize = 4;

/// How finely the figures of a table are written.
#[derive(Clone, Copy)]
pub enum Precision {
    Decimals(usize),
    SignificantDigits(usize),
}

impl Precision {
    pub fn format(self, value: f64) -> String {
        let text = |value: f64| match self {
            Self::Decimals(decimals) => format!("{value:.decimals$}"),
            Self::SignificantDigits(digits) => approximate(value, digits),
        };
        // What rounds to zero has no sign.
        if text(value).parse() == Ok(0.0) {
            text(0.0)
        } else {
            text(value)
        }
    }
}

/// A mean and its interval, as far as they are known.
pub type Estimate = (Option<f64>, Option<[f64; 2]>);

/// The range that the means and intervals of all groups span, and the precision that they call for.
pub struct Scale {
    low: f64,
    high: f64,
    precision: Precision,
}

impl Scale {
    /// Chooses a precision that gives the narrowest interval two digits, and adds digits until `tells_apart` returns
    /// true.
    pub fn of(estimates: &[Estimate], tells_apart: impl Fn(Precision) -> bool) -> Self {
        let ends = || {
            estimates
                .iter()
                .flat_map(|(mean, interval)| interval.iter().flatten().chain(mean).copied())
        };
        let low = ends().fold(f64::INFINITY, f64::min);
        let high = ends().fold(f64::NEG_INFINITY, f64::max);
        let widths = estimates
            .iter()
            .filter_map(|(_, interval)| *interval)
            .map(|[from, to]| to - from);
        let narrowest = widths.filter(|width| *width > 0.0).reduce(f64::min);
        let fewest_decimals = narrowest
            .filter(|_| high.abs().max(low.abs()) < 1e12)
            .map(|narrowest| (1.0 - narrowest.log10().floor()).max(0.0) as usize);
        let decimals = fewest_decimals
            .into_iter()
            .flat_map(|fewest| fewest..=MOST_DECIMALS)
            .map(Precision::Decimals);
        let digits = (FEWEST_DIGITS..ALL_DIGITS).map(Precision::SignificantDigits);
        let precision = decimals
            .chain(digits)
            .find(|precision| tells_apart(*precision));
        Self {
            low,
            high,
            precision: precision.unwrap_or(Precision::SignificantDigits(ALL_DIGITS)),
        }
    }

    pub fn figure(&self, value: Option<f64>) -> String {
        value
            .map(|value| self.precision.format(value))
            .unwrap_or_default()
    }

    pub fn interval(&self, ends: Option<[f64; 2]>) -> String {
        ends.map(|[from, to]| format!("{} to {}", self.figure(Some(from)), self.figure(Some(to))))
            .unwrap_or_default()
    }

    /// Draws a mean and interval, as in `├──●──┤`, at their places on the scale.
    pub fn bar(&self, (mean, interval): Estimate, width: usize) -> String {
        let place = |value: f64| {
            ((value - self.low) / (self.high - self.low) * (width - 1) as f64).round() as usize
        };
        let Some(mean) = mean.map(place) else {
            return String::new();
        };
        let [from, to] = interval.map_or([mean; 2], |ends| ends.map(place));
        let mark = |at| match at {
            _ if at == mean => '●',
            _ if at == from => '├',
            _ if at == to => '┤',
            _ if (from..to).contains(&at) => '─',
            _ => ' ',
        };
        (0..width).map(mark).collect()
    }

    /// Returns the heading of the bars, which has the two ends of the scale `width` apart.
    pub fn axis(&self, width: usize) -> String {
        let [low, high] = self.ends();
        format!("{low} {high:>0$}", width.saturating_sub(low.len() + 1))
    }

    /// Returns the place of a value on the scale, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        if self.high > self.low {
            (value - self.low) / (self.high - self.low)
        } else {
            0.5
        }
    }

    /// Returns the figures at the two ends of the scale.
    pub fn ends(&self) -> [String; 2] {
        [self.low, self.high].map(|end| self.precision.format(end))
    }
}

/// The cells of a table that has a mean and an interval in each row.
pub struct EstimateTable {
    pub headings: Vec<Heading>,
    pub rows: Vec<Vec<String>>,
    pub estimates: Vec<Estimate>,
    pub scale: Scale,
}

impl EstimateTable {
    /// Returns the cells with a column of bars, as wide as the terminal has room for.
    pub fn with_bars(mut self) -> (Vec<Heading>, Vec<Vec<String>>) {
        let width = bar_width(&self.headings, &self.rows).max(self.scale.axis(0).len());
        // The bars count as numeric, so that they are never cut.
        self.headings
            .push(Heading::numeric(&self.scale.axis(width)));
        for (row, estimate) in self.rows.iter_mut().zip(self.estimates) {
            row.push(self.scale.bar(estimate, width));
        }
        (self.headings, self.rows)
    }
}

/// Returns the width of the interval bars, from the room that the other columns leave in the terminal.
fn bar_width(headings: &[Heading], rows: &[Vec<String>]) -> usize {
    let widest = |column: usize| {
        rows.iter()
            .map(|row| &row[column])
            .chain([&headings[column].name])
            .map(|text| text.chars().count())
            .max()
    };
    let taken = (0..headings.len())
        .filter_map(widest)
        .map(|width| width + 3)
        .sum::<usize>()
        + 4;
    console::width().map_or(WIDEST_BAR, |room| {
        room.saturating_sub(taken).clamp(NARROWEST_BAR, WIDEST_BAR)
    })
}
