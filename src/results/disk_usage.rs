//! How much of the disk an experiment uses.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::Serialize;
use xxhash_rust::xxh3::xxh3_64;

use crate::code::revisions::checkout_folders;
use crate::model::disk;
use crate::model::error::Result;
use crate::model::ids::{self, ExperimentId};
use crate::model::run_paths::{self, STDOUT_SUFFIX};
use crate::store::Store;

/// A quick measurement looks at this many folders, and at as many artifacts. It takes the others to be alike.
const SAMPLE: usize = 2000;
/// It also stops after this many files, or starts on no further folder after this time.
const MOST_FILES: u64 = 50_000;
const MOST_TIME: Duration = Duration::from_secs(2);

/// The bytes of an experiment's files. A folder that several runs share counts once.
#[derive(Serialize)]
pub struct DiskUsage {
    pub bytes: u64,
    pub folder_bytes: u64,
    pub checkout_bytes: u64,
    pub artifact_bytes: u64,
    /// Whether there were too many files to look at all of them.
    pub estimated: bool,
}

/// Sums the sizes of the paths that `path_of` gives for each of `all`. Also returns whether the sum is an estimate.
fn sum<T>(
    all: &[T],
    is_exact: bool,
    mut path_of: impl FnMut(&T) -> Result<Vec<PathBuf>>,
) -> Result<(u64, bool)> {
    let mut budget = if is_exact { u64::MAX } else { MOST_FILES };
    let (start, mut bytes, mut seen) = (Instant::now(), 0_u64, 0);
    for one in all {
        if !is_exact && (seen == SAMPLE || budget == 0 || start.elapsed() > MOST_TIME) {
            return Ok((
                (bytes as f64 * all.len() as f64 / seen.max(1) as f64) as u64,
                true,
            ));
        }
        for path in path_of(one)? {
            bytes = bytes.saturating_add(disk::size_within(&path, &mut budget).unwrap_or(0));
        }
        seen += 1;
    }
    Ok((bytes, budget == 0))
}

/// Measures an experiment. Unless it `is_exact`, the work is limited however many runs and files there are.
pub fn measure(store: &Store, id: &ExperimentId, is_exact: bool) -> Result<DiskUsage> {
    let root = run_paths::root(store.path());
    let own = store.folder_names(id, SAMPLE + 1)?;
    let is_small = own.len() <= SAMPLE;
    let names: Vec<String> = match is_small {
        true => Vec::from_iter(HashSet::<String>::from_iter(own)),
        false => disk::names_in(&root).collect(),
    };
    // The order of a hash makes any first part a fair sample, and the same one each time.
    let hashed = names.iter().map(|name| (xxh3_64(name.as_bytes()), name));
    let mut names: Vec<(u64, &String)> = hashed.collect();
    if names.len() > SAMPLE {
        names.select_nth_unstable(SAMPLE);
    }
    let sampled = names.len().min(SAMPLE);
    names[..sampled].sort_unstable();
    let (folder_bytes, lacks_folders) = sum(&names, is_exact, |&(_, name)| {
        let (run, is_stdout) = name
            .strip_suffix(STDOUT_SUFFIX)
            .map_or((&**name, false), |run| (run, true));
        if !ids::is_valid(run) {
            return Ok(Vec::new());
        } else if is_small {
            return Ok(vec![
                root.join(name),
                root.join(format!("{name}{STDOUT_SUFFIX}")),
            ]);
        }
        let users = if is_stdout {
            store.run_as_user(run)?
        } else {
            store.folder_users(run)?
        };
        Ok(Vec::from_iter(
            users
                .iter()
                .any(|user| user.experiment == *id)
                .then(|| root.join(name)),
        ))
    })?;
    let checkouts = checkout_folders(store.path(), id);
    let (checkout_bytes, lacks_checkouts) =
        sum(&checkouts, is_exact, |folder| Ok(vec![folder.clone()]))?;
    let (artifact_bytes, lacks_artifacts) = match is_small || is_exact {
        true => (
            store
                .artifact_bytes_by_run(id)?
                .iter()
                .map(|(_, bytes)| bytes)
                .sum(),
            false,
        ),
        false => store.sample_artifact_bytes(id, SAMPLE as i64)?,
    };
    Ok(DiskUsage {
        bytes: folder_bytes
            .saturating_add(checkout_bytes)
            .saturating_add(artifact_bytes),
        folder_bytes,
        checkout_bytes,
        artifact_bytes,
        estimated: lacks_folders || lacks_checkouts || lacks_artifacts,
    })
}
