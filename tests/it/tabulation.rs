//! `exp table`: which runs a cell has, and what it is marked with. `tests/python` checks the figures and the formats.

use serde_json::Value;

use crate::harness::{Folder, column};

/// Method 1 is far behind 2 and 3, which are alike. The rate 2 is best on validation data, and 1 on test data.
const PROGRAM: &str = r#"grep -qx "$1 $2 $3 $4" bad 2>/dev/null && exit 1
level=$(( ($1 > 1) * 50 + $2 * 10 + ($1 + $4) % 4 ))
echo "{\"val_acc\": $(( level + $3 * 5 )), \"test_acc\": $(( level - $3 )), \"test_loss\": $(( 100 - level ))}""#;
const SWEEP: &str = "exp sweep e -q --independent m=1,2,3 --independent d=1,2 --independent lr=1,2 --repeats 4 \
                     --maximize val_acc -- sh t.sh {m} {d} {lr} {rep}";
const TUNED: &str = "table e --rows m --across d --tune lr";

fn swept(failing: &str) -> Folder {
    let folder = Folder::new();
    folder.write("t.sh", PROGRAM).write("bad", failing);
    folder
        .sh(SWEEP)
        .exits(if failing.is_empty() { 0 } else { 5 });
    folder
}

fn cells(folder: &Folder, flags: &str, field: &str) -> String {
    let table: Value = folder
        .sh(&format!("exp {TUNED} {flags} --format json"))
        .ok()
        .json();
    column(&table["cells"], field).join(" ")
}

#[test]
fn a_cell_has_the_setting_that_is_best_on_the_goal_and_bold_needs_a_direction() {
    let folder = swept("");
    assert_eq!(
        cells(&folder, "--value test_acc", "/tuned/lr"),
        "2 2 2 2 2 2"
    );
    assert_eq!(
        cells(&folder, "--value test_acc", "/estimate"),
        "9.5 19.5 59.5 69.5 59.5 69.5"
    );
    let bold = "false false true true true true";
    assert_eq!(cells(&folder, "--value test_acc", "/best"), bold);
    assert!(!cells(&folder, "--value test_loss", "/best").contains("true"));
    let both = "--value test_loss --minimize test_loss --maximize val_acc";
    assert_eq!(cells(&folder, both, "/best"), bold);
    assert_eq!(cells(&folder, both, "/tuned/lr"), "2 2 2 2 2 2");
    folder.sh(&format!("exp {TUNED}")).ok().says("flatters");
    folder
        .sh(&format!("exp {TUNED} --value test_acc"))
        .ok()
        .never_says("flatters")
        .prints("* 59.5 ± 2.1");
}

#[test]
fn a_setting_does_not_win_by_its_failures_and_a_summary_has_equal_columns() {
    let mut failing = "1 1 2 1\n1 1 2 3\n1 1 2 4\n2 1 1 1\n2 1 2 1\n".to_owned();
    failing.extend((0..8).map(|run| format!("3 2 {} {}\n", run / 4 + 1, run % 4 + 1)));
    let folder = swept(&failing);
    assert!(cells(&folder, "--where m=1", "/tuned/lr").starts_with("1 2"));
    assert_eq!(cells(&folder, "", "/failed"), "0 0 1 0 0 8");
    assert_eq!(
        cells(&folder, "", "/short"),
        "false false true false false false"
    );
    assert_eq!(cells(&folder, "--failed-as 0", "/n"), "4 4 4 4 4 4");
    assert_eq!(cells(&folder, "--summary mean", "/n"), "4 4 1 3 4 1 4 0 1");
    folder
        .sh(&format!("exp {TUNED} --value test_acc --summary rank"))
        .prints("At m=1 d=1: Tuning passed over lr=2, whose better mean rests on 1 result")
        .prints("it leaves out d=2")
        .prints("†‡")
        .prints("–†");
    // A failure that scores 0 in accuracy does not have a loss of 0.
    let flags = "--where 'm=2 and d=1' --value test_acc --value test_loss --failed-as 0";
    assert_eq!(cells(&folder, flags, "/n"), "4 3");
}

