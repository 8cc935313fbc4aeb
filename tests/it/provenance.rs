//! What is kept of how a run came about, and what is not.

use serde_json::json;

use crate::harness::Folder;

#[test]
fn a_run_tells_its_command_place_and_script() {
    let folder = Folder::new();
    folder
        .lua("e:sweep{over = {a = {'x y', 'z'}}, cmd = {'sh', '-c', 'exit 3', '{a}'}} -- the end")
        .exits(5);
    let id = &folder.runs("/id")[0];
    let (run, export) = (
        folder.json(&format!("run show {id}")),
        folder.json("export e"),
    );
    for run in [&run, &export["runs"][0]] {
        assert_eq!(
            (&run["command"], &run["exit_code"]),
            (&json!(["sh", "-c", "exit 3", "x y"]), &json!(3))
        );
        assert_eq!(
            run["cwd"],
            folder.path("").canonicalize().unwrap().to_str().unwrap()
        );
        assert_eq!(run["host"], folder.sh("uname -n").stdout.trim());
        assert!(run["duration_s"].as_f64().unwrap() > 0.0);
    }
    assert_eq!(export["execs"], json!([run["provenance"]]));
    assert_eq!(run["provenance"]["script"], folder.read("sweep.lua"));
    folder
        .exp(&["run", "show", id])
        .prints("sh -c 'exit 3' 'x y'")
        .prints("-- the end");
}

#[test]
#[ignore = "needs git"]
fn a_run_tells_its_commit_and_whether_the_tree_was_dirty() {
    let folder = Folder::new();
    let commit = folder
        .sh("git init -q; echo 1 > f; git add f; git -c user.name=t -c user.email=t@t commit -qm f; git rev-parse HEAD")
        .ok();
    folder
        .sh("exp sweep e -- echo {}; echo 2 > f; exp sweep e --rerun -- echo {}")
        .ok();
    for (run, state) in folder.runs("/id").iter().zip(["clean", "dirty"]) {
        folder
            .exp(&["run", "show", run])
            .prints(&format!("{} ({state})", commit.stdout.trim()));
    }
}

#[test]
fn neither_the_environment_nor_the_values_of_env_are_stored() {
    let folder = Folder::new();
    let script = r#"local e, key = exp.experiment("e"), "s3cret-local"
        e:sweep{cmd = "echo {}"}
        e:sweep{over = {a = 1}, cmd = [[ [ ${#A}${#B}${#C}${#D} = 1419128 ] && echo {} ]],
                env = {A = 's3cret-literal', B = "Bearer " .. key, C = os.getenv("OUTER"), D = exp.args.key}}"#;
    folder
        .write("s.lua", script)
        .sh("OUTER=s3cret-outer exp exec s.lua --set key=s3cret-s")
        .ok();
    folder
        .sh("cat .exp/* | grep -ac s3cret || true; exp export e")
        .ok()
        .prints("0\n{")
        .prints("os.getenv(\\\"OUTER")
        .never_says("s3cret");
}

#[test]
fn a_key_for_a_sweep_that_is_never_reached_is_not_stored_either() {
    let folder = Folder::new();
    let script = r#"local KEY = "s3cret-one"
        local keys = {a = "s3cret-two"}
        local env = {}
        env.K = "s3cret\\three"
        e:sweep{over = {env = {"kept"}}, cmd = "echo {}"}
        if false then e:sweep{cmd = "echo {}", env = {A = "Bearer " .. KEY, B = keys.a}} end"#;
    folder.lua(script).ok();
    folder
        .sh("exp export e")
        .ok()
        .prints(r#"{\"kept\"}"#)
        .never_says("s3cret");
}

#[test]
fn a_fallback_key_is_masked_and_a_variable_named_env_is_not() {
    let folder = Folder::new();
    let script = r#"local key = os.getenv("OUTER") or "s3cret-fallback"
        local envs = {"CartPole-v1"}
        exp.experiment("e"):sweep{over = {env = envs}, env = {KEY = key}, cmd = "echo {}"}"#;
    folder
        .write("s.lua", script)
        .sh("OUTER=another exp exec s.lua")
        .ok();
    folder
        .sh("exp export e")
        .ok()
        .prints(r#"{\"CartPole-v1\"}"#)
        .never_says("s3cret");
}
