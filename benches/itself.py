"""Compares a real program with itself, by exp and by hyperfine, and counts the false alarms.

Usage: itself.py EXP [--comparisons N], while other work keeps the machine busy.
Needs: hyperfine, gzip, and pip install scipy
"""

import argparse
import json
import random
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from scipy import stats

PROGRAM = "gzip --keep --force input"
INPUT_BYTES = 600_000
HYPERFINE_RUNS = 30
MARGIN = 0.03


def by_exp(exp: Path, folder: Path, trial: int) -> tuple[str, int]:
    """The verdict of a race, and its runs."""
    flags = f"--independent copy=a,b --baseline a --margin {MARGIN:.0%} --minimize duration_s --warmup 1 --seed {trial}"
    command = f"race itself{trial} {flags} --no-code --quiet --format json -- {PROGRAM}"
    done = subprocess.run([exp, *command.split()], cwd=folder, check=True, stdout=subprocess.PIPE)
    race = json.loads(done.stdout)
    return race["verdict"], race["runs"]


def by_hyperfine(folder: Path) -> dict[str, bool]:
    """What Welch's t-test finds in hyperfine's times, at the 5% level."""
    flags = f"--shell none --warmup 1 --runs {HYPERFINE_RUNS} --export-json times.json".split()
    subprocess.run(["hyperfine", *flags, PROGRAM, PROGRAM], cwd=folder, check=True, capture_output=True)
    old, new = (result["times"] for result in json.loads((folder / "times.json").read_text())["results"])
    allowed = [time * (1 + MARGIN) for time in old]
    return {
        "different": stats.ttest_ind(new, old, equal_var=False).pvalue < 0.05,
        "slower by more than the margin": stats.ttest_ind(new, allowed, equal_var=False, alternative="greater").pvalue
        < 0.025,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path)
    parser.add_argument("--comparisons", type=int, default=50)
    args = parser.parse_args()
    verdicts: Counter[str] = Counter()
    alarms: Counter[str] = Counter()
    runs = 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "input").write_bytes(random.Random(0).randbytes(INPUT_BYTES))
        for trial in range(args.comparisons):
            verdict, used = by_exp(args.exp.resolve(), folder, trial)
            verdicts[verdict] += 1
            runs += used
            alarms.update({finding: int(is_found) for finding, is_found in by_hyperfine(folder).items()})
            print(f"{trial + 1}: exp {dict(verdicts)} in {runs} runs; hyperfine {dict(alarms)}", flush=True)


if __name__ == "__main__":
    main()
