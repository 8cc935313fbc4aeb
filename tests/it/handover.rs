//! What an agent reads: a description that hands over, and text that stays small.

use crate::harness::{Folder, column};

#[test]
fn a_description_tells_the_question_the_answer_the_comments_and_how_to_go_on() {
    let folder = Folder::new();
    let sweep = "exp sweep e --description 'Which dose?' --independent dose=1,2,3 --repeats 4 --maximize score -- sh run.sh '{dose}' '{rep}'";
    folder.write(
        "run.sh",
        "[ $1 != 3 ] || { echo 'error: too much' >&2; exit 1; }; echo \"{\\\"score\\\": $1$2}\"",
    );
    folder.sh(sweep).exits(5);
    folder.sh(&format!("echo >> run.sh; {sweep} || true")).ok();
    let open = folder.start_run();
    folder
        .sh("for n in 1 2 3 4 5 6 7; do exp comment e \"note $n\"; done; exp describe e")
        .ok()
        .prints("Description: Which dose?\nGoal: maximize score\nAnswer so far: dose=2 is better than dose=1 by 10 in score (95% interval")
        .prints("8 × exited with status 1: error: too much")
        .prints("Comments:\n  … and 1 other (--all lists them)\n")
        .prints("note 7")
        .never_says("note 1")
        .prints("changed run.sh")
        .prints(&format!("Under way:\n  {}", &open[18..]))
        .prints(&format!("To run all that remain:\n  {sweep}\n"));
    let described = folder.json("describe e");
    assert_eq!(column(&described["comments"], "/body").len(), 7);
    assert!(
        described["finding"]["summary"]
            .to_string()
            .contains("dose=2 is better")
    );
}

#[test]
fn a_best_run_that_nothing_has_tested_is_not_called_a_result() {
    Folder::new()
        .sh("exp sweep e --independent n=1,2 --minimize s -- echo '{\"s\": {n}}'; exp describe e")
        .ok()
        .prints("Answer so far: Untested, and may be luck")
        .prints("with s 1, at n=1");
}

/// Has `count` of everything, each `width` letters of three bytes long.
fn crowded(count: usize, width: usize) -> Folder {
    let folder = Folder::new();
    let script = format!(
        r#"local long, controls, points = ("語"):rep({width}), {{}}, {{}}
        for n = 1, {count} do
          controls["c" .. n] = long
          e:comment(long .. n)
          points[n] = {{ [n % 2 == 0 and "even" or "odd"] = long .. n, n = n }}
        end
        exp.experiment("e", {{ description = long, controls = controls, maximize = "score" }})
        e:sweep {{ over = exp.points(points), repeats = 3, max_failures = false, fn = function(vars, ctx)
          assert(ctx.rep < 3, long .. tostring(vars.n):gsub("%d", function(d) return string.char(97 + d) end))
          return {{ score = vars.n + ctx.rep, [long .. vars.n] = 1 }}
        end }}
        print(e:stats())"#
    );
    let words = format!("-q -- {}", "w".repeat(10 * width));
    let swept = folder.start_lua(&script, &words).wait().exits(5);
    assert!(swept.stdout.len() < 6000);
    folder
}

#[test]
fn text_stays_under_6_kb_and_says_how_to_see_the_rest() {
    for (count, width) in [(400, 1), (3, 3000), (120, 300)] {
        let folder = crowded(count, width);
        for command in [
            "describe e",
            "status e",
            "stats e",
            "stats e --by n --baseline 1",
        ] {
            let brief = folder.sh(&format!("exp {command}")).ok().stdout;
            let whole = folder.sh(&format!("exp {command} --all")).ok().stdout;
            assert!((300..6000).contains(&brief.len()), "{command}: {brief}");
            assert!(brief == whole || brief.contains("--all"), "{brief}");
            assert!(!whole.contains("--all"), "{command}");
        }
        folder
            .sh("exp stats e --by n --baseline 1")
            .prints("│ baseline │");
        folder
            .sh("exp describe e")
            .prints("Answer so far")
            .prints("To run all that remain");
        assert_eq!(column(&folder.json("stats e")["groups"], "/n").len(), count);
    }
}

#[test]
fn stats_on_groups_of_one_run_names_flags_that_do_help() {
    let folder = Folder::new();
    folder
        .lua("e:sweep{over = {prompt = {1, 2}, question = exp.range(1, 30)}, maximize = 's', fn = function(v) return {s = v.question + v.prompt} end}")
        .ok();
    folder
        .sh("exp stats e")
        .prints("If the 30 values of question are cases or seeds, --pair-by question")
        .prints("--by prompt");
    folder
        .sh("exp stats e --pair-by question")
        .prints("prompt=2 is better")
        .never_says("Each group has one run");
    folder
        .sh("exp stats e --where prompt=1")
        .ok()
        .never_says("--by");
}

#[test]
fn a_description_says_when_the_code_is_no_longer_that_of_the_answer() {
    let folder = Folder::new();
    folder
        .write("run.sh", "echo {}")
        .sh("exp sweep e -- sh run.sh; exp describe e")
        .ok()
        .never_says("Code:");
    folder
        .sh("echo >> run.sh; exp describe e")
        .prints("Code: changed since the latest run (run.sh)");
    assert_eq!(
        column(&folder.json("describe e")["changed_files"], ""),
        ["run.sh"]
    );
    folder
        .sh("mkdir far; cd far; exp --db ../.exp/experiments.db describe e")
        .ok()
        .never_says("Code:");
}

#[test]
fn a_goal_that_the_first_output_lacks_is_named_at_once_even_when_quiet() {
    let sweep = |goal: &str| {
        Folder::new()
            .sh(&format!(
                "exp sweep e -q --maximize '{goal}' -- echo '{{\"step\": 1, \"val_acc\": 1}}'"
            ))
            .ok()
    };
    sweep("valacc").says("lacks the goal 'valacc'; did you mean 'val_acc'?");
    for goal in ["val_acc", "max(val_acc)", "duration_s"] {
        sweep(goal).never_says("lacks");
    }
}
