//! The primitives for errors, for the replaced functions of the standard library, for JSON and for `exp.read`.

use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};

use mlua::{Function, LuaString, Value};

use super::call::{call, compile};
use super::catalogue;
use super::given::LuaValue;
use super::json::{decode, encode};
use super::primitives::Primitives;
use super::source::ScriptSource;
use super::template_modules;
use crate::files;
use crate::input::{document, rows};
use crate::model::error::{Doing, Error, Result};
use crate::model::json::{MAX_BYTES, MAX_DEPTH, TOO_LARGE};
use crate::model::units;
use crate::report::console;
use crate::request::{self, Booleans};
use crate::runner::{self, signals};

pub fn add_primitives(primitives: &Primitives) -> Result<()> {
    add_runtime(primitives)?;
    add_readers(primitives)
}

fn add_runtime(primitives: &Primitives) -> Result<()> {
    primitives.add("fail", |_, _, message: LuaString| {
        Err::<(), _>(Error::invalid(message.to_string_lossy()))
    })?;
    primitives.add("stop_reason", |_, host, ()| Ok(host.stop_reason()))?;
    primitives.add("exit", |_, _, code: i64| {
        Err::<(), _>(Error::Exit { code: code as u8 })
    })?;
    primitives.add("above_bar", |lua, _, write: Function| {
        console::above_bar(|| signals::in_user_code(|| call(lua, &write, ())))
    })?;
    primitives.add("execute", |_, host, command: String| {
        let status = runner::run_in_foreground(&command, host.deadline.get())?;
        Ok(status
            .code()
            .map_or(("signal", status.signal().unwrap_or(0)), |code| {
                ("exit", code)
            }))
    })?;
    primitives.add("check_path", |_, host, path: PathBuf| {
        // It may be a file that a run would have written.
        if !path.exists() {
            host.note_use_of_results();
        }
        if let Ok(workspace) = host.workspace() {
            workspace.session.provenance.script_files.note_open(&path);
        }
        files::check(&path).doing(|| format!("open {}", path.display()))
    })?;
    primitives.add("note_write", |_, host, path: PathBuf| {
        if let Ok(workspace) = host.workspace() {
            workspace.session.provenance.script_files.note_write(path);
        }
        Ok(())
    })?;
    primitives.add("is_database_open", |_, host, ()| {
        Ok(host
            .workspace()?
            .session
            .database
            .opened()
            .is_some_and(|store| !store.is_absent()))
    })?;
    primitives.add("note_use_of_results", |_, host, ()| {
        host.note_use_of_results();
        Ok(())
    })?;
    primitives.add(
        "load_module",
        |lua, host, (name, fallback): (String, Option<PathBuf>)| {
            if let Some(built_in) = template_modules::compile(lua, &name)? {
                return Ok(Some(built_in));
            }
            let found = host.module_folders.borrow().iter().find_map(|folder| {
                let files =
                    [".lua", "/init.lua"].map(|end| folder.join(name.replace('.', "/") + end));
                files.into_iter().find(|file| file.is_file())
            });
            found
                .or(fallback)
                .map(|file| compile(lua, &ScriptSource::read(&file)?))
                .transpose()
        },
    )?;
    primitives.add("load_template", |lua, host, name: String| {
        let source = catalogue::find(&name)?;
        host.module_folders
            .borrow_mut()
            .insert(source.folder.clone());
        compile(lua, &source)
    })
}

fn add_readers(primitives: &Primitives) -> Result<()> {
    primitives.add("encode", |lua, _, value: Value| encode(lua, &value))?;
    primitives.add("decode", |lua, _, text: LuaString| {
        if text.as_bytes().len() > MAX_BYTES {
            return Err(Error::InvalidJson {
                message: TOO_LARGE.into(),
            });
        }
        decode(lua, &document::read(&text.as_bytes(), MAX_DEPTH)?)
    })?;
    primitives.add(
        "convert",
        |_, _, (value, from, to): (f64, String, String)| Ok(units::convert(value, &from, &to)),
    )?;
    primitives.add("flag_style", |_, _, given: LuaValue| {
        let request::FlagStyle { prefix, booleans } = given.request("exp.flags")?;
        let usual = if prefix.is_empty() {
            Booleans::Value
        } else {
            Booleans::Bare
        };
        Ok((prefix, booleans.unwrap_or(usual).name()))
    })?;
    primitives.add(
        "read_metrics",
        |lua, _, (path, given): (String, LuaValue)| {
            let request: request::ReadMetrics = given.request("exp.read_metrics")?;
            decode(
                lua,
                &serde_json::to_string(&runner::preview(&path, &request)?)?,
            )
        },
    )?;
    primitives.add("read", |lua, host, (path, given): (String, LuaValue)| {
        let request: request::Read = given.request("exp.read")?;
        if let Ok(workspace) = host.workspace() {
            workspace
                .session
                .provenance
                .script_files
                .note_table_read(Path::new(&path));
        }
        if let Ok(workspace) = host.workspace() {
            workspace.session.provenance.note_table(Path::new(&path));
        }
        let rows = rows::read(Path::new(&path), request.table_options())?;
        for warning in &rows.warnings {
            console::note(warning);
        }
        decode(lua, &rows.json)
    })
}
