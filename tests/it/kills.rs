//! `kill -9`, and several processes on one experiment.

use std::collections::HashSet;
use std::time::Duration;

use libc::SIGKILL;

use crate::harness::{Folder, Output, is_alive, wait_until};

/// Starts a sweep and kills it. However slow the machine, most rounds kill it among the runs, and some before them.
fn kill_at_a_random_moment(folder: &Folder, script: &str, round: u32, seed: &mut u64) -> Output {
    *seed = seed
        .wrapping_mul(6364136223846793005)
        .wrapping_add(1442695040888963407);
    let sweep = folder.start_lua(script, "--verbose");
    if !round.is_multiple_of(5) {
        wait_until("a run is done, or only the last is left", || {
            sweep.has_said("done   ") || sweep.has_said(": 1 to run")
        });
    }
    // The sleep picks the moment of the kill; nothing waits on it.
    std::thread::sleep(Duration::from_micros((*seed >> 33) % 20_000));
    sweep.signal(SIGKILL);
    sweep.wait()
}

#[test]
fn random_kills_lose_nothing_that_was_reported() {
    let folder = Folder::new();
    let script = r#"e:sweep{over = {a = exp.range(1, 600)}, jobs = 3, cmd = [[[ {a} != 600 ] || [ -f last ] || sleep 100; sleep 0.00$(({a} % 9)); echo '{"a": {a}}']]}"#;
    let (mut seed, mut reported) = (7u64, Vec::new());
    for round in 0..25 {
        let stderr = kill_at_a_random_moment(&folder, script, round, &mut seed).stderr;
        reported.extend(
            stderr
                .lines()
                .filter_map(|line| Some(line.strip_prefix("done   ")?[..8].to_owned())),
        );
        if !reported.is_empty() {
            folder.assert_intact();
            assert!(!folder.runs("/status").contains(&"running".into()));
        }
    }
    folder.write("last", "").lua(script).ok();
    let rows = folder.json("compare e");
    let stored: HashSet<_> = crate::harness::column(&rows, "/run")
        .iter()
        .map(|id| id[18..].to_owned())
        .collect();
    assert!(!reported.is_empty() && reported.iter().all(|id| stored.contains(id)));
    assert_eq!(
        (
            stored.len(),
            crate::harness::column(&rows, "/a")
                .iter()
                .collect::<HashSet<_>>()
                .len()
        ),
        (600, 600)
    );
    folder.sh("ls .exp").prints_only("experiments.db\n");
}

#[test]
fn the_next_exec_ends_the_survivors_before_it_runs_their_points() {
    let folder = Folder::new();
    // The second child has dropped its environment, so only its stored identity can find it.
    let cmd = "if [ -f again ]; then ! grep -s '^State:.[^Z]' $(sed 's,.*,/proc/&/status,' pids) && echo {}; exit; fi
        echo $$ >> pids; [ {a} = 1 ] && exec sleep 1000; exec env -i sleep 1000";
    let script = format!("e:sweep{{over = {{a = {{1, 2}}}}, jobs = 2, cmd = [[{cmd}]]}}");
    let (sweep, by_hand) = (folder.start_lua(&script, ""), folder.start_run());
    let pids = folder.await_lines("pids", 2);
    wait_until("both are on record", || {
        folder.sql("SELECT count(process) FROM runs") == "2"
    });
    assert_eq!(folder.runs("/status"), ["running"; 3]);
    sweep.signal(SIGKILL);
    sweep.wait();
    assert_eq!(
        folder
            .runs("/failure")
            .iter()
            .filter(|failure| *failure == "lost")
            .count(),
        2
    );
    assert!(pids.iter().all(|pid| is_alive(pid)));
    folder
        .write("again", "")
        .lua(&script)
        .ok()
        .says("ended 2 commands");
    assert!(!pids.iter().any(|pid| is_alive(pid)));
    assert_eq!(
        folder.json(&format!("run show {by_hand}"))["status"],
        "running"
    );
}

#[test]
fn a_pid_that_another_process_has_now_is_left_alone() {
    let folder = Folder::new();
    let script =
        "e:sweep{cmd = '[ -f pids ] && echo {} && exit; echo $$ >> pids; exec sleep 1000'}";
    let (sweep, _bystander) = (
        folder.start_lua(script, ""),
        folder.start("echo $$ > bystander; exec sleep 1000"),
    );
    let (pid, bystander) = (
        folder.await_lines("pids", 1).remove(0),
        folder.await_lines("bystander", 1).remove(0),
    );
    wait_until("it is on record", || {
        folder.sql("SELECT count(process) FROM runs") == "1"
    });
    sweep.signal(SIGKILL);
    sweep.wait();
    unsafe { libc::kill(pid.parse().unwrap(), SIGKILL) };
    let reuse = format!(
        "UPDATE runs SET process = '{bystander}' || substr(process, {}) || '0'",
        pid.len() + 1
    );
    rusqlite::Connection::open(folder.path(crate::harness::DATABASE))
        .unwrap()
        .execute(&reuse, [])
        .unwrap();
    folder.lua(script).ok();
    assert!(is_alive(&bystander));
}

