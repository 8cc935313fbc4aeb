//! The table of `exp table`.

use serde::Deserialize;
use serde_json::json;

use super::copies::{self, Goals};
use crate::model::error::{Result, refuse};
use crate::model::text::{counted, excerpt};
use crate::report::page::source::{Reply, Source};
use crate::report::tabulation::grid::Grid;
use crate::report::tabulation::{csv, latex, markdown, words};
use crate::request;
use crate::results::tabulation;

const MOST_ROWS: usize = 200;
const MOST_COLUMNS: usize = 30;
const LONGEST_NOTE: usize = 2_000;

#[derive(Deserialize)]
pub struct Question {
    experiment: String,
    r#where: Option<String>,
    #[serde(flatten)]
    goals: Goals,
    #[serde(default)]
    rows: Vec<String>,
    #[serde(default)]
    across: Vec<String>,
    #[serde(default)]
    value: Vec<String>,
    #[serde(default)]
    tune: Vec<String>,
    summary: Option<String>,
    /// The extension of the file that is wanted, in place of what the page shows.
    format: Option<String>,
}

pub fn answer(source: Source, question: Question) -> Result<Reply> {
    let experiment = source.store.experiment(&question.experiment)?;
    let request = request::Table {
        goal: question.goals.options(),
        rows: question.rows,
        across: question.across,
        value: question.value,
        tune: question.tune,
        summary: question.summary.as_deref().map(str::parse).transpose()?,
        r#where: Vec::from_iter(question.r#where),
        ..Default::default()
    };
    let table = tabulation::answer(source.store, &experiment, &request)?;
    if let Some(extension) = question.format {
        let mut bytes = Vec::new();
        match extension.as_str() {
            "tex" => latex::write(&mut bytes, &table)?,
            "md" => markdown::write(&mut bytes, &table)?,
            "csv" => csv::write(&mut bytes, &table)?,
            _ => refuse!("a table has no format '{extension}'"),
        }
        return copies::file(source, &experiment.name, &extension, &bytes);
    }

    let grid = Grid::of(&table);
    let columns = &grid.columns[..grid.columns.len().min(MOST_COLUMNS)];
    let rows = grid.labels.iter().take(MOST_ROWS).enumerate().map(|(row, labels)| {
        let cells = columns.iter().map(|column| &column.figures[row]).map(|it| {
            json!({ "value": it.whole.clone() + &it.fraction, "rest": it.interval.clone() + &it.marks, "is_best": it.is_best })
        });
        json!({ "labels": labels, "cells": Vec::from_iter(cells) })
    });
    let sizes = [
        (grid.labels.len(), MOST_ROWS, "row"),
        (grid.columns.len(), MOST_COLUMNS, "column"),
    ];
    let cuts = sizes.into_iter().filter(|(count, most, _)| count > most).map(|(count, most, noun)| {
        format!("Showing the first {most} of {}, which need not hold the best. The command gives all.", counted(count as u64, noun))
    });
    let notes = table
        .warnings
        .iter()
        .cloned()
        .chain(words::notes(&table).into_iter().take(MOST_ROWS));
    let flags = [
        ("rows", &request.rows[..]),
        ("across", &request.across),
        ("value", &request.value),
        ("tune", &request.tune),
        ("summary", question.summary.as_slice()),
        ("where", &request.r#where),
    ];
    Reply::json(&json!({
        "variables": table.layout.rows,
        "headings": Vec::from_iter(columns.iter().map(|column| grid.heading(column))),
        "rows": Vec::from_iter(rows),
        "cuts": Vec::from_iter(cuts),
        "caption": words::caption(&table, "Bold"),
        "settings": Vec::from_iter(words::settings(&table).into_iter().take(MOST_ROWS)),
        "notes": Vec::from_iter(notes.map(|note| excerpt(&note, LONGEST_NOTE))),
        "command": copies::command(source, "table", &experiment.name, &question.goals, &flags),
    }))
}
