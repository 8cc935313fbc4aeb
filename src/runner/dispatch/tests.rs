//! Tests of scheduling. They run whole sweeps on the fake backend, with a real database.

use std::time::Duration;

use serde_json::{Value as Json, json};
use signal_hook::consts::SIGINT;
use tempfile::TempDir;

use crate::analysis::race::Standing;
use crate::model::error::{Error, Result};
use crate::model::ids::{ExecId, RunId};
use crate::model::point::Point;
use crate::model::run::Stream;
use crate::ops::experiments::Setup;
use crate::request::{self, OptionSource, Scheduling, Sweep};
use crate::runner::fake::Action::{self, Exit, HaltBackend, IgnoreStop, InterruptExp, Print, Work};
use crate::runner::fake::FakeBackend;
use crate::runner::{
    Call, Counts, Finished, InitialCounts, Mode, Observer, ProcessOrigin, Session, Stopped, Totals,
};

/// A database with one experiment, and the backend that its sweeps run on.
struct Fixture {
    folder: TempDir,
    backend: FakeBackend,
    heard: Heard,
}

impl Fixture {
    fn new(program: impl Fn(&str, usize) -> Vec<Action> + Send + 'static) -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            backend: FakeBackend::new(program),
            heard: Heard::default(),
        }
    }

    /// Starts a session, as each `exp exec` does. The earlier sessions share this process and so still look alive,
    /// which means that their failed points are left to them.
    fn session(&self) -> Session {
        let mode = Mode {
            overrides: Scheduling::default(),
            description: None,
            dry_run: false,
            rerun: false,
            rerun_from: None,
            race: false,
        };
        let database = self.folder.path().join("exp.db");
        let session = Session::new(ExecId::fresh(), &database, mode, ProcessOrigin::default());
        session.record.skip_git();
        session
    }

    /// Sweeps over the words of `points` in a new session. Unless `options` has a `cmd`, each word is its own command.
    fn sweep(&mut self, points: &str, options: Json) -> Result<Totals> {
        let points: Vec<&str> = points.split(' ').collect();
        let mut given = json!({"over": {"x": points}, "cmd": ["{x}"], "code": false, "backoff": 0});
        for (name, value) in options.as_object().unwrap() {
            given[name] = value.clone();
        }
        let Sweep { options, over, .. } =
            request::read(&given, OptionSource::Call("e:sweep")).unwrap();
        let session = self.session();
        let experiment = session.experiment("e", Setup::default()).unwrap();
        let call = Call::new(&session, experiment, options).unwrap();
        call.with_backend(&self.backend)
            .sweep(over, false, &mut self.heard)
            .map(|result| result.totals)
    }

    /// The stored runs, each as its point with its kind of failure or else its status. They are sorted by that text.
    fn stored(&self) -> String {
        let session = self.session();
        let experiment = session.experiment("e", Setup::default()).unwrap();
        let store = session.database.existing().unwrap();
        let describe = |id: &RunId| {
            let run = store.run(id).unwrap();
            let ending = run
                .failure
                .map_or(run.status.name(), |failure| failure.name());
            format!("{} {ending}", run.vars["x"])
        };
        let ids = store.run_ids(&experiment.id, None).unwrap();
        let mut runs: Vec<String> = ids.iter().map(describe).collect();
        runs.sort();
        runs.join(", ")
    }
}

/// An observer that keeps the notes, and the delay of each retry.
#[derive(Default)]
struct Heard {
    retry_delays: Vec<Duration>,
    notes: Vec<String>,
}

impl Observer for Heard {
    fn finished(&mut self, finished: &Finished) {
        self.retry_delays.extend(finished.retry_in);
    }

    fn note(&mut self, note: &str) {
        self.notes.push(note.to_owned());
    }

    fn begin(&mut self, _: InitialCounts) {}
    fn would_run(
        &mut self,
        _: &Point,
        _: Option<String>,
        _: &dyn Fn() -> crate::runner::ChildInput,
    ) {
    }
    fn launched(&mut self, _: &RunId, _: &dyn Fn() -> String) {}
    fn output(&mut self, _: &RunId, _: Stream, _: &[u8]) {}
    fn under_way(&mut self) {}
    fn progress(&mut self, _: Counts, _: &dyn Fn() -> usize, _: Option<f64>) {}
    fn standings(&mut self, _: usize, _: &dyn Fn() -> Vec<Standing>) {}
    fn end(&mut self, _: &Totals) {}
}

