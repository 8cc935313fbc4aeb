//! All that is read of one run, by the options `metrics`, `capture`, `pattern`, `per_case`, `step_key` and `parse`.

use std::time::{Duration, Instant};

use xxhash_rust::xxh3::xxh3_64;

use super::answer::{Answer, AnswerFinder};
use super::captured::CapturedSource;
use super::cases::ReportSource;
use super::event_files;
use super::objects::{Objects, OutputWarning};
use super::source::{FileAttribution, MetricsSource};
use super::steps::{OnStep, PARSED_STEPS, PendingSteps};
use crate::input::metrics::{
    LogReader, MetricsReader, ParsedMetrics, ReadRules, ReadWarning, Units,
};
use crate::input::per_case::CaseReport;
use crate::model::error::Result;
use crate::model::ids::RunId;
use crate::model::json::{MAX_BYTES, Object};
use crate::model::library::add_parameters;
use crate::model::run::{Failure, Outcome, Stream};
use crate::request::{Parse, Produced, RunContext, RunOptions};
use crate::runner::command::Preparer;
use crate::runner::signals;
use crate::store::Store;

const SHORTEST_LOOK_GAP: Duration = Duration::from_millis(100);
/// The gap between two looks at a run's files is this many times as long as the last that found little took.
const LOOK_SPACING: u32 = 50;

/// The source of the log's steps in a run with `capture`. Those of files are counted from 1.
const LOG_STEPS: i64 = 0;

/// How stdout and stderr are read.
enum Streams {
    Objects(Box<Objects>),
    Log(Box<[LogReader; 2]>),
}

/// What has been read of a run so far.
pub struct Reading {
    streams: Streams,
    sources: Vec<MetricsSource>,
    captured: Option<CapturedSource>,
    /// Whether the library has a step past 0. Its steps then replace those of the log, which would mostly be the same.
    has_captured_curve: bool,
    /// The parameters that the library has logged, once the run has ended.
    pub parameters: Object,
    /// Whether it is a run of `exp track`, whose parameters become variables and stay out of the output.
    is_tracked: bool,
    /// The source of `per_case`, until it has been read.
    per_case: Option<ReportSource>,
    /// What that source held.
    cases: Option<CaseReport>,
    /// The values of the log and, in the end, of the files.
    results: ParsedMetrics,
    pub steps: PendingSteps,
    /// All of stdout, for `parse`. One byte more than the limit means that there was too much.
    whole_stdout: Option<Vec<u8>>,
    /// For the run of a persistent command, what finds its answer.
    pub answers: Option<AnswerFinder>,
    look_at: Instant,
    losses: Vec<(OutputWarning, String)>,
    /// Why each source that gave nothing did not.
    pub silences: Vec<String>,
}

impl Reading {
    pub fn new(
        options: &RunOptions,
        preparer: &Preparer,
        run: &RunContext,
        origin: FileAttribution,
    ) -> Self {
        let wanted = preparer.metrics_files(run).into_iter();
        let source = |wanted| MetricsSource::new(wanted, origin.clone(), &run.paths.dir);
        let mut sources: Vec<_> = wanted.map(source).collect();
        let per_case = sources.pop_if(|_| options.per_case_path().is_some());
        let per_case = per_case.map(|files| ReportSource::Files(files.into()));
        let is_persistent = options.scheduling.persistent;
        Self {
            captured: (options.scheduling.capture)
                .map(|library| CapturedSource::new(library, preparer, run, &origin)),
            is_tracked: preparer.tracked.is_some(),
            answers: is_persistent.then(|| AnswerFinder::new(run.run)),
            ..Self::of_sources(options, sources, per_case)
        }
    }

    fn of_sources(
        options: &RunOptions,
        sources: Vec<MetricsSource>,
        per_case: Option<ReportSource>,
    ) -> Self {
        let rules = ReadRules {
            step_key: options.step_key(),
            patterns: options.scheduling.pattern.clone(),
        };
        Self {
            per_case: match options.prints_cases() {
                true => Some(ReportSource::Stdout(Vec::new())),
                false => per_case,
            },
            whole_stdout: matches!(options.parse, Parse::With(_)).then(Vec::new),
            ..Self::with_rules(rules, options.reads_log(), sources)
        }
    }

