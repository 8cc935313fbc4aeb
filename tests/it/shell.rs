//! Values in string commands: what arrives, what is refused, and what gets a warning.

use crate::harness::{Folder, Output};

const SECOND_SHELL: &str = "a second shell reads";
const UNUSED: &str = "has no placeholder";

/// Sweeps with these options, and keeps each run's stdout as `got`.
fn sweep(folder: &Folder, options: &str, flags: &str) -> Output {
    folder
        .start_lua(
            &format!("e:sweep{{parse = function(out) return {{got = out}} end, {options}}}"),
            flags,
        )
        .wait()
}

#[track_caller]
fn assert_warns(output: Output, text: &str, times: usize, case: &str) {
    let output = output.ok();
    assert_eq!(
        output.stderr.matches(text).count(),
        times,
        "{case}\n{}",
        output.stderr
    );
}

#[test]
fn a_value_in_a_quoted_here_document_arrives_whole_and_is_not_run() {
    let value = "{\"say\": \"$(touch M) `touch M` \\\\\"}\nEOF\n\ttouch M";
    let scripts = [
        "cat <<'EOF'\n{v}\nEOF",
        "cat <<-'EOF'\n\t{v}\n\tEOF",
        "x=`cat <<'EOF'\n{v}\nEOF\n`; printf '%s\\n' \"$x\"",
        "x=$(cat <<'EOF'\n{v}\nEOF\n); printf '%s\\n' \"$x\"",
        "cat >/dev/null <<'MY DOC'\nit's\nMY DOC\nprintf '%s\\n' {v}",
    ];
    for script in scripts {
        let folder = Folder::new();
        sweep(
            &folder,
            &format!("over = {{v = [[{value}]]}}, cmd = [[{script}]]"),
            "",
        )
        .ok();
        assert_eq!(
            folder.runs("/output/got"),
            [format!("{value}\n")],
            "{script}"
        );
        assert!(!folder.path("M").exists(), "{script}");
    }
}

#[test]
fn two_values_cannot_spell_the_end_of_a_here_document() {
    for (b, got) in [
        ("F", "EOF\ntouch M\n"),
        (r"F\ntouch M", "EOF\ntouch M\ntouch M\n"),
    ] {
        for word in ["EOF", "'EOF'"] {
            let folder = Folder::new();
            let script = format!("cat <<{word}\n{{a}}{{b}}\ntouch M\nEOF");
            sweep(
                &folder,
                &format!("over = {{a = 'EO', b = '{b}'}}, cmd = [[{script}]]"),
                "",
            )
            .ok();
            assert_eq!(folder.runs("/output/got"), [got]);
            assert!(!folder.path("M").exists());
        }
    }
}

#[test]
fn a_bad_value_is_refused_before_anything_is_launched() {
    let calls = [
        "e:sweep{over = {v = {1, 'abc'}}, cmd = 'touch M; echo $(({v} * 2))'}",
        "e:sweep{over = {v = {'1', '010'}}, cmd = 'touch M; echo $(({v} * 2))'}",
        "e:sweep{over = {v = {1, 2}}, slots = {0, 'gpu'}, cmd = 'touch M; echo $(({v} + {slot}))'}",
        "e:sweep{over = {v = {'a', 'a b'}}, cmd = [[touch M; echo $'{v}']]}",
        "e:search{space = {v = {1, 2, 3, 'abc'}}, minimize = 'm', trials = 4, cmd = 'touch M; echo $(({v}))'}",
        "e:run{vars = {v = 'abc'}, cmd = function() return 'touch M; echo $(({v}))' end}",
    ];
    for call in calls {
        let folder = Folder::new();
        let output = folder.lua(call).says("'env' or 'stdin'");
        assert_ne!(output.code, 0, "{call}");
        assert!(!folder.path("M").exists(), "{call}");
    }
}

