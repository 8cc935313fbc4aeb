//! This module imports what `exp export --format json` writes.

mod batches;
mod file;
pub mod merge;
mod runs;

pub use self::batches::BatchWriter;
pub use self::file::{Export, discard_unfinished};
use self::file::{Files, UnparsedExport, store_after_runs, store_before_runs, variable};
use self::runs::{NewIds, RunImporter, parse};
use crate::model::error::{Result, refuse};
use crate::model::experiment::{Comment, Experiment};
use crate::model::ids::ExperimentId;
use crate::model::point;
use crate::results::export::Head;
use crate::store::Store;

impl Export {
    /// Imports the experiment, and returns it with its number of runs. With a new `name`, it may be imported beside its
    /// original, and then gets new ids.
    ///
    /// The experiment is hidden while it is stored, so other processes see either all of it or nothing.
    pub fn store(self, writer: &BatchWriter, name: Option<&str>) -> Result<(Experiment, usize)> {
        let store = writer.store;
        let files: Files = parse(&self.json, "its code")?;
        let unparsed: UnparsedExport = parse(&self.json, "the file")?;
        let mut head = self.head;
        if let Some(name) = name {
            head.experiment.name = name.to_owned();
        }
        super::experiments::check_name(&head.experiment.name)?;
        check_name_is_free(store, &head.experiment.name)?;
        let original = store.find_experiment(&head.experiment.id.0)?;
        if let Some(original) = original.as_ref().filter(|_| name.is_none()) {
            refuse!(
                "this experiment is already here as '{}'; import a copy with --name",
                original.name
            );
        }
        let mut new_ids = NewIds::new(original.is_some());
        new_ids.apply(&mut head.experiment.id.0);
        let experiment = head.experiment.clone();

        discard_unfinished(writer)?;
        if let Err(error) = store_experiment(writer, head, files, &unparsed, new_ids) {
            // If this fails too, the remains stay hidden until the next import discards them.
            _ = discard_unfinished(writer);
            return Err(error);
        }
        Ok((experiment, unparsed.runs.len()))
    }
}

fn check_name_is_free(store: &Store, name: &str) -> Result<()> {
    if store.find_experiment(name)?.is_some() {
        refuse!("an experiment named '{name}' already exists; import under another with --name");
    }
    Ok(())
}

/// Stores all of an export as a hidden experiment, and then gives that its name.
fn store_experiment(
    writer: &BatchWriter,
    mut head: Head,
    files: Files,
    unparsed: &UnparsedExport,
    mut new_ids: NewIds,
) -> Result<()> {
    let store = writer.store;
    let Experiment { id, name, .. } = &head.experiment;
    store.write(|| store_settings(store, &head))?;
    writer.write_each(std::mem::take(&mut head.variables), |exported| {
        store.save_variable(id, &variable(exported)?)
    })?;
    writer.write_each(&head.plan, |part| {
        store
            .add_part_of_search(id, None, part.kind, &part.space, part.search)
            .map(drop)
    })?;
    store_before_runs(writer, id, &head)?;
    let mut importer = RunImporter::new(id, &mut new_ids, None);
    importer.store_all(writer, &unparsed.stage_runs, "stage run")?;
    importer.store_all(writer, &unparsed.runs, "run")?;
    writer.write_each(&importer.links, |link| {
        link.check(store, [id, id])?;
        store.set_aside(&link.run, &link.by, link.is_duplicate)
    })?;
    let mut last_inputs = importer.last_inputs;
    last_inputs.extend(head.inputs.clone());
    writer.write_each(&last_inputs, |(path, hash)| {
        store.add_input_version(id, path, hash, "")
    })?;
    writer.write_each(std::mem::take(&mut head.comments), |comment| {
        store_comment(store, id, comment, &mut new_ids)
    })?;

    store_after_runs(writer, files, &head)?;
    store.write(|| {
        check_name_is_free(store, name)?;
        store.rename_experiment(id, name)
    })
}

/// Creates the hidden experiment with its goal, its defaults, and the terms of its race and its searches.
fn store_settings(store: &Store, head: &Head) -> Result<()> {
    let id = &head.experiment.id;
    store.save_unfinished_import(&head.experiment)?;
    if let Some(goal) = &head.goal {
        store.set_goal(id, goal)?;
    }
    if let Some(terms) = &head.race {
        store.set_race(id, terms)?;
    }
    let searches = head.other_searches.iter().chain(&head.search);
    // A command from a file must never be offered as the one to run.
    store.set_searches(
        id,
        &Vec::from_iter(searches.map(|terms| terms.clone().for_sharing())),
    )?;
    if let Some(stages) = &head.stages {
        store.restore_stages(id, stages.get())?;
    }
    for (name, value) in &head.defaults {
        point::check_name(name)?;
        store.set_default(id, name, value)?;
    }
    super::experiments::add_derived(store, id, head.derived.clone())
}

fn store_comment(
    store: &Store,
    experiment: &ExperimentId,
    mut comment: Comment,
    new_ids: &mut NewIds,
) -> Result<()> {
    new_ids.apply(&mut comment.id);
    if let Some(run) = &mut comment.run {
        new_ids.apply(&mut run.0);
        if store
            .find_run_state(run)?
            .is_none_or(|state| state.experiment != *experiment)
        {
            refuse!("a comment belongs to the run {run}, which the export does not have");
        }
    }
    store.add_comment(experiment, &comment)
}
