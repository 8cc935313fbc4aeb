//! Commands as tasks of Slurm job arrays. Slurm schedules; this submits, looks at the spool, and asks the queue.

mod environment;
mod options;
mod spool;
mod submitter;
mod task;
mod tools;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use indexmap::IndexMap;

use self::spool::Place;
use self::submitter::{Answer, Submitter};
use self::task::{Stage, Task};
use super::backend::{Backend, BackendKind, Launch, Stop, ended_now};
use super::event::{Events, RunEvent};
use super::signals;
use crate::model::error::{Result, refuse};
use crate::model::ids::{self, RunId};
use crate::model::run::{Failure, Outcome, Run};
use crate::request::RunOptions;

/// The queue is asked this often at most, and ever less often while nothing calls for it.
const SHORTEST_POLL: Duration = Duration::from_secs(2);
const LONGEST_POLL: Duration = Duration::from_secs(30);
const LOOK_GAP: Duration = Duration::from_millis(500);
/// Added to the gap, which keeps the file system at 200 opened files a second however many jobs run.
const LOOK_GAP_PER_JOB: Duration = Duration::from_millis(10);

/// A search that had all its trials in the queue at once could learn nothing from them.
const ADAPTIVE_JOBS: usize = 10;
/// The reads that long logs share in one look, so that a flood neither holds up the rest nor fills the memory.
const READS_PER_LOOK: usize = 64;

/// The backend `slurm`.
pub struct Kind;

impl BackendKind for Kind {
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
        Ok(())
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
    largest_array: Option<usize>,
    tasks: IndexMap<RunId, Task>,
    /// Those that have ended, until their results are stored.
    ended: HashMap<RunId, Task>,
    reserved: Vec<Place>,
    batches: HashSet<PathBuf>,
    look_at: Instant,
    cancel_at: Instant,
    polled_at: Instant,
    poll_gap: Duration,
}

impl Slurm {
    fn new(database: &Path, options: &RunOptions) -> Result<Self> {
        environment::check()?;
        let now = Instant::now();
        Ok(Self {
            root: spool::root(database)?,
            submitter: Submitter::new(options::sbatch_options(&options.slurm)?),
            timeout: options.scheduling.timeout,
            grace: options.grace,
            largest_array: None,
            tasks: IndexMap::new(),
            ended: HashMap::new(),
            reserved: Vec::new(),
            batches: HashSet::new(),
            look_at: now,
            cancel_at: now,
            polled_at: now.checked_sub(SHORTEST_POLL).unwrap_or(now),
            poll_gap: SHORTEST_POLL,
        })
    }

    /// Offers Slurm the next array of tasks that it does not have yet.
    fn submit(&mut self, events: &mut Events) -> Result<()> {
        let is_due = |task: &Task| task.stage == Stage::Unsent && task.stop.is_none();
        let Some(batch) = self
            .tasks
            .values()
            .find(|task| is_due(task))
            .map(|task| task.place.batch.clone())
        else {
            return Ok(());
        };
        let is_busy = self.is_busy();
        let of_batch = self
            .tasks
            .iter_mut()
            .filter(|(_, task)| is_due(task) && task.place.batch == batch);
        let mut offered: Vec<_> = of_batch.take(self.submitter.offer).collect();
        offered.sort_by_key(|(_, task)| task.place.index);
        let indices: Vec<usize> = offered.iter().map(|(_, task)| task.place.index).collect();
        let seconds = |limit: Duration| format!("{:.3}", limit.as_secs_f64());
        let arguments = [
            self.timeout.map(seconds).unwrap_or_default(),
            seconds(self.grace),
        ];
        match self
            .submitter
            .submit(&batch, &indices, &arguments, is_busy, events)?
        {
            Answer::Accepted { array } => {
                for (run, task) in offered {
                    let job = format!("{array}_{}", task.place.index);
                    task.stage = Stage::Sent { job: job.clone() };
                    events.push(run, RunEvent::Submitted { job });
                }
                self.poll_gap = SHORTEST_POLL;
            }
            Answer::Unsure => {
                for (_, task) in offered {
                    task.stage = Stage::Unsure {
                        since: Instant::now(),
                    };
                }
            }
            Answer::Later => {}
        }
        Ok(())
    }

