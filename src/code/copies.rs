//! Copies of the project, in which an earlier version and today's can run side by side.
//!
//! A version is its code, what git tracks, and what was built from them. All other files are data, and both copies get
//! today's. The copies are made of real files, so neither a build nor an output in one reaches the other.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::Serialize;

use super::git;
use super::kinds::{self, FileKind};
use super::project::Project;
use crate::model::code::{FileSet, normalize};

/// Unless it has changed, a larger file of data is linked instead of copied, and so is all data after this much.
const LARGEST_COPIED: u64 = 16 << 20;
const MOST_COPIED: u64 = 256 << 20;
/// A folder with more entries and no source among them holds data, and is linked.
const LARGEST_FOLDER: usize = 2_000;
/// The limits of a project that can be copied.
const MOST_ENTRIES: usize = 50_000;
const LARGEST_VERSION: u64 = 2 << 30;

/// The parts of a saved version.
const FILES: &str = "files";
const DATA_STAMPS: &str = "data.json";

/// Returns the folder for the copies. It is outside the project, so that no tool finds the work tree by looking upward.
pub fn cache() -> PathBuf {
    let cache = super::project::user_cache().unwrap_or_else(std::env::temp_dir);
    cache.join("exp/improve")
}

/// What an entry of the project is to a copy.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Folder,
    Version,
    Data,
    /// A virtual environment, a credential or a large folder of data.
    Shared,
}

/// The entries of a folder by their relative paths, each folder before what it holds.
type Entries = BTreeMap<PathBuf, (Part, Metadata)>;

/// Two copies, whose paths have the same length.
#[derive(Serialize)]
pub struct Copies {
    pub kept: PathBuf,
    pub edit: PathBuf,
    /// The files of the versions that differ.
    pub differing: BTreeSet<PathBuf>,
    /// The data that has changed since the kept version was saved.
    pub changed_data: Vec<PathBuf>,
    /// The folders that both copies link to.
    #[serde(skip)]
    pub shared: Vec<PathBuf>,
    /// The source and configuration files of both copies.
    #[serde(skip)]
    pub sources: Vec<PathBuf>,
}

/// Lists what a copy of `root` needs. `owns` tells the files of the version, and `skipped` are exp's own paths.
fn list(
    root: &Path,
    skipped: &[PathBuf],
    owns: impl Fn(&str, &Metadata) -> bool,
) -> io::Result<Entries> {
    let (mut entries, mut folders) = (Entries::new(), vec![PathBuf::new()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(root.join(&folder))? {
            let entry = entry?;
            let (name, path) = (folder.join(entry.file_name()), entry.path());
            let is_left_out = [".git", ".exp", "__pycache__"].map(|it| name.ends_with(it));
            if is_left_out.contains(&true)
                || skipped.contains(&path)
                || crate::files::check(&path).is_err()
            {
                continue;
            }
            let (metadata, text) = (entry.metadata()?, name.to_string_lossy());
            let part = if metadata.is_dir()
                && path.join("CACHEDIR.TAG").exists()
                && !is_environment(&path)
            {
                continue;
            } else if metadata.is_dir() && !is_shared_folder(&path) {
                folders.push(name.clone());
                Part::Folder
            } else if !metadata.is_file() && !metadata.is_symlink()
                || kinds::is_credential(&text) && kinds::kind(&text) != FileKind::Source
            {
                Part::Shared
            } else if owns(&text, &metadata) {
                Part::Version
            } else {
                Part::Data
            };
            entries.insert(name, (part, metadata));
            if entries.len() > MOST_ENTRIES {
                return Err(io::Error::other("the project has too many files to copy"));
            }
        }
    }
    Ok(entries)
}

fn is_environment(folder: &Path) -> bool {
    ["pyvenv.cfg", "conda-meta"]
        .iter()
        .any(|mark| folder.join(mark).exists())
}

fn is_shared_folder(folder: &Path) -> bool {
    let Ok(entries) = fs::read_dir(folder) else {
        return true;
    };
    let names = entries
        .flatten()
        .take(LARGEST_FOLDER + 1)
        .map(|it| it.file_name());
    let data = names.filter(|name| kinds::kind(&name.to_string_lossy()) != FileKind::Source);
    folder.ends_with("node_modules") || is_environment(folder) || data.count() > LARGEST_FOLDER
}

/// Lists today's project. `code` is what exp has recorded as the code of today's version.
fn list_project(project: &Project, code: &FileSet, skipped: &[PathBuf]) -> io::Result<Entries> {
    let tracked = project
        .is_repository
        .then(|| git::tracked(&project.root).ok());
    let tracked = tracked.flatten().unwrap_or_default();
    let tracked: BTreeSet<&str> = git::paths(&tracked).collect();
    let mut entries = list(&project.root, skipped, |name, metadata| {
        code.contains_key(name)
            || matches!(kinds::kind(name), FileKind::Source | FileKind::Config)
            || kinds::is_built(name)
            || (tracked.contains(name) && metadata.len() <= LARGEST_COPIED)
            || (metadata.is_file()
                && metadata.mode() & 0o100 != 0
                && Path::new(name).extension().is_none())
    })?;
    // A build's cache is left out, but not the program in it that the command names.
    for name in code
        .keys()
        .map(|name| Path::new(&**name))
        .filter(|name| name.is_relative())
    {
        let mut listed = name.ancestors().filter_map(|above| entries.get(above));
        if listed.all(|(part, _)| *part == Part::Folder)
            && let Ok(metadata) = project.root.join(name).symlink_metadata()
        {
            entries.insert(name.to_owned(), (Part::Version, metadata));
        }
    }
    let version = entries.values().filter(|(part, _)| *part == Part::Version);
    if version.map(|(_, metadata)| metadata.len()).sum::<u64>() > LARGEST_VERSION {
        return Err(io::Error::other(
            "the code and what was built from it are too large to copy",
        ));
    }
    Ok(entries)
}

/// Copies a file with its time of modification, which build tools go by. A link is copied as a link.
pub(super) fn copy(from: &Path, to: &Path, metadata: &Metadata) -> io::Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    if metadata.is_symlink() {
        return symlink(fs::read_link(from)?, to);
    }
    let mut file = crate::files::create_new(to)?;
    file.set_permissions(metadata.permissions())?;
    io::copy(&mut crate::files::open(from)?, &mut file)?;
    file.set_modified(metadata.modified()?)
}

