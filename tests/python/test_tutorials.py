"""Runs the `sh` blocks of each tutorial in one shell.

A `text` block must be part of what the commands before it printed. In it, `...` stands for any text.
"""

import json
import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[2]
TUTORIALS = REPOSITORY / "docs/tutorials"
SEPARATOR = "-- the next block --"


def blocks(page):
    """Returns each block of commands, with the output that the page shows for it."""
    sections = page.read_text().split("```sh\n")[1:]
    return [(text.split("```")[0], text.partition("```text\n")[2].split("```")[0]) for text in sections]


def has_output(printed, shown):
    return re.search(".*".join(map(re.escape, shown.split("..."))), printed, re.DOTALL)


@pytest.fixture
def follow(exp, tmp_path, monkeypatch):
    """Follows a tutorial from a clone, and moves to the folder that it worked in. Returns what each block printed."""
    clone = tmp_path / "exp"
    clone.mkdir()
    (clone / "examples").symlink_to(REPOSITORY / "examples")
    (tmp_path / "gitconfig").write_text("[user]\nname = test\nemail = test@localhost\n")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def run(name, folder):
        page = TUTORIALS / f"{name}.md"
        commands, shown = zip(*blocks(page), strict=True)
        assert sum(map(bool, shown)) == page.read_text().count("```text") > 0
        script = f"echo '{SEPARATOR}'\n".join(commands)
        done = subprocess.run(
            ["sh", "-ec", script], cwd=clone, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
        )
        assert done.returncode == 0, done.stdout
        printed = done.stdout.split(SEPARATOR)
        for expected, actual in zip(shown, printed, strict=True):
            assert has_output(actual, expected), actual
        monkeypatch.chdir(tmp_path / folder)
        return printed

    return run


def test_tuning(follow, exp):
    printed = follow("tuning", "tuning")
    # The README shows the tutorial's first result.
    readme = (REPOSITORY / "README.md").read_text().replace("$ ", "").replace("examples/digits/", "")
    commands, _ = blocks(TUTORIALS / "tuning.md")[1]
    assert has_output(printed[1], readme.split(commands)[1].split("```")[0])
    rows = json.loads(exp("compare", "digits", "--format=json"))
    assert len(rows) == 12
    (row,) = [row for row in rows if (row["lr"], row["rep"]) == ("0.01", "2")]
    by_hand = subprocess.check_output([sys.executable, "mlp.py", "--lr=0.01", "--seed=2"], text=True)
    assert row["val_acc"] == float(re.findall(r"val_acc=(\S+)", by_hand)[-1])
    assert sum(r"\bfseries" in row for row in Path("digits.tex").read_text().splitlines()) == 2
    assert Path("curves.pdf").read_bytes().startswith(b"%PDF")


def test_prompts(follow, exp):
    follow("prompts", "prompts")
    exp("check", "gate", code=7)


def test_simulation(follow, exp):
    follow("simulation", "circuit")
    assert len(json.loads(exp("compare", "circuit", "--format=json"))) == 12
    assert len(json.loads(exp("run", "list", "circuit", "--stage=solve", "--format=json"))) == 8
    assert len(list(Path(".exp").glob("*-runs/*/response.txt"))) == 4
    rows = json.loads(exp("compare", "circuit", "--current", "--format=json"))
    assert len(rows) == 4
    for row in rows:
        damping = float(row["ohms"]) / 2 * math.sqrt(0.25e-6 / 10e-3)
        assert row["overshoot"] == pytest.approx(math.exp(-math.pi * damping / math.sqrt(1 - damping**2)), abs=1e-3)


def test_improving(follow):
    follow("improving", "packing")
    assert "name: exp" in Path("skills/exp/SKILL.md").read_text()
