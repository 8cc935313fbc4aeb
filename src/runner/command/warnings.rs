//! Warnings about commands, each of which a process gives once.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::placeholders::NearMiss;
use crate::model::text::{excerpt, is_shell_safe, printable};
use crate::runner::observer::Observer;

/// A hash of a command, and the name of a variable.
type CommandVariable = (u64, Rc<str>);

/// The warnings that wait to be shown, and what has been warned about already.
#[derive(Default)]
pub struct Warnings {
    pending: RefCell<Vec<String>>,
    has_warned_of_second_shell: Cell<bool>,
    /// The texts that [`Self::once`] has been given.
    given: RefCell<HashSet<String>>,
    /// The first value of each variable that a command does not use.
    first_values: RefCell<HashMap<CommandVariable, Rc<str>>>,
    unused: RefCell<HashSet<Rc<str>>>,
    pending_unused: RefCell<Vec<String>>,
}

impl Warnings {
    /// Notes that a second shell gets `value` as code.
    pub(super) fn passed_to_second_shell(&self, name: &str, value: &str) {
        if !is_shell_safe(value) && !self.has_warned_of_second_shell.replace(true) {
            let value = excerpt(value, 60);
            self.pending.borrow_mut().push(format!(
                "a second shell reads the value '{value}' of {{{name}}} as code; to pass it as data, \
                 write sh -c '... \"$1\"' sh {{{name}}}, or use 'stdin' with ssh"
            ));
        }
    }

    /// Adds a warning, unless this process has had the same one before.
    pub fn once(&self, text: String) {
        if self.given.borrow_mut().insert(text.clone()) {
            self.pending.borrow_mut().push(text);
        }
    }

    /// Moves the warnings that wait here to `other`.
    pub(super) fn hand_over(&self, other: &Self) {
        for text in self.pending.take() {
            other.once(text);
        }
    }

    pub(super) fn near_miss(&self, NearMiss { written, meant }: &NearMiss) {
        self.once(format!(
            "{{{written}}} names no variable and is passed on as text; did you mean {{{meant}}}?"
        ));
    }

    /// Whether there is still room to remember values. If different points get the same command, that usually shows
    /// early.
    pub(super) fn looks_for_unused(&self) -> bool {
        self.first_values.borrow().len() < 20_000
    }

    /// Records a value that `command` has no placeholder for. It warns only when the same command gets a second value.
    pub(super) fn unused(&self, command: u64, name: &Rc<str>, value: &Rc<str>) {
        if self.unused.borrow().contains(name) {
            return;
        }
        if self
            .first_values
            .borrow_mut()
            .entry((command, name.clone()))
            .or_insert_with(|| value.clone())
            != value
        {
            self.unused.borrow_mut().insert(name.clone());
            self.pending_unused
                .borrow_mut()
                .push(format!("{{{}}}", printable(name)));
        }
    }

    /// Shows the warnings that have come up since the last call.
    pub fn show(&self, observer: &mut dyn Observer) {
        for text in self.pending.take() {
            observer.note(&text);
        }
        let unused = self.pending_unused.take();
        if !unused.is_empty() {
            observer.note(&format!(
                "the command has no placeholder {}, so it is the same for different values; \
                 the child can also read them from EXP_PARAMS",
                unused.join(" or ")
            ));
        }
    }
}
