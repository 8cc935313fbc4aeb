//! The folders in which revisions are checked out.
//!
//! They lie in the user's cache. Inside the work tree, a build tool would find the repository's own files in the folders
//! above. All of an experiment's checkouts have paths of one length, since that alone can shift timings.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use indexmap::IndexMap;

use super::content::{self, Content};
use super::mirror::{self, Mirror};
use super::{commit, snapshot};
use crate::code::git::commit_at;
use crate::code::inputs::fingerprint;
use crate::code::kinds::{self, FileKind};
use crate::code::leaks;
use crate::files;
use crate::model::code::normalize;
use crate::model::disk;
use crate::model::error::{Doing, Result, refuse};
use crate::model::ids::{self, ExperimentId, RunId};
use crate::model::text::a_few;

/// This many checkouts of each name are kept, so that undoing an edit needs no new build.
const KEPT_PER_NAME: usize = 3;
/// A file with this suffix lies beside each checkout. It holds the time of its making as an id, and its users lock it.
const MADE_SUFFIX: &str = ".made";
/// This is part of a checkout's name, so that none is used whose links were made by other rules.
const LAYOUT: u32 = 2;

/// Returns the folder that holds the checkouts of an experiment.
fn home(database: &Path, experiment: &ExperimentId) -> Result<PathBuf> {
    let Some(cache) = crate::code::project::user_cache() else {
        refuse!("revisions are checked out under XDG_CACHE_HOME or HOME, and neither is set");
    };
    Ok(cache
        .join("exp/checkouts")
        .join(fingerprint(&format!("{} {experiment}", database.display()))))
}

/// Removes the checkouts of an experiment that has been deleted.
pub fn remove_checkouts(database: &Path, experiment: &ExperimentId) {
    if let Ok(home) = home(database, experiment) {
        _ = fs::remove_dir_all(home);
    }
}

/// Lists the checkouts of an experiment, with what a kill has left of any. It lists none behind a link.
pub fn checkout_folders(database: &Path, experiment: &ExperimentId) -> Vec<PathBuf> {
    let Some(home) = home(database, experiment)
        .ok()
        .filter(|home| !home.is_symlink())
    else {
        return Vec::new();
    };
    let names = disk::names_in(&home).filter(|name| name != "lock" && !name.ends_with(MADE_SUFFIX));
    let mut folders: Vec<PathBuf> = names.map(|name| home.join(name)).collect();
    folders.sort();
    folders
}

/// The locks that keep every other process from using a checkout, or from making one beside it.
pub struct IdleCheckout {
    folder: PathBuf,
    _locks: Vec<File>,
}

impl IdleCheckout {
    /// Returns `None` if a process uses the checkout, or is making one.
    pub fn take(folder: &Path) -> Option<Self> {
        let mut locks = Vec::new();
        for path in [
            folder.with_file_name("lock"),
            files::sibling(folder, MADE_SUFFIX),
        ] {
            if path.is_file() {
                locks.push(
                    files::open(&path)
                        .ok()
                        .filter(|lock| lock.try_lock().is_ok())?,
                );
            }
        }
        Some(Self {
            folder: folder.to_owned(),
            _locks: locks,
        })
    }

    /// Takes the checkout out of use, and returns what is left to remove.
    pub fn set_aside(self) -> std::io::Result<PathBuf> {
        disk::remove(&files::sibling(&self.folder, MADE_SUFFIX))?;
        disk::set_aside(&self.folder)
    }
}

/// One revision on disk.
pub struct Checkout {
    pub content: Content,
    pub folder: PathBuf,
    /// An id that is as old as the folder. In a dry run there may be no folder yet.
    made: Option<String>,
    _lock: Option<File>,
}

