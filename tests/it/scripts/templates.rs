//! Templates of one's own, and the values of `--set`.

use serde_json::json;

use crate::harness::Folder;

const CIRCUIT: &str = r#"return {controls = {C = 1, L = 5}, independents = {R = {1, 2}},
    run = function(e) e:sweep{env = {THREADS = 2}, cmd = [[echo '{"tau": {R}{C}, "note": "{tag}"}']]} end}"#;

#[test]
fn a_stored_value_that_overrides_the_template_is_named_and_can_be_reproduced() {
    let folder = Folder::new();
    folder.write("t.lua", CIRCUIT);
    folder
        .sh(r"exp exec t.lua --set C=2 --set L=5 --set R=3,4 --set 'tag=a\,b' --set minimize=tau")
        .ok()
        .never_says("note:");
    let command = r"exp exec t.lua --set C=2 --set R=3,4 --set 'tag=a\,b' --set minimize=tau";
    folder
        .sh("exp exec t.lua")
        .ok()
        .says("the stored C=2 overrides the template's C=1; to go back, add --set C=1")
        .says("the stored R=3,4 overrides")
        .says(&format!("in a fresh folder: {command}"))
        .never_says("L=5");
    assert_eq!(folder.json("describe t")["resume_command"], command);

    let fresh = Folder::new();
    fresh.write("t.lua", CIRCUIT).sh(command).ok();
    let table = "exp compare t --format csv --cols R,tau,note | cut -d, -f2-";
    fresh
        .sh(table)
        .prints("32")
        .prints_only(&folder.sh(table).stdout);

    folder.sh("exp exec t.lua --set C=1 --set R=1,2").ok();
    folder.sh("exp exec t.lua").ok().never_says("overrides");
}

#[test]
fn a_key_that_a_script_never_reads_gets_a_warning_before_anything_runs() {
    let folder = Folder::new();
    folder.write(
        "lib/m.lua",
        "local args = exp.args return args['mesh-size']",
    );
    let script = "require('lib.m') -- exp.args.oder
        e:sweep{over = {n = exp.args.order or 1}, cmd = 'echo {}'}";
    let run = |script, flags| folder.start_lua(script, flags).wait().ok();
    let output = run(script, "--set oder=2").says(
        "--set oder has no effect, since sweep.lua never reads exp.args.oder; did you mean 'order'?",
    );
    assert!(output.stderr.starts_with("note: --set"));
    run("", "--set a=1").says("--set a has no effect");
    run(script, "--set order=2 --set mesh-size=1").never_says("no effect");
    for script in [
        "e:set{controls = exp.args}",
        "local given = exp.args print(given.a)",
        "for _, key in ipairs{'a'} do print(exp.args[key]) end",
        "dofile('lib/' .. 'm.lua')",
        "require('lib.' .. 'm')",
    ] {
        run(script, "--set a=1").never_says("no effect");
    }
}

#[test]
fn so_does_a_control_that_a_template_does_not_use() {
    let folder = Folder::new();
    folder.write("t.lua", CIRCUIT);
    folder
        .sh("exp exec t.lua --set tag=x --set c=2 --set repeats=2")
        .ok()
        .says("--set c only labels the runs, since neither t.lua nor the command uses 'c'")
        .says("--set repeats has no effect")
        .never_says("--set tag");
    folder
        .sh("exp exec custom --set a=1 -- echo '{\"a\": {a}}'; exp exec custom --set b=1 -- 'echo $EXP_PARAMS'")
        .ok()
        .never_says("only labels");
    folder
        .write("e.lua", "return {independents = {n = {1}}}")
        .sh("exp exec e.lua --set repeats=3 -- echo {}")
        .ok()
        .never_says("no effect");
    assert_eq!(folder.runs("/id").len(), 3);
}

