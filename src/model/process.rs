//! This module identifies processes, so that a reused pid is not taken for its earlier owner.

use std::fs;

/// These are the fields of `/proc/PID/stat` that matter here.
pub struct Stat {
    /// The name of its program, cut to 15 bytes by the kernel.
    name: String,
    pub zombie: bool,
    pub is_suspended: bool,
    pub group: i32,
    start_ticks: String,
}

/// Reads a process's entry in `/proc`, if it has one.
pub fn stat(pid: i32) -> Option<Stat> {
    let bytes = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let text = String::from_utf8_lossy(&bytes);
    // The command's name, in brackets, may itself hold spaces and brackets.
    let (start, rest) = text.rsplit_once(')')?;
    let fields: Vec<_> = rest.split_whitespace().collect();
    Some(Stat {
        name: start.split_once('(')?.1.to_owned(),
        is_suspended: matches!(*fields.first()?, "T" | "t"),
        zombie: matches!(*fields.first()?, "Z" | "X"),
        group: fields.get(2)?.parse().ok()?,
        start_ticks: (*fields.get(19)?).to_owned(),
    })
}

/// The ids of all processes, or `None` on a system without Linux's `/proc`.
pub fn pids() -> Option<impl Iterator<Item = i32>> {
    stat(std::process::id() as i32)?;
    Some(
        fs::read_dir("/proc")
            .ok()?
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()),
    )
}

/// Tells whether a process was started with a variable whose name and value are wanted.
pub fn has_variable(pid: i32, is_wanted: impl Fn(&str, &str) -> bool) -> bool {
    let environment = fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
    let entries = environment.split(|&byte| byte == 0);
    entries
        .filter_map(|entry| str::from_utf8(entry).ok()?.split_once('='))
        .any(|(name, value)| is_wanted(name, value))
}

/// Tells whether a process has a thread besides its first. A zombie may, and then it has not let go of its devices.
pub fn has_other_threads(pid: i32) -> bool {
    fs::read_dir(format!("/proc/{pid}/task")).is_ok_and(|threads| threads.count() > 1)
}

/// Returns the id of the user who started a process, if this process can see it.
pub fn user(pid: i32) -> Option<u32> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let ids = status.lines().find_map(|line| line.strip_prefix("Uid:"))?;
    ids.split_whitespace().next()?.parse().ok()
}

/// Returns text that is equal for two processes only if they see the same processes under the same ids.
pub fn view() -> String {
    let namespace = fs::read_link("/proc/self/ns/pid").unwrap_or_default();
    let user = rustix::process::getuid().as_raw();
    format!(
        "{} {} {user}",
        boot_id().unwrap_or_else(host_name),
        namespace.display()
    )
}

/// Names a process for a message. An id of 0 or less stands for a process that this machine cannot see.
pub fn describe(pid: i32) -> String {
    if pid <= 0 {
        return "another process".into();
    }
    let Some(stat) = stat(pid) else {
        return format!("process {pid}");
    };
    let name = stat.name.escape_debug();
    match stat.is_suspended {
        true => format!("process {pid} ({name}, suspended; `kill -CONT {pid}` continues it)"),
        false => format!("process {pid} ({name})"),
    }
}

/// Returns text that identifies a process by its pid, its machine and its start time, or `None` once it has ended.
pub fn identity(pid: i32) -> Option<String> {
    if let Some(boot) = boot_id() {
        let stat = stat(pid).filter(|stat| !stat.zombie)?;
        return Some(format!("{pid} {boot} {}", stat.start_ticks));
    }
    let mut ps = std::process::Command::new("ps");
    let listed = ps
        .args(["-o", "lstart=", "-p", &pid.to_string()])
        .env("TZ", "UTC")
        .env("LC_ALL", "C")
        .output()
        .ok()?;
    let started = String::from_utf8_lossy(&listed.stdout).trim().to_owned();
    (!started.is_empty()).then(|| format!("{pid} {} {started}", host_name()))
}

/// Returns the pid in an [`identity`], if that very process is still running.
pub fn still_running(known: &str) -> Option<i32> {
    let pid = known.split(' ').next()?.parse().ok()?;
    (identity(pid)? == known).then_some(pid)
}

/// Returns the id that Linux draws at each start of the machine.
pub fn boot_id() -> Option<String> {
    let id = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    Some(id.trim().to_owned())
}

pub fn host_name() -> String {
    rustix::system::uname()
        .nodename()
        .to_string_lossy()
        .into_owned()
}

/// Returns a name such as `SIGTERM`, or `signal 99` for an unknown number.
pub fn signal_name(signal: i32) -> String {
    signal_hook::low_level::signal_name(signal)
        .map_or_else(|| format!("signal {signal}"), str::to_owned)
}
