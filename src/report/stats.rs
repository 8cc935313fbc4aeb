//! Statistics in text: the groups with their intervals, the differences, and the finding.

use std::io::Write;

use super::console;
use super::table::{self, Heading};
use crate::analysis::stats::{Group, Stats, Test, Verdict};
use crate::model::error::Result;
use crate::model::number::{ALL_DIGITS, approximate};
use crate::model::text::printable;

const WIDEST_BAR: usize = 30;
const NARROWEST_BAR: usize = 12;
const MOST_DECIMALS: usize = 6;
const FEWEST_DIGITS: usize = 4;

/// How finely the figures of a table are written.
#[derive(Clone, Copy)]
enum Precision {
    Decimals(usize),
    SignificantDigits(usize),
}

impl Precision {
    fn format(self, value: f64) -> String {
        let text = |value: f64| match self {
            Self::Decimals(decimals) => format!("{value:.decimals$}"),
            Self::SignificantDigits(digits) => approximate(value, digits),
        };
        // What rounds to zero has no sign.
        if text(value).parse() == Ok(0.0) { text(0.0) } else { text(value) }
    }

    /// Whether different means look different, and no difference from the baseline looks like zero.
    fn tells_apart(self, groups: &[Group]) -> bool {
        let means_differ = |pair: &[Group]| match (pair[0].mean, pair[1].mean) {
            (Some(one), Some(next)) if pair[0].is_real_gap(&pair[1], one - next) => {
                self.format(one) != self.format(next)
            }
            _ => true,
        };
        let baseline = groups.iter().find(|group| group.verdict == Verdict::Baseline);
        let difference_shows = |group: &Group| match (group.diff, baseline) {
            (Some(diff), Some(baseline)) if group.is_real_gap(baseline, diff) => self.format(diff) != self.format(0.0),
            _ => true,
        };
        groups.windows(2).all(means_differ) && groups.iter().all(difference_shows)
    }
}

/// The range that the means and intervals of all groups span, and the precision that they call for.
struct Scale {
    low: f64,
    high: f64,
    precision: Precision,
}

impl Scale {
    /// Gives the narrowest interval two digits, and adds as many as it takes to tell the means apart.
    fn of(groups: &[Group]) -> Self {
        let ends = || groups.iter().flat_map(|group| group.ci95.into_iter().flatten().chain(group.mean));
        let low = ends().fold(f64::INFINITY, f64::min);
        let high = ends().fold(f64::NEG_INFINITY, f64::max);
        let widths = groups.iter().filter_map(|group| group.ci95).map(|[from, to]| to - from);
        let narrowest = widths.filter(|width| *width > 0.0).reduce(f64::min);
        let fewest_decimals = narrowest
            .filter(|_| high.abs().max(low.abs()) < 1e12)
            .map(|narrowest| (1.0 - narrowest.log10().floor()).max(0.0) as usize);
        let decimals = fewest_decimals.into_iter().flat_map(|fewest| fewest..=MOST_DECIMALS).map(Precision::Decimals);
        let digits = (FEWEST_DIGITS..ALL_DIGITS).map(Precision::SignificantDigits);
        let precision = decimals.chain(digits).find(|precision| precision.tells_apart(groups));
        Self { low, high, precision: precision.unwrap_or(Precision::SignificantDigits(ALL_DIGITS)) }
    }

    fn figure(&self, value: Option<f64>) -> String {
        value.map(|value| self.precision.format(value)).unwrap_or_default()
    }

    fn interval(&self, ends: Option<[f64; 2]>) -> String {
        ends.map(|[from, to]| format!("{} to {}", self.figure(Some(from)), self.figure(Some(to)))).unwrap_or_default()
    }

    fn bar(&self, group: &Group, width: usize) -> String {
        let place = |value: f64| ((value - self.low) / (self.high - self.low) * (width - 1) as f64).round() as usize;
        let Some(mean) = group.mean.map(place) else { return String::new() };
        let [from, to] = group.ci95.map_or([mean; 2], |ends| ends.map(place));
        let mark = |at| match at {
            _ if at == mean => '●',
            _ if at == from => '├',
            _ if at == to => '┤',
            _ if (from..to).contains(&at) => '─',
            _ => ' ',
        };
        (0..width).map(mark).collect()
    }

