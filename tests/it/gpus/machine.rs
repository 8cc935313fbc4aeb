//! A folder with GPUs that do not exist, and programs that record what they hold.

use std::collections::HashMap;
use std::os::unix::fs::PermissionsExt;

use crate::harness::{Folder, Process, column, wait_until};

const NVIDIA_SMI: &str = r#"#!/bin/sh
cd "$(dirname "$0")"
case $1 in
  -L) cat list ;;
  --query-gpu=*) cat gpus ;;
  --query-compute-apps=gpu_uuid,pid) cat apps ;;
esac
"#;

/// `sh hold NAME SECONDS` holds its devices for that long, and `sh hold NAME` until there is a file `go-NAME`.
const HOLD: &str = r#"held=${SLOT:-$CUDA_VISIBLE_DEVICES}
echo "+ $1 $held" >> log
if [ -n "$2" ]; then sleep "$2"; else until [ -e "go-$1" ] || [ ! -e hold ]; do sleep 0.02; done; fi
echo "- $1 $held" >> log
echo '{"m": 1}'
"#;

pub fn machine(gpus: usize) -> Folder {
    let folder = Folder::new();
    let rows = (0..gpus).map(|at| format!("{at}, GPU-{at}a{at}b, 40960, 550.54, NVIDIA A100\n"));
    folder
        .write("hold", HOLD)
        .write("bin/nvidia-smi", NVIDIA_SMI)
        .write("bin/gpus", rows.collect::<String>())
        .write("bin/list", "")
        .write("bin/apps", "");
    std::fs::set_permissions(
        folder.path("bin/nvidia-smi"),
        PermissionsExt::from_mode(0o755),
    )
    .unwrap();
    folder
}

/// Starts a command that finds the stand-in for `nvidia-smi`.
pub fn start(folder: &Folder, command: &str) -> Process {
    folder.start(&format!(
        "unset CUDA_VISIBLE_DEVICES CUDA_DEVICE_ORDER; PATH=$PWD/bin:$PATH; exec env {command}"
    ))
}

/// The programs that have started, in order, each with its devices.
pub fn starts(folder: &Folder) -> Vec<String> {
    let lines = folder.lines("log");
    lines
        .iter()
        .filter_map(|line| Some(line.strip_prefix("+ ")?.to_owned()))
        .collect()
}

#[track_caller]
pub fn await_start(folder: &Folder, name: &str) {
    wait_until(&format!("{name} starts"), || {
        folder.read("log").contains(&format!("+ {name} "))
    });
}

pub fn let_go(folder: &Folder, name: &str) {
    folder.write(&format!("go-{name}"), "");
}

/// Returns the most programs that were on one device at once.
pub fn most_on_one(folder: &Folder) -> i32 {
    let (mut on, mut most) = (HashMap::new(), 0);
    for line in folder.lines("log") {
        for device in line.rsplit(' ').next().unwrap().split(',') {
            let count = on.entry(device.to_owned()).or_insert(0);
            *count += if line.starts_with('+') { 1 } else { -1 };
            most = most.max(*count);
        }
    }
    most
}

/// One field of each of the `holders`, or of those `waiting`.
pub fn queue(folder: &Folder, list: &str, pointer: &str) -> Vec<String> {
    folder.sh("exp --db other.db create any || true");
    let status = folder.json("--db other.db status any");
    status["gpus"]
        .get(list)
        .map_or(Vec::new(), |list| column(list, pointer))
}

#[track_caller]
pub fn await_waiters(folder: &Folder, names: &[&str]) {
    wait_until(&format!("{names:?} wait"), || {
        queue(folder, "waiting", "/experiment") == names
    });
}
