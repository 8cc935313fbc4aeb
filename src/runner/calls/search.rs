//! A search picks each new point from the results so far.

use std::rc::Rc;

use super::call::Call;
use super::other_processes::Phase;
use super::prepared::PreparedCall;
use crate::analysis::constraint::Constraint;
use crate::analysis::search::{Confirmation, FEWEST_FINAL_REPEATS, SearchResult};
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::point::REV;
use crate::model::point::{Point, REP, Value};
use crate::model::random::{Dimension, Distribution};
use crate::model::search::SearchSpec;
use crate::model::search::SearchTerms;
use crate::model::space::{Space, check_size};
use crate::ops::experiments;
use crate::ops::searches::NewSearch;
use crate::request;
use crate::results::environments;
use crate::results::goal;
use crate::results::ledger::Ledger;
use crate::results::searches::SearchAnswer;
use crate::results::trials::TrialReader;
use crate::runner::command::Preparer;
use crate::runner::observer::{Observer, Stopped};
use crate::runner::pick::{Picker, SearchPicker};
use crate::runner::reading::Sharing;

impl Call<'_> {
    /// Builds the specification of a request whose options this call has.
    pub fn search_spec(&self, request: &request::Search) -> Result<SearchSpec> {
        let goal = || goal::goal(&self.store, &self.experiment.id, &self.options.goal);
        request.spec(&self.options, goal)
    }

    /// Makes those checks of `exp search` that need no stored runs.
    pub fn validate_search(&self, spec: SearchSpec, typed_controls: &[Rc<str>]) -> Result<()> {
        let (spec, example) = self.complete_search(spec)?;
        Constraint::parse_all(&spec.constraints)?;
        let mut space = Space::Points(vec![example]);
        if let Some(cases) = &self.cases {
            let search = self.new_search(&spec, typed_controls)?;
            search.check_cases(&self.store, &self.experiment.id, cases)?;
            space = cases.cross(space);
        }
        self.check_placeholders(&space)
    }

    /// Adds what a search has found to the summary of this process.
    pub fn report_search(&self, answer: SearchAnswer) {
        if !self.session.mode.dry_run {
            self.session.totals.searches.borrow_mut().push(answer);
        }
    }

    fn new_search(&self, spec: &SearchSpec, typed_controls: &[Rc<str>]) -> Result<NewSearch> {
        let id = &self.experiment.id;
        let begun = &self.session.declaration(id).searches;
        NewSearch::of(&self.store, id, spec, typed_controls, begun)
    }

    /// Stores a search among those of the experiment, and returns its terms.
    fn begin_search(
        &self,
        spec: &SearchSpec,
        typed_controls: Option<&[Rc<str>]>,
    ) -> Result<SearchTerms> {
        let (store, id) = (&*self.store, &self.experiment.id);
        store.write(|| {
            let mut search = self.new_search(spec, typed_controls.unwrap_or_default())?;
            let cases = self.cases.iter().flat_map(|cases| cases.iter());
            search.terms.cases = cases.map(|case| case.id.text.to_string()).collect();
            if typed_controls.is_some() {
                self.session.provenance.remember_command(store, id)?;
                search.terms.resume = store.resume(id)?;
            }
            let terms = search.terms.clone();
            search.store(store, id, &self.session.record.id)?;
            self.session.declaration(id).searches.insert(terms.number);
            Ok(terms)
        })
    }

    /// Adds to a specification what the options say, and checks it. Also returns one point of its space.
    fn complete_search(&self, mut spec: SearchSpec) -> Result<(SearchSpec, Point)> {
        spec.repeats = self.options.repeats().unwrap_or(1);
        spec.has_cases = self.cases.is_some();
        if let choices @ [_, ..] = &self.revision_values()[..] {
            if spec.dimensions.iter().any(|of| &*of.name == REV) {
                refuse!("'revisions' sets the variable 'rev', which the space already has");
            }
            let distribution = Distribution::Choice {
                count: choices.len(),
            };
            spec.dimensions.push(Dimension {
                name: REV.into(),
                distribution,
                choices: choices.to_vec(),
            });
        }
        let example = Point(
            spec.dimensions
                .iter()
                .map(|of| (of.name.clone(), of.example()))
                .collect(),
        );
        self.check_search(&spec, &example)?;
        Ok((spec, example))
    }

    /// Picks and runs points until there are enough trials. With the option `confirm`, it then runs the leaders again.
    ///
    /// `typed_controls` are the names that `exp search` was given with `--control`. A script has none.
    pub fn search(
        &self,
        spec: SearchSpec,
        typed_controls: Option<&[Rc<str>]>,
        observer: &mut dyn Observer,
    ) -> Result<SearchAnswer> {
        let (spec, example) = self.complete_search(spec)?;
        self.note_dimensions(&spec.dimensions);
        let reader = TrialReader::new(spec.clone(), self.cases.clone())?;
        let mut search = SearchPicker::new(
            reader,
            self.session,
            &self.store,
            &self.experiment.id,
            self.code_tracking(),
            self.options.scheduling.refresh,
        );
        self.recover_lost_runs(observer)?;
        self.record_cases(observer)?;
        let mut examples = vec![example.clone()];
        // A choice may select a file to fill, and the placeholders in that file decide what a stage depends on.
        let fills = |step| !self.options.of_step(step).fill.is_empty();
        if (0..=self.options.stages.len()).any(fills) {
            for dimension in &spec.dimensions {
                let with = |choice: &Value| {
                    Point(vec![(dimension.name.clone(), choice.clone())]).over(&example)
                };
                examples.extend(dimension.choices.iter().map(with));
            }
        }
        let examples = search.with_cases(examples);
        let controls = self.store.variables(&self.experiment.id)?.controls();
        let (mut prepared, mut ledger) = self.prepare(&examples, controls, true)?;
        prepared.fixed = spec.fixed();
        examples
            .points()
            .try_for_each(|point| prepared.preparer.check(&point))?;
        check_values(
            &search,
            &prepared.preparer,
            &example,
            self.concurrency(true),
        )?;
        let terms = self.begin_search(&spec, typed_controls)?;
        search.number = Some(terms.number);
        if !self.options.goal.is_empty() {
            experiments::remember_goal(&self.store, &self.experiment.id, &spec.goals[0])?;
        }
        if self
            .run_trials(&mut search, &prepared, &mut ledger, observer)?
            .is_none()
        {
            self.confirm(&mut search, &prepared, &mut ledger, observer)?;
        }
        search.reader.check_keys(1)?;
        let mut result = SearchResult::of(search.trials());
        result.notes.extend(search.reader.unit_caveats());
        let id = &self.experiment.id;
        result
            .notes
            .extend(environments::caveat_on_current_runs(&self.store, id)?);
        let is_plain = spec.confirm == 0
            && result.notes.is_empty()
            && (spec.constraints.is_empty() || !result.best.is_empty());
        // The command prints every result itself.
        if !is_plain && typed_controls.is_none() && !self.session.mode.dry_run {
            observer.note(&result.summary.to_string());
            for caveat in &result.notes {
                observer.note(&caveat.to_string());
            }
        }
        Ok(SearchAnswer::new(terms, result))
    }

    fn check_search(&self, spec: &SearchSpec, example: &Point) -> Result<()> {
        let cases = self
            .cases
            .as_ref()
            .map_or(1, |cases| cases.iter().len() as u64);
        check_size(
            spec.trials
                .saturating_mul(spec.repeats)
                .saturating_mul(cases)
                .saturating_add(spec.confirm),
        )?;
        if self.cases.is_some() && example.get(CASE).is_some() {
            refuse!("'cases' sets the variable 'case', which the space already has");
        }
        if spec.confirm > 0 && example.get(REP).is_some() {
            refuse!("'confirm' sets the variable 'rep', which the space already has");
        }
        let fewest = FEWEST_FINAL_REPEATS * cases;
        if (1..fewest).contains(&spec.confirm) {
            let of = if cases > 1 { " of every case" } else { "" };
            refuse!(
                "'confirm' must be {fewest} at least, since an interval takes {FEWEST_FINAL_REPEATS} runs{of}"
            );
        }
        Ok(())
    }

    /// Runs the trials. Returns what stopped them early, if anything did.
    fn run_trials(
        &self,
        search: &mut SearchPicker,
        prepared: &PreparedCall,
        ledger: &mut Ledger,
        observer: &mut dyn Observer,
    ) -> Result<Option<Stopped>> {
        search.refresh(ledger)?;
        let known = search.known()?;
        self.add_to_plan(&known, search.number)?;
        let (mut status, backlog) = prepared.check_space(known, ledger)?;
        search.follow(&status, ledger)?;
        search
            .reader
            .notes_on_goals()?
            .iter()
            .for_each(|note| observer.note(note));
        status
            .reuse_warnings
            .notes()
            .iter()
            .chain(&search.note_on_code())
            .for_each(|note| observer.note(note));
        status.counts.to_run += search.runs_to_come();
        search.reader.forget_missing_keys(status.counts.to_run > 0);
        status.counts.done += search.borrowed_runs();
        search.backlog = Some(backlog);
        let totals = prepared.dispatch(ledger, status, search, observer)?;
        // Add the next trial to the plan, so that a search that was cut short does not show as completed.
        if totals.stopped.is_some_and(Stopped::is_a_limit) {
            search.next(ledger)?;
        }
        search.refresh(ledger)?;
        match totals.stopped {
            None => self.finish_shared_phase(search, Phase::Trials, prepared, ledger, observer),
            stopped => Ok(stopped),
        }
    }

    /// Runs the leaders again, round after round, until one is chosen and measured.
    fn confirm(
        &self,
        search: &mut SearchPicker,
        prepared: &PreparedCall,
        ledger: &mut Ledger,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        for at in 0.. {
            let confirmation = Confirmation::replay(search.trials());
            let Some(round) = confirmation.rounds.get(at) else {
                break;
            };
            let contenders = round.contenders.len();
            let reps = Space::Axis {
                name: REP.into(),
                values: round
                    .reps
                    .clone()
                    .map(|rep| Value::int(rep as i64))
                    .collect(),
            };
            let points = round.contenders.iter().map(|entry| entry.point.clone());
            let space = Space::Product(vec![reps, search.with_cases(points.collect())]);
            self.add_to_plan(&space, search.number)?;
            let (mut status, mut backlog) = prepared.check_space(space.clone(), ledger)?;
            search.follow(&status, ledger)?;
            status.forbids_pruning = true;
            let mut stopped = None;
            if status.counts.to_run > 0 || !status.orphaned.is_empty() {
                observer.note(&match contenders {
                    1 => "measuring the winner on fresh runs".into(),
                    count => format!("choosing among the {count} leaders on fresh runs"),
                });
                stopped = prepared
                    .dispatch(ledger, status, &mut backlog, observer)?
                    .stopped;
            }
            search.refresh(ledger)?;
            if stopped.is_none() {
                let phase = Phase::Confirmation(&space);
                stopped = self.finish_shared_phase(search, phase, prepared, ledger, observer)?;
            }
            if stopped.is_some() {
                break;
            }
        }
        Ok(())
    }
}

/// Refuses a choice that cannot be passed to the command. It also refuses a metrics file that two trials would share,
/// by trying points that differ from `example` in one variable.
fn check_values(
    search: &SearchPicker,
    preparer: &Preparer,
    example: &Point,
    concurrency: usize,
) -> Result<()> {
    let spec = &search.trials().spec;
    let mut points = vec![example.clone()];
    for (at, dimension) in spec.dimensions.iter().enumerate() {
        for choice in &dimension.choices {
            preparer.check_values(&Point(vec![(dimension.name.clone(), choice.clone())]))?;
        }
        if dimension.distribution.size() > 1 {
            let mut other = example.clone();
            other.0[at].1 = Value::text(&format!("{}0", other.0[at].1.text));
            points.push(other);
        }
    }
    let mut sharing = Sharing::default();
    let space = search
        .with_cases(points)
        .repeated((spec.repeats + spec.confirm).min(2))?;
    space
        .points()
        .for_each(|point| sharing.add(preparer, &point));
    sharing.check(concurrency > 1)
}
