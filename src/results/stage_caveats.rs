//! What the stage runs behind some runs mean for a verdict on those runs.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

use super::frames::{self, RunScope, WantedColumns};
use super::pooled_commands;
use crate::analysis::caveat::Caveat;
use crate::analysis::figures::WhyUndecided;
use crate::analysis::frame::Frame;
use crate::analysis::race::{RaceResult, RaceVerdict};
use crate::analysis::verdict::Verdict;
use crate::code::versions;
use crate::model::column::ColumnRef;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::{REP, is_repeat_number};
use crate::store::Store;

/// How the runs of each stage differ among themselves.
#[derive(Default)]
pub struct StageDifferences {
    /// The files of which the runs of some stage had different versions.
    pub files: BTreeSet<Rc<str>>,
    /// The caveat that the runs of some stage had different commands.
    pub commands: Option<Caveat>,
}

/// Compares the stage runs that the runs in `rows` have used.
pub fn differences(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    rows: &[usize],
) -> Result<StageDifferences> {
    let mut compared: Option<HashSet<&str>> = None;
    // For each stage, one run of each of its contexts.
    let mut stages: BTreeMap<String, BTreeMap<i64, RunId>> = BTreeMap::new();
    store.each_stage_use(id, |run, stage, used, context| {
        let compared =
            compared.get_or_insert_with(|| rows.iter().map(|&row| frame.id(row)).collect());
        if compared.contains(run) {
            let contexts = stages.entry(stage.to_owned()).or_default();
            contexts
                .entry(context)
                .or_insert_with(|| RunId(used.to_owned()));
        }
    })?;
    let mut found = StageDifferences::default();
    for (stage, runs) in stages.into_iter().filter(|(_, runs)| runs.len() > 1) {
        let contexts = runs.keys().copied().collect();
        found
            .files
            .extend(versions::differences(store, id, &contexts)?);
        if found.commands.is_none() {
            let pair = pooled_commands::differing_pair(store, id, &runs)?;
            found.commands = pair.map(|pair| Caveat::MixedStageCommands(stage, pair));
        }
    }
    Ok(found)
}

/// Withdraws the verdict of a race whose goal is a value of a stage, if it has counted one stage run several times.
/// Adds a caveat if the verdict rests on one seed of a stage.
pub fn confirm_race(store: &Store, id: &ExperimentId, result: &mut RaceResult) -> Result<()> {
    if result.verdict == RaceVerdict::Undecided || store.stage_names(id)?.is_empty() {
        return Ok(());
    }
    let wanted = WantedColumns::named_in([&result.metric]);
    let frame = frames::load(store, id, RunScope::Completed, true, wanted)?;
    if frame.has_one_stage_seed(0..frame.row_count()) {
        result.notes.push(Caveat::OneStageSeed);
    }
    let metric = frame.lookup_metric(&result.metric);
    let Some(origin) = metric.and_then(|metric| frame.stage_origin(metric)) else {
        return Ok(());
    };
    let has_copies = result.groups.iter().any(|group| {
        let key = group
            .key
            .iter()
            .map(|(name, value)| (frame.lookup(name), value));
        let key: Vec<_> = key.collect();
        let is_own = |&row: &usize| {
            key.iter()
                .all(|(at, value)| at.is_none_or(|at| frame.raw(row, at) == Some(value)))
        };
        let source = |row| Vec::from_iter(origin.columns.iter().map(|&at| frame.raw(row, at)));
        let sources = Vec::from_iter((0..frame.row_count()).filter(is_own).map(source));
        HashSet::<_>::from_iter(&sources).len() < sources.len()
    });
    if has_copies {
        result.contenders = result
            .groups
            .iter()
            .map(|group| group.key.clone())
            .collect();
        result.verdict = RaceVerdict::Undecided;
        result.summary = Verdict::RaceUndecided {
            why: WhyUndecided::SharedStage,
            length: Some(result.length()),
        };
        result.notes = vec![Caveat::SharedStage {
            stage: origin.stage,
            metric: result.metric.clone(),
        }];
    }
    Ok(())
}

/// Returns a caveat if the groups differ in a stage that all their repeats share. If that stage is random, as training
/// is, the repeats cannot show its luck. Nor can the cases, if a stage that takes a seed has had only one.
pub fn unrepeated_stage(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    rows: &[usize],
    metric: Option<&str>,
) -> Result<Option<Caveat>> {
    let varies = |name: &str| {
        frame
            .lookup(name)
            .is_some_and(|column| frame.differs(column, rows.iter().copied()))
    };
    if frame.has_one_stage_seed(rows.iter().copied()) {
        return Ok(Some(Caveat::OneStageSeed));
    }
    let Some((pipeline, metric)) = store.pipeline(id)?.zip(metric).filter(|_| varies(REP)) else {
        return Ok(None);
    };
    let is_repeated = pipeline
        .stages
        .iter()
        .flat_map(|stage| &stage.values)
        .any(|name| is_repeat_number(name));
    let is_of_stage = pipeline
        .stages
        .iter()
        .any(|stage| metric.contains(&format!("{}.", stage.name)));
    // A build is the usual stage before a timing, and a goal from a stage has a caveat of its own.
    if is_repeated
        || is_of_stage
        || ColumnRef::parse(metric).field().is_some()
        || metric == "time_s"
    {
        return Ok(None);
    }
    let differs = |&&stage: &&usize| {
        pipeline
            .names_behind(stage)
            .into_iter()
            .any(|name| varies(name))
    };
    let stage = pipeline.named_by_command.iter().rfind(differs);
    Ok(stage.map(|&stage| Caveat::UnrepeatedStage(pipeline.stages[stage].name.to_string())))
}
