//! This module handles SIGINT, SIGTERM and SIGHUP, suspends the children on SIGTSTP, and wakes the event loop.
//!
//! The main thread may be stuck in a script's call to C, so a thread of its own passes a signal on to the children
//! and, if nobody else does, ends the process.

use std::io::Read;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};
use signal_hook::consts::{
    SIGCHLD, SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGPIPE, SIGTERM, SIGTSTP, SIGXFSZ,
};
use signal_hook::iterator::Signals;
use signal_hook::low_level;

use super::clock;
use crate::model::error::{Doing, Error, Result};
use crate::store::suspension;

/// A second signal within this time counts as the first. `timeout` and some terminals send one signal twice, to the
/// process and to its group.
const DUPLICATE_WINDOW: Duration = Duration::from_millis(50);
/// The main thread has this long to come back from the script before the process is ended.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// This is the first stop signal that came, or 0.
static RECEIVED: AtomicI32 = AtomicI32::new(0);
/// This is true once a second stop signal has come.
static SECOND_SIGNAL: AtomicBool = AtomicBool::new(false);
/// This is true while the main thread runs code that checks for signals.
static MAIN_THREAD_CHECKS: AtomicBool = AtomicBool::new(true);
static CHILD_EXITS: AtomicU64 = AtomicU64::new(0);
/// This socket becomes readable when a signal comes.
static WAKE: OnceLock<UnixStream> = OnceLock::new();
static GROUPS: Mutex<Groups> = Mutex::new(Groups {
    ids: Vec::new(),
    forwarded: None,
});

/// These are the process groups of the running children.
struct Groups {
    /// These are the ids of the groups, each with its grace period.
    ids: Vec<(i32, Duration)>,
    /// This is the signal that was passed on to the groups, if any.
    forwarded: Option<i32>,
}

fn groups() -> MutexGuard<'static, Groups> {
    GROUPS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes a write past `ulimit -f` or to a closed pipe an error rather than the end of the process. Unlike ignoring
/// those signals, as Rust does with SIGPIPE, a handler is not passed on to what a script starts with `io.popen`.
pub fn survive_failed_writes() {
    for signal in [SIGXFSZ, SIGPIPE] {
        _ = signal_hook::flag::register(signal, std::sync::Arc::new(AtomicBool::new(false)));
    }
}

/// Undoes the signal mask of whoever started exp, which would keep it from hearing that a child has ended.
fn unblock_all() {
    // SAFETY: the set is initialised by `sigemptyset` before it is read.
    unsafe {
        let mut none: libc::sigset_t = std::mem::zeroed();
        libc::sigemptyset(&mut none);
        libc::pthread_sigmask(libc::SIG_SETMASK, &none, std::ptr::null_mut());
    }
}

