//! Submissions that Slurm does not take.

use super::cluster::{Cluster, GATED_SINGLY};
use crate::harness::wait_until;

#[test]
#[ignore = "needs Slurm"]
fn rejected_options_leave_no_run_and_no_spool() {
    let cluster = Cluster::start("");
    for (options, cause) in [
        ("partition = 'nowhere'", "nvalid partition"),
        ("no_such_option = 1", "no-such-option"),
    ] {
        cluster
            .gated(3, &format!("slurm = {{{options}}}"))
            .wait()
            .exits(1)
            .says(cause);
        assert!(cluster.runs("/id").is_empty());
        cluster.sh("ls .exp").prints_only("experiments.db\n");
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_silent_controller_fails_no_job() {
    let cluster = Cluster::start("MessageTimeout=2");
    let sweep = cluster.gated(3, "jobs = 2");
    cluster.await_lines("began", 2);
    cluster.control("stop-controller", "").ok();
    sweep.await_text("does not answer");
    cluster.write("go", "");
    cluster.await_statuses(&["completed", "completed", "pending"]);
    cluster.control("start-controller", "").ok();
    sweep.wait().ok().says("3 completed");
    assert_eq!(cluster.lines("began").len(), 3);
}

#[test]
#[ignore = "needs Slurm"]
fn a_full_queue_is_waited_for() {
    let cluster = Cluster::start("MaxJobCount=6 MaxArraySize=100 MinJobAge=2");
    cluster.write("go", "");
    cluster
        .gated(9, "")
        .wait()
        .ok()
        .says("limit on submitted jobs")
        .says("9 completed");
    assert_eq!(cluster.lines("began").len(), 9);
}

#[test]
#[ignore = "needs Slurm"]
fn a_drained_partition_is_waited_for_and_cancels_nothing() {
    let cluster = Cluster::start("");
    let sweep = cluster.sweep(&format!(
        "over = {{a = {{1, 2, 3}}}}, jobs = 2, cmd = '{GATED_SINGLY}'"
    ));
    cluster.await_lines("began", 2);
    cluster
        .sh("scontrol update PartitionName=main State=DRAIN; touch go1")
        .ok();
    sweep.await_text("inactive or drain");
    cluster.write("go2", "").write("go3", "");
    cluster.await_statuses(&["completed", "completed", "pending"]);
    cluster
        .sh("scontrol update PartitionName=main State=UP")
        .ok();
    sweep.wait().ok().says("3 completed");
}

#[test]
#[ignore = "needs Slurm"]
fn a_lasting_failure_to_submit_ends_the_sweep_after_its_jobs() {
    // The third run's stdin is too large for the limit on files, as under a quota.
    for (stdin_bytes, breakage, cause) in [
        (
            1,
            "scontrol update PartitionName=main MaxTime=1",
            "time limit is invalid",
        ),
        (30 << 20, "true", "write to"),
    ] {
        let cluster = Cluster::start("EnforcePartLimits=ALL");
        let stdin =
            format!("function(vars) return ('x'):rep(vars.a == 3 and {stdin_bytes} or 1) end");
        cluster.write(
            "sweep.lua",
            format!(
                "exp.experiment('e'):sweep{{over = {{a = {{1, 2, 3}}}}, jobs = 2, slurm = {{time = 5}}, stdin = {stdin}, cmd = '{GATED_SINGLY}'}}"
            ),
        );
        let sweep = cluster
            .0
            .start("ulimit -f 20000; exec exp exec sweep.lua --backend slurm");
        cluster.await_lines("began", 2);
        cluster.sh(&format!("{breakage}; touch go1")).ok();
        sweep.await_text(cause);
        cluster.write("go2", "");
        sweep.wait().exits(1).says(cause);
        assert_eq!(cluster.runs("/status"), ["completed"; 2]);
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_submit_limit_is_waited_for_unless_it_is_zero() {
    let cluster = Cluster::with_accounting();
    let limit = |limits: &str| {
        cluster
            .sh(&format!(
                "sacctmgr --immediate modify user root set {limits}"
            ))
            .ok();
        let wanted = format!("{}(", limits.split(' ').next().unwrap());
        wait_until("the controller has the limit", || {
            cluster
                .sh("scontrol show assoc_mgr flags=assoc")
                .stdout
                .contains(&wanted)
        });
    };
    cluster.write("go", "");
    for limits in ["GrpSubmitJobs=0", "MaxSubmitJobs=0 GrpSubmitJobs=-1"] {
        limit(limits);
        cluster
            .gated(3, "")
            .wait()
            .exits(1)
            .says("no room for one job");
        assert!(cluster.runs("/id").is_empty());
    }
    limit("MaxSubmitJobs=2");
    cluster.gated(5, "").wait().ok().says("5 completed");
}
