//! Tells a race against a baseline which of its points are decided, by the comparison that `exp check` makes.

use std::collections::HashSet;

use super::gate::{self, GateTerms};
use crate::analysis::frame::Frame;
use crate::analysis::race::{Contest, Schedule};
use crate::model::case::CASE;
use crate::model::error::Result;
use crate::model::experiment::RaceTerms;
use crate::model::ids::ExperimentId;
use crate::model::point::REP;
use crate::store::Store;

/// Each look reads all the runs. So a race that is under way skips one look for every this many rounds so far.
const ROUNDS_PER_SKIPPED_LOOK: u64 = 50;

pub struct RaceGate<'a> {
    store: &'a Store,
    id: &'a ExperimentId,
    schedule: &'a Schedule,
    /// There are none if the race has no baseline.
    terms: Option<GateTerms>,
    /// The number of rounds at the last look.
    looked_at: u64,
    /// Whether new runs are being made. A replay of the stored ones skips no look.
    pub is_live: bool,
}

impl<'a> RaceGate<'a> {
    pub fn new(
        store: &'a Store,
        id: &'a ExperimentId,
        terms: &RaceTerms,
        schedule: &'a Schedule,
    ) -> Self {
        Self {
            store,
            id,
            schedule,
            terms: GateTerms::of_race(terms),
            looked_at: 0,
            is_live: false,
        }
    }

    /// Takes the points that the whole rounds so far decide out of the contest. Returns whether there were any.
    ///
    /// Runs of later rounds do not count, since the race may be about to redo them.
    pub fn settle(&mut self, contest: &mut Contest) -> Result<bool> {
        let rounds = contest.rounds;
        let skipped = if self.is_live {
            rounds / ROUNDS_PER_SKIPPED_LOOK
        } else {
            0
        };
        let Some(terms) = self
            .terms
            .as_ref()
            .filter(|_| rounds > self.looked_at + skipped)
        else {
            return Ok(false);
        };
        self.looked_at = rounds;
        let cases: HashSet<&str> = contest
            .cases
            .iter()
            .take(rounds as usize)
            .map(|case| &**case)
            .collect();
        let is_taken = |frame: &Frame, row: usize| match self.schedule.has_cases() {
            true => gate::variable(frame, row, CASE).is_some_and(|case| cases.contains(case)),
            false => gate::variable(frame, row, REP)
                .is_none_or(|rep| rep.parse().is_ok_and(|rep: u64| rep <= rounds)),
        };
        let gate = gate::compare_rows(self.store, self.id, terms, Some(&is_taken))?;
        Ok(contest.settle(&gate, &self.schedule.points))
    }
}
