//! The primitives beneath the storage API. Each is a call of an operation that a subcommand makes too.

use std::cell::RefCell;
use std::collections::HashSet;
use std::path::Path;
use std::rc::Rc;

use mlua::{AnyUserData, FromLuaMulti, IntoLuaMulti, Lua, Table, Value};

use super::given::LuaValue;
use super::host::Host;
use super::primitives::Primitives;
use super::{json, values};
use crate::analysis::comparison::Comparison;
use crate::input::document;
use crate::model::error::Result;
use crate::model::experiment::Experiment;
use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::point;
use crate::ops::experiments::{self, Setup, spelling};
use crate::ops::{artifacts, folders, runs};
use crate::report;
use crate::report::digest::Length;
use crate::request;
use crate::results::tabulation;
use crate::results::{describe, plot, progress, queries, stats, validity};
use crate::runner;
use crate::store::Store;

fn store(host: &Host) -> Result<Rc<Store>> {
    host.check_fatal()?;
    host.workspace()?.session.database.existing()
}

/// Adds a primitive whose first argument is the name of an experiment.
fn on_experiment<A: FromLuaMulti, R: IntoLuaMulti>(
    primitives: &Primitives,
    name: &str,
    work: impl Fn(&Lua, &Store, Experiment, A) -> Result<R> + 'static,
) -> Result<()> {
    primitives.add(name, move |lua, host, (experiment, rest): (String, A)| {
        let store = store(host)?;
        work(lua, &store, store.experiment(&experiment)?, rest)
    })
}

/// Adds a primitive whose first argument names a run.
fn on_run<A: FromLuaMulti, R: IntoLuaMulti>(
    primitives: &Primitives,
    name: &str,
    work: impl Fn(&Lua, &Store, &RunId, A) -> Result<R> + 'static,
) -> Result<()> {
    primitives.add(name, move |lua, host, (run, rest): (String, A)| {
        let store = store(host)?;
        work(lua, &store, &store.resolve_run(&run)?, rest)
    })
}

/// A table, or a string that holds JSON.
fn object(lua: &Lua, given: &Value) -> Result<Option<Object>> {
    Ok(match given {
        Value::Nil => None,
        Value::String(text) => Some(document::read_output(&text.as_bytes())?),
        _ => Some(Object::of(&json::encode(lua, given)?)),
    })
}

/// Captures what `write` writes, as a string for `print`.
pub fn rendered(write: impl FnOnce(&mut Vec<u8>) -> Result<()>) -> Result<String> {
    let mut bytes = Vec::new();
    write(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).trim_end().to_owned())
}

pub fn structures<T: serde::Serialize>(lua: &Lua, items: &[T]) -> Result<Table> {
    json::list(lua, items.iter().map(|item| json::structure(lua, item)))
}

pub fn add_primitives(primitives: &Primitives) -> Result<()> {
    add_experiments(primitives)?;
    add_results(primitives)?;
    add_runs(primitives)
}

