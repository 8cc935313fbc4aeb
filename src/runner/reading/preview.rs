//! Reading a saved log or file just as a run would, without storing anything.

use std::collections::HashMap;
use std::io::{self, Read};
use std::path::Path;
use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use super::cases::ReportSource;
use super::reader::Reading;
use super::source::{FileAttribution, MetricsSource};
use super::steps::PendingSteps;
use crate::files;
use crate::input::metrics::FileFormat;
use crate::model::case_key::CaseKey;
use crate::model::case_results::with_id;
use crate::model::error::{Doing, Error, Result, refuse};
use crate::model::json::Object;
use crate::model::number::grouped;
use crate::model::point::Texts;
use crate::model::run::Stream;
use crate::request::ReadMetrics;
use crate::runner::command::WantedPath;
use crate::runner::signals;

/// A preview lists the first steps up to this size, and then only the last one, so that its memory stays flat.
const MOST_LISTED_BYTES: usize = 8 << 20;

/// What a run would record.
#[derive(Serialize)]
pub struct Preview {
    pub output: Object,
    pub steps: Vec<Box<RawValue>>,
    /// How many steps there are, which is more than `steps` lists if they are very many.
    pub step_count: u64,
    pub units: Texts,
    pub warnings: Vec<String>,
    /// With `per_case`, the fields of each case, after its id as `case`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cases: Option<Vec<Box<RawValue>>>,
}

/// The steps so far, each with the number of the source that may withdraw it.
#[derive(Default)]
struct ListedSteps {
    first: Vec<(Option<i64>, Box<RawValue>)>,
    bytes: usize,
    last: Option<(Option<i64>, Object)>,
    counts: HashMap<Option<i64>, u64>,
}

impl ListedSteps {
    fn take_from(&mut self, pending: &mut PendingSteps) -> Result<()> {
        let (withdrawn, added) = pending.take();
        for source in withdrawn.into_iter().map(Some) {
            self.first.retain(|(own, _)| *own != source);
            self.last.take_if(|(own, _)| *own == source);
            self.counts.remove(&source);
        }
        for (source, steps) in added {
            *self.counts.entry(source).or_default() += steps.len() as u64;
            for step in steps {
                if self.bytes < MOST_LISTED_BYTES {
                    self.bytes += step.size();
                    self.first.push((source, to_raw_value(&step)?));
                } else {
                    self.last = Some((source, step));
                }
            }
        }
        Ok(())
    }
}

/// Reads a file, a glob or a TensorBoard folder. `-` and pipes are read as what a program prints.
pub fn preview(path: &str, request: &ReadMetrics) -> Result<Preview> {
    let rules = request.rules()?;
    let mut listed = ListedSteps::default();
    let is_pipe = Path::new(path)
        .metadata()
        .is_ok_and(|it| !it.is_file() && !it.is_dir());
    let is_stream = path == "-" || is_pipe;
    if request.per_case {
        return preview_cases(path, is_stream, &request.case_key);
    }
    let mut reading = if is_stream {
        let mut reading = Reading::of_log(rules);
        each_chunk(path, |bytes| {
            reading.feed(Stream::Stdout, bytes, &mut |_| {});
            listed.take_from(&mut reading.steps)
        })?;
        reading
    } else {
        if !request.pattern.is_empty()
            && (FileFormat::of(Path::new(path)) != FileFormat::Text || Path::new(path).is_dir())
        {
            refuse!("'pattern' is for logs and other plain text, and {path} is read by its format");
        }
        let mut reading = Reading::of_source(rules, source(path)?);
        while reading.look(&mut |_| {}) {
            signals::check()?;
            listed.take_from(&mut reading.steps)?;
        }
        reading
    };
    let output = reading.finish(true, &mut |_| {}).map_err(Error::invalid)?;
    listed.take_from(&mut reading.steps)?;
    let mut warnings = reading.take_warnings();
    let step_count = listed.counts.values().sum();
    let mut steps: Vec<_> = listed.first.into_iter().map(|(_, step)| step).collect();
    if let Some((_, last)) = listed.last {
        let (all, first) = (grouped(step_count), grouped(steps.len() as u64));
        warnings.push(format!(
            "a run would store all {all} steps; this preview has only the first {first} and the last"
        ));
        steps.push(to_raw_value(&last)?);
    }
    Ok(Preview {
        output: output.unwrap_or_default(),
        steps,
        step_count,
        units: reading.units().named().unwrap_or_default(),
        warnings,
        cases: None,
    })
}

/// Reads a report of many cases, as a run does with `per_case`.
fn preview_cases(path: &str, is_stream: bool, key: &CaseKey) -> Result<Preview> {
    let mut source = if is_stream {
        let mut source = ReportSource::Stdout(Vec::new());
        each_chunk(path, |bytes| {
            source.feed(bytes);
            Ok(())
        })?;
        source
    } else {
        ReportSource::Files(source(path)?.into())
    };
    let report = source.read(key);
    if let Some(fault) = report.fault {
        refuse!("{fault}");
    }
    let case = |(id, fields)| to_raw_value(&with_id(id, fields));
    Ok(Preview {
        cases: Some(report.cases.iter().map(case).collect::<Result<_, _>>()?),
        output: report.means,
        steps: Vec::new(),
        step_count: 0,
        units: Texts::new(),
        warnings: report.warnings,
    })
}

/// A source in which every file counts as the run's, however old it is.
fn source(path: &str) -> Result<MetricsSource> {
    let has_match = glob::glob(path).is_ok_and(|mut found| found.next().is_some());
    if !has_match || Path::new(path).is_file() {
        files::open(Path::new(path)).doing(|| format!("read {path}"))?;
    }
    let wanted = WantedPath {
        path: path.to_owned(),
        pattern: path.to_owned(),
    };
    let age = Duration::from_secs(1 << 40);
    let always = SystemTime::UNIX_EPOCH - age..SystemTime::UNIX_EPOCH + age;
    Ok(MetricsSource::new(
        wanted,
        FileAttribution::Changed(always),
        "",
    ))
}

/// Reads stdin or a pipe to its end.
fn each_chunk(path: &str, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let action = || format!("read {}", if path == "-" { "stdin" } else { path });
    let mut stream: Box<dyn Read> = match path {
        "-" => Box::new(io::stdin()),
        _ => Box::new(files::open(Path::new(path)).doing(action)?),
    };
    let mut buffer = vec![0; 64 << 10];
    loop {
        signals::check()?;
        match stream.read(&mut buffer) {
            Ok(0) => return Ok(()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            read => take(&buffer[..read.doing(action)?])?,
        }
    }
}
