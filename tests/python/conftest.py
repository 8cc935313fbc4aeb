"""Tests that need Python packages or a browser. They run the `exp` that is on PATH.

A test that is marked `both_browsers` runs in Firefox as well as in Chromium.
"""

import functools
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=20_000)


@pytest.fixture
def exp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EXP_DB", raising=False)

    def run(*arguments, stdin=None, code=0):
        done = subprocess.run(["exp", *map(str, arguments)], input=stdin, capture_output=True, text=True, check=False)
        assert done.returncode == code, done.stderr
        return done.stdout.strip()

    return run


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("both_browsers"):
        metafunc.parametrize("browser_name", ["chromium", "firefox"])


@pytest.fixture
def browser_name():
    return "chromium"


@pytest.fixture(scope="module")
def launch():
    """Returns the system's browser of a name, in a colour scheme. Each is started once."""
    with sync_playwright() as playwright:

        @functools.cache
        def start(name, scheme):
            if name == "chromium":
                quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
                return playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
            return playwright.firefox.launch(
                channel="moz-firefox",
                executable_path=shutil.which("firefox-esr") or shutil.which("firefox"),
                firefox_user_prefs={"ui.systemUsesDarkTheme": int(scheme == "dark")},
            )

        yield start


@pytest.fixture
def new_tab(exp, launch, browser_name):
    """Opens tabs. The test fails on any error or dialog of a page, and on a request to any host but the page's own."""
    events, tabs = [], []

    def open_tab(scheme="light", width=1280, height=800):
        # Playwright cannot set Firefox's colour scheme for one tab, so that is a setting of the browser.
        is_chromium = browser_name == "chromium"
        browser = launch(browser_name, None if is_chromium else scheme)
        page = browser.new_page(
            color_scheme=scheme if is_chromium else "null", viewport={"width": width, "height": height}
        )
        tabs.append(page)
        for kind in "pageerror", "dialog":
            page.on(kind, lambda event: events.append(str(event)))
        # The browser logs each refused question, such as a bad filter. The page itself shows those.
        page.on("console", lambda event: "Failed to load resource" in event.text or events.append(event.text))

        def check(request):
            address = urlsplit(request.url)
            is_own = address.scheme in ("data", "blob") or address.netloc == urlsplit(page.url).netloc
            if not (is_own or request.is_navigation_request()):
                events.append(request.url)

        page.on("request", check)
        return page

    yield open_tab
    for page in tabs:
        page.context.close()
    assert events == []


@pytest.fixture
def tab(new_tab):
    return new_tab()


@pytest.fixture
def url(exp):
    """The address of a running `exp ui`."""
    with subprocess.Popen(["exp", "ui"], stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().strip()
        server.terminate()


@pytest.fixture
def live(url, tab):
    """Opens the live page with some choices, such as `live(experiment="e", tab="runs")`."""

    def open_page(**choices):
        tab.goto(f"{url}#{urlencode(choices)}")
        return tab

    return open_page


@pytest.fixture
def report(exp, tab):
    """Writes an experiment's report, and opens it with some choices."""

    def open_report(name, *flags, **choices):
        exp("report", name, "-o", "report.html", *flags)
        tab.goto("about:blank")
        tab.goto(f"{Path('report.html').resolve().as_uri()}#{urlencode(choices)}")
        return tab

    return open_report
