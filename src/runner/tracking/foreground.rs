//! Runs a tracked program in the foreground, and ends as it does.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use libc::{
    SIGALRM, SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGQUIT, SIGTERM, SIGTSTP, SIGUSR1, SIGUSR2,
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use signal_hook::iterator::Signals;

use super::forwarding::{Witness, act_by_default};
use super::link::{Link, Wake};
use super::messages::{EnvChanges, Exit, Order, Report};
use super::relay::{self, warn};
use crate::files;
use crate::model::error::{Doing, Error, Result, describe_io};
use crate::model::ids::RunId;
use crate::model::library::Library;
use crate::model::run_paths::RunPaths;
use crate::model::text::excerpt;
use crate::model::time::Timestamp;
use crate::runner::{clock, local, signals};

const TICK: Duration = Duration::from_millis(50);
const INTERRUPTIONS: [i32; 4] = [SIGINT, SIGTERM, SIGHUP, SIGQUIT];
const OTHER_SIGNALS: [i32; 4] = [SIGTSTP, SIGUSR1, SIGUSR2, SIGALRM];

/// What to run.
pub struct Program {
    pub words: Vec<OsString>,
    pub timeout: Option<Duration>,
    pub grace: Duration,
    /// Whether it may start only once the recorder has got it GPUs.
    pub needs_gpus: bool,
    pub capture: Option<CaptureTarget>,
}

/// Where the library of `capture` is to write. The program needs that even if it starts before its run is stored, since
/// the library would otherwise turn to its server.
pub struct CaptureTarget {
    pub library: Library,
    pub run: RunId,
    pub database: PathBuf,
}

impl CaptureTarget {
    /// Makes the run's folder or else a temporary one, and returns the changes to the program's environment.
    fn environment(&self) -> EnvChanges {
        let database = files::resolve(&self.database);
        let paths = RunPaths::new(database.as_ref().unwrap_or(&self.database), &self.run, None);
        paths.keep();
        let spare = || {
            std::env::temp_dir()
                .join(format!("exp-{}", self.run))
                .to_string_lossy()
                .into_owned()
        };
        let folder = paths.make_dir().unwrap_or_else(|_| spare());
        // No stored run has this folder yet, so a lock keeps `exp gc` away until this process ends.
        std::mem::forget(files::open(folder.as_ref()).inspect(|held| _ = held.try_lock()));
        warn(&format!("{} logs to {folder}", self.library.title()));
        self.library.environment(&folder, &self.run)
    }
}

/// The state of the foreground process.
struct Foreground {
    wakes: Receiver<Wake>,
    witness: Witness,
    is_recorder_done: bool,
    is_recorder_gone: bool,
    /// The id of the run, which all processes of the program have in their environment.
    run: Option<String>,
}

/// Runs the program, and returns its exit code as an error. If a signal has killed it, the same one ends this process.
///
/// Without a link, the program runs and nothing is recorded.
pub fn run_program(program: &Program, link: Option<Link>) -> Result<()> {
    let mut link = link.unwrap_or_default();
    let (sender, wakes) = mpsc::channel();
    let mut foreground = Foreground {
        witness: Witness::start(),
        is_recorder_gone: link.listen(sender.clone()).is_err(),
        is_recorder_done: false,
        wakes,
        run: None,
    };
    let mut command = Command::new(&program.words[0]);
    command.args(&program.words[1..]);
    for (name, value) in foreground.await_start(program)? {
        match (&*name, value) {
            // On a terminal Python prints each line at once anyway.
            ("PYTHONUNBUFFERED", _) if io::stdout().is_terminal() => {}
            (_, None) => _ = command.env_remove(&name),
            (_, Some(value)) => {
                command.env(&name, &value);
                foreground.run = (name == "EXP_RUN_ID").then_some(value).or(foreground.run);
            }
        }
    }
    let exit = foreground.run(program, command, &link, sender)?;
    link.send(&Report::Ended(exit.clone()), &[]);
    foreground.await_recorder(&link);
    if let Some(signal) = exit.signal {
        // A core of exp would overwrite the program's.
        _ = setrlimit(
            Resource::Core,
            Rlimit {
                current: Some(0),
                ..getrlimit(Resource::Core)
            },
        );
        act_by_default(signal);
    }
    match (
        exit.code
            .or(exit.signal.map(|signal| 128 + signal))
            .unwrap_or(1) as u8,
        exit.start_error,
    ) {
        (0, _) => Ok(()),
        (code, Some(message)) => Err(Error::Script { message, code }),
        (code, None) => Err(Error::Exit { code }),
    }
}

