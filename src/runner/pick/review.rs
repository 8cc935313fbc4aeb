//! Compares finished runs with the current code and command.

use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use super::review_inputs::RUNS_PER_TRANSACTION;
use super::review_script::ScriptReview;
use crate::code::LaunchedWork;
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::{Point, PointKey};
use crate::model::run_paths::RunPaths;
use crate::model::script_code::PartRole;
use crate::model::space::Space;
use crate::request::{RunContext, RunOptions};
use crate::results::ledger::{Ledger, LedgerEntry};
use crate::runner::changes::ChangeFinder;
use crate::runner::code_tracking::CodeTracking;
use crate::runner::command::Preparer;
use crate::runner::invoking::{had_invocation, invoke, vars_of_stored_run};
use crate::runner::reuse_warnings::ReuseWarnings;
use crate::runner::signals;
use crate::runner::stages::Stages;

/// What becomes of a point that is done.
#[derive(PartialEq)]
pub enum Reuse {
    Keep,
    /// Its results have to be read again, or else it has to run again.
    ReadAgain,
    RunAgain,
}

/// What is known to differ between two invocations. With neither, a function has returned another command.
#[derive(Clone, Copy)]
struct OtherInvocation {
    command: bool,
    env: bool,
}

/// Finds the points that are done, but whose code or command has changed since.
pub struct Review<'a> {
    pub reuse_warnings: ReuseWarnings,
    code: CodeTracking<'a>,
    options: &'a RunOptions,
    preparer: &'a Preparer<'a>,
    stages: Option<Stages<'a>>,
    finder: ChangeFinder<'a>,
    /// The ids of the contexts that have been met.
    met: HashSet<u32>,
    /// The points under review, until the files that their commands name have been noted.
    planned: Option<&'a Space>,
    /// The last list of changed files that was added to the warnings. Most runs share it with the run before.
    last_changes: Rc<BTreeSet<Rc<str>>>,
    /// The runs that stay valid because the edited files belong to other points, each with those files.
    unaffected: Vec<(PointKey, LedgerEntry, BTreeSet<Rc<str>>)>,
    script: ScriptReview<'a>,
}

impl<'a> Review<'a> {
    pub fn new(
        code: CodeTracking<'a>,
        options: &'a RunOptions,
        preparer: &'a Preparer<'a>,
        stages: Option<Stages<'a>>,
    ) -> Self {
        Self {
            reuse_warnings: ReuseWarnings::default(),
            code,
            options,
            preparer,
            stages,
            finder: ChangeFinder::new(code),
            met: HashSet::new(),
            planned: None,
            last_changes: Rc::default(),
            unaffected: Vec::new(),
            script: ScriptReview::new(code, &options.parse),
        }
    }

    /// Starts the review of a whole space, for which the code tracker looks at the files afresh.
    pub fn begin_call(self, space: &'a Space) -> Result<Self> {
        if let Some((mut tracker, _)) = self.code.tracker()? {
            tracker.begin_call(self.code.store)?;
            self.code.provenance.point_files.borrow_mut().begin_call();
        }
        Ok(Self {
            planned: Some(space),
            ..self
        })
    }

    /// Makes a review without this one's cached results, so that it sees later edits.
    pub fn fresh(&self) -> Self {
        Self::new(self.code, self.options, self.preparer, self.stages)
    }

