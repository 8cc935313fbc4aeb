//! What exp processes tell each other in order to share GPUs and slots.

use serde::{Deserialize, Serialize};

use super::ids::RunId;
use super::text::counted;
use super::time::Timestamp;

/// The variable with the ids of the tickets that a process and all that it starts are using, outermost first.
pub const TICKETS: &str = "EXP_TICKETS";
pub const VISIBLE_DEVICES: &str = "CUDA_VISIBLE_DEVICES";
/// The share of a run that has a resource to itself.
pub const WHOLE: u32 = 1_000_000;

/// A GPU or a slot.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Resource {
    /// For a GPU, its index if that is known.
    pub name: String,
    pub uuid: Option<String>,
}

impl Resource {
    /// Tells whether both are the same, although one may be known only by its index or by the start of its UUID.
    pub fn is(&self, other: &Self) -> bool {
        match (&self.uuid, &other.uuid) {
            (Some(own), Some(other)) if own.starts_with("GPU-") => {
                own.starts_with(other) || other.starts_with(own)
            }
            _ => self.name == other.name,
        }
    }
}

/// How much one run needs: a number of resources, and its share of each.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Amount {
    pub count: usize,
    pub share: u32,
}

impl Amount {
    pub const ONE: Self = Self {
        count: 1,
        share: WHOLE,
    };

    /// Takes a whole number, or a fraction from 0.001 to 1.
    pub fn new(number: f64) -> Option<Self> {
        if number >= 0.0 && number.fract() == 0.0 {
            return Some(Self {
                count: number as usize,
                share: WHOLE,
            });
        }
        // It is rounded down, so that six sixths fit into a whole.
        let share = (number * f64::from(WHOLE) + 1e-6) as u32;
        (0.001..1.0)
            .contains(&number)
            .then_some(Self { count: 1, share })
    }

    pub fn number(self) -> f64 {
        self.count as f64 * f64::from(self.share) / f64::from(WHOLE)
    }

    /// Returns how many runs fit into so many resources at once.
    pub fn runs_in(self, resources: usize) -> usize {
        resources / self.count.max(1) * (WHOLE / self.share) as usize
    }

    /// Words it as `2 GPUs` or `0.5 of a GPU`.
    pub fn of(self, noun: &str) -> String {
        match self.share {
            WHOLE => counted(self.count as u64, noun),
            _ => format!("{} of a {noun}", self.number()),
        }
    }
}

/// The step of a call on whose behalf a ticket is posted.
#[derive(Clone, Serialize, Deserialize)]
pub struct Claimant {
    pub experiment: String,
    pub stage: Option<String>,
    pub database: String,
    /// The exp process.
    pub pid: i32,
    /// Where its pids are valid, as [`super::process::view`] gives it.
    pub view: String,
    /// An id that the steps of one call share.
    pub call: String,
}

/// A process that has been started with what a ticket holds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Program {
    pub pid: i32,
    /// It has none if it had ended before exp looked.
    pub identity: Option<String>,
    /// Whether no other will be started with the ticket.
    pub is_last: bool,
}

/// A place in a queue, and later what it has been given.
#[derive(Clone, Serialize, Deserialize)]
pub struct Ticket {
    pub id: String,
    /// An id from the time at which the wait began. The lowest is served first.
    pub place: String,
    /// When it began to wait, or to hold.
    pub since: Timestamp,
    pub claimant: Claimant,
    /// The ticket of the run inside which its exp was started. It draws on what that one holds.
    pub within: Option<String>,
    pub amount: Amount,
    /// The resources that would do.
    pub candidates: Vec<Resource>,
    /// This is empty while it waits.
    pub held: Vec<Resource>,
    pub run: Option<RunId>,
    pub program: Option<Program>,
}
