//! Finds the GPUs that this process may hand out.

use std::io;
use std::time::{Duration, Instant};

use crate::model::environment::Gpu;
use crate::model::error::{Result, describe_io, refuse};
use crate::model::text::{counted, excerpt};
use crate::model::ticket::{Amount, Resource, VISIBLE_DEVICES};
use crate::runner::gpus::{self, GpuQuery, MigDevice};
use crate::runner::signals;
use crate::store::board::Board;

use super::line::enclosing_ticket;

/// A GPU, or a MIG device.
#[derive(Clone)]
pub struct Device {
    pub resource: Resource,
    /// What a run gets for it in `CUDA_VISIBLE_DEVICES`.
    pub given: String,
    /// For a MIG device that the user has not picked, the UUID of its GPU. `nvidia-smi` lists processes under that.
    pub parent: Option<String>,
}

impl Device {
    /// A device of which only its entry in `CUDA_VISIBLE_DEVICES` is known.
    fn named(name: &str) -> Self {
        let uuid = name.parse::<u32>().is_err().then(|| name.to_owned());
        Self {
            resource: Resource {
                name: name.into(),
                uuid,
            },
            given: name.into(),
            parent: None,
        }
    }

    fn is_mig(&self) -> bool {
        self.given.starts_with("MIG-")
    }
}

/// The devices in exp's own `CUDA_VISIBLE_DEVICES`, or else those of `nvidia-smi`.
pub struct GpuPool {
    devices: Vec<Device>,
    /// Where the devices come from, for messages.
    source: String,
    /// The ticket of the run inside which exp was started.
    pub(super) within: Option<String>,
    pub warning: Option<String>,
}

/// Waits for an answer of `nvidia-smi`, unless a signal comes.
fn await_answer<Q, T>(
    query: io::Result<Q>,
    answer_by: impl Fn(&mut Q, Instant) -> io::Result<Option<T>>,
) -> Result<io::Result<T>> {
    let mut query = match query {
        Ok(query) => query,
        Err(error) => return Ok(Err(error)),
    };
    loop {
        let answer = answer_by(&mut query, Instant::now() + Duration::from_millis(50));
        signals::check()?;
        if let Some(answer) = answer.transpose() {
            return Ok(answer);
        }
    }
}

/// Returns a GPU as one device, or else its MIG devices.
fn devices_of(gpu: &Gpu, by_index: bool, parts: &[MigDevice]) -> Vec<Device> {
    let own_parts = parts.iter().filter(|part| part.parent == gpu.uuid);
    let part = |part: &MigDevice| Device {
        parent: Some(gpu.uuid.clone()),
        ..Device::named(&part.uuid)
    };
    let mut devices: Vec<Device> = own_parts.map(part).collect();
    if devices.is_empty() {
        let name = gpu.index.to_string();
        devices.push(Device {
            // Beside MIG devices, CUDA does not count as `nvidia-smi` does.
            given: if by_index && parts.is_empty() {
                name.clone()
            } else {
                gpu.uuid.clone()
            },
            resource: Resource {
                name,
                uuid: Some(gpu.uuid.clone()),
            },
            parent: None,
        });
    }
    devices
}

/// Returns the devices that an entry of `CUDA_VISIBLE_DEVICES` stands for. A UUID may be cut short.
fn look_up(name: &str, gpus: &[Gpu], parts: &[MigDevice]) -> Result<Vec<Device>> {
    let index = name.parse::<u32>().ok();
    let is_named = |gpu: &&Gpu| {
        index.map_or(gpu.uuid.starts_with(name), |index| {
            index.to_string() == gpu.index.to_string()
        })
    };
    let named_gpus = gpus
        .iter()
        .filter(is_named)
        .map(|gpu| devices_of(gpu, index.is_some(), parts));
    let named_parts = parts.iter().filter(|part| part.uuid.starts_with(name));
    let mut found: Vec<_> = named_gpus
        .chain(named_parts.map(|part| vec![Device::named(&part.uuid)]))
        .collect();
    let is_valid = index.is_some() || name.starts_with("GPU-") || name.starts_with("MIG-");
    match found.len() {
        1 => Ok(found.remove(0)),
        0 if is_valid && gpus.is_empty() => Ok(vec![Device::named(
            &index.map_or(name.into(), |it| it.to_string()),
        )]),
        _ => refuse!(
            "'{}' in {VISIBLE_DEVICES} is not the index or the UUID of one GPU; `nvidia-smi -L` lists them",
            excerpt(name, 80)
        ),
    }
}

