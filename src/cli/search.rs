//! The command `search`.

use std::rc::Rc;

use clap::Args;

use super::context::{CliContext, print};
use super::flags::Flags;
use super::scriptless::SweepArguments;
use crate::model::error::{Result, refuse};
use crate::model::experiment::warn_of_split;
use crate::model::point::Point;
use crate::model::random::Dimension;
use crate::model::search::SearchSpec;
use crate::model::space::{Space, check_size};
use crate::report::{console, verdict};
use crate::request::{self, space_flag};
use crate::results::searches;
use crate::runner::Call;

#[derive(Args)]
#[command(
    after_help = "Example:\n  # Each value of an --independent or a --control has a search of its own, and outdates no other.\n  \
                  exp search tuned --space 'x=uniform(0,1)' --trials 12 --minimize loss -- echo '{\"loss\": {x}}'"
)]
pub struct SearchCommand {
    /// A variable to search: uniform(a,b), loguniform(a,b), int(a,b), int(a,b,step), logint(a,b) or a,b,c; the flag may repeat
    #[arg(long, value_name = "NAME=SPEC", required = true)]
    space: Vec<String>,
    #[command(flatten)]
    scriptless: SweepArguments,
    #[command(flatten)]
    request: Flags<request::Search>,
}

impl SearchCommand {
    /// Reads the space, and refuses a variable that is given twice.
    fn dimensions(&self) -> Result<Vec<Dimension>> {
        let mut dimensions = Vec::new();
        for word in &self.space {
            let dimension = space_flag::dimension(word)?;
            if let Some((name, text)) = word
                .split_once('=')
                .filter(|_| !dimension.choices.is_empty())
            {
                warn_of_split("--space", name.trim(), text)
                    .inspect(|warning| console::note(warning));
            }
            dimensions.push(dimension);
        }
        let declared = self.scriptless.variables.0.list()?;
        let of_space = dimensions.iter().map(|of| &of.name);
        let names: Vec<_> = of_space
            .chain(declared.iter().map(|variable| &variable.name))
            .collect();
        if let Some(twice) = (1..names.len()).find(|&at| names[..at].contains(&names[at])) {
            refuse!("the variable '{}' is given twice", names[twice]);
        }
        Ok(dimensions)
    }

    pub fn run(mut self, context: &CliContext) -> Result<()> {
        let space = self.dimensions()?;
        let mut request = request::Search {
            space,
            ..self.request.0
        };
        if request.trials.is_none() {
            refuse!("--trials must be given: the total of points to try");
        }
        let variables = &mut self.scriptless.variables.0;
        let controls: Vec<Rc<str>> = variables
            .controls
            .iter()
            .map(|(name, _)| name.clone())
            .collect();
        // These are not declared, since their cross product would become a plan that no trial is part of.
        let fixed = Space::grid(std::mem::take(&mut variables.independents));
        check_size(fixed.len())?;
        let options = std::mem::take(&mut request.options);
        let spec_of = |call: &Call, point: Point| {
            Result::<_>::Ok(with_fixed(call.search_spec(&request)?, point))
        };
        let shows_results = self.scriptless.running.shows_results();
        self.scriptless.run(
            context,
            "exp search",
            options,
            |call| {
                fixed
                    .points()
                    .try_for_each(|point| call.validate_search(spec_of(call, point)?, &controls))
            },
            |call, display| {
                let mut found = Vec::new();
                for (_, point, _) in fixed.distinct_points() {
                    let answer = call.search(spec_of(call, point)?, Some(&controls), display)?;
                    call.report_search(answer.clone());
                    found.push(answer);
                }
                let (summary, notes) = searches::verdict(&found);
                let mut lines = verdict::lines(&summary, &notes).filter(|_| shows_results);
                print(|out| Ok(lines.try_for_each(|line| writeln!(out, "{line}"))?))
            },
        )
    }
}

/// Adds fixed variables to a space. It sorts the variables as Lua does, so that both pick the same points.
fn with_fixed(mut spec: SearchSpec, fixed: Point) -> SearchSpec {
    let fixed = fixed.0.into_iter();
    spec.dimensions
        .extend(fixed.map(|(name, value)| space_flag::choice(name, vec![value])));
    spec.dimensions
        .sort_by(|one, other| one.name.cmp(&other.name));
    spec
}
