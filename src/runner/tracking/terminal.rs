//! The pseudo-terminal that a tracked program prints to.
//!
//! Only its output goes there. Its stdin and its controlling terminal stay the user's, so that the kernel and the shell
//! deal with Ctrl-C, Ctrl-Z, `fg`, passwords and what is typed ahead, just as they do without exp.

use std::ffi::CString;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::ptr::null_mut;

use rustix::fs::{Mode, OFlags};
use rustix::io::{Errno, FdFlags, fcntl_setfd};
use rustix::process::{Signal, getpgrp, kill_current_process_group};
use rustix::termios::{
    OptionalActions, OutputModes, SpecialCodeIndex, Termios, tcgetattr, tcgetpgrp, tcgetwinsize,
    tcsetattr, tcsetwinsize, ttyname,
};

/// Keeps a pseudo-terminal and the user's terminal alike.
pub struct Mirror {
    real: BorrowedFd<'static>,
    master: OwnedFd,
    slave_path: Option<CString>,
    /// The modes that the pseudo-terminal had at the start, and at the last look.
    first: Termios,
    last: Termios,
    /// The modes of the user's terminal, for as long as the program has set others.
    saved: Option<Termios>,
}

fn are_alike(one: &Termios, other: &Termios) -> bool {
    let modes = |it: &Termios| {
        let timing =
            [SpecialCodeIndex::VMIN, SpecialCodeIndex::VTIME].map(|code| it.special_codes[code]);
        (it.input_modes, it.output_modes, it.local_modes, timing)
    };
    modes(one) == modes(other)
}

impl Mirror {
    /// Opens a pseudo-terminal like `real`. Returns exp's end of it, the program's end, and the mirror.
    pub fn open(real: BorrowedFd<'static>) -> io::Result<(OwnedFd, OwnedFd, Self)> {
        let (mut master, mut slave) = (0, 0);
        // SAFETY: `openpty` accepts null for the name, the modes and the size, and on success gives two new descriptors.
        let (master, slave) = unsafe {
            if libc::openpty(&mut master, &mut slave, null_mut(), null_mut(), null_mut()) != 0 {
                return Err(io::Error::last_os_error());
            }
            (OwnedFd::from_raw_fd(master), OwnedFd::from_raw_fd(slave))
        };
        fcntl_setfd(&master, FdFlags::CLOEXEC)?;
        fcntl_setfd(&slave, FdFlags::CLOEXEC)?;
        // The user's terminal turns a line feed into CR LF, so the log gets the bytes that the program wrote.
        let mut modes = tcgetattr(real)?;
        modes.output_modes.remove(OutputModes::OPOST);
        tcsetattr(&slave, OptionalActions::Now, &modes)?;
        tcsetwinsize(&master, tcgetwinsize(real)?)?;
        let first = tcgetattr(&master)?;
        let mirror = Self {
            real,
            master: master.try_clone()?,
            slave_path: ttyname(&slave, Vec::new()).ok(),
            last: first.clone(),
            first,
            saved: None,
        };
        Ok((master, slave, mirror))
    }

    /// Copies a new size to the pseudo-terminal, and new modes from it. curses sets its modes on the output.
    pub fn update(&mut self) {
        if let (Ok(now), Ok(before)) = (tcgetwinsize(self.real), tcgetwinsize(&self.master))
            && (now.ws_row, now.ws_col) != (before.ws_row, before.ws_col)
        {
            _ = tcsetwinsize(&self.master, now);
            // The program has had the terminal's own signal, but may then have read the old size.
            _ = kill_current_process_group(Signal::WINCH);
        }
        self.pass_on_keys();
        let Ok(mut modes) = tcgetattr(self.master.as_fd()) else {
            return;
        };
        if are_alike(&modes, &std::mem::replace(&mut self.last, modes.clone())) {
            return;
        }
        if are_alike(&modes, &self.first) {
            return self.restore();
        }
        self.saved = self.saved.take().or_else(|| tcgetattr(self.real).ok());
        if let Some(saved) = &self.saved {
            modes.output_modes |= saved.output_modes & OutputModes::OPOST;
            _ = tcsetattr(self.real, OptionalActions::Now, &modes);
        }
    }

    /// Gives what has been typed to a process that waits for it on the pseudo-terminal. Pagers read keys from stderr.
    fn pass_on_keys(&self) {
        let has_keys = rustix::io::ioctl_fionread(self.real).is_ok_and(|bytes| bytes > 0);
        let mut keys = [0; 256];
        if has_keys
            && !self.is_in_background()
            && self.has_reader()
            && let Ok(length) = rustix::io::read(self.real, &mut keys)
        {
            _ = rustix::io::write(&self.master, &keys[..length]);
        }
    }

    /// On Linux a read of no bytes would block only if another process is blocked in a read.
    fn has_reader(&self) -> bool {
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let slave = self
            .slave_path
            .as_ref()
            .and_then(|path| rustix::fs::open(path, flags, Mode::empty()).ok());
        slave.is_some_and(|slave| rustix::io::read(slave, &mut [0u8; 0]) == Err(Errno::AGAIN))
    }

    fn is_in_background(&self) -> bool {
        tcgetpgrp(self.real).is_ok_and(|group| group != getpgrp())
    }

    fn restore(&mut self) {
        if let Some(saved) = self.saved.take().filter(|_| !self.is_in_background()) {
            _ = tcsetattr(self.real, OptionalActions::Now, &saved);
        }
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.restore();
    }
}
