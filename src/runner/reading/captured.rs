//! Finds and follows the files that a logging library writes for one run, for the option `capture`.

use std::collections::HashMap;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use indexmap::IndexMap;

use super::source::FileAttribution;
use super::wandb_folders::WandbFolders;
use crate::files;
use crate::input::metrics::libraries::{Combined, LoggedRun, MlflowRun, WandbRun, combine};
use crate::model::error::describe_io;
use crate::model::json::{Object, quote};
use crate::model::library::Library;
use crate::model::run::Stream;
use crate::model::secrets::SecretValues;
use crate::request::RunContext;
use crate::runner::command::Preparer;

const READ_BYTES: usize = 64 << 10;
/// One look reads this much of a `.wandb` file at most, so that a flood does not hold up the sweep.
const BYTES_PER_LOOK: u64 = 4 << 20;
/// MLflow's own limit on a parameter is far lower.
const LONGEST_SMALL_FILE: u64 = 1 << 20;

/// Lists what a pattern matches within a folder.
fn matches_in(folder: &Path, pattern: &str) -> Vec<PathBuf> {
    let pattern = format!(
        "{}/{pattern}",
        glob::Pattern::escape(&folder.to_string_lossy())
    );
    glob::glob(&pattern)
        .into_iter()
        .flatten()
        .flatten()
        .collect()
}

/// Lists the files under a folder, each with its path from there.
fn named_files(folder: &Path) -> Vec<(String, PathBuf)> {
    let named = |path: PathBuf| {
        Some((
            path.strip_prefix(folder)
                .ok()?
                .to_string_lossy()
                .into_owned(),
            path,
        ))
    };
    let files = matches_in(folder, "**/*")
        .into_iter()
        .filter(|path| path.is_file());
    files.filter_map(named).collect()
}