/// Handles the signals that the caller has not told exp to ignore. The program inherits the others as ignored.
fn catch_signals(wakes: Sender<Wake>, interruption: &Arc<AtomicUsize>) -> io::Result<()> {
    let mut caught: Vec<i32> = [INTERRUPTIONS, OTHER_SIGNALS].concat();
    caught.retain(|&signal| !signals::is_ignored(signal));
    for &signal in caught
        .iter()
        .filter(|signal| INTERRUPTIONS.contains(signal))
    {
        signal_hook::flag::register_usize(signal, interruption.clone(), signal as usize)?;
    }
    let mut signals = Signals::new(caught.into_iter().chain([SIGCHLD]))?;
    let pass_on = move || {
        signals
            .forever()
            .try_for_each(|signal| wakes.send(Wake::Signal(signal)))
    };
    std::thread::Builder::new().spawn(pass_on).map(drop)
}

fn kill(pid: i32, signal: i32) {
    // SAFETY: `kill` takes no pointers.
    unsafe { libc::kill(pid, signal) };
}

/// Returns the child's next change of state and what it has used, if there is one.
fn look_at(pid: i32) -> Option<(ExitStatus, libc::rusage)> {
    // SAFETY: zeros are a valid `rusage`, and `wait4` only fills in the two values.
    unsafe {
        let (mut status, mut usage) = (0, std::mem::zeroed());
        let flags = libc::WNOHANG | libc::WUNTRACED | libc::WCONTINUED;
        (libc::wait4(pid, &mut status, flags, &mut usage) == pid)
            .then(|| (ExitStatus::from_raw(status), usage))
    }
}

fn not_started(program: &Program, error: &io::Error) -> Exit {
    let name = program.words[0].to_string_lossy();
    let (code, why) = match error.kind() {
        io::ErrorKind::NotFound if name.contains(' ') => (
            127,
            "not found; give each word by itself, or put sh -c before it".into(),
        ),
        io::ErrorKind::NotFound => (127, "not found".into()),
        _ => (126, describe_io(error)),
    };
    Exit {
        at: Timestamp::now(),
        code: Some(code),
        signal: None,
        start_error: Some(format!("cannot start '{}': {why}", excerpt(&name, 80))),
        duration_s: None,
        cpu_s: None,
        max_rss_mb: None,
        interrupted_by: None,
        has_timed_out: false,
    }
}

impl Foreground {
    /// Waits for the next wake, and notes what it says of the recorder.
    fn next(&mut self) -> Option<Wake> {
        let wake = self.wakes.recv_timeout(TICK).ok()?;
        match wake {
            Wake::Order(Order::Done) => self.is_recorder_done = true,
            Wake::RecorderGone => {
                self.is_recorder_gone = true;
                if !self.is_recorder_done {
                    warn("the process that records the run has died; the program is not affected");
                }
            }
            _ => {}
        }
        Some(wake)
    }

    /// Waits until the run is stored or cannot be, and returns the changes to the program's environment.
    fn await_start(&mut self, program: &Program) -> Result<EnvChanges> {
        while !self.is_recorder_gone {
            match self.next() {
                Some(Wake::Order(Order::Start(env))) => return Ok(env),
                Some(Wake::Order(Order::Refuse(why))) => return Err(Error::invalid(why)),
                Some(Wake::Order(Order::Locked)) if !program.needs_gpus => {
                    warn(
                        "the database is locked, so the program starts now; its log is recorded once the lock is free, \
                         but files that it writes until then may be missed",
                    );
                    break;
                }
                _ => {}
            }
        }
        if program.needs_gpus {
            return Err(Error::invalid(
                "the program has not started, since exp could not get it a GPU",
            ));
        }
        // An id that exp itself has inherited belongs to another run.
        let mut env = vec![("EXP_RUN_ID".into(), None)];
        env.extend(program.capture.iter().flat_map(CaptureTarget::environment));
        Ok(env)
    }

