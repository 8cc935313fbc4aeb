//! Several calls at once.

use std::collections::BTreeSet;

use super::machine::*;
use crate::harness::{Folder, wait_until};

#[test]
fn calls_in_several_projects_never_share_a_gpu() {
    let folder = machine(3);
    let calls = [
        "exp --db a.db sweep a --repeats 12 --gpus 1 -- sh hold a 0.03",
        "exp --db b.db sweep b --repeats 4 --gpus 2 --warmup 1 -- sh hold b 0.03",
        "CUDA_VISIBLE_DEVICES=2,1 exp --db c.db race c --independent n=1,2 --minimize m --repeats 3 --gpus 1 -- sh hold c{n} 0.03",
        "exp --db d.db search d --space 'x=uniform(0,1)' --trials 5 --minimize m --gpus 1 -- sh hold d{x} 0.03",
        "exp --db e.db track e --gpus 3 -- sh hold e 0.03",
    ];
    for call in calls.map(|call| start(&folder, call)) {
        call.wait().ok();
    }
    assert_eq!(most_on_one(&folder), 1);
    let starts = starts(&folder);
    let of = |name| starts.iter().filter(move |line| line.starts_with(name));
    assert_eq!(["a", "b", "e"].map(|name| of(name).count()), [12, 5, 1]);
    assert!(of("b").all(|line| line.matches(',').count() == 1));
    assert!(of("c").count() > 0 && of("c").all(|line| !line.ends_with(" 0")));
    assert!(queue(&folder, "holders", "").is_empty());
}

#[test]
fn fractions_fill_the_pool_without_jobs() {
    let folder = machine(2);
    let sweep = start(&folder, "exp sweep e --repeats 9 --gpus 0.33 -- sh hold a");
    folder.await_lines("log", 6);
    assert_eq!(queue(&folder, "holders", "/gpus"), ["0.33"; 6]);
    let_go(&folder, "a");
    sweep.wait().ok();
    assert_eq!((most_on_one(&folder), starts(&folder).len()), (3, 9));
}

#[test]
fn a_large_run_is_not_overtaken_and_its_wait_is_not_timed() {
    let folder = machine(2);
    let small = start(
        &folder,
        "exp sweep small --repeats 4 --gpus 1 -- sh hold s{rep}",
    );
    folder.await_lines("log", 2);
    let large = start(
        &folder,
        "exp sweep e --gpus 2 --timeout 2 -- sh hold large 0",
    );
    large.await_text("waiting for 2 GPUs; GPUs are in use by 'small'");
    for reader in ["status", "watch"] {
        folder
            .exp(&[reader, "e"])
            .prints("GPU 1: small, run ")
            .prints("waiting for 2 GPUs: e, process");
        let shown = folder.json(&format!("{reader} e"));
        assert_eq!(shown["gpus"]["holders"][1]["devices"][0], "1");
        assert_eq!(shown["gpus"]["waiting"][0]["gpus"], 2);
    }
    let_go(&folder, "s1");
    await_waiters(&folder, &["e", "small"]);
    std::thread::sleep(std::time::Duration::from_secs(2));
    ["s2", "s3", "s4"]
        .iter()
        .for_each(|name| let_go(&folder, name));
    large.wait().ok();
    small.wait().ok();
    assert_eq!(starts(&folder)[2], "large 0,1");
    assert!(folder.runs("/duration_s")[0].parse::<f64>().unwrap() < 2.0);
}

#[test]
fn two_sweeps_take_turns() {
    let folder = machine(1);
    let first = start(&folder, "exp sweep a --repeats 3 --gpus 1 -- sh hold a");
    await_start(&folder, "a");
    let second = start(&folder, "exp sweep b --repeats 3 --gpus 1 -- sh hold b");
    await_waiters(&folder, &["b"]);
    let_go(&folder, "a");
    await_start(&folder, "b");
    await_waiters(&folder, &["a"]);
    let_go(&folder, "b");
    first.wait().ok();
    second.wait().ok();
    assert_eq!(starts(&folder)[..4], ["a 0", "b 0", "a 0", "b 0"]);
}

#[test]
fn two_processes_of_one_search_stop_at_its_trials() {
    let folder = machine(1);
    let script = "exp.experiment('e'):search{space = {x = exp.uniform(0, 1)}, trials = 4, minimize = 'm', gpus = 1, jobs = 3,
        confirm = 0, cmd = 'sh hold t{x} 0.1'}";
    folder.write("search.lua", script).sh("exp create e");
    for call in [(); 2].map(|()| start(&folder, "exp exec search.lua")) {
        call.wait().ok();
    }
    assert_eq!((most_on_one(&folder), starts(&folder).len()), (1, 4));
}

