//! The software and hardware that are recorded with a run.
//!
//! The Python of these tests is a copy of `sh` among the files of an installation. `tests/python/test_environment.py`
//! checks the same against real ones.

use rusqlite::Connection;
use serde_json::{Value, json};

use crate::harness::{DATABASE, Folder, Output};

const SITE: &str = "lib/python3.12/site-packages";
const MIXED: &str = "different environments";

/// Has the Python `base`, the virtual environments `old` and `new`, and a script that prints its argument as a score.
fn project() -> Folder {
    let folder = Folder::new();
    folder
        .write(
            "base/include/python3.12/patchlevel.h",
            "#define PY_VERSION_HEX 1\n#define PY_VERSION  \"3.12.4\"\n",
        )
        .write("x.py", "echo \"{\\\"score\\\": ${1:-1}}\"\n");
    folder
        .sh(&format!(
            "mkdir -p base/bin base/{SITE}/Base_Only-1.dist-info home; cp /bin/sh base/bin/python3.12; ln -s python3.12 base/bin/python
            for venv in old new; do
              mkdir -p $venv/bin $venv/{SITE}; ln -s ../../base/bin/python $venv/bin/python
              echo 'include-system-site-packages = false' > $venv/pyvenv.cfg
              echo \"PATH=$PWD/$venv/bin:\\$PATH\" > $venv/bin/activate
            done
            mkdir old/{SITE}/numpy-1.26.dist-info new/{SITE}/numpy-2.1.dist-info"
        ))
        .ok();
    folder
}

/// Runs a line of shell with the environment `old` active.
fn in_old(folder: &Folder, line: &str) -> Output {
    folder.sh(&format!("export HOME=$PWD/home; unset PYTHONPATH PYENV_VERSION VIRTUAL_ENV; . old/bin/activate; {line}"))
}

fn upgrade() -> String {
    format!("mv old/{SITE}/numpy-1.26.dist-info old/{SITE}/numpy-2.1.dist-info")
}

fn environments(folder: &Folder) -> Vec<Value> {
    let of_run = |id: &String| folder.json(&format!("run show {id}"))["environment"].clone();
    folder.runs("/id").iter().map(of_run).collect()
}

/// Returns the environment of each shell command.
fn of_commands(folder: &Folder, commands: &[&str]) -> Vec<Value> {
    let calls = commands
        .iter()
        .zip(0..)
        .map(|(command, n)| format!("e:run{{vars = {{n = {n}}}, cmd = [==[{command}]==]}}\n"));
    folder.write(
        "all.lua",
        format!(
            "local e = exp.experiment('e', {{minimize = 'duration_s'}})\n{}",
            String::from_iter(calls)
        ),
    );
    in_old(folder, "exp exec all.lua").ok();
    environments(folder)
}

fn write_program(folder: &Folder, name: &str, text: &str) {
    folder
        .write("text", text)
        .sh(&format!(
            "mkdir -p $(dirname {name}); cp text {name}; chmod +x {name}"
        ))
        .ok();
}