    /// Decides what becomes of a point, whose latest run is `entry`. If that is kept, it records any warnings about it.
    pub fn check(
        &mut self,
        point: &Point,
        key: PointKey,
        mut entry: LedgerEntry,
        ledger: &mut Ledger,
    ) -> Result<Reuse> {
        let Self {
            options, preparer, ..
        } = *self;
        if self.script.note_old_parse(key, ledger)? {
            entry = ledger.get(key).unwrap_or(entry);
        }
        if self.met.insert(entry.context) {
            self.prepare_context(entry, ledger)?;
        }
        let Some(then) = ledger.context(entry) else {
            return Ok(Reuse::Keep);
        };
        let changes = self.finder.since(entry, then)?;
        let of_stages = self
            .stages
            .map(|stages| stages.review(point, entry.seq, entry.invocation));
        let of_stages = of_stages.transpose()?.unwrap_or_default();
        if of_stages.must_run_again || (options.scheduling.refresh && !of_stages.is_empty()) {
            return Ok(Reuse::RunAgain);
        }
        let other = self.compare_invocation(point, entry, then)?;
        if options.scheduling.refresh && (other.is_some() || changes.affect_run()) {
            return Ok(Reuse::RunAgain);
        }
        self.script
            .add(key, ledger, &mut self.finder, other.is_none())?;
        if options.scheduling.refresh && !changes.script.of_reading.is_empty() {
            return Ok(Reuse::ReadAgain);
        }
        let lacks_input = preparer
            .input_paths(point)
            .iter()
            .any(|path| !then.has_input(path));
        if !Rc::ptr_eq(&self.last_changes, &changes.code) {
            self.reuse_warnings
                .changed_files
                .extend(changes.code.iter().cloned());
            self.last_changes = changes.code.clone();
        }
        if !changes.unused.is_empty() {
            self.unaffected.push((key, entry, changes.unused.clone()));
        }
        self.reuse_warnings.add(ReuseWarnings {
            other_code: u64::from(!changes.code.is_empty() || !of_stages.code.is_empty()),
            changed_files: of_stages.code,
            other_stages: u64::from(!of_stages.commands.is_empty()),
            changed_stages: of_stages.commands,
            unverified: u64::from(!changes.unverified_inputs.is_empty()),
            unverified_inputs: changes.unverified_inputs,
            before_presumed_output: u64::from(!changes.presumed_outputs.is_empty()),
            presumed_outputs: BTreeSet::clone(&changes.presumed_outputs),
            unaffected: u64::from(!changes.unused.is_empty()),
            files_of_other_points: changes.unused,
            other_command: u64::from(other.is_some_and(|other| other.command)),
            other_env: u64::from(other.is_some_and(|other| other.env)),
            other_reading: u64::from(!changes.script.of_reading.is_empty()),
            changed_readers: changes.script.of_reading.clone(),
            unchecked: u64::from(entry.lacks_control || lacks_input),
            ..ReuseWarnings::default()
        });
        Ok(Reuse::Keep)
    }

    /// Returns what is known to differ if a new run of the point would get another invocation than the run of `entry`.
    fn compare_invocation(
        &self,
        point: &Point,
        entry: LedgerEntry,
        then: &Context,
    ) -> Result<Option<OtherInvocation>> {
        let Self {
            options, preparer, ..
        } = *self;
        let differs =
            |then: &Option<String>, now: &String| then.as_ref().is_some_and(|then| then != now);
        let has_other_text = differs(&then.command_fingerprint, &preparer.command_fingerprint);
        let env = differs(&then.env, &preparer.env_fingerprint);
        let (mut command, mut has_other_values) = (has_other_text, false);
        // The text of a function has its comments, and lacks the values that it uses. Its recorded code is exact.
        if let Some((script, today)) = then.scripts().next().zip(self.code.script_code()) {
            let both_have = |role| script.has(role) && today.has(role);
            if both_have(PartRole::Function) {
                return Ok(None);
            } else if both_have(PartRole::Command) {
                let agrees = script.agrees_with(today, PartRole::Command)
                    && script.agrees_with(today, PartRole::PlainCommand);
                command &= !agrees;
                // A function that only makes the command can be called to see which points that concerns.
                has_other_values = !agrees && !has_other_text && !today.writes_files;
            }
        }
        let is_comparable = if options.is_computed() {
            options.scheduling.refresh || has_other_values
        } else {
            command || env
        };
        let is_other = match entry.invocation {
            1.. if is_comparable => !self.would_invoke(point, entry, then)?,
            _ => command || env,
        };
        command |= has_other_values && !env;
        Ok(is_other.then_some(OtherInvocation { command, env }))
    }

    /// Whether a run had the same code and invocation that its point would get now.
    pub fn has_current_code_and_command(
        &mut self,
        point: &Point,
        entry: LedgerEntry,
        ledger: &mut Ledger,
    ) -> Result<bool> {
        let Some(then) = ledger.context(entry) else {
            return Ok(false);
        };
        if let Some(stages) = self.stages
            && !stages
                .review(point, entry.seq, entry.invocation)?
                .is_empty()
        {
            return Ok(false);
        }
        Ok(!self.finder.since(entry, then)?.affect_run()
            && match entry.invocation {
                0 => then.command_fingerprint.as_ref() == Some(&self.preparer.command_fingerprint),
                _ => self.would_invoke(point, entry, then)?,
            })
    }

