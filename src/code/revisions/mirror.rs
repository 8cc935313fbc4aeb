//! Gives a checkout the caller's version of an input, without opening a way into the code of the work tree.
//!
//! A link is such a way. Python, Node and the dynamic loader follow a program's link before they look for its modules,
//! and `..` in a linked folder is the work tree. So folders are made anew, code is copied, and only data is linked.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::code::inputs::{entries, fingerprint};
use crate::code::{copies, kinds};
use crate::files;

/// Not every program can be told by its name, so the first small files of an input are copied whatever they are.
const LARGEST_SMALL_FILE: u64 = 256 << 10;
const MOST_SMALL_FILES: usize = 200;
/// A folder with more entries in and below it, and no code among them, is linked as a whole.
const LARGEST_FOLDER: usize = 2_000;
/// This folder of a checkout records what has been put there for each input.
const RECORDS: &str = ".exp-inputs";

/// A size, an inode and a time of change.
type Stamp = (u64, u64, i64, i64);

fn stamp(metadata: &Metadata) -> Stamp {
    (
        metadata.len(),
        metadata.ino(),
        metadata.ctime(),
        metadata.ctime_nsec(),
    )
}

#[derive(PartialEq, Serialize, Deserialize)]
enum Entry {
    Folder,
    Copy(Stamp),
    /// A link to the same path in the work tree.
    Data,
    /// A link to this path in the checkout.
    Alias(PathBuf),
}

/// What a checkout needs to have of one input. All names start at the top of the repository.
pub struct Mirror {
    root: PathBuf,
    checkout: PathBuf,
    input: PathBuf,
    /// Each folder comes before what it holds.
    entries: Vec<(PathBuf, Entry)>,
    /// The files and folders whose change would change the entries.
    watched: Vec<(PathBuf, Stamp)>,
    followed: HashSet<PathBuf>,
    small_files: usize,
}

impl Mirror {
    /// Looks at the `input` in the work tree `root`.
    pub fn plan(root: &Path, checkout: &Path, input: &Path) -> io::Result<Self> {
        let mut mirror = Self {
            root: root.to_owned(),
            checkout: checkout.to_owned(),
            input: input.to_owned(),
            entries: Vec::new(),
            watched: Vec::new(),
            followed: HashSet::new(),
            small_files: 0,
        };
        mirror.add(input)?;
        Ok(mirror)
    }

    /// Tells whether the input is still as it was planned.
    pub fn is_current(&self) -> bool {
        let is_same =
            |(path, then): &(PathBuf, Stamp)| path.metadata().is_ok_and(|now| stamp(&now) == *then);
        !self.watched.is_empty() && self.watched.iter().all(is_same)
    }

    /// Adds a file, or a folder with all that it holds. Returns whether there is code among that.
    fn add(&mut self, name: &Path) -> io::Result<bool> {
        let source = self.root.join(name);
        let Ok(metadata) = source.metadata() else {
            self.entries.push((name.to_owned(), Entry::Data));
            return Ok(false);
        };
        if source.is_symlink() {
            return self.add_link(name, &metadata);
        }
        if !metadata.is_dir() {
            return Ok(self.add_file(name, &metadata));
        }
        let (first, first_watched) = (self.entries.len(), self.watched.len());
        self.entries.push((name.to_owned(), Entry::Folder));
        self.watched.push((source.clone(), stamp(&metadata)));
        let mut has_code = false;
        for entry in entries(&source)? {
            has_code |= self.add(&name.join(entry.file_name()))?;
        }
        let added = &self.entries[first..];
        if !has_code
            && added.len() > LARGEST_FOLDER
            && added.iter().all(|(it, _)| it.starts_with(name))
        {
            self.entries.truncate(first);
            self.watched.truncate(first_watched + 1);
            self.entries.push((name.to_owned(), Entry::Data));
        }
        Ok(has_code)
    }

    fn add_file(&mut self, name: &Path, metadata: &Metadata) -> bool {
        let is_code = kinds::is_program(name, metadata);
        let is_small = metadata.len() <= LARGEST_SMALL_FILE && self.small_files < MOST_SMALL_FILES;
        let is_secret = kinds::is_credential(&name.to_string_lossy());
        if metadata.is_file() && (is_code || is_small && !is_secret) {
            self.small_files += usize::from(!is_code);
            self.watched.push((self.root.join(name), stamp(metadata)));
            self.entries
                .push((name.to_owned(), Entry::Copy(stamp(metadata))));
        } else {
            self.entries.push((name.to_owned(), Entry::Data));
        }
        is_code
    }

