//! The warnings about reusing the runs that a sweep skips, and their wording.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::model::text::{a_few, counted};

const MOST_WARNINGS: usize = 5;

/// Counts the skipped points for each reason to distrust their runs.
#[derive(Default)]
pub struct ReuseWarnings {
    pub other_code: u64,
    /// The files in which their code differs from today's.
    pub changed_files: BTreeSet<Rc<str>>,
    /// The runs that started before the last change to an input that they did not declare.
    pub unverified: u64,
    pub unverified_inputs: BTreeSet<String>,
    /// The runs that had another version of a presumed output, which is a file that changed during a sweep.
    pub before_presumed_output: u64,
    pub presumed_outputs: BTreeSet<Rc<str>>,
    /// The runs for which an edit was ignored, because only other points name the file.
    pub unaffected: u64,
    pub files_of_other_points: BTreeSet<Rc<str>>,
    /// The runs whose results were read with another `parse`, `metrics` or `pattern`.
    pub other_reading: u64,
    pub changed_readers: BTreeSet<Rc<str>>,
    /// The runs that used other commands for these stages, or lacked them.
    pub other_stages: u64,
    pub changed_stages: BTreeSet<Rc<str>>,
    pub other_command: u64,
    pub other_env: u64,
    /// The runs that finished before one of the current controls or inputs was declared.
    pub unchecked: u64,
    /// Whether exp has just assumed that some runs had the current code.
    pub has_assumed_code: bool,
    /// The runs that had failed because no output was found, and that have just been read again.
    pub reread: u64,
    /// The finished runs whose results have just been read again.
    pub refreshed: u64,
    /// Those for which that gave no output, so that they keep their old one.
    pub unreadable: u64,
    pub warnings: Vec<String>,
}

impl ReuseWarnings {
    pub fn add(&mut self, other: Self) {
        self.other_code += other.other_code;
        self.changed_files.extend(other.changed_files);
        self.unverified += other.unverified;
        self.unverified_inputs.extend(other.unverified_inputs);
        self.before_presumed_output += other.before_presumed_output;
        self.presumed_outputs.extend(other.presumed_outputs);
        self.unaffected += other.unaffected;
        self.files_of_other_points
            .extend(other.files_of_other_points);
        self.other_command += other.other_command;
        self.other_env += other.other_env;
        self.other_stages += other.other_stages;
        self.changed_stages.extend(other.changed_stages);
        self.unchecked += other.unchecked;
        self.other_reading += other.other_reading;
        self.changed_readers.extend(other.changed_readers);
        self.reread += other.reread;
        self.refreshed += other.refreshed;
        self.unreadable += other.unreadable;
        self.warnings.extend(other.warnings);
        self.has_assumed_code |= other.has_assumed_code;
    }

    pub fn notes(&self) -> Vec<String> {
        let refresh = "--refresh runs those again, and --rerun every point";
        let counts = [
            (
                self.other_code,
                format!(
                    "used other code (changed: {}); --refresh runs those again, and `exp accept` keeps them",
                    a_few(&self.changed_files)
                ),
            ),
            (
                self.other_reading,
                format!(
                    "used other code to read the results (changed: {}); --refresh reads the stored logs again",
                    a_few(&self.changed_readers)
                ),
            ),
            (
                self.unreadable,
                "gave no output when read again, so the old output stays; correct 'parse', 'metrics', 'pattern' or 'per_case', or use --rerun".into(),
            ),
            (
                self.unverified,
                format!(
                    "started before an added input was last modified ({}); --refresh runs those again, and `exp accept` keeps them",
                    a_few(&self.unverified_inputs)
                ),
            ),
            (
                self.before_presumed_output,
                format!(
                    "had another version of {}, which changed during a sweep and was treated as output; \
                     if you edited it, list it in 'inputs' (--input) to run those again; otherwise `exp accept` ends this note",
                    a_few(&self.presumed_outputs)
                ),
            ),
            (
                self.unaffected,
                format!(
                    "did not name {}, so exp does not count that edit for them; \
                     if they read it all the same, list it in 'inputs' (--input) and add --refresh",
                    a_few(&self.files_of_other_points)
                ),
            ),
            (
                self.other_command,
                format!("used another command; {refresh}"),
            ),
            (self.other_stages, format!("did not have today's version of the stage {}; --refresh runs that, and what follows it", a_few(&self.changed_stages))),
            (self.other_env, format!("used another 'env'; {refresh}")),
            (
                self.unchecked,
                "predated a control or 'inputs'; --rerun runs every point again".into(),
            ),
        ];
        let told = counts.iter().filter(|(count, _)| *count > 0);
        let assumed = "skipped runs whose code was not recorded are assumed to have had the current code; edits are noticed from now on";
        let notes = told.map(|(count, what)| format!("{} {what}", counted(*count, "skipped run")));
        let reread = format!(
            "read the results of {} that had no output, without launching again",
            counted(self.reread, "stored run")
        );
        let refreshed = format!(
            "read the results of {} again, without launching",
            counted(self.refreshed, "stored run")
        );
        notes
            .chain((self.refreshed > 0).then_some(refreshed))
            .chain((self.reread > 0).then_some(reread))
            .chain(self.warnings.iter().take(MOST_WARNINGS).cloned())
            .chain(self.has_assumed_code.then(|| assumed.to_owned()))
            .collect()
    }
}
