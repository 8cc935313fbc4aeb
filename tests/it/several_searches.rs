//! Several searches in one experiment.

use serde_json::{Value, json};

use crate::harness::{Folder, column};

/// The method `a` is best at x=2 and `b` at x=5, and every loss of `b` is worse than every loss of `a`.
const PROGRAM: &str = r#"
if [ $1 = a ]; then m=$((($2 - 2) * ($2 - 2))); else m=$((100 + ($2 - 5) * ($2 - 5))); fi
echo "{\"m\": $m.$3}"
"#;
const SPACE: &str = "--space 'x=int(1,6)' --minimize m";
const COMMAND: &str = "-- sh program.sh {method} {x} {rep}";

fn project() -> Folder {
    let folder = Folder::new();
    folder.write("program.sh", PROGRAM);
    folder
}

fn search(flags: &str) -> String {
    format!("exp search e {SPACE} {flags} {COMMAND}")
}

fn bests(searches: &Value) -> Vec<String> {
    let methods = column(searches, "/fixed/method").into_iter();
    methods
        .zip(column(searches, "/best/0/vars/x"))
        .map(|(method, x)| method + &x)
        .collect()
}

/// Checks that every reader shows the best of both searches, and that none names a winner.
fn assert_both_are_shown(folder: &Folder) {
    let status = folder.json("status e");
    assert_eq!(
        (&status["status"], &status["outdated_runs"]),
        (&json!("completed"), &json!(0))
    );
    assert_eq!(status["planned_runs"], 12);
    assert_eq!(bests(&status["searches"]), ["a2", "b5"]);
    for reader in ["describe", "stats", "watch"] {
        let finding = &folder.json(&format!("{reader} e"))["finding"];
        assert_eq!(bests(&finding["searches"]), ["a2", "b5"], "{reader}");
        assert_eq!(
            column(&finding["searches"], "/leader/mean"),
            ["0.1", "100.1"]
        );
        assert_eq!(finding["leader"], Value::Null);
    }
    for reader in ["status", "describe", "stats", "watch"] {
        folder
            .sh(&format!("exp {reader} e"))
            .ok()
            .prints("method=a: Of 6 trials")
            .prints("method=b: Of 6 trials");
    }
    assert_eq!(
        folder
            .json("compare e --current --planned")
            .as_array()
            .unwrap()
            .len(),
        12
    );
    let cells = &folder.json("table e")["cells"];
    let methods = column(cells, "/row/method").into_iter();
    let mut winners: Vec<String> = methods
        .zip(column(cells, "/tuned/x"))
        .map(|(method, x)| method + &x)
        .collect();
    winners.sort();
    assert_eq!(winners, ["a2", "b5"]);
    assert_eq!(column(cells, "/best"), ["false", "false"]);
    folder
        .sh("exp stats e --by method")
        .ok()
        .prints("trials of 2 searches");
    folder
        .sh("exp importance e")
        .ok()
        .says("trials of 2 searches");
    folder
        .sh("exp importance e --where method=b")
        .ok()
        .never_says("searches");
    folder.lua("e:best{}").ok().says("trials of 2 searches");
}

#[test]
fn each_value_of_a_fixed_variable_has_its_own_search() {
    for flag in ["--control", "--space", "--independent"] {
        let folder = project();
        folder
            .sh(&search(&format!("{flag} method=a --trials 3")))
            .ok();
        folder
            .sh(&search(&format!("{flag} method=b --trials 6")))
            .ok()
            .says("6 completed");
        folder
            .sh(&search(&format!("{flag} method=a --trials 6")))
            .ok()
            .says("3 completed, 0 failed, 3 skipped");
        assert_both_are_shown(&folder);
    }
}

