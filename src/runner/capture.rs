//! This module keeps the logs of one child until they are stored.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use super::log::LogBuffer;
use super::reading::final_exception;
use crate::files;
use crate::model::error::Result;
use crate::model::git_ignore::create_ignored_folder;
use crate::model::ids::RunId;
use crate::model::run::Stream;
use crate::store::Store;

/// This many bytes from the end of each stream are kept for the report of a failure.
const TAIL_BYTES: usize = 2000;

/// A capture holds what a child has printed, until it is stored.
#[derive(Default)]
pub struct Capture {
    logs: [LogBuffer; 2],
    tails: [Vec<u8>; 2],
}

impl Capture {
    pub fn feed(&mut self, stream: Stream, bytes: &[u8]) {
        self.logs[stream as usize].push(bytes);
        let tail = &mut self.tails[stream as usize];
        tail.extend(&bytes[bytes.len().saturating_sub(TAIL_BYTES)..]);
        tail.drain(..tail.len().saturating_sub(TAIL_BYTES));
    }

    pub fn stderr_tail(&self) -> &[u8] {
        &self.tails[Stream::Stderr as usize]
    }

    pub fn has_stdout(&self) -> bool {
        self.logs[Stream::Stdout as usize].length > 0
    }

    /// Returns the exception if stderr ends with a traceback. If stderr is empty, as after `2>&1`, it looks at stdout.
    pub fn final_exception(&self) -> Option<String> {
        let last = self.tails.iter().rfind(|tail| !tail.is_empty())?;
        final_exception(last)
    }

    pub fn is_flushed(&self) -> bool {
        self.logs.iter().all(LogBuffer::is_flushed)
    }

    /// Stores the bytes that have come since the last flush.
    pub fn flush(&mut self, store: &Store, run: &RunId) -> Result<()> {
        for stream in [Stream::Stdout, Stream::Stderr] {
            self.logs[stream as usize].flush(store, run, stream)?;
        }
        Ok(())
    }
}

/// A file that gets all that a stage run prints, since its stored log may lack the middle.
pub struct StdoutCopy {
    path: PathBuf,
    file: Option<File>,
}

impl StdoutCopy {
    /// Creates the file. If that or a later write fails, there is no file, and it is made from the log when it is needed.
    pub fn create(path: PathBuf) -> Self {
        let folder = path.parent().map_or(Ok(()), create_ignored_folder);
        Self {
            file: folder.and_then(|()| files::create(&path)).ok(),
            path,
        }
    }

    pub fn write(&mut self, bytes: &[u8]) {
        if self
            .file
            .take_if(|file| file.write_all(bytes).is_err())
            .is_some()
        {
            _ = std::fs::remove_file(&self.path);
        }
    }

    pub fn discard(self) {
        _ = std::fs::remove_file(self.path);
    }
}
