"""Measures how often a race against a baseline gives each verdict, on simulated timings.

Usage: gate.py EXP [--trials N], with the path of a build.
"""

import argparse
import json
import statistics
import subprocess
import tempfile
from pathlib import Path

# The factor on all of the new code's runs, the share of both sides' runs that the machine slows by 30%, and the share
# of the new code's runs that take three times as long.
SITUATIONS = {
    "Identical code, disturbed": (1.0, 0.05, 0.0),
    "3% slower": (1.03, 0.0, 0.0),
    "3% slower, disturbed": (1.03, 0.05, 0.0),
    "10% slower": (1.1, 0.0, 0.0),
    "10% slower, disturbed": (1.1, 0.05, 0.0),
    "A fifth of the runs three times as slow": (1.0, 0.0, 0.2),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", type=Path)
    parser.add_argument("--trials", type=int, default=400)
    args = parser.parse_args()
    script = Path(__file__).resolve().with_suffix(".lua")
    print("| Situation | `pass` | `fail` | `undecided` | Median rounds |\n|---|---|---|---|---|")
    for seed, (name, (slowdown, disturbed, stalled)) in enumerate(SITUATIONS.items()):
        values = {"slowdown": slowdown, "disturbed": disturbed, "stalled": stalled, "trials": args.trials, "seed": seed}
        flags = [f"--set={key}={value}" for key, value in values.items()]
        with tempfile.TemporaryDirectory() as folder:
            command = [args.exp.resolve(), "exec", script, "--quiet", *flags]
            lines = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout.splitlines()
        races = [json.loads(line) for line in lines]
        verdicts = [race["verdict"] for race in races]
        shares = " | ".join(f"{verdicts.count(it) / len(races):.1%}" for it in ("pass", "fail", "undecided"))
        print(f"| {name} | {shares} | {statistics.median(race['rounds'] for race in races):g} |", flush=True)


if __name__ == "__main__":
    main()
