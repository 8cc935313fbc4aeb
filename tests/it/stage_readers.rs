//! What the readers of results make of stage runs.

use serde_json::{Value, json};

use crate::harness::{Folder, column, wait_until};

const TRAIN: &str = r#"echo "model $1" > "$2/model"
echo "{\"step\": 1, \"acc\": 0.${1}9}"
echo "{\"step\": 2, \"acc\": 0.${1}5, \"usage\": {\"in\": ${1}00}}"
"#;

const GRADE: &str = r#"read -r _ size < "$1/model"
echo "{\"score\": $size$2}"
"#;

const SCRIPT: &str = "e:sweep{over = {size = {1, 2}}, repeats = 3,
    stages = {{name = 'train', cmd = 'sh train.sh {size} {run_dir}'}}, cmd = 'sh grade.sh {train.dir} {rep}'}";

/// Returns a folder in which two runs of `train` have served six runs.
fn trained() -> Folder {
    let folder = Folder::new();
    folder.write("train.sh", TRAIN).write("grade.sh", GRADE);
    folder.lua(SCRIPT).ok();
    folder
}

fn stage_runs(folder: &Folder, pointer: &str) -> Vec<String> {
    column(&folder.json("run list e --stage train"), pointer)
}

fn notes(stats: &Value) -> String {
    column(&stats["notes"], "").join("\n")
}

#[test]
fn stage_runs_are_listed_only_on_request() {
    let folder = trained();
    assert_eq!(folder.runs("/stage"), [""; 6]);
    assert_eq!(folder.json("status e")["total_runs"], 6);
    assert_eq!(
        stage_runs(&folder, "/vars"),
        [r#"{"size":"1"}"#, r#"{"size":"2"}"#]
    );
    let filtered = folder.json("run list e --stage train --where 'acc>0.2'");
    assert_eq!(column(&filtered, "/vars/size"), ["2"]);
    folder
        .sh("exp run list e --stage train")
        .ok()
        .prints("completed");
    folder
        .sh("exp run list e --stage trian")
        .exits(1)
        .says("did you mean 'train'");
    folder.write(
        "list.lua",
        "print(exp.experiment('e'):runs{stage = 'train'}[2].stage)",
    );
    folder.sh("exp exec list.lua").ok().prints_only("train\n");
}

#[test]
fn the_values_of_a_stage_are_columns_on_request() {
    let folder = trained();
    folder
        .sh("exp compare e --format csv")
        .ok()
        .never_says("train.");
    folder
        .sh("exp compare e --where 'rep=1 and train.acc>0.2' --cols 'size,train.acc,train.usage.in,max(train.acc)' --format csv | cut -d, -f2-")
        .prints_only("size,train.acc,train.usage.in,max(train.acc)\n2,0.25,200,0.29\n");
    let best = &folder.json(
        "compare e --sort-by train.acc --desc --limit 1 --cols size,train.dir,train.duration_s",
    )[0];
    assert_eq!(best["train.dir"], json!(stage_runs(&folder, "/dir")[1]));
    assert!(best["train.duration_s"].as_f64().unwrap() > 0.0);
    for misspelled in ["train.ac", "trian.acc"] {
        let output = folder.sh(&format!("exp compare e --cols {misspelled}"));
        output.exits(1).says("did you mean 'train.acc'");
    }
    folder.sh(r#"exp var set e --derived 'sum=train.usage["in"]+score' --derived 'top=col("max(train.acc)")'"#).ok();
    let rows = folder.json("compare e --where rep=2 --cols sum,top");
    assert_eq!(
        [column(&rows, "/sum"), column(&rows, "/top")],
        [["112", "222"], ["0.19", "0.29"]]
    );
}

#[test]
fn an_output_with_the_name_of_a_stages_value_wins() {
    let folder = Folder::new();
    let script = r#"e:sweep{stages = {{name = 's', cmd = [[echo '{"x": 1, "y": 3}']]}}, cmd = [[echo '{"s": {"x": 2}}']]}"#;
    folder.lua(script).ok();
    let row = &folder.json("compare e --cols s.x,s.y")[0];
    assert_eq!((&row["s.x"], &row["s.y"]), (&json!(2), &json!(3)));
}

#[test]
fn a_stages_numbers_are_compared_in_one_unit() {
    let folder = Folder::new();
    let script = |times: &str| {
        format!(
            "e:sweep{{over = {{t = {{{times}}}}}, cmd = 'echo time=5h', metrics = 'log',
            stages = {{{{name = 'solve', cmd = 'echo time={{t}}', metrics = 'log'}}}}}}"
        )
    };
    folder.lua(&script("'2ms', '900us', '0.5s'")).ok();
    folder
        .sh("exp var set e --derived 'twice=2*solve.time'")
        .ok();
    let sorted =
        folder.sh("exp compare e --sort-by solve.time --where 'solve.time<3ms' --format json");
    let rows = sorted.ok().says("'solve.time' is compared in ms").json();
    assert_eq!(
        [column(&rows, "/t"), column(&rows, "/twice")],
        [["900us", "2ms"], ["1.8", "4"]]
    );
    folder.lua(&script("'7kB'")).ok();
    folder
        .sh("exp stats e --minimize solve.time")
        .ok()
        .prints("Not to be trusted");
}

