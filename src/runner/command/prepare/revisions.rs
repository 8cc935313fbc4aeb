//! Starts the commands of a call with revisions in their checkouts.

use std::path::Path;
use std::rc::Rc;

use super::Preparer;
use crate::code::revisions::content::{input_name, revision_of};
use crate::code::revisions::{Checkout, Checkouts};
use crate::model::code::find_path;
use crate::model::error::Result;
use crate::model::point::{Point, REV};
use crate::request::RunContext;
use crate::runner::backend::Launch;

impl Preparer<'_> {
    /// Makes every step depend on `rev`.
    pub fn with_checkouts(mut self, checkouts: Option<Rc<Checkouts>>) -> Self {
        if checkouts.is_some() {
            self.stages = self
                .stages
                .into_iter()
                .map(|stage| stage.with_checkouts(checkouts.clone()))
                .collect();
            self.values.insert(REV.into());
            self.unused.remove(REV);
            self.checkouts = checkouts;
        }
        self
    }

    /// Returns the checkout of a point's revision.
    pub fn checkout(&self, point: &Point) -> Option<&Checkout> {
        self.checkouts.as_ref()?.get(&point.get(REV)?.text)
    }

    /// Returns the input that stands for a point's revision.
    pub(super) fn revision_input(&self, point: &Point) -> Option<String> {
        self.checkout(point)
            .and(point.get(REV))
            .map(|name| input_name(&name.text))
    }

    /// Returns the folder in which a run starts, given the one that it would have in the work tree.
    pub(super) fn child_folder(&self, vars: &Point, cwd: Option<String>) -> Option<String> {
        match self.checkouts.as_ref().zip(self.checkout(vars)) {
            Some((all, checkout)) => all.folder_for(checkout, cwd),
            None => cwd,
        }
    }

    /// Moves a launch into its checkout, and gives that the caller's inputs.
    pub(super) fn move_into_checkout(
        &self,
        launch: &mut Launch,
        context: &RunContext,
    ) -> Result<()> {
        let Some((all, checkout)) = self.checkouts.as_ref().zip(self.checkout(context.vars)) else {
            return Ok(());
        };
        launch.cwd = all.folder_for(checkout, launch.cwd.take());
        let inputs = self.input_paths(context.vars);
        let inputs: Vec<&String> = inputs
            .iter()
            .filter(|input| revision_of(input).is_none())
            .collect();
        if !context.paths.is_unused() {
            all.place_inputs(checkout, &inputs)?;
            let name = context.vars.get(REV).map_or("", |name| &name.text);
            for warning in all.shared_code(name, checkout, &inputs) {
                self.warnings.once(warning);
            }
        }
        // The path of a virtual environment's interpreter is fine, and so is that of data. A script finds its modules beside itself.
        let (line, root) = (launch.command.line(), all.root.to_string_lossy());
        for found in find_path(&line, &root) {
            let path = line[found.start..]
                .split([' ', '\'', '"', ':', ';'])
                .next()
                .unwrap_or_default();
            let is_input = |inside: &Path| {
                inputs
                    .iter()
                    .filter_map(|input| all.inside(Path::new(input)))
                    .any(|input| inside.starts_with(input))
            };
            if all.inside(Path::new(path)).is_some_and(|inside| {
                all.is_source(&inside)
                    || checkout.folder.join(&inside).exists() && !is_input(&inside)
            }) {
                self.warnings.once(format!(
                    "the command names {path} in the work tree, so every revision gets the same file; write it as a relative path"
                ));
            }
        }
        Ok(())
    }
}
