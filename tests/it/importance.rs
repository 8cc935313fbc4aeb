//! exp importance.

use serde_json::Value;

use crate::harness::Folder;

const NOISE: &str = "(math.random() - 0.5) * 12 ^ 0.5";

fn explain(over: &str, y: &str) -> (Folder, Value) {
    let folder = Folder::new();
    folder.lua(&format!("math.randomseed(1) e:sweep{{{over}, minimize = 'y', fn = function(v) return {{y = {y}}} end}}")).ok();
    let found = folder.json("importance e");
    (folder, found)
}

fn random(space: &str, count: usize) -> String {
    format!("over = exp.random({{{space}}}, {{n = {count}, seed = 1}})")
}

fn assert_shares(found: &Value, expected: &[(&str, f64)]) {
    let variables = found["variables"].as_array().unwrap();
    assert_eq!(variables.len(), expected.len(), "{found}");
    assert!(variables.is_sorted_by_key(|each| -each["share"].as_f64().unwrap()));
    for (name, share) in expected {
        let own = variables.iter().find(|each| each["name"] == *name).unwrap();
        assert!(
            (own["share"].as_f64().unwrap() - share).abs() < 0.06,
            "{found}"
        );
    }
}

#[test]
fn the_shares_of_a_grid_are_those_of_its_variance() {
    // The variances are 1, 1/4 and 0, and 1/4 for the noise.
    let over = "over = {a = {-1, 1}, b = {'on', 'off'}, c = {1, 10, 100}, seed = exp.range(1, 20)}";
    let (folder, found) = explain(
        over,
        &format!("v.a + (v.b == 'on' and 1 or 0) + {NOISE} / 2"),
    );
    assert_shares(&found, &[("a", 0.8), ("b", 0.2), ("c", 0.0)]);
    assert!(
        (found["fit"].as_f64().unwrap() - 1.25 / 1.5).abs() < 0.05,
        "{found}"
    );
    assert_shares(
        &folder.json("importance e --where a=1"),
        &[("b", 1.0), ("c", 0.0)],
    );
    folder
        .lua("local found = e:importance{} print(found.variables[1].name, found)")
        .ok()
        .prints("a\t")
        .prints("Over 240 runs, a model explains 8");
}

#[test]
fn variables_that_act_together_split_their_share() {
    let range = "exp.uniform(-math.pi, math.pi)";
    let over = random(&format!("a = {range}, b = {range}, c = {range}"), 150);
    let (_, found) = explain(
        &over,
        "math.sin(v.a) + 7 * math.sin(v.b) ^ 2 + 0.1 * v.c ^ 4 * math.sin(v.a)",
    );
    assert_shares(&found, &[("a", 0.436), ("b", 0.442), ("c", 0.122)]);
}

#[test]
fn a_logarithmic_variable_is_taken_on_its_own_scale() {
    let over = random("lr = exp.loguniform(1e-6, 1), x = exp.uniform(0, 6)", 60);
    assert_shares(
        &explain(&over, "math.log(v.lr, 10) + v.x").1,
        &[("lr", 0.5), ("x", 0.5)],
    );
}

#[test]
fn how_hard_a_case_is_plays_no_part() {
    let (_, found) = explain(
        "over = {a = {0, 2}, b = {0, 1}, case = exp.range(1, 10)}",
        "v.a + v.b + 100 * v.case",
    );
    assert_shares(&found, &[("a", 0.8), ("b", 0.2)]);
    assert!(found["fit"].as_f64().unwrap() > 0.99);
}

#[test]
fn it_says_when_it_cannot_tell() {
    let space = "a = exp.uniform(0, 1), b = exp.uniform(0, 1)";
    let (folder, found) = explain(&random(space, 9), "v.a");
    assert!(found["fit"].is_null() && found["variables"] == Value::Array(vec![]));
    folder.sh("exp importance e").ok().prints("Too few runs");
    folder
        .sh("exp importance e --maximize z")
        .exits(1)
        .says("'z'");

    let (folder, found) = explain(&random(space, 60), NOISE);
    assert_shares(&found, &[("a", 0.0), ("b", 0.0)]);
    folder.sh("exp importance e").ok().prints("tell from noise");

    let (folder, _) = explain(
        "over = exp.zip{a = {1, 2, 3}, b = {4, 5, 6}}, repeats = 5",
        "v.a",
    );
    folder
        .sh("exp importance e")
        .ok()
        .prints("change together: a with b");
}

#[test]
fn a_run_that_diverged_does_not_drown_the_others() {
    let over = random("a = exp.uniform(0, 1), b = exp.uniform(0, 1)", 50);
    let (_, found) = explain(&over, "math.random() < 0.05 and 1e300 or v.a");
    assert_shares(&found, &[("a", 1.0), ("b", 0.0)]);
    assert!(found["notes"][0].as_str().unwrap().contains("ranks"));
}
