//! Programs as they are: the option `metrics`, and the columns that come from steps and lists.

use serde_json::json;

use crate::harness::{Folder, wait_until};

const TRAINS: &str = "echo x >> launched; for e in 1 2 3; do echo \"INFO epoch $e loss=0.$((9 - e * $1)) acc=0.$(( (e * $1) % 4 ))\" >&2; done";

fn trainer() -> Folder {
    let folder = Folder::new();
    folder.write("train.sh", TRAINS);
    folder
}

fn table(folder: &Folder, flags: &str) -> String {
    folder
        .sh(&format!(
            "exp compare e --format csv {flags} | cut -d, -f2-"
        ))
        .ok()
        .stdout
}

#[test]
fn a_log_gives_outputs_curves_and_extremes_wherever_a_column_is_named() {
    let folder = trainer();
    folder.sh("exp sweep e --independent n=1,2 --metrics log --maximize 'max(acc)' -- sh train.sh {n}").ok();
    assert_eq!(
        table(&folder, ""),
        "n,epoch,loss,acc,max(acc)\n1,3,0.6,0.3,0.3\n2,3,0.3,0.2,0.2\n"
    );
    assert_eq!(
        table(
            &folder,
            "--cols 'n,min(acc)' --where 'max(loss)<0.9' --sort-by 'min(acc)'"
        ),
        "n,min(acc)\n2,0.0\n1,0.1\n"
    );
    assert_eq!(
        folder.json("stats e --minimize 'min(loss)'")["groups"][0]["mean"],
        0.3
    );
    folder
        .lua("print(e:best().vars.n, #e:runs { where = 'min(acc)=0' })")
        .ok()
        .prints_only("1\t1\n");
    folder
        .sh("exp compare e --cols 'max(n)'")
        .exits(1)
        .says("no run has 'n' in its steps");
    let steps = "n,epoch,loss,acc\n1,1,0.8,0.1\n1,2,0.7,0.2\n1,3,0.6,0.3\n2,1,0.7,0.2\n2,2,0.5,0.0\n2,3,0.3,0.2\n";
    folder
        .sh("exp export e --format csv --steps | cut -d, -f2-")
        .ok()
        .prints_only(steps);
    folder
        .sh("exp export e | exp --db copy.db import -; exp --db copy.db compare e --format csv")
        .ok()
        .prints(",0.6,0.3,0.3\n");
}

#[test]
fn a_search_follows_the_best_epoch() {
    let script = "local best = e:search { space = { n = { 1, 2 } }, trials = 2, metrics = 'log', minimize = 'min(acc)',
        cmd = { 'sh', 'train.sh', '{n}' } } print(best.vars.n)";
    trainer().lua(script).ok().prints_only("2\n");
}

