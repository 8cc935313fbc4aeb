//! Builds the parts that check and run a call's points, and gives each of them the values that it needs.

use super::call::Call;
use crate::model::error::Result;
use crate::model::point::Point;
use crate::model::space::Space;
use crate::results::ledger::Ledger;
use crate::runner::command::Preparer;
use crate::runner::dispatch::{
    Dispatcher, DispatcherParts, DryRun, Finisher, FunctionReads, Launcher, Limits,
};
use crate::runner::observer::{Observer, Totals};
use crate::runner::pick::{Backlog, InputReview, Picker, RaceRuns, Rereader, Review, SpaceStatus};

/// A call whose placeholders are parsed.
pub(super) struct PreparedCall<'a> {
    call: &'a Call<'a>,
    pub preparer: Preparer<'a>,
    /// Whether a run that reports no output fails.
    needs_output: bool,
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
        let (preparer, ledger) = self.preparer_and_ledger(space, controls, is_scripted)?;
        let prepared = PreparedCall {
            call: self,
            preparer,
            needs_output: self.needs_output()?,
        };
        Ok((prepared, ledger))
    }
}

impl PreparedCall<'_> {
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
        if options.has_inputs() {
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
        });
        let concurrency = self.call.concurrency(false);
        SpaceStatus::of(
            space,
            ledger,
            preparer,
            self.review(),
            rereader,
            concurrency,
        )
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
            backend,
            deadline,
            ..
        } = self.call;
        let preparer = &self.preparer;
        session.show_notes(observer);
        let limits = Limits::new(
            session,
            store,
            &experiment.id,
            &options.scheduling.budget,
            *deadline,
        );
        if session.mode.dry_run {
            let dry_run = DryRun {
                session,
                database: store.path(),
                slots: &options.slots,
                env: &options.env.values,
                preparer,
                limits,
            };
            return dry_run.show(ledger, status, picker, observer);
        }
        let code = self.call.code_tracking();
        let parts = DispatcherParts {
            session,
            store,
            experiment,
            options,
            backend_kind: *backend,
            concurrency: self.call.concurrency(picker.is_adaptive()),
            limits,
            launcher: Launcher::new(
                store,
                &experiment.id,
                &session.record,
                options,
                preparer,
                code,
            ),
            function_reads: FunctionReads::new(code, options.r#fn.is_none(), session.started),
            finisher: Finisher {
                store,
                experiment: &experiment.id,
                options,
                preparer,
                session_totals: &session.totals,
                needs_output: self.needs_output,
                may_requeue: backend.outlives_exp(),
            },
        };
        Dispatcher::new(parts, ledger, status, picker, observer)?.run()
    }
}
