//! Signals, timeouts, and processes that outstay their run.

use libc::{SIGHUP, SIGINT, SIGTERM};

use crate::harness::{EXP, Folder, Process, is_alive, wait_until};

const STUBBORN: &str = "trap '' INT TERM HUP; sleep 1000 & echo $! >> pids; echo $$ >> pids; wait";

fn assert_all_end(folder: &Folder) {
    assert!(!folder.lines("pids").is_empty());
    wait_until("every process has ended", || {
        !folder.lines("pids").iter().any(|pid| is_alive(pid))
    });
}

#[test]
fn a_signal_reaches_each_group_and_the_runs_are_done_again() {
    for (signal, name) in [(SIGINT, "INT"), (SIGTERM, "TERM"), (SIGHUP, "HUP")] {
        let folder = Folder::new();
        // The saving is done by a grandchild, after its parent has exited with 0.
        folder.write(
            "worker",
            format!("trap 'sleep 0.2; echo >> saved; exit 0' {name}; echo $$ >> pids; while :; do sleep 0.05; done"),
        );
        let script = format!(
            "e:sweep{{over = {{a = {{1, 2, 3}}}}, jobs = 2, grace = 200, cmd = [[echo {{}}; [ -f saved ] && exit; trap 'exit 0' {name}; sh worker]]}}"
        );
        let sweep = folder.start_lua(&script, "");
        folder.await_lines("pids", 2);
        sweep.signal(signal);
        sweep
            .wait()
            .exits(128 + signal)
            .says("2 interrupted, 1 not launched");
        assert_eq!(folder.lines("saved").len(), 2);
        assert_eq!(folder.runs("/failure"), ["interrupted", "interrupted"]);
        folder.lua(&script).ok().says("3 completed");
    }
}

#[test]
fn a_group_keeps_its_grace_when_its_shell_is_gone() {
    let folder = Folder::new();
    folder.write(
        "worker",
        "trap 'sleep 0.3; echo > saved; exit' TERM; echo $$ >> pids; while :; do sleep 0.05; done",
    );
    let sweep = folder.start_lua("e:sweep{grace = 200, cmd = 'sh worker; true'}", "");
    folder.await_lines("pids", 1);
    sweep.signal(SIGTERM);
    sweep.wait().exits(143);
    assert!(folder.path("saved").exists());
}

#[test]
fn the_end_of_the_grace_or_a_second_signal_kills() {
    for (grace, signals_again) in [("0.2", false), ("'1h'", true)] {
        let folder = Folder::new();
        let sweep = folder.start_lua(
            &format!("e:sweep{{grace = {grace}, cmd = [[{STUBBORN}]]}}"),
            "",
        );
        folder.await_lines("pids", 2);
        sweep.signal(SIGINT).await_text("stopping 1 run");
        // Two signals in the same instant count as one, so this one repeats until it has been heard.
        wait_until("the children end", || {
            signals_again.then(|| sweep.signal(SIGINT));
            !is_alive(&folder.lines("pids")[1])
        });
        sweep.wait().exits(130);
        assert_all_end(&folder);
        assert_eq!(folder.runs("/failure"), ["interrupted"]);
    }
}

#[test]
fn a_busy_or_blocked_script_stops() {
    let scripts = [
        (
            "while true do pcall(function() print('ready') while true do end end) end",
            None,
        ),
        (
            "while true do coroutine.resume(coroutine.create(function() print('ready') while true do end end)) end",
            None,
        ),
        (
            "e:sweep{over = {a = 2}, fn = function() print('ready') while true do end end}",
            Some("interrupted"),
        ),
        (
            "os.execute('echo $$ >> pids; echo ready; exec sleep 1000')",
            None,
        ),
        (
            "print('ready') string.find(('a'):rep(200), ('a*'):rep(30) .. 'b')",
            None,
        ),
    ];
    for (script, failure) in scripts {
        let folder = Folder::new();
        let process = folder.start_lua(
            &format!("e:run{{vars = {{a = 1}}, cmd = 'echo {{}}'}} {script} print('went on')"),
            "",
        );
        process.await_text("ready").signal(SIGINT);
        process.wait().exits(130).never_says("went on");
        assert_eq!(
            folder.runs("/failure"),
            ["null"].into_iter().chain(failure).collect::<Vec<_>>()
        );
        wait_until("its command has ended", || {
            !folder.lines("pids").iter().any(|pid| is_alive(pid))
        });
    }
}

#[test]
fn a_command_of_the_script_dies_of_a_closed_pipe() {
    Folder::new()
        .lua("print(io.popen('while :; do echo y; done 2>/dev/null | head -n 1'):read('a'))")
        .ok()
        .prints("y");
}

#[test]
fn signals_that_the_caller_had_blocked_are_heard() {
    use std::os::unix::process::CommandExt;
    let folder = Folder::new();
    let cmd = "[ {a} = 1 ] || { echo >> second; exec sleep 1000; }; echo {}";
    let mut command = folder.command(EXP, &["sweep", "e", "--independent", "a=1,2", "--", cmd]);
    let block_all = || unsafe {
        let mut all: libc::sigset_t = std::mem::zeroed();
        libc::sigfillset(&mut all);
        libc::sigprocmask(libc::SIG_SETMASK, &all, std::ptr::null_mut());
        Ok(())
    };
    unsafe { command.pre_exec(block_all) };
    let sweep = Process::start(command);
    folder.await_lines("second", 1);
    sweep.signal(SIGTERM);
    sweep.wait().exits(143).says("1 completed");
}

