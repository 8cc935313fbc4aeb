"""Times a figure of many learning curves, against an export to seaborn for the same means and bands.

Usage: plots.py EXP PYTHON [--runs N] [--steps N], with the paths of a release build and of a Python that has seaborn.
"""

import argparse
import os
import tempfile
from contextlib import chdir
from pathlib import Path

from speed import measure, report

METHODS = 10
SWEEP = """
exp.experiment("e"):sweep {
  over = { method = exp.range(1, METHODS), seed = exp.range(1, SEEDS) },
  cmd = { "awk", "-v", "method={method}", "-v", "seed={seed}", "-v", "steps=STEPS", "-f", "train.awk" },
  jobs = 2,
}
"""
TRAIN = r"""
BEGIN {
  srand(1000 * method + seed)
  for (step = 1; step <= steps; step++)
    printf "{\"step\": %d, \"loss\": %f}\n", step, method / sqrt(step) + rand() / 10
}
"""
# Seaborn's own 95% band is a bootstrap, which is far slower. With 100 seeds, exp's band is 1.984 standard errors.
DRAW = """
import pandas, seaborn
steps = pandas.read_csv("steps.csv", usecols=["method", "step", "loss"])
seaborn.lineplot(steps, x="step", y="loss", hue="method", errorbar=("se", 1.984)).figure.savefig("theirs.pdf")
"""


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("exp", type=Path)
    parser.add_argument("python", type=Path)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=1000)
    options = parser.parse_args()
    os.environ.update(EXP=str(options.exp.absolute()), PYTHON=str(options.python.absolute()), MPLBACKEND="agg")
    os.environ.pop("EXP_DB", None)
    sizes = {"METHODS": METHODS, "SEEDS": options.runs // METHODS, "STEPS": options.steps}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, template in {"sweep.lua": SWEEP, "train.awk": TRAIN, "draw.py": DRAW}.items():
            text = template
            for word, size in sizes.items():
                text = text.replace(word, str(size))
            Path(name).write_text(text)
        measure('"$EXP" exec sweep.lua --quiet')
        report(
            f"A figure of {options.runs:,} curves of {options.steps:,} steps, to seaborn (target: 0.33)",
            '"$EXP" plot e -o ours.pdf 2>&1',
            '"$EXP" export e --steps --format csv >steps.csv; "$PYTHON" draw.py',
        )


if __name__ == "__main__":
    main()
