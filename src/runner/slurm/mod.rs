//! Runs commands as tasks of Slurm job arrays. Slurm does the scheduling. This module submits jobs, reads the spool and
//! polls the queue.

mod causes;
mod environment;
mod job;
mod options;
mod records;
mod spool;
mod submitter;
mod task;
mod tools;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use tracing::{debug, trace};

use self::job::{Job, Stage};
use self::options::WarningSignal;
use self::spool::{JobPlace, SpoolPlace};
use self::submitter::{SubmitResult, Submitter};
use self::task::Task;
use self::tools::Config;
use super::backend::{Backend, BackendKind, Launch, Stop, ended_now};
use super::event::{Events, RunEvent};
use super::signals;
use crate::model::error::{Result, refuse};
use crate::model::ids::{self, RunId};
use crate::model::run::{Failure, Outcome, Run};
use crate::request::RunOptions;

/// The queue is polled at most this often. The gap grows while nothing happens.
const SHORTEST_POLL: Duration = Duration::from_secs(2);
const LONGEST_POLL: Duration = Duration::from_secs(30);
const LOOK_GAP: Duration = Duration::from_millis(500);
/// Added to the gap, which keeps the file system at 200 opened files a second however many jobs run.
const LOOK_GAP_PER_JOB: Duration = Duration::from_millis(10);

/// A search that had all its trials in the queue at once could learn nothing from them.
const ADAPTIVE_JOBS: usize = 10;
/// Unless `jobs` says otherwise, no more runs than this are queued or running, since exp keeps each in memory.
const MOST_RUNS_UNDER_WAY: usize = 100_000;
/// A batch is listed at every look, so it holds no more commands than this.
const MOST_RUNS_PER_BATCH: usize = options::MOST_RUNS_PER_JOB;
/// The number of reads that long logs share in one scan of the spool, so that a flood of output neither delays the rest
/// nor fills the memory.
const READS_PER_LOOK: usize = 64;

/// The backend `slurm`.
pub struct SlurmKind;

impl BackendKind for SlurmKind {
    fn name(&self) -> &'static str {
        "slurm"
    }

    fn job_noun(&self) -> &'static str {
        "Slurm job"
    }

    fn outlives_exp(&self) -> bool {
        true
    }

    fn default_jobs(&self, is_adaptive: bool) -> usize {
        if is_adaptive {
            ADAPTIVE_JOBS
        } else {
            usize::MAX
        }
    }

    fn validate(&self, options: &RunOptions) -> Result<()> {
        if options.r#fn.is_some() {
            refuse!("'fn' runs inside exp, so it cannot run on Slurm; use 'cmd'");
        }
        if options
            .scheduling
            .warmup
            .is_some_and(|launches| launches > 0)
        {
            refuse!(
                "'warmup' cannot work on Slurm, where the next job may get another node; warm up within the command"
            );
        }
        options::runs_per_job(&options.slurm).map(drop)
    }

    fn runs_per_job(&self, options: &RunOptions) -> usize {
        options::runs_per_job(&options.slurm).unwrap_or(1)
    }

    fn open(
        &self,
        database: &Path,
        options: &RunOptions,
        _jobs: usize,
    ) -> Result<Box<dyn Backend>> {
        Ok(Box::new(Slurm::new(database, options)?))
    }
}

/// The jobs of one sweep.
struct Slurm {
    root: PathBuf,
    submitter: Submitter,
    timeout: Option<Duration>,
    grace: Duration,
    runs_per_job: usize,
    most_under_way: usize,
    warning_signal: Option<WarningSignal>,
    config: Option<Config>,
    jobs: IndexMap<JobPlace, Job>,
    job_of: HashMap<RunId, JobPlace>,
    /// The commands that have ended, until their results are stored.
    ended: HashMap<RunId, Task>,
    reserved: Vec<SpoolPlace>,
    batches: HashSet<Rc<Path>>,
    look_at: Instant,
    /// When to pass on the requests to stop, if there are any.
    cancel_at: Option<Instant>,
    polled_at: Instant,
    poll_gap: Duration,
}

