//! Templates, plans, and help.

use serde_json::json;

use crate::harness::{Folder, column};

const BUILT_IN: [&str; 5] = [
    "prompt-ab",
    "model-compare",
    "strategy-sweep",
    "param-sweep",
    "custom",
];

#[test]
fn each_template_example_runs_and_ends_with_its_summary() {
    let endings = [
        "The data cannot tell prompt=polite",
        "standard costs 0.08 a run for accuracy 0.87",
        "strategy=cot is better",
        r#"Best parameters: {"temperature":"0.5","top_p":"1"}"#,
        "│ 3 │      9 │",
        "changed train.sh\nkeep\n",
    ];
    let templates = Folder::new().json("templates");
    assert_eq!(
        column(&templates, "/name"),
        [&BUILT_IN[..], &["improve"]].concat()
    );
    column(&templates, "/example")
        .iter()
        .zip(endings)
        .for_each(|(example, ending)| drop(Folder::new().sh(example).ok().prints(ending)));
}

#[test]
fn a_template_finishes_without_its_suggested_keys_and_as_a_copied_file() {
    for name in BUILT_IN {
        let folder = Folder::new();
        folder
            .sh(&format!(
                "exp exec {name} --set name=e -- echo '{{\"other\": 1}}'"
            ))
            .ok()
            .prints("other");
        folder
            .sh(&format!("exp templates show {name} --source > mine.lua; exp exec mine.lua --set name=e -- false"))
            .ok()
            .says("0 completed");
        assert_eq!(folder.json("status e")["status"], "completed");
        folder
            .sh(&format!("exp exec {name}"))
            .exits(1)
            .says("its command after --");
    }
}

#[test]
fn prompts_that_share_cases_are_paired_on_the_named_metric() {
    let line = r#"exp exec prompt-ab --set prompt=1,2 --set case=10,30,50,70,90,99 --set minimize=loss -- 'echo "{\"loss\": $(({case} + {prompt}))}"'"#;
    Folder::new()
        .sh(line)
        .ok()
        .prints("paired t-test")
        .prints("prompt=1 is better than prompt=2 by 1 in loss");
}

#[test]
fn a_sweep_of_ones_own_replaces_the_suggestions() {
    let independents =
        |folder: &Folder| column(&folder.json("var list e")["independents"], "/name");
    let own = [
        "exp sweep e --independent lr=1,2 -- echo {}",
        "exp exec param-sweep --set name=e --set lr=1,2 -- echo {}",
        r#"echo 'exp.experiment("e", {template = "param-sweep"}):sweep{over = {lr = {1, 2}}, cmd = "echo {}"}' | exp exec -"#,
    ];
    for line in own {
        let folder = Folder::new();
        folder.sh("exp create e --template param-sweep").ok();
        assert_eq!(independents(&folder), ["temperature", "top_p"]);
        folder.sh(&format!("{line}; {line}")).ok();
        assert_eq!(
            (independents(&folder), folder.runs("/vars/lr")),
            (vec!["lr".to_owned()], vec!["1".to_owned(), "2".to_owned()])
        );
    }
}

#[test]
fn own_templates_are_listed_and_a_broken_one_hides_none() {
    let folder = Folder::new();
    folder.write("config/exp/templates/mine.lua", "return {description = 'Mine', independents = {n = exp.range(1, 2)}, run = function(e, cmd) print(e:sweep{cmd = cmd}.completed) end}");
    let broken = [
        ("syntax", "return {"),
        ("busy", "while true do pcall(error) end"),
        ("nosy", "io.open('ran', 'w')"),
        ("eager", "exp.experiment('x')"),
        ("slip", "return {descripton = ''}"),
    ];
    broken
        .iter()
        .for_each(|(name, code)| _ = folder.write(&format!(".exp/templates/{name}.lua"), code));
    let listed = broken.iter().fold(
        folder.sh("exp templates --format json").ok(),
        |output, (name, _)| output.says(&format!("'{name}' is broken")),
    );
    assert_eq!(
        column(&listed.says("instruction limit").json(), "/name")[4..],
        ["custom", "improve", "mine"]
    );
    folder.sh("ls . .exp").never_says("ran").never_says(".db");
    folder
        .sh("exp exec mine -- echo {}")
        .ok()
        .prints_only("2\n");
    folder
        .lua("print(exp.template('mine').description)")
        .prints_only("Mine\n");
}

