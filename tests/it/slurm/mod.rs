//! The Slurm backend, each test on a private cluster of its own.
//!
//! `tests/slurm/cluster.sh` starts the cluster with the settings that a test is about. The process tracker is
//! `proctrack/pgid`, which signals only the batch shell, as `proctrack/cgroup` does. Some tests use
//! `proctrack/linuxproc`. Late files, and locks that hold on only one host, are simulated.

mod capture;
mod cluster;
mod environment;
mod gpus;
mod leftovers;
mod packs;
mod persistent;
mod preemption;
mod refusals;
mod signals;
mod stages;
mod time_limits;

use libc::{SIGHUP, SIGKILL, SIGTERM};

use self::cluster::{Cluster, GATED};
use crate::harness::{Folder, column, is_alive, wait_until};

#[test]
fn without_sbatch_the_error_says_so_and_no_run_is_left() {
    let folder = Folder::new();
    folder
        .sh(&format!(
            "PATH=/nowhere '{}' sweep e --backend slurm -- true",
            crate::harness::EXP
        ))
        .exits(1)
        .says("needs 'sbatch'");
    assert!(folder.runs("/id").is_empty());
}

#[test]
#[ignore = "needs Slurm"]
fn a_sweep_goes_out_in_arrays_and_comes_back_whole() {
    let cluster = Cluster::start("MaxArraySize=3");
    let value = "it's \"$(touch ran)\" `x` %a\n#SBATCH é";
    cluster.write("in here/job", r#"printf %s "$1" > "$2.txt"; cat >> "$2.txt"; echo "${EXP_DB-unset} $KEY" >&2; echo "{\"step\": 1, \"cpus\": $SLURM_CPUS_PER_TASK}""#);
    let options = "cwd = 'in here', stdin = '{v}', env = {KEY = '{v}'}, artifacts = '{run_id}.txt', slurm = {cpus_per_task = 2, time = 5}";
    let script = format!(
        "exp.experiment('e'):sweep{{over = {{a = exp.range(1, 7), v = [[{value}]]}}, cmd = {{'sh', 'job', '{{v}}', '{{run_id}}'}}, {options}}}"
    );
    cluster.write("s.lua", script).sh("export EXP_DB='100% é/x.db'; exp exec s.lua --backend slurm; mkdir .exp; mv 100*/x.db .exp/experiments.db; rmdir 100*").ok();
    assert_eq!(cluster.runs("/output/cpus"), ["2"; 7]);
    assert_eq!(
        cluster
            .runs("/slurm_job")
            .iter()
            .map(|job| job.split_once('_').unwrap().1)
            .collect::<String>(),
        "0120120"
    );
    let run = &cluster.runs("/id")[6];
    cluster
        .exp(&["run", "get", run, &format!("{run}.txt")])
        .prints_only(&value.repeat(2));
    cluster
        .exp(&["run", "logs", run, "--stderr"])
        .prints_only(&format!("unset {value}\n"));
    let shown = cluster.json(&format!("run show {run}"));
    assert!(
        column(&shown["steps"], "/step") == ["1"]
            && (shown["host"] == "one" || shown["host"] == "two")
    );
}

#[test]
#[ignore = "needs Slurm"]
fn failures_retries_and_timeouts_are_as_they_are_locally() {
    let cluster = Cluster::start("");
    let cmds = r#"({'exit 3', {'no-such-program'}, 'kill -9 $$', 'echo hi', 'trap "" TERM; sleep 1000 & echo $! >> pids; wait', 'mkdir once || echo {}'})[v.a]"#;
    cluster
        .sweep(&format!(
            "over = {{a = exp.range(1, 6)}}, timeout = 2, grace = 1, retries = 1, cmd = function(v) return {cmds} end"
        ))
        .wait()
        .exits(5)
        .says("1 completed, 5 failed");
    assert_eq!(
        cluster.runs("/failure")[..6],
        [
            "exit",
            "spawn",
            "signal",
            "no-output",
            "timeout",
            "no-output"
        ]
    );
    assert!(
        cluster.lines("pids").len() == 2 && !cluster.lines("pids").iter().any(|pid| is_alive(pid))
    );
}

#[test]
#[ignore = "needs Slurm"]
fn a_queued_run_is_pending_and_its_timeout_has_not_begun() {
    let cluster = Cluster::start("");
    let sweep = cluster.sweep(
        "over = {a = {1, 2, 3}}, jobs = 2, timeout = 3, slurm = {begin = 'now+6'}, cmd = 'echo {}'",
    );
    sweep.await_text("3 to run");
    cluster.await_statuses(&["pending"; 2]);
    sweep.wait().ok();
}

#[test]
#[ignore = "needs Slurm"]
fn jobs_outlive_the_coordinator_and_nothing_is_submitted_twice() {
    for signal in [SIGKILL, SIGHUP] {
        let cluster = Cluster::start("MinJobAge=2");
        let sweep = cluster.gated(6, "");
        cluster.await_lines("began", 4);
        sweep.signal(signal);
        sweep.wait();
        assert_eq!(cluster.runs("/failure"), ["null"; 6]);
        cluster.write("go", "");
        if signal == SIGKILL {
            cluster.await_queue("--states=all", "");
        }
        cluster
            .gated(7, "")
            .wait()
            .ok()
            .says("collecting 6 Slurm jobs")
            .says("7 completed");
        assert_eq!(
            (cluster.lines("began").len(), cluster.runs("/id").len()),
            (7, 7)
        );
        cluster.sh("ls .exp").prints_only("experiments.db\n");
    }
}

#[test]
#[ignore = "needs Slurm"]
fn a_signal_cancels_the_jobs_of_this_sweep_only() {
    let cluster = Cluster::start("");
    cluster
        .sh("sbatch --job-name=bystander --output=/dev/null --wrap 'sleep 1000'")
        .ok();
    let sweep = cluster.sweep(&format!(
        "over = {{a = exp.range(1, 6)}}, cmd = [[trap 'sleep 1; echo >> saved; exit 0' TERM; {GATED}]]"
    ));
    cluster.await_lines("began", 3);
    wait_until("three are seen to run", || {
        cluster
            .runs("/status")
            .iter()
            .filter(|status| *status == "running")
            .count()
            == 3
    });
    sweep.signal(SIGTERM);
    sweep.wait().exits(143);
    assert_eq!(cluster.runs("/failure"), ["interrupted"; 6]);
    assert_eq!(cluster.lines("saved").len(), 3);
    cluster.await_queue("", "bystander");
}

#[test]
#[ignore = "needs Slurm"]
fn each_end_that_slurm_brings_has_its_true_reason() {
    let cluster = Cluster::start(
        "JobAcctGatherType=jobacct_gather/linux JobAcctGatherFrequency=task=1 JobAcctGatherParams=OverMemoryKill \
         SelectTypeParameters=CR_CPU_Memory ProctrackType=proctrack/linuxproc",
    );
    let hog = "[ {a} != 3 ] || awk \"BEGIN { s = 1; for (i = 0; i < 27; i++) s = s s; while (1) system(\\\"sleep 1\\\") }\"";
    let sweep = cluster.sweep(&format!("over = {{a = exp.range(1, 4)}}, slurm = {{mem = '60M', no_requeue = true, time = 5}}, cmd = [[{hog}; trap 'echo {{}}; exit 0' TERM; {GATED}]]"));
    sweep.await_text("ran out of memory");
    cluster.await_statuses(&["running", "running", "failed", "running"]);
    let (jobs, hosts) = (cluster.runs("/slurm_job"), cluster.runs("/host"));
    cluster
        .sh(&format!(
            "scancel {}; scontrol update JobId={} EndTime=now+1",
            jobs[0], jobs[1]
        ))
        .ok();
    cluster.await_statuses(&["failed", "failed", "failed", "running"]);
    cluster
        .sh(&format!(
            "scontrol update NodeName={} State=DOWN Reason=test",
            hosts[3]
        ))
        .ok();
    sweep.wait().exits(5);
    assert_eq!(
        cluster.runs("/failure"),
        ["interrupted", "timeout", "signal", "lost"]
    );
    assert_eq!(
        cluster.runs("/reason"),
        [
            "cancelled in Slurm, not by exp",
            "reached its time limit in Slurm",
            "ran out of memory",
            "its node failed"
        ]
    );
}

#[test]
#[ignore = "needs Slurm"]
fn a_waiting_job_that_is_cancelled_fails_and_a_requeued_one_keeps_the_steps_it_does_not_repeat() {
    let cluster = Cluster::start("");
    let cmd = r#"n=${SLURM_RESTART_COUNT:-0}; for step in $((n + 1)) $((n + 2)); do echo "{\"step\": $step, \"start\": $n}"; done; [ $n = 1 ] || sleep 1000"#;
    let sweep = cluster.sweep(&format!(
        "over = {{a = {{1, 2}}}}, slurm = {{nodelist = 'one', cpus_per_task = 2}}, cmd = [[{cmd}]]"
    ));
    sweep.await_text("2 to run");
    cluster.await_statuses(&["running", "pending"]);
    let steps = || cluster.json(&format!("run show {}", cluster.runs("/id")[0]))["steps"].clone();
    wait_until("its steps are stored", || steps()[1].is_object());
    let jobs = cluster.runs("/slurm_job");
    cluster
        .sh(&format!(
            "scancel {}; scontrol requeue {}",
            jobs[1], jobs[0]
        ))
        .ok();
    wait_until("it waits again", || cluster.runs("/status")[0] == "pending");
    cluster
        .sh(&format!("scontrol update JobId={} StartTime=now", jobs[0]))
        .ok();
    sweep.wait().exits(5);
    assert_eq!(cluster.runs("/failure"), ["null", "interrupted"]);
    assert_eq!(column(&steps(), "/step"), ["1", "2", "3"]);
    assert_eq!(column(&steps(), "/start"), ["0", "1", "1"]);
}

#[test]
#[ignore = "needs Slurm"]
fn results_that_show_late_are_waited_for() {
    let cluster = Cluster::start("");
    let sweep = cluster.gated(1, "");
    cluster.await_lines("began", 1);
    sweep.signal(SIGKILL);
    sweep.wait();
    cluster.write("go", "");
    cluster.await_queue("", "");
    cluster.sh("mkdir held; mv .exp/*-spool/*/0.0.* held").ok();
    let sweep = cluster.gated(1, "");
    sweep.await_text("collecting");
    // The delays are the lateness itself: first nothing shows, then the exit status without the output.
    cluster.sh("sleep 5; mv held/*.start held/*.exit .exp/*-spool/*/; sleep 3; mv held/* .exp/*-spool/*/").ok();
    sweep.wait().ok();
    assert_eq!(cluster.runs("/status"), ["completed"]);
}

#[test]
#[ignore = "needs Slurm"]
fn a_search_runs_and_a_trailing_job_is_pruned() {
    let cluster = Cluster::start("");
    let shared = format!(
        "prune = 'median', minimize = 'loss', backend = 'slurm', cmd = [[{}]]",
        crate::search::LEARNER
    );
    cluster.lua(&format!("print(e:search{{space = {{level = exp.int(1, 3)}}, trials = 3, {shared}}}.vars.level) print(e:run{{vars = {{level = 9}}, {shared}}}.status)")).ok().prints_only("1\npruned\n");
    assert!(cluster.path("saved").exists());
    cluster.await_queue("", "");
}

#[test]
#[ignore = "needs Slurm"]
fn metrics_are_followed_on_a_node_and_a_folder_is_taken_over() {
    let cluster = Cluster::start("");
    let options =
        "metrics = {'log', '{run_dir}/m.log'}, timeout = 3, retries = 1, backoff = 0, cmd = [[
        echo epoch=$(($(cat {run_dir}/m.log | wc -l) + 1)) a=1 >> {run_dir}/m.log; echo b=2 >&2
        [ -f {run_dir}/seen ] || { touch {run_dir}/seen; sleep 600; }]]";
    let sweep = cluster.sweep(options);
    sweep.await_text("1 to run");
    cluster.await_statuses(&["running"]);
    wait_until("a step is stored", || {
        cluster.sql("SELECT count(*) FROM steps") != "0"
    });
    sweep.wait().ok();
    assert_eq!(cluster.runs("/output/epoch"), ["1", "2"]);
    assert_eq!(cluster.runs("/output/b"), ["2", "2"]);
    assert!(cluster.json("run list e")[1]["cpu_s"].is_number());
}

