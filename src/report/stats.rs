//! Statistics in text: the groups with their intervals, the differences, and the finding.

use std::io::Write;

use super::digest::{LIMIT, Length, cut};
use super::scale::{Estimate, EstimateTable, Precision, Scale};
use super::table::{self, Heading};
use super::verdict;
use crate::analysis::stats::{Doubt, Group, GroupStats, GroupVerdict, TestKind};
use crate::model::error::Result;
use crate::model::number::approximate;
use crate::model::text::labels::VariableLabels;
use crate::model::text::{counted, printable};

/// Returns whether different means look different, and no difference from the baseline looks like zero.
fn tells_apart(precision: Precision, groups: &[Group]) -> bool {
    let means_differ = |pair: &[Group]| match (pair[0].mean, pair[1].mean) {
        (Some(one), Some(next)) if pair[0].is_real_gap(&pair[1], one - next) => {
            precision.format(one) != precision.format(next)
        }
        _ => true,
    };
    let baseline = groups
        .iter()
        .find(|group| group.verdict == GroupVerdict::Baseline);
    let difference_shows = |group: &Group| match (group.diff, baseline) {
        (Some(diff), Some(baseline)) if group.is_real_gap(baseline, diff) => {
            precision.format(diff) != precision.format(0.0)
        }
        _ => true,
    };
    groups.windows(2).all(means_differ) && groups.iter().all(difference_shows)
}

