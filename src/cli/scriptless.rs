//! The commands `sweep` and `race`, and what they share with `search`.

use clap::Args;

use super::context::{CliContext, print};
use super::flags::Flags;
use super::supervise::{ExecFlags, resume_arguments};
use super::variables::with_plan_growth_note;
use crate::code::redact::MASK;
use crate::code::revisions::content;
use crate::model::error::{Result, refuse};
use crate::ops::experiments::{Setup, check_name, has_independent, spelling};
use crate::report::{self, console};
use crate::request::{self, Cmd, Draft, RunOptions, Scheduling};
use crate::runner::{Call, Observer, ProcessOrigin, RaceSpec};

// What `sweep`, `race` and `search` take besides the options of their requests.
#[derive(Args)]
pub(super) struct SweepArguments {
    /// The experiment's name; it is created if it does not exist
    experiment: String,
    #[command(flatten)]
    pub variables: Flags<request::Variables>,
    #[command(flatten)]
    pub running: ExecFlags,
    /// The command, with {name} for each value; one word is run by sh
    #[arg(last = true, required = true, value_name = "CMD")]
    command: Vec<String>,
}

impl SweepArguments {
    /// Sets up the experiment and does `work` on it. If `validate` refuses the call, nothing is stored.
    pub fn run(
        self,
        context: &CliContext,
        name: &str,
        options: RunOptions,
        validate: impl FnOnce(&Call) -> Result<()>,
        work: impl FnOnce(&Call, &mut dyn Observer) -> Result<()>,
    ) -> Result<()> {
        let setup = Setup {
            replaces_suggestions: true,
            ..Setup::declaring(&self.variables.0)?
        };
        let changes_plan = has_independent(&setup.variables);
        check_name(&self.experiment)?;
        content::check_names(&options.revisions)?;
        if let Some((name, _)) = options.env.values.pairs().find(|(_, value)| *value == MASK) {
            refuse!("the value of --env {name} was not stored; put it in the place of {MASK}");
        }
        let options = RunOptions {
            cmd: Some(Cmd::Plain(Draft::from_arguments(&self.command))),
            ..options
        };
        // As overrides, the flags are checked before anything is stored.
        let overrides = options.scheduling.over(&Scheduling::default());
        let origin = ProcessOrigin {
            name: name.into(),
            words: Some(resume_arguments()),
            ..ProcessOrigin::default()
        };
        self.running
            .supervise(context, overrides, false, origin, |session, reporter| {
                let store = &session.database.created()?;
                let warnings =
                    spelling::check_declaration(store, &self.experiment, &setup.variables)?;
                let (call, experiment, note) = store.write(|| {
                    let (experiment, note) =
                        with_plan_growth_note(store, &self.experiment, changes_plan, || {
                            session.experiment(&self.experiment, setup)
                        })?;
                    let call = Call::new(&session, experiment.clone(), options)?;
                    validate(&call)?;
                    Ok((call, experiment, note))
                })?;
                warnings
                    .iter()
                    .chain(&note)
                    .for_each(|note| console::note(note));
                work(
                    &call,
                    &mut reporter.display(store.clone(), &experiment, Some(&experiment.name)),
                )
            })
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp sweep sizes --independent size=1,2,3 --repeats 2 -- echo '{\"bytes\": {size}}'"
)]
pub struct SweepCommand {
    #[command(flatten)]
    scriptless: SweepArguments,
    #[command(flatten)]
    options: Flags<RunOptions>,
}

impl SweepCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        self.scriptless.run(
            context,
            "exp sweep",
            self.options.0,
            |call| call.validate_sweep(),
            |call, display| call.sweep(None, false, display).map(drop),
        )
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp race speeds --independent size=1,2,3 --minimize ms -- echo '{\"ms\": {size}.{rep}}'"
)]
pub struct RaceCommand {
    #[command(flatten)]
    scriptless: SweepArguments,
    #[command(flatten)]
    request: Flags<request::Race>,
}

impl RaceCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let mut request = self.request.0;
        let spec = RaceSpec::of(&request)?;
        let shows_result = self.scriptless.running.shows_results();
        self.scriptless.run(
            context,
            "exp race",
            std::mem::take(&mut request.options),
            |call| call.validate_race(&spec),
            |call, display| {
                let (result, _) = call.race(None, &spec, display)?;
                print(|out| {
                    if shows_result {
                        report::race::write(out, &result)
                    } else {
                        Ok(())
                    }
                })
            },
        )
    }
}
