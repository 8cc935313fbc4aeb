//! Random sequences of edits and sweeps, checked against a plain model of `docs/editing.md`.

mod stages;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;

use serde_json::Value;

use crate::harness::{Folder, column};

const SEEDS: std::ops::Range<u64> = 20..30;
/// In these sequences the script has functions, which are edited too.
const SEEDS_WITH_FUNCTIONS: std::ops::Range<u64> = 30..35;
const STEPS: usize = 40;
/// The number of values that a file, the control or `env` can have. It is small, so that old ones come back.
const VERSIONS: u64 = 3;
const MOST_VALUES: u64 = 4;
const DEFAULT_B: u64 = 0;

/// The program logs what it was given. Its score is unique to the launch, so a mean tells which runs went into it.
const PROGRAM: &str = r#"
. ./module.sh
read -r data < data.csv
echo "{\"vars\": $EXP_PARAMS, \"rep\": $2, \"module\": $module, \"data\": $data, \"env\": $FLAVOUR}" >> launches.log
launch=$(($(wc -l < launches.log)))
read -r at action version < accident.log
case $at/$action in
  "$launch/kill") kill -9 $PPID; exit ;;
  "$launch/edit") echo "module=$version" > module.sh ;;
esac
echo "{\"score\": $((launch * launch))}" > results.json
cat results.json
"#;

/// `stdin` writes a deck from a template, through a helper. `parse` adds `scale`, through a cache. Both count their calls.
const FUNCTIONS: &str = r#"
-- COMMENT
local text = { deck = 'deck DECK', title = 'TITLE' }
local scale, calls, cache = SCALE, 0, {}
local function write(name)
  local file = assert(io.open(name, 'w'))
  file:write(text.deck)
  file:close()
end
local function stdin() -- COMMENT
  calls = calls + 1
  write('deck.txt')
  return ''
end
local function parse(stdout, vars)
  calls, cache[vars.a] = calls + 1, cache[vars.a] or scale
  return { score = exp.json.decode(stdout).score, scale = cache[vars.a] }
end
"#;

struct Random(u64);

impl Random {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self
            .0
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (self.0 >> 33) % bound
    }

    fn other_version(&mut self, version: u64) -> u64 {
        (version + 1 + self.below(VERSIONS - 1)) % VERSIONS
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Plain,
    Refresh,
    Rerun,
}

/// What the child does besides its work, on the launch of a sweep that has this index.
#[derive(Clone, Copy, Debug)]
enum Accident {
    Kill { at: usize },
    EditModule { at: usize, version: u64 },
}

