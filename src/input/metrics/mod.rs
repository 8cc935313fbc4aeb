//! Reading results as programs write them, from a stream that may still be growing.

mod boxes;
mod cells;
mod columns;
mod documents;
mod event_rules;
mod figures;
mod headings;
pub mod libraries;
mod lines;
mod literals;
mod log;
mod meanings;
mod numbering;
mod pairs;
mod patterns;
mod quoted_source;
mod reader;
mod record;
mod results;
mod scan;
mod table;
mod tensorboard;
#[cfg(test)]
mod tests;
mod text_tables;
mod units;
mod words;

use std::path::Path;

pub use self::event_rules::{EventRules, EventsOutline};
pub use self::log::LogReader;
pub use self::patterns::Patterns;
pub use self::reader::MetricsReader;
pub use self::results::{ParsedMetrics, ReadRules, ReadWarning};
pub use self::tensorboard::EventReader;
pub use self::units::Units;

/// Whether a file has the name that TensorBoard gives its event files.
pub fn is_event_file(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.contains("tfevents") && !name.ends_with(".profile-empty")
}

/// The formats that a file's name tells apart.
#[derive(Clone, Copy, PartialEq)]
pub enum FileFormat {
    Events,
    Json,
    Table,
    /// Any other text, which is read as a log.
    Text,
}

impl FileFormat {
    pub fn of(path: &Path) -> Self {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        match extension.to_str() {
            _ if is_event_file(path) => Self::Events,
            Some("json" | "jsonl" | "ndjson") => Self::Json,
            Some("csv" | "tsv" | "tab") => Self::Table,
            _ => Self::Text,
        }
    }
}

/// The reader for a file, by its name.
pub fn reader_for(path: &Path) -> Box<dyn MetricsReader> {
    match FileFormat::of(path) {
        FileFormat::Events => Box::<EventReader>::default(),
        FileFormat::Json => Box::<documents::JsonReader>::default(),
        FileFormat::Table => Box::<table::TableReader>::default(),
        FileFormat::Text => Box::new(LogReader::of_file()),
    }
}
