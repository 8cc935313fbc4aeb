//! The operations that the subcommands, the Lua API and the runner all call. Each is one transaction.

pub mod describe;
pub mod experiments;
pub mod export;
pub mod import;
pub mod inputs;
pub mod ledger;
pub mod plan;
pub mod progress;
pub mod report_data;
pub mod results;
pub mod runs;
