//! The options of each operation. Each operation has one type, which is filled from a Lua table, from flags or from
//! JSON.

pub mod budget;
mod experiments;
mod field;
mod given;
mod plot;
mod race;
mod results;
mod run_values;
mod running;
mod scheduling;
mod schema;
mod search;
mod sources;
pub mod space_flag;
mod stages;
mod sweep;
#[cfg(test)]
mod tests;
pub mod values;
mod work;

pub use experiments::{Create, List, ListedStatus, Open, Variables};
pub use field::FlagKind;
pub use given::{Given, GivenKind, Items};
pub use plot::{Plot, PlotKind};
pub use race::Race;
pub use results::{
    Best, Check, Compare, Diff, GoalOptions, Importance, Runs, Selection, Stats, Table,
    TableSummary,
};
pub use run_values::{CaseSource, CodeRule, Parse, Rate};
pub use running::{RunOptions, Stage, requests_gpus};
pub use scheduling::Scheduling;
pub use schema::{FieldInfo, Flag, OptionSource, Request, Schema, read};
pub use search::Search;
pub use sources::{Booleans, FlagStyle, ImportTable, Random, Read, ReadMetrics};
pub use sweep::{Run, Sweep};
pub use work::{Cmd, Dependencies, Draft, Function, Produced, RunContext, Stdin, Word, Work};

/// The requests that Lua can make.
pub const IN_LUA: &[&Schema] = &[
    Open::SCHEMA,
    Variables::SCHEMA,
    List::SCHEMA,
    stages::StageOptions::SCHEMA,
    Sweep::SCHEMA,
    Run::SCHEMA,
    Search::SCHEMA,
    Race::SCHEMA,
    Runs::SCHEMA,
    Best::SCHEMA,
    Compare::SCHEMA,
    Stats::SCHEMA,
    Check::SCHEMA,
    Table::SCHEMA,
    Importance::SCHEMA,
    Plot::SCHEMA,
    Read::SCHEMA,
    ReadMetrics::SCHEMA,
    Random::SCHEMA,
    FlagStyle::SCHEMA,
];
