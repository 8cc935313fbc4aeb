//! `exp import --into`. Two machines are two checkouts at different paths, each with its own database.

use serde_json::{Value, json};

use crate::harness::{Folder, column, repository, wait_until};

const TRAIN: &str = "echo $1 $2 >> ../launches\necho '{\"step\": 1, \"loss\": 9}'\necho \"{\\\"loss\\\": $1.$2$2}\"\n";

/// Makes the checkouts `a` and `b`.
fn machines() -> Folder {
    let folder = Folder::new();
    folder.sh("mkdir a").ok();
    folder.write("a/train.sh", TRAIN).write("a/data", "1");
    folder
        .sh("cd a; git init -q; git add .; git -c user.name=n -c user.email=e commit -qm c; cp -r . ../b")
        .ok();
    folder
}

fn sweep(seeds: &str, flags: &str) -> String {
    format!(
        "exp sweep e --independent x=1,2 --independent seed={seeds} --input data --minimize loss {flags} -- sh train.sh {{x}} {{seed}}"
    )
}

fn on(folder: &Folder, machine: &str, script: &str) -> crate::harness::Output {
    folder.sh(&format!("set -e; cd {machine}; {script}")).ok()
}

/// Merges the experiment of one machine into that of the other, and returns the report.
fn merge(folder: &Folder, from: &str, to: &str) -> Value {
    on(folder, from, "exp export e --code > ../e.json");
    on(folder, to, "exp import ../e.json --into e --format json").json()
}

fn read(folder: &Folder, machine: &str, command: &str) -> Value {
    on(folder, machine, &format!("exp {command} --format json")).json()
}

#[test]
fn merged_points_are_done_and_no_run_is_stored_twice() {
    let folder = machines();
    let flags = "--artifacts data --env KEY=1";
    on(&folder, "a", &sweep("1,2", flags));
    on(
        &folder,
        "b",
        &(sweep("3,4", flags) + "; exp comment e hello; exp export e > ../e.json"),
    );
    let dry = on(
        &folder,
        "a",
        "exp export e > ../before; exp import ../e.json --into e --dry-run; exp export e | cmp - ../before",
    );
    on(&folder, "a", "exp import ../e.json --into e")
        .prints_only(&dry.stdout)
        .prints("4 runs added")
        .prints("1 comment added");
    on(&folder, "a", &sweep("1,2,3,4", flags)).never_says("warning");
    on(
        &folder,
        "a",
        &sweep("1,2,3,4", &format!("{flags} --refresh")),
    );
    assert_eq!(folder.lines("launches").len(), 8);

    on(&folder, "a", "exp export e --code > ../before");
    assert_eq!(merge(&folder, "b", "a")["known"], 4);
    assert_eq!(merge(&folder, "a", "b")["added"], 4);
    assert_eq!(merge(&folder, "b", "a")["known"], 8);
    // A copy beside its original has other ids, and one that an earlier release made does not name its originals.
    on(
        &folder,
        "b",
        "exp import ../e.json --name copy; exp export copy > ../copy.json; sed 's/\"origin_id\"/\"x\"/' ../copy.json > ../old.json",
    );
    on(
        &folder,
        "a",
        "exp import ../copy.json --into e; exp import ../old.json --into e; exp export e --code | cmp - ../before",
    );

    let (own, source) = (
        read(&folder, "a", "export e"),
        read(&folder, "b", "export e"),
    );
    for key in ["id", "steps", "logs", "output", "code", "environment_hash"] {
        assert_eq!(own["runs"][4][key], source["runs"][0][key], "{key}");
    }
    let id = own["runs"][4]["id"].as_str().unwrap();
    on(
        &folder,
        "a",
        &format!("exp run restore {id} ../restored; cmp train.sh ../restored/train.sh"),
    );
}

