//! The Lua state: the embedded library, the hook that makes it interruptible, and calls in both directions.

use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::rc::Rc;

use mlua::chunk::ChunkMode;
use mlua::{
    FromLuaMulti, Function, HookTriggers, IntoLua, IntoLuaMulti, Lua, LuaString, MultiValue, Table, Value, VmState,
};

use super::fault::Fault;
use super::host::Host;
use super::source::Source;
use super::{Arguments, json, running, spaces, storage, templates};
use crate::files;
use crate::model::error::{Doing, Error, Result};
use crate::model::text::{nearest, suggest};
use crate::report::console;
use crate::runner::{self, signals};

const HOOK_INTERVAL: u32 = 10_000;
const TEMPLATE_INSTRUCTIONS: u64 = 20_000_000;
const TEMPLATE_MEMORY: usize = 256 << 20;
const LIBRARY_PREFIX: &str = "=[exp]";

macro_rules! modules {
    ($($name:literal),+) => { [$((concat!("exp.", $name), include_str!(concat!("../../lua/exp/", $name, ".lua")))),+] };
}
/// Each needs only those before it.
const MODULES: [(&str, &str); 9] =
    modules!("core", "check", "runtime", "spaces", "options", "run", "experiment", "template", "init");

pub struct Vm {
    pub lua: Lua,
    host: Rc<Host>,
    modules: Table,
}

impl From<mlua::Error> for Error {
    fn from(error: mlua::Error) -> Self {
        Self::invalid(describe(&error))
    }
}

fn describe(error: &mlua::Error) -> String {
    match error {
        mlua::Error::CallbackError { cause, .. } | mlua::Error::BadArgument { cause, .. } => describe(cause),
        mlua::Error::SyntaxError { message, .. } | mlua::Error::RuntimeError(message) => {
            message.split("\nstack traceback:").next().unwrap_or(message).to_owned()
        }
        other => other.to_string(),
    }
}

pub fn host(lua: &Lua) -> Result<Rc<Host>> {
    lua.app_data_ref::<Rc<Host>>().map(|host| host.clone()).ok_or_else(|| Error::invalid("the script has ended"))
}

/// The `file:line` of each call on the stack that is in the user's code, innermost first.
fn positions(lua: &Lua) -> impl Iterator<Item = String> {
    let position = |frame: &mlua::debug::Debug| {
        let source = frame.source();
        let full = source.source.filter(|name| !name.starts_with(LIBRARY_PREFIX))?;
        Some(format!("{}:{}", full.strip_prefix('@').or(source.short_src.as_deref())?, frame.current_line()?))
    };
    (0..50).map_while(move |level| lua.inspect_stack(level, position)).flatten()
}

/// The table of Rust functions that the library builds on.
pub struct Primitives<'a> {
    lua: &'a Lua,
    table: Table,
}

impl Primitives<'_> {
    /// The function returns `true` and its results, or `false` and a message for the library to raise. Raising from
    /// here would hand the script an object where it expects a string.
    pub fn add<A: FromLuaMulti, R: IntoLuaMulti>(
        &self,
        name: &str,
        work: impl Fn(&Lua, &Host, A) -> Result<R> + 'static,
    ) -> Result<()> {
        let function = self.lua.create_function(move |lua, arguments: MultiValue| {
            let host = host(lua).map_err(mlua::Error::runtime)?;
            match signals::attended(|| work(lua, &host, A::from_lua_multi(arguments, lua)?)) {
                Ok(results) => (true, results).into_lua_multi(lua),
                Err(error) => (false, host.raise(&error, positions(lua).next())).into_lua_multi(lua),
            }
        })?;
        Ok(self.table.set(name, function)?)
    }
}

/// The name in the API that a call of a missing function most likely meant, as the end of a message.
fn spelling_hint(lua: &Lua, fault: Option<&Fault>) -> Option<String> {
    let Some(Fault::CallOfNil(Some(name))) = fault else { return None };
    let names = lua.named_registry_value::<Function>("api_names").ok()?.call::<Vec<String>>(()).ok()?;
    nearest(name, names).filter(|near| near != name).map(|near| format!("; did you mean '{near}'?"))
}

/// Turns whatever was thrown into text that begins with a position.
fn explain(lua: &Lua, thrown: Value) -> mlua::Result<String> {
    let text = match &thrown {
        Value::Error(error) => describe(error),
        Value::String(text) => text.to_string_lossy(),
        Value::Table(table) if !table.has_metatable() => json::encode(lua, &thrown).or_else(|_| thrown.to_string())?,
        _ => thrown.to_string()?,
    };
    let is_line = |part: &str| part.parse::<u32>().is_ok();
    let has_position = text.lines().next().unwrap_or("").split(':').skip(1).any(is_line) && !text.starts_with("[exp]");
    let fault = Fault::of(lua, &text);
    let text = text + &spelling_hint(lua, fault.as_ref()).unwrap_or_default();
    host(lua).map_err(mlua::Error::runtime)?.fault.set(fault);
    Ok(match positions(lua).next().filter(|_| !has_position) {
        Some(position) => format!("{position}: {text}"),
        None => text,
    })
}

/// Calls into the script, and returns its first result.
pub fn call(lua: &Lua, function: &Function, arguments: impl IntoLuaMulti) -> Result<Value> {
    let (xpcall, handler): (Function, Function) =
        (lua.named_registry_value("xpcall")?, lua.named_registry_value("explain")?);
    let host = host(lua)?;
    match xpcall.call::<(bool, Value)>((function, handler, arguments)) {
        Ok((true, result)) => host.check_fatal().map(|()| result),
        Ok((false, message)) => Err(host.recover(message.to_string()?)),
        Err(error) => Err(host.recover(describe(&error))),
    }
}

