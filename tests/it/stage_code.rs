//! Which edits concern a stage that has no option `code`.

use crate::harness::Folder;

/// Makes each edit and then runs `call`, which must leave `ran` with as many lines as the edit expects.
fn check(folder: &Folder, call: &str, edits: &[(&str, usize)]) {
    for (edit, runs) in edits {
        folder.sh(&format!("{edit}; {call}")).ok();
        assert_eq!(folder.lines("ran").len(), *runs, "after {edit}");
    }
}

#[test]
fn a_shell_script_has_the_files_that_it_names() {
    let folder = Folder::new();
    folder
        .write(
            "bin/fit.sh",
            "# see grade.sh\necho >>ran; awk -f \"$(dirname \"$0\")/fit.awk\"",
        )
        .write("bin/fit.awk", "BEGIN { print \"{}\" }\n")
        .write("bin/grade.sh", "cat \"$1\"\n");
    let call = "exp sweep e --refresh --stage 'fit=sh bin/fit.sh' -- sh bin/grade.sh {fit.stdout}";
    folder
        .sh(call)
        .ok()
        .says("watches only bin/fit.awk, bin/fit.sh");
    let edits = [
        ("echo >>bin/grade.sh", 1),
        ("echo >>bin/fit.awk", 2),
        ("echo >>bin/fit.awk; exp accept e", 2),
    ];
    check(&folder, call, &edits);
}

#[test]
fn a_function_has_the_modules_that_it_uses_and_the_files_that_it_reads() {
    let folder = Folder::new();
    let script = "local fit, grade = require 'fit', require 'grade'
        exp.experiment('e'):sweep {
          stages = { { name = 'a', uses = {}, fn = function()
            os.execute('echo >>ran')
            return { x = fit.by * io.open('n.txt'):read('n') }
          end } },
          fn = function(vars) return { y = vars['a.x'] * grade.by } end,
        }";
    folder.write("sweep.lua", script).write("n.txt", "5");
    folder
        .write("fit.lua", "return { by = 1 }")
        .write("grade.lua", "return { by = 1 }");
    let edits = [
        ("true", 1),
        ("echo 'return { by = 2 }' >grade.lua", 1),
        ("echo 'return { by = 3 }' >fit.lua", 2),
        ("echo 7 >n.txt; sleep 0.1", 3),
    ];
    check(&folder, "exp exec sweep.lua --refresh", &edits);
    assert_eq!(folder.runs("/output/y"), ["5", "10", "30", "42"]);
}

#[test]
#[ignore = "needs git"]
fn a_build_tool_has_every_tracked_source_file() {
    let folder = Folder::new();
    folder
        .write("gradlew", "#!/bin/sh\necho >>ran; echo '{}'")
        .write("Sim.java", "");
    let call = "exp sweep e --refresh --stage 'build=./gradlew' -- cat {build.stdout}";
    folder
        .sh(&format!(
            "git init -q; chmod +x gradlew; git add gradlew Sim.java; {call}"
        ))
        .ok()
        .says("watches every source file that git tracks");
    check(&folder, call, &[("true", 1), ("echo >>Sim.java", 2)]);
}
