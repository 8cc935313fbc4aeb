//! The file: many users at once, and files that must not be touched.

use std::fs;

use crate::harness::{DATABASE, Folder};

fn at_once(folder: &Folder, script: impl Fn(usize) -> String) {
    let processes: Vec<_> = (0..32)
        .map(|n| folder.start(&format!("set -e; {}", script(n))))
        .collect();
    processes
        .into_iter()
        .for_each(|process| drop(process.wait().ok().never_says("locked")));
}

#[test]
fn many_processes_start_on_a_new_database_at_once() {
    for mode in ["wal", "delete"] {
        let folder = Folder {
            env: vec![("EXP_JOURNAL_MODE", mode.into())],
            ..Folder::new()
        };
        at_once(&folder, |n| {
            format!(
                "exp create e{n}; exp run record $(exp run start e{n}) --output {n}; exp compare e{n}"
            )
        });
        assert_eq!(
            folder.sql("SELECT count(*) FROM runs WHERE status = 'completed'"),
            "32"
        );
        assert_eq!(folder.sql("SELECT * FROM pragma_journal_mode"), mode);
    }
}

#[test]
fn records_at_once_lose_no_key() {
    let folder = Folder::new();
    let run = folder.start_run();
    at_once(&folder, |n| {
        format!("exp run record {run} --output '{{\"k{n}\": {n}}}'")
    });
    assert_eq!(
        folder.json("run list e")[0]["output"]
            .as_object()
            .unwrap()
            .len(),
        32
    );
}

#[test]
fn a_closed_database_is_one_file_that_can_be_copied() {
    let folder = Folder::new();
    folder
        .sh("exp sweep e --independent a=1,2 -- echo {}; exp export e > before; ls .exp")
        .ok()
        .prints_only("experiments.db\n");
    folder
        .sh("cp .exp/experiments.db copy.db; rm -r .exp; exp --db copy.db export e | cmp - before")
        .ok();
}

#[test]
fn a_file_that_is_not_ours_is_named_and_left_alone() {
    let folder = Folder::new();
    folder.start_run();
    let change = |path, sql| {
        rusqlite::Connection::open(folder.path(path))
            .unwrap()
            .execute_batch(sql)
            .unwrap()
    };
    change(DATABASE, "PRAGMA user_version = 99");
    change("other.db", "CREATE TABLE recipes (name)");
    folder
        .write(
            "notes.txt",
            "not a database, but long enough to be looked at as one\n".repeat(9),
        )
        .write("byte", "x");
    let cases = [
        (DATABASE, "upgrade exp"),
        ("other.db", "another program"),
        ("notes.txt", "not an SQLite database"),
        ("byte", "not an SQLite"),
    ];
    for (path, cause) in cases {
        let before = fs::read(folder.path(path)).unwrap();
        for command in ["list", "create x", "sweep x -- echo {}"] {
            folder
                .sh(&format!("exp --db {path} {command}"))
                .exits(1)
                .says(cause);
        }
        assert_eq!(fs::read(folder.path(path)).unwrap(), before);
    }
}

#[test]
fn a_read_only_database_can_be_read_and_is_left_alone() {
    let folder = Folder::new();
    folder
        .sh("exp sweep cot-eval --independent a=1 -- echo {}")
        .ok();
    fs::copy(
        crate::harness::repository("tests/fixtures/exp-0.1.2.db"),
        folder.path(".exp/old.db"),
    )
    .unwrap();
    for path in [DATABASE, ".exp/old.db"] {
        let before = fs::read(folder.path(path)).unwrap();
        folder
            .sh(&format!(
                "chmod 444 {path}; exp --db {path} compare cot-eval"
            ))
            .ok()
            .prints("│ run");
        folder
            .sh(&format!("exp --db {path} comment cot-eval text"))
            .exits(1)
            .says("read-only");
        assert_eq!(fs::read(folder.path(path)).unwrap(), before);
    }
    folder.sh("ls .exp").prints_only("experiments.db\nold.db\n");
}

#[test]
#[ignore = "needs strace"]
fn a_result_is_synced_soon_but_not_one_by_one() {
    let folder = Folder::new();
    let script = "local e = exp.experiment('e') e:sweep{over = {a = exp.range(1, 500)}, fn = function() return {} end}
        e:run{cmd = 'echo {}'} os.execute('sleep 3') io.open('marker', 'w')";
    folder
        .write("s.lua", script)
        .sh("strace -f --seccomp-bpf -qq -o trace -e trace=fsync,fdatasync,openat,pwrite64 exp exec s.lua")
        .ok();
    let trace = folder.read("trace");
    assert!(trace.matches("sync(").count() < 100);
    let (before_marker, _) = trace.split_once("marker\"").unwrap();
    let (_, after_last_write) = before_marker.rsplit_once("pwrite64(").unwrap();
    assert!(after_last_write.contains("sync("), "{after_last_write}");
}
