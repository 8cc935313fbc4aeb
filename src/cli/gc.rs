//! The command `gc`.

use clap::Args;

use super::context::{CliContext, FormatFlag};
use super::deleting::confirm;
use crate::model::error::{Error, Result};
use crate::model::number::show_bytes;
use crate::ops::gc;
use crate::report::console;
use crate::report::disk::{GcReport, write_items, write_outcome};
use crate::results::garbage::{GcNote, GcRules};

#[derive(Args)]
#[command(after_help = "Example:\n  exp gc cot-eval --outdated --dry-run")]
pub struct GcCommand {
    /// Its name; the default is every experiment
    experiment: Option<String>,
    /// Also free the files of outdated runs, which undoing an edit could make current again
    #[arg(long)]
    outdated: bool,
    /// Also free the files of all current runs but those of the best N points
    #[arg(long, value_name = "N")]
    keep_best: Option<usize>,
    /// List what would be freed, and free nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask first
    #[arg(long, short)]
    force: bool,
    #[command(flatten)]
    shown: FormatFlag,
}

impl GcCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let store = context.store()?;
        let only = self
            .experiment
            .map(|name| store.experiment(&name))
            .transpose()?;
        let rules = GcRules {
            outdated: self.outdated,
            keep_best: self.keep_best,
        };
        let mut collection = gc::list(&store, only.as_ref(), rules)?;
        let frees = !self.dry_run && !collection.is_empty();
        let asks = frees && !self.force;
        if asks {
            let mut listing = Vec::new();
            write_items(&mut listing, &collection)?;
            console::say(String::from_utf8_lossy(&listing).trim_end());
            confirm(&format!(
                "what is listed, which frees {}",
                show_bytes(collection.bytes())
            ))?;
        }
        if frees {
            collection = gc::free(&store, only.as_ref(), rules, &collection)?;
        }
        self.shown
            .print(&GcReport::new(&collection, self.dry_run), |out, _| {
                if !asks {
                    write_items(out, &collection)?;
                }
                write_outcome(out, &collection, frees)
            })?;
        let has_failed = |note: &GcNote| matches!(note, GcNote::NotRemoved(..));
        match collection.notes.iter().any(has_failed) {
            true => Err(Error::Exit { code: 1 }),
            false => Ok(()),
        }
    }
}
