//! A search: points that are picked by the results so far.

use super::call::{Call, dispatch};
use crate::model::case::CASE;
use crate::model::error::{Result, refuse};
use crate::model::experiment::SearchTerms;
use crate::model::ids::RunId;
use crate::model::point::Point;
use crate::model::random::Distribution;
use crate::model::space::{Space, check_size};
use crate::runner::observer::{Observer, Stopped};
use crate::runner::pick::{Picker, Search, SearchSpec, Survey};

impl Call<'_> {
    /// Picks and runs points until there are enough trials, and returns the best run.
    pub fn search(
        &self,
        mut spec: SearchSpec,
        observer: &mut dyn Observer,
    ) -> Result<Option<RunId>> {
        let repeats = self.options.repeats().unwrap_or(1);
        spec.trials = spec
            .dimensions
            .iter()
            .map(|of| of.distribution.size())
            .fold(1, u64::saturating_mul)
            .min(spec.trials);
        let cases = self
            .cases
            .as_ref()
            .map_or(1, |cases| cases.iter().len() as u64);
        check_size(spec.trials.saturating_mul(repeats).saturating_mul(cases))?;
        self.recover_lost_runs(observer)?;
        self.record_cases(observer)?;
        let example = Point(
            spec.dimensions
                .iter()
                .map(|of| (of.name.clone(), of.example()))
                .collect(),
        );
        let controls = self.store.variables(&self.experiment.id)?.controls();
        let mut examples = Space::Points(vec![example.clone()]);
        if let Some(cases) = &self.cases {
            if example.get(CASE).is_some() {
                refuse!("'cases' sets the variable 'case', which the space already has");
            }
            examples = cases.cross(examples);
        }
        let (setting, mut ledger) = self.prepare(&examples, controls, true)?;
        examples
            .points()
            .try_for_each(|point| setting.preparer.check(&point))?;
        for dimension in &spec.dimensions {
            for choice in &dimension.choices {
                setting
                    .preparer
                    .check_values(&Point(vec![(dimension.name.clone(), choice.clone())]))?;
            }
        }
        spec.check_sharing(&setting, &example, repeats)?;
        let logarithmic = spec
            .dimensions
            .iter()
            .filter(|of| matches!(of.distribution, Distribution::LogUniform { .. }));
        let terms = SearchTerms {
            logarithmic: logarithmic.map(|of| of.name.to_string()).collect(),
        };
        self.store
            .write(|| self.store.set_search(&self.experiment.id, &terms))?;
        let mut search = Search::new(spec, repeats, self.cases.clone());
        search.refresh(&setting, &mut ledger)?;
        search.begin();
        let known = search.known()?;
        self.remember_goal()?;
        self.add_to_plan(&known)?;
        let (mut survey, backlog) = Survey::of(known, &setting, &mut ledger)?;
        if survey.doubts.reread > 0 {
            search.reload(&setting, &mut ledger)?;
        }
        search.drop_replaced(&ledger);
        survey
            .doubts
            .notes()
            .iter()
            .for_each(|note| observer.note(note));
        survey.counts.to_run += search.runs_to_come();
        search.backlog = Some(backlog);
        let totals = dispatch(&setting, &mut ledger, survey, &mut search, observer)?;
        // With its next trial in the plan, a search that was cut short does not show as completed.
        if totals.stopped.is_some_and(Stopped::is_a_limit) {
            search.next(&setting, &mut ledger)?;
        }
        search.refresh(&setting, &mut ledger)?;
        search.best()
    }
}
