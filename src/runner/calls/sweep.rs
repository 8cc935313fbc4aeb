//! A sweep runs every point that is not done.

use super::call::Call;
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::experiment::PartKind;
use crate::model::point::{Point, REP};
use crate::model::space::{Space, check_size};
use crate::model::text::suggest;
use crate::results::ledger::Ledger;
use crate::runner::command::Preparer;
use crate::runner::observer::{Observer, Totals};
use crate::runner::pick::RunNumbers;
use crate::runner::session::ledgers::Keeping;

/// The points of a sweep or race, with its cases but before its repeats.
pub struct PointLayout {
    pub space: Space,
    /// The points whose variables become the experiment's independents.
    declared: Option<Space>,
    /// Whether the script gave the values.
    pub is_scripted: bool,
    is_the_plan: bool,
}

/// In a sweep that may stop early, persistent commands take turns of this many runs, so that each gets its share.
const RUNS_PER_TURN: usize = 20;

/// How a sweep ended.
pub struct SweepResult {
    pub totals: Totals,
    /// The runs of the points that have one, in the order of the space.
    pub runs: RunNumbers,
}

/// Finds the run of each point that has one.
fn runs_of(space: &Space, ledger: &Ledger) -> RunNumbers {
    let mut runs = RunNumbers::default();
    let points = space.distinct_points();
    for entry in points.filter_map(|(_, _, key)| ledger.get(key)) {
        runs.push(entry.seq);
    }
    runs
}