#[derive(Clone, Copy, Debug)]
enum Step {
    SetModule(u64),
    SetData(u64),
    SetControl(u64),
    SetEnv(u64),
    DeclareInput,
    AddValue,
    AddVariable,
    EditReadme,
    SetDeck(u64),
    SetScale(u64),
    EditComment,
    EditPrinting,
    DeleteLastRun,
    Exec(Mode, Option<Accident>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Point {
    a: u64,
    b: u64,
    rep: u64,
}

/// The user's files.
#[derive(Clone, Debug, Default)]
struct Project {
    module: u64,
    data: u64,
    /// How often the data has been edited, also back to an earlier version.
    data_edits: u64,
    env: u64,
    readme: u64,
    values: u64,
    control: Option<u64>,
    has_input: bool,
    has_variable: bool,
    /// Whether the command names the control and the added variable, so that adding either changes it.
    names_all: bool,
    has_functions: bool,
    deck: u64,
    scale: u64,
    comment: u64,
    title: u64,
}

impl Project {
    fn points(&self) -> Vec<Point> {
        let mut points = Vec::new();
        for a in 1..=self.values {
            for b in DEFAULT_B..=DEFAULT_B + u64::from(self.has_variable) {
                points.extend([1, 2].map(|rep| Point { a, b, rep }));
            }
        }
        points
    }

    fn command(&self) -> String {
        let mut words = vec!["'sh', 'train.sh', '{a}', '{rep}'"];
        if self.names_all && self.has_variable {
            words.push("'b={b}'");
        }
        if self.names_all && self.control.is_some() {
            words.push("'c={c}'");
        }
        words.join(", ")
    }

    fn script(&self) -> String {
        let mut settings = String::new();
        let mut over = format!("a = exp.range(1, {})", self.values);
        if let Some(control) = self.control {
            settings += &format!("controls = {{c = {control}}}, ");
        }
        if self.has_variable {
            settings += &format!("defaults = {{b = {DEFAULT_B}}}");
            over += &format!(", b = {{{DEFAULT_B}, {}}}", DEFAULT_B + 1);
        }
        let inputs = if self.has_input {
            "inputs = {'data.csv'}"
        } else {
            ""
        };
        let options = format!(
            "cmd = {{{}}}, env = {{FLAVOUR = '{}'}}, {inputs}",
            self.command(),
            self.env
        );
        let sweep = |functions: &str| {
            format!(
                "exp.experiment('e', {{{settings}}}):sweep{{{functions}over = {{{over}}}, repeats = 2, {options}}}\n"
            )
        };
        if !self.has_functions {
            return sweep("");
        }
        let functions = FUNCTIONS
            .replace("COMMENT", &"A comment\n--".repeat(self.comment as usize))
            .replace("DECK", &self.deck.to_string())
            .replace("TITLE", &self.title.to_string())
            .replace("SCALE", &self.scale.to_string());
        functions + &sweep("stdin = stdin, parse = parse, ") + "print(text.title, calls)\n"
    }

    /// Writes the files that differ, as an editor would.
    fn save(&self, folder: &Folder) {
        let files = [
            ("train.sh", PROGRAM.to_owned()),
            ("module.sh", format!("module={}\n", self.module)),
            ("data.csv", format!("{}\n", self.data)),
            ("README.md", format!("Draft {}\n", self.readme)),
            ("sweep.lua", self.script()),
        ];
        for (name, text) in files {
            if folder.read(name) != text {
                folder.write(name, text);
            }
        }
    }
}

/// What the database knows of the control or the input.
#[derive(Clone, Copy)]
struct History {
    first: u64,
    last: u64,
}

fn observe(history: &mut Option<History>, value: Option<u64>) {
    if let Some(value) = value {
        history
            .get_or_insert(History {
                first: value,
                last: value,
            })
            .last = value;
    }
}

#[derive(Debug)]
struct Run {
    point: Point,
    /// The files as they were at the launch.
    project: Project,
    /// Whether `--refresh` launched it for a point that was done.
    is_refresh: bool,
    /// A run that was lost has no score.
    score: Option<u64>,
    /// The scale with which its log was last read.
    scale: u64,
    /// The earlier runs that had been read with another scale when it was launched.
    read_otherwise: Vec<usize>,
}

/// The rule, written for clarity alone.
#[derive(Default)]
struct Model {
    project: Project,
    control: Option<History>,
    input: Option<History>,
    /// How often the data had been edited when an `exec` first declared it as an input.
    data_edits_when_declared: Option<u64>,
    runs: Vec<Run>,
    /// The project as the last `exec` found it.
    executed: Project,
    launches: usize,
}

impl Model {
    fn control_of(&self, run: &Run) -> Option<u64> {
        run.project
            .control
            .or(self.control.map(|control| control.first))
    }

    fn input_of(&self, run: &Run) -> Option<u64> {
        run.project
            .has_input
            .then_some(run.project.data)
            .or(self.input.map(|input| input.first))
    }

    /// Whether the data was edited between a run and its declaration as an input, so that exp cannot know what the run saw.
    fn is_unverified(&self, run: &Project) -> bool {
        !run.has_input
            && self
                .data_edits_when_declared
                .is_some_and(|edits| edits != run.data_edits)
    }

    fn replaces(&self, later: &Run, at: usize) -> bool {
        let run = &self.runs[at];
        let is_alike = later.project.env == run.project.env
            && later.project.command() == run.project.command();
        later.score.is_some()
            && later.point == run.point
            && self.control_of(later) == self.control_of(run)
            && self.input_of(later) == self.input_of(run)
            && (later.project.module != run.project.module
                || later.project.deck != run.project.deck
                || later.read_otherwise.contains(&at)
                || (later.project.has_input && self.is_unverified(&run.project))
                || (later.is_refresh && (run.score.is_some() || !is_alike)))
    }

    /// The cause for each run, which is empty for a current one.
    fn causes(&self) -> Vec<&'static str> {
        let cause = |(at, run): (usize, &Run)| {
            if self.input_of(run) != self.input.map(|input| input.last) {
                "input"
            } else if self.runs[at + 1..]
                .iter()
                .any(|later| self.replaces(later, at))
            {
                "code"
            } else if self.control_of(run) != self.control.map(|control| control.last) {
                "control"
            } else {
                ""
            }
        };
        self.runs.iter().enumerate().map(cause).collect()
    }

    /// The completed runs that have one of these causes.
    fn completed(&self, causes: &[&str]) -> Vec<&Run> {
        let runs = self.runs.iter().zip(self.causes());
        runs.filter(|(run, cause)| run.score.is_some() && causes.contains(cause))
            .map(|(run, _)| run)
            .collect()
    }

    /// Takes note of the control and the input as a script does, and returns the points that it must launch.
    fn start(&mut self, mode: Mode) -> BTreeSet<Point> {
        self.executed = self.project.clone();
        let today = &self.executed;
        observe(&mut self.control, today.control);
        observe(&mut self.input, today.has_input.then_some(today.data));
        if today.has_input {
            self.data_edits_when_declared
                .get_or_insert(today.data_edits);
        }
        let is_fresh = |then: &Project| {
            then.module == today.module
                && then.deck == today.deck
                && !self.is_unverified(then)
                && then.env == today.env
                && then.command() == today.command()
        };
        let current = self.completed(&[""]);
        // A rerun can leave a point with current runs of several commands, and then the latest speaks for it.
        let is_missing = |point: &Point| match current.iter().rfind(|run| run.point == *point) {
            Some(latest) => {
                mode == Mode::Rerun || (mode == Mode::Refresh && !is_fresh(&latest.project))
            }
            None => true,
        };
        today.points().into_iter().filter(is_missing).collect()
    }

    /// Reads the logs of the current runs again, as `--refresh` does for the points that it does not launch. Returns
    /// whether that changed any.
    fn read_again(&mut self, launched: &BTreeSet<Point>) -> bool {
        let (causes, scale) = (self.causes(), self.project.scale);
        let mut has_changed = false;
        for (run, cause) in self.runs.iter_mut().zip(causes) {
            if cause.is_empty() && run.score.is_some() && !launched.contains(&run.point) {
                has_changed |= std::mem::replace(&mut run.scale, scale) != scale;
            }
        }
        has_changed
    }
}

fn group_key(model: &Model, run: &Run) -> [u64; 3] {
    [run.point.a, run.point.b, model.control_of(run).unwrap_or(0)]
}

/// Groups the completed runs that have one of these causes.
fn groups_of(model: &Model, causes: &[&str]) -> Groups {
    let mut groups = Groups::new();
    for run in model.completed(causes) {
        let group = groups.entry(group_key(model, run)).or_default();
        let scores = group.0.entry(run.point.rep).or_default();
        scores.push(run.score.unwrap() as f64);
    }
    groups
}

type Groups = BTreeMap<[u64; 3], Group>;

/// The scores of each repeat.
#[derive(Debug, Default)]
struct Group(BTreeMap<u64, Vec<f64>>);

impl Group {
    /// Whether these are its figures. `stats` counts either the runs, or the repeats after it has averaged each.
    fn has(&self, n: u64, mean: f64) -> bool {
        let average = |values: &Vec<f64>| values.iter().sum::<f64>() / values.len() as f64;
        let runs = self.0.values().flatten().copied().collect();
        let repeats = self.0.values().map(average).collect();
        let fits =
            |values: &Vec<f64>| values.len() as u64 == n && (average(values) - mean).abs() < 1e-6;
        fits(&runs) || fits(&repeats)
    }
}

/// Reads a whole number that may be spelled as a string.
fn number(value: &Value) -> Option<u64> {
    value.as_u64().or_else(|| value.as_str()?.parse().ok())
}

/// One sequence of steps, taken in a folder and in the model alike.
struct Sequence<'a> {
    seed: u64,
    random: Random,
    folder: Folder,
    model: Model,
    steps: Vec<Step>,
    /// The situations that the sequences have met so far.
    covered: &'a mut BTreeSet<String>,
}

