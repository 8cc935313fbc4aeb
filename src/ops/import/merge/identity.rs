//! Finds the runs, artifacts and comments of an export that an experiment has already.

use std::collections::{HashMap, HashSet};

use serde::Deserialize;

use crate::model::error::{Result, refuse};
use crate::model::experiment::Comment;
use crate::model::ids::{self, ExperimentId, RunId};
use crate::model::point::PointKey;
use crate::model::run::{Artifact, Failure, Run, RunStatus};
use crate::model::time::Timestamp;
use crate::ops::import::file::UnparsedExport;
use crate::ops::import::runs::parse;
use crate::store::{Scan, Store};

/// What tells an exported run from others, besides the fields of any run.
#[derive(Deserialize)]
struct Marks {
    origin_id: Option<RunId>,
    artifacts: Vec<Artifact>,
}

/// A run that is here already, and of which the export has a later state or further artifacts.
pub struct Update {
    pub run: RunId,
    /// The export's state is stored under this id until the merge is done.
    pub second_id: RunId,
}

/// Which runs of an export are new to an experiment.
#[derive(Default)]
pub struct Identities {
    /// The id here of each run of the export.
    pub ids: HashMap<String, String>,
    /// The runs that are here already, each with the second id of its [`Update`] if it has one.
    pub known: HashMap<RunId, Option<RunId>>,
    pub added: HashSet<RunId>,
    pub updates: Vec<Update>,
    /// The known runs that get the export's result.
    ended: HashSet<RunId>,
    /// How many known runs keep a result that is not the export's.
    pub differing: u64,
}

impl Identities {
    pub fn find(store: &Store, id: &ExperimentId, export: &UnparsedExport) -> Result<Self> {
        let mut by_origin = store.runs_by_origin(id)?;
        let (mut found, mut origins, mut strangers) = (Self::default(), HashSet::new(), Vec::new());
        let mut exported_ids = HashSet::new();
        for (runs, noun) in [(&export.stage_runs, "stage run"), (&export.runs, "run")] {
            for (json, number) in runs.iter().zip(1..) {
                let what = format!("{noun} {number}");
                let (run, marks): (Run, Marks) =
                    (parse(json.get(), &what)?, parse(json.get(), &what)?);
                let origin = marks.origin_id.as_ref().unwrap_or(&run.id);
                if !origins.insert(origin.clone()) || !exported_ids.insert(run.id.clone()) {
                    refuse!(
                        "the export has the run {} twice; nothing was imported",
                        run.id
                    );
                }
                match by_origin.remove(origin) {
                    Some(own) => found.add_known(store, own, &run, &marks)?,
                    None => {
                        let times = [&run.started_at, &run.finished_at]
                            .map(|at| at.as_ref().map(Timestamp::as_str));
                        let vars = run.vars.iter().map(|(name, value)| (&**name, &**value));
                        let trace = trace(
                            run.exec.as_ref().map(|exec| &*exec.0),
                            times,
                            run.stage.as_deref(),
                            vars,
                        );
                        strangers.push((run.id, trace, json));
                    }
                }
            }
        }
        let mut by_trace = traces(store, id, &by_origin.into_values().collect())?;
        for (exported, trace, json) in strangers {
            if let Some(own) = trace.and_then(|trace| by_trace.get_mut(&trace)?.pop()) {
                found.add_known(
                    store,
                    own,
                    &parse(json.get(), "a run")?,
                    &parse(json.get(), "a run")?,
                )?;
                continue;
            }
            // Another experiment of this database may have the id.
            let own = match store.find_run_state(&exported)? {
                Some(_) => RunId::fresh(),
                None => exported.clone(),
            };
            found.ids.insert(exported.0, own.0.clone());
            found.added.insert(own);
        }
        Ok(found)
    }

    fn add_known(&mut self, store: &Store, id: RunId, exported: &Run, marks: &Marks) -> Result<()> {
        let own = store.run(&id)?;
        let has_ended = is_later_state(exported, &own) && store.run_state(&id)?.owner.is_none();
        if has_ended {
            self.ended.insert(id.clone());
        } else if exported.status == RunStatus::Completed && own.stage.is_none() {
            let result = |run: &Run| serde_json::to_string(&(run.status, &run.output));
            self.differing += u64::from(result(exported)? != result(&own)?);
        }
        let has_news = has_ended || !lacking(&store.artifacts(&id)?, &marks.artifacts).is_empty();
        let second_id = has_news.then(RunId::fresh);
        self.updates
            .extend(second_id.clone().map(|second_id| Update {
                run: id.clone(),
                second_id,
            }));
        self.ids.insert(exported.id.0.clone(), id.0.clone());
        self.known.insert(id, second_id);
        Ok(())
    }