    /// A link to another place in the repository leads to that place in the checkout. The place is an input too, unless
    /// the link only lies in an input and leads to the revision's own code, as those in `node_modules` do.
    fn add_link(&mut self, name: &Path, metadata: &Metadata) -> io::Result<bool> {
        let real = self.root.join(name).canonicalize()?;
        let Some(place) = place_in(&self.root, &real) else {
            self.entries.push((name.to_owned(), Entry::Data));
            return Ok(false);
        };
        self.watched.push((self.root.join(name), stamp(metadata)));
        self.entries
            .push((name.to_owned(), Entry::Alias(place.clone())));
        let is_own_code =
            name != self.input && holds_code(&self.checkout, &place) && !self.was_placed(&place);
        let is_covered = name.starts_with(&place) || place.starts_with(&self.input);
        if is_own_code || is_covered || !self.followed.insert(place.clone()) {
            return Ok(true);
        }
        self.add(&place)
    }

    fn record(&self) -> PathBuf {
        self.checkout
            .join(RECORDS)
            .join(fingerprint(&self.input.to_string_lossy()))
    }

    /// Returns what the checkout was last given for this input.
    fn placed(&self) -> BTreeMap<String, Entry> {
        let bytes = files::read(&self.record()).unwrap_or_default();
        serde_json::from_slice(&bytes).unwrap_or_default()
    }

    fn was_placed(&self, name: &Path) -> bool {
        self.placed().contains_key(&*name.to_string_lossy())
    }

    /// Writes what has changed since the last time. The rest stays, since a stage may have built something there.
    pub fn write(&self) -> io::Result<()> {
        let mut placed = self.placed();
        let mut record = BTreeMap::new();
        for (name, entry) in &self.entries {
            let (key, target) = (name.to_string_lossy(), self.checkout.join(name));
            let is_there =
                placed.remove(&*key).as_ref() == Some(entry) && target.symlink_metadata().is_ok();
            if record.insert(key, entry).is_some() || is_there || self.is_below_link(name) {
                continue;
            }
            remove(&target)?;
            target.parent().map_or(Ok(()), fs::create_dir_all)?;
            let source = self.root.join(name);
            match entry {
                Entry::Folder => fs::create_dir(&target)?,
                Entry::Copy(_) => copies::copy(&source, &target, &source.metadata()?)?,
                Entry::Data => symlink(&source, &target)?,
                Entry::Alias(place) => symlink(self.checkout.join(place), &target)?,
            }
        }
        for name in placed
            .keys()
            .map(Path::new)
            .filter(|name| !self.is_below_link(name))
        {
            remove(&self.checkout.join(name))?;
        }
        fs::create_dir_all(self.checkout.join(RECORDS))?;
        serde_json::to_writer(io::BufWriter::new(files::create(&self.record())?), &record)?;
        Ok(())
    }

    /// What lies below a link may be the user's own, and must never be removed.
    fn is_below_link(&self, name: &Path) -> bool {
        let mut above = name.ancestors().skip(1);
        above.any(|folder| folder.parent().is_some() && self.checkout.join(folder).is_symlink())
    }
}

/// Removes a file, a link or a folder, if there is one.
fn remove(path: &Path) -> io::Result<()> {
    match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => fs::remove_dir_all(path),
        Ok(_) => fs::remove_file(path),
        Err(_) => Ok(()),
    }
}

/// Returns the name in the repository of a path that has no links in it.
fn place_in(root: &Path, real: &Path) -> Option<PathBuf> {
    let place = real.strip_prefix(root.canonicalize().ok()?).ok()?;
    (!files::is_among_runs(real)).then(|| place.to_owned())
}

/// Tells whether `name` in the folder `top` is code, or a folder with code in or below it.
pub fn holds_code(top: &Path, name: &Path) -> bool {
    let path = top.join(name);
    match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => {
            let mut inside = fs::read_dir(&path).into_iter().flatten().flatten();
            inside.any(|entry| holds_code(top, &name.join(entry.file_name())))
        }
        Ok(metadata) => kinds::is_program(name, &metadata),
        Err(_) => false,
    }
}

/// Makes the links of a new checkout that lead into the work tree `root` lead to the checkout's own files. A link to
/// something that git does not track stays, unless that is a program.
pub fn redirect_links(root: &Path, checkout: &Path, folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(checkout.join(folder))? {
        let entry = entry?;
        let (kind, link) = (entry.file_type()?, entry.path());
        if kind.is_dir() {
            redirect_links(root, checkout, &folder.join(entry.file_name()))?;
        } else if kind.is_symlink()
            && let Ok(real) = link.canonicalize()
            && !real.starts_with(checkout.canonicalize()?)
            && let Some(place) = place_in(root, &real)
            && (checkout.join(&place).symlink_metadata().is_ok() && checkout.join(&place) != link
                || real.is_file() && holds_code(root, &place))
        {
            let up: PathBuf = folder.iter().map(|_| "..").collect();
            fs::remove_file(&link)?;
            symlink(Path::new(".").join(up).join(place), &link)?;
        }
    }
    Ok(())
}