impl GpuPool {
    pub fn find() -> Result<Self> {
        if let Some(outer) = enclosing_ticket(&Board::of_gpus()?)? {
            let visible = std::env::var(VISIBLE_DEVICES).unwrap_or_default();
            let device = |resource: Resource| Device {
                given: resource
                    .uuid
                    .clone()
                    .filter(|uuid| visible.contains(uuid))
                    .unwrap_or(resource.name.clone()),
                resource,
                parent: None,
            };
            return Ok(Self {
                devices: outer.held.into_iter().map(device).collect(),
                source: "the run that started this exp has".into(),
                within: Some(outer.id),
                warning: None,
            });
        }
        let listed = await_answer(GpuQuery::start(), GpuQuery::gpus_by)?;
        let gpus = listed.as_deref().unwrap_or_default();
        let parts = match gpus {
            [] => Vec::new(),
            _ => {
                let text = await_answer(gpus::ask_for_mig_devices(), |query, until| {
                    query.answer_by(until)
                })?;
                gpus::parse_mig_devices(&text.unwrap_or_default())
            }
        };
        let mut pool = Self {
            devices: Vec::new(),
            source: "nvidia-smi lists".into(),
            within: None,
            warning: None,
        };
        let Some(declared) = std::env::var_os(VISIBLE_DEVICES) else {
            if let Err(error) = &listed {
                let why = match error.kind() {
                    io::ErrorKind::NotFound => "nvidia-smi is not on PATH".into(),
                    _ => format!("nvidia-smi failed ({})", describe_io(error)),
                };
                refuse!("'gpus' finds no GPU, since {why}; {VISIBLE_DEVICES} can list them");
            }
            pool.devices = gpus
                .iter()
                .flat_map(|gpu| devices_of(gpu, true, &parts))
                .collect();
            return Ok(pool);
        };
        pool.source = format!("{VISIBLE_DEVICES} has");
        let declared = declared.to_string_lossy();
        // For CUDA too, the list ends at an entry such as -1.
        let names = declared
            .split(',')
            .map(str::trim)
            .take_while(|name| !name.is_empty() && !name.starts_with('-'));
        for name in names {
            for device in look_up(name, gpus, &parts)? {
                if !pool
                    .devices
                    .iter()
                    .any(|known| known.resource.is(&device.resource))
                {
                    pool.devices.push(device);
                }
            }
        }
        let is_in_doubt = gpus.iter().any(|gpu| gpu.name != gpus[0].name)
            && pool.devices.len() < gpus.len()
            && pool
                .devices
                .iter()
                .any(|device| device.given.parse::<u32>().is_ok())
            && std::env::var_os("CUDA_DEVICE_ORDER").is_none_or(|order| order != "PCI_BUS_ID");
        pool.warning = is_in_doubt.then(|| format!(
            "exp reads {VISIBLE_DEVICES} as the indexes of nvidia-smi, though CUDA by itself puts the fastest GPU first; \
             CUDA_DEVICE_ORDER=PCI_BUS_ID silences this note"
        ));
        Ok(pool)
    }

    /// Lists the devices that a run with this need can use. A process can use only one MIG device.
    pub(super) fn devices_for(&self, amount: Amount) -> Vec<Device> {
        let fit = self
            .devices
            .iter()
            .filter(|device| amount.count == 1 || !device.is_mig());
        fit.cloned().collect()
    }

    /// Returns how many runs with this need fit at once, and fails if none does.
    pub fn room_for(&self, amount: Amount) -> Result<usize> {
        let usable = self.devices_for(amount).len();
        if usable < amount.count {
            let besides = match self.devices.len() - usable {
                0 => String::new(),
                parts => format!(
                    " and {}, of which a run can use only one",
                    counted(parts as u64, "MIG device")
                ),
            };
            refuse!(
                "a run needs {}, but {} {usable}{besides}",
                amount.of("GPU"),
                self.source
            );
        }
        Ok(amount.runs_in(usable))
    }
}
