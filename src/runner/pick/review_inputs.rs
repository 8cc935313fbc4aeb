//! Compares earlier runs with the current list of inputs, which may be longer than theirs or name other files.
//!
//! For an input that an earlier run did not list, the first rule that applies decides. If the run had the same content
//! under another path, it stays current. If it had an input that is no longer listed, it is outdated until that one is
//! listed again. If the file was recorded as its code, it is outdated when the file differs. If the file was modified
//! after the run started, even by a copy or a checkout, the user is told that exp cannot know. Otherwise the run stays
//! current until the file changes.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use crate::code::files::CodeFiles;
use crate::code::inputs::{self, Hashes};
use crate::model::code::{LARGEST_HASHED, normalize};
use crate::model::context::Context;
use crate::model::error::Result;
use crate::model::ids::{self, ExperimentId};
use crate::model::point::{Point, Texts, Value};
use crate::model::space::Space;
use crate::results::ledger::{Ledger, LedgerEntry};
use crate::runner::command::Preparer;
use crate::runner::signals;
use crate::store::Store;

/// The assumptions about this many runs share a transaction, so that other processes get their turn in between.
pub const RUNS_PER_TRANSACTION: usize = 1_000;

/// What is to be assumed of one run's inputs.
#[derive(Default)]
struct Assumption {
    /// The hashes that the run is assumed to have seen, for the inputs that it did not declare.
    hashes: Texts,
    unverified: BTreeSet<String>,
    substitutes: BTreeSet<String>,
}

/// Compares the inputs of earlier runs with those of a call.
pub struct InputReview<'a> {
    pub store: &'a Store,
    pub experiment: &'a ExperimentId,
    pub hashes: &'a Hashes,
    pub preparer: &'a Preparer<'a>,
}

