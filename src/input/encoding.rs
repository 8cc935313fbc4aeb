//! This module decodes bytes to text, detecting the encoding from the bytes.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Recognizes UTF-16 by its byte-order mark, or by the NUL halves of its first two characters.
pub fn utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Decodes UTF-8 or UTF-16 without its byte-order mark, or says why the bytes are neither.
pub fn unicode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
        return Err("the text is UTF-32; save it as UTF-8".into());
    }
    if let Some(encoding) = utf16(bytes) {
        let (text, malformed) = encoding.decode_with_bom_removal(bytes);
        return if malformed {
            Err("the text is damaged UTF-16; save it as UTF-8".into())
        } else {
            Ok(text)
        };
    }
    match str::from_utf8(bytes) {
        Ok(text) => Ok(Cow::Borrowed(text.trim_start_matches('\u{feff}'))),
        Err(error) => {
            let (good, bad) = bytes.split_at(error.valid_up_to());
            let line = memchr::memchr_iter(b'\n', good).count() + 1;
            Err(format!(
                "line {line} is not UTF-8 (byte 0x{:02x}); save the text as UTF-8",
                bad[0]
            ))
        }
    }
}

/// Decodes Windows-1252, if the bytes look like Western text. Other scripts in their own code pages come as long runs
/// of high bytes, and a mix with UTF-8 has no right reading.
pub fn western(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let has_utf8 = bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    let long_run = bytes
        .windows(4)
        .any(|run| run.iter().all(|byte| !byte.is_ascii()));
    let undefined = bytes
        .iter()
        .any(|byte| matches!(byte, 0 | 0x81 | 0x8d | 0x8f | 0x90 | 0x9d));
    (!has_utf8 && !long_run && !undefined)
        .then(|| WINDOWS_1252.decode_without_bom_handling(bytes).0)
}
