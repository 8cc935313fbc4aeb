//! Set-ups in which a verdict could sound surer than the data allow.

use serde_json::Value;

use crate::harness::{Folder, column};

/// Gives scripts `noise(...)`, a number from -1 to 1 that depends only on its arguments.
const NOISE: &str = "local function noise(...)
  local seed = 0
  for _, byte in ipairs { table.concat({ ... }, '/'):byte(1, -1) } do seed = (seed * 131 + byte) % 1000000007 end
  math.randomseed(seed)
  return 2 * math.random() - 1
end ";

/// Sweeps `over` with a function of `v` that has this body, to maximize `m`.
fn swept(over: &str, options: &str, body: &str) -> Folder {
    let folder = Folder::new();
    let sweep =
        format!("e:sweep{{over = {over}, maximize = 'm', {options} fn = function(v) {body} end}}");
    folder.lua(&format!("{NOISE}{sweep}"));
    folder
}

fn notes(stats: &Value) -> String {
    column(&stats["notes"], "").join("\n")
}

fn summary(stats: &Value) -> &str {
    stats["summary"].as_str().unwrap()
}

fn assert_near(value: &Value, wanted: f64) {
    assert!(
        (value.as_f64().unwrap() - wanted).abs() < 1e-9,
        "{value} is not {wanted}"
    );
}

#[test]
fn identical_repeats_keep_their_json_verdict_but_get_no_p_value() {
    let folder = Folder::new();
    let command = "--independent x=1,2 --maximize m --quiet -- echo '{\"m\": 1{x}}'";
    folder
        .sh(&format!("exp sweep e --repeats 6 {command}"))
        .ok();
    let stats = folder.json("stats e");
    assert_eq!(column(&stats["groups"], "/verdict"), ["baseline", "worse"]);
    assert_near(&stats["groups"][1]["p"], 2.0 / 924.0);
    for reader in ["stats", "describe", "watch"] {
        folder
            .sh(&format!("exp {reader} e"))
            .prints("x=2 is better than x=1 by 1 in m, on this one input.")
            .prints("The repeats of x=2 and x=1 were identical")
            .prints("pass {rep} to it as its seed")
            .never_says("0.002");
    }
    folder
        .sh(&format!("exp race r {command}"))
        .prints("Winner: x=2, with a mean m of 12, on this one input")
        .prints("were identical")
        .never_says("confidence");

    // More of the same would show nothing, so nothing advises it.
    folder
        .sh(&format!(
            "exp sweep few --repeats 3 {command} && exp stats few"
        ))
        .prints("cannot tell")
        .prints("were identical")
        .never_says("would show it")
        .never_says("exp race");
}

#[test]
fn the_same_lead_on_every_case_is_evidence() {
    let folder = swept(
        "{x = {1, 2}}",
        "cases = {1, 2, 3, 4, 5, 6, 7},",
        "return {m = v.x}",
    );
    folder
        .sh("exp stats e")
        .prints("0.016")
        .never_says("identical");
}

#[test]
fn settings_that_share_a_seed_count_once_and_the_groups_are_paired_by_it() {
    // Each seed has its own luck, which is ten times the gap between the methods.
    let body = "return {m = 10 * v.seed + v.lr + v.method * (1 + v.seed % 2)}";
    let folder = swept(
        "{method = {0, 1}, lr = {1, 2, 3, 4, 5}, seed = {1, 2, 3, 4, 5, 6}}",
        "",
        body,
    );
    let stats = folder.json("stats e --by method");
    assert_eq!(stats["test"], "paired");
    assert_eq!(column(&stats["groups"], "/n"), ["6", "6"]);
    let worse = &stats["groups"][1];
    assert_eq!(worse["verdict"], "worse");
    assert_near(&worse["diff"], -1.5);
    // The means of the seeds are 13, 23, ... 63, and Student's t for five degrees of freedom is 2.5706.
    assert_near(
        &worse["ci95"][1],
        38.0 + 2.570581835636314 * (350f64 / 6.0).sqrt(),
    );
    assert!(notes(&stats).contains("averaged over lr for each seed"));
    let sequential = folder.json("stats e --by method --sequential");
    assert_eq!(column(&sequential["groups"], "/n"), ["6", "6"]);
}

