//! Shares the machine's GPUs and an experiment's slots among all exp processes, with no daemon.

mod leases;
mod line;
mod other_users;
mod pool;

pub use leases::{Lease, Leases};
pub use pool::GpuPool;
