//! The primitives beneath `e:sweep`, `e:run` and `e:search`: a script's options as the runner's.

use std::path::Path;
use std::time::{Duration, Instant};

use mlua::{AnyUserData, Function, IntoLuaMulti, Lua, Table, Value};

use super::call;
use super::host::Host;
use super::primitives::Primitives;
use super::{json, redact, spaces, values};
use crate::files;
use crate::model::error::{Error, Result, refuse};
use crate::model::json::Object;
use crate::model::point::{self, REP};
use crate::model::run::{Failure, Outcome};
use crate::model::time::parse_duration;
use crate::runner::{
    self, Call, Callback, Draft, Listener, Observer, Options, Parse, Produced, Rate, RunContext, SearchSpec, Word, Work,
};

const DEEPEST_LIST: usize = 16;

pub fn add_primitives(primitives: &Primitives) -> Result<()> {
    primitives.add("sweep", |lua, host, (name, given, over): (String, Table, Option<AnyUserData>)| {
        let (over, keeps_plan) = (over.as_ref().map(spaces::space).transpose()?, given.get("keep_plan")?);
        json::structure(
            lua,
            &with_call(lua, host, (&name, &given), true, |call, display| call.sweep(over, keeps_plan, display))?,
        )
    })?;
    primitives.add("run", |lua, host, (name, given, vars): (String, Table, Table)| {
        let point = values::point(lua, &vars)?;
        Ok(with_call(lua, host, (&name, &given), false, |call, display| call.run(point, display))?.map(|id| id.0))
    })?;
    primitives.add("search", |lua, host, (name, given): (String, Table)| {
        let spec = SearchSpec {
            dimensions: spaces::dimensions(lua, &given.get("space")?)?,
            goal: values::goal(&given)?,
            trials: given.get("trials")?,
            seed: given.get::<Option<i64>>("seed")?.unwrap_or(0) as u64,
        };
        if spec.dimensions.is_empty() {
            refuse!("the 'space' of a search needs a variable, as in {{lr = exp.loguniform(1e-5, 1e-1)}}");
        }
        Ok(with_call(lua, host, (&name, &given), true, |call, display| call.search(spec, display))?.map(|id| id.0))
    })?;
    primitives.add("end_dry_run", |_, host, ()| {
        host.workspace()?.reporter.note("the dry run ends here, where the script needs the output of a run");
        Err::<(), _>(Error::Exit { code: 0 })
    })
}

fn with_call<T>(
    lua: &Lua,
    host: &Host,
    (name, given): (&str, &Table),
    has_own_summary: bool,
    work: impl FnOnce(Call, &mut dyn Observer) -> Result<T>,
) -> Result<T> {
    host.check_fatal()?;
    let (workspace, options) = (host.workspace()?, options(lua, host, given)?);
    if !options.env.is_empty() {
        let secrets: Vec<&str> = options.env.iter().map(|(_, value)| value.as_str()).collect();
        workspace.session.rewrite_script(|script| redact::redact(script, &secrets))?;
    }
    let experiment = workspace.session.store()?.experiment(name)?;
    let mut display = workspace.reporter.display(has_own_summary.then_some(name));
    work(Call::new(&workspace.session, &experiment, options)?, &mut display)
}

