//! The template `improve`, and the API that it stands on.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::harness::{Folder, column};

const IMPROVE: &str = "exp exec improve --set name=e --set minimize=loss";
const COMMAND: &str = "-- sh train.sh {rep}";

/// Makes the program print this sum of the shell, in which `$1` is the repeat.
fn edit(folder: &Folder, loss: &str) {
    folder.write(
        "train.sh",
        format!("echo \"{{\\\"loss\\\": $(({loss}))}}\"\n"),
    );
}

fn judge(folder: &Folder, flags: &str) -> Value {
    folder
        .sh(&format!("{IMPROVE} --format json {flags} {COMMAND}"))
        .json()
}

/// A folder with a baseline of about 50, with a deviation of 1.5.
fn with_baseline() -> Folder {
    let folder = Folder::new();
    edit(&folder, "48 + $1 % 5");
    assert_eq!(judge(&folder, "--set note=first")["completed"], 10);
    folder
}

#[test]
fn against_stored_runs_an_edit_gets_its_verdict_from_as_few_runs_as_settle_it() {
    for (loss, verdict, runs) in [
        ("38 + $1 % 5", "keep", 13),
        ("58 + $1 % 5", "discard", 1),
        ("48 + $1 % 5", "discard", 3),
        ("47 + ($1 + 4) % 5 - $1 % 2", "unclear", 10),
    ] {
        let folder = with_baseline();
        edit(&folder, loss);
        let judged = judge(&folder, "--set paired=false");
        assert_eq!(
            (&judged["answer"]["verdict"], &judged["completed"]),
            (&json!(verdict), &json!(runs)),
            "{loss}"
        );
        let reps = folder.runs("/vars/rep");
        assert_eq!(reps.iter().collect::<HashSet<_>>().len(), reps.len());
    }
}

#[test]
fn the_figure_of_a_kept_version_is_not_from_the_runs_that_crowned_it() {
    let folder = with_baseline();
    edit(&folder, "$1 < 23 ? 10 : 43 + $1 % 5");
    let best = &judge(&folder, "")["answer"]["best"];
    assert!(
        best["figure"].to_string().contains("loss 45 ± 1.1"),
        "{best}"
    );
    edit(&folder, "$1 < 45 ? 10 : 50");
    let answer = &judge(&folder, "")["answer"];
    assert_eq!(
        (&answer["verdict"], &answer["best"]),
        (&json!("unclear"), best)
    );
}

#[test]
fn describe_has_each_version_with_its_note_and_verdict_also_after_an_import() {
    let folder = with_baseline();
    edit(&folder, "38 + $1 % 5");
    judge(&folder, "--set 'note=wider, deeper'");
    folder.write("train.sh", "exit 3");
    folder
        .sh(&format!("{IMPROVE} --set note=broken {COMMAND}"))
        .exits(5)
        .prints("\ndiscard\n");
    folder.sh("exp export e | exp --db other.db import -").ok();
    for database in ["", "--db other.db"] {
        folder
            .sh(&format!("exp {database} describe e"))
            .prints(
                "The best kept is version 2 (wider, deeper): loss 40 ± 1.1 (95%) in 10 fresh runs",
            )
            .prints("1 keep    first: the baseline")
            .prints(
                "2 keep    wider, deeper: against 1, better by 10 ± 0 in 10 pairs; changed train.sh",
            )
            .prints("3 discard broken: against 2, run ");
    }
    assert_eq!(folder.read("train.sh"), "exit 3");
    folder
        .sh("exp describe e")
        .prints("Code: NOT that of version 2 (changed: train.sh)");
    edit(&folder, "38 + $1 % 5");
    folder
        .sh("exp describe e")
        .prints("Code: that of version 2");
    folder
        .sh("exp stats e | tail -n 2 | head -n 1")
        .prints("The best kept is version 2");
}