#[test]
fn a_setting_that_one_group_lacks_does_not_decide_a_difference() {
    // The hard data set was not run with the second method. The methods are equal.
    let over = "exp.grid{method = 1, data = {1, 2, 100}} + exp.grid{method = 2, data = {1, 2}}";
    let folder = swept(
        over,
        "repeats = 8,",
        "return {m = noise(v.method, v.data, v.rep) - v.data}",
    );
    for flags in ["", "--sequential"] {
        let stats = folder.json(&format!("stats e --by method {flags}"));
        assert_eq!(stats["groups"][1]["verdict"], "unclear");
        assert!(stats["groups"][1]["diff"].as_f64().unwrap().abs() < 1.0);
        assert!(notes(&stats).contains("Not every group has every rep and data"));
    }
}

#[test]
fn groups_that_drew_their_own_settings_count_the_settings() {
    let over = "exp.grid{method = 1, lr = {1, 5, 9}} + exp.grid{method = 2, lr = {2, 6, 10}}";
    let folder = swept(
        over,
        "repeats = 8,",
        "return {m = v.lr + noise(v.lr, v.rep) / 100}",
    );
    let stats = folder.json("stats e --by method");
    assert_eq!(column(&stats["groups"], "/n"), ["3", "3"]);
    assert_eq!(stats["groups"][1]["verdict"], "unclear");
    assert!(notes(&stats).contains("settings would show it"));
}

#[test]
fn the_repeats_of_one_seed_count_once() {
    let folder = swept(
        "{x = {1, 2}, seed = {1, 2, 3}}",
        "repeats = 20,",
        "return {m = noise(v.x, v.seed)}",
    );
    let stats = folder.json("stats e");
    assert_eq!(column(&stats["groups"], "/n"), ["3", "3"]);
    assert!(notes(&stats).contains("averaged over rep for each seed"));
}

const TWELVE_CASES: &str = "cases = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12}, max_failures = 100,";
const CRASHES_ON_HALF: &str = "assert(v.x == 1 or v.case % 2 == 0) return {m = 1}";

#[test]
fn a_variant_that_crashes_on_half_the_cases_is_not_just_tied() {
    let folder = swept(
        "{x = {1, 2}}",
        &format!("{TWELVE_CASES} retries = 1, backoff = 0,"),
        CRASHES_ON_HALF,
    );
    let wanted = "x=2 failed in 6 of 12 runs, and x=1 in 0 of 12 runs. Without the failures: The data cannot tell";
    assert!(summary(&folder.json("stats e")).starts_with(wanted));
    folder
        .sh("exp describe e")
        .prints(wanted)
        .prints("--failed-as");

    let scored = folder.json("stats e --failed-as 0");
    assert_eq!(column(&scored["groups"], "/n"), ["12", "12"]);
    assert_near(&scored["groups"][1]["mean"], 0.5);
    assert!(summary(&scored).starts_with("x=1 is better than x=2 by 0.5"));
    assert!(notes(&scored).contains("6 runs failed or had no finite m; such a run scores 0."));
    assert_eq!(folder.json("diff e 1 2")["losses"], 6);
    assert_eq!(folder.json("diff e 1 2 --failed-as 1")["ties"], 12);
    assert_eq!(
        folder.json("diff e 1 2 --failed-as -1")["cases"][0]["b"]["value"],
        -1.0
    );
}

