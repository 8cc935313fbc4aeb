//! Collects what a step takes from the stages before it.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::{Route, Stages};
use crate::model::case::value_of_json;
use crate::model::error::{Doing, Result};
use crate::model::json::{Object, output_members, value_at};
use crate::model::point::{Point, Texts, Value};
use crate::model::run::Stream;
use crate::model::run_paths::stdout_file;
use crate::model::stage::StageUse;
use crate::model::text::suggest;
use crate::runner::command::StageNeed;
use crate::store::StageRun;

/// The folder of a stage run that a later step is given.
#[derive(Clone)]
pub struct StageFolder {
    pub stage: Rc<str>,
    pub path: PathBuf,
}

/// What one run takes from the stages before it.
#[derive(Clone, Default)]
pub struct FromStages {
    /// The values that have names such as `index.dir`.
    pub values: Point,
    pub uses: Vec<StageUse>,
    /// The inputs of those stage runs. They count as the run's own, so that an edit of one outdates it too.
    pub inputs: Texts,
    pub folders: Vec<StageFolder>,
    /// Why the run cannot be launched, if a value is missing.
    pub fault: Option<String>,
}

impl Stages<'_> {
    /// Collects what a step takes from the finished stages of a route.
    pub fn handover(&self, step: usize, route: &Route) -> Result<FromStages> {
        let store = self.code.store;
        let stages: Vec<usize> = match step < self.count() {
            true => self.book.pipeline.with_earlier(step).into_iter().collect(),
            false => (0..step).collect(),
        };
        let earlier = stages.into_iter().filter(|&stage| stage < step);
        let runs: Vec<(usize, &StageRun)> = earlier
            .filter_map(|stage| Some((stage, &**route.run_of(stage)?)))
            .collect();
        let mut given =
            self.values_for(step, |stage| route.run_of(stage).map(|run| &**run), true)?;
        for &(stage, run) in &runs {
            given.uses.push(StageUse {
                stage: self.name(stage).clone(),
                run: Some(run.id.clone()),
            });
            let changes = self.changes_of_context(stage, run.context)?;
            given.inputs.extend(
                changes
                    .context
                    .all_inputs()
                    .map(|(path, hash)| (path.clone(), hash.clone())),
            );
        }
        // A stage that was run again only for its folder has an older run, which the stages after it may have used.
        for (_, run) in runs
            .iter()
            .filter(|(stage, _)| !self.book.pipeline.named_by(*stage).is_empty())
        {
            for used in store.stage_uses(&run.id.0)? {
                if !given.uses.contains(&used) {
                    given.uses.push(used);
                }
            }
        }
        Ok(given)
    }

    /// Returns the values that a step took from its stages, for the stored run at `seq`.
    pub fn values_of_run(&self, step: usize, seq: i64) -> Result<Point> {
        let used = self.code.store.stage_runs_used_by(seq)?;
        let run_of = |stage| used.iter().find(|run| *run.stage == **self.name(stage));
        Ok(self.values_for(step, run_of, false)?.values)
    }

    /// Reads the values that a step names. The placeholders of a stage that has not run stand for themselves. With
    /// `is_for_launch`, the files that the values name are made if they are missing.
    pub(super) fn values_for<'r>(
        &self,
        step: usize,
        run_of: impl Fn(usize) -> Option<&'r StageRun>,
        is_for_launch: bool,
    ) -> Result<FromStages> {
        let mut given = FromStages::default();
        let needs = self
            .call
            .iter()
            .flat_map(|call| &call.preparer.of_step(step).needs);
        for need in needs {
            let stage = self.name(need.stage);
            match run_of(need.stage) {
                Some(run) => self.add_values(
                    need,
                    run,
                    is_for_launch && !self.code.store.is_scratch(),
                    &mut given,
                )?,
                None => given.values.0.extend(need.paths.iter().map(|path| {
                    (
                        format!("{stage}.{path}").into(),
                        Value::text(&format!("{{{stage}.{path}}}")),
                    )
                })),
            }
        }
        Ok(given)
    }

    fn add_values(
        &self,
        need: &StageNeed,
        run: &StageRun,
        makes_files: bool,
        given: &mut FromStages,
    ) -> Result<()> {
        let (store, stage, paths) = (self.code.store, self.name(need.stage), self.paths_of(run));
        let output = store
            .find_run_state(&run.id)?
            .and_then(|state| state.output)
            .unwrap_or_default();
        let text = output.text();
        let members = output_members(&text);
        let mut wanted = need.paths.clone();
        if need.takes_all {
            wanted.extend(run.folder.as_ref().map(|_| "dir".to_owned()));
            wanted.extend(
                output
                    .iter()
                    .map(|(key, _)| key.to_owned())
                    .filter(|key| key != "dir" && key != "stdout"),
            );
        }
        for path in &wanted {
            let value = match path.as_str() {
                "dir" if makes_files => Some(Value::text(&paths.make_dir()?)),
                "dir" => Some(Value::text(&paths.dir)),
                "stdout" => {
                    let file = stdout_file(store.path(), &run.id);
                    if makes_files && !file.exists() && !self.write_stdout(run, &file)? {
                        given.fault = Some(format!(
                            "the stdout of the stage '{stage}' was too long to keep whole; run it again with --rerun-from {stage}"
                        ));
                    }
                    Some(Value::text(&file.to_string_lossy()))
                }
                _ => value_at(&members, path).and_then(value_of_json),
            };
            match value {
                Some(value) => given
                    .values
                    .0
                    .push((format!("{stage}.{path}").into(), value)),
                None if need.paths.contains(path) => {
                    given.fault = Some(missing_key(stage, run, path, &output))
                }
                None => {}
            }
        }
        if run.folder.is_some() || need.paths.contains("dir") {
            given.folders.push(StageFolder {
                stage: stage.clone(),
                path: paths.dir.clone().into(),
            });
        }
        Ok(())
    }

    /// Writes what a stage run printed from its stored log. Returns `false` if the log has a gap.
    fn write_stdout(&self, run: &StageRun, file: &Path) -> Result<bool> {
        let printer = run.copy_of.as_ref().unwrap_or(&run.id);
        let chunks = self.code.store.log(printer, Stream::Stdout, 0)?;
        if chunks.len() > 1 || self.code.store.find_run_state(printer)?.is_none() {
            return Ok(false);
        }
        let write = || {
            let root = file.parent().unwrap_or(file);
            crate::model::git_ignore::create_ignored_folder(root)?;
            // Another process may read the file as soon as it has its name.
            let mut partial = tempfile::NamedTempFile::new_in(root)?;
            chunks
                .iter()
                .try_for_each(|chunk| partial.write_all(&chunk.bytes))?;
            partial.persist(file).map_err(|error| error.error)
        };
        write()
            .doing(|| format!("write {}", file.display()))
            .map(|_| true)
    }
}

fn missing_key(stage: &str, run: &StageRun, path: &str, output: &Object) -> String {
    let known = output.leaves().into_iter().map(|(name, _)| name);
    format!(
        "the stage '{stage}' (run {}) gave no value for {{{stage}.{path}}}{}",
        run.id.short(),
        suggest(path, known.chain(["dir".into(), "stdout".into()]))
    )
}
