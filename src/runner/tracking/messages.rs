//! What the two processes of `exp track` tell each other.

use std::io::{self, Read, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::model::run::Stream;
use crate::model::time::Timestamp;

/// Changes to the environment, in which `None` removes the variable.
pub type EnvChanges = Vec<(String, Option<String>)>;

/// A message from the recorder.
#[derive(Serialize, Deserialize)]
pub enum Order {
    /// The run is stored, so the program may start.
    Start(EnvChanges),
    /// The program must not start, for this reason.
    Refuse(String),
    /// The recorder is waiting for a lock on the database. It says so again every second.
    Locked,
    /// The user has asked for the program to be sent this signal.
    Signal(i32),
    /// The recorder has done its work, or has said why it cannot.
    Done,
}

/// A message to the recorder.
#[derive(Serialize, Deserialize)]
pub enum Report {
    Started(Timestamp),
    /// The program has this pid.
    Spawned(i32),
    /// The message's bytes are output of the program.
    Output(Stream),
    Ended(Exit),
}

/// How the program has ended.
#[derive(Clone, Serialize, Deserialize)]
pub struct Exit {
    pub at: Timestamp,
    pub code: Option<i32>,
    pub signal: Option<i32>,
    /// Why it could not be started, if it could not.
    pub start_error: Option<String>,
    pub duration_s: Option<f64>,
    pub cpu_s: Option<f64>,
    pub max_rss_mb: Option<f64>,
    /// The signal that asked it to end early, if one did.
    pub interrupted_by: Option<i32>,
    pub has_timed_out: bool,
}

/// Writes a message and its bytes, each after its length.
pub fn send(mut to: impl Write, message: &impl Serialize, bytes: &[u8]) -> io::Result<()> {
    let mut frame = Vec::new();
    for part in [&serde_json::to_vec(message)?[..], bytes] {
        frame.extend((part.len() as u32).to_le_bytes());
        frame.extend(part);
    }
    to.write_all(&frame)
}

/// Reads a message and its bytes. Returns `None` once the other process is gone.
pub fn receive<T: DeserializeOwned>(mut from: impl Read) -> Option<(T, Vec<u8>)> {
    let mut part = || {
        let mut length = [0; 4];
        from.read_exact(&mut length).ok()?;
        let mut bytes = vec![0; u32::from_le_bytes(length) as usize];
        from.read_exact(&mut bytes).ok().map(|()| bytes)
    };
    Some((serde_json::from_slice(&part()?).ok()?, part()?))
}
