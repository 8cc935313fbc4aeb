//! What the primitives share, and how an error keeps its exit code on its way through Lua as a plain string.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashSet;
use std::rc::Rc;
use std::time::Instant;

use super::fault::Fault;
use super::source::Source;
use crate::model::error::{Error, Result};
use crate::report::progress::Reporter;
use crate::runner::{Session, signals};

pub struct Workspace {
    pub session: Rc<Session>,
    pub reporter: Rc<Reporter>,
}

pub struct Host {
    pub source: Source,
    /// `None` while a template is only being looked at.
    workspace: Option<Workspace>,
    /// When the `fn` that is running times out.
    pub deadline: Cell<Option<Instant>>,
    /// How many more times the hook may fire.
    pub budget: Cell<u64>,
    /// Whether a dry run has kept from the script something that a real one would have given it.
    pub lacks_results: Cell<bool>,
    /// What Lua complained of in the latest error, unless the script or exp raised that one.
    pub fault: Cell<Option<Fault>>,
    /// The numbers of many digits among the values of stored runs, once a script has asked for them.
    pub long_numbers: OnceCell<HashSet<String>>,
    exit: Cell<Option<u8>>,
    last_raised: RefCell<Option<(String, u8)>>,
}

impl Host {
    pub fn new(source: Source, workspace: Option<Workspace>) -> Self {
        let (deadline, lacks_results, fault, long_numbers, exit, last_raised) = Default::default();
        Self {
            source,
            workspace,
            deadline,
            budget: Cell::new(u64::MAX),
            lacks_results,
            fault,
            long_numbers,
            exit,
            last_raised,
        }
    }

    pub fn is_sandboxed(&self) -> bool {
        self.workspace.is_none()
    }

    pub fn workspace(&self) -> Result<&Workspace> {
        let why = "a template must return its table without running anything; do the work in its 'run'";
        self.workspace.as_ref().ok_or_else(|| Error::invalid(why))
    }

    /// Notes that the script is about to get results, which are incomplete if a dry run has passed over points.
    pub fn note_use_of_results(&self) {
        if self.workspace.as_ref().is_some_and(|workspace| workspace.reporter.has_unrun_points()) {
            self.lacks_results.set(true);
        }
    }

    pub fn is_overdue(&self) -> bool {
        self.deadline.get().is_some_and(|deadline| deadline <= Instant::now())
    }

    /// Fails once the script has to end, whatever it catches.
    pub fn check_fatal(&self) -> Result<()> {
        signals::check()?;
        self.exit.get().map_or(Ok(()), |code| Err(Error::Exit { code }))
    }

    /// Why no `pcall` may go on, if that is so.
    pub fn stop_reason(&self) -> Option<String> {
        let spent = (self.budget.get() == 0).then(|| "it exceeded the instruction limit for a template".into());
        let fatal = self.check_fatal().err().map(|error| error.to_string());
        fatal.or(spent).or_else(|| self.is_overdue().then(|| "timed out".into()))
    }

    /// The message that Lua gets for an error.
    pub fn raise(&self, error: &Error, position: Option<String>) -> String {
        let message = match (error, position) {
            (Error::Script { .. }, _) | (_, None) => error.to_string(),
            (_, Some(position)) => format!("{position}: {error}"),
        };
        if let Error::Exit { code } = error {
            self.exit.set(Some(*code));
        }
        self.last_raised.replace(Some((message.clone(), error.exit_code())));
        message
    }

    fn raised(&self, message: &str) -> bool {
        self.last_raised.borrow().as_ref().is_some_and(|(own, _)| message.contains(own))
    }

    /// The error for a message that has come out of Lua.
    pub fn recover(&self, message: String) -> Error {
        let code = self.last_raised.borrow().as_ref().filter(|_| self.raised(&message)).map_or(1, |raised| raised.1);
        self.check_fatal().err().unwrap_or(Error::Script { message, code })
    }
}
