//! Builds the parts that check and run a call's points, and gives each of them the values that it needs.

use super::call::Call;
use crate::model::error::Result;
use crate::model::point::Point;
use crate::model::point::REP;
use crate::model::space::Space;
use crate::model::ticket::Claimant;
use crate::model::{ids, process};
use crate::request::Parse;
use crate::results::ledger::{Ledger, PointState};
use crate::runner::backends;
use crate::runner::command::Preparer;
use crate::runner::dispatch::StepParts;
use crate::runner::dispatch::{
    Dispatcher, DispatcherParts, DryRun, Finisher, FunctionReads, Launcher, Limits,
};
use crate::runner::observer::{Observer, Totals};
use crate::runner::pick::{Backlog, InputReview, Picker, RaceRuns, Rereader, Review, SpaceStatus};
use crate::runner::sharing::Leases;
use crate::runner::stages::{LiveCall, StageBook, StagePolicy, Stages, pipeline_of};

/// A call whose placeholders are parsed.
pub(super) struct PreparedCall<'a> {
    call: &'a Call<'a>,
    pub preparer: Preparer<'a>,
    /// Whether a run that reports no output fails.
    needs_output: bool,
    /// What is known of the call's stages, if it has any.
    book: Option<StageBook>,
    /// The first repeat, if the call has no other.
    constants: Point,
    /// The fixed variables of a search.
    pub fixed: Point,
}

impl Call<'_> {
    /// Parses the placeholders for the points of `space`, and reads which points are done. `is_scripted` is true if the
    /// script gave the values of the space.
    pub(super) fn prepare(
        &self,
        space: &Space,
        controls: Point,
        is_scripted: bool,
    ) -> Result<(PreparedCall<'_>, Ledger)> {
        let (preparer, ledger) = self.preparer_and_ledger(space, controls.clone(), is_scripted)?;
        let book = self.stage_book(&preparer, controls)?;
        let repeats = book.as_ref().and_then(|_| space.values().swap_remove(REP));
        let only_repeat = repeats.filter(|all| all.len() == 1).into_iter().flatten();
        let prepared = PreparedCall {
            call: self,
            preparer,
            book,
            constants: Point(only_repeat.map(|repeat| (REP.into(), repeat)).collect()),
            needs_output: self.needs_output()?,
            fixed: Point::default(),
        };
        if let Some(stages) = prepared.stages() {
            stages
                .advice(space, &self.goals()?)
                .into_iter()
                .for_each(|text| self.session.warnings.once(text));
        }
        Ok((prepared, ledger))
    }

    /// Prepares the run of `exp track`, which needs no output.
    pub(super) fn prepare_tracked<'a>(&'a self, preparer: Preparer<'a>) -> PreparedCall<'a> {
        PreparedCall {
            fixed: Point::default(),
            call: self,
            preparer,
            needs_output: false,
            book: None,
            constants: Point::default(),
        }
    }

    /// Returns the index of the stage that `--rerun-from` names, if this call has it.
    pub(super) fn stage_to_repeat(&self) -> Option<usize> {
        let name = self.session.mode.rerun_from.as_deref()?;
        self.options
            .stages
            .iter()
            .position(|stage| &*stage.name == name)
    }

    fn stage_book(&self, preparer: &Preparer, controls: Point) -> Result<Option<StageBook>> {
        if self.options.stages.is_empty() {
            return Ok(None);
        }
        let (session, repeated) = (self.session, self.stage_to_repeat());
        session
            .has_repeated_stage
            .update(|has| has || repeated.is_some());
        let policy = StagePolicy {
            refresh: self.options.scheduling.refresh,
            rerun: repeated.map(|stage| (stage, session.record.id.0.clone())),
        };
        let pipeline = pipeline_of(
            preparer,
            &self.options,
            &self.stage_scripts,
            self.store.path(),
        )?;
        let book = StageBook::new(
            &self.store,
            pipeline,
            preparer.cases.clone(),
            controls,
            policy,
        )?;
        Ok(Some(if session.mode.dry_run {
            book.with_outlook()
        } else {
            book
        }))
    }
}

