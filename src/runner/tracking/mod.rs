//! `exp track` runs one command as if it were typed without exp.
//!
//! It takes two processes. The one that the user started runs the program and passes its output on. It never opens the
//! database, so nothing that goes wrong there can stop the program. The other is the *recorder*, in which an ordinary
//! dispatcher stores the run. Its backend starts nothing, and only reports what the first process sends.

mod backend;
mod foreground;
mod forwarding;
mod link;
mod messages;
mod relay;
mod terminal;
mod variables;

pub use backend::RecorderLink;
pub use foreground::{CaptureTarget, Program, run_program};
pub use link::{Side, split};
pub use variables::as_parameters;
pub use variables::with_parameters;
pub use variables::{TrackedCommand, config_hash};
