//! `exp gc`, the disk space in `status`, and the column `dir`.

use std::path::Path;

use crate::harness::{Folder, column, wait_until};

const RUNS: &str = ".exp/experiments.db-runs";
const OLD_ID: &str = "01ARZ3NDEKTSV4RRFFQ69G5FAV";

/// A folder with `train.sh DIR SCORE`, which logs its call and writes 100 kB. The score `x` fails.
fn project() -> Folder {
    let folder = Folder::new();
    folder.write(
        "train.sh",
        r#"echo $2 >>calls.log; head -c 100000 /dev/zero >$1/weights; [ $2 != x ] && echo "{\"m\": $2}""#,
    );
    folder
}

/// Returns the values of a variable in the runs of `e` that still have a folder.
fn with_folders(folder: &Folder, variable: &str) -> String {
    let runs = folder.json("run list e");
    let kept = runs
        .as_array()
        .unwrap()
        .iter()
        .filter(|run| run["dir"].is_string());
    let values: Vec<_> = kept
        .map(|run| run["vars"][variable].as_str().unwrap())
        .collect();
    values.join(" ")
}

#[test]
fn failed_and_deleted_runs_lose_their_files_and_no_result_goes() {
    let folder = project();
    let sweep = "exp sweep e --no-code --independent n=1,x,2,3 --artifacts {run_dir}/weights -- sh train.sh {run_dir} {n}";
    folder.sh(&format!("{sweep} || true")).ok();
    let database = rusqlite::Connection::open(folder.path(".exp/experiments.db")).unwrap();
    let delete = "PRAGMA foreign_keys = 1; DELETE FROM runs WHERE output ->> 'm' = 2";
    database.execute_batch(delete).unwrap();
    drop(database);
    let numbers = "SELECT group_concat(rowid || id) FROM runs";
    let size = || folder.path(".exp/experiments.db").metadata().unwrap().len();
    let (numbers_before, size_before) = (folder.sql(numbers), size());
    let results = folder.json("compare e");
    assert_eq!(folder.json("status e")["disk"]["folder_bytes"], 300_000);

    let listed = folder.json("gc --dry-run");
    folder
        .sh("exp gc e")
        .exits(1)
        .says("folders of failed runs")
        .says("--force");
    assert_eq!(with_folders(&folder, "n"), "1 x 3");
    let freed = folder.json("gc e --force");
    assert_eq!(column(&listed["items"], "/bytes"), ["100000"; 3]);
    assert_eq!(
        column(&freed["items"], "/cause"),
        ["failed", "deleted", "failed"]
    );
    assert_eq!(with_folders(&folder, "n"), "1 3");
    assert_eq!(folder.json("compare e"), results);
    assert_eq!(folder.sql(numbers), numbers_before);
    assert_eq!(freed["database_bytes"], size_before - size());
    assert!(size() + 150_000 < size_before);
    folder.sh("exp gc").ok().prints("Nothing to free");
    folder
        .sh("exp status e")
        .prints("Disk: 400 kB, with 200 kB in folders, 200 kB in artifacts");
    folder.sh(&format!("{sweep} || true")).ok();
    assert_eq!(folder.lines("calls.log")[4..], ["2", "x"]);
    folder.assert_intact();
}

#[test]
fn the_best_are_whole_points_with_their_ties() {
    let folder = project();
    // The best single run is one of n=5, but n=7 has the best mean.
    folder.write(
        "score.sh",
        "case $2$3 in 51) m=9 ;; 52) m=1 ;; *) m=$2 ;; esac; sh train.sh $1 $m",
    );
    let sweep = "exp sweep e --no-code --independent n=3,5,6,7 --repeats 2 $GOAL -- sh score.sh {run_dir} {n} {rep}";
    folder.sh(sweep).ok();
    folder
        .sh("exp gc e --keep-best 1 --force")
        .exits(1)
        .says("needs a goal");
    folder
        .sh("exp gc --keep-best 1 --force")
        .ok()
        .prints("no goal ranks");
    folder.sh(&format!("GOAL='--maximize m'; {sweep}")).ok();
    folder.json("gc e --keep-best 2 --force");
    assert_eq!(with_folders(&folder, "n"), "6 7 6 7");

    let folder = project();
    folder.sh("exp sweep e --independent n=1,2,3 --independent k=a,b --minimize m -- sh train.sh {run_dir} {n}").ok();
    folder.json("gc --keep-best 1 --force");
    assert_eq!(with_folders(&folder, "n"), "1 1");
    folder.json("gc --keep-best 0 --force");
    assert_eq!(with_folders(&folder, "n"), "");
}

