//! The commands `create`, `list`, `status`, `describe`, `rename`, `delete`, `comment` and `comments`.

use clap::Args;

use super::context::{AllFlag, CliContext, FormatFlag, print_line};
use super::deleting::{confirm, with_their_folders};
use super::flags::Flags;
use crate::model::error::Result;
use crate::model::text::printable;
use crate::ops::experiments::{self, Setup};
use crate::report::digest::Length;
use crate::report::plan::PlannedCommand;
use crate::report::{self, console, experiment};
use crate::request;
use crate::results::disk_usage;
use crate::results::{describe, progress};
use crate::runner;
use crate::script::templates;

#[derive(Args)]
#[command(
    after_help = "Example:\n  exp create retrieval --description 'Does reranking help?' --template strategy-sweep"
)]
pub struct CreateCommand {
    /// A name that no other experiment has
    name: String,
    #[command(flatten)]
    request: Flags<request::Create>,
}

impl CreateCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        experiments::check_name(&self.name)?;
        let suggestions = self
            .request
            .0
            .template
            .as_deref()
            .map(templates::suggestions)
            .transpose()?;
        let setup = Setup {
            description: self.request.0.description,
            suggestions,
            ..Setup::default()
        };
        print_line(experiments::create(&context.new_store()?, &self.name, setup)?.id)
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp list --status running")]
pub struct ListCommand {
    #[command(flatten)]
    pub request: Flags<request::List>,
    #[command(flatten)]
    pub shown: FormatFlag,
}

impl ListCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let store = context.store()?;
        self.shown.print_list(
            &progress::list(&store, &self.request.0)?,
            &format!("no experiments{}", store.hint_above()),
            experiment::write_list,
        )
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp status cot-eval")]
pub struct StatusCommand {
    /// Its name
    experiment: String,
    #[command(flatten)]
    all: AllFlag,
    #[command(flatten)]
    shown: FormatFlag,
}

impl StatusCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let stages = runner::outlook_here(&store, &experiment.id)?;
        let is_exact = self.all.all;
        let status = describe::Status {
            stages,
            disk: Some(disk_usage::measure(&store, &experiment.id, is_exact)?),
            ..describe::status(&store, experiment)?
        };
        self.shown.print(&status, |out, status| {
            report::status::write_status(out, status, self.all.length())
        })
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp describe cot-eval --format json")]
pub struct DescribeCommand {
    /// Its name
    experiment: String,
    #[command(flatten)]
    all: AllFlag,
    #[command(flatten)]
    shown: FormatFlag,
}

impl DescribeCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let invocation = PlannedCommand::new(context.exp(), &experiment);
        let length = self.all.length();
        let listed = match length {
            Length::Brief => describe::LISTED,
            Length::Whole => usize::MAX,
        };
        let stages = runner::outlook_here(&store, &experiment.id)?;
        let mut description = describe::describe(&store, experiment, listed)?;
        description.status.stages = stages;
        let id = &description.status.listing.id;
        description.status.disk = Some(disk_usage::measure(&store, id, self.all.all)?);
        // Ignore errors, so that an unreadable file does not hide the rest of the description.
        let changes = |run| runner::changes_here(&store, run).ok()?;
        description.changed_files = description.reference.as_ref().and_then(changes);
        self.shown.print(&description, |out, description| {
            report::status::write_description(out, description, &invocation, length)
        })
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp rename cot-eval reasoning")]
pub struct RenameCommand {
    /// Its name
    experiment: String,
    /// A name that no other experiment has
    name: String,
    #[command(flatten)]
    shown: FormatFlag,
}

impl RenameCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        experiments::rename(&store, &experiment, &self.name)?
            .iter()
            .for_each(|note| console::note(note));
        self.shown.print(
            &serde_json::json!({ "id": experiment.id, "name": self.name }),
            |_, _| Ok(()),
        )
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp delete cot-eval --force")]
pub struct DeleteCommand {
    /// Its name
    experiment: String,
    /// Do not ask first
    #[arg(long, short)]
    force: bool,
}

impl DeleteCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let runs = with_their_folders(
            &store,
            &store.run_ids_with_stages(&experiment.id, None)?,
            "run",
        )?;
        let what = format!("'{}' and its {runs}", printable(&experiment.name));
        if !self.force {
            confirm(&what)?;
        }
        match experiments::delete(&store, &experiment)? {
            Some(warning) => {
                console::note(&format!("deleted '{}', but {warning}", experiment.name))
            }
            None => console::say(&format!("deleted {what}")),
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp comment cot-eval 'moved to the larger test set'")]
pub struct CommentCommand {
    /// Its name
    pub experiment: String,
    /// The note
    #[arg(allow_hyphen_values = true)]
    pub text: String,
}

impl CommentCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        experiments::comment(&store, &experiment.id, None, &self.text)
    }
}

#[derive(Args)]
#[command(after_help = "Example:\n  exp comments cot-eval")]
pub struct CommentsCommand {
    /// Its name
    experiment: String,
    #[command(flatten)]
    shown: FormatFlag,
}

impl CommentsCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let (store, experiment) = context.experiment(&self.experiment)?;
        let comments = store.comments(&experiment.id)?;
        self.shown
            .print_list(&comments, "no comments", |out, comments| {
                experiment::write_comments(out, comments, "")
            })
    }
}
