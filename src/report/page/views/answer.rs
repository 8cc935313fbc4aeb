//! The answer: what `exp stats --current` says, with the table, the race, the searches or the edits behind it.

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::standings::{self, Standings};
use super::{copies, search};
use crate::analysis::caveat::Caveat;
use crate::analysis::verdict::Verdict;
use crate::model::error::{Error, Result};
use crate::model::experiment::Experiment;
use crate::model::ids::ExperimentId;
use crate::model::run::Goal;
use crate::report::importance;
use crate::report::page::saved::SavedAnswers;
use crate::report::page::source::{Reply, Source};
use crate::report::plan::PlannedCommand;
use crate::request::{self, GoalOptions, Selection};
use crate::results::conclusion::{self, Basis, Conclusion};
use crate::results::edits::{self, Edit};
use crate::results::searches::constraint_filters;
use crate::results::{handover, metric_names, queries, races, search_course, stats};
use crate::store::Store;

/// A report holds the answers for this many other metrics, and for as many groupings.
const MOST_SAVED_CHOICES: usize = 6;
/// A report holds fewer of them if their tests would together read more results than this.
const MOST_RESULTS_READ: usize = 200_000;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
    r#where: Option<String>,
    /// The metric, if it is not that of the goal.
    metric: Option<String>,
    better: Option<Better>,
    by: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Better {
    Higher,
    Lower,
}

#[derive(Default, Serialize)]
struct Answer {
    /// What the runs are judged by. There is none until the experiment or the reader has named a direction.
    goal: Option<Goal>,
    summary: Option<Verdict>,
    notes: Vec<String>,
    /// Why `stats` refuses the question.
    problem: Option<String>,
    /// The experiment's conclusion, if the reader asks what the experiment does.
    finding: Option<Conclusion>,
    standings: Option<Standings>,
    race: Option<Json>,
    searches: Vec<Json>,
    edits: Vec<Edit>,
    script_answer: Option<String>,
    command: Option<String>,
}

/// Lists the goals that an experiment has named: its own, and then those of its searches, the last search first.
fn known_goals(store: &Store, id: &ExperimentId) -> Result<Vec<Goal>> {
    let specs = store
        .searches(id)?
        .into_iter()
        .rev()
        .filter_map(|terms| terms.spec);
    let own = store.goal(id)?.map(|stored| stored.goal);
    Ok(own
        .into_iter()
        .chain(specs.flat_map(|spec| spec.goals))
        .collect())
}

impl Question {
    /// Returns the goal that the reader means. It never guesses a direction.
    fn goal(&self, known: &[Goal]) -> Option<Goal> {
        let metric = self
            .metric
            .as_ref()
            .or(known.first().map(|goal| &goal.metric))?;
        let named = known
            .iter()
            .find(|goal| goal.metric == *metric)
            .map(|goal| goal.maximize);
        let maximize = self
            .better
            .map(|better| better == Better::Higher)
            .or(named)?;
        Some(Goal {
            metric: metric.clone(),
            maximize,
        })
    }
}

fn goal_options(goal: &Goal) -> GoalOptions {
    let metric =
        |wanted: bool| Vec::from_iter((goal.maximize == wanted).then(|| goal.metric.clone()));
    GoalOptions {
        maximize: metric(true),
        minimize: metric(false),
    }
}

fn current_runs(filters: Vec<String>) -> Selection {
    Selection {
        r#where: filters,
        current: true,
        ..Selection::default()
    }
}

