//! Replays a race from the database, and picks the next run that it needs.

use super::picker::Picker;
use super::results::{RaceRunState, RaceRuns};
use crate::analysis::race::{Contest, Schedule, Standing};
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::experiment::RaceTerms;
use crate::model::margin::Margin;
use crate::model::point::{Point, REP};
use crate::model::space::Space;
use crate::request;
use crate::results::ledger::{Ledger, PointState};
use crate::results::metric::MetricReader;
use crate::results::race_gate::RaceGate;
use crate::runner::observer::Observer;
use crate::runner::signals;

/// While a round is slow to end, runs of later rounds may be launched: one round ahead for every this many rounds so
/// far.
const ROUNDS_PER_ROUND_AHEAD: u64 = 20;

/// The options that a race has in addition to those of a sweep.
pub struct RaceSpec {
    pub margin: Option<Margin>,
    pub baseline: Option<String>,
    pub confidence: f64,
    pub seed: i64,
    pub failed_as: Option<f64>,
}

impl RaceSpec {
    pub fn of(request: &request::Race) -> Result<Self> {
        let request::Race {
            margin,
            confidence,
            failed_as,
            ..
        } = *request;
        let seed = request.options.seed;
        if !(0.5..1.0).contains(&confidence) {
            refuse!("'confidence' must be at least 0.5 and less than 1, as in 0.95");
        }
        if request.baseline.is_none() && margin.is_some_and(|margin| margin.size() <= 0.0) {
            refuse!("'margin' must be more than 0; leave it out to race for a winner alone");
        }
        if request.options.prune.is_some() {
            refuse!("a race cannot take 'prune', since a pruned run has no result to compare");
        }
        Ok(Self {
            margin,
            baseline: request.baseline.as_ref().map(|name| name.text.to_string()),
            confidence,
            seed,
            failed_as,
        })
    }
}

/// Picks the missing runs of the points that are still in the race, round by round.
///
/// A round counts only when it and all earlier rounds are complete. So the verdict does not depend on which runs end
/// first.
pub struct RacePicker<'a> {
    pub contest: Contest,
    pub results: RaceRuns<'a>,
    /// The sequence number of an abandoned run that blocks the race. Only reading the database again can free its
    /// point.
    pub abandoned: Option<i64>,
    schedule: &'a Schedule,
    gate: RaceGate<'a>,
    /// How many runs may be active at once.
    concurrency: usize,
    /// The results so far of the first incomplete round.
    round: Vec<Option<f64>>,
    /// Whether that round waits for a run that is under way.
    is_waiting: bool,
    /// The round, and the place in it, of the next run to consider launching.
    cursor: (u64, u64),
    /// The seed of the order in which the points of a round are launched, unless that is the order of the space.
    pub shuffled_by: Option<i64>,
    /// The order of the points at the cursor.
    order: Vec<usize>,
}

impl<'a> RacePicker<'a> {
    /// Replays the race as far as the stored runs allow.
    pub fn replay(
        terms: &RaceTerms,
        schedule: &'a Schedule,
        results: RaceRuns<'a>,
        concurrency: usize,
        ledger: &mut Ledger,
    ) -> Result<Self> {
        let contest = || schedule.contest(terms);
        let (store, id) = (results.store, results.experiment);
        let gate = || RaceGate::new(store, id, terms, schedule);
        let mut race = Self {
            gate: gate(),
            contest: contest(),
            results,
            concurrency,
            abandoned: None,
            schedule,
            round: Vec::new(),
            is_waiting: false,
            cursor: (0, 0),
            shuffled_by: None,
            order: (0..schedule.points.len()).collect(),
        };
        race.advance(ledger)?;
        let has_no_value = race
            .contest
            .entrants
            .iter()
            .all(|entrant| entrant.values.is_empty());
        if (!race.is_over() || has_no_value) && race.results.retry_trailing() {
            (race.contest, race.round, race.gate) = (contest(), Vec::new(), gate());
            race.advance(ledger)?;
        }
        race.gate.is_live = true;
        Ok(race)
    }

    pub fn is_over(&self) -> bool {
        self.schedule.is_over(&self.contest)
    }

