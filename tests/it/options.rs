//! The options of a sweep.

use crate::harness::{Folder, column, is_alive, wait_until};

#[test]
fn jobs_run_at_once_each_in_its_own_group() {
    let folder = Folder::new();
    let meet = "kill -0 -$$ && touch {a}.here && until [ $(ls *.here | wc -l) = 3 ]; do sleep 0.01; done; echo {}";
    folder
        .start_lua(
            &format!("e:sweep{{over = {{a = {{1, 2, 3}}}}, jobs = 1, cmd = '{meet}'}}"),
            "-j 3",
        )
        .wait()
        .ok();
}

#[test]
fn a_slot_is_held_by_one_child_at_a_time() {
    let folder = Folder::new();
    let cmd = r#"mkdir "held$GPU" && sleep 0.02 && rmdir held{slot} && echo "{\"gpu\": $GPU}""#;
    folder.lua(&format!("e:sweep{{over = {{a = exp.range(1, 12)}}, slots = {{0, 1}}, jobs = 5, env = {{GPU = '{{slot}}'}}, cmd = [[{cmd}]]}}")).ok();
    assert_eq!(folder.runs("/output/gpu")[..2], ["0", "1"]);
}

#[test]
fn cwd_env_and_artifacts_take_placeholders() {
    let folder = Folder::new();
    folder
        .write(
            "d[1]/tool",
            "#!/bin/sh\necho one > a.txt; echo two > b.txt; echo \"$EXP_EXPERIMENT $EXP_DB\"",
        )
        .sh("chmod +x d*/tool")
        .ok();
    let options =
        "cwd = '{d}', env = {PATH = '.'}, parse = false, artifacts = {'../{d}/*.txt', 'absent'}";
    folder
        .lua(&format!(
            "e:sweep{{over = {{d = 'd[1]'}}, cmd = {{'tool'}}, {options}}}"
        ))
        .ok()
        .says("no file matches the artifact 'absent'");
    let run = &folder.runs("/id")[0];
    assert_eq!(
        column(
            &folder.json(&format!("run show {run}"))["artifacts"],
            "/name"
        ),
        ["a.txt", "b.txt"]
    );
    folder
        .exp(&["run", "get", run, "b.txt"])
        .prints_only("two\n");
    folder
        .exp(&["run", "logs", run])
        .prints("e /")
        .prints("/.exp/experiments.db\n");
}

#[test]
fn on_result_can_stop_the_sweep_and_start_runs_of_its_own() {
    let folder = Folder::new();
    let on_result = "function(run) exp.experiment('inner'):run{vars = run.vars, cmd = 'echo {}'} return run.output.a == 2 and 'stop' end";
    folder
        .lua(&format!(
            r#"e:sweep{{over = {{a = {{1, 2, 3}}}}, cmd = {{'echo', '{{"a": {{a}}}}'}}, on_result = {on_result}}}"#
        ))
        .ok()
        .says("1 not launched");
    assert_eq!(column(&folder.json("compare inner"), "/a"), ["1", "2"]);
}

fn gaps(folder: &Folder) -> Vec<f64> {
    let starts: Vec<_> = folder
        .runs("/started_at")
        .iter()
        .map(|at| chrono::DateTime::parse_from_rfc3339(at).unwrap())
        .collect();
    starts
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).as_seconds_f64())
        .collect()
}

#[test]
fn retries_are_runs_of_their_own_with_a_doubling_delay() {
    let folder = Folder::new();
    let script = "print(e:sweep{retries = 3, backoff = 0.1, cmd = 'echo >> n; [ $(wc -l < n) = 3 ] && echo {}'}.failed)";
    folder
        .lua(script)
        .ok()
        .prints_only("0\n")
        .says("trying again in 200ms");
    assert_eq!(folder.runs("/status"), ["failed", "failed", "completed"]);
    assert!(gaps(&folder)[0] >= 0.1 && gaps(&folder)[1] >= 0.2);
}