#[test]
#[ignore = "needs Slurm"]
fn a_race_keeps_its_budget_and_goes_on_after_a_kill() {
    let cluster = Cluster::start("");
    let race = |budget: u32| {
        let flags = format!(
            "--independent p=1,2 --cases cases.csv --maximize m --backend slurm -j 8 --budget cost={budget}"
        );
        format!(
            r#"exec exp race e {flags} --format json -- echo '{{"m": {{p}}{{digit}}, "cost": 2}}'"#
        )
    };
    cluster
        .sh("(echo id,digit; seq 50 | sed 's/.*\\(.\\)$/&,\\1/') >cases.csv")
        .ok();
    assert_eq!(cluster.sh(&race(9)).ok().json()["stopped"], "budget");
    assert_eq!(cluster.runs("/status"), ["completed"; 5]);
    let killed = cluster.0.start(&race(100));
    wait_until("jobs are submitted", || {
        cluster.sql("SELECT count(slurm_job) > 5 FROM runs") == "1"
    });
    killed.signal(SIGKILL);
    killed.wait();
    let summary = cluster.sh(&race(100)).ok().json();
    assert_eq!(
        (summary["best"]["p"].as_str(), summary["runs"].as_u64()),
        (Some("2"), Some(22))
    );
    cluster.await_queue("", "");
}

#[test]
#[ignore = "needs Slurm"]
fn a_detached_coordinator_stops_one_job_and_then_all() {
    let cluster = Cluster::start("");
    cluster
        .sh("exp sweep e --independent n=1,2 --backend slurm --detach -- 'true {n}; sleep 600'")
        .ok();
    cluster.await_statuses(&["running", "running"]);
    cluster
        .sh(&format!("exp run stop {}", cluster.runs("/id")[0]))
        .ok();
    assert_eq!(cluster.runs("/failure"), ["manual", "null"]);
    cluster.sh("exp stop e; exp wait e").exits(143);
    assert_eq!(cluster.runs("/failure"), ["manual", "interrupted"]);
    cluster.await_queue("", "");
}

#[test]
#[ignore = "needs Slurm"]
fn a_temporary_failure_is_retried_without_retries() {
    let cluster = Cluster::start("");
    cluster
        .write("job", "mkdir once && exit 75; echo {}")
        .sh("exp sweep e --backend slurm --backoff 0 -- sh job")
        .ok();
    assert_eq!(cluster.runs("/status"), ["failed", "completed"]);
    assert_eq!(cluster.runs("/failure")[0], "temporary");
}