#[test]
fn a_named_key_numbers_the_steps() {
    let folder = Folder::new();
    folder.sh(r#"exp sweep e --step-key round -- printf '{"round": 7, "a": 5}\n{"round": 8, "a": 1}\n{"step": 1, "a": 9}\n'"#).ok();
    folder
        .sh(&format!("exp run show {}", folder.runs("/id")[0]))
        .ok()
        .prints("max 5 (step 7)");
}

#[test]
fn an_item_of_a_list_is_a_column() {
    let folder = Folder::new();
    folder.write(
        "out.json",
        r#"{"results": [{"mean": 1.50, "times": [3, 4]}, {"mean": 2}], "a[0]": 7, "a": [8]}"#,
    );
    folder
        .sh("exp sweep e --metrics {run_dir}/r.json -- cp out.json {run_dir}/r.json")
        .ok();
    let columns = "results[0].mean,results[-1].mean,results[0].times[1],a[0]";
    assert_eq!(
        table(&folder, &format!("--cols '{columns}'")),
        format!("{columns}\n1.50,2,4,7\n")
    );
    assert_eq!(
        folder.json("stats e --minimize 'results[1].mean'")["groups"][0]["mean"],
        2.0
    );
}

#[test]
fn a_run_without_output_shows_its_log_and_is_read_again_and_not_launched() {
    for (option, output) in [
        ("metrics = 'log'", "0.6"),
        ("parse = function(out) return { loss = #out } end", "0"),
    ] {
        let folder = trainer();
        let sweep = |option: &str| {
            folder.lua(&format!(
                "e:sweep {{ over = {{ n = 1 }}, cmd = 'sh train.sh {{n}}', {option} }}"
            ))
        };
        sweep("")
            .exits(5)
            .says("--metrics log")
            .says("epoch=3 loss=0.6 acc=0.3");
        sweep(option).ok().says("read the results of 1 stored run");
        assert_eq!(folder.lines("launched").len(), 1);
        assert_eq!(folder.runs("/output/loss"), [output]);
        assert_eq!(folder.runs("/status"), ["completed"]);
    }
}

#[test]
fn a_stored_run_is_not_read_again_after_an_edit_or_by_the_same_reader() {
    let folder = trainer();
    folder.sh("exp sweep e -- sh train.sh 1").exits(5);
    folder.write("train.sh", "echo x >> launched; echo nothing");
    for launches in [2, 3] {
        folder
            .sh("exp sweep e --metrics log -- sh train.sh 1")
            .exits(5)
            .says("its log has no name with a number");
        assert_eq!(folder.lines("launched").len(), launches);
    }
}

#[test]
fn the_file_of_a_stored_run_is_read_too() {
    let folder = Folder::new();
    let command = r#"-- 'echo x >> launched; echo "{\"a\": {n}}" > m.json'"#;
    folder
        .sh(&format!("exp sweep e --independent n=1 {command}"))
        .exits(5);
    folder
        .sh(&format!("exp sweep e --metrics m.json {command}"))
        .ok();
    assert_eq!(
        (folder.lines("launched").len(), folder.runs("/output/a")),
        (1, vec!["1".to_owned()])
    );
}

#[test]
fn a_file_that_the_run_did_not_write_is_no_result() {
    let folder = Folder::new();
    let command = r#"'echo "{\"lr\": 1}"; [ {n} = 3 ] || echo "{\"a\": 5}" > m.json'"#;
    folder
        .sh(&format!(
            "exp sweep e --independent n=1,2,3 --metrics m.json -- {command}"
        ))
        .exits(5)
        .says("m.json is from before the run");
    assert_eq!(folder.runs("/output/a"), ["5", "5", ""]);
    assert_eq!(folder.runs("/failure")[2], "no-output");
    folder
        .sh("exp sweep two --metrics log --metrics 'none/*.csv' -- echo a=1")
        .ok()
        .says("it wrote no file that matches none/*.csv");
}

#[test]
fn of_a_file_that_runs_add_to_each_has_its_own_rows() {
    let folder = Folder::new();
    folder.write("m.csv", "epoch,acc\n1,99\n2,99\n");
    folder.sh(r"exp sweep e --independent n=2,1 --metrics m.csv -- 'printf 1,{n}5\\n2,{n}\\n >> m.csv'").ok().never_says("note");
    assert_eq!(
        table(&folder, "--cols 'acc,max(acc)'"),
        "acc,max(acc)\n2,25\n1,15\n"
    );
}

#[test]
fn a_file_that_is_rewritten_with_more_of_the_same_steps_counts_whole() {
    let folder = Folder::new();
    let command =
        r#"'for e in $(seq {n}); do echo "epoch=$e acc=$((9 - e))"; done > t; cat t > m.log'"#;
    folder
        .sh(&format!(
            "exp sweep e --independent n=2,4 --metrics m.log -- {command}"
        ))
        .ok();
    assert_eq!(
        table(&folder, "--cols 'acc,max(acc)'"),
        "acc,max(acc)\n7,8\n5,8\n"
    );
}

#[test]
fn a_path_that_jobs_would_share_is_refused_before_the_start() {
    let folder = Folder::new();
    for flags in [
        "--independent n=1,2 --metrics m.json",
        "--independent n=1 --repeats 2 --metrics {n}.json",
    ] {
        folder
            .sh(&format!("exp sweep e -j2 {flags} -- touch launched {{n}}"))
            .exits(1)
            .says("{run_dir}");
    }
    let search = "e:search { space = { a = exp.int(1, 9), b = exp.int(1, 9) }, trials = 3, minimize = 'x', jobs = 2,
        metrics = '{a}.json', cmd = 'touch launched {b}' }";
    folder.lua(search).exits(1).says("{run_dir}");
    assert!(!folder.path("launched").exists());
    let apart = "os.execute('mkdir 1 2') e:sweep { over = { n = { 1, 2 } }, jobs = 2, cwd = '{n}', metrics = 'm.txt', cmd = 'echo a={n} > m.txt' }";
    folder.lua(apart).ok();
    assert_eq!(folder.runs("/output/a"), ["1", "2"]);
}

#[test]
fn a_file_is_followed_as_it_grows_and_read_again_when_it_is_rewritten() {
    let folder = Folder::new();
    let sweep = folder.start(
        "exec exp sweep e --metrics m.csv -- 'echo > began; until [ -f go ]; do sleep 0.02; done'",
    );
    folder.await_lines("began", 1);
    let await_steps = |wanted: &str| {
        wait_until(wanted, || {
            folder.sql("SELECT coalesce(group_concat(data ->> 'a'), '') FROM steps") == wanted
        })
    };
    folder.write("m.csv", "step,a\n1,9\n2,1");
    await_steps("9");
    folder.sh("echo 5 >> m.csv").ok();
    await_steps("9,15");
    folder.write("m.csv", "step,a\n1,3\n2,4\n3,2\n");
    await_steps("3,4,2");
    folder.write("m.csv", "step,a\n4,1\n");
    await_steps("3,4,2,1");
    folder.write("go", "");
    sweep.wait().ok();
    assert_eq!(table(&folder, "--cols 'a,max(a)'"), "a,max(a)\n1,4\n");
}

