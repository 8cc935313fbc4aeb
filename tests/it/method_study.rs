//! A study of methods that each have their own hyperparameter, with a fix of the program along the way.

use crate::harness::{Folder, column};

/// The second setting is best on validation data, and the first on test data.
const PROGRAM: &str = r#"echo "{\"step\": 1, \"val\": $(( $2 * 10 + $3 ))}"
echo "{\"step\": 2, \"val\": $(( $2 * 10 + $3 )), \"test\": $(( level - $2 + $3 ))}""#;

fn write_program(folder: &Folder, level: u32) {
    folder.write("train.sh", format!("level={level}\n{PROGRAM}\n"));
}

/// Sweeps some methods over their hyperparameter, and removes the variable of the other methods first.
fn sweep(folder: &Folder, methods: &str, own: &str, flags: &str) {
    let other = if own == "C" { "k" } else { "C" };
    folder.sh(&format!("exp var rm e {other}"));
    folder
        .sh(&format!(
            "exp sweep e -q --independent method={methods} --independent {own}=1,2 --repeats 2 --maximize val {flags} \
             -- sh train.sh {{method}} {{{own}}} {{rep}}"
        ))
        .ok();
}

/// Both sweeps have run, and after a fix only that of knn has run again.
fn half_refreshed() -> Folder {
    let folder = Folder::new();
    write_program(&folder, 10);
    sweep(&folder, "logreg,svm", "C", "");
    sweep(&folder, "knn", "k", "");
    write_program(&folder, 90);
    sweep(&folder, "knn", "k", "--refresh");
    folder
}

#[test]
fn every_flat_export_marks_outdated_runs_and_current_leaves_them_out() {
    let folder = half_refreshed();
    for (command, rows_per_run) in [
        ("export e --format csv", 1),
        ("export e --format csv --steps", 2),
        ("compare e --format csv", 1),
    ] {
        let all = folder.sh(&format!("exp {command}")).ok();
        let all = all.says("includes 4 outdated runs").stdout;
        let current = folder.sh(&format!("exp {command} --current")).ok();
        let current = current.never_says("outdated").stdout;
        let (header, rows) = all.split_once('\n').unwrap();
        let unmarked = rows.lines().filter_map(|row| row.strip_suffix(','));
        let mut expected = vec![header.strip_suffix(",outdated").unwrap()];
        expected.extend(unmarked);
        assert_eq!(Vec::from_iter(current.lines()), expected);
        assert_eq!(expected.len(), 1 + 12 * rows_per_run);
        assert_eq!(rows.matches(",code\n").count(), 4 * rows_per_run);
    }
    let rows = folder.sh("exp compare e --format json").ok();
    let rows = rows.says("4 outdated runs").stdout;
    assert_eq!(rows.matches(r#""outdated":"code""#).count(), 4);
    folder
        .sh("exp compare e --cols method --format csv | head -n 1")
        .says("4 outdated runs")
        .prints_only("run,method\n");
    folder.sh("exp export e --current").exits(1).says("csv");

    let import = "exp import t.csv --vars method,C,k --name";
    folder
        .sh(&format!("exp export e --format csv > t.csv; {import} all"))
        .ok()
        .says("the table has 4 outdated runs");
    assert_eq!(column(&folder.json("compare all"), "/run").len(), 16);
    folder
        .sh(&format!(
            "exp export e --format csv --current > t.csv; {import} new"
        ))
        .ok()
        .never_says("outdated");
}

#[test]
fn an_export_of_cases_warns_of_outdated_runs_too() {
    let folder = Folder::new();
    folder.write("cases.csv", "id\na\nb\n");
    for level in [1, 2] {
        let sweep =
            "exp sweep e --cases cases.csv --control level=LEVEL -- echo '{\"y\": {level}}'";
        folder.sh(&sweep.replace("LEVEL", &level.to_string())).ok();
    }
    let all = folder.sh("exp export e --per-case").says("2 outdated runs");
    assert_eq!(all.stdout.matches(",control,").count(), 2);
    let current = folder.sh("exp export e --per-case --current").ok();
    assert_eq!(current.stdout.lines().count(), 3);
}
