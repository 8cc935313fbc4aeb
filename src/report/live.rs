//! The view of a sweep while it runs, as lines that fit a terminal.

use super::table::truncate;
use super::{failures, race, run};
use crate::analysis::race::Standing;
use crate::model::number::{approximate, digits_to_tell_apart, spell};
use crate::model::point::Texts;
use crate::model::text::{assignments, excerpt};
use crate::model::time::show_seconds;
use crate::results::monitor::{LiveCurve, OpenRun, ProgressSnapshot};

const WIDEST_BAR: usize = 20;
const SPARKS: usize = 12;
const MOST_CAUSES: usize = 3;

/// All that the view shows.
pub struct LiveView<'a> {
    pub name: &'a str,
    /// The counts and the time left.
    pub counts: &'a str,
    /// How much is done, from 0 to 1, if that is known.
    pub share: Option<f64>,
    pub snapshot: &'a ProgressSnapshot,
    /// The standings of a race, which are shown instead of the best run.
    pub standings: &'a [Standing],
}

/// A curve's latest step and value, as in `step 3 loss 0.41`.
pub fn latest(curve: &LiveCurve) -> String {
    format!(
        "step {} {} {}",
        spell(curve.step),
        excerpt(&curve.metric, 20),
        approximate(curve.value, 4)
    )
}

fn label(vars: &Texts) -> String {
    assignments(vars.iter())
}

impl LiveView<'_> {
    /// Lays the view out for a terminal of this size, leaving one column and one row free.
    pub fn lines(&self, (columns, rows): (usize, usize)) -> Vec<String> {
        let (width, height) = (
            columns.saturating_sub(1).max(1),
            rows.saturating_sub(1).max(1),
        );
        let ProgressSnapshot {
            best,
            best_of_searches,
            running,
            failure_causes,
        } = self.snapshot;
        let mut lines = vec![self.heading(width)];
        let failures = failures::lines(failure_causes, MOST_CAUSES);
        let room = height.saturating_sub(2 + failures.len());
        if !self.standings.is_empty() {
            lines.extend(race::live_lines(
                self.standings,
                width,
                room - running.len().min(room / 3),
            ));
        }
        let bests = best.iter().chain(best_of_searches.iter().take(room / 2));
        for best in bests.filter(|_| self.standings.is_empty()) {
            let value = approximate(
                best.value,
                digits_to_tell_apart([best.value, best.value.round()], 4),
            );
            let source = match best.runs {
                1 => format!("run {}", best.run.short()),
                runs => format!("the mean of {runs} runs"),
            };
            lines.push(format!(
                "best {} {value}: {} ({source})",
                excerpt(&best.metric, 30),
                label(&best.vars)
            ));
        }
        let room = (room + 1).saturating_sub(lines.len());
        let shown = if running.len() > room {
            room.saturating_sub(1)
        } else {
            running.len()
        };
        lines.extend(run_lines(&running[..shown], width));
        lines.extend(
            (shown < running.len()).then(|| format!("  and {} more", running.len() - shown)),
        );
        lines.extend(
            (!failures.is_empty())
                .then(|| "failed".to_owned())
                .into_iter()
                .chain(failures),
        );
        lines
            .into_iter()
            .take(height)
            .map(|line| truncate(line.into(), width))
            .collect()
    }

    fn heading(&self, width: usize) -> String {
        let (name, counts) = (excerpt(self.name, 24), self.counts);
        let room = width
            .saturating_sub(name.chars().count() + counts.len() + 2)
            .min(WIDEST_BAR);
        match self.share.filter(|_| room >= 5) {
            Some(share) => {
                let full = (share.clamp(0.0, 1.0) * room as f64) as usize;
                format!(
                    "{name} {}{} {counts}",
                    "█".repeat(full),
                    "░".repeat(room - full)
                )
            }
            None => format!("{name}: {counts}"),
        }
    }
}

/// A line for each run. Its variables get the room that its figures leave.
fn run_lines(runs: &[OpenRun], width: usize) -> Vec<String> {
    let cells = |open: &OpenRun| {
        let curve = open
            .curve
            .as_ref()
            .map(|curve| (run::sparkline(&curve.points, SPARKS), latest(curve)));
        let (sparks, latest) = curve.unwrap_or_default();
        [
            open.elapsed_s.map_or("queued".into(), show_seconds),
            match &open.stage {
                Some(stage) => format!("[{}] {}", excerpt(stage, 20), label(&open.vars)),
                None => label(&open.vars),
            },
            sparks,
            latest,
        ]
    };
    let cells: Vec<_> = runs.iter().map(cells).collect();
    let [time, vars, sparks, latest] = [0, 1, 2, 3].map(|at| {
        cells
            .iter()
            .map(|row| row[at].chars().count())
            .max()
            .unwrap_or(0)
    });
    let vars = vars.min(width.saturating_sub(time + sparks + latest + 15).max(12));
    let line = |(open, [elapsed, label, curve, latest]): (&OpenRun, [String; 4])| {
        let label = truncate(label.into(), vars.max(1));
        format!(
            "  {} {elapsed:>time$} {label:vars$} {curve:sparks$} {latest}",
            open.run.short()
        )
        .trim_end()
        .to_owned()
    };
    runs.iter().zip(cells).map(line).collect()
}