impl Slurm {
    fn new(database: &Path, options: &RunOptions) -> Result<Self> {
        environment::check()?;
        let now = Instant::now();
        Ok(Self {
            root: spool::root(database)?,
            submitter: Submitter::new(
                [
                    options::gpu_options(options),
                    options::sbatch_options(&options.slurm)?,
                ]
                .concat(),
            ),
            timeout: options.scheduling.timeout,
            grace: options.grace,
            runs_per_job: options::runs_per_job(&options.slurm)?,
            most_under_way: options
                .scheduling
                .jobs
                .map_or(MOST_RUNS_UNDER_WAY, |_| usize::MAX),
            warning_signal: WarningSignal::find(&options.slurm),
            config: None,
            jobs: IndexMap::new(),
            job_of: HashMap::new(),
            ended: HashMap::new(),
            reserved: Vec::new(),
            batches: HashSet::new(),
            look_at: now,
            cancel_at: None,
            polled_at: now.checked_sub(SHORTEST_POLL).unwrap_or(now),
            poll_gap: SHORTEST_POLL,
        })
    }

    fn config(&mut self) -> Result<Config> {
        if self.config.is_none() {
            tools::check_installed()?;
        }
        Ok(*self.config.get_or_insert_with(Config::ask))
    }

    /// Adds a command to its job. For the first command, the job is created with `stage`.
    fn add(&mut self, run: &RunId, place: SpoolPlace, stage: Stage) -> &mut Job {
        self.job_of.insert(run.clone(), place.job.clone());
        let job = self
            .jobs
            .entry(place.job.clone())
            .or_insert_with(|| Job::new(stage));
        job.tasks.insert(run.clone(), Task::new(place));
        job
    }

    /// Submits the next array of jobs that Slurm does not have yet.
    fn submit(&mut self, events: &mut Events) -> Result<()> {
        let is_due = |job: &Job| job.stage == Stage::Unsent && job.cancellation().is_none();
        let Some((first, _)) = self.jobs.iter().find(|(_, job)| is_due(job)) else {
            return Ok(());
        };
        let batch = first.batch.clone();
        let seconds = |limit: Duration| format!("{:.3}", limit.as_secs_f64());
        let warns_with_term = self
            .warning_signal
            .as_ref()
            .is_some_and(WarningSignal::is_term_to_batch_shell);
        let arguments = [
            self.timeout.map(seconds).unwrap_or_default(),
            seconds(self.grace),
            u8::from(self.config()?.preempts).to_string(),
            u8::from(warns_with_term).to_string(),
        ];
        let is_busy = self.is_busy();
        let of_batch = self
            .jobs
            .iter_mut()
            .filter(|(place, job)| is_due(job) && place.batch == batch);
        let mut offered: Vec<_> = of_batch.take(self.submitter.offer).collect();
        offered.sort_by_key(|(place, _)| place.index);
        let indices: Vec<usize> = offered.iter().map(|(place, _)| place.index).collect();
        match self
            .submitter
            .submit(&batch, &indices, &arguments, is_busy, events)?
        {
            SubmitResult::Accepted { array } => {
                debug!(array, jobs = indices.len(), "Slurm accepted an array");
                for (place, job) in offered {
                    job.sent_as(&format!("{array}_{}", place.index), events);
                }
                self.poll_gap = SHORTEST_POLL;
            }
            SubmitResult::Unsure => {
                debug!(jobs = indices.len(), "Slurm did not confirm the submission");
                for (_, job) in offered {
                    job.stage = Stage::Unsure {
                        since: Instant::now(),
                    };
                }
            }
            SubmitResult::Later => debug!(jobs = indices.len(), "submission postponed"),
        }
        Ok(())
    }

    /// Whether any job is with Slurm, or has a result that is not stored.
    fn is_busy(&self) -> bool {
        !self.ended.is_empty() || self.jobs.values().any(|job| job.stage != Stage::Unsent)
    }

