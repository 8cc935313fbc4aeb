//! The answers that a report holds, since it has no server to ask.

use serde::Serialize;
use serde_json::Value as Json;
use serde_json::value::RawValue;

use super::source::{Reply, Source};
use crate::model::error::{Error, Result, refuse};
use crate::model::experiment::Experiment;
use crate::model::time::Timestamp;

/// The function that answers a question of the view with a name.
type Answerer = fn(Source, &str, Json) -> Result<Reply>;

/// Collects the answers of a report.
pub struct SavedAnswers<'a> {
    pub source: Source<'a>,
    pub experiment: &'a Experiment,
    answerer: Answerer,
    answers: Vec<SavedAnswer>,
}

/// A question, with either its answer or the reason why it was refused.
#[derive(Serialize)]
struct SavedAnswer {
    view: &'static str,
    question: Json,
    #[serde(skip_serializing_if = "Option::is_none")]
    data: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

impl<'a> SavedAnswers<'a> {
    pub fn new(source: Source<'a>, experiment: &'a Experiment, answerer: Answerer) -> Self {
        Self {
            source,
            experiment,
            answerer,
            answers: Vec::new(),
        }
    }

    /// Asks a view and saves its answer, which is returned as JSON text. A refusal is saved too, and gives `None`.
    pub fn ask(&mut self, view: &'static str, question: Json) -> Result<Option<&str>> {
        let (data, error) = match (self.answerer)(self.source, view, question.clone()) {
            Ok(Reply::Json(text)) => (Some(RawValue::from_string(text)?), None),
            Ok(Reply::Download(_)) => refuse!("a report cannot hold the view '{view}'"),
            Err(Error::Invalid { message }) => (None, Some(message)),
            Err(error) => return Err(error),
        };
        self.answers.push(SavedAnswer {
            view,
            question,
            data,
            error,
        });
        Ok(self
            .answers
            .last()
            .and_then(|saved| saved.data.as_deref())
            .map(RawValue::get))
    }

    /// Saves an answer that the caller has worked out, and returns its size in bytes.
    pub fn keep(
        &mut self,
        view: &'static str,
        question: Json,
        answer: &impl Serialize,
    ) -> Result<usize> {
        let data = serde_json::value::to_raw_value(answer)?;
        let size = data.get().len();
        self.answers.push(SavedAnswer {
            view,
            question,
            data: Some(data),
            error: None,
        });
        Ok(size)
    }

    /// Returns all that the page reads when it opens.
    pub fn into_json(self) -> Result<String> {
        #[derive(Serialize)]
        struct Report<'a> {
            experiment: &'a str,
            made_at: String,
            answers: Vec<SavedAnswer>,
        }
        Ok(serde_json::to_string(&Report {
            experiment: &self.experiment.id.0,
            made_at: Timestamp::now().brief(),
            answers: self.answers,
        })?)
    }
}
