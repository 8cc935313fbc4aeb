//! The Lua state, with the embedded library and the hook that makes it interruptible.

use std::rc::Rc;

use mlua::{Function, HookTriggers, IntoLua, Lua, Table, Value, VmState};

use super::call::{call, compile, explain};
use super::host::Host;
use super::primitives::Primitives;
use super::traceback::LIBRARY_PREFIX;
use super::{basics, dependencies, extra_arguments, improve, running, spaces, statistics, storage};
use crate::model::error::Result;
use crate::model::point::Texts;

const HOOK_INTERVAL: u32 = 10_000;
const TEMPLATE_INSTRUCTIONS: u64 = 20_000_000;
const TEMPLATE_MEMORY: usize = 256 << 20;

macro_rules! modules {
    ($($name:literal),+) => { [$((concat!("exp.", $name), include_str!(concat!("../../lua/exp/", $name, ".lua")))),+] };
}
/// The modules of the library, each of which needs only those before it.
const MODULES: [(&str, &str); 10] = modules!(
    "core",
    "check",
    "runtime",
    "state",
    "dependencies",
    "spaces",
    "run",
    "experiment",
    "template",
    "init"
);

/// What the command line passes to a script.
#[derive(Default)]
pub struct ScriptArguments {
    /// The `--set key=value` pairs.
    pub pairs: Texts,
    /// The words after `--`.
    pub words: Vec<String>,
}

/// A Lua state in which the library is loaded.
pub struct Vm {
    pub lua: Lua,
    host: Rc<Host>,
    modules: Table,
}

impl Vm {
    pub fn new(host: Rc<Host>, arguments: &ScriptArguments) -> Result<Self> {
        // SAFETY: a script is trusted as a Makefile is, so it gets the whole standard library, `debug` included.
        let lua = unsafe { Lua::unsafe_new() };
        lua.set_app_data(host.clone());
        for name in ["xpcall", "error", "assert"] {
            lua.set_named_registry_value(name, lua.globals().get::<Function>(name)?)?;
        }
        lua.set_named_registry_value("explain", lua.create_function(explain)?)?;
        let primitives = Primitives {
            lua: &lua,
            table: lua.create_table()?,
        };
        let adders = [
            basics::add_primitives,
            dependencies::add_primitives,
            spaces::add_primitives,
            statistics::add_primitives,
            improve::add_primitives,
            storage::add_primitives,
            running::add_primitives,
            extra_arguments::add_primitives,
        ];
        adders.iter().try_for_each(|add| add(&primitives))?;
        let settings = lua.create_table_from([
            (
                "args",
                lua.create_table_from(arguments.pairs.clone())?
                    .into_lua(&lua)?,
            ),
            ("script_dir", host.source.folder.as_path().into_lua(&lua)?),
            ("null", Value::NULL),
            ("is_sandboxed", Value::Boolean(host.is_sandboxed())),
        ])?;
        let modules =
            lua.create_table_from([("exp.native", primitives.table), ("exp.settings", settings)])?;
        lua.set_named_registry_value("modules", &modules)?;
        let vm = Self { lua, host, modules };
        vm.load_library()?;
        vm.lua.globals().set("arg", arguments.words.clone())?;
        // The script's name is not among the table's own keys, so that `arg` is a plain list and can serve as `cmd`.
        let script_name = vm
            .lua
            .create_table_from([(0, vm.host.source.name.as_str())])?;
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
        environment.set(
            "require",
            lua.create_function(move |_, name: String| modules.get::<Value>(name))?,
        )?;
        for (name, code) in MODULES {
            let chunk = lua
                .load(code)
                .set_name(format!("{LIBRARY_PREFIX}{name}"))
                .set_environment(environment.clone());
            self.modules.set(name, chunk.call::<Value>(())?)?;
        }
        Ok(lua.set_named_registry_value(
            "api_names",
            self.module("exp.check")?.get::<Function>("api_names")?,
        )?)
    }

    fn set_limits(&self) -> Result<()> {
        let host = self.host.clone();
        if host.is_sandboxed() {
            host.budget
                .set(TEMPLATE_INSTRUCTIONS / u64::from(HOOK_INTERVAL));
            self.lua.set_memory_limit(TEMPLATE_MEMORY)?;
            // The hook cannot interrupt a finalizer, so no finalizer may run at all.
            self.lua.gc_stop();
            std::mem::forget(self.lua.clone());
        }
        Ok(self.lua.set_global_hook(
            HookTriggers::new().every_nth_instruction(HOOK_INTERVAL),
            move |_, _| {
                host.budget.set(host.budget.get().saturating_sub(1));
                host.stop_reason().map_or(Ok(VmState::Continue), |reason| {
                    Err(mlua::Error::runtime(reason))
                })
            },
        )?)
    }

    pub fn module(&self, name: &str) -> Result<Table> {
        Ok(self.modules.get(name)?)
    }

    pub fn run_main(&self, words: &[String]) -> Result<Value> {
        call(
            &self.lua,
            &compile(&self.lua, &self.host.source)?,
            mlua::Variadic::from_iter(words.iter().cloned()),
        )
    }
}
