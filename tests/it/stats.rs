//! exp stats.

use serde_json::{Value, json};

use crate::harness::{Folder, column};

/// A run for each value of each group; `"fail"` is a failed run.
fn with_samples(samples: &Value) -> Folder {
    let folder = Folder::new();
    let script = "for group, values in pairs(exp.read('samples.json')[1]) do for case, value in ipairs(values) do
        local run = e:start{group = group, case = case} if value == 'fail' then run:fail() else run:record{m = value} end end end";
    folder
        .write("samples.json", samples.to_string())
        .lua(script)
        .ok();
    folder
}

fn text_of(samples: Value, flags: &str) -> crate::harness::Output {
    with_samples(&samples)
        .sh(&format!("exp stats e --maximize m --by group {flags}"))
        .ok()
}

#[test]
fn figures_agree_with_scipy() {
    let numbers = |value: &Value| {
        value
            .as_array()
            .cloned()
            .unwrap_or(vec![value.clone()])
            .iter()
            .map(|each| each.as_f64().unwrap())
            .collect::<Vec<_>>()
    };
    let mut compared = 0;
    for line in include_str!("../fixtures/scipy_values.jsonl").lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let stats = with_samples(&case["samples"]).json(&format!(
            "stats e --maximize m {}",
            case["flags"].as_str().unwrap()
        ));
        for group in stats["groups"].as_array().unwrap() {
            for (field, wanted) in case["groups"][group["key"]["group"].as_str().unwrap()]
                .as_object()
                .unwrap()
            {
                for (ours, theirs) in numbers(&group[field]).into_iter().zip(numbers(wanted)) {
                    assert!(
                        (ours - theirs).abs() < 1e-6,
                        "{field} of {group}: SciPy has {theirs}"
                    );
                    compared += 1;
                }
            }
        }
    }
    assert_eq!(compared, 128);
}

