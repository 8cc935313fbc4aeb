//! The web page of `exp ui` and `exp report`.
//!
//! The page's scripts are in `web/`. They only draw. For everything that they show, they ask a question of a view in
//! [`views`], which reads the answer from `results`. `exp ui` answers each question when it is asked. A report holds the
//! answers to the commonest questions.

mod document;
mod saved;
mod source;
pub mod views;

use std::io::Write;

pub use self::source::{Medium, Reply, Source};
use crate::model::error::Result;
use crate::model::experiment::Experiment;

/// Writes the page of `exp ui`, which holds no data.
pub fn write_live(out: &mut dyn Write) -> Result<()> {
    document::write(out, "exp", None)
}

/// Writes the report of one experiment, from one snapshot of the database.
pub fn write_report(out: &mut dyn Write, source: Source, experiment: &Experiment) -> Result<()> {
    let answers = source.store.read(|| {
        let mut saved = saved::SavedAnswers::new(source, experiment, views::answer);
        views::save(&mut saved)?;
        saved.into_json()
    })?;
    let title = format!("{} · exp report", experiment.name);
    document::write(out, &title, Some(&answers))
}
