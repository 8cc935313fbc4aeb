//! Derived columns: formulas that are computed when they are read.

use serde_json::json;

use crate::harness::{Folder, column};

/// The run with `h=4` lacks `err`.
fn sample() -> Folder {
    let folder = Folder::new();
    folder
        .lua(
            r#"e:set { controls = { scale = 10 } }
            e:sweep { over = { h = { 1, 2, 4 } }, fn = function(v)
              return { err = v.h < 4 and 8 * v.h or nil, ok = v.h == 2, u = { 1, 5 * v.h, -v.h }, usage = { input = v.h }, ["val/loss"] = v.h / 2 }
            end }"#,
        )
        .ok();
    folder
}

fn define(folder: &Folder, formula: &str) {
    folder.exp(&["var", "set", "e", "--derived", formula]).ok();
}

fn values(folder: &Folder, name: &str) -> String {
    column(
        &folder.json(&format!("compare e --cols '{name}'")),
        &format!("/{name}"),
    )
    .join(" ")
}

#[test]
fn a_formula_reads_every_kind_of_column_and_a_correction_changes_every_row() {
    let folder = sample();
    define(&folder, "twice=2 * h");
    for (formula, expected) in [
        ("err / h^2", "8 4 "),
        ("ok - 0.25 * h", "-0.25 0.5 -1"),
        ("math.log(h, 2) * scale + rep", "1 11 21"),
        ("usage.input + col('val/loss')", "1.5 3 6"),
        ("col(\"max(u)\") + u[1] + #u", "9 14 24"),
        ("twice + 1", "3 5 9"),
        ("h > 1 and 'coarse' or 'fine'", "fine coarse coarse"),
        ("duration_s >= 0", "true true true"),
        ("1 / (h - 2)", "-1 Infinity 0.5"),
    ] {
        define(&folder, &format!("d={formula}"));
        assert_eq!(
            values(&folder, "d").replace("null", ""),
            expected,
            "{formula}"
        );
    }
    assert_eq!(folder.runs("/id").len(), 3);
    folder
        .sh("exp var rm e d; exp compare e --cols d")
        .exits(1)
        .says("unknown column 'd'");
}

#[test]
fn the_ends_of_a_list_are_columns_and_goals() {
    let folder = sample();
    assert_eq!(values(&folder, "max(u)"), "5 10 20");
    assert_eq!(
        column(
            &folder.json("compare e --where 'min(u)<-1' --sort-by 'min(u)'"),
            "/h"
        ),
        ["4", "2"]
    );
    folder
        .lua("print(e:search { space = { h = { 1, 2, 4 } }, trials = 3, fn = error, maximize = 'max(u)', constraints = { 'min(u)>-3' } }.vars.h)")
        .prints_only("2\n");
}

#[test]
fn every_reader_takes_a_derived_column() {
    let folder = sample();
    define(&folder, "d=err / h^2");
    define(&folder, "size=h > 1 and 'big' or 'small'");
    assert_eq!(
        column(&folder.json("compare e --sort-by d --limit 1"), "/h"),
        ["2"]
    );
    assert_eq!(
        column(&folder.json("run list e --where 'd>5'"), "/vars/h"),
        ["1"]
    );
    let stats = folder.json("stats e --by size --minimize d");
    assert_eq!(column(&stats["groups"], "/mean"), ["4.0", "8.0"]);
    folder
        .lua("print(e:best { minimize = 'd' }.vars.h)")
        .prints_only("2\n");
    folder.sh("exp var list e").ok().prints("err / h^2");
    folder
        .sh("exp export e --format csv")
        .ok()
        .prints(",d,size");
    folder.sh("exp report e -o page.html").ok();
    let held = crate::ui::saved_answer(&folder.read("page.html"), "held_runs");
    assert_eq!(crate::ui_runs::cells(&held, "d"), ["", "4", "8"]);
    folder.sh("exp export e | exp --db other.db import -").ok();
    assert_eq!(folder.json("--db other.db compare e")[1]["d"], json!(4));
}

