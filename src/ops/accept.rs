//! `exp accept`: declaring that the edits made so far do not affect an experiment's results.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use serde::Serialize;

use super::experiments;
use crate::code::activity::Activity;
use crate::code::point_files::PointFiles;
use crate::code::project::Project;
use crate::code::relocation::root_then;
use crate::code::script_edits::SourceEdits;
use crate::code::tracker::{Caller, CodeTracker, Edits};
use crate::model::context::{Context, Outdated};
use crate::model::error::{Result, refuse};
use crate::model::experiment::Experiment;
use crate::model::ids::ExperimentId;
use crate::model::script_code::Sources;
use crate::model::text::counted;
use crate::results::validity::ValidityChecker;
use crate::store::{Scan, Store};

/// What `exp accept` has done.
#[derive(Serialize)]
pub struct Accepted {
    pub experiment: String,
    /// The files whose edits were accepted.
    pub files: BTreeSet<Rc<str>>,
    /// The number of runs that were made before one of those edits.
    pub runs: u64,
    /// The files whose edits are still not accepted, because they were not among the paths.
    pub still_changed: BTreeSet<Rc<str>>,
}

/// What is to be accepted for the runs of one context.
struct Acceptance {
    context: i64,
    edits: Edits,
    /// The edits of the script, and of the files that it had read.
    sources: Sources,
    /// The inputs that were declared after the runs, and modified since.
    unverified_inputs: Vec<String>,
}

/// The runs that share a context.
struct AcceptedGroup {
    runs: u64,
    /// The sequence number of the latest run.
    newest: i64,
}

/// Accepts the edits of the files and folders in `paths`, or of all files if there are none.
pub fn accept(store: &Store, experiment: &Experiment, paths: &[PathBuf]) -> Result<Accepted> {
    let id = &experiment.id;
    let mut tracker = CodeTracker::new(store, Activity::new(), None)?;
    let caller = Caller {
        store,
        experiment: id,
        rule: None,
    };
    let groups = groups_by_context(store, id)?;
    check_folder(store, &tracker.scanner.project, &groups)?;
    let wanted: Vec<Rc<str>> = paths
        .iter()
        .map(|path| tracker.scanner.project.name(path))
        .collect();
    let is_wanted =
        |name: &str| wanted.is_empty() || wanted.iter().any(|path| is_within(name, path));

    let mut accepted = Accepted {
        experiment: experiment.name.clone(),
        files: BTreeSet::new(),
        runs: 0,
        still_changed: BTreeSet::new(),
    };
    let mut acceptances = Vec::new();
    let mut point_files = PointFiles::default();
    let mut source_edits = SourceEdits::default();
    for (&context, group) in &groups {
        let then = store.context(context)?;
        let (mut edits, others): (Edits, Edits) = tracker
            .edits_since(caller, &then)?
            .into_iter()
            .partition(|(name, _)| is_wanted(name));
        let uncounted = point_files.edited_presumed_outputs(&mut tracker, caller, &then)?;
        edits.extend(uncounted.into_iter().filter(|(name, _)| is_wanted(name)));
        let (sources, other_sources): (Sources, Sources) = source_edits
            .since(&tracker.scanner.project, &then)
            .into_iter()
            .partition(|(name, _)| is_wanted(name));
        accepted
            .files
            .extend(edits.keys().chain(sources.keys()).cloned());
        accepted
            .still_changed
            .extend(others.into_keys().chain(other_sources.into_keys()));
        let mut unverified_inputs = Vec::new();
        for input in then.assumed.unverified_inputs {
            let name = tracker.scanner.project.name(Path::new(&input));
            if is_wanted(&name) {
                accepted.files.insert(name);
                unverified_inputs.push(input);
            } else {
                accepted.still_changed.insert(name);
            }
        }
        if !edits.is_empty() || !sources.is_empty() || !unverified_inputs.is_empty() {
            accepted.runs += group.runs;
            acceptances.push(Acceptance {
                context,
                edits,
                sources,
                unverified_inputs,
            });
        }
    }
    for path in paths {
        check_path(store, id, &tracker.scanner.project, path, &accepted.files)?;
    }
    if !acceptances.is_empty() {
        store.write(|| record(store, id, acceptances, &accepted))?;
    }
    Ok(accepted)
}

