//! The primitives beneath `e:sweep`, `e:run` and `e:search`.

use super::given::LuaValue;
use super::host::Host;
use super::json;
use super::primitives::Primitives;
use crate::model::error::{Error, Result};
use crate::ops::experiments;
use crate::request::{self, Parse, RunOptions};
use crate::runner::{Call, Observer, SearchSpec};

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
        let counts = with_call(host, &name, options, Some(&name), |call, display| {
            call.sweep(over, keep_plan, display)
        })?;
        if tells_script {
            host.note_use_of_results();
        }
        json::structure(lua, &counts)
    })?;
    primitives.add("run", |_, host, (name, given): (String, LuaValue)| {
        let request::Run { options, vars } = given.request("e:run")?;
        Ok(with_call(host, &name, options, None, |call, display| {
            call.run(vars, display)
        })?
        .map(|id| id.0))
    })?;
    primitives.add("search", |_, host, (name, given): (String, LuaValue)| {
        let request: request::Search = given.request("e:search")?;
        let store = host.workspace()?.session.database.existing()?;
        let spec = SearchSpec::new(
            &request,
            experiments::goal(&store, &store.experiment(&name)?.id, &request.options.goal),
        )?;
        let best = with_call(
            host,
            &name,
            request.options,
            Some(&name),
            |call, display| call.search(spec, display),
        )?;
        Ok(best.map(|id| id.0))
    })?;
    primitives.add("end_dry_run", |_, host, ()| {
        host.workspace()?
            .reporter
            .note("the dry run ends here, where the script needs the output of a run");
        Err::<(), _>(Error::Exit { code: 0 })
    })
}

/// Does `work` on the experiment `name`. Without a `title`, its progress is shown together with that of other such calls.
fn with_call<T>(
    host: &Host,
    name: &str,
    options: RunOptions,
    title: Option<&str>,
    work: impl FnOnce(Call, &mut dyn Observer) -> Result<T>,
) -> Result<T> {
    host.check_fatal()?;
    let workspace = host.workspace()?;
    let experiment = workspace.session.database.existing()?.experiment(name)?;
    work(
        Call::new(&workspace.session, &experiment, options)?,
        &mut workspace.reporter.display(title),
    )
}
