//! The points of a space that are not done.

use std::collections::{HashMap, HashSet};

use super::picker::Picker;
use super::reread::Rereader;
use super::review::{Reuse, Review};
use super::run_numbers::RunNumbers;
use crate::analysis::sequential::draw;
use crate::model::case::CASE;
use crate::model::error::Result;
use crate::model::point::{Point, PointKey, REP};
use crate::model::space::Space;
use crate::results::ledger::{Ledger, LedgerEntry, PointState};
use crate::runner::command::Preparer;
use crate::runner::observer::InitialCounts;
use crate::runner::reading::Sharing;
use crate::runner::reuse_warnings::ReuseWarnings;
use crate::runner::signals;
use indexmap::IndexSet;

/// Picks the points of a space that are not done, in order.
pub struct Backlog {
    pub space: Space,
    indices: std::vec::IntoIter<u32>,
    /// The points that failed in an earlier exec. They come last.
    pub failed: HashSet<PointKey>,
}

impl Backlog {
    /// Runs the points of each round in an order of its own. A round is one repeat, or one case of one repeat.
    pub fn shuffle(&mut self, seed: i64) {
        let untried = self.indices.len() - self.failed.len();
        let mut cases = IndexSet::new();
        self.indices.as_mut_slice()[..untried].sort_by_cached_key(|&index| {
            let point = self.space.point(index.into());
            let repeat = point.rep().parse::<u32>().unwrap_or(1);
            let (case, _) = cases.insert_full(point.get(CASE).map(|case| case.text.clone()));
            (repeat, case, point.key().place(seed))
        });
    }

    /// Takes the cases in a random order, so that a sweep which stops early has run a fair sample of them.
    ///
    /// The order is that of a race with the same seed, and depends only on the ids of the cases. So a later call goes
    /// on where this one stopped. All variants get a case before the next case, and all cases a repeat before the next.
    pub fn shuffle_cases(&mut self, seed: i64) {
        if !self.space.names().contains(CASE) {
            return;
        }
        let untried = self.indices.len() - self.failed.len();
        self.indices.as_mut_slice()[..untried].sort_by_cached_key(|&index| {
            let point = self.space.point(index.into());
            let repeat = point.get(REP).and_then(|rep| rep.text.parse::<u32>().ok());
            let place = point.get(CASE).map(|case| draw(&case.text, seed));
            (repeat.unwrap_or(1), place.unwrap_or(0))
        });
    }

    /// Puts points with the same persistent command next to each other, so that it is loaded less often. A command has
    /// at most `turn` runs before the next command gets its turn.
    pub fn group_by_command(&mut self, preparer: &Preparer, turn: usize) {
        let untried = self.indices.len() - self.failed.len();
        let (untried, failed) = self.indices.as_mut_slice().split_at_mut(untried);
        for indices in [untried, failed] {
            // This holds each command's place in the order, and how many of its points have come so far.
            let mut groups = HashMap::new();
            let mut placed: Vec<_> = indices
                .iter()
                .map(|&index| {
                    let group = preparer.command_group(&self.space.point(index.into()));
                    let next_place = groups.len();
                    let (place, earlier) = groups.entry(group).or_insert((next_place, 0));
                    *earlier += 1;
                    ((*earlier - 1) / turn, *place, index)
                })
                .collect();
            placed.sort_by_key(|&(round, place, _)| (round, place));
            for (index, (.., placed)) in indices.iter_mut().zip(placed) {
                *index = placed;
            }
        }
    }
}

impl Picker for Backlog {
    fn has_more(&self) -> bool {
        self.indices.len() > 0
    }

    fn next(&mut self, _: &mut Ledger) -> Result<Option<Point>> {
        Ok(self
            .indices
            .next()
            .map(|index| self.space.point(index.into())))
    }
}