    /// Whether any job is with Slurm, or has a result that is not stored.
    fn is_busy(&self) -> bool {
        !self.ended.is_empty() || self.tasks.values().any(|task| task.stage != Stage::Unsent)
    }

    /// Passes on the requests to stop that Slurm does not have yet.
    fn cancel(&mut self, events: &mut Events) -> Result<()> {
        for (run, task) in self.tasks.extract_if(.., |_, task| {
            task.stop.is_some() && task.stage == Stage::Unsent
        }) {
            task.place.remove(0);
            events.push(&run, RunEvent::Withdrawn);
        }
        for at_once in [false, true] {
            let is_due = |task: &&mut Task| {
                task.stop != task.stop_sent && (task.stop_sent.is_some() == at_once)
            };
            let job = |task: &Task| {
                if let Stage::Sent { job } = &task.stage {
                    Some(job.clone())
                } else {
                    None
                }
            };
            let (jobs, tasks): (Vec<_>, Vec<_>) = self
                .tasks
                .values_mut()
                .filter(is_due)
                .filter_map(|task| Some((job(task)?, task)))
                .unzip();
            if !tools::cancel(&jobs, at_once)? {
                self.cancel_at = Instant::now() + SHORTEST_POLL;
                break;
            }
            tasks.into_iter().for_each(|task| {
                task.stop_sent = if at_once {
                    task.stop
                } else {
                    task.stop.map(|_| Stop::Ask)
                }
            });
        }
        Ok(())
    }

    /// Asks the queue about every task.
    fn poll(&mut self, events: &mut Events) {
        let listing = tools::list();
        self.polled_at = Instant::now();
        self.poll_gap = self.poll_gap.mul_f64(1.3).min(LONGEST_POLL);
        let listing = match listing {
            Ok(listing) => listing,
            Err(said) => {
                events.note(tools::silence(&said));
                return;
            }
        };
        let mut holds = HashSet::new();
        for (run, task) in &mut self.tasks {
            let listed = listing.get(&(task.place.batch_name(), task.place.index));
            task.listed_as(listed, run, events);
            let is_usual =
                |reason: &str| matches!(reason, "None" | "Resources" | "Priority" | "BeginTime");
            holds.extend(
                listed
                    .filter(|listed| listed.state == "PENDING" && !is_usual(&listed.reason))
                    .map(|listed| &listed.reason),
            );
        }
        holds
            .into_iter()
            .for_each(|reason| events.note(format!("Slurm keeps jobs waiting: {reason}")));
    }

    /// Reads the spool, and reports the tasks that have ended.
    fn look(&mut self, events: &mut Events) {
        let mut surveys = HashMap::new();
        let mut buffer = vec![0; 64 << 10];
        let flooding = self
            .tasks
            .values()
            .filter(|task| task.has_backlog())
            .count();
        let reads = (READS_PER_LOOK / flooding.max(1)).max(1);
        for (run, task) in &mut self.tasks {
            let survey = surveys
                .entry(task.place.batch.clone())
                .or_insert_with_key(|batch| spool::survey(batch));
            let reads = if task.has_backlog() { reads } else { 1 };
            task.look(
                survey.get(&task.place.index).copied(),
                run,
                &mut buffer,
                reads,
                events,
            );
        }
        let running = self
            .tasks
            .values()
            .filter(|task| task.has_started())
            .count() as u32;
        let gap = if self.tasks.values().any(Task::has_backlog) {
            Duration::ZERO
        } else {
            LOOK_GAP + LOOK_GAP_PER_JOB * running
        };
        self.look_at = Instant::now() + gap;
        let endings: Vec<_> = self
            .tasks
            .iter()
            .filter_map(|(run, task)| Some((run.clone(), task.ending(self.timeout)?)))
            .collect();
        for (run, ending) in endings {
            if self.tasks[&run].ended_before_stop() {
                events.push(&run, RunEvent::EndedBeforeStop);
            }
            self.ended.extend(self.tasks.swap_remove_entry(&run));
            events.push(&run, RunEvent::Ended(ending));
        }
        let in_use = |batch: &PathBuf| {
            surveys.contains_key(batch)
                || self.ended.values().any(|task| task.place.batch == *batch)
        };
        self.batches
            .extract_if(|batch| !in_use(batch))
            .for_each(|batch| spool::clear_if_spent(&batch));
    }
}

