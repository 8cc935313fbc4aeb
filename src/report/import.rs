//! What the import of a table has taken its columns for, in text.

use crate::input::history::{Columns, Role};
use crate::model::run::RunStatus;
use crate::model::text::{counted, excerpt};
use crate::ops::history::Imported;

const NAMES_LISTED: usize = 40;

fn line(label: &str, names: Vec<&String>) -> String {
    let mut listed: Vec<_> = names
        .iter()
        .take(NAMES_LISTED)
        .map(|name| excerpt(name, 60))
        .collect();
    if names.len() > NAMES_LISTED {
        listed.push(format!("and {} more", names.len() - NAMES_LISTED));
    }
    format!("\n  {label:11}{}", listed.join(", "))
}

pub fn summary(columns: &Columns, imported: &Imported) -> String {
    let mut text = format!(
        "imported {} from {} into '{}'",
        counted(imported.statuses.len() as u64, "run"),
        columns.tracker,
        imported.experiment.name
    );
    for status in [RunStatus::Failed, RunStatus::Pruned] {
        if let count @ 1.. = imported
            .statuses
            .iter()
            .filter(|own| **own == status)
            .count()
        {
            text += &format!(", {count} of them {status}");
        }
    }
    text += &line("variables:", columns.named(Role::Variable).collect());
    text += &line("outputs:", columns.named(Role::Output).collect());
    let no_status = "(no column; each row is taken for completed)".to_owned();
    text += &line(
        "status:",
        vec![columns.named(Role::Status).next().unwrap_or(&no_status)],
    );
    let is_detail = |role: &Role| {
        !matches!(
            role,
            Role::Variable | Role::Output | Role::Status | Role::Index
        )
    };
    let details = columns.all.iter().filter(|(_, role)| is_detail(role));
    let details: Vec<_> = details.map(|(name, _)| name).collect();
    if !details.is_empty() {
        text += &line("journal:", details);
    }
    text
}
