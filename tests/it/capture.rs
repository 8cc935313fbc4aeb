//! `capture`, on files that are made here. `tests/python/test_capture.py` has the real libraries.

use serde_json::{Value, json};

use crate::harness::{Folder, column, wait_until};

/// A shell function `start N`, which begins the Nth run of MLflow and enters its folder of metrics.
const MLFLOW: &str = r#"start() {
  [ -n "$MLFLOW_TRACKING_URI" ] || exit 9
  run=$MLFLOW_TRACKING_URI/0/$(printf %032d $1); mkdir -p $run/metrics $run/params; cd $run/metrics
  touch ../../meta.yaml; echo "start_time: $1" > ../meta.yaml
}
"#;

fn with_mlflow(script: &str) -> Folder {
    let folder = Folder::new();
    folder.write("job", format!("{MLFLOW}{script}\n"));
    folder
}

fn last_run(folder: &Folder) -> Value {
    folder.json(&format!("run show {}", folder.runs("/id").pop().unwrap()))
}

/// A field of a protobuf message that holds bytes.
fn field(number: usize, data: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for mut value in [number << 3 | 2, data.len()] {
        while value > 127 {
            bytes.push(value as u8 | 128);
            value >>= 7;
        }
        bytes.push(value as u8);
    }
    [&bytes, data].concat()
}

/// A finished `.wandb` file with a row of history for each list of keys and values.
fn wandb_file(rows: &[&[(&str, &str)]]) -> Vec<u8> {
    let item = |(key, json): &(&str, &str)| {
        field(
            1,
            &[field(2, key.as_bytes()), field(16, json.as_bytes())].concat(),
        )
    };
    let rows = rows
        .iter()
        .map(|row| field(2, &row.iter().flat_map(item).collect::<Vec<_>>()));
    let mut file = b":W&B\xe1\xbe\x00".to_vec();
    for record in rows.chain([field(18, b"")]) {
        let mut at = 0;
        while at < record.len() {
            let room = 32768 - file.len() % 32768;
            if room < 7 {
                file.resize(file.len() + room, 0);
                continue;
            }
            let end = record.len().min(at + room - 7);
            let kind = [[3, 4], [2, 1]][usize::from(at == 0)][usize::from(end == record.len())];
            let mut crc = flate2::Crc::new();
            crc.update(&[&[kind], &record[at..end]].concat());
            file.extend(crc.sum().to_le_bytes());
            file.extend(((end - at) as u16).to_le_bytes());
            file.push(kind);
            file.extend(&record[at..end]);
            at = end;
        }
    }
    file
}

const COPY_WANDB: &str = "to=$WANDB_DIR/wandb/offline-run-1; mkdir -p $to; cp file $to/run-1.wandb";

fn with_wandb(file: &[u8], ending: &str) -> Folder {
    let folder = Folder::new();
    folder
        .write("file", file)
        .write("job", format!("{COPY_WANDB}; {ending}"));
    folder
}

#[test]
fn the_metrics_of_mlflow_are_joined_by_their_steps() {
    let folder = with_mlflow(
        r"start 1; mkdir val
        printf '1 0.5 1\n2 nan 3 data digest\n3 0.25 2\n' > loss; printf '1 -inf 1\n' > val/acc
        printf '1 7 0\n1 8 0\n' > counted; printf '1 12 0\n' > params
        cd ../params; printf 1e-05 > lr; printf 007 > id; printf True > fast; printf abc > hf_token
        printf pg://me:word@host > url",
    );
    folder.sh("exp sweep e --capture mlflow -- sh job").ok();
    let run = last_run(&folder);
    let parameters =
        json!({"fast": true, "id": "007", "lr": 1e-5, "url": "pg://me:<redacted>@host"});
    let output = json!({"counted": 8, "loss": "NaN", "val/acc": "-Infinity", "params": 12, "logged_params": parameters});
    assert_eq!(run["output"], output);
    let steps = json!([
        {"step": 0, "counted": 7, "params": 12},
        {"step": 1, "counted": 8, "loss": 0.5, "val/acc": "-Infinity"},
        {"step": 3, "loss": "NaN"},
        {"step": 2, "loss": 0.25},
    ]);
    assert_eq!(run["steps"], steps);
}

#[test]
fn folds_get_keys_of_their_own_and_a_warning() {
    let folder = with_mlflow("for n in 2 10 1; do start $n; echo 1 $n 0 > acc; done");
    folder
        .sh("exp sweep e --capture mlflow -- sh job")
        .ok()
        .says("'acc' is the value of 'run3/acc'");
    assert_eq!(
        last_run(&folder)["output"],
        json!({"acc": 10, "run1/acc": 1, "run2/acc": 2, "run3/acc": 10})
    );
}

