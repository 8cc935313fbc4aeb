//! Waits in line for resources. The longest waiter goes first, and nobody overtakes it on a resource that it could use.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::model::error::Result;
use crate::model::ids;
use crate::model::text::printable;
use crate::model::ticket::{Amount, Claimant, Resource, TICKETS, Ticket, WHOLE};
use crate::model::time::Timestamp;
use crate::store::board::{Board, Entry, Posted};

/// Each waiter reads all tickets, so those far back look less often, or a long queue would keep a core busy.
const PAUSE_PER_WAITER: Duration = Duration::from_millis(50);
const MOST_PAUSES: usize = 40;

/// Returns the innermost ticket on this board that the run inside which exp was started holds.
pub fn enclosing_ticket(board: &Board) -> Result<Option<Ticket>> {
    let Ok(ids) = std::env::var(TICKETS) else {
        return Ok(None);
    };
    let tickets = board.read("")?.into_iter().map(|entry| entry.ticket);
    let enclosing = tickets.filter_map(|ticket| Some((ids.find(&ticket.id)?, ticket)));
    Ok(enclosing
        .max_by_key(|(at, _)| *at)
        .map(|(_, ticket)| ticket))
}

/// The shares of resources that are taken or promised.
struct Load<'a>(Vec<(&'a Resource, u32)>);

impl<'a> Load<'a> {
    fn held_by(entries: &'a [Entry]) -> Self {
        let mut load = Self(Vec::new());
        for Entry { ticket, .. } in entries {
            load.add(&ticket.held, ticket.amount.share);
        }
        load
    }

    fn add(&mut self, resources: impl IntoIterator<Item = &'a Resource>, share: u32) {
        self.0
            .extend(resources.into_iter().map(|resource| (resource, share)));
    }

    fn on(&self, resource: &Resource) -> u32 {
        let shares = self.0.iter().filter(|(other, _)| other.is(resource));
        shares.fold(0, |sum, (_, share)| sum.saturating_add(*share))
    }

    /// Picks the fullest resources that have room, so that fractions leave whole ones free.
    fn choose<'b>(&self, candidates: &'b [Resource], amount: Amount) -> Option<Vec<&'b Resource>> {
        let loads = candidates
            .iter()
            .map(|resource| (self.on(resource), resource));
        let mut free: Vec<_> = loads
            .filter(|(load, _)| load.saturating_add(amount.share) <= WHOLE)
            .collect();
        free.sort_by_key(|(load, _)| WHOLE - load);
        Some(
            free.get(..amount.count)?
                .iter()
                .map(|(_, resource)| *resource)
                .collect(),
        )
    }
}

/// Tells whether others have to let a ticket go first. They need not if it waits for another user's GPU.
fn has_right_of_way(
    Entry {
        ticket, is_awake, ..
    }: &Entry,
) -> bool {
    ticket.held.is_empty() && *is_awake && ticket.candidates.len() >= ticket.amount.count
}

/// The place of one step of a call in one queue.
pub struct Line {
    board: Board,
    claimant: Claimant,
    pub within: Option<String>,
    pub resources: Vec<Resource>,
    pub amount: Amount,
    /// Its place and the start of its wait. It keeps them until it is served, also while it does not ask.
    place: Option<(String, Timestamp)>,
    waiting: Option<Posted>,
    /// Far back in the queue, it does not read the board again before this time.
    look_at: Instant,
    /// Whether it was its turn at the last try.
    pub is_next: bool,
    /// Who was in the way at the last try.
    pub obstacles: Vec<String>,
}

impl Line {
    pub fn new(
        board: Board,
        claimant: Claimant,
        within: Option<String>,
        resources: Vec<Resource>,
        amount: Amount,
    ) -> Self {
        Self {
            board,
            claimant,
            within,
            resources,
            amount,
            place: None,
            waiting: None,
            look_at: Instant::now(),
            is_next: false,
            obstacles: Vec::new(),
        }
    }

    /// Lists the other tickets that compete with this line's.
    fn rivals(&self) -> Result<Vec<Entry>> {
        let own = &self.claimant;
        let mut entries = self.board.read(&own.call)?;
        entries.retain(|Entry { ticket, user, .. }| {
            let other = &ticket.claimant;
            // This call was made in a callback of that one, which cannot let go of anything until this one is over.
            let is_lent = other.pid == own.pid
                && other.view == own.view
                && other.call != own.call
                && user.is_none();
            let is_own = self
                .waiting
                .as_ref()
                .is_some_and(|own| own.ticket.id == ticket.id);
            ticket.within == self.within && !is_lent && !is_own
        });
        Ok(entries)
    }

