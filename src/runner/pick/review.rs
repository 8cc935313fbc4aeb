//! Setting the runs that are done against today's inputs, code and command.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;

use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::point::{Point, Texts, Value};
use crate::model::run_paths::RunPaths;
use crate::model::space::Space;
use crate::ops::inputs;
use crate::ops::ledger::{Entry, Ledger};
use crate::request::RunContext;
use crate::runner::doubts::Doubts;
use crate::runner::setting::Setting;
use crate::runner::signals;

/// Records the inputs of a space as they are, and takes the earlier runs that lack one to have had it.
pub fn review_inputs(space: &Space, setting: &Setting, ledger: &mut Ledger) -> Result<()> {
    let Setting {
        session,
        store,
        experiment,
        options,
        ..
    } = *setting;
    if options.inputs.is_empty() {
        return Ok(());
    }
    let (mut seen, mut lacking) = (HashMap::new(), Vec::new());
    for (_, point, key) in space.distinct_points() {
        signals::check()?;
        let paths = setting.preparer.input_paths(&point);
        let mut note_missing = |entry: Entry, paths: &[String]| {
            let Some(then) = ledger
                .context(entry)
                .filter(|then| then.takes_assumptions())
            else {
                return;
            };
            let missing: Vec<String> = paths
                .iter()
                .filter(|path| !then.has_input(path))
                .cloned()
                .collect();
            lacking.extend((!missing.is_empty()).then_some((key, entry, missing)));
        };
        ledger
            .all_entries(key)
            .for_each(|entry| note_missing(entry, &paths));
        for (entry, controls) in ledger.entries_under_other_controls(key) {
            let controls = controls
                .iter()
                .map(|(name, value)| (name.as_str().into(), Value::text(value)));
            note_missing(
                entry,
                &setting
                    .preparer
                    .input_paths(&point.over(&Point(controls.collect()))),
            );
        }
        for path in paths {
            let hash = session.ledgers.hashes.of_input(&path)?;
            seen.insert(path, hash);
        }
    }
    inputs::record(
        store,
        &experiment.id,
        seen.iter().map(|(path, hash)| (&**path, &**hash)),
    )?;
    if lacking.is_empty() {
        return Ok(());
    }
    store.write(|| {
        for (key, entry, missing) in lacking {
            let mut assumed = Texts::new();
            for path in missing {
                assumed.extend(
                    store
                        .input_hash(&experiment.id, &path, entry.seq)?
                        .map(|hash| (path, hash)),
                );
            }
            if !assumed.is_empty() {
                ledger.assume_inputs(store, key, entry, assumed)?;
            }
        }
        Ok(())
    })
}

/// Finds the points that are done, but not as they would be today.
pub struct Review<'a> {
    pub doubts: Doubts,
    setting: &'a Setting<'a>,
    /// The files that have changed since each context, by its id.
    changes: HashMap<u32, Rc<BTreeSet<Rc<str>>>>,
}

impl<'a> Review<'a> {
    pub fn new(setting: &'a Setting<'a>) -> Result<Self> {
        if let Some((mut tracker, _)) = setting.code()? {
            tracker.begin_call(setting.store)?;
        }
        Ok(Self::midway(setting))
    }

    /// A review within a call that has had its first.
    pub fn midway(setting: &'a Setting<'a>) -> Self {
        Self {
            doubts: Doubts::default(),
            setting,
            changes: HashMap::new(),
        }
    }

    /// Returns whether a point is to be done again, and otherwise notes what is in doubt. `entry` is its latest run.
    pub fn redoes(&mut self, point: &Point, entry: Entry, ledger: &mut Ledger) -> Result<bool> {
        let Setting {
            options, preparer, ..
        } = self.setting;
        let (changes, is_new) = match self.changes.get(&entry.context) {
            Some(changes) => (changes.clone(), false),
            None => (self.first_look(entry, ledger)?, true),
        };
        let Some(then) = ledger.context(entry) else {
            return Ok(false);
        };
        let differs =
            |then: &Option<String>, now: &String| then.as_ref().is_some_and(|then| then != now);
        let other_command = differs(&then.command_fingerprint, &preparer.command_fingerprint);
        let other_env = differs(&then.env, &preparer.env_fingerprint);
        let is_computed = options.is_computed();
        let is_comparable = if is_computed {
            options.scheduling.refresh
        } else {
            other_command || other_env
        };
        let other_invocation = match entry.invocation {
            0 => other_command || other_env,
            invocation if is_comparable => !self.would_invoke(point, invocation)?,
            _ => other_command || other_env,
        };
        if options.scheduling.refresh && (other_invocation || !changes.is_empty()) {
            return Ok(true);
        }
        let lacks_input = preparer
            .input_paths(point)
            .iter()
            .any(|path| !then.has_input(path));
        self.doubts.add(Doubts {
            other_code: u64::from(!changes.is_empty()),
            changed_files: if is_new {
                BTreeSet::clone(&changes)
            } else {
                BTreeSet::new()
            },
            other_command: u64::from(other_invocation && other_command),
            other_env: u64::from(other_invocation && other_env),
            unchecked: u64::from(entry.lacks_control || lacks_input),
            ..Doubts::default()
        });
        Ok(false)
    }

    /// Whether a run had the code and the invocation that one of its point would have today.
    pub fn is_as_today(
        &mut self,
        point: &Point,
        entry: Entry,
        ledger: &mut Ledger,
    ) -> Result<bool> {
        let Some(then) = ledger.context(entry) else {
            return Ok(false);
        };
        Ok(self.setting.code_changes(then)?.is_empty()
            && match entry.invocation {
                0 => {
                    then.command_fingerprint.as_ref()
                        == Some(&self.setting.preparer.command_fingerprint)
                }
                invocation => self.would_invoke(point, invocation)?,
            })
    }

    /// Compares the code of a context with today's. One that has none is given today's.
    fn first_look(&mut self, entry: Entry, ledger: &mut Ledger) -> Result<Rc<BTreeSet<Rc<str>>>> {
        let Setting { session, store, .. } = *self.setting;
        let lacks_code = ledger
            .context(entry)
            .is_some_and(|then| then.takes_assumptions() && then.any_code().is_none());
        if lacks_code
            && let Some((mut tracker, caller)) = self.setting.code()?
            && let Some(run) = store.run_at(entry.seq)?
        {
            let run = store.run(&run)?;
            let version = tracker.version(caller, run.command.as_ref(), run.cwd.as_deref())?;
            self.doubts.has_assumed_code |= !version.code.sets.is_empty();
            store.write(|| {
                tracker.keep(store, &session.provenance.secrets.borrow(), &version)?;
                ledger.assume_code(store, entry, version.code.clone())
            })?;
        }
        let changes = ledger
            .context(entry)
            .map(|then| self.setting.code_changes(then))
            .transpose()?
            .unwrap_or_default();
        self.changes.insert(entry.context, changes.clone());
        Ok(changes)
    }

    /// Whether a run of the point would have this invocation today. A `cmd` function may have put any slot into it.
    fn would_invoke(&self, point: &Point, invocation: i64) -> Result<bool> {
        let Setting {
            options, preparer, ..
        } = self.setting;
        let (vars, run) = (preparer.vars(point), RunId::fresh());
        for at in 0..options.slots.len().max(1) {
            if self
                .setting
                .invoke(&RunContext {
                    vars: &vars,
                    run: &run,
                    slot: options.slots.get(at),
                    paths: &RunPaths::unused(self.setting.store.path(), &run).into(),
                })?
                .1
                == invocation
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