#[test]
fn a_value_that_a_second_shell_reads_gets_one_warning() {
    let cases = [
        ("{'sh', '-c', 'echo {v}'}", 1),
        (
            "{'env', 'A=1', '/bin/bash', '-o', 'pipefail', '-ec', 'echo {v}'}",
            1,
        ),
        ("{'ssh', '-p', '22', 'host', 'echo', '{v}'}", 1),
        ("function() return {'zsh', '-c', '{v}'} end", 1),
        ("[[cd . && A=1 dash -c 'echo {v}']]", 1),
        ("[[x=$(timeout 5 sh -c \"echo {v}\")]]", 1),
        ("[[if true; then eval echo {v}; fi]]", 1),
        ("[[echo {v} | sh]]", 1),
        (r#"[[sh -c "echo $(echo {v})"]]"#, 1),
        (r#"[[eval "`echo {v}`"]]"#, 1),
        (r#"[["${SHELL:-sh}" -c 'echo {v}']]"#, 1),
        ("[[flock -w 5 lk -c 'echo {v}']]", 1),
        ("[[flock lk sh -c 'echo {v}']]", 1),
        ("[[trap 'echo {v}' EXIT]]", 1),
        ("[[xargs --null sh -c 'echo {v}']]", 1),
        ("[[flock lk grep -c {v}]]", 0),
        ("[[python3 -c pass --lang bash -c {v}]]", 0),
        ("[[ssh host <<'E'\necho {v}\nE]]", 1),
        ("{'sh', '-c', 'echo \"$1\"', 'sh', '{v}'}", 0),
        ("[[sh -c 'echo \"$1\" {n}' sh {v}]]", 0),
        ("[[sh -c 'echo'; echo {v}]]", 0),
        ("[[bash train.sh -c {v}]]", 0),
        ("[[python eval {v} ssh host {v}]]", 0),
        ("[[ssh -i {v} host true]]", 0),
        ("[[echo {v} | ssh host cat]]", 0),
    ];
    for (cmd, times) in cases {
        let options = format!("over = {{n = 1, v = {{'a', 'a b', 'c d'}}}}, cmd = {cmd}");
        assert_warns(
            sweep(&Folder::new(), &options, "--dry-run"),
            SECOND_SHELL,
            times,
            cmd,
        );
    }
    for cmd in ["{'sh', '-c', '{v}'}", "function() return 'sh -c {v}' end"] {
        let folder = Folder::new();
        let script = format!(
            "for n = 1, 3 do e:run{{vars = {{v = 'touch ' .. n}}, parse = false, cmd = {cmd}}} end"
        );
        assert_warns(
            folder.lua(&script).says(r#"sh -c '... "$1"' sh {v}"#),
            SECOND_SHELL,
            1,
            cmd,
        );
        assert!(folder.path("3").exists());
    }
}

#[test]
fn braces_that_nearly_name_a_variable_get_one_warning() {
    let over = "over = {['opt.lr'] = {1, 2}, batch_size = 8}";
    for flags in ["", "--dry-run"] {
        for cmd in [
            "'echo {opt.rl} {batch-size} {opt.rl}'",
            "function() return {'echo', '{opt.rl}', '{batch-size}'} end",
        ] {
            let output = sweep(&Folder::new(), &format!("{over}, cmd = {cmd}"), flags);
            let output = output
                .says("did you mean {opt.lr}?")
                .says("did you mean {batch_size}?");
            assert_warns(output, "names no variable", 2, cmd);
        }
    }
    let cmd = "[[echo {opt.lr} '{a.b} {1.5} {{opt.lr}} {a,b}' ${batch-size}]]";
    assert_warns(
        sweep(&Folder::new(), &format!("{over}, cmd = {cmd}"), ""),
        "names no variable",
        0,
        cmd,
    );
}

#[test]
fn a_variable_with_a_format_gets_a_warning() {
    let cases = [
        ("{lr:.3f} {lr:g} {lr:>8} {lr!r} {rep:03d} {lr:03}", 6),
        (
            "{ lr } {lr:0.1} {lr:1} {lr:.x} {lr: .lr} {other:.3f} ${lr:1} {\"lr\":1}",
            0,
        ),
    ];
    for (text, times) in cases {
        let options = format!("over = {{lr = 1}}, cmd = {{'echo', '{text}'}}");
        assert_warns(
            sweep(&Folder::new(), &options, ""),
            "names no variable",
            times,
            text,
        );
    }
}

#[test]
fn a_value_that_looks_like_a_subscript_passes_beside_unrelated_arithmetic() {
    let folder = Folder::new();
    let cmd = "s=$(date +%s); printf %s {v}; : $(($(date +%s)-s))";
    let value = "What does ${arr[$((i+1))]} do?";
    sweep(
        &folder,
        &format!("over = {{v = '{value}'}}, cmd = '{cmd}'"),
        "",
    )
    .ok();
    assert_eq!(folder.runs("/output/got"), [value]);
}

#[test]
fn an_independent_that_the_command_ignores_gets_one_warning() {
    let cases = [
        ("cmd = 'echo {a}'", 1),
        ("cmd = {'echo'}", 1),
        ("cmd = 'echo {a} {b}'", 0),
        ("cmd = 'echo {a}', env = {B = '{b}'}", 0),
        ("cmd = 'echo {a}', stdin = '{b}'", 0),
        ("cmd = 'echo {a}', cwd = '{b}'", 0),
        ("cmd = 'echo {a}', inputs = {'{b}'}", 0),
        ("cmd = 'echo $EXP_PARAMS'", 0),
        ("cmd = function() return 'echo' end", 0),
    ];
    for (options, times) in cases {
        for flags in ["", "--dry-run"] {
            let folder = Folder::new();
            folder.write("x/file", "").write("y/file", "");
            let options = format!(
                "over = {{a = {{1, 2}}, b = {{'x', 'y'}}, only = 1}}, repeats = 2, {options}"
            );
            assert_warns(
                sweep(&folder, &options, flags).never_says("{only}"),
                UNUSED,
                times,
                &options,
            );
        }
    }
    for (cmd, times) in [("'echo'", 1), ("'echo ' .. n", 0)] {
        let script =
            format!("for n = 1, 4 do e:run{{vars = {{n = n}}, parse = false, cmd = {cmd}}} end");
        assert_warns(Folder::new().lua(&script), "EXP_PARAMS", times, cmd);
    }
}

#[test]
fn the_columns_of_a_case_that_the_command_does_not_need_get_no_warning() {
    let cases = "exp.points{{id = 1, q = 'a', gold = 'x'}, {id = 2, q = 'b', gold = 'y'}}";
    let sweep = |over: &str| {
        Folder::new()
            .lua(&format!(
                "e:sweep{{over = {over}, repeats = 2, cmd = 'echo {{}} {{q}}'}}"
            ))
            .ok()
    };
    sweep(cases).never_says("no placeholder");
    sweep(&format!("{cases} * {{lr = {{1, 2}}}}")).says("no placeholder {lr},");
}
