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

/// Describes the experiment by reading every run. The stored summary stays as it was.
fn recounted(folder: &Folder) -> Value {
    let database = rusqlite::Connection::open(folder.path(DATABASE)).unwrap();
    let set_aside = "CREATE TEMP TABLE kept AS SELECT * FROM censuses; DELETE FROM censuses";
    database.execute_batch(set_aside).unwrap();
    let description = folder.json("describe e");
    let restore = "DELETE FROM censuses; INSERT INTO censuses SELECT * FROM kept";
    database.execute_batch(restore).unwrap();
    description
}

fn checked_description(folder: &Folder, after: &str) -> Value {
    let description = folder.json("describe e");
    // As text, the order of the keys counts too.
    assert_eq!(
        description.to_string(),
        recounted(folder).to_string(),
        "after {after}"
    );
    description
}

fn checked_status(folder: &Folder, after: &str) -> Value {
    let status = folder.json("status e");
    let description = checked_description(folder, after);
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
        "VACUUM",
        "UPDATE censuses SET data = 'rubbish'",
    ] {
        let forge = r#"UPDATE censuses SET data = replace(data, '"outdated_runs":0', '"outdated_runs":77')"#;
        database.execute_batch(forge).unwrap();
        assert_eq!(folder.json("status e")["outdated_runs"], 77);
        assert_eq!(folder.json("describe e")["outdated_runs"], 77);
        database.execute_batch(change).unwrap();
        assert_eq!(checked_status(&folder, change)["outdated_runs"], 0);
    }
}

/// Asserts that `status` is right after each change, and that it did not read every run. A forged count in the stored
/// summary shows that, since it survives only for as long as the runs are not counted again.
fn assert_no_recount(folder: &Folder, changes: &[&str]) {
    let database = rusqlite::Connection::open(folder.path(DATABASE)).unwrap();
    for change in changes {
        let forge = "UPDATE censuses SET data = json_set(data, '$.outdated_runs', 77)";
        database.execute_batch(forge).unwrap();
        if change.starts_with("exp") {
            folder.sh(change).ok();
        } else {
            database.execute_batch(change).unwrap();
        }
        let mut status = folder.json("status e");
        assert_eq!(status["outdated_runs"], 77, "{change}");
        status["outdated_runs"] = 0.into();
        let description = recounted(folder);
        for (key, value) in status.as_object().unwrap() {
            assert_eq!(value, &description[key], "{key} after {change}");
        }
    }
}

#[test]
fn deleting_runs_does_not_make_status_read_the_others() {
    let folder = swept();
    let complete =
        |n: u32| format!("exp run record $(exp run start e --n={n} --case=x) --output {{}}");
    let remove = |n: u32| {
        format!(
            "exp run rm $(exp compare e --format csv --cols run --where n={n} --where case=x | tail -n 1)"
        )
    };
    assert_no_recount(
        &folder,
        &[
            &remove(7),
            // A point stays done until the last of its runs is gone.
            &complete(8),
            &remove(8),
            &remove(8),
            // A failure counts again once its retry is gone.
            &complete(500),
            &remove(500),
            "DELETE FROM runs WHERE rowid = (SELECT min(rowid) FROM runs WHERE status = 'failed')",
            "DELETE FROM runs WHERE rowid BETWEEN 100 AND 120",
            "exp run start e --n=1100 --case=x",
            "DELETE FROM runs WHERE status = 'running'",
        ],
    );
    let kept =
        "SELECT count(*) FROM run_changes WHERE old_run IS NOT NULL AND old_run ->> 1 != 'running'";
    assert_eq!(folder.sql(kept), "0");
}

#[test]
fn a_run_that_another_program_inserts_under_a_reused_row_id_is_counted() {
    let folder = swept();
    let delete = "DELETE FROM runs WHERE rowid = (SELECT max(rowid) FROM runs);";
    let insert = |id: &str| {
        format!(
            "INSERT INTO runs (id, exp_id, status) SELECT '{id}', id, 'failed' FROM experiments;"
        )
    };
    assert_no_recount(
        &folder,
        &[
            delete,
            &insert("A"),
            &format!("{delete} {}", insert("B")),
            &format!("{} {delete}", insert("C")),
        ],
    );
    assert_eq!(folder.json("status e")["total_runs"], 2100);
}

#[test]
fn a_sequence_number_is_never_given_out_twice() {
    let folder = Folder::new();
    folder.sh("exp create e").ok();
    let mut last = 0;
    for removal in [
        "exp run rm $(cat id)",
        "exp delete e --force; exp create e",
        "true",
    ] {
        folder.sh("exp run start e > id").ok();
        let number: i64 = folder.sql("SELECT max(rowid) FROM runs").parse().unwrap();
        assert!(number > last, "{number} after {last}");
        last = number;
        folder.sh(removal).ok();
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

#[test]
fn a_sweep_notices_that_another_process_has_deleted_a_run() {
    let folder = Folder::new();
    folder
        .sh("exp create e; exp run start e --n=9 > id; exp run record $(cat id) --output {}")
        .ok();
    // The deleted run is not the newest, and it gives its share of the budget back.
    let sweep = r#"exp.experiment("e"):sweep {
      over = { n = { 1, 2, 3, 4 } },
      budget = { runs = 3 },
      cmd = "[ {n} != 1 ] || exp run rm $(cat id) >&2; echo '{}'",
    }"#;
    folder.lua(sweep).ok();
    assert_eq!(folder.runs("/vars/n"), ["1", "2", "3"]);
}

#[test]
fn the_types_of_the_outputs_follow_runs_that_end_late_or_are_deleted() {
    let folder = swept();
    let types_after = |change: &str| {
        folder.sh(change).ok();
        checked_description(&folder, change)["output_types"].to_string()
    };
    let record =
        |run: &str, output: &str| format!("exp run record $(cat {run}) --output '{output}'");
    let start = "exp run start e --n=1 > first; exp run start e --n=2 > second";
    assert_eq!(types_after(start), r#"{"m":"bool"}"#);
    types_after(&record("second", r#"{"b": 1, "m": 2}"#));
    // This stores a summary that has the second run, while the first is still open.
    folder.sh("exp var set e --default k=1; exp status e").ok();
    let both = types_after(&record("first", r#"{"a": null, "b": 0.5}"#));
    assert_eq!(both, r#"{"m":"mixed","a":"null","b":"float"}"#);
    let rest = types_after("exp run rm $(cat second)");
    assert_eq!(rest, r#"{"m":"bool","a":"null","b":"float"}"#);
}