    /// Tells whether the merge brings the result of the run that has this id here.
    pub fn brings(&self, run: &RunId) -> bool {
        self.added.contains(run) || self.ended.contains(run)
    }

    /// Gives the known runs what is new of them, and returns the number of artifacts that they got.
    pub fn apply_updates(&self, store: &Store) -> Result<u64> {
        let mut count = 0;
        for Update { run, second_id } in &self.updates {
            // The run may have been ended here meanwhile.
            if self.ended.contains(run) && is_later_state(&store.run(second_id)?, &store.run(run)?)
            {
                store.take_result(run, second_id)?;
            }
            for artifact in lacking(&store.artifacts(run)?, &store.artifacts(second_id)?) {
                store.move_artifact(&artifact.id, run)?;
                count += 1;
            }
            store.delete_run(second_id)?;
        }
        Ok(count)
    }

    /// Adds the comments that the experiment lacks, and returns their number. A copy gives its comments new ids, so they
    /// are known by their text and time.
    pub fn add_comments(
        &self,
        store: &Store,
        id: &ExperimentId,
        comments: &[Comment],
    ) -> Result<u64> {
        let key = |comment: &Comment| {
            (
                comment.run.clone(),
                comment.body.clone(),
                comment.added_at.as_str().to_owned(),
            )
        };
        let known: HashSet<_> = store.comments(id)?.iter().map(key).collect();
        let mut count = 0;
        for mut comment in comments.iter().cloned() {
            if let Some(run) = &mut comment.run {
                let Some(own) = self.ids.get(&run.0) else {
                    refuse!("a comment belongs to the run {run}, which the export does not have");
                };
                run.0.clone_from(own);
            }
            if !known.contains(&key(&comment)) {
                store.add_comment(
                    id,
                    &Comment {
                        id: ids::fresh(),
                        ..comment
                    },
                )?;
                count += 1;
            }
        }
        Ok(count)
    }
}

/// Tells whether the export saw how a run ended, and the experiment did not. A user's own `run fail` is not undone by an
/// older result.
fn is_later_state(exported: &Run, own: &Run) -> bool {
    let lacks_end = |run: &Run| run.status.is_open() || run.failure == Some(Failure::Lost);
    let time = |run: &Run| run.finished_at.as_ref().and_then(Timestamp::time);
    let has_result = matches!(exported.status, RunStatus::Completed | RunStatus::Pruned);
    match own.failure {
        _ if lacks_end(own) => !lacks_end(exported),
        Some(Failure::Manual) => has_result && time(exported) > time(own),
        Some(_) => has_result,
        None => false,
    }
}

/// Lists those of `others` that are not among a run's `own` artifacts.
fn lacking<'a>(own: &[Artifact], others: &'a [Artifact]) -> Vec<&'a Artifact> {
    fn key(artifact: &Artifact) -> (&str, u64, &str) {
        (artifact.label(), artifact.size, artifact.added_at.as_str())
    }
    let own: HashSet<_> = own.iter().map(key).collect();
    others
        .iter()
        .filter(|other| !own.contains(&key(other)))
        .collect()
}

/// Hashes who launched a run, when, and with which values. That finds the copies that earlier releases made, which do not
/// name their originals. A run that exp did not launch, or that has not ended, has no trace.
fn trace<'a>(
    exec: Option<&'a str>,
    [start, end]: [Option<&'a str>; 2],
    stage: Option<&'a str>,
    vars: impl Iterator<Item = (&'a str, &'a str)>,
) -> Option<PointKey> {
    // No variable has `=` in its name.
    let marks = [
        ("=exec", exec?),
        ("=start", start?),
        ("=end", end?),
        ("=stage", stage.unwrap_or("")),
    ];
    Some(PointKey::of(vars.chain(marks)))
}

/// Sorts some runs of an experiment by their traces, newest first.
fn traces(
    store: &Store,
    id: &ExperimentId,
    runs: &HashSet<RunId>,
) -> Result<HashMap<PointKey, Vec<RunId>>> {
    let mut by_trace: HashMap<_, Vec<_>> = HashMap::new();
    store.scan(id, Scan::WITHOUT_OUTPUT.with_stages(), |row| {
        let run = RunId(row.id.to_owned());
        let trace = trace(
            row.exec(),
            [row.started_at(), row.finished_at()],
            row.stage(),
            row.vars(),
        );
        if let Some(trace) = trace.filter(|_| runs.contains(&run)) {
            by_trace.entry(trace).or_default().insert(0, run);
        }
        Ok(())
    })?;
    Ok(by_trace)
}
