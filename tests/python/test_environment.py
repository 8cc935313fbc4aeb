"""The recorded interpreter and packages are those that Python itself reports."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

REPORT = """
import importlib.metadata, json, platform, re
found = reversed(list(importlib.metadata.distributions()))
packages = {re.sub(r"[-_.]+", "-", it.metadata["Name"]).lower(): it.version for it in found}
print(json.dumps({"version": platform.python_version(), "packages": packages}))
"""


def assert_recorded(exp, *command):
    Path("report.py").write_text(REPORT)
    exp("sweep", "e", "--independent", "a=1", "--", *command, "report.py")
    (listed,) = json.loads(exp("run", "list", "e", "--format", "json"))
    run = json.loads(exp("run", "show", listed["id"], "--format", "json"))
    assert run["environment"]["interpreter"]["version"] == run["output"]["version"]
    assert run["environment"]["packages"] == run["output"]["packages"]


@pytest.mark.parametrize("python", [sys.executable, "python3", "/usr/bin/python3"])
def test_an_installed_python(exp, python):
    assert_recorded(exp, python)


@pytest.mark.parametrize("flag", ["--system-site-packages", "--copies"])
def test_a_virtual_environment(exp, flag):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", flag, "venv"], check=True)
    assert_recorded(exp, "venv/bin/python")


def test_the_environment_that_uv_run_creates(exp, monkeypatch):
    monkeypatch.setenv("UV_PYTHON", sys.executable)
    Path("pyproject.toml").write_text('[project]\nname = "study"\nversion = "1"\nrequires-python = ">=3.9"\n')
    assert_recorded(exp, "uv", "run", "--offline")