#[test]
fn a_race_and_each_search_keep_their_own_best() {
    let folder = project();
    let search = "exp search e --space 'x=int(1,3)' --independent k=1,2 --trials 3 --maximize m";
    folder
        .sh(&format!(
            "{search} --constraint 'm<23' -- sh train.sh {{run_dir}} {{k}}{{x}}"
        ))
        .ok();
    folder.json("gc --keep-best 1 --force");
    assert_eq!(
        with_folders(&folder, "k") + "/" + &with_folders(&folder, "x"),
        "1 2/3 2"
    );

    let folder = project();
    folder.sh("exp race e --independent n=1,5,9 --repeats 2 --minimize m -- sh train.sh {run_dir} {n}").ok();
    folder.json("gc --keep-best 1 --force");
    assert_eq!(with_folders(&folder, "n"), "1 1");
}

#[test]
fn outdated_runs_go_only_on_request_and_never_rank() {
    let folder = project();
    for (control, values) in [("a", "8,9"), ("b", "1,2")] {
        let flags = format!("--control c={control} --independent n={values} --maximize m");
        folder
            .sh(&format!(
                "exp sweep e {flags} -- sh train.sh {{run_dir}} {{n}}"
            ))
            .ok();
    }
    folder
        .sh("exp gc --keep-best 1 --force")
        .ok()
        .prints("--outdated frees them");
    assert_eq!(with_folders(&folder, "n"), "8 9 2");
    folder.json("gc --outdated --force");
    assert_eq!(with_folders(&folder, "n"), "2");
}

#[test]
fn a_folder_stays_for_the_attempt_that_resumes_from_it() {
    let folder = Folder::new();
    folder.write(
        "job.sh",
        "[ -e $1/half ] && echo {} && exit; touch $1/half; sleep 60",
    );
    let sweep = "exp sweep e --independent n=1 --timeout 0.5 -- sh job.sh {run_dir}";
    folder.sh(&format!("{sweep} || true")).ok();
    folder.sh("exp gc --force").ok().prints("can resume");
    folder.sh(sweep).ok();
    folder
        .sh("exp gc --force")
        .ok()
        .prints_only("Nothing to free.\n");
    let dirs = column(&folder.json("compare e --cols dir"), "/dir");
    assert!(Path::new(&dirs[0]).join("half").exists());
}

#[test]
fn a_current_stage_stays_and_a_freed_one_runs_again() {
    let folder = project();
    let sweep = |input: &str, values: &str| {
        folder.write("data.txt", input);
        let stage = "{name = 'a', cmd = 'sh train.sh {run_dir} 0', inputs = 'data.txt'}";
        let command = "'cat {a.dir}/weights >/dev/null && sh train.sh {run_dir} {n}'";
        folder
            .lua(&format!(
                "e:sweep{{over = {{n = {{{values}}}}}, stages = {{{stage}}}, cmd = {command}}}"
            ))
            .ok();
    };
    sweep("old", "1");
    sweep("new", "1");
    assert_eq!(
        column(&folder.json("gc --keep-best 0 --force")["items"], "/cause"),
        ["not_best"]
    );
    assert_eq!(
        column(&folder.json("gc --outdated --force")["items"], "/cause"),
        ["outdated"; 2]
    );
    sweep("new", "1, 2");
    sweep("old", "1");
    sweep("old", "1, 3");
    assert_eq!(folder.lines("calls.log").join(" "), "0 1 0 1 2 0 3");
}

#[test]
fn nothing_outside_is_removed() {
    let folder = project();
    folder.write("mine/data", "1");
    folder
        .sh("exp sweep e --independent n=x --repeats 3 -- sh train.sh {run_dir} {n} || true")
        .ok();
    let [linked, crafted, holding] = &folder.runs("/id")[..] else {
        panic!()
    };
    folder
        .sh(&format!(
            "cd {RUNS}; rm -r {linked}; ln -s ../../mine {linked}; mkdir notes {holding}/cache {OLD_ID}.freed
            ln -s ../../../../mine {holding}/cache/link; chmod 500 {holding}/cache"
        ))
        .ok();
    let database = rusqlite::Connection::open(folder.path(".exp/experiments.db")).unwrap();
    database
        .execute("UPDATE runs SET dir = '../../mine' WHERE id = ?", [crafted])
        .unwrap();
    drop(database);
    folder
        .sh(&format!("exp gc --force >/dev/null; ls {RUNS}"))
        .prints_only("notes\n");

    folder
        .sh(&format!(
            "mkdir mine/{OLD_ID}; rm -r {RUNS}; ln -s ../mine {RUNS}"
        ))
        .ok();
    folder.sh("exp gc --force").ok().prints("is a link");
    folder
        .sh("ls mine")
        .prints_only(&format!("{OLD_ID}\ndata\n"));
}