#[test]
fn copies_of_one_stage_result_give_no_verdict() {
    let folder = trained();
    let stats = folder.json("stats e --maximize train.acc");
    assert_eq!(column(&stats["groups"], "/n"), ["1", "1"]);
    assert_eq!(
        column(&stats["groups"], "/verdict"),
        ["baseline", "unclear"]
    );
    assert!(notes(&stats).contains("one run of the stage 'train'"));
    folder
        .sh("exp var set e --derived 'of_stage=train.acc*size' --derived 'of_both=train.acc*score'")
        .ok();
    for (goal, n) in [
        ("max(train.acc)", "1"),
        ("of_stage", "1"),
        ("of_both", "3"),
        ("score", "3"),
    ] {
        let stats = folder.json(&format!("stats e --maximize '{goal}'"));
        assert_eq!(column(&stats["groups"], "/n"), [n, n], "{goal}");
    }
}

#[test]
fn a_race_on_a_stages_value_needs_a_stage_run_for_each_round() {
    let race = |seed: &str| {
        let folder = Folder::new();
        folder.write(
            "cases.csv",
            (0..40).fold("id\n".to_owned(), |text, id| text + &format!("c{id}\n")),
        );
        let script = format!(
            r#"print(e:race{{over = {{size = {{1, 9}}}}, cases = 'cases.csv', maximize = 'train.acc', cmd = 'echo {{}}',
            stages = {{{{name = 'train', cmd = [[: {seed}; echo '{{"acc": {{size}}}}']]}}}}}}.verdict)"#
        );
        let verdict = folder.lua(&script).ok().never_says("lacks the goal").stdout;
        let stats = folder.json("stats e");
        (
            verdict,
            stats["finding"]["certainty"].clone(),
            stats["groups"][1]["verdict"].clone(),
        )
    };
    assert_eq!(
        race(""),
        ("undecided\n".into(), json!("undecided"), json!("unclear"))
    );
    assert_eq!(
        race("{id}"),
        ("winner\n".into(), json!("shown"), json!("worse"))
    );
}

#[test]
fn a_search_takes_a_stages_values_as_goal_and_constraint() {
    let folder = Folder::new();
    folder.write("train.sh", TRAIN);
    let script = |goal: &str| {
        format!("print(e:search{{space = {{size = exp.int(1, 6)}}, trials = 6, maximize = '{goal}', cmd = 'echo {{}}',
            constraints = {{'train.usage.in<450'}}, stages = {{{{name = 'train', cmd = 'sh train.sh {{size}} {{run_dir}}'}}}}}}.vars.size)")
    };
    folder
        .lua(&script("train.ac"))
        .exits(1)
        .says("did you mean 'train.acc'");
    folder
        .lua(&script("max(train.acc)"))
        .ok()
        .prints_only("4\n");
    folder
        .sh("exp report e -o page.html; grep -c 'max(train.acc)' page.html")
        .ok();
}

