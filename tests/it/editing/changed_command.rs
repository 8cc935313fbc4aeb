//! A later sweep with another command: the variables that it inherits, and the runs that it is pooled with.

use crate::harness::{Folder, Output};

const POOLED: &str = "Runs of different commands are pooled";

fn project() -> Folder {
    let folder = Folder::new();
    folder.write("train.sh", r#"echo "{\"score\": $1.$2}""#);
    folder
}

fn sweep(folder: &Folder, flags: &str, words: &str) -> Output {
    folder
        .sh(&format!("exp sweep e {flags} -- sh train.sh {words}"))
        .ok()
}

/// How often `stats`, `describe` and the report give the note.
fn pooling_notes(folder: &Folder, place: &str) -> Vec<usize> {
    let read = |reader: &str| {
        folder
            .sh(&format!("cd '{place}'; exp {reader}"))
            .ok()
            .stdout
    };
    let on_the_page = crate::ui::saved_answer(&read("report e"), "answer")["notes"].to_string();
    let texts = [
        read("stats e --maximize score"),
        read("describe e"),
        on_the_page,
    ];
    texts
        .iter()
        .map(|text| text.matches(POOLED).count())
        .collect()
}

#[test]
fn a_leftover_variable_gets_a_warning_with_the_command_that_removes_it() {
    for (role, field) in [("control", "controls"), ("independent", "vars")] {
        let folder = project();
        sweep(
            &folder,
            &format!("--{role} lr=5 --independent n=1"),
            "{n} {lr}",
        )
        .never_says("note");
        sweep(&folder, "--independent n=2", "{n} 0").says("`exp var rm e lr`");
        folder.sh("exp var rm e lr").ok();
        sweep(&folder, "--independent n=3", "{n} 0").never_says("var rm");
        assert_eq!(folder.runs(&format!("/{field}/lr")), ["5", "5", ""]);
    }
}

#[test]
fn a_script_is_warned_of_a_leftover_control_too() {
    let folder = project();
    sweep(&folder, "--control lr=5", "1 {lr}");
    folder
        .lua("e:sweep{over = {n = {1, 2}}, cmd = 'sh train.sh {n} 0'}")
        .ok()
        .says("`exp var rm e lr`");
}

#[test]
fn a_variable_that_is_given_again_or_can_reach_the_program_gets_no_warning() {
    let folder = project();
    sweep(&folder, "--control lr=5 --independent n=1", "{n} 0");
    sweep(&folder, "--independent n=2", "{n} 0").never_says("var rm");
    sweep(&folder, "--control lr=5 --independent n=3", "{n} 1").never_says("var rm");
    sweep(&folder, "--independent n=4", "{n} 1 {params_file}").never_says("var rm");
    assert_eq!(folder.runs("/controls/lr"), ["5"; 4]);
}

#[test]
fn every_reader_notes_pooled_commands_until_they_are_refreshed() {
    for set_up in [
        "--independent n=1,2 --maximize score",
        "--independent n=1 --maximize score",
        "--independent n=1,2",
    ] {
        let folder = project();
        sweep(
            &folder,
            &format!("{set_up} --repeats 2"),
            "{n} {rep} --epochs=2",
        );
        assert_eq!(pooling_notes(&folder, "."), [0; 3], "{set_up}");
        sweep(&folder, "--repeats 4", "{n} {rep} --epochs=20");
        assert_eq!(pooling_notes(&folder, "."), [1; 3], "{set_up}");
        sweep(&folder, "--repeats 4 --refresh", "{n} {rep} --epochs=20");
        assert_eq!(pooling_notes(&folder, "."), [0; 3], "{set_up}");
    }
}

#[test]
fn a_renamed_project_pools_nothing_until_its_command_changes() {
    let folder = project();
    let script = "exp.experiment('e', {maximize = 'score'}):sweep{over = {n = {1, 2}}, repeats = tonumber(exp.args.repeats), \
                  cases = {{id = 'a', text = 'one'}, {id = 'b', text = \"it's two\"}}, \
                  cmd = {'sh', exp.script_dir .. '/train.sh', '{n}', '{rep}', '{text}', '{run_dir}', exp.args.more}}";
    folder
        .write("old/sweep.lua", script)
        .sh("mv train.sh old; cd old; exp exec sweep.lua --set repeats=2")
        .ok();
    folder
        .sh("mv old 'new one'; cd 'new one'; exp exec sweep.lua --set repeats=3")
        .ok()
        .says("4 completed");
    assert_eq!(pooling_notes(&folder, "new one"), [0; 3]);
    folder
        .sh("cd 'new one'; exp exec sweep.lua --set repeats=4 --set more=x")
        .ok();
    assert_eq!(pooling_notes(&folder, "new one"), [1; 3]);
}

#[test]
fn a_script_may_write_the_seed_into_the_command_and_give_each_point_its_own() {
    let folder = project();
    let script = "for n, flag in ipairs{'--fast', '--slow'} do for seed = 9, 11 do \
                  e:run{vars = {n = n, seed = seed}, cmd = {'sh', 'train.sh', n, seed, flag}} end end";
    folder.lua(script).ok();
    assert_eq!(pooling_notes(&folder, "."), [0; 3]);
}

#[test]
fn another_slot_after_a_rename_is_no_other_command() {
    let folder = project();
    let script = "exp.experiment('e'):sweep{slots = {exp.args.gpu}, repeats = tonumber(exp.args.repeats), \
                  cmd = {'sh', exp.script_dir .. '/train.sh', '{rep}', '{slot}'}}";
    folder
        .write("old/sweep.lua", script)
        .sh("mv train.sh old; cd old; exp exec sweep.lua --set repeats=2 --set gpu=7")
        .ok();
    folder
        .sh("mv old new; cd new; exp exec sweep.lua --set repeats=3 --set gpu=8")
        .ok()
        .says("1 completed");
    assert_eq!(pooling_notes(&folder, "new"), [0; 3]);
}
