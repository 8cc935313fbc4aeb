//! The primitives beneath `e:sweep`, `e:run`, `e:search` and `e:race`.

use std::path::PathBuf;

use mlua::{AnyUserData, Lua, Value};

use super::dependencies;
use super::given::LuaValue;
use super::host::Host;
use super::json;
use super::primitives::Primitives;
use super::storage::{rendered, structures};
use crate::model::error::{Error, Result, refuse};
use crate::model::json::Object;
use crate::ops::accept::accept;
use crate::report::{self, console};
use crate::request::{self, Parse, RunOptions};
use crate::results::goal;
use crate::results::validity::RunReader;
use crate::runner::{Call, Observer, RaceSpec, RunNumbers};

/// The runs of a sweep's points. They are read only if the script asks for them.
struct SweptRuns {
    /// Their sequence numbers, in the order of the space.
    numbers: RunNumbers,
    /// Whether a dry run has passed over some of the points.
    is_missing_some: bool,
}

pub fn add_primitives(primitives: &Primitives) -> Result<()> {
    primitives.add("sweep", |lua, host, (name, given): (String, LuaValue)| {
        let request::Sweep {
            options,
            over,
            keep_plan,
        } = given.request("e:sweep")?;
        let tells_script = options.r#fn.is_some()
            || options.on_result.is_some()
            || matches!(options.parse, Parse::With(_));
        let result = with_call(lua, host, &name, options, Some(&name), |call, display| {
            call.sweep(over, keep_plan, display)
        })?;
        if tells_script {
            host.note_use_of_results();
        }
        let runs = SweptRuns {
            numbers: result.runs,
            is_missing_some: host.workspace()?.session.mode.dry_run && result.totals.unlaunched > 0,
        };
        Ok((
            json::structure(lua, &result.totals.counts)?,
            json::structure(lua, &result.totals.remaining_work())?,
            lua.create_any_userdata(runs)?,
        ))
    })?;
    primitives.add(
        "swept_runs",
        |lua, host, (name, runs): (String, AnyUserData)| {
            let runs = runs.borrow::<SweptRuns>()?;
            if runs.is_missing_some {
                return Err(end_dry_run(host));
            }
            let store = host.workspace()?.session.database.existing()?;
            store.read(|| {
                let reader = RunReader::new(&store, &store.experiment(&name)?.id)?;
                let ids = runs.numbers.iter();
                let ids = ids.filter_map(|number| store.run_at(number).transpose());
                json::list(lua, ids.map(|id| json::structure(lua, &reader.read(&id?)?)))
            })
        },
    )?;
    primitives.add("run", |lua, host, (name, given): (String, LuaValue)| {
        let request::Run { options, vars } = given.request("e:run")?;
        let run = with_call(lua, host, &name, options, None, |call, display| {
            call.run(vars, display)
        })?;
        let session = &host.workspace()?.session;
        if run.is_none() && !session.mode.dry_run {
            console::note("the script ends here, where e:run may launch no more");
            let has_failures = !session.totals.failures.borrow().is_empty();
            return Err(Error::Exit {
                code: if has_failures {
                    Error::POINTS_FAILED
                } else {
                    0
                },
            });
        }
        Ok(run.map(|id| id.0))
    })?;
    primitives.add("race", |lua, host, (name, given): (String, LuaValue)| {
        let request: request::Race = given.request("e:race")?;
        let spec = RaceSpec::of(&request)?;
        let (result, totals) = with_call(
            lua,
            host,
            &name,
            request.options,
            Some(&name),
            |call, display| call.race(request.over, &spec, display),
        )?;
        let text = rendered(|out| report::race::write(out, &result))?;
        let table = json::structure(lua, &result)?;
        if let Value::Table(table) = &table {
            table.set("groups", structures(lua, &result.groups)?)?;
        }
        Ok((table, json::structure(lua, &totals.remaining_work())?, text))
    })?;
    primitives.add("search", |lua, host, (name, given): (String, LuaValue)| {
        let request: request::Search = given.request("e:search")?;
        let store = host.workspace()?.session.database.existing()?;
        let spec = request.spec(&request.options, || {
            goal::goal(&store, &store.experiment(&name)?.id, &request.options.goal)
        })?;
        let is_front = spec.goals.len() > 1;
        let result = with_call(
            lua,
            host,
            &name,
            request.options,
            Some(&name),
            |call, display| Ok(call.search(spec, None, display)?.result),
        )?;
        Ok((
            result
                .best
                .into_iter()
                .map(|found| found.run.0)
                .collect::<Vec<_>>(),
            is_front,
        ))
    })?;
    primitives.add("answer", |lua, host, given: Value| {
        let text = json::encode(lua, &given)?;
        if !text.starts_with('{') {
            refuse!("exp.answer takes a table of names and values, as in {{verdict = \"keep\"}}");
        }
        let totals = &host.workspace()?.session.totals;
        totals.answer.replace(Some(Object::of(&text)));
        Ok(())
    })?;
    primitives.add("changed", |lua, host, run: String| {
        let session = &host.workspace()?.session;
        let store = session.database.existing()?;
        let rule = session.mode.overrides.code.as_ref();
        let run = store.resolve_run(&run)?;
        let changed = session.provenance.changes_since(&store, &run, rule)?;
        changed.map(|files| structures(lua, &files)).transpose()
    })?;
    primitives.add(
        "accept",
        |lua, host, (name, paths): (String, Vec<String>)| {
            host.check_fatal()?;
            let session = &host.workspace()?.session;
            let store = session.database.existing()?;
            let paths: Vec<PathBuf> = paths.into_iter().map(PathBuf::from).collect();
            let accepted = accept(&store, &store.experiment(&name)?, &paths)?;
            // The ledger of the last sweep does not know what has been accepted since.
            session.forget_ledger();
            json::structure(lua, &accepted)
        },
    )?;
    primitives.add("end_dry_run", |_, host, ()| Err::<(), _>(end_dry_run(host)))
}

/// Says that the dry run cannot go on, and returns the error that ends it.
fn end_dry_run(host: &Host) -> Error {
    if let Ok(workspace) = host.workspace() {
        workspace
            .reporter
            .note("the dry run ends here, where the script needs the output of a run");
    }
    Error::Exit { code: 0 }
}

/// Does `work` on the experiment `name`. Without a `title`, its progress is shown together with that of other such calls.
fn with_call<T>(
    lua: &Lua,
    host: &Host,
    name: &str,
    options: RunOptions,
    title: Option<&str>,
    work: impl FnOnce(Call, &mut dyn Observer) -> Result<T>,
) -> Result<T> {
    host.check_fatal()?;
    host.show_argument_warnings();
    let workspace = host.workspace()?;
    let store = workspace.session.database.existing()?;
    let experiment = store.experiment(name)?;
    let mut display = workspace.reporter.display(store, &experiment, title);
    dependencies::watching(lua, || {
        let call = Call::new(&workspace.session, experiment, options)?;
        work(call, &mut display)
    })
}
