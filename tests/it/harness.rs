//! A temporary folder with `exp` on the PATH, and checks on what a process leaves.

use std::fs::{self, File};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

pub const EXP: &str = env!("CARGO_BIN_EXE_exp");
pub const DATABASE: &str = ".exp/experiments.db";
/// Only a hang gets near this.
const PATIENCE: Duration = Duration::from_secs(300);

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A zombie does not count.
pub fn is_alive(pid: &str) -> bool {
    match fs::read_to_string(format!("/proc/{}/stat", pid.trim())) {
        Ok(stat) => !stat.contains(") Z "),
        Err(_) => {
            !Path::new("/proc/self").exists()
                && unsafe { libc::kill(pid.trim().parse().unwrap(), 0) == 0 }
        }
    }
}

/// The text of one field in each item of a list.
pub fn column(items: &Value, pointer: &str) -> Vec<String> {
    let text = |item: &Value| match item.pointer(pointer) {
        Some(Value::String(text)) => text.clone(),
        other => other.map_or(String::new(), Value::to_string),
    };
    items.as_array().unwrap().iter().map(text).collect()
}

pub struct Folder {
    pub dir: TempDir,
    pub env: Vec<(&'static str, PathBuf)>,
}

impl Folder {
    pub fn new() -> Self {
        Self {
            dir: tempfile::tempdir().unwrap(),
            env: Vec::new(),
        }
    }

    pub fn with_journal_mode(mode: &str) -> Self {
        Self {
            env: vec![("EXP_JOURNAL_MODE", mode.into())],
            ..Self::new()
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    pub fn lines(&self, name: &str) -> Vec<String> {
        self.read(name).lines().map(str::to_owned).collect()
    }

    #[track_caller]
    pub fn await_lines(&self, name: &str, count: usize) -> Vec<String> {
        wait_until(&format!("{name} has {count} lines"), || {
            self.read(name).matches('\n').count() >= count
        });
        self.lines(name)
    }

    pub fn command(&self, program: &str, arguments: &[&str]) -> Command {
        let path = format!(
            "{}:{}",
            Path::new(EXP).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let mut command = Command::new(program);
        command
            .args(arguments)
            .current_dir(self.dir.path())
            .env("PATH", path)
            .env("XDG_CONFIG_HOME", self.path("config"))
            .env("EXP_GPU_QUEUE", self.path("gpu-queue"))
            .env("XDG_CACHE_HOME", self.path("cache"));
        command
            .env_remove("EXP_DB")
            .env_remove("NO_COLOR")
            .envs(self.env.clone())
            .stdin(Stdio::null())
            .process_group(0);
        // A test runner under nohup would otherwise pass its deafness on.
        unsafe { command.pre_exec(|| Ok(_ = libc::signal(libc::SIGHUP, libc::SIG_DFL))) };
        command
    }

    /// Starts a line of shell; with `exec` in front, the process is the command itself.
    pub fn start(&self, script: &str) -> Process {
        Process::start(self.command("sh", &["-c", script]))
    }

    pub fn sh(&self, script: &str) -> Output {
        self.start(&format!("set -e\n{script}")).wait()
    }

    pub fn exp(&self, arguments: &[&str]) -> Output {
        Process::start(self.command(EXP, arguments)).wait()
    }

    /// Runs the script as `sweep.lua`, with `e` open on the experiment `e`.
    pub fn lua(&self, script: &str) -> Output {
        self.start_lua(script, "").wait()
    }

    pub fn start_lua(&self, script: &str, flags: &str) -> Process {
        self.write(
            "sweep.lua",
            format!("local e = exp.experiment('e') {script}"),
        )
        .start(&format!("exec exp exec sweep.lua {flags}"))
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        self.sh(&format!("exp {arguments} --format json"))
            .ok()
            .json()
    }

    /// One field of every run of `e`, oldest first.
    #[track_caller]
    pub fn runs(&self, pointer: &str) -> Vec<String> {
        column(&self.json("run list e"), pointer)
    }

    /// A run of `e` that is started by hand.
    pub fn start_run(&self) -> String {
        self.sh("exp create e >/dev/null 2>&1 || true; exp run start e")
            .ok()
            .stdout
            .trim()
            .to_owned()
    }

    pub fn sql(&self, query: &str) -> String {
        let connection = rusqlite::Connection::open(self.path(DATABASE)).unwrap();
        connection
            .query_row(&format!("SELECT CAST(({query}) AS TEXT)"), [], |row| {
                row.get(0)
            })
            .unwrap()
    }

    pub fn assert_intact(&self) {
        assert_eq!(self.sql("SELECT * FROM pragma_integrity_check"), "ok");
        assert_eq!(
            self.sql("SELECT count(*) FROM pragma_foreign_key_check"),
            "0"
        );
    }
}

pub struct Process {
    child: Child,
    streams: [NamedTempFile; 2],
}

impl Process {
    /// Output goes to files, so that a stray grandchild cannot keep a test waiting.
    pub fn start(mut command: Command) -> Self {
        let streams = [NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap()];
        let append = |at: usize| {
            File::options()
                .append(true)
                .open(streams[at].path())
                .unwrap()
        };
        Self {
            child: command.stdout(append(0)).stderr(append(1)).spawn().unwrap(),
            streams,
        }
    }

    pub fn signal(&self, signal: i32) -> &Self {
        unsafe { libc::kill(self.child.id() as i32, signal) };
        self
    }

    pub fn is_suspended(&self) -> bool {
        fs::read_to_string(format!("/proc/{}/stat", self.child.id()))
            .is_ok_and(|stat| stat.contains(") T "))
    }

    fn text(&self, stream: usize) -> String {
        String::from_utf8_lossy(&fs::read(self.streams[stream].path()).unwrap()).into_owned()
    }

    pub fn has_said(&self, text: &str) -> bool {
        self.text(0).contains(text) || self.text(1).contains(text)
    }

    #[track_caller]
    pub fn await_text(&self, text: &str) -> &Self {
        wait_until(&format!("it prints '{text}'"), || self.has_said(text));
        self
    }

    pub fn wait(mut self) -> Output {
        wait_until("the process ends", || {
            self.child.try_wait().unwrap().is_some()
        });
        let status = self.child.wait().unwrap();
        let output = Output {
            code: status.code().unwrap_or(-status.signal().unwrap_or(0)),
            stdout: self.text(0),
            stderr: self.text(1),
        };
        output.never_says("bug in exp").never_says("panicked")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
    }
}

#[derive(Debug)]
pub struct Output {
    /// Negative for death by a signal.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    fn check(self, holds: impl FnOnce(&Self) -> bool, wanted: String) -> Self {
        assert!(
            holds(&self),
            "wanted {wanted}\nexit {}\n--- stdout\n{:.3000}\n--- stderr\n{:.3000}",
            self.code,
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        self.check(|output| output.code == code, format!("exit {code}"))
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn prints(self, text: &str) -> Self {
        self.check(
            |output| output.stdout.contains(text),
            format!("on stdout: {text}"),
        )
    }

    #[track_caller]
    pub fn prints_only(self, text: &str) -> Self {
        self.check(|output| output.stdout == text, format!("as stdout: {text}"))
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        self.check(
            |output| output.stderr.contains(text),
            format!("on stderr: {text}"),
        )
    }

    #[track_caller]
    pub fn never_says(self, text: &str) -> Self {
        self.check(
            |output| !output.stderr.contains(text) && !output.stdout.contains(text),
            format!("nowhere: {text}"),
        )
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}
