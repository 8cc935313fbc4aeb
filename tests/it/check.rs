//! `exp check`: its verdicts, its requirements, and the evidence without which it does not pass.

use crate::harness::{Folder, column};

/// The time is the value of `v`, with a little noise. The file `bad` names the points that fail.
const PROGRAM: &str = r#"grep -qx "$1 $2" bad 2>/dev/null && { echo 'Error: no luck' >&2; exit 1; }
echo "{\"t\": $1.$(( ($1 * 3 + $2 * 7) % 10 ))}""#;
const CHECK: &str = "exp check e --baseline 100 --margin 5%";

fn sweep(values: &str, flags: &str) -> String {
    format!(
        "exp sweep e -q --independent v={values} --repeats 20 --minimize t {flags} -- sh t.sh {{v}} {{rep}}"
    )
}

fn project() -> Folder {
    let folder = Folder::new();
    folder.write("t.sh", PROGRAM);
    folder
}

#[test]
fn the_exit_code_is_the_verdict_in_every_format_and_survives_a_closed_pipe() {
    let folder = project();
    folder.sh(&sweep("100,101,105,130", "")).ok();
    for (v, code, verdict) in [(101, 0, "pass"), (105, 8, "undecided"), (130, 7, "fail")] {
        let check = format!("{CHECK} --where 'v in (100, {v})'");
        for format in ["text", "markdown", "junit"] {
            folder.sh(&format!("{check} --format {format}")).exits(code);
        }
        let answer = folder.sh(&format!("{check} --format json")).exits(code);
        assert_eq!(answer.json()["verdict"], verdict);
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = folder.command("sh", &["-c", &check]);
        assert_eq!(command.stdout(writer).status().unwrap().code(), Some(code));
    }
    folder.sh(CHECK).exits(7).prints("v=130").prints("+29.9%");
}

#[test]
fn it_remembers_the_baseline_and_the_margin_of_a_race_that_stopped_early() {
    let folder = project();
    let race = "exp race e -q --independent v=100,101 --minimize t --baseline 100 --margin 5%";
    let run = |flags: &str| folder.sh(&format!("{race} {flags} -- sh t.sh {{v}} {{rep}}"));
    // An earlier race has a group that fails, which is no concern of the last one.
    folder.sh(&format!(
        "{} -- sh t.sh {{v}} {{rep}}",
        race.replace("101", "130")
    ));
    folder.sh("exp check e").exits(7).prints("v=130 is worse");
    folder.sh("exp check e --margin 40%").never_says("Fail");
    run("--repeats 1");
    folder.sh("exp check e").exits(8);
    run("").ok();
    folder
        .sh("exp check e --require 't<110'")
        .ok()
        .prints("more than 5%");
    folder.sh("exp check e --require 't<50'").exits(7);
    folder
        .lua("local c = e:check {} print(c.verdict, #c.missing) print(c)")
        .ok()
        .prints("pass\t0\nPass");
}

#[test]
fn a_requirement_is_held_against_every_group_but_the_baseline() {
    let folder = project();
    folder.sh(&sweep("100,50", "")).ok();
    folder.sh("exp check e --require 'p95(t)<101'").ok();
    let answer = folder
        .sh("exp check e --require 't<60' --format json")
        .exits(7);
    assert_eq!(
        column(&answer.json()["requirements"], "/holds"),
        ["false", "true"]
    );
    folder.sh(&format!("{CHECK} --require 't<60'")).ok();
    folder.sh("exp check e").exits(1).says("nothing to check");
    folder
        .sh("exp check e --margin 3% --require 't>0'")
        .exits(1)
        .says("baseline");
    for text in [
        "t",
        "t<fast",
        "t<1 or t>2",
        "t~1",
        "p101(t)<1",
        "pass@0(t)>0",
    ] {
        folder
            .exp(&["check", "e", "--require", text])
            .exits(1)
            .says(text.split(['<', '>']).next().unwrap());
    }
}

