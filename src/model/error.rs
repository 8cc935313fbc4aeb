//! This module defines the crate's error type and the exit code of each kind of error.

use std::io;

/// A result fails with the crate's [`Error`] unless another type is named.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error is a failure that ends a command, with a message for the user and an exit code.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{message}")]
    Invalid { message: String },
    #[error("no experiment named '{name}'{hint}")]
    ExperimentNotFound { name: String, hint: String },
    #[error("no run '{id}'{hint}")]
    RunNotFound { id: String, hint: String },
    #[error("{message}")]
    InvalidJson { message: String },
    #[error("cannot {action}: {}", describe_io(source))]
    Io { action: String, source: io::Error },
    #[error("{message}")]
    Database { message: String },
    /// The error came up through Lua, and keeps the exit code of its cause.
    #[error("{message}")]
    Script { message: String, code: u8 },
    #[error("stopped by {}", super::process::signal_name(*signal))]
    Interrupted { signal: i32 },
    /// The process ends without a message, as after a closed pipe, `os.exit` or failures already reported.
    #[error("exit with status {code}")]
    Exit { code: u8 },
}

impl Error {
    /// This is the exit code of a script in which some points failed.
    pub const POINTS_FAILED: u8 = 5;
    /// This is the exit code of `exp wait` when its time is up.
    pub const STILL_AT_WORK: u8 = 6;

    /// This is the exit code of `exp check` when it fails.
    pub const CHECK_FAILED: u8 = 7;
    /// This is the exit code of `exp check` when the data cannot tell yet.
    pub const CHECK_UNDECIDED: u8 = 8;

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid {
            message: message.into(),
        }
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Invalid { .. } | Self::Io { .. } | Self::Database { .. } => 1,
            Self::ExperimentNotFound { .. } => 2,
            Self::RunNotFound { .. } => 3,
            Self::InvalidJson { .. } => 4,
            Self::Interrupted { signal } => 128 + *signal as u8,
            Self::Script { code, .. } | Self::Exit { code } => *code,
        }
    }
}

/// Treats a bare I/O error as a failure to write output. Every other use names its action through [`Doing`].
impl From<io::Error> for Error {
    fn from(source: io::Error) -> Self {
        match source.kind() {
            io::ErrorKind::BrokenPipe => Self::Exit { code: 0 },
            _ => Self::Io {
                action: "write the output".into(),
                source,
            },
        }
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        if error.is_io() {
            io::Error::from(error).into()
        } else {
            Self::invalid(error.to_string())
        }
    }
}

/// This trait adds to an I/O error the action that failed.
pub trait Doing<T> {
    /// Turns an I/O error into "cannot ACTION: cause".
    fn doing(self, action: impl FnOnce() -> String) -> Result<T>;
}

impl<T, E: Into<io::Error>> Doing<T> for Result<T, E> {
    fn doing(self, action: impl FnOnce() -> String) -> Result<T> {
        self.map_err(|source| Error::Io {
            action: action(),
            source: source.into(),
        })
    }
}

/// Returns the system's message, without the "(os error 2)" that Rust adds.
pub fn describe_io(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or(&text).to_owned()
}

/// Returns early with [`Error::Invalid`].
macro_rules! refuse {
    ($($format:tt)*) => { return Err($crate::model::error::Error::invalid(format!($($format)*))) };
}
pub(crate) use refuse;
