//! `exp track`, away from a terminal. `tests/python/test_track.py` has the terminal.

use serde_json::{Value, json};

use crate::harness::{Folder, is_alive, wait_until};

const DATABASE: &str = ".exp/experiments.db";
/// Notes each launch, and prints two steps.
const TRAIN: &str = "echo \"$*\" >> launches.log; echo 'step=1 loss=0.9'; echo 'step=2 loss=0.5'";
/// Runs until the file `go` exists.
const WAIT: &str = "echo $$ > pid.log; until [ -e go ]; do sleep 0.02; done; echo loss=0.5";

fn project() -> Folder {
    let folder = Folder::new();
    folder.write("train.sh", TRAIN).write("wait.sh", WAIT);
    folder
}

fn last_run(folder: &Folder) -> Value {
    folder.json(&format!("run show {}", folder.runs("/id").pop().unwrap()))
}

#[test]
fn the_program_has_its_own_streams_and_exit_code() {
    let folder = project();
    let done =
        folder.sh("echo typed | exp track e -q -- sh -c 'cat; echo {x} $0 >&2; exit 75' '$HOME'");
    assert_eq!(
        (done.code, &*done.stdout, &*done.stderr),
        (75, "typed\n", "{x} $HOME\n")
    );
    folder.sh("exp track e -q -- sh -c 'for n in 1 2 3; do echo out; echo err >&2; done' > both.log 2>&1").ok();
    assert_eq!(folder.read("both.log"), "out\nerr\n".repeat(3));
    folder
        .sh("exp track e -- yes | head -1")
        .ok()
        .prints_only("y\n");
    folder
        .exp(&["track", "e", "--", "sh", "-c", "kill -SEGV $$"])
        .exits(-libc::SIGSEGV);
    folder
        .sh("exp track e -- no-such-program")
        .exits(127)
        .says("not found");
    folder
        .sh("exp track e -- N=3 sh -c 'echo $N'")
        .ok()
        .prints_only("3\n");
    assert_eq!(
        folder.runs("/status"),
        [
            "failed",
            "completed",
            "failed",
            "failed",
            "failed",
            "completed"
        ]
    );
    folder
        .sh("exp track e -- sh -c '(sleep 1; echo late; echo > done.log) &' > late.log")
        .ok();
    wait_until("the output of a process left behind", || {
        folder.read("late.log") == "late\n"
    });
}

#[test]
fn flags_become_variables() {
    let folder = project();
    let variables = |words: &str| {
        folder.sh(&format!("exp track e -- {words}")).ok();
        last_run(&folder)["vars"].clone()
    };
    assert_eq!(
        variables(
            "sh -u train.sh fit --lr 1e-3 --shift -0.5 -x 1 -j4 --batch-size=8 --no-cache data.csv --amp \
            --layers 64 32 --tag a --tag b +model.depth=3 wd=0 --case c --rev r --command k --id 007"
        ),
        json!({
            "command": "sh train.sh fit data.csv", "u": "true", "lr": "0.001", "shift": "-0.5", "x": "1", "j": "4",
            "batch_size": "8", "cache": "false", "amp": "true", "layers": "[64,32]", "tag": "[\"a\",\"b\"]",
            "model.depth": "3", "wd": "0", "arg.case": "c", "arg.rev": "r", "arg.command": "k", "id": "007",
        })
    );
    assert_eq!(
        variables("true uv run --frozen python -m pkg.train -m 2"),
        json!({ "command": "true uv run python -m pkg.train", "frozen": "true", "m": "2" })
    );
}

#[test]
fn configs_become_variables_and_flags_win() {
    let folder = project();
    folder
        .write(
            "a.yaml",
            "base: &b {lr: 1e-2, depth: 2}\nmodel: {<<: *b, depth: 3}\nepochs: 5\nsizes: [1, 2]\n",
        )
        .write("b.toml", "epochs = 7\n[data]\nname = 'x'\n")
        .write("c.json", "\u{feff}{\"wd\": 0.5, \"n\": null}")
        .write("results.json", "{\"acc\": 1}");
    folder.sh("exp track e --config c.json --var note=hi -- sh train.sh a.yaml --cfg b.toml --out results.json --wd 1").ok();
    assert_eq!(
        last_run(&folder)["vars"],
        json!({
            "command": "sh train.sh a.yaml", "base.lr": "0.01", "base.depth": "2", "model.lr": "0.01",
            "model.depth": "3", "epochs": "5", "sizes": "[1,2]", "b.epochs": "7", "data.name": "x", "wd": "1",
            "n": "null", "cfg": "b.toml", "out": "results.json", "note": "hi",
        })
    );
    let nested = (1..12).map(|n| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(9)));
    folder.write(
        "a.yaml",
        format!("a0: &a0 x\n{}", nested.collect::<String>()),
    );
    folder
        .sh("exp track e -- sh train.sh a.yaml")
        .ok()
        .says("more than 100000 values");
    folder
        .sh("exp track e --config a.yaml -- sh train.sh")
        .exits(1);
    folder
        .sh("exp track e --config none.toml -- sh train.sh")
        .exits(1)
        .says("none.toml");
    assert_eq!(folder.lines("launches.log").len(), 2);
}

