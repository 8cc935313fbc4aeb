//! Writes the files of a commit into a folder. The index that git needs for that is a temporary file of exp's.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::code::git::{self, GitFailure};
use crate::model::error::{Doing, Error, Result, refuse};
use crate::model::text::shell_word;

/// Returns what git prints, without the last line break, or `None` if it fails.
fn ask(root: &Path, arguments: &[&str]) -> Option<String> {
    let answer = git::output(root, arguments).ok()?;
    Some(String::from_utf8_lossy(&answer).trim_end().to_owned())
}

fn find(root: &Path, name: &str, kind: &str) -> Option<String> {
    let spelled = format!("{name}^{{{kind}}}");
    // git would take such a name for an option, or for the opposite of a revision.
    ask(root, &["rev-parse", "--verify", "--quiet", &spelled])
        .filter(|_| !name.starts_with(['-', '^']))
}

/// Returns the ids of a revision's commit and of its tree.
pub fn resolve(root: &Path, name: &str) -> Result<(String, String)> {
    if let Some(commit) = find(root, name, "commit")
        && let Some(tree) = find(root, &commit, "tree")
    {
        return Ok((commit, tree));
    }
    let is_shallow = match git::output(root, &["rev-parse", "--is-shallow-repository"]) {
        Ok(answer) => answer.starts_with(b"true"),
        Err(GitFailure(why)) => refuse!("cannot look up the revision '{name}': {why}"),
    };
    let remote = format!("origin/{name}");
    let advice = if find(root, &remote, "commit").is_some() {
        format!("; did you mean '{remote}'?")
    } else if is_shallow {
        format!(
            "; this clone is shallow, so fetch it with `git fetch {}`",
            fetch_arguments(name)
        )
    } else {
        String::new()
    };
    refuse!("git has no revision '{name}'{advice}")
}

/// Returns the arguments of `git fetch` that bring a revision into a shallow clone.
fn fetch_arguments(name: &str) -> String {
    let is_id = name.bytes().all(|byte| byte.is_ascii_hexdigit());
    let wanted = match name.strip_prefix("origin/") {
        _ if name.contains(['~', '^', '@']) || (is_id && name.len() < 40) => {
            return "--unshallow origin".into();
        }
        Some(branch) => format!("{branch}:refs/remotes/{name}"),
        None if is_id => name.to_owned(),
        None => format!("{name}:{name}"),
    };
    format!("--depth 1 origin {}", shell_word(&wanted))
}

/// Lists the files of a commit, at or below `path`, that the work tree has with other content or not at all.
pub fn edited_since(root: &Path, commit: &str, path: &Path) -> Vec<String> {
    let path = format!(":(literal){}", path.display());
    // Unlike `git diff`, this never writes the index. It may list a file that was only touched, with no changed lines.
    let arguments = [
        "diff-index",
        "--numstat",
        "-z",
        "--diff-filter=a",
        commit,
        "--",
        &path,
    ];
    let listed = ask(root, &arguments).unwrap_or_default();
    let edited = listed
        .split('\0')
        .filter(|line| !line.starts_with("0\t0\t"));
    edited
        .filter_map(|line| Some(line.splitn(3, '\t').nth(2)?.to_owned()))
        .collect()
}

/// Writes the files of a commit, and those of its submodules, into a new folder.
pub fn write(root: &Path, commit: &str, folder: &Path) -> Result<()> {
    let failed = |GitFailure(why)| {
        Error::invalid(format!(
            "cannot check out {commit} from {}: {why}",
            root.display()
        ))
    };
    std::fs::create_dir_all(folder).doing(|| format!("create {}", folder.display()))?;
    let scratch =
        tempfile::tempdir_in(folder).doing(|| format!("write to {}", folder.display()))?;
    git::write_tree(root, commit, &scratch.path().join("index"), folder).map_err(failed)?;
    let entries =
        git::output(root, &["ls-tree", "-r", "-z", "--full-tree", commit]).map_err(failed)?;
    for entry in entries.split(|byte| *byte == 0) {
        let Some(rest) = entry.strip_prefix(b"160000 commit ") else {
            continue;
        };
        let (id, path) = rest.split_at(memchr::memchr(b'\t', rest).unwrap_or(0));
        let (id, path) = (
            String::from_utf8_lossy(id),
            Path::new(OsStr::from_bytes(path.get(1..).unwrap_or_default())),
        );
        // A submodule that the user has never checked out is empty in their own work tree too.
        let Some(repository) = repository_of_submodule(root, commit, path) else {
            continue;
        };
        if find(&repository, &id, "commit").is_none() {
            refuse!(
                "the submodule {} lacks the commit {id}; fetch it with `git -C {} fetch origin {id}`",
                path.display(),
                shell_word(&repository.to_string_lossy())
            );
        }
        write(&repository, &id, &folder.join(path))?;
    }
    Ok(())
}

/// Finds a folder in which git has the objects of a submodule, also if the work tree has since moved or removed it.
fn repository_of_submodule(root: &Path, commit: &str, path: &Path) -> Option<PathBuf> {
    if root.join(path).join(".git").exists() {
        return Some(root.join(path));
    }
    let blob = format!("{commit}:.gitmodules");
    let paths = ask(
        root,
        &[
            "config",
            "--blob",
            &blob,
            "-z",
            "--get-regexp",
            r"^submodule\..*\.path$",
        ],
    )?;
    let mut pairs = paths.split('\0').filter_map(|entry| entry.split_once('\n'));
    let (key, _) = pairs.find(|(_, listed)| Path::new(listed) == path)?;
    let name = key.strip_prefix("submodule.")?.strip_suffix(".path")?;
    let kept = root.join(ask(
        root,
        &["rev-parse", "--git-path", &format!("modules/{name}")],
    )?);
    kept.is_dir().then_some(kept)
}
