//! Races, with real processes. Their error rates are simulated beside the tests that give them.

use serde_json::{Value, json};
use signal_hook::consts::{SIGINT, SIGKILL};

use crate::harness::{Folder, column};

/// Passes with a chance of `$1` percent, by a hash of its arguments. Failing runs are slower, where `slow` exists.
const JUDGE: &str = r#"echo >>launched
draw=$(($(echo "$1 $2 $2 $1" | cksum | cut -d' ' -f1) / 7 % 100))
[ $draw -lt "$1" -o ! -e slow ] || sleep 0.03
echo "{\"ok\": $((draw < $1)), \"cost\": 1}"
"#;

fn with_cases(count: usize) -> Folder {
    let folder = Folder::new();
    folder
        .write("judge.sh", JUDGE)
        .sh(&format!(
            "(echo id,text; seq {count} | sed 's/.*/&,t&/') >cases.csv"
        ))
        .ok();
    folder
}

fn race(flags: &str) -> String {
    let rates = if flags.contains("rate=") {
        ""
    } else {
        "--independent rate=20,90,55"
    };
    format!(
        "exp race e {rates} --cases cases.csv --maximize ok {flags} --format json -- sh judge.sh {{rate}} {{text}}"
    )
}

/// All that the stored runs decide.
fn finding(summary: &Value) -> Value {
    json!(
        ["verdict", "best", "contenders", "runs", "groups", "summary"]
            .map(|key| summary[key].clone())
    )
}

fn undisturbed() -> Value {
    finding(&with_cases(300).sh(&race("")).ok().json())
}

#[test]
fn a_race_pays_only_for_its_verdict_and_a_second_call_for_nothing() {
    let folder = with_cases(300);
    let first = folder.sh(&race("")).ok().says("out    rate=20 at ").json();
    assert_eq!(
        (&first["verdict"], &first["best"]),
        (&json!("winner"), &json!({ "rate": "90" }))
    );
    assert_eq!(
        (&first["remaining"], &first["stopped"]),
        (&json!(0), &json!(null))
    );
    assert_eq!(column(&first["groups"], "/key/rate"), ["90", "55", "20"]);
    assert!(
        first["runs"] == folder.lines("launched").len() && folder.lines("launched").len() < 200
    );
    assert_ne!(folder.runs("/vars/case")[0], "1");
    assert_eq!(folder.json("status e")["status"], "completed");

    for again in [
        race(""),
        "exp race e --format json -- sh judge.sh {rate} {text}".into(),
    ] {
        let second = folder.sh(&again).ok().json();
        assert_eq!(
            (finding(&second), &second["completed"]),
            (finding(&first), &json!(0))
        );
    }
    let stats = folder.json("stats e");
    assert_eq!(stats["test"], "sequential");
    assert_eq!(
        column(&stats["groups"], "/verdict"),
        ["baseline", "worse", "worse"]
    );
    folder
        .sh("exp export e >e.json && exp import e.json --name copy")
        .ok();
    // The runs of the copy have other ids.
    let mut of_copy = folder.json("stats copy");
    of_copy["finding"]["leader"]["run"] = stats["finding"]["leader"]["run"].clone();
    assert_eq!(of_copy, stats);

    let swept = folder
        .sh("exp sweep e -j 2 --format json -- sh judge.sh {rate} {text}")
        .ok()
        .json();
    assert_eq!(swept["skipped"], first["runs"]);
    assert_eq!(folder.json("status e")["planned_runs"], 900);
}

#[test]
fn many_jobs_give_the_same_verdict_though_passes_end_first() {
    let folder = with_cases(300);
    let summary = folder.write("slow", "").sh(&race("-j 8")).ok().json();
    assert_eq!(finding(&summary), undisturbed());
    assert!(folder.lines("launched").len() as u64 <= summary["runs"].as_u64().unwrap() + 50);
}

#[test]
fn stops_kills_and_a_raised_budget_change_nothing() {
    let folder = with_cases(300);
    let stopped = folder
        .write("slow", "")
        .sh(&race("--budget cost=20"))
        .ok()
        .json();
    assert_eq!(
        (&stopped["verdict"], &stopped["stopped"]),
        (&json!("undecided"), &json!("budget"))
    );
    assert!(
        stopped["summary"]
            .as_str()
            .unwrap()
            .contains("the budget ran out after 6 cases")
    );
    assert!(stopped["remaining"] == 880 && stopped["runs_needed"].is_u64());
    assert_eq!(folder.json("status e")["status"], "running");
    for (signal, launched) in [(SIGKILL, 26), (SIGINT, 42)] {
        let process = folder.start(&format!("exec {}", race("-j 3")));
        folder.await_lines("launched", launched);
        process.signal(signal);
        process.wait();
    }
    assert_eq!(
        finding(&folder.sh(&race("--budget cost=900")).ok().json()),
        undisturbed()
    );
}

