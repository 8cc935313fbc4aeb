//! Stages: each step of a pipeline is paid for once.

use libc::SIGKILL;
use serde_json::json;

use crate::harness::{Folder, column};

/// Each step adds a line to a file of its own name in `log/`.
const PIPELINE: &str = r#"exp.experiment("e", { maximize = "correct" }):sweep {
  over = { model = { "small", "large" }, chunk = { 200, 800 } },
  cases = "questions.jsonl",
  stages = {
    { name = "index", cmd = "sh index.sh {chunk} {run_dir}", inputs = "corpus" },
    { name = "ask", cmd = "sh ask.sh {model} {index.dir}", stdin = "{question}" },
  },
  cmd = { "sh", "grade.sh", "{answer}" },
  stdin = "{ask.text}",
}"#;

fn pipeline() -> Folder {
    let folder = Folder::new();
    folder
        .sh("mkdir log corpus; touch log/index log/ask log/grade; echo one > corpus/a")
        .ok();
    folder
        .write("p.lua", PIPELINE)
        .write("questions.jsonl", "{\"id\": 1, \"question\": \"it's $x\", \"answer\": \"it's\"}\n{\"id\": 2, \"question\": \"b\", \"answer\": \"z\"}\n")
        .write("lib.sh", "# shared\n")
        .write("index.sh", ". ./lib.sh\necho $1 >> log/index; echo $1 > \"$2/size\"\n")
        .write("ask.sh", "echo $1 >> log/ask\necho \"{\\\"text\\\": \\\"$(cat) $(cat \"$2/size\")\\\", \\\"cost\\\": 1}\"\n")
        .write("grade.sh", "echo x >> log/grade\necho \"{\\\"correct\\\": $(grep -c \"$1\")}\"\n");
    folder
}

/// Returns how often each step has been launched since the last call.
fn launched(folder: &Folder) -> [usize; 3] {
    ["index", "ask", "grade"].map(|step| {
        let path = format!("log/{step}");
        let count = folder.lines(&path).len();
        folder.write(&path, "");
        count
    })
}

#[test]
fn each_stage_runs_once_for_the_values_that_it_names() {
    let folder = pipeline();
    let summary = folder
        .sh("exp exec p.lua --jobs 8 --format json")
        .ok()
        .never_says("no placeholder")
        .json();
    assert_eq!(summary["completed"], 8);
    assert_eq!(column(&summary["stages"], "/completed"), ["2", "8"]);
    assert_eq!(launched(&folder), [2, 8, 8]);
    assert_eq!(
        folder
            .runs("/output/correct")
            .iter()
            .filter(|it| *it == "1")
            .count(),
        4
    );
    folder.sh("exp exec p.lua").ok().says("8 skipped");
    folder.sh("exp exec p.lua --rerun").ok();
    assert_eq!(launched(&folder), [0, 0, 8]);
}

#[test]
fn an_edit_redoes_its_step_and_what_follows() {
    let folder = pipeline();
    folder.sh("exp exec p.lua").ok();
    launched(&folder);
    folder.sh("echo '# edit' >> grade.sh").ok();
    let steps = &folder.json("status e")["stages"];
    assert_eq!(column(steps, "/reused"), ["2", "8", "0"]);
    assert_eq!(
        steps[2],
        json!({"name": "cmd", "reused": 0, "to_do": 8, "why": ["grade.sh changed"]})
    );
    assert_eq!(
        &folder.json("exec p.lua --refresh --dry-run")["stages"],
        steps
    );
    folder.sh("exp exec p.lua --refresh").ok();
    assert_eq!(launched(&folder), [0, 0, 8]);

    folder
        .sh("echo '# edit' >> lib.sh; exp exec p.lua")
        .ok()
        .says("changed: lib.sh");
    assert_eq!(launched(&folder), [0, 0, 0]);
    folder
        .sh("exp status e")
        .prints("index  0 reused, 2 to do (lib.sh changed)")
        .prints("ask    0 reused, 8 to do (it depends on index)");
    folder.sh("exp exec p.lua --refresh").ok();
    assert_eq!(launched(&folder), [2, 8, 8]);

    folder.sh("echo two > corpus/a; exp exec p.lua").ok();
    assert_eq!(launched(&folder), [2, 8, 8]);
    folder.sh("echo one > corpus/a; exp exec p.lua").ok();
    assert_eq!(launched(&folder), [0, 0, 0]);

    folder.sh("exp exec p.lua --rerun-from ask").ok();
    assert_eq!(launched(&folder), [0, 8, 8]);
    folder
        .sh("exp exec p.lua --rerun-from aks")
        .exits(1)
        .says("no call of the script has the stage 'aks'");
    folder
        .sh("sed -i.old 's/\"z\"/\"b\"/' questions.jsonl; exp exec p.lua")
        .ok();
    assert_eq!(launched(&folder), [0, 0, 4]);
    assert_eq!(
        folder.json("compare e --current").as_array().unwrap().len(),
        8
    );
}

