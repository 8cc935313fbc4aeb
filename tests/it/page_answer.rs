//! The list, the header and the answer of the page say what the command line says.

use serde_json::{Value, json};

use crate::harness::{Folder, column, wait_until};
use crate::ui::{Ui, saved_answer};

/// Runs the command that an answer shows, and checks that it has the same verdict, caveats and figures.
#[track_caller]
pub fn assert_shows_stats(folder: &Folder, answer: &Value) {
    let command = answer["command"].as_str().unwrap();
    if let Some(problem) = answer["problem"].as_str() {
        folder.sh(command).exits(1).says(problem);
        return;
    }
    let stats = folder.sh(&format!("{command} --format json")).ok().json();
    assert_eq!(answer["summary"], stats["summary"], "{command}");
    for note in stats["notes"].as_array().unwrap() {
        assert!(answer["notes"].as_array().unwrap().contains(note), "{note}");
    }
    if answer["standings"].is_null() || !answer["race"].is_null() {
        return;
    }
    let text = folder.sh(&format!("{command} --all")).ok().stdout;
    let rows = answer["standings"]["rows"].as_array().unwrap();
    assert_eq!(rows.len(), stats["groups"].as_array().unwrap().len());
    let own_figures = answer["standings"]["bars"][0].as_u64().unwrap() as usize;
    for row in rows {
        let cells = column(&row["cells"], "");
        let words = |text: &str| {
            text.replace(['│', '┆', '|'], " ")
                .split_whitespace()
                .collect::<Vec<_>>()
                .join(" ")
        };
        for part in [&cells[..own_figures], &cells[own_figures..]] {
            assert!(
                words(&text).contains(&words(&part.join(" "))),
                "{part:?} in {text}"
            );
        }
    }
}

fn ask(ui: &Ui, view: &str, mut question: Value) -> Value {
    question["experiment"] = "e".into();
    ui.ask(view, question)
}

