//! Asks for confirmation before deleting, and defines the command `run rm`.

use std::io::{self, IsTerminal, Write};

use clap::Args;
use indexmap::IndexSet;

use super::context::{CliContext, FormatFlag};
use crate::model::error::{Doing, Result, refuse};
use crate::model::ids::RunId;
use crate::model::number::show_bytes;
use crate::model::run::RunStatus;
use crate::model::text::{counted, printable};
use crate::ops::folders::RunFiles;
use crate::ops::runs;
use crate::report::console;
use crate::store::Store;

/// Returns a phrase with the number of runs and the size of their folders.
pub fn with_their_folders(store: &Store, runs: &[RunId], noun: &str) -> Result<String> {
    let folders = RunFiles::of(store, runs)?
        .size()
        .map(|size| format!(", with {} in their folders", show_bytes(size)));
    Ok(counted(runs.len() as u64, noun) + &folders.unwrap_or_default())
}

/// Fails unless the user agrees to delete `what`.
pub fn confirm(what: &str) -> Result<()> {
    if !io::stdin().is_terminal() {
        refuse!(
            "nothing was deleted: there is no terminal to ask on; pass --force to delete {what}"
        );
    }
    let mut answer = String::new();
    write!(io::stderr(), "Delete {what}? [y/N] ")?;
    io::stdin()
        .read_line(&mut answer)
        .doing(|| "read the answer".into())?;
    if !answer.ends_with('\n') {
        console::say("");
    }
    if !matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
        refuse!("nothing was deleted");
    }
    Ok(())
}

/// Delete the runs that are named, or all of an experiment that have one status
#[derive(Args)]
#[command(
    after_help = "Example:\n  exp run rm \"$RUN\"\n  exp run rm --experiment cot-eval --status failed --force"
)]
pub struct RunRemoveCommand {
    /// Their ids, or 6 or more characters from the start or end of each
    #[arg(value_name = "RUN", required_unless_present = "experiment", conflicts_with_all = ["experiment", "status"])]
    runs: Vec<String>,
    /// Delete runs of this experiment
    #[arg(long, value_name = "EXP", requires = "status")]
    experiment: Option<String>,
    /// Delete the runs that are pending, running, completed, failed or pruned
    #[arg(long, requires = "experiment")]
    status: Option<String>,
    /// With --experiment, do not ask first
    #[arg(long, short)]
    force: bool,
    #[command(flatten)]
    shown: FormatFlag,
}

impl RunRemoveCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let store = context.store()?;
        let named: IndexSet<RunId> = self
            .runs
            .iter()
            .map(|handle| store.resolve_run(handle))
            .collect::<Result<_>>()?;
        let (mut ids, mut what): (Vec<RunId>, _) = (named.into_iter().collect(), None);
        if let Some((name, status)) = self.experiment.zip(self.status) {
            let (experiment, status): (_, RunStatus) = (store.experiment(&name)?, status.parse()?);
            // Completed stage runs stay, since new runs can still use them.
            ids = match status {
                RunStatus::Completed => store.run_ids(&experiment.id, Some(status))?,
                _ => store.run_ids_with_stages(&experiment.id, Some(status))?,
            };
            let runs = with_their_folders(&store, &ids, &format!("{status} run"))?;
            what = Some(format!("from '{}' {runs}", printable(&experiment.name)));
        }
        what.iter()
            .filter(|_| !self.force && !ids.is_empty())
            .try_for_each(|what| confirm(what))?;
        runs::remove(&store, &ids)?
            .iter()
            .for_each(|warning| console::note(warning));
        what.iter()
            .for_each(|what| console::say(&format!("deleted {what}")));
        self.shown
            .print(&serde_json::json!({ "deleted": ids }), |_, _| Ok(()))
    }
}
