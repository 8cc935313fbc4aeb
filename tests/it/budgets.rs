//! Budgets and deadlines.

use serde_json::{Value, json};
use signal_hook::consts::SIGKILL;

use crate::harness::{Folder, column};

fn sweep(flags: &str, script: &str) -> String {
    format!(
        "exp sweep e --independent n=$(seq -s, 30) {flags} --format json -- 'true {{n}}; {script}'"
    )
}

const COSTS_A_TENTH: &str = r#"echo "{\"cost\": 0.1}""#;

fn ending(summary: &Value) -> Value {
    json!([
        summary["completed"],
        summary["remaining"],
        summary["stopped"]
    ])
}

#[test]
fn a_budget_holds_over_jobs_and_later_calls_and_never_looks_complete() {
    let folder = Folder::new();
    let call = |budget: &str| {
        folder
            .sh(&sweep(&format!("-j 4 --budget {budget}"), COSTS_A_TENTH))
            .ok()
    };
    let first = call("cost=1")
        .says("20 not launched")
        .says("; spent 1 of 1 cost; stopped by the budget");
    assert_eq!(
        (ending(&first.json()), &first.json()["spent"]),
        (json!([10, 20, "budget"]), &json!({ "cost": 1.0 }))
    );
    assert_eq!(
        ending(&call("cost=1 --quiet").says("stopped by the budget").json()),
        json!([0, 20, "budget"])
    );
    assert_eq!(folder.json("status e")["status"], "running");
    assert_eq!(
        ending(&call("cost=9 --budget runs=13").json()),
        json!([3, 17, "budget"])
    );
    assert_eq!(
        ending(&call("cost=3").never_says("stopped by").json()),
        json!([17, 0, null])
    );
}

#[test]
fn one_run_goes_alone_until_its_cost_is_known() {
    let folder = Folder::new();
    let script = r#"echo begin >>order; sleep 0.2; echo end >>order; echo "{\"cost\": 2}""#;
    folder.sh(&sweep("-j 8 --budget cost=7", script)).ok();
    assert_eq!(
        folder.lines("order"),
        [
            "begin", "end", "begin", "begin", "begin", "end", "end", "end"
        ]
    );
}

#[test]
fn failed_runs_and_retries_count() {
    let folder = Folder::new();
    let script = format!("{COSTS_A_TENTH}; exit 1");
    let lua = format!(
        "e:sweep {{ over = {{ n = {{ 1, 2 }} }}, retries = 9, backoff = 0, budget = {{ cost = 0.5 }}, cmd = '{{n}} 2>&-; {}' }}",
        script.replace('\\', "\\\\")
    );
    folder.lua(&lua).exits(5).says("stopped by the budget");
    assert_eq!(folder.runs("/status"), ["failed"; 5]);
}

#[test]
fn a_completed_run_without_the_key_is_an_error() {
    let folder = Folder::new();
    let refused = folder
        .sh(&sweep("-j 4 --budget cots=5", COSTS_A_TENTH))
        .exits(1);
    refused.says("no number under 'cots'; did you mean 'cost'?");
    assert_eq!(folder.runs("/status"), ["completed"]);
    folder
        .sh(&sweep("--budget tokens=2", r#"echo "{\"tokens\": 1}""#))
        .ok()
        .says("counts nothing for 1 earlier run without 'tokens'");
    assert_eq!(folder.runs("/status").len(), 3);
    for (budget, message) in [
        ("cost=-1", "0 or more"),
        ("runs=1.5", "whole number"),
        ("cost=lots", "not 'lots'"),
        ("5", "has no '='"),
    ] {
        folder
            .sh(&sweep(&format!("--budget {budget}"), "true"))
            .exits(1)
            .says(message);
    }
}

#[test]
fn rival_processes_share_one_budget() {
    for budget in ["runs=11", "cost=1.1"] {
        let folder = Folder::new();
        folder.sh("exp create e").ok();
        let command = sweep(
            &format!("-j 3 --budget {budget}"),
            &format!("sleep 0.05; {COSTS_A_TENTH}"),
        );
        let rivals = [(); 4].map(|()| folder.start(&command));
        rivals.into_iter().for_each(|rival| _ = rival.wait().ok());
        assert_eq!(folder.runs("/status"), ["completed"; 11]);
    }
}

#[test]
fn runs_that_a_kill_lost_count_at_the_mean() {
    let folder = Folder::new();
    let command = sweep(
        "-j 2 --budget cost=0.6",
        &format!("echo >>begun; [ {{n}} = 1 -o -e go ] || sleep 60; {COSTS_A_TENTH}"),
    );
    let first = folder.start(&format!("exec {command}"));
    folder.await_lines("begun", 3);
    first.signal(SIGKILL);
    first.wait();
    let second = folder
        .write("go", "")
        .sh(&command)
        .ok()
        .says("spent about 0.6 of 0.6 cost");
    assert_eq!(second.json()["completed"], 3);
}

#[test]
fn a_deadline_launches_no_more_and_lets_runs_end() {
    let folder = Folder::new();
    let summary = folder
        .sh(&sweep("-j 2 --deadline 2s", "sleep 2.1; echo {}"))
        .ok()
        .says("stopped by the deadline")
        .json();
    assert_eq!(ending(&summary), json!([2, 28, "deadline"]));
}

#[test]
fn a_script_is_told_why_its_sweep_stopped() {
    let folder = Folder::new();
    let script = r#"local options = { over = { n = { 1, 2, 3, 4, 5, 6 } }, fn = function() return { cost = 2 } end }
      options.budget = { cost = 3, duration_s = "1h" }
      local counts = e:sweep(options)
      print(counts.stopped, counts.remaining, counts.spent.cost, exp.json.encode(counts))
      options.budget, options.on_result = nil, function() return "stop" end
      print(e:sweep(options).stopped)
      print(exp.experiment("f"):sweep { over = options.over, max_failures = 2, cmd = "exit {n}" }.stopped)"#;
    folder.lua(script).exits(5).prints_only(
        "budget\t4\t4.0\t{\"completed\":2,\"failed\":0,\"skipped\":0}\non_result\nmax_failures\n",
    );
}

#[test]
fn a_budget_ends_a_search_and_a_loop_of_single_runs() {
    let folder = Folder::new();
    let script = r#"local fn = function(vars) return { loss = vars.x } end
      print(exp.experiment("s"):search { space = { x = exp.uniform(0, 1) }, trials = 50, minimize = "loss", fn = fn } ~= nil)
      for x = 1, 50 do e:run { vars = { x = x }, fn = fn } end
      print("unreached")"#;
    let output = folder.start_lua(script, "--budget runs=7").wait();
    output
        .ok()
        .prints_only("true\n")
        .says("e:run: 7 completed")
        .says("stopped by the budget");
    assert_eq!(folder.sql("SELECT count(*) FROM runs"), "14");
    assert_eq!(
        column(&folder.json("list"), "/status"),
        ["running", "running"]
    );
}
