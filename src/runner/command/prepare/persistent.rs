//! What is different for a persistent command, which gets a run's values on stdin.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{PARAMS_FILE, Preparer, RUN_DIR};
use crate::model::error::{Result, refuse};
use crate::model::json::quote;
use crate::model::point::{Point, REP};
use crate::request::RunContext;
use crate::runner::command::params;
use crate::runner::command::placeholders::TextTemplate;
use crate::runner::command::template::CommandTemplate;

impl Preparer<'_> {
    /// Lists the placeholders that a process is started with.
    fn process_placeholders(&self) -> impl Iterator<Item = &str> {
        let command = self.command.iter().flat_map(CommandTemplate::templates);
        let templates = command.chain(&self.env).chain(&self.cwd);
        templates.flat_map(TextTemplate::names)
    }

    /// Refuses a persistent command that no two runs could share.
    pub(super) fn check_persistent(&self) -> Result<()> {
        let is_of_one_run = |name: &&str| {
            matches!(*name, "run_id" | RUN_DIR | PARAMS_FILE) && !self.known.contains(*name)
        };
        match self.process_placeholders().find(is_of_one_run) {
            Some(name) if self.options.scheduling.persistent => refuse!(
                "a persistent command serves many runs, so 'cmd', 'env' and 'cwd' cannot use {{{name}}}; \
                 read the run's id and values from the request on stdin (for literal braces write {{{{{name}}}}})"
            ),
            _ => Ok(()),
        }
    }

    /// Returns a hash that is equal for the points that get the same command. A `cmd` function is not called for this.
    pub fn command_group(&self, point: &Point) -> u64 {
        let vars = self.vars(point);
        let mut hasher = DefaultHasher::new();
        for name in self.process_placeholders() {
            vars.get(name).map(|value| &value.text).hash(&mut hasher);
        }
        self.revision_input(point).hash(&mut hasher);
        hasher.finish()
    }

    /// Returns the line that asks a persistent process to do a run.
    pub(super) fn request_line(&self, context: &RunContext) -> String {
        let rep = context.vars.rep();
        let rep = rep.parse::<u64>().map_or(quote(rep), |rep| rep.to_string());
        let dir = match self.uses(RUN_DIR) || !self.options.fill.is_empty() {
            true => format!(",\"{RUN_DIR}\":{}", quote(&context.paths.dir)),
            false => String::new(),
        };
        // A value that is JSON may have been written on several lines. Its strings have their line breaks escaped.
        let vars = params::as_json(&self.params(context.vars), &self.fractional)
            .replace(['\n', '\r'], " ");
        format!(
            "{{\"run_id\":\"{}\",\"{REP}\":{rep},\"vars\":{vars}{dir}}}\n",
            context.run
        )
    }
}
