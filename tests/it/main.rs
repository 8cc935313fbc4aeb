//! Every test here runs the real binary in a folder of its own.

mod commands;
mod compare;
mod compatibility;
mod database;
mod discovery;
mod docs;
mod editing;
mod harness;
mod input;
mod kept_code;
mod kills;
mod layers;
mod limits;
mod locks;
mod lua;
mod options;
mod provenance;
mod search;
mod shell;
mod signals;
mod slurm;
mod stats;
mod sweep;
mod tables;
mod terminal;
mod transfer;