    /// Starts the program, and returns once it has ended and all its output has been passed on.
    fn run(
        &mut self,
        program: &Program,
        mut command: Command,
        link: &Link,
        wakes: Sender<Wake>,
    ) -> Result<Exit> {
        let interruption = Arc::default();
        catch_signals(wakes, &interruption).doing(|| "set up signal handling".into())?;
        let relays = relay::connect(&mut command).doing(|| "open the program's output".into())?;
        // SAFETY: the hook does nothing. With one, std calls `execvp`, which runs a script without `#!` as a shell does.
        unsafe { command.pre_exec(|| Ok(())) };
        link.send(&Report::Started(Timestamp::now()), &[]);
        let started = clock::now();
        let pid = match command.spawn() {
            Ok(child) => child.id() as i32,
            Err(error) => return Ok(not_started(program, &error)),
        };
        link.send(&Report::Spawned(pid), &[]);
        drop(command);
        let ended_at = &OnceLock::new();
        Ok(std::thread::scope(|scope| {
            for relay in relays {
                scope.spawn(move || relay.run(link, ended_at));
            }
            let mut exit = self.await_exit(program, pid, started);
            _ = ended_at.set(Instant::now());
            let received = Some(interruption.load(SeqCst) as i32).filter(|&signal| signal != 0);
            exit.interrupted_by = received.or(exit.signal.filter(|&signal| signal == SIGINT));
            exit
        }))
    }

    fn await_exit(&mut self, program: &Program, pid: i32, started: Instant) -> Exit {
        let mut deadline = program.timeout.map(|limit| started + limit);
        let (mut has_timed_out, mut was_told_to_suspend, mut suspend_at) = (false, false, None);
        loop {
            while let Some((status, usage)) = look_at(pid) {
                if status.code().or(status.signal()).is_some() {
                    let seconds =
                        |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
                    let cpu_s = seconds(usage.ru_utime) + seconds(usage.ru_stime);
                    return Exit {
                        at: Timestamp::now(),
                        code: status.code(),
                        signal: status.signal(),
                        start_error: None,
                        duration_s: Some(clock::since(started).as_secs_f64()),
                        cpu_s: Some((cpu_s * 1e6).round() / 1e6),
                        max_rss_mb: cfg!(target_os = "linux")
                            .then(|| (usage.ru_maxrss as f64 / 102.4).round() / 10.0),
                        interrupted_by: None,
                        has_timed_out,
                    };
                }
                // exp follows a tick later, so that what the program printed on its way out is shown first.
                let stop = status
                    .stopped_signal()
                    .filter(|&signal| signal == SIGTSTP || was_told_to_suspend);
                suspend_at = stop.map(|_| Instant::now() + TICK);
            }
            if suspend_at.take_if(|at| *at <= Instant::now()).is_some() {
                clock::stop_during(|| act_by_default(SIGTSTP));
                was_told_to_suspend = false;
                kill(pid, SIGCONT);
            }
            if deadline.take_if(|at| *at <= clock::now()).is_some() {
                self.stop(pid, if has_timed_out { SIGKILL } else { SIGTERM });
                deadline = (!has_timed_out).then(|| clock::now() + program.grace);
                has_timed_out = true;
            }
            match self.next() {
                Some(Wake::Signal(signal)) if signal != SIGCHLD => {
                    was_told_to_suspend |= signal == SIGTSTP;
                    if !self.witness.has_had(signal) {
                        kill(pid, signal);
                    }
                }
                Some(Wake::Order(Order::Signal(signal))) => self.stop(pid, signal),
                _ => {}
            }
        }
    }

    /// Signals the program and the processes that it has started. Its group will not do, since that may hold the
    /// user's script or the rest of a pipeline.
    fn stop(&self, pid: i32, signal: i32) {
        let others = self.run.iter().flat_map(|run| local::processes_of_run(run));
        let others: Vec<i32> = others.filter(|&other| other != pid).collect();
        // The program comes first, or a script would go on to its next line when its child dies.
        for each in [pid].into_iter().chain(others) {
            kill(each, signal);
            kill(each, SIGCONT);
        }
    }

    /// Waits until the run is stored. The recorder has all that it needs, so it can also finish on its own.
    fn await_recorder(&mut self, link: &Link) {
        let since = Instant::now();
        while !self.is_recorder_gone {
            let has_waited = since.elapsed() > Duration::from_secs(1);
            let why = match self.next() {
                _ if has_waited && link.is_broken() && !self.is_recorder_gone => {
                    return warn("the process that records the run does not respond");
                }
                Some(Wake::Order(Order::Locked)) => "the database is locked",
                Some(Wake::Signal(signal)) if has_waited && INTERRUPTIONS.contains(&signal) => {
                    "exp is still reading the output"
                }
                _ => continue,
            };
            return warn(&format!("{why}; the run will be stored in the background"));
        }
    }
}
