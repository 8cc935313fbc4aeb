//! Skewed values and single outliers, in `exp stats` and in races.

use serde_json::Value;

use crate::harness::{Folder, column};

/// Sweeps or races the points `a` and `b`, whose times are Lua expressions of the round `r`.
fn measured(call: &str, options: &str, a: &str, b: &str) -> (Folder, String) {
    let folder = Folder::new();
    let script = format!(
        "print(e:{call}{{over = {{p = {{'a', 'b'}}}}, {options}, minimize = 'ms', fn = function(vars, ctx)
           local r = math.tointeger(vars.case or ctx.rep)
           return {{ms = vars.p == 'a' and ({a}) or ({b})}} end}})"
    );
    let printed = folder.lua(&script).ok().stdout;
    (folder, printed)
}

fn has_verdict(stats: &Value) -> bool {
    column(&stats["groups"], "/verdict") != ["baseline", "unclear"]
}

fn notes(stats: &Value) -> String {
    stats["notes"].to_string()
}

/// Thirty rounds of this take each of thirty quantiles of a long tail once. Their mean is 0.95.
const SKEWED: &str = "math.log((r * 7 % 30 + 0.5) / 30) ^ 2 / 2";
const WITHHELD: &str = "No verdict on the lead of p=a over p=b: the values are skewed";

#[test]
fn a_lead_with_a_long_tail_against_it_gets_no_verdict_from_few_runs() {
    for (options, test) in [
        ("repeats = 30", "welch"),
        ("cases = exp.range(1, 30)", "paired"),
    ] {
        let stats = |steady: &str| measured("sweep", options, SKEWED, steady).0.json("stats e");
        let close = stats("1.8 + r % 2 / 100");
        assert_eq!(close["test"], test);
        assert!(close["groups"][1]["p_adjusted"].as_f64().unwrap() < 0.05);
        assert!(
            !has_verdict(&close) && notes(&close).contains(WITHHELD),
            "{close}"
        );
        assert!(notes(&close).contains("logarithm"));
        // A wide gap counts, and so does a narrow one that the tail could only widen.
        for steady in ["5 + r % 2 / 100", "0.1 + r % 2 / 100"] {
            let stats = stats(steady);
            assert!(
                has_verdict(&stats) && !notes(&stats).contains("skewed"),
                "{stats}"
            );
        }
    }
}

#[test]
fn stats_agrees_with_a_race_on_skewed_values() {
    let (folder, printed) = measured("race", "repeats = 60", SKEWED, "1.9");
    assert!(
        printed.contains("Undecided") && printed.contains(WITHHELD),
        "{printed}"
    );
    let stats = folder.json("stats e --by p");
    assert!(
        !has_verdict(&stats) && notes(&stats).contains(WITHHELD),
        "{stats}"
    );
    let (folder, printed) = measured("race", "repeats = 600", SKEWED, "1.9");
    assert!(printed.contains("Winner: p=a"), "{printed}");
    assert!(has_verdict(&folder.json("stats e --by p")));
}

const STEADY: &str = "100 + r % 3";
const COLD: &str = "r == 1 and 400 or 110 + r % 4";

#[test]
fn a_cold_first_run_that_hides_a_regression_is_named() {
    for options in ["repeats = 3", "repeats = 10", "cases = exp.range(1, 10)"] {
        let (folder, _) = measured("sweep", options, STEADY, COLD);
        let id = folder.lua("print(e:best{maximize = 'ms'}.id)").ok().stdout;
        let stats = folder.json("stats e --minimize ms");
        let notes = notes(&stats);
        let named = notes
            .split("One outlier changes the verdict: run ")
            .nth(1)
            .expect(&notes);
        let (run, rest) = named.split_once(' ').unwrap();
        assert!(!has_verdict(&stats) && id.contains(run), "{notes}");
        assert!(
            rest.starts_with("of p=b has ms 400, where its others average 11"),
            "{notes}"
        );
        assert!(
            rest.contains("Without it, p=a would be better than p=b."),
            "{notes}"
        );
    }
}

#[test]
fn a_race_names_the_round_of_a_cold_run_and_stats_names_it_too() {
    // The cold round is the first that the race takes, and it makes the faster point look the slower one.
    let cold = "(function() first = first or r return r == first end)() and 400 or 100 + r % 3";
    for (options, variable) in [
        ("repeats = 20", "rep"),
        ("cases = exp.range(1, 20), repeats = 2", "case"),
    ] {
        let (folder, printed) = measured("race", options, cold, "110 + r % 4");
        let round = format!("print(e:best{{maximize = 'ms'}}.vars.{variable} or 1)");
        let place = format!(
            "p=a at {variable}={} has ms 400",
            folder.lua(&round).ok().stdout.trim()
        );
        let outcome = "Without it, p=a would be better than p=b.";
        assert!(
            printed.contains(&place) && printed.contains(outcome),
            "{printed}"
        );
        let notes = notes(&folder.json("stats e --by p"));
        assert!(
            notes.contains("has ms 400") && notes.contains(outcome),
            "{notes}"
        );
    }
}

