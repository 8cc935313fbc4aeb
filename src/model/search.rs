//! The settings of a search. They are stored, so that its result can be computed again from its runs.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::experiment::Resume;
use super::point::{Point, Texts};
use super::random::{Dimension, Distribution};
use super::run::Goal;

/// The stored settings of one of an experiment's searches.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SearchTerms {
    /// The variables that are sampled on a logarithmic scale.
    pub logarithmic: Vec<String>,
    /// This is `None` in older databases.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spec: Option<SearchSpec>,
    /// What ties its trials in the plan to it. It is 0 for a search from before format 8.
    #[serde(skip_serializing_if = "is_zero")]
    pub number: u64,
    /// The controls that it last ran under.
    #[serde(skip_serializing_if = "Texts::is_empty")]
    pub controls: Texts,
    /// The names of the controls that tell the experiment's searches apart.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub apart_by: BTreeSet<String>,
    /// The ids of its cases.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cases: Vec<String>,
    /// The `exp search` command that resumes it. It stays out of exports and reports.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resume: Option<Resume>,
}

fn is_zero(number: &u64) -> bool {
    *number == 0
}

impl SearchTerms {
    fn dimensions(&self) -> impl Iterator<Item = &Dimension> {
        self.spec.iter().flat_map(|spec| &spec.dimensions)
    }

    pub fn has_dimension(&self, name: &str) -> bool {
        self.dimensions().any(|of| &*of.name == name)
    }

    /// The names of the variables whose values it picks.
    pub fn searched(&self) -> impl Iterator<Item = &str> {
        let varied = self.dimensions().filter(|of| of.distribution.size() > 1);
        varied.map(|of| &*of.name)
    }

    /// Its values of the controls that tell searches apart.
    pub fn fixed_controls(&self) -> Texts {
        let mut controls = self.controls.clone();
        controls.retain(|name, _| self.apart_by.contains(name));
        controls
    }

    /// Its fixed variables: those of its space that have one value, and its [`Self::fixed_controls`].
    pub fn fixed(&self) -> Texts {
        let of_space = self.spec.iter().flat_map(|spec| spec.fixed().texts());
        of_space.chain(self.fixed_controls()).collect()
    }

    /// Tells whether its space lists the values of a variable, and lacks this one.
    pub fn space_lacks(&self, name: &str, value: &str) -> bool {
        self.dimensions().any(|of| {
            let is_listed = !of.choices.is_empty() || of.distribution.size() == 1;
            &*of.name == name && is_listed && of.locate(value).is_none()
        })
    }

    /// Tells whether two searches are different ones, because one fixes a variable at a value that the other cannot
    /// have. Otherwise the later one continues the earlier, however its space has changed.
    pub fn is_apart_from(&self, other: &Self) -> bool {
        let excludes = |one: &Self, other: &Self| {
            let controls = one.fixed_controls();
            other.fixed().iter().any(|(name, value)| {
                one.space_lacks(name, value) || controls.get(name).is_some_and(|own| own != value)
            })
        };
        excludes(self, other) || excludes(other, self)
    }

    /// Returns the terms without the command, which shows the user's folders and arguments.
    pub fn for_sharing(self) -> Self {
        Self {
            resume: None,
            ..self
        }
    }
}

/// The space, the goals and the limits of a search.
#[derive(Clone, Serialize, Deserialize)]
pub struct SearchSpec {
    pub dimensions: Vec<Dimension>,
    /// A search has at least one goal.
    pub goals: Vec<Goal>,
    pub constraints: Vec<String>,
    pub trials: u64,
    pub repeats: u64,
    /// The maximum number of extra runs, after the trials, for choosing and measuring the winner.
    pub confirm: u64,
    pub seed: u64,
    /// Whether every trial is run on all of the experiment's cases.
    pub has_cases: bool,
}

impl SearchSpec {
    pub fn distributions(&self) -> Vec<Distribution> {
        self.dimensions
            .iter()
            .map(|of| of.distribution.clone())
            .collect()
    }

    /// The variables of the space that have only one value.
    pub fn fixed(&self) -> Point {
        let fixed = self
            .dimensions
            .iter()
            .filter(|of| of.distribution.size() == 1);
        Point(fixed.map(|of| (of.name.clone(), of.example())).collect())
    }

    pub fn terms(&self) -> SearchTerms {
        SearchTerms {
            logarithmic: self
                .dimensions
                .iter()
                .filter(|of| of.distribution.is_logarithmic())
                .map(|of| of.name.to_string())
                .collect(),
            spec: Some(self.clone()),
            ..SearchTerms::default()
        }
    }
}
