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
