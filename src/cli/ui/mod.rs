//! The command `ui`, which serves a live page of all experiments.

mod admission;
mod changes;
mod server;

use clap::Args;

use self::admission::Admission;
use self::changes::ChangeDetector;
use super::context::{CliContext, FormatFlag};
use crate::model::error::Result;
use crate::report::console;
use crate::store::Store;

#[derive(Args)]
#[command(after_help = "Example:\n  exp ui & sleep 1; kill $!")]
pub struct UiCommand {
    /// The port on 127.0.0.1 and [::1] [default: a free one]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Also answer a proxy that is reached under this host name, such as JupyterHub; may be repeated
    #[arg(long, value_name = "HOST")]
    allow_host: Vec<String>,
    #[command(flatten)]
    shown: FormatFlag,
}

impl UiCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let admission = Admission::new(&self.allow_host)?;
        let mut detector = ChangeDetector::new(context)?;
        let (url, requests) = server::start(context.clone(), self.port.unwrap_or(0), admission)?;
        self.shown
            .print(&serde_json::json!({ "url": url }), |out, _| {
                Ok(writeln!(out, "{url}")?)
            })?;
        console::say("open this address; whoever has it can read the database. Ctrl-C ends it");
        if let Some(store) = context.store().ok().filter(Store::is_absent) {
            console::note(&format!("no experiments yet{}", store.hint_above()));
        }
        for reply in requests {
            _ = reply.send(detector.look());
        }
        Ok(())
    }
}