impl PreparedCall<'_> {
    fn stages(&self) -> Option<Stages<'_>> {
        let call = self.call;
        Some(Stages {
            book: self.book.as_ref()?,
            code: call.code_tracking(),
            call: Some(LiveCall {
                options: &call.options,
                preparer: &self.preparer,
                scripts: &call.stage_scripts,
                record: &call.session.record,
            }),
        })
    }

    /// Finds out which points of a space are still to be run. Whatever is wrong with a point is found here, before
    /// anything is launched.
    pub fn check_space(&self, space: Space, ledger: &mut Ledger) -> Result<(SpaceStatus, Backlog)> {
        let Call {
            session,
            store,
            experiment,
            options,
            ..
        } = self.call;
        let preparer = &self.preparer;
        preparer.check_space(&space)?;
        if preparer.has_inputs() {
            let inputs = InputReview {
                store,
                experiment: &experiment.id,
                hashes: &session.ledgers.hashes,
                preparer,
            };
            inputs.run(&space, ledger)?;
        }
        let rereader = (!session.mode.rerun).then_some(Rereader {
            store,
            experiment: &experiment.id,
            options,
            preparer,
            code: self.call.code_tracking(),
            stages: self.stages(),
        });
        let concurrency = self.call.concurrency(false);
        let (status, backlog) = SpaceStatus::of(
            space,
            ledger,
            preparer,
            self.review(),
            rereader,
            concurrency,
        )?;
        if let Some(stages) = self.stages().filter(|_| session.mode.dry_run) {
            let is_done = |key| {
                ledger
                    .get(key)
                    .is_some_and(|entry| entry.state == PointState::Done)
            };
            let done = backlog
                .space
                .distinct_points()
                .filter(|(_, _, key)| is_done(*key));
            done.for_each(|(_, point, _)| stages.count_done(&point));
        }
        Ok((status, backlog))
    }

    /// Makes the reader of a race's results.
    pub fn race_runs(&self, metric: &str) -> Result<RaceRuns<'_>> {
        let Call {
            session,
            store,
            experiment,
            options,
            ..
        } = self.call;
        let retries = options.scheduling.retries.unwrap_or(0);
        let review = (!session.mode.rerun).then(|| self.review());
        RaceRuns::new(
            store,
            &experiment.id,
            &session.record.id,
            metric,
            retries,
            review,
        )
    }

    fn review(&self) -> Review<'_> {
        Review::new(
            self.call.code_tracking(),
            &self.call.options,
            &self.preparer,
            self.stages(),
        )
    }

    /// Runs the points that the picker gives. In a dry run it only shows them.
    pub fn dispatch(
        &self,
        ledger: &mut Ledger,
        status: SpaceStatus,
        picker: &mut dyn Picker,
        observer: &mut dyn Observer,
    ) -> Result<Totals> {
        let Call {
            session,
            store,
            experiment,
            options,
            deadline,
            ..
        } = self.call;
        let preparer = &self.preparer;
        self.call.warn_of_competing_runs(
            self.call.concurrency(picker.is_adaptive()),
            status.counts.to_run,
        )?;
        session.show_notes(observer);
        let pipeline = self.book.as_ref().map(|book| &book.pipeline);
        if preparer.tracked.is_none() && store.pipeline(&experiment.id)?.as_ref() != pipeline {
            store.write(|| store.set_pipeline(&experiment.id, pipeline))?;
        }
        let limits = Limits::new(session, store, &experiment.id, options, *deadline);
        if session.mode.dry_run {
            let dry_run = DryRun {
                session,
                database: store.path(),
                slots: &options.slots,

                preparer,
                limits,
                stages: self.stages(),
            };
            return dry_run.show(ledger, status, picker, observer);
        }
        let (call, is_adaptive) = (ids::fresh(), picker.is_adaptive());
        let steps =
            (0..=options.stages.len()).map(|step| self.step_parts(step, &call, is_adaptive));
        let parts = DispatcherParts {
            session,
            store,
            experiment,
            options,
            concurrency: self.call.concurrency(is_adaptive),
            limits,
            steps: steps.collect::<Result<_>>()?,
            stages: self.stages(),
            constants: &self.constants,
            fixed: &self.fixed,
        };
        Dispatcher::new(parts, ledger, status, picker, observer)?.run()
    }

    /// Builds the parts that run one stage, or the call's own command.
    fn step_parts(&self, step: usize, call: &str, is_adaptive: bool) -> Result<StepParts<'_>> {
        let Call {
            session,
            store,
            experiment,
            ..
        } = self.call;
        let (options, preparer) = (self.call.options.of_step(step), self.preparer.of_step(step));
        let stages = self.stages();
        let code = stages.map_or(self.call.code_tracking(), |stages| stages.code_of(step));
        let stage = self.call.options.stages.get(step).map(|stage| &*stage.name);
        // A function runs inside exp, wherever the other steps run.
        let backend_kind = if options.r#fn.is_some() && stages.is_some() {
            backends::ALL[0]
        } else {
            self.call.backend
        };
        let mut leases = Leases::default();
        let claimant = || Claimant {
            experiment: experiment.name.clone(),
            stage: stage.map(str::to_owned),
            database: store.path().to_string_lossy().into_owned(),
            pid: std::process::id() as i32,
            view: process::view(),
            call: call.to_owned(),
        };
        if !options.slots.is_empty() {
            leases.add_slots(&claimant(), store.path(), &experiment.id, &options.slots)?;
        }
        if let Some(gpus) = options.gpus().filter(|_| !backend_kind.outlives_exp()) {
            leases.add_gpus(&claimant(), session.gpu_pool()?, gpus)?;
        }
        Ok(StepParts {
            options,
            backend_kind,
            concurrency: self.call.concurrency_of(options, is_adaptive),
            launcher: Launcher {
                store,
                experiment: &experiment.id,
                record: &session.record,
                options,
                preparer,
                code,
                stages,
                step,
                leases,
                is_remote: backend_kind.outlives_exp(),
                memory: Default::default(),
            },
            function_reads: FunctionReads::new(code, options.r#fn.is_none(), session.started),
            finisher: Finisher {
                store,
                experiment: &experiment.id,
                options,
                preparer,
                session_totals: &session.totals,
                needs_output: match stage {
                    Some(_) => options.has_metrics() || matches!(options.parse, Parse::With(_)),
                    None => self.needs_output,
                },
                may_requeue: backend_kind.outlives_exp(),
                is_stage: stage.is_some(),
            },
        })
    }
}