#[test]
fn a_changed_command_leaves_one_version_of_a_stage_in_use() {
    let folder = Folder::new();
    let sweep = |version: u32, flags: &str| {
        folder.sh(&format!(
            r#"exp sweep e {flags} --stage 'make=echo {{\"v\": {version}}}' -- echo '{{"v": {{make.v}}, "x": {{x}}}}'"#
        )).ok()
    };
    let current = || column(&folder.json("compare e --current"), "/v");
    sweep(1, "--independent x=1");
    sweep(2, "--independent x=1,2").says("did not have today's version of the stage make");
    assert_eq!(current(), ["1", "1"]);
    sweep(2, "--refresh --budget runs=3");
    assert_eq!(current(), ["2"]);
}

#[test]
fn a_stage_whose_folder_is_gone_runs_again_only_when_it_is_needed() {
    let folder = pipeline();
    folder
        .sh("exp exec p.lua && rm -r .exp/experiments.db*/*/")
        .ok();
    launched(&folder);
    folder.sh("exp exec p.lua --rerun").ok();
    assert_eq!(launched(&folder), [0, 0, 8]);
    folder.write(
        "p.lua",
        PIPELINE.replace("\"large\"", "\"large\", \"huge\""),
    );
    folder
        .sh("exp exec p.lua --dry-run")
        .says("2 to do (its folder is gone)");
    folder.sh("exp exec p.lua --jobs 3").ok();
    assert_eq!(launched(&folder), [2, 4, 4]);
    assert_eq!(folder.json("status e")["outdated_runs"], 0);

    folder.write("p.lua", PIPELINE.replace("\"large\"", "\"tiny\""));
    folder
        .sh("rm .exp/experiments.db*/*/size; echo '# edit' >> index.sh; exp exec p.lua")
        .exits(1)
        .says("add --refresh");
    assert_eq!(launched(&folder), [0, 0, 0]);
}

#[test]
fn a_write_into_the_folder_of_a_stage_is_reported() {
    let folder = Folder::new();
    let sweep =
        "exp sweep e --stage 'data=echo 1 > {run_dir}/a' -- 'echo {x} >> {data.dir}/a; echo {}'";
    folder
        .sh(&sweep.replace(" e ", " e --independent x=1 "))
        .ok()
        .says("the folder of the stage 'data' was modified by run");
    folder
        .sh(&sweep.replace(" e ", " e --independent x=1,2 "))
        .ok()
        .says("has been modified since it ran");
}

#[test]
fn a_shared_failure_is_reported_once_and_scored_against_nobody() {
    let folder = Folder::new();
    let call = "e --independent v=a,b --maximize s --max-failures 2 --repeats 5 --format json --stage 'prep=echo {v} >> tried; test {v} = b || { echo broken >&2; exit 3; }' -- echo '{\"s\": {rep}, \"v\": \"{v}\"}'";
    let output = folder
        .sh(&format!("exp sweep {call}"))
        .exits(5)
        .says("| broken")
        .says("blocks 5 points");
    let summary = output.json();
    assert_eq!(
        ["completed", "failed", "blocked", "remaining"].map(|key| summary[key].clone()),
        [5, 0, 5, 5]
    );
    assert_eq!(column(&summary["failures"], "/stage"), ["prep"]);
    assert_eq!(folder.lines("tried"), ["a", "b"]);
    assert_eq!(folder.runs("/status"), ["completed"; 5]);

    let race = folder.sh(&format!("exp race {call}")).exits(5).json();
    assert_eq!(
        (&race["verdict"], &race["stopped"]),
        (&json!("undecided"), &json!("stage_failed"))
    );
    assert_eq!(column(&race["groups"], "/failed"), ["0", "0"]);
}

