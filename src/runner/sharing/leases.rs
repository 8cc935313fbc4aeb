//! Gets the runs of one step their slots and GPUs, and keeps those of persistent processes between runs.

use std::cell::{Cell, RefCell};
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::line::{Line, enclosing_ticket};
use super::other_users::OtherUsers;
use super::pool::{Device, GpuPool};
use crate::model::error::Result;
use crate::model::ids::{ExperimentId, RunId};
use crate::model::point::Value;
use crate::model::process;
use crate::model::ticket::{Amount, Claimant, Program, Resource, TICKETS, VISIBLE_DEVICES};
use crate::store::board::{Board, Posted};

/// A busy persistent process makes way for a waiter once it has worked this many times as long as it took to load.
const TURN_IN_LOADS: u32 = 10;
const SHORTEST_TURN: Duration = Duration::from_secs(1);
/// The user hears of a wait that has lasted this long. Until then, exp asks often.
const SHORT_WAIT: Duration = Duration::from_millis(500);
const QUICK_POLL: Duration = Duration::from_millis(5);
/// How often exp looks whether anyone waits for what a persistent process holds.
const LOOK_GAP: Duration = Duration::from_millis(50);

/// The slot and the GPUs of a run or of a persistent process. They are given back when this is dropped.
pub struct Lease {
    /// The index of its slot.
    pub slot: Option<usize>,
    /// A number that tells it from the other leases of its step.
    pub number: usize,
    /// What its commands get in their environment.
    pub env: Vec<(String, Option<String>)>,
    /// Its ticket in each of the step's lines.
    tickets: RefCell<Vec<Posted>>,
    taken_at: Instant,
    used_at: Cell<Instant>,
    load_time: Cell<Duration>,
    /// The group of commands that it served last.
    group: Cell<u64>,
    looked_at: Cell<Instant>,
}

impl Lease {
    /// Posts the process that uses the lease. `is_last` says that no other will follow it.
    pub fn note_start(&self, run: Option<&RunId>, pid: i32, is_last: bool) {
        for posted in self.tickets.borrow_mut().iter_mut() {
            if posted
                .ticket
                .program
                .as_ref()
                .is_none_or(|known| known.pid != pid)
            {
                let program = Program {
                    pid,
                    identity: process::identity(pid),
                    is_last,
                };
                // Without this line, the program is still found by its environment.
                _ = posted
                    .update(|ticket| (ticket.run, ticket.program) = (run.cloned(), Some(program)));
            }
        }
    }

    pub fn note_load(&self, time: Duration) {
        self.load_time.set(time);
    }

    /// Ends a run's use of the lease.
    pub fn release(self: Rc<Self>) {
        self.used_at.set(Instant::now());
    }

    /// Tells whether its persistent process has had its turn, or has been idle for longer than it takes to load.
    fn may_be_ended(&self) -> bool {
        let load = self.load_time.get();
        self.taken_at.elapsed() > SHORTEST_TURN.max(load * TURN_IN_LOADS)
            || self.used_at.get().elapsed() > load.max(LOOK_GAP)
    }
}

fn is_idle(lease: &Rc<Lease>) -> bool {
    Rc::strong_count(lease) == 1
}

/// The leases of one step. Without slots and GPUs it does nothing.
#[derive(Default)]
pub struct Leases {
    slots: Option<Line>,
    gpus: Option<Line>,
    devices: Vec<Device>,
    other_users: OtherUsers,
    /// The most persistent processes at once. It is 0 if each run has a process of its own.
    pub most_kept: usize,
    /// The leases of persistent processes.
    kept: Vec<Rc<Lease>>,
    taken: usize,
    waiting_since: Option<Instant>,
    waits_for_slot: bool,
    has_asked: bool,
    has_warned: bool,
}

