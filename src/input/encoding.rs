//! This module decodes bytes to text, detecting the encoding from the bytes.

use std::borrow::Cow;

use encoding_rs::{Decoder, Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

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

/// The encoding of a stream, which its first bytes tell.
pub enum Decoding {
    /// The first bytes are held until there are enough to tell the encoding.
    Unknown(Vec<u8>),
    Utf8,
    Utf16(Decoder),
}

impl Default for Decoding {
    fn default() -> Self {
        Self::Unknown(Vec::new())
    }
}

impl Decoding {
    /// Returns the next bytes of the stream as UTF-8.
    pub fn feed<'a>(&mut self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        match self {
            Self::Utf8 => bytes.into(),
            Self::Utf16(decoder) => {
                let mut text = String::with_capacity(bytes.len() * 2 + 16);
                _ = decoder.decode_to_string(bytes, &mut text, false);
                text.into_bytes().into()
            }
            Self::Unknown(held) if held.len() + bytes.len() < 4 => {
                held.extend(bytes);
                Cow::default()
            }
            Self::Unknown(held) => {
                let start = [held, bytes].concat();
                let decoder = utf16(&start).map(|encoding| encoding.new_decoder_with_bom_removal());
                *self = decoder.map_or(Self::Utf8, Self::Utf16);
                self.feed(&start).into_owned().into()
            }
        }
    }

    /// Ends the stream, and returns the bytes of one that was too short to tell.
    pub fn finish(&mut self) -> Vec<u8> {
        match std::mem::replace(self, Self::Utf8) {
            Self::Unknown(held) => held,
            _ => Vec::new(),
        }
    }
}
