//! Writing the code and the inputs of a run into a folder.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Component, Path, PathBuf};

use super::diff::note_on_code;
use super::files::{self, Place};
use crate::model::code::normalize;
use crate::model::error::{Doing, Result, refuse};
use crate::model::ids::RunId;
use crate::model::run::Command;
use crate::model::text::a_few;
use crate::store::Store;

/// Where the files from beyond the project go.
const OUTSIDE: &str = "outside";

/// What a restore has done.
pub struct Restored {
    pub written: u64,
    pub command: Option<Command>,
    /// The folder that the command started in, among the restored files.
    pub cwd: PathBuf,
    pub notes: Vec<String>,
}

/// Writes what is kept of a run's files into a folder that is new or empty.
pub fn restore(store: &Store, id: &RunId, folder: &Path) -> Result<Restored> {
    let run = store.run(id)?;
    let files = files::of_run(store, &run)?;
    let mut has_content = false;
    for file in files.values() {
        has_content = has_content || store.has_content(&file.hash)?;
    }
    if !has_content {
        let why = match (run.context.is_imported, files.is_empty()) {
            (true, false) => "an export holds them only with --code".to_owned(),
            (false, false) => format!("only hashes are, of {}", a_few(files.keys())),
            (_, true) => "it had no code or inputs that exp tracked".to_owned(),
        };
        refuse!("no file of run {} is kept: {why}", id.short());
    }
    fs::create_dir_all(folder).doing(|| format!("create {}", folder.display()))?;
    if fs::read_dir(folder)
        .doing(|| format!("read {}", folder.display()))?
        .next()
        .is_some()
    {
        refuse!(
            "{} is not empty; name a new or empty folder",
            folder.display()
        );
    }
    let (mut written, mut masked, mut unkept, mut unwritten) =
        (0, Vec::new(), Vec::new(), Vec::new());
    for (name, file) in &files {
        let Some(content) = store.content(&file.hash)? else {
            unkept.push(name.to_string());
            continue;
        };
        match write(
            &folder.join(inside(Path::new(&**name))),
            &content.bytes,
            file.is_executable,
        ) {
            Ok(()) => written += 1,
            Err(error) if error.kind() == io::ErrorKind::StorageFull => {
                return Err(error).doing(|| format!("write {name}"));
            }
            Err(error) => unwritten.push(format!("{name} ({error})")),
        }
        masked.extend(content.is_masked.then(|| name.to_string()));
    }
    let lists = [
        ("not kept, so not restored", unkept),
        ("restored with secrets masked", masked),
        ("could not be written", unwritten),
    ];
    let lists = lists
        .iter()
        .filter(|(_, names)| !names.is_empty())
        .map(|(what, names)| format!("{what}: {}", a_few(names)));
    let cwd = folder.join(inside(
        &Place::of(store, &run)?.name(run.cwd.as_deref().unwrap_or("")),
    ));
    Ok(Restored {
        written,
        notes: note_on_code(&run).into_iter().chain(lists).collect(),
        command: run.command,
        cwd: normalize(&cwd),
    })
}

/// A relative path for a name, which an import may have made anything. It never leads up, nor into what git would read.
fn inside(name: &Path) -> PathBuf {
    let name = normalize(name);
    let is_outside = name
        .components()
        .any(|part| !matches!(part, Component::Normal(_)));
    let mut path = PathBuf::from(if is_outside { OUTSIDE } else { "" });
    for part in name.components() {
        match part {
            Component::Normal(part) if part.eq_ignore_ascii_case(".git") => path.push("_git"),
            Component::Normal(part) => path.push(part),
            _ => {}
        }
    }
    path
}

/// The folder was empty and gets no links, so nothing leads out of it.
fn write(path: &Path, bytes: &[u8], is_executable: bool) -> io::Result<()> {
    if path.exists() {
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    let mut file = crate::files::create(path)?;
    file.write_all(bytes)?;
    let mode = file.metadata()?.permissions().mode();
    if is_executable {
        file.set_permissions(fs::Permissions::from_mode(mode | (mode & 0o444) >> 2))
    } else {
        Ok(())
    }
}
