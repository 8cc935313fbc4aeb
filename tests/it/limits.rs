//! Each limit, and the large things within them, under caps on memory and processor time.

use crate::harness::{Folder, Output};

fn capped(folder: &Folder, megabytes: u32, script: &str) -> Output {
    folder.sh(&format!(
        "ulimit -d {}; ulimit -t 120; {script}",
        megabytes * 1000
    ))
}

#[test]
fn a_gigabyte_of_stdout_keeps_its_ends_and_its_results() {
    let folder = Folder::new();
    let flood = "yes $(printf %0999d 0) | head -n 500000";
    folder.write(
        "child",
        format!("echo first; {flood}; echo '{{\"middle\": 1}}'; {flood}; echo last"),
    );
    capped(&folder, 95, "exp sweep e -- sh child").ok();
    assert_eq!(folder.runs("/output"), [r#"{"middle":1}"#]);
    assert_eq!(
        folder.sql("SELECT sum(length(content)) FROM logs"),
        (16 << 20).to_string()
    );
    let log = folder
        .exp(&["run", "logs", &folder.runs("/id")[0]])
        .ok()
        .stdout;
    assert!(
        log.starts_with("first\n")
            && log.ends_with("0\nlast\n")
            && log.contains("983,222,809 bytes were not kept")
    );
}

#[test]
fn lines_that_only_open_objects_cost_linear_time() {
    let folder = Folder::new();
    capped(
        &folder,
        95,
        r#"exp sweep e -- 'yes "{\"a\":" | head -n 1500000; echo oops; echo "{\"b\": 1}"'"#,
    )
    .ok();
    assert_eq!(folder.runs("/output"), [r#"{"b":1}"#]);
}

#[test]
fn json_past_a_limit_is_refused_on_every_way_in() {
    let nested = |depth: usize| format!("{}1{}", "{\"a\":".repeat(depth), "}".repeat(depth));
    let folder = Folder::new();
    let run = folder.start_run();
    for (text, limit) in [
        (nested(129), "128 levels"),
        (format!("{{\"a\":\"{}\"}}", "x".repeat(64 << 20)), "64 MiB"),
    ] {
        folder
            .write("big.json", text)
            .write("s.lua", "exp.json.decode(io.open('big.json'):read('a'))");
        capped(
            &folder,
            400,
            &format!("exp run record {run} --output big.json"),
        )
        .exits(4)
        .says(limit);
        capped(&folder, 400, "exp exec s.lua").exits(4).says(limit);
        // The text, both ends of its log and the stacks come to about 100 MB. A second copy would not fit.
        capped(&folder, 120, "exp sweep e -- cat big.json")
            .exits(5)
            .says(limit);
    }
    assert_eq!(folder.sql("SELECT count(output) FROM runs"), "0");
    folder
        .write("deep.json", nested(128))
        .sh(&format!("exp run record {run} --output deep.json; exp export e | exp --db o.db import -; exp compare e"))
        .ok();
    folder
        .lua("print(exp.json.encode(e:runs()[1].output))")
        .ok()
        .prints(&nested(128));
}

#[test]
fn a_large_artifact_is_streamed_and_a_larger_one_refused() {
    let folder = Folder::new();
    let run = folder.start_run();
    let sized = |name, megabytes: u64| {
        std::fs::File::options()
            .append(true)
            .open(folder.write(name, "start").path(name))
            .unwrap()
            .set_len(megabytes << 20)
    };
    sized("too-large", 901).and(sized("large", 500)).unwrap();
    capped(&folder, 60, &format!("exp run artifact {run} too-large"))
        .exits(1)
        .says("900 MiB");
    capped(
        &folder,
        60,
        &format!(
            "echo end >> large; exp run artifact {run} large; exp run get {run} large | cmp - large"
        ),
    )
    .ok();
    assert_eq!(folder.sql("SELECT count(*) FROM artifacts"), "1");
}

#[test]
fn a_huge_grid_is_refused_from_its_size() {
    let folder = Folder::new();
    let grid = "local r = exp.range(1, 1000) local grid = {a = r, b = r, c = r, d = r} local e = exp.experiment('e')";
    let uses = [
        "e:sweep{over = grid, cmd = 'true'}",
        "e:set{independents = grid}",
        "exp.grid(grid):where(print)",
        "e:sweep{repeats = 1e9, cmd = 'true'}",
        "exp.range(1, 1e12)",
    ];
    for code in uses {
        capped(
            folder.write("s.lua", format!("{grid} {code}")),
            60,
            "exp exec s.lua",
        )
        .exits(1)
        .says("10 million");
    }
    assert_eq!(folder.sql("SELECT count(*) FROM variables"), "0");
}
