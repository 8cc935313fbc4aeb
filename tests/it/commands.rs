//! The standard subcommands.

use serde_json::json;

use crate::harness::{DATABASE, Folder, column};

#[test]
fn every_command_has_its_exit_codes() {
    let folder = Folder::new();
    let run = folder.start_run();
    let on_experiment = [
        "status",
        "describe",
        "delete --force",
        "var list",
        "run start",
        "run list",
        "compare",
        "export",
        "comments",
        "plan",
        "report",
        "stats --maximize k",
    ];
    let with_more = ["var set @ --control a=1", "var rm @ a", "comment @ text"];
    for line in on_experiment
        .map(|command| format!("{command} @"))
        .iter()
        .map(String::as_str)
        .chain(with_more)
    {
        folder
            .sh(&format!("exp {}", line.replace('@', "ee")))
            .exits(2)
            .says("did you mean 'e'?")
            .prints_only("");
    }
    for line in [
        "record @ --output {}",
        "fail @",
        "comment @ text",
        "artifact @ f",
        "show @",
        "logs @",
        "get @ f",
        "rm @",
    ] {
        folder
            .sh(&format!("exp run {}", line.replace('@', "ZZZZZZZZ")))
            .exits(3)
            .says("no run 'ZZZZZZZZ'");
    }
    for line in [
        "run record $RUN --output '{'",
        "run record $RUN --output nonsense",
        "run record $RUN --journal '[1,'",
        "import - </dev/null",
    ] {
        folder
            .sh(&format!("RUN={run}; exp {line}"))
            .exits(4)
            .says("invalid JSON");
    }
    let general = [
        ("create e", "already exists"),
        ("comprae e", "compare"),
        ("compare e --sortby x", "--sort-by"),
        ("list --status runing", "did you mean 'running'?"),
        ("var set e --control model", "has no '='"),
        ("var rm e nothing", "no variable named"),
        ("run start e --a", "has no value"),
        ("run start e stray", "is not a flag"),
        (
            "run record $RUN --output missing.json",
            "cannot read missing.json",
        ),
        ("run artifact $RUN missing", "cannot read missing"),
        ("run get $RUN missing", "no artifact"),
        ("stats e", "--maximize"),
        ("exec promt-ab", "did you mean 'prompt-ab'?"),
    ];
    for (line, cause) in general {
        let output = folder
            .sh(&format!("RUN={run}; exp {line}"))
            .exits(1)
            .says(cause);
        assert!(output.stderr.lines().count() <= 2, "{output:?}");
    }
}

#[test]
fn a_refused_command_changes_nothing() {
    let folder = Folder::new();
    folder.sh("exp create x --template nope").exits(1);
    assert!(!folder.path(".exp").exists());
    let run = folder.start_run();
    folder.sh("exp export e > before").ok();
    folder
        .sh(&format!(
            "exp run record {run} --output '{{\"a\":1}}' --journal '{{'"
        ))
        .exits(4);
    folder
        .sh("exp var set e --control a=1 --independent a=1,2")
        .exits(1)
        .says("given twice");
    folder.sh("exp export e | cmp - before").ok();
}

#[test]
fn reading_creates_no_database_and_empty_results_are_json() {
    let folder = Folder::new();
    assert_eq!(folder.json("list"), json!([]));
    folder
        .sh("exp status e")
        .exits(2)
        .says("there is no database");
    assert!(!folder.path(".exp").exists());
    folder.sh("exp create e").ok();
    for command in [
        "compare e --sort-by k",
        "run list e",
        "comments e",
        "plan e",
    ] {
        assert_eq!(folder.json(command), json!([]));
    }
    assert_eq!(folder.json("stats e --maximize k")["groups"], json!([]));
    assert_eq!(
        folder.json("var list e"),
        json!({"controls": [], "independents": [], "defaults": []})
    );
}

#[test]
fn the_flag_beats_the_variable_wherever_it_stands() {
    let folder = Folder::new();
    folder.sh("export EXP_DB=by-env.db; exp create a; exp --db deep/by-flag.db create b; exp run start b --x 1 --db deep/by-flag.db --y=2").ok();
    assert_eq!(column(&folder.json("list --db by-env.db"), "/name"), ["a"]);
    assert_eq!(
        folder.json("run --db deep/by-flag.db list b")[0]["vars"],
        json!({"x": "1", "y": "2"})
    );
}