/// Makes a copied link lead into the copy if the original leads into the project, and else to the same place.
fn redirect_link(root: &Path, top: &Path, name: &Path) -> io::Result<()> {
    let link = top.join(name);
    let target = normalize(&root.join(name).with_file_name(fs::read_link(&link)?));
    // The path may reach the project through another link.
    let real = target.canonicalize().ok();
    let real = real.filter(|real| !target.starts_with(root) && real.starts_with(root));
    let target = real.unwrap_or(target);
    fs::remove_file(&link)?;
    symlink(
        target
            .strip_prefix(root)
            .map_or(target.clone(), |inside| top.join(inside)),
        link,
    )
}

fn stamp(metadata: &Metadata) -> (u64, i64, i64) {
    (metadata.len(), metadata.mtime(), metadata.mtime_nsec())
}

/// Removes a folder if it exists.
pub fn remove(folder: &Path) -> io::Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

/// Saves today's version in `saved`, unless that has been done.
pub fn save(
    project: &Project,
    code: &FileSet,
    skipped: &[PathBuf],
    saved: &Path,
) -> io::Result<()> {
    if saved.exists() {
        return Ok(());
    }
    let unfinished = saved.with_extension("part");
    remove(&unfinished)?;
    fs::create_dir_all(unfinished.join(FILES))?;
    let mut stamps = BTreeMap::new();
    for (name, (part, metadata)) in list_project(project, code, skipped)? {
        if part == Part::Version {
            copy(
                &project.root.join(&name),
                &unfinished.join(FILES).join(&name),
                &metadata,
            )?;
        } else if !metadata.is_dir() {
            stamps.insert(name.to_string_lossy().into_owned(), stamp(&metadata));
        }
    }
    serde_json::to_writer(
        io::BufWriter::new(crate::files::create(&unfinished.join(DATA_STAMPS))?),
        &stamps,
    )?;
    fs::rename(unfinished, saved)
}

fn saved_files(
    top: &Path,
    folder: &Path,
    files: &mut BTreeMap<PathBuf, Metadata>,
) -> io::Result<()> {
    for entry in fs::read_dir(top.join(folder))? {
        let entry = entry?;
        let (name, metadata) = (folder.join(entry.file_name()), entry.metadata()?);
        if metadata.is_dir() {
            saved_files(top, &name, files)?;
        } else {
            files.insert(name, metadata);
        }
    }
    Ok(())
}

fn is_same(one: &Path, other: &Path) -> bool {
    match (fs::read_link(one), fs::read_link(other)) {
        (Ok(one), Ok(other)) => one == other,
        _ => {
            matches!((crate::files::read(one), crate::files::read(other)), (Ok(one), Ok(other)) if one == other)
        }
    }
}

