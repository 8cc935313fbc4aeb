//! `exp search`, and the flag `--env`.

use crate::harness::Folder;

const ECHO: &str = r#"-- echo '{"m": {x}}'"#;

#[test]
fn it_picks_the_points_that_a_script_picks_and_resumes() {
    let (typed, scripted) = (Folder::new(), Folder::new());
    let space = "--space 'x=uniform(-1, 1)' --space 'lr=loguniform(1e-5,1)' --space 'n=int(2,20,3)' --space 'k=logint(1,99)' --space o=int8,int4";
    let search =
        |trials| format!("exp search e {space} --minimize m --seed 3 --trials {trials} {ECHO}");
    typed
        .sh(&format!("{} --dry-run {ECHO}", search(4).replace(ECHO, "")))
        .ok();
    assert!(!typed.path(".exp/experiments.db").exists());
    typed.sh(&search(4)).ok().prints("Of 4 trials, the best is");
    typed
        .sh(&search(12))
        .ok()
        .says("8 completed, 0 failed, 4 skipped");
    let space = "x = exp.uniform(-1, 1), lr = exp.loguniform(1e-5, 1), n = exp.int(2, 20, 3), k = exp.logint(1, 99), o = {'int8', 'int4'}";
    scripted.lua(&format!("e:search{{space = {{{space}}}, minimize = 'm', seed = 3, trials = 12, fn = function(v) return {{m = v.x}} end}}")).ok();
    assert_eq!(typed.runs("/vars"), scripted.runs("/vars"));
    let resume = typed.json("status e")["resume_command"].clone();
    typed.sh(resume.as_str().unwrap()).ok().says("12 skipped");
}

#[test]
fn its_json_has_the_confirmed_best_within_the_constraints() {
    let folder = Folder::new();
    let flags = "--space 'x=int(1,6)' --trials 6 --maximize m --constraint 'm<5' --constraints 'm>1' --confirm 4 -j 2";
    let found = folder
        .sh(&format!("exp search e {flags} --format json {ECHO}"))
        .ok()
        .json();
    assert_eq!(found["search"]["best"][0]["vars"]["x"], "4");
    assert_eq!(found["search"]["confirmed"]["mean"], 4.0);
    assert_eq!(
        found["search"]["best"],
        folder.json("stats e")["search"]["best"]
    );
    folder
        .sh("exp search f --space x=1,2 --trials 2 --minimize m -- false")
        .exits(5);
    folder
        .sh(&format!(
            "exp search g {flags} --detach {ECHO} && exp wait g"
        ))
        .ok()
        .prints("the best is x=4");
}

#[test]
fn a_bad_request_is_refused_with_its_cause_and_stores_nothing() {
    let folder = Folder::new();
    for (flags, cause) in [
        ("--space x", "no '='"),
        ("--space x=", "empty"),
        ("--space x=uniform", "a shell may have taken"),
        ("--space x=loguniform1e-5,1", "'x=loguniform(1e-5,1)'"),
        ("--space 'x=int 1 8'", "'x=int(1,8)'"),
        ("--space 'x=uniform[0,1]'", "round brackets"),
        ("--space 'x=uniform(0,1'", "round brackets"),
        ("--space 'x=unifrom(0,1)'", "no distribution 'unifrom'"),
        ("--space 'x=normal(0,1)'", "needs bounds"),
        ("--space 'x=uniform(0)'", "a lower and an upper bound"),
        ("--space 'x=uniform(0,inf)'", "not a finite number"),
        ("--space 'x=uniform(2,1)'", "lower bound first"),
        ("--space 'x=loguniform(0,1)'", "above 0"),
        ("--space 'x=int(1,2.5)'", "whole numbers"),
        ("--space 'x=int(1,9,-1)'", "step"),
        ("--space x=1..8", "for a range"),
        ("--space x=1,2 --control x=1", "given twice"),
        ("--space xx=1,2", "{x}"),
        ("--space x=1,2 --confirm 1", "'confirm' must be 2"),
        ("--space x=1,2 --constraint m", "m"),
    ] {
        folder
            .sh(&format!(
                "exp search e {flags} --trials 2 --minimize m {ECHO}"
            ))
            .exits(1)
            .says(cause);
    }
    folder
        .sh(&format!("exp search e --space x=1,2 --minimize m {ECHO}"))
        .exits(1)
        .says("--trials");
    folder
        .sh(&format!("exp search e --space x=1,2 --trials 2 {ECHO}"))
        .exits(1)
        .says("minimize");
    assert_eq!(folder.json("list"), serde_json::json!([]));
}

#[test]
fn env_reaches_the_child_and_its_secrets_are_not_stored() {
    for call in [
        "sweep e --independent x=1,2",
        "race e --independent x=1,2 --repeats 2",
        "search e --space x=1,2 --trials 2",
    ] {
        let folder = Folder::new();
        folder.write(
            "run.sh",
            r#"test ${#API_KEY} = 14 && echo "{\"m\": $X$THREADS}""#,
        );
        let env = "--env X={x} --env THREADS=4 --env=API_KEY=hunter2hunter2";
        folder
            .sh(&format!("exp {call} {env} --minimize m -- sh run.sh"))
            .ok();
        assert!(folder.runs("/output/m").contains(&"24".to_owned()));
        folder.sh("grep -ra hunter2 .exp").exits(1);
        let resume = folder.json("status e")["resume_command"].clone();
        let resume = resume.as_str().unwrap();
        assert!(resume.contains("THREADS=4"), "{resume}");
        folder
            .sh(resume)
            .exits(1)
            .says("--env API_KEY was not stored");
    }
}
