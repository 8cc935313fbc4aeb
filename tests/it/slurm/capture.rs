//! The real MLflow and W&B on a node.

use super::cluster::Cluster;
use crate::harness::wait_until;

const TRAIN: &str = "
import os, sys, time, wandb
wandb.init(dir='.')
wandb.log({'loss': float(sys.argv[1]) * int(sys.argv[2])})
while not os.path.exists('go'):
    time.sleep(0.1)
";

#[test]
#[ignore = "needs Slurm, and Python with mlflow and wandb"]
fn what_jobs_log_arrives_while_they_run() {
    let cluster = Cluster::start("");
    cluster.write("train.py", TRAIN);
    cluster.write(
        "prepare.py",
        "import mlflow\nmlflow.log_metric('size', 1.5)",
    );
    let sweep = cluster.sweep(
        "over = {a = {1, 3}}, capture = 'wandb', cmd = 'python3 train.py {prep.size} {a}',
         stages = {{name = 'prep', cmd = 'python3 prepare.py', capture = 'mlflow'}}",
    );
    wait_until("the stage", || cluster.path("wandb").exists());
    wait_until("a step", || {
        cluster.sql("SELECT count(*) > 1 FROM steps") == "1"
    });
    cluster.write("go", "");
    sweep.wait().ok();
    assert_eq!(cluster.runs("/output/loss"), ["1.5", "4.5"]);
}
