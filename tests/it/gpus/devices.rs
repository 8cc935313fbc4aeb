//! Which devices there are, and which are in use by others.

use std::os::unix::process::CommandExt;

use super::machine::*;

#[test]
fn an_index_and_a_uuid_name_the_same_gpu() {
    let folder = machine(2);
    let holder = start(
        &folder,
        "CUDA_VISIBLE_DEVICES=GPU-1a exp track a --gpus 1 -- sh hold a",
    );
    await_start(&folder, "a");
    let by_index = start(
        &folder,
        "CUDA_VISIBLE_DEVICES=1 exp track b --gpus 1 -- sh hold b 0",
    );
    by_index.await_text("in use by 'a'");
    // As under cron, this one does not find nvidia-smi.
    let blind = folder.start("CUDA_VISIBLE_DEVICES=1 exec exp track c --gpus 1 -- sh hold c 0");
    blind.await_text("in use by 'a'");
    let other = "CUDA_VISIBLE_DEVICES=1,0 exp track d --gpus 1 -- printenv CUDA_VISIBLE_DEVICES CUDA_DEVICE_ORDER";
    start(&folder, other).wait().prints_only("0\nPCI_BUS_ID\n");
    let_go(&folder, "a");
    for call in [holder, by_index, blind] {
        call.wait().ok();
    }
    assert_eq!(starts(&folder), ["a GPU-1a1b", "b 1", "c 1"]);
}

#[test]
fn the_gpu_of_another_user_is_not_handed_out_and_its_waiter_blocks_nobody() {
    let folder = machine(3);
    // Root needs a process of another user. For anyone else, process 1 is one.
    let is_root = unsafe { libc::getuid() } == 0;
    let mut sleep = std::process::Command::new("sleep");
    let mut sleeper = is_root.then(|| sleep.arg("60").uid(65534).spawn().unwrap());
    let (foreign, own) = (sleeper.as_ref().map_or(1, |it| it.id()), std::process::id());
    folder.write(
        "bin/apps",
        format!("GPU-0a0b, {foreign}\nGPU-1a1b, 99999999\nGPU-2a2b, {own}\n"),
    );
    let large = start(&folder, "exp track large --gpus 2 -- sh hold large 0");
    large.await_text("in use by another user");
    start(
        &folder,
        "exp sweep e --repeats 2 --gpus 1 -- sh hold small 0",
    )
    .wait()
    .ok();
    folder.write("bin/apps", format!("GPU-0a0b, {foreign}\n"));
    large.wait().ok();
    assert_eq!(starts(&folder), ["small 2", "small 2", "large 1,2"]);
    sleeper.iter_mut().for_each(|it| _ = (it.kill(), it.wait()));
}

#[test]
fn each_mig_device_is_a_gpu_for_runs_that_need_one() {
    let folder = machine(2);
    folder.write(
        "bin/list",
        "GPU 0: NVIDIA A100 (UUID: GPU-0a0b)\n  MIG 3g.20gb     Device  0: (UUID: MIG-c1)\n  \
         MIG 3g.20gb     Device  1: (UUID: MIG-c2)\nGPU 1: NVIDIA A100 (UUID: GPU-1a1b)\n",
    );
    let sweep = start(&folder, "exp sweep e --repeats 3 --gpus 1 -- sh hold a");
    folder.await_lines("log", 3);
    let_go(&folder, "a");
    sweep.wait().ok();
    let mut starts = starts(&folder);
    starts.sort();
    assert_eq!(starts, ["a GPU-1a1b", "a MIG-c1", "a MIG-c2"]);
    let refused = start(&folder, "exp sweep e --gpus 2 -- true").wait();
    refused.exits(1).says("lists 1 and 2 MIG devices");
}

#[test]
fn a_need_that_cannot_be_met_is_refused_at_once() {
    let folder = machine(2);
    for (command, why) in [
        (
            "exp sweep e --gpus 3",
            "a run needs 3 GPUs, but nvidia-smi lists 2",
        ),
        (
            "exp track e --gpus 3",
            "a run needs 3 GPUs, but nvidia-smi lists 2",
        ),
        (
            "CUDA_VISIBLE_DEVICES=1,1,-1,0 exp sweep e --gpus 2",
            "CUDA_VISIBLE_DEVICES has 1",
        ),
        (
            "CUDA_VISIBLE_DEVICES= exp sweep e --gpus 0.5",
            "0.5 of a GPU, but CUDA_VISIBLE_DEVICES has 0",
        ),
        (
            "CUDA_VISIBLE_DEVICES=7 exp sweep e --gpus 1",
            "'7' in CUDA_VISIBLE_DEVICES is not",
        ),
        (
            "CUDA_VISIBLE_DEVICES=GPU- exp sweep e --gpus 1",
            "the UUID of one GPU",
        ),
        ("exp sweep e --gpus 1.5", "a fraction from 0.001 to 1"),
        (
            "exp sweep e --gpus 1 --env CUDA_VISIBLE_DEVICES=0",
            "so 'env' cannot",
        ),
    ] {
        let refused = start(&folder, &format!("{command} -- sh hold never 0")).wait();
        assert_ne!(refused.says(why).code, 0);
    }
    folder.write("bin/nvidia-smi", "#!/bin/sh\nexit 9");
    start(&folder, "exp track e --gpus 1 -- sh hold never 0")
        .wait()
        .exits(1)
        .says("nvidia-smi failed");
    folder
        .lua("e:run{gpus = 1, fn = function() return {} end}")
        .says("'gpus' is for a child process");
    assert!(starts(&folder).is_empty());
}
