//! `{run_dir}`, `{params_file}`, and the other ways to hand a program its values.

use libc::SIGKILL;

use crate::harness::Folder;

const RUNS: &str = ".exp/experiments.db-runs";
/// Adds an epoch to those in its folder, and hangs unless there is a file `go`.
const RESUMES: &str = r#"echo "epoch=$(($(cat "$1/m.log" 2>/dev/null | wc -l) + 1)) acc=$(cat acc)" >> "$1/m.log"; echo >> began; [ -f go ] || sleep 600"#;
const SWEEP: &str = "exec exp sweep e --metrics {run_dir}/m.log --code train.sh";

fn trainer() -> Folder {
    let folder = Folder::new();
    folder.write("train.sh", RESUMES).write("acc", "9");
    folder
}

fn count(folder: &Folder) -> usize {
    std::fs::read_dir(folder.path(RUNS)).map_or(0, Iterator::count)
}

#[test]
fn an_attempt_after_a_timeout_or_a_kill_goes_on_in_the_same_folder() {
    let folder = trainer();
    folder
        .start(&format!("{SWEEP} --timeout 1 -- sh train.sh {{run_dir}}"))
        .wait()
        .exits(5);
    folder.write("acc", "5");
    let killed = folder.start(&format!("{SWEEP} -- sh train.sh {{run_dir}}"));
    folder.await_lines("began", 2);
    killed.signal(SIGKILL);
    killed.wait();
    folder
        .write("go", "")
        .start(&format!("{SWEEP} -- sh train.sh {{run_dir}}"))
        .wait()
        .ok()
        .never_says("another command");
    assert_eq!(folder.runs("/failure"), ["timeout", "lost", "null"]);
    folder
        .sh("exp compare e --cols 'epoch,acc,max(acc)' --format csv")
        .ok()
        .prints(",3,5,9\n");
    let ids = folder.runs("/id");
    folder
        .sh(&format!("exp run rm {}; exp run rm {}", ids[0], ids[1]))
        .ok();
    assert_eq!(
        folder
            .lines(&format!("{}/m.log", folder.runs("/dir")[0]))
            .len(),
        3
    );
    folder.sh(&format!("exp run rm {}", ids[2])).ok();
    assert!(!folder.path(RUNS).exists());
}

#[test]
fn other_code_controls_or_a_plain_failure_get_a_fresh_folder() {
    for (edit, flags) in [
        ("echo '# edited' >> train.sh; true", ""),
        ("true", "--control c=2"),
        ("exp run fail $RUN", ""),
    ] {
        let folder = trainer();
        folder.write("train.sh", format!("{RESUMES}\n"));
        folder
            .start(&format!(
                "{SWEEP} --control c=1 --timeout 1 -- sh train.sh {{run_dir}}"
            ))
            .wait()
            .exits(5);
        folder
            .sh(&format!(
                "RUN={}; touch go; {edit}; {SWEEP} {flags} -- sh train.sh {{run_dir}}",
                folder.runs("/id")[0]
            ))
            .ok();
        assert_eq!(
            (folder.runs("/output/epoch"), count(&folder)),
            (vec!["1".to_owned(); 2], 2),
            "{edit} {flags}"
        );
    }
}

#[test]
fn a_folder_is_made_when_it_is_used_and_never_by_a_look() {
    let folder = Folder::new();
    let script = "e:sweep { over = { n = { 1, 2 } }, cmd = function(vars, ctx)
        if vars.n == 1 then return { 'echo', '{}' } end
        assert(io.open(ctx.run_dir .. '/in.json', 'w')):write('{\"a\": 1}'):close()
        return { 'cat', ctx.run_dir .. '/in.json' }
    end }";
    folder.start_lua(script, "--dry-run").wait().ok();
    assert_eq!(count(&folder), 0);
    folder.lua(script).ok();
    folder
        .start_lua(script, "--refresh")
        .wait()
        .ok()
        .says("2 skipped");
    assert_eq!(count(&folder), 1);
    folder.lua("local runs = e:runs() print(runs[1].dir, io.open(runs[2].dir .. '/in.json'):read('a'), io.open(e:start().dir) ~= nil)")
        .ok().prints_only("nil\t{\"a\": 1}\ttrue\n");
}

#[test]
fn folders_move_with_the_project_and_are_neither_code_nor_input() {
    let folder = Folder::new();
    let sweep = "exp --db my.db sweep e --independent n=1,2 --input . --refresh -- 'echo 1 > {run_dir}/made.py; cat {params_file}'";
    folder
        .sh(&format!(
            "mkdir a; cd a; {sweep}; cd ..; mv a b; cd b; {sweep}"
        ))
        .ok()
        .says("2 skipped");
    let dir = folder.json("--db b/my.db run list e")[0]["dir"]
        .as_str()
        .unwrap()
        .to_owned();
    assert!(dir.contains("/b/my.db-runs/") && folder.read(&format!("{dir}/made.py")) == "1\n");
}

