//! The logs and the artifacts of one run. These views are cheap, so the page can follow a run closely.

use std::io::{Seek, Write};

use serde::Deserialize;
use serde_json::json;

use crate::model::error::{Result, refuse};
use crate::model::ids::{self, RunId};
use crate::model::number::show_bytes;
use crate::model::run::{Artifact, Stream};
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Medium, Reply, Source};
use crate::report::run::write_log;
use crate::results::attachments::{self, Room};

const LIVE_ROOM: Room = Room {
    log: 64 << 10,
    text: 64 << 10,
    image: 16 << 20,
};
const REPORT_ROOM: Room = Room {
    log: 4 << 10,
    text: 8 << 10,
    image: 200 << 10,
};

#[derive(Deserialize)]
pub struct Question {
    run: String,
}

#[derive(Deserialize)]
pub struct ArtifactQuestion {
    run: String,
    artifact: String,
}

#[derive(Deserialize)]
pub struct LogQuestion {
    run: String,
    stream: Stream,
}

/// Finds a run by its id or a part of it. A whole id that is gone is refused without a search for similar ones.
pub fn find_run(source: Source, handle: &str) -> Result<RunId> {
    if !ids::is_valid(handle) {
        return source.store.resolve_run(handle);
    }
    let id = RunId(handle.to_owned());
    source.store.run_state(&id).map(|_| id)
}

fn room(source: Source) -> Room {
    if source.medium == Medium::Live {
        LIVE_ROOM
    } else {
        REPORT_ROOM
    }
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let run = find_run(source, &question.run)?;
    let describe = |artifact: &Artifact| {
        let label = if source.medium == Medium::Live {
            artifact.label()
        } else {
            &artifact.name
        };
        json!({ "id": artifact.id, "name": artifact.name, "label": label, "size": show_bytes(artifact.size) })
    };
    Reply::json(&json!({
        "logs": attachments::log_ends(source.store, &run, room(source))?,
        "artifacts": Vec::from_iter(source.store.artifacts(&run)?.iter().map(describe)),
    }))
}

fn find_artifact(source: Source, question: &ArtifactQuestion) -> Result<Artifact> {
    let artifacts = source.store.artifacts(&find_run(source, &question.run)?)?;
    match artifacts
        .into_iter()
        .find(|artifact| artifact.id == question.artifact)
    {
        Some(artifact) => Ok(artifact),
        None => refuse!("the run no longer has this artifact"),
    }
}

pub fn preview(source: Source, question: ArtifactQuestion) -> Result<Reply> {
    Reply::json(&attachments::preview(
        source.store,
        &find_artifact(source, &question)?,
        room(source),
    )?)
}

/// Fills a temporary file, so that a slow download keeps no snapshot of the database open.
fn download(fill: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<Reply> {
    let mut file = tempfile::tempfile()?;
    fill(&mut file)?;
    file.rewind()?;
    Ok(Reply::Download(file))
}

pub fn download_artifact(source: Source, question: ArtifactQuestion) -> Result<Reply> {
    let artifact = find_artifact(source, &question)?;
    download(|file| source.store.copy_artifact(&artifact, file))
}

pub fn download_log(source: Source, question: LogQuestion) -> Result<Reply> {
    let original = source
        .store
        .original_of(&find_run(source, &question.run)?)?;
    let chunks = source.store.log(&original, question.stream, 0)?;
    download(|file| write_log(file, &chunks, 0, false).map(drop))
}

/// Saves the logs of a run, and previews of its artifacts until `room` is used up. Returns how many bytes they take.
pub fn save(saved: &mut SavedAnswers, run: &RunId, room: usize) -> Result<usize> {
    /// About the length of a question, which a report holds beside its answer.
    const QUESTION_BYTES: usize = 130;
    let mut bytes = saved
        .ask("run_files", json!({ "run": run }))?
        .map_or(0, str::len);
    for artifact in saved.source.store.artifacts(run)? {
        if bytes < room {
            let question = json!({ "run": run, "artifact": artifact.id });
            bytes += QUESTION_BYTES + saved.ask("artifact_preview", question)?.map_or(0, str::len);
        }
    }
    Ok(bytes)
}
