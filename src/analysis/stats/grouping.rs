//! Sorting the rows of a frame into one sample per group.

use std::collections::HashSet;

use indexmap::IndexMap;

use super::design::{self, Design, Groups, Texts};
use super::observations::{self, Observation};
use super::question::Question;
use super::sample::{NamedValues, Numbering, Sample};
use super::shared_stages;
use super::{cases, clusters, coverage, outdated, per_case, pooling};
use crate::analysis::caveat::{Caveat, LeftOut};
use crate::analysis::figures::UnitKind;
use crate::analysis::filter;
use crate::analysis::frame::{Column, ColumnSource, Frame};
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::point::is_repeat_number;
use crate::model::run::RunStatus;
use crate::model::text::a_few;
use crate::model::text::labels::VariableLabels;

/// The samples in order of first appearance, with caveats on runs that were left out or may not belong together.
pub struct Grouping {
    pub samples: Vec<Sample>,
    pub design: Design,
    pub notes: Vec<Caveat>,
}

/// The observations of each group, by the stored text that its runs have in the columns that make a group.
type ObservationsByGroup<'a> = IndexMap<Texts<'a>, Vec<Observation>>;

/// Returns the rows that pass the filters, oldest first.
pub fn selected_rows(frame: &Frame, filters: &[String]) -> Result<Vec<usize>> {
    let mut rows = filter::select(frame, filters)?;
    if frame.has_case_rows() {
        per_case::keep_failed_runs(frame, filters, &mut rows)?;
    }
    Ok(rows)
}

