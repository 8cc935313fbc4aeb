//! Renaming the project's folder is no change.

use super::{COMMIT, train};
use crate::harness::Folder;

/// Each uses `exp.script_dir` in another way.
const OPTIONS: [&str; 6] = [
    "cmd = {'sh', exp.script_dir .. '/train.sh', '{n}'}",
    "cmd = 'sh \"' .. exp.script_dir .. '/train.sh\" {n} {run_dir}', inputs = exp.script_dir .. '/data'",
    "cmd = 'sh train.sh {n}', cwd = exp.script_dir, env = {HERE = exp.script_dir}",
    "cmd = function(v) return {'sh', exp.script_dir .. '/train.sh', v.n} end",
    "cmd = {'sh', exp.script_dir .. '/train.sh', '{n}'}, code = false",
    "cmd = 'cat {a.stdout}', stages = {{name = 'a', cmd = {'sh', exp.script_dir .. '/train.sh', '{n}'}, \
     fill = exp.script_dir .. '/data', env = {HERE = exp.script_dir}}}",
];

/// Runs a sweep in the folder `old` after `set_up`, and again after `rename` has made that `new one`.
fn nothing_is_redone(set_up: &str, rename: &str) {
    for options in OPTIONS {
        let folder = Folder::new();
        let script = format!("exp.experiment('e'):sweep{{over = {{n = {{1, 2}}}}, {options}}}");
        folder
            .write("old/sweep.lua", &script)
            .write("old/train.sh", train(1))
            .write("old/data", "1");
        folder
            .sh(&format!("({set_up}); cd old; exp exec sweep.lua"))
            .ok();
        folder.sh(rename).ok();
        let exec = |flags: &str| {
            folder
                .sh(&format!("cd 'new one'; exp exec sweep.lua {flags}"))
                .ok()
        };
        exec("").says("0 completed").never_says("note");
        exec("--refresh").says("0 completed");
        if options.contains("code = false") {
            folder.write(
                "new one/sweep.lua",
                script.replace("'{n}'", "'{n}', 'more'"),
            );
        } else {
            folder.write("new one/train.sh", train(2));
        }
        exec("--refresh").says("2 completed");
    }
}

#[test]
fn refresh_redoes_nothing_after_the_project_is_renamed() {
    nothing_is_redone(":", "mv old 'new one'");
}

#[test]
#[ignore = "needs git"]
fn nor_when_it_is_a_repository_or_a_folder_in_one() {
    nothing_is_redone(&format!("cd old; {COMMIT}"), "mv old 'new one'");
    nothing_is_redone(COMMIT, "git mv old 'new one'");
}

#[test]
#[ignore = "needs git"]
fn stats_reports_an_edit_but_not_the_renaming_of_a_folder_in_a_repository() {
    let folder = Folder::new();
    let sweep = |place: &str, values: &str| {
        let sweep =
            format!("exp sweep e --independent n={values} --maximize score -- sh train.sh {{n}}");
        folder.sh(&format!("cd {place}; {sweep}; exp stats e")).ok()
    };
    folder.write("old/train.sh", train(1)).sh(COMMIT).ok();
    sweep("old", "1");
    folder.sh("git mv old new").ok();
    sweep("new", "1,2").never_says("different code");
    folder.write("new/train.sh", train(2));
    sweep("new", "1,2,3").prints("different code");
}
