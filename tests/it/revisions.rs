//! Git revisions as a variable, and the order and the warm-up of timed runs.

use std::collections::HashSet;

use crate::harness::{Folder, Output, column};

/// A repository in `repo/` whose program is in its folder `app/`. The program prints the number in `app/n`, which is 1 on
/// `main` and 2 in the work tree.
fn repository() -> Folder {
    let folder = Folder::new();
    folder
        .write("gitconfig", "[user]\nname = t\nemail = t@localhost\n[init]\ndefaultBranch = main\n[protocol \"file\"]\nallow = always\n")
        .write("repo/app/n", "1")
        .write("repo/app/data", "old")
        .write("repo/app/run.sh", r#"echo "{\"n\": $(cat n), \"data\": \"$(cat data)\", \"at\": \"$PWD\"}""#);
    sh(
        &folder,
        "git init -q .. && git add -A && git commit -qm one && printf 2 > n",
    )
    .ok();
    folder
}

/// Runs a script in `repo/app`, with `$TOP` as the folder around the repository.
fn sh(folder: &Folder, script: &str) -> Output {
    folder.sh(&format!(
        "export TOP=$PWD GIT_CONFIG_GLOBAL=$PWD/gitconfig EXP_DB=$PWD/e.db; cd repo/app; {script}"
    ))
}

fn current(folder: &Folder, key: &str) -> Vec<String> {
    let rows = sh(
        folder,
        "exp compare e --current --sort-by rev --desc --format json",
    )
    .ok()
    .json();
    column(&rows, &format!("/{key}"))
}

const SWEEP: &str = "exp sweep e --rev main --rev . -- sh run.sh";

#[test]
#[ignore = "needs git"]
fn revisions_run_in_checkouts_and_leave_the_repository_alone() {
    let folder = repository();
    let state = || {
        sh(&folder, "find .. -type f | sort | xargs cksum")
            .ok()
            .stdout
    };
    let before = state();
    sh(&folder, SWEEP).ok().never_says("note:");
    assert_eq!(state(), before);
    assert_eq!(current(&folder, "n"), ["1", "2"]);
    let places = current(&folder, "at");
    assert!(
        places[0].ends_with("/app") && places[0].contains("/cache/exp/") && places[0] != places[1]
    );
    assert_eq!(places[0].len(), places[1].len());

    sh(&folder, &format!("echo x > report.md; {SWEEP}"))
        .ok()
        .says("2 skipped")
        .never_says("note:");
    sh(
        &folder,
        &format!("git commit -qam two; exp status e; {SWEEP}"),
    )
    .ok()
    .prints("1/2 runs")
    .says("1 completed");
    assert_eq!(current(&folder, "n"), ["2", "2"]);
    sh(&folder, "printf 3 > n; exp sweep e -- sh run.sh")
        .ok()
        .says("1 completed");
    assert_eq!(current(&folder, "n"), ["2", "3"]);
    sh(
        &folder,
        "exp delete e --force && ls $TOP/cache/exp/checkouts",
    )
    .ok()
    .prints_only("");
}

#[test]
#[ignore = "needs git"]
fn the_working_tree_is_a_snapshot_with_its_new_source_files() {
    let folder = repository();
    folder.write("repo/app/new.sh", "printf 9 > $TOP/repo/app/n; . ./run.sh");
    sh(&folder, "exp sweep e --rev . --repeats 3 -- sh new.sh").ok();
    assert_eq!(current(&folder, "n"), ["2"; 3]);
}

#[test]
#[ignore = "needs git"]
fn inputs_come_from_the_callers_folder() {
    let folder = repository();
    folder
        .write("repo/app/data", "new")
        .write("repo/app/big/rows", "5");
    sh(&folder, "exp sweep e --rev main --rev . --input data --input big --input big/rows -- 'grep -q 5 big/rows && sh run.sh'").ok();
    assert_eq!(current(&folder, "data"), ["new", "new"]);
    assert_eq!(folder.read("repo/app/big/rows"), "5");
    sh(&folder, &SWEEP.replace(" e ", " e --rerun ")).ok();
    assert!(current(&folder, "data").contains(&"old".into()));
    sh(&folder, "exp sweep f --rev main --input . -- sh run.sh")
        .exits(1)
        .says("holds the code itself");
    sh(&folder, "exp sweep g --rev main -- sh $PWD/run.sh")
        .says("every revision gets the same file");
}

/// Like Python and Node, this program follows its own link, and then loads `n` from the folder `up` from there.
fn loader(up: &str) -> String {
    format!(r#"echo "{{\"n\": $(cat "$(dirname "$(realpath "$0")")/{up}/n")}}""#)
}

#[test]
#[ignore = "needs git"]
fn no_link_lets_a_revision_run_the_code_of_the_work_tree() {
    let commit = "git add link && git commit -qm link";
    for (setup, call) in [
        ("true", "--input load.sh -- sh load.sh"),
        ("cp load.sh load.odd", "--input load.odd -- sh load.odd"),
        ("true", "--input bench -- sh bench/load.sh"),
        (
            "true",
            "--input bench/load.sh --input bench -- sh bench/load.sh",
        ),
        (
            "mkdir rows",
            "--input rows -- 'cd rows && echo {\\\"n\\\": $(cat ../n)}'",
        ),
        ("ln -s bench/load.sh link", "--input link -- sh link"),
        ("ln -s $PWD/bench link", "--input link -- sh link/load.sh"),
        (
            "mkdir modules; ln -s .. modules/app",
            "--input modules -- 'cd modules/app && sh run.sh'",
        ),
        (
            "true",
            "--input load.sh --stage 'build=sh load.sh > built' -- cat built",
        ),
        (
            &format!("ln -s bench link && {commit}"),
            "--input link/load.sh -- sh link/load.sh",
        ),
        (
            &format!("ln -s $PWD link && {commit}"),
            "-- 'cd link && sh run.sh'",
        ),
    ] {
        let folder = repository();
        folder
            .write("repo/app/load.sh", loader("."))
            .write("repo/app/bench/load.sh", loader(".."));
        sh(
            &folder,
            &format!("{setup} && exp sweep e --rev main --rev . {call}"),
        )
        .ok();
        assert_eq!(current(&folder, "n"), ["1", "2"], "{call}");
        assert_eq!(folder.read("repo/app/bench/load.sh"), loader(".."));
    }
}

#[test]
#[ignore = "needs git"]
fn a_copied_input_follows_its_edits_and_large_data_is_linked() {
    let folder = repository();
    folder
        .write("repo/app/bench/large", "x".repeat(1 << 20))
        .write("repo/app/bench/gone", "")
        .write(
            "repo/app/bench/go.sh",
            r#"test -L bench/large && echo "{\"n\": 1$(ls bench | grep -c .)}""#,
        );
    let sweep = "exp sweep e --rev main --input bench -- sh bench/go.sh";
    sh(&folder, sweep).ok();
    assert_eq!(current(&folder, "n"), ["13"]);
    folder.write(
        "repo/app/bench/go.sh",
        folder.read("repo/app/bench/go.sh").replace('1', "2"),
    );
    sh(&folder, &format!("rm bench/gone; {sweep}")).ok();
    assert_eq!(current(&folder, "n"), ["22"]);
}

#[test]
#[ignore = "needs git"]
fn code_that_all_revisions_share_is_warned_of() {
    let folder = repository();
    let sweep = "exp sweep e --rerun --rev main --rev . --input run.sh --";
    sh(&folder, &format!("touch run.sh; {sweep} sh run.sh"))
        .ok()
        .never_says("not its own");
    for _ in 0..2 {
        sh(&folder, &format!("echo >> run.sh; {sweep} sh run.sh"))
            .says("the revision main runs your app/run.sh and not its own");
    }
    sh(&folder, &format!("{sweep} sh $PWD/run.sh")).says("every revision gets the same file");
    sh(&folder, &format!("PYTHONPATH=$PWD {sweep} sh run.sh"))
        .says("$PYTHONPATH leads into the work tree");
    let install = "mkdir -p ../.venv/lib/python3/site-packages; pwd -P > ../.venv/lib/python3/site-packages/a.pth";
    sh(&folder, &format!("{install}; {sweep} sh run.sh")).says("a.pth leads into the work tree");
}

#[test]
#[ignore = "needs git"]
fn submodules_are_checked_out_at_the_commit_of_each_revision() {
    let folder = repository();
    let setup = "git init -q $TOP/lib && (cd $TOP/lib && echo '{\"v\": 1}' > v && git add v && git commit -qm a)
        git submodule -q add $TOP/lib lib && git commit -qam sub && git tag first
        (cd lib && echo '{\"v\": 2}' > v && git commit -qam b) && git commit -qam bump && echo '{\"v\": 3}' > lib/v";
    sh(&folder, setup).ok();
    sh(
        &folder,
        "exp sweep e --rev main --rev first --rev . -- cat lib/v",
    )
    .ok();
    assert_eq!(current(&folder, "v"), ["2", "1", "3"]);
    sh(
        &folder,
        "git rm -qf lib && exp sweep f --rev first -- grep 1 lib/v",
    )
    .ok();
}

#[test]
#[ignore = "needs git"]
fn a_missing_revision_says_how_to_fetch_it() {
    let folder = repository();
    let clone = "git checkout -qb topic && git commit -qam two && git clone -q --depth 1 file://$TOP/repo $TOP/shallow && cd $TOP/shallow/app";
    sh(&folder, &format!("{clone} && {SWEEP}"))
        .exits(1)
        .says("`git fetch --depth 1 origin main:main`");
    sh(
        &folder,
        &format!("cd $TOP/shallow/app && git fetch -q --depth 1 origin main:main && {SWEEP}"),
    )
    .ok();
    sh(&folder, "exp sweep e --rev=--all -- true")
        .exits(1)
        .says("git has no revision '--all'");
    folder
        .sh("exp sweep e --rev main -- true")
        .exits(1)
        .says("revisions need a git repository");
}

#[test]
#[ignore = "needs git"]
fn after_an_edit_the_baseline_is_timed_again_but_not_built_again() {
    let folder = repository();
    let call = "e --rev main --rev . --repeats 3 --minimize duration_s --stage 'build=cp n tool; cat n >> $TOP/builds' -- 'cat tool >> $TOP/runs'";
    for (command, edit) in [("race", 3), ("sweep", 4)] {
        sh(
            &folder,
            &format!("exp {command} {call}; : > $TOP/builds; : > $TOP/runs"),
        )
        .ok();
        sh(
            &folder,
            &format!("exp {command} {call}; printf {edit} > n; exp {command} {call}"),
        )
        .ok()
        .says("setting aside 3 runs");
        assert_eq!(folder.read("builds"), edit.to_string());
        assert_eq!(
            (
                folder.read("runs").len(),
                folder.read("runs").matches('1').count()
            ),
            (6, 3)
        );
        assert_eq!(current(&folder, "rev").len(), 6);
    }
    sh(
        &folder,
        &format!("rm -r $TOP/cache $TOP/builds; exp sweep {call}; exp sweep --rerun {call}"),
    )
    .ok();
    assert_eq!(folder.read("builds").len(), 2);
}

#[test]
fn a_round_that_a_call_left_unfinished_is_timed_again() {
    let folder = Folder::new();
    let race = |flags: &str| {
        folder.sh(&format!("exp race e --independent v=a,b --repeats 3 --minimize duration_s {flags} -- 'echo {{v}}{{rep}} >> runs'")).ok()
    };
    race("--budget runs=3");
    race("").says("setting aside 1 run");
    assert_eq!(folder.lines("runs").len(), 7);
    assert_eq!(
        folder.json("compare e --current").as_array().unwrap().len(),
        6
    );
    race("--jobs 2 --rerun").says("compete for this machine");
}

#[test]
fn each_round_has_its_own_order_and_a_seed_repeats_it() {
    let folder = Folder::new();
    let order = |call: &str| {
        let command = "'printf {v} >> order; echo {\\\"s\\\": 0.{rep}}'";
        folder
            .sh(&format!(
                "rm -rf .exp order; exp {call} e --independent v=a,b,c --repeats 8 -- {command}"
            ))
            .ok();
        folder.read("order")
    };
    let in_turn = "abc".repeat(8);
    assert_eq!(order("sweep"), in_turn);
    assert_eq!(order("race --maximize s --no-shuffle"), in_turn);
    let shuffled = order("sweep --shuffle");
    let rounds: Vec<&[u8]> = shuffled.as_bytes().chunks(3).collect();
    assert!(
        rounds
            .iter()
            .all(|round| HashSet::<&u8>::from_iter(*round).len() == 3)
    );
    assert!(HashSet::<&[u8]>::from_iter(rounds).len() > 2);
    assert_eq!(order("race --maximize s"), shuffled);
    assert_eq!(order("sweep --minimize duration_s"), shuffled);
    assert_ne!(order("sweep --shuffle --seed 1"), shuffled);
}

#[test]
fn warmups_go_before_the_first_run_of_each_point_and_leave_nothing() {
    let folder = Folder::new();
    folder.write("run.sh", r#"printf $1 >> order; touch "$2/$$"; sleep 0.3; echo "{\"n\": $(wc -c < order), \"files\": $(ls "$2" | wc -l)}""#);
    let sweep = "exp sweep e --independent v=a,b --repeats 2 --warmup 2 -- sh run.sh {v} {run_dir}";
    folder.sh(&format!("{sweep} && {sweep}")).ok();
    assert_eq!(folder.read("order"), "aaabbbab");
    assert_eq!(folder.runs("/output/n"), ["3", "6", "7", "8"]);
    assert_eq!(folder.runs("/output/files"), ["1"; 4]);
    assert_eq!(
        folder
            .sh("ls .exp/experiments.db-runs | wc -l")
            .stdout
            .trim(),
        "4"
    );

    folder.sh("exp sweep p --independent v=1 --warmup 2 --persistent -- 'echo x >> starts; tee requests'").ok();
    folder.lua(r#"local n = 0 assert(exp.experiment("f"):run{warmup = 2, fn = function() n = n + 1 return {n = n} end}.output.n == 3)"#).ok();
    assert_eq!(
        (folder.lines("starts").len(), folder.lines("requests").len()),
        (1, 3)
    );

    let stopped = folder.start("exec exp sweep s --warmup 1 -- 'echo $$ >> pids; exec sleep 600'");
    let pid = folder.await_lines("pids", 1);
    stopped.signal(libc::SIGTERM);
    stopped.wait().exits(143);
    assert!(!crate::harness::is_alive(&pid[0]) && folder.lines("pids").len() == 1);
}