/// Groups the runs that pass the question's filters.
pub fn group_runs(frame: &Frame, question: &Question) -> Result<Grouping> {
    let rows = selected_rows(frame, &question.request.selection.r#where)?;
    group_rows(frame, question, rows)
}

/// Groups these rows, which are oldest first, whatever the question's filters say.
pub fn group_rows(frame: &Frame, question: &Question, mut rows: Vec<usize>) -> Result<Grouping> {
    let mut runs = frame.one_row_per_run(&rows);
    let is_completed = |row: &usize| frame.status(*row) == RunStatus::Completed;
    let mut notes = Vec::from_iter(Caveat::left_out(frame.left_out as usize, LeftOut::Outdated));
    notes.extend(Caveat::left_out(
        frame.unplanned_left_out as usize,
        LeftOut::Unplanned,
    ));
    if !runs.iter().any(is_completed) {
        let mut design = Design::of_single_runs(Vec::new());
        design.is_paired = question.pair_by.is_some();
        return Ok(Grouping {
            samples: Vec::new(),
            design,
            notes,
        });
    }
    let metric = frame.find_metric(&question.goal.metric)?;
    let pair_by = question
        .pair_by
        .map(|name| frame.find_leaf(name))
        .transpose()?;
    let is_per_case = |column: &usize| frame.columns[*column].is_per_case;
    let is_case_field = |column: &usize| frame.columns[*column].source == ColumnSource::Case;
    // The column whose values are the units, if one run has several of them.
    let unit_within_runs = pair_by.filter(is_per_case);
    let mut excluded: Vec<usize> = pair_by.into_iter().chain([metric]).collect();
    let is_paired_by_field = pair_by.as_ref().is_some_and(is_case_field);
    excluded.extend(
        frame
            .lookup(CASE)
            .filter(|case| is_per_case(case) || is_paired_by_field),
    );
    let mut candidates = candidate_columns(frame, &runs, &excluded);
    let paired_runs = pair_by.filter(|column| !is_per_case(column));
    let by = match (&question.request.by, paired_runs) {
        _ if question.request.pool => Vec::new(),
        (Some(lists), _) => named_columns(frame, lists, pair_by)?,
        (None, Some(pair_by)) => {
            cases::without_case_details(frame, &runs, candidates.clone(), pair_by)
        }
        (None, None) => candidates.clone(),
    };
    // A column that the user named is meant to split the groups, and so is no sign of a duplicate id.
    let mut pooled = Vec::new();
    if question.request.by.is_some() || question.request.pool {
        candidates.retain(|column| !by.contains(column));
        pooled.clone_from(&candidates);
    }

    let by_runs: Vec<usize> = by
        .iter()
        .copied()
        .filter(|column| !is_per_case(column))
        .collect();
    let before = runs.len();
    runs = outdated::set_apart(frame, runs, &by_runs, question.request.outdated, &mut notes);
    if runs.len() < before {
        let kept: HashSet<usize> = runs.iter().map(|&row| frame.run_of(row)).collect();
        rows.retain(|&row| kept.contains(&frame.run_of(row)));
    }
    notes.extend(
        paired_runs
            .and_then(|pair_by| cases::duplicate_id_note(frame, &runs, &candidates, &by, pair_by)),
    );
    let observations = observe(frame, &rows, question, metric, pair_by, &mut notes);
    let mut groups = sort_into_groups(frame, observations, &by);
    notes.extend(shared_stages::count_once(
        frame,
        metric,
        groups.values_mut(),
    ));
    let mut samples = named_samples(frame, groups, &by);
    let choose = |groups: &Groups| match question.request.pool {
        true => Design::of_pool(groups, &pooled),
        false => Design::choose(groups, &by, &pooled, paired_runs),
    };
    let mut design = match unit_within_runs {
        Some(unit) => per_case::average(frame, &mut samples, unit, choose),
        None => average(frame, &mut samples, choose),
    };
    if unit_within_runs.is_none() && design.unit == UnitKind::Case && !frame.stage_seeds.is_empty()
    {
        for sample in &mut samples {
            sample.luck = shared_stages::luck(frame, sample);
        }
    }

    let fields = by
        .iter()
        .filter(|column| is_per_case(column) || is_case_field(column));
    let mut fields: Vec<String> = fields
        .map(|&column| frame.columns[column].name.clone())
        .collect();
    fields.retain(|name| {
        samples
            .iter()
            .any(|sample| sample.key[name] != samples[0].key[name])
    });
    design.splits_cases = design.is_paired && design.unit == UnitKind::Case && !fields.is_empty();
    if design.splits_cases {
        design.is_paired = coverage::any_is_shared(&samples);
        notes.extend(
            (design.is_paired && !question.is_sequential())
                .then(|| Caveat::UnpairedAcross(fields.clone())),
        );
    }
    notes.extend(averaging_note(frame, &design));
    // The groups of a race differ in their cases by design, unless each run has them all.
    if unit_within_runs.is_some() || design.splits_cases {
        let missing = coverage::missing_cases(frame, &mut samples, design.unit_columns[0], &fields);
        notes
            .extend(missing.filter(|_| question.race_seed.is_none() || unit_within_runs.is_some()));
    } else if design.is_paired {
        // Repeats can pair the runs too, but they never run out.
        if design.unit == UnitKind::Case {
            cases::mark_groups_with_every_case(&mut samples);
        }
        notes.extend(
            uneven_units(frame, &design, &samples).filter(|_| question.race_seed.is_none()),
        );
    }
    notes.extend(per_case::notes(&samples));
    if let Some(key) = &question.request.cluster_by {
        notes.push(clusters::assign(frame, &design, &mut samples, key)?);
    }
    let completed: Vec<usize> = runs.iter().copied().filter(is_completed).collect();
    notes.extend(pooling::unplanned_runs(frame, &runs, &samples));
    notes.extend(pooling::mixed_controls(frame, &completed, &by));
    notes.extend(pooling::reruns(frame, &completed));
    Ok(Grouping {
        samples,
        design,
        notes,
    })
}

/// Sorts observations by their values in the columns `by`.
fn sort_into_groups<'a>(
    frame: &'a Frame,
    observations: Vec<Observation>,
    by: &[usize],
) -> ObservationsByGroup<'a> {
    let is_per_case = |column: usize| frame.columns[column].is_per_case;
    let splits_runs = by.iter().any(|&column| is_per_case(column));
    let (mut groups, mut failed) = (ObservationsByGroup::new(), Vec::new());
    let go_together = |one: &Observation, next: &Observation| {
        !splits_runs && frame.run_of(one.row) == frame.run_of(next.row)
    };
    for same in observations.chunk_by(go_together) {
        match splits_runs && same[0].failed_runs > 0 {
            true => failed.push(same[0]),
            false => groups
                .entry(design::texts(frame, same[0].row, by))
                .or_default()
                .extend(same),
        }
    }
    // A failed run has no cases. It counts in every group that its cases would have gone to.
    for run in failed {
        let own = design::texts(frame, run.row, by);
        let fits = |key: &Texts| (0..by.len()).all(|at| is_per_case(by[at]) || key[at] == own[at]);
        if !groups.keys().any(fits) {
            groups.insert(own.clone(), Vec::new());
        }
        groups
            .iter_mut()
            .filter(|(key, _)| fits(key))
            .for_each(|(_, group)| group.push(run));
    }
    groups
}

