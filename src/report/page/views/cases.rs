//! The grid of cases by variants, a page at a time, with whole questions and answers.

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::analysis::stats::case_grid::{CaseGrid, CaseRow};
use crate::model::case::{CASE, ID};
use crate::model::column::CASE_PREFIX;
use crate::model::error::{Error, Result, refuse};
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::number::{approximate, digits_to_tell_apart};
use crate::model::run::RunStatus;
use crate::report::diff;
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Reply, Source};
use crate::request::GoalOptions;
use crate::results::case_answers::{self, AnswerRun, AnsweredCase};
use crate::results::case_grid::{self, LoadedGrid};
use crate::results::failures;

const CASES_ON_A_PAGE: usize = 25;
/// Of more variants than this, the grid shows the baseline and those with the best means.
const MOST_VARIANTS: usize = 12;
/// A field of a case is offered as a filter if its value is no longer than this.
const LONGEST_FILTER_VALUE: usize = 30;
/// A report holds pages of each of its three lists of cases until they take this many bytes.
const BYTES_SAVED_PER_LIST: usize = 800 << 10;

/// Which cases are listed.
#[derive(Clone, Copy, Default, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
enum Show {
    #[default]
    All,
    Disagree,
    AllFail,
    /// Those that the rival loses against the baseline.
    Losses,
    Wins,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Question {
    experiment: String,
    r#where: Option<String>,
    maximize: Option<String>,
    minimize: Option<String>,
    show: Show,
    /// The labels of two variants. Without a baseline, it is the one with the best mean.
    baseline: Option<String>,
    rival: Option<String>,
    /// This counts from 1.
    page: usize,
}

#[derive(Serialize)]
struct Answer<'a> {
    metric: &'a str,
    baseline: &'a str,
    variants: Vec<Variant<'a>>,
    /// The number of cases in all, of those in which the variants disagree, and of those that all fail.
    counts: [usize; 3],
    listed: usize,
    page: usize,
    pages: usize,
    cases: Vec<Case<'a>>,
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Variant<'a> {
    label: &'a str,
    mean: String,
    losses: usize,
    wins: usize,
}

#[derive(Serialize)]
struct Case<'a> {
    id: &'a str,
    fields: Vec<Value>,
    /// There is one for each variant, unless that has not had the case.
    cells: Vec<Option<Cell>>,
}

#[derive(Serialize)]
struct Cell {
    value: String,
    fails: bool,
    /// `loss` or `win`, against the baseline.
    result: Option<&'static str>,
    varies: bool,
    runs: Vec<Run>,
}

#[derive(Serialize)]
struct Run {
    id: RunId,
    reason: Option<String>,
    values: Vec<Value>,
}

#[derive(Serialize)]
struct Value {
    name: String,
    text: String,
    /// The filter that keeps the cases with this value.
    #[serde(skip_serializing_if = "Option::is_none")]
    filter: Option<String>,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let id = source.store.experiment(&question.experiment)?.id;
    let goal = GoalOptions {
        maximize: Vec::from_iter(question.maximize.clone()),
        minimize: Vec::from_iter(question.minimize.clone()),
    };
    if goal.is_empty() && source.store.goal(&id)?.is_none() {
        refuse!(
            "The experiment has no goal. Name the output that scores a case, and say which way is better."
        );
    }
    let filters = Vec::from_iter(question.r#where.clone());
    case_grid::with_grid(source.store, &id, goal, filters, |loaded| {
        Reply::json(&page(source, loaded, &question)?)
    })
}

pub fn save(saved: &mut SavedAnswers) -> Result<()> {
    let source = saved.source;
    let (store, id) = (source.store, &saved.experiment.id);
    let save_pages = |loaded: &LoadedGrid| {
        for show in [Show::All, Show::Disagree, Show::AllFail] {
            let (mut size, mut question) = (
                0,
                Question {
                    show,
                    page: 1,
                    ..Question::default()
                },
            );
            while size < BYTES_SAVED_PER_LIST {
                let answer = page(source, loaded, &question)?;
                size += saved.keep(
                    "cases",
                    json!({ "experiment": id, "show": show, "page": question.page }),
                    &answer,
                )?;
                if question.page == answer.pages {
                    break;
                }
                question.page += 1;
            }
        }
        Ok(())
    };
    if !case_grid::has_cases(store, id)? {
        return Ok(());
    }
    match case_grid::with_grid(store, id, GoalOptions::default(), Vec::new(), save_pages) {
        // The report then says why it has no grid.
        Err(Error::Invalid { .. }) => saved
            .ask(
                "cases",
                json!({ "experiment": id, "show": Show::All, "page": 1 }),
            )
            .map(drop),
        other => other,
    }
}

fn page<'a>(source: Source, loaded: &'a LoadedGrid, question: &Question) -> Result<Answer<'a>> {
    let grid = &loaded.grid;
    let ranking = grid.ranking();
    let named = |label: &Option<String>| {
        grid.groups
            .iter()
            .position(|(own, _)| Some(own) == label.as_ref())
    };
    let Some(baseline) = named(&question.baseline).or(ranking.first().copied()) else {
        refuse!("no completed run passes the filter");
    };
    let rival = named(&question.rival);
    let mut shown = Vec::from_iter(
        [baseline]
            .into_iter()
            .chain(rival)
            .chain(ranking.into_iter().take(MOST_VARIANTS)),
    );
    shown.sort_unstable();
    shown.dedup();

    let is_listed = |case: &&CaseRow| match question.show {
        Show::All => true,
        Show::Disagree => grid.has_disagreement(case),
        Show::AllFail => grid.all_fail(case),
        Show::Losses => rival.and_then(|rival| result(grid, case, baseline, rival)) == Some("loss"),
        Show::Wins => rival.and_then(|rival| result(grid, case, baseline, rival)) == Some("win"),
    };
    let listed: Vec<&CaseRow> = grid.cases.iter().filter(is_listed).collect();
    let pages = listed.len().div_ceil(CASES_ON_A_PAGE).max(1);
    let page = question.page.clamp(1, pages);
    let on_page = listed
        .chunks(CASES_ON_A_PAGE)
        .nth(page - 1)
        .unwrap_or_default();
    let results = |case: &&'a CaseRow| {
        (
            case.id,
            Vec::from_iter(shown.iter().filter_map(|group| case.results.get(group))),
        )
    };
    let mut answered = case_answers::load(
        source.store,
        loaded.frame,
        &Vec::from_iter(on_page.iter().map(results)),
    )?;
    if !source.shows_logs() {
        let answers = answered.iter_mut().flat_map(|case| &mut case.answers);
        for run in answers.flat_map(|answer| &mut answer.runs) {
            if run.status == RunStatus::Failed {
                run.reason = Some(failures::explain(source.store, &run.id, false)?);
            }
        }
    }

    let count =
        |passes: &dyn Fn(&CaseRow) -> bool| grid.cases.iter().filter(|case| passes(case)).count();
    let digits = digits_to_tell_apart(shown.iter().filter_map(|&group| grid.groups[group].1), 4);
    let variant = |&group: &usize| Variant {
        label: &grid.groups[group].0,
        mean: grid.groups[group]
            .1
            .map_or("none".into(), |mean| approximate(mean, digits)),
        losses: count(&|case| result(grid, case, baseline, group) == Some("loss")),
        wins: count(&|case| result(grid, case, baseline, group) == Some("win")),
    };
    let case = |(case, answered): (&&'a CaseRow, AnsweredCase)| {
        case_with_answers(loaded, case, answered, &shown, baseline)
    };
    Ok(Answer {
        metric: &grid.goal.metric,
        baseline: &grid.groups[baseline].0,
        variants: shown.iter().map(variant).collect(),
        counts: [
            grid.cases.len(),
            count(&|case| grid.has_disagreement(case)),
            count(&|case| grid.all_fail(case)),
        ],
        listed: listed.len(),
        page,
        pages,
        cases: on_page.iter().zip(answered).map(case).collect(),
        notes: notes(loaded, shown.len(), question.show),
    })
}