impl Leases {
    pub fn add_slots(
        &mut self,
        claimant: &Claimant,
        database: &Path,
        experiment: &ExperimentId,
        slots: &[Value],
    ) -> Result<()> {
        let board = Board::of_slots(database, experiment);
        let within = enclosing_ticket(&board)?.map(|outer| outer.id);
        // A value that is listed twice can be held twice.
        let resource = |(at, slot): (usize, &Value)| {
            let earlier = slots[..at].iter().filter(|it| it.text == slot.text).count();
            let hash = xxhash_rust::xxh3::xxh3_64(slot.text.as_bytes());
            // The value may be a key to a service, so it is not written down.
            Resource {
                name: format!("{hash:x}-{earlier}"),
                uuid: None,
            }
        };
        let resources = slots.iter().enumerate().map(resource).collect();
        self.slots = Some(Line::new(
            board,
            claimant.clone(),
            within,
            resources,
            Amount::ONE,
        ));
        Ok(())
    }

    pub fn add_gpus(&mut self, claimant: &Claimant, pool: &GpuPool, amount: Amount) -> Result<()> {
        self.devices = pool.devices_for(amount);
        let resources = self.devices.iter().map(|it| it.resource.clone()).collect();
        self.gpus = Some(Line::new(
            Board::of_gpus()?,
            claimant.clone(),
            pool.within.clone(),
            resources,
            amount,
        ));
        Ok(())
    }

    /// Whether a run needs a lease.
    pub fn are_needed(&self) -> bool {
        self.slots.is_some() || self.gpus.is_some()
    }

    fn lines(&self) -> impl Iterator<Item = &Line> {
        self.slots.iter().chain(&self.gpus)
    }

    /// Returns a lease, or `None` if the run has to wait. For a persistent command it prefers one that is likely to have
    /// a process for `group`, and then a new one.
    pub fn take(&mut self, group: impl FnOnce() -> u64) -> Result<Option<Rc<Lease>>> {
        self.has_asked = true;
        let lease = if self.most_kept == 0 {
            self.take_new()?
        } else {
            let group = group();
            let mut lease = self
                .kept
                .iter()
                .find(|it| is_idle(it) && it.group.get() == group)
                .cloned();
            if lease.is_none() && self.kept.len() < self.most_kept {
                lease = self.take_new()?;
                self.kept.extend(lease.clone());
            }
            let idle = || {
                self.kept
                    .iter()
                    .filter(|it| is_idle(it))
                    .min_by_key(|it| it.used_at.get())
                    .cloned()
            };
            lease.or_else(idle).inspect(|lease| lease.group.set(group))
        };
        self.waiting_since = lease
            .is_none()
            .then(|| self.waiting_since.unwrap_or_else(Instant::now));
        Ok(lease)
    }

    /// Takes a slot and GPUs, or neither.
    fn take_new(&mut self) -> Result<Option<Rc<Lease>>> {
        let (mut tickets, mut slot, mut env) = (Vec::new(), None, Vec::new());
        if let Some(line) = &mut self.slots {
            let posted = line.ask(true, |_, _| true)?;
            self.waits_for_slot = posted.is_none();
            let Some(mut posted) = posted else {
                self.gpus.iter_mut().for_each(Line::step_aside);
                return Ok(None);
            };
            posted.lingers = self.most_kept > 0;
            slot = line
                .resources
                .iter()
                .position(|it| posted.ticket.held.contains(it));
            tickets.push(posted);
        }
        if self.gpus.is_some() {
            let Some(mut posted) = self.take_gpus()? else {
                return Ok(None);
            };
            posted.lingers = true;
            let held = self
                .devices
                .iter()
                .filter(|it| posted.ticket.held.contains(&it.resource));
            let given: Vec<&str> = held.map(|it| &*it.given).collect();
            env.push((VISIBLE_DEVICES.into(), Some(given.join(","))));
            // This makes CUDA count as `nvidia-smi` does.
            env.push(("CUDA_DEVICE_ORDER".into(), Some("PCI_BUS_ID".into())));
            tickets.push(posted);
        }
        let own_ids = tickets.iter().map(|posted| posted.ticket.id.clone());
        let ids: Vec<String> = std::env::var(TICKETS).into_iter().chain(own_ids).collect();
        env.push((TICKETS.into(), Some(ids.join(","))));
        self.taken += 1;
        let now = Instant::now();
        Ok(Some(Rc::new(Lease {
            slot,
            number: self.taken,
            env,
            tickets: tickets.into(),
            taken_at: now,
            used_at: now.into(),
            load_time: Cell::default(),
            group: Cell::default(),
            looked_at: now.into(),
        })))
    }