/// Whether a file is the one at `path`, or lies in that folder. Both are named from the project's root.
fn is_within(name: &str, path: &str) -> bool {
    Path::new(name).starts_with(path)
}

/// Groups the runs whose results can still count by the id of their context.
fn groups_by_context(store: &Store, id: &ExperimentId) -> Result<BTreeMap<i64, AcceptedGroup>> {
    store.read(|| {
        let mut checker = ValidityChecker::new(store, id)?;
        let mut groups = BTreeMap::new();
        store.scan(id, Scan::WITHOUT_OUTPUT.with_stages(), |row| {
            let is_superseded = checker.outdated(row)?.is_some_and(Outdated::supersedes);
            if let Some(context) = row.context.filter(|_| !is_superseded) {
                let group = groups
                    .entry(context)
                    .or_insert(AcceptedGroup { runs: 0, newest: 0 });
                group.runs += 1;
                group.newest = row.seq;
            }
            Ok(())
        })?;
        Ok(groups)
    })
}

/// Refuses to work in a folder that is not the project's, where every file would seem to have been deleted.
fn check_folder(
    store: &Store,
    project: &Project,
    groups: &BTreeMap<i64, AcceptedGroup>,
) -> Result<()> {
    let mut other_root = None;
    for (&context, group) in groups {
        let then: Context = store.context(context)?;
        let (Some(code), Some(launch)) = (then.any_code(), store.launch_at(group.newest)?) else {
            continue;
        };
        match root_then(&launch.exec_folder, &code.folder) {
            Some(root) if root == project.root => return Ok(()),
            Some(root) if root.exists() => other_root = Some(root.to_owned()),
            _ => {}
        }
    }
    // A project that was copied together with its database is a project of its own.
    let is_copy = |old_root: &Path| {
        store.path().starts_with(&project.root) && !store.path().starts_with(old_root)
    };
    match other_root {
        Some(root) if !is_copy(&root) => refuse!(
            "the code of these runs is in {}; run exp accept in that folder",
            root.display()
        ),
        _ => Ok(()),
    }
}

/// Refuses a path that is probably a mistake: it has no accepted edit, and is an input or does not exist.
fn check_path(
    store: &Store,
    id: &ExperimentId,
    project: &Project,
    path: &Path,
    accepted: &BTreeSet<Rc<str>>,
) -> Result<()> {
    let name = project.name(path);
    if accepted.iter().any(|file| is_within(file, &name)) {
        return Ok(());
    }
    let mut inputs = store.inputs(id)?.into_iter();
    if inputs.any(|(input, ..)| is_within(&name, &project.name(Path::new(&input)))) {
        refuse!(
            "{} is an input, so its edits always make runs outdated; only edits of code can be accepted",
            path.display()
        );
    }
    if !path.exists() {
        refuse!(
            "{} does not exist, and no edit of it is left to accept",
            path.display()
        );
    }
    Ok(())
}

/// Stores the acceptances beside the code that the runs really had, and leaves a comment on the experiment.
fn record(
    store: &Store,
    id: &ExperimentId,
    acceptances: Vec<Acceptance>,
    accepted: &Accepted,
) -> Result<()> {
    for acceptance in acceptances {
        // This is read again under the lock, since another process may have added to it.
        let mut assumed = store.context(acceptance.context)?.assumed;
        for (name, hash) in acceptance.edits {
            assumed.accepted.entry(name).or_default().insert(hash);
        }
        assumed.accepted_sources.extend(acceptance.sources);
        assumed
            .unverified_inputs
            .retain(|input| !acceptance.unverified_inputs.contains(input));
        store.set_assumed(acceptance.context, &assumed)?;
    }
    let files: Vec<&str> = accepted.files.iter().map(|name| &**name).collect();
    let comment = format!(
        "Accepted the edits of {} as not affecting the results of {}.",
        files.join(", "),
        counted(accepted.runs, "run")
    );
    experiments::comment(store, id, None, &comment)
}