#[test]
fn a_rate_spaces_launches_also_across_calls() {
    let folder = Folder::new();
    folder.lua("e:sweep{over = {a = {1, 2, 3}}, jobs = 3, rate = '10/s', cmd = 'echo {}'} e:run{rate = '600/min', cmd = 'echo {}'}").ok();
    assert!(
        gaps(&folder).iter().all(|&gap| gap >= 0.1),
        "{:?}",
        gaps(&folder)
    );
}

#[test]
fn failures_in_a_row_end_a_sweep_unless_that_is_turned_off() {
    for (option, launched) in [("nil", 20), ("3", 3), ("false", 25)] {
        let folder = Folder::new();
        folder
            .lua(&format!("e:sweep{{over = {{a = exp.range(1, 25)}}, max_failures = {option}, cmd = 'exit 1'}}"))
            .exits(5);
        assert_eq!(folder.runs("/id").len(), launched);
    }
    Folder::new()
        .lua("e:sweep{over = {a = exp.range(1, 6)}, max_failures = 2, cmd = 'echo {}; exit $(({a} % 2))'}")
        .says("3 completed, 3 failed");
}

#[test]
fn a_changed_input_undoes_only_its_points() {
    let folder = Folder::new();
    let script = "e:sweep{over = {p = {'a', 'b'}}, inputs = {'{p}.txt'}, cmd = 'echo {}'}";
    folder
        .write("a.txt", "1")
        .lua(script)
        .exits(1)
        .says("cannot read the input b.txt");
    folder
        .write("b.txt", "1")
        .lua(script)
        .ok()
        .says("2 completed");
    folder.write("a.txt", "1").write("b.txt", "2");
    assert_eq!(
        column(&folder.json("describe e")["remaining_combinations"], "/p"),
        ["b"]
    );
    folder
        .lua(script)
        .ok()
        .says("1 completed, 0 failed, 1 skipped");
}

#[test]
fn a_function_times_out_even_if_it_catches_errors() {
    let folder = Folder::new();
    folder.lua("e:sweep{over = {a = {1, 2}}, timeout = 0.2, fn = function(vars) while vars.a == 1 do pcall(function() while true do end end) end return {} end}").exits(5);
    assert_eq!(folder.runs("/failure"), ["timeout", "null"]);
}

#[test]
fn a_child_can_write_to_its_own_run() {
    let folder = Folder::new();
    let own = r#"echo hi > {a}.txt; exp run artifact $EXP_RUN_ID {a}.txt; exp run comment {run_id} note
        exp run record {run_id} --output '{"recorded": {a}}'
        case {a} in 1) echo '{"printed": 1}';; 2) exp run fail {run_id} --reason mine;; 3) exit 1;; esac"#;
    folder
        .lua(&format!(
            "e:sweep{{over = {{a = exp.range(1, 8)}}, jobs = 8, cmd = [[{own}]]}}"
        ))
        .exits(5)
        .says("6 completed, 2 failed");
    assert_eq!(folder.runs("/output")[0], r#"{"recorded":1,"printed":1}"#);
    assert_eq!(
        folder.runs("/reason")[1..4],
        ["mine", "exited with status 1", "null"]
    );
    assert_eq!(
        folder.sql("SELECT (SELECT count(*) FROM artifacts) || ' ' || count(*) FROM comments"),
        "8 8"
    );
}

#[test]
fn steps_and_logs_are_stored_as_they_arrive() {
    let folder = Folder::new();
    let cmd = r#"echo '{"step": 1, "loss": 4}'; until [ -f go ]; do sleep 0.01; done; echo '{"step": 2, "loss": 1}'; echo '{"step": 3, "loss": 2}'"#;
    let sweep = folder.start_lua(
        &format!("print(#e:run{{cmd = [[echo {{run_id}} > id; {cmd}]]}}:steps())"),
        "",
    );
    let run = &folder.await_lines("id", 1)[0];
    let follower = folder.start(&format!("exp run logs {run} --follow"));
    follower.await_text("\"loss\": 4");
    assert_eq!(
        column(&folder.json(&format!("run show {run}"))["steps"], "/loss"),
        ["4"]
    );
    folder.write("go", "");
    sweep.wait().ok().prints_only("3\n");
    follower.wait().ok().prints("\"step\": 3");
    folder
        .exp(&["run", "show", run])
        .prints("loss = █▁▃  last 2, min 1 (step 2), max 4 (step 1)");
}