fn options(lua: &Lua, host: &Host, given: &Table) -> Result<Options> {
    let text = |key: &str| Ok::<_, Error>(values::texts(lua, key, &given.get(key)?)?.pop());
    let duration = |key: &str| {
        let parsed = text(key)?.map(|text| parse_duration(&text)).transpose();
        parsed.map_err(|why| Error::invalid(format!("'{key}': {why}")))
    };
    let timeout = host.workspace()?.session.flags.timeout.or(duration("timeout")?);
    if timeout == Some(Duration::ZERO) {
        refuse!("'timeout' must be more than 0; leave it out for no limit");
    }
    let defaults = Options::new(work(lua, host, given, timeout)?);
    let slots: Value = given.get("slots")?;
    Ok(Options {
        repeats: given.get("repeats")?,
        jobs: given.get("jobs")?,
        slots: if slots.is_nil() { Vec::new() } else { values::list(lua, "slots", &slots)? },
        env: fields(lua, given, "env")?.into_iter().map(|(name, value)| (name, value.text.to_string())).collect(),
        cwd: text("cwd")?,
        stdin: text("stdin")?,
        timeout,
        grace: duration("grace")?.unwrap_or(defaults.grace),
        retries: given.get::<Option<u32>>("retries")?.unwrap_or(0),
        backoff: duration("backoff")?.unwrap_or(defaults.backoff),
        max_failures: match given.get("max_failures")? {
            Value::Boolean(false) => None,
            most => lua.unpack::<Option<u64>>(most)?.or(defaults.max_failures),
        },
        rate: text("rate")?.map(|rate| Rate::parse(&rate)).transpose()?,
        parse: parse(lua, given.get("parse")?),
        artifacts: values::texts(lua, "artifacts", &given.get("artifacts")?)?,
        inputs: values::texts(lua, "inputs", &given.get("inputs")?)?,
        on_result: given.get::<Option<Function>>("on_result")?.map(|function| listener(lua.clone(), function)),
        prune: text("prune")?.map(|rule| Ok::<_, Error>((rule.parse()?, values::goal(given)?))).transpose()?,
        backend: text("backend")?.map_or(Ok(defaults.backend), |name| name.parse())?,
        slurm: fields(lua, given, "slurm")?.into_iter().filter_map(sbatch_option).collect(),
        ..defaults
    })
}

fn fields(lua: &Lua, given: &Table, key: &str) -> Result<Vec<(String, point::Value)>> {
    let point = given.get::<Option<Table>>(key)?.map(|table| values::point(lua, &table)).transpose()?;
    Ok(point.unwrap_or_default().0.into_iter().map(|(name, value)| (name.to_string(), value)).collect())
}

/// `true` is an option without a value, and `false` is none at all.
fn sbatch_option((name, value): (String, point::Value)) -> Option<(String, Option<String>)> {
    match value.kind {
        point::Kind::Bool => (&*value.text == "true").then_some((name, None)),
        _ => Some((name, Some(value.text.to_string()))),
    }
}

fn work(lua: &Lua, host: &Host, given: &Table, timeout: Option<Duration>) -> Result<Work> {
    let own = lua.clone();
    Ok(match (given.get::<Option<Function>>("fn")?, given.get("cmd")?) {
        (Some(function), _) => Work::Function(Callback {
            source: source_of(host, &function),
            call: Box::new(move |context| call_with_timeout(&own, &function, context, timeout)),
        }),
        (_, Value::Function(function)) => Work::Computed(Callback {
            source: source_of(host, &function),
            call: Box::new(move |context| {
                let info = function.info();
                let at = |error| {
                    format!("{}:{}: {error}", info.short_src.unwrap_or_default(), info.line_defined.unwrap_or(0))
                };
                draft(&own, &call::call(&own, &function, arguments(&own, context)?)?)
                    .map_err(|error| Error::Script { message: at(error), code: 1 })
            }),
        }),
        (_, command) => Work::Command(draft(lua, &command)?),
    })
}

fn draft(lua: &Lua, command: &Value) -> Result<Draft> {
    let mut words = Vec::new();
    match command {
        Value::String(_) => return Ok(Draft::Shell(values::value(lua, "cmd", command)?.text.to_string())),
        Value::Table(_) => splice(lua, command, 0, &mut words)?,
        other => refuse!("the function for 'cmd' must return a list or a string, not {}", other.type_name()),
    }
    if words.is_empty() {
        refuse!("'cmd' is an empty list");
    }
    Ok(Draft::Words(words))
}

