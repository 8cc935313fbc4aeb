//! e:search and pruning.

use std::collections::HashSet;

use crate::harness::Folder;

const MIXED: &str = "space = {lr = exp.loguniform(1e-5, 1), x = exp.uniform(-5, 5), n = exp.int(1, 9), opt = exp.choice{'a', 'b', 'c'}}";
const LOSS: &str =
    "(math.log(v.lr, 10) + 3) ^ 2 + (v.x - 1) ^ 2 + (v.n - 4) ^ 2 / 4 + (v.opt == 'b' and 0 or 2)";

fn distinct_points(folder: &Folder) -> usize {
    folder
        .runs("/vars")
        .into_iter()
        .collect::<HashSet<_>>()
        .len()
}

#[test]
fn a_search_closes_in_and_a_stopped_one_goes_on_as_if_it_had_not() {
    let search = |trials| {
        format!(
            "print(e:search{{{MIXED}, maximize = 'm', trials = {trials}, seed = 1, fn = function(v) return {{m = -({LOSS})}} end}}.output.m)"
        )
    };
    let (whole, resumed) = (Folder::new(), Folder::new());
    let best: f64 = whole.lua(&search(45)).ok().stdout.trim().parse().unwrap();
    assert!(best > -0.3, "{best}");
    resumed.lua(&search(20)).ok();
    resumed
        .lua(&search(45))
        .ok()
        .says("25 completed, 0 failed, 20 skipped");
    resumed.lua(&search(45)).ok().says("0 completed");
    assert_eq!(resumed.runs("/vars"), whole.runs("/vars"));
    assert_eq!(resumed.json("status e")["status"], "completed");
}

#[test]
fn several_jobs_get_different_points_and_a_small_space_ends() {
    let folder = Folder::new();
    let search = r#"print(e:search{space = {a = exp.int(1, 5), b = {1, 2, 3}}, minimize = "m", trials = 99, jobs = 4, cmd = [[echo "{\"m\": $(({a} * {b}))}"]]}.output.m)"#;
    folder
        .lua(search)
        .ok()
        .prints_only("1\n")
        .never_says("not launched");
    assert_eq!(
        (folder.runs("/id").len(), distinct_points(&folder)),
        (15, 15)
    );
}

#[test]
fn failed_and_nan_runs_do_not_mislead_it() {
    let folder = Folder::new();
    let objective = "function(v) assert(v.x > -2, 'diverged') return {m = v.x > 3 and 0 / 0 or (v.x - 1) ^ 2} end";
    let output = folder.lua(&format!("print(e:search{{space = {{x = exp.uniform(-5, 5)}}, minimize = 'm', trials = 30, fn = {objective}}}.vars.x)")).exits(5);
    assert!((output.stdout.trim().parse::<f64>().unwrap() - 1.0).abs() < 0.1);
    assert!(
        folder
            .runs("/status")
            .iter()
            .filter(|status| *status == "failed")
            .count()
            < 9
    );
}

#[test]
fn it_learns_from_a_sweep_and_repeats_each_trial() {
    let folder = Folder::new();
    let shared = "repeats = 2, fn = function(v, ctx) return {m = (v.x - 1) ^ 2 + ctx.rep} end";
    folder.lua(&format!("e:sweep{{over = {{x = exp.range(-5, 6)}}, {shared}}} e:search{{space = {{x = exp.uniform(-5, 5)}}, minimize = 'm', trials = 12, {shared}}}")).ok();
    let xs = folder.runs("/vars/x");
    assert!(
        xs.len() == 26 && xs[24] == xs[25] && (xs[25].parse::<f64>().unwrap() - 1.0).abs() < 1.0,
        "{xs:?}"
    );
}

#[test]
fn a_misspelt_metric_is_named_after_a_few_runs() {
    let folder = Folder::new();
    folder.lua("e:search{space = {x = exp.uniform(0, 1)}, minimize = 'los', trials = 99, fn = function() return {loss = 1} end}").exits(1).says("did you mean 'loss'?");
    assert_eq!(folder.runs("/id").len(), 5);
}

