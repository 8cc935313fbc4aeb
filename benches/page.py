"""Measures the live page in Chromium: how soon it is usable, how soon a new run appears, and what serving it costs.

Usage: page.py EXP [RUNS], with the path of a release build. Needs Linux, Chromium, and: pip install playwright
"""

import itertools
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

ROUNDS = 5
# This is long enough for the slowest parts of the page to be updated.
SERVING_SECONDS = 130
FILL = """
exp.experiment("e", { maximize = "m0" }):sweep {
  over = { a = exp.range(1, 10), b = exp.range(1, 10) },
  repeats = exp.args.runs // 100,
  fn = function()
    local output = {}
    for at = 0, 9 do output["m" .. at] = math.random() end
    return output
  end,
}
"""
# What shows that a tab can be used.
TABS = {"answer": ".answer .summary", "runs": ".run-table tbody tr"}


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@dataclass
class OpenPage:
    exp: str
    page: Page
    url: str
    server_pid: int

    def open(self, tab: str) -> None:
        self.page.goto("about:blank")
        self.page.goto(f"{self.url}#experiment=e&tab={tab}")
        self.page.locator(TABS[tab]).first.wait_for()

    def sweep(self, values: str, command: str) -> list[str]:
        return [self.exp, "sweep", "e", "-q", "-j1", f"--independent=a={values}", "--independent=b=1", "--", command]

    def seconds_until_shown(self, tab: str, value: int) -> float:
        """Times from the start of a sweep until the table lists its run or, on the other tab, the header counts it."""
        self.open(tab)
        selector, text = (".run-table td", str(value)) if tab == "runs" else ("header .progress", "1 running")
        started = time.perf_counter()
        with subprocess.Popen(self.sweep(str(value), "sleep 4; echo '{\"m0\": 0.5}'"), stdout=subprocess.DEVNULL):
            self.page.locator(selector, has_text=text).first.wait_for()
            return time.perf_counter() - started

    def share_of_a_core(self, tab: str, first_value: int) -> float:
        """Measures the server while a sweep adds some 10 runs a second."""
        self.open(tab)
        values = ",".join(map(str, range(first_value, first_value + 5000)))
        with subprocess.Popen(
            self.sweep(values, "sleep 0.1; echo '{\"m0\": 0.5}'"), stderr=subprocess.DEVNULL
        ) as sweep:
            self.page.wait_for_timeout(5000)
            before = processor_seconds(self.server_pid)
            self.page.wait_for_timeout(1000 * SERVING_SECONDS)
            share = (processor_seconds(self.server_pid) - before) / SERVING_SECONDS
            if sweep.poll() is not None:
                raise SystemExit("the sweep ended before the measurement did")
            sweep.terminate()
        return share


def measure(page: OpenPage) -> None:
    compare = [page.exp, "compare", "e", "--sort-by=m0", "--format=csv"]
    peer = statistics.median(
        seconds(partial(subprocess.run, compare, stdout=subprocess.DEVNULL, check=True)) for _ in range(ROUNDS)
    )

    def show(work: str, times: list[float]) -> None:
        median = statistics.median(times)
        print(f"| {work} (target: 2 s) | {median:.2f} s, {median / peer:.1f} times a CSV `compare` |", flush=True)

    for tab in TABS:
        show(f"Opening the tab of the {tab}", [seconds(partial(page.open, tab)) for _ in range(ROUNDS)])
    values = itertools.count(70_001)
    for tab in TABS:
        times = [page.seconds_until_shown(tab, next(values)) for _ in range(ROUNDS)]
        show(f"From starting a sweep until the tab of the {tab} shows its run", times)
    for number, tab in enumerate(TABS, start=1):
        share = page.share_of_a_core(tab, number * 100_000)
        print(f"| Serving the tab of the {tab} during a sweep (target: 5%) | {share:.1%} of a core |", flush=True)


def main() -> None:
    exp = str(Path(sys.argv[1]).resolve())
    runs = int(sys.argv[2]) if len(sys.argv) > 2 else 100_000
    with tempfile.TemporaryDirectory() as folder, chdir(folder), sync_playwright() as playwright:
        subprocess.run([exp, "exec", "-", "--quiet", f"--set=runs={runs}"], input=FILL.encode(), check=True)
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        with subprocess.Popen([exp, "ui"], stdout=subprocess.PIPE, text=True) as server:
            try:
                print(f"| With {runs:,} runs | Result |\n|---|---|")
                measure(OpenPage(exp, page, next(iter(server.stdout or [])).strip(), server.pid))
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
