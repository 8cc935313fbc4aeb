//! Compares the runs that a merge brings with those of the experiment.
//!
//! Two runs are rivals if they have the same point, repeat, controls, inputs and case. Only one of them may count, and
//! that is the one which was here first. The other is a duplicate, or is outdated if it had other code or another command.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::identity::Identities;
use crate::code::versions;
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::{PointKey, is_repeat_number};
use crate::model::run::RunStatus;
use crate::ops::import::runs::Link;
use crate::results::pooled_commands;
use crate::results::validity::ValidityChecker;
use crate::store::{RunRow, Scan, Store};

/// What the comparison needs to know of a run.
#[derive(Clone)]
struct Entry {
    /// The id under which it is stored at present.
    id: RunId,
    status: RunStatus,
    context: i64,
    /// This is `None` for a run that stands for no particular repeat.
    key: Option<PointKey>,
    /// Whether a sweep, a race or a search launched it.
    is_launched: bool,
}

/// How the work of two runs differs.
#[derive(Clone, Copy, Default)]
struct Difference {
    code: bool,
    command: bool,
}

impl std::ops::BitOrAssign for Difference {
    fn bitor_assign(&mut self, other: Self) {
        self.code |= other.code;
        self.command |= other.command;
    }
}

/// Finds the rivals of the runs that a merge brings.
pub struct Rivals<'a> {
    store: &'a Store,
    target: &'a ExperimentId,
    identities: &'a Identities,
    /// The runs here that count although the export has set them aside.
    defended: HashSet<RunId>,
    checker: ValidityChecker<'a>,
    /// The hash of each version of a case, by its row.
    cases: HashMap<i64, String>,
    own: HashMap<PointKey, Vec<Entry>>,
    /// The number of the last run of the target that has been read.
    last_read: i64,
    /// The last completed run of each stage, and of the results. One that was made here wins over an imported one.
    latest: HashMap<Option<String>, (Entry, bool)>,
    /// The runs that the merge brings, each with its id in the target and with how its stages differ from those here.
    brought: Vec<(Entry, RunId, Difference)>,
    /// The differences between pairs of contexts.
    differences: HashMap<[i64; 2], Difference>,
    /// What sets aside each run that has a rival.
    pub links: Vec<Link>,
    pub other_code: u64,
    pub other_command: u64,
}

impl<'a> Rivals<'a> {
    /// Compares the runs of the experiment `hidden` with those of `target`. The export's own `links` come first.
    pub fn new(
        store: &'a Store,
        target: &'a ExperimentId,
        hidden: &ExperimentId,
        identities: &'a Identities,
        links: &[Link],
        defended: HashSet<RunId>,
    ) -> Result<Self> {
        let cases = store.cases(target)?.into_iter().chain(store.cases(hidden)?);
        let mut rivals = Self {
            store,
            target,
            identities,
            defended,
            checker: ValidityChecker::new(store, target)?,
            cases: cases.map(|case| (case.row, case.hash)).collect(),
            own: HashMap::new(),
            last_read: i64::MIN,
            latest: HashMap::new(),
            brought: Vec::new(),
            differences: HashMap::new(),
            links: Vec::new(),
            other_code: 0,
            other_command: 0,
        };
        let replaced: HashSet<&RunId> = links
            .iter()
            .filter(|link| !link.is_duplicate)
            .map(|link| &link.run)
            .collect();
        rivals.read_own(&replaced)?;
        rivals.read_brought(hidden)?;
        rivals.compare()?;
        Ok(rivals)
    }

    /// Takes in the runs that a sweep has started meanwhile. The caller holds the write lock.
    pub fn catch_up(&mut self) -> Result<()> {
        let keys = self.read_own(&HashSet::new())?;
        let is_met =
            |(run, ..): &(Entry, RunId, Difference)| run.key.is_some_and(|key| keys.contains(&key));
        if !keys.is_empty() && self.brought.iter().any(is_met) {
            self.compare()?;
        }
        Ok(())
    }

    fn entry(&mut self, row: &RunRow) -> Result<Entry> {
        self.checker.outdated(row)?;
        let (start, settings) = (self.checker.start(row), &self.checker.settings);
        let is_launched = row.exec().is_some() && start.context.tracked.is_none();
        // Of several values for one name, the last is the run's.
        let given = [&settings.controls, &settings.defaults, &start.controls]
            .into_iter()
            .flatten();
        let given = given.map(|(name, value)| (name.as_str(), value.as_str()));
        let mut values: BTreeMap<&str, &str> = given.chain(row.vars()).collect();
        // A launched run without a number is the first repeat of its point. Any other is just one more draw.
        let is_numbered = is_launched || values.keys().any(|name| is_repeat_number(name));
        values.extend(
            row.case_row()
                .and_then(|case| Some(("=case", self.cases.get(&case)?.as_str()))),
        );
        Ok(Entry {
            id: RunId(row.id.to_owned()),
            status: row.status,
            context: row.context.unwrap_or(0),
            key: (is_numbered && row.stage().is_none() && !row.was_cut_short())
                .then(|| PointKey::of(values)),
            is_launched,
        })
    }

