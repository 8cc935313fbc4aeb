//! The protocol's side: listing the tools, and turning a call into its result.

use std::sync::{Mutex, PoisonError};

use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation,
    ListToolsResult, PaginatedRequestParams, ServerCapabilities, ServerConfig, ToolAnnotations,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler};

use super::pages::{Page, Pages};
use super::parameter::{self, Arguments};
use super::process::Exp;
use super::tools::{self, Effect, Tool};
use crate::model::error::{Result, refuse};
use crate::model::text::{excerpt, suggest};

const INSTRUCTIONS: &str = "exp runs a command for each combination of values, stores the results, and tells \
which variant won or that the data cannot tell. To pick up work, call list and describe. For new work, call start, \
then wait until it has ended, then stats; leave a comment with what you concluded and what is next. Starting the same \
again runs only what is missing. Trust the verdict of stats or of a race, not the top row of compare. Answers speak \
of exp's command line: 'exp stats --pair-by x' is the tool stats with pair_by, and 'exp sweep', 'exp race' and 'exp \
exec' are the tool start.";

pub struct Server {
    exp: Exp,
    tools: Vec<Tool>,
    is_read_only: bool,
    pages: Mutex<Pages>,
}

impl Server {
    pub fn new(exp: Exp, is_read_only: bool) -> Self {
        Self {
            exp,
            tools: tools::all(),
            is_read_only,
            pages: Mutex::default(),
        }
    }

    fn offered(&self) -> impl Iterator<Item = &Tool> {
        let tools = self.tools.iter();
        tools.filter(|tool| !self.is_read_only || tool.effect == Effect::Reads)
    }

    async fn call(&self, name: &str, mut arguments: Arguments) -> Result<CallToolResult> {
        let Some(tool) = self.offered().find(|tool| tool.name == name) else {
            if self.tools.iter().any(|tool| tool.name == name) {
                refuse!("this server only reads; for '{name}', start exp mcp without --read-only");
            }
            let known = self.offered().map(|tool| tool.name);
            refuse!("there is no tool '{name}'{}", suggest(name, known));
        };
        let pages = || self.pages.lock().unwrap_or_else(PoisonError::into_inner);
        parameter::drop_unset(&tool.parameters, &mut arguments);
        if let Some(cursor) = arguments
            .remove(tools::CURSOR)
            .filter(|cursor| cursor != "")
        {
            let page = pages().next(cursor.as_str().unwrap_or_default())?;
            return Ok(CallToolResult::success(blocks(page, String::new())));
        }
        parameter::check(name, &tool.parameters, &arguments)?;
        let (tool, exp) = (tool.clone(), self.exp.clone());
        let ended = self
            .exp
            .run(move || (tool.steps)(&tool, arguments, &exp))
            .await?;
        let content = blocks(pages().first(ended.stdout)?, ended.messages);
        Ok(if ended.has_failed {
            CallToolResult::error(content)
        } else {
            CallToolResult::success(content)
        })
    }
}

fn blocks(page: Page, messages: String) -> Vec<ContentBlock> {
    let more = page.next.map(|(cursor, left)| {
        format!("{left} more bytes: call again with cursor \"{cursor}\", or ask for less.")
    });
    let mut texts: Vec<String> = [page.text, messages].into_iter().chain(more).collect();
    texts.retain(|text| !text.is_empty());
    if texts.is_empty() {
        texts.push("Done.".into());
    }
    texts.into_iter().map(ContentBlock::text).collect()
}

fn definition(tool: &Tool) -> rmcp::model::Tool {
    let hints = ToolAnnotations::new()
        .read_only(tool.effect == Effect::Reads)
        .destructive(matches!(tool.effect, Effect::Stops | Effect::Launches))
        .open_world(tool.effect == Effect::Launches);
    rmcp::model::Tool::new(tool.name, tool.about, parameter::schema(&tool.parameters))
        .with_annotations(hints)
}

impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("exp", env!("CARGO_PKG_VERSION")))
            .with_instructions(INSTRUCTIONS)
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        Ok(ListToolsResult::with_all_items(
            self.offered().map(definition).collect(),
        ))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let call = self.call(&request.name, request.arguments.unwrap_or_default());
        let refusal =
            |why: &str| CallToolResult::error(vec![ContentBlock::text(excerpt(why, 2000))]);
        let result = match context.ct.run_until_cancelled(call).await {
            Some(result) => result.unwrap_or_else(|error| refusal(&error.to_string())),
            None => refusal("the call was cancelled"),
        };
        Ok(result.into())
    }
}
