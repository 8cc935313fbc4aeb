//! The tool `save`, which writes a table, a figure, a report or a run's code. It never replaces a file.

use serde_json::Value as Json;

use super::parameter::{self, Parameter, ToolArguments};
use super::process::ProcessStep;
use super::project::ToolProject;
use crate::model::error::{Result, refuse};
use crate::request::{self, FlagKind};

pub const ABOUT: &str = "Write to a new path an experiment's table (.tex, .md, .csv), plot (.pdf, .svg, .png) or \
report (.html), or a run's code (a folder).";

pub fn parameters() -> Vec<Parameter> {
    vec![
        Parameter::operand("what", "table, plot, report or code"),
        Parameter::operand("of", "The experiment, or the run"),
        Parameter::operand("output", "The path"),
        Parameter::own(
            "options",
            FlagKind::Values,
            "Those of the tool table or plot",
        ),
    ]
}

/// The options of a figure, without the file to write.
pub fn plot_parameters() -> Vec<Parameter> {
    let parameters = Parameter::of::<request::Plot>().into_iter();
    parameters.filter(|each| each.name != "output").collect()
}

pub fn step(mut arguments: ToolArguments, project: &ToolProject) -> Result<ProcessStep> {
    let text = |name| parameter::optional_text(&arguments, name).map(Option::unwrap_or_default);
    let (what, subject, output) = (text("what")?, text("of")?, text("output")?);
    let known = match what.as_str() {
        "table" => Parameter::of::<request::Table>(),
        "plot" => plot_parameters(),
        "report" => vec![Parameter::flag("no_logs", FlagKind::Switch, "")],
        "code" => Vec::new(),
        _ => refuse!("'what' must be table, plot, report or code, not '{what}'"),
    };
    let mut words = flags(&what, &known, arguments.remove("options"))?;
    if project.folder.join(&output).symlink_metadata().is_ok() {
        refuse!("{output} exists, and save replaces nothing; give another 'output'");
    }
    if what == "code" {
        return Ok(ProcessStep::new(
            &["run", "restore", "--"],
            vec![subject, output],
        ));
    }
    words.extend([format!("--output={output}"), "--".into(), subject]);
    Ok(ProcessStep::new(&[&what], words))
}

/// Checks the argument `options`, and turns it into flags.
fn flags(what: &str, known: &[Parameter], options: Option<Json>) -> Result<Vec<String>> {
    let Some(Json::Object(mut options)) = options else {
        return Ok(Vec::new());
    };
    // The schema makes every option a string, so a switch may come as "true".
    for switch in known.iter().filter(|each| each.kind == FlagKind::Switch) {
        if let Some(given) = options.get_mut(switch.name)
            && let Some(is_on) = given.as_str().and_then(|text| text.parse::<bool>().ok())
        {
            *given = is_on.into();
        }
    }
    parameter::drop_unset(known, &mut options);
    parameter::check(what, known, &options)?;
    parameter::words(known, &options)
}