    /// Adds every complete round to the contest.
    fn advance(&mut self, ledger: &mut Ledger) -> Result<()> {
        (self.is_waiting, self.abandoned) = (false, None);
        while !self.is_over() {
            signals::check()?;
            let Some(point) = self.schedule.run_at(&self.contest, self.round.len()) else {
                self.contest.add_round(&std::mem::take(&mut self.round))?;
                self.results.metric.check(MetricReader::RUNS_BEFORE_CHECK)?;
                continue;
            };
            match self.results.state_of(ledger, &point)? {
                RaceRunState::Over(value) => self.round.push(value),
                _ if self.gate.settle(&mut self.contest)? => self.round.clear(),
                slot => {
                    self.is_waiting = slot == RaceRunState::Pending;
                    self.abandoned = if let RaceRunState::Abandoned(seq) = slot {
                        Some(seq)
                    } else {
                        None
                    };
                    break;
                }
            }
        }
        Ok(())
    }

    /// Returns the completed runs that the race has used, as a subset of its space.
    pub fn taken(&self, ledger: &Ledger) -> Space {
        let Schedule { space, .. } = self.schedule;
        let mut kept = Vec::new();
        for (point, entrant) in self.contest.entrants.iter().enumerate() {
            for round in 0..entrant.dropped_at.unwrap_or(self.contest.rounds) {
                kept.extend(
                    (0..self.schedule.runs_per_round())
                        .map(|run| self.schedule.index(round, point, run) as u32),
                );
            }
        }
        kept.retain(|&at| {
            ledger
                .get(space.point(at.into()).key())
                .is_some_and(|entry| entry.state == PointState::Done)
        });
        kept.sort_unstable();
        Space::Subset {
            of: space.clone().into(),
            kept,
        }
    }

    pub fn standings(&self) -> Vec<Standing> {
        Standing::of_all(&self.contest, &self.schedule.points)
    }
}

impl Picker for RacePicker<'_> {
    fn has_more(&self) -> bool {
        !self.is_over()
            && self.abandoned.is_none()
            && (self.is_waiting || self.cursor.0 < self.schedule.rounds())
    }

    fn next(&mut self, ledger: &mut Ledger) -> Result<Option<Point>> {
        let (runs, points) = (
            self.schedule.runs_per_round(),
            self.schedule.points.len() as u64,
        );
        let rounds = self.contest.rounds;
        let to_fill_the_jobs =
            (self.concurrency as u64).div_ceil(self.contest.contenders.len() as u64 * runs);
        let end = (rounds + 1 + 2 * to_fill_the_jobs + rounds / ROUNDS_PER_ROUND_AHEAD)
            .min(self.schedule.rounds());
        self.cursor = self.cursor.max((rounds, 0));
        while self.cursor.0 < end && !self.is_over() {
            let (round, at) = self.cursor;
            self.cursor = if at + 1 == points * runs {
                (round + 1, 0)
            } else {
                (round, at + 1)
            };
            if let Some(seed) = self.shuffled_by.filter(|_| at % points == 0) {
                let key = |entrant| {
                    self.schedule
                        .space
                        .point(self.schedule.index(round, entrant, at / points))
                        .key()
                };
                self.order
                    .sort_by_cached_key(|&entrant| key(entrant).place(seed));
            }
            let entrant = self.order[(at % points) as usize];
            if self.contest.entrants[entrant].dropped_at.is_none() {
                let point =
                    self.schedule
                        .space
                        .point(self.schedule.index(round, entrant, at / points));
                if self.results.state_of(ledger, &point)? == RaceRunState::Missing {
                    return Ok(Some(point));
                }
            }
        }
        Ok(None)
    }

    fn catch_up(&mut self, ledger: &mut Ledger, observer: &mut dyn Observer) -> Result<()> {
        let (rounds, contenders) = (self.contest.rounds, self.contest.contenders.len());
        ledger.catch_up(self.results.store)?;
        self.advance(ledger)?;
        if self.contest.rounds > rounds {
            // A point that is decided against a baseline has not been beaten.
            let beaten = match self.contest.rules.has_baseline {
                true => 0,
                false => contenders - self.contest.contenders.len(),
            };
            observer.standings(beaten, &|| self.standings());
        }
        Ok(())
    }

    fn runs_left(&self) -> Option<u64> {
        let runs = self.contest.contenders.len() as u64 * self.schedule.runs_per_round();
        let left = (self.schedule.rounds() - self.contest.rounds) * runs - self.round.len() as u64;
        Some(if self.is_over() { 0 } else { left })
    }

    fn still_needs(&self, point: &Point) -> bool {
        let entrant = point.clone().without(CASE).without(REP).key();
        let is_it = |&at: &usize| self.schedule.points[at].key() == entrant;
        !self.is_over() && self.contest.contenders.iter().any(is_it)
    }

    fn needs_every_result(&self) -> bool {
        true
    }

    fn is_adaptive(&self) -> bool {
        true
    }
}
