"""Times the reading of a Python environment, against asking that Python for its packages.

Usage: environment.py EXP PYTHON, with the paths of a release build and of a Python that has many packages.
"""

import os
import re
import subprocess
import sys
import tempfile
import time

from speed import report_ratio

ROUNDS = 21
ASK = "import importlib.metadata as m; print([(it.name, it.version) for it in m.distributions()])"


def reading_ms(exp: str, python: str) -> float:
    """Returns the time that exp logs for it, in a sweep of one run."""
    with tempfile.TemporaryDirectory() as folder:
        command = [exp, "--db", "e.db", "sweep", "e", "--independent", "a=1", "--", python, "-c", "print('{}')"]
        variables = {**os.environ, "EXP_LOG": "debug"}
        log = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True, check=True).stderr
    (microseconds,) = re.findall(r"environment read.*?microseconds=(\d+)", log)
    return int(microseconds) / 1000


def asking_ms(python: str) -> float:
    started = time.perf_counter()
    subprocess.run([python, "-c", ASK], stdout=subprocess.DEVNULL, check=True)
    return (time.perf_counter() - started) * 1000


def main() -> None:
    exp, python = map(os.path.abspath, sys.argv[1:])
    pairs = [(reading_ms(exp, python), asking_ms(python)) for _ in range(ROUNDS)]
    report_ratio("Reading the environment (target: 100 ms), to Python's `importlib.metadata`", pairs, "ms")


if __name__ == "__main__":
    main()
