//! The machine's GPU queue, and slots and rates across processes. There is no real GPU: `nvidia-smi` is a script.

mod devices;
mod machine;
mod processes;
mod sweeps;
