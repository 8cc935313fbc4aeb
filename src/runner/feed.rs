//! The points that a call has yet to launch.

use std::collections::{HashMap, HashSet};

use super::command::Preparer;
use super::observer::InitialCounts;
use super::search::Search;
use super::session::Session;
use super::signals;
use crate::model::error::Result;
use crate::model::point::{Point, PointKey};
use crate::model::space::Space;
use crate::ops::ledger::{Ledger, State};
use crate::store::Store;

pub struct Feed<'a> {
    pub space: Space,
    backlog: std::vec::IntoIter<u32>,
    /// The points that failed in an earlier exec.
    failed: HashSet<PointKey>,
    pub initial: InitialCounts,
    /// The points of cluster jobs that nobody is collecting, by the place of their run.
    pub unattended: HashMap<i64, Point>,
    pub search: Option<&'a mut Search>,
}

impl Feed<'_> {
    /// Walks the space once, so that whatever can be wrong with a point is found before anything is launched.
    pub fn survey(space: Space, ledger: &Ledger, preparer: &Preparer, session: &Session) -> Result<Self> {
        preparer.check_space(&space)?;
        let (mut initial, mut backlog, mut unattended) = (InitialCounts::default(), Vec::new(), HashMap::new());
        let (mut failed, mut seen_inputs) = (Vec::new(), HashSet::new());
        for (index, point, key) in space.distinct_points() {
            signals::check()?;
            let inputs = preparer.input_paths(&point);
            for path in inputs.iter().filter(|&path| seen_inputs.insert(path.clone())) {
                session.ledgers.hashes.of_input(path)?;
            }
            if ledger.get(key).is_none_or(|mark| mark.state == State::Failed) {
                preparer.check_values(&point)?;
            }
            match ledger.get(key).map(|mark| (mark.state, mark)) {
                Some((State::Failed, mark)) if !mark.was_cut_short => failed.push((mark.seq, index as u32, key)),
                None | Some((State::Failed, _)) => backlog.push(index as u32),
                Some((State::Done, mark)) => {
                    initial.done += 1;
                    let Some(then) = ledger.context(mark) else { continue };
                    initial.other_command += u64::from(
                        then.command_fingerprint.as_ref().is_some_and(|own| *own != preparer.command_fingerprint),
                    );
                    let lacks_input = inputs.iter().any(|path| !then.inputs.contains_key(path));
                    initial.unchecked += u64::from(mark.lacks_control || lacks_input);
                }
                Some((State::Taken, _)) => initial.taken += 1,
                Some((State::Orphaned, mark)) => _ = unattended.insert(mark.seq, point),
            }
        }
        // Points that always fail would make a streak that ends every exec before it gets to the others. So they go
        // last, and take turns.
        failed.sort_by_key(|&(seq, ..)| seq);
        backlog.extend(failed.iter().map(|&(_, index, _)| index));
        let failed = failed.into_iter().map(|(.., key)| key).collect();
        initial.to_run = backlog.len() as u64;
        Ok(Self { space, backlog: backlog.into_iter(), failed, initial, unattended, search: None })
    }

    /// A search has to try its failed trials first, since it learns from them, so there they make no streak.
    pub fn is_known_to_fail(&self, key: PointKey) -> bool {
        self.search.is_some() && self.failed.contains(&key)
    }

    pub fn has_more(&self) -> bool {
        self.backlog.len() > 0 || self.search.as_ref().is_some_and(|search| search.has_more())
    }

    pub fn next(&mut self, store: &Store, ledger: &mut Ledger, session: &Session) -> Result<Option<Point>> {
        match (self.backlog.next(), &mut self.search) {
            (Some(index), _) => Ok(Some(self.space.point(index.into()))),
            (None, Some(search)) => search.next(store, ledger, session),
            (None, None) => Ok(None),
        }
    }
}