#[test]
fn the_same_seed_from_two_machines_counts_once() {
    let folder = machines();
    on(&folder, "a", &sweep("1,2,3", ""));
    on(&folder, "b", &sweep("2,3,4", ""));
    let report = merge(&folder, "b", "a");
    assert_eq!(
        (&report["added"], &report["outdated"]["duplicate"]),
        (&json!(6), &json!(4))
    );
    merge(&folder, "a", "b");
    on(
        &folder,
        "a",
        "exp export e > ../e.json; mkdir ../c; cd ../c; exp import ../e.json",
    );
    for machine in ["a", "b", "c"] {
        for command in ["stats e", "stats e --outdated"] {
            assert_eq!(
                column(&read(&folder, machine, command)["groups"], "/n"),
                ["4", "4"],
                "{machine} {command}"
            );
        }
        assert_eq!(
            column(&read(&folder, machine, "table e")["cells"], "/n"),
            ["4", "4"]
        );
        let plotted = on(&folder, machine, "exp plot e --x x --y loss --format csv").stdout;
        assert!(
            plotted.lines().skip(1).all(|line| line.ends_with(",4")),
            "{plotted}"
        );
        assert_eq!(
            read(&folder, machine, "compare e")
                .as_array()
                .unwrap()
                .len(),
            12
        );
    }
    on(&folder, "a", "exp stats e").prints("Left out 4 merged runs");
    // Without the run that was here first, its duplicate counts.
    let first = read(&folder, "a", "export e")["runs"][1]["id"].take();
    on(&folder, "a", &format!("exp run rm {first}"));
    assert_eq!(
        column(&read(&folder, "a", "stats e")["groups"], "/n"),
        ["4", "4"]
    );
}

#[test]
fn other_conditions_stay_apart_and_outdate_nothing_here() {
    let folder = machines();
    on(
        &folder,
        "a",
        &(sweep("1", "--control c=1") + "; exp export e > ../a.json"),
    );
    let cases = [
        ("true", "2", "--control c=2", "/outdated/control"),
        ("echo 2 > data", "1", "--control c=1", "/outdated/input"),
        (
            "echo '#' >> train.sh",
            "1",
            "--control c=1",
            "/outdated/code",
        ),
        ("echo '#' >> train.sh", "3", "--control c=1", "/other_code"),
        ("true", "4", "--control c=1 --env A=1", "/other_command"),
        (
            "exp import ../a.json; echo '#' >> train.sh",
            "1",
            "--control c=1 --refresh",
            "/outdated/code",
        ),
    ];
    for (edit, seed, flags, count) in cases {
        on(
            &folder,
            "b",
            &format!(
                "rm -rf .exp; git checkout -q .; {edit}; {}",
                sweep(seed, flags)
            ),
        );
        let report = merge(&folder, "b", "a");
        assert_eq!(report.pointer(count), Some(&json!(2)), "{edit}: {report}");
        assert_eq!(report["outdated"]["duplicate"], 0);
        let runs = read(&folder, "a", "export e")["runs"].take();
        assert!(
            runs[0]["outdated"].is_null() && runs[1]["outdated"].is_null(),
            "{edit}"
        );
    }
    let launches = folder.lines("launches").len();
    on(&folder, "a", &sweep("1", "--control c=1 --refresh"));
    assert_eq!(folder.lines("launches").len(), launches);
}