#[test]
fn a_sweep_warns_of_a_goal_that_its_stage_lacks() {
    let sweep = |settings: &str| {
        let script = format!(
            r#"exp.experiment('e', {{{settings}}}):sweep{{stages = {{{{name = 's', cmd = [[echo '{{"acc": 1}}']]}}}}, cmd = [[echo '{{"x": 1}}']]}}"#
        );
        Folder::new().lua(&script).ok()
    };
    sweep("maximize = 's.ac'").says("did you mean 's.acc'");
    sweep("maximize = 's.acc'").never_says("lacks");
    sweep("maximize = 'sum', derived = {sum = 's.acc + x'}").never_says("lacks");
}

#[test]
fn a_budget_refuses_a_formula_that_would_count_a_stage_run_several_times() {
    let folder = Folder::new();
    let script = r#"e:set{derived = {total = 's.cost + cost'}} e:sweep{over = {a = {1, 2, 3}}, budget = {total = 100},
        stages = {{name = 's', cmd = [[echo '{"cost": 50}']]}}, cmd = [[echo >> launched; echo '{"cost": 1}']]}"#;
    folder.lua(script).exits(1).says("reads the stage 's'");
    assert!(!folder.path("launched").exists());
}

#[test]
fn a_run_is_outdated_with_the_stage_run_that_it_used() {
    let folder = trained();
    let stages = stage_runs(&folder, "/id");
    let outdated = || column(&folder.json("run list e --where rep=1"), "/outdated");
    folder.exp(&["run", "fail", &stages[0]]).ok();
    assert_eq!(outdated(), ["stage", "null"]);
    folder.exp(&["run", "rm", &stages[1]]).ok();
    assert_eq!(outdated(), ["stage", "stage"]);
    assert_eq!(folder.json("status e")["remaining_runs"], 6);
    let last = folder.runs("/id").pop().unwrap();
    folder
        .exp(&["run", "show", &last])
        .ok()
        .prints("its run was deleted");

    folder.lua(SCRIPT).ok();
    assert_eq!(outdated(), ["stage", "stage", "null", "null"]);
    assert_eq!(
        column(&folder.json("stats e --maximize score")["groups"], "/n"),
        ["3", "3"]
    );
    folder.assert_intact();
}

#[test]
fn a_script_notices_a_stage_run_that_is_deleted_between_its_calls() {
    let folder = Folder::new();
    let script = "local call = {stages = {{name = 's', cmd = 'echo >> launched'}}, cmd = 'echo {}'}
        e:run(call)
        os.execute('exp run rm ' .. e:runs{stage = 's'}[1].id)
        e:run(call)";
    folder.lua(script).ok();
    assert_eq!(folder.runs("/outdated"), ["stage", "null"]);
}

#[test]
fn show_diff_and_restore_follow_a_run_to_its_stages() {
    let folder = trained();
    folder.write("train.sh", TRAIN.replace("model $1", "model 7$1"));
    folder.sh("exp exec sweep.lua --refresh").ok();
    let runs = column(&folder.json("run list e --where 'size=1 and rep=1'"), "/id");
    let (old, new, stage) = (&runs[0], &runs[1], &stage_runs(&folder, "/id")[0]);
    let shown = folder.json(&format!("run show {old}"));
    assert_eq!(
        [
            column(&shown["stages"], "/name"),
            column(&shown["stages"], "/id")
        ],
        [["train"], [stage]]
    );
    folder
        .exp(&["run", "show", old])
        .ok()
        .prints("Stages:")
        .prints(&stage[18..]);
    folder
        .exp(&["run", "show", stage])
        .ok()
        .prints("Stage:       train");

    let diff = folder
        .exp(&["run", "diff", old, new])
        .ok()
        .prints("Stage train: run");
    assert_eq!(
        diff.stdout.matches("+echo \"model 7$1\"").count(),
        1,
        "{diff:?}"
    );
    let of_sizes = folder.json(&format!(
        "run diff {old} {}",
        column(&folder.json("run list e --where size=2"), "/id")[0]
    ));
    assert_eq!(
        of_sizes["stages"][0]["diff"]["vars"],
        json!([{"name": "size", "a": "1", "b": "2"}])
    );

    // The restored commands must work without the project's files and without the folders of the runs.
    let restore = format!(
        "exp run restore {old} copy > commands; rm -r train.sh grade.sh .exp/*runs; cd copy; sh ../commands"
    );
    folder.sh(&restore).ok().prints("{\"score\": 11}");
}

