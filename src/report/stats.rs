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
        if text(value).parse() == Ok(0.0) {
            text(0.0)
        } else {
            text(value)
        }
    }

    /// Returns whether different means look different, and no difference from the baseline looks like zero.
    fn tells_apart(self, groups: &[Group]) -> bool {
        let means_differ = |pair: &[Group]| match (pair[0].mean, pair[1].mean) {
            (Some(one), Some(next)) if pair[0].is_real_gap(&pair[1], one - next) => {
                self.format(one) != self.format(next)
            }
            _ => true,
        };
        let baseline = groups
            .iter()
            .find(|group| group.verdict == Verdict::Baseline);
        let difference_shows = |group: &Group| match (group.diff, baseline) {
            (Some(diff), Some(baseline)) if group.is_real_gap(baseline, diff) => {
                self.format(diff) != self.format(0.0)
            }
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
        let ends = || {
            groups
                .iter()
                .flat_map(|group| group.ci95.into_iter().flatten().chain(group.mean))
        };
        let low = ends().fold(f64::INFINITY, f64::min);
        let high = ends().fold(f64::NEG_INFINITY, f64::max);
        let widths = groups
            .iter()
            .filter_map(|group| group.ci95)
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
            .find(|precision| precision.tells_apart(groups));
        Self {
            low,
            high,
            precision: precision.unwrap_or(Precision::SignificantDigits(ALL_DIGITS)),
        }
    }

    fn figure(&self, value: Option<f64>) -> String {
        value
            .map(|value| self.precision.format(value))
            .unwrap_or_default()
    }

    fn interval(&self, ends: Option<[f64; 2]>) -> String {
        ends.map(|[from, to]| format!("{} to {}", self.figure(Some(from)), self.figure(Some(to))))
            .unwrap_or_default()
    }

    /// Draws a group's mean and interval, as in `├──●──┤`, at their places on the scale.
    fn bar(&self, group: &Group, width: usize) -> String {
        let place = |value: f64| {
            ((value - self.low) / (self.high - self.low) * (width - 1) as f64).round() as usize
        };
        let Some(mean) = group.mean.map(place) else {
            return String::new();
        };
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

    /// Returns the heading of the bars, which has the two ends of the scale `width` apart.
    fn axis(&self, width: usize) -> String {
        let low = self.precision.format(self.low);
        let high = self.precision.format(self.high);
        format!("{low} {high:>0$}", width.saturating_sub(low.len() + 1))
    }
}

fn p_value(p: Option<f64>) -> String {
    p.map(|p| {
        if p < 1e-4 {
            "<0.0001".into()
        } else {
            approximate(p, 2)
        }
    })
    .unwrap_or_default()
}

/// Writes the tables, the notes and the finding.
pub fn write(out: &mut dyn Write, stats: &Stats) -> Result<()> {
    if stats.groups.iter().any(|group| group.mean.is_some()) {
        let scale = Scale::of(&stats.groups);
        write_groups(out, stats, &scale)?;
        if stats.groups.len() > 1 {
            write_differences(out, stats, &scale)?;
        }
        writeln!(out)?;
    }
    for line in stats.notes.iter().chain([&stats.summary]) {
        writeln!(out, "{}", printable(line))?;
    }
    Ok(())
}

/// Returns a heading for each variable that makes a group. Those that tell the groups apart are pinned.
fn key_headings(groups: &[Group]) -> Vec<Heading> {
    let names = groups.iter().take(1).flat_map(|group| group.key.keys());
    let varies = |name: &str| {
        groups
            .windows(2)
            .any(|pair| pair[0].key.get(name) != pair[1].key.get(name))
    };
    let mut headings: Vec<_> = names
        .map(|name| Heading {
            is_pinned: varies(name),
            ..Heading::text(name)
        })
        .collect();
    if groups.iter().any(|group| group.outdated) {
        headings.push(Heading {
            is_pinned: true,
            ..Heading::text("runs")
        });
    }
    headings
}

/// Returns a row of a table: the values that make the group, its mark if any group is outdated, and the `figures`.
fn group_row(
    group: &Group,
    any_outdated: bool,
    figures: impl IntoIterator<Item = String>,
) -> Vec<String> {
    let mark = any_outdated.then(|| if group.outdated { "outdated" } else { "" }.to_owned());
    group
        .shown
        .values()
        .map(|value| value.clone().unwrap_or_default())
        .chain(mark)
        .chain(figures)
        .collect()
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

/// Writes the table of each group's own figures.
fn write_groups(out: &mut dyn Write, stats: &Stats, scale: &Scale) -> Result<()> {
    let any_outdated = stats.groups.iter().any(|group| group.outdated);
    let mut headings = key_headings(&stats.groups);
    headings.extend([
        Heading::numeric("n"),
        Heading::numeric("failed"),
        Heading::numeric("mean").pinned(),
        Heading::numeric("sd"),
        Heading::numeric("95% interval"),
    ]);
    let row = |group: &Group| {
        let figures = [
            group.n.to_string(),
            group.failed.to_string(),
            scale.figure(group.mean),
            scale.figure(group.sd),
            scale.interval(group.ci95),
        ];
        group_row(group, any_outdated, figures)
    };
    let mut rows: Vec<Vec<String>> = stats.groups.iter().map(row).collect();
    let width = bar_width(&headings, &rows).max(scale.axis(0).len());
    // The bars count as numeric, so that they are never cut.
    headings.push(Heading::numeric(&scale.axis(width)));
    for (row, group) in rows.iter_mut().zip(&stats.groups) {
        row.push(scale.bar(group, width));
    }
    writeln!(
        out,
        "{}, {} is better",
        printable(&stats.metric),
        if stats.maximize { "higher" } else { "lower" }
    )?;
    table::write(out, &headings, &rows)
}

/// Writes the table of each group's difference from the baseline, which comes first.
fn write_differences(out: &mut dyn Write, stats: &Stats, scale: &Scale) -> Result<()> {
    let any_outdated = stats.groups.iter().any(|group| group.outdated);
    let mut headings = key_headings(&stats.groups);
    headings.extend([
        Heading::numeric("difference").pinned(),
        Heading::numeric("95% interval"),
        Heading::numeric("adjusted p"),
        Heading::text("verdict").pinned(),
    ]);
    let row = |group: &Group| {
        let figures = [
            scale.figure(group.diff),
            scale.interval(group.diff_ci95),
            p_value(group.p_adjusted),
            group.verdict.to_string(),
        ];
        group_row(group, any_outdated, figures)
    };
    let mut groups: Vec<&Group> = stats.groups.iter().collect();
    groups.sort_by_key(|group| group.verdict != Verdict::Baseline);
    let rows: Vec<Vec<String>> = groups.into_iter().map(row).collect();
    let test = if stats.test == Test::Paired {
        "paired t-test"
    } else {
        "Welch's t-test"
    };
    writeln!(out, "against the baseline, by {test}")?;
    table::write(out, &headings, &rows)
}