#[test]
fn a_run_that_has_completed_since_is_updated() {
    let folder = machines();
    on(&folder, "a", "exp create e");
    on(
        &folder,
        "b",
        "exp create e; exp run start e --x 1 > ../open; exp run start e --x 2 > ../failed; exp run fail $(cat ../failed)",
    );
    folder.write("slow.sh", r#"echo > ../up; until [ -e ../go ]; do sleep 0.02; done; echo '{"step": 1}'; echo '{"y": 3}'"#);
    let running = folder.start("cd b; exec exp sweep e --independent x=3 -- sh ../slow.sh");
    folder.await_lines("up", 1);
    on(&folder, "b", "exp export e > ../early.json");
    on(
        &folder,
        "a",
        "exp import ../early.json --into e; exp run comment $(cat ../open) mine",
    );
    folder.write("go", "");
    running.wait().ok();
    on(
        &folder,
        "b",
        "for run in $(cat ../open ../failed); do exp run record $run --output '{\"y\": 1}'; exp run artifact $run data; done",
    );
    let report = merge(&folder, "b", "a");
    assert_eq!(
        (&report["added"], &report["updated"], &report["artifacts"]),
        (&json!(0), &json!(3), &json!(2))
    );
    on(&folder, "a", "exp import ../early.json --into e");
    let (own, source) = (
        read(&folder, "a", "export e"),
        read(&folder, "b", "export e"),
    );
    assert_eq!(column(&own["runs"], "/status"), ["completed"; 3]);
    for key in ["/id", "/output", "/steps", "/logs", "/vars"] {
        assert_eq!(column(&own["runs"], key), column(&source["runs"], key));
    }
    assert_eq!(column(&own["comments"], "/body"), ["mine"]);
    on(&folder, "a", "exp run fail $(cat ../open)");
    assert_eq!(merge(&folder, "b", "a")["differing"], 1);
}

#[test]
fn stages_and_cases_merge_and_a_stage_runs_again_only_for_its_folder() {
    let script = |name: &str, sizes: &str, tops: &str| {
        format!(
            r#"exp.experiment("{name}"):sweep {{ over = {{ size = {{{sizes}}}, top = {{{tops}}} }}, cases = {{ {{ id = "q" }} }},
               stages = {{ {{ name = "index", cmd = "echo index {{size}} >> ../launches; echo {{size}} > {{run_dir}}/n" }} }},
               cmd = [[echo ask >> ../launches; echo "{{\"n\": $(cat {{index.dir}}/n)}}" # {{top}}]] }}"#
        )
    };
    for name in ["e", "other"] {
        let folder = machines();
        folder
            .write("a.lua", script("e", "1", "1"))
            .write("b.lua", script(name, "1, 2", "2"));
        folder
            .write("both.lua", script("e", "2", "2"))
            .write("more.lua", script("e", "1, 2", "1, 2, 3"));
        on(&folder, "a", "exp exec ../a.lua");
        on(
            &folder,
            "b",
            &format!("exp exec ../b.lua; exp export {name} > ../e.json"),
        );
        on(&folder, "a", "exp import ../e.json --into e").prints("2 stage runs added");
        folder.write("launches", "");
        on(&folder, "a", "exp exec ../both.lua --refresh");
        assert_eq!(folder.read("launches"), "", "{name}");
        on(&folder, "a", "exp exec ../more.lua");
        let mut launches = folder.lines("launches");
        launches.sort();
        assert_eq!(launches, ["ask", "ask", "ask", "index 2"]);
        assert_eq!(
            read(&folder, "a", "compare e --current")
                .as_array()
                .unwrap()
                .len(),
            6
        );
    }
}

#[test]
fn races_checks_and_searches_count_a_duplicate_once() {
    let folder = machines();
    let race =
        "exp race e --independent x=1,2 --minimize loss --repeats 6 -- sh train.sh {x} {rep}";
    let search = |task: &str| {
        format!(
            "exp search s --space x='int(1,9)' --space task={task} --trials 4 --seed 1 --minimize loss -- sh train.sh {{x}} 1"
        )
    };
    for machine in ["a", "b"] {
        on(&folder, machine, &format!("{race}; {}", search("one")));
    }
    on(
        &folder,
        "b",
        &(search("two") + "; exp export s > ../s.json"),
    );
    let answers = || {
        let check = folder
            .sh("cd a; exp check e --baseline x=1 --format json")
            .json();
        (
            check["comparison"]["groups"].clone(),
            read(&folder, "a", "stats e")["groups"].take(),
            read(&folder, "a", "describe e")["finding"]["leader"].take(),
        )
    };
    let before = answers();
    assert!(
        before.0.is_array() && before.1.is_array() && before.2.is_object(),
        "{before:?}"
    );
    let report = merge(&folder, "b", "a");
    assert_eq!(report["added"], report["outdated"]["duplicate"]);
    assert_eq!(answers(), before);
    on(&folder, "a", "exp import ../s.json --into s")
        .prints("1 search")
        .prints("4 duplicates");
    // A sweep that was made elsewhere does not end the searches here.
    on(
        &folder,
        "b",
        "exp sweep s --independent x=20 -- sh train.sh {x} 1; exp export s > ../s.json",
    );
    on(&folder, "a", "exp import ../s.json --into s");
    assert_eq!(
        column(&read(&folder, "a", "describe s")["searches"], "/trials"),
        ["4", "4"]
    );
    folder.write("launches", "");
    on(
        &folder,
        "a",
        &format!("{race}; {}; {}", search("one"), search("two")),
    );
    assert_eq!(folder.read("launches"), "");
}

#[test]
fn timed_runs_of_two_machines_make_no_round() {
    let folder = machines();
    for (machine, x) in [("a", 1), ("b", 2)] {
        on(
            &folder,
            machine,
            &format!(
                "exp sweep e --independent x={x} --repeats 12 --minimize time_s -- echo '{{\"time_s\": {{x}}.0{{rep}}}}'"
            ),
        );
    }
    merge(&folder, "b", "a");
    folder
        .sh("cd a; exp check e --baseline x=1 --margin 5%")
        .exits(8);
    on(&folder, "a", "exp race e --independent x=1,2 --minimize time_s --repeats 12 -- echo '{\"time_s\": {x}.0{rep}}'").says("setting aside 24 runs");
}

#[test]
fn the_exports_of_every_release_merge() {
    for format in 1..=7 {
        let folder = Folder::new();
        let exports =
            std::fs::read_to_string(repository(&format!("tests/fixtures/format-{format}.jsonl")))
                .unwrap();
        let exports = serde_json::Deserializer::from_str(&exports).into_iter::<Value>();
        for (export, number) in exports.map(Result::unwrap).zip(1..) {
            folder.write("e.json", export.to_string());
            folder
                .sh(&format!("exp create e{number}; exp run start e{number}"))
                .ok();
            let merge = format!("import e.json --into e{number}");
            assert_eq!(
                folder.json(&merge)["added"],
                export["runs"].as_array().unwrap().len()
            );
            assert_eq!(folder.json(&merge)["added"], 0);
            folder.sh(&format!("exp describe e{number}")).ok();
        }
        folder.assert_intact();
    }
}

#[test]
fn a_damaged_or_killed_merge_changes_nothing() {
    let folder = Folder::new();
    folder
        .lua(
            "e:sweep{over = {x = exp.range(1, 1500)}, fn = function(vars) return {y = vars.x} end}",
        )
        .ok();
    let mut export = folder.json("export e");
    folder.write("e.json", export.to_string());
    export["comments"] =
        json!([{"id": "c", "run": "01ARZ3NDEKTSV4RRFFQ69G5FAV", "body": "", "added_at": ""}]);
    folder
        .write("bad.json", export.to_string())
        .write("rows.csv", "x,y\n1,2\n");
    folder
        .sh("exp create t; exp run start t --x 1; exp export t > before")
        .ok();
    let unchanged = || folder.sh("exp export t | cmp - before").ok();
    folder.sh("exp import e.json --into missing").exits(2);
    folder
        .sh("exp import rows.csv --into t")
        .exits(1)
        .says("--name");
    folder
        .sh("exp import bad.json --into t")
        .exits(1)
        .says("does not have");
    unchanged();
    let merge = folder.start("exec exp import e.json --into t");
    wait_until("some runs are stored", || {
        folder.sql("SELECT count(*) > 1501 FROM runs") == "1"
    });
    merge.signal(libc::SIGKILL);
    merge.wait();
    let runs = folder.json("export t")["runs"].as_array().unwrap().len();
    assert!(runs == 1 || runs == 1501, "{runs}");
    folder.sh("exp import e.json --into t").ok();
    assert_eq!(folder.sql("SELECT count(*) FROM runs"), "3001");
    folder.assert_intact();
}

#[test]
fn a_running_sweep_skips_the_points_that_a_merge_brings() {
    let folder = machines();
    let waiting = format!("{TRAIN}until [ -e go ]; do sleep 0.02; done\n");
    folder
        .write("a/train.sh", &waiting)
        .write("b/train.sh", &waiting)
        .write("b/go", "");
    on(&folder, "b", &sweep("1,2", ""));
    let running = folder.start(&format!("cd a; exec {}", sweep("1,2,3", "--jobs 1")));
    folder.await_lines("launches", 5);
    assert_eq!(merge(&folder, "b", "a")["added"], 4);
    folder.write("a/go", "");
    running.wait().ok();
    assert_eq!(folder.lines("launches").len(), 7);
    assert_eq!(
        column(&read(&folder, "a", "stats e")["groups"], "/n"),
        ["3", "3"]
    );
}
