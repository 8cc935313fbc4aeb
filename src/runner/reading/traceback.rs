//! Recognising a Python traceback at the end of a stream.

use crate::input::strip_escapes;
use crate::model::text::excerpt;

pub const HIDDEN_STATUS: &str = "a pipe such as `| tee` hides the status of the command before it";

/// What libraries print after the exception, or as the rest of its message.
const TRAILERS: [&str; 5] = ["HYDRA_FULL_ERROR", "CUDA", "wandb:", "srun:", "[W"];

/// The line that names the exception, if `tail` ends in a traceback.
pub fn final_exception(tail: &[u8]) -> Option<String> {
    memchr::memmem::find(tail, b", line ")?;
    let text = String::from_utf8_lossy(&strip_escapes(tail)).into_owned();
    let lines: Vec<&str> = text
        .lines()
        .filter(|line| !line.trim().is_empty())
        .collect();
    let is_frame = |line: &&str| line.starts_with("  File \"") && line.contains(", line ");
    let (before, after) = lines.split_at(lines.iter().rposition(is_frame)?);
    // Python goes on after one of these, which it prints mostly while it shuts down.
    let heading = before
        .iter()
        .rev()
        .filter(|line| !line.starts_with(' '))
        .nth(1);
    if heading.is_some_and(|line| line.starts_with("Exception ignored")) {
        return None;
    }
    let mut rest = after.iter().skip_while(|line| line.starts_with(' '));
    let exception = rest.next()?;
    let is_trailer = |line: &&str| {
        line.starts_with([' ', '\t']) || TRAILERS.iter().any(|sign| line.contains(sign))
    };
    rest.all(is_trailer).then(|| exception.to_string())
}

/// The warning for a run that has completed although it ended in this exception.
pub fn traceback_warning(exception: &str) -> String {
    format!(
        "it exited with status 0 after a traceback, so its output may be unfinished: {}; {HIDDEN_STATUS}",
        excerpt(exception, 200)
    )
}