#[test]
fn rivals_share_a_race_and_outlive_each_other() {
    let folder = with_cases(300);
    folder.write("slow", "").sh("exp create e").ok();
    let [doomed, one, other] = [(); 3].map(|()| folder.start(&format!("exec {}", race("-j 2"))));
    folder.await_lines("launched", 20);
    doomed.signal(SIGKILL);
    doomed.wait();
    let expected = undisturbed();
    for rival in [one, other] {
        assert_eq!(finding(&rival.wait().ok().json()), expected);
    }
    let twice = "SELECT count(*) - count(DISTINCT command) FROM runs WHERE status = 'completed'";
    assert_eq!(folder.sql(twice), "0");
}

#[test]
fn the_runs_of_a_sweep_and_of_a_smaller_race_are_used() {
    let folder = with_cases(300);
    folder.sh(&race("--independent rate=20,55")).ok();
    assert_eq!(finding(&folder.sh(&race("")).ok().json()), undisturbed());
    assert_eq!(
        folder.sql("SELECT count(*) - count(DISTINCT command) FROM runs"),
        "0"
    );

    let folder = with_cases(300);
    folder
        .sh(&race("-j 2").replace("exp race", "exp sweep"))
        .ok();
    let summary = folder.sh(&race("")).ok().json();
    assert_eq!(
        (finding(&summary), &summary["completed"]),
        (undisturbed(), &json!(0))
    );
}

#[test]
fn cases_that_run_out_leave_it_undecided_and_a_margin_settles_ties() {
    let folder = with_cases(12);
    let text = folder
        .sh(&race("--independent rate=50,60").replace("--format json", ""))
        .ok();
    text.prints("Undecided: the cases ran out after 12 cases and 24 runs.\nStill in: ")
        .prints("95% interval");
    let summary = with_cases(300)
        .sh(&race("--independent rate=100,101 --margin 0.1"))
        .ok()
        .json();
    assert_eq!(
        (
            &summary["verdict"],
            summary["contenders"].as_array().unwrap().len()
        ),
        (&json!("equivalent"), 2)
    );
}

#[test]
fn without_cases_it_adds_repeats_up_to_a_cap() {
    let script = r#"local function race(name, options)
        options.over, options.minimize = { p = { 1, 2 } }, "t"
        options.fn = options.fn or function(vars, ctx) return { t = (ctx.rep + vars.p) % 2 + 2 } end
        local result = exp.experiment(name):race(options)
        print(result.verdict, result.runs, result.stopped, result.groups[2].dropped_at)
        return result
      end
      race("a", {})
      race("b", { repeats = 7 })
      race("c", { budget = { runs = 300 } })
      print(race("d", { fn = function(vars) return { t = 5 - vars.p } end }))"#;
    Folder::new()
        .lua(script)
        .ok()
        .prints("undecided\t200\tnil\tnil\nundecided\t14\tnil\tnil\nundecided\t300\tbudget\tnil\nwinner\t22\tnil\t11\n")
        .prints("Winner: p=2, with a mean t of 3, on this one input, after 11 repeats and 22 runs.");
}

#[test]
fn a_failure_counts_as_the_worst_value_and_is_not_tried_until_it_passes() {
    let folder = with_cases(300);
    folder.write(
        "judge.sh",
        JUDGE.replace(
            "echo \"{",
            "[ $1 != 55 -o $draw -lt $1 ] || exit 1\necho \"{",
        ),
    );
    let first = folder.sh(&race("")).exits(5).json();
    assert_eq!(
        (&first["best"]["rate"], &first["runs"]),
        (&json!("90"), &undisturbed()[3])
    );
    assert!(
        first["notes"][0]
            .as_str()
            .unwrap()
            .contains("counts as 0, ")
    );
    let launched = folder.lines("launched").len();
    assert_eq!(finding(&folder.sh(&race("")).json()), finding(&first));
    assert_eq!(folder.lines("launched").len(), launched);
    let stats = folder.json("stats e");
    assert_eq!(
        column(&stats["groups"], "/verdict"),
        ["worse", "baseline", "worse"]
    );

    folder.write("judge.sh", JUDGE);
    assert_eq!(finding(&folder.sh(&race("")).ok().json()), undisturbed());
}

#[test]
fn the_failures_of_an_outage_are_tried_again() {
    let folder = with_cases(300);
    folder
        .write("judge.sh", format!("[ ! -e down ] || exit 1\n{JUDGE}"))
        .sh(&race("--budget runs=10"))
        .ok();
    assert_eq!(
        folder.write("down", "").sh(&race("")).exits(5).json()["stopped"],
        "max_failures"
    );
    assert_eq!(
        finding(&folder.sh(&format!("rm down; {}", race(""))).ok().json()),
        undisturbed()
    );
}

