//! This module gathers all that a report shows of an experiment, from one snapshot.

use indexmap::{IndexMap, IndexSet};

use super::attachments::{Attachments, Room};
use super::case_diff::{self, GroupDiff};
use super::conclusion::{self, Conclusion, Evidence};
use super::describe::{self, Status};
use super::effects::{self, Effects};
use super::failures::Cause;
use super::frames::{self, RunScope, WantedColumns};
use super::searches;
use super::{progress, races};
use crate::analysis::comparison::{self, Comparison};
use crate::analysis::constraint::Constraint;
use crate::analysis::front::Front;
use crate::analysis::importance::{self, VariableImportance};
use crate::analysis::race::{Contest, RaceResult};
use crate::model::error::Result;
use crate::model::experiment::{Comment, Experiment};
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::run::{Goal, RunStatus};
use crate::model::search::SearchTerms;
use crate::model::steps::StepKey;
use crate::model::units;
use crate::store::Store;

/// A report reads about `MOST_STEPS_READ` steps at most, unless it would then have fewer than `FEWEST_CURVES` runs. A
/// live report is read repeatedly, so it gets a tenth of that.
const MOST_STEPS_READ: usize = 300_000;
const FEWEST_CURVES: usize = 30;
/// These keep a file small enough to mail.
const MOST_CASE_BYTES: usize = 2 << 20;
const MOST_ATTACHED_BYTES: usize = 3 << 20;
const MOST_ATTACHED_RUNS: usize = 2000;
const ROOM_IN_A_FILE: Room = Room {
    log: 8 << 10,
    artifacts: 256 << 10,
};

/// This is the data of a report: an experiment's status, its comments and its current runs.
pub struct ReportData<'a> {
    store: &'a Store,
    pub status: Status,
    pub comments: Vec<Comment>,
    pub runs: Comparison,
    pub goal: Option<Goal>,
    pub race: Option<(Contest, RaceResult)>,
    pub search: Option<SearchTerms>,
    pub answer: Option<Conclusion>,
}

