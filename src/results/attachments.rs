//! The logs and artifacts of a run, as far as a page can show them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;

use crate::input::strip_escapes;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::run::{Artifact, Stream};
use crate::model::text::{last_bytes, printable_lines};
use crate::store::Store;

/// The formats of pixel images, each with the bytes that its files begin with.
const IMAGES: [(&[u8], &str); 4] = [
    (b"\x89PNG", "png"),
    (b"\xff\xd8\xff", "jpeg"),
    (b"GIF87a", "gif"),
    (b"GIF89a", "gif"),
];
/// A progress bar leaves little of its bytes to show, so this many times as much of a log is read as is shown.
const READ_PER_SHOWN: usize = 4;

/// How many bytes are shown of one log, one text and one image.
#[derive(Clone, Copy)]
pub struct Room {
    pub log: usize,
    pub text: usize,
    pub image: usize,
}

/// The end of a log.
#[derive(Serialize)]
pub struct LogEnd {
    stream: Stream,
    text: String,
    is_cut: bool,
}

/// Reads the end of each log of a run that is not empty.
pub fn log_ends(store: &Store, run: &RunId, room: Room) -> Result<Vec<LogEnd>> {
    let original = store.original_of(run)?;
    let mut logs = Vec::new();
    for stream in [Stream::Stdout, Stream::Stderr] {
        let (bytes, has_more) =
            store.log_tail(&original, stream, (room.log * READ_PER_SHOWN) as u64)?;
        let text = as_on_a_terminal(&bytes);
        let mut start = text.len() - last_bytes(&text, room.log).len();
        let is_cut = has_more || start > 0;
        if is_cut && let Some(end_of_line) = text[start..].trim_end().find('\n') {
            start += end_of_line + 1;
        }
        let text = text[start..].to_owned();
        logs.extend((!bytes.is_empty()).then_some(LogEnd {
            stream,
            text,
            is_cut,
        }));
    }
    Ok(logs)
}

/// Returns a log without its colours, and with only the last state of each line that was drawn again.
fn as_on_a_terminal(bytes: &[u8]) -> String {
    let last_state = |line: &str| {
        let mut shown = String::new();
        let last = line
            .rsplit('\r')
            .find(|state| !state.trim_matches([' ', '\x08']).is_empty());
        for letter in last.unwrap_or_default().trim_end_matches('\x08').chars() {
            match letter {
                '\x08' => _ = shown.pop(),
                _ => shown.push(letter),
            }
        }
        shown
    };
    let lines: Vec<String> = String::from_utf8_lossy(&strip_escapes(bytes))
        .split('\n')
        .map(last_state)
        .collect();
    printable_lines(&lines.join("\n")).into_owned()
}

/// What can be shown of an artifact.
#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Preview {
    Text {
        text: String,
        is_cut: bool,
    },
    /// The address is a `data:` one. It is for an `img` element, in which an SVG runs no script and loads nothing.
    Image {
        address: String,
    },
    LargeImage,
    Binary,
}

/// Reads no more of an artifact than its preview needs.
pub fn preview(store: &Store, artifact: &Artifact, room: Room) -> Result<Preview> {
    let start = store.artifact_start(artifact, room.text)?;
    let is_cut = artifact.size > start.len() as u64;
    let is_svg = artifact.name.to_lowercase().ends_with(".svg")
        && memchr::memmem::find(&start, b"<svg").is_some();
    let pixels = IMAGES.iter().find(|(magic, _)| start.starts_with(magic));
    if let Some(format) = pixels
        .map(|(_, format)| *format)
        .or(is_svg.then_some("svg+xml"))
    {
        if artifact.size > room.image as u64 {
            return Ok(Preview::LargeImage);
        }
        let mut bytes = Vec::new();
        store.copy_artifact(artifact, &mut bytes)?;
        let address = format!("data:image/{format};base64,{}", STANDARD.encode(bytes));
        return Ok(Preview::Image { address });
    }
    let length = match std::str::from_utf8(&start) {
        _ if start.contains(&0) => return Ok(Preview::Binary),
        Ok(_) => start.len(),
        // The cut may have split a character.
        Err(error) if is_cut && error.error_len().is_none() => error.valid_up_to(),
        Err(_) => return Ok(Preview::Binary),
    };
    let text = String::from_utf8_lossy(&start[..length]).into_owned();
    Ok(Preview::Text { text, is_cut })
}
