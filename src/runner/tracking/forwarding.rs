//! Passes on the signals that only exp has been sent.
//!
//! The program is in exp's process group, so it gets Ctrl-C and `kill %1` by itself, and a second SIGINT could abort the
//! checkpoint that the first one started. A handler cannot tell whether a signal went to the group. So an idle *witness*
//! process stays in the group too, and exp asks it whether it has had the same signal.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

/// The line to the witness, if it could be started.
pub struct Witness(Option<UnixStream>);

impl Witness {
    /// Starts the witness, which ends when this process does. This process must not have started a thread yet.
    pub fn start() -> Self {
        let Ok((own_end, other_end)) = UnixStream::pair() else {
            return Self(None);
        };
        // SAFETY: the process has one thread, so the child finds no lock held.
        if unsafe { libc::fork() } == 0 {
            drop(own_end);
            crate::files::close_inherited(std::os::fd::AsRawFd::as_raw_fd(&other_end));
            answer(other_end);
        }
        _ = own_end.set_read_timeout(Some(Duration::from_secs(1)));
        Self(Some(own_end))
    }

    /// Tells whether a signal that exp has just had went to its whole process group.
    pub fn has_had(&mut self, signal: i32) -> bool {
        let mut byte = [signal as u8];
        self.0.take_if(|line| {
            line.write_all(&byte)
                .and_then(|()| line.read_exact(&mut byte))
                .is_err()
        });
        self.0.is_some() && byte == [1]
    }
}

/// Keeps every signal pending, and takes each one that it is asked about.
fn answer(mut line: UnixStream) -> ! {
    // SAFETY: each set is initialised before it is read, and `_exit` runs none of the parent's clean-up.
    unsafe {
        let mut set: libc::sigset_t = std::mem::zeroed();
        libc::sigfillset(&mut set);
        libc::sigprocmask(libc::SIG_SETMASK, &set, std::ptr::null_mut());
        let mut byte = [0];
        while line.read_exact(&mut byte).is_ok() {
            let signal = i32::from(byte[0]);
            libc::sigpending(&mut set);
            let is_pending = libc::sigismember(&set, signal) == 1;
            if is_pending {
                libc::sigemptyset(&mut set);
                libc::sigaddset(&mut set, signal);
                libc::sigwait(&set, &mut 0);
            }
            _ = line.write_all(&[u8::from(is_pending)]);
        }
        libc::_exit(0)
    }
}

/// Does what a signal does to a process without a handler. It returns if that is to suspend the process.
pub fn act_by_default(signal: i32) {
    // SAFETY: zeros are a valid action, which is the default one, and the old action is put back as it was.
    unsafe {
        let [default, mut handler]: [libc::sigaction; 2] = std::mem::zeroed();
        libc::sigaction(signal, &default, &mut handler);
        libc::raise(signal);
        libc::sigaction(signal, &handler, std::ptr::null_mut());
    }
}
