//! Detaching, waiting, stopping, renaming and removing.

use serde_json::json;

use crate::harness::{Folder, column, is_alive, wait_until};

/// Runs until the file `go` exists, and notes that it was asked to stop.
const GATED: &str = r#"trap 'echo >>told; exit 0' TERM
echo $$ >>begun
echo "{\"step\": 7, \"loss\": 0.$1}"
until [ -e go ]; do sleep 0.05; done
[ "$1" != "$(cat bad 2>/dev/null)" ]
"#;
const SWEEP: &str =
    "exp sweep e --independent n=1,2,3,4 -j 2 --minimize loss --retries 1 --backoff 0";

/// A folder whose sweeps end with it.
struct Scene(Folder);

impl Drop for Scene {
    fn drop(&mut self) {
        self.0.sh("exp stop e");
    }
}

fn scene() -> Scene {
    let folder = Folder::new();
    folder.write("gated.sh", GATED);
    Scene(folder)
}

fn detached(flags: &str) -> Scene {
    let scene = scene();
    scene
        .0
        .sh(&format!("{SWEEP} {flags} --detach -- sh gated.sh {{n}}"))
        .ok();
    scene.0.await_lines("begun", 2);
    scene
}

#[test]
fn a_detached_script_lets_go_of_its_caller_and_wait_has_its_words() {
    let Scene(folder) = &scene();
    let script = r#"print("before") exp.experiment("e"):sweep { over = { n = { 1, 2 } }, cmd = "sh gated.sh {n}" } io.write("after\n")"#;
    // Each `cat` ends only when every copy of its pipe is closed, and then the caller's whole group is killed.
    folder
        .write("s.lua", script)
        .sh("{ exp exec - --detach <s.lua 2>&1 7>&1 9>&8 | cat; } 8>&1 | cat >said; kill -KILL 0");
    assert!(folder.read("said").contains("exp wait e") && folder.read("said").contains("before"));
    folder
        .sh("exp wait e --timeout 0.2")
        .exits(6)
        .prints("still at work");
    assert_eq!(folder.json("status e")["active"], true);
    folder.write("bad", "2").write("go", "");
    for _ in 0..2 {
        folder
            .sh("exp wait e")
            .exits(5)
            .prints("before\nafter\ne: 1 completed, 1 failed")
            .says("exited with status 1");
    }
    let summary = folder.sh("exp wait e --format json").exits(5).json();
    assert_eq!(
        (
            &summary["printed"],
            &summary["active"],
            &summary["remaining"]
        ),
        (&json!("before\nafter\n"), &json!(false), &json!(1))
    );
    folder
        .sh("rm bad; exp exec s.lua; ls .exp")
        .ok()
        .never_says(".stdout");
    folder
        .sh("exp wait e")
        .ok()
        .prints("1 completed, 0 failed, 1 skipped");
}

#[test]
fn wait_gives_the_runs_that_remain_of_a_sweep_and_not_of_a_race() {
    let folder = Folder::new();
    let wait = |command: &str| {
        let start = format!(
            "exp {command} {command} --independent n=1,2 --maximize m --detach -- 'sleep 60{{n}}'"
        );
        folder.sh(&start).ok();
        let waited = folder.sh(&format!("exp wait {command} --timeout 0.1"));
        folder.sh(&format!("exp stop {command}")).ok();
        waited.exits(6)
    };
    wait("sweep").prints("0 failed, 2 remaining");
    wait("race").prints("0 failed").never_says("remaining");
}

#[test]
fn detach_returns_an_early_end_as_exec_would() {
    let folder = Folder::new();
    folder
        .start_lua("error('oops')", "--detach")
        .wait()
        .exits(1)
        .says("oops");
    folder
        .sh("exp sweep e --detach -- no-such-program x")
        .exits(5)
        .says("no-such-program");
    folder.sh("exp sweep e -- echo {}").ok();
    let summary = folder
        .sh("exp sweep e --detach --format json -- echo {}")
        .ok()
        .json();
    assert_eq!(
        (&summary["skipped"], &summary["detached"]),
        (&json!(1), &json!(null))
    );
    folder
        .sh("exp delete e --force; ls .exp")
        .ok()
        .never_says("-exec-");
}

