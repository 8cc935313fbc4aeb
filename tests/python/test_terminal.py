"""The live views in a pseudo-terminal, as a terminal emulator shows them."""

import fcntl
import json
import os
import select
import struct
import subprocess
import termios
import time
from pathlib import Path

import pyte
import pytest

TRAIN = """
[ "$1" != 2 -a "$1" != 3 ] || { echo "ValueError: rate $1 is too high" >&2; exit 1; }
for step in 1 2 3 4 5 6; do echo "step=$step loss=$((60 * $1 / step))"; done
[ "$1" = 1 ] || sleep 600
"""
SWEEP = "exp sweep e --independent n=$(seq -s, 60) -j 40 --metrics log --minimize loss {} -- sh train.sh {{n}}"


class Terminal:
    def __init__(self, command):
        self.master, slave = os.openpty()
        self.screen = pyte.Screen(80, 24)
        self.stream = pyte.ByteStream(self.screen)
        self.resize(80, 24)
        self.process = subprocess.Popen(
            ["setsid", "--ctty", "sh", "-c", f"trap : INT; {command}; echo exit $?; read _"],
            stdin=slave,
            stdout=slave,
            stderr=slave,
            env={**os.environ, "TERM": "xterm"},
        )
        os.close(slave)

    def resize(self, columns, rows):
        self.screen.resize(rows, columns)
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def shows(self, *texts):
        """Returns the screen once it holds all of the texts and is not being drawn."""
        deadline = time.monotonic() + 30
        while True:
            is_quiet = not select.select([self.master], [], [], 0.03)[0]
            shown = "\n".join(line.rstrip() for line in self.screen.display)
            if is_quiet and all(text in shown for text in texts):
                return shown
            assert time.monotonic() < deadline, shown
            if not is_quiet:
                self.stream.feed(os.read(self.master, 65536))

    def interrupt(self):
        os.write(self.master, b"\x03")
        shown = self.shows("exit 130")
        assert pyte.modes.DECAWM in self.screen.mode and not self.screen.cursor.hidden
        assert "running" not in shown and "step 6" not in shown


@pytest.fixture
def terminal(exp):
    Path("train.sh").write_text(TRAIN)
    opened = []
    yield lambda command: opened.append(Terminal(command)) or opened[-1]
    exp("stop", "e")
    for each in opened:
        os.close(each.master)
        each.process.wait()


@pytest.mark.parametrize("command", [SWEEP.format(""), SWEEP.format("--detach --quiet") + "; exp watch e"])
def test_the_view_fits_survives_a_resize_and_leaves_nothing_behind(terminal, command):
    shell = terminal(command)
    view = ["1/60 done, 2 failed, 40 running", " left", "best loss 10: n=1", "n=4  █▄▂▂▁▁ step 6 loss 40", " more"]
    shell.shows(*view, "2 × exited with status 1: ValueError: rate")
    shell.resize(44, 24)
    assert shell.shows("e: 1/60 done", "…").count("best loss") == 1
    shell.resize(100, 50)
    assert shell.shows("n=43 █▄▂▂▁▁ step 6 loss 430").count("best loss") == 1
    shell.interrupt()


def test_watch_follows_a_race_to_its_verdict(terminal):
    command = (
        "[ {rep} -lt 13 ] || until [ -e go ]; do sleep 0.1; done; echo m=$(({p} + {p} / 31 * ({rep} % 2 * 4 - 2)))"
    )
    shell = terminal(
        f"exp race e --independent p=0,30,31 --maximize m --metrics log --detach -q -- '{command}'; exp watch e"
    )
    shell.shows("p=0   out at", "p=31  in", "1 running")
    Path("go").touch()
    shell.shows("Winner: p=31", "exit 0")


def test_a_loop_of_single_runs_shows_the_one_under_way(terminal):
    loop = "for n = 1, 4, 3 do exp.experiment('e'):run{vars = {n = n}, metrics = 'log', cmd = 'sh train.sh {n}'} end"
    Path("loop.lua").write_text(loop)
    shell = terminal("exp exec loop.lua")
    shell.shows("e: 1 done, 0 failed, 1 running", "n=4 █▄▂▂▁▁ step 6 loss 40")
    shell.interrupt()


def test_watch_takes_in_runs_that_are_removed_or_failed_meanwhile(terminal, exp):
    command = "case {n}{rep} in 12) echo m=9;; 21) exit 3;; 32) sleep 600;; *) echo m={n};; esac"
    shell = terminal(
        f"exp sweep e --independent n=1,2,3 --repeats 2 --maximize m --metrics log --detach -q -- '{command}';"
        "exp watch e"
    )
    shell.shows("best m 5", "n=1", "exited with status 3", "1 running")
    runs = json.loads(exp("run", "list", "e", "--format", "json"))
    ids = {run["vars"]["n"] + run["vars"]["rep"]: run["id"] for run in runs}
    exp("run", "rm", ids["21"])
    exp("run", "fail", ids["12"], "--reason", "a fluke")
    assert "status 3" not in shell.shows("best m 3", "a fluke")


def test_the_best_of_a_refresh_is_not_averaged_with_the_runs_that_it_replaced(terminal, exp):
    sweep = "exp sweep e --independent n=1,2,3 --maximize m --metrics log --refresh -- sh train.sh {n}"
    Path("train.sh").write_text("echo m=$((4 - $1))")
    exp(*sweep.split()[1:])
    Path("train.sh").write_text(
        "case $1 in 1) echo m=6;; 2) until [ -e go ]; do sleep 0.1; done; echo m=8;; *) sleep 600;; esac"
    )
    shell = terminal(sweep)
    shell.shows("best m 6")
    Path("go").touch()
    shell.shows("best m 8: n=2")