impl Backend for Slurm {
    fn room(&mut self) -> Result<usize> {
        if self
            .tasks
            .values()
            .any(|task| !matches!(task.stage, Stage::Sent { .. }) && !task.has_started())
        {
            return Ok(0);
        }
        if self.largest_array.is_none() {
            tools::check_installed()?;
        }
        Ok(*self.largest_array.get_or_insert_with(tools::largest_array))
    }

    fn reserve(&mut self, count: usize) -> Vec<String> {
        let batch = self.root.join(ids::fresh());
        self.reserved = (0..count)
            .map(|index| Place {
                batch: batch.clone(),
                index,
            })
            .collect();
        self.reserved.iter().map(Place::text).collect()
    }

    fn start(&mut self, launches: Vec<Launch>, events: &mut Events) -> Result<()> {
        let places = std::mem::take(&mut self.reserved);
        let Some(batch) = places.first().map(|place| place.batch.clone()) else {
            return Ok(());
        };
        let written = spool::create_batch(&batch).and_then(|()| {
            let commands = launches.iter().zip(&places);
            let mut sound = commands.filter(|(launch, _)| spool::fault(launch).is_none());
            sound.try_for_each(|(launch, place)| place.write_command(launch))
        });
        self.batches.insert(batch);
        for (launch, place) in launches.iter().zip(places) {
            if written.is_err() {
                place.remove(0);
                events.push(&launch.run, RunEvent::Withdrawn);
            } else if let Some(fault) = spool::fault(launch) {
                let ending = ended_now(Outcome::failed(Failure::Spawn, fault), None);
                events.push(&launch.run, RunEvent::Ended(ending));
            } else {
                self.tasks
                    .insert(launch.run.clone(), Task::new(place, Stage::Unsent));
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
            |job| Stage::Sent { job },
        );
        let place = Place::parse(spool);
        if self.batches.insert(place.batch.clone()) {
            spool::check_cluster(&place.batch)?;
        }
        self.tasks.insert(run.id.clone(), Task::new(place, stage));
        Ok(())
    }

    fn stop(&mut self, run: &RunId, how: Stop) {
        if let Some(task) = self.tasks.get_mut(run) {
            task.stop = Some(if how == Stop::Kill {
                Stop::Kill
            } else {
                Stop::Ask
            });
        }
    }

    fn wait(&mut self, deadline: Instant, events: &mut Events) -> Result<()> {
        if self.cancel_at <= Instant::now() {
            self.cancel(events)?;
        }
        if self.look_at <= Instant::now() {
            self.look(events);
        }
        let gap = if self.tasks.values().any(Task::awaits_listing) {
            SHORTEST_POLL
        } else {
            self.poll_gap
        };
        if !self.tasks.is_empty() && self.polled_at.elapsed() >= gap {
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

    fn release(&mut self, run: &RunId) {
        if let Some(task) = self.ended.remove(run) {
            task.place.remove(task.start);
        }
    }
}

impl Drop for Slurm {
    fn drop(&mut self) {
        self.batches
            .iter()
            .for_each(|batch| spool::clear_if_spent(batch));
    }
}
