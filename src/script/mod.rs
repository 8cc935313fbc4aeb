//! Lua: the VM, the primitives beneath the library in `lua/`, and templates.

mod argument_usage;
mod basics;
mod bytecode;
mod call;
pub mod catalogue;
mod dependencies;
mod extra_arguments;
mod fault;
mod given;
mod host;
mod improve;
mod json;
mod primitives;
mod running;
mod source;
mod spaces;
mod statistics;
mod storage;
mod template_args;
mod template_modules;
mod template_start;
pub mod templates;
mod traceback;
pub mod types;
mod values;
mod vm;

use std::rc::Rc;

use mlua::Value;
pub use source::ScriptSource;
pub use template_args::TemplateArg;
pub use vm::ScriptArguments;

use self::argument_usage::ArgumentUsage;
use self::fault::Fault;
use self::host::{Host, Workspace};
use self::vm::Vm;
use crate::code::redact;
use crate::model::error::{Error, Result};
use crate::report::progress::Reporter;
use crate::runner::{Session, signals};

/// Returns the script's text with its secrets masked, for storing.
pub fn provenance(source: &ScriptSource) -> String {
    redact::redact(&source.text(), &[])
}

/// Runs a script, and then the template that it returns, if it does.
pub fn execute(
    source: ScriptSource,
    arguments: &ScriptArguments,
    session: Rc<Session>,
    reporter: Rc<Reporter>,
) -> Result<()> {
    let workspace = Workspace {
        session,
        reporter: reporter.clone(),
        suggestions: templates::suggestions,
    };
    let usage = ArgumentUsage::of(&source, arguments);
    let host = Rc::new(Host::new(source, Some(workspace)));
    host.argument_warnings.set(usage.warnings_for_script());
    let result = signals::in_user_code(|| {
        let vm = Vm::new(host.clone(), arguments)?;
        match vm.run_main(&arguments.words)? {
            Value::Table(table) if templates::is_template(&table) => {
                host.argument_warnings.take();
                template_start::start(&vm, &host, table, arguments, &usage)
            }
            _ => {
                host.show_argument_warnings();
                Ok(())
            }
        }
    });
    match result {
        Err(Error::Script { message, .. })
            if host.lacks_results.get() && host.fault.take() == Some(Fault::UseOfNil) =>
        {
            reporter.note(&format!(
                "the dry run ends where the script needs a result: {message}"
            ));
            Ok(())
        }
        result => result,
    }
}