    /// Stores which edits did not concern which runs, and which version of the script they are taken to have had. So no
    /// reader reports those runs as made with other code.
    pub fn finish(mut self, ledger: &mut Ledger) -> Result<ReuseWarnings> {
        let store = self.code.store;
        for runs in self.unaffected.chunks(RUNS_PER_TRANSACTION) {
            store.write(|| {
                runs.iter().try_for_each(|(key, entry, files)| {
                    ledger.assume(store, *key, *entry, |assumed| {
                        assumed.unused_files.extend(files.iter().cloned());
                    })
                })
            })?;
        }
        self.script.finish(ledger)?;
        self.reuse_warnings.has_assumed_code |= self.script.has_assumed;
        Ok(self.reuse_warnings)
    }

    /// Does the work that is needed once for each context, before its runs can be compared.
    fn prepare_context(&mut self, entry: LedgerEntry, ledger: &mut Ledger) -> Result<()> {
        let Some(then) = ledger.context(entry) else {
            return Ok(());
        };
        if then.takes_assumptions() && then.any_code().is_none() {
            return self.assume_current_code(entry, ledger);
        }
        if let Some(space) = self.planned
            && !self.code.edits_since(then)?.is_empty()
        {
            self.planned = None;
            self.note_files_of_new_points(space, ledger)?;
        }
        Ok(())
    }

    /// Assumes that the runs of a context whose code was not recorded had the current code.
    fn assume_current_code(&mut self, entry: LedgerEntry, ledger: &mut Ledger) -> Result<()> {
        let CodeTracking {
            store,
            provenance,
            hashes,
            ..
        } = self.code;
        let (Some((mut tracker, caller)), Some(run)) =
            (self.code.tracker()?, store.run_at(entry.seq)?)
        else {
            return Ok(());
        };
        let run = store.run(&run)?;
        let work = LaunchedWork {
            command: run.command.as_ref(),
            cwd: run.cwd.as_deref(),
            ..LaunchedWork::default()
        };
        let version = tracker.version(caller, &work)?;
        self.reuse_warnings.has_assumed_code |= !version.code.sets.is_empty();
        let only_code = Context {
            code: Some(version.code.clone()),
            ..Context::default()
        };
        let secrets = provenance.secrets.borrow();
        tracker.read_files(store, hashes, &secrets, &version, &only_code)?;
        store.write(|| {
            tracker.store_files(store, &secrets, &only_code)?;
            ledger.assume_code(store, entry, version.code)
        })
    }

    /// Records the files that the points without a run name, so that a new prompt file does not count as an edit for
    /// the other points.
    ///
    /// A `cmd` function is not called for this, since it may have side effects.
    fn note_files_of_new_points(&self, space: &Space, ledger: &Ledger) -> Result<()> {
        let Self {
            code,
            options,
            preparer,
            ..
        } = *self;
        let Some((tracker, caller)) = code.tracker()?.filter(|_| !options.is_computed()) else {
            return Ok(());
        };
        let mut point_files = code.provenance.point_files.borrow_mut();
        let run = RunId::fresh();
        let paths = RunPaths::unused(code.store.path(), &run).into();
        for (_, point, key) in space.distinct_points() {
            signals::check()?;
            if ledger.get(key).is_some() {
                continue;
            }
            let context = RunContext {
                vars: &preparer.vars(&point),
                run: &run,
                slot: options.slots.first(),
                paths: &paths,
            };
            if let Some(launch) = preparer.launch(&context)? {
                let fingerprint = &preparer.command_fingerprint;
                point_files.add_planned(
                    &tracker,
                    caller,
                    fingerprint,
                    &launch.command,
                    launch.cwd.as_deref(),
                );
            }
        }
        Ok(())
    }

    /// Whether a new run of the point would get the same invocation as the run of `entry`. Every slot is tried, because
    /// a `cmd` function may have put the slot into the command.
    fn would_invoke(&self, point: &Point, entry: LedgerEntry, then: &Context) -> Result<bool> {
        let Self {
            code,
            options,
            preparer,
            ..
        } = *self;
        let (vars, run) = (
            vars_of_stored_run(preparer, self.stages, point, entry.seq)?,
            RunId::fresh(),
        );
        for at in 0..options.slots.len().max(1) {
            let today = invoke(
                preparer,
                code,
                &RunContext {
                    vars: &vars,
                    run: &run,
                    slot: options.slots.get(at),
                    paths: &RunPaths::unused(code.store.path(), &run).into(),
                },
            )?;
            if had_invocation(code, entry, then, &today.invocation)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
