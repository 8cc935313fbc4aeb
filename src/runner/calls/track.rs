//! `exp track` records one run of a command, whatever runs the experiment has already.

use std::rc::Rc;

use super::call::Call;
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::model::point::Point;
use crate::model::space::Space;
use crate::request::{Cmd, Draft, RunOptions, Word};
use crate::results::ledger::Ledger;
use crate::runner::command::Preparer;
use crate::runner::observer::Observer;
use crate::runner::pick::{Picker, SpaceStatus};
use crate::runner::session::Session;
use crate::runner::tracking::{RecorderLink, TrackedCommand};

/// Gives its point once.
struct OnePoint(Option<Point>);

impl Picker for OnePoint {
    fn has_more(&self) -> bool {
        self.0.is_some()
    }

    fn next(&mut self, _: &mut Ledger) -> Result<Option<Point>> {
        Ok(self.0.take())
    }

    fn takes_done_points(&self) -> bool {
        true
    }
}

/// Records the run of a tracked command. It is no part of the plan, and the experiment's controls do not apply to it.
pub fn track(
    session: &Session,
    experiment: Experiment,
    options: RunOptions,
    command: &TrackedCommand,
    link: &RecorderLink,
    observer: &mut dyn Observer,
) -> Result<()> {
    let literal = |text: &String| Word {
        text: text.clone(),
        is_literal: true,
    };
    let cmd = Some(Cmd::Plain(Draft::Words(
        command.words.iter().map(literal).collect(),
    )));
    let backend = link.masking(command.secrets.clone());
    session.provenance.secrets.borrow_mut().of_command = command.secrets.clone();
    let call =
        Call::new(session, experiment, RunOptions { cmd, ..options })?.with_backend(&backend);
    let (store, id) = (&*call.store, &call.experiment.id);

    let mut point = command.point();
    store.variables(id)?.spellings().apply_to_point(&mut point);
    let space = Space::Points(vec![point.clone()]);
    let mut preparer = Preparer::new(
        &call.options,
        &call.experiment,
        Point::default(),
        Rc::default(),
        &space,
    )?;
    preparer.tracked = Some(command.details.clone());
    preparer.secrets = command.secrets.clone();
    preparer.fixed_id = command.run.clone();
    preparer.check_space(&space)?;
    call.remember_goal()?;
    if let Some((mut tracker, _)) = call.code_tracking().tracker()? {
        tracker.begin_call(store)?;
    }
    let mut ledger = session
        .ledgers
        .get(store, id, Default::default(), Default::default())?;
    let mut status = SpaceStatus::default();
    (status.counts.to_run, status.counts.is_single) = (1, true);
    let picker = &mut OnePoint(Some(point));
    call.prepare_tracked(preparer)
        .dispatch(&mut ledger, status, picker, observer)
        .map(drop)
}
