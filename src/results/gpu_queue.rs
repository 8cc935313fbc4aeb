//! Tells who holds the machine's GPUs, and who waits for them.

use serde::Serialize;

use crate::model::ids::RunId;
use crate::model::ticket::Amount;
use crate::model::time::Timestamp;
use crate::store::board::{Board, Entry};

/// The queue that all of the user's exp processes on this machine share.
#[derive(Default, Serialize)]
pub struct GpuQueue {
    pub holders: Vec<GpuClaim>,
    /// The next to be served comes first.
    pub waiting: Vec<GpuClaim>,
}

#[derive(Serialize)]
pub struct GpuClaim {
    /// The indexes of the GPUs that it holds, or else their UUIDs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub devices: Vec<String>,
    #[serde(rename = "gpus", serialize_with = "as_number")]
    pub amount: Amount,
    pub experiment: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stage: Option<String>,
    pub database: String,
    pub run: Option<RunId>,
    /// A process of the program, or else exp's own.
    pub pid: i32,
    pub since: Timestamp,
}

fn as_number<S: serde::Serializer>(amount: &Amount, serializer: S) -> Result<S::Ok, S::Error> {
    match amount.number() {
        whole if whole.fract() == 0.0 => serializer.serialize_u64(whole as u64),
        fraction => serializer.serialize_f64(fraction),
    }
}

impl GpuQueue {
    /// Reads the queue. One that cannot be read counts as empty, so that it does not hide the rest of a status.
    pub fn now() -> Self {
        let entries = Board::of_gpus().and_then(|board| board.read(""));
        let claim = |Entry { ticket, user, .. }: Entry| GpuClaim {
            devices: ticket.held.into_iter().map(|it| it.name).collect(),
            amount: ticket.amount,
            experiment: ticket.claimant.experiment,
            stage: ticket.claimant.stage,
            database: ticket.claimant.database,
            run: ticket.run,
            pid: user
                .or(ticket.program.map(|it| it.pid))
                .unwrap_or(ticket.claimant.pid),
            since: ticket.since,
        };
        let claims = entries.unwrap_or_default().into_iter().map(claim);
        let (waiting, mut holders): (Vec<_>, Vec<_>) = claims.partition(|it| it.devices.is_empty());
        holders.sort_by_key(|it| (it.devices[0].len(), it.devices[0].clone()));
        Self { holders, waiting }
    }

    pub fn is_empty(&self) -> bool {
        self.holders.is_empty() && self.waiting.is_empty()
    }
}