impl<'a> Sequence<'a> {
    fn new(seed: u64, covered: &'a mut BTreeSet<String>) -> Self {
        let project = Project {
            values: 1,
            names_all: seed % 2 == 1,
            has_functions: SEEDS_WITH_FUNCTIONS.contains(&seed),
            ..Project::default()
        };
        let folder = Folder::new();
        project.save(&folder);
        let model = Model {
            project,
            ..Model::default()
        };
        Self {
            seed,
            random: Random(seed),
            folder,
            model,
            steps: Vec::new(),
            covered,
        }
    }

    fn cover(&mut self, situation: &str, is_met: bool) {
        if is_met {
            self.covered.insert(situation.to_owned());
        }
    }

    fn choose(&mut self) -> Step {
        let project = &self.model.project;
        let random = &mut self.random;
        loop {
            return match random.below(if project.has_functions { 48 } else { 30 }) {
                0..=2 => Step::SetModule(random.other_version(project.module)),
                3..=5 => Step::SetData(random.other_version(project.data)),
                6..=8 => Step::SetControl(random.other_version(project.control.unwrap_or(0))),
                9..=10 => Step::SetEnv(random.other_version(project.env)),
                11..=12 if !project.has_input => Step::DeclareInput,
                13 if project.values < MOST_VALUES => Step::AddValue,
                14 if !project.has_variable => Step::AddVariable,
                15 => Step::EditReadme,
                16 if !self.model.runs.is_empty() => Step::DeleteLastRun,
                17..=20 => Step::Exec(Mode::Plain, None),
                21..=24 => Step::Exec(Mode::Refresh, None),
                25 => Step::Exec(Mode::Rerun, None),
                26..=28 => {
                    let mode = [Mode::Plain, Mode::Refresh, Mode::Rerun][random.below(3) as usize];
                    Step::Exec(
                        mode,
                        Some(Accident::Kill {
                            at: random.below(4) as usize,
                        }),
                    )
                }
                // The manual leaves open whether a refresh that is under way follows an edit.
                29 => {
                    let mode = [Mode::Plain, Mode::Rerun][random.below(2) as usize];
                    let version = random.other_version(project.module);
                    Step::Exec(
                        mode,
                        Some(Accident::EditModule {
                            at: random.below(2) as usize,
                            version,
                        }),
                    )
                }
                30..=32 => Step::SetDeck(random.other_version(project.deck)),
                33..=37 => Step::SetScale(random.other_version(project.scale)),
                38..=39 => Step::EditComment,
                40..=41 => Step::EditPrinting,
                42..=47 => Step::Exec(Mode::Refresh, None),
                _ => continue,
            };
        }
    }