#[test]
fn the_failure_of_a_stage_that_one_point_has_to_itself_is_that_points() {
    let folder = Folder::new();
    let sweep = "exp sweep e --independent v=a,b --repeats 2 --maximize s --retries 1 --backoff 0 --stage 'train=echo {v}{rep} >> tried; test -e ok -o {v}{rep} != a2' -- 'echo {v} >> graded; echo {\\\"s\\\": {rep}}'";
    folder.sh(sweep).exits(5).says("3 completed, 1 failed");
    assert_eq!(
        (folder.lines("tried").len(), folder.lines("graded").len()),
        (5, 3)
    );
    assert_eq!(
        folder
            .runs("/failure")
            .iter()
            .filter(|it| *it == "stage")
            .count(),
        1
    );
    folder
        .sh(&format!("touch ok; {sweep}"))
        .ok()
        .says("1 completed, 0 failed, 3 skipped");
}

#[test]
fn waiting_points_hold_no_job_and_two_processes_share_a_stage() {
    let folder = Folder::new();
    let sweep = "exp sweep e --independent a=slow,quick --independent n=1,2,3,4 --jobs 2 --stage 'prep=echo {a} >> preps; while [ {a} = slow -a ! -e go ]; do sleep 0.05; done' -- 'echo {a}{n} >> runs; echo {}'";
    let first = folder.start(sweep);
    assert_eq!(folder.await_lines("runs", 4).len(), 4);
    let second = folder.start(sweep);
    second.await_text("waiting for a stage");
    folder.write("go", "");
    first.wait().ok();
    second.wait().ok();
    assert_eq!(
        (folder.lines("preps").len(), folder.lines("runs").len()),
        (2, 8)
    );
}

#[test]
fn a_process_takes_over_the_stage_of_one_that_is_killed() {
    let folder = Folder::new();
    let sweep = "exec exp sweep e --stage 'prep=echo half > {run_dir}/a; echo x >> preps; [ $(wc -l < preps) = 2 ] || sleep 600; echo {} > {run_dir}/a' -- cat {prep.dir}/a";
    let first = folder.start(sweep);
    folder.await_lines("preps", 1);
    let second = folder.start(sweep);
    second.await_text("waiting for a stage");
    first.signal(SIGKILL);
    second.wait().ok();
    assert_eq!(folder.runs("/status"), ["completed"]);
}

#[test]
fn a_sweep_becomes_the_first_stage_of_a_longer_one() {
    let folder = Folder::new();
    folder.write(
        "ask.sh",
        "echo $1 >> asked; echo $1 > \"$2/file\"; echo \"{\\\"text\\\": $1}\"",
    );
    folder
        .sh("exp sweep e --independent n=1,2 -- sh ask.sh {n} {run_dir}")
        .ok();
    folder.write(
        "grade.sh",
        r#"echo "{\"sum\": $(($1 + $(cat "$2/file") + $(wc -l < "$3")))}""#,
    );
    let longer = "exp sweep e --stage 'ask=sh ask.sh {n} {run_dir}' -- sh grade.sh {ask.text} {ask.dir} {ask.stdout}";
    folder
        .sh(&format!("{longer} && {longer}"))
        .ok()
        .says("2 completed")
        .says("2 skipped");
    assert_eq!(folder.lines("asked"), ["1", "2"]);
    assert_eq!(
        column(&folder.json("compare e --current"), "/sum"),
        ["3", "5"]
    );
}

#[test]
fn a_budget_counts_each_stage_run_once_and_grades_what_it_has_paid_for() {
    let folder = pipeline();
    let summary = folder.json("exec p.lua --budget ask.cost=3 --jobs 4");
    assert_eq!(
        (&summary["stopped"], &summary["spent"]["ask.cost"]),
        (&json!("budget"), &json!(3.0))
    );
    assert_eq!(launched(&folder)[1..], [3, 3]);
    folder.sh("exp exec p.lua --budget ask.cost=3 --rerun").ok();
    assert_eq!(launched(&folder)[1..], [0, 3]);
    folder
        .sh("exp exec p.lua --budget cost=50")
        .exits(1)
        .says("did you mean 'ask.cost'");
}