#[test]
fn the_same_line_goes_on_after_a_kill_and_then_launches_nothing() {
    let folder = with_baseline();
    let stalls = "[ $1 != 16 ] || [ -e \"$MARK\" ] || { echo > \"$MARK\"; exec sleep 300; }\n";
    let stalls = stalls.replace("$MARK", &folder.path("stalled").to_string_lossy());
    edit(&folder, "38 + $1 % 5");
    folder.write("train.sh", stalls + &folder.read("train.sh"));
    let process = folder.start(&format!("exec {IMPROVE} {COMMAND}"));
    folder.await_lines("stalled", 1);
    folder
        .sh(&format!("{IMPROVE} {COMMAND}"))
        .exits(1)
        .says("another process");
    process.signal(libc::SIGKILL);
    process.wait();
    folder
        .sh("exp describe e")
        .prints("2 unfinished")
        .prints("best kept is version 1");
    // Of the pair that was killed, the kept version may have run.
    for completed in [33..=34, 0..=0] {
        let judged = judge(&folder, "");
        assert!(
            completed.contains(&judged["completed"].as_u64().unwrap()),
            "{judged}"
        );
        assert_eq!(
            (&judged["answer"]["verdict"], &judged["answer"]["version"]),
            (&json!("keep"), &json!(2))
        );
    }
}

#[test]
fn what_would_make_the_comparison_unfair_gives_no_keep() {
    let folder = with_baseline();
    folder.write(
        "train.sh",
        "echo '{\"loss\": 1}'; [ $1 != 11 ] || echo >> train.sh",
    );
    let answer = &judge(&folder, "")["answer"];
    assert_eq!(answer["verdict"], "unclear");
    assert!(
        answer["summary"]
            .to_string()
            .contains("train.sh changed during")
    );
    edit(&folder, "1");
    assert_eq!(
        judge(&folder, "--budget runs=14")["answer"]["verdict"],
        "unclear"
    );
    judge(&folder, "--set data=a");
    let refused = judge(&folder, "--set data=b")["error"].to_string();
    assert!(refused.contains("another control"), "{refused}");
    for (flags, why) in [
        ("--set lr=1,2", "one value of 'lr'"),
        ("--set repeats=2", "3 or more"),
    ] {
        assert!(
            judge(&Folder::new(), flags)["error"]
                .to_string()
                .contains(why)
        );
    }
}

#[test]
fn a_program_that_never_varies_is_judged_with_a_warning_and_one_that_prints_text_is_read() {
    let folder = Folder::new();
    for (loss, verdict) in [(5, "keep"), (5, "discard"), (4, "keep")] {
        folder.write("train.sh", format!("echo loss={loss} # {verdict}"));
        let answer = &judge(&folder, "--metrics log")["answer"];
        assert_eq!(answer["verdict"], verdict);
        assert!(
            answer["best"]["figure"]
                .to_string()
                .contains("one seed's luck")
        );
    }
    assert_eq!(
        column(&folder.json("describe e")["edits"], "/version"),
        ["1", "2", "3"]
    );
}

fn verdict(folder: &Folder, flags: &str) -> Value {
    judge(folder, flags)["answer"]["verdict"].clone()
}

#[test]
fn drift_is_no_gain_and_hides_none() {
    let folder = Folder::new();
    folder.write("load", "50");
    edit(&folder, "$(cat load) + $1 % 5");
    judge(&folder, "");
    folder.write("load", "30");
    edit(&folder, "$1 % 5 + $(cat load)");
    folder
        .sh(&format!("{IMPROVE} {COMMAND}"))
        .prints("no change; changed train.sh\ndiscard")
        .says("(changed data: load)");
    folder.write("load", "70");
    edit(&folder, "$(cat load) + $1 % 5 - 1");
    assert_eq!(verdict(&folder, ""), "keep");
    folder
        .sh("ls -A cache/exp/improve; find .exp -name kept-version | wc -l | tr -d ' '")
        .prints_only("1\n");
}