    /// Reads the target's runs that are new since the last call, apart from the `replaced`. Returns their keys.
    fn read_own(&mut self, replaced: &HashSet<&RunId>) -> Result<HashSet<PointKey>> {
        let (store, mut keys) = (self.store, HashSet::new());
        let scan = Scan {
            after: self.last_read,
            ..Scan::WITHOUT_OUTPUT.with_stages()
        };
        let duplicates = store.duplicate_runs(self.target)?;
        store.scan(self.target, scan, |row| {
            self.last_read = row.seq;
            if row
                .case_row()
                .is_some_and(|case| !self.cases.contains_key(&case))
                && let Some(case) = store.case_of(&RunId(row.id.to_owned()))?
            {
                self.cases.insert(case.row, case.hash);
            }
            let entry = self.entry(row)?;
            let may_count = match row.status {
                RunStatus::Completed | RunStatus::Pruned => true,
                RunStatus::Pending | RunStatus::Running => row.owner().is_some(),
                RunStatus::Failed => false,
            };
            let is_replaced =
                self.checker.replaced.contains(&row.seq) && !duplicates.contains(&row.seq);
            if !may_count || is_replaced || replaced.contains(&entry.id) {
                return Ok(());
            }
            let is_local = !self.checker.start(row).context.is_imported;
            let stage = row.stage().map(str::to_owned);
            if entry.is_launched
                && (is_local
                    || !self
                        .latest
                        .get(&stage)
                        .is_some_and(|(_, was_local)| *was_local))
            {
                self.latest.insert(stage, (entry.clone(), is_local));
            }
            // Between two runs that both came from the export's source, that source has decided.
            let is_rival = is_local
                || !self.identities.known.contains_key(&entry.id)
                || self.defended.contains(&entry.id);
            if let Some(key) = entry.key.filter(|_| is_rival) {
                keys.insert(key);
                self.own.entry(key).or_default().push(entry);
            }
            Ok(())
        })?;
        Ok(keys)
    }

    fn read_brought(&mut self, hidden: &ExperimentId) -> Result<()> {
        let (store, identities) = (self.store, self.identities);
        let updates = identities.updates.iter();
        let first_ids: HashMap<_, _> = updates
            .map(|update| (&update.second_id, &update.run))
            .collect();
        let mut odd_stages = HashMap::new();
        store.scan(hidden, Scan::WITHOUT_OUTPUT.with_stages(), |row| {
            let entry = self.entry(row)?;
            let id = first_ids
                .get(&entry.id)
                .map_or(&entry.id, |first| first)
                .clone();
            if let Some(stage) = row.stage() {
                if let Some((own, _)) = self.latest.get(&Some(stage.to_owned())).cloned() {
                    let difference = self.difference(&own, &entry)?;
                    odd_stages.extend(
                        (difference.code || difference.command).then_some((id, difference)),
                    );
                }
            } else if identities.brings(&id) && !row.status.is_open() {
                let mut of_stages = Difference::default();
                if !odd_stages.is_empty() {
                    for used in store
                        .stage_uses(row.id)?
                        .into_iter()
                        .flat_map(|used| used.run)
                    {
                        of_stages |= odd_stages.get(&used).copied().unwrap_or_default();
                    }
                }
                self.brought.push((entry, id, of_stages));
            }
            Ok(())
        })
    }

    fn compare(&mut self) -> Result<()> {
        (self.links, self.other_code, self.other_command) = (Vec::new(), 0, 0);
        let brought = std::mem::take(&mut self.brought);
        for (run, id, of_stages) in &brought {
            let mut rivals = run
                .key
                .and_then(|key| self.own.get(&key))
                .cloned()
                .unwrap_or_default();
            // A whole result is worth more than a pruned one.
            rivals.retain(|own| {
                self.has_same_inputs(own, run)
                    && (own.status != RunStatus::Pruned || run.status != RunStatus::Completed)
            });
            let mut reported = None;
            for own in rivals {
                let mut difference = self.difference(&own, run)?;
                difference |= *of_stages;
                reported = Some(difference);
                let is_duplicate = !difference.code && !difference.command;
                // A tracked command with the same values but other words or code is other work.
                if is_duplicate || (own.is_launched && run.is_launched) {
                    self.links.push(Link {
                        run: id.clone(),
                        by: own.id,
                        is_duplicate,
                    });
                }
            }
            if reported.is_none()
                && let Some((own, _)) = self.latest.get(&None).filter(|_| run.is_launched).cloned()
            {
                reported = Some(self.difference(&own, run)?);
            }
            let mut difference = reported.unwrap_or_default();
            difference |= *of_stages;
            self.other_code += u64::from(difference.code);
            self.other_command += u64::from(difference.command);
        }
        self.brought = brought;
        Ok(())
    }

    /// Tells whether two runs agree in the inputs that both have.
    fn has_same_inputs(&self, own: &Entry, other: &Entry) -> bool {
        let inputs = |run: &Entry| {
            let start = self.checker.start_of(run.context);
            HashMap::<_, _>::from_iter(
                start
                    .into_iter()
                    .flat_map(|start| start.context.all_inputs()),
            )
        };
        let others = inputs(other);
        inputs(own)
            .iter()
            .all(|(path, hash)| others.get(path).is_none_or(|other| other == hash))
    }

    fn difference(&mut self, own: &Entry, other: &Entry) -> Result<Difference> {
        let contexts = [own.context, other.context];
        if let Some(known) = self.differences.get(&contexts) {
            return Ok(*known);
        }
        let runs = BTreeMap::from([own, other].map(|run| (run.context, run.id.clone())));
        let env = |run: &Entry| self.checker.start_of(run.context)?.context.env.as_ref();
        let has_other_env = env(own)
            .zip(env(other))
            .is_some_and(|(own, other)| own != other);
        let difference = Difference {
            code: !versions::differences(self.store, self.target, &BTreeSet::from(contexts))?
                .is_empty(),
            command: has_other_env
                || pooled_commands::differing_pair(self.store, self.target, &runs)?.is_some(),
        };
        self.differences.insert(contexts, difference);
        Ok(difference)
    }
}