#[test]
fn a_pool_gives_the_mean_of_all_samples_and_counts_each_sample_once() {
    let over = "{x = exp.range(1, 40)}";
    let passes = "return {m = v.x > 4}";
    for options in ["", "repeats = 3,"] {
        let stats = swept(over, options, passes).json("stats e --pool");
        assert_eq!(column(&stats["groups"], "/n"), ["40"]);
        // This is Wilson's interval for 36 of 40.
        let wanted = "Over 40 settings, the mean of m is 0.9 (95% interval 0.769 to 0.96).";
        assert_eq!(summary(&stats), wanted);
    }

    // Where the seeds differ more than the settings, they are what limits the mean.
    let folder = swept(over, "repeats = 3,", "return {m = v.rep + noise(v.x)}");
    assert_eq!(folder.json("stats e --pool")["groups"][0]["n"], 3);
    folder
        .sh("exp stats e --pool --by x")
        .exits(1)
        .says("takes no 'by'");

    let folder = swept(over, "", "assert(v.x % 10 > 0) return {m = true}");
    let stats = folder.json("stats e --pool");
    assert!(summary(&stats).starts_with("4 of 40 runs failed. Without the failures: Over 36"));
    assert_near(
        &folder.json("stats e --pool --failed-as 0")["groups"][0]["mean"],
        0.9,
    );
}

#[test]
fn a_winner_that_diverged_more_often_is_not_shown_to_be_best() {
    let body = "return {m = v.x == 2 and v.rep > 5 and 0/0 or 10 * v.x + noise(v.x, v.rep)}";
    let stats = swept("{x = {1, 2}}", "repeats = 10,", body).json("stats e");
    assert!(summary(&stats).starts_with("x=2 had no finite m in 5 of 10 runs"));
    assert_eq!(stats["finding"]["certainty"], "undecided");
}

#[test]
fn a_failure_that_a_retry_made_good_does_not_count_against_its_group() {
    let body = "tried = tried or {} local key = v.x .. '/' .. v.rep
        if v.x == 2 and not tried[key] then tried[key] = true error('once') end return {m = noise(key)}";
    let folder = swept(
        "{x = {1, 2}}",
        "repeats = 4, retries = 1, backoff = 0,",
        body,
    );
    assert_eq!(folder.json("status e")["recovered_runs"], 4);
    let stats = folder.json("stats e");
    assert_eq!(column(&stats["groups"], "/failed"), ["0", "0"]);
    folder.sh("exp stats e").never_says("failed in");
}

#[test]
fn a_race_that_failures_decided_says_so_first() {
    let folder = Folder::new();
    let race = |name: &str, score: &str, flags: &str| {
        let script = format!(
            "test {{x}} = 1 -o $(({{rep}} % 4)) = 0 && echo \"{{\\\"m\\\": $(({score}))}}\""
        );
        let flags = format!("--independent x=1,2 --maximize m --max-failures 100 --quiet {flags}");
        folder.sh(&format!("exp race {name} {flags} -- '{script}'"))
    };
    let first = "Failures, not scores, put x=2 out of the race";
    race("e", "10 + {rep} % 3", "").prints(&format!("\n{first}"));
    assert!(summary(&folder.json("stats e")).starts_with(first));
    folder.sh("exp describe e").prints(first);

    // With a score for the failures, the point that is far better when it works wins.
    race(
        "scored",
        "100 * {x} * {x} * {x} * {x} + {rep} % 3",
        "--failed-as 99",
    )
    .prints("Winner: x=2")
    .prints("such a run scores 99");
    let stats = folder.json("stats scored");
    assert_eq!(stats["groups"][0]["key"]["x"], "2");
    assert_near(
        &stats["groups"][0]["mean"],
        stats["finding"]["leader"]["mean"].as_f64().unwrap(),
    );
}