impl Call<'_> {
    /// Lays out the points of `over`, or else those of the plan. With `drops_repeats`, the plan's repeats are removed.
    pub(super) fn lay_out(&self, over: Option<Space>, drops_repeats: bool) -> Result<PointLayout> {
        let (store, id) = (&*self.store, &self.experiment.id);
        let is_given = over.is_some();
        let (mut space, is_stored) = match over {
            Some(space) => (space, false),
            None => self.session.declaration(id).default_space(store, id)?,
        };
        check_size(space.len())?;
        if drops_repeats && !is_given {
            space = space.without(REP);
        }
        space.respell(&store.variables(id)?.spellings_for(&space));
        space = self.with_revisions(space, is_given)?;
        let declared = is_given.then(|| space.clone());
        if let Some(cases) = &self.cases {
            if is_given && space.names().contains(CASE) {
                refuse!("'cases' sets the variable 'case', which the points already have");
            }
            space = cases.cross(space.without(CASE));
        }
        Ok(PointLayout {
            space,
            declared,
            is_scripted: is_given || self.session.declaration(id).sets_independents(),
            is_the_plan: is_stored
                && !drops_repeats
                && self.cases.is_none()
                && self.options.revisions.is_empty(),
        })
    }

    fn lay_out_sweep(&self, over: Option<Space>) -> Result<PointLayout> {
        if self.session.mode.race && self.session.totals.race.borrow().is_none() {
            refuse!(
                "--race is for a template that can race, but this one sweeps; in a script, call e:race"
            );
        }
        let mut layout = self.lay_out(over, self.options.repeats.is_some())?;
        layout.space = layout.space.repeated(self.options.repeats().unwrap_or(1))?;
        check_size(layout.space.len())?;
        Ok(layout)
    }

    /// The controls, without those that the layout is about to make independents.
    pub(super) fn controls_for(&self, layout: &PointLayout) -> Result<Point> {
        let mut controls = self.store.variables(&self.experiment.id)?.controls();
        if let Some(declared) = &layout.declared {
            self.session
                .declaration(&self.experiment.id)
                .drop_swept(&mut controls, declared);
        }
        Ok(controls)
    }

    /// Declares the variables of a layout, and makes `space` a part of the plan. Returns the row of that part.
    pub(super) fn declare(
        &self,
        layout: &PointLayout,
        kind: PartKind,
        space: &Space,
    ) -> Result<Option<i64>> {
        let (store, id) = (&*self.store, &self.experiment.id);
        store.write(|| {
            let mut declaration = self.session.declaration(id);
            if let Some(declared) = &layout.declared {
                declaration.declare_variables(store, id, declared)?;
            } else {
                self.declare_revisions()?;
            }
            self.session.provenance.remember_command(store, id)?;
            self.remember_goal()?;
            let part = || declaration.declare_part(store, id, &self.session.record.id, kind, space);
            (!layout.is_the_plan).then(part).transpose()
        })
    }

    /// Refuses placeholders that the points of a space cannot fill. This reads no runs.
    pub(super) fn check_placeholders(&self, space: &Space) -> Result<()> {
        if let Some(name) = &self.session.mode.rerun_from
            && self.stage_to_repeat().is_none()
        {
            let names = self.options.stages.iter().map(|stage| &stage.name);
            refuse!(
                "--rerun-from: there is no stage '{name}'{}",
                suggest(name, names)
            );
        }
        let controls = self.store.variables(&self.experiment.id)?.controls();
        Preparer::new(
            &self.options,
            &self.experiment,
            controls,
            self.cases_for(space)?,
            space,
        )?
        .check_space(space)
    }

    /// Makes those checks of a sweep over the plan that need no stored runs.
    pub fn validate_sweep(&self) -> Result<()> {
        self.check_placeholders(&self.lay_out_sweep(None)?.space)
    }

    /// Runs the points of `over`, or else those of the plan. With `keeps_plan`, the plan is not changed.
    pub fn sweep(
        &self,
        over: Option<Space>,
        keeps_plan: bool,
        observer: &mut dyn Observer,
    ) -> Result<SweepResult> {
        let mut layout = self.lay_out_sweep(over)?;
        layout.declared.take_if(|_| keeps_plan);
        self.recover_lost_runs(observer)?;
        self.record_cases(observer)?;
        // Check the space before declaring it, so that a refused sweep leaves the plan unchanged.
        let controls = self.controls_for(&layout)?;
        let prepare = || self.prepare(&layout.space, controls.clone(), layout.is_scripted);
        let (mut prepared, mut ledger) = prepare()?;
        if self.take_over_tracked_runs(&layout.space, &prepared.preparer, &ledger, observer)? {
            (prepared, ledger) = prepare()?;
        }
        let turn = self.session.ledgers.turn();
        let (mut status, mut backlog) = prepared.check_space(layout.space.clone(), &mut ledger)?;
        let has_revisions = self.has_revisions(&layout.space)?;
        if has_revisions
            && self.is_timed()?
            && self.reopen_broken_rounds(&layout.space, &mut ledger, observer)?
        {
            (status, backlog) = prepared.check_space(layout.space.clone(), &mut ledger)?;
        }
        let may_stop_early =
            self.deadline.is_some() || !self.options.scheduling.budget.0.is_empty();
        if self
            .options
            .scheduling
            .shuffle
            .unwrap_or(has_revisions || self.has_timed_goal()?)
        {
            backlog.shuffle(self.options.seed);
        }
        if may_stop_early {
            backlog.shuffle_cases(self.options.seed);
        }
        let is_persistent = |step: &usize| self.options.of_step(*step).scheduling.persistent;
        if let Some(step) = (0..=self.options.stages.len()).find(is_persistent) {
            let turn = if may_stop_early {
                RUNS_PER_TURN
            } else {
                usize::MAX
            };
            backlog.group_by_command(prepared.preparer.of_step(step), turn);
        }
        if keeps_plan {
            self.remember_goal()?;
        } else {
            self.declare(&layout, PartKind::Sweep, &backlog.space)?;
        }
        status
            .reuse_warnings
            .notes()
            .iter()
            .chain(&ledger.advice_on_defaults())
            .for_each(|note| observer.note(note));
        // If all points were done, their runs are known without a second walk through the space.
        let done_runs = status.done_runs.take();
        let totals = prepared.dispatch(&mut ledger, status, &mut backlog, observer)?;
        let runs = done_runs.unwrap_or_else(|| runs_of(&layout.space, &ledger));
        self.session.ledgers.keep(ledger, Keeping::Renewed, turn);
        Ok(SweepResult { totals, runs })
    }
}
