//! Processes that have outlived their run: those that left its group, and those whose exp was killed.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use rustix::process::{Pid, getpgrp, test_kill_process_group};
use signal_hook::consts::{SIGKILL, SIGTERM};

use crate::model::error::Result;
use crate::model::process;
use crate::runner::backend::PROCESS_ID;
use crate::runner::signals;
use crate::store::Store;

/// Whether a process group has a member. A zombie does not count, since in a container nothing may ever reap it.
pub fn group_lives(group: i32) -> bool {
    let is_member =
        |pid| process::stat(pid).is_some_and(|stat| stat.group == group && !stat.zombie);
    Pid::from_raw(group).is_some_and(|group| test_kill_process_group(group).is_ok())
        && process::pids().is_none_or(|mut pids| pids.any(is_member))
}

/// Tells whether a process has a wanted id of a run or of a persistent process in its environment.
fn has_id(pid: i32, is_wanted: impl Fn(&str) -> bool) -> bool {
    process::has_variable(pid, |name, id| {
        matches!(name, "EXP_RUN_ID" | PROCESS_ID) && is_wanted(id)
    })
}

/// Lists the live members of a persistent process's group, and the processes that have left it but have its `id`.
pub fn members(group: i32, id: &str) -> Vec<i32> {
    let belongs = |&pid: &i32| {
        let stat = process::stat(pid).filter(|stat| !stat.zombie);
        stat.is_some_and(|stat| stat.group == group || has_id(pid, |own| own == id))
    };
    process::pids()
        .into_iter()
        .flatten()
        .filter(belongs)
        .collect()
}

/// Lists the processes that have a run's id in their environment.
pub fn processes_of_run(run: &str) -> Vec<i32> {
    let all = process::pids().into_iter().flatten();
    all.filter(|&pid| has_id(pid, |id| id == run)).collect()
}

/// Returns the groups of the processes that have one of these ids in their environment. Unlike a pid, such an id is
/// never reused.
pub fn find(ids: &HashSet<String>) -> HashSet<i32> {
    let belongs = |&pid: &i32| has_id(pid, |id| ids.contains(id));
    let groups = process::pids()
        .into_iter()
        .flatten()
        .filter(belongs)
        .filter_map(|pid| Some(process::stat(pid)?.group));
    groups
        .filter(|&group| group != getpgrp().as_raw_pid())
        .collect()
}

pub fn signal_all(groups: &HashSet<i32>, signal: i32) {
    groups
        .iter()
        .for_each(|&group| signals::send(group, signal));
}

/// Ends what is left on this host of the runs of dead exp processes. Returns how many groups that was.
pub fn recover_lost_runs(store: &Store, grace: Duration) -> Result<usize> {
    store.mark_lost_runs()?;
    let orphans = store.orphans()?;
    if orphans.is_empty() {
        return Ok(0);
    }
    // A tracked program is the user's own, and shares its group with the user's script.
    let launched = orphans.iter().filter(|orphan| !orphan.is_tracked);
    let runs = launched.map(|orphan| orphan.run.0.clone()).collect();
    let mut groups = find(&runs);
    groups.extend(
        orphans
            .iter()
            .filter_map(|orphan| process::still_running(orphan.process.as_ref()?)),
    );
    let found = groups.len();
    for (signal, patience) in [(SIGTERM, grace), (SIGKILL, Duration::from_secs(5))] {
        signal_all(&groups, signal);
        let deadline = Instant::now() + patience;
        while !groups.is_empty() && Instant::now() < deadline {
            signals::check()?;
            signals::sleep(Duration::from_millis(10));
            groups.retain(|&group| group_lives(group));
        }
        groups.extend(find(&runs));
    }
    // The runs of another host are left for an exp on that host.
    let host = process::host_name();
    let mut here = orphans
        .iter()
        .filter(|orphan| orphan.host.as_ref().is_none_or(|own| *own == host));
    store.write(|| here.try_for_each(|orphan| store.release(&orphan.run)))?;
    Ok(found)
}