fn add_experiments(primitives: &Primitives) -> Result<()> {
    primitives.add("open", |_, host, (name, given): (String, LuaValue)| {
        let request::Open {
            create,
            variables,
            goal,
        } = given.request("exp.experiment")?;
        let setup = Setup {
            description: create.description,
            suggestions: create
                .template
                .as_deref()
                .map(host.workspace()?.suggestions)
                .transpose()?,
            goal: (!goal.is_empty()).then(|| goal.require()).transpose()?,
            ..Setup::declaring(&variables)?
        };
        let experiment = host.workspace()?.open_experiment(&name, setup)?;
        Ok((experiment.name, experiment.id.0))
    })?;
    primitives.add("list", |lua, host, given: LuaValue| {
        let request: request::List = given.request("exp.list")?;
        structures(lua, &progress::list(&*store(host)?, &request)?)
    })?;
    primitives.add("set", |_, host, (name, given): (String, LuaValue)| {
        let setup = Setup::declaring(&given.request("e:set")?)?;
        host.workspace()?
            .open_experiment(&store(host)?.experiment(&name)?.name, setup)
            .map(drop)
    })?;
    on_experiment(primitives, "unset", |_, store, of, name: String| {
        experiments::unset(store, &of.id, &name)
    })?;
    on_experiment(primitives, "comment", |_, store, of, body: String| {
        experiments::comment(store, &of.id, None, &body)
    })?;
    on_experiment(primitives, "comments", |lua, store, of, ()| {
        structures(lua, &store.comments(&of.id)?)
    })?;
    on_experiment(primitives, "goal", |lua, store, of, ()| {
        match store.goal(&of.id)? {
            Some(remembered) => json::structure(lua, &remembered.goal),
            None => Ok(Value::Nil),
        }
    })?;
    on_experiment(primitives, "delete", |_, store, of, ()| {
        let warning = experiments::delete(store, &of)?;
        warning
            .iter()
            .for_each(|warning| report::console::note(warning));
        Ok(())
    })?;
    on_experiment(primitives, "describe", |lua, store, of, ()| {
        json::structure(lua, &describe::describe(store, of, describe::LISTED)?)
    })?;
    on_experiment(primitives, "remaining", |lua, store, of, ()| {
        let remaining = progress::measure(store, &of.id, usize::MAX)?.remaining;
        json::list(
            lua,
            remaining
                .iter()
                .map(|point| values::point_to_lua(lua, &point.0).map(Value::Table)),
        )
    })
}

fn add_results(primitives: &Primitives) -> Result<()> {
    on_experiment(primitives, "runs", |lua, store, of, given: LuaValue| {
        let request = given.request("e:runs")?;
        let mut warnings = Vec::new();
        let runs = store.read(|| {
            json::list(
                lua,
                queries::matching_runs(store, &of.id, &request, &mut warnings)?
                    .map(|run| json::structure(lua, &run?)),
            )
        });
        report::console::notes(&warnings);
        runs
    })?;
    on_experiment(primitives, "best", |_, store, of, given: LuaValue| {
        let (best, warnings) = queries::best(store, &of.id, &given.request("e:best")?)?;
        report::console::notes(&warnings);
        Ok(best.map(|id| id.0))
    })?;
    on_experiment(primitives, "compare", |lua, store, of, given: LuaValue| {
        let comparison = queries::compare(store, &of.id, &given.request("e:compare")?)?;
        report::console::notes(&comparison.notes);
        let rows = json::decode(
            lua,
            &rendered(|out| report::rows::write_json(out, &comparison))?,
        )?;
        Ok((rows, lua.create_any_userdata(comparison)?))
    })?;
    primitives.add(
        "comparison_text",
        |_, _, comparison: AnyUserData| match &*comparison.borrow::<Comparison>()? {
            comparison if comparison.rows.is_empty() => {
                Ok(report::rows::why_empty(comparison).to_owned())
            }
            comparison => rendered(|out| report::rows::write_table(out, comparison)),
        },
    )?;
    on_experiment(
        primitives,
        "importance",
        |lua, store, of, given: LuaValue| {
            let (importance, warnings) =
                queries::importance(store, &of.id, &given.request("e:importance")?)?;
            report::console::notes(&warnings);
            Ok((
                json::structure(lua, &importance)?,
                rendered(|out| report::importance::write(out, &importance))?,
            ))
        },
    )?;
    primitives.add("check", |lua, host, (name, given): (String, LuaValue)| {
        let (store, request) = (store(host)?, given.request("e:check")?);
        let session = Some(&*host.workspace()?.session);
        let answer = runner::check_here(&store, &store.experiment(&name)?, &request, session)?;
        report::console::notes(&answer.warnings);
        Ok((
            json::structure(lua, &report::check::json::of(&answer))?,
            rendered(|out| report::check::text::write(out, &answer))?,
        ))
    })?;
    on_experiment(primitives, "table", |lua, store, of, given: LuaValue| {
        let table = tabulation::answer(store, &of, &given.request("e:table")?)?;
        report::console::notes(&table.warnings);
        report::console::notes(report::tabulation::words::flattery(&table).as_slice());
        Ok((
            json::structure(lua, &report::tabulation::json::of(&table))?,
            rendered(|out| report::tabulation::text::write(out, &table))?,
        ))
    })?;
    primitives.add("plot", |lua, host, (name, given): (String, LuaValue)| {
        let (store, request): (_, request::Plot) = (store(host)?, given.request("e:plot")?);
        let answer = plot::answer(&store, &store.experiment(&name)?.id, &request)?;
        report::console::notes(&answer.warnings);
        let is_dry_run = host.workspace()?.session.mode.dry_run;
        if let Some(path) = request.output.filter(|_| !is_dry_run) {
            report::plot::save(&answer, Path::new(&path))?;
        }
        // The numbers are of use even where there are too many to draw.
        let chart = report::plot::chart(&answer, report::plot::PLAIN_SIZE, false);
        Ok((
            json::structure(lua, &report::plot::json(&answer))?,
            chart.unwrap_or_else(|error| error.to_string()),
        ))
    })?;
    on_experiment(primitives, "stats", |lua, store, of, given: LuaValue| {
        let answer = stats::answer(store, &of.id, &given.request("e:stats")?)?;
        report::console::notes(&answer.warnings);
        let table = json::structure(lua, &answer)?;
        let stats = answer.tests;
        if let Value::Table(table) = &table {
            table.set("groups", structures(lua, &stats.groups)?)?;
        }
        Ok((
            table,
            rendered(|out| report::stats::write(out, &stats, Length::Brief))?,
        ))
    })
}

