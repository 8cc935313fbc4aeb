//! Holders and waiters that are killed, stopped or nested.

use std::time::Duration;

use libc::{SIGCONT, SIGINT, SIGKILL, SIGSTOP};

use super::machine::*;
use crate::harness::wait_until;

#[test]
fn a_gpu_is_held_until_the_last_process_of_a_killed_exp_has_ended() {
    // The shell waits for the kill, and then leaves a program behind that has no descriptor of exp's.
    let leave = |how: &str| {
        format!("'{how} sh hold old <&- >&- 2>&- & until [ -e killed ]; do sleep 0.02; done'")
    };
    let bare = "env -i CUDA_VISIBLE_DEVICES=0";
    for command in [
        format!("sweep old --gpus 1 -- {}", leave(bare)),
        format!("sweep old --gpus 1 -- {}", leave("setsid")),
        format!("track old --gpus 1 -- sh -c {}", leave("")),
        format!("track old --gpus 1 -- {bare} sh hold old"),
    ] {
        let folder = machine(1);
        let old = start(&folder, &format!("exp --db old.db {command}"));
        await_start(&folder, "old");
        wait_until("the process is posted", || {
            queue(&folder, "holders", "/run") != ["null"]
        });
        old.signal(SIGKILL);
        old.wait();
        folder.write("killed", "");
        let new = start(&folder, "exp sweep e --gpus 1 -- sh hold new 0");
        new.await_text("in use by 'old'");
        let_go(&folder, "old");
        new.wait().ok();
        assert_eq!(
            folder.lines("log"),
            ["+ old 0", "- old 0", "+ new 0", "- new 0"],
            "{command}"
        );
    }
}

#[test]
fn a_gpu_is_free_when_its_program_ends_whatever_its_exp_and_the_other_runs_do() {
    for signal in [SIGKILL, SIGSTOP] {
        let folder = machine(2);
        let old = start(
            &folder,
            "exp --db old.db sweep old --repeats 2 --gpus 1 -- sh hold old{rep}",
        );
        wait_until("both are posted", || {
            let runs = queue(&folder, "holders", "/run");
            runs.len() == 2 && !runs.contains(&"null".into())
        });
        old.signal(signal);
        let_go(&folder, "old1");
        start(&folder, "exp track e --gpus 1 -- sh hold new 0")
            .wait()
            .ok();
        assert_eq!(starts(&folder).last().unwrap(), "new 0");
        let_go(&folder, "old2");
    }
}

#[test]
fn a_waiter_that_is_suspended_or_killed_is_passed_over() {
    let folder = machine(1);
    let holder = start(&folder, "exp track holder --gpus 1 -- sh hold holder");
    await_start(&folder, "holder");
    let waiters = [
        ("sweep a", SIGSTOP),
        ("track b", SIGSTOP),
        ("sweep c", SIGKILL),
        ("track d", SIGKILL),
    ]
    .map(|(call, signal)| {
        let waiter = start(&folder, &format!("exp {call} --gpus 1 -- sh hold waiter 0"));
        waiter.await_text("waiting for 1 GPU").signal(signal);
        waiter
    });
    await_waiters(&folder, &["a"]);
    let_go(&folder, "holder");
    holder.wait().ok();
    start(&folder, "exp track e --gpus 1 -- sh hold last 0")
        .wait()
        .ok();
    for waiter in waiters.into_iter().take(2) {
        waiter.signal(SIGCONT);
        waiter.wait().ok();
    }
    assert_eq!(
        starts(&folder),
        ["holder 0", "last 0", "waiter 0", "waiter 0"]
    );
}

#[test]
fn signals_stops_and_deadlines_end_a_wait_and_leave_no_run() {
    let folder = machine(1);
    let holder = start(&folder, "exp track holder --gpus 1 -- sh hold holder");
    await_start(&folder, "holder");
    let wait = |call: &str| {
        let waiter = start(&folder, &format!("exp {call} --gpus 1 -- sh hold never 0"));
        waiter.await_text("waiting for 1 GPU");
        waiter
    };
    for (call, code) in [("sweep e", 130), ("track e", -SIGINT)] {
        let waiter = wait(call);
        waiter.signal(SIGINT);
        waiter.wait().exits(code);
        wait_until("its exp has ended", || {
            folder.json("status e")["active"] == false
        });
        folder.exp(&["status", "e"]).never_says("killed");
        let waiter = wait(call);
        folder.exp(&["stop", "e"]).ok();
        assert_ne!(waiter.wait().code, 0);
    }
    start(
        &folder,
        "exp sweep e --gpus 1 --deadline 0.3 -- sh hold never 0",
    )
    .wait()
    .says("deadline");
    await_waiters(&folder, &[]);
    let_go(&folder, "holder");
    holder.wait().ok();
    std::thread::sleep(Duration::from_millis(200));
    assert_eq!((starts(&folder).len(), folder.runs("/id").len()), (1, 0));
}

#[test]
fn an_exp_inside_a_run_shares_out_the_gpus_of_that_run() {
    let folder = machine(3);
    let inner = "exp sweep inner --repeats 4 --gpus 1 -- sh hold inner 0.05; exp track more --gpus 3 -- true || true";
    start(
        &folder,
        &format!("CUDA_VISIBLE_DEVICES=1,2 exp track e --gpus 2 -- sh -c '{inner}'"),
    )
    .wait()
    .ok()
    .says("a run needs 3 GPUs, but the run that started this exp has 2");
    assert_eq!((most_on_one(&folder), starts(&folder).len()), (1, 4));
    assert!(!folder.read("log").contains(" 0\n"));
}
