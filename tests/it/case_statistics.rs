//! Statistics on values that are not independent: the cases of one run, and cases in clusters.

use serde_json::{Value, json};

use crate::harness::{Folder, column};

/// Calls `method` on the prompts `a` and `b`. `body` gives the result of the case `c` in the repeat `r` of the prompt `p`,
/// or nothing. `noise(...)` is a number from -1 to 1 that depends only on its arguments.
fn evaluated(method: &str, options: &str, cases: usize, body: &str) -> Folder {
    let folder = Folder::new();
    folder.lua(&format!(
        "local function noise(...)
          local seed = 0
          for _, byte in ipairs {{ table.concat({{ ... }}, '/'):byte(1, -1) }} do seed = (seed * 131 + byte) % 1000000007 end
          math.randomseed(seed)
          return 2 * math.random() - 1
        end
        local function result(p, r, c) {body} end
        local found = e:{method}{{over = {{p = {{'a', 'b'}}}}, {options}, maximize = 'm', per_case = 'stdout', cmd = {{'cat'}},
          stdin = function(v, ctx)
            local lines = {{}}
            for c = 1, {cases} do
              local row = result(v.p, ctx.rep, c)
              if row then row.id = 'q' .. c lines[#lines + 1] = exp.json.encode(row) .. '\\n' end
            end
            return table.concat(lines)
          end}}
        io.open('verdict', 'w'):write(tostring(found.verdict)):close()"
    ));
    folder
}

fn group<'a>(stats: &'a Value, name: &str, value: &str) -> &'a Value {
    let mut groups = stats["groups"].as_array().unwrap().iter();
    groups.find(|group| group["key"][name] == value).unwrap()
}

#[track_caller]
fn assert_near(value: &Value, wanted: f64) {
    assert!(
        (value.as_f64().unwrap() - wanted).abs() < 1e-6,
        "{value} is not {wanted}"
    );
}

#[test]
fn one_run_each_is_paired_by_case_and_every_reader_says_that_it_holds_for_those_runs() {
    let body = "return {m = 10 * noise(c) + noise(p, c) / 10 + (p == 'b' and 0.2 or 0), q = 'why ' .. c, answer = p .. c}";
    let folder = evaluated("sweep", "repeats = 1", 40, body);
    let stats = folder.json("stats e");
    assert_eq!(stats["test"], "paired");
    assert_eq!(column(&stats["groups"], "/n"), ["40", "40"]);
    assert_eq!(stats["finding"]["leader"]["runs"], 1);
    assert_eq!(stats["finding"], folder.json("describe e")["finding"]);
    for reader in [
        "stats e",
        "describe e",
        "watch e",
        "report e -o page.html && cat page.html",
    ] {
        folder
            .sh(&format!("exp {reader}"))
            .prints("p=b is better than p=a")
            .prints("in these runs only")
            .prints("holds for that run only");
    }
    let grid = crate::ui::saved_answer(&folder.read("page.html"), "cases");
    assert_eq!(column(&grid["variants"], "/losses"), ["40", "0"]);
    folder
        .sh("exp diff e a b --where case=q7")
        .prints("\n  q: why 7\n")
        .prints("    answer: a7\n")
        .prints("    answer: b7\n");
    // A figure of a whole run is one value, however many cases the run had.
    assert_eq!(
        column(
            &folder.json("stats e --minimize duration_s")["groups"],
            "/n"
        ),
        ["1", "1"]
    );
}

