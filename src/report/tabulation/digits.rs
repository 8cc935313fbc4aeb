//! Rounds the figures of a column to what their uncertainty supports.

use crate::analysis::tabulation::table::{Entry, Sheet};
use crate::report::scale::Precision;

/// Figures with more decimals, or more digits before the point, are written with an exponent.
const MOST_PLACES: i32 = 9;

/// Returns the number of decimals at which a positive number has so many significant digits. It may be negative.
fn decimals_for(size: f64, digits: i32) -> i32 {
    digits - 1 - size.log10().floor() as i32
}

fn half_width(entry: &Entry) -> Option<f64> {
    let [low, high] = entry.ci95?;
    let noise = 1e-14 * entry.estimate?.abs();
    Some(high / 2.0 - low / 2.0).filter(|half| half.is_finite() && *half > noise)
}

/// Tells whether a cell has an interval of no width, because its values are all equal.
pub fn has_no_spread(entry: &Entry) -> bool {
    let is_finite = |ends: [f64; 2]| ends.iter().all(|end| end.is_finite());
    entry.estimate.is_some() && entry.ci95.is_some_and(is_finite) && half_width(entry).is_none()
}

/// Tells whether some interval of a value is not centred on its mean, as that of a rate is not. No ± can show that.
pub fn needs_both_ends(sheet: &Sheet) -> bool {
    let is_lopsided = |entry: &Entry| {
        let [low, high] = entry.ci95?;
        Some((low / 2.0 + high / 2.0 - entry.estimate?).abs() > 0.01 * half_width(entry)?)
    };
    sheet
        .entries
        .values()
        .any(|entry| is_lopsided(entry) == Some(true))
}

/// The precision of one column.
pub struct ColumnDigits {
    decimals: i32,
    has_intervals: bool,
}

impl ColumnDigits {
    /// Gives the widest interval two digits, and the narrowest at least one. Without intervals, an estimate gets three.
    pub fn of(entries: &[&Entry]) -> Self {
        let widths = || entries.iter().filter_map(|entry| half_width(entry));
        let estimates = || entries.iter().filter_map(|entry| entry.estimate);
        let widest = widths().map(|half| decimals_for(half, 2)).min();
        let narrowest = widths().map(|half| decimals_for(half, 1)).max();
        let plain = match estimates().all(|estimate| estimate.fract() == 0.0) {
            true => None,
            false => estimates()
                .filter(|it| *it != 0.0)
                .map(|it| decimals_for(it.abs(), 3))
                .max(),
        };
        Self {
            decimals: widest.max(narrowest).unwrap_or(plain.unwrap_or(0).max(0)),
            has_intervals: widest.is_some(),
        }
    }

    /// Returns the text of an estimate, and that of its interval if it has one.
    pub fn format(&self, entry: &Entry, shows_both_ends: bool) -> Option<(String, Option<String>)> {
        let estimate = entry.estimate?;
        let own = match half_width(entry) {
            Some(half) => decimals_for(half, 2),
            None if estimate == 0.0 => MOST_PLACES,
            None => decimals_for(estimate.abs(), if self.has_intervals { 6 } else { 4 }).max(0),
        };
        let size = estimate.abs().max(half_width(entry).unwrap_or(0.0));
        let decimals = match half_width(entry) {
            // A cell without an interval must not lose its digits to the intervals of the others.
            None if estimate.fract() != 0.0 => self.decimals.max(decimals_for(size, 2)).min(own),
            _ => self.decimals.min(own),
        };
        let is_extreme = size > 0.0 && (decimals > MOST_PLACES || size >= 10f64.powi(MOST_PLACES));
        let exponent = if is_extreme {
            (size.log10().floor() as i32).max(f64::MIN_10_EXP)
        } else {
            0
        };
        let figure = |value: f64| match exponent {
            0 => fixed(value, decimals),
            _ => format!(
                "{}e{exponent}",
                fixed(value / 10f64.powi(exponent), (decimals + exponent).min(14))
            ),
        };
        let interval = entry.ci95.map(|[low, high]| match shows_both_ends {
            true => format!("[{}, {}]", figure(low), figure(high)),
            // Zeros after the point would look like a small width that was rounded away.
            false if has_no_spread(entry) => "± 0".into(),
            false => format!("± {}", figure(high / 2.0 - low / 2.0)),
        });
        Some((figure(estimate), interval))
    }
}

/// Writes a number with so many decimals. Fewer than none round it to tens, hundreds and so on.
fn fixed(value: f64, decimals: i32) -> String {
    let step = 10f64.powi(-decimals);
    let value = if decimals < 0 {
        (value / step).round() * step
    } else {
        value
    };
    Precision::Decimals(decimals.max(0) as usize).format(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_estimate_keeps_the_digits_that_its_interval_supports() {
        for (estimate, half, expected) in [
            (0.912_345, 0.012_34, "0.912 ± 0.012"),
            (123_456.0, 2345.0, "123500 ± 2300"),
            (-0.000_01, 0.5, "0.00 ± 0.50"),
            (1.234_56e-12, 2.1e-14, "1.235e-12 ± 0.021e-12"),
            (6.02e23, 1.5e22, "6.02e23 ± 0.15e23"),
            (7.0, 0.0, "7 ± 0"),
        ] {
            let ci95 = Some([estimate - half, estimate + half]);
            let entry = Entry {
                estimate: Some(estimate),
                ci95,
                ..Entry::default()
            };
            let (figure, interval) = ColumnDigits::of(&[&entry]).format(&entry, false).unwrap();
            assert_eq!(format!("{figure} {}", interval.unwrap()), expected);
        }
    }
}
