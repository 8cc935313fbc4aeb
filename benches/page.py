"""Measures the live page in Chromium: how soon it draws and updates, and how much it slows a sweep.

Usage: page.py EXP, with the path of a release build. Needs Chromium, and: pip install playwright
"""

import itertools
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

ROUNDS = 11
FILL = """
exp.experiment("e", { maximize = "m0" }):sweep {
  over = { a = exp.range(1, 10), b = exp.range(1, 100), c = exp.range(1, 10) },
  fn = function()
    local output = {}
    for at = 0, 9 do output["m" .. at] = math.random() end
    return output
  end,
}
"""
# Two jobs keep two cores busy, so that all that the page takes is taken from them.
BUSY = "awk 'BEGIN { for (i = 0; i < 1e7; i++) s += i; print \"m0=0.\" {a} }'"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def measure(exp: str, page: Page, url: str) -> None:
    def run(*arguments: str) -> None:
        subprocess.run([exp, *arguments], check=True)

    def draw() -> None:
        page.goto("about:blank")
        page.goto(url)
        page.wait_for_selector("#runs tbody tr")

    def add_run(selector: str) -> None:
        count = next(counts)
        run("sweep", "e", "-q", f"--independent=a={count}", "--", "echo '{\"m0\": {a}}'")
        page.wait_for_selector(f"{selector}:has-text('{count:,} completed'), {selector}:has-text('a={count}')")

    def sweep() -> None:
        values = ",".join(map(str, range(1, 61)))
        run("sweep", "e", "-q", "--rerun", "-j2", "--metrics=log", f"--independent=a={values}", "--", BUSY)

    print(f"| Drawing | {statistics.median(seconds(draw) for _ in range(ROUNDS)):.2f} s |")
    counts = itertools.count(10_001)
    for name, selector in ("A new run, until it is counted", "#progress"), ("A new run, until it is drawn", "#answer"):
        times = [seconds(partial(add_run, selector)) for _ in range(ROUNDS)]
        print(f"| {name} | {statistics.median(times):.2f} s |")
    ratios = []
    for _ in range(ROUNDS):
        page.goto("about:blank")
        alone = seconds(sweep)
        draw()
        ratios.append(seconds(sweep) / alone)
    spread = f"rounds from {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"| A sweep that fills both cores, to one with no page open | {statistics.median(ratios):.2f} ({spread}) |")


def main() -> None:
    exp = str(Path(sys.argv[1]).resolve())
    with tempfile.TemporaryDirectory() as folder, chdir(folder), sync_playwright() as playwright:
        subprocess.run([exp, "exec", "-", "--quiet"], input=FILL.encode(), check=True)
        subprocess.run([exp, "var", "set", "e", "--independent=b=1", "--independent=c=1"], check=True)
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        with subprocess.Popen([exp, "ui"], stdout=subprocess.PIPE, text=True) as server:
            try:
                url = next(iter(server.stdout or [])).strip().replace("/?", "/experiments/e?")
                print("| With 10,000 runs | Result |\n|---|---|")
                measure(exp, page, url)
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
