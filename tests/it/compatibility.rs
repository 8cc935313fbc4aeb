//! What was released keeps working: the public interface, and the databases that it wrote.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{DATABASE, Folder, column, repository};

fn text(path: &str) -> String {
    fs::read_to_string(repository(path)).unwrap()
}

fn opened(fixture: &str) -> Folder {
    let folder = Folder::new();
    folder.write(
        DATABASE,
        fs::read(repository(&format!("tests/fixtures/{fixture}"))).unwrap(),
    );
    folder
}

/// A later release may add keys.
fn assert_holds(actual: &Value, released: &Value, path: &str) {
    match (actual, released) {
        (Value::Object(actual), Value::Object(released)) => {
            released.iter().for_each(|(key, value)| {
                assert_holds(
                    actual.get(key).unwrap_or_else(|| panic!("{path}/{key}")),
                    value,
                    &format!("{path}/{key}"),
                )
            })
        }
        (Value::Array(actual), Value::Array(released)) if actual.len() == released.len() => actual
            .iter()
            .zip(released)
            .for_each(|(actual, released)| assert_holds(actual, released, path)),
        _ => assert_eq!(actual, released, "{path}"),
    }
}

#[test]
fn the_released_session_prints_the_same() {
    let session = repository("tests/interface/session.sh");
    let printed = Folder::new()
        .start(&format!("sh '{}'", session.display()))
        .wait()
        .ok()
        .stdout;
    let released = text("tests/interface/session.txt");
    let calls = |text: &str| -> Vec<String> {
        text.trim_end()
            .split("\n$ exp ")
            .map(str::to_owned)
            .collect()
    };
    let parsed = |call: &str| {
        let (command, rest) = call.split_once('\n')?;
        let (stdout, exit) = rest.split_once("\n[exit ").unwrap_or((rest, ""));
        Some(json!([
            command,
            serde_json::from_str::<Value>(&stdout.replace("<seconds>", "0")).ok()?,
            exit
        ]))
    };
    for (printed, released) in calls(&printed).iter().zip(calls(&released)) {
        match parsed(printed).zip(parsed(&released)) {
            Some((printed, released)) => {
                assert_holds(&printed, &released, &released[0].to_string())
            }
            None => assert_eq!(*printed, released),
        }
    }
    assert_eq!(calls(&printed).len(), calls(&released).len());
}

/// Tells whether `words` stand in `text` as whole words, so that `--cases` does not pass for `--case`.
fn has_words(text: &str, words: &str) -> bool {
    let words = words.trim();
    let is_in_word = |letter: char| letter.is_alphanumeric() || "-_".contains(letter);
    text.match_indices(words).any(|(at, _)| {
        !text[..at].ends_with(is_in_word) && !text[at + words.len()..].starts_with(is_in_word)
    })
}

/// The part of a call before `--`. The flags after that are the user's program's.
fn before_command(call: &str) -> &str {
    call.split_once(" -- ").map_or(call, |(own, _)| own)
}

#[test]
fn a_flag_is_not_found_within_a_longer_one() {
    assert!(has_words("$ exp sweep e --code=src", "--code"));
    assert!(!has_words("$ exp sweep e --no-code --codes", "--code"));
}

#[test]
fn the_session_uses_every_command_flag_function_and_option() {
    let (session, script) = (
        text("tests/interface/session.txt"),
        [
            "script",
            "editing",
            "programs",
            "races",
            "searches",
            "agents",
            "patterns",
            "capture",
            "persistent",
            "gpus",
            "harnesses",
            "stages",
            "timing",
            "check",
            "table",
            "plot",
        ]
        .map(|name| text(&format!("tests/interface/{name}.lua")))
        .concat(),
    );
    for command in Folder::new().json("guide")["commands"].as_array().unwrap() {
        let name = command["usage"]
            .as_str()
            .unwrap()
            .trim_start_matches("exp")
            .split(" [")
            .next()
            .unwrap();
        let calls: Vec<_> = session
            .lines()
            .filter(|line| line.starts_with("$ exp") && has_words(line, name))
            .collect();
        assert!(!calls.is_empty(), "{name}");
        for flag in command["arguments"]
            .as_object()
            .unwrap()
            .keys()
            .flat_map(|usage| usage.split(' '))
        {
            let is_missing = flag.starts_with("--")
                && !calls
                    .iter()
                    .any(|call| has_words(before_command(call), flag));
            assert!(!is_missing, "{name} {flag}");
        }
    }
    for declared in text("lua/types/exp.lua")
        .lines()
        .filter_map(|line| line.strip_prefix("function "))
    {
        let name = &declared[declared.find(['.', ':']).unwrap()..declared.find('(').unwrap()];
        assert!(
            script.contains(&format!("{name}(")) || script.contains(&format!("{name} {{")),
            "{name}"
        );
    }
    let manual = text("docs/lua.md");
    let options = manual
        .split_once("| Option |")
        .unwrap()
        .1
        .split("\n\n")
        .next()
        .unwrap()
        .lines()
        .skip(2);
    for option in
        options.flat_map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2))
    {
        assert!(has_words(&script, &format!("{option} =")), "{option}");
    }
}