impl ReportData<'_> {
    /// Loads the data and passes it to `read`, while the snapshot is still open.
    pub fn open<T>(
        store: &Store,
        experiment: Experiment,
        read: impl FnOnce(&ReportData) -> Result<T>,
    ) -> Result<T> {
        store.read(|| {
            let goal = store.goal(&experiment.id)?.map(|stored| stored.goal);
            let logarithmic = searches::logarithmic(store, &experiment.id)?;
            let search = store.search(&experiment.id)?.map(|last| SearchTerms {
                logarithmic,
                spec: last.spec,
                ..SearchTerms::default()
            });
            let spec = search.as_ref().and_then(|terms| terms.spec.as_ref());
            let goals = goal.iter().chain(spec.iter().flat_map(|spec| &spec.goals));
            let metrics: IndexSet<&String> = goals.map(|goal| &goal.metric).collect();
            let constraints = spec.iter().flat_map(|spec| &spec.constraints);
            let wanted = WantedColumns {
                all_extremes: true,
                all_formulas: true,
                ..WantedColumns::named_in(metrics.iter().copied().chain(constraints))
            };
            let mut runs = Comparison::whole(
                frames::load(store, &experiment.id, RunScope::Every, true, wanted)?,
                |_| true,
            );
            runs.fields.extend(
                metrics
                    .iter()
                    .filter_map(|metric| runs.frame.lookup_metric(*metric)),
            );
            let comments = store.comments(&experiment.id)?;
            let race = races::replay(store, &experiment.id)?;
            let evidence = Evidence {
                frame: &runs.frame,
                race: race.as_ref().map(|(_, result)| result),
                tests: None,
            };
            // The page itself reports a goal that no run has, so the error is dropped here.
            let answer =
                conclusion::from_evidence(store, &experiment.id, &evidence).unwrap_or(None);
            // A report is meant for sharing, so leave out the command and the versions, which reveal the user's files
            // and arguments.
            let status = Status {
                resume_command: None,
                searches: Vec::new(),
                versions: Vec::new(),
                failure_causes: Vec::new(),
                ..describe::status(store, experiment)?
            };
            read(&ReportData {
                store,
                status,
                comments,
                runs,
                goal,
                race,
                search,
                answer,
            })
        })
    }

    fn id(&self, row: usize) -> RunId {
        RunId(self.runs.frame.id(row).to_owned())
    }

    /// The completed run that is best by the goal.
    pub fn best_row(&self) -> Option<usize> {
        comparison::best(
            &self.runs.frame,
            &self.completed_rows(),
            self.goal.as_ref()?,
        )
        .ok()?
    }

    /// Returns the name of the goal's column. It is `output.NAME` where a variable has the goal's name.
    pub fn goal_column(&self) -> Option<&str> {
        let frame = &self.runs.frame;
        let column = frame.lookup_metric(&self.goal.as_ref()?.metric)?;
        Some(&frame.columns[column].name)
    }

    /// Works out the means and intervals of `exp stats` for the goal, and then for the other columns with numbers.
    pub fn effects(&self) -> Result<Effects> {
        let frame = &self.runs.frame;
        let is_metric = |&column: &usize| {
            frame.columns[column].holds_json()
                && self
                    .runs
                    .rows
                    .iter()
                    .any(|&row| frame.cell(row, column).metric().is_some())
        };
        let columns = self.runs.flat_columns().into_iter().filter(is_metric);
        let others = columns.map(|column| frame.columns[column].name.as_str());
        let metrics: IndexSet<&str> = self.goal_column().into_iter().chain(others).collect();
        effects::of_metrics(
            self.store,
            &self.status.listing.id,
            &Vec::from_iter(metrics),
        )
    }

    /// Compares the best group with the next ones case by case, if the runs have results per case.
    pub fn case_diffs(&self, rivals: usize, cases: usize) -> Vec<GroupDiff> {
        if !self.runs.frame.hides_case_results {
            return Vec::new();
        }
        // Where `exp diff` refuses, as it does without a goal, the page has no such comparison either.
        case_diff::against_best(self.store, &self.status.listing.id, rivals, cases)
            .unwrap_or_default()
    }

    fn completed_rows(&self) -> Vec<usize> {
        let is_completed = |row: &usize| self.runs.frame.status(*row) == RunStatus::Completed;
        self.runs
            .rows
            .iter()
            .copied()
            .filter(is_completed)
            .collect()
    }

    /// The rows on the front of a search with several goals. Several searches have no front in common.
    pub fn front_rows(&self) -> Option<Vec<usize>> {
        if self.answer.as_ref().is_some_and(|it| it.searches.len() > 1) {
            return None;
        }
        let spec = self
            .search
            .as_ref()?
            .spec
            .as_ref()
            .filter(|spec| spec.goals.len() > 1)?;
        let front = Front {
            goals: spec.goals.clone(),
            constraints: Constraint::parse_all(&spec.constraints).ok()?,
        };
        Some(
            front
                .select(&self.runs.frame, &self.completed_rows())
                .ok()?
                .0,
        )
    }

    /// How much each variable matters to the goal, where there are several and enough runs to tell.
    pub fn importance(&self) -> Option<VariableImportance> {
        let (frame, rows) = (&self.runs.frame, self.completed_rows());
        let goal = self
            .goal
            .as_ref()
            .filter(|_| frame.factors(&rows).len() > 1)?;
        let logarithmic = self
            .search
            .as_ref()
            .map_or(&[][..], |terms| &terms.logarithmic);
        importance::analyse(frame, &rows, &goal.metric, logarithmic)
            .ok()
            .filter(|found| found.fit.is_some())
    }

    /// Each cause of failure with its rows, the commonest first.
    pub fn failures(&self) -> Result<Vec<(String, Vec<usize>)>> {
        let mut groups: IndexMap<String, (String, Vec<usize>)> = IndexMap::new();
        if self.status.listing.progress.runs.unrecovered_runs() == 0 {
            return Ok(Vec::new());
        }
        let unrecovered = progress::unrecovered_runs(self.store, &self.status.listing.id)?;
        for &row in self
            .runs
            .rows
            .iter()
            .filter(|&&row| unrecovered.contains(&self.id(row)))
        {
            let Cause { text, key } = Cause::of_run(self.store, &self.id(row))?;
            groups.entry(key).or_insert((text, Vec::new())).1.push(row);
        }
        groups.sort_by_cached_key(|_, (_, rows)| std::cmp::Reverse(rows.len()));
        Ok(groups.into_values().collect())
    }

    /// The fields of the current cases, as far as they fit.
    pub fn cases(&self) -> Result<IndexMap<String, Object>> {
        let mut size = 0;
        let current = self
            .store
            .cases(&self.status.listing.id)?
            .into_iter()
            .filter(|case| case.is_current);
        let fitting = current.take_while(|case| {
            size += case.fields.size();
            size <= MOST_CASE_BYTES
        });
        Ok(fitting.map(|case| (case.name, case.fields)).collect())
    }

    /// The logs and artifacts for a file, as far as they fit: of the rows `first`, and then of the latest runs.
    pub fn attachments(
        &self,
        first: impl Iterator<Item = usize>,
    ) -> Result<IndexMap<RunId, Attachments>> {
        let (mut all, mut size) = (IndexMap::new(), 0);
        for row in first.chain(self.runs.rows.iter().rev().copied()) {
            if size > MOST_ATTACHED_BYTES || all.len() >= MOST_ATTACHED_RUNS {
                break;
            }
            let attachments = Attachments::of(self.store, &self.id(row), ROOM_IN_A_FILE)?;
            size += attachments.size();
            all.insert(self.id(row), attachments);
        }
        Ok(all)
    }

    /// The rows whose curves are drawn, and the count of those that have steps. Where there are too many steps to
    /// read, they are the best by the goal, those under way, and an even sample of the others.
    pub fn rows_with_curves(&self, is_live: bool) -> Result<(Vec<usize>, usize)> {
        let (mut rows, mut steps) = (Vec::new(), 0);
        for &row in &self.runs.rows {
            let count = self.store.last_step_seq(&self.id(row))? as usize;
            rows.extend((count > 0).then_some(row));
            steps += count;
        }
        let best = self.best_row();
        let is_open = |row: usize| self.runs.frame.status(row).is_open();
        let stride = steps
            .div_ceil(if is_live {
                MOST_STEPS_READ / 10
            } else {
                MOST_STEPS_READ
            })
            .clamp(1, rows.len().div_ceil(FEWEST_CURVES).max(1));
        let kept = rows
            .iter()
            .enumerate()
            .filter(|(at, row)| at % stride == 0 || best == Some(**row) || is_open(**row));
        Ok((kept.map(|(_, row)| *row).collect(), rows.len()))
    }

    /// Loads the series of the run in `row`. They are read on demand, since those of all runs may not fit in memory.
    pub fn series(&self, row: usize) -> Result<IndexMap<String, Vec<(f64, f64)>>> {
        let id = self.id(row);
        let mut series =
            StepKey::stored(self.store.step_key(&id)?.as_deref()).series(&self.store.steps(&id)?);
        let common = &self.runs.frame.units;
        if common.values().any(|unit| unit.is_converted) {
            for (key, unit) in self.store.run(&id)?.units.into_iter().flatten() {
                let factor = common
                    .get(&key)
                    .and_then(|to| units::factor(&unit, &to.name));
                if let Some((points, factor)) = series.get_mut(&key).zip(factor) {
                    points.iter_mut().for_each(|(_, value)| *value *= factor);
                }
            }
        }
        Ok(series)
    }
}
