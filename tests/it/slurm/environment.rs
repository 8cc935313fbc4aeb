//! What jobs inherit from the shell or the job in which exp runs.

use libc::SIGKILL;

use super::cluster::{Cluster, GATED};
use crate::harness::{EXP, Folder};

const REPORTS: &str = r#"env = {KEY = 'k'}, cmd = {'srun', 'sh', '-c', [[echo "{\"key\": \"$KEY\", \"run\": \"$EXP_RUN_ID\"}"]]}"#;

#[test]
#[ignore = "needs Slurm"]
fn an_srun_gets_the_variables_of_its_run_whatever_sbatch_exports() {
    let mut cluster = Cluster::start("");
    cluster.0.env.push(("SBATCH_EXPORT", "NONE".into()));
    cluster.sweep(REPORTS).wait().ok();
    assert_eq!(cluster.runs("/output/key"), ["k"]);
    assert_eq!(cluster.runs("/output/run"), cluster.runs("/id"));
}

#[test]
#[ignore = "needs Slurm"]
fn the_job_in_which_exp_runs_passes_nothing_of_itself_on() {
    let cluster = Cluster::start("SelectTypeParameters=CR_CPU_Memory");
    cluster.write(
        "sweep.lua",
        format!(
            "exp.experiment('e'):sweep{{backend = 'slurm', slurm = {{mem = '50M'}}, {REPORTS}}}"
        ),
    );
    cluster
        .sh(&format!(
            "sbatch --wait --mem-per-cpu=100M --output=said --wrap \"SLURM_RESTART_COUNT=2 '{EXP}' exec sweep.lua\" || cat said"
        ))
        .ok()
        .never_says("failed");
    assert_eq!(cluster.runs("/output/key"), ["k"]);
}

#[test]
fn jobs_cannot_be_sent_where_exp_would_not_look() {
    let folder = Folder::new();
    for (line, cause) in [
        ("exp sweep e --slurm cluster=b", "set SLURM_CLUSTERS to one"),
        ("exp sweep e --slurm out=x", "needs for itself"),
        ("SBATCH_CLUSTERS=a,b exp sweep e", "name one"),
    ] {
        folder
            .sh(&format!("{line} --backend slurm -- true"))
            .exits(1)
            .says(cause);
    }
}

#[test]
#[ignore = "needs Slurm"]
fn jobs_are_followed_on_the_cluster_that_sbatch_is_told() {
    let cluster = Cluster::with_accounting();
    // This client belongs to another cluster, whose controller never answers.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = silent.local_addr().unwrap().port();
    cluster
        .sh(&format!(
            "sed 's/^ClusterName=.*/ClusterName=other/; s/^SlurmctldPort=.*/SlurmctldPort={port}/' cluster/slurm.conf > other.conf"
        ))
        .ok();
    cluster.write(
        "sweep.lua",
        format!(
            "exp.experiment('e'):sweep{{over = {{a = 1}}, backend = 'slurm', cmd = '{GATED}'}}"
        ),
    );
    let abroad = "SLURM_CONF=$PWD/other.conf SBATCH_CLUSTERS=private exec exp exec sweep.lua";
    let first = cluster.0.start(abroad);
    cluster.await_statuses(&["running"]);
    first.signal(SIGKILL);
    first.wait();
    cluster
        .sh("exp exec sweep.lua")
        .exits(1)
        .says("with SLURM_CLUSTERS=private");
    let second = cluster.0.start(abroad);
    second.await_text("collecting");
    cluster.sh("exp stop e").ok();
    second.wait().exits(143).never_says("does not answer");
    cluster.await_queue("", "");
}
