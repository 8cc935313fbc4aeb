//! Moves the process to the background, for `--detach`.

use std::fs::File;
use std::io::{self, PipeWriter, Read, Write};
use std::os::fd::AsRawFd;
use std::path::Path;

use rustix::process::{Pid, WaitOptions, setsid, waitpid};
use serde::{Deserialize, Serialize};

use crate::files;
use crate::model::error::{Doing, Result};
use crate::model::ids::ExecId;
use crate::model::json::Object;
use crate::model::run::Stream;
use crate::store::workers::Messages;

/// The message from the background process to the caller, which waits for it to start.
#[derive(Serialize, Deserialize)]
pub enum StartMessage {
    /// A run of this experiment is under way.
    UnderWay(String),
    /// The process has ended before any run was under way. This is its summary.
    Ended(Object),
}

/// Which of the two processes this is.
pub enum ForkSide {
    Caller(DetachedStart),
    Background(CallerPipe),
}

/// How the process in the background has started.
pub struct DetachedStart {
    pub pid: i32,
    pub word: Option<StartMessage>,
    /// Its exit code, or `None` if it is still running.
    pub exit_code: Option<u8>,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

/// The pipe to the caller.
pub struct CallerPipe(PipeWriter);

impl CallerPipe {
    /// Sends the message. Errors are ignored, because the caller may have exited.
    pub fn tell(mut self, word: &StartMessage) {
        _ = self
            .0
            .write_all(&serde_json::to_vec(word).unwrap_or_default());
    }
}

/// Splits the process. It must not have started a thread or opened the database yet.
pub fn fork(database: &Path, exec: &ExecId) -> Result<ForkSide> {
    let detaching = || "detach".to_owned();
    let messages = Messages::of(&files::resolve(database).doing(detaching)?, exec);
    let streams = [
        messages.create(Stream::Stdout)?,
        messages.create(Stream::Stderr)?,
    ];
    let mut readers = [Stream::Stdout, Stream::Stderr].map(|stream| messages.open(stream));
    let (mut reader, writer) = io::pipe().doing(detaching)?;
    // SAFETY: the process has one thread, so the child finds no lock held.
    let Some(pid) = Pid::from_raw(
        Some(unsafe { libc::fork() })
            .filter(|pid| *pid >= 0)
            .ok_or_else(io::Error::last_os_error)
            .doing(detaching)?,
    ) else {
        drop((reader, readers));
        leave_the_caller(streams, &writer).doing(detaching)?;
        return Ok(ForkSide::Background(CallerPipe(writer)));
    };
    drop(writer);
    let mut said = Vec::new();
    reader.read_to_end(&mut said).doing(detaching)?;
    let word = serde_json::from_slice(&said).ok();
    let exit_code = (!matches!(word, Some(StartMessage::UnderWay(_)))).then(|| {
        let status = waitpid(Some(pid), WaitOptions::empty())
            .ok()
            .flatten()
            .map(|(_, status)| status);
        let signal = status.and_then(|status| status.terminating_signal());
        status
            .and_then(|status| status.exit_status())
            .or(signal.map(|signal| 128 + signal))
            .unwrap_or(1) as u8
    });
    let [stdout, stderr] = readers.each_mut().map(|file| {
        let mut bytes = Vec::new();
        _ = file.as_mut().map(|file| file.read_to_end(&mut bytes));
        bytes
    });
    Ok(ForkSide::Caller(DetachedStart {
        pid: pid.as_raw_nonzero().get(),
        word,
        exit_code,
        stdout,
        stderr,
    }))
}

/// Leaves the caller's session, and closes every descriptor that was inherited from it.
fn leave_the_caller([stdout, stderr]: [File; 2], kept: &PipeWriter) -> io::Result<()> {
    setsid()?;
    rustix::stdio::dup2_stdin(files::open(Path::new("/dev/null"))?)?;
    rustix::stdio::dup2_stdout(stdout)?;
    rustix::stdio::dup2_stderr(stderr)?;
    files::close_inherited(kept.as_raw_fd());
    Ok(())
}