#[test]
fn a_copy_of_a_built_in_template_takes_options_and_a_report_of_its_own() {
    let folder = Folder::new();
    let copy = |fields: &str| {
        let source = folder.sh("exp templates show strategy-sweep --source").ok();
        let source = source.stdout.replace("options = {},", fields);
        folder.write(".exp/templates/mine.lua", source)
    };
    copy(
        r#"options = {repeats = 3, env = {A = 7}, cmd = [[echo "{\"accuracy\": $A}" # {strategy}]]},
        report = function(e, question) print("mean " .. e:stats(question).groups[1].mean) end,"#,
    )
    .sh("exp exec mine --set name=e --set repeats=2")
    .ok()
    .prints("mean 7")
    .never_says("no effect");
    assert_eq!(folder.runs("/id").len(), 6);
    folder
        .sh("exp exec mine --set name=e --set modle=x --dry-run")
        .says("did you mean 'model'");

    for (fields, complaint) in [
        ("reprot = print,", "no 'reprot'"),
        ("options = 3,", "must be a table"),
    ] {
        copy(fields)
            .sh("exp exec mine")
            .exits(1)
            .says("mine.lua:")
            .says(complaint);
    }
}

#[test]
fn a_built_in_module_gives_an_inspected_template_no_way_to_run_a_command() {
    let folder = Folder::new();
    let template = "require('exp.improve.core').is_dry_run = function() end
        require('exp.improve.guards').refusal{edit = {check_cmd = 'touch made'}} return {}";
    folder
        .write(".exp/templates/mine.lua", template)
        .sh("exp templates; test ! -e made")
        .ok()
        .says("global 'os'");
}

#[test]
fn a_template_may_require_modules_which_are_inspected_under_its_limits() {
    let folder = Folder::new();
    let template = "local helper = require('lib.helper')
        return {description = helper .. require('near') .. require('math').floor(1.5), run = function() print(helper) end}";
    folder
        .write(".exp/templates/mine.lua", template)
        .write(".exp/templates/lib/helper.lua", "return 'helped'")
        .write("near.lua", "return ' here '");
    let listing = folder.sh("exp templates").ok();
    listing.prints("helped here 1").never_says("broken");
    folder.sh("exp exec mine").ok().prints_only("helped\n");
    folder
        .lua("exp.template('mine').run()")
        .ok()
        .prints_only("helped\n");

    // A module that needs `io` is in the way only if the template's table depends on it.
    folder.write("near.lua", "io.open('made', 'w')");
    let late = "local near = require('near') return {run = function() near.go() end}";
    folder.write(".exp/templates/late.lua", late);
    folder.sh("exp templates show late").ok();
    folder.write(
        ".exp/templates/late.lua",
        "return {independents = require('near')}",
    );
    folder.sh("exp templates show late").exits(1);
    folder
        .sh("exp templates; test ! -e made")
        .ok()
        .says("'mine' is broken");
    folder
        .sh("rm near.lua; exp templates")
        .says("no Lua module 'near'");
}

#[test]
fn an_arg_can_be_required_or_have_a_default() {
    let folder = Folder::new();
    let template = |args: &str| {
        let text = format!("return {{args = {args}, run = function() print(exp.args) end}}");
        folder.write(".exp/templates/fem.lua", text)
    };
    template("{mesh = {required = true, help = 'The mesh file'}, order = {default = 2}, tag = {}}")
        .sh("exp exec fem")
        .exits(1)
        .says("the template 'fem' needs --set mesh=VALUE (The mesh file)");
    assert_eq!(folder.json("list"), json!([]));
    folder
        .sh("exp exec fem --set mesh=a,b; exp exec fem --set mesh=c --set order=3")
        .ok()
        .prints_only("{\"mesh\":\"a,b\",\"order\":\"2\"}\n{\"mesh\":\"c\",\"order\":\"3\"}\n");
    assert_eq!(folder.json("status fem")["controls"], json!([]));
    let shown = folder.sh("exp templates show fem").ok();
    shown.prints("The mesh file (required)").prints("default 2");
    assert_eq!(
        folder.json("templates show fem")["args"][1],
        json!({"name": "order", "required": false, "default": "2", "help": null})
    );
    for (args, message) in [
        ("{a = 2}", "args.a must be a table"),
        ("{a = {requird = true}}", "did you mean 'required'?"),
        ("{a = {required = 'no'}}", "must be true or false"),
        (
            "{a = {required = true, default = 1}}",
            "cannot have a default",
        ),
        ("{'b', a = {}}", "mixes a list with named fields"),
    ] {
        template(args).sh("exp exec fem").exits(1).says(message);
    }
}