#[test]
fn rivals_launch_each_point_once_even_those_that_fail() {
    let folder = Folder::new();
    // No run ends before every process has one under way, so all four contend for the rest. No process ends before the
    // others, since one that came later would rightly try the failed points again.
    let script = "exp.experiment('e'):sweep{over = {a = exp.range(1, 200)}, jobs = 2, cmd = 'echo {a} >> launched; touch by.$PPID; until [ $(ls by.* | wc -l) = 4 ]; do sleep 0.01; done; [ $(({a} % 10)) != 0 ] && echo {}'}
        os.execute('echo >> over; until [ $(wc -l < over) = 4 ]; do sleep 0.01; done')";
    folder.write("s.lua", script);
    let rivals: Vec<_> = (0..4).map(|_| folder.start("exp exec s.lua")).collect();
    rivals
        .into_iter()
        .for_each(|rival| drop(rival.wait().never_says("error")));
    let mut launched: Vec<u32> = folder
        .lines("launched")
        .iter()
        .map(|a| a.parse().unwrap())
        .collect();
    launched.sort();
    assert_eq!(launched, (1..=200).collect::<Vec<_>>());
}

#[test]
fn one_run_waits_for_the_rival_that_has_its_point() {
    let folder = Folder::new();
    let script = r#"print(e:run{cmd = [[echo >> launched; until [ -f go ]; do sleep 0.01; done; echo '{"v": 7}']]}.output.v)"#;
    let first = folder.start_lua(script, "");
    folder.await_lines("launched", 1);
    folder
        .sh("exp delete e --force")
        .exits(1)
        .says("a sweep is running");
    let second = folder.start("exec exp exec sweep.lua");
    second.await_text("waiting for another exp process");
    folder.write("go", "");
    [first, second]
        .into_iter()
        .for_each(|process| drop(process.wait().ok().prints("7")));
    assert_eq!(folder.lines("launched").len(), 1);
}

/// Puts a file that nobody has locked in place of the lock, as a host sees it whose file system keeps locks to one node.
pub fn move_to_another_host(folder: &Folder) -> String {
    let lock = folder.sh("ls .exp/*.db-exec-*").ok().stdout;
    let lock = lock.trim();
    folder
        .write("copy", "{\"host\": \"elsewhere\", \"boot\": \"0\"}\n")
        .sh(&format!("mv copy {lock}"))
        .ok();
    lock.to_owned()
}

#[test]
fn a_process_on_another_host_lives_for_as_long_as_its_heart_beats() {
    let folder = Folder::new();
    let script = "e:sweep{cmd = 'echo >> launched; until [ -f go ]; do sleep 0.05; done; echo {}'}";
    let sweep = folder.start_lua(script, "");
    folder.await_lines("launched", 1);
    let lock = move_to_another_host(&folder);
    let age = format!("touch -t 202001010000 {lock}");
    folder.sh(&age).ok();
    wait_until("it has touched its lock", || {
        folder
            .sh(&format!("find {lock} -mtime -1"))
            .stdout
            .contains(&lock)
    });
    folder.lua(script).ok().says("left to another exp process");
    assert_eq!(folder.runs("/status"), ["running"]);
    assert_eq!(folder.json("status e")["active"], true);

    sweep.signal(libc::SIGKILL);
    sweep.wait();
    assert_eq!(folder.runs("/status"), ["running"]);
    folder.sh(&age).ok();
    assert_eq!(folder.runs("/failure"), ["lost"]);
    folder.write("go", "").lua(script).ok().says("1 completed");
}

#[test]
fn random_kills_repeat_no_stage_and_leave_none_half_made() {
    let folder = Folder::new();
    // Each stage writes its file in two halves, and the step after it fails on a file that is not whole.
    let script = r#"e:sweep{over = {a = exp.range(1, 30), b = {1, 2}, c = {1, 2}}, jobs = 3, stages = {
        {name = 'first', cmd = 'printf {a} > {run_dir}/f; sleep 0.00$(({a} % 9)); echo . >> {run_dir}/f'},
        {name = 'second', cmd = 'grep -x {a}. {first.dir}/f > {run_dir}/f && sleep 0.004 && echo {b} >> {run_dir}/f'},
    }, cmd = [[[ {a}{b}{c} != 3022 ] || [ -f last ] || sleep 100; [ "$(cat {second.dir}/f | tr -d '\n')" = {a}.{b} ] && echo {}]]}"#;
    let mut seed = 11u64;
    for round in 0..20 {
        kill_at_a_random_moment(&folder, script, round, &mut seed);
    }
    folder.write("last", "").lua(script).ok();
    folder.assert_intact();
    let completed = "SELECT group_concat(count, ' ') FROM (SELECT count(*) || '/' || count(DISTINCT stage_key) AS count
        FROM runs WHERE status = 'completed' GROUP BY stage ORDER BY stage)";
    assert_eq!(folder.sql(completed), "120/0 30/30 60/60");
    let failures = "SELECT group_concat(DISTINCT failure) FROM runs";
    assert_eq!(folder.sql(failures), "lost");
    assert_ne!(
        folder.sql("SELECT count(stage) FROM runs WHERE failure = 'lost'"),
        "0"
    );
    assert_eq!(
        folder.json("compare e --current").as_array().unwrap().len(),
        120
    );
}