#[test]
fn an_outlier_that_makes_a_verdict_is_named() {
    let (folder, _) = measured(
        "sweep",
        "repeats = 30",
        "99 + r % 2 * 2",
        "r == 1 and 104.9 or 100.36",
    );
    let stats = folder.json("stats e");
    assert!(has_verdict(&stats), "{stats}");
    assert!(
        notes(&stats).contains("Without it, the data could not tell p=a from p=b."),
        "{stats}"
    );
}

#[test]
fn no_run_is_named_where_it_is_no_outlier_or_changes_nothing() {
    let tasks = [
        // These lie just on either side of p = 0.05, so that most of their runs could turn the verdict.
        ("sweep", "repeats = 8", "r", "r + 2.6"),
        ("sweep", "repeats = 8", "r", "r + 2.7"),
        (
            "sweep",
            "repeats = 10",
            STEADY,
            "r == 1 and 400 or 100 + r % 3",
        ),
        (
            "sweep",
            "repeats = 10",
            STEADY,
            "r == 1 and 400 or 200 + r % 3",
        ),
        (
            "race",
            "repeats = 20",
            STEADY,
            "r == 1 and 400 or 200 + r % 4",
        ),
    ];
    for (call, options, a, b) in tasks {
        let (folder, printed) = measured(call, options, a, b);
        assert!(!printed.contains("outlier"), "{printed}");
        folder.sh("exp stats e").ok().never_says("outlier");
    }
}

#[test]
fn a_withheld_verdict_has_its_reason_in_its_row_and_a_mark_of_its_own_in_a_table() {
    let cases = "cases = exp.range(1, 30)";
    let (folder, _) = measured("sweep", cases, SKEWED, "1.8 + r % 2 / 100");
    folder.sh("exp stats e").ok().prints("unclear (skew)");
    assert!(!has_verdict(&folder.json("stats e")));
    let table = folder.sh("exp table e --format markdown").ok();
    let table = table.prints("? Behind the best").stdout;
    let row = |name: &str| table.lines().find(|line| line.starts_with(name)).unwrap();
    assert!(
        row("| a |").contains("**") && !row("| a |").contains('?'),
        "{table}"
    );
    assert!(
        row("| b |").contains('?') && !row("| b |").contains("**"),
        "{table}"
    );
    let cells = &folder.json("table e")["cells"];
    assert!(cells[0].get("withheld").is_none() && cells[1]["withheld"] == true);
    folder
        .sh("exp table e --format csv")
        .prints("best,withheld")
        .prints("true,true");
}

#[test]
fn pass_rates_have_no_hidden_tail_but_other_values_may() {
    // The first point fails every repeat of two cases in twelve, and the second fails nearly all.
    let stats = |scale: &str| {
        let a = format!("{scale} * (r <= 2 and 1 or 0)");
        let b = format!("{scale} * ((r > 2 and r % 5 == 0 and ctx.rep == 1) and 0 or 1)");
        let options = "cases = exp.range(1, 12), repeats = 4";
        measured("sweep", options, &a, &b).0.json("stats e")
    };
    assert!(has_verdict(&stats("1")));
    let unbounded = stats("2");
    assert!(
        !has_verdict(&unbounded) && notes(&unbounded).contains(WITHHELD),
        "{unbounded}"
    );
}

/// Simulates experiments on 0/1 scores, with 10 repeats of `cases` seeds. In a `share` of the seeds the first point
/// always fails and the second always passes. In the others they pass with the `usual` chances.
///
/// Returns how many experiments have a verdict on the doubled scores, which only the t-test judges, and on the scores.
fn verdicts_on_pass_rates(trials: u32, cases: u32, share: f64, usual: [f64; 2]) -> [usize; 2] {
    let folder = Folder::new();
    let [first, second] = usual;
    let script = format!(
        "math.randomseed(1)
         print('trial,p,seed,rep,doubled,ok')
         for trial = 1, {trials} do for seed = 1, {cases} do
           local chances = math.random() < {share} and {{0, 1}} or {{{first}, {second}}}
           for p = 1, 2 do for rep = 1, 10 do
             local ok = math.random() < chances[p] and 1 or 0
             print(table.concat({{trial, p, seed, rep, 2 * ok, ok}}, ','))
           end end
         end end"
    );
    folder.write("runs.csv", folder.lua(&script).ok().stdout);
    folder
        .sh("exp import runs.csv --name rates --vars trial,p,seed,rep")
        .ok();
    let table = folder.json("table rates --rows p --across trial --maximize doubled --maximize ok");
    ["doubled", "ok"].map(|value| {
        let cells = table["cells"].as_array().unwrap().iter();
        cells
            .filter(|cell| cell["value"] == value && cell["best"] == false)
            .count()
    })
}

#[test]
fn the_bounds_of_pass_rates_add_true_verdicts_and_hardly_a_false_one() {
    for share in [0.1, 0.2, 0.35] {
        // The rare seeds just undo the first point's lead in the others.
        let usual = [1.0, 1.0 - share / (1.0 - share)];
        let [plain, bounded] = verdicts_on_pass_rates(400, 12, share, usual);
        println!("share {share}: {plain} and {bounded} false verdicts");
        assert!(bounded <= plain + 2, "{share}: {plain} {bounded}");
    }
    let [plain, bounded] = verdicts_on_pass_rates(100, 20, 0.05, [0.95, 0.1]);
    println!("{plain} and {bounded} true verdicts");
    assert!(bounded >= plain + 20, "{plain} {bounded}");
}