/// Returns the command line that makes a request.
fn command(source: Source, experiment: &Experiment, request: &request::Stats) -> String {
    let PlannedCommand { exp, experiment } = PlannedCommand::new(source.exp.into(), experiment);
    let flags = [
        ("maximize", &request.goal.maximize[..]),
        ("minimize", &request.goal.minimize),
        ("by", request.by.as_deref().unwrap_or_default()),
        ("where", &request.selection.r#where),
    ];
    copies::with_flags(format!("{exp} stats {experiment} --current"), &flags)
}

impl Answer {
    fn take_verdict(&mut self, summary: Verdict, notes: &[Caveat], warnings: Vec<String>) {
        self.summary = Some(summary);
        self.notes
            .extend(notes.iter().map(Caveat::to_string).chain(warnings));
    }

    fn take_stats(
        &mut self,
        store: &Store,
        id: &ExperimentId,
        request: &request::Stats,
    ) -> Result<()> {
        let stats::StatsAnswer {
            tests,
            finding,
            warnings,
            ..
        } = match stats::answer(store, id, request) {
            Err(Error::Invalid { message }) => {
                self.problem = Some(message);
                return Ok(());
            }
            found => found?,
        };
        match finding.as_ref().map(|finding| finding.basis) {
            Some(Basis::Race) => {
                if let Some((contest, result)) = races::replay(store, id)? {
                    self.standings = Standings::of_race(&result);
                    self.race = Some(standings::race_course(&contest, &result));
                }
            }
            Some(Basis::Edits) => {}
            // The runs that steered a search cannot also test its points.
            _ if tests.search.is_some() => {}
            _ => self.standings = Standings::of_groups(&tests),
        }
        self.finding = finding;
        self.take_verdict(tests.summary, &tests.notes, warnings);
        Ok(())
    }
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let store = source.store;
    let experiment = store.experiment(&question.experiment)?;
    let id = &experiment.id;
    let mut filters = Vec::from_iter(question.r#where.clone());
    let searches = search_course::read(store, id, &filters)?;
    let courses = &searches.courses;
    let goal = question.goal(&known_goals(store, id)?);
    let mut answer = Answer {
        goal: goal.clone(),
        edits: edits::list(store, id)?,
        script_answer: handover::script_answer(store, id)?.map(|answer| answer.text()),
        ..Answer::default()
    };
    let Some(goal) = goal else {
        // Even without a goal there may be a caveat on the runs.
        let finding = question
            .metric
            .is_none()
            .then(|| conclusion::of_experiment(store, id))
            .flatten();
        answer.notes = finding
            .iter()
            .flat_map(|it| &it.notes)
            .map(Caveat::to_string)
            .collect();
        answer.finding = finding;
        return Reply::json(&answer);
    };
    let asks_the_search = question.by.is_none()
        && courses
            .iter()
            .any(|course| course.spec.goals.contains(&goal));
    if asks_the_search {
        answer.searches = courses
            .iter()
            .map(|course| search::describe(course, courses.len()))
            .collect();
    }
    if let Some((summary, notes)) = searches.verdict.filter(|_| asks_the_search) {
        answer.take_verdict(summary, &notes, searches.warnings);
        return Reply::json(&answer);
    }
    if !asks_the_search {
        // `stats` knows nothing of constraints, and would rank the infeasible points with the others.
        let constraints: IndexSet<String> = courses
            .iter()
            .flat_map(|course| constraint_filters(&course.answer.terms))
            .collect();
        let note = |constraint| {
            format!("Only the runs that meet the search's constraint {constraint} count.")
        };
        answer.notes.extend(constraints.iter().map(note));
        filters.extend(constraints);
    }
    let is_own_goal = store.goal(id)?.is_some_and(|stored| stored.goal == goal);
    let request = request::Stats {
        goal: if is_own_goal {
            GoalOptions::default()
        } else {
            goal_options(&goal)
        },
        selection: current_runs(filters),
        by: question.by.map(|by| vec![by]),
        ..request::Stats::default()
    };
    answer.take_stats(store, id, &request)?;
    answer.command = Some(command(source, &experiment, &request));
    Reply::json(&answer)
}

/// Lists what the reader can judge and group the runs by.
pub fn names(Source { store, .. }: Source, question: Question) -> Result<Reply> {
    let id = store.experiment(&question.experiment)?.id;
    let names = metric_names::read(store, &id)?;
    let goals = known_goals(store, &id)?;
    let metrics: IndexSet<String> = goals
        .iter()
        .map(|goal| goal.metric.clone())
        .chain(names.metrics)
        .collect();
    Reply::json(
        &json!({ "metrics": metrics, "variables": names.variables, "goals": goals, "results": names.results }),
    )
}

/// Says how much each variable matters to a metric, as `exp importance --current` does.
pub fn importance(Source { store, .. }: Source, mut question: Question) -> Result<Reply> {
    let id = store.experiment(&question.experiment)?.id;
    // The shares are the same whichever direction is better.
    question.better = Some(Better::Higher);
    let goal = question.goal(&known_goals(store, &id)?);
    let request = request::Importance {
        goal: goal.as_ref().map(goal_options).unwrap_or_default(),
        selection: current_runs(Vec::from_iter(question.r#where)),
    };
    let (found, warnings) = queries::importance(store, &id, &request)?;
    let shares = found
        .variables
        .iter()
        .filter(|_| found.variables[0].share > 0.0)
        .take(20);
    Reply::json(&json!({
        "metric": found.metric,
        "has_fit": found.fit.is_some(),
        "shares": Vec::from_iter(shares.map(|it| (&it.name, it.share, importance::percent(it.share)))),
        "notes": Vec::from_iter(importance::notes(&found).chain(warnings)),
    }))
}

pub fn save(saved: &mut SavedAnswers) -> Result<()> {
    #[derive(Default, Deserialize)]
    struct Names {
        metrics: Vec<String>,
        variables: Vec<String>,
        goals: Vec<Goal>,
        results: usize,
    }
    let id = saved.experiment.id.clone();
    let plain = json!({ "experiment": id });
    saved.ask("answer", plain.clone())?;
    let names: Names = saved
        .ask("names", plain.clone())?
        .map(serde_json::from_str)
        .transpose()?
        .unwrap_or_default();
    let own = names.goals.first().map(|goal| &goal.metric);
    let mut choices = Vec::new();
    if own.is_some() {
        if names.variables.len() > 1 {
            saved.ask("importance", plain)?;
        }
        let variables = names.variables.iter().take(MOST_SAVED_CHOICES);
        choices.extend(variables.map(|by| json!({ "experiment": id, "by": by })));
    }
    for metric in names
        .metrics
        .iter()
        .filter(|metric| Some(*metric) != own)
        .take(MOST_SAVED_CHOICES)
    {
        // The page asks for no direction where a goal has named one.
        let directions = match names.goals.iter().any(|goal| goal.metric == *metric) {
            true => &[None][..],
            false => &[Some("higher"), Some("lower")],
        };
        choices.extend(
            directions
                .iter()
                .map(|better| json!({ "experiment": id, "metric": metric, "better": better })),
        );
    }
    for question in choices
        .into_iter()
        .take(MOST_RESULTS_READ / names.results.max(1))
    {
        saved.ask("answer", question)?;
    }
    Ok(())
}
