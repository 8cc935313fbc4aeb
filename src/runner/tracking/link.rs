//! Starts the recorder, and holds the line to it.

use std::io::{self, PipeReader};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::mpsc::Sender;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use super::messages::{self, Order, Report};
use crate::files;

/// A recorder that takes nothing for this long is given up. It has a thread that does nothing but read.
const PATIENCE: Duration = Duration::from_secs(5);

/// Which of the two processes this is.
pub enum Side {
    Foreground(Link),
    Recorder(UnixStream),
}

/// Something that wakes the foreground process.
pub enum Wake {
    Order(Order),
    /// The recorder has exited, and all its messages have been shown.
    RecorderGone,
    Signal(i32),
}

/// The foreground process's line to the recorder.
#[derive(Default)]
pub struct Link {
    /// This is `None` once the recorder has failed.
    socket: Mutex<Option<UnixStream>>,
    /// What the recorder prints.
    notes: Option<PipeReader>,
}

/// Splits the process. It must not have started a thread or opened the database yet.
pub fn split() -> io::Result<Side> {
    let (own_end, recorders_end) = UnixStream::pair()?;
    own_end.set_write_timeout(Some(PATIENCE))?;
    let (notes, notes_writer) = io::pipe()?;
    let nothing = files::open(Path::new("/dev/null"))?;
    // SAFETY: the process has one thread, so the child finds no lock held.
    match unsafe { libc::fork() } {
        ..0 => Err(io::Error::last_os_error()),
        0 => {
            // In a session of its own, Ctrl-Z cannot suspend it while it holds a lock, and Ctrl-C does not end it.
            _ = rustix::process::setsid();
            _ = rustix::stdio::dup2_stdin(nothing);
            _ = rustix::stdio::dup2_stdout(&notes_writer);
            _ = rustix::stdio::dup2_stderr(notes_writer);
            drop((own_end, notes));
            files::close_inherited(recorders_end.as_raw_fd());
            Ok(Side::Recorder(recorders_end))
        }
        _ => Ok(Side::Foreground(Link {
            socket: Mutex::new(Some(own_end)),
            notes: Some(notes),
        })),
    }
}

impl Link {
    /// Starts the threads that pass on the recorder's orders and what it prints.
    pub fn listen(&mut self, wakes: Sender<Wake>) -> io::Result<()> {
        let socket = self
            .socket
            .get_mut()
            .unwrap_or_else(PoisonError::into_inner);
        let (Some(socket), Some(mut notes)) = (socket, self.notes.take()) else {
            return Err(io::ErrorKind::NotConnected.into());
        };
        let socket = socket.try_clone()?;
        let show = move || {
            io::copy(&mut notes, &mut io::stderr())
                .or_else(|_| io::copy(&mut notes, &mut io::sink()))
        };
        let shower = std::thread::Builder::new().spawn(show)?;
        let listen = move || {
            while let Some((order, _)) = messages::receive(&socket) {
                _ = wakes.send(Wake::Order(order));
            }
            _ = shower.join();
            _ = wakes.send(Wake::RecorderGone);
        };
        std::thread::Builder::new().spawn(listen).map(drop)
    }

    /// Sends a report, unless the recorder has failed.
    pub fn send(&self, report: &Report, bytes: &[u8]) {
        let mut socket = self.socket.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(failed) =
            socket.take_if(|socket| messages::send(socket, report, bytes).is_err())
        {
            _ = failed.shutdown(std::net::Shutdown::Write);
        }
    }

    pub fn is_broken(&self) -> bool {
        self.socket
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .is_none()
    }
}
