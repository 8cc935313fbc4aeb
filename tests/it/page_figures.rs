//! The page's tables and figures are those of `exp table` and `exp plot`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use crate::harness::{Folder, column};
use crate::ui::{Ui, saved_answer};

fn swept() -> Folder {
    let folder = Folder::new();
    let output = r#"{"acc": 0.{lr}{rep}, "ms": {lr}0, "params": {"width": 8, "adam": {"eps": 1}}}"#;
    let grid = [
        "--independent",
        "lr=1,2,3",
        "--independent",
        "way=it's $HOME,b",
        "--repeats",
        "3",
    ];
    folder
        .exp(&[&["sweep", "e"], &grid[..], &["--", "echo", output]].concat())
        .ok();
    folder
}

/// Checks that the command of an answer writes the very file that the page offers.
fn assert_same_files(folder: &Folder, ui: &Ui, view: &str, mut question: Value, formats: &[&str]) {
    question["experiment"] = json!("e");
    let answer = ui.ask(view, question.clone());
    let command = answer["command"]
        .as_str()
        .unwrap()
        .trim_end_matches(" -o figure.svg");
    for &format in formats {
        let output = if format == "csv" {
            "--format csv >"
        } else {
            "-o"
        };
        folder.sh(&format!("{command} {output} out.{format}")).ok();
        question["format"] = json!(format);
        let file = ui.ask(view, question.clone());
        let bytes = STANDARD.decode(file["base64"].as_str().unwrap()).unwrap();
        assert!(
            bytes == std::fs::read(folder.path(&format!("out.{format}"))).unwrap(),
            "{command}: {format}"
        );
    }
}

#[test]
fn each_command_writes_the_file_that_the_page_offers() {
    let folder = swept();
    let ui = Ui::start(&folder);
    let figure = json!({"y": ["acc", "ms"], "x": "lr", "facet": ["way"], "kind": "points", "log": "x", "where": "way != \"it's $HOME\""});
    assert_same_files(
        &folder,
        &ui,
        "figure",
        figure,
        &["svg", "pdf", "png", "csv"],
    );
    let table = json!({"value": ["acc", "p95(ms)"], "maximize": ["acc"], "across": ["way"], "tune": ["lr"], "where": "lr < 3"});
    assert_same_files(&folder, &ui, "result_table", table, &["tex", "md", "csv"]);
    let table = json!({"minimize": ["ms"], "rows": ["way"], "across": ["lr"], "summary": "rank"});
    assert_same_files(&folder, &ui, "result_table", table, &["md"]);
    let menus = ui.ask("figure_menus", json!({"experiment": "e"}));
    for ready in menus["ready"].as_array().unwrap().iter().take(6) {
        assert_same_files(&folder, &ui, "figure", ready["choices"].clone(), &["csv"]);
    }
}

#[test]
fn the_menus_leave_out_logged_parameters_and_no_direction_is_guessed() {
    let folder = swept();
    let report = folder
        .sh("exp --db .exp/experiments.db report e")
        .ok()
        .stdout;
    let menus = saved_answer(&report, "figure_menus");
    assert_eq!(menus["metrics"], json!(["acc", "ms", "duration_s"]));
    let labels = column(&menus["ready"], "/label");
    for label in [
        "acc against way",
        "acc against ms",
        "front of high acc and low ms",
        "front of low acc and low ms",
    ] {
        assert!(labels.iter().any(|own| own == label), "{labels:?}");
    }
    let table = saved_answer(&report, "result_table");
    assert_eq!(table["command"], "exp table e --value acc");
    assert_eq!(column(&table["rows"], "/cells/0/is_best"), ["false"; 6]);
    assert_eq!(table["rows"][0]["cells"][0]["value"], "0.120");

    let mixed = json!({"experiment": "e", "value": ["acc"], "rows": ["lr"]});
    assert!(
        Ui::start(&folder)
            .get("result_table", mixed)
            .contains("the runs of one cell differ in way")
    );
}
