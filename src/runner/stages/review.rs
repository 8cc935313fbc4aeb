//! Compares the stage runs behind a finished point with today's stages.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::Stages;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::{Point, PointKey};

/// How today's stages differ from those that a run has used.
#[derive(Default)]
pub struct StageChanges {
    /// The stages that have another command now, or that the run did not have.
    pub commands: BTreeSet<Rc<str>>,
    /// The edited files of the stages' code.
    pub code: BTreeSet<Rc<str>>,
    /// Whether the run is no result of this call, even without `refresh`. Either a stage is to be repeated, or the run's
    /// own command has become a stage.
    pub must_run_again: bool,
}

impl StageChanges {
    pub fn is_empty(&self) -> bool {
        self.commands.is_empty() && self.code.is_empty() && !self.must_run_again
    }
}

impl Stages<'_> {
    /// Compares the stages of the run at `seq` with those that its point has today.
    ///
    /// Where a command has changed, the old stage run goes on to serve the call until `refresh` replaces it. So new
    /// points do not bring a second version of the stage into the results.
    pub fn review(&self, point: &Point, seq: i64, invocation: i64) -> Result<StageChanges> {
        let mut changes = StageChanges::default();
        let mut used = self.code.store.stage_runs_used_by(seq)?;
        let keys = self.book.pipeline.keys(self.book.source(point));
        for (stage, key) in keys.into_iter().enumerate() {
            let name = self.name(stage);
            let Some(run) = used.iter_mut().find(|run| *run.stage == **name) else {
                changes.commands.insert(name.clone());
                let route = self.route(point)?;
                changes.must_run_again |= self
                    .invocations(stage, point, &route)?
                    .contains(&invocation);
                continue;
            };
            changes.must_run_again |= self.is_to_be_repeated(stage, &run.id);
            changes
                .code
                .extend(self.changes_of(stage, point, run)?.code.iter().cloned());
            if run.key != key {
                changes.commands.insert(name.clone());
                if self.has_same_values(stage, point, &run.id)? {
                    let findings = &mut *self.book.findings.borrow_mut();
                    let old = findings.with_old_command.entry(key).or_default();
                    if old.iter().all(|known| known.seq != run.seq) {
                        old.push(run.clone());
                    }
                }
            }
        }
        Ok(changes)
    }

    /// Tells whether a stage run had exactly the values that the stage depends on at a point. It has not if a placeholder
    /// was added to the command, and then it must not stand in for today's run.
    fn has_same_values(&self, stage: usize, point: &Point, run: &RunId) -> Result<bool> {
        let then = self.code.store.run(run)?.vars;
        let pairs = then
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        Ok(PointKey::of(pairs) == self.book.values_behind(stage, point).key())
    }
}
