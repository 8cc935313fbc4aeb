//! Jobs that have to give way to others.

use super::cluster::Cluster;
use crate::harness::wait_until;

/// Saves and exits with status 0 when it is told to stop, as training scripts do.
const TRAINER: &str = "trap 'echo {\\\"epoch\\\": 2}; exit 0' TERM; echo >> began
    until [ -f go ]; do sleep 0.1; done; echo {\\\"epoch\\\": 100}";

/// A cluster on which the partition `urgent` preempts `main` in this way.
fn preempting(mode: &str, partition: &str) -> Cluster {
    let cluster = Cluster::start(&format!(
        "PreemptType=preempt/partition_prio PreemptMode={mode} 'PartitionName=urgent Nodes=one,two PriorityTier=9 PreemptMode=off'"
    ));
    cluster
        .write("train", TRAINER)
        .sh(&format!("scontrol update PartitionName=main {partition}"))
        .ok();
    cluster
}

fn preempt(cluster: &Cluster, command: &str) {
    cluster.await_lines("began", 1);
    cluster
        .sh(&format!(
            "sbatch --partition=urgent --nodes=2 --ntasks=4 --output=/dev/null --wrap '{command}'"
        ))
        .ok();
}

#[test]
#[ignore = "needs Slurm"]
fn a_step_that_exits_0_in_its_grace_time_has_not_completed() {
    // In a job of several runs, only srun's complaint gives it away.
    for (runs_per_job, cmd) in [(1, "srun sh train"), (2, "sh launch")] {
        let cluster = preempting("cancel", "GraceTime=20");
        cluster.write("launch", "srun sh train");
        let sweep = cluster.sweep(&format!(
            "over = {{a = exp.range(1, {runs_per_job})}}, slurm = {{runs_per_job = {runs_per_job}}}, cmd = '{cmd}'"
        ));
        preempt(&cluster, "touch go");
        sweep.wait().exits(5);
        assert_eq!(cluster.runs("/reason")[0], "preempted by another job");
        assert_eq!(cluster.runs("/failure"), ["lost", "null"][..runs_per_job]);
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_job_that_is_preempted_and_requeued_gives_the_result_of_its_second_start() {
    let cluster = preempting("requeue", "GraceTime=0");
    let sweep = cluster.sweep("cmd = 'sh train'");
    preempt(&cluster, "touch go");
    wait_until("it has given way", || cluster.path("go").exists());
    cluster
        .sh(&format!(
            "scontrol update JobId={} StartTime=now",
            cluster.first_job()
        ))
        .ok();
    sweep.wait().ok();
    assert_eq!(cluster.runs("/output/epoch"), ["100"]);
    assert_eq!(cluster.lines("began").len(), 2);
}

#[test]
#[ignore = "needs Slurm"]
fn a_job_that_is_preempted_by_suspension_completes() {
    let cluster = preempting("suspend,gang", "GraceTime=0");
    let sweep = cluster.sweep("cmd = 'sh train'");
    preempt(&cluster, "sleep 6; touch go");
    cluster.await_queue("--states=suspended", "exp");
    sweep.wait().ok();
    assert_eq!(cluster.runs("/output/epoch"), ["100"]);
}