fn add_runs(primitives: &Primitives) -> Result<()> {
    on_experiment(primitives, "start", |_, store, of, vars: LuaValue| {
        let point = request::values::point(&vars)?;
        for warning in spelling::check_point(store, &of.id, &point)? {
            report::console::note(&warning);
        }
        Ok(runs::start(store, &of.id, point)?.0)
    })?;
    on_run(primitives, "get_run", |lua, store, id, ()| {
        json::structure(lua, &validity::read_run(store, id)?)
    })?;
    primitives.add("typed_value", |lua, _, text: String| {
        values::to_lua(lua, &point::Value::inferred(&text))
    })?;
    let warned = RefCell::new(HashSet::new());
    on_run(
        primitives,
        "record",
        move |lua, store, id, (output, journal): (Value, Value)| {
            for warning in runs::record(store, id, object(lua, &output)?, object(lua, &journal)?)? {
                if warned.borrow_mut().insert(warning.clone()) {
                    report::console::note(&format!("run {}: {warning}", id.short()));
                }
            }
            Ok(())
        },
    )?;
    on_run(
        primitives,
        "fail_run",
        |_, store, id, reason: Option<String>| runs::fail(store, id, reason.as_deref()),
    )?;
    on_run(primitives, "comment_run", |_, store, id, body: String| {
        runs::comment(store, id, &body)
    })?;
    on_run(primitives, "artifact", |_, store, id, path: String| {
        artifacts::attach(store, id, Path::new(&path))
    })?;
    on_run(primitives, "environment", |lua, store, id, ()| {
        store
            .environment_of(id)?
            .map(|found| json::structure(lua, &found))
            .transpose()
    })?;
    on_run(primitives, "dir", |_, store, id, ()| {
        folders::dir(store, id)
    })?;
    on_run(primitives, "steps", |lua, store, id, ()| {
        json::list(
            lua,
            store
                .steps(&store.original_of(id)?)?
                .iter()
                .map(|step| json::decode(lua, &step.text())),
        )
    })
}