pub fn compile(lua: &Lua, source: &Source) -> Result<Function> {
    let chunk = lua.load(source.code()).set_name(format!("@{}", source.name)).set_mode(ChunkMode::Text);
    chunk.into_function().map_err(|error| Error::Script { message: describe(&error), code: 1 })
}

fn add_basics(primitives: &Primitives) -> Result<()> {
    primitives.add("fail", |_, _, message: LuaString| Err::<(), _>(Error::invalid(message.to_string_lossy())))?;
    primitives.add("suggest", |_, _, (name, known): (String, Vec<String>)| Ok(suggest(&name, known)))?;
    primitives.add("stop_reason", |_, host, ()| Ok(host.stop_reason()))?;
    primitives.add("exit", |_, _, code: i64| Err::<(), _>(Error::Exit { code: code as u8 }))?;
    primitives.add("above_bar", |lua, _, write: Function| {
        console::above_bar(|| signals::unattended(|| call(lua, &write, ())))
    })?;
    primitives.add("execute", |_, host, command: String| {
        let status = runner::run_in_foreground(&command, host.deadline.get())?;
        Ok(status.code().map_or(("signal", status.signal().unwrap_or(0)), |code| ("exit", code)))
    })?;
    primitives.add("check_path", |_, host, path: PathBuf| {
        // It may be a file that a run would have written.
        if !path.exists() {
            host.note_use_of_results();
        }
        files::check(&path).doing(|| format!("open {}", path.display()))
    })?;
    primitives.add("note_use_of_results", |_, host, ()| Ok(host.note_use_of_results()))?;
    primitives.add("load_module", |lua, host, name: String| {
        let files = [".lua", "/init.lua"].map(|end| host.source.folder.join(name.replace('.', "/") + end));
        files.iter().find(|file| file.is_file()).map(|file| compile(lua, &Source::read(file)?)).transpose()
    })?;
    primitives.add("load_template", |lua, _, name: String| compile(lua, &templates::find(&name)?))
}

impl Vm {
    pub fn new(host: Rc<Host>, arguments: &Arguments) -> Result<Self> {
        // SAFETY: a script is trusted as a Makefile is, so it gets the whole standard library, `debug` included.
        let lua = unsafe { Lua::unsafe_new() };
        lua.set_app_data(host.clone());
        for name in ["xpcall", "error", "assert"] {
            lua.set_named_registry_value(name, lua.globals().get::<Function>(name)?)?;
        }
        lua.set_named_registry_value("explain", lua.create_function(explain)?)?;
        let primitives = Primitives { lua: &lua, table: lua.create_table()? };
        let adders = [
            add_basics,
            json::add_primitives,
            spaces::add_primitives,
            storage::add_primitives,
            running::add_primitives,
        ];
        adders.iter().try_for_each(|add| add(&primitives))?;
        let settings = lua.create_table_from([
            ("args", lua.create_table_from(arguments.pairs.clone())?.into_lua(&lua)?),
            ("script_dir", host.source.folder.as_path().into_lua(&lua)?),
            ("null", Value::NULL),
            ("is_sandboxed", Value::Boolean(host.is_sandboxed())),
        ])?;
        let modules = lua.create_table_from([("exp.native", primitives.table), ("exp.settings", settings)])?;
        let vm = Self { lua, host, modules };
        vm.load_library()?;
        vm.lua.globals().set("arg", arguments.words.clone())?;
        // The script's name is not among the table's own keys, so that `arg` is a plain list and can serve as `cmd`.
        let script_name = vm.lua.create_table_from([(0, vm.host.source.name.as_str())])?;
        vm.lua
            .globals()
            .get::<Table>("arg")?
            .set_metatable(Some(vm.lua.create_table_from([("__index", script_name)])?))?;
        vm.set_limits()?;
        Ok(vm)
    }

    /// The library sees the globals as they are now, so a script is free to have a variable called `type` or `next`.
    fn load_library(&self) -> Result<()> {
        let (lua, modules) = (&self.lua, self.modules.clone());
        let environment = lua.create_table_from(lua.globals().pairs::<Value, Value>().flatten())?;
        environment.set("require", lua.create_function(move |_, name: String| modules.get::<Value>(name))?)?;
        for (name, code) in MODULES {
            let chunk = lua.load(code).set_name(format!("{LIBRARY_PREFIX}{name}")).set_environment(environment.clone());
            self.modules.set(name, chunk.call::<Value>(())?)?;
        }
        Ok(lua.set_named_registry_value("api_names", self.module("exp.check")?.get::<Function>("api_names")?)?)
    }

    fn set_limits(&self) -> Result<()> {
        let host = self.host.clone();
        if host.is_sandboxed() {
            host.budget.set(TEMPLATE_INSTRUCTIONS / u64::from(HOOK_INTERVAL));
            self.lua.set_memory_limit(TEMPLATE_MEMORY)?;
            // No hook runs in a finaliser, so none may run at all.
            self.lua.gc_stop();
            std::mem::forget(self.lua.clone());
        }
        Ok(self.lua.set_global_hook(HookTriggers::new().every_nth_instruction(HOOK_INTERVAL), move |_, _| {
            host.budget.set(host.budget.get().saturating_sub(1));
            host.stop_reason().map_or(Ok(VmState::Continue), |reason| Err(mlua::Error::runtime(reason)))
        })?)
    }

    pub fn module(&self, name: &str) -> Result<Table> {
        Ok(self.modules.get(name)?)
    }

    pub fn run_main(&self, words: &[String]) -> Result<Value> {
        call(&self.lua, &compile(&self.lua, &self.host.source)?, mlua::Variadic::from_iter(words.iter().cloned()))
    }
}
