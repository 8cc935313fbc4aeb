//! Passes the steps and outcomes of a sweep's runs to the pruner.

use crate::analysis::pruning::{Obstacle, Pruner};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::json::Object;
use crate::model::library::Library;
use crate::model::number;
use crate::model::point::Point;
use crate::model::run::{Outcome, RunStatus};
use crate::model::text::counted;
use crate::request::RunOptions;
use crate::results::goal;
use crate::results::ledger::Ledger;
use crate::store::{Scan, Store};

/// Runs are compared with the latest finished ones. At least this many are loaded, and more until they have
/// [`MOST_EARLIER_STEPS`] steps.
const FEWEST_EARLIER_RUNS: usize = 100;
const MOST_EARLIER_STEPS: usize = 200_000;

/// The pruner of a sweep, which does nothing without the option `prune`.
#[derive(Default)]
pub struct Pruning {
    pruner: Option<Pruner>,
    /// How many more of this call's runs could have been pruned than could not.
    surplus_of_prunable: i64,
    has_warned: bool,
    capture: Option<Library>,
}

impl Pruning {
    /// Starts from the steps of the runs that are done already, and that have the `fixed` values.
    pub fn new(
        store: &Store,
        experiment: &ExperimentId,
        options: &RunOptions,
        fixed: &Point,
        ledger: &mut Ledger,
        has_work: bool,
    ) -> Result<Self> {
        let Some(rule) = options.prune else {
            return Ok(Self::default());
        };
        let mut pruner = Pruner::new(
            rule,
            goal::goal(store, experiment, &options.goal)?,
            options.step_key(),
        );
        let mut done = Vec::new();
        store.scan(experiment, Scan::WITHOUT_OUTPUT, |row| {
            if matches!(row.status, RunStatus::Completed | RunStatus::Pruned)
                && ledger.counts(store, row)?
                && fixed.pairs().all(|(name, value)| {
                    ledger
                        .value(row, name)
                        .is_some_and(|own| own == value || number::equal(own, value))
                })
            {
                done.push((RunId(row.id.to_owned()), row.status));
            }
            Ok(())
        })?;
        let mut read = 0;
        for (at, (run, status)) in done.iter().rev().enumerate() {
            if !has_work || (at >= FEWEST_EARLIER_RUNS && read >= MOST_EARLIER_STEPS) {
                break;
            }
            store.each_step(run, |step| {
                pruner.observe(run, &step);
                read += 1;
                Ok(())
            })?;
            if *status == RunStatus::Completed {
                pruner.note_completed(run);
            }
        }
        Ok(Self {
            pruner: Some(pruner),
            capture: options.scheduling.capture,
            ..Self::default()
        })
    }

    /// Records a step, and sets `should_prune` if the run is doing worse than the others.
    pub fn observe(&mut self, run: &RunId, step: &Object, should_prune: &mut bool) {
        if let Some(pruner) = &mut self.pruner
            && pruner.observe(run, step)
            && !*should_prune
        {
            *should_prune = pruner.should_prune(run);
        }
    }

    /// Whether the run has reached its last step. That may have happened since the decision to prune it.
    pub fn is_at_end(&self, run: &RunId) -> bool {
        self.pruner
            .as_ref()
            .is_some_and(|pruner| pruner.is_at_end(run))
    }

    /// Drops the steps of a run that starts afresh.
    pub fn forget(&mut self, run: &RunId) {
        if let Some(pruner) = &mut self.pruner {
            pruner.forget(run);
        }
    }

    /// Notes that the run is still under way, so that it could be stopped now.
    pub fn note_running(&mut self, run: &RunId) {
        if let Some(pruner) = &mut self.pruner {
            pruner.note_running(run);
        }
    }

    /// Records how a stored run ended. Returns a warning, once, when most runs so far could not have been pruned.
    pub fn note_outcome(
        &mut self,
        store: &Store,
        run: &RunId,
        outcome: &Outcome,
    ) -> Option<String> {
        let pruner = self.pruner.as_mut()?;
        let were_in_time = pruner.has_reported_in_time(run);
        pruner.forget(run);
        if matches!(outcome, Outcome::Failed { .. }) {
            return None;
        }
        // The stored steps lack those that a restart has purged, and those that were read twice.
        let loaded = store.each_step(run, |step| {
            pruner.observe(run, &step);
            Ok(())
        });
        if let Err(error) = loaded {
            pruner.forget(run);
            return Some(format!(
                "pruning goes on without run {}: {error}",
                run.short()
            ));
        }
        let mut obstacle = None;
        if *outcome == Outcome::Completed {
            pruner.note_completed(run);
            obstacle = pruner.obstacle(run, were_in_time);
        }
        self.surplus_of_prunable += if obstacle.is_some() { -1 } else { 1 };
        let obstacle = obstacle.filter(|_| self.surplus_of_prunable < 0 && !self.has_warned)?;
        self.has_warned = true;
        Some(warning(run, &obstacle, self.capture))
    }
}

fn warning(run: &RunId, obstacle: &Obstacle, capture: Option<Library>) -> String {
    const NAME_A_KEY: &str = "report a key that keeps rising, and name it with 'step_key'";
    let reason = match obstacle {
        Obstacle::NoMetric(metric) => format!("reported no step with '{metric}'"),
        Obstacle::NeverRises(key) => format!("reported a '{key}' that never rises; {NAME_A_KEY}"),
        Obstacle::StartsAgain(key) => format!("reported a '{key}' that starts again; {NAME_A_KEY}"),
        Obstacle::TooFewSteps(steps) => format!(
            "reported only {}, and a run is judged from its third step until before its last",
            counted(*steps as u64, "step")
        ),
        Obstacle::ArrivedLate if capture == Some(Library::Wandb) => {
            "sent its steps only at its end; an older wandb holds them back, and 0.32 does not"
                .to_owned()
        }
        Obstacle::ArrivedLate if capture.is_some() => {
            "logged its steps only at its end; log each one as it is reached".to_owned()
        }
        Obstacle::ArrivedLate => {
            "sent its steps only at its end; flush the output after each step, \
                                  or give a TensorBoard writer flush_secs=1"
                .to_owned()
        }
    };
    format!(
        "nothing can be pruned in runs like {}, which {reason}",
        run.short()
    )
}