fn estimates(groups: &[Group]) -> Vec<Estimate> {
    groups
        .iter()
        .map(|group| (group.mean, group.ci95))
        .collect()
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

/// Writes the tables, the verdict and its caveats.
pub fn write(out: &mut dyn Write, stats: &GroupStats, length: Length) -> Result<()> {
    let words = words(stats, length);
    if stats.search.is_none() && stats.groups.iter().any(|group| group.mean.is_some()) {
        match length {
            Length::Whole => write_tables(out, stats, &stats.groups)?,
            Length::Brief => out.write_all(&tables_within(stats, LIMIT - words.len())?)?,
        }
    }
    Ok(out.write_all(words.as_bytes())?)
}

/// Returns the verdict and then its caveats, one to a line, in at most two thirds of a brief text.
fn words(stats: &GroupStats, length: Length) -> String {
    const ADVICE: &str = "The runs that steered a search cannot also test its points; --by VAR groups them all the same.";
    let room = match length {
        Length::Brief => LIMIT / 3,
        Length::Whole => usize::MAX,
    };
    let mut lines = verdict::lines(&stats.summary, &stats.notes);
    let summary = cut(&lines.next().unwrap_or_default(), room);
    let notes = cut(&lines.collect::<Vec<_>>().join("\n"), room);
    let advice = stats.search.as_ref().map(|_| ADVICE.to_owned());
    let lines = [summary, notes].into_iter().chain(advice);
    let lines = lines.filter(|line| !line.is_empty());
    lines.map(|line| line + "\n").collect()
}

/// Returns the tables of as many of the best groups as fit in `room` bytes, and of the baseline.
fn tables_within(stats: &GroupStats, room: usize) -> Result<Vec<u8>> {
    /// More rows than these never fit.
    const MOST_GROUPS: usize = 80;
    let mut text = Vec::new();
    if stats.groups.len() <= MOST_GROUPS {
        write_tables(&mut text, stats, &stats.groups)?;
        if text.len() < room {
            return Ok(text);
        }
    }
    let is_baseline = |group: &Group| group.verdict == GroupVerdict::Baseline;
    let mut groups: Vec<Group> = (0..)
        .zip(&stats.groups)
        .filter(|(at, group)| *at < MOST_GROUPS || is_baseline(group))
        .map(|(_, group)| group.clone())
        .collect();
    let all_values = stats.groups.iter().flat_map(|group| &group.shown);
    let labels = VariableLabels::new(
        all_values.filter_map(|(name, value)| Some((name.as_str(), value.as_deref()?))),
    );
    for (name, value) in groups.iter_mut().flat_map(|group| &mut group.shown) {
        if let Some(value) = value {
            *value = labels.value(name, value).into_owned();
        }
    }
    let total = stats.groups.len() as u64;
    loop {
        text.clear();
        write_tables(&mut text, stats, &groups)?;
        match total - groups.len() as u64 {
            0 => writeln!(text, "Long values are cut; --all shows them.")?,
            more => writeln!(
                text,
                "Not shown: the {} with the worst means; --all shows every one.",
                counted(more, "group")
            )?,
        }
        if text.len() < room {
            return Ok(text);
        }
        match groups.iter().rposition(|group| !is_baseline(group)) {
            Some(last) if groups.len() > 2 => _ = groups.remove(last),
            _ => return Ok(b"The tables are too wide for here; --all shows them.\n".into()),
        }
    }
}

/// Says which way a metric is better, as in `loss, lower is better`.
pub(super) fn direction(metric: &str, maximize: bool) -> String {
    let better = if maximize { "higher" } else { "lower" };
    format!("{}, {better} is better", printable(metric))
}

/// Says how the groups were compared with the baseline.
pub(super) fn method(test: TestKind) -> String {
    let test = match test {
        TestKind::Paired => "paired t-test",
        TestKind::Welch => "Welch's t-test",
        TestKind::Sequential => "sequential test",
    };
    format!("against the baseline, by {test}")
}

fn write_tables(out: &mut dyn Write, stats: &GroupStats, groups: &[Group]) -> Result<()> {
    let own_figures = group_table(groups);
    let differences = (groups.len() > 1).then(|| difference_table(groups, &own_figures.scale));
    writeln!(out, "{}", direction(&stats.metric, stats.maximize))?;
    let (headings, rows) = own_figures.with_bars();
    table::write(out, &headings, &rows)?;
    if let Some((headings, rows)) = differences {
        writeln!(out, "{}", method(stats.test))?;
        table::write(out, &headings, &rows)?;
    }
    Ok(writeln!(out)?)
}

/// Returns a heading for each variable that makes a group. Those that tell the groups apart are pinned.
fn key_headings(groups: &[Group]) -> Vec<Heading> {
    let names = groups.iter().take(1).flat_map(|group| group.shown.keys());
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

/// Returns the table of each group's own figures.
pub(super) fn group_table(groups: &[Group]) -> EstimateTable {
    let estimates = estimates(groups);
    let scale = Scale::of(&estimates, |precision| tells_apart(precision, groups));
    let any_outdated = groups.iter().any(|group| group.outdated);
    let mut headings = key_headings(groups);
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
    let rows = groups.iter().map(row).collect();
    EstimateTable {
        headings,
        rows,
        estimates,
        scale,
    }
}

/// Returns the headings of [`difference_cells`].
pub(super) fn difference_headings() -> [Heading; 4] {
    [
        Heading::numeric("difference").pinned(),
        Heading::numeric("95% interval"),
        Heading::numeric("adjusted p"),
        Heading::text("verdict").pinned(),
    ]
}

/// Returns the figures of a group's difference from the baseline.
pub(super) fn difference_cells(group: &Group, scale: &Scale) -> [String; 4] {
    [
        scale.figure(group.diff),
        scale.interval(group.diff_ci95),
        // Identical repeats are one result, so their p says nothing.
        p_value(group.p_adjusted.filter(|_| !group.has_identical_repeats)),
        match group.withheld {
            None => group.verdict.to_string(),
            Some(Doubt::Skew) => format!("{} (skew)", group.verdict),
            Some(Doubt::Ties) => format!("{} (ties)", group.verdict),
            Some(Doubt::Clusters) => format!("{} (uneven clusters)", group.verdict),
        },
    ]
}

/// Returns the table of each group's difference from the baseline, which comes first.
fn difference_table(groups: &[Group], scale: &Scale) -> (Vec<Heading>, Vec<Vec<String>>) {
    let any_outdated = groups.iter().any(|group| group.outdated);
    let mut headings = key_headings(groups);
    headings.extend(difference_headings());
    let row = |group: &Group| group_row(group, any_outdated, difference_cells(group, scale));
    let mut groups: Vec<&Group> = groups.iter().collect();
    groups.sort_by_key(|group| group.verdict != GroupVerdict::Baseline);
    (headings, groups.into_iter().map(row).collect())
}