#[test]
fn a_run_is_pruned_by_its_file_and_one_that_reaches_its_end_is_not() {
    let folder = Folder::new();
    let script = r#"e:sweep { over = { n = exp.range(1, 9) }, prune = 'median', minimize = 'min(loss)', metrics = '{run_dir}/m.log',
        cmd = [[if [ {n} = 9 ]; then last=4; else last=5; fi
                seq $last | sed "s/.*/epoch & loss={n}.0/" > {run_dir}/t; mv {run_dir}/t {run_dir}/m.log
                if [ {n} = 9 ]; then sleep 600; else sleep 0.3; fi]] }"#;
    folder.lua(script).ok();
    assert_eq!(
        folder.runs("/status"),
        [&["completed"; 8][..], &["pruned"]].concat()
    );
}

#[test]
fn a_run_that_ends_before_it_is_stopped_is_completed() {
    let script = r#"e:sweep { over = { n = exp.range(1, 20) }, prune = 'median', minimize = 'loss', jobs = 2,
        cmd = [[seq 9 | sed 's/.*/{"step": &, "loss": {n}}/']] }"#;
    let folder = Folder::new();
    folder.lua(script).ok();
    assert_eq!(folder.runs("/status"), ["completed"; 20]);
}

#[test]
fn a_traceback_behind_a_pipe_is_named() {
    let folder = Folder::new();
    let traceback = "Traceback (most recent call last):\n  File \"t.py\", line 3, in <module>\n    1 / 0\nZeroDivisionError: division by zero\n";
    folder.write("tb", traceback);
    let sweep = |name: &str, command: &str| {
        folder.sh(&format!("exp sweep {name} -q --metrics log -- '{command}'"))
    };
    sweep("a", "echo loss=1; cat tb >&2")
        .ok()
        .says("ZeroDivisionError: division by zero")
        .says("| tee");
    sweep("b", "echo loss=1; cat tb")
        .ok()
        .says("ZeroDivisionError");
    sweep("c", "cat tb >&2")
        .exits(5)
        .says("after a traceback: ZeroDivisionError");
    sweep("d", "cat tb >&2; echo recovered, loss=1 >&2")
        .ok()
        .never_says("traceback");
}

#[test]
fn runs_that_print_a_key_in_units_that_do_not_convert_get_a_warning() {
    Folder::new()
        .sh("exp sweep e --independent t=950ms,1.2MB --metrics log -- echo time={t}")
        .ok()
        .says("'time' is printed in ms and in MB");
}

#[test]
fn units_that_differ_between_calls_are_warned_of_and_qualify_every_verdict() {
    for (first, second, units) in [
        ("90$2ms", "1.2$2MB", "(MB, ms)"),
        ("90$2", "1.2$2k", "(none, k)"),
    ] {
        let folder = Folder::new();
        let sweep = |values: &str| {
            folder.sh(&format!(
                "exp sweep e --independent v={values} --repeats 4 --minimize t --metrics log -q --refresh -- sh t.sh {{v}} {{rep}}"
            ))
        };
        folder.write(
            "t.sh",
            format!("if [ $1 = a ]; then echo t={first}; else echo t={second}; fi"),
        );
        sweep("a").ok().never_says("is printed");
        sweep("a,b").ok().says("'t' is printed");
        folder.sh("exp export e | exp --db other.db import -").ok();
        for reader in ["stats", "describe", "--db other.db stats"] {
            folder
                .sh(&format!("exp {reader} e"))
                .prints(&format!("in different units {units}"));
        }
        folder.write("t.sh", "echo t=$((${#1} + $2))ms");
        sweep("a,b").ok();
        assert!(
            !folder
                .sh("exp stats e; exp describe e")
                .ok()
                .stdout
                .contains("units")
        );
    }
}

#[test]
fn python_is_unbuffered_unless_that_is_set() {
    let folder = Folder::new();
    let sweep = |name: &str| {
        format!(
            "exp sweep {name} -q --metrics log -- 'echo u=$PYTHONUNBUFFERED'; exp compare {name} --cols u --format csv | cut -d, -f2"
        )
    };
    folder
        .sh(&format!(
            "unset PYTHONUNBUFFERED; {}; export PYTHONUNBUFFERED=0; {}",
            sweep("a"),
            sweep("b")
        ))
        .ok()
        .prints_only("u\n1\nu\n0\n");
}

#[test]
#[cfg(target_os = "linux")]
fn time_and_memory_are_columns_on_request() {
    let folder = Folder::new();
    folder.sh(r#"exp sweep e --independent n=1,26 -- awk 'BEGIN { s = "x"; for (i = 0; i < {n}; i++) s = s s; print "{}" }'"#).ok();
    let rows = folder.json("compare e --cols cpu_s,max_rss_mb");
    let figure = |row: usize, name: &str| rows[row][name].as_f64().unwrap();
    assert!(figure(1, "max_rss_mb") > 64.0 && figure(1, "cpu_s") > 0.0);
    // An unoptimised exp can be large enough to hide the size of a small child, which then has no figure.
    let small = rows[0]["max_rss_mb"].as_f64();
    assert!(small.is_none_or(|size| size < 40.0), "{small:?}");
    assert_eq!(
        json!(folder.json("run list e")[1]["max_rss_mb"].as_f64()),
        json!(figure(1, "max_rss_mb"))
    );
    folder
        .sh("exp compare e; exp export e --format csv")
        .ok()
        .never_says("cpu_s");
}
