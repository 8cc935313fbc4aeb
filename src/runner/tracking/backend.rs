//! The recorder's side of `exp track`: a backend that reports what the foreground process sends.

use std::collections::VecDeque;
use std::io::BufReader;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use libc::{SIGKILL, SIGTERM};

use super::messages::{self, Exit, Order, Report};
use crate::model::error::{Doing, Error, Result};
use crate::model::ids::RunId;
use crate::model::process;
use crate::model::run::{Failure, Outcome, Stream};
use crate::model::secrets::SecretValues;
use crate::model::worker::StopRequest;
use crate::request::RunOptions;
use crate::runner::backend::{Backend, BackendKind, Launch, Stop, ended_now, exited, timed_out};
use crate::runner::event::{Events, RunEvent};
use crate::runner::requests;
use crate::store::{self, ResourceUsage, RunEnding};

/// The recorder holds this much output that it has not read yet. Beyond that it drops the oldest, since the program
/// must not wait.
const MOST_BYTES: usize = 256 << 20;
/// How much of it one round of the event loop takes.
const BYTES_PER_ROUND: usize = 1 << 20;

/// What has come from the foreground process and has not been reported yet.
#[derive(Default)]
struct Inbox {
    output: VecDeque<(Stream, Vec<u8>)>,
    bytes: usize,
    has_dropped_output: bool,
    started_at: Option<crate::model::time::Timestamp>,
    pid: Option<i32>,
    exit: Option<Exit>,
    is_closed: bool,
    /// Whether the foreground process has been told to start the program, or has done so by itself.
    is_launched: bool,
}

/// The recorder's line to the foreground process.
#[derive(Clone)]
pub struct RecorderLink {
    socket: Arc<UnixStream>,
    inbox: Arc<(Mutex<Inbox>, Condvar)>,
    secrets: SecretValues,
}

impl RecorderLink {
    /// Starts the thread that reads from the foreground process.
    pub fn open(socket: UnixStream) -> Result<Self> {
        let link = Self {
            socket: socket.into(),
            inbox: Arc::default(),
            secrets: SecretValues::default(),
        };
        let (reader, waiter) = (link.clone(), link.clone());
        store::on_long_wait(move || waiter.send(&Order::Locked));
        let thread = std::thread::Builder::new().spawn(move || reader.read());
        thread.doing(|| "start a thread".into()).map(|_| link)
    }

    /// Returns a link whose backend masks these secrets in the program's output.
    pub fn masking(&self, secrets: SecretValues) -> Self {
        Self {
            secrets,
            ..self.clone()
        }
    }

    fn inbox(&self) -> MutexGuard<'_, Inbox> {
        self.inbox.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send(&self, order: &Order) {
        _ = messages::send(&*self.socket, order, &[]);
    }

    /// Tells the foreground process not to start the program. Returns `false` if it is too late for that.
    pub fn refuse(&self, why: &Error) -> bool {
        let is_in_time = !self.inbox().is_launched;
        if is_in_time {
            self.send(&Order::Refuse(why.to_string()));
        }
        is_in_time
    }

    /// Tells the foreground process that the recorder ends in good order.
    pub fn close(&self) {
        self.send(&Order::Done);
    }

    fn read(&self) {
        let mut socket = BufReader::new(&*self.socket);
        while let Some((report, bytes)) = messages::receive(&mut socket) {
            let mut inbox = self.inbox();
            match report {
                Report::Started(at) => (inbox.started_at, inbox.is_launched) = (Some(at), true),
                Report::Spawned(pid) => inbox.pid = Some(pid),
                Report::Ended(exit) => inbox.exit = Some(exit),
                Report::Output(stream) => inbox.add(stream, bytes),
            }
            self.inbox.1.notify_one();
        }
        let mut inbox = self.inbox();
        inbox.is_closed = true;
        if !inbox.is_launched {
            // The user has given up before the program started, so there is nothing to wait for.
            _ = signal_hook::low_level::raise(SIGTERM);
        }
        self.inbox.1.notify_one();
    }
}

impl Inbox {
    fn add(&mut self, stream: Stream, bytes: Vec<u8>) {
        self.bytes += bytes.len();
        match self.output.back_mut() {
            Some((last, held)) if *last == stream && held.len() < 32 << 10 => held.extend(bytes),
            _ => self.output.push_back((stream, bytes)),
        }
        while self.bytes > MOST_BYTES && self.take().is_some() {
            self.has_dropped_output = true;
        }
    }

    fn take(&mut self) -> Option<(Stream, Vec<u8>)> {
        let piece = self.output.pop_front()?;
        self.bytes -= piece.1.len();
        Some(piece)
    }

    fn is_quiet(&self) -> bool {
        self.output.is_empty()
            && self.started_at.is_none()
            && self.pid.is_none()
            && self.exit.is_none()
            && !self.is_closed
    }
}

impl BackendKind for RecorderLink {
    fn name(&self) -> &'static str {
        "foreground"
    }

    fn job_noun(&self) -> &'static str {
        "command"
    }

    fn outlives_exp(&self) -> bool {
        false
    }

    fn default_jobs(&self, _is_adaptive: bool) -> usize {
        1
    }

    fn open(
        &self,
        database: &Path,
        options: &RunOptions,
        _jobs: usize,
    ) -> Result<Box<dyn Backend>> {
        Ok(Box::new(Recording {
            link: self.clone(),
            database: database.to_string_lossy().into_owned(),
            timeout: options.scheduling.timeout,
            needs_gpus: options.gpus().is_some(),
            run: None,
            held: Default::default(),
            is_given_up: false,
        }))
    }
}