/// Opens the fixture of a format, and holds it to the exports that its release made with `flags`.
fn opened_whole(format: u8, flags: &str) -> Folder {
    let folder = opened(&format!("format-{format}.db"));
    let exports = text(&format!("tests/fixtures/format-{format}.jsonl"));
    let exports: Vec<Value> = exports
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(
        column(&folder.json("list"), "/name"),
        column(&json!(exports), "/experiment/name")
    );
    for export in &exports {
        let name = export["experiment"]["name"].as_str().unwrap();
        folder
            .write("export.json", export.to_string())
            .sh("exp --db imported.db import export.json")
            .ok();
        for database in [DATABASE, "imported.db"] {
            let mut now = folder.json(&format!("--db {database} export {name} {flags}"));
            now["format"] = export["format"].clone();
            assert_holds(&now, export, name);
        }
    }
    let runs = folder.sql("SELECT count(*) FROM runs");
    let script = repository("tests/interface/script.lua");
    folder
        .exp(&["exec", script.to_str().unwrap()])
        .ok()
        .never_says("another command");
    assert_eq!(folder.sql("SELECT count(*) FROM runs"), runs);
    folder.assert_intact();
    folder
}

#[test]
fn a_database_of_format_1_opens_whole_and_its_points_stay_done() {
    let folder = opened_whole(1, "");
    let with_steps = folder.sql("SELECT count(DISTINCT run_id) FROM steps");
    assert_ne!(with_steps, "0");
    assert_eq!(
        folder.sql("SELECT count(*) FROM extremes WHERE data LIKE '%step%'"),
        with_steps
    );
}

#[test]
fn a_database_of_format_2_opens_whole_with_its_outdated_runs_and_their_code() {
    let folder = opened_whole(2, "--code");
    let causes = |name: &str| {
        folder
            .sh(&format!(
                "exp compare {name} --cols outdated,n --format csv | cut -d, -f2-"
            ))
            .ok()
            .stdout
    };
    let varied = "outdated,n\ninput,1\ninput,2\ninput,1\ninput,2\ncontrol,1\ncontrol,2\n,1\n,2\n";
    assert_eq!(causes("varied"), varied);
    assert_eq!(causes("edited"), "outdated,n\ncode,1\n,1\n");
    folder.sh("exp run restore $(exp compare edited --cols run --where outdated=code --format csv | sed 1d) old").ok();
    assert_eq!(
        folder
            .sh("cat old/prompt.txt; sh old/train.sh 1")
            .ok()
            .stdout,
        "first\n{\"score\": 1}\n"
    );
}

#[test]
fn a_database_of_format_3_opens_whole_with_its_cases_races_and_endings() {
    let folder = opened_whole(3, "--code");
    folder.sh("exp watch levels").ok().prints("Winner: level=3");
    folder
        .sh("exp diff levels 3 2")
        .ok()
        .prints("hard: true")
        .prints("loses 10 cases");
    folder
        .sh("exp wait renamed")
        .exits(5)
        .prints("stopped by exp stop --drain");
    folder
        .sh("exp compare logged --cols 'a,max(a)' --format csv")
        .ok()
        .prints("1,5");
}

