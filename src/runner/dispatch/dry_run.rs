//! Goes through a sweep without launching or storing anything.

use std::path::Path;

use super::limits::Limits;
use crate::code::redact::Credentials;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::{Point, Texts, Value};
use crate::model::run_paths::RunPaths;
use crate::request::RunContext;
use crate::results::ledger::Ledger;
use crate::runner::backend::Launch;
use crate::runner::command::Preparer;
use crate::runner::observer::{ChildInput, Counts, Observer, Totals};
use crate::runner::pick::{Picker, SpaceStatus};
use crate::runner::session::Session;
use crate::runner::signals;
use crate::runner::stages::Stages;

/// How many points a dry run shows if the later points depend on results.
const ADAPTIVE_POINTS: usize = 10;

/// What takes the dispatcher's place in a dry run.
pub struct DryRun<'a> {
    pub session: &'a Session,
    pub database: &'a Path,
    pub slots: &'a [Value],
    pub preparer: &'a Preparer<'a>,
    pub limits: Limits<'a>,
    pub stages: Option<Stages<'a>>,
}

impl DryRun<'_> {
    /// Shows the command of each point that would be launched.
    pub fn show(
        self,
        ledger: &mut Ledger,
        status: SpaceStatus,
        picker: &mut dyn Picker,
        observer: &mut dyn Observer,
    ) -> Result<Totals> {
        let Self {
            session,
            database,
            slots,
            preparer,
            mut limits,
            stages,
        } = self;
        observer.begin(status.counts);
        limits.room()?;
        let most = if picker.is_adaptive() {
            ADAPTIVE_POINTS
        } else {
            usize::MAX
        };
        for at in 0..most {
            signals::check()?;
            let Some(point) = picker.next(ledger)? else {
                break;
            };
            let slot = slots.get(at % slots.len().max(1));
            let mut steps = vec![(0, point.clone(), Some(Point::default()))];
            if let Some(stages) = stages {
                steps = stages.steps_to_show(&point, ledger)?;
            }
            for (step, point, of_stages) in steps {
                let (preparer, run) = (preparer.of_step(step), RunId::fresh());
                let Some(of_stages) = of_stages else {
                    observer.would_run(&point, None, &ChildInput::default);
                    continue;
                };
                let launch = preparer.launch(&RunContext {
                    vars: &preparer.run_vars(&point, &of_stages),
                    run: &run,
                    slot,
                    paths: &RunPaths::unused(database, &run).into(),
                })?;
                session.warnings.show(observer);
                let command = launch.as_ref().map(|launch| launch.command.line());
                let input = || {
                    launch
                        .as_ref()
                        .map(|launch| masked_input(launch, &preparer.options.env.values))
                };
                observer.would_run(&point, command, &|| input().unwrap_or_default());
            }
        }
        if picker.has_more() {
            observer.note(match status.counts.is_race {
                true => "the race's further runs depend on the results of these",
                false => "the search picks its further points from the results of these",
            });
        }
        if limits.has_budget() {
            observer.note("the budget may stop it before the last of these");
        }
        let skipped = status.counts.done + status.counts.taken + status.orphaned.len() as u64;
        let totals = Totals {
            counts: Counts {
                skipped,
                ..Counts::default()
            },
            unlaunched: picker.runs_left().unwrap_or(status.counts.to_run),
            spent: limits.spent(),
            stopped: None,
            stages: Vec::new(),
            outlook: stages
                .map(|stages| stages.take_outlook())
                .unwrap_or_default(),
        };
        session.totals.runs.borrow_mut().add(&totals);
        observer.end(&totals);
        Ok(totals)
    }
}

/// Returns the `stdin` of a launch, and its values of the variables that `given` names.
fn masked_input(launch: &Launch, given: &Point) -> ChildInput {
    let own = launch.env.iter().take(given.0.len());
    let mut env: Texts = own
        .filter_map(|(name, value)| Some((name.clone(), value.clone()?)))
        .collect();
    let credentials = Credentials::among(&env);
    for (name, value) in &mut env {
        *value = credentials.mask_variable(name, value);
    }
    ChildInput {
        env,
        stdin: launch.stdin.as_ref().map(|text| credentials.mask(text)),
    }
}