    fn take(&mut self, step: Step) {
        self.steps.push(step);
        let causes_before = self.model.causes();
        let project = &mut self.model.project;
        match step {
            Step::SetModule(version) => project.module = version,
            Step::SetData(version) => {
                project.data = version;
                project.data_edits += 1;
            }
            Step::SetControl(value) => project.control = Some(value),
            Step::SetEnv(value) => project.env = value,
            Step::DeclareInput => project.has_input = true,
            Step::AddValue => project.values += 1,
            Step::AddVariable => project.has_variable = true,
            Step::EditReadme => project.readme += 1,
            Step::SetDeck(version) => project.deck = version,
            Step::SetScale(value) => project.scale = value,
            Step::EditComment => project.comment += 1,
            Step::EditPrinting => project.title += 1,
            Step::DeleteLastRun => self.delete_last_run(),
            Step::Exec(mode, accident) => self.exec(mode, accident),
        }
        self.model.project.save(&self.folder);
        self.check_runs();
        self.check_current_stats();
        if matches!(step, Step::Exec(..)) {
            self.check_plain_stats();
        }

        self.cover(format!("{step:?}").split('(').next().unwrap(), true);
        let model = &self.model;
        let is_early =
            |run: &&Run| !run.project.has_input && model.control_of(run) != model.executed.control;
        let is_met = model.completed(&["input"]).iter().any(is_early);
        self.cover(
            "an added input outdates a run of an earlier control",
            is_met,
        );
        for (before, now) in causes_before.into_iter().zip(self.model.causes()) {
            self.cover(&format!("outdated by {now}"), !now.is_empty());
            self.cover(
                &format!("current again after {before}"),
                !before.is_empty() && now.is_empty(),
            );
        }
    }

    fn delete_last_run(&mut self) {
        let id = self.folder.runs("/id").pop().unwrap();
        self.folder.exp(&["run", "rm", &id]).ok();
        self.model.runs.pop();
    }

