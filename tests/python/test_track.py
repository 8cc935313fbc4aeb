"""`exp track` under an interactive shell in a pseudo-terminal."""

import json
import os
import sys
import termios
from pathlib import Path

import pytest
from playwright.sync_api import expect
from test_terminal import Terminal

TRACK = f"exp track e -- {sys.executable} program.py"


@pytest.fixture
def shell(exp):
    terminal = Terminal("PS1='ready> ' HISTFILE=/dev/null bash --norc -i")
    terminal.shows("ready>")

    def type_keys(keys, *expected):
        os.write(terminal.master, keys.encode())
        return terminal.shows(*expected)

    type_keys.terminal = terminal
    yield type_keys
    os.close(terminal.master)
    terminal.process.wait()


def runs(exp):
    return json.loads(exp("run", "list", "e", "--format", "json"))


def test_the_debugger_works_and_the_log_has_what_was_printed(exp, shell):
    Path("program.py").write_text(
        "import os\n"
        "print('terminals', [os.isatty(n) for n in range(3)])\n"
        "print('\\r10%\\r\\x1b[32m100%\\x1b[0m')\n"
        "x = 21\nbreakpoint()\nprint(f'loss={x}')\nraise SystemExit(0)\n"
    )
    shown = shell(f"{TRACK}\n", "terminals [True, True, True]", "\n100%\n", "(Pdb)")
    assert "10%" not in shown
    shell("!x *= 2\n")
    shell("c\n", "loss=42", "completed")
    (run,) = runs(exp)
    assert run["output"]["loss"] == 42
    assert "terminals [True, True, True]\n" in exp("run", "logs", run["id"])


def test_job_control_resizing_and_ctrl_c(exp, shell):
    Path("program.py").write_text(
        "import os, signal\n"
        "signal.signal(signal.SIGWINCH, lambda *_: print('width', os.get_terminal_size().columns))\n"
        "print('started')\n"
        "while True:\n    print('got', input())\n"
    )
    shell(f"{TRACK}\n", "started")
    shell.terminal.resize(100, 40)
    shell("one\n", "width 100", "got one")
    shell("\x1a", "Stopped")
    shell("fg\n")
    shell("two\n", "got two")
    shown = shell("\x03", "failed: stopped by SIGINT")
    assert shown.count("KeyboardInterrupt") == 1
    shell("echo code $?\n", "code 130")
    assert runs(exp)[0]["failure"] == "interrupted"


def test_a_background_job_prints_and_leaves_the_keyboard_to_the_shell(exp, shell):
    Path("program.py").write_text("import time\ntime.sleep(0.5)\nprint('loss=1')\n")
    shell(f"{TRACK} &\necho $((6 * 7))nd\n", "42nd", "loss=1", "completed")
    shell(f"clear; {TRACK}\necho $((6 * 8))th\n", "completed", "48th")


def test_modes_set_on_the_output_apply_and_are_undone_after_a_kill(exp, shell):
    Path("program.py").write_text(
        "import os, time, tty\ntty.setcbreak(1)\nprint('started')\n"
        "print('key', os.read(0, 1), flush=True)\nos.kill(os.getpid(), 9)\n"
    )
    shell(f"sh -c '{TRACK}; echo code $?; read line'\n", "started")
    shell("k", "key b'k'", "code 137")
    local_modes = termios.tcgetattr(shell.terminal.master)[3]
    assert local_modes & termios.ICANON and local_modes & termios.ECHO


def test_a_pager_gets_the_keys_that_it_reads_from_stderr(exp, shell):
    Path("program.py").write_text("import os, tty\ntty.setcbreak(2)\nprint('started')\nprint('key', os.read(2, 1))\n")
    shell(f"{TRACK}\n", "started")
    shell("q", "key b'q'", "completed")


def test_the_page_shows_the_flags_that_differ_and_runs_that_lack_one(exp, report):
    for words in "loss=1", "loss=2", "loss=3 --amp", "loss=4 --amp":
        loss, *flags = words.split()
        Path("result.log").write_text(loss)
        exp("track", "e", "--minimize", "loss", "--", "sh", "-c", "cat result.log", "--width", "8", *flags)
    groups = report("e").locator("table").first
    expect(groups.locator("tbody tr > :first-child")).to_have_text(["–", "true"])
    expect(groups).not_to_contain_text("width")
    headings = report("e", tab="runs").locator(".run-table thead")
    expect(headings).to_contain_text("amp")
    expect(headings).not_to_contain_text("width")