const AWKWARD: [&str; 5] = [
    "done",
    "a b 'c' \"d\" $(touch ran) `x` \\ ]] {v} ~ ‘q’",
    "two\nlines\t\n",
    "",
    "-1",
];

fn half_done() -> Folder {
    let folder = Folder::new();
    folder.lua(&format!("e:set{{independents = {{v = exp.json.decode[==[{}]==], ['end'] = 1}}}} e:start{{v = 'done', ['end'] = 1}}:record{{}}", json!(AWKWARD))).ok();
    folder
}

fn assert_plan_completes(plan_flags: &str, runner: &str) {
    for cmd in [
        r#"sh -c 'printf %s "$1" > "$2"; echo {}' sh {v} {run_id}"#,
        r#"'printf %s {v} > $EXP_RUN_ID; echo {}'"#,
    ] {
        let folder = half_done();
        folder
            .sh(&format!(
                "exp plan e {plan_flags} -- {cmd} > plan; {runner} plan"
            ))
            .ok();
        assert_eq!(folder.runs("/vars/v"), AWKWARD);
        assert_eq!(
            folder.runs("/id")[1..]
                .iter()
                .map(|id| folder.read(id))
                .collect::<Vec<_>>(),
            AWKWARD[1..]
        );
        let status = folder.json("status e");
        assert_eq!(
            (&status["status"], &status["planned_runs"]),
            (&json!("completed"), &json!(5))
        );
    }
}

#[test]
fn a_plan_runs_to_a_completed_experiment_without_shrinking_it() {
    assert_plan_completes("", "exp exec");
    assert_plan_completes("--shell sh", "sh");
}

#[test]
#[ignore = "needs bash, zsh and shellcheck"]
fn a_shell_plan_passes_shellcheck_and_runs_in_each_shell() {
    assert_plan_completes("--shell bash", "shellcheck plan; bash");
    assert_plan_completes("--shell sh", "shellcheck plan; sh");
    assert_plan_completes("--shell zsh", "zsh");
    half_done()
        .sh("exp plan e --shell bash | shellcheck -")
        .ok();
}

#[test]
fn a_plan_without_a_command_launches_nothing_and_a_failing_one_fails_its_runs() {
    let folder = half_done();
    folder
        .sh("exp plan e | exp exec -")
        .exits(1)
        .says("no command yet");
    assert_eq!(folder.runs("/id").len(), 1);
    folder
        .sh("exp plan e --shell sh | sed 's/YOUR_COMMAND/echo {}; exit 3/' | sh")
        .exits(5);
    assert_eq!(folder.runs("/reason")[1..], ["exited with status 3"; 4]);
}

#[test]
fn completions_name_the_commands() {
    ["bash", "zsh", "fish"].into_iter().for_each(|shell| {
        drop(
            Folder::new()
                .exp(&["completions", shell])
                .ok()
                .prints("sort-by"),
        )
    });
}

#[test]
fn the_best_parameters_are_those_with_the_best_mean_and_a_misspelt_metric_is_named() {
    let folder = Folder::new();
    let lucky_once = r#"--set lr=1,2 --set repeats=3 -- 'echo "{\"score\": $(({lr} == 2 ? 8 : {rep} == 1 ? 9 : 1))}"'"#;
    folder
        .sh(&format!(
            "exp exec param-sweep --set maximize=score {lucky_once}"
        ))
        .ok()
        .prints(r#"ters: {"lr":"2"}"#);
    for name in &BUILT_IN[..4] {
        folder
            .sh(&format!("exp exec {name} --set maximize=scor {lucky_once}"))
            .ok()
            .prints("did you mean 'score'");
    }
}
