//! What a view of the page is given, and what it returns.

use std::fs::File;

use serde::Serialize;

use crate::model::error::Result;
use crate::store::Store;

/// Where the page is shown.
#[derive(Clone, Copy, PartialEq)]
pub enum Medium {
    /// `exp ui` serves it.
    Live,
    /// It is a file, which may be shared. So it leaves out commands and paths, and logs if it is asked to.
    File { with_logs: bool },
}

/// What a view reads from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub store: &'a Store,
    pub medium: Medium,
    /// The shell words that call exp on this database, for the commands that the reader can copy.
    pub exp: &'a str,
}

impl Source<'_> {
    /// Tells whether an answer may hold text from a run's logs or artifacts.
    pub fn shows_logs(self) -> bool {
        self.medium != Medium::File { with_logs: false }
    }
}

/// The answer of a view.
pub enum Reply {
    Json(String),
    /// Bytes that the browser may save or show as an image, but never opens as a page.
    Download(File),
}

impl Reply {
    pub fn json(answer: &impl Serialize) -> Result<Self> {
        Ok(Self::Json(serde_json::to_string(answer)?))
    }
}
