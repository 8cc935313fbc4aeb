//! Compares every group of a frame with the baseline.

use std::collections::{BTreeSet, HashMap, HashSet};

use indexmap::IndexMap;

use super::pairing::{Layout, Pairs, Results, repeats_are_rounds};
use super::result::{CaseComparison, Comparison, Gate, GateGroup, GateVerdict, GroupComparison};
use super::test::{Round, Test};
use super::{disturbance, outlook};
use crate::analysis::caveat::Caveat;
use crate::analysis::figures::{HeldBack, UnitKind};
use crate::analysis::frame::Frame;
use crate::analysis::sequential::draw;
use crate::analysis::stats::{self, Grouping, Moments, Question, Sample};
use crate::model::error::Result;
use crate::model::margin::Margin;

/// What a gate is asked, beyond which runs make the groups.
pub struct GateQuestion<'a> {
    pub baseline: &'a str,
    pub margin: Option<Margin>,
    pub confidence: f64,
    pub each_case: bool,
    /// The process that made each run, by the run's id. It is given if the goal is timed.
    pub execs: Option<HashMap<String, String>>,
    /// Whether a race has made each round a repeat of all the cases.
    pub repeats_cases: bool,
    /// Tells whether a row counts. A group without such a row is left out.
    pub counts: &'a dyn Fn(usize) -> bool,
    /// Whether to leave out the figures of single cases.
    pub is_brief: bool,
}

/// Groups the runs as `exp stats` does, and tests each group against the baseline.
pub fn compare(frame: &Frame, question: &Question, asked: &GateQuestion) -> Result<Gate> {
    let Grouping {
        mut samples,
        mut notes,
        ..
    } = stats::group_runs(frame, question)?;
    for sample in &mut samples {
        sample.observations.retain(|it| (asked.counts)(it.row));
    }
    samples.retain(|sample| !sample.observations.is_empty());
    // These describe the tests of `exp stats`.
    notes.retain(|note| !matches!(note, Caveat::IncludesRunLuck | Caveat::UnevenUnits(_)));
    let goal = &question.goal;
    let mut gate = Gate {
        verdict: GateVerdict::Fail,
        metric: goal.metric.clone(),
        maximize: goal.maximize,
        margin: asked.margin,
        confidence: asked.confidence,
        each_case: asked.each_case,
        baseline: None,
        groups: Vec::new(),
        notes,
    };
    if samples.is_empty() {
        return Ok(gate);
    }
    let baseline = stats::find_group(&samples, asked.baseline, "baseline")?;
    let layout = Layout::new(frame, question.pair_by.is_some(), asked.execs.as_ref());
    let results: Vec<Results> = samples
        .iter()
        .map(|sample| layout.results(sample))
        .collect();
    let values = || results.iter().flat_map(Results::values);
    let lowest = values().fold(f64::INFINITY, f64::min);
    if let Some(margin) = asked.margin {
        margin.check_value(goal, lowest)?;
    }
    let is_timed = asked.execs.is_some() && values().any(|value| value != 0.0 && value != 1.0);
    let judge = Judge {
        frame,
        question,
        asked,
        baseline_has_failed: side(frame, &samples[baseline]).failed > 0,
        has_whole_suites: frame.has_case_rows() && frame.own_case(0).is_none(),
        case_names: case_names(frame, question, &samples),
        baseline: &results[baseline],
        test: Test {
            goal,
            is_relative: asked
                .margin
                .map_or(is_timed && lowest > 0.0, Margin::is_relative),
            margin: asked.margin.map_or(0.0, |margin| margin.allowed_loss(goal)),
            alpha: (1.0 - asked.confidence) / (samples.len().max(2) - 1) as f64,
            has_repeats: true,
            is_timed,
            is_raced: question.race_seed.is_some(),
        },
    };
    gate.baseline = Some(side(frame, &samples[baseline]));
    let others = (0..samples.len()).filter(|&at| at != baseline);
    gate.groups = others
        .map(|at| judge.compare(&samples[at], &results[at]))
        .collect();
    let verdicts = gate.groups.iter().map(|group| group.verdict);
    gate.verdict = verdicts.max().unwrap_or(GateVerdict::Fail);
    Ok(gate)
}