impl InputReview<'_> {
    /// Lists the inputs of a point, with the folders that symbolic links in them lead to.
    fn input_paths(&self, point: &Point) -> Vec<String> {
        self.hashes
            .with_linked_folders(self.preparer.input_paths(point))
    }

    /// Records the current hashes of a space's inputs. For earlier runs that did not declare one of them, it decides
    /// which version they saw.
    pub fn run(&self, space: &Space, ledger: &mut Ledger) -> Result<()> {
        let store = self.store;
        let (mut seen, mut differing) = (HashMap::new(), Vec::new());
        for (_, point, key) in space.distinct_points() {
            signals::check()?;
            let paths = self.input_paths(&point);
            let mut compare = |entry: LedgerEntry, paths: &[String]| {
                if ledger
                    .context(entry)
                    .is_some_and(|then| needs_review(then, paths))
                {
                    differing.push((key, entry, paths.to_vec()));
                }
            };
            ledger
                .all_entries(key)
                .for_each(|entry| compare(entry, &paths));
            for (entry, controls) in ledger.entries_under_other_controls(key) {
                let controls = controls
                    .iter()
                    .map(|(name, value)| (name.as_str().into(), Value::text(value)));
                compare(
                    entry,
                    &self.input_paths(&point.over(&Point(controls.collect()))),
                );
            }
            for path in paths {
                let hash = self.hashes.of_input(&path)?;
                seen.insert(path, hash);
            }
        }
        inputs::record(
            store,
            self.experiment,
            seen.iter().map(|(path, hash)| (&**path, &**hash)),
        )?;

        let mut code_files = CodeFiles::new(store);
        let mut assumptions = Vec::new();
        for (key, entry, paths) in differing {
            signals::check()?;
            let Some(then) = ledger.context(entry) else {
                continue;
            };
            let assumption = self.decide(&mut code_files, entry, then, &paths)?;
            if !assumption.hashes.is_empty()
                || assumption.substitutes != then.assumed.substitute_inputs
            {
                assumptions.push((key, entry, assumption));
            }
        }
        for runs in assumptions.chunks(RUNS_PER_TRANSACTION) {
            store.write(|| {
                runs.iter().try_for_each(|(key, entry, assumption)| {
                    ledger.assume(store, *key, *entry, |assumed| {
                        assumed.inputs.extend(assumption.hashes.clone());
                        assumed
                            .unverified_inputs
                            .extend(assumption.unverified.clone());
                        assumed
                            .substitute_inputs
                            .clone_from(&assumption.substitutes);
                    })
                })
            })?;
        }
        Ok(())
    }

    /// Decides which version a run saw of each of the `paths` that it did not declare.
    fn decide(
        &self,
        code_files: &mut CodeFiles,
        entry: LedgerEntry,
        then: &Context,
        paths: &[String],
    ) -> Result<Assumption> {
        let (store, hashes) = (self.store, self.hashes);
        let mut assumption = Assumption::default();
        let (Some(run), Some(launch)) = (store.run_at(entry.seq)?, store.launch_at(entry.seq)?)
        else {
            return Ok(assumption);
        };
        let unlisted: Vec<(&String, &String)> = then
            .all_inputs()
            .filter(|(path, _)| !paths.contains(path))
            .collect();
        let has_lost_input = unlisted
            .iter()
            .any(|(path, hash)| !self.is_still_listed(then, path, hash, paths));
        for path in paths.iter().filter(|path| !then.has_input(path)) {
            let hash_today = hashes.of(Path::new(path)).ok();
            // The hash of a larger code file is not that of its content.
            let is_comparable = Path::new(path)
                .metadata()
                .is_ok_and(|file| file.len() <= LARGEST_HASHED);
            let as_code = match is_comparable {
                true => code_files.recorded_file(then, &launch.exec_folder, path)?,
                false => None,
            };
            let is_renamed = unlisted
                .iter()
                .any(|(_, hash)| hash_today.as_deref() == Some(hash));
            let is_accepted = as_code
                .as_ref()
                .zip(hash_today.as_ref())
                .is_some_and(|(file, today)| then.assumed.has_accepted(&file.name, today));
            if let Some(hash) = hash_today.filter(|_| is_renamed || is_accepted) {
                assumption.hashes.insert(path.clone(), hash.to_string());
            } else if has_lost_input {
                assumption.substitutes.insert(path.clone());
            } else if let Some(file) = as_code {
                assumption
                    .hashes
                    .insert(path.clone(), file.hash.to_string());
            } else if let Some(hash) = store.input_hash(self.experiment, path, entry.seq)? {
                assumption.hashes.insert(path.clone(), hash);
                if hashes.is_modified_after(path, ids::time(&run.0)) {
                    assumption.unverified.insert(path.clone());
                }
            }
        }
        Ok(assumption)
    }

    /// Whether the current list of inputs still covers an input of a run under a different path.
    ///
    /// It does if it names the same content under another path, a folder that contains the input, or a part of the
    /// input.
    fn is_still_listed(&self, then: &Context, input: &str, hash: &str, paths: &[String]) -> bool {
        let absolute = |path: &str| -> PathBuf {
            normalize(&std::path::absolute(path).unwrap_or_else(|_| path.into()))
        };
        let input = absolute(input);
        paths.iter().any(|path| {
            let hash_then = then.inputs.get(path).or(then.assumed.inputs.get(path));
            let hash_today = self.hashes.of(Path::new(path)).ok();
            let path = absolute(path);
            hash_then.is_some_and(|then| then == hash)
                || hash_today.as_deref() == Some(hash)
                || path.starts_with(&input)
                || input.starts_with(&path)
        })
    }
}

/// Whether a run lacks one of the current inputs, or was outdated by an input that may no longer be listed.
fn needs_review(then: &Context, paths: &[String]) -> bool {
    then.takes_assumptions()
        && (paths.iter().any(|path| !then.has_input(path))
            || !then.assumed.substitute_inputs.is_empty())
}
