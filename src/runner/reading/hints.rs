//! Looking through a run's stored logs for the result that was not read from them.

use crate::input::metrics::{LogReader, MetricsReader, ParsedMetrics};
use crate::input::strip_escapes;
use crate::model::column::ColumnRef;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::library::Library;
use crate::model::run::Stream;
use crate::model::steps::StepKey;
use crate::model::text::excerpt;
use crate::store::Store;

/// Results come late, so this much of the end of each stream is searched for the goal.
const SEARCHED_BYTES: u64 = 256 << 10;
const SHOWN_LINES: usize = 3;

/// Says what `metrics = "log"` would find in a run's stored logs, if anything.
pub fn what_a_log_gives(store: &Store, run: &RunId) -> Result<Option<String>> {
    const SHOWN: usize = 6;
    let mut results = ParsedMetrics::new(StepKey::Usual);
    for stream in [Stream::Stderr, Stream::Stdout] {
        let mut reader = LogReader::default();
        for chunk in store.log(run, stream, 0)? {
            for bytes in chunk.bytes.chunks(64 << 10) {
                reader.feed(bytes, &mut results);
                results.steps.clear();
            }
        }
        reader.finish(true, &mut results);
    }
    Ok(results.take_output().map(|output| {
        let leaves = output.leaves();
        let last = leaves[leaves.len().saturating_sub(SHOWN)..].iter();
        let shown: Vec<String> = last
            .map(|(key, json)| format!("{}={}", excerpt(key, 40), excerpt(json, 24)))
            .collect();
        match leaves.len() - shown.len() {
            0 => shown.join(" "),
            more => format!("{} and {more} more", shown.join(" ")),
        }
    }))
}

/// Suggests `capture` if a Python file of a run's stored code uses MLflow or W&B. Files that its command names come first.
pub fn library_to_capture(store: &Store, run: &RunId) -> Result<Option<String>> {
    const MOST_FILES: usize = 200;
    let run = store.run(run)?;
    let command = run.command.as_ref().map(|it| it.line()).unwrap_or_default();
    let mut files = Vec::new();
    for set in run.context.code.iter().flat_map(|code| &code.sets) {
        let all = store.file_set(&set.digest)?.into_iter();
        files.extend(all.filter(|(path, _)| path.ends_with(".py")));
    }
    files
        .sort_by_cached_key(|(path, _)| !command.contains(path.rsplit('/').next().unwrap_or(path)));
    for (path, file) in files.iter().take(MOST_FILES) {
        let bytes = store
            .content(&file.hash)?
            .map(|content| content.bytes)
            .unwrap_or_default();
        if let Some(library) = String::from_utf8_lossy(&bytes)
            .lines()
            .find_map(library_in_line)
        {
            return Ok(Some(format!(
                "{path} uses {}, and --capture {library} (in Lua, capture = \"{library}\") would record what it logs",
                library.title()
            )));
        }
    }
    Ok(None)
}

/// Returns the library that a line of Python imports, or names as the logger of Lightning or of Hugging Face's Trainer.
fn library_in_line(line: &str) -> Option<Library> {
    let code = line.split('#').next().unwrap_or_default();
    let mut words = code
        .split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|word| !word.is_empty());
    let may_name_it =
        matches!(words.clone().next(), Some("import" | "from")) || code.contains("report_to");
    words.find_map(|word| match word {
        "MLFlowLogger" => Some(Library::Mlflow),
        "WandbLogger" => Some(Library::Wandb),
        "mlflow" | "wandb" if may_name_it => word.parse().ok(),
        _ => None,
    })
}

/// Shows the lines of a run's logs that are most likely to hold `goal`, and says how to read them.
///
/// It returns `None` if no line has a number.
pub fn how_to_read(store: &Store, run: &RunId, goal: Option<&str>) -> Result<Option<String>> {
    let goal = goal.map(ColumnRef::parse);
    let key = goal
        .as_ref()
        .map(ColumnRef::printed_key)
        .unwrap_or_default();
    let mut nearest: Vec<(f64, Stream, String)> = Vec::new();
    for stream in [Stream::Stderr, Stream::Stdout] {
        let (tail, _) = store.log_tail(run, stream, SEARCHED_BYTES)?;
        let text = String::from_utf8_lossy(&strip_escapes(&tail)).into_owned();
        for line in text
            .split(['\n', '\r'])
            .filter(|line| line.contains(|letter: char| letter.is_ascii_digit()))
        {
            let line = line.split_whitespace().collect::<Vec<_>>().join(" ");
            // Of lines that differ only in their numbers, the last is shown.
            let shape = |line: &str| line.replace(|letter: char| letter.is_ascii_digit(), "");
            nearest.retain(|(.., other)| shape(other) != shape(&line));
            nearest.insert(0, (likeness(key, &line), stream, line));
            nearest.sort_by(|one, other| other.0.total_cmp(&one.0));
            nearest.truncate(SHOWN_LINES);
        }
    }
    let Some(&(best, stream, _)) = nearest.first() else {
        return Ok(None);
    };
    nearest.retain(|(score, ..)| best == 0.0 || *score > 0.0);
    let lines: Vec<_> = nearest
        .iter()
        .map(|(.., line)| format!("'{}'", excerpt(line, 120)))
        .collect();
    let which = if best > 0.0 {
        "nearest lines"
    } else {
        "last lines with numbers"
    };
    let is_group_name = key.starts_with(char::is_alphabetic)
        && key
            .chars()
            .all(|letter| letter.is_alphanumeric() || letter == '_');
    Ok(Some(format!(
        "The {which} of its log: {}. --pattern 'TEXT (?<{}>\\S+)' reads a number after TEXT; try it with \
         `exp run logs {}{} | exp read - --pattern ...`",
        lines.join(", "),
        if is_group_name { key } else { "KEY" },
        run.short(),
        if stream == Stream::Stderr {
            " --stderr"
        } else {
            ""
        },
    )))
}

/// Scores a line by how well its words match those of a key. It is 0 if none is similar.
fn likeness(key: &str, line: &str) -> f64 {
    const LEAST_SIMILARITY: f64 = 0.8;
    let words = |text: &str| -> Vec<String> {
        let words = text
            .split(|letter: char| !letter.is_alphanumeric())
            .filter(|word| !word.is_empty());
        words.take(100).map(str::to_lowercase).collect()
    };
    let in_line = words(line);
    let best = |wanted: &String| {
        in_line
            .iter()
            .map(|word| strsim::jaro_winkler(wanted, word))
            .fold(0.0, f64::max)
    };
    words(key)
        .iter()
        .map(best)
        .filter(|score| *score >= LEAST_SIMILARITY)
        .sum()
}