#[test]
fn a_requirement_takes_units_aggregates_and_stages() {
    let folder = Folder::new();
    let script = r#"e:sweep { repeats = 10,
        stages = { { name = "index", cmd = { "echo", '{"cost": 7}' } } },
        fn = function(_, ctx) return { ok = ctx.rep > 1, loss = { 1, ctx.rep }, ["p95(x)"] = 3, x = 9 } end }
        print(e:check { require = "ok>=0.9" }.verdict)"#;
    folder.lua(script).ok().prints("pass");
    for text in [
        "ok=0.9",
        "ok!=true",
        "max(loss)=5.5",
        "sum(max(loss))=55",
        "sum(index.cost)=7",
        "p95(x)=3",
        "p95(duration_s)<5min",
    ] {
        folder.exp(&["check", "e", "--require", text]).ok();
    }
    for (text, why) in [
        ("ok>0.9", "does not hold"),
        ("duration_s>5min", "does not hold"),
        ("duration_s<5MB", "does not convert to s"),
        ("x<5s", "the values have none"),
        ("los<1", "unknown column 'los'"),
        ("geomean(ok)>0", "the value 0 is not above 0"),
        ("pass@2(x)>0", "neither 0 nor 1"),
        ("pass^11(ok)>=0", "needs 11 repeats"),
    ] {
        folder
            .exp(&["check", "e", "--require", text])
            .exits(7)
            .prints(why);
    }
}

