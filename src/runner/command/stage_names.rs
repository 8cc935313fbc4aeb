//! Finds the names such as `index.dir` in the options of a step, by which it refers to earlier stages.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::placeholders::PlaceholderNames;
use crate::request::{Cmd, RunOptions, Stage, Stdin};

/// Where a step stands among the stages of its call.
#[derive(Clone, Copy)]
pub struct StepPlace<'a> {
    pub stages: &'a [Stage],
    /// The index of the step. The call's own command comes after the last stage.
    pub step: usize,
}

/// What a step takes from one earlier stage.
pub struct StageNeed {
    pub stage: usize,
    /// The values that it names, without the stage's name: `dir`, `stdout`, or paths into the output.
    pub paths: BTreeSet<String>,
    /// Whether it is also given every key of the output, since exp cannot tell which ones it reads.
    pub takes_all: bool,
}

/// Lists the texts in braces that have the form `a.b`.
pub fn dotted_names(text: &str) -> impl Iterator<Item = &str> {
    let is_in_name = |letter: char| letter.is_alphanumeric() || "_-./@[]".contains(letter);
    text.split('{').skip(1).filter_map(move |rest| {
        let (name, _) = rest.split_once('}')?;
        let (_, path) = name.split_once('.')?;
        (!path.is_empty() && name.chars().all(is_in_name)).then_some(name)
    })
}

/// Returns the source of the functions that are given a run's values.
pub fn function_source(options: &RunOptions) -> Option<String> {
    let mut sources = Vec::from_iter(options.r#fn.as_ref().map(|function| function.source()));
    if let Some(Cmd::Computed(function)) = &options.cmd {
        sources.push(function.source());
    }
    if let Some(Stdin::Computed(function)) = &options.stdin {
        sources.push(function.source());
    }
    (!sources.is_empty()).then(|| sources.join(" "))
}

/// Returns the texts of a step in which placeholders count, joined.
pub fn texts_of(options: &RunOptions) -> String {
    let mut texts = Vec::from_iter(function_source(options));
    if let Some(Cmd::Plain(draft)) = &options.cmd {
        texts.push(draft.text());
    }
    if let Some(Stdin::Plain(word)) = &options.stdin {
        texts.push(word.text.clone());
    }
    texts.extend(options.env.values.pairs().map(|(_, text)| text.to_owned()));
    let paths = options
        .cwd
        .iter()
        .chain(&options.inputs)
        .chain(&options.fill)
        .chain(&options.artifacts);
    texts.extend(
        paths
            .chain(options.metrics_files())
            .chain(options.per_case_path())
            .cloned(),
    );
    texts.join(" ")
}

impl<'a> StepPlace<'a> {
    pub fn stage(&self) -> Option<&'a Stage> {
        self.stages.get(self.step)
    }

    /// Splits a name such as `index.dir` into the index of its stage and the rest.
    pub fn split<'n>(&self, name: &'n str) -> Option<(usize, &'n str)> {
        let (stage, path) = name.split_once('.')?;
        Some((self.position(stage)?, path))
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.stages.iter().position(|stage| &*stage.name == name)
    }

    /// Lists the names in a step's texts, and among `in_files`, that begin with a stage. A variable wins over a stage.
    pub fn candidates(
        &self,
        options: &RunOptions,
        in_files: &BTreeSet<String>,
        known: &PlaceholderNames,
    ) -> PlaceholderNames {
        if self.stages.is_empty() {
            return PlaceholderNames::new();
        }
        let texts = texts_of(options);
        let names = dotted_names(&texts).chain(in_files.iter().map(String::as_str));
        names
            .filter(|name| self.split(name).is_some() && !known.contains(*name))
            .map(Rc::from)
            .collect()
    }
}
