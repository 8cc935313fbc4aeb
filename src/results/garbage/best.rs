//! Finds the runs that are not among the best N, by the ranking that the experiment's conclusion rests on.

use std::collections::{HashMap, HashSet};

use crate::analysis::frame::Frame;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::run::RunStatus;
use crate::results::conclusion::{self, Basis, Conclusion};
use crate::results::frames::{self, RunScope, WantedColumns};
use crate::results::{group_tests, races};
use crate::store::Store;

/// A point, a trial or a single run, in a list that has the best first.
struct Ranked {
    /// Its figure, which tells ties. Without one it is never among the best.
    value: Option<f64>,
    runs: Vec<RunId>,
}

/// The values that make a group, and its mean.
type GroupMean = (Vec<(String, Option<String>)>, Option<f64>);

/// Returns the current runs that rank behind the best `count`, or `None` if nothing ranks the runs.
///
/// A run that the ranking does not cover, such as one that lacks the metric, is not among them.
pub fn runs_behind(
    store: &Store,
    id: &ExperimentId,
    count: usize,
) -> Result<Option<HashSet<RunId>>> {
    if count == 0 {
        return Ok(Some(store.run_ids(id, None)?.into_iter().collect()));
    }
    let Some(conclusion) = conclusion::of_experiment(store, id) else {
        return Ok(None);
    };
    let goal = store.goal(id)?.map(|stored| stored.goal);
    let wanted = WantedColumns::named_in(goal.iter().map(|goal| &goal.metric));
    let frame = frames::load(store, id, RunScope::Concluded, true, wanted)?;
    let rankings = match (conclusion.basis, goal) {
        (Basis::Search, _) => of_searches(&conclusion),
        (Basis::Race, _) => {
            let standings = races::replay(store, id)?
                .into_iter()
                .flat_map(|(_, race)| race.groups);
            let groups = standings.map(|point| {
                let key = point
                    .key
                    .into_iter()
                    .map(|(name, value)| (name, Some(value)));
                (key.collect(), point.mean)
            });
            vec![of_groups(&frame, groups.collect())]
        }
        (Basis::Groups, _) => {
            let groups = group_tests::of_current_runs(store, id)?.groups.into_iter();
            let groups = groups.map(|group| (group.key.into_iter().collect(), group.mean));
            vec![of_groups(&frame, groups.collect())]
        }
        (Basis::Runs, Some(goal)) if conclusion.leader.is_some() => {
            let column = frame.find_metric(&goal.metric)?;
            let rank = |row| {
                let loss = goal.loss(frame.cell(row, column).metric()?);
                let runs = vec![RunId(frame.id(row).to_owned())];
                Some(Ranked {
                    value: Some(loss).filter(|loss| !loss.is_nan()),
                    runs,
                })
            };
            vec![by_loss((0..frame.row_count()).filter_map(rank).collect())]
        }
        (Basis::Runs | Basis::Edits, _) => return Ok(None),
    };

    let leaders = conclusion.leader.iter().map(|leader| &leader.run);
    let leaders: HashSet<&RunId> = leaders.chain(&conclusion.runs).collect();
    let pruned = (0..frame.row_count()).filter(|&row| frame.status(row) == RunStatus::Pruned);
    let mut behind: HashSet<RunId> = pruned.map(|row| RunId(frame.id(row).to_owned())).collect();
    let mut best = HashSet::new();
    for ranking in rankings {
        // The leader comes first even where another has a better figure, as when a search has confirmed its winner.
        let leads = |it: &Ranked| it.runs.iter().any(|run| leaders.contains(run));
        let (first, rest): (Vec<_>, Vec<_>) = ranking.into_iter().partition(leads);
        let (places, mut taken, mut last) = (count.max(first.len()), 0, None);
        for ranked in first.into_iter().chain(rest) {
            let is_tied = ranked.value.is_some() && ranked.value == last;
            if is_tied || leads(&ranked) || (taken < places && ranked.value.is_some()) {
                (taken, last) = (taken + 1, ranked.value);
                best.extend(ranked.runs);
            } else {
                behind.extend(ranked.runs);
            }
        }
    }
    behind.retain(|run| !best.contains(run));
    Ok(Some(behind))
}

fn by_loss(mut ranking: Vec<Ranked>) -> Vec<Ranked> {
    let loss = |it: &Ranked| it.value.unwrap_or(f64::INFINITY);
    ranking.sort_by(|a, b| loss(a).total_cmp(&loss(b)));
    ranking
}

/// Ranks the trials of each search on their own, since several searches have no leader between them.
fn of_searches(conclusion: &Conclusion) -> Vec<Vec<Ranked>> {
    let trials = conclusion
        .searches
        .iter()
        .map(|search| search.result.losses.clone());
    let rank = |(value, runs)| Ranked { value, runs };
    trials
        .map(|all| by_loss(all.into_iter().map(rank).collect()))
        .collect()
}

/// Gives each group its runs, and leaves out the groups that have no mean.
fn of_groups(frame: &Frame, mut groups: Vec<GroupMean>) -> Vec<Ranked> {
    groups.retain(|(_, mean)| mean.is_some());
    let mut ranking: Vec<Ranked> = Vec::new();
    // The points of a race need not all have the same variables.
    type PlacesByValues<'a> = HashMap<Vec<Option<&'a str>>, usize>;
    let mut by_columns: HashMap<Vec<Option<usize>>, PlacesByValues> = HashMap::new();
    for (key, mean) in &groups {
        let columns = key.iter().map(|(name, _)| frame.lookup(name)).collect();
        let values = key.iter().map(|(_, value)| value.as_deref()).collect();
        by_columns
            .entry(columns)
            .or_default()
            .insert(values, ranking.len());
        ranking.push(Ranked {
            value: mean.filter(|mean| !mean.is_nan()),
            runs: Vec::new(),
        });
    }
    for (columns, places) in &by_columns {
        for row in 0..frame.row_count() {
            let values: Vec<_> = columns
                .iter()
                .map(|&column| frame.raw(row, column?))
                .collect();
            if let Some(&place) = places.get(&values) {
                ranking[place].runs.push(RunId(frame.id(row).to_owned()));
            }
        }
    }
    ranking
}
