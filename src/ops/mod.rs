//! The operations that the subcommands, the Lua API and the runner all call. Each is one transaction.

pub mod cases;
pub mod code;
pub mod describe;
pub mod diff;
pub mod experiments;
pub mod export;
pub mod folders;
pub mod frames;
pub mod import;
pub mod inputs;
pub mod ledger;
pub mod metric;
pub mod outdated;
pub mod plan;
pub mod progress;
pub mod redact;
pub mod report_data;
pub mod results;
pub mod resume;
pub mod runs;
pub mod spending;
pub mod step_rows;
