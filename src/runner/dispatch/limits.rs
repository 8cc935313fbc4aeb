//! The budget and the deadline of a call, and a request to drain.

use std::time::Instant;

use crate::model::error::{Result, refuse};
use crate::model::ids::ExperimentId;
use crate::model::json::Object;
use crate::model::text::{counted, suggest};
use crate::request::RunOptions;
use crate::request::budget::{Budget, RUNS};
use crate::results::spending::{Allowance, Spending};
use crate::runner::observer::{Spent, Stopped};
use crate::runner::requests;
use crate::runner::session::Session;
use crate::store::Store;

/// Says how many more runs may be launched.
pub struct Limits<'a> {
    session: &'a Session,
    store: &'a Store,
    budget: &'a Budget,
    deadline: Option<Instant>,
    stages: Vec<std::rc::Rc<str>>,
    spending: Option<Spending>,
    /// The limit that allowed no launch when [`Self::room`] was last called.
    pub reached: Option<Stopped>,
    pub last_room: usize,
}

impl<'a> Limits<'a> {
    pub fn new(
        session: &'a Session,
        store: &'a Store,
        experiment: &ExperimentId,
        options: &'a RunOptions,
        deadline: Option<Instant>,
    ) -> Self {
        let budget = &options.scheduling.budget;
        let stages: Vec<_> = options
            .stages
            .iter()
            .map(|stage| stage.name.clone())
            .collect();
        let is_reusable = |kept: &Spending| kept.is_reusable(store, experiment, budget, &stages);
        let spending =
            (!budget.0.is_empty()).then(|| match session.spending.take().filter(is_reusable) {
                Some(kept) => kept,
                None => Spending::new(experiment, &session.record.id, budget, stages.clone()),
            });
        Self {
            session,
            store,
            budget,
            deadline,
            stages,
            spending,
            reached: None,
            last_room: usize::MAX,
        }
    }

    pub fn has_budget(&self) -> bool {
        self.spending.is_some()
    }

    /// Whether a run has ended without reporting a key of the budget. The sweep then has to end with an error.
    pub fn lacks_budget_key(&self) -> bool {
        self.spending
            .as_ref()
            .is_some_and(|spending| spending.lacking.is_some())
    }

    /// Returns how many runs may be launched now. If the caller holds the write lock, the answer stays true until its
    /// claim.
    pub fn room(&mut self) -> Result<usize> {
        let Self {
            store,
            budget,
            deadline,
            ..
        } = *self;
        self.reached = deadline
            .is_some_and(|at| at <= Instant::now())
            .then_some(Stopped::Deadline);
        if requests::is_draining() {
            self.reached = Some(Stopped::Drain);
        }
        let mut room = usize::MAX;
        if let Some(spending) = &mut self.spending {
            spending.catch_up(store)?;
            room = match spending.allowance(store, budget, None)? {
                Allowance::Runs(count) => count,
                Allowance::Unknown => 0,
                Allowance::Spent => {
                    self.reached = Some(Stopped::Budget);
                    0
                }
            };
        }
        self.last_room = if self.reached.is_some() || self.lacks_budget_key() {
            0
        } else {
            room
        };
        Ok(self.last_room)
    }

    /// Returns how many runs of a step the budgets of the stages allow, as of the last call of [`Self::room`].
    ///
    /// A stage gets none once a later stage has spent its budget. The steps after such a stage go on, so that what it has
    /// been paid for is not left unused.
    pub fn room_of_step(&mut self, step: usize) -> Result<usize> {
        let Some(spending) = &self.spending else {
            return Ok(usize::MAX);
        };
        let mut room = usize::MAX;
        for (stage, name) in self.stages.iter().enumerate().skip(step) {
            match spending.allowance(self.store, self.budget, Some(name))? {
                Allowance::Spent => {
                    self.reached.get_or_insert(Stopped::Budget);
                    return Ok(0);
                }
                Allowance::Unknown if stage == step => room = 0,
                Allowance::Runs(count) if stage == step => room = count,
                _ => {}
            }
        }
        Ok(room)
    }

    /// Returns a note if some completed runs have no value for a key of the budget.
    pub fn note(&self) -> Option<String> {
        let account = self
            .spending
            .as_ref()?
            .accounts
            .iter()
            .find(|account| account.uncounted > 0)?;
        let runs = counted(account.uncounted, "earlier run");
        Some(format!(
            "the budget counts nothing for {runs} without '{}'",
            account.key
        ))
    }

    /// What has been spent of each key of the budget, as of the last call of [`Self::room`].
    pub fn spent(&self) -> Vec<Spent> {
        let Some(spending) = &self.spending else {
            return Vec::new();
        };
        let spent = |(key, most): &(std::rc::Rc<str>, f64)| {
            let account = spending
                .accounts
                .iter()
                .find(|account| account.key == *key && &**key != RUNS);
            Spent {
                key: key.to_string(),
                used: account.map_or(spending.runs as f64, |account| account.spent()),
                most: *most,
                is_estimate: account.is_some_and(|account| account.estimated > 0),
            }
        };
        self.budget.0.iter().map(spent).collect()
    }

    /// Fails if a completed run lacks a key of the budget. It also leaves the spending in the session, so that the next
    /// `e:run` of a loop need not count it again.
    pub fn conclude(&mut self) -> Result<()> {
        let Self { session, store, .. } = *self;
        let Some(mut spending) = self.spending.take() else {
            return Ok(());
        };
        let lacking = spending.lacking.take();
        session.spending.set(Some(spending));
        let Some((run, key)) = lacking else {
            return Ok(());
        };
        let output = store.run_state(&run)?.output.unwrap_or_default();
        let keys_of = |stage: Option<&str>, output: &Object| -> Vec<String> {
            let names = output.leaves().into_iter().map(|(name, _)| name);
            names
                .map(|name| stage.map_or(name.clone(), |stage| format!("{stage}.{name}")))
                .collect()
        };
        let mut hint = suggest(&key, keys_of(store.run(&run)?.stage.as_deref(), &output));
        for used in store.stage_uses(&run.0)? {
            let state = used
                .run
                .map(|run| store.find_run_state(&run))
                .transpose()?
                .flatten();
            if state
                .and_then(|state| state.output)
                .is_some_and(|output| output.get(&key).is_some())
            {
                hint = format!("; did you mean '{}.{key}'?", used.stage);
            }
        }
        refuse!(
            "the budget cannot be enforced, since run {} has no number under '{key}'{hint}",
            run.short()
        )
    }
}
