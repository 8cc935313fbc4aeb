"""Times a tuned table, against an export to pandas that gives the same cells.

Usage: tables.py EXP [--runs N], with the path of a release build. This Python needs pandas.
"""

import argparse
import io
import math
import os
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd
from speed import report

# Each seed has this many runs: 10 methods on 10 data sets, with 20 learning rates and 5 weight decays.
SETTINGS = 10_000
SWEEP = """
exp.experiment("e"):sweep {
  over = { method = exp.range(1, 10), data = exp.range(1, 10), lr = exp.range(1, 20), wd = exp.range(1, 5),
    seed = exp.range(1, SEEDS) },
  fn = function(vars)
    local level = 0.5 + tonumber(vars.method) / 50
    return { val_acc = level + math.random() / 10, test_acc = level + math.random() / 10 }
  end,
}
"""
PEER = """
import sys
import pandas as pd

runs = pd.read_csv(sys.stdin)
settings = runs.groupby(["method", "data", "lr", "wd"]).agg(
    val_acc=("val_acc", "mean"), estimate=("test_acc", "mean"), sem=("test_acc", "sem"), n=("test_acc", "count")
)
settings.loc[settings.val_acc.groupby(["method", "data"]).idxmax()].to_csv(sys.stdout)
"""
OURS = "$EXP table e --rows method --across data --tune lr,wd --maximize val_acc --value test_acc --format csv"
THEIRS = "$EXP compare e --format csv | $PYTHON peer.py"


def cells(script: str) -> list[list[float]]:
    table = pd.read_csv(io.BytesIO(subprocess.check_output(script, shell=True)))
    rows: list[list[float]] = table[["method", "data", "lr", "wd", "n", "estimate"]].to_numpy().tolist()
    return sorted(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path)
    parser.add_argument("--runs", type=int, default=100_000, help=f"a multiple of {SETTINGS}")
    options = parser.parse_args()
    seeds, rest = divmod(options.runs, SETTINGS)
    if seeds < 1 or rest:
        parser.error(f"--runs must be a multiple of {SETTINGS}")
    os.environ.update(EXP=str(options.exp.resolve()), PYTHON=sys.executable)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("sweep.lua").write_text(SWEEP.replace("SEEDS", str(seeds)))
        Path("peer.py").write_text(PEER)
        subprocess.run("$EXP exec sweep.lua --quiet", shell=True, check=True)
        for ours, theirs in zip(cells(OURS), cells(THEIRS), strict=True):
            if not all(map(math.isclose, ours, theirs)):
                raise SystemExit(f"the cells differ: {ours} and {theirs}")
        print("| Work | Time | Memory |\n|---|---|---|")
        report(f"A tuned table of {options.runs:,} runs, to an export to pandas (target: 0.33)", OURS, THEIRS, 5)


if __name__ == "__main__":
    main()
