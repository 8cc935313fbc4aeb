//! The setup that sweeps, single runs, searches and races share.

use std::collections::BTreeSet;
use std::path::Path;
use std::rc::Rc;
use std::time::Instant;

use super::script_code;
use crate::code::copies;
use crate::code::redact::redact;
use crate::model::case::{CASE, Cases};
use crate::model::error::Result;
use crate::model::experiment::{DeclaredVariables, Experiment, Role, VariableOrigin};
use crate::model::point::{Point, REP, Value};
use crate::model::random::Dimension;
use crate::model::run::Goal;
use crate::model::space::Space;
use crate::model::text::{counted, printable, shell_word};
use crate::ops::cases;
use crate::ops::experiments::{self, spelling};
use crate::request::{CaseSource, CodeRule, Parse, RunOptions};
use crate::results::ledger::Ledger;
use crate::results::stored_cases;
use crate::runner::backend::BackendKind;
use crate::runner::code_tracking::{CodeTracking, CurrentScript};
use crate::runner::command::Preparer;
use crate::runner::observer::Observer;
use crate::runner::session::Session;
use crate::runner::{backends, signals};
use crate::store::Store;

/// One call of `e:sweep`, `e:run`, `e:search` or `e:race`, with valid options.
pub struct Call<'a> {
    pub(super) session: &'a Session,
    pub(super) store: Rc<Store>,
    pub(super) experiment: Experiment,
    pub(super) options: RunOptions,
    /// The cases that the option `cases` gave.
    pub(super) cases: Option<Rc<Cases>>,
    case_warnings: Vec<String>,
    script: CurrentScript,
    /// The version of each stage's functions.
    pub(super) stage_scripts: Vec<CurrentScript>,
    pub(super) backend: &'a dyn BackendKind,
    /// How many runs the machine's GPUs have room for, if any step needs them.
    gpu_room: Option<usize>,
    /// The time from which nothing more is launched.
    pub(super) deadline: Option<Instant>,
}

