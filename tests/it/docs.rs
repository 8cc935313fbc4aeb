//! The examples in the guide, the manual and the help all run.

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::{Folder, column, repository};

/// The README and every page under `docs/`.
fn pages() -> Vec<PathBuf> {
    ["docs", "docs/tutorials"]
        .into_iter()
        .flat_map(|folder| fs::read_dir(repository(folder)).unwrap())
        .map(|entry| entry.unwrap().path())
        .filter(|page| page.extension().is_some_and(|ending| ending == "md"))
        .chain([repository("README.md")])
        .collect()
}

fn blocks<'a>(text: &'a str, language: &str) -> Vec<&'a str> {
    text.split(&format!("\n```{language}\n"))
        .skip(1)
        .map(|rest| rest.split_once("\n```").unwrap().0)
        .collect()
}

/// The words that call a command of the JSON guide, as `exp run show`.
fn command_name(command: &serde_json::Value) -> Vec<&str> {
    let words = command["usage"].as_str().unwrap().split(' ');
    words
        .take_while(|word| !word.starts_with(['[', '<', '-']))
        .collect()
}

#[test]
fn the_json_guide_alone_leads_from_a_template_to_a_compared_sweep() {
    let folder = Folder::new();
    let guide = folder.json("guide");
    let follow = |key: &str| folder.sh(&column(&guide[key], "/command").join("\n")).ok();
    follow("workflow_steps")
        .prints("│ accuracy │")
        .prints("strategy=cot is better");
    follow("manual_workflow_steps");
    follow("tasks")
        .prints("lr=0.01 is better")
        .prints("the best is lr=0.00")
        .prints("Winner: prompt='Think it through'")
        .prints("It does not.");
    follow("examples").prints("prompt=polite is better");
    assert!(
        column(&folder.json("list"), "/status")
            .iter()
            .all(|status| status == "completed")
    );
    assert_eq!(guide["workflow_steps"][1]["order"], 2);
    assert!(
        ["controls", "independents", "outputs", "artifacts"]
            .iter()
            .all(|term| guide["concepts"][term].is_string())
    );
    assert!(
        guide["exit_codes"]["5"].is_string()
            && guide["lua_api"].as_str().unwrap().contains("e:sweep")
    );
    let steps: usize = [
        "tasks",
        "workflow_steps",
        "manual_workflow_steps",
        "examples",
    ]
    .map(|key| column(&guide[key], "").len())
    .iter()
    .sum();
    assert_eq!(
        steps,
        blocks(
            &fs::read_to_string(repository("docs/guide.md")).unwrap(),
            "sh"
        )
        .len()
    );
}

/// A block marked `sh` or `lua` must run anywhere. One marked `console` needs something more, and says what.
#[test]
fn every_block_of_the_manual_runs() {
    // The tutorials need Python and ngspice, so `tests/python/test_tutorials.py` runs them.
    let runs_here = |page: &PathBuf| {
        !page.ends_with("commands.md") && !page.parent().unwrap().ends_with("tutorials")
    };
    let mut count = 0;
    for page in pages().into_iter().filter(runs_here) {
        let (folder, text) = (Folder::new(), fs::read_to_string(&page).unwrap());
        for script in blocks(&text, "lua") {
            folder
                .write("sweep.lua", script)
                .sh("exp exec sweep.lua")
                .ok();
        }
        folder.sh(&blocks(&text, "sh").join("\n")).ok();
        count += blocks(&text, "sh").len() + blocks(&text, "lua").len();
    }
    assert!(count > 25);
}

#[test]
fn every_help_has_an_example_that_runs() {
    let set_up = r#"echo hi > prompt.txt; echo 'took 2 s' > train.log
        exp sweep cot-eval --independent strategy=direct,cot --input prompt.txt -q -- echo '{"accuracy": 0.9}'
        exp export cot-eval > cot-eval.json; BEST=$(exp compare cot-eval --cols run --format csv | tail -n 1)
        RUN=$(exp run start cot-eval); exp run artifact $RUN prompt.txt"#;
    let commands = Folder::new().json("guide")["commands"].clone();
    let names = column(&commands, "/usage").into_iter().map(|usage| {
        usage
            .split(['[', '<'])
            .next()
            .unwrap()
            .split(" --")
            .next()
            .unwrap()
            .to_owned()
    });
    for name in names.chain(["exp", "exp run", "exp var"].map(String::from)) {
        let folder = Folder::new();
        let help = folder
            .sh(&format!("{name} --help"))
            .ok()
            .prints("Example:\n")
            .stdout;
        folder
            .sh(&format!(
                "{set_up}\n{}",
                help.split_once("Example:\n")
                    .unwrap()
                    .1
                    .split("\n\n")
                    .next()
                    .unwrap()
            ))
            .ok();
    }
}

#[test]
fn every_short_help_fits_on_a_screen_and_the_full_one_has_everything() {
    let folder = Folder::new();
    let help = |words: &str| folder.sh(&format!("COLUMNS=100 {words}")).ok().stdout;
    let fits = |name: &str| {
        let short = help(&format!("{name} -h"));
        let rows = short.lines().map(|line| line.len().div_ceil(100).max(1));
        assert!(short.starts_with("Example:\n"), "{short}");
        assert!(rows.sum::<usize>() <= 40, "{short}");
        short
    };
    let (short_overview, overview) = (fits("exp"), help("exp --help"));
    fits("exp run");
    fits("exp var");
    for command in folder.json("guide")["commands"].as_array().unwrap() {
        let name = command_name(command);
        assert!(overview.contains(&format!("\n  {} ", name[1])), "{name:?}");
        assert!(short_overview.contains(&format!(" {}", name[1])));
        let name = name.join(" ");
        assert!(fits(&name).contains(&format!("Usage: {name} ")), "{name}");
        let full = help(&format!("{name} --help"));
        for usage in command["arguments"].as_object().unwrap().keys() {
            assert!(
                full.contains(usage.trim_end_matches("...")),
                "{name} {usage}"
            );
        }
    }
    assert!(overview.contains("\nRead the results:\n  compare "));
    let sweep = help("exp --db list help sweep");
    assert!(sweep.contains("\nLimits and failures:\n") && sweep == help("exp sweep --help"));
    folder.sh("exp run").exits(1).says("Usage: exp run ");
}