#[test]
fn a_verdict_on_a_part_of_the_cases_says_so() {
    let cases: Vec<String> = (1..=40).map(|id| id.to_string()).collect();
    let cases = format!("cases = {{{}}},", cases.join(", "));
    let body = "return {m = v.x + noise(v.x, v.case) / 4}";
    let by_budget = swept(
        "{x = {1, 2}}",
        &format!("{cases} budget = {{runs = 20}},"),
        body,
    )
    .json("stats e");
    assert!(summary(&by_budget).starts_with("x=2 is better"));
    assert!(notes(&by_budget).contains("Only 10 of the 40 cases have results."));

    let stop =
        "on_result = function() seen = (seen or 0) + 1 if seen >= 20 then return 'stop' end end,";
    let stopped = swept("{x = {1, 2}}", &format!("{cases} {stop}"), body).json("stats e");
    assert!(
        summary(&stopped).starts_with("Only the first 10 of the 40 cases"),
        "{stopped}"
    );
    assert_eq!(stopped["finding"]["certainty"], "undecided");
}

#[test]
fn a_race_within_its_margin_does_not_call_the_points_equal() {
    let folder = Folder::new();
    let script = "print(e:race{over = {x = {0, 1}}, maximize = 'm', margin = 3,
        fn = function(v) return {m = 50 + v.x / 10 + noise(v.x, v.rep)} end})";
    folder
        .lua(&format!("{NOISE}{script}"))
        .prints("Good enough: no point beats")
        .prints("does not show that the points are equal")
        .never_says("quivalent");
}

#[test]
fn no_sentence_quotes_an_interval_that_contradicts_it() {
    // The gap of 2.5 passes a test of its own, but not the correction for six comparisons.
    let body = "return {m = ({0, -2.5, -2.6, -2.7})[v.x] + v.rep}";
    let stats = swept("{x = {1, 2, 3, 4}}", "repeats = 5,", body).json("stats e");
    assert!(stats["groups"][1]["diff_ci95"][1].as_f64().unwrap() < 0.0);
    assert!(summary(&stats).starts_with("The data cannot tell"));
    assert!(notes(&stats).contains("If the gap of 2.5 in m between"));
    assert!(notes(&stats).contains("allows for only one comparison"));
    assert!(!notes(&stats).contains("95% interval"));
}

#[test]
fn a_run_that_completed_without_a_finite_value_is_not_said_to_have_failed() {
    for (bad, words, failed) in [
        ("0 / 0", "x=2 had no finite loss in 4 of 4 runs", 0),
        (
            "ctx.rep == 1 and error('no') or 0 / 0",
            "x=2 failed or had no finite loss in 4 of 4 runs",
            1,
        ),
        ("error('no')", "x=2 failed in 4 of 4 runs", 4),
    ] {
        let folder = Folder::new();
        folder.lua(&format!(
            "e:sweep{{over = {{x = {{1, 2}}}}, repeats = 4, minimize = 'loss', fn = function(vars, ctx)
               return {{loss = vars.x == 1 and ctx.rep or ({bad})}} end}}"
        ));
        folder.sh("exp stats e").prints(words);
        assert_eq!(folder.json("stats e")["groups"][1]["failed"], failed);
    }
}

#[test]
fn after_a_sweep_with_two_goals_each_reader_points_to_the_means_of_the_settings() {
    let folder = Folder::new();
    let goals = "--minimize size --minimize ms";
    folder
        .sh(&format!(
            r#"exp sweep e -q --independent x=1,2 --repeats 3 {goals} -- 'echo "{{\"size\": {{x}}.96, \"ms\": $((9 - {{x}} + {{rep}}))}}"'"#
        ))
        .ok();
    folder
        .sh("exp describe e")
        .prints("none without a single goal")
        .prints("exp table takes several");
    folder
        .sh(&format!("exp compare e --front {goals}"))
        .says("2 variants in 6 rows")
        .says("exp plot --kind front --format csv");
    folder
        .sh(&format!("exp plot e --kind front --format csv {goals}"))
        .prints("1,10,1.96,")
        .never_says("variant");
    folder
        .sh(&format!("exp table e {goals}"))
        .prints("1.96 ± 0 ")
        .prints("not that the mean is exact");
}
