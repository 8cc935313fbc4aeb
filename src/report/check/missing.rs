//! The sentences that say which evidence is missing.

use indexmap::IndexSet;

use crate::analysis::stats::statistic::Undefined;
use crate::code::revisions::content;
use crate::model::number::spell;
use crate::model::text::{a_few, counted};
use crate::results::check::{CheckAnswer, Missing};

/// Returns a sentence for each kind of missing evidence. Requirements on one column would often repeat one.
pub fn sentences(answer: &CheckAnswer) -> Vec<String> {
    Vec::from_iter(IndexSet::<String>::from_iter(
        answer.missing.iter().map(sentence),
    ))
}

/// Names the values that something is about, as in ` for rev=main`. An experiment may have no variables.
fn of(word: &str, values: &str) -> String {
    match values {
        "" => String::new(),
        _ => format!(" {word} {values}"),
    }
}

fn sentence(missing: &Missing) -> String {
    match missing {
        Missing::StillRunning => {
            "The experiment is still running, or a run that was started by hand has not ended."
                .into()
        }
        Missing::FailedStage {
            stage,
            values,
            run,
            cause,
        } => format!(
            "The stage {stage} failed{} (run {}): {cause}",
            of("for", values),
            run.short()
        ),
        Missing::FailedRuns {
            group,
            count,
            run,
            cause,
        } => format!(
            "{}{} failed ({}run {}): {cause}",
            counted(*count, "run"),
            of("of", group),
            if *count > 1 { "such as " } else { "" },
            run.short()
        ),
        Missing::NotRun { group, count: None } => format!("No run{} is current.", of("of", group)),
        Missing::NotRun {
            group,
            count: Some(count),
        } => format!(
            "No run of {}{} is current.",
            counted(*count, "planned point"),
            of("of", group)
        ),
        Missing::ChangedInputs(names) => format!(
            "The runs are outdated, since {} changed; run the experiment again.",
            a_few(names.iter().map(|name| input(name)))
        ),
        Missing::EditedCode(files) => format!(
            "The runs are outdated, since {} changed; run the experiment with --refresh, or use exp accept.",
            a_few(files)
        ),
        Missing::Pruned(count) => format!(
            "There is no final result of {}.",
            counted(*count, "pruned run")
        ),
        Missing::NoResults => "No current run has completed.".into(),
        Missing::NoBaseline(why) => format!("The baseline has no results: {why}"),
        Missing::OnlyBaseline => {
            "Only the baseline has results, so there is no change to check.".into()
        }
        Missing::Cases { group, ids } => format!(
            "{group} lacks {} that the baseline has: {}.",
            counted(ids.len() as u64, "case"),
            a_few(ids)
        ),
        Missing::Column(why) => format!("A value cannot be read: {why}"),
        Missing::Values {
            group,
            column,
            count,
        } => format!(
            "There is no finite {column} in {} of {group}.",
            counted(*count, "result")
        ),
        Missing::Statistic { group, name, why } => {
            format!("There is no {name} for {group}, since {}.", reason(why))
        }
        Missing::Unit {
            requirement,
            unit: Some(unit),
        } => {
            format!("The limit of {requirement} does not convert to {unit}.")
        }
        Missing::Unit {
            requirement,
            unit: None,
        } => {
            format!("The limit of {requirement} has a unit, but the values have none.")
        }
        Missing::Incomparable(caveat) => caveat.to_string(),
    }
}

fn input(name: &str) -> String {
    match content::revision_of(name) {
        Some(revision) => format!("the revision '{revision}'"),
        None => name.to_owned(),
    }
}

fn reason(why: &Undefined) -> String {
    match why {
        Undefined::NoValues => "it has no values".into(),
        Undefined::Overflow => "its values are too large".into(),
        Undefined::NotPositive(value) => format!("the value {} is not above 0", spell(*value)),
        Undefined::NotBinary(value) => format!("the value {} is neither 0 nor 1", spell(*value)),
        Undefined::TooFewTries { found, needed } => {
            format!("that needs {needed} repeats of each case, and one has only {found}")
        }
    }
}