#[test]
fn many_jobs_work_or_the_descriptor_limit_is_named() {
    let folder = Folder::new();
    folder.write("s.lua", "exp.experiment('e'):sweep{over = {a = exp.range(1, 256)}, jobs = 256, cmd = 'echo >> here; read go < gate; echo {}'}");
    folder
        .sh("ulimit -n 100; exp exec s.lua")
        .exits(1)
        .says("ulimit -n");
    assert!(folder.runs("/id").is_empty());
    let sweep = folder.start("mkfifo gate; ulimit -S -n 100; exec exp exec s.lua");
    folder.await_lines("here", 256);
    let opener = folder.start("exec yes 1<> gate");
    sweep.wait().ok().says("256 completed");
    drop(opener);
}

#[test]
fn a_broken_command_with_retries_does_not_get_through_the_sweep() {
    let folder = Folder::new();
    let options = "over = {a = exp.range(1, 30)}, max_failures = 3, retries = 2, backoff = 0.1";
    folder
        .lua(&format!("e:sweep{{{options}, cmd = 'exit 1'}}"))
        .exits(5)
        .says("3 points failed in a row");
    assert_eq!(
        folder.sql("SELECT count(*) || ' ' || count(DISTINCT value) FROM run_variables"),
        "9 3"
    );
    let flaky = "mkdir {a} && exit 1; echo {}";
    folder
        .lua(&format!("e:sweep{{{options}, jobs = 2, cmd = '{flaky}'}}"))
        .ok()
        .says("30 completed");
}

#[test]
fn an_input_is_also_looked_for_in_the_folder_of_the_child() {
    let folder = Folder::new();
    let sweep = |inputs: &str| {
        folder
            .lua(&format!(
                "e:sweep{{cwd = 'd', inputs = {inputs}, cmd = 'echo {{}}'}}"
            ))
            .ok()
    };
    folder.write("d/data", "1").write("more", "1");
    sweep("{'data'}").says("1 completed");
    folder.write("d/data", "2").write("data", "1");
    sweep("{'data'}").says("1 completed");
    sweep("{'data'}").says("1 skipped").never_says("--rerun");
    sweep("{'data', 'more'}").says("1 skipped");
    folder.write("more", "2");
    sweep("{'data', 'more'}").says("1 completed");
    folder
        .sh("rm data d/data; exp exec sweep.lua")
        .exits(1)
        .says("cannot read the input data");
}

#[test]
fn children_are_minded_while_a_callback_is_slow() {
    let folder = Folder::new();
    let cmd = r#"[ {a} = 1 ] || until [ -f busy ]; do sleep 0.01; done
        case {a} in 2) yes | head -c 2000000;; 3) trap 'touch stopped' TERM; sleep 600;; esac; echo {}"#;
    let slow = "function() os.execute('touch busy; until [ -f stopped ]; do sleep 0.01; done') end";
    let options = format!("jobs = 3, timeout = 5, cmd = [[{cmd}]], on_result = {slow}");
    folder
        .lua(&format!("e:sweep{{over = {{a = {{3, 2, 1}}}}, {options}}}"))
        .exits(5);
    assert_eq!(folder.runs("/failure"), ["timeout", "null", "null"]);
    assert!(folder.runs("/duration_s")[1].parse::<f64>().unwrap() < 5.0);
    folder
        .sh(&format!("exp run logs {} | wc -c", folder.runs("/id")[1]))
        .prints("2000003");
}

#[test]
fn what_a_child_records_after_failing_or_being_orphaned_is_no_result() {
    let folder = Folder::new();
    folder
        .lua("e:sweep{cmd = 'exp run fail {run_id}; exp run record {run_id} --output 1'}")
        .exits(5);
    let orphan = "echo > up; until [ -f go ]; do sleep 0.01; done; exp run record {run_id} --output 2; echo > over";
    let sweep = folder.start_lua(&format!("e:sweep{{cmd = '{orphan}'}}"), "");
    folder.await_lines("up", 1);
    sweep.signal(libc::SIGKILL);
    sweep.wait();
    folder.write("go", "").await_lines("over", 1);
    assert_eq!(folder.runs("/failure"), ["manual", "lost"]);
    assert_eq!(folder.runs("/output/value"), ["1", "2"]);
}