#[test]
fn a_value_that_is_nan_or_absent_is_missing_evidence() {
    for odd in [r#"{"t": NaN}"#, "{}"] {
        let folder = Folder::new();
        folder.write("1", r#"{"t": 1}"#).write("2", odd);
        folder.sh("exp sweep e --repeats 2 -- cat {rep}").ok();
        folder
            .sh("exp check e --require 't<5'")
            .exits(7)
            .prints("no finite t in 1 result");
    }
}

#[test]
fn failed_runs_fail_it_unless_they_have_a_score_or_were_made_good() {
    let folder = project();
    folder.write("bad", "101 3\n");
    folder.sh(&sweep("100,101", "--no-code")).exits(5);
    for flags in ["", "--where 't>0'"] {
        let output = folder.sh(&format!("{CHECK} {flags}")).exits(7);
        output.prints("1 run of v=101 failed").prints("no luck");
    }
    folder
        .sh("exp check e --require 't<200' --where v=100")
        .ok();
    folder
        .sh("exp check e --require 't<200' --failed-as 100")
        .ok();
    folder
        .sh("exp check e --require 't<200' --failed-as 9000")
        .exits(7);
    folder
        .write("bad", "")
        .sh(&sweep("100,101", "--no-code"))
        .ok();
    folder.sh(CHECK).ok();
}

#[test]
fn a_failed_stage_fails_it_although_the_other_groups_pass() {
    let folder = project();
    let stage = "--stage 'build=test {v} != 102 || { echo error: no build >&2; exit 1; }'";
    folder.sh(&sweep("100,101,102", stage)).exits(5);
    let output = folder.sh(&format!("{CHECK} --failed-as 1")).exits(7);
    output
        .prints("The stage build failed for v=102")
        .prints("no build");
    folder.sh(&format!("{CHECK} --where 'v<102'")).ok();
    // The old results stay current until new ones replace them.
    folder
        .sh(&sweep(
            "100,101",
            "--refresh --stage 'build=test {v} = 100'",
        ))
        .exits(5);
    folder
        .sh(CHECK)
        .exits(7)
        .prints("The stage build failed for v=101");
    folder.sh(&sweep("100,101", stage)).ok();
    folder.sh(CHECK).ok();
}

#[test]
fn it_needs_every_planned_point_a_baseline_and_a_change() {
    let folder = project();
    folder
        .sh("exp create e; exp check e --require 't<1'")
        .exits(7);
    folder.sh(&sweep("100", "")).ok();
    folder.sh(CHECK).exits(7).prints("Only the baseline");
    folder
        .sh("exp check e --baseline 7")
        .exits(7)
        .prints("The baseline has no results");
    folder.sh(&sweep("100,101", "--budget runs=39"));
    folder.sh(CHECK).exits(7).prints("1 planned point of v=101");
    folder.sh(&sweep("100,101", "")).ok();
    folder.sh(CHECK).ok();
}

#[test]
fn an_edit_of_an_input_or_of_code_fails_it_before_anything_runs_again() {
    let folder = project();
    folder.write("data", "1").write("build.sh", "true");
    folder
        .sh(&sweep(
            "100,101",
            "--input data --stage 'build=sh build.sh'",
        ))
        .ok();
    for (file, content) in [("data", "1"), ("t.sh", PROGRAM), ("build.sh", "true")] {
        folder.write(file, format!("{content}\n"));
        folder
            .sh(CHECK)
            .exits(7)
            .prints(&format!("since {file} changed"));
        folder.write(file, content).sh(CHECK).ok();
    }
    folder
        .sh(&format!("echo >> t.sh; exp accept e; {CHECK}"))
        .ok();
    let elsewhere = format!("mkdir sub; cd sub; {CHECK} --db ../.exp/experiments.db");
    folder.sh(&elsewhere).ok().prints("another folder");
}

#[test]
fn a_benchmark_that_the_change_lacks_fails_it() {
    let folder = Folder::new();
    folder
        .write("100", "name,t\na,1\nb,2\nc,3\n")
        .write("101", "name,t\na,1\nc,3\n");
    folder.sh("exp sweep e --independent v=100,101 --repeats 20 --minimize t --per-case stdout -- cat {v}").ok();
    folder
        .sh(CHECK)
        .exits(7)
        .prints("v=101 lacks 1 case that the baseline has: b.");
}

#[test]
#[ignore = "needs git"]
fn a_race_of_revisions_is_checked_against_the_repository_as_it_is_now() {
    let folder = project();
    folder
        .write("n", "100")
        .write("build.sh", "test $(cat n) -gt 0 && cp n built");
    let commit = "git -c user.name=t -c user.email=t@localhost commit -qam";
    folder
        .sh(&format!(
            "git init -q -b main; echo cache > .gitignore; git add n *.sh; {commit} one"
        ))
        .ok();
    let race = "exp race e -q --rev main --rev . --stage 'build=sh build.sh' --warmup 1 --minimize t \
        --baseline main --margin 3% -- 'sh t.sh $(cat built) {rep}'";
    let check = || folder.sh("exp check e --format markdown");
    folder.write("n", "101").sh(race).ok();
    check().ok().prints("| rev=. |");
    folder.write("n", "broken");
    check().exits(7).prints("the revision '.' changed");
    folder.sh(race);
    check().exits(7).prints("The stage build failed for rev=.");
    folder.write("n", "130").sh(race);
    check()
        .exits(7)
        .prints("rev=. is worse than rev=main by more than 3%");
    folder.sh(&format!("{commit} two")).ok();
    check().exits(7).prints("the revision 'main' changed");
}

#[test]
fn a_pruned_run_has_no_result_to_check() {
    let folder = Folder::new();
    let steps = r#"for s in 1 2 3 4 5 6; do echo "{\"step\": $s, \"t\": $1}"; test $1 != 9 || sleep 1; done"#;
    folder.write("t.sh", steps);
    folder
        .sh("exp sweep e --independent v=1,2,3,4,5,6,9 --minimize t --prune median -- sh t.sh {v}")
        .ok();
    folder
        .sh("exp check e --require 't<8'")
        .exits(7)
        .prints("pruned run");
}

#[test]
fn work_that_goes_on_fails_it() {
    let folder = project();
    folder.sh(&sweep("100,101", "--no-code")).ok();
    let wait = "echo >> began; until test -e go; do sleep 0.02; done; echo {}";
    let process = folder.start(&format!(
        "exec exp sweep e --no-code --independent v=1 -- '{wait}'"
    ));
    folder.await_lines("began", 1);
    let check = format!("{CHECK} --where 'v>1'");
    let during = folder.sh(&check);
    folder.write("go", "");
    process.wait().ok();
    during.exits(7).prints("still running");
    folder.sh(&check).ok();
}

#[test]
fn a_variant_that_always_scores_zero_has_a_mean_of_exactly_zero() {
    let folder = Folder::new();
    folder
        .sh(r#"exp sweep e -q --independent v=1,0 --repeats 33 --maximize ok -- 'echo "{\"ok\": $(({v} * ({rep} <= 20)))}"'"#)
        .ok();
    folder
        .sh("exp check e --baseline 1 --margin 0.05")
        .exits(7)
        .prints("0.606 │     0 │");
}

/// Races two points that report `cases` cases from each run. `score` is an awk expression of the case `i` and of `v` and `rep`.
fn race_of_suites(cases: u32, score: &str) -> (Folder, crate::harness::Output) {
    let folder = Folder::new();
    folder.write(
        "suite.awk",
        format!(
            r#"BEGIN {{ srand(v * 1000 + rep); for (i = 1; i <= {cases}; i++) printf "{{\"id\": %d, \"ok\": %s}}\n", i, ({score}) }}"#
        ),
    );
    let race = folder.sh(
        "exp race e -q --independent v=1,2 --baseline 1 --margin 0.02 --maximize ok --per-case stdout \
         --budget runs=16 -- awk -v v={v} -v rep={rep} -f suite.awk",
    );
    (folder, race)
}

#[test]
fn where_repeats_cannot_decide_a_race_stops_and_the_cases_that_it_asks_for_are_enough() {
    const STEADY: &str = "i % 20 != 0";
    let (folder, race) = race_of_suites(200, STEADY);
    race.prints("more repeats would not help");
    assert_eq!(folder.runs("/status").len(), 6);
    let check = folder.sh("exp check e").exits(8).never_says("adds runs");
    let advice = check.stdout.split("Instead, use about ").nth(1);
    let needed = advice.expect(&check.stdout).split(' ').next().unwrap();
    let needed: u32 = needed.parse().unwrap();
    assert!((201..300).contains(&needed), "{needed}");
    race_of_suites(needed, STEADY).0.sh("exp check e").ok();
    folder.sh("exp check e --margin 0.03").ok();
    // One case that varies does not make repeats worth their cost.
    let (_, race) = race_of_suites(150, "i == 1 ? (v + rep) % 2 : i % 20 != 0");
    race.prints("more repeats would not help");
}

#[test]
fn a_race_goes_on_while_repeats_narrow_the_interval() {
    let (folder, race) = race_of_suites(50, "rand()");
    race.prints("the budget ran out");
    assert_eq!(folder.runs("/status").len(), 16);
    folder
        .sh("exp check e")
        .exits(8)
        .prints("adds runs")
        .never_says("would not");
}

#[test]
fn a_run_that_a_race_launched_ahead_is_not_called_outside_the_plan() {
    let folder = Folder::new();
    folder.write(
        "cases.csv",
        (0..200).fold("id\n".to_owned(), |all, id| format!("{all}{id}\n")),
    );
    // The baseline is slow, so the other point is always ahead when the race ends.
    let race = folder.sh(
        r#"exp race e -q --independent v=1,0 --baseline 1 --margin 0.05 --maximize ok --cases cases.csv --jobs 4 \
           -- 'sleep 0.{v}; echo "{\"ok\": {v}}"'"#,
    );
    race.prints("Fail").never_says("outside");
    folder.sh("exp check e").exits(7).never_says("outside");
    folder.sh("exp stats e").ok().never_says("outside");
}
