//! The views of the page's table of runs and of one run agree with the command line.

use serde_json::{Value, json};

use crate::harness::{Folder, column};
use crate::ui::{Ui, saved_answer};

/// Returns the cells of one column of a table of runs.
pub fn cells(table: &Value, name: &str) -> Vec<String> {
    let at = column(&table["columns"], "/name")
        .iter()
        .position(|own| own == name);
    column(&table["rows"], &format!("/cells/{}", at.unwrap()))
}

/// Makes completed runs of `e` for the numbers up to `count`, each with the output that a Lua expression in `n` gives.
fn record(folder: &Folder, count: usize, output: &str) {
    let script = format!(
        "exp.experiment('e'):sweep{{ over = {{ n = exp.range(1, {count}) }}, code = false,
           fn = function(vars) local n = tonumber(vars.n) return {output} end }}"
    );
    folder.lua(&script).ok();
}

fn with_failures() -> Folder {
    let folder = Folder::new();
    folder.write(
        "train.sh",
        r#"case $1 in
             2) echo '{"loss": 0.01}'; echo 'ValueError: Kaput' >&2; exit 1;;
             3) echo '{"other": 1}';;
             *) echo "{\"loss\": 0.$1}";;
           esac"#,
    );
    folder.sh("exp sweep e --independent n=5,2,3,4,1 --minimize loss -- sh train.sh {n}");
    folder
}

