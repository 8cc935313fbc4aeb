//! A check as JSON, which is also what Lua gets.

use serde::Serialize;

use super::{missing, words};
use crate::analysis::gate::{Gate, GateVerdict};
use crate::results::check::{CheckAnswer, RequirementResult};

#[derive(Serialize)]
struct CheckJson<'a> {
    verdict: GateVerdict,
    summary: String,
    comparison: Option<&'a Gate>,
    requirements: &'a [RequirementResult],
    missing: Vec<String>,
    notes: Vec<String>,
}

/// Returns the figures of a check together with its sentences.
pub fn of(answer: &CheckAnswer) -> impl Serialize {
    CheckJson {
        verdict: answer.verdict(),
        summary: words::summary(answer),
        comparison: answer.comparison.as_ref(),
        requirements: &answer.requirements,
        missing: missing::sentences(answer),
        notes: words::notes(answer),
    }
}
