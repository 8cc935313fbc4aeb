//! Merges an export into an experiment that exists.
//!
//! The new runs are first stored in a hidden experiment, in short transactions. One last transaction moves them over, and
//! writes none of their steps, logs or artifacts again.

mod identity;
mod rivals;
mod settings;

use std::collections::HashSet;

use serde::Serialize;

use self::identity::Identities;
use self::rivals::Rivals;
use super::batches::BatchWriter;
use super::file::{
    Export, UnparsedExport, discard_unfinished, store_after_runs, store_before_runs,
};
use super::runs::{Link, MergeRules, NewIds, RunImporter, parse};
use crate::model::context::Outdated;
use crate::model::error::{Result, refuse};
use crate::model::experiment::Experiment;
use crate::model::ids::{ExperimentId, RunId};
use crate::results::validity::ValidityChecker;
use crate::store::{Scan, Store};

/// What a merge has done. Only `stage_runs` counts stage runs.
#[derive(Default, Serialize)]
pub struct Merged {
    pub experiment: String,
    pub added: u64,
    /// The runs that were open or failed here, and have ended in the export.
    pub updated: u64,
    /// The runs that were here already, and stay as they are.
    pub known: u64,
    /// Those of them that have completed in the export, with another result than here.
    pub differing: u64,
    pub stage_runs: u64,
    /// The artifacts that were added to runs which were here already.
    pub artifacts: u64,
    pub comments: u64,
    pub searches: u64,
    /// The added and updated runs that are not current.
    pub outdated: OutdatedCounts,
    /// The added and updated runs that had other code than the runs here.
    pub other_code: u64,
    /// Those that had another command or `env`.
    pub other_command: u64,
    /// Whether `env` and the script's functions can be compared with those of the runs here.
    pub is_comparable: bool,
}

/// A number of runs for each cause of [`Outdated`].
#[derive(Default, Serialize)]
pub struct OutdatedCounts {
    pub duplicate: u64,
    pub input: u64,
    pub stage: u64,
    pub code: u64,
    pub control: u64,
}

/// Adds to `target` what it lacks of an export. Other processes see either all of that or nothing.
pub fn merge(writer: &BatchWriter, export: Export, target: &Experiment) -> Result<Merged> {
    discard_unfinished(writer)?;
    let merged = store_and_move(writer, export, target);
    if merged.is_err() {
        // If this fails too, the remains stay hidden until the next import discards them.
        _ = discard_unfinished(writer);
    }
    merged
}

fn store_and_move(writer: &BatchWriter, export: Export, target: &Experiment) -> Result<Merged> {
    let (store, id, hidden) = (writer.store, &target.id, &ExperimentId::fresh());
    let Export { json, mut head } = export;
    let unparsed: UnparsedExport = parse(&json, "the file")?;
    let mut merged = Merged {
        experiment: target.name.clone(),
        is_comparable: head.experiment.salt() == target.salt() || settings::is_blank(store, id)?,
        ..Merged::default()
    };
    let identities = Identities::find(store, id, &unparsed)?;
    settings::mark_current_cases(store, id, &mut head.cases)?;

    store.write(|| {
        store.save_unfinished_import(&Experiment {
            id: hidden.clone(),
            ..target.clone()
        })
    })?;
    store_before_runs(writer, hidden, &head)?;
    let rules = MergeRules {
        target: id,
        known: &identities.known,
        drops_hashes: !merged.is_comparable,
        defaults: settings::other_defaults(store, id, &head)?,
    };
    let mut new_ids = NewIds::with_runs(identities.ids.clone());
    let mut importer = RunImporter::new(hidden, &mut new_ids, Some(rules));
    importer.store_all(writer, &unparsed.stage_runs, "stage run")?;
    importer.store_all(writer, &unparsed.runs, "run")?;
    store_after_runs(writer, parse(&json, "its code")?, &head)?;
    let mut inputs = importer.last_inputs;
    inputs.extend(head.inputs.clone());
    let (links, defended) =
        store.read(|| sort_links(store, [hidden, id], &identities, importer.links))?;
    let mut rivals =
        store.read(|| Rivals::new(store, id, hidden, &identities, &links, defended))?;

    store.write(|| {
        if store.find_experiment(&id.0)?.is_none() {
            refuse!(
                "the experiment '{}' was deleted during the import",
                target.name
            );
        }
        rivals.catch_up()?;
        let has_new_runs = !identities.added.is_empty();
        merged.searches = settings::adopt(store, id, &mut head, &inputs, has_new_runs)?;
        store.move_runs(hidden, id)?;
        merged.artifacts = identities.apply_updates(store)?;
        for link in links.iter().chain(&rivals.links) {
            store.set_aside(&link.run, &link.by, link.is_duplicate)?;
        }
        merged.comments = identities.add_comments(store, id, &head.comments)?;
        Ok(())
    })?;

    merged.differing = identities.differing;
    (merged.other_code, merged.other_command) = (rivals.other_code, rivals.other_command);
    store.read(|| count(store, id, &identities, &mut merged))?;
    merged.known = (unparsed.runs.len() as u64).saturating_sub(merged.added + merged.updated);
    Ok(merged)
}

/// Returns the export's links that hold here, and the runs here that the others would have set aside.
///
/// A merge never outdates a result that was made here, and never turns a run that is here into a duplicate.
fn sort_links(
    store: &Store,
    homes: [&ExperimentId; 2],
    identities: &Identities,
    links: Vec<Link>,
) -> Result<(Vec<Link>, HashSet<RunId>)> {
    let (mut kept, mut defended) = (Vec::new(), HashSet::new());
    for link in links {
        link.check(store, homes)?;
        if identities.brings(&link.run) {
            kept.push(link);
        } else if identities.brings(&link.by) {
            let run = store.run(&link.run)?;
            match link.is_duplicate || (!run.context.is_imported && run.failure.is_none()) {
                true => _ = defended.insert(link.run),
                false => kept.push(link),
            }
        }
    }
    Ok((kept, defended))
}

/// Counts the runs that the merge has brought, as readers now see them.
fn count(
    store: &Store,
    id: &ExperimentId,
    identities: &Identities,
    merged: &mut Merged,
) -> Result<()> {
    let mut checker = ValidityChecker::new(store, id)?;
    store.scan(id, Scan::WITHOUT_OUTPUT.with_stages(), |row| {
        let run = RunId(row.id.to_owned());
        if !identities.brings(&run) {
            return Ok(());
        } else if row.stage().is_some() {
            merged.stage_runs += 1;
            return Ok(());
        }
        match identities.added.contains(&run) {
            true => merged.added += 1,
            false => merged.updated += 1,
        }
        let counts = &mut merged.outdated;
        match checker.outdated(row)? {
            Some(Outdated::Duplicate) => counts.duplicate += 1,
            Some(Outdated::Input) => counts.input += 1,
            Some(Outdated::Stage) => counts.stage += 1,
            Some(Outdated::Code) => counts.code += 1,
            Some(Outdated::Control) => counts.control += 1,
            None => {}
        }
        Ok(())
    })
}
