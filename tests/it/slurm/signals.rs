//! Signals and suspension, under each way in which Slurm tracks a job's processes.

use libc::SIGTERM;

use super::cluster::Cluster;
use crate::harness::{is_alive, wait_until};

const TRACKERS: [&str; 2] = [
    "ProctrackType=proctrack/pgid",
    "ProctrackType=proctrack/linuxproc",
];

/// Notes each SIGTERM, and goes on.
const STUBBORN: &str = "trap 'echo >> told' TERM; echo $$ >> pids; while :; do sleep 0.1; done";

#[test]
#[ignore = "needs Slurm"]
fn a_command_is_told_once_and_does_not_outlive_a_second_signal() {
    for tracker in TRACKERS {
        let cluster = Cluster::start(&format!("{tracker} KillWait=600"));
        let sweep = cluster.sweep(&format!("grace = 600, cmd = [[{STUBBORN}]]"));
        let pid = cluster.await_lines("pids", 1).remove(0);
        cluster.await_statuses(&["running"]);
        sweep.signal(SIGTERM);
        cluster.await_lines("told", 1);
        cluster.sh("sleep 1");
        assert!(is_alive(&pid), "{tracker}");
        sweep.signal(SIGTERM);
        sweep.wait().exits(143);
        wait_until("the command is gone", || !is_alive(&pid));
        assert_eq!(cluster.lines("told").len(), 1, "{tracker}");
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_command_does_not_outlive_a_job_that_is_killed() {
    let cluster = Cluster::start("");
    let sweep = cluster.sweep(&format!("cmd = [[{STUBBORN}]]"));
    let pid = cluster.await_lines("pids", 1).remove(0);
    cluster
        .sh(&format!(
            "scancel --batch --signal=KILL {}",
            cluster.first_job()
        ))
        .ok();
    wait_until("the command is gone", || !is_alive(&pid));
    sweep.signal(SIGTERM);
    sweep.wait();
}

#[test]
#[ignore = "needs Slurm"]
fn a_step_has_its_grace_at_a_timeout_and_at_a_cancellation() {
    let cluster = Cluster::start("");
    cluster.write(
        "train",
        "trap 'sleep 2; echo >> saved; exit 0' TERM; echo >> began; while :; do sleep 0.1; done",
    );
    let cmd = "cmd = {'srun', 'sh', 'train'}";
    cluster
        .sweep(&format!("timeout = 5, {cmd}"))
        .wait()
        .exits(5);
    assert_eq!(cluster.lines("saved").len(), 1);
    let sweep = cluster.sweep(cmd);
    cluster.await_lines("began", 2);
    cluster.await_statuses(&["failed", "running"]);
    sweep.signal(SIGTERM);
    sweep.wait().exits(143);
    assert_eq!(cluster.lines("saved").len(), 2);
    assert_eq!(cluster.runs("/failure"), ["timeout", "interrupted"]);
}

#[test]
#[ignore = "needs Slurm"]
fn the_warning_of_a_time_limit_reaches_the_command() {
    let cluster = Cluster::start("");
    let answers = "({'echo {}; exit 0', 'exit 3'})[v.a]";
    cluster
        .sweep(&format!(
            "over = {{a = {{1, 2}}}}, slurm = {{time = 2, signal = 'B:USR1@110'}}, cmd = function(v)
               return 'trap \"echo >> warned; ' .. {answers} .. '\" USR1; while :; do sleep 0.1; done' end"
        ))
        .wait()
        .exits(5)
        .says("after a signal from Slurm");
    assert_eq!(cluster.lines("warned").len(), 2);
    assert_eq!(cluster.runs("/failure"), ["null", "timeout"]);
    cluster
        .sweep("cmd = 'echo {}', slurm = {time = 5, signal = 'USR1@10'}")
        .wait()
        .ok()
        .says("without 'B:'");
}

#[test]
#[ignore = "needs Slurm"]
fn time_in_which_a_job_is_suspended_is_not_counted() {
    for tracker in TRACKERS {
        let cluster = Cluster::start(tracker);
        let sweep = cluster.sweep(
            "timeout = 12, cmd = 'until [ -f go ]; do echo >> ticks; sleep 0.1; done; sleep 2; echo {}'",
        );
        cluster.await_lines("ticks", 1);
        let job = cluster.first_job();
        cluster.sh(&format!("scontrol suspend {job}; sleep 4")).ok();
        let ticks = cluster.lines("ticks").len();
        cluster.sh("sleep 10");
        assert_eq!(cluster.lines("ticks").len(), ticks, "{tracker}");
        cluster
            .write("go", "")
            .sh(&format!("scontrol resume {job}"))
            .ok();
        sweep.wait().ok();
        let duration: f64 = cluster.runs("/duration_s")[0].parse().unwrap();
        assert!((2.0..12.0).contains(&duration), "{tracker}: {duration}");
    }
}