fn read_small(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    files::open(path)?
        .take(LONGEST_SMALL_FILE)
        .read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// Returns the start time of the MLflow run in a folder.
fn start_time(folder: &Path) -> Option<i64> {
    let text = read_small(&folder.join("meta.yaml")).ok()?;
    text.lines()
        .find_map(|line| line.strip_prefix("start_time:")?.trim().parse().ok())
}

/// How far each file has been read.
#[derive(Default)]
struct ReadOffsets {
    /// The lengths of the files that earlier attempts have left in the run's folder.
    before: HashMap<PathBuf, u64>,
    /// If nobody looked before the run started, the files that were last changed before this time are those.
    earliest: Option<SystemTime>,
    read: HashMap<PathBuf, u64>,
}

impl ReadOffsets {
    /// Gives what is new in a file, up to `most` bytes. Returns whether there is more.
    fn read_on(&mut self, path: &Path, most: u64, take: &mut dyn FnMut(&[u8])) -> io::Result<bool> {
        // Opened anew each time, since only that makes NFS ask the server.
        let file = files::open(path)?;
        let metadata = file.metadata()?;
        if self
            .earliest
            .is_some_and(|earliest| metadata.modified().is_ok_and(|at| at < earliest))
        {
            return Ok(false);
        }
        let start = self
            .read
            .get(path)
            .or(self.before.get(path))
            .copied()
            .unwrap_or(0);
        let end = metadata.len().min(start.saturating_add(most));
        let mut offset = start;
        while offset < end {
            let mut buffer = vec![0; READ_BYTES.min((end - offset) as usize)];
            file.read_exact_at(&mut buffer, offset)?;
            take(&buffer);
            offset += buffer.len() as u64;
            self.read.insert(path.to_owned(), offset);
        }
        Ok(end < metadata.len())
    }
}

/// What a library has given for a whole run.
pub struct CapturedResults {
    /// The metrics, or why there are none.
    pub output: Result<Object, String>,
    /// The parameters, without those that look like secrets.
    pub parameters: Object,
    pub warnings: Vec<String>,
    /// Why some of its files cannot be read. The output is then not to be trusted.
    pub fault: Option<String>,
}

/// The library of one run.
pub struct CapturedSource {
    library: Library,
    folder: PathBuf,
    /// Whether the run has taken over the folder of an earlier attempt.
    is_resumed: bool,
    wandb_folders: WandbFolders,
    offsets: ReadOffsets,
    secrets: SecretValues,
    /// The library's runs by their folders, and by their files.
    mlflow: IndexMap<PathBuf, (i64, MlflowRun)>,
    wandb: IndexMap<PathBuf, WandbRun>,
}

impl CapturedSource {
    pub fn new(
        library: Library,
        preparer: &Preparer,
        run: &RunContext,
        origin: &FileAttribution,
    ) -> Self {
        let earliest = match origin {
            FileAttribution::Changed(time) if run.paths.inherited.is_some() => Some(time.start),
            _ => None,
        };
        Self {
            library,
            folder: library.folder(&run.paths.dir),
            is_resumed: run.paths.inherited.is_some(),
            wandb_folders: WandbFolders::new(run, &preparer.start_folder(run)),
            secrets: preparer.secrets.clone(),
            offsets: ReadOffsets {
                earliest,
                ..ReadOffsets::default()
            },
            mlflow: IndexMap::new(),
            wandb: IndexMap::new(),
        }
    }

    /// Remembers what earlier attempts have logged. Their steps are stored already, and are joined to the run's like
    /// printed ones.
    pub fn note_existing_files(&mut self) {
        // A tracked program may have started already, but never in the folder of another.
        if !self.is_resumed {
            return;
        }
        let logs = match self.library {
            Library::Mlflow => matches_in(&self.folder, "*/*/metrics/**/*"),
            Library::Wandb => self.wandb_folders.files(),
        };
        let with_length = |path: PathBuf| path.metadata().ok().map(|it| (path, it.len()));
        self.offsets.before = logs.into_iter().filter_map(with_length).collect();
    }

    /// Forgets what has been read, for a run that starts afresh.
    pub fn restart(&mut self) {
        self.offsets.read.clear();
        self.mlflow.clear();
        self.wandb.clear();
    }

    /// Takes the next bytes that the run has printed.
    pub fn feed(&mut self, stream: Stream, bytes: &[u8]) {
        if self.library == Library::Wandb {
            self.wandb_folders.feed(stream, bytes);
        }
    }

    /// Whether the library has written anything for this run.
    pub fn has_file(&self) -> bool {
        !self.offsets.read.is_empty()
    }

    /// Reads what is new. Returns whether there is more to read at once.
    pub fn look(&mut self) -> bool {
        match self.library {
            Library::Mlflow => {
                self.look_at_mlflow();
                false
            }
            Library::Wandb => self.look_at_wandb(),
        }
    }

    /// Lists the folders of MLflow's runs, whose names are their ids.
    fn mlflow_folders(&self) -> Vec<PathBuf> {
        matches_in(&self.folder, &format!("*/{}", "[0-9a-f]".repeat(32)))
    }

    fn look_at_mlflow(&mut self) {
        for folder in self.mlflow_folders() {
            if !self.mlflow.contains_key(&folder)
                && let Some(started) = start_time(&folder)
            {
                self.mlflow
                    .insert(folder, (started, MlflowRun::new(self.is_resumed)));
            }
        }
        self.mlflow.sort_by_key(|_, (started, _)| *started);
        for (folder, (_, run)) in &mut self.mlflow {
            for (key, path) in named_files(&folder.join("metrics")) {
                let read = self
                    .offsets
                    .read_on(&path, u64::MAX, &mut |bytes| run.feed(&key, bytes));
                if let Err(error) = read {
                    run.logged.fault = Some(format!("the metric '{key}': {}", describe_io(&error)));
                }
            }
            run.end_pass();
        }
    }

    fn look_at_wandb(&mut self) -> bool {
        for path in self.wandb_folders.files() {
            self.wandb.entry(path).or_default();
        }
        let mut has_more = false;
        for (path, run) in &mut self.wandb {
            match self
                .offsets
                .read_on(path, BYTES_PER_LOOK, &mut |bytes| run.feed(bytes))
            {
                Ok(true) => {
                    has_more = true;
                    break;
                }
                Ok(false) => {}
                Err(error) => run.logged.fault = Some(describe_io(&error).to_string()),
            }
        }
        self.wandb
            .sort_by_key(|_, run| (run.started.is_none(), run.started));
        has_more
    }

    /// Looks further afield for a run that has ended, if nothing was found where it should be.
    pub fn search(&mut self) {
        if self.library == Library::Wandb && self.wandb_folders.files().is_empty() {
            self.wandb_folders.search();
        }
    }

    /// The library's runs in the order of their start, each with its path.
    fn runs(&mut self) -> impl Iterator<Item = (&PathBuf, &mut LoggedRun)> {
        let mlflow = self
            .mlflow
            .iter_mut()
            .map(|(path, (_, run))| (path, &mut run.logged));
        mlflow.chain(
            self.wandb
                .iter_mut()
                .map(|(path, run)| (path, &mut run.logged)),
        )
    }

    /// Takes out the steps that have been read.
    pub fn take_steps(&mut self) -> Vec<Object> {
        self.runs()
            .flat_map(|(_, run)| std::mem::take(&mut run.steps))
            .collect()
    }

    /// Ends the files. The last steps can be taken after this.
    pub fn finish(&mut self, is_whole: bool) -> CapturedResults {
        let (title, has_run) = (
            self.library.title(),
            !self.mlflow.is_empty() || self.has_file(),
        );
        self.wandb.retain(|path, run| {
            run.logged.fault.is_some() || !self.offsets.before.contains_key(path)
        });
        self.wandb.values_mut().for_each(|run| run.finish(is_whole));
        for (folder, (_, run)) in &mut self.mlflow {
            run.finish(is_whole);
            run.logged.is_nested = folder.join("tags/mlflow.parentRunId").exists();
            for (name, path) in named_files(&folder.join("params")) {
                match read_small(&path) {
                    Ok(text) => run.add_parameter(&name, &text),
                    Err(error) => {
                        run.logged.fault =
                            Some(format!("the parameter '{name}': {}", describe_io(&error)))
                    }
                }
            }
        }
        let (unknown, mut secrets) = (self.unknown_layout(), self.secrets.clone());
        let runs: Vec<(&PathBuf, &LoggedRun)> =
            self.runs().map(|(path, run)| (path, &*run)).collect();
        let unreadable = runs
            .iter()
            .find_map(|(path, run)| Some(((*path).clone(), run.fault.clone()?)));
        let fault = unreadable.or(unknown).map(|(path, why)| {
            format!(
                "exp does not recognise what {title} wrote to {}: {why}",
                path.display()
            )
        });
        let runs: Vec<_> = runs.into_iter().map(|(_, run)| run).collect();
        let Combined {
            output,
            parameters,
            warning,
        } = combine(&runs);
        let parameters = masked(&screened(&parameters, &mut secrets), &secrets);
        let output = masked(&output, &secrets);
        let warnings = runs
            .iter()
            .flat_map(|run| run.warnings.clone())
            .chain(warning);
        let warnings: Vec<_> = warnings.map(|words| format!("{title}: {words}")).collect();
        CapturedResults {
            output: match output.is_empty() {
                true => Err([vec![self.why_no_metric(has_run)], warnings.clone()]
                    .concat()
                    .join("; ")),
                false => Ok(output),
            },
            parameters,
            warnings,
            fault,
        }
    }

    /// Returns a folder that the library has written and that is not laid out as expected, and what is wrong with it.
    fn unknown_layout(&self) -> Option<(PathBuf, String)> {
        let lacks = |what: &str| format!("it has no {what}");
        if self.library == Library::Wandb {
            return Some((
                self.wandb_folders.folder_without_file()?,
                lacks(".wandb file"),
            ));
        }
        let is_store = matches_in(&self.folder, "*").is_empty()
            || !matches_in(&self.folder, "*/meta.yaml").is_empty();
        if !is_store {
            return Some((self.folder.clone(), lacks("experiment with a meta.yaml")));
        }
        let unread = self
            .mlflow_folders()
            .into_iter()
            .find(|folder| !self.mlflow.contains_key(folder));
        Some((unread?, lacks("meta.yaml with a start_time")))
    }

    fn why_no_metric(&self, has_run: bool) -> String {
        let title = self.library.title();
        let cause = match self.library {
            _ if has_run => return format!("it started a run of {title} and logged no metric"),
            Library::Mlflow => {
                "a program that sets its own tracking URI logs there instead, so let it use MLFLOW_TRACKING_URI"
            }
            Library::Wandb => {
                "check that it calls wandb.init without mode=\"disabled\", and that any 'dir' of its own is under \
                 the folder that it starts in"
            }
        };
        format!("it logged nothing through {title} that exp can find; {cause}")
    }
}

/// Leaves out the parameters that look like secrets, and masks the secrets within the others.
fn screened(parameters: &Object, secrets: &mut SecretValues) -> Object {
    let mut kept = Object::default();
    for (name, json) in parameters.iter() {
        let text = serde_json::from_str::<String>(json).unwrap_or_else(|_| json.to_owned());
        match secrets.screen(name, &text) {
            Some(same) if same == text => kept.insert(name, json.to_owned()),
            Some(masked) => kept.insert(name, quote(&masked)),
            None => {}
        }
    }
    kept
}

/// Masks the secrets that are known by their values, under whatever name they were logged.
fn masked(values: &Object, secrets: &SecretValues) -> Object {
    let mut masked = values.clone();
    for (name, json) in values
        .iter()
        .filter(|(_, json)| json.starts_with(['"', '[']))
    {
        masked.insert(name, secrets.mask_text(json));
    }
    masked
}
