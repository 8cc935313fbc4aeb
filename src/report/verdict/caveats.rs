//! The sentence of each caveat.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};

use serde::{Serialize, Serializer};

use crate::analysis::caveat::{
    Caveat, FailureCause, FailureCount, LeftOut, MissingCases, OlderCode,
};
use crate::analysis::figures::{DecisiveOutlier, HeldBack, OutcomeWithout, Place};
use crate::model::number::{approximate, digits_to_tell_apart, grouped, spell};
use crate::model::text::shell_word;
use crate::model::text::{a_few, assignments, counted, listed};
use crate::report::environment::describe_change;

impl Serialize for Caveat {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Display for Caveat {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let sentence = sentence(self);
        match advice(self) {
            Some(Advice::Clause(text)) => {
                write!(out, "{}; {text}.", sentence.trim_end_matches('.'))
            }
            Some(Advice::Sentence(text)) => write!(out, "{sentence} {text}"),
            None => out.write_str(&sentence),
        }
    }
}

/// What to do about a caveat. It ends the caveat's sentence, or follows it.
enum Advice {
    Clause(Cow<'static, str>),
    Sentence(String),
}

/// Returns the advice for those caveats that a figure or a table can have. The readers of a paper have no use for it.
fn advice(caveat: &Caveat) -> Option<Advice> {
    use Advice::{Clause, Sentence};
    const REFRESH: &str = "Running their sweep with --refresh brings them up to date.";
    const TRACK: &str =
        "To keep versions apart, give exp track a --var; exp accept declares an edit harmless.";
    Some(match caveat {
        Caveat::Unplanned { is_whole_group: false, .. } => Clause("--planned leaves such runs out".into()),
        Caveat::MixedControl(_) => Clause("--current keeps today's runs, and --where picks any value".into()),
        Caveat::MixedCode { older, .. } => match (older.can_refresh, older.has_tracked) {
            (true, true) => Sentence(format!("{REFRESH} Some were tracked, and no sweep runs those again. {TRACK}")),
            (true, false) => Sentence(REFRESH.into()),
            (false, true) => Sentence(TRACK.into()),
            (false, false) => return None,
        },
        Caveat::MixedCommands([earlier, later]) => Clause(format!(
            "exp run diff {} {} shows two. Sweep with --refresh to bring each point up to date, or make the difference a variable",
            earlier.short(),
            later.short()
        ).into()),
        Caveat::MixedStageCommands(_, [earlier, later]) => Clause(format!(
            "exp run diff {} {} shows two. Running them with --refresh brings them up to date",
            earlier.short(),
            later.short()
        ).into()),
        Caveat::UnrepeatedStage(_) => Sentence("If that stage is random, name {rep} in it.".into()),
        Caveat::SharedStage { .. } => Sentence("To repeat the stage, name {rep} in it.".into()),
        Caveat::MixedUnits { .. } => Clause("have the program print one, and --refresh".into()),
        Caveat::SharedIds { pair_by, splits_groups: true, .. } => {
            Sentence(format!("Give each case its own {pair_by}, or name the groups with --by."))
        }
        Caveat::MissingCases(_) => Clause("exp diff --format json names them all".into()),
        Caveat::SurvivorsMayMislead => Clause("--failed-as VALUE gives each failure a score".into()),
        Caveat::UnconfirmedSearches => Clause("confirm = N measures each winner afresh".into()),
        _ => return None,
    })
}

impl Caveat {
    /// Says it without the advice on flags and commands, for a figure or a LaTeX table.
    pub fn without_advice(&self) -> String {
        sentence(self)
    }
}

fn mixed_code(files: &[String], older: &OlderCode) -> String {
    let whole = (!older.whole.is_empty()).then(|| format!("all runs of {}", listed(&older.whole)));
    let partly =
        (!older.partly.is_empty()).then(|| format!("some runs of {}", listed(&older.partly)));
    let which = match Vec::from_iter(whole.into_iter().chain(partly)).join(", and ") {
        runs if runs.is_empty() => runs,
        runs => format!(": {runs} have the older code"),
    };
    format!("These runs had different code ({}){which}.", a_few(files))
}

fn sentence(caveat: &Caveat) -> String {
    match caveat {
        Caveat::LeftOut(count, why) => left_out(*count, why),
        Caveat::OutdatedGroup => {
            "A group marked outdated has only runs of an earlier input or code; --current leaves it out.".into()
        }
        Caveat::Unplanned { count, .. } => format!("This includes {} outside today's plan.", counted(*count, "run")),
        Caveat::MixedControl(name) => format!("These runs differ in {name}, which the groups ignore."),
        Caveat::MixedCode { files, older } => mixed_code(files, older),
        Caveat::MixedEnvironments(changes) => {
            format!("These runs had different environments ({}).", a_few(changes.iter().map(describe_change)))
        }
        Caveat::MixedCommands(_) => "Runs of different commands are pooled as repeats of one point.".into(),
        Caveat::MixedStageCommands(stage, _) => format!("These runs had different commands for the stage '{stage}'."),
        Caveat::UnrepeatedStage(stage) => format!(
            "The repeats share one run of the stage '{stage}', so the intervals leave out its luck."
        ),
        Caveat::OneStageSeed => {
            "All cases share one seed of a stage, so this holds for that seed only; 3 or more repeats would allow for its luck.".into()
        }
        Caveat::SharedStage { stage, metric } => format!(
            "Several runs have their {metric} from one run of the stage '{stage}', which counts as a single result."
        ),
        Caveat::ConvertedUnits { key, units, common } => {
            format!("'{key}' is compared in {common}; the runs printed it in {}.", listed(units))
        }
        Caveat::MixedUnits { key, units } => {
            let names: Vec<&str> = units.iter().map(|unit| if unit.is_empty() { "none" } else { unit }).collect();
            format!(
                "Not to be trusted, since the runs printed '{key}' in different units ({}).",
                names.join(", ")
            )
        }
        Caveat::Reruns { count, variable } => format!(
            "{} repeated an earlier run's values and {variable}; if those fix the result, p is too small.",
            counted(*count, "run")
        ),
        Caveat::SharedIds { pair_by, ids, column, splits_groups } => {
            shared_ids(pair_by, ids, column, *splits_groups)
        }
        Caveat::UnevenUnits(names) => format!(
            "Not every group has every {}; a difference uses those that both groups have.",
            listed(names)
        ),
        Caveat::AveragedOver { settings, unit } => averaged_over(settings, unit),
        Caveat::PartOfCases { done, total, are_the_first } => {
            let (done, total) = (grouped(*done as u64), grouped(*total as u64));
            match are_the_first {
                true => format!("Only the first {done} of the {total} cases have results, and they may not be like the rest."),
                false => format!("Only {done} of the {total} cases have results."),
            }
        }
        Caveat::MissingCases(groups) => missing_cases(groups),
        Caveat::CasesWithoutValue { count, metric, failed_as } => match failed_as {
            Some(value) => format!("{} had no finite {metric}; such a case scores {}.", counted(*count, "case result"), spell(*value)),
            None => format!("Left out {}: {metric} is missing, NaN or not a finite number.", counted(*count, "case result")),
        },
        Caveat::OneRun(labels) => format!(
            "{} {} one run of each case, so this holds for that run only. Its cases share its luck, such as a seed; \
             3 or more repeats would allow for that.",
            listed(labels),
            if labels.len() == 1 { "has" } else { "have" }
        ),
        Caveat::IncludesRunLuck => {
            "n counts the cases. The intervals and tests also include the variation between runs.".into()
        }
        Caveat::Clustered { key, clusters } => format!(
            "The intervals and tests allow for {} by {key}.",
            counted(*clusters, "cluster")
        ),
        Caveat::UnpairedAcross(names) => format!(
            "Groups that differ in {} share no case, so Welch's test compares those.",
            listed(names)
        ),
        Caveat::IdenticalRepeats(labels) => format!(
            "The repeats of {} were identical, so they show no noise, and what they show holds only for this one input.",
            listed(labels)
        ),
        Caveat::PassRepAsSeed => "If the program is random, pass {rep} to it as its seed.".into(),

        Caveat::FailedMore { most, least } => {
            let [verb, other_verb] = [most, least].map(|count| failed(&[count]));
            let is_alike = least.failed == 0 || verb == other_verb;
            let other_verb = if is_alike { String::new() } else { other_verb + " " };
            format!(
                "{} {verb} in {}, and {} {other_verb}in {}.",
                most.label,
                failed_share(most),
                least.label,
                failed_share(least)
            )
        }
        Caveat::FailedInPool(count) => format!("{} {}.", failed_share(count), failed(&[count])),
        Caveat::SurvivorsMayMislead => {
            "The runs that survived may mislead.".into()
        }
        Caveat::FailuresDecided(count) => format!(
            "Failures, not scores, put {} out of the race: it {} in {}.",
            count.label,
            failed(&[count]),
            failed_share(count)
        ),
        Caveat::FailuresScored { failed, metric, value } => format!(
            "{} failed or had no finite {metric}; such a run scores {}.",
            counted(*failed, "run"),
            spell(*value)
        ),
        Caveat::UnevenFailures { most, least } => {
            let share = |of: &FailureCount| format!("{} of {} in {}", of.failed, of.runs, of.label);
            let subject = match failed(&[most, least]).as_str() {
                "failed" => "Failures".into(),
                verb => format!("Runs that {verb}"),
            };
            format!(
                "{subject} fall unevenly ({}, {}), so the runs that survived may mislead.",
                share(most),
                share(least)
            )
        }

        Caveat::AlsoBetter { winners, baseline } => {
            let verb = if winners.len() == 1 { "is" } else { "are" };
            format!("{} {verb} also better than {baseline}.", listed(winners))
        }
        Caveat::BaselineBeats { baseline, losers, also } => {
            let also = if *also { "also " } else { "" };
            format!("{baseline} is {also}better than {}.", listed(losers))
        }
        Caveat::Tied { baseline, rivals, shared } => match shared {
            Some(unit) => format!("{baseline} ties with {} on their shared {unit}s so far.", listed(rivals)),
            None => format!("{} have equal means so far.", listed([baseline].into_iter().chain(rivals))),
        },
        Caveat::DataNeeded { gap, between, needed, unit } => {
            let between = between.as_ref().map(|[one, other]| format!(" between {one} and {other}"));
            let between = between.unwrap_or_default();
            match needed {
                Some(needed) => format!(
                    "If the gap of {gap}{between} is real, about {} {unit}s would show it.",
                    grouped(*needed)
                ),
                None => format!("The gap{between} is so small that it would take over a million {unit}s."),
            }
        }
        Caveat::TooFewShared { baseline, rivals, has_one, unit } => match has_one {
            true => format!(
                "{baseline} shares a single {unit} with {}, which shows no spread, so try about 5 {unit}s.",
                listed(rivals)
            ),
            false => format!("{baseline} shares no {unit} with {}.", listed(rivals)),
        },
        Caveat::SingleValue(labels) => format!(
            "{} {} a single value, which shows no spread, so try about 5 repeats.",
            listed(labels),
            if labels.len() == 1 { "has" } else { "each have" }
        ),
        Caveat::OneRunEach { pair_by, by } => one_run_each(pair_by.as_ref(), by),
        Caveat::NeedsMoreCases => {
            "These groups have been run on every case so far, so it takes more cases to settle it.".into()
        }
        Caveat::NeedsMoreRepeats => {
            "The variation between runs is the larger part of the noise, so more repeats would help more than more cases.".into()
        }
        Caveat::ClustersWithheld(labels) => format!(
            "No verdict on {}: a few large clusters hold most of the cases, and a test that allows for that does not \
             bear out the small p.",
            listed(labels)
        ),
        Caveat::RaceWouldSettle => "To add runs until it is settled, use exp race.".into(),
        Caveat::TiesWithheld(labels) => format!(
            "No verdict on {}: with so many tied values, an exact test does not bear out the small p.",
            listed(labels)
        ),
        Caveat::SkewWithheld(pairs) => format!(
            "No verdict on {}: the values are skewed, and rare bad ones that have not shown yet could undo the lead. \
             Add runs, or compare the logarithm or a capped value.",
            leads(pairs)
        ),
        Caveat::DecisiveOutlier(outlier) => decisive_outlier(outlier),
        Caveat::NoSpread => {
            "Where nothing varies there is no t-test, and p is the chance of so clean a split.".into()
        }
        Caveat::IntervalsAreUnadjusted => {
            "An interval in the table leaves out 0, but it allows for only one comparison, and the verdict for all.".into()
        }
        Caveat::FailuresInDifferences(value) => format!(
            "In the differences a failed run counts as {}, as in the race.",
            approximate(*value, 4)
        ),
        Caveat::VerdictOfRace => {
            "That is the verdict of the race. The table tests all runs at 95%, and without a margin.".into()
        }
        Caveat::VerdictOfEdits => {
            "These tests are not those that judged the edits; exp describe has each verdict.".into()
        }

        Caveat::UnevenDisturbance { label, own, baseline } => format!(
            "{label} had {}, and the baseline {baseline}. If the machine was quiet, such runs come from the program.",
            counted(*own, "unusually slow run")
        ),
        Caveat::HeldBack(label, HeldBack::SlowRuns) => format!(
            "The usual run of {label} is on one side of the margin, but some slow runs put its mean on the other. So the mean must decide."
        ),
        Caveat::HeldBack(label, HeldBack::FewRounds) => {
            format!("{label} is within the margin so far, but so few rounds could have missed a share of slow runs.")
        }
        Caveat::HeldBack(label, HeldBack::RunLuck) => {
            format!("The cases alone would decide {label}, but the luck of its runs could explain them. It takes more repeats.")
        }
        Caveat::CasesNeeded(label, needed) => {
            let start = match needed.may_repeats_help {
                true => format!("To decide {label}"),
                false => format!("More repeats would not decide {label} on these cases. Instead"),
            };
            match needed.total {
                Some(total) => format!("{start}, use about {} in all, or a wider margin.", counted(total, "case")),
                None => format!("{start}, use a wider margin: its change is too close to this one for more cases to help."),
            }
        }
        Caveat::Unpaired(label, count, unit) => format!(
            "Left out for want of a partner in the baseline: {} of {label}. Times are paired only within a round that one call ran.",
            counted(*count, unit.name())
        ),

        Caveat::LeadingMean(mean) => format!("Its mean {} is {mean}.", mean.metric),
        Caveat::StillIn(labels) => format!("Still in: {}.", listed(labels)),
        Caveat::NotShownEqual(labels) => format!(
            "That does not show that the points are equal: {} may be worse by more than the margin.",
            listed(labels)
        ),
        Caveat::MoreWouldNotHelp(unit) => format!("More {unit}s would not tell them apart."),
        Caveat::RoundsNeeded(Some(rounds), unit) => format!(
            "If the means so far are true, about {} would settle it.",
            counted(*rounds, &format!("more {unit}"))
        ),
        Caveat::RoundsNeeded(None, unit) => {
            format!("The closest points are so alike that over a million {unit}s might not settle it.")
        }
        Caveat::MarginWouldHelp => "With a margin, the race could end once no point can beat the leader by more than that.".into(),
        Caveat::CasesLeaveOpen(labels) => format!(
            "The means of the runs favour the leader, but paired by case its lead over {} may be luck. It takes more \
             cases to settle that.",
            listed(labels)
        ),
        Caveat::StageLuckLeavesOpen(labels) => format!(
            "The cases favour the leader, but its lead over {} may be the luck of a stage's seeds. It takes more repeats \
             to settle that.",
            listed(labels)
        ),
        Caveat::FailuresCountAs { failed, metric, value } => format!(
            "{} failed or had no finite {metric}; such a run counts as {}, which no other is worse than. More retries would try those again.",
            counted(*failed, "run"),
            approximate(*value, 4)
        ),
        Caveat::Skewed { leader, rival } => format!(
            "Warning: {leader} is mostly ahead of {rival} but now and then far behind. On such skewed values the verdict is less sure than stated; race the logarithm or a capped value."
        ),

        Caveat::ConstraintHolds(constraint, trials) => {
            format!("{constraint} holds in {}.", counted(*trials as u64, "trial"))
        }
        Caveat::NotConfirmed { is_over } => match is_over {
            true => "It is not confirmed: its fresh runs gave no value.".into(),
            false => "It is not confirmed yet, so its value may be partly luck.".into(),
        },
        Caveat::FreshRunsFailed(count) => {
            format!("{} of it failed.", counted(*count as u64, "other fresh run"))
        }
        Caveat::FreshRunsBreak(constraint) => {
            format!("Its fresh runs do not meet {constraint}, so it may have met that by luck.")
        }
        Caveat::FreshRunsAlike => {
            "Its fresh runs were all alike. If the program has a fixed seed, make that {rep}, or they repeat its luck.".into()
        }
        Caveat::FreshRunsHadSameCases => {
            "The fresh runs had the cases that chose it; on other cases it may do worse.".into()
        }
        Caveat::Noisy { noise, has_repeats } => format!(
            "The results look {} by about {}. Noise flatters the best value; confirm = N measures the leaders afresh.",
            if *has_repeats { "noisy: repeats differ" } else { "noisy, or else rough: close points differ" },
            approximate(*noise, 2)
        ),
        Caveat::AcrossSearches(count, filter) => format!(
            "These runs are trials of {count} searches, so neither their means nor their best show which search is better; \
             --where {} keeps one, and exp table compares their winners.",
            shell_word(filter)
        ),
        Caveat::NoWinner(label) => format!("The search with {label} has no feasible trial, so it is not shown."),
        Caveat::UnconfirmedSearches => {
            "No search is marked as the best, since its best trial is partly luck.".into()
        }
        Caveat::AveragedEarlierPoints(count, names) => format!(
            "Took the mean over {}, which the search does not set, at {}.",
            a_few(names),
            counted(*count as u64, "earlier point")
        ),
        Caveat::LeftOutEarlierPoints(count, names) => format!(
            "Left out the runs that had only some of the values of {}, at {}.",
            a_few(names),
            counted(*count as u64, "earlier point")
        ),

        Caveat::TooFewRuns { runs, fewest } => {
            format!("Too few runs to tell: there are {runs}, and it takes {fewest}.")
        }
        Caveat::ValuesHardlyRepeat(names) => format!("Left out {}, whose values hardly repeat.", a_few(names)),
        Caveat::NoVariableDiffers => {
            "No variable differs between these runs, but for seeds, repeats and cases.".into()
        }
        Caveat::MetricIsConstant(metric) => format!("{metric} is the same in every variant."),
        Caveat::ExplainsRanks(metric) => {
            format!("A few extreme runs swamp the others, so this explains the ranks of {metric}.")
        }
        Caveat::NoEffect => {
            "No variable has an effect that these runs can tell from noise; more runs may show one.".into()
        }
        Caveat::PoorFit => "Most of the variation is noise, or beyond the model, so the shares are rough.".into(),
        Caveat::VariablesChangeTogether(pairs) => format!(
            "The runs cannot tell apart the effects of variables that change together: {}.",
            a_few(pairs.iter().map(|[one, other]| format!("{one} with {other}")))
        ),
    }
}

fn missing_cases(groups: &[MissingCases]) -> String {
    let lack = |MissingCases { label, ids }: &MissingCases| {
        format!(
            "{label} lacks {} ({})",
            counted(ids.len() as u64, "case"),
            a_few(ids)
        )
    };
    format!(
        "Not every group has every case: {}. A difference uses those that both groups have.",
        listed(&Vec::from_iter(groups.iter().map(lack)))
    )
}

/// Names the leads of the first of each pair over the second. A group that leads several in a row is named once.
fn leads(pairs: &[[String; 2]]) -> String {
    let lead = |same: &[[String; 2]]| {
        let behind = listed(same.iter().map(|pair| &pair[1]));
        format!("the lead of {} over {behind}", same[0][0])
    };
    let by_leader = pairs.chunk_by(|one, next| one[0] == next[0]);
    listed(&Vec::from_iter(by_leader.map(lead)))
}

fn decisive_outlier(outlier: &DecisiveOutlier) -> String {
    let DecisiveOutlier {
        label,
        metric,
        value,
        usual,
        ..
    } = outlier;
    let source = match &outlier.place {
        Place::Run(run) => format!("run {} of {label}", run.short()),
        Place::Unit(values) => format!("{label} at {}", assignments(values.iter().cloned())),
    };
    let outcome = match &outlier.without {
        OutcomeWithout::Better(one, other) => format!("{one} would be better than {other}"),
        OutcomeWithout::WithinMargin(one, other) => {
            format!("{other} would not beat {one} by more than the margin")
        }
        OutcomeWithout::Unclear(one, other) => {
            format!("the data could not tell {one} from {other}")
        }
    };
    let digits = digits_to_tell_apart([*value, *usual], 3);
    format!(
        "One outlier changes the verdict: {source} has {metric} {}, where its others average {}. Without it, {outcome}. \
         Check it for a cold start or another accident.",
        approximate(*value, digits),
        approximate(*usual, digits)
    )
}

/// Says what the runs of these counts did. Only those with the status `failed` are in a table's column of that name.
fn failed(counts: &[&FailureCount]) -> String {
    let causes = || counts.iter().filter(|it| it.failed > 0).map(|it| &it.cause);
    let metric = causes().find_map(|cause| match cause {
        FailureCause::Failed => None,
        FailureCause::NoValue(metric) | FailureCause::Either(metric) => Some(metric),
    });
    match metric {
        None => "failed".into(),
        Some(metric) if causes().all(|cause| matches!(cause, FailureCause::NoValue(_))) => {
            format!("had no finite {metric}")
        }
        Some(metric) => format!("failed or had no finite {metric}"),
    }
}

fn failed_share(count: &FailureCount) -> String {
    format!(
        "{} of {}",
        grouped(count.failed as u64),
        counted(count.runs as u64, "run")
    )
}

fn averaged_over(settings: &[String], unit: &[String]) -> String {
    let (names, units) = (listed(settings), listed(unit));
    match unit {
        [] => format!("Each group is averaged over {names}, whose effect counts as noise."),
        _ if unit == settings => {
            format!("Each group is averaged over {names}, and n counts the settings.")
        }
        _ => format!(
            "Each group is averaged over {names} for each {units}, and n counts the values of {units}."
        ),
    }
}

fn left_out(count: u64, why: &LeftOut) -> String {
    let (noun, why) = match why {
        LeftOut::Outdated => ("outdated run", String::new()),
        LeftOut::Superseded => (
            "outdated run",
            " of an earlier input or code; --outdated pools them".into(),
        ),
        LeftOut::NoValue(metric) => (
            "run",
            format!(": {metric} is missing, NaN or not a finite number"),
        ),
        LeftOut::NoUnit(name) => ("run", format!(": {name} is missing")),
        LeftOut::Pruned => (
            "run",
            ": pruned before the end, so the means flatter their groups".into(),
        ),
        LeftOut::Duplicate => (
            "merged run",
            ": the same point and repeat count only once".into(),
        ),
        LeftOut::Unplanned => ("run", " outside the plan".into()),
        LeftOut::NoFinalValue => ("run", " without a final, finite value".into()),
    };
    format!("Left out {}{why}.", counted(count, noun))
}

fn shared_ids(pair_by: &str, ids: &[String], column: &str, splits_groups: bool) -> String {
    let labels: Vec<String> = ids.iter().map(|id| assignments([(pair_by, id)])).collect();
    let effect = match splits_groups {
        true => format!("so {column} splits the groups"),
        false => {
            format!("and these count as one case. If they are not, give each its own {pair_by}")
        }
    };
    format!(
        "Unlike the other cases, the runs of {} differ in {column}, {effect}.",
        listed(&labels)
    )
}

fn one_run_each(pair_by: Option<&(String, usize)>, by: &[String]) -> String {
    let mut text = "Each group has one run.".to_owned();
    if let Some((name, count)) = pair_by {
        text += &format!(
            " If the {count} values of {name} are cases or seeds, --pair-by {name} compares the rest on them."
        );
    }
    if let Some((first, others)) = by.split_first() {
        text += &format!(" --by {first} tests that variable alone, with the others as noise");
        if !others.is_empty() {
            text += &format!("; likewise {}", a_few(others));
        }
        text += ".";
    }
    text
}