/// Works out the values of the samples by the design that `choose` gives, and returns that design.
fn average(frame: &Frame, samples: &mut [Sample], choose: impl Fn(&Groups) -> Design) -> Design {
    // The cases of one run are never units of their own here.
    for sample in samples.iter_mut().filter(|_| frame.has_case_rows()) {
        sample.observations = per_case::whole_runs(frame, &sample.observations);
    }
    let observations = samples
        .iter()
        .map(|sample| sample.observations.as_slice())
        .collect();
    let design = choose(&Groups {
        frame,
        observations,
    });
    let mut numbering = Numbering::default();
    for sample in samples {
        sample.number_units(frame, &design, &mut numbering);
        sample.average(frame, &design, &mut numbering);
    }
    design
}

/// Returns the observations of the runs that can be tested, and adds a caveat for each reason why others cannot.
fn observe(
    frame: &Frame,
    rows: &[usize],
    question: &Question,
    metric: usize,
    pair_by: Option<usize>,
    notes: &mut Vec<Caveat>,
) -> Vec<Observation> {
    let (pruned, rows): (Vec<usize>, Vec<usize>) = rows
        .iter()
        .partition(|&&row| frame.status(row) == RunStatus::Pruned);
    let mut observations = observations::observe(frame, &rows, metric, question.failed_as);
    let lacks_value = |it: &&Observation| it.value.is_none() && it.failed_runs == 0;
    let is_case_result = |it: &&Observation| frame.case_of(it.row).is_some() && it.failed_runs == 0;
    let without_value = observations
        .iter()
        .filter(|it| lacks_value(it) && !is_case_result(it))
        .count();
    let failed_cases = observations
        .iter()
        .filter(|it| it.is_failure && is_case_result(it))
        .count();
    notes.extend((failed_cases > 0).then(|| Caveat::CasesWithoutValue {
        count: failed_cases as u64,
        metric: question.goal.metric.clone(),
        failed_as: question.failed_as,
    }));
    // A run that cannot be paired still tells that its group has failed or exists, so only its value goes.
    let mut without_unit = 0;
    for observation in &mut observations {
        // The score of a failed run goes to all the cases that it would have reported.
        let covers_every_unit =
            |column: usize| frame.columns[column].is_per_case && observation.failed_runs > 0;
        if pair_by.is_some_and(|column| {
            !covers_every_unit(column) && frame.raw(observation.row, column).is_none()
        }) {
            without_unit += usize::from(observation.value.take().is_some());
        }
    }
    let pair_by = question.pair_by.unwrap_or_default().to_owned();
    let reasons = [
        (
            without_value,
            LeftOut::NoValue(question.goal.metric.clone()),
        ),
        (without_unit, LeftOut::NoUnit(pair_by)),
        (pruned.len(), LeftOut::Pruned),
    ];
    notes.extend(
        reasons
            .into_iter()
            .filter_map(|(count, why)| Caveat::left_out(count, why)),
    );
    observations
}

fn names(frame: &Frame, columns: &[usize]) -> Vec<String> {
    columns
        .iter()
        .map(|&column| frame.columns[column].name.clone())
        .collect()
}

/// Says what the values were averaged over, if anything.
fn averaging_note(frame: &Frame, design: &Design) -> Option<Caveat> {
    (!design.settings.is_empty()).then(|| Caveat::AveragedOver {
        settings: names(frame, &design.settings),
        unit: names(frame, &design.unit_columns),
    })
}

