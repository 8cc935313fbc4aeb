//! The three ways to run points: a sweep, one run, and a search.

use std::rc::Rc;
use std::time::Duration;

use super::command::Preparer;
use super::dispatch::Dispatcher;
use super::feed::Feed;
use super::observer::{Counts, Observer};
use super::search::{Search, SearchSpec};
use super::session::Session;
use super::session::mode::BackendKind;
use super::{local, signals};
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::model::ids::RunId;
use crate::model::point::Point;
use crate::model::run::Failure;
use crate::model::space::{Space, check_size};
use crate::model::text::counted;
use crate::ops::ledger::{Ledger, State};
use crate::request::{RunContext, RunOptions};
use crate::store::Store;

/// A search that had all its trials in the queue at once could learn nothing from them.
const SEARCH_JOBS_ON_SLURM: usize = 10;
const TRIALS_IN_A_DRY_RUN: usize = 10;

pub struct Call<'a> {
    pub(super) session: &'a Session,
    pub(super) store: Rc<Store>,
    pub(super) experiment: &'a Experiment,
    pub(super) options: RunOptions,
    pub(super) backend: BackendKind,
}

impl<'a> Call<'a> {
    pub fn new(session: &'a Session, experiment: &'a Experiment, mut options: RunOptions) -> Result<Self> {
        signals::check()?;
        let backend = session.mode.override_in(&mut options)?;
        session.swept.borrow_mut().insert(experiment.id.clone());
        Ok(Self { session, store: session.database.existing()?, experiment, options, backend })
    }

    /// Refuses what a sweep of the plan would, as far as that takes no look at the runs.
    pub fn validate(session: &Session, experiment: &Experiment, options: &RunOptions) -> Result<()> {
        let (store, id) = (session.database.existing()?, &experiment.id);
        let (space, _) = session.declaration(id).default_space(&store, id, options.repeats())?;
        check_size(space.len())?;
        Preparer::new(options, &experiment.name, store.variables(id)?.controls(), space.names())?.check_space(&space)
    }

    /// Without `over`, the points are those of the plan. With `keeps_plan`, the plan is not changed.
    pub fn sweep(&self, over: Option<Space>, keeps_plan: bool, observer: &mut dyn Observer) -> Result<Counts> {
        let (store, id, repeats) = (&*self.store, &self.experiment.id, self.options.repeats());
        let names_its_points = over.is_some();
        let (mut space, is_the_plan) = match over {
            Some(space) => (space.repeated(repeats.unwrap_or(1))?, false),
            None => self.session.declaration(id).default_space(store, id, repeats)?,
        };
        check_size(space.len())?;
        space.respell(&store.variables(id)?.spellings());
        self.recover_lost_runs(observer)?;
        let mut controls = store.variables(id)?.controls();
        if names_its_points && !keeps_plan {
            self.session.declaration(id).drop_swept(&mut controls, &space);
        }
        // The survey comes first, so that a sweep which it refuses leaves the plan as it was.
        let (preparer, mut ledger) = self.equip(&space, controls)?;
        let feed = Feed::survey(space, &ledger, &preparer, self.session)?;
        store.write(|| {
            let mut declaration = self.session.declaration(id);
            if names_its_points && !keeps_plan {
                declaration.declare_variables(store, id, &feed.space)?;
            }
            if !is_the_plan && !keeps_plan {
                declaration.declare_sweep(store, id, &self.session.record.id, &feed.space)?;
            }
            Ok(())
        })?;
        self.dispatch(&preparer, &mut ledger, feed, observer)
    }

    /// Returns the run of the point's last repeat; `None` in a dry run that would have to launch it.
    pub fn run(&self, mut point: Point, observer: &mut dyn Observer) -> Result<Option<RunId>> {
        let (store, id) = (&*self.store, &self.experiment.id);
        let variables = store.variables(id)?;
        variables.spellings().apply_to_point(&mut point);
        let space = Space::Points(vec![point]).repeated(self.options.repeats().unwrap_or(1))?;
        let key = space.point(space.len() - 1).key();
        loop {
            self.recover_lost_runs(observer)?;
            let edits = store.edits();
            let (preparer, mut ledger) = self.equip(&space, variables.controls())?;
            let feed = Feed::survey(space.clone(), &ledger, &preparer, self.session)?;
            self.session.declaration(id).add_points(store, id, &self.session.record.id, space.points().collect())?;
            self.dispatch(&preparer, &mut ledger, feed, observer)?;
            let Some(mark) = ledger.get(key) else { return Ok(None) };
            let Some(run) = store.run_at(mark.seq)? else { continue };
            if self.session.mode.dry_run {
                return Ok((mark.state == State::Done).then_some(run));
            }
            if mark.state != State::Taken {
                self.session.ledgers.keep(ledger, edits);
                return Ok(Some(run));
            }
            observer.note(&format!("waiting for another exp process, which has the point as run {}", run.short()));
            if self.await_rival(&run)? {
                return Ok(Some(run));
            }
        }
    }

