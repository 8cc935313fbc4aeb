//! Waits for a lock that another process holds, and tells the user which process that is.

use std::cell::{Cell, RefCell};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};

use super::{cancellation, file_locks};
use crate::model::process;

/// The longest pause between two tries. It is short, because a fast sweep leaves only short gaps between its writes.
const PAUSE: Duration = Duration::from_millis(5);
const TELL_USER_AFTER: Duration = Duration::from_secs(2);
/// This is long, because giving up would end a night's work.
const GIVE_UP_AFTER: Duration = Duration::from_secs(600);

thread_local! {
    /// SQLite's busy handler is a plain function, so this is how it learns which database it waits for.
    static DATABASE: RefCell<PathBuf> = RefCell::default();
    static CALLER_WAITS: Cell<bool> = const { Cell::new(false) };
}

/// What to call for each second of a wait.
static ON_LONG_WAIT: OnceLock<Box<dyn Fn() + Send + Sync>> = OnceLock::new();

/// Has `tell` called once for each second that this process waits for a lock.
pub fn on_long_wait(tell: impl Fn() + Send + Sync + 'static) {
    _ = ON_LONG_WAIT.set(Box::new(tell));
}

/// Names the database that this thread's waits are for.
pub fn set_database(path: &Path) {
    DATABASE.set(path.to_owned());
}

/// SQLite calls this while a lock is taken. It returns whether to try again.
pub fn busy_handler(attempt: i32) -> bool {
    !CALLER_WAITS.get() && pause(attempt)
}

/// Runs a statement so that it fails at once if a lock is taken. The caller can then [`pause`] and try again.
pub fn without_waiting<T>(statement: impl FnOnce() -> T) -> T {
    CALLER_WAITS.set(true);
    let result = statement();
    CALLER_WAITS.set(false);
    result
}

/// Sleeps before the next try at a lock. It returns false when it is time to give up.
pub fn pause(attempt: i32) -> bool {
    let waited = PAUSE * attempt.unsigned_abs();
    if let Some(tell) = ON_LONG_WAIT
        .get()
        .filter(|_| attempt > 0 && waited.subsec_nanos() == 0)
    {
        tell();
    }
    if waited == TELL_USER_AFTER && has_room_on_stderr() {
        let blocker = DATABASE.with_borrow(|path| file_locks::blocking_process(path));
        _ = writeln!(
            std::io::stderr(),
            "waiting for the database, which is locked by {}",
            process::describe(blocker.unwrap_or(0))
        );
    }
    std::thread::sleep(PAUSE.min(Duration::from_micros(100) * (attempt.unsigned_abs() + 1)));
    waited < GIVE_UP_AFTER && !cancellation::is_cancelled()
}

/// Tells whether stderr can be written without blocking. A process that waits for one lock may hold another, so it must
/// not wait for a reader of its messages too.
fn has_room_on_stderr() -> bool {
    let stderr = std::io::stderr();
    rustix::event::poll(
        &mut [PollFd::new(&stderr, PollFlags::OUT)],
        Some(&Timespec::default()),
    ) == Ok(1)
}