impl<'a> Call<'a> {
    pub fn new(
        session: &'a Session,
        experiment: Experiment,
        mut options: RunOptions,
    ) -> Result<Self> {
        signals::check()?;
        options.scheduling = session.mode.overrides.over(&options.scheduling);
        // A run in one of improve's copies does not run the project's files, whatever `--code` says.
        if (options.cwd.as_deref()).is_some_and(|cwd| Path::new(cwd).starts_with(copies::cache())) {
            options.scheduling.code = Some(CodeRule::Off);
        }
        options.validate()?;
        options.settle_stages()?;
        let backend = backends::find(options.scheduling.backend.as_deref())?;
        for step in 0..=options.stages.len() {
            let own = options.of_step(step);
            if own.r#fn.is_none() || options.stages.is_empty() {
                backend.validate(own)?;
            }
        }
        let steps = (0..=options.stages.len()).map(|step| options.of_step(step));
        let mut gpu_room = None;
        for gpus in steps
            .filter_map(RunOptions::gpus)
            .filter(|_| !backend.outlives_exp())
        {
            gpu_room = gpu_room.max(Some(session.gpu_pool()?.room_for(gpus)?));
        }
        let store = session.database.existing()?;
        if session.swept.borrow_mut().insert(experiment.id.clone()) && !session.mode.dry_run {
            session.record.begin_work(&store, &experiment.id)?;
        }
        let envs = (0..=options.stages.len()).map(|step| &options.of_step(step).env.values);
        for env in envs.filter(|env| !env.0.is_empty()) {
            let values: Vec<&str> = env.pairs().map(|(_, value)| value).collect();
            session
                .record
                .rewrite_script(&session.database, |script| redact(script, &values))?;
            session.provenance.note_env(&store, env)?;
        }
        if let Some(CaseSource::File(path)) = &options.scheduling.cases {
            session.provenance.note_table(path.as_ref());
        }
        let (cases, warnings) = options
            .scheduling
            .cases
            .as_ref()
            .map(|source| cases::read(&store, &experiment.id, source, &options.scheduling.case_key))
            .transpose()?
            .unzip();
        // A deadline from the command line counts from the start of the process, however many sweeps the script has.
        let since = session
            .mode
            .overrides
            .deadline
            .map_or_else(Instant::now, |_| session.started);
        Ok(Self {
            script: script_code::today(session, &store, &experiment, &options)?,
            stage_scripts: options
                .stages
                .iter()
                .map(|stage| script_code::today(session, &store, &experiment, &stage.options))
                .collect::<Result<_>>()?,
            session,
            store,
            experiment,
            cases: cases.map(Rc::new),
            case_warnings: warnings.unwrap_or_default(),
            backend,
            gpu_room,
            deadline: options
                .scheduling
                .deadline
                .and_then(|time| since.checked_add(time)),
            options,
        })
    }

    /// Replaces the backend that the options named. `exp track` and the unit tests have backends without a name.
    pub(in crate::runner) fn with_backend(self, backend: &'a dyn BackendKind) -> Self {
        Self { backend, ..self }
    }

    /// How many runs may be active at once. `is_adaptive` is true if results decide the next points.
    pub(super) fn concurrency(&self, is_adaptive: bool) -> usize {
        self.concurrency_of(&self.options, is_adaptive)
    }

    /// How many runs of the step with these options may be active at once.
    pub(super) fn concurrency_of(&self, step: &RunOptions, is_adaptive: bool) -> usize {
        let jobs = self
            .options
            .scheduling
            .jobs
            .map(usize::from)
            .or(self.gpu_room);
        match self.options.slots.len() {
            _ if self.options.r#fn.is_some() && self.options.stages.is_empty() => 1,
            0 => jobs
                .unwrap_or(self.backend.default_jobs(is_adaptive))
                .saturating_mul(self.backend.runs_per_job(step)),
            slots => jobs.unwrap_or(slots).min(slots),
        }
    }

    pub(super) fn code_tracking(&self) -> CodeTracking<'_> {
        CodeTracking {
            store: &self.store,
            experiment: &self.experiment.id,
            rule: self.options.scheduling.code.as_ref(),
            provenance: &self.session.provenance,
            hashes: &self.session.ledgers.hashes,
            script: &self.script,
        }
    }

    /// Makes the cases that were given the experiment's current ones.
    pub(super) fn record_cases(&self, observer: &mut dyn Observer) -> Result<()> {
        let (Some(given), id) = (&self.cases, &self.experiment.id) else {
            return Ok(());
        };
        // A new version of a case outdates runs without changing them, so the kept ledger would not notice.
        self.session.ledgers.clear();
        let changes = cases::record(
            &self.store,
            id,
            given,
            &mut self.session.declaration(id).cases,
        )?;
        self.case_warnings
            .iter()
            .chain(&changes)
            .for_each(|note| observer.note(note));
        Ok(())
    }

    /// Returns the cases that supply fields to the points of `space`: those of this call, or else the stored ones that
    /// the points name. A field that has the name of a variable is known only as `case.NAME`.
    pub(super) fn cases_for(&self, space: &Space) -> Result<Rc<Cases>> {
        let names = space.names();
        let cases = match &self.cases {
            Some(given) => given.clone(),
            None if names.contains(CASE) => {
                stored_cases::stored(&self.store, &self.experiment.id)?.into()
            }
            None => return Ok(Rc::default()),
        };
        let variables = self.store.variables(&self.experiment.id)?;
        let controls = variables.controls();
        // A template's control, such as `prompt = "default"`, is only a suggestion.
        let is_control = |name: &str| {
            controls
                .get(name)
                .and(variables.get(name))
                .is_some_and(|it| it.origin != VariableOrigin::Template)
        };
        let is_taken = |name: &str| name == REP || names.contains(name) || is_control(name);
        Ok(
            match cases.field_names().iter().any(|name| is_taken(name)) {
                true => cases.with_prefix(is_taken).into(),
                false => cases,
            },
        )
    }

    pub(super) fn remember_goal(&self) -> Result<()> {
        let goal = self.options.goal.require().ok();
        goal.map_or(Ok(()), |goal| {
            experiments::remember_goal(&self.store, &self.experiment.id, &goal)
        })
    }

    /// Returns the goals of the call, or else the one that the experiment remembers.
    pub(super) fn goals(&self) -> Result<Vec<Goal>> {
        if self.options.goal.is_empty() {
            return Ok(Vec::from_iter(
                self.store
                    .goal(&self.experiment.id)?
                    .map(|stored| stored.goal),
            ));
        }
        Ok(self.options.goal.all().unwrap_or_default())
    }

    /// Tells whether a run must report an output. It need not if exp itself measures every goal, such as `duration_s`,
    /// and no option needs an output.
    pub(super) fn needs_output(&self) -> Result<bool> {
        let goals = self.goals()?;
        let is_measured = |goal: &Goal| match goal.metric.as_str() {
            "duration_s" => true,
            "cpu_s" | "max_rss_mb" => self.options.r#fn.is_none(),
            _ => self.options.has_stage_column(&goal.metric),
        };
        let reads_results = !self.options.scheduling.metrics.is_empty()
            || self.options.scheduling.capture.is_some()
            || matches!(self.options.parse, Parse::With(_));
        Ok(reads_results || goals.is_empty() || !goals.iter().all(is_measured))
    }

    /// Adds points to the plan. `search` is the number of the search whose trials they are.
    pub(super) fn add_to_plan(&self, space: &Space, search: Option<u64>) -> Result<()> {
        let id = &self.experiment.id;
        self.session.provenance.remember_command(&self.store, id)?;
        self.session.declaration(id).add_points(
            &self.store,
            id,
            &self.session.record.id,
            search,
            space.points().collect(),
        )
    }

    /// Ends what killed exp processes have left running, so that their points can be run again.
    pub(super) fn recover_lost_runs(&self, observer: &mut dyn Observer) -> Result<()> {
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

    /// Notes which variables of a search can be fractions. The one example point that a search prepares does not show that.
    pub(super) fn note_dimensions(&self, dimensions: &[Dimension]) {
        let fractional = dimensions
            .iter()
            .filter(|dimension| dimension.has_fractions());
        let names = fractional.map(|dimension| dimension.name.clone());
        self.session
            .declaration(&self.experiment.id)
            .fractional
            .extend(names);
    }

    /// Returns the variables that have a fractional value in this call, in the script's earlier calls, or in their
    /// declaration.
    fn fractional_names(
        &self,
        space: &Space,
        cases: &Cases,
        declared: &DeclaredVariables,
    ) -> BTreeSet<Rc<str>> {
        let names = &mut self.session.declaration(&self.experiment.id).fractional;
        let mut note = |name: &Rc<str>, value: &Value| {
            if !names.contains(name) && value.has_fraction() {
                names.insert(name.clone());
            }
        };
        space.each_value(&mut note);
        for (name, value) in cases.iter().flat_map(|case| &case.fields.0) {
            note(name, value);
        }
        for variable in &declared.0 {
            variable
                .values
                .iter()
                .for_each(|value| note(&variable.name, value));
        }
        names.clone()
    }

    /// Warns about variables that are left from an earlier command, and that the current command has no placeholder
    /// for.
    ///
    /// They stay in force, because the program may read them from `EXP_PARAMS`.
    fn warn_of_leftover_variables(
        &self,
        preparer: &Preparer,
        variables: &DeclaredVariables,
        is_scripted: bool,
    ) -> Result<()> {
        let Experiment { id, name, .. } = &self.experiment;
        let declaration = self.session.declaration(id);
        let has_own_points = is_scripted && !declaration.sets_independents();
        for variable in &variables.0 {
            let is_given_today = declaration.has_variable(&variable.name)
                || (variable.role == Role::Independent && has_own_points);
            if variable.origin != VariableOrigin::Template
                && !is_given_today
                && preparer.leaves_unused(&variable.name)
                && self
                    .store
                    .has_other_command(id, &preparer.command_fingerprint)?
            {
                let leftover = printable(&variable.name);
                self.session.warnings.once(format!(
                    "'{leftover}' was declared earlier and is recorded on new runs, but this command has no {{{leftover}}}; \
                     unless the program reads it from EXP_PARAMS, remove it with `exp var rm {} {}`{}",
                    shell_word(name),
                    shell_word(&leftover),
                    match variable.role {
                        Role::Independent => ". `exp guide tables` shows how to give each method its own variables",
                        _ => "",
                    }
                ));
            }
        }
        Ok(())
    }

    /// Makes the preparer and the ledger for [`Self::prepare`], and warns about suspicious variables and slots.
    pub(super) fn preparer_and_ledger(
        &self,
        space: &Space,
        controls: Point,
        is_scripted: bool,
    ) -> Result<(Preparer<'_>, Ledger)> {
        let Self {
            session,
            store,
            experiment,
            options,
            ..
        } = self;
        let variables = store.variables(&experiment.id)?;
        let misspelled = spelling::check_points(&variables, space);
        for warning in misspelled.into_iter().chain(options.warn_of_joined_slots()) {
            session.warnings.once(warning);
        }
        // This comes first, since it fixes the hashes by which the ledger judges the runs of each revision.
        let checkouts = self.check_out(space)?;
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
        let cases = self.cases_for(space)?;
        let fractional = self.fractional_names(space, &cases, &variables);
        let preparer = Preparer::new(options, experiment, controls, cases, space)?
            .with_checkouts(checkouts)
            .with_typed(typed)
            .with_fractional(fractional)
            .warning_to(session.warnings.clone());
        preparer.warn_of_unread_fill();
        self.warn_of_leftover_variables(&preparer, &variables, is_scripted)?;
        Ok((preparer, ledger))
    }
}
