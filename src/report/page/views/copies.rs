//! What lets the reader take a table or a figure away: its command, and its file.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use serde_json::json;

use crate::model::error::{Result, refuse};
use crate::model::text::pasteable_word;
use crate::report::page::source::{Medium, Reply, Source};
use crate::request::GoalOptions;

/// A report holds no file or image that is larger than this.
const MOST_SAVED_BYTES: usize = 400_000;

/// The goals that the reader has named.
#[derive(Deserialize)]
pub struct Goals {
    #[serde(default)]
    pub maximize: Vec<String>,
    #[serde(default)]
    pub minimize: Vec<String>,
}

impl Goals {
    pub fn options(&self) -> GoalOptions {
        GoalOptions {
            maximize: self.maximize.clone(),
            minimize: self.minimize.clone(),
        }
    }
}

/// Returns the line for a shell that runs `verb` on an experiment.
pub fn command(
    source: Source,
    verb: &str,
    experiment: &str,
    goals: &Goals,
    flags: &[(&str, &[String])],
) -> String {
    let of_goals = [
        ("maximize", &goals.maximize[..]),
        ("minimize", &goals.minimize[..]),
    ];
    let start = format!("{} {verb} {}", source.exp, pasteable_word(experiment));
    with_flags(with_flags(start, &of_goals), flags)
}

/// Adds flags to a line for a shell. Each flag is repeated for each of its values.
pub fn with_flags(mut line: String, flags: &[(&str, &[String])]) -> String {
    for (name, values) in flags {
        for value in *values {
            let joint = if value.starts_with('-') { '=' } else { ' ' };
            line += &format!(" --{name}{joint}{}", pasteable_word(value));
        }
    }
    line
}

/// Returns some bytes as Base64, unless they are too many for a report.
pub fn encoded(source: Source, bytes: &[u8]) -> Result<String> {
    if source.medium != Medium::Live && bytes.len() > MOST_SAVED_BYTES {
        refuse!("This is too large for a report. The live page of exp ui has it.");
    }
    Ok(STANDARD.encode(bytes))
}

/// Returns a file for the browser to save.
pub fn file(source: Source, name: &str, extension: &str, bytes: &[u8]) -> Result<Reply> {
    Reply::json(
        &json!({ "name": format!("{name}.{extension}"), "base64": encoded(source, bytes)? }),
    )
}