/// A command that works for some rounds, prints a result and exits.
fn succeeds_after(rounds: usize) -> Vec<Action> {
    let mut actions = vec![Work; rounds];
    actions.extend([Print(json!({"cost": 2})), Exit(0)]);
    actions
}

/// A program whose points take long if they start with `slow`, and fail if they start with `bad`.
fn by_name(line: &str, _attempt: usize) -> Vec<Action> {
    if line.starts_with("bad") {
        vec![Exit(1)]
    } else {
        succeeds_after(if line.starts_with("slow") { 10 } else { 0 })
    }
}

#[test]
fn runs_go_one_at_a_time_by_default() {
    let mut fixture = Fixture::new(by_name);
    fixture.sweep("a b", json!({})).unwrap();
    assert_eq!(fixture.backend.history(), "start a, end a, start b, end b");
    assert_eq!(fixture.stored(), "a completed, b completed");
}

#[test]
fn a_free_job_is_refilled_while_a_slow_run_continues() {
    let mut fixture = Fixture::new(by_name);
    fixture.sweep("slow a b", json!({"jobs": 2})).unwrap();
    assert_eq!(
        fixture.backend.history(),
        "start slow, start a, end a, start b, end b, end slow"
    );
}

#[test]
fn a_slot_has_one_run_at_a_time_however_many_jobs_are_allowed() {
    let mut fixture = Fixture::new(by_name);
    let options = json!({"jobs": 8, "slots": ["g0", "g1"], "cmd": ["{x}", "{slot}"]});
    fixture.sweep("slow a b", options).unwrap();
    assert_eq!(
        fixture.backend.history(),
        "start slow g0, start a g1, end a g1, start b g1, end b g1, end slow g0"
    );
}

#[test]
fn a_failed_run_gives_its_slot_back() {
    let mut fixture = Fixture::new(by_name);
    let options = json!({"slots": ["g0"], "cmd": ["{x}", "{slot}"]});
    fixture.sweep("bad a", options).unwrap();
    assert_eq!(fixture.backend.started(), ["bad g0", "a g0"]);
}

#[test]
fn a_second_sweep_runs_only_the_new_points() {
    let mut fixture = Fixture::new(by_name);
    fixture.sweep("a b", json!({})).unwrap();
    let totals = fixture.sweep("a c b", json!({})).unwrap();
    assert_eq!(fixture.backend.started(), ["a", "b", "c"]);
    assert_eq!(totals.counts.skipped, 2);
}

#[test]
fn a_point_that_succeeds_on_a_retry_counts_as_completed() {
    let mut fixture = Fixture::new(|_, attempt| match attempt {
        1 => vec![Exit(1)],
        _ => succeeds_after(0),
    });
    let totals = fixture.sweep("a", json!({"retries": 5})).unwrap();
    assert_eq!(fixture.stored(), "a completed, a exit");
    assert_eq!((totals.counts.completed, totals.counts.failed), (1, 0));
}

#[test]
fn retries_run_out_and_their_delay_doubles() {
    let mut fixture = Fixture::new(by_name);
    let totals = fixture
        .sweep("bad", json!({"retries": 3, "backoff": 1e-6}))
        .unwrap();
    assert_eq!(fixture.backend.started().len(), 4);
    assert_eq!(
        fixture.heard.retry_delays,
        [1, 2, 4].map(Duration::from_micros)
    );
    assert_eq!(totals.counts.failed, 1);
}

#[test]
fn max_failures_stops_the_sweep_only_for_failures_in_a_row() {
    let mut fixture = Fixture::new(by_name);
    let totals = fixture
        .sweep("bad1 a bad2 bad3 b", json!({"max_failures": 2}))
        .unwrap();
    assert_eq!(fixture.backend.started(), ["bad1", "a", "bad2", "bad3"]);
    assert_eq!(
        (totals.stopped, totals.unlaunched),
        (Some(Stopped::MaxFailures), 1)
    );
}