/// Names a group and counts its runs that have no value.
fn side(frame: &Frame, sample: &Sample) -> GateGroup {
    let runs = |has_value: bool| -> HashSet<usize> {
        let found = sample
            .observations
            .iter()
            .filter(|it| it.value.is_some() == has_value);
        found.map(|it| frame.run_of(it.row)).collect()
    };
    GateGroup {
        key: sample.key.clone(),
        label: sample.label.clone(),
        failed: runs(false).difference(&runs(true)).count() as u64,
    }
}

/// The id of each case, by its number. There are none if the runs are not paired by case.
fn case_names<'a>(
    frame: &'a Frame,
    question: &Question,
    samples: &[Sample],
) -> HashMap<usize, &'a str> {
    let Some(column) = question.pair_by.and_then(|name| frame.lookup(name)) else {
        return HashMap::new();
    };
    let observations = samples.iter().flat_map(|sample| &sample.observations);
    observations
        .filter_map(|it| Some((it.unit, frame.raw(it.row, column)?)))
        .collect()
}

/// What the comparisons of all groups share.
struct Judge<'a> {
    frame: &'a Frame,
    question: &'a Question<'a>,
    asked: &'a GateQuestion<'a>,
    baseline_has_failed: bool,
    /// Whether each run reports all the cases.
    has_whole_suites: bool,
    case_names: HashMap<usize, &'a str>,
    baseline: &'a Results<'a>,
    /// The test for rounds that are repeats.
    test: Test<'a>,
}

