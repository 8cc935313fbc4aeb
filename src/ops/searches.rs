//! Stores a search beside the others of its experiment, or in place of those that it continues.

use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use crate::model::case::Cases;
use crate::model::error::{Result, refuse};
use crate::model::ids::{ExecId, ExperimentId};
use crate::model::search::{SearchSpec, SearchTerms};
use crate::model::text::{assignments, printable};
use crate::results::validity::CurrentSettings;
use crate::store::Store;

/// A search that is about to begin, and the stored ones that stay beside it.
pub struct NewSearch {
    pub terms: SearchTerms,
    others: Vec<SearchTerms>,
}

impl NewSearch {
    /// Works out which stored searches a search continues.
    ///
    /// A changed control usually outdates the earlier runs. It makes another search instead if it is among the
    /// `typed_controls` of `exp search`, or if it has changed since a search that this script has `begun`.
    pub fn of(
        store: &Store,
        id: &ExperimentId,
        spec: &SearchSpec,
        typed_controls: &[Rc<str>],
        begun: &HashSet<u64>,
    ) -> Result<Self> {
        let settings = CurrentSettings::load(store, id)?;
        let mut terms = spec.terms();
        add_new_controls(&mut terms, &settings, false);
        let mut stored = store.searches(id)?;
        stored.retain(|old| old.spec.is_some());

        let mut apart_by = BTreeSet::new();
        for old in &mut stored {
            add_new_controls(old, &settings, old.number > 0);
            apart_by.extend(old.apart_by.iter().cloned());
            for (name, then) in &old.controls {
                let is_meant = begun.contains(&old.number)
                    || typed_controls.iter().any(|typed| **typed == **name);
                let has_changed = terms.controls.get(name).is_some_and(|now| now != then);
                if (is_meant && has_changed) || terms.space_lacks(name, then) {
                    apart_by.insert(name.clone());
                }
            }
            let controls = terms.controls.iter();
            let lacking = controls.filter(|(name, now)| old.space_lacks(name, now));
            apart_by.extend(lacking.map(|(name, _)| name.clone()));
        }
        for each in stored.iter_mut().chain([&mut terms]) {
            each.apart_by.clone_from(&apart_by);
        }

        let highest = stored.iter().map(|old| old.number).max().unwrap_or(0);
        let (others, continued): (Vec<_>, Vec<_>) = stored
            .into_iter()
            .partition(|old| old.is_apart_from(&terms));
        let numbers = continued.iter().map(|old| old.number);
        terms.number = numbers
            .filter(|number| *number > 0)
            .min()
            .unwrap_or(highest + 1);
        if others.is_empty() {
            terms.apart_by.clear();
        }
        Ok(Self { terms, others })
    }

    /// Refuses cases from another file that would take the ids of another search's cases, and so outdate its trials.
    pub fn check_cases(&self, store: &Store, id: &ExperimentId, cases: &Cases) -> Result<()> {
        for old in store.cases(id)? {
            let is_replaced = old.is_current
                && old.source != cases.source
                && cases.get(&old.name).is_some_and(|new| new.hash != old.hash);
            let uses_it = |other: &&SearchTerms| is_replaced && other.cases.contains(&old.name);
            if let Some(other) = self.others.iter().find(uses_it) {
                refuse!(
                    "the search with {} has another case with the id '{}', and its trials would become outdated; \
                     give the two sets of cases different ids, as with --case-key",
                    assignments(other.fixed().iter()),
                    printable(&old.name)
                );
            }
        }
        Ok(())
    }

    /// Stores the search, and removes from the plan what earlier processes added for no other search.
    pub fn store(self, store: &Store, id: &ExperimentId, exec: &ExecId) -> Result<()> {
        let numbers: Vec<u64> = self.others.iter().map(|other| other.number).collect();
        store.clear_added_points(id, exec, &numbers)?;
        store.set_searches(id, &[self.others, vec![self.terms]].concat())
    }
}

/// Gives a search the controls that it has no value for. With `assumes_defaults` a default comes first, as it does for
/// the runs from before a control.
fn add_new_controls(terms: &mut SearchTerms, settings: &CurrentSettings, assumes_defaults: bool) {
    for (name, now) in &settings.controls {
        let default = settings.defaults.get(name).filter(|_| assumes_defaults);
        if !terms.has_dimension(name) && !terms.controls.contains_key(name) {
            terms
                .controls
                .insert(name.clone(), default.unwrap_or(now).clone());
        }
    }
}