    fn axis(&self, width: usize) -> String {
        let (low, high) = (self.figure(Some(self.low)), self.figure(Some(self.high)));
        format!("{low} {high:>0$}", width.saturating_sub(low.len() + 1))
    }
}

fn p_value(p: Option<f64>) -> String {
    p.map(|p| if p < 1e-4 { "<0.0001".into() } else { approximate(p, 2) }).unwrap_or_default()
}

pub fn write(out: &mut dyn Write, stats: &Stats) -> Result<()> {
    if stats.groups.iter().any(|group| group.mean.is_some()) {
        write_tables(out, stats)?;
        writeln!(out)?;
    }
    stats.notes.iter().chain([&stats.summary]).try_for_each(|line| Ok(writeln!(out, "{}", printable(line))?))
}

fn write_tables(out: &mut dyn Write, stats: &Stats) -> Result<()> {
    let scale = Scale::of(&stats.groups);
    let names: Vec<&String> = stats.groups.iter().take(1).flat_map(|group| group.key.keys()).collect();
    let tells_apart = |name: &str| stats.groups.windows(2).any(|pair| pair[0].key.get(name) != pair[1].key.get(name));
    let headed = |own: &[&str]| {
        let keys = names.iter().map(|name| Heading {
            name: name.to_string(),
            is_numeric: false,
            is_pinned: tells_apart(name),
        });
        let pinned =
            |own: Heading| Heading { is_pinned: matches!(&*own.name, "mean" | "difference" | "verdict"), ..own };
        keys.chain(table::headings(own).into_iter().map(pinned)).collect::<Vec<_>>()
    };
    let keyed = |group: &Group, own: Vec<String>| {
        group.key.values().map(|value| value.clone().unwrap_or_default()).chain(own).collect()
    };
    let measures = |group: &Group| {
        let counts = [group.n.to_string(), group.failed.to_string()];
        keyed(
            group,
            [&counts[..], &[scale.figure(group.mean), scale.figure(group.sd), scale.interval(group.ci95)]].concat(),
        )
    };
    let mut headings = headed(&["n#", "failed#", "mean#", "sd#", "95% interval#"]);
    let mut rows: Vec<Vec<String>> = stats.groups.iter().map(measures).collect();
    let widest = |column: usize| {
        rows.iter().map(|row| &row[column]).chain([&headings[column].name]).map(|text| text.chars().count()).max()
    };
    let taken = (0..headings.len()).filter_map(widest).map(|width| width + 3).sum::<usize>() + 4;
    let width = console::width().map_or(WIDEST_BAR, |room| room.saturating_sub(taken).clamp(NARROWEST_BAR, WIDEST_BAR));
    let width = width.max(scale.axis(0).len());
    // Numeric, so that it is never cut.
    headings.push(Heading { name: scale.axis(width), is_numeric: true, is_pinned: false });
    rows.iter_mut().zip(&stats.groups).for_each(|(row, group)| row.push(scale.bar(group, width)));
    writeln!(out, "{}, {} is better", printable(&stats.metric), if stats.maximize { "higher" } else { "lower" })?;
    table::write(out, &headings, &rows)?;
    if stats.groups.len() > 1 {
        let difference = |group: &Group| {
            let figures = [scale.figure(group.diff), scale.interval(group.diff_ci95), p_value(group.p_adjusted)];
            keyed(group, [&figures[..], &[group.verdict.to_string()]].concat())
        };
        let baseline_first =
            |wanted: bool| stats.groups.iter().filter(move |group| (group.verdict == Verdict::Baseline) == wanted);
        let rows: Vec<Vec<String>> = baseline_first(true).chain(baseline_first(false)).map(difference).collect();
        let test = if stats.test == Test::Paired { "paired t-test" } else { "Welch's t-test" };
        writeln!(out, "against the baseline, by {test}")?;
        table::write(out, &headed(&["difference#", "95% interval#", "adjusted p#", "verdict"]), &rows)?;
    }
    Ok(())
}
