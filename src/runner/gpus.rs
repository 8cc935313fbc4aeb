//! Asks `nvidia-smi` for the machine's GPUs and their processes. That can take seconds, so the caller says how long it
//! will wait.

use std::io;
use std::time::{Duration, Instant};

use super::query::Query;
use crate::model::environment::Gpu;

/// The name comes last, since it is the only field that could hold a comma.
const ARGUMENTS: [&str; 2] = [
    "--query-gpu=index,uuid,memory.total,driver_version,name",
    "--format=csv,noheader,nounits",
];
const TIME_LIMIT: Duration = Duration::from_secs(30);

fn ask(arguments: &[&str]) -> io::Result<Query> {
    let search = std::env::var_os("PATH").unwrap_or_default();
    let mut candidates = std::env::split_paths(&search).map(|folder| folder.join("nvidia-smi"));
    let program = candidates
        .find(|path| path.is_file())
        .ok_or(io::ErrorKind::NotFound)?;
    Query::start(&std::path::absolute(program)?, arguments, TIME_LIMIT)
}

/// A running `nvidia-smi`.
pub struct GpuQuery(Query);

impl GpuQuery {
    /// Starts the `nvidia-smi` on exp's `PATH`. The error is `NotFound` if there is none.
    pub fn start() -> io::Result<Self> {
        ask(&ARGUMENTS).map(Self)
    }

    /// Returns the GPUs, or `None` if there is no answer yet at the time `until`.
    pub fn gpus_by(&mut self, until: Instant) -> io::Result<Option<Vec<Gpu>>> {
        self.0
            .answer_by(until)?
            .map(|text| parse(&text))
            .transpose()
    }
}

/// Reads one GPU from each line. Any other line is an error, since it may stand for a GPU that did not answer.
fn parse(text: &str) -> io::Result<Vec<Gpu>> {
    let lines = text.lines().filter(|line| !line.trim().is_empty());
    let unknown =
        |line: &str| io::Error::other(format!("nvidia-smi printed '{line}' in place of a GPU"));
    lines
        .map(|line| parse_line(line).ok_or_else(|| unknown(line)))
        .collect()
}

fn parse_line(line: &str) -> Option<Gpu> {
    let mut fields = line.splitn(5, ',').map(str::trim);
    // A value that the device does not give is `N/A`, or a phrase in brackets such as `[Not Supported]`.
    let mut next = || {
        fields
            .next()
            .filter(|field| !field.starts_with('[') && !["", "N/A"].contains(field))
    };
    Some(Gpu {
        index: next()?.parse().ok()?,
        uuid: next()?.to_owned(),
        memory_mb: next().and_then(|size| size.parse().ok()),
        driver: next().map(str::to_owned),
        name: next()?.to_owned(),
    })
}

/// A part of a GPU that is split with MIG.
pub struct MigDevice {
    pub uuid: String,
    /// The UUID of the GPU.
    pub parent: String,
}

/// Starts asking for the list that [`parse_mig_devices`] reads.
pub fn ask_for_mig_devices() -> io::Result<Query> {
    ask(&["-L"])
}

/// Reads a list in which each GPU is followed by its MIG devices, and each line ends in `(UUID: ...)`.
pub fn parse_mig_devices(text: &str) -> Vec<MigDevice> {
    let uuids = text
        .lines()
        .filter_map(|line| line.rsplit_once("(UUID:")?.1.trim().strip_suffix(')'));
    let (mut devices, mut parent) = (Vec::new(), "");
    for uuid in uuids {
        match uuid.starts_with("MIG-") {
            true => devices.push(MigDevice {
                uuid: uuid.into(),
                parent: parent.into(),
            }),
            false => parent = uuid,
        }
    }
    devices
}

/// A process that computes on a GPU.
pub struct GpuProcess {
    pub uuid: String,
    pub pid: Option<i32>,
}

/// Starts asking for the list that [`parse_processes`] reads.
pub fn ask_for_processes() -> io::Result<Query> {
    ask(&[
        "--query-compute-apps=gpu_uuid,pid",
        "--format=csv,noheader,nounits",
    ])
}

pub fn parse_processes(text: &str) -> Vec<GpuProcess> {
    let process = |line: &str| {
        let (uuid, pid) = line.split_once(',')?;
        Some(GpuProcess {
            uuid: uuid.trim().into(),
            pid: pid.trim().parse().ok(),
        })
    };
    text.lines().filter_map(process).collect()
}