#[test]
fn a_sweep_stops_when_its_database_is_deleted() {
    let script =
        "e:sweep{over = {a = exp.range(1, 9999)}, cmd = 'rm -f .exp/*; sleep 0.1; echo {}'}";
    Folder::new().lua(script).exits(1).says("deleted or moved");
}

#[test]
fn what_a_sweep_leaves_in_an_input_folder_does_not_undo_it() {
    let folder = Folder::new();
    let script = "e:sweep{inputs = {'.'}, cmd = 'mkdir -p __pycache__; echo {}'}";
    folder.lua(script).ok().says("1 completed");
    folder.lua(script).ok().says("1 skipped");
}

#[test]
fn scattered_failures_make_no_streak_when_they_are_tried_again() {
    let folder = Folder::new();
    let sweep = |last: u32, retries: u32| {
        let options = format!(
            "max_failures = 3, retries = {retries}, backoff = 0.3, cmd = '[ $(({{a}} % 2)) = 1 ] && echo {{}}'"
        );
        folder
            .lua(&format!(
                "e:sweep{{over = {{a = exp.range(1, {last})}}, {options}}}"
            ))
            .exits(5)
    };
    sweep(10, 1)
        .says("5 completed, 5 failed")
        .never_says("in a row");
    assert_eq!(folder.runs("/id").len(), 15);
    sweep(11, 0).says("1 completed, 3 failed");
    sweep(11, 0).says("3 failed");
    let mut tried_again = folder.runs("/vars/a")[16..21].to_vec();
    tried_again.sort();
    assert_eq!(tried_again, ["10", "2", "4", "6", "8"]);
}

#[test]
fn a_run_that_ended_before_a_signal_keeps_its_result_even_if_a_callback_held_it_up() {
    let folder = Folder::new();
    let cmd = "[ {a} = 1 ] || { until [ -f busy ]; do sleep 0.01; done; sleep 1000 & echo $! > pid; }; echo {}";
    let slow = "function() io.open('busy', 'w'):close() while true do end end";
    let sweep = folder.start_lua(
        &format!("e:sweep{{over = {{a = {{2, 1}}}}, jobs = 2, cmd = '{cmd}', on_result = {slow}}}"),
        "",
    );
    let leftover = folder.await_lines("pid", 1).remove(0);
    // exp ends what a child leaves behind only once it has settled how that child ended.
    wait_until("exp has seen the child end", || !is_alive(&leftover));
    sweep.signal(libc::SIGINT);
    sweep.wait().exits(130);
    assert_eq!(folder.runs("/status"), ["completed", "completed"]);
}