#[test]
fn random_points_do_not_depend_on_jobs() {
    let points = |jobs| {
        let folder = Folder::new();
        folder.lua(&format!("e:sweep{{over = exp.random({{x = exp.uniform(0, 1)}}, {{n = 12, seed = 3}}), jobs = {jobs}, cmd = 'echo {{}}'}}")).ok();
        folder.runs("/vars")
    };
    assert_eq!(points(1), points(4));
}

/// The run at level 9 trails, and would never end by itself.
pub const LEARNER: &str = r#"trap 'echo > saved; exit 0' TERM
    for step in 1 2 3 4 5; do
      echo "{\"step\": $step, \"loss\": $(({level} * 10 - step))}"
      while [ {level} = 9 ] && [ $step = 3 ]; do sleep 0.05; done
    done"#;

#[test]
fn a_trailing_run_is_stopped_gently_and_counts_as_done() {
    for rule in ["median", "halving"] {
        let folder = Folder::new();
        let sweep = |levels| {
            folder
                .lua(&format!(
                    "e:sweep{{over = {{level = {levels}}}, prune = '{rule}', minimize = 'loss', cmd = [[{LEARNER}]]}}"
                ))
                .ok()
        };
        sweep("{4, 3, 2}");
        sweep("{4, 3, 2, 9, 1}").says("1 pruned");
        sweep("{4, 3, 2, 9, 1}").says("5 skipped");
        assert_eq!(folder.runs("/status")[3..], ["pruned", "completed"]);
        assert!(folder.path("saved").exists());
        folder
            .lua("print(#e:compare(), #e:runs{status = 'pruned'}[1]:steps())")
            .prints_only("4\t3\n");
    }
}

#[test]
fn a_trial_with_a_nan_repeat_is_not_the_best() {
    let objective = "function(v, ctx) return {m = v.x == 1 and ctx.rep == 2 and 0 / 0 or v.x} end";
    let search = format!(
        "space = {{x = exp.int(1, 3)}}, minimize = 'm', trials = 3, repeats = 2, fn = {objective}"
    );
    Folder::new()
        .lua(&format!("print(e:search{{{search}}}.vars.x)"))
        .ok()
        .prints_only("2\n");
}

#[test]
fn two_processes_share_the_trials_of_a_search() {
    let folder = Folder::new();
    let cmd = r#"echo >> n; until [ $(wc -l < n) -gt 1 ]; do sleep 0.01; done; echo '{"m": {x}}'"#;
    let first = folder.start_lua(
        &format!("e:search{{space = {{x = exp.uniform(0, 1)}}, minimize = 'm', trials = 8, cmd = [[{cmd}]]}}"),
        "",
    );
    folder
        .sh("exp exec sweep.lua")
        .ok()
        .never_says("not launched");
    first.wait().ok().never_says("not launched");
    assert_eq!(folder.runs("/id").len(), distinct_points(&folder));
}

#[test]
fn a_key_to_prune_by_that_no_step_has_is_named() {
    let script = format!(
        "e:sweep{{over = {{level = 1}}, prune = 'median', minimize = 'los', cmd = [[{LEARNER}]]}}"
    );
    Folder::new().lua(&script).ok().says("no step with 'los'");
}

#[test]
fn trials_that_always_fail_do_not_keep_a_search_from_going_on() {
    let folder = Folder::new();
    let search = |trials: u32, most: &str, objective: &str| {
        let options = format!(
            "minimize = 'm', trials = {trials}, max_failures = {most}, fn = function(v) {objective} end"
        );
        folder
            .lua(&format!(
                "e:search{{space = {{x = exp.uniform(0, 1)}}, {options}}}"
            ))
            .exits(5)
    };
    search(4, "false", "error('no')");
    search(6, "2", "assert(#e:runs() > 8) return {m = v.x}").says("2 completed, 4 failed");
}
