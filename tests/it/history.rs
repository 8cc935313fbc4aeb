//! Importing tables of runs. `tests/python/test_history.py` has those that real trackers write.

use serde_json::json;

use crate::harness::{DATABASE, Folder, column};

const WANDB: &str = r#""Name","State","Notes","User","Tags","Created","Runtime","lr","warm","val/acc"
"late-sky-3","running","-","me","","2026-01-03T10:00:00.000Z","5","0.1","true",""
"red-oak-2","crashed","-","me","","2026-01-02T10:00:00.000Z","7","0.1","false","0.2"
"calm-sea-1","finished","-","me","a, b","2026-01-01T10:00:00.000Z","61","0.01","-","0.90"
"#;

fn import(folder: &Folder, table: &str, flags: &str) -> crate::harness::Output {
    folder
        .write("t.csv", table)
        .sh(&format!("exp import t.csv --name e {flags}"))
}

#[test]
fn wandb_needs_its_variables_named_and_a_later_export_adds_only_what_is_new() {
    let folder = Folder::new();
    import(&folder, WANDB, "")
        .exits(1)
        .says("--vars A,B; the columns: lr, warm, val/acc");
    assert!(!folder.path(DATABASE).exists());
    import(&folder, WANDB, "--vars lr,warm")
        .ok()
        .says("left out 1 row that had not ended")
        .says("variables: lr, warm\n  outputs:   val/acc\n  status:    State");
    assert_eq!(folder.runs("/status"), ["completed", "failed"]);
    assert_eq!(
        folder.runs("/vars"),
        [r#"{"lr":"0.01"}"#, r#"{"lr":"0.1","warm":"false"}"#]
    );
    assert_eq!(folder.runs("/duration_s"), ["61.0", "7.0"]);
    assert_eq!(folder.runs("/journal/Tags")[0], "a, b");
    let later = WANDB
        .replace("running", "finished")
        .replace(r#""true","""#, r#""true","0.5""#);
    import(&folder, &later.replace("0.90", "0.91"), "--vars lr,warm")
        .says("left out 2 rows that the experiment has already, 1 of them with other values");
    assert_eq!(folder.runs("/output/val~1acc"), ["0.9", "0.2", "0.5"]);
}

#[test]
fn equal_rows_are_repeats_and_no_reading_of_the_same_table_adds_them_again() {
    let folder = Folder::new();
    import(&folder, "n,ok\n1,1\n1,1\n2,0\n", "--vars n").ok();
    for (table, flags) in [
        ("n,ok\n2,0\n1,1\n1,1\n", "--vars n"),
        (",ok,n\n0,1.0,1\n1,0.0,2\n", "--vars n"),
        ("n;ok;ms\n1;1;5\n1;1;6\n", "--vars n"),
    ] {
        import(&folder, table, flags).ok().says("imported 0 runs");
    }
    import(&folder, "n,ok\n1,1\n1,1\n1,1\n", "--vars n").says("imported 1 run ");
    assert_eq!(folder.runs("/vars/rep"), ["1", "2", "1", "3"]);
    let swept = folder
        .sh("exp sweep e --independent n=1,2 --repeats 3 --format json -- echo {}")
        .json();
    assert_eq!(
        (&swept["skipped"], &swept["completed"]),
        (&json!(4), &json!(2))
    );
}

#[test]
fn imported_runs_count_as_done_in_any_spelling_but_not_under_another_control() {
    let folder = Folder::new();
    import(
        &folder,
        "lr,bias,epochs,loss\n1e-05,True,10,3\n0.0,False,10,2\n",
        "--vars lr,bias,epochs",
    )
    .ok();
    let sweep = "print(e:sweep{over = {lr = {1e-5, 0}, bias = true}, cmd = 'echo {}'}.skipped)";
    folder
        .lua(&format!("e:set{{controls = {{epochs = 10}}}} {sweep}"))
        .prints_only("1\n");
    folder
        .lua(&format!("e:set{{controls = {{epochs = 50}}}} {sweep}"))
        .prints_only("0\n");

    let folder = Folder::new();
    folder
        .sh("exp create e; exp var set e --independent lr=0.00001,1 --independent bias=True")
        .ok();
    import(&folder, "lr,bias,loss\n1e-05,TRUE,3\n", "--vars lr,bias").ok();
    assert_eq!(folder.json("status e")["remaining_runs"], 1);
}

#[test]
fn cells_get_their_types_and_a_doubt_gets_a_warning() {
    let folder = Folder::new();
    let table =
        "id;x;a;b;c;d\n007;0,5;nan;1,250;N/A;12345678901234567890\n008;1,0;-inf;2,500;3;x\n";
    import(&folder, table, "--vars id,x")
        .ok()
        .says("read the commas in 'x' as decimal points")
        .says("'b' has cells such as '1,250'")
        .says("'d' has cells such as 'x'");
    folder
        .sh("exp compare e --format csv --cols id,x,a,b,d,c | cut -d, -f2-")
        .prints("007,0.5,NaN,\"1,250\",12345678901234567890,\n008,1.0,-Infinity,\"2,500\",x,3\n");
}

#[test]
fn marks_between_thousands_are_never_taken_for_decimal_points() {
    let folder = Folder::new();
    let table = "x;a;b;c\n0,5;1.240;1\u{a0}240,5;0.125\n1;2.000.000;7;1.250\n";
    import(&folder, table, "--vars x")
        .ok()
        .says("in 'a' as 2000000");
    folder
        .sh("exp compare e --format csv --cols a,b,c | cut -d, -f2-")
        .prints("1240,1240.5,0.125\n2000000,7,1.250\n");
    import(&Folder::new(), "x,a\n1,1 240\n", "--vars x")
        .ok()
        .says("'a' has cells such as '1 240'");
}

#[test]
fn a_gap_in_a_variable_is_noted_and_a_default_fills_it() {
    let folder = Folder::new();
    import(&folder, "depth,m\n,1\n3,2\n", "--vars depth")
        .ok()
        .says("--default depth=None");
    folder
        .sh("exp var set e --default depth=None; exp sweep e --independent depth=None,3 -- echo {}")
        .says("0 completed, 0 failed, 2 skipped");
}

#[test]
fn a_time_zone_needs_no_colon() {
    let folder = Folder::new();
    let table = "run_id,status,start_time,end_time,params.x,metrics.m\n\
                 a,FINISHED,2026-01-31 12:00:00+0100,2026-01-31 12:00:05+0100,1,2\n";
    import(&folder, table, "").ok();
    folder
        .sh("exp compare e --format csv --cols started_at,duration_s")
        .prints("2026-01-31T11:00:00.000000+00:00,5");
}

#[test]
fn an_error_names_its_cause_and_stores_nothing() {
    let folder = Folder::new();
    for (table, flags, cause) in [
        ("lr,loss\n1,2\n", "--vars rl", "no column 'rl'"),
        (
            "lr,loss\n1,2\n",
            "--vars lr,loss",
            "no column is left for an output",
        ),
        ("lr,loss\n1,2\n3\n", "--vars lr", "line 3"),
        ("lr,loss\n", "--vars lr", "no rows"),
        (
            "lr,loss,status\n1,2,ok\n2,3,odd\n",
            "--vars lr",
            "row 2 has the status 'odd'",
        ),
        ("lr,a,b\n1,2,3\n", "--vars lr --rename a=b", "two columns"),
    ] {
        import(&folder, table, flags).exits(1).says(cause);
    }
    folder
        .sh("exp import t.csv --vars lr")
        .exits(1)
        .says("--name");
    folder
        .sh("echo '[{\"a\": 1}]' | exp import - --name e --vars a")
        .exits(1)
        .says("CSV");
    assert!(!folder.path(DATABASE).exists());
    folder
        .sh("gzip t.csv; exp import t.csv.gz --name e --vars lr")
        .ok();
    assert_eq!(column(&folder.json("list"), "/status"), ["completed"]);
}
