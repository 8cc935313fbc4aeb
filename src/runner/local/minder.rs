//! Looking after the children while the event loop is elsewhere: in a script's function, storing a large artifact, or
//! waiting for the database. Left alone, they would block on full pipes, outlast their time limits and be timed wrongly.

use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use super::child::{Child, READ_BYTES};
use crate::runner::signals;

const ROUND: Duration = Duration::from_millis(10);
const MOST_UNTOLD_BYTES: usize = 4 << 20;

/// The children, which the event loop and the minder take turns with.
pub struct Brood {
    pub children: Vec<Child>,
    pub buffer: Vec<u8>,
    /// When the event loop last looked.
    pub attended_at: Instant,
    /// Whether the minder has been here since.
    pub was_minded: bool,
    exits_seen: u64,
}

impl Brood {
    pub fn new() -> Self {
        let (buffer, exits_seen) = (vec![0; READ_BYTES], signals::child_exits());
        Self { children: Vec::new(), buffer, attended_at: Instant::now(), was_minded: false, exits_seen }
    }

    pub fn has_unseen_exit(&self) -> bool {
        self.exits_seen != signals::child_exits()
    }

    pub fn inspect(&mut self) {
        let exits = signals::child_exits();
        let may_have_exited = std::mem::replace(&mut self.exits_seen, exits) != exits;
        self.children.iter_mut().for_each(|child| child.inspect(may_have_exited));
    }

    /// Returns whether there was output, in which case more is likely to wait.
    fn mind(&mut self) -> bool {
        let untold = |children: &[Child]| children.iter().map(Child::untold_bytes).sum::<usize>();
        let before = untold(&self.children);
        if before < MOST_UNTOLD_BYTES {
            self.children.iter_mut().for_each(|child| child.drain(&mut self.buffer));
        }
        self.inspect();
        self.was_minded = true;
        untold(&self.children) >= before + READ_BYTES / 2
    }
}

/// The thread ends when the brood is dropped. Without one the sweep still works, so a failure to start it is passed over.
pub fn start(brood: &Arc<Mutex<Brood>>) {
    let brood = Arc::downgrade(brood);
    _ = thread::Builder::new().spawn(move || watch(&brood));
}

fn watch(brood: &Weak<Mutex<Brood>>) {
    while let Some(brood) = brood.upgrade() {
        let is_busy = brood.try_lock().is_ok_and(|mut brood| brood.attended_at.elapsed() > ROUND && brood.mind());
        drop(brood);
        thread::sleep(if is_busy { ROUND / 20 } else { ROUND });
    }
}