#[test]
fn deleting_removes_only_what_is_in_the_own_folder_of_this_database() {
    let folder = Folder::new();
    folder.write("precious/data", "kept");
    folder.sh("exp sweep e -- 'ln -s \"$PWD/precious\" {run_dir}/link; head -c 2000000 /dev/zero > {run_dir}/big; cat {params_file}'").ok();
    folder
        .sh("exp delete e")
        .exits(1)
        .says("with 2 MB in their folders");
    folder.sh(&format!(
        "cp .exp/experiments.db copy.db; cp copy.db linked.db; ln -s {RUNS} linked.db-runs; exp export e > e.json
         exp --db imported.db import e.json; exp import e.json --name twin; exp delete twin --force
         for db in copy linked imported; do exp --db $db.db delete e --force; done"
    )).ok().says("is a link");
    assert_eq!(count(&folder), 2);
    let connection = rusqlite::Connection::open(folder.path(crate::harness::DATABASE)).unwrap();
    connection
        .execute("UPDATE runs SET dir = '../../precious'", [])
        .unwrap();
    folder.sh("exp delete e --force").ok();
    assert_eq!(
        (count(&folder), folder.read("precious/data")),
        (0, "kept".into())
    );
}

#[test]
fn the_file_of_parameters_nests_names_and_types_what_was_typed() {
    let folder = Folder::new();
    let flags = "--control opt.lr=1e-5 --control opt.decay=true --control id=007 --control none=null --independent n=2";
    folder
        .sh(&format!(
            "exp sweep cli {flags} -- 'cp {{params_file}} p; echo {{}}'"
        ))
        .ok();
    assert_eq!(
        folder.read("p"),
        "{\"n\": 2, \"opt\": {\"lr\": 1.0e-5, \"decay\": true}, \"id\": \"007\", \"none\": null}\n"
    );
    let script = "e:set { controls = { from = exp.args.x } } e:sweep { over = { text = '1', big = { { 1e300 } } }, cmd = 'cp {params_file} p; echo {}' }";
    folder.start_lua(script, "--set x=3").wait().ok();
    assert_eq!(
        folder.read("p"),
        "{\"big\": [1.0e+300], \"text\": \"1\", \"from\": 3}\n"
    );
    folder
        .sh("exp sweep clash --control a=1 --control a.b=2 -- cat {params_file}")
        .exits(1)
        .says("cannot nest 'a.b'");
    folder.sh("exp sweep own --control run_dir=mine -- echo '{\"d\": \"{run_dir}\"}'; exp compare own").ok().prints("mine");
}

#[test]
fn flags_take_a_style() {
    let script = "for _, style in ipairs { {}, { prefix = '' }, { booleans = 'negated' }, { prefix = '-', booleans = 'value' } } do
        print(table.concat(exp.flags({ a = true, b = false, c = 0.5 }, style), ' ')) end";
    Folder::new().lua(script).ok().prints_only(
        "--a --c=0.5\na=true b=false c=0.5\n--a --no-b --c=0.5\n-a=true -b=false -c=0.5\n",
    );
}

#[test]
fn literal_and_computed_text_is_never_scanned() {
    let folder = Folder::new();
    let script = |text: &str| {
        format!(
        "e:sweep {{ over = {{ n = 1 }}, parse = false, env = {{ E = exp.literal('{{n}}') }}, refresh = true,
            stdin = function(vars, ctx) return '{text} {{n}} {{x}}' .. vars.n .. ctx.rep end,
            cmd = {{ 'sh', '-c', exp.literal('cat > got; echo \" $E $0 {{y}}\" >> got'), '{{n}}' }} }}"
    )
    };
    for text in ["first", "second"] {
        folder.lua(&script(text)).ok();
        assert_eq!(
            folder.read("got"),
            format!("{text} {{n}} {{x}}11 {{n}} 1 {{y}}\n")
        );
    }
    folder.lua("e:run { vars = { m = 1 }, parse = false, stdin = exp.literal('{m}'), cmd = exp.literal(\"awk '{print}' > got\") }").ok();
    assert_eq!(folder.read("got"), "{m}\n");
    folder
        .lua("e:run { vars = { m = 2 }, stdin = function() end, cmd = 'cat' }")
        .exits(1)
        .says("must return a string");
}
