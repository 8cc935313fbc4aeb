//! The option `fill`, which copies files into a run's folder with their placeholders filled in.

use libc::SIGKILL;

use crate::harness::Folder;

const CAT: &str = "--fill deck.json -- cat {run_dir}/deck.json";

#[test]
fn an_edit_of_the_template_redoes_its_points() {
    let folder = Folder::new();
    folder.write(
        "deck.json",
        r#"{"y": {x}{c}{rep}, "other": "{z} ${x} {{x}}"}"#,
    );
    let sweep = format!("exp sweep e --independent x=1,2 --control c=5 {CAT}");
    folder.sh(&sweep.replace(" -- ", " --dry-run -- ")).ok();
    assert!(!folder.path(".exp/experiments.db-runs").exists());
    folder
        .sh(&sweep)
        .ok()
        .never_says("placeholder")
        .never_says("never names");
    assert_eq!(folder.runs("/output/y"), ["151", "251"]);
    assert_eq!(folder.runs("/output/other")[0], "{z} ${x} {x}");
    folder.sh(&sweep).ok().says("2 skipped");
    folder.write("deck.json", r#"{"y": {x}0}"#).sh(&sweep).ok();
    assert_eq!(column_of_compare(&folder, "y"), ["10", "20"]);
}

fn column_of_compare(folder: &Folder, key: &str) -> Vec<String> {
    crate::harness::column(
        &folder.json("compare e --current --sort-by x"),
        &format!("/{key}"),
    )
}

#[test]
fn a_path_with_a_placeholder_makes_each_template_the_input_of_its_own_points() {
    let folder = Folder::new();
    folder
        .write("decks/a/in", r#"{"y": {x}}"#)
        .write("decks/b/in", r#"{"y": {z}}"#);
    let script = "e:sweep { over = exp.points { { d = 'a', x = 1 }, { d = 'b', x = 2, z = 3 } },
        fill = 'decks/{d}/in', cwd = '{run_dir}', cmd = 'cat in' }";
    folder.lua(script).ok().never_says("placeholder");
    folder
        .write("decks/b/in", r#"{"y": {z}0}"#)
        .lua(script)
        .ok()
        .says("1 skipped");
    assert_eq!(column_of_compare(&folder, "y"), ["1", "30"]);
    folder
        .write("decks/a/in", r#"{"y": {z}}"#)
        .lua(script)
        .exits(1)
        .says("the placeholder {z} in decks/a/in has no value at the point d=a");
    assert_eq!(folder.runs("/id").len(), 3);
}

#[test]
fn a_folder_keeps_its_bytes_and_its_programs() {
    let folder = Folder::new();
    let binary = [b"{x}\n".repeat(50_000), b"\0\xff".to_vec()].concat();
    folder
        .write("case/sub/latin", b"\xe9 {x}\r\n\xfc")
        .write("case/mesh", &binary)
        .write("case/run", "#!/bin/sh\necho '{\"y\": {x}}'")
        .write("shared/part", "{x}")
        .sh("chmod 555 case/run; mkdir case/empty; ln -s ../shared case/linked; ln -s nowhere case/.#run")
        .ok();
    for (x, path, inside) in [(1, "case/", "case"), (2, "case/.", ".")] {
        let run = format!("{{run_dir}}/{inside}/run");
        folder
            .sh(&format!(
                "exp sweep e --independent x={x} --fill {path} -- {run}"
            ))
            .ok();
        let copy = folder.path(&folder.runs("/dir")[x - 1]).join(inside);
        let read = |name: &str| std::fs::read(copy.join(name)).unwrap();
        assert_eq!(
            read("sub/latin"),
            [b"\xe9 ", &[b'0' + x as u8][..], b"\r\n\xfc"].concat()
        );
        assert_eq!(read("linked/part"), x.to_string().as_bytes());
        assert!(read("mesh") == binary && copy.join("empty").is_dir());
    }
    assert_eq!(folder.runs("/output/y"), ["1", "2"]);
}

#[test]
fn cases_slots_and_the_runs_own_values_are_filled() {
    let folder = Folder::new();
    folder
        .write("cases.jsonl", r#"{"id": "a", "q": "{rep}", "meta": {"lang": "de"}}"#)
        .write("deck.json", r#"{"a": "{q} {case.meta.lang} {case.no} {slot}", "b": "{run_id} {run_dir}", "c": "{params_file}"}"#);
    let sweep = format!("exp sweep e --cases cases.jsonl --slots s {CAT}");
    folder.sh(&sweep).ok();
    assert_eq!(folder.runs("/output/a"), ["{rep} de {case.no} s"]);
    let own = format!("{} {}", folder.runs("/id")[0], folder.runs("/dir")[0]);
    assert_eq!(folder.runs("/output/b"), [own]);
    assert!(folder.read(&folder.runs("/output/c")[0]).contains("lang"));
    folder
        .sh(&format!(
            r#"printf '\n{{"id": "b", "q": 1}}' >>cases.jsonl; {sweep}"#
        ))
        .exits(1)
        .says("{case.meta.lang} in deck.json has no value at the point case=b");
}

#[test]
fn functions_and_persistent_commands_find_the_files() {
    let serve = r#"sed -u 's/{"run_id":\("[^"]*"\).*"run_dir":"\(.*\)"}/\1 \2/' |
        while read -r id dir; do echo "{\"run_id\": $id, \"y\": $(cat "$dir/in")}"; done"#;
    let read = "io.open(ctx.run_dir .. '/in'):read('a')";
    for work in [
        format!("fn = function(_, ctx) return {{ y = tonumber({read}) }} end"),
        format!("cmd = 'cat', stdin = function(_, ctx) return '{{\"y\":' .. {read} .. '}}' end"),
        "cmd = 'sh serve.sh', persistent = true".into(),
    ] {
        let folder = Folder::new();
        folder.write("in", "{x}7").write("serve.sh", serve);
        let script = format!("e:sweep {{ over = {{ x = {{ 1, 2 }} }}, fill = 'in', {work} }}");
        folder.start_lua(&script, "--dry-run").wait().ok();
        folder.lua(&script).ok().never_says("never names");
        folder
            .start_lua(&script, "--refresh")
            .wait()
            .ok()
            .says("2 skipped");
        folder.write("in", "{x}8").lua(&script).ok();
        assert_eq!(folder.runs("/output/y"), ["17", "27", "18", "28"], "{work}");
    }
}

#[test]
fn a_folder_that_is_taken_over_keeps_what_the_program_updated() {
    let script = r#"echo >>"$1/restart"; echo >>began; [ -f go ] || sleep 600
        echo "{\"lines\": $(wc -l <"$1/restart"), \"id\": \"$(cat "$1/in")\"}""#;
    for (edit, lines) in [("true", "3"), ("echo >>deck/in", "2")] {
        let folder = Folder::new();
        folder
            .write("deck/in", "{run_id}")
            .write("deck/restart", "\n")
            .write("solve.sh", script);
        let sweep = "exec exp sweep e --fill deck/. --code solve.sh -- sh solve.sh {run_dir}";
        let killed = folder.start(sweep);
        folder.await_lines("began", 1);
        killed.signal(SIGKILL);
        killed.wait();
        folder.sh(&format!("touch go; {edit}; {sweep}")).ok();
        assert_eq!(folder.runs("/output/lines")[1], lines);
        assert_eq!(folder.runs("/output/id")[1], folder.runs("/id")[1]);
    }
}

#[test]
fn mistakes_are_named_before_anything_runs() {
    let folder = Folder::new();
    folder
        .write("a/in", "{slot}")
        .write("b/in", "{}")
        .write("wide", b"\xff\xfe{\0x\0}\0")
        .sh("mkdir loop; ln -s .. loop/up")
        .ok();
    for (flags, error) in [
        ("--fill missing", "missing, which 'fill' names"),
        ("--fill 'none{x}'", "none1, which 'fill' names"),
        ("--fill '{run_id}'", "'fill' cannot use {run_id}"),
        ("--fill a/in", "{slot} in a/in needs the option 'slots'"),
        ("--fill a/. --fill b/in", "and b/in to {run_dir}/in"),
        ("--fill wide", "cannot fill {x} into wide, which is UTF-16"),
        ("--fill loop", "loop/up is a link to a folder that holds it"),
    ] {
        let sweep = format!("exp sweep e --independent x=1,2 {flags} -- touch ran {{run_dir}}");
        folder.sh(&sweep).exits(1).says(error);
    }
    assert!(!folder.path("ran").exists());
    folder
        .sh("exp sweep e --independent x=1,2 --fill b/in -- cat b/in")
        .ok()
        .says("never names that folder")
        .says("no placeholder {x}");
    folder
        .write("padded", "{x}\0")
        .sh("exp sweep e --fill padded -- cat b/in")
        .says("{x} is not filled into padded");
}

#[test]
fn a_restored_command_gets_its_filled_files() {
    let folder = Folder::new();
    folder
        .write("deck/run.sh", "echo {x} >>{run_dir}/count; echo \"{\\\"y\\\": $(paste -sd '\\0' count)}\"")
        .write("deck/count", "1\n")
        .sh("exp sweep e --independent x=7 --fill deck/. --cwd '{run_dir}' -- sh run.sh; rm -r deck")
        .ok();
    let (id, dir) = (&folder.runs("/id")[0], &folder.runs("/dir")[0]);
    folder
        .sh(&format!(
            "line=$(exp run restore {id} back); cd back/run-*; sh -c \"$line\""
        ))
        .ok()
        .prints("{\"y\": 17}");
    assert_eq!(folder.read(&format!("{dir}/count")), "1\n7\n");
    folder
        .sh(&format!("rm -r {dir}; exp run restore {id} again"))
        .ok()
        .says("only the whole sweep fills them again: run.sh");
}

#[test]
fn a_stage_depends_on_what_its_files_name() {
    let folder = Folder::new();
    folder
        .write("decks/a.in", "{x} {mesh.cells}")
        .write("decks/deep/a.in", "{x}0 {case.meta.z}")
        .write("cases.jsonl", r#"{"id": "c", "meta": {"z": 4}}"#)
        .write("notes.txt", "{y} {rep} {solve.dir}");
    let stages = r#"cases = 'cases.jsonl', cmd = 'echo {y} >/dev/null; cat {solve.stdout}', stages = {
        { name = 'mesh', cmd = [[echo '{"cells": 3}']] },
        { name = 'solve', fill = '{deck}', cmd = [[echo >>solved; echo "{\"deck\": \"$(cat {run_dir}/a.in)\", \"n\": 1}"]] },
    }"#;
    let decks = "{ 'decks/a.in', 'decks/deep/a.in' }";
    let sweep =
        format!("e:sweep {{ over = {{ deck = {decks}, x = 7, y = {{ 1, 2 }} }}, {stages} }}");
    folder.lua(&sweep).ok();
    assert_eq!(folder.runs("/output/deck"), ["7 3", "7 3", "70 4", "70 4"]);
    let search = format!(
        "e:search {{ space = {{ deck = exp.choice {decks}, x = exp.choice {{ 7 }}, y = exp.int(3, 9) }}, \
         trials = 10, maximize = 'n', {stages} }}"
    );
    folder.lua(&search).ok();
    assert_eq!(folder.lines("solved").len(), 2);
}

#[test]
fn a_renamed_stage_is_reused_only_if_its_files_had_the_same_values() {
    let folder = Folder::new();
    folder.write("in", r#"{"y": {mesh.cells}}"#);
    for (name, cells, solved) in [("a", 3, 1), ("b", 3, 1), ("c", 4, 2)] {
        let script = format!(
            r#"e:sweep {{ cmd = 'echo "{{\\"y\\": {{{name}.y}}}}"', refresh = true, stages = {{
                {{ name = 'mesh', cmd = [[echo '{{"cells": {cells}}}']] }},
                {{ name = '{name}', fill = 'in', cmd = 'echo >>solved; cat {{run_dir}}/in' }},
            }} }}"#
        );
        folder.lua(&script).ok();
        assert_eq!(folder.runs("/output/y").pop(), Some(cells.to_string()));
        assert_eq!(folder.lines("solved").len(), solved);
    }
}