#[test]
fn a_stage_that_had_another_version_of_a_file_is_restored_apart() {
    let folder = trained();
    folder.write("train.sh", TRAIN.replace("model $1", "model 7$1"));
    folder.sh("exp exec sweep.lua --rerun").ok();
    let last = column(&folder.json("run list e --where 'size=2 and rep=3'"), "/id")
        .pop()
        .unwrap();
    let restore = format!(
        "exp run restore {last} copy > commands; rm -r .exp/*runs; cd copy; sh ../commands"
    );
    folder
        .sh(&restore)
        .ok()
        .says("had other versions")
        .prints("{\"score\": 23}");
}

#[test]
fn a_restored_stage_starts_in_the_new_folder_of_an_earlier_one() {
    let folder = Folder::new();
    let script = "e:sweep{stages = {{name = 'a', cmd = 'echo {} > f', cwd = '{run_dir}'},
        {name = 'b', cmd = 'cp f {run_dir}/g', cwd = '{a.dir}'}}, cmd = 'cat {b.dir}/g'}";
    folder.lua(script).ok();
    let run = &folder.runs("/id")[0];
    let restore = format!(
        "exp run restore {run} copy > commands; rm -r .exp/*runs; cd copy; sh -e ../commands"
    );
    folder.sh(&restore).ok().prints_only("{}\n");
}

#[test]
fn a_copy_shows_the_logs_and_the_steps_of_its_original() {
    let folder = Folder::new();
    folder.write("train.sh", TRAIN).write("grade.sh", GRADE);
    folder
        .lua("e:sweep{over = {size = {1, 2}}, cmd = 'sh train.sh {size} {run_dir}'}")
        .ok();
    folder.lua(SCRIPT).ok();
    let copy = &stage_runs(&folder, "/id")[0];
    let shown = folder.json(&format!("run show {copy}"));
    assert_eq!(shown["copy_of"], json!(folder.runs("/id")[0]));
    assert_eq!(column(&shown["steps"], "/acc"), ["0.19", "0.15"]);
    folder
        .exp(&["run", "logs", copy])
        .ok()
        .prints("\"acc\": 0.19");
    let rows = folder.json("compare e --where 'rep=2' --cols 'max(train.acc)'");
    assert_eq!(column(&rows, "/max(train.acc)"), ["0.19", "0.29"]);
}

#[test]
fn watch_shows_a_stage_run_under_way() {
    let folder = Folder::new();
    let script = "e:sweep{cmd = 'echo {}', stages = {{name = 'wait', cmd = 'echo >> started; until [ -f go ]; do sleep 0.02; done'}}}";
    let sweep = folder.start_lua(script, "");
    wait_until("the stage has started", || folder.path("started").exists());
    assert_eq!(
        column(&folder.json("watch e")["running"], "/stage"),
        ["wait"]
    );
    folder.sh("exp watch e").ok().prints("[wait]");
    folder.write("go", "");
    sweep.wait().ok();
}

#[test]
fn an_import_keeps_what_is_current() {
    let folder = trained();
    folder.sh("exp exec sweep.lua --rerun-from train").ok();
    folder
        .exp(&["run", "rm", &stage_runs(&folder, "/id")[3]])
        .ok();
    folder
        .sh("exp export e > e.json; exp import e.json --name copy; exp --db other.db import e.json")
        .ok();
    let export: Value = serde_json::from_str(&folder.read("e.json")).unwrap();
    assert_eq!(column(&export["stage_runs"], "/stage"), ["train"; 3]);
    let state = |flags: &str, name: &str| {
        let rows = folder.json(&format!("{flags} compare {name} --cols outdated,train.acc"));
        let stages = folder.json(&format!("{flags} run list {name} --stage train"));
        [
            column(&rows, "/outdated"),
            column(&rows, "/train.acc"),
            column(&stages, "/outdated"),
        ]
    };
    let original = state("", "e");
    assert_eq!(original[2], ["code", "null", "null"]);
    assert_eq!(state("", "copy"), original);
    assert_eq!(state("--db other.db", "e"), original);
    assert_eq!(
        folder
            .sql("SELECT count(*) || count(DISTINCT stages) FROM experiments WHERE stages NOTNULL"),
        "21"
    );

    let mut damaged = export;
    damaged["stage_runs"] = json!([]);
    folder.write("damaged.json", damaged.to_string());
    folder
        .sh("exp import damaged.json --name damaged")
        .exits(1)
        .says("uses the stage run");
    folder
        .sh("exp delete e --force; exp delete copy --force; ls .exp")
        .ok()
        .prints_only("experiments.db\n");
    assert_eq!(folder.sql("SELECT count(*) FROM runs"), "0");
}

