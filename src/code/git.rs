//! Asks git about a project's files.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::model::code::Commit;

/// The variables that point git at another repository or index than the one in its working directory, or change how it
/// reads paths. git sets several of them for a hook.
const REDIRECTING_VARIABLES: [&str; 12] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_IMPLICIT_WORK_TREE",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_PREFIX",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_LITERAL_PATHSPECS",
    "GIT_GLOB_PATHSPECS",
    "GIT_NOGLOB_PATHSPECS",
    "GIT_ICASE_PATHSPECS",
];

/// A file name that no ignore rule is likely to single out. If git ignores it in a folder, git ignores the whole folder.
const ORDINARY_NAME: &str = "exp-ordinary-file";

/// The top folder of the repository that holds a path.
pub fn repository_of(path: &Path) -> Option<&Path> {
    path.ancestors().find(|folder| folder.join(".git").exists())
}

/// The error message, from git or from the system, that says why git could not be asked.
pub struct GitFailure(pub String);

/// A git command that works on the repository of `folder`, whatever the environment says.
fn git(folder: &Path, arguments: &[impl AsRef<OsStr>]) -> duct::Expression {
    without_redirections(duct::cmd("git", arguments.iter().map(AsRef::as_ref)).dir(folder))
}

fn without_redirections(command: duct::Expression) -> duct::Expression {
    REDIRECTING_VARIABLES
        .iter()
        .fold(command, |command, name| command.env_remove(name))
}

/// Runs a command, and returns what it prints if it exits with one of `codes`.
fn output_of(
    command: duct::Expression,
    stdin: Vec<u8>,
    codes: &[i32],
) -> Result<Vec<u8>, GitFailure> {
    let command = command.stdin_bytes(stdin);
    let output = command.stderr_capture().stdout_capture().unchecked().run();
    let output = output.map_err(|error| GitFailure(format!("cannot run git: {error}")))?;
    if output
        .status
        .code()
        .is_some_and(|code| codes.contains(&code))
    {
        return Ok(output.stdout);
    }
    let said = String::from_utf8_lossy(&output.stderr);
    Err(GitFailure(
        said.lines()
            .next()
            .map_or_else(|| output.status.to_string(), str::to_owned),
    ))
}

/// The commit that is checked out in the work tree around `folder`.
///
/// Untracked files do not make the tree dirty, since the database and the runs' own products are among them.
pub fn commit_at(folder: &Path) -> Option<Commit> {
    let arguments = [
        "--no-optional-locks",
        "status",
        "--porcelain=v2",
        "--branch",
        "--untracked-files=no",
    ];
    let command = match repository_of(folder) {
        Some(root) => git(root, &arguments),
        // A work tree of a bare repository has no `.git`, so only the environment leads to that repository.
        None if std::env::var_os("GIT_WORK_TREE").is_some() => duct::cmd("git", arguments),
        None => return None,
    };
    let listing = output_of(command, Vec::new(), &[0]).ok()?;
    let listing = String::from_utf8_lossy(&listing);
    let id = listing
        .lines()
        .find_map(|line| line.strip_prefix("# branch.oid "))
        .filter(|id| *id != "(initial)")?;
    Some(Commit {
        id: id.to_owned(),
        is_dirty: listing.lines().any(|line| !line.starts_with('#')),
    })
}

/// Splits a listing from git into paths, and skips those that are not UTF-8.
pub fn paths(listing: &[u8]) -> impl Iterator<Item = &str> {
    listing
        .split(|byte| *byte == 0)
        .filter_map(|path| str::from_utf8(path).ok())
        .filter(|path| !path.is_empty())
}

/// A listing of the files that git tracks.
pub fn tracked(root: &Path) -> Result<Vec<u8>, GitFailure> {
    let command = git(root, &["ls-files", "-z", "--recurse-submodules"]);
    output_of(command, Vec::new(), &[0])
}

/// Tells whether git tracks the file `name` in `folder`. If git cannot say, the answer is no.
pub fn tracks(folder: &Path, name: &str) -> bool {
    let command = git(folder, &["--literal-pathspecs", "ls-files", "--", name]);
    output_of(command, Vec::new(), &[0]).is_ok_and(|listing| !listing.is_empty())
}

/// Tells whether a file is in a repository that tracks it.
pub fn is_tracked(path: &Path) -> bool {
    let path = path.canonicalize().unwrap_or_default();
    let name = path.file_name().and_then(OsStr::to_str);
    let place = path.parent().zip(name);
    place.is_some_and(|(folder, name)| repository_of(folder).is_some() && tracks(folder, name))
}

