//! Stages as Slurm jobs.

use libc::SIGKILL;

use super::cluster::Cluster;

#[test]
#[ignore = "needs Slurm"]
fn a_stage_has_its_own_resources_and_a_later_process_collects_its_job() {
    let cluster = Cluster::start("");
    let options = r#"over = {a = {1, 2, 3}}, slurm = {job_name = 'last', runs_per_job = 3},
        stages = {{name = 'prep', slurm = {job_name = 'first'},
          cmd = [[echo $SLURM_JOB_NAME >> preps; until [ -e go ]; do sleep 0.1; done; echo 7 > {run_dir}/n]]}},
        cmd = [[echo "{\"n\": $(cat {prep.dir}/n){a}, \"job\": \"$SLURM_JOB_NAME\"}"]]"#;
    let first = cluster.sweep(options);
    cluster.await_lines("preps", 1);
    assert!(cluster.runs("/status").is_empty());
    first.signal(SIGKILL);
    first.wait();
    let second = cluster.sweep(options);
    second.await_text("collecting 1 Slurm job");
    cluster.write("go", "");
    second.wait().ok();
    assert_eq!(cluster.lines("preps"), ["first"]);
    assert_eq!(cluster.runs("/output/n"), ["71", "72", "73"]);
    assert_eq!(cluster.runs("/output/job"), ["last"; 3]);
    // The hardware and the system's programs here need not be those of the node.
    let run = cluster.json(&format!("run show {}", cluster.runs("/id")[0]));
    assert_eq!(run["environment"], serde_json::json!({}));
}