    /// Returns whether the other process saw the run to its end.
    fn await_rival(&self, run: &RunId) -> Result<bool> {
        loop {
            self.store.mark_lost_runs()?;
            let Some(state) = self.store.find_run_state(run)? else { return Ok(false) };
            match state.owner.filter(|_| state.status.is_open()) {
                None => return Ok(!matches!(self.store.run(run)?.failure, Some(Failure::Lost | Failure::Interrupted))),
                Some(owner) if owner == self.session.record.id => return Ok(true),
                Some(owner) if !self.store.is_alive(&owner)? => return Ok(false),
                Some(_) => signals::sleep(Duration::from_millis(50)),
            }
            signals::check()?;
        }
    }

    /// Returns the best run.
    pub fn search(mut self, mut spec: SearchSpec, observer: &mut dyn Observer) -> Result<Option<RunId>> {
        if self.backend == BackendKind::Slurm && self.options.slots.is_empty() {
            self.options.scheduling.jobs =
                self.options.scheduling.jobs.or(std::num::NonZero::new(SEARCH_JOBS_ON_SLURM));
        }
        let (store, id, repeats) = (&*self.store, &self.experiment.id, self.options.repeats().unwrap_or(1));
        spec.trials =
            spec.dimensions.iter().map(|of| of.distribution.size()).fold(1, u64::saturating_mul).min(spec.trials);
        check_size(spec.trials.saturating_mul(repeats))?;
        self.recover_lost_runs(observer)?;
        let example = Point(spec.dimensions.iter().map(|of| (of.name.clone(), of.example())).collect());
        let (preparer, mut ledger) =
            self.equip(&Space::Points(vec![example.clone()]), store.variables(id)?.controls())?;
        preparer.check(&example)?;
        for dimension in &spec.dimensions {
            for choice in &dimension.choices {
                preparer.check_values(&Point(vec![(dimension.name.clone(), choice.clone())]))?;
            }
        }
        let mut search = Search::new(spec, repeats);
        search.refresh(store, &mut ledger, self.session)?;
        search.begin();
        let known = search.known()?;
        self.session.declaration(id).add_points(store, id, &self.session.record.id, known.points().collect())?;
        let mut feed = Feed::survey(known, &ledger, &preparer, self.session)?;
        feed.initial.to_run += search.runs_to_come();
        feed.search = Some(&mut search);
        self.dispatch(&preparer, &mut ledger, feed, observer)?;
        search.refresh(store, &mut ledger, self.session)?;
        search.best()
    }

    fn recover_lost_runs(&self, observer: &mut dyn Observer) -> Result<()> {
        if !self.session.mode.dry_run {
            let ended = local::recover_lost_runs(&self.store, self.options.grace)?;
            if ended > 0 {
                observer
                    .note(&format!("ended {} that a killed exp had left running", counted(ended as u64, "command")));
            }
        }
        Ok(())
    }

    fn equip(&self, space: &Space, controls: Point) -> Result<(Preparer<'_>, Ledger)> {
        let ledger = self.session.ledgers.get(&self.store, &self.experiment.id, space.shapes(), controls.texts())?;
        let preparer = Preparer::new(&self.options, &self.experiment.name, controls, space.names())?;
        Ok((preparer.warning_to(self.session.warnings.clone()), ledger))
    }

    fn dispatch(
        &self,
        preparer: &Preparer,
        ledger: &mut Ledger,
        feed: Feed,
        observer: &mut dyn Observer,
    ) -> Result<Counts> {
        self.session.warnings.show(observer);
        if self.session.mode.dry_run {
            return self.dry_run(preparer, ledger, feed, observer);
        }
        Dispatcher::new(self, preparer, ledger, feed, observer)?.run()
    }

    fn dry_run(
        &self,
        preparer: &Preparer,
        ledger: &mut Ledger,
        mut feed: Feed,
        observer: &mut dyn Observer,
    ) -> Result<Counts> {
        observer.begin(feed.initial);
        let most = if feed.search.is_some() { TRIALS_IN_A_DRY_RUN } else { usize::MAX };
        for at in 0..most {
            signals::check()?;
            let Some(point) = feed.next(&self.store, ledger, self.session)? else { break };
            let slot = self.options.slots.get(at % self.options.slots.len().max(1));
            let launch = preparer.launch(&RunContext { vars: &preparer.vars(&point), run: &RunId::fresh(), slot })?;
            self.session.warnings.show(observer);
            observer.would_run(&point, launch.map(|launch| launch.command.line()));
        }
        if feed.has_more() {
            observer.note("the search picks its further points from the results of these");
        }
        let counts = Counts {
            skipped: feed.initial.done + feed.initial.taken + feed.unattended.len() as u64,
            ..Counts::default()
        };
        self.session.tally.add(counts);
        observer.end(counts);
        Ok(counts)
    }
}
