//! What git says of a project's files.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};

/// The top folder of the repository that holds a path.
pub fn repository_of(path: &Path) -> Option<&Path> {
    path.ancestors().find(|folder| folder.join(".git").exists())
}

/// Why git cannot answer for a repository, in its own words or the system's.
pub struct Failure(pub String);

/// Runs git, and returns what it prints if it exits with one of `codes`.
fn git(root: &Path, arguments: &[&str], stdin: Vec<u8>, codes: &[i32]) -> Result<Vec<u8>, Failure> {
    let command = duct::cmd("git", arguments).dir(root).stdin_bytes(stdin);
    let output = command.stderr_capture().stdout_capture().unchecked().run();
    let output = output.map_err(|error| Failure(format!("cannot run git: {error}")))?;
    if output
        .status
        .code()
        .is_some_and(|code| codes.contains(&code))
    {
        return Ok(output.stdout);
    }
    let said = String::from_utf8_lossy(&output.stderr);
    Err(Failure(
        said.lines()
            .next()
            .map_or_else(|| output.status.to_string(), str::to_owned),
    ))
}

/// The paths in a listing of git's, but for those that are not UTF-8.
pub fn paths(listing: &[u8]) -> impl Iterator<Item = &str> {
    listing
        .split(|byte| *byte == 0)
        .filter_map(|path| str::from_utf8(path).ok())
        .filter(|path| !path.is_empty())
}

/// A listing of the files that git tracks.
pub fn tracked(root: &Path) -> Result<Vec<u8>, Failure> {
    git(
        root,
        &["ls-files", "-z", "--recurse-submodules"],
        Vec::new(),
        &[0],
    )
}

/// Those of some absolute paths that git ignores. Where it fails, all in that repository count as ignored.
pub fn ignored(files: impl IntoIterator<Item = PathBuf>) -> (HashSet<PathBuf>, Option<Failure>) {
    let mut by_repository: BTreeMap<PathBuf, Vec<(PathBuf, PathBuf)>> = BTreeMap::new();
    for file in files {
        // git refuses a path that leads through a link, and a link may lead to a file that it ignores.
        let real = file.canonicalize().unwrap_or_else(|_| file.clone());
        let in_real_folder = file
            .parent()
            .and_then(|folder| folder.canonicalize().ok())
            .zip(file.file_name());
        for place in in_real_folder
            .map(|(folder, name)| folder.join(name))
            .into_iter()
            .chain([real])
        {
            if let Some(root) = repository_of(&place) {
                by_repository
                    .entry(root.to_owned())
                    .or_default()
                    .push((file.clone(), place.clone()));
            }
        }
    }
    let (mut ignored, mut failure) = (HashSet::new(), None);
    for (root, files) in by_repository {
        let stdin = files
            .iter()
            .flat_map(|(_, place)| [place.as_os_str().as_encoded_bytes(), b"\0"])
            .flatten()
            .copied();
        let listing = git(
            &root,
            &["check-ignore", "-z", "--stdin"],
            stdin.collect(),
            &[0, 1],
        );
        let listed: Option<HashSet<&Path>> = listing
            .as_ref()
            .ok()
            .map(|listing| paths(listing).map(Path::new).collect());
        let is_ignored = |place: &Path| listed.as_ref().is_none_or(|listed| listed.contains(place));
        ignored.extend(
            files
                .into_iter()
                .filter(|(_, place)| is_ignored(place))
                .map(|(file, _)| file),
        );
        failure = failure.or(listing.err());
    }
    (ignored, failure)
}