#[test]
fn each_version_has_its_own_command_built_program_and_outputs() {
    let folder = Folder::new();
    let build = |loss: u32| {
        folder.write(
            "bin/tool",
            format!("echo {loss} > answer; echo \"{{\\\"loss\\\": $(($(cat answer) - $1))}}\""),
        );
        folder.sh("chmod +x bin/tool").ok();
    };
    folder.write("run.sh", "sh bin/tool $1");
    let improve = |flags: &str| {
        folder
            .sh(&format!("{IMPROVE} {flags}"))
            .ok()
            .never_says("stored runs")
    };
    build(50);
    improve("-- sh \"$(pwd -P)/run.sh\" 0");
    build(40);
    improve("--set note=built -- sh \"$(pwd -P)/run.sh\" 0").prints("better by 10 ± 0 in 10 pairs");
    improve("-- sh run.sh 3").prints("better by 3 ± 0 in 10 pairs; no file changed; new command");
    folder.write("run.sh", "sh \"$PWD/bin/tool\" $(($1 + 1))");
    improve("-- sh run.sh 3").prints("better by 1 ±");
    build(60);
    improve("--set note=worse -- sh run.sh 3").prints("worse by 20");
    assert_eq!(folder.read("answer"), "60\n");
}

#[test]
fn the_stored_runs_serve_where_copies_would_mislead() {
    for (start, before_edit, why) in [
        (". ROOT/train.sh", "true", "by an absolute path"),
        (
            ". ./train.sh",
            "mkdir -p v/lib/python3/site-packages; touch v/pyvenv.cfg; pwd -P > v/lib/python3/site-packages/a.pth",
            "a.pth leads",
        ),
        (
            "mkdir -p node_modules; [ -e node_modules/t ] || ln -s ../train.sh node_modules/t; . node_modules/t",
            "true",
            "the link node_modules/t leads",
        ),
        (
            "[ -d .exp ] && . ./train.sh",
            "true",
            "in a copy of the project",
        ),
        (
            ". ./train.sh",
            "rm -r .exp/*/*/kept-version",
            "no copy of it was saved",
        ),
    ] {
        let folder = Folder::new();
        let root = folder.path("").canonicalize().unwrap();
        folder.write("run.sh", start.replace("ROOT", &root.to_string_lossy()));
        let line = format!("{IMPROVE} -- sh run.sh {{rep}}");
        edit(&folder, "48 + $1 % 5");
        folder.sh(&format!("{line} && {before_edit}")).ok();
        edit(&folder, "38 + $1 % 5");
        folder
            .sh(&line)
            .ok()
            .says(why)
            .prints("in 3 runs; changed train.sh\nkeep");
    }
}

#[test]
fn a_link_that_reaches_the_project_from_outside_leads_into_each_copy() {
    for program in ["../current/train.sh", "link.sh"] {
        let folder = Folder::new();
        let improve = |loss: u32| {
            folder.write("app/train.sh", format!("echo '{{\"loss\": {loss}}}'"));
            folder.write("app/run.sh", format!(". ./{program}"));
            folder
                .sh(&format!("cd app; {IMPROVE} --code train.sh -- sh run.sh"))
                .ok()
        };
        folder
            .sh("mkdir app; ln -s app current; ln -s $PWD/current/train.sh app/link.sh")
            .ok();
        improve(5);
        improve(4).prints("better by 1 ± 0 in 10 pairs");
    }
}

#[test]
fn the_kept_version_writes_over_no_large_output() {
    let folder = Folder::new();
    for loss in [5, 7] {
        let model = "dd of=model.bin bs=1 seek=20000000 count=0 2>/dev/null";
        let log = format!("echo {loss} >> model.log; {model}; printf {loss} >> model.bin");
        folder.write("train.sh", format!("{log}; echo '{{\"loss\": {loss}}}'"));
        judge(&folder, "--set repeats=3");
    }
    folder.sh("cat model.log").prints_only("5\n5\n5\n7\n");
    let modified = |name| folder.path(name).metadata().unwrap().modified().unwrap();
    folder.write(
        "train.sh",
        folder.read("train.sh").replace('7', "8") + "; [ -e once ] || touch once",
    );
    judge(&folder, "--set repeats=3");
    assert!(modified("model.bin") <= modified("once"));
}

