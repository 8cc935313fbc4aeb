//! The counts of a large experiment, which are stored and must equal those of reading every run.

use serde_json::Value;

use crate::harness::{DATABASE, Folder};

const SWEEP: &str = r#"
local e = exp.experiment("e", { controls = { model = exp.args.model or "a" } })
e:sweep {
  over = { n = exp.range(1, 1100) },
  cases = "cases.csv",
  inputs = { "data.txt" },
  max_failures = false,
  budget = { runs = math.tointeger(exp.args.runs or 2100) },
  fn = function(vars)
    return exp.args.mended and { m = 1 } or { m = assert(vars.n % 500 ~= 0, "broken") }
  end,
}
"#;

fn swept() -> Folder {
    let folder = Folder::new();
    folder
        .write("sweep.lua", SWEEP)
        .write("cases.csv", "id,text\nx,1\ny,2\n")
        .write("data.txt", "first")
        .sh("exp exec sweep.lua -q")
        .exits(5);
    assert_eq!(folder.sql("SELECT count(*) FROM censuses"), "1");
    folder
}

/// `describe` reads every run.
fn checked_status(folder: &Folder, after: &str) -> Value {
    let (status, description) = (folder.json("status e"), folder.json("describe e"));
    for (key, value) in status.as_object().unwrap() {
        assert_eq!(value, &description[key], "{key} after {after}");
    }
    status
}

#[test]
fn the_counts_follow_every_kind_of_change() {
    let folder = swept();
    let run = |filter: &str| {
        format!("$(exp compare e --format csv --cols run --where {filter} | tail -n 1)")
    };
    let mut before = checked_status(&folder, "the sweep");
    assert_eq!(
        (&before["failed_runs"], &before["remaining_runs"]),
        (&4.into(), &104.into())
    );
    for change in [
        "exp run start e --n=1100 --case=y > open".to_owned(),
        "exp run record $(cat open) --output {}".into(),
        "exp run fail $(cat open) --reason late".into(),
        format!("exp run rm {}", run("n=7")),
        "exp var set e --control model=b".into(),
        "exp var set e --control model=a".into(),
        "echo second > data.txt".into(),
        "printf first > data.txt".into(),
        "exp exec sweep.lua -q --set runs=2150".into(),
        "exp exec sweep.lua -q --set runs=2300 --set mended=1".into(),
        "printf 'id,text\\nx,1\\ny,3\\n' > cases.csv; exp exec sweep.lua -q --set runs=1".into(),
        "sed -i.old 's/m = 1/m = 2/' sweep.lua; exp exec sweep.lua -q --set runs=3500 --set mended=1 --refresh".into(),
        "exp var set e --independent n=1,2000".into(),
    ] {
        folder.sh(&change);
        let after = checked_status(&folder, &change);
        assert_ne!(after, before, "{change}");
        before = after;
    }
}

#[test]
fn the_stored_counts_are_used_until_another_program_changes_a_run() {
    let folder = swept();
    let database = rusqlite::Connection::open(folder.path(DATABASE)).unwrap();
    for change in [
        "UPDATE runs SET status = 'pruned' WHERE rowid = 5",
        "UPDATE run_variables SET value = '9999' WHERE value = '6'",
        "DELETE FROM run_variables WHERE value = '8'",
        "DELETE FROM runs WHERE rowid = 9",
        "UPDATE censuses SET data = 'rubbish'",
    ] {
        let forge = r#"UPDATE censuses SET data = replace(data, '"outdated_runs":0', '"outdated_runs":77')"#;
        database.execute_batch(forge).unwrap();
        assert_eq!(folder.json("status e")["outdated_runs"], 77);
        database.execute_batch(change).unwrap();
        assert_eq!(checked_status(&folder, change)["outdated_runs"], 0);
    }
}

#[test]
fn a_reader_does_not_wait_for_a_writer_to_store_its_counts() {
    let folder = swept();
    let database = rusqlite::Connection::open(folder.path(DATABASE)).unwrap();
    database
        .execute_batch("DELETE FROM censuses; BEGIN IMMEDIATE")
        .unwrap();
    assert_eq!(folder.json("status e")["total_runs"], 2100);
    assert_eq!(folder.sql("SELECT count(*) FROM censuses"), "0");
}