/// Which points of a space are done, which are still to run, and which other processes are running.
#[derive(Default)]
pub struct SpaceStatus {
    pub counts: InitialCounts,
    pub reuse_warnings: ReuseWarnings,
    /// The points of cluster jobs that no process is collecting, by the sequence number of their run.
    pub orphaned: HashMap<i64, Point>,
    /// Whether these runs must reach their end, whatever the option `prune` says.
    pub forbids_pruning: bool,
    /// If every point is done, this has the sequence number of each point's run, in the order of the space.
    pub done_runs: Option<RunNumbers>,
}

impl SpaceStatus {
    /// Walks the space once, and checks each point that is to be run. Without a `rereader`, no run is read again.
    pub fn of(
        space: Space,
        ledger: &mut Ledger,
        preparer: &Preparer,
        review: Review,
        rereader: Option<Rereader>,
        concurrency: usize,
    ) -> Result<(Self, Backlog)> {
        let mut review = review.begin_call(&space)?;
        let mut status = Self::default();
        let mut sharing = Sharing::default();
        let mut untried = Vec::new();
        let mut failed = Vec::new();
        let mut done_runs = RunNumbers::default();
        for (index, point, key) in space.distinct_points() {
            signals::check()?;
            let mut entry = ledger.get(key);
            if let Some(done) = entry.filter(|entry| entry.state == PointState::Done) {
                let is_kept = match (review.check(&point, key, done, ledger)?, &rereader) {
                    (Reuse::Keep, _) => true,
                    (Reuse::ReadAgain, Some(rereader)) => {
                        rereader.refresh(&mut review.reuse_warnings, ledger, &point)?
                    }
                    _ => false,
                };
                if !is_kept {
                    ledger.reopen(key);
                    entry = ledger.get(key);
                }
            }
            if let Some(failed) =
                entry.filter(|entry| entry.state == PointState::Failed && !entry.was_cut_short)
                && let Some(rereader) = &rereader
                && let Some(warnings) = rereader.reread(&mut review, ledger, &point, failed)?
            {
                ledger.complete(key, failed.seq);
                entry = ledger.get(key);
                review.reuse_warnings.reread += 1;
                review.reuse_warnings.warnings.extend(warnings);
            }
            if entry.is_none_or(|entry| entry.state != PointState::Done) {
                sharing.add(preparer, &point);
            }
            if entry.is_none_or(|entry| entry.state == PointState::Failed) {
                preparer.check_values(&point)?;
            }
            match entry {
                Some(LedgerEntry {
                    state: PointState::Failed,
                    was_cut_short: false,
                    seq,
                    ..
                }) => failed.push((seq, index as u32, key)),
                None
                | Some(LedgerEntry {
                    state: PointState::Failed | PointState::Void,
                    ..
                }) => untried.push(index as u32),
                Some(LedgerEntry {
                    state: PointState::Taken,
                    ..
                }) => status.counts.taken += 1,
                Some(LedgerEntry {
                    state: PointState::Orphaned,
                    seq,
                    ..
                }) => _ = status.orphaned.insert(seq, point),
                Some(LedgerEntry {
                    state: PointState::Done,
                    seq,
                    ..
                }) => done_runs.push(seq),
            }
        }
        // Points that always fail could trigger `max_failures` in every sweep before it reached the others. So failed
        // points go last, with the oldest failure first.
        failed.sort_by_key(|&(seq, ..)| seq);
        untried.extend(failed.iter().map(|&(_, index, _)| index));
        // The runs of another process are no reason to refuse, since they take turns with ours.
        sharing.check(concurrency > 1 && !untried.is_empty())?;
        status.reuse_warnings = review.finish(ledger)?;
        status.counts.to_run = untried.len() as u64;
        status.counts.done = done_runs.len() as u64;
        let is_all_done =
            untried.is_empty() && status.counts.taken == 0 && status.orphaned.is_empty();
        status.done_runs = is_all_done.then_some(done_runs);
        let failed = failed.into_iter().map(|(.., key)| key).collect();
        Ok((
            status,
            Backlog {
                space,
                indices: untried.into_iter(),
                failed,
            },
        ))
    }
}