/// The one run of `exp track`.
struct Recording {
    link: RecorderLink,
    database: String,
    timeout: Option<Duration>,
    needs_gpus: bool,
    /// The run, until its end has been reported.
    run: Option<RunId>,
    /// For each stream, the last bytes if they may be the start of a secret.
    held: [Vec<u8>; 2],
    /// Whether the recorder has to end before the program does.
    is_given_up: bool,
}

impl Recording {
    fn ending(&self, exit: Exit) -> RunEnding {
        let mut ending = exited(
            exit.code,
            exit.signal,
            exit.duration_s.map(Duration::from_secs_f64),
        );
        if let Some(why) = exit.start_error {
            ending.outcome = Outcome::failed(Failure::Spawn, self.link.secrets.mask_text(&why));
        } else if let Some(limit) = self.timeout.filter(|_| exit.has_timed_out) {
            ending.outcome = timed_out(limit);
        } else if let Some(signal) = exit.interrupted_by {
            // A program that catches Ctrl-C and exits with 0 has still done only a part of its work.
            ending.outcome = Outcome::failed(
                Failure::Interrupted,
                Error::Interrupted { signal }.to_string(),
            );
        }
        RunEnding {
            finished_at: exit.at,
            usage: ResourceUsage {
                cpu_s: exit.cpu_s,
                max_rss_mb: exit.max_rss_mb,
            },
            ..ending
        }
    }
}

impl Backend for Recording {
    /// A foreground process that is suspended could not start the program, so it must not be given GPUs.
    fn room(&mut self, _concurrency: usize) -> Result<usize> {
        let foreground = process::stat(std::os::unix::process::parent_id() as i32);
        Ok(usize::from(
            !self.needs_gpus || foreground.is_none_or(|it| !it.is_suspended),
        ))
    }

    fn start(&mut self, launches: Vec<Launch>, events: &mut Events) -> Result<()> {
        // The launch's command has its secrets masked. The foreground process has the real one.
        for Launch { run, mut env, .. } in launches {
            self.run = Some(run);
            if std::mem::replace(&mut self.link.inbox().is_launched, true) {
                events.note(
                    "the run's code and files are recorded as they are now, after its start".into(),
                );
            }
            env.push(("EXP_DB".into(), Some(self.database.clone())));
            self.link.send(&Order::Start(env));
        }
        Ok(())
    }

    /// Stops the program only if the user has asked for that. A fault of exp just ends the recording.
    fn stop(&mut self, run: &RunId, how: Stop) {
        if requests::has(&StopRequest::Stop) || requests::has(&StopRequest::StopRun(run.clone())) {
            self.link.send(&Order::Signal(if how == Stop::Kill {
                SIGKILL
            } else {
                SIGTERM
            }));
        } else {
            self.is_given_up |= how != Stop::Signalled;
        }
    }

    fn wait(&mut self, deadline: Instant, events: &mut Events) -> Result<()> {
        let patience = deadline.saturating_duration_since(Instant::now());
        let Some(run) = self.run.clone() else {
            std::thread::sleep(patience);
            return Ok(());
        };
        let waited = self
            .link
            .inbox
            .1
            .wait_timeout_while(self.link.inbox(), patience, |it| it.is_quiet());
        let (mut inbox, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if let Some(at) = inbox.started_at.take() {
            events.push(
                &run,
                RunEvent::Started {
                    at,
                    host: process::host_name(),
                },
            );
        }
        if let Some(pid) = inbox.pid.take() {
            events.push(&run, RunEvent::SpawnedElsewhere(pid));
        }
        if inbox.has_dropped_output {
            events.note(
                "the program prints faster than exp reads, so some of its steps may be missing"
                    .into(),
            );
        }
        let enough = inbox.bytes.saturating_sub(BYTES_PER_ROUND);
        let pieces: Vec<_> =
            std::iter::from_fn(|| (inbox.bytes > enough).then(|| inbox.take())?).collect();
        let is_over = self.is_given_up
            || (inbox.output.is_empty() && (inbox.exit.is_some() || inbox.is_closed));
        let exit = inbox.exit.take_if(|_| is_over);
        drop(inbox);
        for (stream, bytes) in pieces {
            let held = &mut self.held[stream as usize];
            held.extend(bytes);
            let mut masked = self.link.secrets.mask(held);
            *held = masked.split_off(masked.len() - self.link.secrets.unfinished_length(&masked));
            events.push(&run, RunEvent::Output(stream, masked));
        }
        if is_over {
            for stream in [Stream::Stdout, Stream::Stderr] {
                let rest = std::mem::take(&mut self.held[stream as usize]);
                events.push(&run, RunEvent::Output(stream, rest));
            }
            let lost = || {
                ended_now(
                    Outcome::failed(Failure::Lost, "exp ended before the program did"),
                    None,
                )
            };
            events.push(
                &run,
                RunEvent::Ended(exit.map_or_else(lost, |exit| self.ending(exit))),
            );
            self.run = None;
        }
        Ok(())
    }
}