#[test]
fn a_loop_makes_several_searches_and_an_export_keeps_them() {
    for (set, fixed) in [
        ("e:set{controls = {method = method}}", ""),
        ("", "method = method,"),
    ] {
        let folder = project();
        let script = format!("for _, method in ipairs{{'a', 'b'}} do {set}
            print(e:search{{space = {{{fixed} x = exp.int(1, 6)}}, minimize = 'm', trials = 6, cmd = 'sh program.sh {{method}} {{x}} {{rep}}'}}.vars.x) end");
        folder.lua(&script).ok().prints_only("2\n5\n");
        folder
            .lua(&script)
            .ok()
            .prints_only("2\n5\n")
            .never_says("6 completed");
        let copy = Folder::new();
        copy.write("e.json", folder.sh("exp export e").ok().stdout);
        copy.sh("exp import e.json").ok();
        assert_both_are_shown(&copy);
    }
}

#[test]
fn a_wider_space_and_a_control_that_a_script_edits_leave_one_search() {
    let folder = project();
    folder.sh(&search("--space method=a --trials 3")).ok();
    folder
        .sh(&search("--space method=a,b --trials 5"))
        .ok()
        .says("2 completed");
    assert_eq!(folder.json("status e")["searches"], Value::Null);

    let edited = project();
    for method in ["a", "b"] {
        edited.lua(&format!("e:set{{controls = {{method = '{method}'}}}}
            e:search{{space = {{x = exp.int(1, 6)}}, minimize = 'm', trials = 3, cmd = 'sh program.sh {{method}} {{x}} 1'}}")).ok();
    }
    let status = edited.json("status e");
    assert_eq!(
        (&status["searches"], &status["outdated_runs"]),
        (&Value::Null, &json!(3))
    );
}

#[test]
fn another_control_outdates_every_search() {
    let folder = project();
    for method in ["a", "b"] {
        folder
            .sh(&search(&format!(
                "--control method={method} --control epochs=1 --trials 2"
            )))
            .ok();
    }
    folder.sh("exp var set e --control epochs=2").ok();
    assert_eq!(folder.json("status e")["outdated_runs"], 4);
}

#[test]
fn a_stopped_search_keeps_its_own_command() {
    let folder = project();
    folder
        .sh("exp create e; exp var set e --control method=a")
        .ok();
    let stopping = "-- 'test {method}{x} != a3 || test -e mended && sh program.sh {method} {x} 1'";
    folder
        .sh(&format!("exp search e {SPACE} --trials 6 {stopping}"))
        .exits(5);
    folder.sh(&search("--control method=b --trials 6")).ok();
    folder.sh("exp rename e f").ok();
    let status = folder.json("status f");
    assert_eq!(status["remaining_runs"], 1);
    let command = status["searches"][0]["resume_command"].as_str().unwrap();
    folder.sh("exp describe f").ok().prints(command);
    folder
        .sh(&format!("touch mended; {command}"))
        .ok()
        .says("1 completed");
    assert_eq!(folder.json("status f")["status"], "completed");
    assert!(!folder.sh("exp export f").ok().stdout.contains("\"resume\""));
}

#[test]
fn a_table_ranks_the_winners_by_their_fresh_runs() {
    let folder = project();
    let flags =
        "--independent method=a,b --trials 6 --confirm 6 --constraint 'm>0.95' --format json";
    let found = folder.sh(&search(flags)).ok().json();
    let cells = &folder.json("table e")["cells"];
    assert_eq!(column(cells, "/best"), ["true", "false"]);
    assert_eq!(
        column(cells, "/n"),
        column(&found["searches"], "/confirmed/n")
    );
    for at in 0..2 {
        let [own, of_search] = [
            &cells[at]["estimate"],
            &found["searches"][at]["confirmed"]["mean"],
        ];
        assert!((own.as_f64().unwrap() - of_search.as_f64().unwrap()).abs() < 1e-9);
    }
}

#[test]
fn a_trial_is_pruned_only_against_its_own_search() {
    let folder = Folder::new();
    let steps =
        r#"for step in 1 2 3 4 5; do echo "{\"step\": $step, \"m\": $1}"; sleep 0.03; done"#;
    folder.write("steps.sh", steps);
    let flags = "--independent level=1,9 --space x=1,2,3,4 --trials 4 --minimize m --prune median";
    folder
        .sh(&format!(
            "exp search e {flags} -- sh steps.sh {{level}} {{x}}"
        ))
        .ok();
    assert_eq!(folder.runs("/status"), ["completed"; 8]);
}

#[test]
fn each_search_has_its_own_cases() {
    let folder = project();
    folder
        .write("a.csv", "id,q\n1,one\n2,two\n")
        .write("b.csv", "id,q\n3,three\n")
        .write("clash.csv", "id,q\n1,other\n");
    let with = |method, file| {
        search(&format!(
            "--space method={method} --cases {file} --trials 6"
        ))
    };
    folder.sh(&with("a", "a.csv")).ok();
    folder
        .sh(&with("b", "clash.csv"))
        .exits(1)
        .says("another case with the id '1'");
    folder.sh(&with("b", "b.csv")).ok();
    assert_eq!(bests(&folder.json("stats e")["searches"]), ["a2", "b5"]);
}
