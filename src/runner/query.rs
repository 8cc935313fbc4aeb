//! Asks another program a question, with a time limit and without having to wait for it.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(1);
const LONGEST_ANSWER: u64 = 1 << 20;

/// A program that has been started. It is killed when this is dropped.
pub struct Query {
    handle: duct::Handle,
    /// Its stdout. Unlike a pipe, a file is not held open by whatever the program leaves running.
    answer: File,
    deadline: Instant,
}

impl Query {
    pub fn start(program: &Path, arguments: &[&str], limit: Duration) -> io::Result<Self> {
        let answer = tempfile::tempfile()?;
        let expression = duct::cmd(OsString::from(program), arguments)
            .stdin_null()
            .stderr_null();
        let handle = expression.stdout_file(answer.try_clone()?).start()?;
        Ok(Self {
            handle,
            answer,
            deadline: Instant::now() + limit,
        })
    }

    /// Returns what the program printed, or `None` if it is still running at the time `until`. It is an error if the
    /// program fails or passes its time limit.
    pub fn answer_by(&mut self, until: Instant) -> io::Result<Option<String>> {
        while self.handle.try_wait()?.is_none() {
            match Instant::now() {
                now if now >= self.deadline => return Err(io::ErrorKind::TimedOut.into()),
                now if now >= until => return Ok(None),
                _ => std::thread::sleep(POLL),
            }
        }
        self.answer.rewind()?;
        io::read_to_string((&self.answer).take(LONGEST_ANSWER)).map(Some)
    }
}

impl Drop for Query {
    fn drop(&mut self) {
        _ = self.handle.kill();
    }
}