#[test]
fn wait_tells_of_a_kill() {
    let Scene(folder) = &scene();
    let started = folder
        .sh(&format!(
            "{SWEEP} --detach --format json -- sh gated.sh {{n}}"
        ))
        .ok()
        .json();
    let waiting = folder.start("exp wait e");
    folder
        .sh(&format!("kill -KILL {}; touch go", started["pid"]))
        .ok();
    waiting.wait().exits(1).prints("was killed");
    folder
        .sh("exp status e")
        .ok()
        .prints("Status: stopped")
        .prints("was killed");
    assert_eq!(folder.json("status e")["status"], "running");
}

#[test]
fn stop_interrupts_every_sweep_of_its_experiment_and_no_other() {
    let Scene(folder) = &detached("");
    let rival = folder.start(&format!("exec {SWEEP} -- sh gated.sh {{n}}"));
    let other = folder.start("exec exp sweep other -- sh gated.sh 9");
    folder.await_lines("begun", 5);
    assert_eq!(
        folder.json("stop e"),
        json!({ "processes": 2, "active": false })
    );
    rival.wait().exits(143).says("stopped by exp stop");
    assert_eq!(folder.runs("/failure"), ["interrupted"; 4]);
    assert_eq!(folder.lines("told").len(), 4);
    folder
        .sh("exp wait e")
        .exits(143)
        .prints("stopped by exp stop");
    folder.sh("exp list").ok().prints("stopped");
    folder.sh("exp stop e").ok().says("no process is at work");
    folder.write("go", "");
    other.wait().ok();
}

#[test]
fn stop_reaches_a_script_that_is_stuck() {
    let folder = Folder::new();
    let script = folder.start_lua("e:sweep { fn = function() io.open('begun', 'w'):write('\\n'):close() while true do end end }", "");
    folder.await_lines("begun", 1);
    folder.sh("exp stop e").ok();
    script.wait().exits(143);
}

#[test]
fn a_drain_lets_runs_finish_and_launches_no_more() {
    let Scene(folder) = &detached("");
    folder
        .sh("exp stop e --drain")
        .ok()
        .says("launches no more");
    let summary = folder.sh("touch go; exp wait e --format json").ok().json();
    assert_eq!(
        (
            &summary["completed"],
            &summary["remaining"],
            &summary["stopped"]
        ),
        (&json!(2), &json!(2), &json!("drain"))
    );
    assert!(!folder.path("told").exists());
}

#[test]
fn a_stopped_run_fails_gracefully_and_is_not_retried() {
    let Scene(folder) = &detached("");
    let ids = folder.runs("/id");
    folder
        .sh(&format!("exp run rm {}", ids[0]))
        .exits(1)
        .says("exp run stop");
    assert_eq!(
        folder.json(&format!("run stop {}", ids[0]))["status"],
        "failed"
    );
    assert_eq!(folder.lines("told").len(), 1);
    folder
        .sh(&format!("exp run stop {}", ids[0]))
        .exits(1)
        .says("has ended already");
    let pids = folder.await_lines("begun", 3);
    assert_eq!(pids.iter().filter(|pid| is_alive(pid)).count(), 2);
    folder.sh("touch go; exp wait e").exits(5);
    assert_eq!(folder.runs("/failure"), ["manual", "null", "null", "null"]);
}

#[test]
fn run_fail_on_a_live_run_names_what_stops_it() {
    let Scene(folder) = &detached("");
    let id = &folder.runs("/id")[0];
    folder
        .sh(&format!("exp run fail {id}"))
        .ok()
        .says("exp run stop");
    folder.sh(&format!("exp run stop {id}")).ok();
    assert_eq!(folder.lines("told").len(), 1);
}

