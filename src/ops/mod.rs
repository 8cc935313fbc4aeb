//! The operations that change something. The commands, Lua and the runner share them.

pub mod accept;
pub mod artifacts;
pub mod cases;
pub mod experiments;
pub mod folders;
pub mod gc;
pub mod history;
pub mod import;
pub mod plan;
pub mod resume;
pub mod resumed_steps;
pub mod runs;
pub mod searches;
pub mod steering;
