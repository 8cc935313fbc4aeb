//! This module drops terminal escape sequences from a stream. No valid JSON holds a raw ESC,
//! so this never changes a value.

/// This is where a stream stands with respect to terminal escape sequences.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Escapes {
    /// It is in plain text.
    #[default]
    Outside,
    /// It is after an ESC, and the kind of sequence is not yet known.
    Started,
    /// It is in a control sequence such as a colour, which `ESC [` opens.
    Control,
    /// It is in a command such as a window title, which `ESC ]` opens.
    Title,
}

impl Escapes {
    /// Takes a byte, and tells whether it belongs to an escape sequence. A line break ends any, so a broken one hides
    /// one line at most.
    pub fn swallows(&mut self, byte: u8) -> bool {
        let was_inside = *self != Self::Outside;
        *self = match (*self, byte) {
            (_, 0x1b) | (Self::Started, 0x20..=0x2f) => Self::Started,
            (_, b'\n' | b'\r') => {
                *self = Self::Outside;
                return false;
            }
            (Self::Started, b'[') | (Self::Control, 0x20..=0x3f) => Self::Control,
            (Self::Title, 0x07) => Self::Outside,
            (Self::Started, b']') | (Self::Title, _) => Self::Title,
            _ => Self::Outside,
        };
        was_inside || byte == 0x1b
    }
}

/// Returns the bytes without their escape sequences.
pub fn strip_escapes(bytes: &[u8]) -> Vec<u8> {
    let mut escapes = Escapes::default();
    bytes
        .iter()
        .copied()
        .filter(|&byte| !escapes.swallows(byte))
        .collect()
}
