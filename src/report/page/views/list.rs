//! The list of experiments. Each verdict is a question of its own, since it reads all runs of its experiment.

use std::cmp::Reverse;
use std::time::UNIX_EPOCH;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::header::ShownProgress;
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::model::ids::ExperimentId;
use crate::report::page::source::{Reply, Source};
use crate::results::{activity, conclusion, progress};

#[derive(Deserialize)]
pub struct Question {}

#[derive(Serialize)]
struct Listed {
    id: ExperimentId,
    name: String,
    description: Option<String>,
    progress: ShownProgress,
    /// The time of its last activity, in milliseconds since 1970.
    changed_at: Option<u64>,
}

pub fn answer(Source { store, exp, .. }: Source, _: Question) -> Result<Reply> {
    let listed = |experiment: Experiment| {
        let progress = progress::measure(store, &experiment.id, 0)?;
        let changed_at = activity::last_time(store, &experiment)?
            .and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        Ok(Listed {
            progress: ShownProgress::new(store, &experiment.id, &progress)?,
            changed_at: changed_at.map(|since| since.as_millis() as u64),
            id: experiment.id,
            name: experiment.name,
            description: experiment.description,
        })
    };
    let mut experiments = store
        .experiments()?
        .into_iter()
        .map(listed)
        .collect::<Result<Vec<_>>>()?;
    // Those that are running keep one order among themselves, or they would swap places at every run.
    experiments.sort_by_key(|it| {
        Reverse((
            it.progress.is_active,
            it.changed_at.filter(|_| !it.progress.is_active),
        ))
    });
    Reply::json(&json!({
        "experiments": experiments,
        "first_command": format!(
            r#"{exp} sweep first --independent dose=1,2 --repeats 3 --maximize score -- echo '{{"score": {{dose}}.{{rep}}}}'"#
        ),
    }))
}

#[derive(Deserialize)]
pub struct VerdictQuestion {
    experiment: String,
}

pub fn verdict(Source { store, .. }: Source, question: VerdictQuestion) -> Result<Reply> {
    let id = store.experiment(&question.experiment)?.id;
    let finding = conclusion::of_experiment(store, &id);
    Reply::json(&json!({
        "summary": finding.as_ref().map(|finding| &finding.summary),
        "certainty": finding.as_ref().map(|finding| finding.certainty),
        "notes": finding.as_ref().map_or(&[][..], |finding| &finding.notes),
    }))
}
