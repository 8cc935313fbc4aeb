//! Stores the command that resumes an experiment.

use crate::model::error::Result;
use crate::model::experiment::{Experiment, Resume};
use crate::model::ids::ExperimentId;
use crate::store::Store;

/// Stores `words`, with the working directory, as the command that resumes the experiment. `None` clears the stored
/// one.
pub fn remember(store: &Store, id: &ExperimentId, words: Option<&[String]>) -> Result<()> {
    let here = std::env::current_dir().unwrap_or_default();
    let resume = words.map(|words| Resume {
        folder: here.to_string_lossy().into_owned(),
        database: store
            .path()
            .strip_prefix(&here)
            .ok()
            .map(|inside| inside.to_string_lossy().into_owned()),
        words: words.to_vec(),
    });
    if store.resume(id)? == resume {
        Ok(())
    } else {
        store.write(|| store.set_resume(id, resume.as_ref()))
    }
}

/// Puts an experiment's new name into its resume command. If the old name does not appear exactly once, the command is
/// cleared and a note is returned.
pub fn rename(store: &Store, experiment: &Experiment, name: &str) -> Result<Option<String>> {
    let id = &experiment.id;
    let renamed = |resume| with_name(resume, &experiment.name, name);
    let mut searches = store.searches(id)?;
    for terms in &mut searches {
        terms.resume = terms.resume.take().and_then(renamed);
    }
    store.set_searches(id, &searches)?;
    let Some(resume) = store.resume(id)? else {
        return Ok(None);
    };
    let resume = renamed(resume);
    store.set_resume(id, resume.as_ref())?;
    Ok(resume.is_none().then(|| {
        format!(
            "change the name in its script too, or the script will create '{}' again",
            experiment.name
        )
    }))
}

/// Returns the command with the experiment's `new` name, if it has the `old` one exactly once.
fn with_name(mut resume: Resume, old: &str, new: &str) -> Option<Resume> {
    let is_script = resume.words.first().is_some_and(|word| word == "exec");
    let prefixes: &[&str] = if is_script {
        &["name=", "--set=name="]
    } else {
        &[""]
    };
    let arguments = resume
        .words
        .iter_mut()
        .skip(1)
        .take_while(|word| *word != "--");
    let mut mentions: Vec<_> = arguments
        .filter_map(|word| {
            Some((
                *prefixes
                    .iter()
                    .find(|prefix| word.strip_prefix(**prefix) == Some(old))?,
                word,
            ))
        })
        .collect();
    let [(prefix, word)] = &mut mentions[..] else {
        return None;
    };
    **word = format!("{prefix}{new}");
    Some(resume)
}