#[test]
fn a_race_a_search_and_a_budget_go_by_a_formula() {
    let folder = Folder::new();
    let program = r#"echo '{"accuracy": 0.{n}{rep}, "cost": {n}}'"#;
    let race = |formula: &str| {
        folder.sh(&format!(
            "exp race r --independent n=1,5 --repeats 30 --derived 'net={formula}' --maximize net -- {program}"
        ))
    };
    race("accuracy - 0.2 * cost")
        .ok()
        .prints("Winner: n=1")
        .never_says("lacks");
    let runs = folder.sql("SELECT count(*) FROM runs");
    folder
        .sh("exp var set r --derived 'net=accuracy - 0.01 * cost'; exp describe r")
        .ok()
        .prints("Winner: n=5");
    assert_eq!(folder.sql("SELECT count(*) FROM runs"), runs);

    folder
        .lua(
            "e:set { derived = { miss = 'math.abs(y - 10)', load = 'x + y' } }
             print(e:search { space = { x = exp.int(1, 6) }, trials = 6, minimize = 'miss', constraints = { 'load<10' },
               fn = function(v) return { y = 2 * v.x } end }.vars.x)",
        )
        .prints_only("3\n");
    folder
        .sh(r#"exp sweep b --independent n=1,2,3,4,5,6 --derived 'usd=tokens / 100' --budget usd=3 -- echo '{"tokens": 100}'"#);
    assert_eq!(folder.json("run list b").as_array().unwrap().len(), 3);
}

#[test]
fn a_formula_gets_converted_numbers() {
    let folder = Folder::new();
    folder
        .sh("exp sweep e --independent v=2ms,900us --derived 'd=2 * t' --metrics log -- echo t={v}")
        .ok();
    assert_eq!(values(&folder, "d"), "4 1.8");
    folder
        .sh("exp compare e --cols d --sort-by d")
        .ok()
        .says("'t' is compared in ms");
}

#[test]
fn a_wrong_formula_is_refused_or_warned_of() {
    let folder = sample();
    define(&folder, "a=b + 1");
    for (definition, cause) in [
        ("d=1 +", "the formula of 'd' is not valid"),
        ("d=log(h)", "math.log"),
        ("b=a + 1", "depends on itself"),
        ("h=1", "'h' is a variable"),
        ("duration_s=1", "a meaning of its own"),
        ("a b=1", "cannot name a derived column"),
    ] {
        folder
            .exp(&["var", "set", "e", "--derived", definition])
            .exits(1)
            .says(cause);
    }
    for (formula, warning) in [
        ("eror * 2", "a run lacks 'eror'"),
        ("u * 2", "is missing in 3 runs"),
        ("u", "it gives a table"),
    ] {
        define(&folder, &format!("a={formula}"));
        folder.sh("exp compare e").ok().says(warning);
    }
    folder
        .sh(r#"exp sweep g --derived 'net=acuracy * 2' --maximize net -- echo '{"accuracy": 1}'"#)
        .says("it lacks 'acuracy'");
    folder
        .sh(r#"exp race g --independent n=1,2 -- echo '{"accuracy": {n}}'"#)
        .exits(1)
        .says("a run lacks 'acuracy'");
}

#[test]
fn an_imported_formula_can_only_compute_and_only_within_limits() {
    let source = sample();
    let imported = |formula: &str| {
        let mut export = source.json("export e");
        export["derived"] = json!({ "d": formula });
        let folder = Folder::new();
        folder
            .write("e.json", export.to_string())
            .sh("exp import e.json")
            .ok();
        folder
    };
    for formula in [
        "io.open('made', 'w') and 1",
        "os.execute('touch made')",
        "('x'):rep(9)",
        "math.random()",
        "(function() math.pi = 3 return 1 end)()",
    ] {
        let folder = imported(formula);
        folder.sh("exp compare e").ok().says("derived column 'd'");
        assert_eq!(
            values(&folder, "d").replace("null", "").trim(),
            "",
            "{formula}"
        );
        assert!(!folder.path("made").exists());
    }
    for (formula, limit) in [
        (
            "(function() while true do end end)()",
            "takes too much time",
        ),
        (
            "(function(s) while true do s = s .. s end end)('x')",
            "64 MiB",
        ),
    ] {
        let folder = imported(formula);
        folder
            .sh("exp compare e")
            .exits(1)
            .says(limit)
            .says("exp var rm");
        folder.sh("exp var rm e d; exp compare e").ok();
    }
}