#[test]
fn an_attempt_that_goes_on_keeps_the_earlier_steps_and_a_half_written_line_is_dropped() {
    let folder = with_mlflow(
        r"if mkdir once; then start 1; printf '1 0.9 1\n1 0.1 2\n1 0.' > acc; sleep 100; fi
        start 2; echo 1 5 0 > size; sleep 0.5; echo 1 0.6 2 > acc",
    );
    folder
        .sh("exp sweep e --capture mlflow --timeout 3 --retries 1 --backoff 0 -- sh job")
        .ok();
    assert_eq!(folder.runs("/output/acc"), ["0.1", "0.6"]);
    let run = last_run(&folder);
    assert_eq!(run["output"], json!({"acc": 0.6, "size": 5}));
    assert_eq!(column(&run["steps"], "/step"), ["1", "2", "0"]);
}

#[test]
fn the_library_wins_over_the_log() {
    let folder =
        with_mlflow(r"echo step=1 acc=0.1 size=3; sleep 0.3; start 1; echo 1 0.125 1 > acc");
    folder
        .sh("exp sweep e --capture mlflow --metrics log -- sh job")
        .ok();
    let run = last_run(&folder);
    assert_eq!(run["output"], json!({"step": 1, "acc": 0.125, "size": 3}));
    assert!(run["output"].to_string().starts_with(r#"{"acc""#));
    assert_eq!(run["steps"], json!([{"step": 1, "acc": 0.125}]));
}

#[test]
fn nothing_logged_and_unknown_files_are_errors() {
    for (script, reason) in [
        ("", "logged nothing through MLflow"),
        (
            r"start 1; printf '1 1 1\r2 2 2\n' > acc",
            "not a time, a value and a step",
        ),
        ("start 1; printf 1 > ../params/lr", "logged no metric"),
        (
            "start 1; echo 1 1 0 > a; echo 0.5,3 > acc",
            "the metric 'acc' has the line '0.5,3'",
        ),
        (
            "start 1; echo 1 1 0 > acc; rm ../meta.yaml",
            "no meta.yaml with a start_time",
        ),
        (
            "mkdir $MLFLOW_TRACKING_URI; touch $MLFLOW_TRACKING_URI/store.db",
            "does not recognise",
        ),
    ] {
        let folder = with_mlflow(&format!("echo '{{\"printed\": 1}}'; {script}"));
        folder
            .sh("exp sweep e --capture mlflow -- sh job")
            .exits(5)
            .says(reason);
    }
    let good = wandb_file(&[&[("acc", "1")], &[("acc", "2")]]);
    let changed = |at: usize| [&good[..at], &[9], &good[at + 1..]].concat();
    for (file, reason) in [
        (changed(0), "does not begin as a .wandb file does"),
        (
            good[..7].to_vec(),
            "logged no metric; W&B: a run was never finished",
        ),
        (changed(6), "version 9 of the format"),
        (changed(good.len() - 12), "it is damaged at byte"),
        (
            wandb_file(&[&[("acc", "?")]]),
            "the value of 'acc' has an unknown form",
        ),
    ] {
        with_wandb(&file, "")
            .sh("exp sweep e --capture wandb -- sh job")
            .exits(5)
            .says(reason);
    }
}

#[test]
fn records_of_wandb_are_read_across_its_blocks() {
    // These lengths put the next record on either side of the end of a block.
    for length in (32_722..32_742).step_by(3).chain([100_000]) {
        let long = format!("\"{}\"", "x".repeat(length));
        let file = wandb_file(&[&[("t", &long)], &[("_step", "4"), ("t", "NaN")]]);
        let folder = with_wandb(&file, "");
        folder
            .sh("exp sweep e --capture wandb -- sh job")
            .ok()
            .never_says("never finished");
        assert_eq!(last_run(&folder)["steps"], json!([{"step": 4, "t": "NaN"}]));
    }
}

#[test]
fn a_file_of_wandb_that_is_cut_short_gives_what_it_has() {
    let file = wandb_file(&[&[("acc", "1")], &[("acc", "2")]]);
    for (ending, code, words) in [("kill -9 $$", 5, "SIGKILL"), ("", 0, "never finished")] {
        let folder = with_wandb(&file[..file.len() - 14], ending);
        folder
            .sh("exp sweep e --capture wandb -- sh job")
            .exits(code)
            .says(words);
        assert_eq!(folder.runs("/output/acc"), ["1"]);
    }
}

#[test]
fn stages_races_and_searches_capture_too() {
    let folder = with_mlflow("start 1; echo 1 $1 0 > acc");
    folder
        .lua(
            "e:sweep{over = {n = {3}}, cmd = [[echo '{\"got\": {train.acc}}']],
               stages = {{name = 'train', cmd = 'sh job {n}', capture = 'mlflow'}}}
             local options = {cmd = 'sh job {n}', capture = 'mlflow', maximize = 'acc', repeats = 2, over = {n = {1, 2}}}
             exp.experiment('race'):race(options)
             options.over, options.space, options.trials = nil, {n = exp.int(1, 3)}, 3
             exp.experiment('search'):search(options)",
        )
        .ok();
    assert_eq!(folder.runs("/output/got"), ["3"]);
    for (name, best) in [("race", 2), ("search", 3)] {
        let rows = folder.json(&format!("compare {name}"));
        assert_eq!(column(&rows, "/acc").iter().max(), Some(&best.to_string()));
    }
}

#[test]
fn it_is_suggested_and_then_runs_the_point_again() {
    let folder = with_mlflow("[ -z \"$MLFLOW_TRACKING_URI\" ] || { start 1; echo 1 1 0 > acc; }");
    folder.write("train.py", "# import wandb\nimport os, mlflow.sklearn\n");
    folder
        .sh("exp sweep e -- sh job train.py")
        .exits(5)
        .says("train.py uses MLflow, and --capture mlflow");
    folder
        .sh("exp sweep e --capture mlflow -- sh job train.py")
        .ok();
    assert_eq!(last_run(&folder)["output"], json!({"acc": 1}));
}

#[test]
fn what_cannot_be_captured_is_refused() {
    let folder = Folder::new();
    folder
        .sh("exp sweep e --capture wandb --persistent -- true")
        .exits(1)
        .says("serves many");
    folder
        .sh("exp sweep e --capture wanbd -- true")
        .exits(1)
        .says("wandb");
    folder
        .lua("e:sweep{fn = function() return {a = 1} end, capture = 'wandb'}")
        .says("'capture' is for a child process");
}

const LOGS_PARAMETERS: &str = r"start 1; echo 1 0.5 1 > acc; cd ../params
    printf 0.4 > lr; printf 8.0 > size; printf 3 > depth; printf None > unset; printf %s $6 > header; printf abc > password";

#[test]
fn the_parameters_of_a_tracked_run_become_variables_and_outlast_a_sweep() {
    let folder = with_mlflow(LOGS_PARAMETERS);
    folder
        .sh("exp track e --capture mlflow -- sh job --lr 0.1 --size 8 --api-key very-hidden")
        .ok()
        .never_says("its log");
    let run = last_run(&folder);
    let variables = json!({"command": "sh job", "lr": "0.1", "size": "8", "params.lr": "0.4", "depth": "3", "header": "<redacted>"});
    assert_eq!(
        (&run["vars"], &run["output"]),
        (&variables, &json!({"acc": 0.5}))
    );

    folder
        .sh("exp track e --capture mlflow -- sh job --lr 0.2")
        .ok();
    folder
        .sh("exp sweep e --independent lr=0.2 --capture mlflow -- sh job --lr {lr}")
        .ok()
        .says("took over 1");
    let run = last_run(&folder);
    assert_eq!(run["vars"], json!({"lr": "0.2"}));
    assert_eq!(
        (
            &run["output"]["params"]["depth"],
            &run["output"]["params"]["lr"]
        ),
        (&json!(3), &json!(0.4))
    );
}

#[test]
fn a_tracked_program_is_redirected_whatever_the_database_does() {
    let folder = with_mlflow(LOGS_PARAMETERS);
    folder.sh("exp create e").ok();
    let connection = rusqlite::Connection::open(folder.path(".exp/experiments.db")).unwrap();
    connection.execute_batch("BEGIN IMMEDIATE").unwrap();

    folder
        .sh("exp track e --capture mlflow -- sh job")
        .ok()
        .says("locked");
    drop(connection);
    wait_until("the run", || folder.runs("/output/acc") == ["0.5"]);
    assert_eq!(folder.runs("/vars/depth"), ["3"]);

    folder.write("broken.db", "no database");
    folder.sh("exp track e --db broken.db --capture wandb -- sh -c 'echo $WANDB_MODE; test -d $WANDB_DIR'").ok().prints_only("offline\n");
}

#[test]
fn a_tracked_run_without_results_says_why() {
    let folder = Folder::new();
    folder.write(
        "train.py",
        "from lightning.pytorch.loggers import WandbLogger\n",
    );
    folder
        .sh("exp track e -- true train.py")
        .ok()
        .says("--capture wandb");
    folder
        .sh("exp track e --capture wandb -- true")
        .ok()
        .says("logged nothing through W&B");
    folder
        .sh("exp track e --capture wandb -- echo acc=1")
        .ok()
        .says("logged nothing through W&B");
    assert_eq!(folder.runs("/status"), ["completed"; 3]);
}

#[test]
fn a_table_shows_only_the_parameters_that_differ() {
    let folder = with_mlflow(
        "start 1; echo 1 1 0 > acc; cd ../params; for n in $(seq 20); do printf 1 > same$n; done; printf $1 > own",
    );
    folder
        .sh("exp sweep e --independent n=1,2 --capture mlflow -- sh job {n}")
        .ok();
    folder
        .sh("exp compare e")
        .prints("params.own │\n")
        .prints("The same in every run: params.same1=1");
}