    fn exec(&mut self, mode: Mode, accident: Option<Accident>) {
        let previous = self.model.executed.clone();
        let mut missing = self.model.start(mode);
        self.cover_start(mode, &previous, missing.len());
        let has_read_again = mode == Mode::Refresh && self.model.read_again(&missing);
        self.cover("a refresh reads logs again", has_read_again);

        let first = self.model.launches + 1;
        let order = match accident {
            Some(Accident::Kill { at }) => format!("{} kill\n", first + at),
            Some(Accident::EditModule { at, version }) => {
                format!("{} edit {version}\n", first + at)
            }
            None => "0 nothing\n".to_owned(),
        };
        let arguments: &[&str] = match mode {
            Mode::Plain => &["exec", "sweep.lua"],
            Mode::Refresh => &["exec", "sweep.lua", "--refresh"],
            Mode::Rerun => &["exec", "sweep.lua", "--rerun"],
        };
        let output = self.folder.write("accident.log", order).exp(arguments);

        // The order of the launches is the runner's own affair, so the model follows it.
        let mut is_killed = false;
        for (index, line) in self.folder.lines("launches.log")[self.model.launches..]
            .iter()
            .enumerate()
        {
            let point = self.read_launch(line);
            assert!(
                missing.remove(&point) && !is_killed,
                "{point:?} should not have been launched: {output:?}"
            );
            is_killed = matches!(accident, Some(Accident::Kill { at }) if at == index);
            self.model.launches += 1;
            let score = (!is_killed).then_some(self.model.launches.pow(2) as u64);
            let is_refresh = mode == Mode::Refresh
                && self
                    .model
                    .completed(&[""])
                    .iter()
                    .any(|run| run.point == point);
            let (runs, scale) = (&self.model.runs, self.model.project.scale);
            let read_otherwise = (0..runs.len())
                .filter(|&at| runs[at].scale != scale)
                .collect();
            self.model.runs.push(Run {
                point,
                project: self.model.project.clone(),
                is_refresh,
                score,
                scale,
                read_otherwise,
            });
            if let Some(Accident::EditModule { at, version }) = accident
                && at == index
            {
                self.model.project.module = version;
                self.cover("an edit between two launches", !missing.is_empty());
            }
        }
        assert!(
            is_killed || missing.is_empty(),
            "{missing:?} should have been launched: {output:?}"
        );
        output.exits(if is_killed { -libc::SIGKILL } else { 0 });
        self.cover(&format!("{mode:?} is killed"), is_killed);
    }

    /// Checks that a child saw today's project, and returns its point.
    fn read_launch(&self, line: &str) -> Point {
        let launch: Value = serde_json::from_str(line).unwrap();
        let field = |pointer| launch.pointer(pointer).and_then(number);
        let today = &self.model.project;
        let seen = ["/module", "/data", "/env", "/vars/c"].map(field);
        assert_eq!(
            seen,
            [
                Some(today.module),
                Some(today.data),
                Some(today.env),
                today.control
            ],
            "{line}"
        );
        Point {
            a: field("/vars/a").unwrap(),
            b: field("/vars/b").unwrap_or(DEFAULT_B),
            rep: field("/rep").unwrap(),
        }
    }

    fn cover_start(&mut self, mode: Mode, previous: &Project, missing: usize) {
        let today = self.model.project.clone();
        let amount = match missing {
            0 => "nothing",
            _ if missing == today.points().len() => "all",
            _ => "some",
        };
        self.cover(&format!("{mode:?} launches {amount}"), true);
        let skips = amount != "all";
        self.cover(
            "an added control undoes nothing",
            skips && previous.control.is_none() && today.control.is_some(),
        );
        self.cover(
            "an added input undoes nothing",
            skips && !previous.has_input && today.has_input,
        );
        self.cover(
            "a default keeps points done",
            skips && !previous.has_variable && today.has_variable,
        );
        self.cover(
            "changed code undoes nothing",
            skips && mode == Mode::Plain && previous.module != today.module,
        );
        self.cover(
            "a README is no code",
            skips && mode == Mode::Refresh && previous.readme != today.readme,
        );
        let refresh_skips = skips && mode == Mode::Refresh;
        self.cover(
            "a comment is no code",
            refresh_skips && previous.comment != today.comment,
        );
        self.cover(
            "printing is no code",
            refresh_skips && previous.title != today.title,
        );
        self.cover(
            "a template is code",
            mode == Mode::Refresh && previous.deck != today.deck,
        );
    }

    #[track_caller]
    fn assert_same<T: PartialEq + Debug>(what: &str, found: T, expected: T) {
        assert!(
            found == expected,
            "{what} differs\n  exp:   {found:?}\n  model: {expected:?}"
        );
    }