#[test]
fn an_upgrade_shows_in_the_diff_and_in_every_verdict_but_outdates_nothing() {
    let folder = project();
    let sweep = |repeats| {
        format!(
            "exp sweep e --independent a=1,2 --repeats {repeats} --maximize score -- python x.py {{a}}.{{rep}}"
        )
    };
    in_old(&folder, &sweep(2)).ok();
    folder
        .sh("exp stats e; exp describe e")
        .ok()
        .never_says(MIXED);
    assert_eq!(folder.sql("SELECT count(*) FROM environments"), "1");
    in_old(&folder, &format!("{}; {}", upgrade(), sweep(3))).ok();
    let ids = folder.runs("/id");
    assert_eq!(ids.len(), 6);
    assert_eq!(folder.json("export e")["runs"][0]["outdated"], Value::Null);
    folder
        .exp(&["run", "diff", &ids[0], &ids[5]])
        .prints("Environment:\n  numpy 1.26 → 2.1\n");
    let diff = folder.json(&format!("run diff {} {}", ids[0], ids[5]));
    assert_eq!(
        diff["environment"],
        json!([{"name": "numpy", "a": "1.26", "b": "2.1"}])
    );
    folder
        .exp(&["run", "show", &ids[0]])
        .prints("3.12.4")
        .prints("numpy 1.26");
    let race = "race e --independent a=1,2 --maximize score -- python x.py {a}.{rep}";
    for reader in [
        "stats e",
        "describe e",
        "table e",
        "check e --baseline a=1",
        "plot e --x a",
        race,
        "stats e",
        "describe e",
    ] {
        let printed = in_old(&folder, &format!("exp {reader} 2>&1")).stdout;
        let caveat = "These runs had different environments (numpy 1.26 → 2.1).";
        assert_eq!(printed.matches(caveat).count(), 1, "{reader}: {printed}");
    }
    assert!(
        !folder
            .sh("exp stats e --where 'rep<3'")
            .ok()
            .stdout
            .contains(MIXED)
    );
    let forget = "UPDATE runs SET environment_id = NULL WHERE environment_id = 1";
    Connection::open(folder.path(DATABASE))
        .unwrap()
        .execute(forget, [])
        .unwrap();
    assert!(!folder.sh("exp stats e").ok().stdout.contains(MIXED));
}

#[test]
fn variants_that_name_different_programs_get_no_caveat_until_one_of_them_changes() {
    for command in [
        "{v}/bin/python x.py {rep}",
        "env PATH={v}/bin python x.py {rep}",
        "sh -c '. {v}/bin/activate; python x.py {rep}'",
    ] {
        let folder = project();
        let stats = |repeats| {
            format!(
                "exp sweep e --independent v=old,new --repeats {repeats} --maximize score -- {command}; exp stats e"
            )
        };
        assert!(
            !in_old(&folder, &stats(2)).ok().stdout.contains(MIXED),
            "{command}"
        );
        in_old(&folder, &format!("{}; {}", upgrade(), stats(3))).prints("(numpy 1.26 → 2.1)");
    }
}

#[test]
fn activating_another_environment_or_replacing_a_program_is_noticed() {
    let folder = project();
    let stats = |repeats| {
        format!(
            "exp sweep e --independent a=1,2 --repeats {repeats} --maximize score -- sh -c 'solve; python x.py'; exp stats e"
        )
    };
    write_program(&folder, "old/bin/solve", "#!/bin/sh\n");
    write_program(&folder, "new/bin/solve", "#!/bin/sh\ntrue\n");
    in_old(&folder, &stats(1)).ok();
    in_old(&folder, &format!(". new/bin/activate; {}", stats(2)))
        .prints("(numpy 1.26 → 2.1, program solve ");
}