/// Tells whether an ignore rule covers the file `name` in `folder`. If git cannot say, the answer is yes.
pub fn has_rule_for(folder: &Path, name: &str) -> bool {
    let command = git(folder, &["check-ignore", "--no-index", "-z", "--stdin"]);
    check_ignore(command, &[name.into()]).map_or(true, |ignored| !ignored.is_empty())
}

/// Returns the absolute paths among `files` that git ignores. If git fails for a repository, all files in it count as
/// ignored.
///
/// `home` is the folder in which the user works with exp.
pub fn ignored(
    files: impl IntoIterator<Item = PathBuf>,
    home: &Path,
) -> (HashSet<PathBuf>, Option<GitFailure>) {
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
        let places = files.iter().map(|(_, place)| place.clone()).collect();
        let answer = ignored_in_repository(&root, places, home);
        let is_ignored = |place: &Path| answer.as_ref().map_or(true, |set| set.contains(place));
        ignored.extend(
            files
                .into_iter()
                .filter(|(_, place)| is_ignored(place))
                .map(|(file, _)| file),
        );
        failure = failure.or(answer.err());
    }
    (ignored, failure)
}

/// Returns the `files` that the repository at `root` ignores.
///
/// A rule that ignores all of `home` only means that the project is not part of this repository. In that case the files
/// are checked as if `home` were the top of the work tree.
fn ignored_in_repository(
    root: &Path,
    mut files: Vec<PathBuf>,
    home: &Path,
) -> Result<HashSet<PathBuf>, GitFailure> {
    let ordinary_file = home.join(ORDINARY_NAME);
    if home != root && repository_of(home) == Some(root) {
        files.push(ordinary_file.clone());
    }
    let mut ignored = check_ignore(git(root, &["check-ignore", "-z", "--stdin"]), &files)?;
    if ignored.remove(&ordinary_file) {
        let in_home: Vec<PathBuf> = ignored.extract_if(|file| file.starts_with(home)).collect();
        let git_dir = root.join(".git");
        let mut arguments = vec![OsStr::new("--git-dir"), git_dir.as_os_str()];
        arguments.extend(
            [
                "--work-tree=.",
                "check-ignore",
                "--no-index",
                "-z",
                "--stdin",
            ]
            .map(OsStr::new),
        );
        ignored.extend(check_ignore(git(home, &arguments), &in_home)?);
    }
    Ok(ignored)
}

/// Gives `files` to a `git check-ignore` command, and returns those that it lists.
fn check_ignore(
    command: duct::Expression,
    files: &[PathBuf],
) -> Result<HashSet<PathBuf>, GitFailure> {
    let mut stdin = Vec::new();
    for file in files {
        stdin.extend(file.as_os_str().as_encoded_bytes());
        stdin.push(0);
    }
    let listing = output_of(command, stdin, &[0, 1])?;
    Ok(paths(&listing).map(PathBuf::from).collect())
}

/// Runs git in a folder, and returns what it prints.
pub fn output(folder: &Path, arguments: &[&str]) -> Result<Vec<u8>, GitFailure> {
    // The repository of a removed submodule still names its work tree, and git refuses to start without that.
    let is_git_dir = folder.join("HEAD").is_file() && !folder.join(".git").exists();
    let place: &[&str] = if is_git_dir {
        &["--git-dir=.", "--work-tree=."]
    } else {
        &[]
    };
    output_of(git(folder, &[place, arguments].concat()), Vec::new(), &[0])
}

/// Writes the files of a commit into `folder`, by way of a new index at `index`. Nothing in the repository changes.
pub fn write_tree(
    root: &Path,
    commit: &str,
    index: &Path,
    folder: &Path,
) -> Result<(), GitFailure> {
    // With these settings git would write into the repository, run the user's hooks, or leave files out.
    const SETTINGS: [&str; 4] = [
        "core.splitIndex=false",
        "core.fsmonitor=false",
        "core.hooksPath=/dev/null",
        "core.sparseCheckout=false",
    ];
    let git_dir = output(root, &["rev-parse", "--absolute-git-dir"])?;
    let git_dir = OsStr::from_bytes(git_dir.strip_suffix(b"\n").unwrap_or(&git_dir));
    for action in [["read-tree", commit], ["checkout-index", "--all"]] {
        let arguments: Vec<&str> = SETTINGS
            .into_iter()
            .flat_map(|setting| ["-c", setting])
            .chain(action)
            .collect();
        // duct lets the innermost setting of a variable win, so these come before the removals.
        let command = duct::cmd("git", arguments)
            .dir(folder)
            .env("GIT_DIR", git_dir)
            .env("GIT_WORK_TREE", folder)
            .env("GIT_INDEX_FILE", index);
        output_of(without_redirections(command), Vec::new(), &[0])?;
    }
    Ok(())
}