    fn check_runs(&self) {
        let runs = self
            .folder
            .exp(&["run", "list", "e", "--format", "json"])
            .ok()
            .json();
        let scores = self
            .model
            .runs
            .iter()
            .map(|run| run.score.map_or(String::new(), |score| score.to_string()));
        Self::assert_same(
            "the list of scores",
            column(&runs, "/output/score"),
            scores.collect(),
        );
        let scales = self.model.runs.iter().map(|run| match run.score {
            Some(_) if run.project.has_functions => run.scale.to_string(),
            _ => String::new(),
        });
        Self::assert_same(
            "the list of scales",
            column(&runs, "/output/scale"),
            scales.collect(),
        );
        let found = runs
            .as_array()
            .unwrap()
            .iter()
            .map(|run| run["outdated"].as_str().unwrap_or_default());
        for ((run, expected), found) in self.model.runs.iter().zip(self.model.causes()).zip(found) {
            Self::assert_same(&format!("`outdated` of {run:?}"), found, expected);
        }
    }

    fn check_current_stats(&self) {
        self.check_stats(&["--current"], groups_of(&self.model, &[""]));
    }

    /// Without a flag, runs of old code or inputs count only in a group that has no others.
    fn check_plain_stats(&self) {
        let mut expected = groups_of(&self.model, &["input", "code"]);
        expected.extend(groups_of(&self.model, &["", "control"]));
        self.check_stats(&[], expected);
    }

    fn check_stats(&self, flags: &[&str], mut expected: Groups) {
        let has_b = self.model.executed.has_variable;
        let by = [
            "a",
            if has_b { ",b" } else { "" },
            self.model.control.map_or("", |_| ",c"),
        ]
        .concat();
        let arguments = [
            &[
                "stats",
                "e",
                "--maximize",
                "score",
                "--by",
                &by,
                "--format",
                "json",
            ],
            flags,
        ]
        .concat();
        let output = self.folder.exp(&arguments);
        if expected.is_empty() && output.code != 0 {
            return;
        }
        let stats = output.ok().json();
        let call = arguments.join(" ");
        for group in stats["groups"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|group| group["n"] != 0)
        {
            let a = number(&group["key"]["a"]).unwrap();
            let b = if !has_b {
                DEFAULT_B
            } else {
                number(&group["key"]["b"]).expect("every group has a b")
            };
            let key = [a, b, number(&group["key"]["c"]).unwrap_or(0)];
            let (n, mean) = (
                group["n"].as_u64().unwrap(),
                group["mean"].as_f64().unwrap(),
            );
            let scores = expected.remove(&key);
            assert!(
                scores.as_ref().is_some_and(|scores| scores.has(n, mean)),
                "`{call}` has n {n} and mean {mean} for {key:?}, and the model has {scores:?}"
            );
        }
        assert!(expected.is_empty(), "`{call}` lacks {expected:?}");
    }
}

impl Drop for Sequence<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {} failed at the last of these steps:", self.seed);
            for step in &self.steps {
                eprintln!("  {step:?}");
            }
            eprintln!("The script was then: {}", self.model.project.script());
        }
    }
}

#[test]
fn random_edits_launch_what_is_missing_and_count_what_is_current() {
    let mut covered = BTreeSet::new();
    for seed in SEEDS_WITH_FUNCTIONS.chain(SEEDS) {
        let mut sequence = Sequence::new(seed, &mut covered);
        sequence.take(Step::Exec(Mode::Plain, None));
        for _ in 0..STEPS {
            let step = sequence.choose();
            sequence.take(step);
        }
        sequence.folder.assert_intact();
    }
    let wanted = [
        "SetModule",
        "SetData",
        "SetControl",
        "SetEnv",
        "DeclareInput",
        "AddValue",
        "AddVariable",
        "EditReadme",
        "DeleteLastRun",
        "Plain launches nothing",
        "Plain launches some",
        "Plain launches all",
        "Refresh launches nothing",
        "Refresh launches some",
        "Refresh launches all",
        "Rerun launches all",
        "Plain is killed",
        "Refresh is killed",
        "Rerun is killed",
        "an edit between two launches",
        "an added control undoes nothing",
        "an added input undoes nothing",
        "an added input outdates a run of an earlier control",
        "a default keeps points done",
        "changed code undoes nothing",
        "a README is no code",
        "a comment is no code",
        "printing is no code",
        "a template is code",
        "a refresh reads logs again",
        "outdated by input",
        "outdated by code",
        "outdated by control",
        "current again after input",
        "current again after code",
        "current again after control",
    ];
    let unmet: Vec<_> = wanted
        .into_iter()
        .filter(|situation| !covered.contains(*situation))
        .collect();
    assert!(unmet.is_empty(), "no sequence met {unmet:?}");
}