#[test]
fn max_failures_waits_for_a_retry_that_may_succeed() {
    let mut fixture = Fixture::new(|_, attempt| match attempt {
        1 => vec![Exit(1)],
        _ => succeeds_after(0),
    });
    let totals = fixture
        .sweep("a b", json!({"max_failures": 1, "retries": 1}))
        .unwrap();
    assert_eq!(fixture.backend.started(), ["a", "a", "b", "b"]);
    assert_eq!((totals.stopped, totals.counts.completed), (None, 2));
}

#[test]
fn a_budget_of_runs_holds_with_many_jobs_and_across_sweeps() {
    let mut fixture = Fixture::new(by_name);
    let totals = fixture
        .sweep("a b c d", json!({"jobs": 4, "budget": {"runs": 2}}))
        .unwrap();
    assert_eq!(fixture.backend.started(), ["a", "b"]);
    assert_eq!(
        (totals.stopped, totals.unlaunched),
        (Some(Stopped::Budget), 2)
    );

    fixture
        .sweep("a b c d", json!({"jobs": 4, "budget": {"runs": 3}}))
        .unwrap();
    assert_eq!(fixture.backend.started(), ["a", "b", "c"]);
}

#[test]
fn a_budget_of_an_output_stops_the_sweep_when_it_is_spent() {
    let mut fixture = Fixture::new(by_name);
    let totals = fixture
        .sweep("a b c d e", json!({"jobs": 4, "budget": {"cost": 6}}))
        .unwrap();
    assert_eq!(fixture.backend.started(), ["a", "b", "c"]);
    assert_eq!(
        (totals.stopped, totals.spent[0].used),
        (Some(Stopped::Budget), 6.0)
    );
}

#[test]
fn a_budget_of_an_output_that_runs_lack_is_an_error() {
    let mut fixture = Fixture::new(by_name);
    let error = fixture
        .sweep("a b", json!({"budget": {"tokens": 6}}))
        .err()
        .unwrap();
    assert!(error.to_string().contains("no number under 'tokens'"));
    assert_eq!(fixture.stored(), "a completed");
}

#[test]
fn nothing_is_launched_after_the_deadline() {
    let mut fixture = Fixture::new(by_name);
    let totals = fixture.sweep("a b", json!({"deadline": 0})).unwrap();
    assert_eq!(fixture.backend.history(), "");
    assert_eq!(
        (totals.stopped, totals.unlaunched),
        (Some(Stopped::Deadline), 2)
    );
}

/// A program that prints six steps. The points `poor` and `stubborn` have a high loss, and the latter ignores a stop.
fn trains(line: &str, _attempt: usize) -> Vec<Action> {
    let loss = if matches!(line, "poor" | "stubborn") {
        9
    } else {
        1
    };
    let mut actions = vec![if line == "stubborn" { IgnoreStop } else { Work }];
    actions.extend((1..=6).map(|step| Print(json!({"step": step, "loss": loss}))));
    actions.push(Exit(0));
    actions
}

#[test]
fn a_run_that_trails_the_others_is_pruned_and_not_retried() {
    let mut fixture = Fixture::new(trains);
    let options = json!({"prune": "median", "minimize": "loss", "retries": 1});
    let totals = fixture.sweep("a b c poor d", options).unwrap();
    let history = fixture.backend.history();
    assert!(
        history.ends_with("start poor, stop poor, end poor, start d, end d"),
        "{history}"
    );
    assert_eq!(
        fixture.stored(),
        "a completed, b completed, c completed, d completed, poor pruned"
    );
    assert_eq!((totals.counts.pruned, totals.counts.failed), (1, 0));
}

/// Sweeps with pruning over three good points and `poor`. Each prints a record for each pair of epoch and step.
fn prune_by(numbers: Vec<(u32, u32)>) -> Fixture {
    let mut fixture = Fixture::new(move |line, _| {
        let loss = if line == "poor" { 9 } else { 1 };
        let print =
            |(epoch, step): &(u32, u32)| Print(json!({"epoch": epoch, "step": step, "loss": loss}));
        numbers.iter().map(print).chain([Exit(0)]).collect()
    });
    let options = json!({"prune": "median", "minimize": "loss"});
    fixture.sweep("a b c poor", options).unwrap();
    fixture
}

#[test]
fn pruning_goes_by_the_epoch_if_the_step_starts_again_or_stands_still() {
    for steps in [&[1, 2][..], &[50], &[1, 2, 3, 4, 5]] {
        let numbers = (1..=6).flat_map(|epoch| steps.iter().map(move |step| (epoch, *step)));
        let fixture = prune_by(numbers.collect());
        assert!(fixture.stored().ends_with("poor pruned"), "{steps:?}");
        assert_eq!(fixture.heard.notes, [""; 0]);
    }
}