#[test]
fn what_cannot_be_raced_is_refused() {
    let folder = with_cases(300);
    let refusals = [
        ("--independent rate=5", "from 2 to 1,000 points, not 1"),
        ("--margin 0", "more than 0"),
        ("--confidence 95", "less than 1"),
        ("--prune median", "cannot take 'prune'"),
    ];
    for (flags, message) in refusals {
        folder.sh(&race(flags)).exits(1).says(message);
    }
    folder
        .sh(&race("").replace("--maximize ok", ""))
        .exits(1)
        .says("--maximize KEY");
    assert_eq!(folder.json("list"), json!([]));
    folder
        .sh(&race("").replace("maximize ok", "maximize okk"))
        .exits(1)
        .says("did you mean 'ok'?");
    assert_eq!(folder.lines("launched").len(), 6);
    folder
        .start_lua("e:sweep { cmd = 'true' }", "--race")
        .wait()
        .exits(1)
        .says("call e:race");
    let ragged = "e:race { over = { { p = 1, case = 1 }, { p = 2, case = 2 } }, maximize = 'm', cmd = 'true' }";
    folder
        .lua(ragged)
        .exits(1)
        .says("every point must meet every case");
}

#[test]
fn a_dry_run_shows_the_first_round_and_stores_nothing() {
    let folder = with_cases(300);
    let summary = folder
        .sh(&race("--dry-run --no-shuffle"))
        .ok()
        .says("at most 900 to run")
        .json();
    assert!(
        summary["commands"][0]
            .as_str()
            .unwrap()
            .starts_with("sh judge.sh 20 t")
    );
    assert!(!folder.path("launched").exists() && !folder.path(".exp").exists());
}

#[test]
fn templates_take_cases_and_race() {
    for (template, variable) in [
        ("prompt-ab", "prompt"),
        ("model-compare", "model"),
        ("strategy-sweep", "strategy"),
        ("custom", "x"),
    ] {
        let folder = with_cases(40);
        let exec = |flags: &str| {
            let set = format!("--set {variable}=5,95 --set maximize=ok --cases cases.csv");
            folder
                .sh(&format!(
                    "exp exec {template} {set} {flags} -- sh judge.sh {{{variable}}} {{text}}"
                ))
                .ok()
        };
        exec("--race").prints(&format!("Winner: {variable}=95"));
        assert!(folder.lines("launched").len() < 40);
        exec("").prints(if template == "custom" {
            "case"
        } else {
            "by sequential test"
        });
        assert_eq!(folder.lines("launched").len(), 80);
    }
}

#[test]
fn stats_points_to_a_race_and_has_its_tests_on_request() {
    let folder = Folder::new();
    let sweep = |repeats: u32| {
        folder.sh(&format!(r#"exp sweep e --independent p=0,3 --repeats {repeats} --maximize m -- 'echo "{{\"m\": $(({{p}} + {{rep}} * (7 + {{p}}) % 11))}}"'"#)).ok()
    };
    sweep(3);
    folder.sh("exp stats e").ok().prints("use exp race");
    sweep(14);
    let verdicts = |flags: &str| {
        column(
            &folder.json(&format!("stats e {flags}"))["groups"],
            "/verdict",
        )
    };
    assert_eq!(
        [verdicts(""), verdicts("--sequential")],
        [["baseline", "worse"], ["baseline", "unclear"]]
    );
    sweep(60);
    assert_eq!(verdicts("--sequential"), ["baseline", "worse"]);
}

#[test]
fn readers_agree_with_a_race_after_an_edit() {
    for (sign, flags) in [("p.sh", "--refresh"), ("sign", "--input sign")] {
        let folder = Folder::new();
        let call = |command: &str| {
            folder
                .sh(&format!(
                    "exp {command} --maximize s {flags} -- sh p.sh {{x}}"
                ))
                .ok()
        };
        folder
            .write("sign", "")
            .write("p.sh", r#"echo "{\"s\": $(cat sign)$1}""#);
        call("sweep e --independent x=1,2 --repeats 40");
        folder.write(
            sign,
            if sign == "sign" {
                "-"
            } else {
                r#"echo "{\"s\": -$1}""#
            },
        );
        call("race e").prints("Winner: x=1");
        folder
            .sh("exp stats e")
            .prints("x=1 is better than x=2 by 1 ");
        folder
            .sh("exp diff e 1 2 --pair-by rep")
            .prints("loses 11 cases, wins 0");
        folder.sh("exp status e").prints("verdict: winner");
        folder
            .sh("exp export e >e.json && exp import e.json --name copy")
            .ok();
    }
}

#[test]
fn a_race_that_is_over_launches_nothing_whichever_case_failed() {
    for bad in 1..=3 {
        let folder = with_cases(3);
        let race = format!(
            r#"exp race e --independent x=1,2 --cases cases.csv --maximize s -- '[ {{case}} != {bad} ] && echo "{{\"s\": {{x}}}}"'"#
        );
        folder.sh(&race).exits(5);
        folder
            .sh(&race)
            .says("0 completed, 0 failed")
            .never_says("had planned");
    }
}