/// Tells whether a signal is ignored, as SIGHUP is under `nohup`.
pub(super) fn is_ignored(signal: i32) -> bool {
    // SAFETY: with no new action, `sigaction` only fills in the old one, for which zeros are a valid start.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// Installs the signal handlers, and starts the thread that passes signals on.
pub fn install() -> Result<()> {
    let install = || {
        let mut stops = vec![SIGINT, SIGTERM];
        if !is_ignored(SIGHUP) {
            stops.push(SIGHUP);
        }
        let (reader, writer) = UnixStream::pair()?;
        reader.set_nonblocking(true)?;
        _ = WAKE.set(reader);
        for signal in stops.iter().copied().chain([SIGCHLD]) {
            let note = move || match signal {
                SIGCHLD => _ = CHILD_EXITS.fetch_add(1, SeqCst),
                _ => _ = RECEIVED.compare_exchange(0, signal, SeqCst, SeqCst),
            };
            // SAFETY: the handler touches only atomics.
            unsafe { low_level::register(signal, note) }?;
            low_level::pipe::register(signal, writer.try_clone()?)?;
        }
        let signals = Signals::new(stops)?;
        if !is_ignored(SIGTSTP) {
            let mut suspensions = Signals::new([SIGTSTP])?;
            suspension::note_handler();
            std::thread::Builder::new().spawn(move || {
                for _ in suspensions.forever() {
                    suspension::between_transactions(suspend);
                }
            })?;
        }
        unblock_all();
        std::thread::Builder::new()
            .spawn(move || watch(signals))
            .map(drop)
    };
    install().doing(|| "set up signal handling".into())
}

/// Suspends this process and its children, whose groups a terminal's Ctrl-Z does not reach, until it is continued.
fn suspend() {
    let groups = groups();
    let send_to_all = |signal| {
        for &(group, _) in &groups.ids {
            signal_group(group, signal);
        }
    };
    clock::stop_during(|| {
        send_to_all(SIGTSTP);
        _ = low_level::emulate_default_handler(SIGTSTP);
        send_to_all(SIGCONT);
    });
}

/// Waits for a stop signal and passes it on. After the grace period or a second signal it kills the children, and exits
/// if the main thread does not respond.
fn watch(mut signals: Signals) {
    let Some(signal) = signals.forever().next() else {
        return;
    };
    let since = Instant::now();
    let mut grace = Duration::ZERO;
    {
        let mut groups = groups();
        groups.forwarded = Some(signal);
        for &(group, own_grace) in &groups.ids {
            send(group, signal);
            grace = grace.max(own_grace);
        }
    }
    std::thread::sleep(DUPLICATE_WINDOW);
    signals.pending().for_each(drop);
    let mut last_checked = since;
    loop {
        std::thread::sleep(Duration::from_millis(10));
        // A closing terminal sends SIGHUP more than once, so a repeated SIGHUP does not count as a second signal.
        if signals.pending().any(|again| again != SIGHUP) {
            SECOND_SIGNAL.store(true, SeqCst);
        }
        if received_twice() || since.elapsed() > grace {
            groups()
                .ids
                .iter()
                .for_each(|&(group, _)| send(group, SIGKILL));
            if !MAIN_THREAD_CHECKS.load(SeqCst) && last_checked.elapsed() > EXIT_TIMEOUT {
                low_level::exit(128 + signal);
            }
        }
        if MAIN_THREAD_CHECKS.load(SeqCst) {
            last_checked = Instant::now();
        }
    }
}

/// Signals a process group. A stopped process would not act on it, so it is continued too.
pub fn send(group: i32, signal: i32) {
    if signal_group(group, signal) && signal != SIGKILL {
        signal_group(group, SIGCONT);
    }
}

fn signal_group(group: i32, signal: i32) -> bool {
    // SAFETY: `killpg` takes no pointers. Groups 0 and 1 would mean this process's own, and everyone.
    group > 1 && unsafe { libc::killpg(group, signal) } == 0
}

/// Registers a process group for stop signals, and sends it one that has already come.
pub fn track(group: i32, grace: Duration) {
    let mut groups = groups();
    groups.ids.push((group, grace));
    if let Some(signal) = groups.forwarded {
        send(group, signal);
    }
}

pub fn untrack(group: i32) {
    groups().ids.retain(|&(id, _)| id != group);
}

/// Returns the first stop signal that came, if any.
pub fn received() -> Option<i32> {
    Some(RECEIVED.load(SeqCst)).filter(|&signal| signal != 0)
}

/// Fails with [`Error::Interrupted`] if a stop signal has come.
pub fn check() -> Result<()> {
    received().map_or(Ok(()), |signal| Err(Error::Interrupted { signal }))
}

/// Tells whether a second signal has come.
pub fn received_twice() -> bool {
    SECOND_SIGNAL.load(SeqCst)
}

/// Returns a counter that changes when a child may have ended.
pub fn child_exits() -> u64 {
    CHILD_EXITS.load(SeqCst)
}

/// Runs `work` with [`MAIN_THREAD_CHECKS`] set as given, and then restores it.
fn with_signal_checks<T>(checks_signals: bool, work: impl FnOnce() -> T) -> T {
    let before = MAIN_THREAD_CHECKS.swap(checks_signals, SeqCst);
    let result = work();
    MAIN_THREAD_CHECKS.store(before, SeqCst);
    result
}

/// Runs a script's code, which may block without ever looking for a signal.
pub fn in_user_code<T>(work: impl FnOnce() -> T) -> T {
    with_signal_checks(false, work)
}

/// Runs code that winds down by itself after a signal.
pub fn in_own_code<T>(work: impl FnOnce() -> T) -> T {
    with_signal_checks(true, work)
}

/// Waits until one of `sources` can be read, a signal comes or the time is up. Returns which can be read.
pub fn wait(sources: &[BorrowedFd], timeout: Duration) -> Vec<bool> {
    let all = sources.iter().copied().chain(WAKE.get().map(AsFd::as_fd));
    let mut polled: Vec<_> = all
        .map(|source| PollFd::from_borrowed_fd(source, PollFlags::IN))
        .collect();
    let timeout = Timespec::try_from(timeout.min(Duration::from_secs(60))).ok();
    // An interrupted poll reports nothing as ready, and the caller comes round again.
    _ = rustix::event::poll(&mut polled, timeout.as_ref());
    let mut ready: Vec<bool> = polled
        .iter()
        .map(|source| !source.revents().is_empty())
        .collect();
    if let Some(mut wake) = WAKE.get()
        && ready.pop() == Some(true)
    {
        _ = wake.read(&mut [0; 512]);
    }
    ready
}

/// Sleeps until a signal comes or the time is up, for a minute at most.
pub fn sleep(timeout: Duration) {
    wait(&[], timeout);
}
