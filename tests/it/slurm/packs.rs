//! Jobs that do several runs in turn.

use std::collections::HashSet;

use libc::{SIGKILL, SIGTERM};

use super::cluster::{Cluster, GATED_SINGLY};
use crate::harness::{Folder, Process, wait_until};

fn job_count(cluster: &Cluster) -> usize {
    HashSet::<String>::from_iter(cluster.runs("/slurm_job")).len()
}

/// Starts one job of four runs, of which the first has completed and the second waits at its gate.
fn at_the_second_run(cluster: &Cluster) -> Process {
    cluster.write("go1", "");
    let sweep = four_runs(cluster);
    cluster.await_statuses(&["completed", "running", "pending", "pending"]);
    sweep
}

fn four_runs(cluster: &Cluster) -> Process {
    cluster.sweep(&format!(
        "over = {{a = exp.range(1, 4)}}, slurm = {{runs_per_job = 4}}, cmd = '{GATED_SINGLY}'"
    ))
}

#[test]
fn a_count_that_is_none_is_refused() {
    for count in ["0", "2.5", "'many'", "10001"] {
        Folder::new()
            .lua(&format!(
                "e:sweep{{backend = 'slurm', slurm = {{runs_per_job = {count}}}, cmd = 'true'}}"
            ))
            .exits(1)
            .says("'runs_per_job' must be a whole number");
    }
}

#[test]
#[ignore = "needs Slurm"]
fn each_run_has_its_own_log_timeout_and_outcome() {
    let cluster = Cluster::start("");
    let busy = "i=0; while [ $i -lt 300000 ]; do i=$((i + 1)); done; echo {}";
    let cmds = format!("{{'{busy}', 'exit 3', 'sleep 600', 'kill -9 $$', 'sleep 3; echo {{}}'}}");
    cluster
        .sweep(&format!(
            "over = {{a = exp.range(1, 12)}}, timeout = 6, jobs = 1, slurm = {{runs_per_job = 11}},
             cmd = function(v) return 'echo ' .. v.a .. ' | tee -a order >&2; ' .. (({cmds})[v.a] or 'echo {{}}') end"
        ))
        .wait()
        .exits(5)
        .says("9 completed, 3 failed");
    assert_eq!(
        cluster.runs("/failure")[..5],
        ["null", "exit", "timeout", "signal", "null"]
    );
    assert_eq!(job_count(&cluster), 2);
    assert_eq!(cluster.lines("order"), cluster.runs("/vars/a"));
    cluster
        .sh(&format!(
            "exp run logs {} --stderr",
            cluster.runs("/id")[10]
        ))
        .prints_only("11\n");
    let cpu: Vec<f64> = cluster
        .runs("/cpu_s")
        .iter()
        .map(|cpu| cpu.parse().unwrap())
        .collect();
    assert!(cpu[5] < cpu[0] / 2.0, "{cpu:?}");
    cluster.sh("ls .exp").prints_only("experiments.db\n");
}

