//! Times and sizes are converted to one unit before any reader compares them.

use serde_json::json;

use crate::harness::{Folder, column};

/// By their bare numbers, `slow` would be the quickest of these and `fast` the slowest.
const PROGRAM: &str = r#"case $1 in
  mid) echo "time=1.2$2 ms size=2 GiB";;
  fast) echo "time=90$2 µs size=3000 MiB";;
  slow) echo "time=0.5$2 s size=900 KiB";;
esac"#;
const OPTIONS: &str = "--independent v=mid,fast,slow --minimize time --metrics log";

fn swept(repeats: u32) -> Folder {
    let folder = Folder::new();
    folder
        .write("t.sh", PROGRAM)
        .sh(&format!(
            "exp sweep e {OPTIONS} --repeats {repeats} -- sh t.sh {{v}} {{rep}}"
        ))
        .ok()
        .never_says("use 'parse'");
    folder
}

#[test]
fn compare_sorts_and_filters_by_converted_numbers_and_keeps_the_printed_ones() {
    let folder = swept(1);
    let order = |flags: &str| column(&folder.json(&format!("compare e {flags}")), "/v").join(" ");
    assert_eq!(order("--sort-by time"), "fast mid slow");
    assert_eq!(order("--sort-by size"), "slow mid fast");
    assert_eq!(order("--sort-by time --desc --limit 1"), "slow");
    assert_eq!(order("--where 'time<2'"), "mid fast");
    assert_eq!(order("--where 'time>0.001s and size>1GB'"), "mid");
    assert_eq!(order("--where 'time in (901us, 510 ms)'"), "fast slow");
    assert_eq!(order("--where 'duration_s<1h'"), "mid fast slow");
    assert_eq!(order("--front --minimize time --maximize size"), "fast");
    assert_eq!(
        column(&folder.json("compare e --sort-by time"), "/time"),
        ["901", "1.21", "0.51"]
    );
    folder
        .sh("exp compare e")
        .ok()
        .prints("time (ms)")
        .prints(" 0.901 ")
        .prints(" 510 ")
        .says("'time' is compared in ms");
    folder
        .sh("exp compare e --where 'time<2GB'")
        .exits(1)
        .says("'2GB'");
    folder
        .lua("local best = e:best() print(best.vars.v, best.output.time)")
        .prints_only("fast\t901\n");
}

#[test]
fn every_verdict_rests_on_converted_numbers() {
    let folder = swept(3);
    let stats = folder.json("stats e");
    assert_eq!(stats["finding"]["leader"]["vars"]["v"], "fast");
    assert!((stats["finding"]["leader"]["mean"].as_f64().unwrap() - 0.902).abs() < 1e-9);
    folder.sh("exp export e | exp --db other.db import -").ok();
    for reader in ["stats", "describe", "--db other.db stats"] {
        folder
            .sh(&format!("exp {reader} e"))
            .ok()
            .prints("v=fast is better")
            .prints("'time' is compared in ms")
            .never_says("Not to be trusted");
    }
    folder.sh("exp report e -o page.html").ok();
    let held = crate::ui::saved_answer(&folder.read("page.html"), "held_runs");
    assert!(
        held["columns"]
            .to_string()
            .contains(r#""name":"time","unit":"ms""#)
    );
    assert!(
        crate::ui_runs::cells(&held, "time").ends_with(&["510", "0.901", "1.21"].map(String::from))
    );
}

#[test]
fn races_and_searches_convert_while_they_run() {
    let folder = Folder::new();
    folder
        .write("t.sh", PROGRAM)
        .sh(&format!(
            "exp race r {OPTIONS} --repeats 30 -- 'sh t.sh {{v}} $(({{rep}} % 10))'"
        ))
        .ok()
        .prints("Winner: v=fast")
        .prints("'time' is compared in");
    folder.sh("exp describe r").ok().prints("Winner: v=fast");
    let search = |options: &str| {
        folder.lua(&format!(
            "print(e:search {{ space = {{ v = {{ 'mid', 'fast', 'slow' }} }}, trials = 3, metrics = 'log',
               cmd = 'sh t.sh {{v}} 0', {options} }}.vars.v)"
        ))
    };
    search("minimize = 'time'").ok().prints("fast\n");
    search("minimize = 'time', constraints = { 'size<2.5GB' }")
        .ok()
        .prints("mid\n");
    search("minimize = 'time', constraints = { 'size<2s' }")
        .exits(1)
        .says("is in s");
}

#[test]
fn the_ends_of_a_series_are_converted_too() {
    let folder = Folder::new();
    folder
        .sh(r"exp sweep e --independent u=s,ms --metrics log -- printf 'step=1 t=7{u}\nstep=2 t=3{u}\n'")
        .ok();
    assert_eq!(
        column(&folder.json("compare e --sort-by 'max(t)'"), "/u"),
        ["ms", "s"]
    );
    assert_eq!(
        column(&folder.json("compare e --where 'min(t)=0.003'"), "/u"),
        ["ms"]
    );
    let groups = &folder.json("stats e --by t --minimize t")["groups"];
    assert_eq!(column(groups, "/key/t"), ["0.003", "3"]);
    folder.sh("exp report e -o page.html").ok();
    assert!(
        folder
            .read("page.html")
            .contains(r#""x":[1.0,2.0],"y":[0.007,0.003]"#)
    );
}

#[test]
fn an_edit_that_changes_the_unit_is_judged_by_converted_numbers() {
    let folder = Folder::new();
    let verdict = |program: &str| {
        folder.write("t.sh", program);
        folder.sh("exp exec improve --set name=e --set minimize=t --set repeats=5 --metrics log -q --format json -- sh t.sh {rep}").ok().json()["answer"]["verdict"].clone()
    };
    assert_eq!(verdict("echo t=1.2$(($1 % 3))s"), json!("keep"));
    assert_eq!(verdict("echo t=90$(($1 % 3))ms"), json!("keep"));
    assert_eq!(verdict("echo t=1.0$(($1 % 3))s"), json!("discard"));
}
