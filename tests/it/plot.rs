//! exp plot.

use serde_json::{Value, json};

use crate::harness::{Folder, column};

/// Runs a shell script for each way and seed. `step N LOSS` prints a step.
fn curves(script: &str) -> Folder {
    let folder = Folder::new();
    let step = r#"step() { echo "{\"step\": $1, \"loss\": $2}"; }"#;
    folder.write("train.sh", format!("{step}\n{script}"));
    folder.sh(
        "exp sweep e --independent way=a,b --independent seed=1,2,3 -- sh train.sh {way} {seed}",
    );
    folder
}

fn results(over: &str, output: &str) -> Folder {
    let folder = Folder::new();
    folder.lua(&format!(
        "e:sweep{{over = {{{over}}}, fn = function(v) return {{{output}}} end}}"
    ));
    folder
}

fn notes(plot: &Value) -> String {
    plot["notes"].to_string()
}

#[test]
fn curves_are_means_over_seeds_with_a_mark_where_a_run_leaves() {
    let folder = curves(
        "step 1 $2; [ $1$2 = b1 ] && exit 1; [ $1$2 = b2 ] && exit 0
         if [ $1$2 = a3 ]; then step 2 NaN; else step 2 1$2; fi",
    );
    let plot = folder.json("plot e");
    assert_eq!(plot["x"], "step");
    let [a, b] = [0, 1].map(|at| &plot["series"][at]);
    assert_eq!(column(&a["points"], "/y"), ["2.0", "11.5"]);
    assert_eq!(column(&a["points"], "/n"), ["3", "2"]);
    assert_eq!(a["marks"], json!([{"kind": "diverged", "x": 2.0}]));
    assert_eq!(column(&b["points"], "/y"), ["2.0", "13.0"]);
    assert_eq!(
        b["marks"],
        json!([{"kind": "failed", "x": 1.0}, {"kind": "ended", "x": 1.0}])
    );
    let said = "1 run reached NaN or infinity in loss, 1 run failed and 1 run ended early";
    assert!(notes(&plot).contains(said), "{plot}");
    let finals = folder.json("plot e --kind points --y loss");
    assert_eq!(
        finals["series"][0]["marks"],
        json!([{"kind": "diverged", "x": "a"}, {"kind": "failed", "x": "b"}])
    );
}

#[test]
fn runs_that_log_at_different_steps_do_not_make_the_mean_jump() {
    let folder = curves("step 0 ${2}0; step $2 ${2}0; step 4 ${2}0");
    let plot = folder.json("plot e --log x");
    assert_eq!(column(&plot["series"][0]["points"], "/y"), ["20.0"; 5]);
    for said in ["interpolated", "cannot show 2 values"] {
        assert!(notes(&plot).contains(said), "{plot}");
    }
}

#[test]
fn settings_are_never_taken_for_seeds() {
    let folder = results(
        "n = {1, 2, 4}, wd = {0, 10}, seed = {1, 2}",
        "y = v.n + v.wd + v.seed",
    );
    let plot = folder.json("plot e");
    assert_eq!((&plot["kind"], &plot["x"]), (&json!("line"), &json!("n")));
    assert_eq!(column(&plot["series"], "/by/wd"), ["0", "10"]);
    let pooled = folder.json("plot e --x n --by seed --where n=1");
    assert!(notes(&pooled).contains("wd"), "{pooled}");
    let point = &folder.json("plot e --x wd --by n")["series"][0]["points"][0];
    let group = &folder.json("stats e --minimize y")["groups"][0];
    assert_eq!(
        [&point["y"], &point["ci95"], &point["n"]],
        [&group["mean"], &group["ci95"], &group["n"]]
    );
    folder
        .sh("exp plot e --kind heatmap --x wd --by n --format csv | cut -d, -f1-3")
        .prints("var.n,x,y\n1,0,2.5\n1,10,12.5\n");
}

#[test]
fn the_front_is_that_of_compare() {
    let folder = results("n = {1, 2, 3}", "good = v.n, cost = ({1, 9, 5})[v.n]");
    folder
        .sh("exp plot e --maximize good --minimize cost --format csv")
        .prints_only(
            "var.n,x,y,low,high,n,front\n2,9,2,,,1,false\n1,1,1,,,1,true\n3,5,3,,,1,true\n",
        );
}

#[test]
fn outdated_runs_are_left_out() {
    let folder = Folder::new();
    let sweep = "exp sweep e --independent n=1,2 --input data -- cat data";
    folder.write("data", r#"{"y": 5}"#).sh(sweep).ok();
    folder.write("data", r#"{"y": 70}"#).sh(sweep).ok();
    let plot = folder.json("plot e");
    assert_eq!(column(&plot["series"][0]["points"], "/y"), ["70.0"; 2]);
    assert!(notes(&plot).contains("2 outdated runs"), "{plot}");
}

#[test]
fn files_are_written_and_mistakes_are_named() {
    let folder = results("n = {1, 2, 3}, way = {'a', 'b'}", "y = v.n");
    for (file, start) in [("f.svg", "<svg"), ("f.pdf", "%PDF"), ("f.PNG", "PNG")] {
        folder
            .sh(&format!(
                "exp plot e -o {file} && head -c 200 {file} | grep -ac '{start}'"
            ))
            .ok();
    }
    for (line, cause) in [
        ("plot e -o f.jpg", ".svg, .pdf or .png"),
        ("plot e --y yy", "unknown column 'yy'"),
        ("plot e --y way", "has a number under 'way'"),
        ("plot e --x way --log x", "cannot be logarithmic"),
        ("plot e --log z", "x, y or x,y"),
        ("plot e --x n --by n", "only one of"),
        ("plot e --kind front", "two goals"),
        ("plot e --kind heatmap --where way=a", "two variables"),
        ("plot e --where n=9", "passes the filter"),
        ("report e -o r.pdf", "exp plot e -o r.pdf"),
    ] {
        folder.sh(&format!("exp {line}")).exits(1).says(cause);
    }
    assert!(!folder.path("r.pdf").exists() && !folder.path("f.jpg").exists());
}