#[test]
#[ignore = "needs Slurm"]
fn a_job_that_dies_loses_only_the_run_under_way() {
    for is_watched in [true, false] {
        let cluster = Cluster::start("");
        let mut sweep = at_the_second_run(&cluster);
        let (job, node) = (cluster.first_job(), &cluster.runs("/host")[1]);
        cluster.sh("touch go3 go4").ok();
        if is_watched {
            cluster
                .sh(&format!("scontrol update JobId={job} Requeue=0; scontrol update NodeName={node} State=DOWN Reason=test"))
                .ok();
        } else {
            sweep.signal(SIGKILL);
            sweep.wait();
            cluster.sh(&format!("scancel {job}")).ok();
            cluster.await_queue("", "");
            sweep = four_runs(&cluster);
        }
        sweep.await_text("submitted again");
        cluster.write("go2", "");
        sweep.wait();
        assert_eq!(
            cluster.runs("/status")[..4],
            ["completed", "failed", "completed", "completed"]
        );
        let began = cluster.lines("began");
        assert_eq!(
            began.iter().filter(|a| *a != "2").collect::<Vec<_>>(),
            ["1", "3", "4"]
        );
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_requeued_job_goes_on_at_the_run_that_was_cut_off() {
    let cluster = Cluster::start("");
    let sweep = at_the_second_run(&cluster);
    sweep.signal(SIGKILL);
    sweep.wait();
    let job = cluster.first_job();
    cluster.write("go2", "").await_lines("began", 3);
    cluster.sh(&format!("scontrol requeue {job}")).ok();
    cluster.await_queue("--states=pending", "exp");
    let sweep = four_runs(&cluster);
    cluster.await_statuses(&["completed", "completed", "pending", "pending"]);
    cluster
        .sh(&format!(
            "touch go3 go4; scontrol update JobId={job} StartTime=now"
        ))
        .ok();
    sweep.wait().ok();
    assert_eq!(cluster.lines("began"), ["1", "2", "3", "3", "4"]);
    assert_eq!(cluster.runs("/status"), ["completed"; 4]);
}

#[test]
#[ignore = "needs Slurm"]
fn one_run_is_stopped_and_its_job_goes_on() {
    let cluster = Cluster::start("");
    let sweep = at_the_second_run(&cluster);
    let runs = cluster.runs("/id");
    cluster
        .sh(&format!(
            "touch go4; exp run stop {}; exp run stop {}",
            runs[2], runs[1]
        ))
        .ok();
    sweep.wait().exits(5);
    assert_eq!(
        cluster.runs("/failure"),
        ["null", "manual", "manual", "null"]
    );
    assert_eq!(cluster.lines("began"), ["1", "2", "4"]);
    assert_eq!(job_count(&cluster), 1);
}

#[test]
#[ignore = "needs Slurm"]
fn a_signal_cancels_the_job_and_keeps_what_it_has_done() {
    let cluster = Cluster::start("");
    let sweep = at_the_second_run(&cluster);
    sweep.signal(SIGTERM);
    sweep.wait().exits(143);
    cluster.await_queue("", "");
    assert_eq!(
        cluster.runs("/failure"),
        ["null", "interrupted", "interrupted", "interrupted"]
    );
    assert_eq!(cluster.lines("began"), ["1", "2"]);
}

#[test]
#[ignore = "needs Slurm"]
fn a_detached_race_on_cases_reads_files_and_keeps_its_budget() {
    let cluster = Cluster::start("");
    let race = |budget: u32| {
        format!(
            "exp race e --independent p=1,2 --cases cases.csv --maximize m --backend slurm -j 2 --slurm runs_per_job=8 \
             --budget cost={budget} --metrics '{{run_dir}}/m.log' --detach \
             -- 'echo m={{p}}{{digit}} cost=2 > {{run_dir}}/m.log' >/dev/null && exp wait e --format json"
        )
    };
    cluster
        .sh("(echo id,digit; seq 50 | sed 's/.*\\(.\\)$/&,\\1/') >cases.csv")
        .ok();
    cluster.sh(&race(9)).ok();
    assert_eq!(cluster.runs("/status"), ["completed"; 5]);
    cluster.sh(&race(1000)).ok();
    cluster.sh("exp stats e").ok().prints("p=2");
    assert!(job_count(&cluster) * 2 < cluster.runs("/id").len());
    wait_until("the spool is gone", || {
        !cluster.sh("ls .exp").stdout.contains("spool")
    });
}

#[test]
#[ignore = "needs Slurm"]
fn the_time_left_allows_for_the_runs_that_wait() {
    let cluster = Cluster::start("");
    let sweep = cluster.sweep(
        "over = {a = exp.range(1, 100)}, slurm = {runs_per_job = 100}, cmd = 'sleep 1; echo {}'",
    );
    wait_until("runs have ended", || {
        cluster.sh("exp status e").code == 0
            && cluster.json("status e")["completed_runs"].as_u64() > Some(3)
    });
    assert!(cluster.json("status e")["eta_s"].as_f64() > Some(50.0));
    sweep.signal(SIGTERM);
    sweep.wait();
}
