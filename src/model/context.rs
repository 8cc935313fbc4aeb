//! The conditions that a run started under, and the reasons for which a run can become outdated.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::code::Code;
use super::point::Texts;
use super::script_code::{PartRole, ScriptCode, Sources};
use super::text::named_enum;

named_enum!(
    /// Why a finished run is no longer current.
    Outdated, "cause" { Control = "control", Input = "input", Code = "code", Stage = "stage", Duplicate = "duplicate" }
);

impl Outdated {
    /// Whether the run's result no longer counts at all. One under an earlier control does, since people loop over a
    /// control to compare its values.
    pub fn supersedes(self) -> bool {
        self != Self::Control
    }
}

/// The controls, inputs, command and code that a run started under. Runs that agree share one stored copy.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Context {
    pub controls: Texts,
    /// The SHA-256 of each input, by its path.
    pub inputs: Texts,
    /// A hash of the command before its placeholders are filled, or `None` for a run made by hand.
    pub command_fingerprint: Option<String>,
    /// A salted hash of the option `env` before its placeholders are filled.
    pub env: Option<String>,
    pub code: Option<Code>,
    pub assumed: Assumed,
    pub is_imported: bool,
    /// The name of the stage, if its runs are stage runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stage: Option<String>,
    /// This is set for the runs of `exp track`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tracked: Option<Tracked>,
}

/// What a sweep has to know of a tracked run, besides its command, before it takes the run over.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tracked {
    /// The variables of `--var`.
    pub given: Texts,
    /// The SHA-256 of each config file, by its path.
    pub configs: Texts,
}

/// Conditions that were declared after a run had started, and that exp assumes for it anyway. For example, when you add
/// a control, exp assumes that earlier runs used its first value, so nothing runs again.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Assumed {
    pub controls: Texts,
    pub inputs: Texts,
    pub code: Option<Code>,
    /// The `inputs` that were modified after the run had started, so the assumed hash may be wrong.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub unverified_inputs: BTreeSet<String>,
    /// The inputs that the last sweep listed in place of one that the run had. The run never used them.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub substitute_inputs: BTreeSet<String>,
    /// For each code file, the other hashes that `exp accept` has declared to give the same results.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub accepted: BTreeMap<Rc<str>, BTreeSet<Rc<str>>>,
    /// The code files that only the commands of other points name. Their edits do not concern the run.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub unused_files: BTreeSet<Rc<str>>,
    /// The versions of the script that count as the run's, oldest first. Each was accepted, or is the first that a
    /// sweep saw after a run whose own version was not recorded.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scripts: Vec<ScriptCode>,
    /// The sources of the script that `exp accept` has accepted. The next sweep turns them into one of `scripts`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub accepted_sources: Sources,
}

impl Assumed {
    /// Whether the run stays valid if a code file has this hash. It does if it never used the file, or if that version
    /// was accepted.
    pub fn tolerates(&self, name: &str, hash: &str) -> bool {
        self.unused_files.contains(name) || self.has_accepted(name, hash)
    }

    /// Whether `exp accept` has declared that the version of a code file with this hash gives the same results.
    pub fn has_accepted(&self, name: &str, hash: &str) -> bool {
        self.accepted
            .get(name)
            .is_some_and(|hashes| hashes.contains(hash))
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl Context {
    /// Whether exp may add assumptions to this context. It does so only for runs that a call launched in this database.
    pub fn takes_assumptions(&self) -> bool {
        self.command_fingerprint.is_some() && !self.is_imported && self.tracked.is_none()
    }

    /// Returns the inputs that the runs had, followed by the assumed ones.
    pub fn all_inputs(&self) -> impl Iterator<Item = (&String, &String)> {
        self.inputs.iter().chain(&self.assumed.inputs)
    }

    pub fn has_input(&self, path: &str) -> bool {
        self.inputs.contains_key(path) || self.assumed.inputs.contains_key(path)
    }

    /// Returns the code that the runs had, or else the assumed code.
    pub fn any_code(&self) -> Option<&Code> {
        self.code.as_ref().or(self.assumed.code.as_ref())
    }

    /// Returns the version of the script that the runs had, if it was recorded.
    pub fn own_script(&self) -> Option<&ScriptCode> {
        self.code.as_ref()?.script.as_ref()
    }

    /// Lists the versions of the script that count as the runs' own, oldest first.
    pub fn scripts(&self) -> impl Iterator<Item = &ScriptCode> {
        self.own_script().into_iter().chain(&self.assumed.scripts)
    }

    /// Whether the runs of both did the same work, however their results were read and whatever else the script held.
    pub fn has_same_work(&self, other: &Self) -> bool {
        let without_script = |context: &Self| {
            let mut context = context.clone();
            context.code.iter_mut().for_each(|code| code.script = None);
            context
        };
        let scripts = self.own_script().zip(other.own_script());
        without_script(self) == without_script(other)
            && scripts.is_none_or(|(own, other)| {
                own.agrees_with(other, PartRole::Function)
                    && (!own.writes_files || own.agrees_with(other, PartRole::Command))
            })
    }
}
