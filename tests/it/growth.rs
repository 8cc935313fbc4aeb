//! The shortcuts that keep large jobs quick must give what the long way gives. `benches/growth.py` times them.

use crate::harness::{DATABASE, Folder, column};

/// Runs the command of each number in turn, with every file of `pattern` as a source, after 40 runs that add a file each.
fn after_many_files(folder: &Folder, pattern: &str, commands: &[&str]) -> Vec<String> {
    let mut script = String::from("mkdir -p out\ncase $1 in\n");
    for (command, n) in commands.iter().zip(41..) {
        script += &format!("{n}) {command} ;;\n");
    }
    script += "*) echo m=$1 > out/$1.log ;;\nesac\n";
    let last = 40 + commands.len();
    folder.write("run.sh", script).lua(&format!(
        "e:sweep {{ over = {{ n = exp.range(1, {last}) }}, cmd = 'sh run.sh {{n}}', metrics = '{pattern}', max_failures = false }}"
    ));
    let outputs = folder.runs("/output");
    for (output, n) in outputs.iter().zip(1..=40) {
        assert_eq!(*output, format!(r#"{{"m":{n}}}"#));
    }
    outputs[40..].to_vec()
}

#[test]
fn among_many_files_a_run_gets_just_those_that_it_wrote() {
    let steps = [
        (
            "echo a=1 > out/new.log; sleep 0.02; echo b=2 >> out/3.log",
            r#"{"a":1,"b":2}"#,
        ),
        (
            "echo c=3 >> out/3.log; echo no=1 > out/other.txt",
            r#"{"c":3}"#,
        ),
        (
            "echo m=5 > out/5.log; chmod 600 out/6.log; rm out/7.log",
            r#"{"m":5}"#,
        ),
        ("echo d=4 > made; mv made out/8.log", r#"{"d":4}"#),
        ("true", "null"),
        // The watcher of the folder is not told of a write through a link that is outside.
        (
            "ln out/9.log linked; echo e=5 >> linked; rm linked",
            r#"{"e":5}"#,
        ),
        ("true", "null"),
        (
            "ln -s ../target out/soft.log; echo f=6 > out/f.log",
            r#"{"f":6}"#,
        ),
        (
            "echo g=7 > target; sleep 0.02; echo h=8 > out/h.log",
            r#"{"g":7,"h":8}"#,
        ),
        ("rm out/soft.log; echo i=9 > out/i.log", r#"{"i":9}"#),
        ("echo j=1 > out/j.log", r#"{"j":1}"#),
        ("mv out old; mkdir out; echo k=2 > out/1.log", r#"{"k":2}"#),
        ("echo l=3 > out/l.log; echo no=1 > old/2.log", r#"{"l":3}"#),
    ];
    let (commands, expected): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
    for pattern in ["out/*.log", "./out/*.log", "ou[t]/*.log"] {
        let folder = Folder::new();
        assert_eq!(
            after_many_files(&folder, pattern, &commands),
            expected,
            "{pattern}"
        );
        assert!(folder.runs("/reason")[44].contains("is from before the run"));
    }
}

/// A script for which `sweep(...)` sweeps some values, and prints those that it has launched.
const LOOP: &str = "
    local function sweep(...)
      e:sweep { over = { n = { ... } }, max_failures = false, fn = function(vars)
        io.write(vars.n, vars.size and ':' .. vars.size or '', ' ')
        return { m = assert(vars.n ~= 13 or nil) }
      end }
      io.write('| ')
    end
";

#[test]
fn a_loop_of_sweeps_launches_what_each_sweep_lacks() {
    let calls = "
        sweep(1) sweep(1, 2) sweep(13, 3) sweep(13, 4, 1)
        e:start { n = 5 }:record { m = 1 }
        local open = e:start { n = 6 }
        sweep(5, 7)
        open:record { m = 1 }
        sweep(6, 8)
        e:runs { where = 'n=2' }[1]:fail('wrong')
        sweep(1, 2)
        assert(os.execute('exp run rm ' .. e:runs { where = 'n=1' }[1].id))
        sweep(1, 2)";
    let launched = "1 | 2 | 13 3 | 4 13 | 7 | 8 | 2 | 1 | ";
    Folder::new()
        .lua(&format!("{LOOP}{calls}"))
        .prints_only(launched);
}

#[test]
fn a_loop_over_a_control_finds_the_runs_of_each_value_again() {
    let calls = "
        for at, size in ipairs { 1, 2, 1, 3, 2, 1 } do
          e:set { controls = { size = size } }
          sweep(1, at // 3 + 1)
        end";
    let launched = "1:1 | 1:2 | 2:1 | 1:3 2:3 | 2:2 | 3:1 | ";
    Folder::new()
        .lua(&format!("{LOOP}{calls}"))
        .ok()
        .prints_only(launched);
}

#[test]
fn a_loop_of_sweeps_advises_on_a_new_variable_once_and_keeps_the_declared_spelling() {
    let folder = Folder::new();
    folder
        .sh("exp sweep e --independent n=1.0,2.0,3,4,5,6,7,8,9 -- echo '{\"m\": 1}'")
        .ok();
    let script = "for k = 1, 3 do e:sweep { over = { n = { 1 }, k = { k } }, fn = function() return { m = 1 } end } end";
    let said = folder.lua(script).ok().stderr;
    assert_eq!(said.matches("'k' is new to").count(), 1, "{said}");
    assert_eq!(folder.runs("/vars/n")[9..], ["1.0"; 3]);
}

#[test]
fn a_long_list_of_values_is_read_again_once_it_has_changed() {
    let script = "
        e:set { independents = { n = exp.range(1, 9) } }
        local function all() e:sweep { fn = function(vars) io.write(vars.n, ' ') return { m = 1 } end } end
        all()
        assert(os.execute('exp var set e --independent n=$(seq -s, 2 10)'))
        all()";
    Folder::new()
        .lua(script)
        .ok()
        .prints_only("1 2 3 4 5 6 7 8 9 10 ");
}

#[test]
fn a_bad_last_row_leaves_nothing_of_a_long_table() {
    let folder = Folder::new();
    let rows = String::from_iter((0..6000).map(|n| format!("{},{n},done\n", n % 2500)));
    let import = |last: &str| {
        folder.write("t.csv", format!("n,loss,status\n{rows}{last}"));
        folder.sh("exp import t.csv --name e --vars n")
    };
    import("1,2,unheard\n")
        .exits(1)
        .says("row 6001 has the status 'unheard'");
    import("1,2\n").exits(1).says("line 6002 has 2 cells");
    assert!(!folder.path(DATABASE).exists());

    import("").ok().says("imported 6,000 runs");
    import("0,-1,failed\n0,-2,done\n")
        .ok()
        .says("left out 6,000 rows");
    let runs = folder.json("compare e --where n=0 --sort-by loss");
    assert_eq!(column(&runs, "/rep"), ["4", "1", "2", "3"]);
}