#[test]
fn under_nohup_a_hangup_changes_nothing() {
    let folder = Folder::new();
    let sweep = folder.start(
        "exec nohup exp sweep e --independent a=1,2 -- 'echo >> began; until [ -f go ]; do sleep 0.01; done; echo {}'",
    );
    folder.await_lines("began", 1);
    sweep.signal(SIGHUP);
    folder.write("go", "");
    sweep.wait().ok().says("2 completed");
}

#[test]
fn a_timeout_ends_a_group_that_ignores_sigterm() {
    let folder = Folder::new();
    folder
        .start_lua(
            &format!("e:sweep{{grace = 0.1, cmd = [[{STUBBORN}]]}}"),
            "--timeout 1s",
        )
        .wait()
        .exits(5)
        .says("timed out after 1.0s");
    assert_eq!(folder.runs("/failure"), ["timeout"]);
    assert_all_end(&folder);
}

#[test]
fn a_grandchild_neither_delays_its_run_nor_survives_it() {
    let escapee =
        "setsid sh -c 'echo $$ >> pids; exec sleep 1000' & until [ -s pids ]; do sleep 0.01; done;";
    let mut starts = vec![
        "sleep 1000 & echo $! >> pids;",
        "yes noise & echo $! >> pids;",
    ];
    starts.extend(cfg!(target_os = "linux").then_some(escapee));
    for start in starts {
        let folder = Folder::new();
        folder
            .lua(&format!("e:sweep{{cmd = [[echo {{}}; {start}]]}}"))
            .ok();
        assert_all_end(&folder);
    }
}

#[test]
fn an_error_in_a_callback_ends_the_children_and_keeps_what_was_stored() {
    let folder = Folder::new();
    let cmd = "if [ {a} = 1 ]; then echo $$ >> pids; exec sleep 1000; fi; until [ -s pids ]; do sleep 0.01; done; echo {}";
    folder
        .lua(&format!(
            "e:sweep{{over = {{a = {{1, 2, 3}}}}, jobs = 2, cmd = '{cmd}',\non_result = function() error('oops') end}}"
        ))
        .exits(1)
        .says("sweep.lua:2: oops");
    assert_eq!(folder.runs("/failure"), ["interrupted", "null"]);
    assert_all_end(&folder);
}

#[test]
fn a_failing_write_ends_the_children_and_keeps_what_was_stored() {
    let folder = Folder::new();
    let cmd = "if [ {a} = 1 ]; then echo $$ >> pids; exec sleep 1000; fi; until [ -s pids ]; do sleep 0.01; done; yes | head -n 50000; echo {}";
    folder.write(
        "s.lua",
        format!(
            "exp.experiment('e'):sweep{{over = {{a = exp.range(1, 50)}}, jobs = 2, cmd = '{cmd}'}}"
        ),
    );
    let output = folder
        .sh("ulimit -f 4000; exp exec s.lua")
        .exits(1)
        .says("cannot write to")
        .says("disk");
    assert_all_end(&folder);
    folder.assert_intact();
    let reported = output
        .stderr
        .lines()
        .filter(|line| line.starts_with("done"))
        .count();
    assert!(reported > 0);
    assert_eq!(
        folder
            .runs("/status")
            .iter()
            .filter(|status| *status == "completed")
            .count(),
        reported
    );
}

#[test]
fn ctrl_z_suspends_the_children_and_their_clocks() {
    let is_stopped = |folder: &Folder, pid: &str| {
        let state = folder.sh(&format!("ps -o stat= -p {pid}")).stdout;
        state.trim().starts_with('T')
    };
    let waits = "echo $PPID >> pids; until [ -f go ]; do sleep 0.05; done";
    for (work, processes) in [
        (format!("cmd = 'echo $$ >> pids; {waits}; echo {{}}'"), 2),
        (
            format!("fn = function() os.execute('{waits}') for _ = 1, 1e6 do end return {{}} end"),
            1,
        ),
    ] {
        let folder = Folder::new();
        let started = std::time::Instant::now();
        let sweep = folder.start_lua(&format!("e:sweep{{timeout = 5, {work}}}"), "");
        let pids = folder.await_lines("pids", processes);
        sweep.signal(libc::SIGTSTP);
        wait_until("exp is stopped", || {
            is_stopped(&folder, &pids[processes - 1])
        });
        // A shell that is caught in vfork does not show as stopped, but it does not see the file either.
        folder.sh("touch go; sleep 6").ok();
        assert!(is_alive(&pids[0]));
        sweep.signal(libc::SIGCONT);
        sweep.wait().ok();
        let duration: f64 = folder.runs("/duration_s")[0].parse().unwrap();
        assert!(duration + 6.0 <= started.elapsed().as_secs_f64());
    }
}