fn result(grid: &CaseGrid, case: &CaseRow, baseline: usize, group: usize) -> Option<&'static str> {
    let loss = grid
        .loss(case, baseline, group)
        .filter(|&loss| loss != 0.0)?;
    Some(if loss > 0.0 { "loss" } else { "win" })
}

fn case_with_answers<'a>(
    loaded: &LoadedGrid,
    case: &'a CaseRow,
    answered: AnsweredCase,
    shown: &[usize],
    baseline: usize,
) -> Case<'a> {
    let (grid, is_per_case) = (&loaded.grid, loaded.frame.has_case_rows());
    let mut fields = values(answered.fields.as_ref());
    // What all the results of a case agree on is shown once, as a field of the case.
    let shown_once = Vec::from_iter(
        fields
            .iter()
            .filter(|_| is_per_case)
            .map(|field| field.name.clone()),
    );
    let is_id = |field: &Value| [ID, CASE].contains(&&*field.name) && field.text == case.id;
    fields.retain(|field| !is_id(field) && field.name != grid.goal.metric);
    for field in &mut fields {
        let is_short = field.text.len() <= LONGEST_FILTER_VALUE
            && !field.text.contains('\n')
            && !field.name.contains('[');
        field.filter = is_short.then(|| {
            format!(
                "{CASE_PREFIX}{}='{}'",
                field.name,
                field.text.replace('\'', "''")
            )
        });
    }
    let digits = digits_to_tell_apart(answered.answers.iter().filter_map(|answer| answer.value), 4);
    let mut answers = answered.answers.into_iter();
    let cell = |&group: &usize| {
        let (own, answer) = (case.results.get(&group)?, answers.next()?);
        let is_in_heading =
            |name: &str| name == grid.goal.metric && own.runs.len() == 1 && own.value.is_some();
        let run = |run: AnswerRun| {
            let mut values = values(run.output.as_ref());
            values.retain(|value| !is_in_heading(&value.name) && !shown_once.contains(&value.name));
            Run {
                id: run.id,
                reason: run.reason,
                values,
            }
        };
        Some(Cell {
            value: own
                .value
                .map_or("none".into(), |value| approximate(value, digits)),
            fails: grid.fails(own),
            result: result(grid, case, baseline, group),
            varies: own.varies(),
            runs: answer.runs.into_iter().map(run).collect(),
        })
    };
    Case {
        id: case.id,
        fields,
        cells: shown.iter().map(cell).collect(),
    }
}

fn values(object: Option<&Object>) -> Vec<Value> {
    let value = |shown: diff::ShownValue| Value {
        name: shown.name,
        text: shown.text,
        filter: None,
    };
    diff::values(object).into_iter().map(value).collect()
}

fn notes(loaded: &LoadedGrid, shown: usize, show: Show) -> Vec<String> {
    let grid = &loaded.grid;
    let mut notes = loaded.warnings.clone();
    if shown < grid.groups.len() {
        notes.push(format!(
            "The grid shows {shown} of {} variants, chosen by their means. A filter reaches the others.",
            grid.groups.len()
        ));
    }
    if matches!(show, Show::AllFail) {
        let wrong = grid
            .wrong_value
            .map(|value| format!(", or if its {} is {value}", grid.goal.metric));
        notes.push(format!(
            "A variant fails a case if it has no value for it{}.",
            wrong.unwrap_or_default()
        ));
    }
    notes.extend(grid.notes.iter().map(ToString::to_string));
    notes
}
