//! The modules that the built-in templates require, and that a user's copy of one finds too.
//!
//! They are compiled only when they are required. Unlike the rest of the library they run in the script's own globals, so
//! a template that is only inspected cannot reach `io` or `os` through them.

use mlua::{Function, Lua};

use super::traceback::LIBRARY_PREFIX;
use crate::model::error::Result;

macro_rules! modules {
    ($($path:literal),+) => { &[$(($path, include_str!(concat!("../../lua/exp/", $path, ".lua")))),+] };
}
const MODULES: &[(&str, &str)] = modules!(
    "study",
    "improve/core",
    "improve/guards",
    "improve/history",
    "improve/launching",
    "improve/measuring",
    "improve/paired",
    "improve/per_case",
    "improve/scores",
    "improve/setup",
    "improve/significance",
    "improve/unpaired",
    "improve/wording"
);

/// The text of a module such as `exp.study`.
pub fn source(name: &str) -> Option<&'static str> {
    let wanted = name.strip_prefix("exp.")?.replace('.', "/");
    let found = MODULES.iter().find(|(path, _)| *path == wanted);
    found.map(|(_, code)| *code)
}

/// Compiles a module as a part of the library. So it is no code of any run, and a new version of exp outdates nothing.
pub fn compile(lua: &Lua, name: &str) -> Result<Option<Function>> {
    let chunk = source(name).map(|code| lua.load(code).set_name(format!("{LIBRARY_PREFIX}{name}")));
    Ok(chunk.map(|chunk| chunk.into_function()).transpose()?)
}
