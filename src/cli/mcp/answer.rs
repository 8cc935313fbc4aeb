//! What a call has come to, and how long it may take.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;
use std::time::Duration;

use crate::model::error::{Doing, Error, Result};
use crate::model::text::{last_bytes, printable_lines};
use crate::report::console::Redirection;
use crate::report::run::readable;

/// Many clients give up on a call after a minute.
pub const LONGEST_CALL: Duration = Duration::from_secs(45);
/// Of messages and of logs, this much of the end is shown.
const END_BYTES: u64 = 2500;

/// What the command of a call has printed, and whether it failed.
pub struct Answer {
    pub stdout: Arc<File>,
    pub messages: String,
    pub has_failed: bool,
}

impl Answer {
    /// Reads what a command has left in `files`. A command that was killed has no exit code.
    pub fn new(code: Option<i32>, files: Redirection) -> Result<Self> {
        let advice = match code.and_then(|code| u8::try_from(code).ok()) {
            Some(Error::STILL_AT_WORK) => "Call wait again, or stop.",
            Some(Error::POINTS_FAILED) => {
                "Some points failed: describe lists the causes, and run shows a log."
            }
            None => "exp was killed; try again.",
            _ => "",
        };
        let messages = end_of(&files.stderr)?.replace(" (see --help)", "");
        Ok(Self {
            stdout: files.stdout,
            messages: format!("{messages}\n{advice}").trim().to_owned(),
            // The codes above these tell how a sweep has ended.
            has_failed: code.is_none_or(|code| (1..=4).contains(&code)),
        })
    }
}

/// Makes the error for a call that is out of time.
pub fn too_slow() -> Error {
    Error::invalid(format!(
        "this took over {} s; ask for less, as with 'where', or run the command in a shell",
        LONGEST_CALL.as_secs()
    ))
}

/// Makes two temporary files for what a command prints.
pub fn scratch_files() -> Result<Redirection> {
    let file = || tempfile::tempfile().doing(|| "make a temporary file (set TMPDIR)".into());
    Ok(Redirection {
        stdout: file()?.into(),
        stderr: file()?.into(),
    })
}

/// Returns the end of a file as text, in which nothing is a control character.
pub fn end_of(mut file: &File) -> Result<String> {
    let skipped = file.metadata()?.len().saturating_sub(END_BYTES);
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(skipped))?;
    file.read_to_end(&mut bytes)?;
    let text = printable_lines(&readable(&bytes)).into_owned();
    let end = last_bytes(&text, END_BYTES as usize);
    let is_cut = skipped > 0 || end.len() < text.len();
    Ok(format!(
        "{}{}",
        if is_cut { "…" } else { "" },
        end.trim_end()
    ))
}
