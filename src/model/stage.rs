//! Stages are the steps that come before a call's command. Runs that need the same step share one run of it.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::case::Case;
use super::ids::RunId;
use super::point::{CASE, Point, REP, Value};

/// What a stage run has beside the fields of any run.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StageDetails {
    /// Runs with the same key do the same work, apart from their code and inputs.
    pub key: String,
    /// What it left in its folder, if it made one.
    pub folder: Option<FolderListing>,
    /// The earlier run whose results it took over, in place of being launched.
    pub copy_of: Option<RunId>,
}

/// A summary of the files in a folder, which stays the same when the folder is copied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FolderListing {
    pub files: u64,
    /// A hash of their paths and sizes.
    pub digest: String,
}

/// A stage run that another run depends on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StageUse {
    pub stage: Rc<str>,
    /// This is `None` once the stage run has been deleted.
    pub run: Option<RunId>,
}

/// Returns the run that served a stage. That is the first with its name; the others are those that earlier stages used.
pub fn served_by<'a>(uses: &'a [StageUse], stage: &str) -> Option<&'a RunId> {
    uses.iter().find(|it| &*it.stage == stage)?.run.as_ref()
}

/// A hash that is equal for the runs of a stage that do the same work, apart from their code and inputs.
pub type StageKey = Rc<str>;

/// What decides which runs of a stage are the same.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct StageRecipe {
    pub name: Rc<str>,
    /// A hash of its command, its functions, its `env` and the way its results are read.
    pub command: String,
    /// The values that it is given, sorted.
    pub values: Vec<Rc<str>>,
    /// The indexes of the earlier stages that it names.
    pub stages: Vec<usize>,
}

/// The stages of a call.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Pipeline {
    pub stages: Vec<StageRecipe>,
    /// The indexes of the stages that `cmd` names. It comes after all of them, whether it names them or not.
    pub named_by_command: Vec<usize>,
    /// The fields of the cases that are known only as `case.NAME`, because a variable has their name.
    pub prefixed_fields: Vec<Rc<str>>,
}

/// The places in which a stage finds its values.
#[derive(Clone, Copy)]
pub struct ValueSource<'a> {
    pub point: &'a Point,
    pub case: Option<&'a Case>,
    pub controls: &'a Point,
}

impl ValueSource<'_> {
    fn get(&self, name: &str) -> Option<Value> {
        let field = || self.case?.fields.get(name);
        let plain = self.point.get(name).or_else(field);
        let plain = plain.or_else(|| self.controls.get(name)).cloned();
        plain.or_else(|| self.case?.value_at(name))
    }
}

impl Pipeline {
    /// Returns the stages that a step names. The step after the last stage is `cmd`.
    pub fn named_by(&self, step: usize) -> &[usize] {
        let stage = self.stages.get(step);
        stage.map_or(&self.named_by_command, |stage| &stage.stages)
    }

    /// Returns a stage and all those that it depends on, directly or not.
    pub fn with_earlier(&self, stage: usize) -> BTreeSet<usize> {
        let mut found = BTreeSet::from([stage]);
        for at in (0..=stage).rev() {
            if found.contains(&at) {
                found.extend(&self.stages[at].stages);
            }
        }
        found
    }

    /// Returns the names of the values that a stage depends on, by itself or through earlier stages.
    pub fn names_behind(&self, stage: usize) -> BTreeSet<&Rc<str>> {
        let stages = self.with_earlier(stage).into_iter();
        stages.flat_map(|at| &self.stages[at].values).collect()
    }

    /// Returns the values that a stage depends on at a point. They are the variables of its run.
    pub fn values_behind(&self, stage: usize, source: ValueSource) -> Point {
        let value = |name: &Rc<str>| Some((name.clone(), source.get(name)?));
        Point(
            self.names_behind(stage)
                .into_iter()
                .filter_map(value)
                .collect(),
        )
    }

    /// Returns the key of each stage at a point.
    pub fn keys(&self, source: ValueSource) -> Vec<StageKey> {
        let mut keys: Vec<StageKey> = Vec::with_capacity(self.stages.len());
        for stage in &self.stages {
            let mut bytes = Vec::new();
            let mut add = |text: &str| {
                bytes.extend((text.len() as u64).to_le_bytes());
                bytes.extend(text.as_bytes());
            };
            add(&stage.name);
            add(&stage.command);
            stage.stages.iter().for_each(|&earlier| add(&keys[earlier]));
            for name in &stage.values {
                // A point without `rep` is repeat 1.
                let is_implied = |value: &Value| &**name == REP && &*value.text == "1";
                if let Some(value) = source.get(name).filter(|value| !is_implied(value)) {
                    add(name);
                    add(&value.text);
                }
                // A stage that is given the id of a case can look up any of its fields.
                if let (CASE, Some(case)) = (&**name, source.case) {
                    add(&case.hash);
                }
            }
            keys.push(format!("{:032x}", xxh3_128(&bytes)).into());
        }
        keys
    }
}

/// How many runs of a stage, or of `cmd`, a call reuses, and how many it has to make.
#[derive(Clone, Serialize)]
pub struct StepOutlook {
    pub name: String,
    pub reused: u64,
    pub to_do: u64,
    pub why: Vec<String>,
}