    /// Reads as a run does with `metrics = "log"`.
    pub(super) fn of_log(rules: ReadRules) -> Self {
        Self::with_rules(rules, true, Vec::new())
    }

    /// Reads as a run does with one path in `metrics`.
    pub(super) fn of_source(rules: ReadRules, source: MetricsSource) -> Self {
        Self::with_rules(rules, false, vec![source])
    }

    fn with_rules(rules: ReadRules, reads_log: bool, sources: Vec<MetricsSource>) -> Self {
        Self {
            streams: match reads_log {
                true => Streams::Log(Box::default()),
                false => Streams::Objects(Box::new(Objects::new(rules.step_key.clone()))),
            },
            sources,
            captured: None,
            has_captured_curve: false,
            parameters: Object::default(),
            is_tracked: false,
            per_case: None,
            cases: None,
            results: ParsedMetrics::new(rules),
            steps: PendingSteps::default(),
            whole_stdout: None,
            answers: None,
            look_at: Instant::now(),
            losses: Vec::new(),
            silences: Vec::new(),
        }
    }

    /// The paths and globs of the files that it reads.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        let per_case = self.per_case.iter().filter_map(ReportSource::files);
        self.sources.iter().chain(per_case).map(MetricsSource::path)
    }

    /// Remembers the files that are there before the run starts, since what they hold is not the run's.
    pub fn note_existing_files(&mut self) {
        self.sources
            .iter_mut()
            .for_each(MetricsSource::note_existing_files);
        self.captured
            .iter_mut()
            .for_each(CapturedSource::note_existing_files);
        if let Some(ReportSource::Files(files)) = &mut self.per_case {
            files.note_existing_files();
        }
    }

    /// Forgets all that has been read, for a run that starts afresh.
    pub fn restart(&mut self, options: &RunOptions) {
        self.sources.iter_mut().for_each(MetricsSource::restart);
        self.captured.iter_mut().for_each(CapturedSource::restart);
        let captured = self.captured.take();
        let answers = self.answers.as_ref().map(AnswerFinder::fresh);
        *self = Self::of_sources(
            options,
            std::mem::take(&mut self.sources),
            self.per_case.take(),
        );
        (self.answers, self.captured) = (answers, captured);
    }

    /// Takes the next bytes of a stream.
    pub fn feed(&mut self, stream: Stream, bytes: &[u8], on_step: OnStep) {
        if let (Stream::Stdout, Some(whole)) = (stream, &mut self.whole_stdout) {
            whole.extend(&bytes[..bytes.len().min(MAX_BYTES + 1 - whole.len())]);
        }
        if let (Stream::Stdout, Some(finder)) = (stream, &mut self.answers) {
            finder.feed(bytes);
        }
        if let Some(captured) = &mut self.captured {
            captured.feed(stream, bytes);
        }
        let is_held = stream == Stream::Stdout
            && self
                .per_case
                .as_mut()
                .is_some_and(|source| source.feed(bytes));
        if !is_held {
            self.read_stream(stream, bytes, on_step);
        }
    }

    fn read_stream(&mut self, stream: Stream, bytes: &[u8], on_step: OnStep) {
        match &mut self.streams {
            Streams::Log(readers) => readers[stream as usize].feed(bytes, &mut self.results),
            Streams::Objects(objects) if stream == Stream::Stdout => {
                objects.feed(bytes, &mut self.steps, on_step)
            }
            Streams::Objects(_) => {}
        }
        self.pass_steps_on(on_step);
    }

    /// The answer of a persistent command, once it has come.
    pub fn answer(&self) -> Option<&Answer> {
        self.answers.as_ref()?.answer.as_ref()
    }

    fn pass_steps_on(&mut self, on_step: OnStep) {
        let source = self.captured.is_some().then_some(LOG_STEPS);
        for step in self
            .results
            .steps
            .drain(..)
            .filter(|_| !self.has_captured_curve)
        {
            self.steps.add(source, step, on_step);
        }
    }

    fn pass_captured_steps_on(&mut self, on_step: OnStep) {
        for step in self
            .captured
            .iter_mut()
            .flat_map(CapturedSource::take_steps)
        {
            let Some((_, number)) = self.results.step_key.find(&step) else {
                continue;
            };
            if number > 0.0 && !std::mem::replace(&mut self.has_captured_curve, true) {
                self.steps.withdraw(LOG_STEPS);
            }
            self.steps.add(None, step, on_step);
        }
    }

    /// Whether it reads files, and not only what the run prints.
    fn reads_files(&self) -> bool {
        !self.sources.is_empty() || self.captured.is_some()
    }

    /// Reads on in the files if that is due. Returns whether there is more to read at once.
    pub fn follow(&mut self, on_step: OnStep) -> bool {
        let started = Instant::now();
        if !self.reads_files() || started < self.look_at {
            return false;
        }
        let has_more = self.look(on_step);
        if !has_more {
            let spacing =
                (started.elapsed() * LOOK_SPACING).clamp(SHORTEST_LOOK_GAP, 50 * SHORTEST_LOOK_GAP);
            self.look_at = started + spacing;
        }
        has_more
    }

    /// Reads on in the files. Returns whether there is more to read at once.
    pub(super) fn look(&mut self, on_step: OnStep) -> bool {
        let rules = self.results.rules();
        let has_more = self.captured.as_mut().is_some_and(CapturedSource::look);
        self.pass_captured_steps_on(on_step);
        let mut sources = self.sources.iter_mut();
        has_more
            || sources.any(|source| source.look(&rules, &mut self.steps, on_step))
            || event_files::reconcile(
                self.sources.iter_mut().flat_map(MetricsSource::files),
                &mut self.steps,
            )
    }

    /// Stores the steps that wait, unless the run has been deleted.
    pub fn store_steps(&mut self, store: &Store, run: &RunId) -> Result<()> {
        if self.steps.are_held {
            return Ok(());
        }
        store.write(|| match store.find_run_state(run)? {
            Some(_) => self.steps.flush(store, run),
            None => {
                self.steps = PendingSteps::default();
                Ok(())
            }
        })
    }

    /// Returns the report of the cases, if the run has `per_case`. The run must have ended.
    pub fn read_cases(&mut self, options: &RunOptions, on_step: OnStep) -> Option<&CaseReport> {
        if let Some(mut source) = self.per_case.take() {
            let mut report = source.read(&options.scheduling.case_key);
            let other_lines = std::mem::take(&mut report.other_lines);
            self.read_stream(Stream::Stdout, other_lines.as_bytes(), on_step);
            self.cases = Some(report);
        }
        self.cases.as_ref()
    }

    /// Stores the cases of a completed run. Of any other it stores only their sums, which count towards a budget.
    pub fn store_cases(&mut self, store: &Store, run: &RunId, is_completed: bool) -> Result<()> {
        match self.cases.take().map(|report| report.cases) {
            Some(cases) if is_completed => store.insert_case_results(run, &cases),
            Some(cases) if !cases.sums.is_empty() => store.set_case_sums(run, &cases.sums),
            _ => Ok(()),
        }
    }

    /// Reads the rest, and returns the output. This may call the script, whose error ends the sweep.
    pub fn conclude(
        &mut self,
        store: &Store,
        options: &RunOptions,
        run: &RunContext,
        succeeded: bool,
        on_step: OnStep,
    ) -> Result<Produced> {
        self.read_cases(options, on_step);
        let produced = self.read_output(store, options, run, succeeded, on_step)?;
        Ok(produced.and_then(|output| match succeeded {
            true => self.with_means(output),
            false => Ok(output),
        }))
    }

    /// Adds the means of the cases to an output, if the run has `per_case`.
    fn with_means(&mut self, output: Option<Object>) -> Produced {
        let Some(report) = &mut self.cases else {
            return Ok(output);
        };
        let unusable = |why: String| Outcome::failed(Failure::NoOutput, why);
        if let Some(fault) = &report.fault {
            return Err(unusable(format!("no results per case: {fault}")));
        }
        let mut output = output.unwrap_or_default();
        let replaced = report.warning_of_replaced(&output);
        for words in report.warnings.drain(..).chain(replaced) {
            let kind = OutputWarning::Cases(xxh3_64(words.as_bytes()));
            self.losses.push((kind, format!("per_case: {words}")));
        }
        match output.merge(report.means.clone()) {
            Ok(()) => Ok(Some(output)),
            Err(limit) => Err(unusable(limit.to_string())),
        }
    }

    fn read_output(
        &mut self,
        store: &Store,
        options: &RunOptions,
        run: &RunContext,
        succeeded: bool,
        on_step: OnStep,
    ) -> Result<Produced> {
        self.sources.iter_mut().for_each(MetricsSource::revalidate);
        self.captured.iter_mut().for_each(CapturedSource::search);
        while self.look(on_step) && !signals::received_twice() {
            self.store_steps(store, run.run)?;
        }
        let past_limit = |limit: &str| Outcome::failed(Failure::NoOutput, limit);
        let mut read = self.finish(succeeded, on_step);
        let has_metrics = options.has_metrics();
        self.answers.iter_mut().for_each(AnswerFinder::end_line);
        if let Some(answer) = self.answer() {
            read = match read {
                // Its other lines are only its log, unless `metrics` asks for that.
                _ if !has_metrics => answer.added_to(Object::default()).map(Some),
                Ok(Some(output)) => answer.added_to(output).map(Some),
                Ok(None) if self.sources.is_empty() => answer.added_to(Object::default()).map(Some),
                lacking => lacking,
            };
            if self.whole_stdout.is_some() {
                self.whole_stdout = Some(answer.line.clone());
            }
        }
        let read = read.map_err(|limit| past_limit(&limit));
        match (&options.parse, self.whole_stdout.take()) {
            (Parse::Json, _) => Ok(read),
            (Parse::With(_), Some(stdout)) if stdout.len() > MAX_BYTES => Ok(Err(past_limit(
                "stdout exceeds the limit of 64 MiB for 'parse'",
            ))),
            (Parse::With(function), Some(stdout)) if succeeded => {
                let (parsed, steps) = signals::in_user_code(|| function.parse(&stdout, run))?;
                let parsed = parsed.map(|output| output.or_else(|| steps.last().cloned()));
                for step in steps {
                    self.steps.add(Some(PARSED_STEPS), step, on_step);
                }
                Ok(
                    match (read.ok().flatten().filter(|_| has_metrics), parsed) {
                        (Some(mut read), Ok(parsed)) => {
                            match read.merge(parsed.unwrap_or_default()) {
                                Ok(()) => Ok(Some(read)),
                                Err(limit) => Err(past_limit(&limit.to_string())),
                            }
                        }
                        (_, parsed) => parsed,
                    },
                )
            }
            _ if has_metrics => Ok(read),
            _ => Ok(Ok(None)),
        }
    }

    /// Ends the streams and the files, and returns the output or the limit that it exceeds.
    pub(super) fn finish(
        &mut self,
        succeeded: bool,
        on_step: OnStep,
    ) -> Result<Option<Object>, String> {
        let output = self.merge_sources(succeeded, on_step)?;
        if let Some(words) = self.results.patterns.warning(output.as_ref()) {
            match output {
                Some(_) => self
                    .losses
                    .push((OutputWarning::Reader(ReadWarning::Unmatched), words)),
                None => self.silences.push(words),
            }
        }
        Ok(output)
    }

    fn merge_sources(
        &mut self,
        succeeded: bool,
        on_step: OnStep,
    ) -> Result<Option<Object>, String> {
        let mut has_result = false;
        let printed = match &mut self.streams {
            Streams::Objects(objects) => objects.finish(&mut self.steps, on_step)?,
            Streams::Log(readers) => {
                for reader in readers.iter_mut().rev() {
                    reader.finish(succeeded, &mut self.results);
                }
                self.pass_steps_on(on_step);
                let output = self.results.take_output();
                let warnings = self.results.warnings.drain(..);
                self.losses.extend(warnings.map(|(kind, words)| {
                    (OutputWarning::Reader(kind), format!("its log: {words}"))
                }));
                has_result = output.is_some();
                // `exp track` reads the log without being asked to.
                self.silences.extend(
                    (!has_result && !self.is_tracked)
                        .then(|| "its log has no name with a number, as in loss=0.3".into()),
                );
                output
            }
        };
        if !self.reads_files() {
            return Ok(printed);
        }
        let units = std::mem::take(&mut self.results.units);
        self.results
            .note_output(&printed.unwrap_or_default(), &units);
        for source in &mut self.sources {
            match source.finish(
                succeeded,
                &mut self.results,
                &mut self.losses,
                (&mut self.steps, on_step),
            ) {
                Ok(()) => has_result = true,
                Err(why) => self.silences.push(why),
            }
        }
        let logged = self.finish_captured(succeeded, on_step)?;
        has_result |= !logged.is_empty();
        // What it printed on the way, such as its settings, does not make up for the file.
        let output = self
            .results
            .take_output()
            .filter(|_| has_result || !succeeded)
            .map(|output| self.with_logged(output, logged));
        output
            .iter()
            .try_for_each(|output| Object::default().merge(output.clone()))
            .map_err(|limit| limit.to_string())?;
        Ok(output)
    }

    /// Adds the library's metrics to the results, and returns them. An error says why its files cannot be read.
    fn finish_captured(&mut self, succeeded: bool, on_step: OnStep) -> Result<Object, String> {
        let Some(captured) = self.captured.as_mut().map(|it| it.finish(succeeded)) else {
            return Ok(Object::default());
        };
        self.pass_captured_steps_on(on_step);
        self.parameters = captured.parameters;
        // A program that was killed may have left a file in any state, and keeps what can be read.
        if let Some(fault) = captured.fault.filter(|_| succeeded) {
            return Err(fault);
        }
        for words in captured.warnings {
            self.losses
                .push((OutputWarning::Captured(xxh3_64(words.as_bytes())), words));
        }
        let output = captured
            .output
            .map_err(|why| self.silences.push(why))
            .unwrap_or_default();
        self.results.note_output(&output, &Units::default());
        Ok(output)
    }

    /// Moves the keys that the library has `logged` to the front of the output, and adds its parameters.
    fn with_logged(&self, all: Object, logged: Object) -> Object {
        if self.captured.is_none() {
            return all;
        }
        let mut output = logged;
        all.raw_members()
            .for_each(|(key, value)| output.replace(key, value));
        if !self.is_tracked {
            add_parameters(&mut output, &self.parameters);
        }
        output
    }

    /// Whether one of the paths in `metrics` or `per_case` has matched no file of the run, or its library has written none.
    pub fn lacks_file(&self) -> bool {
        self.cases.as_ref().is_some_and(|report| report.is_missing)
            || !self.sources.iter().all(MetricsSource::has_file)
            || !self.captured.iter().all(CapturedSource::has_file)
    }

    /// Explains why a child that exited with status 0 has no output.
    pub fn why_no_output(&self) -> String {
        match &self.streams {
            Streams::Objects(objects) if !self.reads_files() => objects.why_none(),
            _ => self.silences.join(", and "),
        }
    }

    /// The units that its keys were printed in.
    pub fn units(&self) -> &Units {
        &self.results.units
    }

    /// Takes out every warning about the log and the files, and why any of them gave nothing.
    pub(super) fn take_warnings(&mut self) -> Vec<String> {
        let losses = self.losses.drain(..).map(|(_, words)| words);
        let mut warnings: Vec<String> = losses.chain(self.silences.drain(..)).collect();
        warnings.dedup();
        warnings
    }

    /// Takes out what the run reported that `output` lacks or may have wrong, each with its warning.
    pub fn take_losses(
        &mut self,
        options: &RunOptions,
        output: &Object,
    ) -> Vec<(OutputWarning, String)> {
        if let Some(finder) = &self.answers {
            let warning = "the process answered a run more than once, and only the first answer counts; \
                           leave the run_id out of other lines of JSON";
            let loss = || (OutputWarning::ExtraAnswer, warning.to_owned());
            self.losses.extend(finder.has_extra_answer.then(loss));
        } else if let (Streams::Objects(objects), Parse::Json, false) =
            (&self.streams, &options.parse, self.reads_files())
        {
            self.losses.extend(objects.losses(output));
        }
        std::mem::take(&mut self.losses)
    }
}