#[test]
fn functions_and_persistent_stages_get_only_what_they_use() {
    let folder = Folder::new();
    folder.write("serve.sh", "echo x >> starts; exec cat");
    folder
        .lua(
            r#"local e = exp.experiment("e")
            local result = e:sweep {
              over = { a = { 1, 2 }, b = { 10, 20 } },
              stages = {
                { name = "twice", uses = { "a" }, fn = function(v) return { a = 2 * v.a, all = exp.json.encode(v) } end },
                { name = "served", uses = { "b", "twice.a" }, persistent = true, cmd = "sh serve.sh" },
              },
              fn = function(v) return { sum = v["served.vars"].b + v["twice.a"], all = v["twice.all"] } end,
            }
            assert(result.stages[1].completed == 2 and result.stages[2].completed == 4)
            local run = e:run { vars = { a = 1, b = 30 }, stages = { { name = "one", cmd = "echo $EXP_PARAMS", uses = { "b" } } }, cmd = "cat {one.stdout}" }
            assert(run.output.b == 30 and run.output.a == nil)"#,
        )
        .ok();
    assert_eq!(folder.runs("/output/sum")[..4], ["12", "22", "14", "24"]);
    assert_eq!(folder.runs("/output/all")[0], r#"{"a":1}"#);
    assert_eq!(folder.lines("starts").len(), 1);
}

#[test]
fn a_race_and_a_search_run_a_stage_only_for_a_point_that_they_need() {
    let folder = Folder::new();
    let race = folder.sh(r#"exp race e --independent v=1,9 --maximize train.s --format json --stage 'train=echo {v} >> trained; echo {\"s\": {v}.{rep}}' -- true"#).ok().json();
    assert_eq!(race["verdict"], "winner");
    assert_eq!(race["completed"], folder.lines("trained").len());
    folder
        .lua(
            r#"local best = exp.experiment("s"):search {
              space = { k = { 1, 2 }, x = exp.uniform(0, 1) }, trials = 12, jobs = 3, minimize = "y",
              stages = { { name = "prep", cmd = [[echo {k} >> preps; echo '{"k": {k}}']] } },
              cmd = [[echo '{"y": {prep.k}, "x": {x}}']],
            }
            assert(best.output.y == 1)"#,
        )
        .ok()
        .says("12 completed");
    assert_eq!(folder.lines("preps").len(), 2);
}

#[test]
fn mistakes_in_a_pipeline_are_named() {
    let folder = Folder::new();
    let sweep = |rest: &str| folder.sh(&format!("exp sweep e --rerun {rest}"));
    sweep("--stage 'a=touch ran {b.dir}' --stage b=true -- true")
        .exits(1)
        .says("{b.dir} names the stage 'b', which comes later");
    sweep("--stage 'a=touch ran' --stage 'a=true' -- true")
        .exits(1)
        .says("two stages are named 'a'");
    sweep("--stage 'a=touch ran {x}' -- true")
        .exits(1)
        .says("the stage 'a': unknown placeholder {x}");
    sweep("--stage make -- true")
        .exits(1)
        .says("needs a name and a command");
    assert!(!folder.path("ran").exists());
    sweep("--stage index=true -- echo {} {indx.dir}").says("did you mean {index.dir}?");
    sweep(r#"--stage 'ask=echo {\"text\": 1}' -- echo {ask.txt}"#)
        .exits(5)
        .says("gave no value for {ask.txt}; did you mean 'text'?");
    sweep(r#"--repeats 2 --stage 'ask=echo {\"text\": {}}' -- echo {ask.text}"#)
        .ok()
        .says("all repeats share one run of 'ask'");
    sweep("--independent o=1,2 --stage 'build=echo {o} > tool' -- echo {}")
        .ok()
        .says("they all see what its latest run left behind");
}

#[test]
fn a_verdict_says_when_the_repeats_share_a_stage() {
    let folder = Folder::new();
    let stats = |name: &str, seed: &str| {
        let sweep = format!(
            r#"exp sweep {name} --independent v=1,2 --repeats 3 --maximize s --stage 'train=echo {{\"s\": {{v}}{seed}}}' -- echo '{{"s": {{train.s}}.{{rep}}}}'"#
        );
        folder
            .sh(&format!("{sweep} && exp stats {name}"))
            .ok()
            .stdout
    };
    assert!(stats("shared", "").contains("the intervals leave out its luck"));
    assert!(!stats("repeated", "{rep}").contains("its luck"));
}
