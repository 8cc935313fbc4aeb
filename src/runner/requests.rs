//! What `exp stop` and `exp run stop` have asked of this process.
//!
//! A thread of its own reads the requests, since the main one may be stuck in a script.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustix::process::{Signal, getpid, kill_process};

use crate::model::error::{Doing, Result};
use crate::model::worker::Request;
use crate::store::workers;

const POLL: Duration = Duration::from_millis(100);

static RECEIVED: Mutex<Vec<Request>> = Mutex::new(Vec::new());

fn received() -> MutexGuard<'static, Vec<Request>> {
    RECEIVED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Reads the requests in this process's lock file from now on. One to stop counts as SIGTERM.
pub fn listen(lock: PathBuf) -> Result<()> {
    let listen = move || {
        loop {
            std::thread::sleep(POLL);
            let known = received().len();
            for request in workers::requests(&lock).into_iter().skip(known) {
                received().push(request.clone());
                if request == Request::Stop {
                    _ = kill_process(getpid(), Signal::TERM);
                }
            }
        }
    };
    std::thread::Builder::new()
        .spawn(listen)
        .map(drop)
        .doing(|| "listen for exp stop".into())
}

pub fn has(request: &Request) -> bool {
    received().contains(request)
}