#[test]
fn records_merge_and_the_journal_stays_out_of_compare() {
    let folder = Folder::new();
    let run = folder.write("r.json", r#"{"b": 2, "a": 1}"#).start_run();
    folder
        .exp(&["run", "record", &run, "--journal", r#"{"why": 1}"#])
        .ok();
    assert_eq!(folder.runs("/status"), ["running"]);
    folder.sh(&format!("exp run record {run} --output r.json; echo '{{\"b\": 3}}' | exp run record {run} --output - --journal r.json; exp run record {run} --output -5")).ok();
    assert_eq!(
        folder.json("compare e"),
        json!([{"run": run, "b": 3, "a": 1, "value": -5}])
    );
    folder.exp(&["run", "fail", &run, "--reason", "late"]).ok();
    assert_eq!(folder.runs("/output"), [r#"{"b":3,"a":1,"value":-5}"#]);
    assert_eq!(folder.runs("/journal"), [r#"{"why":1,"b":2,"a":1}"#]);
}

#[test]
fn a_run_is_named_by_a_unique_prefix_or_suffix() {
    let folder = Folder::new();
    let run = folder.start_run();
    for handle in [&run[..6], &run[20..], &run[18..].to_lowercase()] {
        assert_eq!(folder.json(&format!("run show {handle}"))["id"], run);
    }
    folder
        .exp(&["run", "show", &run[21..]])
        .exits(3)
        .says("at least 6");
    folder.lua("for _ = 1, 3 do e:start() end").ok();
    let ids = folder.runs("/id");
    let shared = ids
        .windows(2)
        .find(|pair| pair[0][..6] == pair[1][..6])
        .unwrap();
    folder
        .exp(&["run", "show", &shared[0][..6]])
        .exits(1)
        .says("fits several runs");
}

#[test]
fn the_status_follows_the_plan() {
    let folder = Folder::new();
    let expect = |script: &str, wanted: &str| {
        folder.sh(script).ok();
        assert_eq!(
            column(&folder.json(&format!("list --status {wanted}")), "/name"),
            ["e"],
            "{script}"
        );
    };
    expect("exp create e", "draft");
    expect(
        "exp run record $(exp run start e --a=1) --output {}",
        "running",
    );
    expect("exp var set e --independent a=1", "completed");
    expect(
        "exp var set e --independent a=1,2; exp run start e --a=2 > id",
        "running",
    );
    expect("exp run fail $(cat id)", "failed");
    folder
        .sh("exp status e")
        .prints("Runs: 1 completed, 1 failed, 2 total");
    expect("exp run rm $(cat id)", "running");
}

#[test]
fn describe_has_its_sections_and_a_line_that_can_be_pasted() {
    let folder = Folder::new();
    let values = [
        "plain",
        "it's \"$HOME\" `x` \\ !! é",
        "two\nlines\u{1b}[31m\n",
        "",
        "--dash",
    ];
    folder
        .lua(&format!(
            "e:set{{controls = {{m = 1}}, independents = {{['odd name'] = exp.json.decode[==[{}]==], db = 'x'}}}}",
            json!(values)
        ))
        .ok();
    for _ in values {
        let text = folder.sh("exp describe e").ok().never_says("\u{1b}").stdout;
        let next = text
            .split_once("To start the next run:\n")
            .unwrap()
            .1
            .split("\n\nTo run all")
            .next()
            .unwrap();
        folder
            .sh(&next.replace("<your command>", r#"echo '{"f": 0.5, "i": 1, "s": "x"}'"#))
            .ok();
    }
    assert_eq!(folder.runs("/vars/odd name"), values);
    let output = folder
        .sh("exp describe e")
        .prints("Status: completed (5/5 runs completed)")
        .prints("f (float), i (int), s (string)");
    output
        .prints("Controls:\n  m = 1")
        .prints("Independent variables:")
        .prints("Completed runs:");
}

#[test]
fn describe_lists_the_first_thousand_unless_asked_for_all() {
    let folder = Folder::new();
    folder
        .lua("e:set{independents = {a = exp.range(1, 1200)}}")
        .ok();
    for (flag, listed) in [("", 1000), ("--all", 1200)] {
        let description = folder.json(&format!("describe e {flag}"));
        assert_eq!(
            (
                description["remaining_combinations"]
                    .as_array()
                    .unwrap()
                    .len(),
                &description["remaining_runs"]
            ),
            (listed, &json!(1200))
        );
    }
}

#[test]
fn delete_needs_force_without_a_terminal_and_leaves_no_row() {
    let folder = Folder::new();
    let sweep = r#"e:sweep{over = {a = 1}, artifacts = "large", inputs = "data", cases = { 1 },
        cmd = "head -c 9000000 /dev/zero > large; sh step.sh", refresh = true}"#;
    folder
        .lua(r#"e:sweep{over = {a = 0}, per_case = "stdout", stages = {"first=true"}, cmd = {"echo", '{"id": 1, "m": 1}'}}"#)
        .ok();
    folder
        .write("data", "1")
        .write("step.sh", "echo {}")
        .lua(sweep)
        .ok();
    folder.write("step.sh", r#"echo '{"step": 1}'"#);
    folder
        .lua(&format!(
            r#"e:set{{defaults = {{b = 1}}}} e:comment("x") {sweep} e:runs()[1]:comment("y")"#
        ))
        .ok();
    assert_eq!(column(&folder.json("comments e"), "/body"), ["x", "y"]);
    let summary = "INSERT INTO censuses SELECT id, '' FROM experiments";
    rusqlite::Connection::open(folder.path(DATABASE))
        .unwrap()
        .execute(summary, [])
        .unwrap();
    let tables =
        folder.sql("SELECT group_concat(name) FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND name != 'run_changes'");
    let filled = || {
        tables
            .split(',')
            .filter(|table| folder.sql(&format!("SELECT count(*) FROM {table}")) != "0")
            .count()
    };
    folder
        .sh("echo y | exp delete e")
        .exits(1)
        .says("nothing was deleted");
    assert_eq!(filled(), tables.split(',').count());
    folder.sh("exp delete e --force").ok();
    assert_eq!(filled(), 0);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    folder.lua("e:sweep{over = {a = exp.range(1, 3000)}, fn = function() return {text = ('x'):rep(99)} end}").ok();
    folder.write("p.lua", "while true do print('line') end");
    for command in [
        "compare e",
        "compare e --format csv",
        "compare e --format json",
        "export e",
        "run list e --format json",
        "report e",
        "exec p.lua",
    ] {
        let output = folder
            .sh(&format!("(exp {command}; echo $? > code) | head -1"))
            .ok();
        assert_eq!(
            (output.stderr.as_str(), folder.read("code").as_str()),
            ("", "0\n"),
            "{command}"
        );
    }
}

#[test]
fn a_wrapper_script_drives_a_whole_experiment() {
    let folder = Folder::new();
    let wrapper = r#"exp create e --template strategy-sweep 2>/dev/null || true
        exp var set e --control model=m --independent strategy="1-shot,1-shot+fanout,cot"
        for strategy in 1-shot 1-shot+fanout cot; do
          RUN=$(exp run start e --strategy="$strategy")
          if sh agent "$strategy" > result.json 2> err.log; then
            exp run record "$RUN" --output result.json; exp run artifact "$RUN" err.log
          else
            exp run fail "$RUN" --reason "$(tail -1 err.log)"
          fi
        done
        exp compare e --sort-by accuracy"#;
    folder
        .write(
            "agent",
            r#"[ $1 = cot ] && echo '- broke' >&2 && exit 1; echo "{\"accuracy\": ${#1}}""#,
        )
        .sh(wrapper)
        .ok()
        .prints("1-shot+fanout");
    assert_eq!(folder.runs("/reason"), ["null", "null", "- broke"]);
    folder
        .sh("exp run list e --status failed")
        .prints("- broke")
        .never_says("fanout");
}

#[test]
fn list_finds_the_experiments_that_it_shows_as_stopped() {
    let folder = Folder::new();
    folder
        .sh(
            "exp sweep halted --independent n=1,2 --budget runs=1 -- echo {}
             exp sweep whole --independent n=1 -- echo {}
             exp create manual; exp run start manual",
        )
        .ok();
    let names = |status: &str| column(&folder.json(&format!("list --status {status}")), "/name");
    assert_eq!(names("stopped"), ["halted"]);
    assert_eq!(names("running"), ["halted", "manual"]);
    assert_eq!(names("completed"), ["whole"]);
    folder
        .lua("local all = exp.list{status = 'stopped'} print(#all, all[1].name)")
        .prints_only("1\thalted\n");
}
