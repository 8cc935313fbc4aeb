//! Finds the run that serves each stage of a point.

use std::collections::BTreeSet;
use std::path::Path;
use std::rc::Rc;

use super::route::ContextChanges;
use super::{Predecessors, Route, StageState, Stages, Why, folder};
use crate::model::context::Context;
use crate::model::error::{Result, refuse};
use crate::model::ids::{self, RunId};
use crate::model::point::{CASE, Point, REP};
use crate::model::run::{Failure, RunStatus};
use crate::model::run_paths::RunPaths;
use crate::model::stage::StageKey;
use crate::model::text::a_few;
use crate::store::StageRun;

impl Stages<'_> {
    /// Finds out where the stages of a point stand. It may call git and read files, so no transaction may be open.
    pub fn route(&self, point: &Point) -> Result<Route> {
        loop {
            let route = self.stored_route(point)?;
            if !self.take_over_earlier_run(point, &route)? {
                return Ok(route);
            }
        }
    }

    fn stored_route(&self, point: &Point) -> Result<Route> {
        let pipeline = &self.book.pipeline;
        let mut route = Route {
            keys: pipeline.keys(self.book.source(point)),
            states: Vec::new(),
        };
        for stage in 0..self.count() {
            let undone = pipeline
                .named_by(stage)
                .iter()
                .find(|&&earlier| route.run_of(earlier).is_none());
            let state = match undone {
                None => self.find(stage, point, &route, false)?,
                Some(&earlier) => StageState::ToDo(match &route.states[earlier] {
                    StageState::ToDo(Why::New | Why::Failed(_)) | StageState::Open(_) => Why::New,
                    _ => Why::After(self.name(earlier).clone()),
                }),
            };
            route.states.push(state);
        }
        // A folder matters only to a step that is going to run, and a stage that runs for its folder is such a step.
        for step in (1..=self.count()).rev() {
            if matches!(route.states.get(step), None | Some(StageState::ToDo(_))) {
                let named = pipeline.named_by(step);
                for earlier in 0..step {
                    let lacks_files = |run: &Rc<StageRun>| {
                        self.lacks_checkout(earlier, point, run)
                            || (named.contains(&earlier) && !self.has_its_files(run))
                    };
                    if route.run_of(earlier).is_some_and(lacks_files) {
                        route.states[earlier] = self.find(earlier, point, &route, true)?;
                    }
                }
            }
        }
        Ok(route)
    }

    /// Lists the runs that may serve a key, newest first. Those that were made here come before imported ones.
    fn candidates(&self, key: &StageKey) -> Result<Vec<StageRun>> {
        let mut runs = self
            .code
            .store
            .stage_runs_with_key(self.code.experiment, key)?;
        if runs.len() > 1 {
            let mut imported = BTreeSet::new();
            for context in BTreeSet::from_iter(runs.iter().map(|run| run.context)) {
                imported.extend(
                    self.code
                        .store
                        .context(context)?
                        .is_imported
                        .then_some(context),
                );
            }
            runs.sort_by_key(|run| imported.contains(&run.context));
        }
        let findings = self.book.findings.borrow();
        runs.extend(
            findings
                .with_old_command
                .get(key)
                .into_iter()
                .flatten()
                .cloned(),
        );
        Ok(runs)
    }

    fn find(
        &self,
        stage: usize,
        point: &Point,
        route: &Route,
        needs_folder: bool,
    ) -> Result<StageState> {
        let (book, key) = (self.book, &route.keys[stage]);
        if let Some(run) = book
            .findings
            .borrow()
            .chosen
            .get(key)
            .filter(|_| !needs_folder)
        {
            return Ok(StageState::Done(run.clone()));
        }
        let mut otherwise = None;
        for mut run in self.candidates(key)? {
            let state = match run.status {
                RunStatus::Completed => match self.objection(stage, point, route, &mut run)? {
                    Some(why) => StageState::ToDo(why),
                    None if needs_folder
                        && (self.lacks_checkout(stage, point, &run)
                            || !self.has_its_files(&run)) =>
                    {
                        StageState::ToDo(Why::FolderGone)
                    }
                    None => {
                        let run = Rc::new(run);
                        book.findings
                            .borrow_mut()
                            .chosen
                            .insert(key.clone(), run.clone());
                        return Ok(StageState::Done(run));
                    }
                },
                RunStatus::Pending | RunStatus::Running if run.owner.is_some() => {
                    otherwise = Some(StageState::Open(run.id));
                    continue;
                }
                _ if book.findings.borrow().failed.contains(&run.id) => StageState::Failed(run.id),
                _ if matches!(
                    run.failure,
                    Some(Failure::Interrupted | Failure::Lost | Failure::Temporary)
                ) =>
                {
                    continue;
                }
                _ if run.seq > book.start => StageState::Failed(run.id),
                _ => StageState::ToDo(Why::Failed(run.id)),
            };
            otherwise.get_or_insert(state);
        }
        Ok(otherwise.unwrap_or(StageState::ToDo(Why::New)))
    }

    /// Tells whether the call repeats a stage, and this run is from before.
    pub(super) fn is_to_be_repeated(&self, stage: usize, run: &RunId) -> bool {
        let rerun = self.book.policy.rerun.as_ref();
        rerun.is_some_and(|(repeated, exec)| *repeated == stage && run.0 < *exec)
    }

    /// Returns why a completed run cannot serve a stage, if it cannot.
    fn objection(
        &self,
        stage: usize,
        point: &Point,
        route: &Route,
        run: &mut StageRun,
    ) -> Result<Option<Why>> {
        let (store, refresh) = (self.code.store, self.book.policy.refresh);
        if self.is_to_be_repeated(stage, &run.id) {
            return Ok(Some(Why::Requested));
        }
        if run.seq <= self.book.start {
            let changes = self.changes_of(stage, point, run)?;
            if !changes.inputs.is_empty() {
                return Ok(Some(Why::Changed(changes.inputs.clone())));
            } else if refresh && !changes.code.is_empty() {
                return Ok(Some(Why::Changed(changes.code.clone())));
            } else if refresh && run.key != route.keys[stage] {
                return Ok(Some(Why::Command));
            }
        }
        let named = self.book.pipeline.named_by(stage);
        let used = if named.is_empty() {
            Vec::new()
        } else {
            store.stage_runs_used_by(run.seq)?
        };
        for &earlier in named {
            let key_then = used
                .iter()
                .find(|it| *it.stage == **self.name(earlier))
                .map(|it| &it.key);
            if route
                .run_of(earlier)
                .is_some_and(|now| Some(&now.key) != key_then)
            {
                return Ok(Some(Why::After(self.name(earlier).clone())));
            }
        }
        Ok(store.is_replaced(&run.id)?.then_some(Why::Outdated))
    }

    /// Compares a stage run with today's files. Inputs that were declared after it are added to its context first.
    pub(super) fn changes_of(
        &self,
        stage: usize,
        point: &Point,
        run: &mut StageRun,
    ) -> Result<Rc<ContextChanges>> {
        let changes = self.changes_of_context(stage, run.context)?;
        let paths = self.input_paths(stage, point);
        if !changes.inputs.is_empty() || paths.iter().all(|path| changes.context.has_input(path)) {
            return Ok(changes);
        }
        let mut context = changes.context.clone();
        let unlisted = || {
            changes
                .context
                .all_inputs()
                .filter(|(path, _)| !paths.contains(path))
        };
        for path in paths.iter().filter(|path| !changes.context.has_input(path)) {
            let hash = self.code.hashes.of_input(path)?.to_string();
            let is_renamed = unlisted().any(|(_, then)| *then == hash);
            if !is_renamed && unlisted().next().is_some() {
                // Another file has taken the place of one of its inputs.
                let inputs = BTreeSet::from([path.as_str().into()]);
                return Ok(ContextChanges {
                    context,
                    inputs,
                    code: BTreeSet::new(),
                }
                .into());
            }
            if !is_renamed
                && self
                    .code
                    .hashes
                    .is_modified_after(path, ids::time(&run.id.0))
            {
                context.assumed.unverified_inputs.insert(path.clone());
            }
            context.assumed.inputs.insert(path.clone(), hash);
        }
        let store = self.code.store;
        run.context = store.write(|| store.move_run(self.code.experiment, run.seq, &context))?;
        self.changes_of_context(stage, run.context)
    }

    pub(super) fn changes_of_context(&self, stage: usize, id: i64) -> Result<Rc<ContextChanges>> {
        if let Some(known) = self.book.findings.borrow().contexts.get(&id) {
            return Ok(known.clone());
        }
        let context = self.code.store.context(id)?;
        let mut code = self.code_of(stage).edits_since(&context)?;
        code.extend(
            context
                .assumed
                .unverified_inputs
                .iter()
                .map(|path| path.as_str().into()),
        );
        let changes = Rc::new(ContextChanges {
            inputs: self.changed_inputs(&context),
            context,
            code,
        });
        self.book
            .findings
            .borrow_mut()
            .contexts
            .insert(id, changes.clone());
        Ok(changes)
    }

    /// Lists the inputs of a context that differ now. One that cannot be read has not changed, as for any run.
    pub(super) fn changed_inputs(&self, context: &Context) -> BTreeSet<Rc<str>> {
        let differs = |(path, then): &(&String, &String)| {
            self.code
                .hashes
                .seen_from("", path)
                .is_some_and(|now| *now != ***then)
        };
        context
            .all_inputs()
            .filter(differs)
            .map(|(path, _)| path.as_str().into())
            .collect()
    }

    /// Lists the inputs that a stage has at a point, with those of the stages that it depends on.
    pub(super) fn input_paths(&self, stage: usize, point: &Point) -> Vec<String> {
        let Some(call) = self.call.filter(|call| call.preparer.has_inputs()) else {
            return Vec::new();
        };
        let stages = self.book.pipeline.with_earlier(stage).into_iter();
        let paths = stages.flat_map(|at| call.preparer.of_step(at).input_paths(point));
        self.code.hashes.with_linked_folders(paths.collect())
    }

    pub(super) fn paths_of(&self, run: &StageRun) -> RunPaths {
        let paths = RunPaths::new(self.code.store.path(), &run.id, run.inherited_dir.clone());
        paths.keep();
        paths
    }

    /// Tells whether a run may have built something in a checkout that has been removed since. A stage that runs for each
    /// case or repeat is taken not to build.
    fn lacks_checkout(&self, stage: usize, point: &Point, run: &StageRun) -> bool {
        let checkout = self.call.and_then(|call| call.preparer.checkout(point));
        checkout.is_some_and(|checkout| !checkout.is_older_than(&run.id))
            && ![CASE, REP]
                .into_iter()
                .any(|variable| self.depends_on(stage, variable, point))
    }

    /// Tells whether a run's folder is there, and has as many files as the run left in it.
    fn has_its_files(&self, run: &StageRun) -> bool {
        let Some(then) = &run.folder else { return true };
        let dir = self.paths_of(run).dir.clone();
        let findings = &mut *self.book.findings.borrow_mut();
        let look = || {
            let now = folder::look(Path::new(&dir)).map(|now| now.listing);
            let has_files = now.as_ref().is_some_and(|now| now.files >= then.files);
            if has_files && now.as_ref() != Some(then) {
                findings.changed_folders.insert(run.stage.clone());
            }
            has_files
        };
        *findings.has_files.entry(run.seq).or_insert_with(look) && Path::new(&dir).is_dir()
    }

    /// Returns the names of the stages whose folders were found changed since the last call of this.
    pub fn take_changed_folders(&self) -> BTreeSet<String> {
        std::mem::take(&mut self.book.findings.borrow_mut().changed_folders)
    }

    /// Looks at the earlier runs of a stage that is about to run for a point.
    pub fn predecessors(&self, stage: usize, point: &Point, route: &Route) -> Result<Predecessors> {
        let key = &route.keys[stage];
        let is_for_folder = matches!(route.states[stage], StageState::ToDo(Why::FolderGone));
        let mut found = Predecessors::default();
        for mut run in self.candidates(key)? {
            if run.key == *key {
                found.newest = found.newest.max(Some(run.seq));
            }
            if run.status.is_open() || run.seq > self.book.start {
                continue;
            }
            let changes = self.changes_of(stage, point, &mut run)?;
            let is_other_version = !changes.code.is_empty() || run.key != *key;
            if changes.inputs.is_empty()
                && (is_other_version || self.is_to_be_repeated(stage, &run.id))
            {
                // Running it now would outdate finished points in the middle of a call that has counted on them.
                if is_for_folder
                    && run.status == RunStatus::Completed
                    && !self.code.store.is_replaced(&run.id)?
                    && !self.book.policy.refresh
                {
                    let edited = if changes.code.is_empty() {
                        "its command".into()
                    } else {
                        a_few(&changes.code)
                    };
                    refuse!(
                        "the folder of the stage '{}' is gone, and {edited} has changed since it ran; \
                         add --refresh to redo the stage and all that used it",
                        run.stage
                    );
                }
                found.replaced.push(run.id);
            }
        }
        Ok(found)
    }
}
