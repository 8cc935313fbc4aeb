//! What shows on a real pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;

use unicode_width::UnicodeWidthStr;

use crate::harness::Folder;

/// All that the line of shell shows on a terminal of 60 columns, at which `typed` is typed.
fn on_terminal(folder: &Folder, script: &str, typed: &str) -> String {
    let (mut master, mut slave) = (0, 0);
    let mut size = libc::winsize {
        ws_row: 24,
        ws_col: 60,
        ws_xpixel: 0,
        ws_ypixel: 0,
    };
    let (mut master, slave) = unsafe {
        assert_eq!(
            libc::openpty(
                &mut master,
                &mut slave,
                std::ptr::null_mut(),
                std::ptr::null_mut(),
                &raw mut size
            ),
            0
        );
        (File::from_raw_fd(master), File::from_raw_fd(slave))
    };
    let mut command = folder.command("sh", &["-c", &format!("{script}; echo THE-END")]);
    command
        .env("TERM", "xterm")
        .stdin(slave.try_clone().unwrap())
        .stdout(slave.try_clone().unwrap())
        .stderr(slave);
    let (mut child, mut shown, mut buffer) = (command.spawn().unwrap(), Vec::new(), [0; 4096]);
    master.write_all(typed.as_bytes()).unwrap();
    while !shown.ends_with(b"THE-END\r\n") {
        let length = master.read(&mut buffer).unwrap();
        shown.extend(&buffer[..length]);
    }
    child.wait().unwrap();
    String::from_utf8_lossy(&shown).replace('\r', "")
}

#[test]
fn a_table_fits_the_terminal_and_other_formats_are_never_cut() {
    let folder = Folder::new();
    folder.lua("e:start{prompt = ('長い'):rep(60)}:record{score = 0.123456789012345, a = 1, b = 2, c = 3, d = 4, e = 5, f = 6, z = 7}").ok();
    let shown = on_terminal(&folder, "exp compare e --sort-by score", "");
    let table: Vec<_> = shown
        .lines()
        .filter(|line| line.starts_with(['┌', '│', '├', '└']))
        .collect();
    assert!(
        table.len() == 5
            && table
                .iter()
                .all(|line| line.width() == table[0].width() && line.width() <= 60),
        "{shown}"
    );
    assert!(
        shown.contains('…') && shown.contains("0.12346") && shown.contains("did not fit"),
        "{shown}"
    );
    assert!(on_terminal(&folder, "exp compare e --format csv", "").contains(&"長い".repeat(60)));
}

#[test]
fn a_sweep_draws_a_bar_and_colour_follows_no_color() {
    let folder = Folder::new();
    let sweep = "exp sweep e --independent a=1,0,00 -- 'sleep 0.3; echo {}; exit {a}' ; exp delete e --force";
    let shown = on_terminal(&folder, sweep, "");
    assert!(
        shown.contains("1/3 done, 1 failed, 1 running")
            && shown.contains(" left")
            && shown.contains("\x1b[31mfailed"),
        "{shown}"
    );
    assert!(!on_terminal(&folder, &format!("NO_COLOR=1 {sweep}"), "").contains("\x1b[31m"));
    folder.sh(sweep).never_says("\x1b");
}

#[test]
fn delete_asks_first() {
    let folder = Folder::new();
    folder.start_run();
    assert!(on_terminal(&folder, "exp delete e", "\n").contains("Delete 'e' and its 1 run? [y/N]"));
    folder.sh("exp status e").ok();
    on_terminal(&folder, "exp delete e", "y\n");
    folder.sh("exp status e").exits(2);
}

#[test]
fn stored_text_cannot_steer_the_terminal() {
    let folder = Folder::new();
    let script = r#"local evil = "\27]0;title\7" e:comment(evil) e:set{controls = {[evil] = evil}} -- \27
        local run = e:run{vars = {v = evil}, cmd = [[echo {}; printf %s {v} | tee f]], artifacts = "f"} run:comment(evil) print(run.id)"#;
    let run = folder.lua(script).ok().stdout.trim().to_owned();
    let script = format!(
        "exp describe e; exp comments e; exp compare e; exp run list e; exp run show {run}; exp run logs {run}; exp run get {run} f"
    );
    assert!(!on_terminal(&folder, &script, "").contains(['\x1b', '\x07']));
}
