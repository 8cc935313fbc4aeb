//! Reads all that is stored of one run.

use super::validity;
use crate::code::versions::{self, Version};
use crate::model::environment::Environment;
use crate::model::error::Result;
use crate::model::experiment::Comment;
use crate::model::ids::{ExecId, RunId};
use crate::model::json::Object;
use crate::model::run::{Artifact, Exec, Goal, Run};
use crate::store::Store;
use serde::Serialize;
use std::rc::Rc;

/// Everything that is stored of one run, except its logs and the content of its artifacts.
#[derive(Serialize)]
pub struct Details {
    #[serde(flatten)]
    pub run: Run,
    pub experiment: String,
    pub provenance: Option<Exec>,
    pub version: Option<Version>,
    pub environment: Option<Environment>,
    /// The stage runs that served it, in the order of the stages.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stages: Vec<UsedStage>,
    /// The earlier run whose results it took over, if it is a stage run that was not launched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub copy_of: Option<RunId>,
    pub steps: Vec<Object>,
    pub artifacts: Vec<Artifact>,
    pub comments: Vec<Comment>,
    /// The goal that its experiment remembers.
    #[serde(skip)]
    pub goal: Option<Goal>,
}

/// One stage of a run.
#[derive(Serialize)]
pub struct UsedStage {
    pub name: Rc<str>,
    /// This is `None` if the stage run has been deleted.
    #[serde(flatten)]
    pub run: Option<Run>,
}

/// Loads the stage runs that served a run, in the order of the stages.
pub fn stages_of(store: &Store, run: &RunId) -> Result<Vec<UsedStage>> {
    let mut stages = Vec::new();
    for used in store.serving_stages(&run.0)? {
        stages.push(UsedStage {
            name: used.stage,
            run: used
                .run
                .map(|id| validity::read_run(store, &id))
                .transpose()?,
        });
    }
    Ok(stages)
}

/// Fills in a run's host and folder from its exec. A run stores its own only if they are different.
pub fn fill_place<'a>(run: &mut Run, find: impl FnOnce(&ExecId) -> Option<&'a Exec>) {
    let Some(exec) = run.exec.as_ref().and_then(find) else {
        return;
    };
    run.cwd.get_or_insert_with(|| exec.folder.clone());
    if run.slurm_job.is_none() && run.started_at.is_some() {
        run.host.get_or_insert_with(|| exec.host.clone());
    }
}

pub fn details(store: &Store, id: &RunId) -> Result<Details> {
    store.read(|| {
        let mut run = validity::read_run(store, id)?;
        let experiment = store.run_state(id)?.experiment;
        let mut provenance = run
            .exec
            .as_ref()
            .map(|exec| store.exec(exec))
            .transpose()?
            .flatten();
        if let (Some(exec), Some(commit)) = (&mut provenance, store.work_tree_commit(id)?) {
            exec.git_commit = Some(commit.id);
            exec.git_dirty = Some(commit.is_dirty);
        }
        let original = store.original_of(id)?;
        run.step_key = store.step_key(&original)?;
        fill_place(&mut run, |_| provenance.as_ref());
        Ok(Details {
            run,
            experiment: store.experiment(&experiment.0)?.name,
            goal: store.goal(&experiment)?.map(|stored| stored.goal),
            version: versions::of_run(store, &experiment, id)?,
            provenance,
            environment: store.environment_of(id)?,
            stages: stages_of(store, id)?,
            copy_of: store.stage_details(id)?.and_then(|stage| stage.copy_of),
            steps: store.steps(&original)?,
            artifacts: store.artifacts(id)?,
            comments: store.run_comments(id)?,
        })
    })
}
