//! The tables of the answer: the groups of `stats`, and the standings and the course of a race.

use serde::Serialize;
use serde_json::{Value as Json, json};

use crate::analysis::race::{Contest, RaceResult, histories};
use crate::analysis::stats::{Group, GroupStats, GroupVerdict};
use crate::model::number::approximate;
use crate::model::text::{counted, excerpt};
use crate::report::scale::EstimateTable;
use crate::report::table::{ColumnKind, Heading};
use crate::report::{race, stats};

const MOST_ROWS: usize = 100;
const MOST_COLUMNS: usize = 40;
const MOST_RACERS: usize = 8;
const LONGEST_CELL: usize = 400;

/// A table in which a row may have a mean and an interval to draw.
#[derive(Serialize)]
pub struct Standings {
    caption: String,
    /// The name of each column, and whether it holds numbers.
    headings: Vec<(String, bool)>,
    rows: Vec<Row>,
    /// The column before which the intervals are drawn, and the figures at the two ends of their scale.
    bars: Option<(usize, [String; 2])>,
}

#[derive(Serialize)]
struct Row {
    key: String,
    cells: Vec<String>,
    /// The places of the mean and of the interval on the scale, from 0 to 1.
    mean: Option<f64>,
    interval: Option<[f64; 2]>,
    /// Whether a test has shown it to be worse.
    is_beaten: bool,
}

impl Standings {
    fn of_cells(headings: &[Heading], rows: Vec<Vec<String>>) -> Self {
        let heading = |it: &Heading| (it.name.clone(), it.kind == ColumnKind::Numeric);
        let row = |cells: Vec<String>| Row {
            key: cells.first().cloned().unwrap_or_default(),
            cells: cells
                .iter()
                .map(|cell| excerpt(cell, LONGEST_CELL))
                .collect(),
            mean: None,
            interval: None,
            is_beaten: false,
        };
        Self {
            caption: String::new(),
            headings: headings.iter().map(heading).collect(),
            rows: rows.into_iter().take(MOST_ROWS).map(row).collect(),
            bars: None,
        }
    }

    /// Draws the intervals before the column `bars_at`. `marks` has the key of each row, and whether it is beaten.
    fn of_estimates(
        table: EstimateTable,
        bars_at: usize,
        marks: impl Iterator<Item = (Json, bool)>,
    ) -> Self {
        let EstimateTable {
            headings,
            rows,
            estimates,
            scale,
        } = table;
        let mut standings = Self::of_cells(&headings, rows);
        for ((row, (mean, interval)), (key, is_beaten)) in
            standings.rows.iter_mut().zip(estimates).zip(marks)
        {
            row.key = format!(
                "{:x}",
                xxhash_rust::xxh3::xxh3_64(key.to_string().as_bytes())
            );
            row.mean = mean.map(|mean| scale.share(mean));
            row.interval = interval.map(|ends| ends.map(|end| scale.share(end)));
            row.is_beaten = is_beaten;
        }
        standings.bars = Some((bars_at, scale.ends()));
        standings
    }

    fn with_caption(self, caption: String, all_rows: usize) -> Self {
        let caption = match all_rows - self.rows.len() {
            0 => caption,
            more => format!(
                "{caption} Not shown: the {} with the worst means.",
                counted(more as u64, "group")
            ),
        };
        Self { caption, ..self }
    }

    /// Returns each group's own figures beside its difference from the baseline, if any group has a mean.
    pub fn of_groups(tests: &GroupStats) -> Option<Self> {
        let mut groups: Vec<Group> = tests.groups.iter().take(MOST_ROWS).cloned().collect();
        groups.iter().find(|group| group.mean.is_some())?;
        // Runs may each have variables of their own.
        let names = groups[0].shown.keys();
        let is_used = |name: &&String| {
            groups
                .iter()
                .any(|group| group.shown.get(*name).is_some_and(Option::is_some))
        };
        let kept: Vec<String> = names.filter(is_used).take(MOST_COLUMNS).cloned().collect();
        groups
            .iter_mut()
            .for_each(|group| group.shown.retain(|name, _| kept.contains(name)));

        let mut table = stats::group_table(&groups);
        let bars_at = table.headings.len();
        let mut caption = format!("{}.", stats::direction(&tests.metric, tests.maximize));
        if groups.len() > 1 {
            caption += &format!(" Differences are {}.", stats::method(tests.test));
            table.headings.extend(stats::difference_headings());
            for (row, group) in table.rows.iter_mut().zip(&groups) {
                row.extend(stats::difference_cells(group, &table.scale));
            }
        }
        let marks = groups
            .iter()
            .map(|group| (json!(group.key), group.verdict == GroupVerdict::Worse));
        Some(Self::of_estimates(table, bars_at, marks).with_caption(caption, tests.groups.len()))
    }

    /// Returns the standings of a race, or its changes from its baseline. It has neither before a round is over.
    pub fn of_race(result: &RaceResult) -> Option<Self> {
        let caption = format!("{}.", stats::direction(&result.metric, result.maximize));
        if let Some((headings, rows)) = race::changes(result) {
            let count = rows.len();
            return Some(Self::of_cells(&headings, rows).with_caption(caption, count));
        }
        let table = race::standings(result)?;
        let bars_at = table.headings.len();
        let marks = result
            .groups
            .iter()
            .map(|point| (json!(point.key), point.dropped_at.is_some()));
        Some(Self::of_estimates(table, bars_at, marks).with_caption(caption, result.groups.len()))
    }
}

/// Returns the mean and the interval of the best points of a race after each of some rounds.
pub fn race_course(contest: &Contest, result: &RaceResult) -> Json {
    let racers = result.groups.iter().zip(histories(contest, MOST_RACERS));
    let racers = racers.filter(|(_, history)| !history.is_empty());
    let racers = racers.map(|(point, history)| json!({ "label": point.label, "dropped_at": point.dropped_at, "history": history }));
    let confidence = approximate(100.0 * result.confidence, 10);
    let mut caption = format!(
        "Each point's mean so far, with its {confidence}% interval. A line ends where its point left the race."
    );
    if result.groups.len() > MOST_RACERS {
        caption += &format!(
            " These are the best {MOST_RACERS} of {} points.",
            result.groups.len()
        );
    }
    json!({
        "metric": result.metric,
        "unit": format!("{}s", result.unit),
        "racers": Vec::from_iter(racers),
        "caption": caption,
    })
}