#[test]
fn readers_show_the_runs_under_way() {
    let Scene(folder) = &detached("");
    wait_until("steps are stored", || {
        folder.sql("SELECT count(*) FROM steps") == "2"
    });
    folder.sh("exp run list e").ok().prints("step 7 loss 0.2");
    folder
        .sh("exp watch e")
        .ok()
        .prints("0/4 done, 0 failed, 2 running")
        .prints("n=1 ▁ step 7 loss 0.1");
    let running = &folder.json("watch e")["running"];
    assert!(column(running, "/value") == ["0.1", "0.2"] && running[0]["elapsed_s"].is_number());
    folder.sh("exp rename e f").exits(1).says("exp stop");
    folder
        .sh("touch go; exp wait e; exp watch e")
        .ok()
        .prints("best loss 0.1: n=1")
        .prints("; completed");
}

#[test]
fn the_time_left_follows_from_the_runs_so_far() {
    let Scene(folder) = &scene();
    folder.sh("exp sweep e --independent n=$(seq -s, 1000) -j 2 --detach -- 'sleep 0.3; echo {} {n} >&2; echo {}'").ok();
    wait_until("there is a forecast", || {
        folder.json("status e")["eta_s"].is_number()
    });
    assert!(folder.json("describe e")["eta_s"].as_f64().unwrap() > 140.0);
    folder.sh("exp stop e").ok();
    assert_eq!(folder.json("status e")["eta_s"], json!(null));
}

#[test]
fn a_renamed_experiment_keeps_its_runs_and_its_command() {
    let folder = Folder::new();
    folder
        .sh("exp sweep old --independent n=1 -- echo {} old; exp create taken")
        .ok();
    folder
        .sh("exp rename old taken")
        .exits(1)
        .says("already exists");
    folder.sh("exp rename old new").ok();
    folder.sh("exp status old").exits(2);
    let command = folder.json("status new")["resume_command"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(command, "exp sweep new --independent n=1 -- echo '{}' old");
    folder
        .sh(&command)
        .ok()
        .says("1 skipped")
        .never_says("another command");
    folder.lua("e:sweep { cmd = 'echo {}' }").ok();
    folder
        .sh("exp rename e f")
        .ok()
        .says("change the name in its script");
    assert_eq!(folder.json("status f")["resume_command"], json!(null));
}

#[test]
fn several_runs_are_removed_together_or_not_at_all() {
    let folder = Folder::new();
    folder
        .sh("exp sweep e --independent n=0,00,000,1,2 -- 'echo {} | tee {run_dir}/f; exit {n}'")
        .exits(5);
    let ids = folder.runs("/id");
    folder
        .sh(&format!("exp run rm {} ZZZZZZZZ", ids[0]))
        .exits(3);
    folder
        .sh(&format!("exp run rm {0} {1} {0}", ids[0], ids[1]))
        .ok();
    folder
        .sh("exp run rm --experiment e --status failed")
        .exits(1)
        .says("from 'e' 2 failed runs, with 6");
    folder
        .sh("exp run rm --experiment e")
        .exits(1)
        .says("--status");
    assert_eq!(
        folder.json("run rm --experiment e --status failed --force")["deleted"],
        json!(ids[3..])
    );
    folder
        .sh("ls .exp/*-runs")
        .prints_only(&format!("{}\n", ids[2]));
}

#[test]
fn a_subfolder_is_told_of_the_database_above() {
    let folder = Folder::new();
    folder.sh("exp create e; mkdir -p a/b").ok();
    let above = format!(
        "a folder above has {}",
        folder
            .path(".exp/experiments.db")
            .canonicalize()
            .unwrap()
            .display()
    );
    folder.sh("cd a/b; exp list").ok().says(&above);
    folder.sh("cd a/b; exp status e").exits(2).says(&above);
    folder
        .sh("exp status f; exp --db a/b/x.db list")
        .never_says("above");
}

#[test]
fn the_best_point_is_that_with_the_best_mean_and_an_error_after_the_sweep_shows() {
    let folder = Folder::new();
    let fn_ = "function(vars) return { ok = vars.case < vars.limit } end";
    folder.lua(&format!("e:sweep {{ over = {{ limit = {{ 2, 4 }} }}, cases = {{ 1, 2, 3, 4 }}, maximize = 'ok', fn = {fn_} }} error('boom')")).exits(1);
    folder
        .sh("exp watch e")
        .prints("best ok 0.75: limit=4 (the mean of 4 runs)")
        .prints("boom");
    folder.sh("exp status e").prints("boom");
}
