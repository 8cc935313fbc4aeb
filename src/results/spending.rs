//! What the runs of an experiment have used of its budget.

use std::rc::Rc;

use super::columns::ColumnReader;
use super::cursor::{ChangeCursor, Revisit};
use crate::model::column::ColumnRef;
use crate::model::error::{Result, refuse};
use crate::model::ids::{ExecId, ExperimentId, RunId};
use crate::model::json::output_members;
use crate::model::run::RunStatus;
use crate::request::budget::DURATION;
use crate::request::budget::{Budget, RUNS};
use crate::store::{RunRow, Store};

/// Ten costs of 0.1 use up a budget of 1, though their floats add up to less.
const ROUNDING: f64 = 1e-9;

/// How many more runs a budget allows now.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Allowance {
    /// No more runs, unless the active ones turn out cheaper than the mean.
    Spent,
    /// No more runs until an active one has shown what a run costs.
    Unknown,
    Runs(usize),
}

/// The use of one key.
pub struct Account {
    pub key: Rc<str>,
    /// The stage whose runs report the key, if it has the form `NAME.KEY`.
    stage: Option<Rc<str>>,
    column: ColumnRef,
    pub total: f64,
    /// The runs that have the key.
    measured: u64,
    /// The runs that were stopped before they could report their use.
    pub estimated: u64,
    /// The completed runs of other processes that lack the key.
    pub uncounted: u64,
}

/// The use of every run, outdated and failed ones included. It reads each run once, and again while it is open.
pub struct Spending {
    pub accounts: Vec<Account>,
    pub runs: u64,
    /// The first run of this process that was completed without a key, and that key.
    pub lacking: Option<(RunId, Rc<str>)>,
    experiment: ExperimentId,
    exec: ExecId,
    /// The names of the call's stages.
    stages: Vec<Rc<str>>,
    /// The stage and the owner of each run that has not ended.
    open: Vec<(Option<String>, Option<ExecId>)>,
    cursor: ChangeCursor,
    columns: ColumnReader,
}

impl Account {
    fn new(key: &Rc<str>, stages: &[Rc<str>]) -> Self {
        let of_stage = key
            .split_once('.')
            .filter(|(start, _)| stages.iter().any(|name| &**name == *start));
        Self {
            key: key.clone(),
            stage: of_stage.map(|(stage, _)| stage.into()),
            column: ColumnRef::parse(of_stage.map_or(key, |(_, rest)| rest)),
            total: 0.0,
            measured: 0,
            estimated: 0,
            uncounted: 0,
        }
    }

    /// Tells whether the runs of a stage, or else those of `cmd`, use this key. All steps use `duration_s`.
    fn covers(&self, stage: Option<&str>) -> bool {
        self.stage.as_deref() == stage || &*self.key == DURATION
    }

    fn mean(&self) -> Option<f64> {
        (self.measured > 0).then(|| self.total / self.measured as f64)
    }

    /// Returns the total. Runs that could not report their use count at the mean.
    pub fn spent(&self) -> f64 {
        self.total + self.mean().unwrap_or(0.0) * self.estimated as f64
    }
}

impl Spending {
    pub fn new(
        experiment: &ExperimentId,
        exec: &ExecId,
        budget: &Budget,
        stages: Vec<Rc<str>>,
    ) -> Self {
        Self {
            accounts: keys(budget).map(|key| Account::new(key, &stages)).collect(),
            stages,
            runs: 0,
            lacking: None,
            experiment: experiment.clone(),
            exec: exec.clone(),
            open: Vec::new(),
            cursor: ChangeCursor::with_stages(),
            columns: ColumnReader::default(),
        }
    }

    /// Tells whether it counts what this budget needs, and no run that it has counted was edited since its last read.
    pub fn is_reusable(
        &self,
        store: &Store,
        experiment: &ExperimentId,
        budget: &Budget,
        stages: &[Rc<str>],
    ) -> bool {
        self.experiment == *experiment
            && self.stages == stages
            && self.columns.has_current_formulas(store, experiment)
            && keys(budget).eq(self.accounts.iter().map(|account| &account.key))
            && matches!(self.cursor.has_edits(store, experiment), Ok(false))
    }

    /// Refuses a key whose formula reads a stage, since it would count a stage run once for each run that used it.
    fn check_formulas(&mut self, store: &Store) -> Result<()> {
        self.columns.load_formulas(store, &self.experiment)?;
        for account in self.accounts.iter().filter(|it| it.stage.is_none()) {
            for input in self.columns.inputs(&account.column) {
                let start = input.printed_key().split('.').next();
                if let Some(stage) = self.stages.iter().find(|name| Some(&***name) == start) {
                    refuse!(
                        "the budget's key '{}' reads the stage '{stage}', whose runs may be shared; \
                         give that stage a budget of its own, as in {stage}.KEY",
                        account.key
                    );
                }
            }
        }
        Ok(())
    }

