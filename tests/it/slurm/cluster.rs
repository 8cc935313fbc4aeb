//! A private cluster for one test.

use std::net::TcpListener;
use std::ops::Deref;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::harness::{Folder, Process, repository, wait_until};

/// Notes its start, and ends when it is let go.
pub const GATED: &str = "echo {a} >> began; until [ -f go ]; do sleep 0.1; done; echo {}";

/// The same, with a gate for each point.
pub const GATED_SINGLY: &str = "echo {a} >> began; until [ -f go{a} ]; do sleep 0.1; done; echo {}";

pub struct Cluster(pub Folder);

impl Cluster {
    pub fn start(settings: &str) -> Self {
        static NEXT_PORT: AtomicU16 = AtomicU16::new(21_000);
        let is_free = |port: &u16| {
            (*port..port + 5).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok())
        };
        let port = std::iter::repeat_with(|| NEXT_PORT.fetch_add(5, Ordering::SeqCst))
            .find(is_free)
            .unwrap();
        let mut folder = Folder::new();
        folder
            .env
            .push(("SLURM_CONF", folder.path("cluster/slurm.conf")));
        let cluster = Self(folder);
        cluster.control("start", &format!("{port} {settings}")).ok();
        cluster
    }

    /// A cluster with an accounting database, whose limits it enforces.
    pub fn with_accounting() -> Self {
        Self::start(
            "AccountingStorageType=accounting_storage/slurmdbd AccountingStorageEnforce=limits",
        )
    }

    pub fn control(&self, action: &str, rest: &str) -> crate::harness::Output {
        self.sh(&format!(
            "'{}' {action} \"$PWD/cluster\" {rest}",
            repository("tests/slurm/cluster.sh").display()
        ))
    }

    pub fn sweep(&self, options: &str) -> Process {
        self.start_lua(&format!("e:sweep{{{options}}}"), "--backend slurm")
    }

    pub fn gated(&self, points: u32, options: &str) -> Process {
        self.sweep(&format!(
            "over = {{a = exp.range(1, {points})}}, cmd = '{GATED}', {options}"
        ))
    }

    pub fn await_statuses(&self, wanted: &[&str]) {
        wait_until("the experiment exists", || {
            self.sh("exp status e").code == 0
        });
        wait_until(&format!("the runs are {wanted:?}"), || {
            self.runs("/status") == wanted
        });
    }

    /// Waits until the first run's job is stored, and returns its id.
    pub fn first_job(&self) -> String {
        wait_until("a job is stored", || self.runs("/slurm_job")[0] != "null");
        self.runs("/slurm_job").remove(0)
    }

    pub fn await_queue(&self, flags: &str, wanted: &str) {
        wait_until(&format!("the queue is '{wanted}'"), || {
            self.sh(&format!("squeue -h -o %j {flags}")).stdout.trim() == wanted
        });
    }
}

impl Deref for Cluster {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.0
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.control("stop", "");
    }
}