    /// Passes on the requests to stop, and returns whether none is left.
    fn cancel(&mut self, events: &mut Events) -> Result<bool> {
        let is_withdrawn = |job: &Job| job.stage == Stage::Unsent && job.cancellation().is_some();
        for (_, job) in self.jobs.extract_if(.., |_, job| is_withdrawn(job)) {
            for (run, task) in job.tasks {
                self.job_of.remove(&run);
                task.place.remove(0..0);
                events.push(&run, RunEvent::Withdrawn);
            }
        }
        self.jobs.values_mut().for_each(Job::withdraw_stopped);
        for how in [Stop::Ask, Stop::Kill] {
            let (ids, jobs): (Vec<_>, Vec<_>) = self
                .jobs
                .values_mut()
                .filter(|job| job.cancellation() == Some(how))
                .filter_map(|job| Some((job.id()?.to_owned(), job)))
                .unzip();
            if !tools::cancel(&ids, how == Stop::Kill)? {
                return Ok(false);
            }
            for task in jobs.into_iter().flat_map(|job| job.tasks.values_mut()) {
                task.stop_sent = Some(how);
            }
        }
        Ok(self.jobs.values().all(|job| job.cancellation().is_none()))
    }

    /// Asks the queue about every job.
    fn poll(&mut self, events: &mut Events) {
        let listing = tools::list();
        self.polled_at = Instant::now();
        self.poll_gap = self.poll_gap.mul_f64(1.3).min(LONGEST_POLL);
        let listing = match listing {
            Ok(listing) => listing,
            Err(message) => {
                events.note(tools::silence(&message));
                return;
            }
        };
        debug!(
            listed = listing.len(),
            own = self.jobs.len(),
            "read the queue"
        );
        let is_usual =
            |reason: &str| matches!(reason, "None" | "Resources" | "Priority" | "BeginTime");
        for (place, job) in &mut self.jobs {
            let listed = listing.get(&(place.batch_name(), place.index));
            job.listed_as(listed, events);
            if let Some(held) =
                listed.filter(|listed| listed.state == "PENDING" && !is_usual(&listed.reason))
            {
                events.note(format!("Slurm keeps jobs waiting: {}", held.reason));
            }
        }
    }

    /// Reads the spool, and reports the commands that have ended.
    fn look(&mut self, events: &mut Events) {
        let mut listings = HashMap::new();
        let mut buffer = vec![0; 64 << 10];
        let flooding = |jobs: &IndexMap<_, Job>| {
            let tasks = jobs.values().flat_map(|job| job.tasks.values());
            tasks.filter(|task| task.has_backlog()).count()
        };
        let reads = (READS_PER_LOOK / flooding(&self.jobs).max(1)).max(1);
        for (place, job) in &mut self.jobs {
            let listing = listings
                .entry(place.batch.clone())
                .or_insert_with_key(|batch| spool::list(batch));
            for (run, task) in &mut job.tasks {
                if let Some(&latest) = listing.get(&task.place.name) {
                    let reads = if task.has_backlog() { reads } else { 1 };
                    task.look(latest, run, &mut buffer, reads, events);
                }
            }
            self.ended.extend(job.conclude(place, self.timeout, events));
        }
        for (place, _) in self.jobs.extract_if(.., |_, job| job.tasks.is_empty()) {
            place.remove_log();
        }
        let running = self.jobs.values().filter(|job| job.is_running()).count() as u32;
        trace!(jobs = self.jobs.len(), running, "read the spool");
        self.look_at = Instant::now();
        if flooding(&self.jobs) == 0 {
            self.look_at += LOOK_GAP + LOOK_GAP_PER_JOB * running;
        }
        let in_use = |batch: &Rc<Path>| {
            listings.contains_key(batch)
                || self
                    .ended
                    .values()
                    .any(|task| task.place.job.batch == *batch)
        };
        self.batches
            .extract_if(|batch| !in_use(batch))
            .for_each(|batch| spool::remove_if_collected(&batch));
    }
}

impl Backend for Slurm {
    fn room(&mut self, concurrency: usize) -> Result<usize> {
        if self
            .jobs
            .values()
            .any(|job| job.id().is_none() && !job.is_running())
        {
            return Ok(0);
        }
        let most_jobs = concurrency
            .min(self.most_under_way)
            .div_ceil(self.runs_per_job);
        let jobs = most_jobs
            .saturating_sub(self.jobs.len())
            .min(self.config()?.largest_array)
            .min(MOST_RUNS_PER_BATCH / self.runs_per_job);
        Ok(jobs * self.runs_per_job)
    }

