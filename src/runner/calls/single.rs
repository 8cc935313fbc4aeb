//! `e:run` runs one point that the script has picked.

use super::call::Call;
use super::other_processes::Awaited;
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::ids::RunId;
use crate::model::point::Point;
use crate::model::space::Space;
use crate::results::ledger::PointState;
use crate::runner::observer::{Observer, Stopped};
use crate::runner::session::ledgers::Keeping;

impl Call<'_> {
    /// Runs one point. Returns the run of its last repeat, or `None` if a dry run, a limit or
    /// temporary failures leave it without a result.
    pub fn run(&self, mut point: Point, observer: &mut dyn Observer) -> Result<Option<RunId>> {
        let store = &*self.store;
        if self.cases.is_some() && point.get(CASE).is_none() {
            refuse!("e:run runs one point, and so takes no 'cases'; use e:sweep");
        }
        self.record_cases(observer)?;
        let variables = store.variables(&self.experiment.id)?;
        variables.spellings().apply_to_point(&mut point);
        self.add_revision(&mut point)?;
        let space = Space::Points(vec![point]).repeated(self.options.repeats().unwrap_or(1))?;
        let key = space.point(space.len() - 1).key();
        loop {
            self.recover_lost_runs(observer)?;
            let (prepared, mut ledger) = self.prepare(&space, variables.controls(), true)?;
            let turn = self.session.ledgers.turn();
            let (mut status, mut backlog) = prepared.check_space(space.clone(), &mut ledger)?;
            self.session
                .totals
                .reuse_warnings
                .borrow_mut()
                .add(std::mem::take(&mut status.reuse_warnings));
            self.add_to_plan(&space, None)?;
            self.remember_goal()?;
            status.counts.is_single = true;
            let totals = prepared.dispatch(&mut ledger, status, &mut backlog, observer)?;
            let is_past_limit =
                totals.unlaunched > 0 && totals.stopped.is_some_and(Stopped::is_a_limit);
            if is_past_limit || totals.counts.postponed + totals.counts.blocked > 0 {
                return Ok(None);
            }
            let Some(entry) = ledger.get(key) else {
                return Ok(None);
            };
            let Some(run) = store.run_at(entry.seq)? else {
                continue;
            };
            if self.session.mode.dry_run {
                return Ok((entry.state == PointState::Done).then_some(run));
            }
            if entry.state != PointState::Taken {
                // A stage that has run may have outdated other runs, which this ledger does not know.
                if totals.stages.iter().all(|stage| stage.completed == 0)
                    || !store.has_replaced_stage_runs()?
                {
                    self.session.ledgers.keep(ledger, Keeping::AsItIs, turn);
                }
                return Ok(Some(run));
            }
            observer.note(&format!(
                "waiting for another exp process, which is running the point as run {}",
                run.short()
            ));
            observer.under_way();
            if self.await_run(&run)? == Awaited::Finished {
                return Ok(Some(run));
            }
        }
    }
}
