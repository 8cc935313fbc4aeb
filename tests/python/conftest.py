"""Tests that need Python packages or a browser. They run the `exp` that is on PATH."""

import shutil
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture
def exp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EXP_DB", raising=False)

    def run(*arguments, stdin=None, code=0):
        done = subprocess.run(["exp", *map(str, arguments)], input=stdin, capture_output=True, text=True, check=False)
        assert done.returncode == code, done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture
def tab(exp):
    """A page of Chromium, which fails the test on any console message, or any request but to `exp ui`."""
    events = []
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        for kind in "console", "pageerror", "dialog":
            page.on(kind, lambda event: events.append(str(event)))

        def check(request):
            is_own = page.url.startswith("http://127.0.0.1:") and request.url.split("/")[2] == page.url.split("/")[2]
            if not (request.is_navigation_request() or is_own):
                events.append(request.url)

        page.on("request", check)
        yield page
    assert events == []


@pytest.fixture
def show(exp, tab):
    """Opens an experiment's report."""

    def open_report(name):
        exp("report", name, "-o", "report.html")
        tab.goto(Path("report.html").resolve().as_uri())
        return tab

    return open_report