#[test]
fn seeds_are_repeats_and_other_differences_make_groups() {
    let folder = project();
    folder.write("other.sh", TRAIN);
    for words in [
        "train.sh --lr 1 --seed 1",
        "train.sh --seed 2 --lr 1",
        "train.sh --seed 1",
        "other.sh --lr 1 --seed 1",
        "train.sh x --lr 1 --seed 1",
    ] {
        folder
            .sh(&format!("exp track e --minimize loss -- sh {words}"))
            .ok()
            .says("loss=0.5");
    }
    let groups = folder.json("stats e")["groups"].clone();
    assert_eq!(crate::harness::column(&groups, "/n"), ["2", "1", "1", "1"]);
    assert_eq!(folder.sql("SELECT count(*) FROM steps"), "10");
    folder.sh("exp table e; exp plot e; exp compare e").ok();
}

#[test]
fn readers_show_the_columns_that_differ_and_a_missing_flag_as_missing() {
    let folder = project();
    folder
        .sh("for flag in '' --amp; do for seed in 1 2; do
        exp track e --minimize loss -- sh train.sh --width 8 $flag --seed $seed; done; done")
        .ok();
    for reader in ["compare", "run list", "stats", "table"] {
        let shown = folder
            .sh(&format!("exp {reader} e"))
            .ok()
            .prints("│ amp")
            .prints("│ –");
        assert!(!shown.stdout.contains("│ width"), "{}", shown.stdout);
    }
    folder
        .sh("exp compare e")
        .prints("The same in every run: command=sh train.sh, width=8.");
    folder.sh("exp describe e").prints(": amp=true, seed=2\n");
    folder.sh("exp compare e --cols width").prints("│ width");
    folder.sh("exp compare e --format csv").prints(",width,");
    folder
        .sh("exp plot e --format csv")
        .prints("amp,x,y")
        .never_says("averaged");
}

#[test]
fn a_full_database_does_not_stop_the_program() {
    let line = "exp create e >&2; ulimit -f 600; exp track e -- sh -c 'seq 400000; sleep 0.5; echo last' | tail -1";
    project()
        .sh(line)
        .ok()
        .prints_only("last\n")
        .says("not fully recorded")
        .never_says("stopping");
}

#[test]
fn runs_between_edits_stay_and_are_not_pooled_silently() {
    let folder = project();
    folder.sh("exp track e --minimize loss -- sh train.sh; echo >> train.sh; exp track e -- sh train.sh").ok();
    assert_eq!(
        folder.json("compare e --current").as_array().unwrap().len(),
        2
    );
    for reader in ["stats", "table", "plot", "describe"] {
        folder
            .sh(&format!("exp {reader} e 2>&1"))
            .ok()
            .prints("different code (train.sh)");
    }
}

#[test]
fn secrets_are_stored_nowhere() {
    let folder = project();
    folder
        .write(
            "config.yaml",
            "db: {password: SECRET1}\nservers: [{token: SECRET2x9}]\n",
        )
        .write(
            "show.sh",
            "echo \"$*\"; cat config.yaml; printf SEC; sleep 0.3; echo RET3abc; echo loss=1",
        );
    folder
        .sh("export MY_API_KEY=SECRET7abc; exp track e -- HF_TOKEN=SECRET4 sh show.sh --config config.yaml \
            --api-key SECRET3abc --args model=a,api_key=SECRET5 pg://me:SECRET6@host -k $MY_API_KEY \
            --max-tokens 5 --tokenizer bpe")
        .ok()
        .prints("--api-key SECRET3abc");
    let variables = last_run(&folder)["vars"].clone();
    assert_eq!(
        (&variables["max_tokens"], &variables["tokenizer"]),
        (&json!("5"), &json!("bpe"))
    );
    assert_eq!(variables.get("api_key"), None);
    folder
        .write("pin.toml", "password = 987654\n")
        .write("broken.yaml", "token: SECRET8\n}{");
    folder
        .sh("exp track e -- cat pin.toml broken.yaml")
        .ok()
        .says("not stored: password");
    folder.sh("grep -r '= 987654' .exp").exits(1);
    folder.sh("grep -r SECR .exp").exits(1).prints_only("");
    folder.sh("grep -rq bpe .exp").ok();
    assert!(!folder.sh("exp export e").ok().stdout.contains("SECR"));
}

#[test]
fn a_broken_database_does_not_stop_the_program() {
    let folder = project();
    folder.write(
        "junk.db",
        "this is no database, and it is long enough to have a header".repeat(9),
    );
    for database in ["junk.db", "train.sh/inside.db"] {
        let line = format!("exp --db {database} track e -- sh -c 'echo ran; exit 3'");
        folder
            .sh(&line)
            .exits(3)
            .prints_only("ran\n")
            .says("not fully recorded");
    }
}

#[test]
fn a_locked_database_neither_holds_up_the_program_nor_loses_its_run() {
    let folder = project();
    folder.sh("exp create e").ok();
    let connection = rusqlite::Connection::open(folder.path(DATABASE)).unwrap();
    connection.execute_batch("BEGIN IMMEDIATE").unwrap();
    folder
        .sh("exp track e -- sh train.sh")
        .ok()
        .prints("loss=0.5")
        .says("in the background");
    drop(connection);
    wait_until("the run", || folder.runs("/output/loss") == ["0.5"]);
}

#[test]
fn the_program_outlives_its_recorder_and_a_later_sweep() {
    let folder = project();
    let tracking = folder.start("exec exp track e -- sh wait.sh");
    let program = folder.await_lines("pid.log", 1).remove(0);
    let recorder = folder.sql("SELECT process FROM execs");
    folder
        .sh(&format!("kill -9 {}", recorder.split(' ').next().unwrap()))
        .ok();
    tracking.await_text("has died");
    folder.sh("exp sweep other -- echo '{\"a\": 1}'").ok();
    assert!(is_alive(&program));
    folder.write("go", "");
    tracking.wait().ok().prints("loss=0.5");
    assert_eq!(folder.runs("/failure"), ["lost"]);
}

#[test]
fn a_stop_or_a_timeout_ends_the_program_and_its_children() {
    for (flags, stop, failure) in [
        ("", "exp stop e", "interrupted"),
        ("", "exp run stop $(cat id.log)", "manual"),
        ("--timeout 0.5", "true", "timeout"),
    ] {
        let folder = project();
        let line = format!(
            "exec exp track e {flags} -- sh -c 'echo $EXP_RUN_ID > id.log; sh wait.sh; true'"
        );
        let tracking = folder.start(&line);
        let grandchild = folder.await_lines("pid.log", 1).remove(0);
        folder.sh(stop).ok();
        tracking.wait().exits(-libc::SIGTERM);
        assert!(!is_alive(&grandchild));
        assert_eq!(folder.runs("/failure"), [failure]);
    }
}

#[test]
fn a_signal_reaches_the_program_once_and_its_run_is_not_a_result() {
    for target in ["$(cat exp.log)", "-$(cat exp.log)"] {
        let folder = project();
        let program = format!("trap 'echo >> signals.log' TERM; echo $PPID > exp.log; {WAIT}");
        folder.write("trap.sh", program);
        let tracking = folder.start("exec exp track e -- sh trap.sh");
        folder.await_lines("pid.log", 1);
        folder
            .sh(&format!("kill -TERM {target}; sleep 0.4; touch go"))
            .ok();
        tracking.wait().ok();
        assert_eq!(folder.lines("signals.log").len(), 1);
        assert_eq!(folder.runs("/failure"), ["interrupted"]);
    }
}

#[test]
fn a_sweep_takes_over_only_a_run_of_its_own_command() {
    let folder = project();
    folder.write("config.toml", "epochs = 1");
    let track = "exp track e -- sh train.sh --config config.toml";
    folder
        .sh(&format!(
            "{track} --lr 1 --seed 1; echo 'epochs = 9' > config.toml
        {track} --lr 2 --seed 1; {track} --lr 3 --seed 1 --epochs 1
        exp track e --var debug=1 -- sh train.sh --config config.toml --lr 4 --seed 1
        rm launches.log"
        ))
        .ok();
    let sweep = |goal: &str| {
        folder
            .sh(&format!(
                "exp sweep e --independent lr=1,2,3,4 --repeats 2 --metrics log {goal} \
            -- sh train.sh --config config.toml --lr {{lr}} --seed {{rep}}"
            ))
            .ok()
    };
    sweep("--maximize acc --dry-run").prints("--lr 2 --seed 1");
    sweep("--minimize loss").says("took over 1 tracked run");
    let launches = folder.lines("launches.log");
    assert_eq!(launches.len(), 7);
    assert!(
        !launches
            .iter()
            .any(|line| line.ends_with("--lr 2 --seed 1"))
    );
    let groups = folder.json("stats e --planned")["groups"].clone();
    assert_eq!(crate::harness::column(&groups, "/n"), ["2"; 4]);
    sweep("--refresh");
    assert_eq!(folder.lines("launches.log").len(), 7);
}

#[test]
fn a_secret_or_the_order_of_flags_makes_no_other_command() {
    let folder = project();
    let track = |words: &str| {
        folder
            .sh(&format!("exp track e --minimize loss {words}"))
            .ok()
    };
    track("-- sh train.sh --lr 1 --seed 1 --api-key sk-12345678");
    track("-- sh train.sh --seed=2 --lr 1");
    track("-- sh train.sh --seed 1 --lr 2");
    let caveat = "different commands";
    assert!(!folder.sh("exp stats e").ok().stdout.contains(caveat));
    // Here the variable hides that the program was given another value.
    track("--var lr=1 -- sh train.sh --lr 5 --seed 3");
    folder.sh("exp stats e").prints(caveat);
}