#[test]
fn runs_are_filtered_searched_and_ranked() {
    let folder = with_failures();
    folder.sh(r#"run=$(exp run start e --n=6); exp run record $run --output '{"loss": 0.001}'; exp run fail $run"#).ok();
    let ui = Ui::start(&folder);
    let listed = |mut question: Value| {
        question["experiment"] = "e".into();
        cells(&ui.ask("runs", question), "n").join(" ")
    };
    assert_eq!(listed(json!({})), "6 1 4 3 2 5");
    assert!(listed(json!({"sort": "loss"})).starts_with("1 4 5 6 "));
    assert!(listed(json!({"sort": "loss", "descending": true})).starts_with("5 4 1 "));
    assert_eq!(listed(json!({"sort": "n"})), "1 2 3 4 5 6");
    assert_eq!(listed(json!({"search": "kaput VALUE"})), "2");
    assert_eq!(listed(json!({"status": "failed", "where": "n < 6"})), "2");

    let refusal = folder
        .sh("exp run list e --where 'los < 1'")
        .exits(1)
        .stderr;
    let response = ui.get("runs", json!({"experiment": "e", "where": "los < 1"}));
    assert!(
        refusal.contains(response.split_once("\r\n\r\n").unwrap().1.trim()),
        "{response}"
    );
    folder
        .sh("echo >>train.sh; echo true >>train.sh; exp sweep e --independent n=1 --refresh -- sh train.sh {n}")
        .ok();
    assert_eq!(listed(json!({"validity": "outdated"})), "1");
    assert_eq!(listed(json!({"validity": "current"})), "1 6 4 3 2 5");
}

#[test]
fn the_pages_of_the_newest_runs_hold_each_run_once_and_new_runs_do_not_move_them() {
    let folder = Folder::new();
    record(&folder, 260, "{ x = n }");
    let mut newest_first = folder.runs("/id");
    newest_first.reverse();
    let ui = Ui::start(&folder);
    let until = ui.ask("runs", json!({"experiment": "e"}))["until"].clone();
    folder.sh("exp run start e --n=0").ok();
    for filter in ["", "n >= 0"] {
        let mut listed = Vec::new();
        for page in [1, 2, 3, 4, 5, 99] {
            let mut question = json!({"experiment": "e", "page": page, "until": until});
            question["where"] = json!(Some(filter).filter(|text| !text.is_empty()));
            let table = ui.ask("runs", question);
            assert_eq!(
                [&table["total"], &table["newer"], &table["page"]],
                [260, 1, page.min(6)]
            );
            listed.extend(column(&table["rows"], "/id"));
        }
        assert_eq!(listed, newest_first);
    }
    assert_eq!(
        cells(&ui.ask("runs", json!({"experiment": "e"})), "n")[0],
        "0"
    );
}

#[test]
fn constant_and_sparse_columns_swamp_neither_the_table_nor_a_report() {
    let size = |count| {
        let folder = Folder::new();
        let output = "(function() local o = { x = n, ['own' .. n] = 1 } for k = 1, 30 do o['same' .. k] = 1 end return o end)()";
        record(&folder, count, output);
        let ui = Ui::start(&folder);
        let names = |question| column(&ui.ask("runs", question)["columns"], "/name");
        assert_eq!(
            names(json!({"experiment": "e"})),
            ["n", "x", "duration_s", "started_at"]
        );
        assert!(names(json!({"experiment": "e", "sort": "own7"})).contains(&"own7".into()));
        saved_answer(&folder.sh("exp report e").ok().stdout, "held_runs")
            .to_string()
            .len()
    };
    assert!(size(200) < size(50) * 5);
}

#[test]
fn a_report_says_that_it_holds_only_some_runs_and_has_the_best() {
    let folder = Folder::new();
    record(&folder, 1100, "{ x = n }");
    folder
        .sh("exp sweep e --independent n=0 --minimize x -- echo '{\"x\": 5000}'")
        .ok();
    let held = saved_answer(&folder.sh("exp report e").ok().stdout, "held_runs");
    assert!(
        held["notes"]
            .to_string()
            .contains("1,000 of the 1,101 runs")
    );
    let values = cells(&held, "x");
    assert_eq!([&values[0], &values[999]], ["5000", "1"]);
}

#[test]
fn a_report_holds_no_command_or_path_and_without_logs_no_text_of_them() {
    let folder = with_failures();
    folder.write(
        "quiet.sh",
        "printf 'Traceback (most recent call last):\\n  File \"x\", line 1\\nValueError: Kaput\\n' >&2",
    );
    folder.sh("exp sweep e --independent n=9 -- sh quiet.sh");
    assert!(folder.runs("/reason")[5].contains("Kaput"));
    folder.write("notes.txt", "Contents");
    folder
        .sh(&format!(
            "exp run artifact {} $PWD/notes.txt",
            folder.runs("/id")[0]
        ))
        .ok();
    let report = folder
        .sh("exp report e")
        .ok()
        .prints("Kaput")
        .prints("Contents")
        .stdout;
    assert!(
        !report.contains("sh train.sh")
            && !report.contains(folder.path("").to_str().unwrap().trim_end_matches('/'))
    );
    let bare = folder.sh("exp report e --no-logs").ok().stdout;
    let saved = bare
        .split_once("id=\"saved\"")
        .unwrap()
        .1
        .split_once("</script>")
        .unwrap()
        .0
        .to_lowercase();
    assert!(saved.contains("exit") && !saved.contains("kaput") && !saved.contains("contents"));
}

#[test]
fn a_run_and_a_pair_have_what_run_show_and_run_diff_have() {
    let folder = Folder::new();
    let sweep = "exp sweep e --stage 'prepare=echo {n}' --independent n=1 --rerun -- sh train.sh";
    folder
        .write("train.sh", "echo '{\"x\": 1}'\n")
        .sh(sweep)
        .ok();
    folder
        .write("train.sh", "echo '{\"x\": 2}'\n")
        .sh(sweep)
        .ok();
    let [a, b] = &folder.runs("/id")[..] else {
        panic!()
    };
    let ui = Ui::start(&folder);
    assert_eq!(ui.ask("runs", json!({"experiment": "e"}))["total"], 2);
    let (run, shown) = (
        ui.ask("run", json!({"run": a})),
        folder.json(&format!("run show {a}")),
    );
    assert_eq!(run["stages"][0]["run"], shown["stages"][0]["id"]);
    assert_eq!(
        (&run["command"], &run["is_outdated"]),
        (&json!("sh train.sh"), &json!(true))
    );
    let text = folder.sh(&format!("exp run show {a}")).ok().stdout;
    for fact in column(&run["provenance"][0]["values"], "/1") {
        assert!(text.contains(&fact), "{fact}");
    }
    let (pair, diff) = (
        ui.ask("run_pair", json!({"a": a, "b": b})),
        folder.json(&format!("run diff {a} {b}")),
    );
    assert_eq!(pair["sections"][0]["changes"], diff["outputs"]);
    assert_eq!(
        column(&pair["files"], "/text"),
        column(&diff["files"], "/diff")
    );
    assert!(pair["files"].to_string().contains("+echo"));
}

#[test]
fn logs_read_as_on_a_terminal_and_each_artifact_has_its_own_preview() {
    let folder = Folder::new();
    folder.write(
        "log",
        "\x1b[31mred\x1b[0m\r\n10%\r50%\r100%\r\nab\x08c\x07\n",
    );
    folder.write("train.sh", "cat log >&2; seq 100000; echo '{\"x\": 1}'");
    folder
        .write("model.pt", vec![0; 9 << 20])
        .write("long.txt", format!("a{}", "é".repeat(5 << 20)));
    folder
        .write("a.svg", "<svg xmlns='http://www.w3.org/2000/svg'/>")
        .write("a.html", "<svg></svg>")
        .write("empty", "");
    folder
        .sh("exp sweep e --independent n=1 -- sh train.sh")
        .ok();
    let run = &folder.runs("/id")[0];
    folder.sh(&format!("for file in model.pt long.txt a.svg a.html empty; do exp run artifact {run} $file; done")).ok();
    let ui = Ui::start(&folder);
    let files = ui.ask("run_files", json!({"run": run}));
    assert_eq!(column(&files["logs"], "/is_cut"), ["true", "false"]);
    assert!(
        files["logs"][1]["text"]
            .as_str()
            .unwrap()
            .starts_with("red\n100%\nac\\")
    );
    let whole = ui.get("log_file", json!({"run": run, "stream": "stdout"}));
    assert!(whole.contains("\n1\n2\n3\n") && whole.contains("\n100000\n"));
    let ids = column(&files["artifacts"], "/id");
    let previews: Value = ids
        .iter()
        .map(|id| ui.ask("artifact_preview", json!({"run": run, "artifact": id})))
        .collect();
    assert_eq!(
        column(&previews, "/kind"),
        ["binary", "text", "image", "text", "text"]
    );
    assert!(previews[1]["text"].as_str().unwrap().ends_with('é') && previews[1]["is_cut"] == true);
    let page = ui
        .get("artifact_file", json!({"run": run, "artifact": ids[3]}))
        .to_lowercase();
    assert!(
        page.contains("attachment")
            && page.contains("application/octet-stream")
            && page.contains("<svg>")
    );
}

#[test]
fn without_logs_the_cases_of_a_report_do_not_quote_a_log_either() {
    let folder = Folder::new();
    folder.write("cases.csv", "id\n1\n2\n").write(
        "answer.sh",
        "[ $1 = b2 ] || exec echo '{\"score\": 1}'\n\
         printf 'Traceback (most recent call last):\\n  File \"x\", line 1\\nValueError: Kaput\\n' >&2",
    );
    folder.sh("exp sweep e --independent v=a,b --cases cases.csv --maximize score -- sh answer.sh {v}{id}");
    let cases = |flags: &str| {
        let report = folder.sh(&format!("exp report e {flags}")).ok().stdout;
        saved_answer(&report, "cases").to_string()
    };
    assert!(cases("").contains("Kaput"));
    assert!(cases("--no-logs").contains("no-output") && !cases("--no-logs").contains("Kaput"));
}