/// Returns a caveat unless the groups have had the same cases, repeats and settings.
fn uneven_units(frame: &Frame, design: &Design, samples: &[Sample]) -> Option<Caveat> {
    let mut columns = design.unit_columns.clone();
    columns.extend(design.settings.iter().filter(|_| design.matches_settings));
    let is_uneven = samples
        .iter()
        .any(|sample| !sample.covers_same_as(&samples[0]));
    is_uneven.then(|| Caveat::UnevenUnits(names(frame, &columns)))
}

/// Returns the variables and differing controls that could make a group, but for repeat numbers and the `excluded`.
fn candidate_columns(frame: &Frame, rows: &[usize], excluded: &[usize]) -> Vec<usize> {
    let controls = frame
        .with_source(ColumnSource::Control)
        .filter(|&column| frame.differs(column, rows.iter().copied()));
    let is_candidate = |column: &usize| {
        !is_repeat_number(&frame.columns[*column].name) && !excluded.contains(column)
    };
    frame
        .with_source(ColumnSource::Variable)
        .chain(controls)
        .filter(is_candidate)
        .collect()
}

/// Returns the columns that the user named to make a group.
fn named_columns(frame: &Frame, lists: &[String], pair_by: Option<usize>) -> Result<Vec<usize>> {
    let names = frame.split_names(lists);
    let columns = names
        .iter()
        .map(|name| frame.find_leaf(name))
        .collect::<Result<Vec<_>>>()?;
    if let Some(both) = pair_by.filter(|pair_by| columns.contains(pair_by)) {
        refuse!(
            "'{}' cannot both tell the groups apart and pair them",
            frame.columns[both].name
        );
    }
    Ok(columns)
}

/// Makes a sample of each group, with the names by which it is shown.
fn named_samples(frame: &Frame, groups: ObservationsByGroup, by: &[usize]) -> Vec<Sample> {
    let Some((first, _)) = groups.first() else {
        return Vec::new();
    };
    let mut varying: Vec<bool> = (0..by.len())
        .map(|at| groups.keys().any(|key| key[at] != first[at]))
        .collect();
    // The only group of some tracked runs goes by its first variable, and not by a whole config.
    if frame.has_tracked_runs && !varying.contains(&true) {
        varying.iter_mut().take(1).for_each(|first| *first = true);
    }
    let named = |key: &Texts, text: fn(&Column, Option<&str>) -> String| -> NamedValues {
        let columns = by.iter().map(|&column| &frame.columns[column]);
        columns
            .zip(key)
            .map(|(column, &raw)| (column.name.clone(), raw.map(|_| text(column, raw))))
            .collect()
    };
    let shown: Vec<NamedValues> = groups
        .keys()
        .map(|key| named(key, |column, raw| column.shown(raw).into_owned()))
        .collect();
    let labels = VariableLabels::new(shown.iter().flat_map(|shown| naming_pairs(shown, &varying)));
    let sample = |((key, observations), shown): ((Texts, Vec<Observation>), &NamedValues)| {
        let is_outdated = observations
            .iter()
            .all(|it| outdated::is_superseded(frame, it.row));
        let mut label = labels.point(naming_pairs(shown, &varying));
        if label.is_empty() {
            let lacking = shown.keys().zip(&varying).filter(|(_, varies)| **varies);
            label = match frame.has_tracked_runs && !by.is_empty() {
                true => format!("the group without {}", a_few(lacking.map(|(name, _)| name))),
                false => "the group without variables".into(),
            };
        }
        if is_outdated {
            label += " (outdated)";
        }
        Sample {
            key: named(&key, |column, raw| column.cell(raw).text().to_owned()),
            shown: shown.clone(),
            is_outdated,
            label,
            observations,
            ..Sample::default()
        }
    };
    groups.into_iter().zip(&shown).map(sample).collect()
}

/// Returns the values that name a group: those that are `varying` between the groups, or all of them if none is.
fn naming_pairs<'a>(
    shown: &'a NamedValues,
    varying: &'a [bool],
) -> impl Iterator<Item = (&'a str, &'a str)> {
    shown
        .iter()
        .zip(varying)
        .filter(|(_, varies)| **varies || !varying.contains(&true))
        .filter_map(|((name, value), _)| Some((name.as_str(), value.as_deref()?)))
}
