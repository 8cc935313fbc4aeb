//! What each search of an experiment has found. Every reader takes a search's best from here.

use std::collections::HashSet;
use std::rc::Rc;

use serde::Serialize;

use super::leader::Leader;
use super::replay::each_run;
use super::trials::TrialReader;
use super::{resume_command, stored_cases};
use crate::analysis::caveat::Caveat;
use crate::analysis::frame::Frame;
use crate::analysis::search::{SearchResult, Trials};
use crate::analysis::verdict::{SearchVerdict, Verdict};
use crate::model::case::CASE;
use crate::model::error::Result;
use crate::model::ids::ExperimentId;
use crate::model::number;
use crate::model::point::Texts;
use crate::model::search::{SearchSpec, SearchTerms};
use crate::model::text::{assignments, pasteable_word};
use crate::store::Store;

/// What one search has found.
#[derive(Clone, Serialize)]
pub struct SearchAnswer {
    /// The variables that all its trials share, and that tell it from the other searches.
    pub fixed: Texts,
    #[serde(flatten)]
    pub result: SearchResult,
    pub summary: Verdict,
    pub notes: Vec<Caveat>,
    /// Its best point with its figures. Only a conclusion fills this in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub leader: Option<Leader>,
    /// Only a status fills this in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resume_command: Option<String>,
    #[serde(skip)]
    pub terms: SearchTerms,
    /// Whether it is the search that was last started.
    #[serde(skip)]
    pub is_last: bool,
}

impl SearchAnswer {
    pub fn new(terms: SearchTerms, result: SearchResult) -> Self {
        Self {
            fixed: terms.fixed(),
            summary: result.summary.clone(),
            notes: result.notes.clone(),
            result,
            leader: None,
            resume_command: None,
            terms,
            is_last: false,
        }
    }

    /// Tells whether it has had all its trials, and has measured its winner if it was asked to.
    pub fn is_finished(&self) -> bool {
        let result = &self.result;
        self.terms.spec.as_ref().is_none_or(|spec| {
            let is_measured =
                spec.confirm == 0 || result.confirmed.is_some() || result.best.is_empty();
            result.trials as u64 >= spec.trials && is_measured
        })
    }
}

/// Tells whether a list of searches is left out of JSON, because the other members say all about a single one.
pub fn is_at_most_one(searches: &[SearchAnswer]) -> bool {
    searches.len() < 2
}

/// Returns the verdict of some searches, with its caveats.
pub fn verdict(searches: &[SearchAnswer]) -> (Verdict, Vec<Caveat>) {
    if let [only] = searches {
        return (only.summary.clone(), only.notes.clone());
    }
    let own = |search: &SearchAnswer| SearchVerdict {
        label: assignments(search.fixed.iter()),
        summary: search.summary.clone(),
        notes: search.notes.clone(),
    };
    (
        Verdict::Searches(searches.iter().map(own).collect()),
        Vec::new(),
    )
}

/// The last search of an experiment, if it has one.
pub fn spec(store: &Store, id: &ExperimentId) -> Result<Option<SearchSpec>> {
    Ok(store.search(id)?.and_then(|terms| terms.spec))
}

/// Counts the runs that the trials of the searches in the plan will come to. The plan itself holds only the trials that
/// have been picked so far.
pub fn runs_at_the_end(store: &Store, id: &ExperimentId) -> Result<u64> {
    let mut searches = store.searches(id)?;
    if !searches.is_empty() {
        let parts = store.plan_parts(id)?;
        searches.retain(|terms| parts.iter().any(|part| part.search == Some(terms.number)));
    }
    let mut runs = 0_u64;
    for spec in searches.into_iter().filter_map(|terms| terms.spec) {
        let points = spec
            .dimensions
            .iter()
            .map(|of| of.distribution.size())
            .fold(1, u64::saturating_mul);
        let cases = if spec.has_cases {
            store.count_cases(id)?
        } else {
            1
        };
        let factors = [spec.trials.min(points), spec.repeats, cases];
        runs = runs.saturating_add(factors.into_iter().fold(1, u64::saturating_mul));
    }
    Ok(runs)
}

/// Spells the constraints of a search as filters. Where a variable has the name of the output, a filter would mean
/// the variable, so the output is named in full.
pub fn constraint_filters(terms: &SearchTerms) -> Vec<String> {
    let as_filter = |constraint: &String| {
        let constraint = constraint.trim();
        let key = constraint
            .split(['<', '>', '=', '!', '~', ' '])
            .next()
            .unwrap_or_default();
        match terms.has_dimension(key) || terms.controls.contains_key(key) {
            true => format!("output.{constraint}"),
            false => constraint.to_owned(),
        }
    };
    terms
        .spec
        .iter()
        .flat_map(|spec| &spec.constraints)
        .map(as_filter)
        .collect()
}