#[test]
fn the_command_reference_explains_a_shared_flag_once() {
    let page = Folder::new().sh("exp guide commands").ok().stdout;
    assert_eq!(page.matches("`-j, --jobs <N>`: ").count(), 1);
    assert_eq!(page.matches("`--jobs`").count(), 4);
}

#[test]
fn each_command_has_a_manual_page_with_its_flags() {
    let folder = Folder::new();
    folder.sh("exp man pages").ok();
    for command in folder.json("guide")["commands"].as_array().unwrap() {
        let name = command_name(command);
        let page = folder
            .read(&format!("pages/{}.1", name.join("-")))
            .replace("\\-", "-");
        let usages = command["arguments"].as_object().unwrap().keys();
        for flag in usages
            .flat_map(|usage| usage.split(' '))
            .filter(|word| word.starts_with("--"))
        {
            assert!(page.contains(flag), "{name:?} {flag}");
        }
    }
    folder
        .sh("exp man pages/exp.1")
        .exits(1)
        .says("create the folder");
}

#[test]
fn the_command_reference_is_that_of_the_binary() {
    let guide = Folder::new().sh("exp guide commands").ok().stdout;
    let page = fs::read_to_string(repository("docs/commands.md")).unwrap();
    assert!(
        page.starts_with("# Commands") && guide == page,
        "run .ci/generate"
    );
}

#[test]
fn the_first_screen_of_the_guide_lists_every_topic_and_the_skill_is_small() {
    let folder = Folder::new();
    let screen = folder.sh("exp guide | head -n 24").stdout;
    let topics = column(&folder.json("guide")["topics"], "");
    // The README, the guide, the skill and the architecture are no topics.
    assert_eq!(topics.len() + 4, pages().len());
    folder.sh("exp guide tuning").prints("# Tutorial");
    for topic in topics {
        assert!(screen.contains(&format!("]({topic}.md)")), "{topic}");
        let page = fs::read_to_string(repository(&format!("docs/{topic}.md"))).unwrap();
        folder.exp(&["guide", &topic]).prints_only(&page);
        folder.sh("exp guide all").prints(&page);
    }
    folder
        .sh("exp guide race")
        .exits(1)
        .says("did you mean 'races'");
    let skill = folder
        .sh("exp guide --format skill")
        .ok()
        .prints("name: exp");
    assert!(skill.stdout.len() < 8000);
}

#[test]
fn the_manual_stays_short() {
    let words = |page: PathBuf| fs::read_to_string(page).unwrap().split_whitespace().count();
    // One of these is generated, and the other is for contributors.
    let is_counted =
        |page: &PathBuf| !page.ends_with("commands.md") && !page.ends_with("architecture.md");
    let total: usize = pages().into_iter().filter(is_counted).map(words).sum();
    assert!(total < 25_000, "the manual has {total} words");
}

/// The lines of a page that are outside its code blocks.
fn prose(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("\n```").step_by(2).collect()
}

/// The anchors that GitHub gives to the headings of a page.
fn anchors(page: &Path) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        words
            .replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "")
            .replace(' ', "-")
    };
    let text = prose(page);
    let headings = text.lines().filter(|line| line.starts_with('#'));
    headings.map(anchor).collect()
}

#[test]
fn every_relative_link_of_the_manual_resolves() {
    let (mut count, mut broken) = (0, Vec::new());
    for page in pages() {
        let text = prose(&page);
        let targets = text.split("](").skip(1);
        let targets = targets.map(|rest| rest.split_once(')').unwrap().0);
        for target in targets.filter(|target| !target.contains("://")) {
            let (path, anchor) = target.split_once('#').unwrap_or((target, ""));
            let file = match path {
                "" => page.clone(),
                _ => page.with_file_name(path),
            };
            let has_anchor = || anchors(&file).iter().any(|own| own == anchor);
            if !(file.exists() && (anchor.is_empty() || has_anchor())) {
                broken.push(format!("{}: {target}", page.display()));
            }
            count += 1;
        }
    }
    assert!(count > 100 && broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_examples_do_real_work() {
    let example = |name: &str| {
        Folder::new()
            .exp(&[
                "exec",
                repository(&format!("examples/{name}")).to_str().unwrap(),
            ])
            .ok()
    };
    example("queue.lua").prints("policy=shared is better than policy=shortest");
    example("bisect.lua").prints("lines fit in 20000 bytes");
    let prompts = repository("examples/prompts/race.lua");
    let output = Folder::new().exp(&[
        "exec",
        prompts.to_str().unwrap(),
        "--",
        "sh",
        "-c",
        r#"while read -r line; do
             case $line in *[Ll]oved* | *[Gg]reat*) text=positive ;; *) text=negative ;; esac
             echo "${line%%,*}, \"text\": \"$text\"}"
           done"#,
    ]);
    output.ok().prints("Good enough: no point beats");
}
