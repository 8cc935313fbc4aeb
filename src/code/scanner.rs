//! Scans single files. It hashes those that have changed, and decides whether each is code or output.
//!
//! A file is an output for good if a command redirects to it, a flag such as `-o` names it, or a `cmd` function writes
//! it. So is a file with a name such as `results.json` that changed during a run, unless it is configuration or a named
//! file that has been seen as code. Any other file that changed during a run, and is neither source nor clearly
//! configuration or a prompt, is only presumed to be an output. It is code again once it changes outside a run.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fs::Metadata;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use xxhash_rust::xxh3::xxh3_64;

use super::activity::{Activity, FILE_CLOCK_LAG};
use super::kinds::{self, FileKind};
use super::project::Project;
use crate::files;
use crate::model::code::{FileRecord, FileRole, FileState, LARGEST_HASHED, content_hash};
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::store::Store;

/// The reason for which a file is scanned.
#[derive(Clone, Copy, PartialEq)]
pub enum ScannedFile<'a> {
    /// git tracks it, or it lies in a folder that the option `code` lists.
    InProject,
    /// It lies beside a program, or in a linked folder.
    Beside,
    /// A command of this experiment names it.
    Named(&'a ExperimentId),
    /// A command runs it, or a program imports it.
    Needed,
    /// The option `code` names it.
    Listed,
}

/// What is known of the project's files.
pub struct FileScanner {
    pub project: Project,
    pub activity: Activity,
    /// A count that rises whenever a file is new or has changed.
    pub changes: u64,
    /// The files whose role has changed, in order.
    pub changed_roles: Vec<Rc<str>>,
    /// The files that were classified as outputs on weak evidence, and that the user has not been warned of yet.
    pub uncertain_outputs: BTreeSet<Rc<str>>,
    /// The files that the commands of this process name, or that its `cmd` functions read.
    pub used_by_commands: HashSet<Rc<str>>,
    script: Option<Rc<str>>,
    records: HashMap<Rc<str>, FileRecord>,
    unsaved: BTreeSet<Rc<str>>,
}

impl FileScanner {
    pub fn new(store: &Store, activity: Activity, script: Option<&Path>) -> Result<Self> {
        let project = Project::find(store.path());
        Ok(Self {
            script: script.map(|script| project.name(script)),
            records: store.file_records()?.into_iter().collect(),
            project,
            activity,
            changes: 0,
            changed_roles: Vec::new(),
            uncertain_outputs: BTreeSet::new(),
            used_by_commands: HashSet::new(),
            unsaved: BTreeSet::new(),
        })
    }

    /// Returns the state of a file, or `None` if it does not exist or is not code.
    pub fn look(
        &mut self,
        store: &Store,
        name: &Rc<str>,
        found: ScannedFile,
    ) -> Result<Option<FileState>> {
        let Some(metadata) = self
            .project
            .path(name)
            .metadata()
            .ok()
            .filter(Metadata::is_file)
        else {
            return Ok(None);
        };
        let (stamp, known) = (stamp(&metadata), self.records.get(name));
        let mut record = match known {
            Some(known) if known.stamp == stamp => known.clone(),
            Some(known) if is_permanent_output(name, known) && found != ScannedFile::Listed => {
                return Ok(None);
            }
            _ => match self.read(store, name, &metadata, found)? {
                Some(record) => record,
                None => return Ok(None),
            },
        };
        if self.script.as_ref() == Some(name) {
            record.role = FileRole::Script;
        } else if found == ScannedFile::Listed
            || (found == ScannedFile::Needed && record.role == FileRole::LikelyOutput)
        {
            record.role = if record.role == FileRole::Script {
                record.role
            } else {
                FileRole::Code
            };
        }
        let state = FileState {
            hash: record.hash.clone(),
            is_executable: metadata.mode() & 0o100 != 0,
        };
        let is_code = record.role == FileRole::Code;
        self.set(name, record);
        Ok(is_code.then_some(state))
    }

    /// Hashes a file that is new or may have changed, and decides its role.
    fn read(
        &mut self,
        store: &Store,
        name: &Rc<str>,
        metadata: &Metadata,
        found: ScannedFile,
    ) -> Result<Option<FileRecord>> {
        let changed_at = SystemTime::UNIX_EPOCH
            + Duration::new(metadata.ctime().max(0) as u64, metadata.ctime_nsec() as u32);
        // File times are coarse, so a very new file could change again without getting a new time.
        let settling = if metadata.ctime_nsec() == 0 {
            Duration::from_secs(2)
        } else {
            2 * FILE_CLOCK_LAG
        };
        let is_settled = SystemTime::now()
            .duration_since(changed_at)
            .is_ok_and(|age| age > settling);
        let Ok(bytes) = content(&self.project.path(name), metadata) else {
            return Ok(None);
        };
        let hash: Rc<str> = content_hash(&bytes).into();
        let known = self
            .records
            .get(name)
            .map(|known| (known.role, known.hash == hash));
        let role = match known {
            Some((role, true) | (role @ FileRole::Script, _)) => role,
            _ if name.ends_with(".lua")
                && memchr::memmem::find(&bytes, b"exp.experiment").is_some() =>
            {
                FileRole::Script
            }
            _ => {
                self.role_after_change(store, name, changed_at, known.map(|(role, _)| role), found)?
            }
        };
        Ok(Some(FileRecord {
            stamp: if is_settled { stamp(metadata) } else { 0 },
            hash,
            role,
        }))
    }