#[test]
fn cases_are_paired() {
    let folder = Folder::new();
    let rows: String = (1..=24).map(|n| format!("q{n},{}\n", n * 100)).collect();
    folder.write("cases.csv", format!("id,size\n{rows}"));
    let line = format!("{IMPROVE} --cases cases.csv -- sh train.sh {{size}}");
    edit(&folder, "$1");
    folder
        .sh(&line)
        .ok()
        .prints("loss 1250 ± 300 (95%) in 24 fresh runs");
    edit(&folder, "$1 - 1");
    folder
        .sh(&line)
        .ok()
        .prints("better by 1 ± 0 in 12 pairs; changed train.sh\nkeep");
}

/// Makes the program report 200 cases, of which the first `passes` pass. That is a sum in which `$1` is the repeat.
fn pass_cases(folder: &Folder, passes: &str) {
    let case = format!(r#"echo "{{\"id\": $n, \"loss\": $((n > {passes}))}}""#);
    folder.write("train.sh", format!("for n in $(seq 200); do {case}; done"));
}

#[test]
fn a_deterministic_program_is_judged_by_its_cases_as_stats_does_and_is_not_repeated() {
    for (flags, runs) in [("", [5, 5, 8, 5]), ("--set paired=false", [3, 3, 6, 3])] {
        let folder = Folder::new();
        let flags = format!("--per-case stdout {flags}");
        pass_cases(&folder, "150");
        let first = judge(&folder, &flags);
        assert_eq!(first["completed"], 3);
        let figure = first["answer"]["best"]["figure"].to_string();
        assert!(
            figure.contains("loss 0.25 (95%: 0.195 to 0.314) over 200 cases"),
            "{figure}"
        );
        let edits = [
            (
                "151",
                "unclear",
                "better by 0.005 ± 0.0099 in 200 cases",
                "unclear",
            ),
            ("150 + 0", "discard", "no change", "unclear"),
            (
                "170",
                "keep",
                "better by 0.1 ± 0.042 in 200 cases",
                "better",
            ),
            ("150", "discard", "worse by 0.1", "unclear"),
        ];
        for ((version, (passes, verdict, why, in_stats)), runs) in (2..).zip(edits).zip(runs) {
            pass_cases(&folder, passes);
            let judged = judge(&folder, &flags);
            let answer = &judged["answer"];
            assert!(answer["summary"].to_string().contains(why), "{answer}");
            assert_eq!(
                (&answer["verdict"], &judged["completed"]),
                (&json!(verdict), &json!(runs)),
                "{answer}"
            );
            let stats = folder.json(&format!(
                "stats e --by version --baseline 1 --where 'version in (1, {version})'"
            ));
            assert!(column(&stats["groups"], "/verdict").contains(&in_stats.into()));
        }
        folder
            .sh("exp describe e")
            .prints("best kept is version 4")
            .prints("Code: NOT that of version 4 (changed: train.sh)");
        folder
            .sh("exp diff e 1 version=4")
            .ok()
            .prints("loses 0 cases, wins 20");
        folder
            .sh("exp stats e --baseline 4")
            .exits(1)
            .says("--by version");
        pass_cases(&folder, "170");
        folder
            .sh(&format!("{IMPROVE} {flags} {COMMAND} && exp describe e"))
            .prints("no change; no file changed")
            .prints("Code: that of version 4");
        let again = folder.sh(&format!("{IMPROVE} {flags} {COMMAND}"));
        assert!(!again.ok().stdout.contains("Undo"));
    }
}

#[test]
fn a_gain_in_every_pair_is_not_kept_unless_the_cases_show_it() {
    let folder = Folder::new();
    for (passes, verdict) in [(150, "keep"), (151, "unclear"), (180, "keep")] {
        pass_cases(&folder, &format!("{passes} - (n == 1 && $1 % 2) * 200"));
        let judged = judge(&folder, "--per-case stdout");
        assert_eq!(judged["answer"]["verdict"], verdict, "{judged}");
        assert!(judged["completed"].as_u64().unwrap() >= 10);
    }
}

#[test]
fn rounding_error_is_shown_as_no_spread() {
    let folder = Folder::new();
    let improve = |cents: u32| {
        folder.write(
            "train.sh",
            format!(r#"echo "{{\"loss\": $(($1 * $1 * 1000)).{cents}}}""#),
        );
        folder.sh(&format!("{IMPROVE} {COMMAND}")).ok()
    };
    improve(93);
    improve(91).prints("better by 0.02 ± 0 in 10 pairs");
}

#[test]
fn the_guards_are_remembered() {
    let folder = Folder::new();
    folder.write("data/test.csv", "1");
    edit(&folder, "50");
    let improve = |flags: &str| folder.sh(&format!("{IMPROVE} {flags} {COMMAND}"));
    improve("--set frozen=dat").exits(1).says("matches no file");
    improve("--set 'frozen=data/*.csv'").ok();
    edit(&folder, "40");
    for flags in ["--set 'check_cmd=test -e fine'", ""] {
        improve(flags)
            .exits(5)
            .prints("check_cmd failed: test -e fine\ndiscard");
    }
    folder.write("fine", "");
    for (change, undo) in [
        ("echo 2 > data/test.csv", "printf 1 > data/test.csv"),
        ("touch data/more.csv", "rm data/more.csv"),
        ("mv data/test.csv away", "mv away data/test.csv"),
    ] {
        folder.sh(change).ok();
        improve("--set frozen=")
            .exits(1)
            .says("touches frozen files: data/");
        folder.sh(undo).ok();
    }
    assert_eq!(folder.runs("/id").len(), 10);
    improve("").ok().prints("\nkeep");
    improve("--set check_cmd=true")
        .exits(1)
        .says("stays as it was");
    folder.write("train.sh", "echo 2 > data/test.csv; echo '{\"loss\": 1}'");
    improve("").prints("frozen files changed during its runs: data/test.csv");
}

#[test]
fn a_derived_goal_follows_the_unit_of_its_input() {
    let folder = Folder::new();
    folder
        .sh("exp create e && exp var set e --derived 'loss=2 * t'")
        .ok();
    for (program, flags, expected) in [
        ("echo t=1.2$(($1 % 3))s", "", "keep"),
        ("echo t=90$(($1 % 3))ms", "", "keep"),
        ("echo t=1.0$(($1 % 3))s", "", "discard"),
        ("echo t=1.1$(($1 % 3))s", "--set paired=false", "discard"),
        ("echo t=0.1MB", "", "unclear"),
    ] {
        folder.write("train.sh", program);
        assert_eq!(
            verdict(&folder, &format!("--metrics log {flags}")),
            expected,
            "{program}"
        );
    }
}

#[test]
fn an_answer_reaches_exec_wait_and_describe() {
    let folder = Folder::new();
    let script = "e:run{cmd = 'echo {}'} exp.answer{first = true} exp.answer{size = 3}";
    folder.start_lua(script, "--detach").wait().ok();
    assert_eq!(folder.json("wait e")["answer"], json!({ "size": 3 }));
    assert_eq!(
        folder.json("exec sweep.lua")["answer"],
        json!({ "size": 3 })
    );
    folder.sh("exp wait e").prints("answer: {\"size\":3}");
    folder.sh("exp describe e").prints("answer: {\"size\":3}");
    folder
        .lua("exp.answer{1, 2}")
        .exits(1)
        .says("names and values");
}

#[test]
fn a_run_of_the_kept_version_is_never_restored_with_the_files_of_the_edit() {
    let folder = Folder::new();
    edit(&folder, "48 + $1 % 5");
    judge(&folder, "--code train.sh --set note=first");
    edit(&folder, "58 + $1 % 5");
    judge(&folder, "--code train.sh");
    folder
        .sh("exp run restore $(exp compare e --cols run --where phase=again --format csv | sed -n 2p) old")
        .ok()
        .says("was not recorded");
    assert!(!folder.path("old/train.sh").exists());
}