#[test]
fn a_running_sweep_keeps_what_it_needs_and_a_killed_one_leaves_nothing() {
    let folder = project();
    folder.write(
        "job.sh",
        "sh train.sh $1 $2 || exit; [ $2 = 1 ] || until [ -e go ]; do sleep 0.02; done",
    );
    let start =
        "sweep e --no-code --independent n=x,1,2 --detach --format json -- sh job.sh {run_dir} {n}";
    folder.sh(&format!("exp {start}")).ok();
    folder.await_lines("calls.log", 3);
    // This stands for the folder of a run that is prepared, and not yet stored.
    let unclaimed = folder.path(RUNS).join("7ZZZZZZZZZZZZZZZZZZZZZZZZZ");
    std::fs::create_dir(&unclaimed).unwrap();
    assert_eq!(
        column(&folder.json("gc --keep-best 0 --force")["items"], "/cause"),
        ["failed", "not_best"]
    );
    assert!(unclaimed.exists());
    assert_eq!(with_folders(&folder, "n"), "2");
    folder.sh("touch go; exp wait e || true; rm go").ok();
    assert_eq!(folder.runs("/status"), ["failed", "completed", "completed"]);
    assert_eq!(
        column(&folder.json("gc --force")["items"], "/cause"),
        ["deleted"]
    );

    let pid = folder
        .sh(&format!("exp {}", start.replace("x,1,2", "3")))
        .ok()
        .json()["pid"]
        .to_string();
    folder.await_lines("calls.log", 4);
    folder.sh(&format!("kill -9 {pid}; touch go")).ok();
    wait_until("the run is lost", || folder.runs("/status")[3] == "failed");
    folder.json("gc --force");
    folder
        .sh("ls .exp | grep -c -e -exec- || true")
        .prints_only("0\n");
    assert_eq!(with_folders(&folder, "n"), "2 3");
}

#[test]
#[ignore = "needs git"]
fn a_checkout_goes_with_the_last_run_that_needs_it() {
    let folder = Folder::new();
    let script = "git init -q project; cd project; git config user.name t; git config user.email t@example.com
        echo 'exit 1' >run.sh; git add .; git commit -qm bad; git tag bad; echo 'echo {}' >run.sh; git commit -qam good
        exp sweep e --rev bad --rev HEAD -- sh run.sh || true";
    folder.sh(script).ok();
    let count = "ls -d cache/exp/checkouts/*/*/ | wc -l | tr -d ' '";
    folder.sh(count).prints_only("2\n");
    folder.sh("cd project; exp status e").prints("in checkouts");
    folder
        .sh("cd project; exp gc --force")
        .ok()
        .prints("checkouts of failed runs");
    folder
        .sh("cat cache/exp/checkouts/*/*/run.sh")
        .prints_only("echo {}\n");
    folder
        .sh("cd project; exp sweep e --rev bad --rev HEAD -- sh run.sh || true")
        .ok();
    folder.sh(count).prints_only("2\n");
}

#[test]
fn dir_is_a_column_on_request() {
    let folder = project();
    folder.sh("exp sweep e --independent n=1,2 --derived 'file=dir..\"/weights\"' -- sh train.sh {run_dir} {n}").ok();
    let dirs = folder.runs("/dir");
    let best = folder.json("compare e --sort-by m --desc --limit 1 --cols dir,file");
    assert_eq!(column(&best, "/dir"), dirs[1..]);
    assert_eq!(best[0]["file"], format!("{}/weights", dirs[1]));
    assert!(folder.json("compare e")[0].get("dir").is_none());
    folder.sh("exp compare e --cols dir").prints(&dirs[0]);
    let filtered = folder.json(&format!("run list e --where dir={}", dirs[0]));
    assert_eq!(column(&filtered, "/vars/n"), ["1"]);
    folder
        .lua("print(e:compare{cols = {'dir'}}[1].dir)")
        .prints(&dirs[0]);

    folder
        .sh("exp sweep f --independent dir=up -- sh train.sh {run_dir} 1")
        .ok();
    let both = folder.json("compare f --cols dir,run.dir");
    assert_eq!(both[0]["dir"], "up");
    assert!(Path::new(both[0]["run.dir"].as_str().unwrap()).is_dir());
}
