//! What `exp stop` and `exp run stop` have asked of this process.
//!
//! A thread of its own reads the requests, since the main one may be stuck in a script.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use rustix::process::{Signal, getpid, kill_process};

use crate::model::error::{Doing, Result};
use crate::model::worker::Request;
use crate::store::workers;

const POLL: Duration = Duration::from_millis(100);

static LOCK: OnceLock<PathBuf> = OnceLock::new();
static RECEIVED: Mutex<Vec<Request>> = Mutex::new(Vec::new());

fn received() -> MutexGuard<'static, Vec<Request>> {
    RECEIVED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Reads the requests in this process's lock file from now on.
pub fn listen(lock: PathBuf) -> Result<()> {
    let lock = LOCK.get_or_init(|| lock);
    let listen = move || {
        loop {
            std::thread::sleep(POLL);
            take_in(lock);
        }
    };
    std::thread::Builder::new()
        .spawn(listen)
        .map(drop)
        .doing(|| "listen for exp stop".into())
}

/// A request to stop counts as SIGTERM.
fn take_in(lock: &Path) {
    let mut received = received();
    for request in workers::requests(lock).into_iter().skip(received.len()) {
        if request == Request::Stop {
            _ = kill_process(getpid(), Signal::TERM);
        }
        received.push(request);
    }
}

pub fn has(request: &Request) -> bool {
    received().contains(request)
}

/// Whether a drain has been asked for, up to this moment, so that nothing is launched once `exp stop` has returned.
pub fn is_draining() -> bool {
    if let Some(lock) = LOCK
        .get()
        .filter(|lock| lock.metadata().is_ok_and(|file| file.len() > 0))
    {
        take_in(lock);
    }
    has(&Request::Drain)
}