#[test]
fn pure_noise_is_called_a_result_in_at_most_about_one_experiment_of_twenty() {
    let script = r#"math.randomseed(1)
        local function normal() return math.sqrt(-2 * math.log(1 - math.random())) * math.cos(2 * math.pi * math.random()) end
        local function coin() return math.random() < 0.7 end
        local designs = {{normal, {5, 5}}, {normal, {4, 4, 4, 4, 4}}, {normal, {6, 6, 6}, "case"}, {coin, {3, 20}}, {coin, {10, 10, 10}}}
        for _, design in ipairs(designs) do
          local claims = 0
          for _ = 1, 400 do
            local noise = exp.experiment("noise")
            local points = {}
            for group, size in ipairs(design[2]) do for case = 1, size do points[#points + 1] = {group = group, case = case} end end
            noise:sweep{over = points, fn = function() return {m = design[1]()} end}
            local verdicts = exp.json.encode(noise:stats{maximize = "m", by = "group", pair_by = design[3]}.groups)
            claims = claims + (verdicts:find("worse") and 1 or 0)
            noise:delete()
          end
          print(claims)
        end"#;
    let output = Folder::new().start_lua(script, "--quiet").wait().ok();
    let claims: Vec<u32> = output
        .stdout
        .lines()
        .map(|line| line.parse().unwrap())
        .collect();
    // 5% of 400 is 20, with a standard deviation of 4.4.
    assert!(
        claims.len() == 5 && claims.iter().all(|&count| count <= 29) && claims[0] >= 8,
        "{claims:?}"
    );
}

#[test]
fn thin_or_flat_data_gives_no_nan_and_no_false_claim() {
    let cases = [
        (json!({"a": [1.5], "b": [9]}), "unclear"),
        (json!({"a": [3, 3], "b": [3, 3]}), "unclear"),
        (json!({"a": [0.1, 0.1], "b": [0.3, 0.3]}), "unclear"),
        (json!({"a": [9], "b": [1, 2, 3]}), "unclear"),
        (
            json!({"a": [true, true], "b": [1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0]}),
            "unclear",
        ),
        (json!({"a": [1, 2], "b": ["fail"]}), "unclear"),
        (
            json!({"a": [0.1, 0.1, 0.1, 0.1, 0.1], "b": [0.3, 0.3, 0.3, 0.3, 0.3]}),
            "worse",
        ),
    ];
    for (samples, verdict) in cases {
        assert_eq!(
            column(
                &text_of(samples.clone(), "--format json").json()["groups"],
                "/verdict"
            ),
            ["baseline", verdict],
            "{samples}"
        );
        text_of(samples, "").never_says("NaN").never_says("inf");
    }
}

#[test]
fn the_verdict_names_the_winner_or_the_repeats_needed() {
    let clear = json!({"a": [1.0, 1.1, 1.2], "b": [2.0, 2.1, 2.2]});
    text_of(clear.clone(), "")
        .prints("●")
        .prints("\ngroup=b is better than group=a by 1 in m (95% interval 0.773 to 1.23).\n");
    text_of(clear, "--baseline a").prints("group=b is better than the baseline group=a by 1 in m");
    text_of(json!({"a": [1, 2, 3], "b": [2, 3, 4]}), "")
        .prints("The data cannot tell group=b from group=a")
        .prints("about 18 repeats");
}

#[test]
fn it_says_what_was_left_out_and_when_failures_are_uneven() {
    let output = text_of(
        json!({"a": [1, 2, "NaN", null], "b": [2, "fail", "fail", "fail"]}),
        "",
    );
    output
        .prints("Left out 2 runs: m is missing, NaN")
        .prints("group=b failed in 3 of 4 runs, and group=a had no finite m in 2 of 4 runs.");
}

#[test]
fn groups_default_to_all_but_rep_and_seed_and_include_changed_controls() {
    let folder = Folder::new();
    folder.lua("for model = 1, 2 do e:set{controls = {model = model, fixed = 1}} e:sweep{over = {a = 1, seed = {1, 2}}, repeats = 2, fn = function(v) return {m = v.model} end} end").ok();
    let groups = &folder.json("stats e --minimize m")["groups"];
    assert_eq!(
        column(groups, "/key"),
        [r#"{"a":"1","model":"1"}"#, r#"{"a":"1","model":"2"}"#]
    );
    assert_eq!(column(groups, "/n"), ["4", "4"]);
    folder
        .sh("exp stats e --minimize m --baseline 3")
        .exits(1)
        .says("no group fits");
}

#[test]
fn it_says_when_groups_mix_controls_or_hold_reruns() {
    let folder = Folder::new();
    let sweep = |flags: &str| {
        folder
            .sh(&format!(
                "exp sweep e --independent a=1,2 --repeats 2 {flags} -- echo '{{\"m\": {{a}}}}'"
            ))
            .ok();
        folder.sh("exp stats e --maximize m --by a").ok()
    };
    sweep("--control data=easy")
        .never_says("differ in")
        .never_says("repeated")
        .prints("were identical");
    sweep("--control data=hard")
        .prints("These runs differ in data")
        .never_says("repeated");
    sweep("--rerun").prints("4 runs repeated an earlier run's values and rep");
    let later = format!(
        "stats e --maximize m --where 'started_at>={}'",
        folder.runs("/started_at")[8]
    );
    assert_eq!(column(&folder.json(&later)["groups"], "/n"), ["2", "2"]);
}

#[test]
fn the_other_columns_of_a_case_do_not_split_the_groups() {
    let folder = Folder::new();
    let over = "exp.zip{id = {1, 2, 3}, question = {'x', 'y', 'z'}} * exp.grid{prompt = {1, 2}}";
    folder
        .lua(&format!(
            "e:sweep{{over = {over}, fn = function(v) return {{m = v.id * v.prompt}} end}}"
        ))
        .ok();
    let groups = &folder.json("stats e --maximize m --pair-by id")["groups"];
    assert_eq!(
        column(groups, "/key"),
        [r#"{"prompt":"2"}"#, r#"{"prompt":"1"}"#]
    );
}

/// The cells of the `mean` column of a table that is grouped by one variable.
fn printed_means(samples: Value) -> Vec<String> {
    let text = text_of(samples, "").stdout;
    let rows = text
        .lines()
        .skip(4)
        .take_while(|line| line.starts_with('│'));
    rows.map(|row| row.split('│').nth(4).unwrap().trim().to_owned())
        .collect()
}

#[test]
fn different_means_never_print_alike() {
    assert_eq!(
        printed_means(json!({"a": [0.999922], "b": [0.999912]})),
        ["0.99992", "0.99991"]
    );
    assert_eq!(
        printed_means(json!({"a": [1, 3.004], "b": [1, 3]})),
        ["2.002", "2.000"]
    );
    assert_eq!(
        printed_means(json!({"a": [1000000.25], "b": [1000000.125]})),
        ["1000000.2", "1000000.1"]
    );
    assert_eq!(
        printed_means(json!({"a": [0.1, 0.2, 0.4, 0.9], "b": [0.9, 0.4, 0.1, 0.2]})),
        ["0.4", "0.4"]
    );
    text_of(
        json!({"a": [5.0001, 5.0002, 5.0003], "b": [0.0001, 0.0002, 0.0003]}),
        "",
    )
    .prints("by 5 in m (95% interval 4.9998 to 5.0002)");
}

#[test]
fn the_templates_print_close_means_apart() {
    let close = r#"--set model=1,2 -- echo '{"accuracy": 0.9999{model}2, "cost": 1.0000{model}}'"#;
    Folder::new()
        .sh(&format!("exp exec model-compare {close}"))
        .ok()
        .prints("1 costs 1.00001 a run for accuracy 0.99991\n")
        .prints("2 costs 1.00002 a run for accuracy 0.99992\n");
    Folder::new()
        .sh(&format!("exp exec param-sweep {close}"))
        .ok()
        .prints("with a mean accuracy of 0.99992.");
}

#[test]
fn a_tie_is_claimed_only_of_the_groups_that_tie() {
    with_samples(&json!({"a": [0, 0], "b": [0, 0], "c": [10, 10]}))
        .sh("exp stats e --minimize m --by group --baseline a")
        .prints("from group=b and group=c.\ngroup=a and group=b have equal means so far.\n")
        .prints("\nIf the gap of 10 in m between group=a and group=c is real");
}

/// Checks the verdict or one of its caveats against the figures, and returns the words that mark its kind.
fn check_clause(clause: &str, stats: &Value) -> &'static str {
    let groups = stats["groups"].as_array().unwrap();
    let by_name = |rest: &str| {
        groups
            .iter()
            .find(|group| group["key"]["g"] == rest[..1])
            .unwrap()
    };
    let mut named: Vec<&Value> = clause.split("g=").skip(1).map(by_name).collect();
    if named.is_empty() {
        assert_eq!(groups.len(), 2, "'{clause}' names no group: {stats}");
        named = groups.iter().collect();
    }
    let rivals: Vec<&Value> = named
        .iter()
        .copied()
        .filter(|group| group["verdict"] != "baseline")
        .collect();
    let number = |group: &Value, field: &str| group[field].as_f64().unwrap();
    let states_gap = |before: &str| {
        let stated: f64 = clause
            .split(before)
            .nth(1)
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        rivals.len() == 1 && (stated / number(rivals[0], "diff").abs() - 1.0).abs() < 0.006
    };
    let kinds = [
        "cannot tell",
        " by ",
        "better than",
        "equal means",
        "ties with",
        "gap of",
        "no case",
        "single case",
        "single value",
    ];
    let kind = kinds
        .into_iter()
        .find(|kind| clause.contains(kind))
        .unwrap_or_else(|| panic!("unknown: {clause}"));
    let direction = if named[0]["verdict"] == "baseline" {
        "worse"
    } else {
        "better"
    };
    let all = |holds: &dyn Fn(&Value) -> bool| rivals.iter().all(|rival| holds(rival));
    let is_true = match kind {
        "cannot tell" => {
            rivals
                == groups
                    .iter()
                    .filter(|group| group["verdict"] == "unclear")
                    .collect::<Vec<_>>()
        }
        " by " => all(&|rival| rival["verdict"] == direction) && states_gap(" by "),
        "better than" => all(&|rival| rival["verdict"] == direction),
        "equal means" => {
            all(&|rival| (number(rival, "mean") - number(named[0], "mean")).abs() < 1e-12)
        }
        "ties with" => all(&|rival| number(rival, "diff").abs() < 1e-12),
        "gap of" => states_gap("gap of "),
        "no case" => all(&|rival| rival["diff"].is_null()),
        "single case" => all(&|rival| rival["diff"].is_number() && rival["p"].is_null()),
        _ => named.iter().all(|group| group["n"] == 1),
    };
    assert!(is_true, "'{clause}' is false of {stats}");
    assert!(
        kind == "single value" || named.len() == rivals.len() + 1,
        "'{clause}' lacks the baseline: {stats}"
    );
    kind
}

#[test]
fn the_verdict_and_each_caveat_agree_with_the_figures() {
    let script = r#"math.randomseed(1)
        local function pick(...) return (select(math.random(select('#', ...)), ...)) end
        for _ = 1, 150 do
          local drawn = exp.experiment("drawn")
          local points, level, noise = {}, {}, {}
          for g = 1, math.random(2, 4) do
            level[g], noise[g] = pick(0, 0, 1, 10), pick(0, 0, 1)
            local first = pick(1, 1, 1, 3)
            for case = first, first + pick(0, 1, 2, 7, 7) do points[#points + 1] = {g = g, case = case} end
          end
          drawn:sweep{over = points, fn = function(v) return {m = level[v.g] + noise[v.g] * math.random(0, 4) / 10} end}
          for _, options in ipairs{{}, {baseline = 1}, {pair_by = "case"}, {pair_by = "case", baseline = 2}} do
            options.by, options[pick("maximize", "minimize")] = "g", "m"
            local stats = drawn:stats(options)
            print(exp.json.encode{groups = stats.groups, summary = stats.summary, notes = stats.notes})
          end
          drawn:delete()
        end"#;
    let mut kinds = std::collections::HashSet::new();
    for line in Folder::new()
        .start_lua(script, "--quiet")
        .wait()
        .ok()
        .stdout
        .lines()
    {
        let stats: Value = serde_json::from_str(line).unwrap();
        let notes = stats["notes"].as_array().unwrap();
        // The other notes are advice, or are about the data and not about the comparison.
        let others = [
            "To add",
            "These groups",
            "Where nothing",
            "Not every",
            "No verdict",
            "Each group is averaged",
            "An interval in the table",
            "One outlier",
        ];
        let clauses = [&stats["summary"]]
            .into_iter()
            .chain(notes)
            .map(|line| line.as_str().unwrap())
            .filter(|line| !others.iter().any(|start| line.starts_with(start)));
        kinds.extend(clauses.map(|clause| check_clause(clause, &stats)));
    }
    assert_eq!(kinds.len(), 9, "{kinds:?}");
}

#[test]
fn a_case_id_that_is_used_twice_is_named() {
    let stats = |cases: &str, flags: &str| {
        let folder = Folder::new();
        let over = format!("exp.zip{{{cases}}} * exp.grid{{prompt = {{1, 2}}, t = {{0, 1}}}}");
        folder
            .lua(&format!(
                "e:sweep{{over = {over}, fn = function(v) return {{m = v.id * v.prompt}} end}}"
            ))
            .ok();
        folder
            .sh(&format!("exp stats e --maximize m --pair-by id {flags}"))
            .ok()
    };
    let questions = "id = {1, 2, 3, 3, 5}, question = {'a', 'b', 'c', 'd', 'e'}";
    stats(questions, "")
        .prints("the runs of id=3 differ in question, so question splits the groups");
    stats(questions, "--by prompt")
        .prints("the runs of id=3 differ in question, and these count as one case");
    stats(
        "id = {1, 2, 3, 3, 5}, label = {'y', 'n', 'y', 'n', 'y'}",
        "",
    )
    .prints("the runs of id=3 differ in label");
    let distinct = stats(
        "id = {1, 2, 3, 4, 5}, label = {'y', 'n', 'y', 'n', 'y'}",
        "",
    );
    assert!(
        !distinct.stdout.contains("Unlike the other cases"),
        "{}",
        distinct.stdout
    );
}

#[test]
fn thousands_of_groups_are_still_adjusted_for_every_pair() {
    let folder = Folder::new();
    let script = "e:sweep{over = {g = exp.range(1, 2000)}, repeats = 3,
        fn = function(v, ctx) return {m = (v.g == 7 and 1e4 or v.g % 10) + ctx.rep} end}";
    folder.start_lua(script, "--quiet").wait().ok();
    let stats = folder.json("stats e --maximize m");
    let groups = stats["groups"].as_array().unwrap();
    assert_eq!(groups[0]["key"]["g"], "7");
    assert!(groups[1..].iter().all(|group| group["verdict"] == "worse"));
    let worst = &groups[1999];
    let factor = worst["p_adjusted"].as_f64().unwrap() / worst["p"].as_f64().unwrap();
    assert!((factor - 2000.0 * 1999.0 / 2.0).abs() < 0.5, "{factor}");
}

#[test]
fn prompts_that_begin_alike_are_told_apart_in_stats_races_and_searches() {
    let script = r#"local prompts, scores = {}, {}
        for score, word in ipairs{"tersely", "politely", "stepwise"} do
          prompts[score] = ("Read the question. "):rep(60) .. "Answer " .. word .. (" and then stop."):rep(9)
          scores[prompts[score]] = score
        end
        local function fn(v) return {m = scores[v.prompt]} end
        print(e:race{over = {prompt = prompts}, maximize = "m", fn = fn})
        local searched = exp.experiment("searched")
        searched:search{space = {prompt = exp.choice(prompts)}, trials = 3, maximize = "m", fn = fn}
        print(searched:stats().summary)"#;
    let folder = Folder::new();
    let winner = "prompt='Read the q…stepwise and then stop. and …'";
    let output = folder
        .lua(script)
        .ok()
        .prints(&format!("Winner: {winner}"))
        .prints(&format!("the best is {winner}"));
    let stats = folder.sh("exp stats e --maximize m").ok().prints(&format!(
        "{winner} is better than prompt='Read the q…politely and"
    ));
    for text in [output.stdout, stats.stdout] {
        for word in ["tersely", "politely", "stepwise"] {
            let has_word = |line: &str| line.starts_with('│') && line.contains(word);
            assert!(text.lines().any(has_word), "{word} in {text}");
        }
    }
}

#[test]
fn a_race_is_advised_only_while_it_has_something_to_add() {
    let advice = "use exp race";
    let with_every_case = json!({"a": [1, 5, 3, 4], "b": [2, 3, 4, "fail"]});
    text_of(with_every_case.clone(), "--pair-by case")
        .never_says(advice)
        .prints("it takes more cases");
    text_of(with_every_case, "").prints(advice);
    text_of(json!({"a": [1, 5, 3, 4], "b": [2, 3, 4]}), "--pair-by case").prints(advice);
}
