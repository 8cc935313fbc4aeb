//! Races against a baseline, and relative margins.

use serde_json::Value;

use crate::harness::{Folder, column};

/// Races with a function whose body gives `time_s` from `v`, `rep`, `case` and a `noise` of about 2%.
fn race(folder: &Folder, options: &str, body: &str) -> Value {
    let script = format!(
        r#"local result = exp.experiment("e"):race {{ {options}, code = false, fn = function(vars, ctx)
          local v, rep, case = vars.v, ctx.rep, vars.case
          local name = table.concat({{ v, rep, case or "" }}, " ")
          local hash = 7
          for at = 1, #name do hash = (hash * 48271 + name:byte(at) * 7919) % 2147483647 end
          local noise = 0.97 + 0.06 * (hash * 16807 % 2147483647 * hash % 1009) / 1009
          local value = (function() {body} end)()
          return {{ time_s = value, score = value }}
        end }}
        io.open("result.json", "w"):write(exp.json.encode(result)):close()"#
    );
    folder.lua(&script).ok();
    serde_json::from_str(&folder.read("result.json")).unwrap()
}

const TIMED: &str =
    r#"over = { v = { "old", "new" } }, minimize = "time_s", baseline = "old", margin = "3%""#;

fn change(result: &Value) -> f64 {
    result["check"]["groups"][0]["overall"]["change"]
        .as_f64()
        .unwrap()
}

#[test]
fn each_point_runs_until_it_is_decided_and_every_reader_agrees() {
    let folder = Folder::new();
    let options = r#"over = { v = { "slow", "old", "same", "fast" } }, minimize = "time_s", baseline = "v=old", margin = "3%""#;
    let body = "return noise * (({ slow = 1.2, fast = 0.5 })[v] or 1)";
    let result = race(&folder, options, body);
    assert_eq!(result["verdict"], "fail");
    let group = |name: &str| {
        let mut groups = result["check"]["groups"].as_array().unwrap().iter();
        let group = groups.find(|group| group["key"]["v"] == name).unwrap();
        (
            group["verdict"].as_str().unwrap(),
            group["overall"]["rounds"].as_u64().unwrap(),
        )
    };
    let [slow, same, fast] = ["slow", "same", "fast"].map(group);
    assert_eq!([slow.0, same.0, fast.0], ["fail", "pass", "pass"]);
    assert!(slow.1 < 15 && fast.1 < 15 && same.1 >= 20);
    let runs = folder.runs("/id").len();
    assert_eq!(runs as u64, slow.1 + fast.1 + 2 * same.1);

    assert_eq!(race(&folder, options, body)["summary"], result["summary"]);
    assert_eq!(folder.runs("/id").len(), runs);
    let summary = result["summary"].as_str().unwrap();
    assert!(summary.starts_with("Fail: v=slow is worse than the baseline v=old by more than 3%"));
    for reader in ["describe", "stats"] {
        folder.exp(&[reader, "e"]).ok().prints(summary);
    }
}

#[test]
fn drift_and_disturbed_runs_do_not_hide_that_nothing_changed() {
    let body = "return noise * (1 + rep / 50) * (rep % 9 == (v == 'old' and 3 or 7) and 1.3 or 1)";
    let result = race(&Folder::new(), TIMED, body);
    assert_eq!(result["verdict"], "pass");
    assert!(result["runs"].as_u64().unwrap() <= 60);
    assert!(result["check"]["groups"][0]["overall"]["disturbed"]["group"].as_u64() > Some(0));
}

#[test]
fn a_share_of_much_slower_runs_never_passes() {
    let result = race(
        &Folder::new(),
        TIMED,
        "return noise * (v == 'new' and rep % 12 == 0 and 3 or 1)",
    );
    assert_ne!(result["verdict"], "pass");
    assert!(
        result["notes"]
            .to_string()
            .contains("v=new had 8 unusually slow runs, and the baseline 0")
    );
}

#[test]
fn one_large_benchmark_does_not_hide_the_small_ones() {
    let folder = Folder::new();
    let body = "return noise * (case == 'big' and (v == 'new' and 900 or 1000) or (v == 'new' and 2 or 1))";
    let result = race(
        &folder,
        &format!("{TIMED}, cases = {{ 'big', 'a', 'b', 'c' }}"),
        body,
    );
    assert_eq!(result["verdict"], "fail");
    assert!((1.0 + change(&result) - 7.2f64.powf(0.25)).abs() < 0.04);
    let cases = &result["check"]["groups"][0]["cases"];
    assert_eq!(column(cases, "/case").last().unwrap(), "big");

    // The runs of the benchmarks that were taken out stay, and no longer count.
    let result = race(&folder, &format!("{TIMED}, cases = {{ 'big' }}"), body);
    assert_eq!(result["verdict"], "pass");
}

#[test]
fn an_accuracy_is_compared_by_its_mean_over_the_cases() {
    let options = r#"over = { v = { "old", "new" } }, maximize = "score", baseline = "old", margin = 0.05, cases = exp.range(1, 400)"#;
    let worse = race(
        &Folder::new(),
        options,
        "return v == 'new' and case % 4 == 0 and 0 or 1",
    );
    assert_eq!(worse["verdict"], "fail");
    let same = race(&Folder::new(), options, "return case % 2");
    assert_eq!(
        (same["verdict"].as_str(), change(&same)),
        (Some("pass"), 0.0)
    );
    assert!(same["runs"].as_u64() < Some(300));
}

#[test]
fn a_relative_margin_without_a_baseline_compares_ratios() {
    let options = r#"over = { v = { "a", "b" } }, minimize = "score", margin = "5%""#;
    let result = race(&Folder::new(), options, "return noise * 10 ^ (rep % 5)");
    assert_eq!(result["verdict"], "equivalent");
    assert_eq!(result["margin"], "5%");
}

#[test]
fn a_failed_run_ends_the_race_with_a_fail() {
    let folder = Folder::new();
    let command = r#"exp race e --independent v=1,2 --minimize m --baseline 1 -- sh -c 'test {v} = 1 && echo "{\"m\": 5}"'"#;
    folder
        .sh(&format!("{command} || true"))
        .prints("Fail: 1 run of v=2 failed");
}

#[test]
fn terms_that_mean_nothing_are_refused() {
    for (flags, message) in [
        ("--baseline 3", "no group fits the baseline '3'"),
        ("--margin 3%%", "a percentage such as 3%"),
        ("--margin 100%", "give less than 100%"),
        ("--baseline 1 --margin=-1", "cannot be negative"),
        ("--margin 3%", "'m' must be above 0, but one result is 0"),
        (
            "--baseline 1 --margin 3%",
            "'m' must be above 0, but one result is 0",
        ),
    ] {
        let command = format!(
            r#"exp race e --independent v=0,1 --maximize m {flags} -- echo '{{"m": {{v}}}}' || true"#
        );
        Folder::new().sh(&command).says(message);
    }
}