#[test]
fn a_database_of_format_4_opens_whole_with_its_edits_imports_and_an_old_summary() {
    let folder = opened_whole(4, "--code");
    assert_eq!(folder.sql("SELECT count(*) FROM censuses"), "1");
    assert_eq!(
        folder.json("run list timed")[0]["units"],
        json!({ "time": "ms" })
    );
    folder
        .sh("exp status counted")
        .ok()
        .prints("(4/2000 runs completed)");
    folder
        .sh("exp run show $(exp compare counted --cols run --where z=1 --format csv | sed 1d) --format json | tr -d ' \n'")
        .prints(r#""vars":{"z":"1","a":"2","n":"4"}"#);
    folder
        .sh("exp compare old --cols n,loss --format csv")
        .ok()
        .prints("1,0.5");
    folder
        .sh("exp describe improve")
        .ok()
        .prints("The best kept is version 1 (first)");
}

#[test]
fn a_database_of_format_5_opens_whole_with_the_paths_of_its_artifacts() {
    let folder = opened_whole(5, "--code");
    folder
        .sh("exp run get $(exp compare kept --cols run --where a=2 --format csv | sed 1d) out/w")
        .ok()
        .prints_only("2\n");
}

#[test]
fn a_database_of_format_6_opens_whole_with_its_results_per_case_and_formulas() {
    let folder = opened_whole(6, "--code");
    folder
        .sh("exp export harnessed --per-case")
        .ok()
        .prints(",completed,,b,b,0\n");
    folder
        .sh("exp compare formulas --cols n,twice --format csv")
        .ok()
        .prints("1,3");
}

#[test]
fn a_database_of_format_7_opens_whole_with_its_stages() {
    let folder = opened_whole(7, "--code");
    folder
        .sh("exp compare piped --cols n,one.s,s --format csv")
        .ok()
        .prints(",2,1,");
}

#[test]
fn a_database_of_format_8_opens_whole_with_its_tracked_runs_searches_and_environments() {
    let folder = opened_whole(8, "--code");
    folder
        .sh("exp run list tracked --format json")
        .prints(r#""depth":"2""#);
    assert_eq!(
        column(&folder.json("status sought")["searches"], "/fixed/way"),
        ["a", "b"]
    );
    let run = &column(&folder.json("run list tracked"), "/id")[0];
    assert!(folder.json(&format!("run show {run}"))["environment"].is_object());
}

#[test]
fn an_upgraded_database_takes_results_per_case() {
    let folder = opened("format-5.db");
    folder
        .sh(r#"exp sweep new --per-case stdout -- echo '{"id": "a", "s": 1}'"#)
        .ok();
    assert_eq!(folder.sql("SELECT case_name FROM case_results"), "a");
    folder.assert_intact();
}

#[test]
fn an_upgrade_keeps_the_order_of_a_runs_variables() {
    let order = |by: &str| {
        format!(
            "SELECT group_concat(run_id || var_name || value) FROM (SELECT * FROM run_variables ORDER BY run_id, {by})"
        )
    };
    let folder = opened("exp-0.1.2.db");
    let before = folder.sql(&order("rowid"));
    assert_ne!(before, folder.sql(&order("var_name")));
    folder.sh("exp list").ok();
    assert_eq!(folder.sql(&order("place")), before);
}

#[test]
fn a_database_of_exp_0_1_2_opens_whole_and_takes_new_runs() {
    let folder = opened("exp-0.1.2.db");
    assert_eq!(column(&folder.json("list"), "/name"), ["cot-eval", "empty"]);
    let stored = json!({
        "experiment": { "id": "01MAC19QMH8MY9ND9T5QN57Q68", "description": "Reasoning on contracts, café edition" },
        "variables": [
            { "name": "model", "role": "control", "values": ["small-1"] },
            { "name": "strategy", "role": "independent", "values": ["direct", "cot", "react"] },
            { "name": "width", "role": "independent", "values": ["3", "n/a"] },
        ],
        "comments": [{ "run": "01MAC19QN0ZHEJBM6DDGG4CWCA", "body": "baseline" }, { "run": null, "body": "widen next" }],
        "runs": [
            {
                "vars": { "strategy": "direct", "width": "n/a" },
                "output": { "accuracy": 0.72, "tokens": 840 },
                "journal": { "prompt": "Summarise" },
                "artifacts": [{ "name": "blob.bin", "base64": "bGluZQD/Cg==" }],
            },
            { "status": "completed", "vars": { "note": "adhoc" }, "output": { "usage": { "in": 2000, "out": 100 } } },
            { "status": "failed", "reason": "out of memory" },
            { "status": "running" },
        ],
    });
    assert_holds(&folder.json("export cot-eval"), &stored, "");
    let counts = folder
        .sh("exp sweep cot-eval --format json -- echo {}")
        .ok()
        .json();
    assert_eq!(
        (&counts["completed"], &counts["skipped"]),
        (&json!(4), &json!(2))
    );
    assert_eq!(folder.json("describe cot-eval")["remaining_runs"], 0);
    folder.assert_intact();
}
