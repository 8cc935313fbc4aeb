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

const TABLE: &str = "exp table e --rows method --tune C,k --value test --maximize val";

#[test]
fn the_note_on_mixed_code_names_the_older_rows_and_fits_how_they_were_run() {
    let folder = half_refreshed();
    // A tracked run in the experiment does not change the advice for swept runs.
    folder
        .sh("exp track e --var method=other --var k=1 -- sh train.sh other 1 1")
        .ok();
    let older = "all runs of method=logreg and method=svm have the older code. Running their sweep with --refresh";
    for reader in [
        TABLE,
        "exp stats e --by method",
        "exp plot e --x C --by method",
    ] {
        let said = folder.sh(reader).ok().prints("older code");
        let text = Vec::from_iter(said.stdout.split_whitespace()).join(" ");
        assert!(
            text.contains(older) && !text.contains("exp track"),
            "{text}"
        );
    }
    sweep(&folder, "svm", "C", "--refresh");
    sweep(&folder, "logreg", "C", "--refresh");
    folder.sh(TABLE).ok().never_says("different code");

    write_program(&folder, 50);
    folder
        .sh("exp track e --var method=other --var k=2 -- sh train.sh other 1 1")
        .ok();
    folder
        .sh(&format!("{TABLE} --where method=other"))
        .prints(
            "some runs of method=other have the older code. To keep versions apart, give exp track",
        )
        .never_says("--refresh");
}

#[test]
fn planned_is_not_advised_where_it_would_empty_a_row() {
    let folder = half_refreshed();
    for reader in [TABLE, "exp stats e", "exp plot e --x C"] {
        folder
            .sh(reader)
            .prints("outside today's plan")
            .never_says("--planned");
    }
    folder
        .sh(&format!("{TABLE} --planned"))
        .exits(1)
        .says("'C': the runs that have it are outside today's plan");

    // The chosen setting has left the plan, but its cell has another.
    folder.sh("exp var set e --independent k=1").ok();
    folder
        .sh(&format!("{TABLE} --where method=knn"))
        .prints("--planned leaves such runs out");

    folder.sh("exp var set e --control size=1").ok();
    sweep(&folder, "knn", "k", "--control size=2");
    folder
        .sh(TABLE)
        .exits(1)
        .says("'C': the runs that have it are outdated");
}

#[test]
fn the_warning_on_a_crossed_variable_leads_to_a_recipe_that_plans_every_method() {
    let folder = half_refreshed();
    folder
        .sh("exp sweep e --independent C=1,2 --dry-run -- sh train.sh {method} {C} {rep}")
        .says("`exp guide tables` shows how");
    let guide = folder.sh("exp guide tables").ok().stdout;
    let recipe = guide.split("```lua").nth(1).unwrap().split("```").next();
    folder.write("methods.lua", recipe.unwrap());
    folder.sh("exp exec methods.lua").ok().never_says("plan");
    assert_eq!(column(&folder.json("compare methods"), "/run").len(), 6);
    let table = folder.json("table methods --rows method --tune C,k --planned");
    assert_eq!(column(&table["cells"], "/estimate"), ["0.9", "0.9", "0.5"]);
}

#[test]
fn a_figure_and_a_latex_table_give_their_advice_on_stderr() {
    let folder = half_refreshed();
    let latex = folder.sh(&format!("{TABLE} --format latex")).ok();
    let latex = latex.prints("older code").says("--refresh").stdout;
    assert!(!latex.contains("--refresh"), "{latex}");

    let plot = "exp plot e --x C --y test -o figure.svg";
    folder.sh(plot).ok().says("--refresh");
    let figure = folder.read("figure.svg");
    assert!(figure.contains("different code") && !figure.contains("refresh"));
    folder
        .sh(&format!("{plot} --no-notes"))
        .says("Left out 4 outdated runs")
        .says("95% intervals");
    let figure = folder.read("figure.svg");
    assert!(figure.contains("logreg"));
    for note in ["outdated", "different code", "intervals", "(none)"] {
        assert!(!figure.contains(note), "{note}");
    }
}

#[test]
fn a_legend_names_only_the_variables_that_a_series_has() {
    let folder = half_refreshed();
    let chart = |flags: &str| {
        folder
            .sh(&format!("exp plot e {flags}"))
            .never_says("(none)")
    };
    chart("--x C").prints("method:").prints("logreg  ");
    chart("").prints("knn, k=1").prints("svm, C=2");
    chart("--by k").prints("k=2").prints("no k");
    chart("--by method --facet k").prints("no k");
}

#[test]
fn a_tuned_figure_has_the_numbers_of_the_tuned_table() {
    let folder = half_refreshed();
    let table = folder.json(TABLE.strip_prefix("exp ").unwrap());
    let plot = folder.json("plot e --x method --y test --tune C,k");
    let sorted = |items: &serde_json::Value, pointer: &str| {
        let mut values = column(items, pointer);
        values.sort();
        values
    };
    let points = &plot["series"][0]["points"];
    assert_eq!(sorted(points, "/y"), ["89.5", "9.5", "9.5"]);
    assert_eq!(sorted(points, "/y"), sorted(&table["cells"], "/estimate"));
    assert_eq!(sorted(points, "/ci95"), sorted(&table["cells"], "/ci95"));
    folder
        .sh("exp plot e --x method --y test --tune C,k")
        .says("Tuned method=knn: k=2")
        .prints("Each point has the setting of C, k with the highest mean val.")
        .never_says("flatters");

    let curves = folder.json("plot e --y val --tune C,k");
    assert_eq!(column(&curves["series"], "/points/0/y"), ["21.5"; 3]);
    assert!(curves["notes"].to_string().contains("flatters"));
    for (flags, why) in [
        ("--tune rep", "not a setting"),
        ("--tune C --x C", "only one of"),
        ("--tune C,k --x duration_s", "not a result"),
    ] {
        folder
            .sh(&format!("exp plot e --y test {flags}"))
            .exits(1)
            .says(why);
    }
}
