//! Columns such as `test@max(val)`: one key at the step where another is best.

use crate::harness::Folder;

/// Runs a program that prints these lines, and returns the values of some columns as a line of CSV.
fn values(lines: &str, columns: &str) -> String {
    let folder = Folder::new();
    folder.write("log", format!("{lines}\n"));
    folder
        .sh("exp sweep e --independent n=1 -- sh -c 'cat log' {n}")
        .ok();
    let table = folder
        .sh(&format!("exp compare e --cols '{columns}' --format csv"))
        .ok();
    let row = table.stdout.lines().nth(1).unwrap();
    let (_run, values) = row.split_once(',').unwrap();
    values.to_owned()
}

#[test]
fn it_is_the_value_at_the_first_best_step_and_not_the_best_or_the_last_value() {
    let log = r#"{"step": 1, "val": 0.5, "test": 0.9}
{"step": 2, "val": 0.8, "test": 0.6}
{"step": 3, "val": 0.8, "test": 0.7}
{"step": 4, "val": NaN, "test": 0.1}
{"step": 5, "val": 0.2, "test": 0.3}"#;
    assert_eq!(
        values(log, "test@max(val),test@min(val),step@max(val),max(test)"),
        "0.6,0.3,2,0.9"
    );
}

#[test]
fn keys_on_separate_lines_meet_at_their_step_number() {
    let log = r#"{"step": 1, "test": 1}
{"step": 1, "val": 5}
{"step": 2, "test": 2}
{"step": 2, "val": 6}
{"step": 3, "val": 4}
{"step": 4, "test": 4}
{"step": 4, "val": 7}"#;
    assert_eq!(values(log, "test@max(val),n"), "4,1");

    // No value of a step nearby stands in for one that was not measured.
    let folder = Folder::new();
    folder.write("log", log);
    folder
        .sh("exp sweep e --independent n=1 -- sh -c 'cat log' {n}")
        .ok();
    folder
        .sh("exp compare e --cols 'test@min(val)'")
        .exits(1)
        .says("no run has 'test' at the step where 'val' is lowest");
}

#[test]
fn two_lists_of_the_output_count_as_steps() {
    let output = r#"{"val": [1, 3, 2], "recall@5": [7, 8, 9]}"#;
    assert_eq!(values(output, "recall@5@max(val),val@min(recall@5)"), "8,1");
}

#[test]
fn it_is_a_goal_a_filter_an_operand_and_a_column_of_a_stage() {
    let folder = Folder::new();
    folder.write(
        "train.sh",
        r#"echo "{\"step\": 1, \"val\": 2, \"test\": $1}"; echo "{\"step\": 2, \"val\": 1, \"test\": -$1}""#,
    );
    folder
        .sh("exp race e --independent n=1,2,3 --maximize 'test@max(val)' -- sh train.sh {n}")
        .ok()
        .prints("Winner: n=3");
    let rows = folder
        .sh(
            r#"exp var set e --derived 'twice=2*col("test@max(val)")' >/dev/null &&
               exp compare e --cols n,twice --where 'rep=1 and test@max(val)>1' --sort-by n --format csv | cut -d, -f2-"#,
        )
        .ok();
    assert_eq!(rows.stdout, "n,twice\n2,4\n3,6\n");

    folder
        .sh("exp sweep s --independent n=4 --stage 'fit=sh train.sh {n}' -- echo '{\"x\": {fit.val}}'")
        .ok();
    assert_eq!(
        folder
            .sh("exp compare s --cols 'fit.test@max(fit.val)' --format csv | cut -d, -f2-")
            .ok()
            .stdout,
        "fit.test@max(fit.val)\n4\n"
    );
}
