//! The three ways to run points: a sweep, one run, and a search.

use std::rc::Rc;
use std::time::Duration;

use super::backend::BackendKind;
use super::command::Preparer;
use super::dispatch::{self, Dispatcher};
use super::observer::{Counts, Observer};
use super::pick::{Picker, Search, SearchSpec, Survey};
use super::session::Session;
use super::setting::Setting;
use super::{backends, signals};
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::model::ids::RunId;
use crate::model::point::Point;
use crate::model::run::Failure;
use crate::model::space::{Space, check_size};
use crate::model::text::counted;
use crate::ops::experiments;
use crate::ops::ledger::{Ledger, State};
use crate::ops::redact::redact;
use crate::request::RunOptions;
use crate::store::Store;

/// One call of `e:sweep`, `e:run` or `e:search`, with valid options.
pub struct Call<'a> {
    session: &'a Session,
    store: Rc<Store>,
    experiment: &'a Experiment,
    options: RunOptions,
    backend: &'static dyn BackendKind,
}

impl<'a> Call<'a> {
    pub fn new(
        session: &'a Session,
        experiment: &'a Experiment,
        mut options: RunOptions,
    ) -> Result<Self> {
        signals::check()?;
        options.scheduling = session.mode.overrides.over(&options.scheduling);
        options.validate()?;
        let backend = backends::find(options.scheduling.backend.as_deref())?;
        backend.validate(&options)?;
        session.swept.borrow_mut().insert(experiment.id.clone());
        let store = session.database.existing()?;
        if !options.env.values.0.is_empty() {
            let values: Vec<&str> = options.env.values.pairs().map(|(_, value)| value).collect();
            session
                .record
                .rewrite_script(&session.database, |script| redact(script, &values))?;
            session.provenance.note_env(&store, &options.env.values)?;
        }
        Ok(Self {
            session,
            store,
            experiment,
            options,
            backend,
        })
    }

    /// Refuses what a sweep of the plan would, as far as that takes no look at the runs.
    pub fn validate(
        session: &Session,
        experiment: &Experiment,
        options: &RunOptions,
    ) -> Result<()> {
        let (store, id) = (session.database.existing()?, &experiment.id);
        let (space, _) = session
            .declaration(id)
            .default_space(&store, id, options.repeats())?;
        check_size(space.len())?;
        Preparer::new(
            options,
            experiment,
            store.variables(id)?.controls(),
            space.names(),
        )?
        .check_space(&space)
    }

    /// Runs the points of `over`, or else those of the plan. With `keeps_plan`, the plan is not changed.
    pub fn sweep(
        &self,
        over: Option<Space>,
        keeps_plan: bool,
        observer: &mut dyn Observer,
    ) -> Result<Counts> {
        let (store, id) = (&*self.store, &self.experiment.id);
        let is_scripted = over.is_some() || self.session.declaration(id).sets_independents();
        let declares_variables = over.is_some() && !keeps_plan;
        let (mut space, is_the_plan) = match over {
            Some(space) => (space.repeated(self.options.repeats().unwrap_or(1))?, false),
            None => {
                self.session
                    .declaration(id)
                    .default_space(store, id, self.options.repeats())?
            }
        };
        check_size(space.len())?;
        space.respell(&store.variables(id)?.spellings());
        self.recover_lost_runs(observer)?;
        let mut controls = store.variables(id)?.controls();
        if declares_variables {
            self.session
                .declaration(id)
                .drop_swept(&mut controls, &space);
        }
        // The survey comes first, so that a sweep which it refuses leaves the plan as it was.
        let (setting, mut ledger) = self.prepare(&space, controls, is_scripted)?;
        let (survey, mut backlog) = Survey::of(space, &setting, &mut ledger)?;
        store.write(|| {
            let mut declaration = self.session.declaration(id);
            if declares_variables {
                declaration.declare_variables(store, id, &backlog.space)?;
            }
            if !is_the_plan && !keeps_plan {
                declaration.declare_sweep(store, id, &self.session.record.id, &backlog.space)?;
            }
            if !keeps_plan {
                self.session.provenance.remember_command(store, id)?;
            }
            self.remember_goal()
        })?;
        survey
            .doubts
            .notes()
            .iter()
            .chain(&ledger.advice_on_defaults())
            .for_each(|note| observer.note(note));
        dispatch(&setting, &mut ledger, survey, &mut backlog, observer)
    }

    /// Runs one point. Returns the run of its last repeat, or `None` in a dry run that would have to launch it.
    pub fn run(&self, mut point: Point, observer: &mut dyn Observer) -> Result<Option<RunId>> {
        let store = &*self.store;
        let variables = store.variables(&self.experiment.id)?;
        variables.spellings().apply_to_point(&mut point);
        let space = Space::Points(vec![point]).repeated(self.options.repeats().unwrap_or(1))?;
        let key = space.point(space.len() - 1).key();
        loop {
            self.recover_lost_runs(observer)?;
            let edits = store.edits();
            let (setting, mut ledger) = self.prepare(&space, variables.controls(), true)?;
            let (mut survey, mut backlog) = Survey::of(space.clone(), &setting, &mut ledger)?;
            self.session
                .tally
                .doubts
                .borrow_mut()
                .add(std::mem::take(&mut survey.doubts));
            self.add_to_plan(&space)?;
            dispatch(&setting, &mut ledger, survey, &mut backlog, observer)?;
            let Some(entry) = ledger.get(key) else {
                return Ok(None);
            };
            let Some(run) = store.run_at(entry.seq)? else {
                continue;
            };
            if self.session.mode.dry_run {
                return Ok((entry.state == State::Done).then_some(run));
            }
            if entry.state != State::Taken {
                self.session.ledgers.keep(ledger, edits);
                return Ok(Some(run));
            }
            observer.note(&format!(
                "waiting for another exp process, which has the point as run {}",
                run.short()
            ));
            if self.await_rival(&run)? {
                return Ok(Some(run));
            }
        }
    }