impl Judge<'_> {
    fn name(&self, case: usize) -> &str {
        self.case_names.get(&case).copied().unwrap_or_default()
    }

    /// The names of the cases that `one` has and `other` lacks.
    fn only_in(&self, one: &BTreeSet<usize>, other: &BTreeSet<usize>) -> Vec<String> {
        let names = one
            .difference(other)
            .filter_map(|case| self.case_names.get(case));
        names.map(|name| name.to_string()).collect()
    }

    fn compare(&self, sample: &Sample, own: &Results) -> GroupComparison {
        let pairs = Pairs::new(self.baseline, own);
        let is_benchmarks = self.test.is_timed
            && sample.clusters.is_none()
            && (self.asked.repeats_cases
                || (self.test.is_raced && self.has_whole_suites)
                || repeats_are_rounds(
                    pairs.whole_repeats.len() as u64,
                    pairs.by_case.len() as u64,
                ));
        let by_repeats = self.case_names.is_empty() || is_benchmarks;
        let (mut overall, unpaired) = match by_repeats {
            true => (
                self.test.compare(&pairs.whole_repeats),
                pairs.repeats - pairs.whole_repeats.len(),
            ),
            false => (
                self.over_cases(sample, &pairs),
                pairs.by_case.values().filter(|all| all.is_empty()).count(),
            ),
        };
        for of_case in pairs.by_case.values().filter(|_| self.test.is_timed) {
            let disturbed = disturbance::count(of_case, self.test.goal);
            overall.disturbed.baseline += disturbed.baseline;
            overall.disturbed.group += disturbed.group;
        }
        // A race that takes one case at a time stops each group at a case of its own.
        let expects_every_case =
            !self.test.is_raced || self.has_whole_suites || self.asked.repeats_cases;
        let [missing_cases, new_cases] = match expects_every_case {
            true => [
                self.only_in(&self.baseline.cases, &own.cases),
                self.only_in(&own.cases, &self.baseline.cases),
            ],
            false => Default::default(),
        };
        let (group, cases) = (side(self.frame, sample), self.each_case(&pairs));
        let gated = cases.iter().filter(|_| self.asked.each_case);
        let verdict =
            match group.failed > 0 || self.baseline_has_failed || !missing_cases.is_empty() {
                true => GateVerdict::Fail,
                false => gated
                    .map(|case| case.comparison.verdict)
                    .fold(overall.verdict, Ord::max),
            };
        GroupComparison {
            group,
            verdict,
            overall,
            unit: if by_repeats {
                UnitKind::Repeat
            } else {
                UnitKind::Case
            },
            cases,
            missing_cases,
            new_cases,
            unpaired: unpaired as u64,
        }
    }

    /// Tests with a round for each case, or for each cluster of cases, in the order of a race.
    fn over_cases(&self, sample: &Sample, pairs: &Pairs) -> Comparison {
        let mut cases: Vec<usize> = pairs.by_case.keys().copied().collect();
        cases.sort_by_cached_key(|&case| {
            draw(self.name(case), self.question.race_seed.unwrap_or(0))
        });
        let mut rounds: IndexMap<usize, (Round, Vec<usize>)> = IndexMap::new();
        for case in cases {
            let cluster = sample
                .clusters
                .as_ref()
                .and_then(|clusters| clusters.get(&case));
            if let Some(pair) = pairs.of_case(case) {
                let (round, cases) = rounds.entry(*cluster.unwrap_or(&case)).or_default();
                round.push(pair);
                cases.push(case);
            }
        }
        let test = Test {
            has_repeats: false,
            is_raced: self.test.is_raced && !self.has_whole_suites,
            ..self.test
        };
        let (rounds, cases): (Vec<Round>, Vec<Vec<usize>>) = rounds.into_values().unzip();
        let mut comparison = test.compare(&rounds);
        // A race that takes one case at a time has no use for the outlook until it ends.
        let is_wanted = !(self.asked.is_brief && test.is_raced);
        if comparison.verdict == GateVerdict::Undecided && rounds.len() > 1 && is_wanted {
            comparison.cases_needed = Some(outlook::of(&test, &rounds, &cases, pairs));
        }
        if (self.has_whole_suites || !self.frame.stage_seeds.is_empty())
            && comparison.verdict != GateVerdict::Undecided
            && !self.repeats_agree(&pairs.whole_repeats, comparison.verdict)
        {
            comparison.verdict = GateVerdict::Undecided;
            comparison.held_back = Some(HeldBack::RunLuck);
        }
        comparison
    }

    /// Tells whether the repeats bear out a verdict on cases that share the luck of one run, or of one stage run.
    fn repeats_agree(&self, repeats: &[Round], verdict: GateVerdict) -> bool {
        let losses = Moments::of(self.test.losses(repeats).into_iter());
        let Some((losses, variance)) = losses.and_then(|it| Some((it, it.variance?))) else {
            // One run can speak only for itself, and one timing not even for that.
            return !self.test.is_raced && !self.test.is_timed;
        };
        if repeats.iter().all(|repeat| *repeat == repeats[0]) {
            return true;
        }
        if self.test.is_raced {
            return self.test.compare(repeats).verdict == verdict;
        }
        let reach = stats::student_quantile(1.0 - self.test.alpha / 2.0, losses.n - 1.0)
            * (variance / losses.n).sqrt();
        match verdict {
            GateVerdict::Pass => losses.mean + reach <= self.test.margin,
            _ => losses.mean - reach > self.test.margin,
        }
    }

    /// Tests each case on its own repeats, and sorts the worst first.
    fn each_case(&self, pairs: &Pairs) -> Vec<CaseComparison> {
        if self.case_names.is_empty() || self.asked.is_brief {
            return Vec::new();
        }
        let test = Test {
            alpha: self.test.alpha / pairs.by_case.len() as f64,
            ..self.test
        };
        let compare = |(&case, pairs): (&usize, &Vec<[f64; 2]>)| {
            let mut comparison =
                test.compare(&Vec::from_iter(pairs.iter().map(|pair| vec![*pair])));
            if test.is_timed {
                comparison.disturbed = disturbance::count(pairs, test.goal);
            }
            CaseComparison {
                case: self.name(case).to_owned(),
                comparison,
            }
        };
        let mut cases: Vec<CaseComparison> = pairs.by_case.iter().map(compare).collect();
        let loss = |case: &CaseComparison| test.goal.loss(case.comparison.change.unwrap_or(0.0));
        let fails = |case: &CaseComparison| case.comparison.verdict == GateVerdict::Fail;
        cases.sort_by(|one, other| {
            fails(other)
                .cmp(&fails(one))
                .then(loss(other).total_cmp(&loss(one)))
        });
        cases
    }
}
