//! Deciding whether a run's steps trail those of the others.

use std::collections::HashMap;

use crate::model::ids::RunId;
use crate::model::json::Object;
use crate::model::run::Goal;
use crate::model::text::named_enum;

named_enum!(Rule, "pruning rule" { Median = "median", Halving = "halving" });

/// The first steps say more about the starting point than about where a run is going.
const FIRST_JUDGED_REPORT: usize = 3;
const FEWEST_PEERS: usize = 3;

/// Each step with the best loss up to it.
type Curve = Vec<(f64, f64)>;

pub struct Pruner {
    rule: Rule,
    goal: Goal,
    curves: HashMap<RunId, Curve>,
    /// The furthest that a completed run went.
    last_step: Option<f64>,
    has_seen_metric: bool,
}

impl Pruner {
    pub fn new(rule: Rule, goal: Goal) -> Self {
        Self { rule, goal, curves: HashMap::new(), last_step: None, has_seen_metric: false }
    }

    /// Returns whether the step extends the run's curve.
    pub fn observe(&mut self, run: &RunId, step: &Object) -> bool {
        let (Some(at), Some(value)) = (step.step(), step.metric(&self.goal.metric)) else { return false };
        self.has_seen_metric = true;
        let curve = self.curves.entry(run.clone()).or_default();
        let (before, best) = curve.last().copied().unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
        // `min` passes over NaN, so a run that diverged stops improving.
        curve.extend((at > before).then(|| (at, best.min(self.goal.loss(value)))));
        at > before
    }

    /// The metric, if no step has had it.
    pub fn unseen_metric(&self) -> Option<&str> {
        (!self.has_seen_metric).then_some(&self.goal.metric)
    }

    pub fn note_completed(&mut self, run: &RunId) {
        if let Some(&(step, _)) = self.curves.get(run).and_then(|curve| curve.last()) {
            self.last_step = Some(self.last_step.map_or(step, |last| last.max(step)));
        }
    }

    /// For a run that failed or starts over, and so sets no standard.
    pub fn forget(&mut self, run: &RunId) {
        self.curves.remove(run);
    }

    /// Whether the run should stop at its latest step.
    pub fn trails(&self, run: &RunId) -> bool {
        let Some(curve) = self.curves.get(run).filter(|curve| curve.len() >= FIRST_JUDGED_REPORT) else { return false };
        let (step, loss) = curve[curve.len() - 1];
        let at_rung = 3usize.pow(curve.len().ilog(3)) == curve.len();
        // Stopping a run at its very end would save nothing and lose its result.
        if self.last_step == Some(step) || (self.rule == Rule::Halving && !at_rung) {
            return false;
        }
        let reached =
            self.curves.iter().filter(|(id, peer)| *id != run && peer.last().is_some_and(|last| last.0 >= step));
        let loss_then = |(_, peer): (_, &Curve)| Some(peer[..peer.partition_point(|at| at.0 <= step)].last()?.1);
        let peers: Vec<f64> = reached.filter_map(loss_then).collect();
        let ahead = peers.iter().filter(|&&peer| peer < loss).count();
        peers.len() >= FEWEST_PEERS
            && match self.rule {
                Rule::Median => 2 * ahead > peers.len(),
                Rule::Halving => 3 * ahead > peers.len(),
            }
    }
}
