//! The same kind of sequences for a pipeline: `prepare` for each `a`, then `train` for each `b`, then `cmd`.

use std::collections::BTreeSet;

use super::Random;
use crate::harness::{Folder, column};

const SEEDS: std::ops::Range<u64> = 0..5;
const STEPS: usize = 30;
const MOST_VALUES: u64 = 3;
const NAMES: [&str; 3] = ["prepare", "train", "grade"];
const COMMAND: usize = 2;

/// Each step logs which launches made the folder that it reads, and hands that list on with its own number.
const PROGRAM: &str = r#"
chain=$([ "$3" = none ] || cat "$3/chain")
echo "STEP $1 $2 $chain" >> launches.log
launch=$(($(wc -l < launches.log) - 1))
[ "$4" = none ] || echo half > "$4/chain"
[ "$KILL_AT" != "$launch" ] || { kill -9 $PPID; exit; }
[ "$4" = none ] || echo "$chain $launch" > "$4/chain"
echo "{\"launch\": $launch, \"version\": VERSION}"
"#;

const SCRIPT: &str = "exp.experiment('e'):sweep{over = {a = {1, 2}, b = exp.range(1, VALUES)}, stages = {
    {name = 'prepare', cmd = {'sh', 'prepare.sh', '{a}', '0', 'none', '{run_dir}'}, inputs = 'data.csv'},
    {name = 'train', cmd = {'sh', 'train.sh', '{a}', '{b}', '{prepare.dir}', '{run_dir}'}},
}, cmd = {'sh', 'grade.sh', '{a}', '{b}', '{train.dir}', 'none'}, code = {'grade.sh'}}";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Plain,
    Refresh,
    /// It repeats this step, and those after it.
    RerunFrom(usize),
}

/// One launch of a stage or of `cmd`. Its index is its number.
#[derive(Debug)]
struct Launch {
    step: usize,
    values: [u64; 2],
    version: u64,
    data: u64,
    /// The launches that it depends on.
    used: Vec<usize>,
    is_completed: bool,
    is_deleted: bool,
    /// The earlier launches that it replaces.
    replaces: Vec<usize>,
}

#[derive(Default)]
struct Model {
    versions: [u64; 3],
    data: u64,
    values: u64,
    /// The data as the last call saw it.
    seen_data: u64,
    launches: Vec<Launch>,
}

impl Model {
    fn is_replaced(&self, at: usize) -> bool {
        let mut later = self.launches.iter().filter(|it| it.is_completed);
        later.any(|later| later.replaces.contains(&at))
    }