    fn reserve(&mut self, count: usize) -> Vec<String> {
        let batch: Rc<Path> = self.root.join(ids::fresh()).into();
        self.reserved = (0..count)
            .map(|position| SpoolPlace::new(batch.clone(), position, self.runs_per_job))
            .collect();
        self.reserved.iter().map(SpoolPlace::text).collect()
    }

    fn start(&mut self, launches: Vec<Launch>, events: &mut Events) -> Result<()> {
        let places = std::mem::take(&mut self.reserved);
        let Some(batch) = places.first().map(|place| place.job.batch.clone()) else {
            return Ok(());
        };
        if let Some(note) = self
            .warning_signal
            .as_ref()
            .and_then(WarningSignal::note_if_unseen)
        {
            events.note(note);
        }
        let written = spool::create_batch(&batch).and_then(|()| {
            let commands = launches.iter().zip(&places);
            let mut valid = commands.filter(|(launch, _)| spool::fault(launch).is_none());
            valid.try_for_each(|(launch, place)| place.write_command(launch))
        });
        self.batches.insert(batch);
        for (launch, place) in launches.iter().zip(places) {
            if written.is_err() {
                place.remove(0..0);
                events.push(&launch.run, RunEvent::Withdrawn);
            } else if let Some(fault) = spool::fault(launch) {
                let ending = ended_now(Outcome::failed(Failure::Spawn, fault), None);
                events.push(&launch.run, RunEvent::Ended(ending));
            } else {
                self.add(&launch.run, place, Stage::Unsent);
            }
        }
        if let Err(error) = written {
            events.halt(error);
        }
        self.submit(events)
    }

    fn adopt(&mut self, run: &Run, spool: &str) -> Result<()> {
        let stage = run.slurm_job.clone().map_or(
            Stage::Unsure {
                since: Instant::now(),
            },
            |id| Stage::Sent { id },
        );
        let place = SpoolPlace::parse(spool);
        if self.batches.insert(place.job.batch.clone()) {
            spool::check_cluster(&place.job.batch)?;
        }
        // The earlier process may have collected the commands that ran.
        let is_shared = place.is_shared();
        self.add(&run.id, place, stage).has_made_progress = is_shared;
        Ok(())
    }

    fn stop(&mut self, run: &RunId, how: Stop) {
        let job = self
            .job_of
            .get(run)
            .and_then(|place| self.jobs.get_mut(place));
        if let Some(task) = job.and_then(|job| job.tasks.get_mut(run)) {
            task.stop = Some(if how == Stop::Kill {
                Stop::Kill
            } else {
                Stop::Ask
            });
            self.cancel_at.get_or_insert_with(Instant::now);
        }
    }

    fn wait(&mut self, deadline: Instant, events: &mut Events) -> Result<()> {
        if self.cancel_at.is_some_and(|at| at <= Instant::now()) {
            self.cancel_at = (!self.cancel(events)?).then(|| Instant::now() + SHORTEST_POLL);
        }
        if self.look_at <= Instant::now() {
            self.look(events);
        }
        let waited = self.polled_at.elapsed();
        let is_awaited = || waited >= SHORTEST_POLL && self.jobs.values().any(Job::awaits_listing);
        if !self.jobs.is_empty() && (waited >= self.poll_gap || is_awaited()) {
            self.poll(events);
        }
        if self.submitter.is_due() {
            self.submit(events)?;
        }
        if self.ended.is_empty() {
            signals::sleep(
                deadline
                    .min(self.look_at)
                    .saturating_duration_since(Instant::now()),
            );
        }
        Ok(())
    }

    fn report_ended(&mut self, events: &mut Events) {
        self.look(events);
    }

    fn release(&mut self, run: &RunId) {
        self.job_of.remove(run);
        if let Some(task) = self.ended.remove(run) {
            task.place.remove(0..task.start + 1);
        }
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        self.batches
            .iter()
            .for_each(|batch| spool::remove_if_collected(batch));
    }
}