/// Makes a copy of the `saved` version and one of today's in `home`.
pub fn lay_out(
    project: &Project,
    code: &FileSet,
    skipped: &[PathBuf],
    saved: &Path,
    home: &Path,
) -> io::Result<Copies> {
    let (root, files) = (&project.root, saved.join(FILES));
    let stamps: BTreeMap<PathBuf, (u64, i64, i64)> =
        serde_json::from_slice(&crate::files::read(&saved.join(DATA_STAMPS))?)?;
    let mut old = BTreeMap::new();
    saved_files(&files, Path::new(""), &mut old)?;
    let today = list_project(project, code, skipped)?;
    remove(home)?;
    let [kept, edit] = ["a", "b"].map(|side| {
        home.join(side)
            .join(root.file_name().unwrap_or("root".as_ref()))
    });
    fs::create_dir_all(&kept)?;
    fs::create_dir_all(&edit)?;
    let (mut differing, mut changed_data, mut shared, mut sources) =
        (BTreeSet::new(), Vec::new(), Vec::new(), Vec::new());
    let mut place = |from: &Path, top: &Path, name: &Path, metadata: &Metadata| {
        copy(&from.join(name), &top.join(name), metadata)?;
        if metadata.is_symlink() {
            return redirect_link(root, top, name);
        }
        if matches!(
            kinds::kind(&name.to_string_lossy()),
            FileKind::Source | FileKind::Config
        ) {
            sources.push(top.join(name));
        }
        Ok(())
    };
    for (name, metadata) in &old {
        place(&files, &kept, name, metadata)?;
        if !is_same(&files.join(name), &root.join(name)) {
            differing.insert(name.clone());
        }
    }
    let mut copied = 0;
    for (name, (part, metadata)) in &today {
        let is_new_code =
            *part == Part::Version && !old.contains_key(name) && !stamps.contains_key(name);
        // The kept version may have a file or a link where a folder is today.
        let is_taken = name.ancestors().any(|above| old.contains_key(above))
            || (!metadata.is_dir() && kept.join(name).is_dir());
        let is_small = metadata.len() <= LARGEST_COPIED && copied < MOST_COPIED;
        // Changed data may be an output, which the kept version must not write over through a link.
        let is_changed = !metadata.is_dir() && stamps.get(name) != Some(&stamp(metadata));
        let is_copied = *part == Part::Version
            || metadata.is_symlink()
            || (*part == Part::Data && (is_small || is_changed));
        copied += if *part == Part::Data && is_copied {
            metadata.len()
        } else {
            0
        };
        if copied > LARGEST_VERSION {
            return Err(io::Error::other("its outputs are too large to copy"));
        }
        for top in [Some(&edit), (!is_new_code && !is_taken).then_some(&kept)]
            .into_iter()
            .flatten()
        {
            if *part == Part::Folder {
                fs::create_dir_all(top.join(name))?;
            } else if is_copied {
                place(root, top, name, metadata)?;
            } else {
                symlink(root.join(name), top.join(name))?;
            }
        }
        if is_new_code {
            differing.insert(name.clone());
        } else if *part == Part::Shared && metadata.is_dir() {
            shared.push(root.join(name));
        } else if is_changed && !is_taken && !kinds::is_named_like_output(&name.to_string_lossy()) {
            changed_data.push(name.clone());
        }
    }
    // Today's data may have been generated from today's code, so a build tool must find the kept code newer.
    for name in &differing {
        if old.get(name).is_some_and(Metadata::is_file) {
            crate::files::open(&kept.join(name))?.set_modified(SystemTime::now())?;
        }
    }
    // A path such as `../data` leads to the same place as it does from the project.
    let neighbours = root.parent().and_then(|parent| fs::read_dir(parent).ok());
    for entry in neighbours
        .into_iter()
        .flatten()
        .flatten()
        .take(LARGEST_FOLDER)
    {
        if entry.path() == *root {
            continue;
        }
        // A neighbour may be a link into the project, as `current` often is.
        let real = entry.path().canonicalize().unwrap_or(entry.path());
        for top in [&kept, &edit] {
            let target = real
                .strip_prefix(root)
                .map_or(entry.path(), |inside| top.join(inside));
            symlink(target, top.with_file_name(entry.file_name()))?;
        }
    }
    Ok(Copies {
        kept,
        edit,
        differing,
        changed_data,
        shared,
        sources,
    })
}
