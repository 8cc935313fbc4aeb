//! Where and from what a process runs.

use crate::model::ids::ExecId;
use crate::model::process;
use crate::model::run::Exec;
use crate::model::time::Timestamp;

pub fn this_exec(script_name: &str, script: Option<String>) -> Exec {
    Exec {
        id: ExecId::fresh(),
        started_at: Timestamp::now(),
        version: env!("CARGO_PKG_VERSION").into(),
        host: process::host_name(),
        folder: std::env::current_dir().unwrap_or_default().to_string_lossy().into_owned(),
        script_name: script_name.to_owned(),
        script,
        git_commit: None,
        git_dirty: None,
    }
}

/// The commit of the working directory, and whether a tracked file differs from it. Untracked files do not count,
/// since the database and the runs' own products are among them.
pub fn git_state() -> Option<(String, bool)> {
    let status =
        duct::cmd!("git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "--untracked-files=no");
    let listing = status.stdin_null().stderr_null().stdout_capture().run().ok()?.stdout;
    let listing = String::from_utf8_lossy(&listing);
    let commit =
        listing.lines().find_map(|line| line.strip_prefix("# branch.oid ")).filter(|oid| *oid != "(initial)")?;
    Some((commit.to_owned(), listing.lines().any(|line| !line.starts_with('#'))))
}
