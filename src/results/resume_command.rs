//! Reads the command that resumes an experiment.

use crate::model::error::Result;
use crate::model::experiment::Resume;
use crate::model::ids::ExperimentId;
use crate::model::search::SearchTerms;
use crate::model::text::pasteable_word;
use crate::store::{DEFAULT_PATH, Store};
use std::path::Path;

/// The database's path from the command's folder, if it lay inside that folder and still has that path.
fn relative_database<'a>(store: &Store, resume: &'a Resume) -> Option<&'a Path> {
    let inside = Path::new(resume.database.as_ref()?);
    store.path().ends_with(inside).then_some(inside)
}

/// The folder in which the command must run. A project that was moved with its database is found at its new place.
pub fn folder<'a>(store: &'a Store, resume: &'a Resume) -> &'a Path {
    relative_database(store, resume)
        .and_then(|inside| store.path().ancestors().nth(inside.components().count()))
        .unwrap_or(Path::new(&resume.folder))
}

/// The command as a line for a shell in the working directory.
pub fn command(store: &Store, id: &ExperimentId) -> Result<Option<String>> {
    Ok(store.resume(id)?.map(|resume| line(store, &resume)))
}

/// The command that resumes one of several searches, if `exp search` started it.
pub fn of_search(store: &Store, terms: &SearchTerms) -> Option<String> {
    let mut resume = terms.resume.clone()?;
    // The command may have relied on a stored control, which another search has changed since.
    for (name, value) in terms.fixed_controls() {
        let (words, pair) = (&mut resume.words, format!("{name}={value}"));
        let end = words.iter().position(|word| word == "--")?;
        let flag = format!("--control={pair}");
        if !words[..end]
            .iter()
            .any(|word| *word == pair || *word == flag)
        {
            words.insert(end, flag);
        }
    }
    Some(line(store, &resume))
}

fn line(store: &Store, resume: &Resume) -> String {
    let folder = folder(store, resume);
    let database = relative_database(store, resume).unwrap_or(store.path());
    let word = |path: &Path| pasteable_word(&path.to_string_lossy());
    let mut line = Vec::new();
    if std::env::current_dir().is_ok_and(|here| here != folder) {
        line.push(format!("cd {} &&", word(folder)));
    }
    line.push("exp".into());
    if database != Path::new(DEFAULT_PATH) || std::env::var_os("EXP_DB").is_some() {
        line.push(format!("--db {}", word(database)));
    }
    line.extend(resume.words.iter().map(|text| pasteable_word(text)));
    line.join(" ")
}
