//! Failures, grouped by their causes.

use crate::harness::{Folder, column};

const BRITTLE: &str = r#"case $1 in
  big*) printf 'Traceback (most recent call last):\n  File "t.py"\nMemoryError: wanted %s.5 MiB for %s\nwandb: bye\n' $$ $1 >&2 ;;
  4* | 5*) echo "HTTPError: status $(echo $1 | cut -c1-3)" ;;
esac
exit 1
"#;

#[test]
fn every_reader_groups_them_and_a_traceback_is_printed_once() {
    let folder = Folder::new();
    let sweep = folder
        .write("t.sh", BRITTLE)
        .sh("exp sweep e --independent v=big,bigger,biggest,429a,429b,503a,quiet -- sh t.sh {v}")
        .exits(5);
    assert_eq!(sweep.stderr.matches("Traceback").count(), 1);
    let lines = [
        "3 × exited with status 1: MemoryError: wanted ",
        "2 × exited with status 1: HTTPError: status 429 (run ",
        "1 × exited with status 1: HTTPError: status 503 (run ",
        "1 × exited with status 1 (run ",
    ];
    for text in [
        sweep.stderr,
        folder.sh("exp status e").stdout,
        folder.sh("exp run list e").stdout,
    ] {
        assert!(lines.iter().all(|line| text.contains(line)), "{text}");
    }
    folder
        .sh("exp run list e --where v=bigger")
        .prints("MiB for bigger");
    assert_eq!(
        column(&folder.json("status e")["failure_causes"], "/runs"),
        ["3", "2", "1", "1"]
    );
    assert_eq!(folder.runs("/reason"), ["exited with status 1"; 7]);
    folder.sh("exp report e").prints("HTTPError");
    folder
        .sh("exp report e --no-logs")
        .ok()
        .never_says("HTTPError");
}

/// Point 1 succeeds, point 2 succeeds at its second attempt, and point 3 always fails.
const FLAKY: &str = r#"case $1 in
  2) [ -e tried ] || { touch tried; echo "error: busy" >&2; exit 1; } ;;
  3) echo "error: broken" >&2; exit 1 ;;
esac
echo {}
"#;

#[test]
fn a_failure_that_a_retry_made_good_is_not_shown_as_one() {
    let folder = Folder::new();
    folder
        .write("t.sh", FLAKY)
        .sh("exp sweep e --independent n=1,2,3 --retries 1 -- sh t.sh {n}")
        .exits(5)
        .says("2 × exited with status 1: error: broken")
        .never_says("1 ×");
    folder
        .sh("exp run list e")
        .prints("2 × exited with status 1: error: broken")
        .prints("not counted as failures: 1 failed run.")
        .never_says("1 ×");
    let activity = crate::ui::saved_answer(&folder.sh("exp report e").ok().stdout, "activity");
    assert_eq!(
        column(&activity["failures"], "/cause"),
        ["exited with status 1: error: broken"]
    );
    folder.sh("exp export e | exp --db copy.db import -").ok();
    folder
        .sh("exp --db copy.db wait e")
        .prints("2 completed, 2 failed, 1 retried successfully");
    for command in ["status", "describe"] {
        folder
            .exp(&[command, "e"])
            .prints("Runs: 2 completed, 2 failed, 1 retried successfully, 5 total");
    }
    for command in ["status", "describe", "watch"] {
        folder
            .exp(&[command, "e"])
            .prints("finished with failures")
            .prints("2 × exited with status 1: error: broken")
            .never_says("busy");
        let json = folder.json(&format!("{command} e"));
        assert_eq!(json["status"], "failed");
        assert_eq!(json["failed_runs"], 3);
        assert_eq!(json["recovered_runs"], 1);
        assert_eq!(column(&json["failure_causes"], "/runs"), ["2", "1"]);
        assert_eq!(
            column(&json["failure_causes"], "/recovered_runs"),
            ["0", "1"]
        );
    }
    folder
        .sh("exp list --status failed")
        .prints("finished with failures");
    folder.sh("exp report e").prints("finished with failures");
}

#[test]
fn a_plan_is_called_failed_when_no_point_is_done() {
    let folder = Folder::new();
    folder
        .sh("exp sweep e --independent n=1,2 -- false {n}")
        .exits(5);
    folder.sh("exp status e").prints("Status: failed (0/2");
}

#[test]
fn only_a_later_success_under_the_same_controls_makes_a_failure_good() {
    let folder = Folder::new();
    let succeed = "exp run record $(exp run start e --n=1) --output {}";
    let recovered_after = |script: &str| {
        folder.sh(script).ok();
        folder.json("status e")["recovered_runs"].clone()
    };
    folder
        .sh("exp create e; exp var set e --control model=a")
        .ok();
    folder.sh(succeed).ok();
    assert_eq!(recovered_after("exp run fail $(exp run start e --n=1)"), 0);
    assert_eq!(
        recovered_after(&format!("exp var set e --control model=b; {succeed}")),
        0
    );
    assert_eq!(
        recovered_after(&format!("exp var set e --control model=a; {succeed}")),
        1
    );
}

#[test]
fn list_takes_the_word_that_it_shows_for_a_sweep_with_some_failures() {
    let folder = Folder::new();
    folder
        .sh("exp sweep some --independent a=0,1 -- 'echo {}; exit {a}'")
        .exits(5);
    folder.sh("exp sweep all -- false").exits(5);
    let names = |status: &str| column(&folder.json(&format!("list --status '{status}'")), "/name");
    assert_eq!(names("finished with failures"), ["some"]);
    assert_eq!(names("failed"), ["some", "all"]);
}