    /// Waits for a run that another process has, and returns whether that one saw it to its end.
    fn await_rival(&self, run: &RunId) -> Result<bool> {
        loop {
            self.store.mark_lost_runs()?;
            let Some(state) = self.store.find_run_state(run)? else {
                return Ok(false);
            };
            match state.owner.filter(|_| state.status.is_open()) {
                None => {
                    return Ok(!matches!(
                        self.store.run(run)?.failure,
                        Some(Failure::Lost | Failure::Interrupted)
                    ));
                }
                Some(owner) if owner == self.session.record.id => return Ok(true),
                Some(owner) if !self.store.is_alive(&owner)? => return Ok(false),
                Some(_) => signals::sleep(Duration::from_millis(50)),
            }
            signals::check()?;
        }
    }

    /// Picks and runs points until there are enough trials, and returns the best run.
    pub fn search(
        &self,
        mut spec: SearchSpec,
        observer: &mut dyn Observer,
    ) -> Result<Option<RunId>> {
        let repeats = self.options.repeats().unwrap_or(1);
        spec.trials = spec
            .dimensions
            .iter()
            .map(|of| of.distribution.size())
            .fold(1, u64::saturating_mul)
            .min(spec.trials);
        check_size(spec.trials.saturating_mul(repeats))?;
        self.recover_lost_runs(observer)?;
        let example = Point(
            spec.dimensions
                .iter()
                .map(|of| (of.name.clone(), of.example()))
                .collect(),
        );
        let controls = self.store.variables(&self.experiment.id)?.controls();
        let (setting, mut ledger) =
            self.prepare(&Space::Points(vec![example.clone()]), controls, true)?;
        setting.preparer.check(&example)?;
        for dimension in &spec.dimensions {
            for choice in &dimension.choices {
                setting
                    .preparer
                    .check_values(&Point(vec![(dimension.name.clone(), choice.clone())]))?;
            }
        }
        spec.check_sharing(&setting, &example, repeats)?;
        let mut search = Search::new(spec, repeats);
        search.refresh(&setting, &mut ledger)?;
        search.begin();
        let known = search.known()?;
        self.remember_goal()?;
        self.add_to_plan(&known)?;
        let (mut survey, backlog) = Survey::of(known, &setting, &mut ledger)?;
        if survey.doubts.reread > 0 {
            search.reload(&setting, &mut ledger)?;
        }
        search.drop_replaced(&ledger);
        survey
            .doubts
            .notes()
            .iter()
            .for_each(|note| observer.note(note));
        survey.counts.to_run += search.runs_to_come();
        search.backlog = Some(backlog);
        dispatch(&setting, &mut ledger, survey, &mut search, observer)?;
        search.refresh(&setting, &mut ledger)?;
        search.best()
    }

    fn remember_goal(&self) -> Result<()> {
        let goal = self.options.goal.require().ok();
        goal.map_or(Ok(()), |goal| {
            experiments::remember_goal(&self.store, &self.experiment.id, &goal)
        })
    }

    fn add_to_plan(&self, space: &Space) -> Result<()> {
        let id = &self.experiment.id;
        self.session.provenance.remember_command(&self.store, id)?;
        self.session.declaration(id).add_points(
            &self.store,
            id,
            &self.session.record.id,
            space.points().collect(),
        )
    }

    /// Ends what killed exp processes have left running, so that their points can be run again.
    fn recover_lost_runs(&self, observer: &mut dyn Observer) -> Result<()> {
        for kind in backends::ALL.iter().filter(|_| !self.session.mode.dry_run) {
            if let ended @ 1.. = kind.recover_lost_runs(&self.store, self.options.grace)? {
                let commands = counted(ended as u64, kind.job_noun());
                observer.note(&format!(
                    "ended {commands} that a killed exp had left running"
                ));
            }
        }
        Ok(())
    }

    /// Parses the placeholders for points like those of `space`, and reads which of them are done.
    /// `is_scripted` tells that the script gave the values of the space.
    fn prepare(
        &self,
        space: &Space,
        controls: Point,
        is_scripted: bool,
    ) -> Result<(Setting<'_>, Ledger)> {
        let Self {
            session,
            store,
            experiment,
            options,
            backend,
        } = self;
        let ledger =
            session
                .ledgers
                .get(store, &experiment.id, space.shapes(), controls.texts())?;
        let mut typed = if is_scripted {
            space.names()
        } else {
            Default::default()
        };
        let names = controls.0.iter().map(|(name, _)| name.clone());
        typed.extend(names.filter(|name| session.declaration(&experiment.id).has_control(name)));
        let preparer = Preparer::new(options, experiment, controls, space.names())?
            .with_typed(typed)
            .warning_to(session.warnings.clone());
        Ok((
            Setting {
                session,
                store,
                experiment,
                options,
                backend: *backend,
                preparer,
            },
            ledger,
        ))
    }
}

fn dispatch(
    setting: &Setting,
    ledger: &mut Ledger,
    survey: Survey,
    picker: &mut dyn Picker,
    observer: &mut dyn Observer,
) -> Result<Counts> {
    setting.show_notes(observer);
    if setting.session.mode.dry_run {
        return dispatch::dry_run(setting, ledger, survey, picker, observer);
    }
    Dispatcher::new(setting, ledger, survey, picker, observer)?.run()
}