/// Warns of each constraint of the last search that is not among the filters of a reader who ranks the runs.
pub fn unapplied_constraints(
    store: &Store,
    id: &ExperimentId,
    filters: &[String],
) -> Result<Vec<String>> {
    let constraints = store
        .search(id)?
        .as_ref()
        .map(constraint_filters)
        .unwrap_or_default();
    let spaceless = |text: &String| text.replace(' ', "");
    let is_applied = |constraint: &String| {
        filters
            .iter()
            .any(|filter| spaceless(filter).contains(&spaceless(constraint)))
    };
    let warning = |constraint: &String| {
        format!(
            "runs that break the search's constraint count here; --where {} leaves them out",
            pasteable_word(constraint)
        )
    };
    Ok(constraints
        .iter()
        .filter(|it| !is_applied(it))
        .map(warning)
        .collect())
}

/// The variables that any search samples on a logarithmic scale.
pub fn logarithmic(store: &Store, id: &ExperimentId) -> Result<Vec<String>> {
    let searches = store.searches(id)?.into_iter();
    Ok(searches.flat_map(|terms| terms.logarithmic).collect())
}

/// Replays the searches that have current trials, in the order in which they first began. Returns none if exp has since
/// launched runs outside all their spaces.
pub fn replay(store: &Store, id: &ExperimentId) -> Result<Vec<SearchAnswer>> {
    let searches = replay_with_trials(store, id)?.into_iter();
    Ok(searches.map(|(answer, _)| answer).collect())
}

/// Like [`replay`], with the trials of each search.
pub fn replay_with_trials(store: &Store, id: &ExperimentId) -> Result<Vec<(SearchAnswer, Trials)>> {
    let stored = store.searches(id)?;
    let (count, mut answers) = (stored.len(), Vec::new());
    let (mut last_trial, mut last_launched) = (None, None);
    for (terms, place) in stored.into_iter().zip(1..) {
        let Some(spec) = terms.spec.clone() else {
            continue;
        };
        let mut cases = spec
            .has_cases
            .then(|| stored_cases::stored(store, id))
            .transpose()?;
        if count > 1 && !terms.cases.is_empty() {
            let own: HashSet<&str> = terms.cases.iter().map(String::as_str).collect();
            cases = cases.map(|all| all.only(|id| own.contains(id)));
        }
        let names = spec.dimensions.iter().map(|of| of.name.clone());
        let shape = names.chain(spec.has_cases.then(|| CASE.into())).collect();
        let mut reader = TrialReader::new(spec, cases.map(Rc::new))?;
        let mut last_own = None;
        each_run(
            store,
            id,
            [shape].into(),
            terms.fixed_controls(),
            |row, ledger| {
                if !row.status.is_open() || row.owner().is_some() {
                    // A merged run is stored later than those that were made here, but says nothing of the work here.
                    let order = (!ledger.validity.start(row).context.is_imported, row.seq);
                    if reader.enter(store, row, ledger, |_| Ok(true))? {
                        last_own = last_own.max(Some(order));
                    }
                    // A manual run outside the space does not end the search, but a later sweep does.
                    last_launched = last_launched.max(row.exec().map(|_| order));
                }
                Ok(())
            },
        )?;
        last_trial = last_trial.max(last_own);
        if last_own.is_some() {
            let answer = SearchAnswer {
                is_last: place == count,
                ..SearchAnswer::new(terms, SearchResult::of(&reader.trials))
            };
            answers.push((answer, reader.trials));
        }
    }
    answers.retain(|_| last_trial >= last_launched);
    answers.sort_by_key(|(answer, _)| answer.terms.number);
    Ok(answers)
}

/// Like [`replay`], but returns none unless there are several. That costs nothing in other experiments.
pub fn several(store: &Store, id: &ExperimentId) -> Result<Vec<SearchAnswer>> {
    if store.other_searches(id)?.is_empty() {
        return Ok(Vec::new());
    }
    let answers = replay(store, id)?;
    Ok(if answers.len() > 1 {
        answers
    } else {
        Vec::new()
    })
}

/// Like [`several`], with the command that resumes each.
pub fn with_commands(store: &Store, id: &ExperimentId) -> Result<Vec<SearchAnswer>> {
    let mut answers = several(store, id)?;
    for answer in &mut answers {
        answer.resume_command = resume_command::of_search(store, &answer.terms);
    }
    Ok(answers)
}

/// Tells whether a row has the values of some fixed variables.
pub fn has_values(frame: &Frame, row: usize, fixed: &Texts) -> bool {
    fixed.iter().all(|(name, value)| {
        let own = frame.lookup(name).and_then(|column| frame.raw(row, column));
        own.is_some_and(|own| own == value || number::equal(own, value))
    })
}

/// Returns a caveat if the rows hold trials of several searches.
pub fn across(
    store: &Store,
    id: &ExperimentId,
    frame: &Frame,
    rows: &[usize],
) -> Result<Option<Caveat>> {
    let mut met: Vec<Texts> = store
        .several_searches(id)?
        .iter()
        .map(SearchTerms::fixed)
        .collect();
    met.retain(|fixed| rows.iter().any(|&row| has_values(frame, row, fixed)));
    let differs = |(name, value): &(&String, &String)| {
        met.iter().any(|other| other.get(*name) != Some(value))
    };
    let filter = met.iter().flatten().find(differs);
    Ok(filter.map(|(name, value)| Caveat::AcrossSearches(met.len(), format!("{name}={value}"))))
}