    /// Takes GPUs if it is the step's turn. `nvidia-smi` is slow, so it is asked only when the answer can matter.
    fn take_gpus(&mut self) -> Result<Option<Posted>> {
        let Self {
            gpus: Some(line),
            other_users,
            devices,
            ..
        } = self
        else {
            return Ok(None);
        };
        if line.within.is_some() {
            return line.ask(true, |_, _| true);
        }
        let ask = |line: &mut Line, others: &OtherUsers| {
            line.ask(others.is_fresh(), |at, is_held| {
                !others.are_on(&devices[at], is_held)
            })
        };
        let posted = ask(line, other_users)?;
        let needs_answer = (line.is_next && !other_users.is_fresh()) || other_users.may_have_left();
        if posted.is_some() || !needs_answer {
            other_users.stop_asking();
        } else if other_users.refresh() {
            return ask(line, other_users);
        }
        Ok(posted)
    }

    /// Begins a turn of the event loop. Gives up the idle leases that others wait for, and returns their numbers.
    pub fn begin_turn(&mut self) -> Result<Vec<usize>> {
        self.has_asked = false;
        let mut given_up = Vec::new();
        let is_due = |it: &&Rc<Lease>| {
            is_idle(it) && it.may_be_ended() && it.looked_at.get().elapsed() > LOOK_GAP
        };
        for lease in self.kept.iter().filter(is_due) {
            lease.looked_at.set(Instant::now());
            for (line, posted) in self.lines().zip(lease.tickets.borrow().iter()) {
                if line.is_awaited(&posted.ticket)? {
                    given_up.push(lease.number);
                }
            }
        }
        self.kept.retain(|lease| !given_up.contains(&lease.number));
        Ok(given_up)
    }

    /// Ends a turn in which nothing was launched. A step that has not asked in it holds nobody up.
    pub fn end_turn(&mut self) {
        if !self.has_asked {
            self.waiting_since = None;
            self.other_users.stop_asking();
            self.slots
                .iter_mut()
                .chain(&mut self.gpus)
                .for_each(Line::step_aside);
        }
    }

    /// Returns when to ask again, if that is sooner than the next tick.
    pub fn ask_at(&self) -> Option<Instant> {
        let is_short = self.waiting_since?.elapsed() < SHORT_WAIT;
        is_short.then(|| Instant::now() + QUICK_POLL)
    }

    /// Says what the step waits for, once the wait is long enough to notice.
    pub fn explain_wait(&self) -> Option<String> {
        self.waiting_since
            .filter(|since| since.elapsed() >= SHORT_WAIT)?;
        let (line, noun) = match self.waits_for_slot {
            true => (self.slots.as_ref()?, "slot"),
            false => (self.gpus.as_ref()?, "GPU"),
        };
        let users = (!line.obstacles.is_empty())
            .then(|| format!("; {noun}s are in use by {}", line.obstacles.join(", ")));
        Some(format!(
            "waiting for {}{}",
            line.amount.of(noun),
            users.unwrap_or_default()
        ))
    }

    /// Returns a warning about `nvidia-smi`, the first time that there is one.
    pub fn take_warning(&mut self) -> Option<String> {
        let warning = self.other_users.warning.take()?;
        (!std::mem::replace(&mut self.has_warned, true)).then_some(warning)
    }
}