#[test]
fn the_answer_is_that_of_stats_for_what_the_reader_picks_and_no_direction_is_guessed() {
    let folder = Folder::new();
    let sweep = "exp.experiment('e'):sweep{over = {p = {1, 2, 3}, q = {'a', \"it's\"}}, repeats = 3,
                 fn = function(v, ctx) return {rmse = v.p + v.p * ctx.rep / 70, size = #v.q * (9 + ctx.rep)} end";
    folder.lua(&format!("{sweep}}}")).ok();
    let ui = Ui::start(&folder);
    for question in [json!({}), json!({"metric": "rmse"})] {
        let answer = ask(&ui, "answer", question);
        assert!(
            ["goal", "summary", "standings"]
                .iter()
                .all(|key| answer[key].is_null()),
            "{answer}"
        );
    }
    folder.lua(&format!("{sweep}, minimize = 'rmse'}}")).ok();
    for (question, winner) in [
        (json!({"by": "p"}), "p=1 is better"),
        (json!({"where": "p > 1 and q = \"it's\""}), "p=2 is better"),
        (
            json!({"where": "q = a", "better": "higher"}),
            "p=3 is better",
        ),
        (
            json!({"metric": "size", "better": "lower", "by": "q"}),
            "q=a is better",
        ),
    ] {
        let answer = ask(&ui, "answer", question);
        assert!(
            answer["summary"].as_str().unwrap().contains(winner),
            "{answer}"
        );
        assert_shows_stats(&folder, &answer);
    }
    let refused = ask(&ui, "answer", json!({"where": "pp > 1"}));
    assert!(refused["problem"].is_string());
    assert_shows_stats(&folder, &refused);
}

#[test]
fn a_filter_keeps_the_constraints_of_a_search() {
    let folder = Folder::new();
    let search =
        "exp.experiment('e'):search{space = {x = exp.int(1, 6), y = exp.int(0, 3)}, trials = 24,
                  constraints = 'size<5', maximize = 'quality',
                  fn = function(v) return {quality = v.x * 4 - v.y, size = v.x, other = v.x} end";
    folder.lua(&format!("{search}}}")).ok();
    let ui = Ui::start(&folder);
    assert_shows_stats(&folder, &ask(&ui, "answer", json!({})));
    let answer = ask(&ui, "answer", json!({"where": "y >= 2"}));
    assert_eq!(
        answer["summary"],
        "Of 12 trials, 8 of them with size<5, the best is x=4 y=2, with quality 14."
    );
    assert_eq!(answer["searches"][0]["caption"], "12 trials, 4 infeasible.");
    assert_eq!(answer["searches"][0]["trials"][11]["best_so_far"], 14.0);
    let none = ask(&ui, "answer", json!({"where": "x > 4"}));
    assert!(
        none["summary"]
            .as_str()
            .unwrap()
            .starts_with("Nothing is feasible")
    );
    let by_other = ask(
        &ui,
        "answer",
        json!({"metric": "other", "better": "higher", "by": "x"}),
    );
    assert_eq!(
        column(&by_other["standings"]["rows"], "/cells/0"),
        ["4", "3", "2", "1"]
    );
    assert_shows_stats(&folder, &by_other);
    let shares = &folder.json("importance e --current")["variables"];
    assert_eq!(
        column(&ask(&ui, "importance", json!({}))["shares"], "/1"),
        column(shares, "/share")
    );

    folder.lua(&format!("{search}, minimize = 'size'}}")).ok();
    for filter in ["y = 0", "y = 3"] {
        let search = &ask(&ui, "answer", json!({"where": filter}))["searches"][0];
        let chosen = search["trials"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|trial| trial["is_chosen"] == true);
        let mut chosen = column(&chosen.cloned().collect(), "/run");
        let mut front = column(
            &folder.json(&format!("compare e --front --where '{filter}'")),
            "/run",
        );
        chosen.sort();
        front.sort();
        assert_eq!((chosen.len(), &chosen), (4, &front));
    }
}

#[test]
fn each_of_several_searches_has_its_own_best_and_a_confirmed_one_keeps_its_fresh_figure() {
    let folder = Folder::new();
    let search = "exp search e --independent kind=1,2 --space 'x=int(1,4)' --trials 4 --confirm 6 --minimize loss";
    folder
        .sh(&format!(
            r#"{search} -- echo '{{"loss": {{kind}}{{x}}.{{rep}}}}'"#
        ))
        .ok();
    let ui = Ui::start(&folder);
    let own = column(&folder.json("stats e")["searches"], "/summary");
    assert_eq!(
        column(&ask(&ui, "answer", json!({}))["searches"], "/summary"),
        own
    );
    assert_eq!(
        ask(&ui, "answer", json!({"where": "kind = 2 and x < 3"}))["summary"],
        own[1]
    );
    let without_winner = ask(&ui, "answer", json!({"where": "kind = 2 and x > 1"}));
    assert_eq!(
        without_winner["summary"],
        "Of 3 trials, the best is kind=2 x=2, with loss 22.1."
    );
}

#[test]
fn the_list_and_the_header_follow_a_sweep_to_its_kill() {
    let folder = Folder::new();
    let ui = Ui::start(&folder);
    let list = || ui.ask("list", json!({}));
    folder.sh(list()["first_command"].as_str().unwrap()).ok();
    folder.sh("exp create second").ok();
    assert_eq!(column(&list()["experiments"], "/name"), ["second", "first"]);
    folder.sh("sleep 1; exp comment first later").ok();
    assert_eq!(column(&list()["experiments"], "/name"), ["first", "second"]);
    assert_eq!(
        ui.ask("header", json!({"experiment": "first"}))["has"],
        json!({"results": true, "steps": false, "cases": false})
    );

    folder.write(
        "t.sh",
        "[ $1 = 3 ] || { echo \"Error: secret $1\" >&2; exit 1; }; echo step=7 loss=0.5; sleep 60",
    );
    let sweep = folder.start("exec exp sweep e --independent n=1,2,3 --metrics log -- sh t.sh {n}");
    wait_until("the step shows", || {
        ui.get("activity", json!({"experiment": "e"}))
            .contains("step 7 loss 0.5")
    });
    assert_eq!(
        list()["experiments"][0]["progress"]["counts"],
        "2 failed, 1 running"
    );
    assert_eq!(ask(&ui, "header", json!({}))["has"]["steps"], true);
    let activity = ask(&ui, "activity", json!({"where": "n = 2"}));
    assert_eq!(activity["open_runs"], json!([]));
    assert_eq!(
        activity["failures"][0]["cause"],
        "exited with status 1: Error: secret 2"
    );
    let shared = saved_answer(&folder.sh("exp report e --no-logs").ok().stdout, "activity");
    assert_eq!(shared["failures"][0]["cause"], "exited with status 1");
    assert_eq!(
        column(&shared["failures"][0]["runs"], "/label"),
        ["n=1", "n=2"]
    );

    sweep.signal(libc::SIGKILL);
    wait_until("the kill shows", || {
        ask(&ui, "header", json!({}))["news"]
            .to_string()
            .contains("killed")
    });
    assert_eq!(
        ask(&ui, "header", json!({}))["progress"]["state"],
        "stopped"
    );
}

#[test]
fn a_constraint_stays_on_the_output_when_a_variable_has_its_name_and_stats_warns_without_it() {
    let folder = Folder::new();
    let search =
        "exp search e --space 'size=int(1,4)' --trials 4 --maximize m --constraint 'size<25'";
    folder
        .sh(&format!(
            r#"{search} -- echo '{{"m": {{size}}, "size": {{size}}0}}'"#
        ))
        .ok();
    let answer = ask(&Ui::start(&folder), "answer", json!({"by": "size"}));
    assert_eq!(column(&answer["standings"]["rows"], "/cells/0"), ["2", "1"]);
    folder
        .sh("exp stats e --by size")
        .ok()
        .says("--where 'output.size<25' leaves them out");
    folder
        .sh("exp stats e --where 'output.size < 25'")
        .ok()
        .never_says("constraint");
    folder.sh("exp stats e").ok().never_says("constraint");
}

#[test]
fn the_progress_of_a_search_counts_the_trials_that_it_has_yet_to_pick() {
    let folder = Folder::new();
    let search = "exec exp search e --space 'x=uniform(0,1)' --trials 30 --repeats 2 --minimize m";
    let _search = folder.start(&format!("{search} -- 'echo {{x}} >> started; sleep 60'"));
    folder.await_lines("started", 1);
    assert_eq!(
        ask(&Ui::start(&folder), "header", json!({}))["progress"]["points"],
        json!([0, 60])
    );
}