    fn role_after_change(
        &mut self,
        store: &Store,
        name: &Rc<str>,
        changed_at: SystemTime,
        before: Option<FileRole>,
        found: ScannedFile,
    ) -> Result<FileRole> {
        let kind = kinds::kind(name);
        let has_output_name = kinds::is_named_like_output(name);
        let may_be_output = match (kind, found) {
            (_, ScannedFile::Needed | ScannedFile::Listed) => false,
            (FileKind::Source | FileKind::Config, ScannedFile::Beside)
                if before != Some(FileRole::Code) =>
            {
                true
            }
            (FileKind::Source, _) => false,
            (FileKind::Config, _) => has_output_name,
            (FileKind::Structured | FileKind::Other, _) => true,
        };
        // A new file needs no margin, because treating it as code does no harm until it changes.
        let lag = if before.is_some() {
            FILE_CLOCK_LAG
        } else {
            Duration::ZERO
        };
        let experiment = if let ScannedFile::Named(experiment) = found {
            Some(experiment)
        } else {
            None
        };
        if !may_be_output || !self.activity.was_busy(store, changed_at, lag, experiment)? {
            return Ok(FileRole::Code);
        }
        // A file with a name such as `run.yaml` or `run.json` could also be one that the user edited during the sweep.
        let may_be_edited = matches!(kind, FileKind::Source | FileKind::Config)
            || before == Some(FileRole::LikelyOutput)
            || (before == Some(FileRole::Code) && self.used_by_commands.contains(name));
        if has_output_name && !may_be_edited {
            return Ok(FileRole::Output);
        }
        if found != ScannedFile::Beside && before != Some(FileRole::LikelyOutput) {
            self.uncertain_outputs.insert(name.clone());
        }
        Ok(FileRole::LikelyOutput)
    }

    /// Classifies a file as an output from now on, even if it has counted as code.
    pub fn mark_output(&mut self, name: &Rc<str>) {
        if self
            .records
            .get(name)
            .is_none_or(|known| known.role != FileRole::Output)
        {
            self.set(
                name,
                FileRecord {
                    stamp: 0,
                    hash: "".into(),
                    role: FileRole::Output,
                },
            );
        }
    }

    pub fn knows(&self, name: &str) -> bool {
        self.records.contains_key(name)
    }

    /// Whether a file is presumed to be an output. It becomes code if it changes outside a run.
    pub fn is_presumed_output(&self, name: &str) -> bool {
        self.records
            .get(name)
            .is_some_and(|known| known.role == FileRole::LikelyOutput)
    }

    /// The hash that a presumed output had when it was last looked at, if it is still there.
    pub fn hash_of_presumed_output(&self, name: &str) -> Option<Rc<str>> {
        let record = self.records.get(name)?;
        (record.role == FileRole::LikelyOutput && self.project.path(name).is_file())
            .then(|| record.hash.clone())
    }

    /// Returns the names of all scanned files that are classified as code.
    pub fn code_files(&self) -> impl Iterator<Item = &Rc<str>> {
        let code = self
            .records
            .iter()
            .filter(|(_, record)| record.role == FileRole::Code);
        code.map(|(name, _)| name)
    }

    /// Whether a file has turned out to be a script or an output.
    pub fn is_beside_code(&self, name: &str) -> bool {
        self.records
            .get(name)
            .is_some_and(|known| known.role != FileRole::Code)
    }

    fn set(&mut self, name: &Rc<str>, record: FileRecord) {
        let known = self.records.get(name);
        if known == Some(&record) {
            return;
        }
        self.changes += u64::from(
            record.role == FileRole::Code && known.is_none_or(|known| known.hash != record.hash),
        );
        if known.is_some_and(|known| known.role != record.role) {
            self.changed_roles.push(name.clone());
        }
        self.unsaved.insert(name.clone());
        self.records.insert(name.clone(), record);
    }

    /// Stores what has been learnt since the last call.
    pub fn save(&mut self, store: &Store) -> Result<()> {
        if self.unsaved.is_empty() {
            return Ok(());
        }
        let unsaved = std::mem::take(&mut self.unsaved);
        store.write(|| {
            unsaved
                .iter()
                .try_for_each(|name| store.save_file_record(name, &self.records[name]))
        })
    }
}

/// Whether a file stays an output, no matter when it changes.
///
/// Earlier releases classified some configuration files as outputs by their name alone. Those records have a hash,
/// unlike the records of [`FileScanner::mark_output`], and their files are scanned again.
fn is_permanent_output(name: &str, record: &FileRecord) -> bool {
    record.role == FileRole::Output
        && (record.hash.is_empty() || kinds::kind(name) != FileKind::Config)
}

fn stamp(metadata: &Metadata) -> i64 {
    let parts = [
        metadata.ino() as i64,
        metadata.len() as i64,
        metadata.mtime(),
        metadata.ctime(),
        metadata.ctime_nsec(),
    ];
    xxh3_64(parts.map(i64::to_le_bytes).as_flattened()) as i64
}

/// Returns the hash that a file would have as code, or `None` if it cannot be read.
pub fn hash_of_file(path: &Path) -> Option<Rc<str>> {
    let metadata = path.metadata().ok().filter(Metadata::is_file)?;
    Some(content_hash(&content(path, &metadata).ok()?).into())
}

/// Returns the bytes to hash for a file. For a very large file, these are its size and modification time.
fn content(path: &Path, metadata: &Metadata) -> io::Result<Vec<u8>> {
    if metadata.len() > LARGEST_HASHED {
        return Ok(format!(
            "{} {} {}",
            metadata.len(),
            metadata.mtime(),
            metadata.mtime_nsec()
        )
        .into_bytes());
    }
    files::read(path)
}