impl Checkout {
    /// Checks a revision out, unless that has been done. Checkouts with different `inputs` are kept apart, since those
    /// are put into them. A dry run only looks.
    pub fn open(
        database: &Path,
        experiment: &ExperimentId,
        name: &str,
        inputs: &[&String],
        is_dry_run: bool,
    ) -> Result<Self> {
        let here = std::env::current_dir().unwrap_or_default();
        let (root, home) = (content::repository(&here)?, home(database, experiment)?);
        let mut content = content::resolve(root, name)?;
        let prefix = fingerprint(name);
        let place = |hash: &str| {
            home.join(format!(
                "{prefix}-{}",
                fingerprint(&format!("{LAYOUT} {hash} {here:?} {inputs:?}"))
            ))
        };
        let made_at = |folder: &Path| {
            files::read(&files::sibling(folder, MADE_SUFFIX))
                .ok()
                .and_then(|id| String::from_utf8(id).ok())
                .filter(|_| folder.is_dir())
        };
        let mut lock = None;
        if !is_dry_run {
            let _turn = take_turn(&home).doing(|| format!("write to {}", home.display()))?;
            if made_at(&place(&content.hash)).is_none() {
                // A kill leaves at most this folder, which the next checkout removes.
                let partial = home.join("partial");
                _ = fs::remove_dir_all(&partial);
                fs::create_dir(&partial).doing(|| format!("create {}", partial.display()))?;
                match &content.commit {
                    Some(commit) => commit::write(root, &commit.id, &partial)?,
                    None => content.hash = snapshot::take(root, Some(&partial))?.into(),
                }
                mirror::redirect_links(root, &partial, Path::new(""))
                    .doing(|| format!("write to {}", partial.display()))?;
                let folder = place(&content.hash);
                put_in_place(&partial, &folder).doing(|| format!("create {}", folder.display()))?;
            }
            let marker = files::sibling(&place(&content.hash), MADE_SUFFIX);
            lock = Some(mark_as_used(&marker).doing(|| format!("lock {}", marker.display()))?);
            remove_old(&home, &prefix);
        }
        let folder = place(&content.hash);
        content.commit = content.commit.or_else(|| commit_at(root));
        Ok(Self {
            made: made_at(&folder),
            content,
            folder,
            _lock: lock,
        })
    }

    /// Tells whether this very folder was there when a run started.
    pub fn is_older_than(&self, run: &RunId) -> bool {
        self.made.as_ref().is_some_and(|made| *made < run.0)
    }
}

/// Waits until no other process is making or removing a checkout in this folder.
fn take_turn(home: &Path) -> std::io::Result<File> {
    fs::create_dir_all(home)?;
    let lock = files::create(&home.join("lock"))?;
    lock.lock().map(|()| lock)
}

fn put_in_place(partial: &Path, folder: &Path) -> std::io::Result<()> {
    if folder.exists() {
        fs::remove_dir_all(folder)?;
    }
    files::create(&files::sibling(folder, MADE_SUFFIX))?.write_all(ids::fresh().as_bytes())?;
    fs::rename(partial, folder)
}

fn mark_as_used(marker: &Path) -> std::io::Result<File> {
    let file = files::open(marker)?;
    file.set_modified(std::time::SystemTime::now())?;
    file.lock_shared().map(|()| file)
}

/// Removes those checkouts of one name that were used longest ago. A failure costs only space.
fn remove_old(home: &Path, prefix: &str) {
    let mut markers = Vec::new();
    for entry in fs::read_dir(home).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if let Some(folder) = name
            .strip_suffix(MADE_SUFFIX)
            .filter(|_| name.starts_with(prefix))
        {
            let used_at = entry
                .metadata()
                .and_then(|metadata| metadata.modified())
                .ok();
            markers.push((used_at, entry.path(), home.join(folder)));
        }
    }
    markers.sort();
    for (_, marker, folder) in markers.into_iter().rev().skip(KEPT_PER_NAME) {
        if files::open(&marker).is_ok_and(|file| file.try_lock().is_ok())
            && fs::remove_file(marker).is_ok()
        {
            _ = fs::remove_dir_all(folder);
        }
    }
}

/// The revisions of one call.
pub struct Checkouts {
    /// The top folder of the user's repository.
    pub root: PathBuf,
    here: PathBuf,
    by_name: IndexMap<Rc<str>, Rc<Checkout>>,
    /// The inputs that the checkouts have been given, by their paths there.
    mirrors: RefCell<HashMap<PathBuf, Mirror>>,
    /// The paths in the checkouts for which `shared_code` has answered.
    examined: RefCell<HashSet<PathBuf>>,
}

impl Checkouts {
    pub fn new(by_name: IndexMap<Rc<str>, Rc<Checkout>>) -> Result<Self> {
        let here = std::env::current_dir().unwrap_or_default();
        Ok(Self {
            root: content::repository(&here)?.to_owned(),
            here,
            by_name,
            mirrors: RefCell::default(),
            examined: RefCell::default(),
        })
    }

    pub fn get(&self, name: &str) -> Option<&Checkout> {
        self.by_name.get(name).map(|checkout| &**checkout)
    }

