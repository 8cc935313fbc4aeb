//! The machine's GPU queue, in text.

use super::table::truncate;
use crate::model::text::printable;
use crate::model::ticket::WHOLE;
use crate::model::time::show_seconds;
use crate::results::gpu_queue::{GpuClaim, GpuQueue};
use crate::results::monitor::seconds_since;

pub const TITLE: &str = "GPUs of this machine";

/// Returns a line for each holder, and then one for each waiter.
pub fn lines(queue: &GpuQueue) -> Vec<String> {
    queue
        .holders
        .iter()
        .chain(&queue.waiting)
        .map(line)
        .collect()
}

/// Lays the queue out for a part of a terminal with this size, leaving one column free.
pub fn live_lines(queue: &GpuQueue, (columns, rows): (usize, usize)) -> Vec<String> {
    let mut lines = lines(queue);
    if lines.is_empty() || rows < 2 {
        return Vec::new();
    } else if lines.len() >= rows {
        let more = lines.drain(rows - 2..).count();
        lines.push(format!("and {more} more"));
    }
    let all = [TITLE.to_owned()]
        .into_iter()
        .chain(lines.iter().map(|line| format!("  {line}")));
    all.map(|line| truncate(line.into(), columns.saturating_sub(1).max(1)))
        .collect()
}

fn line(claim: &GpuClaim) -> String {
    let mut line = match (claim.devices.join(","), claim.amount) {
        (none, amount) if none.is_empty() => format!("waiting for {}", amount.of("GPU")),
        (devices, amount) if amount.share == WHOLE => format!("GPU {devices}"),
        (device, amount) => format!("{} of GPU {device}", amount.number()),
    };
    line += &format!(": {}", claim.experiment);
    line.extend(claim.stage.as_ref().map(|stage| format!(" [{stage}]")));
    line.extend(
        claim
            .run
            .as_ref()
            .map(|run| format!(", run {}", run.short())),
    );
    line += &format!(", process {}", claim.pid);
    line.extend(seconds_since(&claim.since).map(|time| format!(", for {}", show_seconds(time))));
    printable(&line).into_owned()
}