#[test]
fn the_luck_of_runs_is_not_taken_for_a_difference() {
    // The cases agree exactly, so the test must be Welch's on the means 1, 2, 3 and 2, 3, 4.
    let folder = evaluated(
        "sweep",
        "repeats = 3",
        200,
        "return {m = c % 8 + r + (p == 'b' and 1 or 0)}",
    );
    let stats = folder.json("stats e");
    let loser = group(&stats, "p", "a");
    assert_eq!(loser["verdict"], "unclear");
    assert_near(&loser["p"], 0.287_864_134_7);
    assert_near(
        &loser["diff_ci95"][1],
        -1.0 + 2.776_445_105 * (2.0_f64 / 3.0).sqrt(),
    );
    assert!(loser["ci95"][1].as_f64().unwrap() > 5.5 + 4.302 / 3_f64.sqrt());
    folder
        .sh("exp describe e")
        .prints("cannot tell")
        .prints("more repeats would help")
        .never_says("run only");
    assert_eq!(folder.json("stats e --where case=q3")["test"], "welch");
    assert_eq!(folder.json("stats e --pool")["groups"][0]["n"], 200);

    let real = evaluated(
        "sweep",
        "repeats = 3",
        200,
        "return {m = noise(p, r, c) + noise(p, r) / 20 + (p == 'b' and 0.5 or 0)}",
    );
    real.sh("exp stats e")
        .prints("p=b is better than p=a")
        .prints("variation between runs")
        .never_says("only");
}

#[test]
fn cases_that_one_variant_lacks_are_named_and_do_not_flatter_it() {
    // `a` skips the hard cases, and is worse on all others.
    let body = "if p == 'a' and c > 17 then return nil end
        return {m = (c > 17 and -100 or 0) + noise(p, r, c) / 10 + (p == 'b' and 1 or 0)}";
    let folder = evaluated("sweep", "repeats = 3", 20, body);
    folder
        .sh("exp stats e")
        .prints("p=b is better than p=a")
        .prints("p=a lacks 3 cases (q18, q19, q20)");
    assert_eq!(
        folder.json("describe e")["finding"]["leader"]["vars"]["p"],
        "b"
    );
    assert_eq!(
        folder.json("diff e a b")["only_b"],
        json!(["q18", "q19", "q20"])
    );
    folder
        .sh("exp diff e a b")
        .prints("Left out 3 cases that only p=b has: q18, q19, q20.");
    assert_eq!(
        evaluated("race", "repeats = 20", 20, body).read("verdict"),
        "undecided"
    );
}

#[test]
fn a_race_over_repeats_needs_its_lead_to_hold_over_the_cases() {
    // The repeats hardly differ, and `b` is ahead by what one of 30 cases can do.
    let lucky = "return {m = (p == 'b' and (c % 2 * 2 - 1 + (c == 1 and 1 or 0)) or 0) + noise(p, r, c) / 1000}";
    let folder = evaluated("race", "repeats = 20", 30, lucky);
    assert_eq!(folder.read("verdict"), "undecided");
    folder
        .sh("exp describe e")
        .prints("the cases did not confirm the lead");
    let stats = folder.json("stats e");
    assert_eq!(
        column(&stats["groups"], "/verdict"),
        ["baseline", "unclear"]
    );
    assert_eq!(stats["finding"]["certainty"], "undecided");

    let real = evaluated(
        "race",
        "repeats = 20",
        30,
        "return {m = noise(p, r, c) + (p == 'b' and 2 or 0)}",
    );
    assert_eq!(real.read("verdict"), "winner");
    let stats = real.json("stats e");
    assert_eq!(column(&stats["groups"], "/verdict"), ["baseline", "worse"]);
    assert_eq!(stats["finding"]["certainty"], "shown");
}

#[test]
fn a_failed_run_counts_once_and_its_score_goes_to_every_case() {
    let body =
        "if p == 'b' and r == 2 then return nil end return {m = p == 'b' and 6 or 3, half = c % 2}";
    let folder = evaluated("sweep", "repeats = 3", 10, body);
    for flags in ["", "--where case.half=1"] {
        folder
            .sh(&format!("exp stats e {flags}"))
            .prints("p=b failed in 1 of 3 runs");
    }
    let scored = folder.json("stats e --failed-as 0");
    assert_near(&group(&scored, "p", "b")["mean"], 4.0);
    assert_eq!(group(&scored, "p", "b")["failed"], 1);
    let split = folder.json("stats e --by p,case.half");
    assert_eq!(column(&split["groups"], "/failed"), ["1", "1", "0", "0"]);
}

