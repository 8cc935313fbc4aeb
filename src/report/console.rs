//! This module handles the terminal: its width, its colours, and messages that must not collide with the progress bar.

use std::cell::RefCell;
use std::io::{self, IsTerminal, Write};

use indicatif::ProgressBar;

use crate::model::text::printable_lines;

thread_local! {
    static BAR: RefCell<Option<ProgressBar>> = const { RefCell::new(None) };
}

/// A colour has its ANSI code as its discriminant.
#[derive(Clone, Copy)]
pub enum Colour {
    Red = 31,
    Green = 32,
    Yellow = 33,
}

/// Tells whether stderr is a terminal that understands escape sequences.
pub fn can_redraw() -> bool {
    io::stderr().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Colours text for stderr, unless that is no terminal or `NO_COLOR` is set.
pub fn paint(colour: Colour, text: &str) -> String {
    let is_wanted = can_redraw() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
    if is_wanted {
        format!("\x1b[{}m{text}\x1b[0m", colour as u8)
    } else {
        text.to_owned()
    }
}

/// Returns the width of the terminal, or `None` when stdout is no terminal.
pub fn width() -> Option<usize> {
    let columns = rustix::termios::tcgetwinsize(io::stdout()).ok()?.ws_col;
    let stated = || std::env::var("COLUMNS").ok()?.parse().ok();
    Some(if columns > 0 {
        columns.into()
    } else {
        stated().unwrap_or(80)
    })
}

/// Returns the columns and rows of the terminal that has stderr.
pub fn size() -> (usize, usize) {
    let size = rustix::termios::tcgetwinsize(io::stderr())
        .ok()
        .filter(|size| size.ws_col > 0 && size.ws_row > 0);
    size.map_or((80, 24), |size| (size.ws_col.into(), size.ws_row.into()))
}

/// Sets the progress bar that messages must avoid, and returns the previous one.
pub(super) fn show_bar(bar: Option<ProgressBar>) -> Option<ProgressBar> {
    BAR.replace(bar)
}

/// Runs `write` with the progress bar hidden.
pub fn above_bar<T>(write: impl FnOnce() -> T) -> T {
    match BAR.with_borrow(Clone::clone) {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// Prints a message for stderr. One that cannot be written is dropped, since a closed terminal must not end a sweep's
/// work.
pub fn say(text: &str) {
    say_as("", text);
}

/// Prints like [`say`], after a label that may be coloured.
pub fn say_as(label: &str, text: &str) {
    let line = format!(
        "{label}{}{}\n",
        if label.is_empty() { "" } else { " " },
        printable_lines(text)
    );
    above_bar(|| _ = io::stderr().write_all(line.as_bytes()));
}

/// Prints a message with the label `note:`.
pub fn note(text: &str) {
    say_as(&paint(Colour::Yellow, "note:"), text);
}
