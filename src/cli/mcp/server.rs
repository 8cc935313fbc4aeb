//! The MCP server, which lists the tools and turns a call into its result.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation,
    ListToolsResult, MetaObject, PaginatedRequestParams, ServerCapabilities, ServerConfig,
    ToolAnnotations,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler};

use super::commands::ToolCall;
use super::in_process;
use super::pages::{Page, ResultPages};
use super::parameter::{self, ToolArguments};
use super::process::Exp;
use super::project::{PROJECT, ToolProject};
use super::tools::{self, Effect, Handler, Tool};
use crate::cli::context::CliContext;
use crate::model::error::{Result, refuse};
use crate::model::text::{excerpt, suggest};

const INSTRUCTIONS: &str = "exp runs a command for each combination of values, stores the results, and tells \
which variant won or that the data cannot tell. To pick up work, call list and describe. For new work, call start, \
then wait until it has ended, then stats; leave a comment with what you concluded and what is next. Starting the same \
again runs only what is missing. Trust the verdict of stats or of a race, not the top row of compare. Answers speak \
of exp's command line: 'exp stats --pair-by x' is the tool stats with pair_by, and 'exp sweep', 'exp race', 'exp search' and 'exp \
exec' are the tool start. This server may not run in your project's folder, so pass that folder as project in every \
call. list, describe and start name the database that they use.";

pub struct Server {
    exp: Exp,
    tools: Vec<Tool>,
    is_read_only: bool,
    pages: Mutex<ResultPages>,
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

    async fn call(&self, name: &str, mut arguments: ToolArguments) -> Result<CallToolResult> {
        let Some(tool) = self.offered().find(|tool| tool.name == name) else {
            if self.tools.iter().any(|tool| tool.name == name) {
                refuse!("this server only reads; for '{name}', start exp mcp without --read-only");
            }
            let known = self.offered().map(|tool| tool.name);
            refuse!("there is no tool '{name}'{}", suggest(name, known));
        };
        parameter::drop_unset(&tool.parameters, &mut arguments);
        if let Some(cursor) = arguments.remove(tools::CURSOR) {
            let page = self.pages().next(cursor.as_str().unwrap_or_default())?;
            return Ok(CallToolResult::success(blocks(page, String::new())));
        }
        parameter::check(name, &tool.parameters, &arguments)?;
        let folder = arguments.remove(PROJECT);
        let folder = folder
            .map(|given| parameter::text(PROJECT, &given))
            .transpose()?;
        let project = ToolProject::locate(folder.as_deref(), &self.exp.context.path())?;
        let result = self
            .run(tool, arguments, &project)
            .await
            .unwrap_or_else(|error| {
                let mut result = refusal(&error.to_string());
                result.content.push(ContentBlock::text(project.summary()));
                result
            });
        Ok(result.with_meta(Some(metadata(&project))))
    }

    async fn run(
        &self,
        tool: &Tool,
        arguments: ToolArguments,
        project: &ToolProject,
    ) -> Result<CallToolResult> {
        // A client may join the blocks of a result before it parses them, so nothing is added to JSON.
        let is_json = arguments
            .get("format")
            .is_some_and(|format| format == "json");
        let answer = match tool.handler {
            Handler::InProcess(command) => {
                let context = CliContext {
                    project_folder: project.folder.clone(),
                    ..self.exp.context.clone()
                };
                let call = ToolCall {
                    tool: tool.name,
                    arguments,
                    context,
                };
                in_process::run(move || command(&call)).await?
            }
            Handler::Process(step) => {
                let (tool, exp, own_project) = (tool.clone(), self.exp.clone(), project.clone());
                let plan = move || step(&tool, arguments, &exp, &own_project);
                self.exp.run(project, plan).await?
            }
        };
        let mut messages = answer.messages;
        if answer.has_failed || (tool.shows_project && !is_json) {
            messages = format!("{messages}\n{}", project.summary())
                .trim_start()
                .to_owned();
        }
        let content = blocks(self.pages().first(answer.stdout)?, messages);
        Ok(if answer.has_failed {
            CallToolResult::error(content)
        } else {
            CallToolResult::success(content)
        })
    }

    fn pages(&self) -> MutexGuard<'_, ResultPages> {
        self.pages.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn refusal(why: &str) -> CallToolResult {
    CallToolResult::error(vec![ContentBlock::text(excerpt(why, 2000))])
}

/// The `_meta` of a result, from which a program learns what the call has worked on.
fn metadata(project: &ToolProject) -> MetaObject {
    let paths = [
        ("exp/database", &project.database),
        ("exp/project", &project.folder),
    ];
    let members = paths.map(|(key, path)| (key.to_owned(), path.to_string_lossy().into()));
    MetaObject(members.into_iter().collect())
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

fn definition(tool: &Tool, described: &mut parameter::Described) -> rmcp::model::Tool {
    let hints = ToolAnnotations::new()
        .read_only(tool.effect == Effect::Reads)
        .destructive(matches!(tool.effect, Effect::Stops | Effect::Launches))
        .open_world(tool.effect == Effect::Launches);
    rmcp::model::Tool::new(
        tool.name,
        tool.about,
        parameter::schema(&tool.parameters, described),
    )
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
        let mut described = parameter::Described::default();
        let tools = self.offered().map(|tool| definition(tool, &mut described));
        Ok(ListToolsResult::with_all_items(tools.collect()))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let call = self.call(&request.name, request.arguments.unwrap_or_default());
        let result = match context.ct.run_until_cancelled(call).await {
            Some(result) => result.unwrap_or_else(|error| refusal(&error.to_string())),
            None => refusal("the call was cancelled"),
        };
        Ok(result.into())
    }
}