#[test]
fn compare_gives_each_case_a_row_and_never_the_mean_of_its_run() {
    let folder = evaluated(
        "sweep",
        "repeats = 1",
        3,
        "return {m = c < 3 and c or nil, meta = {lang = c == 1 and 'de' or 'en'}}",
    );
    folder
        .sh("exp compare e --per-case --where p=a --format csv --cols p,case,m,case.meta.lang | cut -d, -f2-")
        .prints_only("p,case,m,case.meta.lang\na,q1,1,de\na,q2,2,en\na,q3,,en\n");
    let rows =
        folder.json("compare e --per-case --where case.meta.lang=en --sort-by m --desc --limit 2");
    assert_eq!(column(&rows, "/case"), ["q2", "q2"]);
    assert_eq!(
        (&rows[0]["meta"]["lang"], rows[0].get("cases")),
        (&json!("en"), None)
    );
    folder
        .sh("exp compare e --where case.meta.lang=en")
        .exits(1)
        .says("--per-case");
    folder
        .sh("exp stats e")
        .prints("Left out 2 case results: m is missing");
}

#[test]
fn cluster_robust_figures_agree_with_statsmodels() {
    let mut compared = 0;
    for line in include_str!("../fixtures/statsmodels_values.jsonl").lines() {
        let (folder, wanted) = (Folder::new(), serde_json::from_str::<Value>(line).unwrap());
        folder
            .write("data.json", line)
            .lua("local data, cases = exp.read('data.json')[1], {}
                for at, passage in ipairs(data.passages) do cases[at] = {id = at, passage = passage, odd = (at - 1) % 2} end
                e:sweep{over = {p = {'a', 'b'}}, cases = cases, maximize = 'm', fn = function(v) return {m = data[v.p][v.id]} end}
                exp.experiment('bulk'):sweep{over = {p = {'a', 'b'}}, maximize = 'm', per_case = 'stdout', cmd = {'cat'},
                  stdin = function(v)
                    for at, case in ipairs(cases) do case.m = data[v.p][at] end
                    return exp.json.encode(cases)
                  end}")
            .ok();
        for experiment in ["e", "bulk"] {
            for (test, flags, name, value) in [
                ("paired", "--baseline a --cluster-by case.passage", "p", "b"),
                (
                    "odd_against_even",
                    "--where p=a --by case.odd --baseline 0 --cluster-by passage",
                    "case.odd",
                    "1",
                ),
            ] {
                let stats = folder.json(&format!("stats {experiment} {flags}"));
                for (field, numbers) in wanted[test].as_object().unwrap() {
                    let ours = &group(&stats, name, value)[field];
                    for (at, number) in numbers.as_array().unwrap().iter().enumerate() {
                        assert_near(ours.get(at).unwrap_or(ours), number.as_f64().unwrap());
                        compared += 1;
                    }
                }
            }
        }
    }
    assert_eq!(compared, 32);
}

#[test]
fn one_large_cluster_cannot_carry_a_verdict() {
    let body = "local passage = math.max(0, c - 56)
        return {m = p == 'b' and (passage == 0 and 1 or noise(passage)) or 0, passage = passage, own = p, same = 1, some = c > 1 and c or nil}";
    let folder = evaluated("sweep", "repeats = 1", 60, body);
    folder.sh("exp stats e").prints("p=b is better");
    folder
        .sh("exp stats e --cluster-by passage")
        .prints("cannot tell")
        .prints("5 clusters by passage")
        .prints("a few large clusters");
    for (key, message) in [
        ("own", "case=q1 has several values"),
        ("same", "it has one value"),
        ("some", "case=q1 has no value"),
        ("nope", "unknown column 'nope'"),
    ] {
        folder
            .sh(&format!("exp stats e --cluster-by {key}"))
            .exits(1)
            .says(message);
    }
}