#[test]
fn the_python_behind_a_command_is_found_or_else_left_out() {
    let folder = project();
    let new = folder.path("new").display().to_string();
    write_program(&folder, "script", "#!/usr/bin/env python\n");
    write_program(
        &folder,
        "old/bin/torchrun",
        &format!("#!{new}/bin/python\n"),
    );
    write_program(
        &folder,
        "old/bin/long",
        &format!("#!/bin/sh\n'''exec' \"{new}/bin/python\" -c :\n"),
    );
    write_program(&folder, "wrapper/python", "#!/bin/sh\n");
    write_program(&folder, "old/bin/pip", &format!("#!/bin/sh\n{}", upgrade()));
    write_program(&folder, "old/bin/conda", "#!/bin/sh\n");
    write_program(
        &folder,
        "pyenv/shims/python",
        &format!(
            "#!/bin/sh\nexport PYENV_ROOT=\"{}\"\n",
            folder.path("pyenv").display()
        ),
    );
    folder
        .write("pinned/.python-version", "# chosen\r\n3.12\r\n")
        .write("setup.sh", "");
    folder.sh("mkdir pyenv/versions; ln -s ../../old pyenv/versions/3.12.9; ln -s ../../new pyenv/versions/3.12.10").ok();
    let (old, new, unknown) = (json!("1.26"), json!("2.1"), Value::Null);
    let cases = [
        ("A=1 timeout 5 nice -n 1 python x.py 2>&1 | cat", &old),
        ("cd new && bin/python ../x.py $(echo 1) >/dev/null", &new),
        ("(. new/bin/activate); python x.py", &old),
        (
            "V=$PWD/new; export PATH=\"$V/bin:$PATH\"\npython x.py",
            &new,
        ),
        ("./script", &old),
        ("torchrun", &new),
        ("long", &new),
        ("conda run -p new python x.py", &new),
        ("PATH=$PWD/pyenv/shims:$PATH; cd pinned; python", &new),
        (
            "PATH=$PWD/pyenv/shims:$PATH PYENV_VERSION=3.12.9 python",
            &old,
        ),
        (
            "PATH=$PWD/pyenv/shims:$PATH PYENV_VERSION=system python",
            &old,
        ),
        ("wrapper/python x.py", &unknown),
        (". ./setup.sh; python x.py", &unknown),
        ("PATH=$(echo new/bin) python x.py", &unknown),
        (
            "if false; then . new/bin/activate; fi; python x.py",
            &unknown,
        ),
        ("python x.py; new/bin/python x.py", &unknown),
        ("cat <<END\npython x.py\nEND", &unknown),
        ("pip install numpy && python x.py", &new),
    ];
    let found = of_commands(&folder, &cases.map(|(command, _)| command));
    assert_eq!(found.len(), cases.len());
    for (environment, (command, numpy)) in found.iter().zip(cases) {
        assert_eq!(&environment["packages"]["numpy"], numpy, "{command}");
    }
    assert!(
        found[5]["programs"]["torchrun"]["path"]
            .as_str()
            .unwrap()
            .ends_with("/old/bin/torchrun")
    );
}

#[test]
fn packages_are_those_that_python_would_import() {
    let folder = project();
    folder
        .write(
            "new/pyvenv.cfg",
            "\u{feff}Include-System-Site-Packages=True\r\n",
        )
        .write(
            &format!("new/{SITE}/develop.pth"),
            "import os\n../../../../source\n",
        )
        .write(
            "source/my.egg-info/PKG-INFO",
            "Name: My.Tool\r\nVersion: 0.1\r\n",
        )
        .write("base/conda-meta/mkl-rt-2024.1-h1_0.json", "")
        .write("base/conda-meta/numpy-1.0-py312_0.json", "");
    folder.sh(&format!("mkdir -p home/.local/{SITE}/mine-3-py3.12.egg-info extra/numpy-9+cu12.dist-info old/{SITE}/~umpy-1.dist-info; mkfifo old/{SITE}/pipe.pth")).ok();
    let commands = [
        "python x.py",
        "PYTHONPATH=extra python x.py",
        "base/bin/python x.py",
        "PYTHONNOUSERSITE=1 new/bin/python x.py",
        "new/bin/python -s",
    ];
    let packages = of_commands(&folder, &commands)
        .into_iter()
        .map(|found| found["packages"].clone());
    let without_user =
        json!({"base-only": "1", "mkl-rt": "2024.1", "my-tool": "0.1", "numpy": "2.1"});
    let expected = [
        json!({"numpy": "1.26"}),
        json!({"numpy": "9+cu12"}),
        json!({"base-only": "1", "mine": "3", "mkl-rt": "2024.1", "numpy": "1.0"}),
        without_user.clone(),
        without_user,
    ];
    assert_eq!(Vec::from_iter(packages), expected);
}

#[test]
fn a_loop_reads_the_packages_once_and_again_after_they_change() {
    let folder = project();
    let script = format!(
        "local e = exp.experiment('e')
        for n = 1, 6 do
          if n == 4 then os.execute('{}') end
          io.write(e:run{{vars = {{n = n}}, cmd = 'python x.py {{n}}'}}.environment.packages.numpy, ' ')
        end",
        upgrade()
    );
    folder.write("loop.lua", script);
    for readings in [2, 0] {
        let output = in_old(&folder, "EXP_LOG=debug exp exec loop.lua");
        assert_eq!(output.stderr.matches("environment read").count(), readings);
        output.prints("1.26 1.26 1.26 2.1 2.1 2.1");
    }
}

