//! The command `mcp`, which offers exp's commands as tools of the Model Context Protocol.
//!
//! Most tools run their command's handler on a thread of the server. Those that depend on the working directory, or that
//! start work, get a process of their own.

mod answer;
mod commands;
mod in_process;
mod pages;
mod parameter;
mod process;
mod project;
mod resume;
mod save;
mod server;
mod start;
mod start_lock;
mod stored_command;
mod tools;

use clap::Args;
use rmcp::ServiceExt;
use rmcp::service::ServerInitializeError;

use self::process::Exp;
use self::server::Server;
use super::context::CliContext;
use crate::model::error::{Doing, Error, Result};

#[derive(Args)]
#[command(after_help = "Example:\n  exp mcp --read-only < /dev/null")]
pub struct McpCommand {
    /// Leave out the tools that launch, stop or write
    #[arg(long)]
    read_only: bool,
}

impl McpCommand {
    pub fn run(self, context: &CliContext) -> Result<()> {
        let server = Server::new(Exp::new(context)?, self.read_only);
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .doing(|| "start the server".into())?;
        let served = runtime.block_on(serve(server));
        // Dropping the runtime would wait for a read of stdin.
        runtime.shutdown_background();
        served
    }
}

async fn serve(server: Server) -> Result<()> {
    match server.serve(rmcp::transport::stdio()).await {
        Ok(service) => service
            .waiting()
            .await
            .map(drop)
            .map_err(|why| why.to_string()),
        Err(ServerInitializeError::ConnectionClosed(_)) => Ok(()),
        Err(why) => Err(why.to_string()),
    }
    .map_err(|why| Error::invalid(format!("the MCP session broke off: {why}")))
}