#[test]
fn a_lone_slot_with_a_comma_gets_a_note_unless_one_job_is_asked_for() {
    let sweep = |flags: &str| {
        let folder = Folder::new();
        let line =
            format!(r#"exp sweep e --independent a=1 {flags} -- echo '{{"gpus": "{{slot}}"}}'"#);
        let output = folder.sh(&line).ok();
        assert_eq!(folder.runs("/output/gpus"), ["0,1"]);
        output
    };
    sweep("--slots 0,1")
        .says("'0,1' is one slot")
        .says("write --slots 0 --slots 1");
    sweep("--slots 0,1 --jobs 2").says("'0,1' is one slot");
    sweep("--slots 0,1 --jobs 1").never_says("one slot");
    sweep("--slots 0,1 --slots 2,3").never_says("one slot");
}

#[test]
fn a_goal_that_exp_measures_needs_no_output() {
    for goal in ["duration_s", "cpu_s", "max_rss_mb"] {
        let folder = Folder::new();
        folder
            .sh(&format!(
                r#"exp sweep e --independent n=1,2 --no-shuffle --minimize {goal} -- '[ {{n}} = 1 ] || echo "{{\"kept\": 1}}"'
                   exp sweep e --independent n=3 -- true {{n}}"#
            ))
            .ok();
        assert_eq!(folder.runs("/status"), ["completed"; 3]);
        assert_eq!(folder.runs("/output/kept"), ["", "1", ""]);
    }
    Folder::new()
        .sh("exp race e --independent n=1,2 --minimize duration_s --budget runs=6 -- true {n}")
        .ok();
    Folder::new()
        .lua("print(e:search{space = {n = exp.int(1, 3)}, trials = 3, minimize = 'duration_s', fn = function() end}.status)")
        .prints_only("completed\n");

    for flags in ["--minimize loss", "--minimize duration_s --metrics log", ""] {
        let folder = Folder::new();
        folder.sh(&format!("exp sweep e {flags} -- true")).exits(5);
        assert_eq!(folder.runs("/failure"), ["no-output"]);
    }
}

#[test]
fn a_whole_float_reaches_the_child_as_a_float_if_its_variable_has_fractions() {
    let cmd = r#"cmd = 'echo "$EXP_PARAMS" >> env; tr -d " " < {params_file} >> file; echo {}'"#;
    let search = "minimize = 'duration_s', trials = 9";
    let half_and_one = [r#"{"f":0.5}"#, r#"{"f":1.0}"#];
    for (script, wanted) in [
        (
            format!("e:sweep{{over = {{f = {{0.5, 1.0}}}}, {cmd}}}"),
            half_and_one,
        ),
        (
            format!("e:set{{independents = {{f = {{1.0, 0.5}}}}}} e:sweep{{{cmd}}}"),
            half_and_one,
        ),
        (
            format!("for _, f in ipairs{{0.5, 1.0}} do e:run{{vars = {{f = f}}, {cmd}}} end"),
            half_and_one,
        ),
        (
            format!("e:search{{space = {{f = {{0.5, 1.0}}}}, {search}, {cmd}}}"),
            half_and_one,
        ),
        (
            format!("e:search{{space = {{f = {{1.0, 0.5}}}}, {search}, {cmd}}}"),
            half_and_one,
        ),
        (
            format!("e:sweep{{over = {{f = {{0.5, 1}}}}, {cmd}}}"),
            [r#"{"f":0.5}"#, r#"{"f":1}"#],
        ),
        (
            format!("e:sweep{{over = exp.zip{{f = {{0.5, 1.0}}, n = {{2^9, 2^10}}}}, {cmd}}}"),
            [r#"{"f":0.5,"n":512}"#, r#"{"f":1.0,"n":1024}"#],
        ),
    ] {
        let folder = Folder::new();
        folder.lua(&script).ok();
        let sorted = |mut texts: Vec<String>| {
            texts.sort();
            texts
        };
        assert_eq!(sorted(folder.lines("env")), wanted, "{script}");
        assert_eq!(sorted(folder.lines("file")), wanted, "{script}");
        assert_eq!(sorted(folder.runs("/vars/f")), ["0.5", "1"], "{script}");
    }

    let folder = Folder::new();
    folder
        .lua(&format!(
            "e:sweep{{cases = {{{{id = 'a', f = 1.0}}, {{id = 'b', f = 0.5}}}}, {cmd}}}"
        ))
        .ok();
    assert!(folder.read("env").contains(r#""f":1.0"#));
}

#[test]
fn integers_among_fractions_get_a_warning_where_only_json_can_carry_them() {
    let warning = "'f' has both integers and fractions";
    let sweep = |values: &str, cmd: &str| {
        Folder::new()
            .lua(&format!(
                "e:sweep{{over = {{f = {values}}}, cmd = '{cmd}'}}"
            ))
            .ok()
    };
    sweep("exp.linspace(0, 1, 3)", "echo $EXP_PARAMS").says(warning);
    sweep("exp.linspace(0.0, 1.0, 3)", "echo $EXP_PARAMS").never_says(warning);
    sweep("exp.linspace(0, 1, 3)", ": {f}; echo {}").never_says(warning);
}
