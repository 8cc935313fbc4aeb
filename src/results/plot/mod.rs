//! Answers `exp plot`. The groups, means and intervals are those of `stats`, and the front is that of `compare`.

mod choice;
mod curves;
mod data;
mod means;
mod runs;
mod tuning;

pub use self::data::{Metric, Plot, PlotNote, Trace, Trouble, ordered};

use self::choice::Across;
use self::means::Places;
use self::runs::{Runs, Source};
use super::searches;
use super::{frames, queries};
use crate::model::error::{Result, refuse};
use crate::model::ids::ExperimentId;
use crate::model::run::RunStatus;
use crate::model::text::counted;
use crate::request::{self, PlotKind};
use crate::store::Store;

/// Works out the numbers of a figure.
pub fn answer(store: &Store, id: &ExperimentId, request: &request::Plot) -> Result<Plot> {
    store.read(|| {
        plot(Source {
            store,
            id,
            request,
            kept: None,
        })
    })
}

fn plot(source: Source) -> Result<Plot> {
    let Source {
        store, id, request, ..
    } = source;
    let is_open = request.kind.is_none()
        && request.x.is_none()
        && request.y.is_empty()
        && request.tune.is_empty();
    let front = match is_open || request.kind == Some(PlotKind::Front) {
        true => queries::front_of_goals(store, id, &request.goal)?,
        false => None,
    };
    if front.is_none() && request.kind == Some(PlotKind::Front) {
        refuse!(
            "a front takes two goals or more, as in --kind front --maximize accuracy --minimize latency"
        );
    }
    let goals = match &front {
        Some(front) => front.goals.clone(),
        None if request.goal.is_empty() => {
            Vec::from_iter(store.goal(id)?.map(|stored| stored.goal))
        }
        None => request.goal.all()?,
    };
    // The goal that `x` names is not also the default of `y`, nor the other way round.
    let mut names: Vec<&str> = goals.iter().map(|goal| goal.metric.as_str()).collect();
    names.sort_by_key(|name| {
        (
            request.x.as_deref() == Some(name),
            !request.y.iter().any(|y| y == name),
        )
    });
    let goal = names.first().copied();
    let mut runs = Runs::load(
        source,
        request
            .y
            .first()
            .map(String::as_str)
            .or(goal)
            .unwrap_or("run"),
    )?;
    if runs.rows.is_empty() {
        match runs.frame.left_out {
            _ if runs.frame.row_count() > 0 => refuse!("no current run passes the filter"),
            0 => refuse!("there is no finished run to plot"),
            count => refuse!(
                "there is no current run to plot, only {}",
                counted(count, "outdated run")
            ),
        }
    }
    let mut warnings = frames::warnings(store, id, &runs.frame, &request.r#where, &[])?;
    let across = searches::across(store, id, &runs.frame, &runs.rows)?;
    warnings.extend(across.map(|caveat| caveat.to_string()));
    let choice = choice::choose(
        source,
        &runs,
        goal,
        front.as_ref().map(|_| [names[0], names[1]]),
    )?;
    let (tuning, kept) = (!choice.tune.is_empty())
        .then(|| tuning::choose(source, &runs, &choice))
        .transpose()?
        .unzip();
    let source = Source {
        kept: kept.as_ref(),
        ..source
    };
    runs.narrow(source);
    let (mut metrics, mut notes) = (Vec::new(), Vec::new());
    let mut places = match &choice.across {
        Across::Steps => None,
        Across::Setting(x) => {
            notes.extend(
                (!choice.rest.is_empty()).then(|| PlotNote::ChangesWithX(choice.rest.clone())),
            );
            Some(Places::of_setting(&runs, &choice, x.as_ref())?)
        }
        Across::Result(x) => Some(Places::of_result(source, &choice, x, &mut notes)?),
    };
    if let (Some(places), Some(front)) = (&mut places, &front) {
        places.find_front(source, &choice, front, &mut notes)?;
    }
    let x = if let Some(places) = places {
        for name in &choice.metrics {
            if runs.metric() != name {
                runs = Runs::load(source, name)?;
            }
            metrics.push(places.metric(source, &choice, &mut runs, &mut notes)?);
        }
        places.axis
    } else {
        let mut step_key = String::new();
        for name in &choice.metrics {
            let (metric, own) =
                curves::of_key(source, &choice, request.x.as_deref(), name, &mut notes)?;
            if !metrics.is_empty() && own != step_key {
                refuse!(
                    "'{name}' is numbered by '{own}' and '{}' by '{step_key}'; name one with --x, or plot them apart",
                    choice.metrics[0]
                );
            }
            step_key = own;
            metrics.push(metric);
        }
        runs::axis(
            &runs.frame,
            &step_key,
            runs.frame.lookup(&step_key),
            choice.log[0],
        )
    };
    let running = store.run_ids(id, Some(RunStatus::Running))?.len() as u64;
    notes.extend((running > 0).then_some(PlotNote::Running(running)));
    Ok(Plot {
        kind: choice.kind,
        x,
        metrics,
        notes,
        tuning,
        draws_notes: !request.no_notes,
        warnings,
    })
}
