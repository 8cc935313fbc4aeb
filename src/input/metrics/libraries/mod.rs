//! Reads what MLflow and Weights & Biases write in their local modes, for the option `capture`.

mod logged;
mod mlflow;
mod wandb;
mod wandb_frames;
mod wandb_messages;

pub use logged::{Combined, LoggedRun, combine};
pub use mlflow::MlflowRun;
pub use wandb::WandbRun;
