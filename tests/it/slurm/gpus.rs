//! The option `gpus` on Slurm.

use super::cluster::Cluster;

#[test]
#[ignore = "needs Slurm"]
fn gpus_become_the_request_of_each_job() {
    let cluster = Cluster::start("GresTypes=gpu");
    let options = r#"gpus = 2, cmd = [[: {half.dir} {none.dir} {own.dir}; echo "last $SLURM_GPUS_ON_NODE" >> got; echo {}]],
        stages = {
            {name = 'half', gpus = 0.5, cmd = 'echo "half $SLURM_GPUS_ON_NODE" >> got'},
            {name = 'none', gpus = 0, cmd = 'echo "none $SLURM_GPUS_ON_NODE" >> got'},
            {name = 'own', slurm = {gres = 'gpu:1'}, cmd = 'echo "own $SLURM_GPUS_ON_NODE" >> got'},
        }"#;
    cluster.sweep(options).wait().ok();
    assert_eq!(cluster.lines("got"), ["half 1", "none ", "own 1", "last 2"]);
}