#[test]
fn each_stage_has_its_own_gpus_and_so_has_a_call_in_a_callback() {
    let folder = machine(2);
    let script = "exp.experiment('e'):sweep{over = {n = {1, 2}}, gpus = 1,
        stages = {{name = 'both', gpus = 2, cmd = 'sh hold both{n} 0.02'}, {name = 'none', gpus = 0, cmd = 'sh hold none 0'}},
        cmd = ': {both.dir} {none.dir}; sh hold one{n} 0.1',
        on_result = function(run)
            exp.experiment('inner'):run{vars = {n = run.vars.n}, gpus = 2, cmd = 'sh hold inner 0'}
        end}";
    folder.write("stages.lua", script);
    start(&folder, "exp exec stages.lua").wait().ok();
    let mut starts = starts(&folder);
    starts.sort();
    assert_eq!(
        starts[..5],
        ["both1 0,1", "both2 0,1", "inner 0,1", "inner 0,1", "none "]
    );
    assert!(starts[5..].iter().all(|line| line.len() == "one1 0".len()) && starts.len() == 7);
    assert_eq!(most_on_one(&folder), 1);
}

#[test]
fn a_persistent_process_keeps_its_gpu_until_it_makes_way() {
    let folder = machine(1);
    let worker = r#"echo "+ worker $CUDA_VISIBLE_DEVICES" >> log
        while read -r request; do
          echo >> served; [ -e go-worker ] || sleep 0.05
          echo "${request%%,*}, \"m\": 1}"
        done
        sleep 0.2; echo "- worker $CUDA_VISIBLE_DEVICES" >> log"#;
    folder.write("worker", worker);
    let sweep = start(
        &folder,
        "exp sweep e --repeats 600 --persistent --gpus 1 -- sh worker",
    );
    folder.await_lines("served", 3);
    start(&folder, "exp track other --gpus 1 -- sh hold other 0.05")
        .wait()
        .ok();
    let_go(&folder, "worker");
    sweep.wait().ok();
    assert_eq!(starts(&folder), ["worker 0", "other 0", "worker 0"]);
    assert_eq!(
        (most_on_one(&folder), folder.lines("served").len()),
        (1, 600)
    );
}

#[test]
fn slots_hold_across_processes_and_after_a_kill() {
    let folder = machine(0);
    let sweep = |slots: &str, name: &str| {
        folder.start(&format!(
            "exec exp sweep e {slots} --env 'SLOT={{slot}}' --repeats 14 -- sh hold {name}"
        ))
    };
    folder.sh("exp create e");
    let calls = ["--slots a --slots b", "--slots b --slots a", "--slots b"]
        .map(|slots| sweep(slots, "x 0.04"));
    for call in calls {
        call.wait().ok();
    }
    assert_eq!((most_on_one(&folder), starts(&folder).len()), (1, 14));

    let first = sweep("--slots a --rerun", "first");
    await_start(&folder, "first");
    let second = sweep("--slots a --rerun", "second 0");
    second.await_text("waiting for 1 slot");
    first.signal(libc::SIGKILL);
    first.wait();
    std::thread::sleep(std::time::Duration::from_millis(400));
    let_go(&folder, "first");
    second.wait().ok();
    assert_eq!(most_on_one(&folder), 1);
}

#[test]
fn a_value_that_is_listed_twice_is_two_slots() {
    let folder = machine(0);
    let sweep = folder
        .start("exec exp sweep e --slots a --slots a --env 'SLOT={slot}' --repeats 3 -- sh hold x");
    wait_until("two runs have the slot", || most_on_one(&folder) == 2);
    let_go(&folder, "x");
    sweep.wait().ok();
}

#[test]
fn the_rate_holds_across_processes() {
    let folder = Folder::new();
    folder.sh("exp create e");
    for call in
        [(); 3].map(|()| folder.start("exec exp sweep e --repeats 12 --rate 10/s -j 4 -- echo {}"))
    {
        call.wait().ok();
    }
    let gaps = "SELECT julianday(started_at) - lag(julianday(started_at)) OVER (ORDER BY rowid) AS gap FROM runs";
    let shortest: f64 = folder
        .sql(&format!("SELECT min(gap) * 86400 FROM ({gaps})"))
        .parse()
        .unwrap();
    assert!(shortest > 0.097, "{shortest}");
    assert_eq!(BTreeSet::from_iter(folder.runs("/vars/rep")).len(), 12);
    assert_ne!(folder.sql("SELECT count(DISTINCT exec_id) FROM runs"), "1");
}
