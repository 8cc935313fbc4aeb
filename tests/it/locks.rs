//! SQLite's locks: exp neither drops them nor holds them while it waits.

use libc::SIGKILL;

use crate::harness::{DATABASE, Folder, column};

/// Every run has another process open and close the database, which deletes the log of a sweep that holds no lock.
/// The last one waits to be killed. Returns how many runs are stored after that.
fn survivors(before: &str, options: &str) -> (Folder, usize) {
    let folder = Folder::new();
    folder
        .sh("exp create e; mkdir data; ln .exp/experiments.db data/hard; ln -s ../.exp/experiments.db-shm data/soft")
        .ok();
    let cmd = "exp list >/dev/null; [ {a} != 6 ] || { echo >> last; exec sleep 100; }; echo {}";
    let script = format!("{before} e:sweep{{over = {{a = exp.range(1, 6)}}, cmd = [[{cmd}]], {options}}}");
    let sweep = folder.start_lua(&script, "");
    folder.await_lines("last", 1);
    sweep.signal(SIGKILL);
    assert_eq!(sweep.wait().stderr.matches("done   ").count(), 5);
    let stored = folder.runs("/status").iter().filter(|status| *status == "completed").count();
    // This ends the child that still waits.
    folder.sh("exp sweep other -- echo {}").ok();
    folder.assert_intact();
    (folder, stored)
}

#[test]
fn artifacts_and_inputs_pass_over_the_database_under_any_name() {
    for options in ["artifacts = '.'", "artifacts = {'.exp/*', 'data/hard', 'data/soft'}", "inputs = {'.exp', 'data'}"]
    {
        let (folder, stored) = survivors("", options);
        assert_eq!(stored, 5, "{options}");
        let names = column(&folder.json(&format!("run show {}", folder.runs("/id")[0]))["artifacts"], "/name");
        assert!(names.iter().all(|name| name == "sweep.lua"), "{names:?}");
    }
}

#[test]
fn a_script_cannot_open_the_database() {
    let attempts = "local run = exp.experiment('other'):start()
        local calls = {io.open, io.lines, io.input, io.output, loadfile, dofile, exp.read, function(p) run:artifact(p) end}
        for _, call in ipairs(calls) do for _, path in ipairs{'data/hard', 'data/soft', '.exp/experiments.db-wal'} do
          assert(select(2, pcall(call, path)):find('it is the database'))
        end end collectgarbage()";
    assert_eq!(survivors(attempts, "").1, 5);
}

#[test]
fn an_input_folder_that_holds_the_database_stays_the_same() {
    let folder = Folder::new();
    folder.write("s.lua", "exp.experiment('e'):sweep{over = {a = {1, 2}}, inputs = '.', cmd = 'echo {}'}");
    folder.sh("exp --db runs.db exec s.lua").ok().says("2 completed");
    folder.sh("exp --db runs.db exec s.lua").ok().says("2 skipped");
}

#[test]
fn no_command_takes_a_file_of_the_database_for_a_users() {
    let folder = Folder::new();
    let run = folder.start_run();
    folder.sh(&format!("ln {DATABASE} link; echo 1 > f; exp run artifact {run} f")).ok();
    for path in ["link", ".exp/experiments.db-wal", ".exp/experiments.db-journal"] {
        let commands = [
            format!("report e -o {path}"),
            format!("run get {run} f -o {path}"),
            format!("run artifact {run} {path}"),
            format!("run record {run} --output ./{path}"),
        ];
        for command in commands {
            folder.sh(&format!("exp {command}")).exits(1).says("it is the database");
        }
    }
    folder.lua("e:sweep{inputs = 'link', cmd = 'echo {}'}").exits(1).says("it is the database");
    folder.assert_intact();
}
