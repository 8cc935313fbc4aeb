//! Builds text that stays under a byte limit however much there is to report, so that it is quick to read for people
//! and cheap for agents.

use std::io::Write;

use crate::model::error::Result;
use crate::model::text::{counted, first_bytes};

/// A brief text stays under this many bytes.
pub const LIMIT: usize = 6000;
/// A line of a list is cut to this many bytes.
const LONGEST_LINE: usize = 400;
const CUT: &str = "… (--all has the rest)";

/// Whether a text keeps to [`LIMIT`].
#[derive(Clone, Copy, PartialEq)]
pub enum Length {
    Brief,
    Whole,
}

/// Returns the text if it fits in `room` bytes, or else its start and a mark that it was cut.
pub fn cut(text: &str, room: usize) -> String {
    if text.len() <= room {
        return text.to_owned();
    }
    format!("{}{CUT}", first_bytes(text, room.saturating_sub(CUT.len())))
}

/// A titled list, of which a brief text may show only a part.
pub struct DigestList {
    title: &'static str,
    lines: Vec<String>,
    /// The number of items, which may be more than there are lines.
    total: u64,
    /// The most lines that a brief text shows.
    most: usize,
    keeps_end: bool,
}

impl DigestList {
    /// A list whose first lines matter most.
    pub fn new(title: &'static str, lines: impl IntoIterator<Item = String>) -> Self {
        let lines: Vec<String> = lines.into_iter().collect();
        Self {
            title,
            total: lines.len() as u64,
            lines,
            most: usize::MAX,
            keeps_end: false,
        }
    }

    pub fn out_of(self, total: u64) -> Self {
        Self { total, ..self }
    }

    pub fn first(self, most: usize) -> Self {
        Self { most, ..self }
    }

    pub fn last(self, most: usize) -> Self {
        Self {
            most,
            keeps_end: true,
            ..self
        }
    }

    /// The list with `count` of its lines, each cut to `longest` bytes.
    fn text(&self, count: usize, longest: usize) -> String {
        let skipped = if self.keeps_end {
            self.lines.len() - count
        } else {
            0
        };
        let shown = self.lines[skipped..][..count].iter();
        let mut lines: Vec<String> = shown.map(|line| cut(line, longest)).collect();
        if let more @ 1.. = self.total.saturating_sub(count as u64) {
            let place = if self.keeps_end { 0 } else { count };
            let more = counted(more, "other");
            lines.insert(place, format!("… and {more} (--all lists them)"));
        }
        if lines.is_empty() {
            return String::new();
        }
        format!("\n{}:\n  {}\n", self.title, lines.join("\n  "))
    }
}

enum DigestPart {
    Line(String),
    List(DigestList),
    /// Commands under a title. Half a command is worse than none, so they are never cut.
    Commands(&'static str, String),
}

impl DigestPart {
    fn whole(&self) -> String {
        match self {
            Self::Line(text) => format!("{text}\n"),
            Self::List(list) => list.text(list.lines.len(), usize::MAX),
            Self::Commands(title, text) => format!("\n{title}:\n  {text}\n"),
        }
    }

    fn within(&self, room: usize) -> String {
        match self {
            Self::Line(text) => format!("{}\n", cut(text, room)),
            Self::List(list) => {
                let most = list.lines.len().min(list.most).min(room / 4);
                let texts = (1..=most).map(|count| list.text(count, LONGEST_LINE));
                let fitting = texts.take_while(|text| text.len() <= room).last();
                fitting.unwrap_or_else(|| list.text(list.lines.len().min(1), room / 2))
            }
            // The command that resumes the experiment matters most, so it may take more than its share of the room.
            Self::Commands(_, text) if text.len() <= 3 * room => self.whole(),
            Self::Commands(title, _) => format!("\n{title}:\n  (too long here; --all has it)\n"),
        }
    }
}

/// A text in parts. If they are too long together, the longest parts are shortened.
#[derive(Default)]
pub struct Digest(Vec<DigestPart>);

impl Digest {
    pub fn line(&mut self, text: String) {
        self.0.push(DigestPart::Line(text));
    }

    pub fn list(&mut self, list: DigestList) {
        self.0.push(DigestPart::List(list));
    }

    pub fn commands(&mut self, title: &'static str, lines: &[&str]) {
        self.0.push(DigestPart::Commands(title, lines.join("\n  ")));
    }

    pub fn write(&self, out: &mut dyn Write, length: Length) -> Result<()> {
        let text: String = match length {
            Length::Whole => self.0.iter().map(DigestPart::whole).collect(),
            Length::Brief => {
                let rooms = std::iter::successors(Some(LIMIT / 2), |room| room.checked_sub(50));
                rooms
                    .map(|room| self.0.iter().map(|part| part.within(room)).collect())
                    .find(|text: &String| text.len() < LIMIT)
                    .unwrap_or_default()
            }
        };
        Ok(out.write_all(text.as_bytes())?)
    }
}
