"""Tests that need Python packages or a browser. They run the `exp` that is on PATH."""

import subprocess

import pytest


@pytest.fixture
def exp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EXP_DB", raising=False)

    def run(*arguments, stdin=None, code=0):
        done = subprocess.run(["exp", *map(str, arguments)], input=stdin, capture_output=True, text=True, check=False)
        assert done.returncode == code, done.stderr
        return done.stdout.strip()

    return run