#[test]
fn steps_that_are_reported_again_do_not_make_pruning_go_by_the_epoch() {
    let fixture = prune_by(
        [1, 1, 2, 1, 2, 3, 4, 5, 6, 7]
            .map(|step| (1, step))
            .to_vec(),
    );
    assert!(fixture.stored().ends_with("poor pruned"));
}

#[test]
fn steps_that_pruning_cannot_use_get_one_warning() {
    for (steps, words) in [
        (&[0, 0, 0, 0, 0][..], "a 'step' that never rises"),
        (&[1, 2, 1, 2, 1, 2], "a 'step' that starts again"),
        (&[1, 2, 3], "only 3 steps"),
    ] {
        let mut fixture = Fixture::new(move |_, _| {
            let print = |step| Print(json!({"step": step, "loss": 1}));
            steps.iter().map(print).chain([Exit(0)]).collect()
        });
        let options = json!({"prune": "median", "minimize": "loss"});
        fixture.sweep("a b", options).unwrap();
        let notes = &fixture.heard.notes;
        assert!(notes.len() == 1 && notes[0].contains(words), "{notes:?}");
    }
}

#[test]
fn a_pruned_run_is_killed_when_its_grace_period_is_over() {
    let mut fixture = Fixture::new(trains);
    let options = json!({"prune": "median", "minimize": "loss", "grace": 0});
    fixture.sweep("a b c stubborn", options).unwrap();
    let history = fixture.backend.history();
    assert!(
        history.ends_with("stop stubborn, kill stubborn, end stubborn"),
        "{history}"
    );
    assert!(fixture.stored().ends_with("stubborn pruned"));
}

#[test]
fn cancelling_stops_the_active_runs_and_the_next_sweep_redoes_them() {
    let mut fixture = Fixture::new(|line, attempt| match (line, attempt) {
        ("b", 1) => vec![Work, Work, Work, InterruptExp(SIGINT)],
        ("c", 1) => vec![],
        _ => succeeds_after(0),
    });
    let options = json!({"jobs": 2, "retries": 1});
    let result = fixture.sweep("a b c d", options.clone());
    assert!(matches!(result, Err(Error::Interrupted { signal: SIGINT })));
    assert_eq!(
        fixture.backend.history(),
        "start a, start b, end a, start c, stop b, stop c, end b, end c"
    );
    assert_eq!(
        fixture.stored(),
        "a completed, b interrupted, c interrupted"
    );

    let totals = fixture.sweep("a b c d", options).unwrap();
    assert_eq!((totals.counts.completed, totals.counts.skipped), (3, 1));
}

#[test]
fn cancelling_keeps_the_result_of_a_run_that_ended_in_the_same_round() {
    let mut fixture = Fixture::new(|line, _| match line {
        "b" => vec![Work, InterruptExp(SIGINT)],
        _ => succeeds_after(0),
    });
    assert!(fixture.sweep("a b c", json!({"jobs": 2})).is_err());
    assert_eq!(fixture.stored(), "a completed, b interrupted");
}

#[test]
fn a_halted_backend_lets_the_active_runs_finish_before_the_error() {
    let mut fixture = Fixture::new(|_, _| [vec![HaltBackend], succeeds_after(2)].concat());
    let error = fixture.sweep("a b", json!({})).err().unwrap();
    assert_eq!(error.to_string(), "the fake backend is full");
    assert_eq!(fixture.stored(), "a completed");
}

#[test]
fn a_temporary_failure_is_retried_without_using_up_the_retries() {
    let mut fixture = Fixture::new(|_, attempt| match attempt {
        1 | 2 | 4 => vec![Exit(75)],
        3 => vec![Exit(1)],
        _ => succeeds_after(0),
    });
    let options = json!({"retries": 1, "backoff": 1e-6});
    let totals = fixture.sweep("a", options).unwrap();
    assert_eq!(
        fixture.heard.retry_delays,
        [1, 2, 1, 4].map(Duration::from_micros)
    );
    let Counts {
        completed,
        failed,
        postponed,
        ..
    } = totals.counts;
    assert_eq!((completed, failed, postponed), (1, 0, 0));
}

