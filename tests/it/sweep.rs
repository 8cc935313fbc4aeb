//! The main job: launch, record, and resume.

use serde_json::json;

use crate::harness::{Folder, column, repository};

/// A command that notes each launch.
const CMD: &str = r#"cmd = [[echo "$EXP_PARAMS" >> launched; echo '{"ok": 1}']]"#;

#[test]
fn the_quickstart_prints_a_table_and_a_second_call_launches_nothing() {
    let (folder, script) = (Folder::new(), repository("examples/quickstart.lua"));
    let first = folder
        .exp(&["exec", script.to_str().unwrap()])
        .ok()
        .prints("│ run")
        .says("8 completed");
    folder
        .exp(&["exec", script.to_str().unwrap()])
        .ok()
        .says("0 completed, 0 failed, 8 skipped")
        .prints_only(&first.stdout);
}

#[test]
fn a_grid_extended_by_one_value_runs_only_the_new_points() {
    let folder = Folder::new();
    folder
        .lua(&format!(
            "e:sweep{{over = {{a = {{1, 2}}, b = {{'x', 'y'}}}}, {CMD}}}"
        ))
        .ok();
    folder
        .lua(&format!(
            "e:sweep{{over = {{a = {{3, 1, 2}}, b = {{'x', 'y'}}}}, {CMD}}}"
        ))
        .ok()
        .says("2 completed, 0 failed, 4 skipped");
    assert_eq!(
        folder.lines("launched")[4..],
        [r#"{"a":3,"b":"x"}"#, r#"{"a":3,"b":"y"}"#]
    );
    assert_eq!(folder.sql("SELECT status FROM experiments"), "completed");
}

#[test]
fn raising_repeats_adds_only_the_new_ones() {
    let folder = Folder::new();
    for repeats in [1, 3, 5] {
        folder
            .lua(&format!(
                "e:sweep{{over = {{a = 1}}, repeats = {repeats}, {CMD}}}"
            ))
            .ok();
    }
    assert_eq!(
        column(&folder.json("compare e"), "/rep"),
        ["1", "2", "3", "4", "5"]
    );
}

#[test]
fn a_zip_crossed_with_a_conditional_space_finishes_with_nothing_remaining() {
    let folder = Folder::new();
    let space = "exp.zip{a = {1, 2}, b = {'x', 'y'}} * (exp.grid{s = 'plain'} + exp.grid{s = 'wide', w = {3, 5}})";
    folder
        .lua(&format!("e:sweep{{over = {space}, {CMD}}}"))
        .ok()
        .says("6 completed");
    assert_eq!(
        folder.lines("launched")[..2],
        [
            r#"{"a":1,"b":"x","s":"plain"}"#,
            r#"{"a":1,"b":"x","s":"wide","w":3}"#
        ]
    );
    folder.lua("print(#e:remaining())").ok().prints_only("0\n");
    assert_eq!(folder.json("describe e")["status"], "completed");
    folder.sh("exp var set e --independent w=3,5").ok();
    assert_eq!(folder.json("describe e")["planned_runs"], 16);
}

#[test]
fn an_awkward_value_arrives_whole_in_every_form_of_cmd() {
    let value = r#"a b 'c' "d" $HOME $(touch ran) `touch ran` e=f \ {v} * -x"#;
    let forms = [
        r#"{"printf", "%s", "{v}"}"#,
        r#"{"printf", {"%s", {"{v}"}}}"#,
        "[[printf %s {v}]]",
        r#"[[printf %s "{v}"]]"#,
        "[[printf %s '{v}']]",
        r#"function(vars) return {"printf", "%s", vars.v} end"#,
        r#"function() return "printf %s {v}" end"#,
        r#"function(vars) return {"sh", "-c", 'printf %s "${1#--v=}"', "sh", exp.flags(vars)} end"#,
        r#"[[printf %s "$V"]], env = {V = "{v}"}"#,
        r#"{"cat"}, stdin = "{v}""#,
    ];
    for form in forms {
        let folder = Folder::new();
        folder
            .lua(&format!(
                "e:sweep{{over = {{v = [[{value}]]}}, parse = function(out) return {{got = out}} end, cmd = {form}}}"
            ))
            .ok();
        assert_eq!(folder.runs("/output/got"), [value], "{form}");
        assert!(!folder.path("ran").exists());
    }
}

#[test]
fn a_changed_control_runs_again_and_gets_a_column() {
    let folder = Folder::new();
    let sweep = |model: &str| {
        folder
            .lua(&format!(
                "e:set{{controls = {{model = '{model}'}}}} e:sweep{{over = {{a = 1}}, {CMD}}}"
            ))
            .ok()
    };
    sweep("small");
    assert_eq!(column(&folder.json("compare e"), "/model"), [""]);
    sweep("large").says("1 completed");
    sweep("small").says("0 completed");
    assert_eq!(
        column(&folder.json("compare e"), "/model"),
        ["small", "large"]
    );
}

#[test]
fn a_control_that_becomes_a_variable_keeps_its_runs() {
    let folder = Folder::new();
    folder
        .lua(&format!(
            "e:set{{controls = {{model = 'small'}}}} e:sweep{{over = {{a = 1}}, {CMD}}}"
        ))
        .ok();
    folder
        .lua(&format!(
            "e:sweep{{over = {{a = 1, model = {{'small', 'large'}}}}, {CMD}}}"
        ))
        .ok()
        .says("1 completed, 0 failed, 1 skipped");
    assert_eq!(
        column(&folder.json("compare e"), "/model"),
        ["small", "large"]
    );
}

#[test]
fn runs_by_hand_count_and_numbers_take_their_spelling() {
    let folder = Folder::new();
    folder.sh("exp create e; exp var set e --independent t=1.0,0.50; exp run record $(exp run start e --t=1.0 --note=x) --output {}").ok();
    folder
        .lua(&format!(
            "e:sweep{{over = {{t = {{1, 0.5, 2^10, '010'}}}}, {CMD}}}"
        ))
        .ok()
        .says("3 completed, 0 failed, 1 skipped");
    assert_eq!(folder.runs("/vars/t"), ["1.0", "0.50", "1024", "010"]);
}

#[test]
fn a_changed_command_is_named_and_rerun_adds_runs() {
    let folder = Folder::new();
    folder.sh("exp sweep e --independent a=1,2 -- echo {}").ok();
    folder
        .sh("exp sweep e -- echo {}")
        .ok()
        .never_says("another command");
    folder
        .sh("exp sweep e -- echo '{ }'")
        .ok()
        .says("2 skipped runs used another command")
        .says("--rerun");
    folder.sh("exp sweep e --rerun -- echo '{ }'").ok();
    assert_eq!(folder.runs("/vars/a"), ["1", "2", "1", "2"]);
}

#[test]
fn each_kind_of_failure_has_its_reason_and_the_sweep_goes_on() {
    let folder = Folder::new();
    let script = r#"local cmds = {{"no-such-program"}, [[echo '{"kept":1}'; echo boom >&2; exit 3]], "echo hi", "kill -9 $$", "echo {}"}
        e:sweep{over = {n = {1, 2, 3, 4, 5}}, cmd = function(vars) return cmds[vars.n] end}
        e:sweep{over = {n = 6}, fn = function() error("no good") end}
        e:sweep{over = {n = 7}, cmd = "true", parse = function() error("unreadable") end}"#;
    folder
        .lua(script)
        .exits(5)
        .says("n=2: exited with status 3\n  | boom\n  see: exp run logs")
        .says("sweep.lua:3: no good");
    assert_eq!(
        folder.runs("/failure"),
        [
            "spawn",
            "exit",
            "no-output",
            "signal",
            "null",
            "error",
            "error"
        ]
    );
    assert_eq!(folder.runs("/output/kept")[1], "1");
    assert_eq!(folder.json("status e")["status"], "failed");
    folder
        .lua(script)
        .exits(5)
        .says("0 completed, 4 failed, 1 skipped");
}

#[test]
fn a_lua_error_names_its_line_and_keeps_the_runs() {
    let folder = Folder::new();
    folder
        .lua(&format!("e:sweep{{{CMD}}}\nlocal x = nil + 1"))
        .exits(1)
        .says("sweep.lua:2:")
        .never_says("traceback");
    assert_eq!(folder.runs("/status"), ["completed"]);
    folder.lua("\n\nx = = 1").exits(1).says("sweep.lua:3:");
    folder
        .lua("\nerror({code = 7})")
        .exits(1)
        .says(r#"sweep.lua:2: {"code":7}"#);
    folder
        .lua("local function f() return 1 + f() end f()")
        .exits(1)
        .says("stack overflow");
    folder
        .lua("e:swep{}")
        .exits(1)
        .says("did you mean 'sweep'?");
}

#[test]
fn exit_codes_pass_through_lua() {
    let folder = Folder::new();
    folder
        .lua("exp.get_run('ZZZZZZZZ')")
        .exits(3)
        .says("sweep.lua:1: no run");
    folder.lua("exp.json.decode('{')").exits(4);
    folder
        .lua("pcall(exp.json.decode, '{') error('other')")
        .exits(1);
    folder
        .lua("pcall(os.exit, 7) print('not reached')")
        .exits(7)
        .prints_only("");
    folder.lua("e:delete() e:describe()").exits(2);
}

#[test]
fn a_bad_placeholder_launches_nothing_and_leaves_the_plan() {
    let folder = Folder::new();
    folder
        .lua("e:sweep{over = {width = 1}, cmd = 'touch ran {widht}'}")
        .exits(1)
        .says("sweep.lua:1:")
        .says("did you mean 'width'?");
    folder
        .lua("e:sweep{over = exp.points{{a = 1, b = 1}, {a = 2}}, cmd = 'touch ran {b}'}")
        .exits(1)
        .says("{b} has no value at the point a=2");
    assert!(!folder.path("ran").exists());
    assert_eq!(folder.json("describe e")["planned_runs"], json!(null));
}

#[test]
fn a_dry_run_lists_commands_and_stores_nothing() {
    let folder = Folder::new();
    let script = "e:sweep{over = {a = {1, 'x y'}}, cmd = {'touch', '{a}'}} io.stderr:write(e:best{maximize = 'k'}.id)";
    folder
        .start_lua(script, "--dry-run")
        .wait()
        .ok()
        .prints_only("touch 1\ntouch 'x y'\n");
    folder
        .start_lua("repeat until e:run{cmd = 'true'}.output.done", "--dry-run")
        .wait()
        .ok()
        .says("the dry run ends");
    assert!(!folder.path(".exp").exists() && !folder.path("1").exists());
    folder
        .sh("exp sweep e --independent a=1 -- echo {}; exp export e > before")
        .ok();
    folder
        .sh("exp sweep e --independent a=1,2 --dry-run -- echo {a}; exp export e | cmp - before")
        .ok()
        .prints_only("echo 2\n");
}

#[test]
fn json_format_puts_one_object_on_stdout() {
    let folder = Folder::new();
    let script = "print('said') io.write('written') os.execute('echo run') e:sweep{over = {a = {0, 1}}, cmd = 'echo {}; exit {a}'}";
    let summary = folder
        .start_lua(script, "--format json")
        .wait()
        .exits(5)
        .says("said")
        .says("written")
        .json();
    assert_eq!(
        (
            &summary["completed"],
            &summary["failed"],
            &summary["skipped"]
        ),
        (&json!(1), &json!(1), &json!(0))
    );
    assert_eq!(summary["failures"][0]["vars"], json!({"a": "1"}));
}

#[test]
fn arguments_modules_and_stdin_reach_the_script() {
    let folder = Folder::new();
    folder.write("in here/helper.lua", "return 'found'");
    folder.write(
        "in here/s.lua",
        "print(exp.args.k, arg[1], require('helper'), require('exp') == exp, exp.script_dir:sub(-7))",
    );
    folder
        .sh("exp exec 'in here/s.lua' --set k=a=b -- --db")
        .ok()
        .prints_only("a=b\t--db\tfound\ttrue\tin here\n");
    folder
        .sh("echo 'print(#exp.list())' | exp exec -")
        .ok()
        .prints_only("0\n");
    assert!(!folder.path(".exp").exists());
}

#[test]
fn a_loop_of_runs_replays_from_the_store() {
    let folder = Folder::new();
    let script = r#"local x = 1 while x < 10 do x = e:run{vars = {x = x}, cmd = [[echo {x} >> launched; echo "{\"next\": $(({x} * 2))}"]]}.output.next end print(x)"#;
    folder.lua(script).ok().prints_only("16\n");
    folder
        .lua(&script.replace("< 10", "< 20"))
        .ok()
        .prints_only("32\n")
        .says("1 completed, 0 failed, 4 skipped");
    assert_eq!(folder.lines("launched"), ["1", "2", "4", "8", "16"]);
    assert_eq!(folder.json("status e")["status"], "completed");
}

#[test]
fn it_says_when_a_scripted_plan_becomes_a_cross_product() {
    for change in [
        "var set e --independent c=1,2",
        "sweep e --independent c=1,2 --dry-run -- true",
    ] {
        let folder = Folder::new();
        folder.lua("e:sweep{over = exp.zip{a = {1, 2, 3}, b = {4, 5, 6}}, repeats = 4, cmd = 'echo {}'}").ok();
        folder
            .sh(&format!("exp {change}"))
            .ok()
            .says("planned 3 points; the plan is now every combination, 18 points");
        folder
            .sh(&format!(
                "exp var set e --independent d=1 2>/dev/null; exp {change}"
            ))
            .ok()
            .never_says("planned");
    }
}

#[test]
fn a_refused_exp_sweep_changes_nothing() {
    let folder = Folder::new();
    folder
        .sh("exp sweep e --independent a=1 -- echo {}; exp export e > before")
        .ok();
    for name in ["e", "new"] {
        folder
            .sh(&format!(
                "exp sweep {name} --independent a=2 -- echo {{slip}}"
            ))
            .exits(1)
            .says("unknown placeholder");
    }
    folder
        .sh("exp export e | cmp - before; exp status new")
        .exits(2);
}

#[test]
fn a_dry_run_ends_quietly_only_for_want_of_a_result() {
    let dry_run = |rest: &str| {
        let script = format!("local seen e:sweep{{over = {{a = 1}}, cmd = 'echo {{}}'}} {rest}");
        Folder::new().start_lua(&script, "--dry-run").wait()
    };
    let waiting = [
        "print(e:best{maximize = 'm'}.vars.a)",
        "print(('%.2f'):format((e:compare()[1] or {}).m))",
        "print(io.open('out.txt'):read('a'))",
        "e:sweep{over = {a = 2}, cmd = 'true', on_result = function(run) seen = run end} print(seen.id)",
    ];
    for rest in waiting {
        dry_run(rest).ok().says("the dry run ends");
    }
    let broken = [
        "f:sweep{}",
        "e:sweep{}",
        "error('unknown model vanilla')",
        "e:compare() error('attempt to index a nil value')",
        "e:compare() e:swep{}",
        "e:compare() e:sweep{cmd = {'a', nil, 'b'}}",
    ];
    for rest in broken {
        dry_run(rest).exits(1).never_says("the dry run ends");
    }
}

#[test]
fn points_at_the_former_values_of_linspace_stay_done() {
    let folder = Folder::new();
    folder.lua("e:sweep{over = {x = {-1, -0.33333333333333337, 0.33333333333333326}}, cmd = 'echo {}'}").ok();
    for counts in ["1 completed, 0 failed, 3 skipped", "4 skipped"] {
        folder
            .lua("e:sweep{over = {x = exp.linspace(-1, 1, 4)}, cmd = 'echo {}'}")
            .ok()
            .says(counts);
    }
    Folder::new()
        .lua("print(exp.json.encode(exp.linspace(-1, 1, 4)))")
        .prints("[-1,-0.3333333333333333,0.3333333333333333,1]");
}

#[test]
fn a_loop_of_runs_sees_each_edit_and_each_revert_of_its_inputs() {
    let script = "for _, text in ipairs{1, 2, 1, 3, 2} do
        io.open('in/x', 'w'):write(text):close()
        io.write(e:run{inputs = 'in', cmd = [[cat in/x >> launched; echo '{\"x\":' $(cat in/x) '}']]}.output.x)
      end";
    let folder = Folder::new();
    folder
        .write("in/x", "")
        .lua(script)
        .ok()
        .prints_only("12132");
    assert_eq!(folder.read("launched"), "123");
}