    /// Returns why a launch is outdated, or nothing if it is current.
    fn cause(&self, at: usize) -> &'static str {
        let launch = &self.launches[at];
        let is_gone = |&used: &usize| self.launches[used].is_deleted || self.is_replaced(used);
        if launch.data != self.seen_data {
            "input"
        } else if launch.used.iter().any(is_gone) {
            "stage"
        } else if self.is_replaced(at) {
            "code"
        } else {
            ""
        }
    }

    /// Tells whether a call, whose first launch has the number `first`, has to reuse a launch.
    fn is_usable(&self, at: usize, mode: Mode, first: usize) -> bool {
        let launch = &self.launches[at];
        let is_accepted = |at: usize| {
            let Launch { step, version, .. } = self.launches[at];
            match mode {
                Mode::Plain => true,
                Mode::Refresh => version == self.versions[step],
                Mode::RerunFrom(repeated) => step != repeated || at >= first,
            }
        };
        launch.is_completed
            && !launch.is_deleted
            && self.cause(at).is_empty()
            && launch.used.iter().copied().chain([at]).all(is_accepted)
    }

    fn launches_of(&self, step: usize, values: [u64; 2]) -> impl Iterator<Item = usize> {
        let is_same =
            move |&at: &usize| (self.launches[at].step, self.launches[at].values) == (step, values);
        (0..self.launches.len()).filter(is_same)
    }

    /// Takes in a line of the log, after checking that the launch was needed and used the right stage runs.
    fn add(&mut self, line: &str, mode: Mode, first: usize, is_completed: bool) {
        let numbers: Vec<usize> = line
            .split_whitespace()
            .map(|word| word.parse().expect(line))
            .collect();
        let (step, values, used) = (
            numbers[0],
            [numbers[1] as u64, numbers[2] as u64],
            numbers[3..].to_vec(),
        );
        let is_usable = |at: usize| self.is_usable(at, mode, first);
        assert!(
            !self.launches_of(step, values).any(is_usable),
            "'{line}' was not needed"
        );
        assert!(
            used.len() == step && used.iter().all(|&at| is_usable(at)),
            "'{line}' used a wrong stage run"
        );
        let is_repeated = mode == Mode::RerunFrom(step) && step != COMMAND;
        let is_superseded = |&at: &usize| {
            let earlier = &self.launches[at];
            earlier.data == self.data && (earlier.version != self.versions[step] || is_repeated)
        };
        let replaces = self
            .launches_of(step, values)
            .filter(is_superseded)
            .collect();
        self.launches.push(Launch {
            step,
            values,
            version: self.versions[step],
            data: self.data,
            used,
            is_completed,
            is_deleted: false,
            replaces,
        });
    }

    /// Writes the files that differ, as an editor would.
    fn save(&self, folder: &Folder) {
        let program = |step: usize| {
            let text = PROGRAM.replace("STEP", &step.to_string());
            (
                format!("{}.sh", NAMES[step]),
                text.replace("VERSION", &self.versions[step].to_string()),
            )
        };
        let others = [
            ("data.csv".to_owned(), self.data.to_string()),
            (
                "sweep.lua".to_owned(),
                SCRIPT.replace("VALUES", &self.values.to_string()),
            ),
        ];
        for (name, text) in [0, 1, 2].map(program).into_iter().chain(others) {
            if folder.read(&name) != text {
                folder.write(&name, text);
            }
        }
    }

    /// Runs the script, which is killed at the launch with the index `kill`. Returns whether it came to that.
    fn exec(&mut self, folder: &Folder, mode: Mode, kill: Option<usize>) -> bool {
        let first = self.launches.len();
        let killed = kill.map(|at| first + at);
        let flags = match mode {
            Mode::Plain => String::new(),
            Mode::Refresh => "--refresh".into(),
            Mode::RerunFrom(COMMAND) => "--rerun".into(),
            Mode::RerunFrom(stage) => format!("--rerun-from {}", NAMES[stage]),
        };
        let kill_at = killed.map_or("none".into(), |at| at.to_string());
        let output = folder.sh(&format!(
            "KILL_AT={kill_at} exec exp exec sweep.lua {flags}"
        ));
        eprint!("{}", output.stderr);
        self.seen_data = self.data;
        for (at, line) in folder.lines("launches.log").iter().enumerate().skip(first) {
            eprintln!("  launch {at}: {line}");
            self.add(line, mode, first, killed != Some(at));
        }
        let is_killed = killed.is_some_and(|at| at < self.launches.len());
        output.exits(if is_killed { -libc::SIGKILL } else { 0 });
        for values in (1..=self.values).flat_map(|b| [[1, b], [2, b]]) {
            let is_done = self
                .launches_of(COMMAND, values)
                .any(|at| self.is_usable(at, mode, first));
            assert!(is_done || is_killed, "{values:?} is missing");
        }
        is_killed
    }

    /// Deletes the latest run of a stage. One that has replaced another stays, since that would bring the other back.
    fn delete_stage_run(&mut self, folder: &Folder, stage: usize) {
        let is_there = |it: &Launch| it.step == stage && it.is_completed && !it.is_deleted;
        let latest = self.launches.iter().rposition(is_there);
        if let Some(at) = latest.filter(|&at| self.launches[at].replaces.is_empty()) {
            let id = folder.sql(&format!(
                "SELECT id FROM runs WHERE output ->> 'launch' = {at}"
            ));
            folder.exp(&["run", "rm", &id]).ok();
            eprintln!("launch {at} is deleted");
            self.launches[at].is_deleted = true;
        }
    }

    /// Compares the completed results with the model's, and returns the causes for which they are outdated.
    fn check(&self, folder: &Folder) -> Vec<&'static str> {
        let rows = folder.json("run list e --status completed");
        let is_result =
            |&at: &usize| self.launches[at].step == COMMAND && self.launches[at].is_completed;
        let results: Vec<usize> = (0..self.launches.len()).filter(is_result).collect();
        let causes: Vec<_> = results.iter().map(|&at| self.cause(at)).collect();
        assert_eq!(
            column(&rows, "/output/launch"),
            Vec::from_iter(results.iter().map(usize::to_string))
        );
        assert_eq!(
            column(&rows, "/outdated").join(",").replace("null", ""),
            causes.join(",")
        );
        let current = results.iter().filter(|&&at| self.cause(at).is_empty());
        let used: BTreeSet<usize> = current
            .flat_map(|&at| self.launches[at].used.clone())
            .collect();
        let keys: BTreeSet<_> = used
            .iter()
            .map(|&at| (self.launches[at].step, self.launches[at].values))
            .collect();
        assert_eq!(
            keys.len(),
            used.len(),
            "the current results mix two runs of one stage: {used:?}"
        );
        causes
    }
}

#[test]
fn random_edits_of_a_pipeline_launch_only_the_steps_that_are_missing() {
    let mut covered = BTreeSet::new();
    for seed in SEEDS {
        eprintln!("seed {seed}");
        let (folder, mut random) = (Folder::new(), Random(seed));
        let mut model = Model {
            values: 1,
            ..Model::default()
        };
        model.save(&folder);
        model.exec(&folder, Mode::Plain, None);
        for _ in 0..STEPS {
            let (choice, step) = (random.below(16), random.below(3) as usize);
            match choice {
                0..=3 => model.versions[step] = random.other_version(model.versions[step]),
                4..=5 => model.data = random.other_version(model.data),
                6 => model.values = MOST_VALUES.min(model.values + 1),
                7 => model.delete_stage_run(&folder, step % COMMAND),
                _ => {
                    let mode = match choice {
                        8..=10 => Mode::Plain,
                        11..=13 => Mode::Refresh,
                        _ => Mode::RerunFrom(step),
                    };
                    let kill = (random.below(3) == 0).then(|| random.below(4) as usize);
                    eprintln!(
                        "{mode:?} with code {:?}, data {} and a kill at {kill:?}",
                        model.versions, model.data
                    );
                    if model.exec(&folder, mode, kill) {
                        covered.insert(NAMES[model.launches.last().unwrap().step]);
                    }
                }
            }
            model.save(&folder);
            covered.extend(model.check(&folder));
        }
        covered.extend(
            model
                .launches
                .iter()
                .any(|it| it.is_deleted)
                .then_some("deleted"),
        );
        folder.assert_intact();
    }
    let wanted = [
        "", "code", "deleted", "grade", "input", "prepare", "stage", "train",
    ];
    assert_eq!(Vec::from_iter(covered), wanted);
}