    /// Takes resources if it is this line's turn and `may_take`, and otherwise waits. `is_usable` gets the index of a
    /// resource, and whether a ticket holds any of it.
    pub fn ask(
        &mut self,
        may_take: bool,
        is_usable: impl Fn(usize, bool) -> bool,
    ) -> Result<Option<Posted>> {
        self.waiting.take_if(|waiting| !waiting.renew());
        if self.waiting.is_some() && Instant::now() < self.look_at {
            return Ok(None);
        }
        let (place, since) = self
            .place
            .get_or_insert_with(|| (ids::fresh(), Timestamp::now()))
            .clone();
        let rivals = self.rivals()?;
        let mut load = Load::held_by(&rivals);
        let usable = self
            .resources
            .iter()
            .enumerate()
            .filter(|(at, it)| is_usable(*at, load.on(it) > 0));
        let candidates: Vec<Resource> = usable.map(|(_, it)| it.clone()).collect();
        let ahead = rivals
            .iter()
            .filter(|it| has_right_of_way(it) && it.ticket.place < place);
        for Entry { ticket, .. } in ahead.clone() {
            match load.choose(&ticket.candidates, ticket.amount) {
                Some(chosen) => load.add(chosen, ticket.amount.share),
                None => load.add(&ticket.candidates, WHOLE),
            }
        }
        let chosen = load.choose(&candidates, self.amount);
        self.is_next = chosen.is_some();
        if !self.is_next {
            self.look_at =
                Instant::now() + PAUSE_PER_WAITER * ahead.take(MOST_PAUSES).count() as u32;
        }
        let chosen = chosen.filter(|_| may_take);
        let held: Vec<Resource> = chosen.into_iter().flatten().cloned().collect();
        self.obstacles = self
            .names_in_the_way(&rivals, candidates.len())
            .into_iter()
            .collect();
        let ticket = Ticket {
            id: ids::fresh(),
            place,
            since,
            claimant: self.claimant.clone(),
            within: self.within.clone(),
            amount: self.amount,
            candidates,
            held: Vec::new(),
            run: None,
            program: None,
        };
        if !held.is_empty() {
            let claim = Ticket {
                id: ids::fresh(),
                since: Timestamp::now(),
                candidates: Vec::new(),
                held,
                ..ticket.clone()
            };
            let posted = self.board.post(claim)?;
            // Of two processes that claim at the same moment, at least one sees the other's claim now, and steps back.
            let rivals = self.rivals()?;
            let load = Load::held_by(&rivals);
            if posted.ticket.held.iter().all(|it| load.on(it) <= WHOLE) {
                (self.place, self.waiting) = (None, None);
                return Ok(Some(posted));
            }
        }
        match &mut self.waiting {
            None => self.waiting = Some(self.board.post(ticket)?),
            Some(own) if own.ticket.candidates == ticket.candidates => {}
            Some(own) => own.update(|own| own.candidates = ticket.candidates)?,
        }
        Ok(None)
    }

    fn names_in_the_way(&self, rivals: &[Entry], usable: usize) -> BTreeSet<String> {
        let holders = rivals.iter().filter(|it| self.could_use(&it.ticket.held));
        let names = holders.map(|it| format!("'{}'", printable(&it.ticket.claimant.experiment)));
        names
            .chain((usable < self.resources.len()).then(|| "another user".into()))
            .collect()
    }

    fn could_use(&self, resources: &[Resource]) -> bool {
        resources
            .iter()
            .any(|it| self.resources.iter().any(|own| own.is(it)))
    }

    /// Lets others go first until it asks again.
    pub fn step_aside(&mut self) {
        self.waiting = None;
    }

    /// Tells whether another line waits for something that a ticket holds.
    pub fn is_awaited(&self, own: &Ticket) -> Result<bool> {
        let wants = |entry: &Entry| {
            entry
                .ticket
                .candidates
                .iter()
                .any(|it| own.held.iter().any(|own| own.is(it)))
        };
        Ok(self
            .rivals()?
            .iter()
            .any(|entry| has_right_of_way(entry) && wants(entry)))
    }
}