fn splice(lua: &Lua, list: &Value, depth: usize, words: &mut Vec<Word>) -> Result<()> {
    let Some(items) = values::as_list("cmd", list)?.filter(|_| depth < DEEPEST_LIST) else {
        refuse!("'cmd' must be a list of words; for named values use exp.flags");
    };
    let literals: Option<Table> =
        list.as_table().and_then(Table::metatable).and_then(|meta| meta.raw_get("literals").ok());
    for item in items.sequence_values::<Value>() {
        let item = item?;
        if item.is_table() {
            splice(lua, &item, depth + 1, words)?;
        } else {
            let is_literal = literals.as_ref().is_some_and(|literals| literals.raw_get(&item).unwrap_or(false));
            words.push(Word { text: values::value(lua, "cmd", &item)?.text.to_string(), is_literal });
        }
    }
    Ok(())
}

/// The lines that define a function, or failing that its place.
fn source_of(host: &Host, function: &Function) -> String {
    let info = function.info();
    let (name, first) = (info.source.unwrap_or_default(), info.line_defined.unwrap_or(0));
    let text = match name.strip_prefix('@') {
        Some(file) if file == host.source.name => host.source.text(),
        Some(file) => String::from_utf8(files::read(Path::new(file)).unwrap_or_default()).unwrap_or_default().into(),
        None => return name,
    };
    text.lines().take(info.last_line_defined.unwrap_or(0)).skip(first.saturating_sub(1)).map(str::trim).collect()
}

/// `vars.rep` answers but is not listed, so that `exp.flags(vars)` is the same with and without repeats.
fn vars_table(lua: &Lua, vars: &point::Point) -> Result<Table> {
    let table = values::point_to_lua(lua, vars.0.iter().filter(|(name, _)| &**name != REP))?;
    let rep = values::to_lua(lua, &point::Value::new(vars.rep(), point::Kind::Int))?;
    table.set_metatable(Some(lua.create_table_from([("__index", lua.create_table_from([(REP, rep)])?)])?))?;
    Ok(table)
}

/// `vars` and `ctx`.
fn arguments(lua: &Lua, context: &RunContext) -> Result<impl IntoLuaMulti + use<>> {
    let vars = vars_table(lua, context.vars)?;
    let ctx = lua.create_table_from([(REP, vars.get::<Value>(REP)?)])?;
    ctx.raw_set("run_id", context.run.0.as_str())?;
    ctx.raw_set("slot", context.slot.map(|slot| values::to_lua(lua, slot)).transpose()?)?;
    Ok((vars, ctx))
}

/// An error in the function fails its run; only what ends the whole script is passed up.
fn produce(lua: &Lua, function: &Function, arguments: impl IntoLuaMulti) -> Result<Produced> {
    let output =
        |value: Value| (!value.is_nil()).then(|| json::encode(lua, &value).map(|json| Object::of(&json))).transpose();
    match call::call(lua, function, arguments).and_then(output) {
        Err(error @ (Error::Interrupted { .. } | Error::Exit { .. })) => Err(error),
        result => Ok(result.map_err(|error| Outcome::failed(Failure::Error, error.to_string()))),
    }
}

fn call_with_timeout(
    lua: &Lua,
    function: &Function,
    context: &RunContext,
    timeout: Option<Duration>,
) -> Result<Produced> {
    let (host, arguments) = (call::host(lua)?, arguments(lua, context)?);
    let outer = host.deadline.get();
    host.deadline.set(timeout.map(|limit| Instant::now() + limit).into_iter().chain(outer).min());
    let produced = produce(lua, function, arguments);
    let overdue = timeout.filter(|_| host.is_overdue());
    host.deadline.set(outer);
    produced.map(|produced| overdue.map_or(produced, |limit| Err(runner::timed_out(limit))))
}

fn parse(lua: &Lua, given: Value) -> Parse {
    let lua = lua.clone();
    match given {
        Value::Boolean(false) => Parse::Nothing,
        Value::Function(function) => Parse::With(Box::new(move |stdout, vars| {
            produce(&lua, &function, (lua.create_string(stdout)?, vars_table(&lua, vars)?))
        })),
        _ => Parse::Json,
    }
}

fn listener(lua: Lua, function: Function) -> Listener {
    Box::new(move |run| {
        Ok(call::call(&lua, &function, run.0.as_str())?.as_string().is_none_or(|answer| *answer != "stop"))
    })
}
