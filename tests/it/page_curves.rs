//! The page's views of each run's own curve.

use serde_json::{Value, json};

use crate::harness::{Folder, column};
use crate::ui::{Ui, saved_answer};

/// Returns the curves of a key for the runs that the page would draw, with more fields in the question.
fn curves(ui: &Ui, key: &str, mut question: Value) -> Value {
    let sample = ui.ask("curve_runs", json!({"experiment": "e"}));
    question["experiment"] = json!("e");
    question["key"] = json!(key);
    question["runs"] = json!(column(&sample["runs"], "/id"));
    ui.ask("curves", question)
}

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array()
        .unwrap()
        .iter()
        .filter_map(Value::as_f64)
        .collect()
}

#[test]
fn the_sample_is_even_across_groups_follows_the_filter_and_has_the_extreme_of_the_goal() {
    let folder = Folder::new();
    let steps = r"printf 'step=1 loss=200\nstep=2 loss={n}\n'";
    for (opt, count) in [("sgd", 90), ("adam", 40)] {
        folder.sh(&format!(
            "exp sweep e --independent opt={opt} --independent n=$(seq -s, {count}) -j 4 --maximize loss --metrics log -- {steps}"
        )).ok();
    }
    let ui = Ui::start(&folder);
    let all = ui.ask("curve_runs", json!({"experiment": "e"}));
    assert_eq!(column(&all["groups"], "/label"), ["opt=sgd", "opt=adam"]);
    assert_eq!(column(&all["groups"], "/shown"), ["30", "30"]);
    assert_eq!(column(&all["groups"], "/count"), ["90", "40"]);
    assert!(
        all["notes"]
            .to_string()
            .contains("Showing 60 of 130 runs, evenly across opt.")
    );
    assert!(
        column(&all["runs"], "/label")
            .iter()
            .any(|label| label.contains("n=90"))
    );

    let few = ui.ask(
        "curve_runs",
        json!({"experiment": "e", "where": "n <= 24", "colour": "n"}),
    );
    assert_eq!(column(&few["groups"], "/shown"), ["8"; 6]);
    assert_eq!(few["groups"][5]["label"], "n 21 to 24");
    assert_eq!(few["notes"], json!([]));
    let refusal = ui.get(
        "curve_runs",
        json!({"experiment": "e", "where": "op = sgd"}),
    );
    assert!(refusal.contains("did you mean 'opt'"), "{refusal}");
}

#[test]
fn thinning_keeps_spikes_a_zoom_has_every_step_and_smoothing_sees_all_values() {
    let folder = Folder::new();
    let value = |step| match step {
        1234 => 50,
        3777 => -9,
        _ => 1,
    };
    let lines = (1..=5000).map(|step| format!("{{\"step\": {step}, \"loss\": {}}}\n", value(step)));
    folder.write("log", lines.collect::<String>());
    folder.sh("exp sweep e --independent n=1 -- cat log").ok();
    let ui = Ui::start(&folder);
    let report = folder.sh("exp report e").ok().stdout;
    for answer in [
        curves(&ui, "loss", json!({})),
        saved_answer(&report, "curves"),
    ] {
        let raw = &answer["curves"][0]["raw"];
        let values = numbers(&raw["y"]);
        assert!(values.len() < 1300 && values.contains(&50.0) && values.contains(&-9.0));
        assert_eq!(raw["is_thinned"], true);
    }
    let zoomed = curves(
        &ui,
        "loss",
        json!({"zooms": {"step": [1234, 1235]}, "smoothing": 0.9}),
    );
    let curve = &zoomed["curves"][0];
    assert_eq!(
        numbers(&curve["raw"]["x"]),
        [1233.0, 1234.0, 1235.0, 1236.0]
    );
    assert_eq!(numbers(&curve["smoothed"]["y"]), [1.0, 5.9, 5.41, 4.969]);
}

#[test]
fn a_value_that_is_not_finite_is_marked_where_it_occurs() {
    let folder = Folder::new();
    folder.write(
        "train.sh",
        "step=0; for loss in $1; do step=$((step + 1)); echo step=$step loss=$loss; done",
    );
    folder
        .sh("exp sweep e --independent 'losses=3 2 nan nan,3 inf 2 1,nan nan' --metrics log -- sh train.sh {losses}")
        .ok();
    let answer = curves(&Ui::start(&folder), "loss", json!({}));
    let curves = &answer["curves"];
    assert_eq!(column(curves, "/has_diverged"), ["true", "false", "true"]);
    assert_eq!(
        curves[0]["breaks"],
        json!([{"x": 3.0, "y": 2.0, "value": "NaN"}])
    );
    assert_eq!(curves[1]["raw"]["y"], json!([3.0, null, 2.0, 1.0]));
    assert_eq!(
        curves[2]["breaks"],
        json!([{"x": 1.0, "y": null, "value": "NaN"}])
    );
}

#[test]
fn the_runs_of_a_stage_have_curves() {
    let folder = Folder::new();
    folder
        .lua(
            r#"exp.experiment("e"):sweep { over = { lr = { 1, 2 }, k = { 1, 2 } }, metrics = "log",
                 stages = { { name = "train", cmd = "echo step=1 loss=9; echo step=2 loss={lr}", metrics = "log" } },
                 cmd = "echo score={k} {train.loss}" }"#,
        )
        .ok();
    let ui = Ui::start(&folder);
    assert_eq!(
        ui.ask("curve_runs", json!({"experiment": "e"}))["stage"],
        "train"
    );
    let mut ends = column(&curves(&ui, "loss", json!({}))["curves"], "/end/1");
    ends.sort();
    assert_eq!(ends, ["1.0", "2.0"]);
}
