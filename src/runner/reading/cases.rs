//! The source of the option `per_case`, which is read once its run has ended.

use super::source::MetricsSource;
use crate::input::per_case::{CaseCollector, CaseReport, MOST_BYTES};
use crate::model::case_key::CaseKey;

/// Where a run reports its cases.
pub enum ReportSource {
    /// All of stdout so far. One byte more than the limit means that there was too much.
    Stdout(Vec<u8>),
    Files(Box<MetricsSource>),
}

impl ReportSource {
    /// Takes the next bytes of stdout, and returns whether they are for it.
    pub fn feed(&mut self, bytes: &[u8]) -> bool {
        let Self::Stdout(held) = self else {
            return false;
        };
        held.extend(&bytes[..bytes.len().min(MOST_BYTES + 1 - held.len())]);
        true
    }

    pub fn files(&self) -> Option<&MetricsSource> {
        match self {
            Self::Stdout(_) => None,
            Self::Files(source) => Some(source),
        }
    }

    pub fn read(&mut self, key: &CaseKey) -> CaseReport {
        let mut collector = CaseCollector::new(key);
        match self {
            Self::Stdout(held) => collector.read_stream("stdout", held),
            Self::Files(source) => match source.written_files() {
                Ok(paths) => paths.iter().for_each(|path| collector.read_file(path)),
                Err(why) => {
                    return CaseReport {
                        fault: Some(why),
                        is_missing: true,
                        ..CaseReport::default()
                    };
                }
            },
        }
        collector.finish()
    }
}
