//! Passes a tracked program's output on to where it would have gone, and a copy to the recorder.

use std::io::{self, IsTerminal};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::process::{Command, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;

use super::link::Link;
use super::messages::Report;
use super::terminal::Mirror;
use crate::model::run::Stream;

const TICK: Duration = Duration::from_millis(25);
/// How long exp waits for the processes that the program has left behind. One may be a `tee` with its last lines.
const DRAIN_TIME: Duration = Duration::from_millis(500);
/// No pipe holds more than this.
const LARGEST_PIPE: usize = 1 << 20;

/// One stream on its way from the program to exp's own.
pub struct Relay {
    stream: Stream,
    source: OwnedFd,
    target: BorrowedFd<'static>,
    mirror: Option<Mirror>,
}

/// Gives a command the outputs that exp reads, and returns their relays.
pub fn connect(command: &mut Command) -> io::Result<Vec<Relay>> {
    let (stdout, stderr) = (rustix::stdio::stdout(), rustix::stdio::stderr());
    let file = |stream| rustix::fs::fstat(stream).map(|it| (it.st_dev, it.st_ino));
    let (first, first_end) = Relay::open(Stream::Stdout, stdout)?;
    // Two streams that go to one place stay one, since nothing else keeps their order.
    if file(stdout)? == file(stderr)? && file(stdout).ok() != null_device() {
        command.stderr(first_end.try_clone()?).stdout(first_end);
        return Ok(vec![first]);
    }
    let (second, second_end) = Relay::open(Stream::Stderr, stderr)?;
    command.stdout(first_end).stderr(second_end);
    Ok(vec![first, second])
}

fn null_device() -> Option<(u64, u64)> {
    rustix::fs::stat("/dev/null")
        .map(|it| (it.st_dev, it.st_ino))
        .ok()
}

fn is_ready(stream: impl std::os::fd::AsFd, flags: PollFlags, patience: Duration) -> bool {
    let timeout = Timespec::try_from(patience).ok();
    let poll = || poll(&mut [PollFd::new(&stream, flags)], timeout.as_ref());
    rustix::io::retry_on_intr(poll) != Ok(0)
}

impl Relay {
    /// Returns a relay, and the end that the program writes to.
    fn open(stream: Stream, target: BorrowedFd<'static>) -> io::Result<(Self, OwnedFd)> {
        let terminal = target.is_terminal().then(|| Mirror::open(target).ok());
        let (source, end, mirror) = match terminal.flatten() {
            Some((master, slave, mirror)) => (master, slave, Some(mirror)),
            None => io::pipe().map(|(reader, writer)| (reader.into(), writer.into(), None))?,
        };
        Ok((
            Self {
                stream,
                source,
                target,
                mirror,
            },
            end,
        ))
    }

    /// Passes output on until the stream ends, or the program has been gone since `ended_at` for long enough.
    pub fn run(mut self, link: &Link, ended_at: &OnceLock<Instant>) {
        let mut buffer = vec![0; 64 << 10];
        let (mut late_bytes, mut has_warned) = (0, false);
        loop {
            let is_late = ended_at.get().is_some_and(|at| at.elapsed() > DRAIN_TIME);
            let has_output = is_ready(
                &self.source,
                PollFlags::IN,
                if is_late { Duration::ZERO } else { TICK },
            );
            self.mirror.iter_mut().for_each(Mirror::update);
            if is_late && (!has_output || late_bytes > LARGEST_PIPE) {
                return self.hand_over();
            } else if !has_output {
                continue;
            }
            let bytes = match rustix::io::read(&self.source, &mut buffer[..]) {
                Ok(length @ 1..) => &buffer[..length],
                Err(Errno::INTR) => continue,
                _ => return,
            };
            late_bytes += if is_late { bytes.len() } else { 0 };
            let written = self.write(bytes);
            link.send(&Report::Output(self.stream), bytes);
            match written {
                // Closing the pipe gives the program the SIGPIPE that `| head` would have.
                Err(Errno::PIPE) => return,
                Err(error) if !std::mem::replace(&mut has_warned, true) => {
                    let why = crate::model::error::describe_io(&error.into());
                    warn(&format!(
                        "cannot pass on the program's {}: {why}",
                        self.stream
                    ));
                }
                _ => {}
            }
        }
    }

    fn write(&self, mut bytes: &[u8]) -> Result<(), Errno> {
        while !bytes.is_empty() {
            match rustix::io::write(self.target, bytes) {
                Ok(written) => bytes = &bytes[written..],
                Err(Errno::INTR | Errno::AGAIN) => _ = is_ready(self.target, PollFlags::OUT, TICK),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Leaves the stream to a `cat`, so that a process which outlives the program can go on printing.
    fn hand_over(self) {
        if let Ok(target) = self.target.try_clone_to_owned() {
            _ = Command::new("cat")
                .stdin(self.source)
                .stdout(target)
                .stderr(Stdio::null())
                .spawn();
        }
    }
}

/// Prints a note of the foreground process.
pub fn warn(text: &str) {
    _ = io::Write::write_all(&mut io::stderr(), format!("note: {text}\n").as_bytes());
}