    /// Returns a path from the top of the repository, if it lies in there and is not one of exp's own.
    pub fn inside(&self, path: &Path) -> Option<PathBuf> {
        let path = normalize(&self.here.join(path));
        let inside = path.strip_prefix(&self.root).ok();
        inside
            .filter(|_| !files::is_among_runs(&path))
            .map(Path::to_owned)
    }

    /// Returns the folder of a checkout that corresponds to `cwd` in the work tree. One outside the repository stays.
    pub fn folder_for(&self, checkout: &Checkout, cwd: Option<String>) -> Option<String> {
        match self.inside(Path::new(cwd.as_deref().unwrap_or(""))) {
            Some(inside) => Some(
                normalize(&checkout.folder.join(inside))
                    .to_string_lossy()
                    .into_owned(),
            ),
            None => cwd,
        }
    }

    /// Returns the inputs that lie in the repository and in no other input, by their paths from its top.
    fn outermost(&self, inputs: &[&String]) -> Vec<PathBuf> {
        // An input may lie below a link, which in a checkout leads to the revision's own folder.
        let behind_links = |input: &Path| {
            let path = normalize(&self.here.join(input));
            self.inside(&path.parent()?.canonicalize().ok()?.join(path.file_name()?))
        };
        let places = inputs
            .iter()
            .map(Path::new)
            .flat_map(|input| [self.inside(input), behind_links(input)]);
        let mut all: Vec<PathBuf> = places.flatten().collect();
        all.sort();
        all.dedup_by(|inner, outer| inner.starts_with(outer));
        all
    }

    /// Gives a checkout the caller's own inputs in place of the revision's, so that all revisions read the same.
    pub fn place_inputs(&self, checkout: &Checkout, inputs: &[&String]) -> Result<()> {
        for input in inputs {
            let path = self.here.join(input);
            let holds_here =
                |path: &Path| path.starts_with(&self.root) && self.here.starts_with(path);
            if holds_here(&normalize(&path))
                || path.canonicalize().is_ok_and(|real| holds_here(&real))
            {
                refuse!(
                    "the input '{input}' holds the code itself, so every revision would get the same; list only the data"
                );
            }
        }
        let mut mirrors = self.mirrors.borrow_mut();
        for input in self.outermost(inputs) {
            let target = checkout.folder.join(&input);
            if mirrors.get(&target).is_some_and(Mirror::is_current) {
                continue;
            }
            let place = || {
                let _turn = take_turn(checkout.folder.parent().unwrap_or(&checkout.folder))?;
                let mirror = Mirror::plan(&self.root, &checkout.folder, &input)?;
                mirror.write().map(|()| mirror)
            };
            let mirror = place().doing(|| {
                format!(
                    "put the input {} into {}",
                    input.display(),
                    checkout.folder.display()
                )
            })?;
            mirrors.insert(target, mirror);
        }
        Ok(())
    }

    /// Returns a warning for each way in which a revision may run the code of the work tree. Each is returned once.
    pub fn shared_code(&self, name: &str, checkout: &Checkout, inputs: &[&String]) -> Vec<String> {
        let mut warnings = Vec::new();
        let Some(commit) = checkout
            .content
            .commit
            .as_ref()
            .filter(|_| name != content::WORKING_TREE)
        else {
            return warnings;
        };
        let is_new = |path: &Path| {
            self.examined
                .borrow_mut()
                .insert(checkout.folder.join(path))
        };
        let is_code = |place: &Path| mirror::holds_code(&checkout.folder, place);
        if is_new(Path::new(""))
            && let Some(way) = leaks::search_path_into(&self.root, is_code)
        {
            warnings.push(format!(
                "{way} leads into the work tree, so every revision may run its code; put a relative path first, such as PYTHONPATH=src"
            ));
        }
        for input in self.outermost(inputs) {
            if is_new(&input) && is_code(&input) {
                let mut replaced = commit::edited_since(&self.root, &commit.id, &input);
                replaced.retain(|file| kinds::kind(file) == FileKind::Source);
                if !replaced.is_empty() {
                    warnings.push(format!(
                        "the revision {name} runs your {} and not its own, because of the input {}; that change is not compared",
                        a_few(&replaced),
                        input.display()
                    ));
                }
            }
        }
        warnings
    }

    /// Tells whether a path from the top of the repository is code in the work tree.
    pub fn is_source(&self, inside: &Path) -> bool {
        let is_installed = inside
            .iter()
            .any(|part| kinds::is_foreign_folder(&part.to_string_lossy()));
        !is_installed
            && kinds::kind(&inside.to_string_lossy()) == FileKind::Source
            && self.root.join(inside).is_file()
    }
}