#[test]
fn ten_retries_of_one_point_stop_the_sweep_and_the_next_one_resumes() {
    let mut fixture = Fixture::new(|line, attempt| match (line, attempt) {
        ("a", ..=11) => vec![Exit(75)],
        _ => succeeds_after(0),
    });
    let totals = fixture.sweep("a b", json!({})).unwrap();
    assert_eq!(fixture.backend.started(), ["a"; 11]);
    assert_eq!(totals.stopped, Some(Stopped::TemporaryFailures));
    let Counts {
        failed, postponed, ..
    } = totals.counts;
    assert_eq!((failed, postponed, totals.unlaunched), (0, 1, 1));

    let totals = fixture.sweep("a b", json!({})).unwrap();
    assert_eq!((totals.stopped, totals.counts.completed), (None, 2));
}

#[test]
fn max_failures_counts_the_temporary_failures_in_a_row() {
    let mut fixture = Fixture::new(|line, attempt| match (line, attempt) {
        ("a" | "b", 3) => succeeds_after(0),
        _ => vec![Exit(75)],
    });
    let totals = fixture
        .sweep("a b c d", json!({"max_failures": 3}))
        .unwrap();
    assert_eq!(fixture.backend.started().concat(), "aaabbbccc");
    assert_eq!(totals.stopped, Some(Stopped::TemporaryFailures));
}

#[test]
fn a_budget_that_ends_during_an_outage_leaves_no_point_failed() {
    let mut fixture = Fixture::new(|_, _| vec![Exit(75)]);
    let totals = fixture.sweep("a", json!({"budget": {"runs": 2}})).unwrap();
    assert_eq!(totals.stopped, Some(Stopped::Budget));
    assert_eq!((totals.counts.failed, totals.counts.postponed), (0, 1));
}

/// The options of a sweep over 40 cases, with these `limits`.
fn with_cases(mut limits: Json) -> Json {
    limits["cases"] = (1..=40).collect();
    limits["cmd"] = json!(["{case}", "{x}"]);
    limits
}

/// The cases in the order in which they were begun. It checks that the variants `a` and `b` got each in turn.
fn case_order(fixture: &Fixture) -> Vec<u32> {
    let started = fixture.backend.started();
    let case_of = |pair: &[String]| {
        let case = pair[0].strip_suffix(" a").unwrap();
        assert_eq!(pair[1], format!("{case} b"));
        case.parse().unwrap()
    };
    started.chunks(2).map(case_of).collect()
}

#[test]
fn a_limit_shuffles_the_cases_in_the_same_way_in_every_call() {
    let mut unlimited = Fixture::new(by_name);
    unlimited.sweep("a b", with_cases(json!({}))).unwrap();
    assert_eq!(case_order(&unlimited), (1..=40).collect::<Vec<_>>());

    let mut timed = Fixture::new(by_name);
    let options = with_cases(json!({"deadline": "1h"}));
    timed.sweep("a b", options).unwrap();
    let order = case_order(&timed);
    let from_the_top_half = order[..20].iter().filter(|case| **case <= 20).count();
    assert!((6..=14).contains(&from_the_top_half), "{order:?}");

    let mut resumed = Fixture::new(by_name);
    for runs in [7, 30, 80] {
        let options = with_cases(json!({"jobs": 3, "budget": {"runs": runs}}));
        resumed.sweep("a b", options).unwrap();
    }
    assert_eq!(case_order(&resumed), order);
}

#[test]
fn under_a_budget_a_new_variant_catches_up_first() {
    let mut fixture = Fixture::new(by_name);
    let budget = |runs: u32| with_cases(json!({"budget": {"runs": runs}}));
    fixture.sweep("a", budget(5)).unwrap();
    fixture.sweep("a b", budget(10)).unwrap();
    let started = fixture.backend.started();
    assert_eq!(
        started[..5].concat().replace('a', "b"),
        started[5..].concat()
    );
}

#[test]
fn under_a_budget_every_case_gets_one_repeat_before_any_gets_two() {
    let mut fixture = Fixture::new(by_name);
    let options = with_cases(json!({"repeats": 2, "budget": {"runs": 160}}));
    fixture.sweep("a b", options).unwrap();
    let order = case_order(&fixture);
    assert_eq!(order[..40], order[40..]);
}
