//! This module handles the terminal: its width, its colours, and messages that must not collide with the live view.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::sync::Arc;

use crate::model::error::Error;
use crate::model::text::printable_lines;

thread_local! {
    /// The lines of the live view, while there is one.
    static VIEW: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    static REDIRECTION: RefCell<Option<Redirection>> = const { RefCell::new(None) };
}

/// The files that take the place of stdout and stderr for one thread.
#[derive(Clone)]
pub struct Redirection {
    pub stdout: Arc<File>,
    pub stderr: Arc<File>,
}

impl Redirection {
    /// Runs `work`, and sends what it prints through this module to the files.
    pub fn apply<T>(self, work: impl FnOnce() -> T) -> T {
        let outer = REDIRECTION.replace(Some(self));
        let result = work();
        REDIRECTION.set(outer);
        result
    }
}

/// Returns this thread's redirection, if it has one.
pub fn redirection() -> Option<Redirection> {
    REDIRECTION.with_borrow(Clone::clone)
}

/// Returns the place for a command's answer.
pub fn stdout() -> Box<dyn Write> {
    match redirection() {
        Some(files) => Box::new(files.stdout),
        None => Box::new(io::stdout().lock()),
    }
}

/// Returns the place for a command's messages.
pub fn stderr() -> Box<dyn Write> {
    match redirection() {
        Some(files) => Box::new(files.stderr),
        None => Box::new(io::stderr()),
    }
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
    redirection().is_none()
        && io::stderr().is_terminal()
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Tells whether stderr is a terminal, and `NO_COLOR` is not set.
pub fn has_colour() -> bool {
    can_redraw() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty())
}

/// Colours text for stderr, if that has colours.
pub fn paint(colour: Colour, text: &str) -> String {
    if has_colour() {
        format!("\x1b[{}m{text}\x1b[0m", colour as u8)
    } else {
        text.to_owned()
    }
}

/// Returns the width of the terminal, or `None` when stdout is no terminal.
pub fn width() -> Option<usize> {
    if redirection().is_some() {
        return None;
    }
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

/// Draws the live view in place of the last one. With no lines, it clears the view.
///
/// The cursor is left at the top of the view, and lines do not wrap. So clearing from the cursor onwards works even
/// after a resize, also removes an echoed `^C`, and leaves no terminal mode to restore.
pub fn draw(lines: Vec<String>) {
    if lines.is_empty() && VIEW.with_borrow(Vec::is_empty) {
        return;
    }
    let up = if lines.len() > 1 {
        format!("\x1b[{}A", lines.len() - 1)
    } else {
        String::new()
    };
    let frame = format!("\r\x1b[J\x1b[?7l{}\x1b[?7h{up}\r", lines.join("\n"));
    _ = io::stderr().write_all(frame.as_bytes());
    VIEW.set(lines);
}

/// Runs `work` on the terminal's alternate screen. That has no scrollback, so a resize cannot leave an old view behind.
pub fn on_own_screen<T>(work: impl FnOnce() -> T) -> T {
    _ = io::stderr().write_all(b"\x1b[?1049h");
    let result = work();
    draw_at_top(Vec::new());
    _ = io::stderr().write_all(b"\x1b[?1049l");
    result
}

/// Like [`draw`], from the top of the screen.
pub fn draw_at_top(lines: Vec<String>) {
    _ = io::stderr().write_all(b"\x1b[H");
    draw(lines);
}

/// Runs `write` with the live view hidden.
pub fn above_bar<T>(write: impl FnOnce() -> T) -> T {
    let lines = VIEW.with_borrow(Clone::clone);
    draw(Vec::new());
    let result = write();
    draw(lines);
    result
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
    above_bar(|| _ = stderr().write_all(line.as_bytes()));
}

/// Prints an error's message, if it has one. Returns a silent error with the same exit code.
pub fn print_error(error: Error) -> Error {
    if !matches!(error, Error::Exit { .. }) {
        say_as(&paint(Colour::Red, "error:"), &error.to_string());
    }
    Error::Exit {
        code: error.exit_code(),
    }
}

/// Prints each of several messages with the label `note:`.
pub fn notes(texts: &[String]) {
    texts.iter().for_each(|text| note(text));
}

/// Prints a message with the label `note:`.
pub fn note(text: &str) {
    say_as(&paint(Colour::Yellow, "note:"), text);
}