#[test]
fn a_table_that_would_mislead_is_refused_and_the_caveats_of_stats_are_told() {
    let folder = swept("");
    for (flags, message) in [
        (
            "--rows m --across d",
            "differ in lr. Show each value with --rows or --across, pick the best with --tune lr",
        ),
        ("--tune rep", "not a setting"),
        ("--rows m --across m", "named twice"),
        ("--summary mean", "--across"),
        ("--across d --value test_loss --summary rank", "--minimize"),
        (
            "--tune lr --maximize val_acc --minimize test_loss",
            "one goal",
        ),
        ("--value tset_acc", "test_acc"),
        ("--where m=9", "passes the filter"),
        ("-o table.pdf", "cannot tell the format"),
    ] {
        folder
            .sh(&format!("exp table e {flags}"))
            .exits(1)
            .says(message);
    }
    folder.write("t.sh", format!("{PROGRAM}\ntrue"));
    folder.sh(&SWEEP.replace("m=1,2,3", "m=4")).ok();
    let stats = folder.json("stats e --current");
    let notes = column(&stats["notes"], "");
    let on_code = notes
        .iter()
        .find(|note| note.contains("code") || note.contains("outdated"))
        // Each names its own groups after the colon.
        .and_then(|note| note.split(':').next());
    folder
        .sh(&format!("exp {TUNED} -o t.tex"))
        .ok()
        .says(on_code.unwrap());
    assert!(folder.read("t.tex").contains(on_code.unwrap()));
}

#[test]
fn the_test_score_at_the_best_epoch_has_the_direction_of_the_validation_score() {
    let folder = Folder::new();
    folder.write(
        "t.sh",
        r#"echo "step=1 val_acc=$((50 + $2)) test_acc=$(($1 * 20 - $2)).$3 test_loss=1"
echo "step=2 val_acc=10 test_acc=99 test_loss=2""#,
    );
    let sweep = "exp sweep e -q --independent m=1,2 --independent d=1 --independent lr=1,2 --repeats 3 --metrics log";
    folder
        .sh(&format!("{sweep} -- sh t.sh {{m}} {{lr}} {{rep}}"))
        .ok();
    let flags = "--maximize 'max(val_acc)' --value 'test_acc@max(val_acc)' --value 'test_loss@max(val_acc)'";
    assert_eq!(cells(&folder, flags, "/best"), "false false true false");
    let table = folder
        .sh(&format!("exp {TUNED} {flags} --summary rank"))
        .ok();
    table.prints("* 38.20 ± 0.25").never_says("flatters");
}

#[test]
fn results_per_case_have_the_figures_of_stats_and_a_failed_run_is_in_every_column() {
    let folder = Folder::new();
    folder.write(
        "t.sh",
        r#"[ "$1 $2" = "2 3" ] && exit 1
for c in 1 2 3 4 5 6 7 8; do echo "{\"id\": $c, \"topic\": $((c % 2)), \"score\": $((c * 9 + $1 * 3 + c * $2 * $1 % 3))}"; done"#,
    );
    folder.sh("exp sweep e -q --independent m=1,2 --repeats 3 --per-case stdout --maximize score -- sh t.sh {m} {rep}");
    let table = folder.json("table e --across topic --value score");
    assert_eq!(column(&table["cells"], "/failed"), ["0", "0", "1", "1"]);
    for cell in table["cells"].as_array().unwrap() {
        let stats = folder.json(&format!(
            "stats e --where topic={}",
            cell["column"]["topic"].as_str().unwrap()
        ));
        let group = stats["groups"]
            .as_array()
            .unwrap()
            .iter()
            .find(|group| group["key"] == cell["row"])
            .unwrap();
        assert_eq!(
            [&cell["estimate"], &cell["ci95"], &cell["n"]],
            [&group["mean"], &group["ci95"], &group["n"]]
        );
        assert_eq!(cell["best"], group["verdict"] != "worse");
    }
    let mixed = folder.json("table e --value score --value duration_s");
    assert_eq!(column(&mixed["cells"], "/n"), ["8", "3", "8", "2"]);
}