#[test]
fn a_stage_has_its_own_environment_which_an_export_keeps_and_deleting_frees() {
    let folder = project();
    let sweep = |values| {
        format!(
            "exp sweep e --independent a={values} --maximize score --stage 'first=python x.py {{a}}' -- new/bin/python x.py {{first.score}}"
        )
    };
    in_old(
        &folder,
        &format!(
            "{}; {}; {}; exp describe e",
            sweep("1"),
            upgrade(),
            sweep("1,2")
        ),
    )
    .prints("(numpy 1.26 → 2.1)");
    let ids = folder.runs("/id");
    folder
        .exp(&["run", "diff", &ids[0], &ids[1]])
        .prints("Environment of first:\n  numpy 1.26 → 2.1\n");
    let before = environments(&folder);
    assert_eq!(before[0]["packages"], json!({"numpy": "2.1"}));
    folder
        .sh("exp export e > e.json && exp delete e --force")
        .ok();
    assert_eq!(folder.sql("SELECT count(*) FROM environments"), "0");
    folder
        .sh("exp import e.json; exp describe e")
        .prints("(numpy 1.26 → 2.1)");
    assert_eq!(environments(&folder), before);
}

#[test]
fn a_slow_nvidia_smi_delays_no_launch_and_its_answer_reaches_earlier_runs() {
    let folder = project();
    let answer = "0, GPU-aa, 40960, 550.54, NVIDIA A100\\n1, GPU-bb, [N/A], 550.54, NVIDIA A100\\n";
    let wait = |file| format!("until [ -e {file} ]; do sleep 0.02; done");
    write_program(
        &folder,
        "old/bin/nvidia-smi",
        &format!(
            "#!/bin/sh\necho >> asked; {}; printf '{answer}'; touch answered",
            wait("second")
        ),
    );
    let found = of_commands(
        &folder,
        &[
            "true",
            &format!("touch second; {}; sleep 0.2", wait("answered")),
            "srun python x.py || true",
        ],
    );
    let gpus = json!([
        {"index": 0, "uuid": "GPU-aa", "name": "NVIDIA A100", "memory_mb": 40960, "driver": "550.54"},
        {"index": 1, "uuid": "GPU-bb", "name": "NVIDIA A100", "memory_mb": null, "driver": "550.54"},
    ]);
    assert_eq!(
        [&found[0]["gpus"], &found[1]["gpus"], &found[2]["gpus"]],
        [&gpus, &gpus, &Value::Null]
    );
    assert_eq!(folder.lines("asked").len(), 1);
    assert_eq!(folder.sql("SELECT count(*) FROM environments"), "3");
    folder
        .exp(&["run", "show", &folder.runs("/id")[0]])
        .prints("2 × NVIDIA A100");
}

#[test]
fn a_broken_or_hanging_nvidia_smi_leaves_the_gpus_unknown() {
    for text in [
        "echo 'No devices were found'; exit 6",
        "echo '0, GPU-aa, 1, 2, A100'; echo 'Unable to reach GPU 1'",
        "exec sleep 600",
    ] {
        let folder = project();
        write_program(&folder, "old/bin/nvidia-smi", &format!("#!/bin/sh\n{text}"));
        let found = &of_commands(&folder, &["python x.py; sleep 0.1"])[0];
        assert_eq!(
            (&found["gpus"], &found["interpreter"]["version"]),
            (&Value::Null, &json!("3.12.4"))
        );
    }
}

#[test]
fn a_tracked_command_has_its_environment() {
    let folder = project();
    let track = "exp track e -- python x.py";
    in_old(&folder, &format!("{track}; {}; {track}", upgrade())).ok();
    let ids = folder.runs("/id");
    folder
        .exp(&["run", "diff", &ids[0], &ids[1]])
        .prints("numpy 1.26 → 2.1");
}

#[test]
fn a_search_that_goes_on_after_an_upgrade_says_so() {
    let folder = project();
    let search = |trials| {
        format!(
            "exp search e --space 'a=int(1,9)' --trials {trials} --maximize score -- python x.py {{a}} 2>&1"
        )
    };
    assert!(!in_old(&folder, &search(2)).ok().stdout.contains(MIXED));
    in_old(&folder, &format!("{}; {}", upgrade(), search(4))).prints(MIXED);
}