    /// Reads the runs that are new, or were open last time. After a deletion it counts all runs again.
    ///
    /// An edit does not make it count again, since a callback that edits each result would then make a sweep quadratic.
    pub fn catch_up(&mut self, store: &Store) -> Result<()> {
        store.read(|| {
            if self.cursor.seq().is_none() && !self.stages.is_empty() {
                self.check_formulas(store)?;
            }
            let experiment = self.experiment.clone();
            let mut cursor = std::mem::take(&mut self.cursor);
            let changes = cursor.changes(store, &experiment)?;
            self.runs -= self
                .open
                .drain(..)
                .filter(|(stage, _)| stage.is_none())
                .count() as u64;
            if changes.needs_restart || !changes.deleted.is_empty() || cursor.seq().is_none() {
                (cursor, self.runs) = (ChangeCursor::with_stages(), 0);
                for account in &mut self.accounts {
                    *account = Account::new(&account.key, &self.stages);
                }
            }
            let with_output = !self.accounts.is_empty();
            cursor.read_runs(store, &experiment, &changes, with_output, |row| {
                self.enter(store, row)
            })?;
            self.cursor = cursor;
            Ok(())
        })
    }

    fn enter(&mut self, store: &Store, row: &RunRow) -> Result<Revisit> {
        self.runs += u64::from(row.stage().is_none());
        // A child can complete its own run with `exp run record`, and then go on.
        if row.status.is_open() || row.owner().is_some() {
            self.open.push((
                row.stage().map(str::to_owned),
                row.owner().map(|owner| ExecId(owner.to_owned())),
            ));
            return Ok(Revisit::NextTime);
        }
        let was_ended = (row.was_cut_short() && !row.has_failed_temporarily())
            || row.status == RunStatus::Pruned
            || row.failure() == Some("timeout");
        // The run that a copy was made of has paid for it.
        if self.accounts.is_empty() || row.is_copy() {
            return Ok(Revisit::No);
        }
        let sums = store.spent_on_cases(row.id)?.map(|sums| sums.text());
        let mut values = self.columns.run(store, row);
        // A stage run is counted by itself, and not once for each run that used it.
        values.hides_stages = true;
        values.case_sums = sums.as_deref().map(output_members).unwrap_or_default();
        for account in self
            .accounts
            .iter_mut()
            .filter(|account| account.covers(row.stage()))
        {
            match values
                .number(&account.column)?
                .filter(|used| used.is_finite())
            {
                Some(used) => {
                    (account.total, account.measured) = (account.total + used, account.measured + 1)
                }
                None if was_ended => account.estimated += 1,
                None if row.status != RunStatus::Completed => {}
                None if row.exec() == Some(&self.exec.0) => {
                    self.lacking
                        .get_or_insert_with(|| (RunId(row.id.to_owned()), account.key.clone()));
                }
                None => account.uncounted += 1,
            }
        }
        Ok(Revisit::No)
    }

    /// How many runs of a stage, or else of `cmd`, may be launched now. Those under way count at the mean so far.
    pub fn allowance(
        &self,
        store: &Store,
        budget: &Budget,
        stage: Option<&str>,
    ) -> Result<Allowance> {
        let runs = |count: f64| {
            if count >= 1.0 {
                Allowance::Runs(count as usize)
            } else {
                Allowance::Spent
            }
        };
        let mut least = runs(
            budget
                .get(RUNS)
                .map_or(f64::INFINITY, |most| most - self.runs as f64),
        );
        if stage.is_some() {
            least = Allowance::Runs(usize::MAX);
        }
        for account in self.accounts.iter().filter(|account| account.covers(stage)) {
            let owners = || {
                let covered = self
                    .open
                    .iter()
                    .filter(|(stage, _)| account.covers(stage.as_deref()));
                covered.filter_map(|(_, owner)| owner.as_ref())
            };
            let most = budget.get(&account.key).unwrap_or(f64::INFINITY);
            let left = most * (1.0 - ROUNDING) - account.spent();
            least = least.min(match account.mean() {
                _ if left <= 0.0 => Allowance::Spent,
                Some(mean) if mean > 0.0 => runs((left / mean).ceil() - owners().count() as f64),
                Some(_) => Allowance::Runs(usize::MAX),
                None if owners().try_fold(false, |any, owner| {
                    store.is_alive(owner).map(|is| any || is)
                })? =>
                {
                    Allowance::Unknown
                }
                None => Allowance::Runs(1),
            });
        }
        Ok(least)
    }
}

fn keys(budget: &Budget) -> impl Iterator<Item = &Rc<str>> {
    budget
        .0
        .iter()
        .map(|(key, _)| key)
        .filter(|key| &***key != RUNS)
}