#[test]
fn deleting_an_experiment_removes_what_its_stages_printed() {
    let folder = Folder::new();
    folder
        .lua("e:sweep{stages = {{name = 's', cmd = 'echo {}'}}, cmd = 'cat {s.stdout}'}")
        .ok();
    folder
        .sh("ls .exp/*runs/*.stdout; exp delete e --force")
        .ok();
    folder.sh("ls .exp").prints_only("experiments.db\n");
}

#[test]
fn a_verdict_tells_of_stages_with_other_code_or_commands() {
    let folder = trained();
    let caveats = || notes(&folder.json("stats e --maximize score"));
    assert!(!caveats().contains("different"));
    // The last command names only its own file as code, so the caveat has to come from the stage.
    let script = SCRIPT.replace("repeats", "code = {'grade.sh'}, repeats");
    folder.sh("exp delete e --force").ok();
    folder.lua(&script).ok();
    folder.write("train.sh", format!("{TRAIN}\n"));
    folder.lua(&script.replace("{1, 2}", "{1, 2, 3}")).ok();
    assert!(
        caveats().contains("different code (train.sh)"),
        "{}",
        caveats()
    );
    folder.sh("exp accept e").ok().prints("train.sh");
    assert!(!caveats().contains("different"), "{}", caveats());
    folder
        .lua(
            &script
                .replace("{1, 2}", "{4}")
                .replace("{run_dir}", "{run_dir} fast"),
        )
        .ok();
    assert!(
        caveats().contains("different commands for the stage 'train'"),
        "{}",
        caveats()
    );
}

/// Each point trains five times, and each training shifts all 30 cases alike. The points differ by `gap` and by luck.
fn seeded_training(call: &str, gap: u32) -> Folder {
    let folder = Folder::new();
    let script = format!(
        "local luck = {{ {{ 0, 9, 3, 8, 5 }}, {{ 7, 1, 10, 4, 8 }} }}
        local cases = {{}}
        for at = 1, 30 do cases[at] = {{ id = at }} end
        exp.experiment('e', {{ maximize = 'acc' }}):{call} {{
          over = {{ m = {{ 1, 2 }} }}, repeats = 5, cases = cases,
          stages = {{ {{ name = 'train', uses = {{ 'm', 'rep' }}, fn = function(vars)
            return {{ q = luck[vars.m][vars.rep] + vars.m * {gap} }}
          end }} }},
          fn = function(vars) return {{ acc = vars['train.q'] + (vars.id * 7 + vars.m * 3) % 5 / 50 }} end,
        }}"
    );
    folder.lua(&script).ok();
    folder
}

#[test]
fn the_luck_of_a_seeded_stage_is_no_finding_however_many_cases_share_it() {
    let verdicts = |call, gap| {
        let folder = seeded_training(call, gap);
        folder.sh("exp stats e").ok()
    };
    verdicts("sweep", 0)
        .prints("variation between runs")
        .never_says("is better than");
    verdicts("sweep", 20).prints("m=2 is better than m=1");

    seeded_training("sweep", 0)
        .sh("exp stats e --where rep=1")
        .ok()
        .prints("holds for that seed only");

    Folder::new()
        .write("cases.csv", format!("id\n{}", (1..=20).map(|id| format!("{id}\n")).collect::<String>()))
        .sh("exp race e --independent m=1,2 --cases cases.csv --maximize acc --stage 'train=true {m} {rep}' -- echo '{\"acc\": {m}}'")
        .prints("Winner: m=2")
        .prints("holds for that seed only");

    let race = |gap| seeded_training("race", gap).sh("exp watch e").ok();
    race(0).prints("the luck of a stage's seeds");
    race(20).prints("Winner: m=2");

    let check = |gap| seeded_training("sweep", gap).sh("exp check e --baseline m=2 --margin 0.1");
    check(0).prints("the luck of its runs could explain them");
    check(20).exits(7).prints("Fail");
}
