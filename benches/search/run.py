"""Sets e:search beside Optuna's default sampler and its GPSampler, and prints a table for each kind of task.

Needs: pip install optuna scikit-learn scipy torch
"""

import argparse
import math
import random
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import functions
import ours
import peers
import scores
import suites
from task import Task

# In a geometric mean, a ratio counts as at least this and at most its inverse, so that no one task decides it.
LEAST_RATIO = 0.1


def ratio(own: float, other: float) -> float:
    return 1.0 if own == other else own / other if other else math.inf


def compare(kind: str, tasks: list[Task], exp: str, cache: Path) -> None:
    print(f"\n| {kind} | Variables | Runs | {' | '.join(peers.SAMPLERS)} | exp |\n|---|---|---|---|---|---|")
    ratios: dict[str, list[float]] = {name: [] for name in [*peers.SAMPLERS, "the better of the two"]}
    for task in tasks:
        seeds = range(suites.SEEDS[kind])
        everyone = [[peers.search(sampler, task, seed, cache) for seed in seeds] for sampler in peers.SAMPLERS]
        with tempfile.TemporaryDirectory() as folder:
            everyone.append([ours.search(exp, task, seed, Path(folder, f"{seed}.db")) for seed in seeds])
        minimum = scores.lowest_known(task, everyone)
        *theirs, own = figures = [scores.score(kind, task, searches, minimum) for searches in everyone]
        shown = " | ".join(f"{figure:.{4 if kind == 'fronts' else 2}g}" for figure in figures)
        print(f"| {task.name} | {len(task.space)} | {task.runs} | {shown} |", flush=True)
        better = max(theirs) if kind == "fronts" else min(theirs)
        for found, other in zip(ratios.values(), [*theirs, better], strict=True):
            found.append(ratio(own, other))
    for name, found in ratios.items():
        mean = statistics.geometric_mean(min(max(each, LEAST_RATIO), 1 / LEAST_RATIO) for each in found)
        print(f"To {name}: geometric mean {mean:.3f}, from {min(found):.3g} to {max(found):.3g}")


def time_late_trials(task: Task, exp: str) -> None:
    study = peers.create_study("default", task, 0)
    peers.extend(study, task, 1000, random.Random(0))
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder, "late.db")
        ours.search(exp, task, 0, database, 1000)
        started = time.perf_counter()
        ours.search(exp, task, 0, database, 1100)
        own = time.perf_counter() - started
    started = time.perf_counter()
    peers.extend(study, task, 100, random.Random(0))
    theirs = time.perf_counter() - started
    print(f"A trial after 1,000, on {task.name}: {own / theirs:.2f} ({own * 10:.1f} ms to {theirs * 10:.1f} ms)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("exp", help="the path of a release build")
    parser.add_argument("kinds", nargs="*", default=[*suites.SEEDS, "time"])
    parser.add_argument("--tuning", action="store_true", help="use the tasks on which constants are chosen")
    parser.add_argument("--cache", type=Path, default=Path("target/search"), help="where the peers' results are kept")
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    for kind in args.kinds:
        if kind == "time":
            for task in (functions.BRANIN, functions.MIXED, functions.HARTMANN6, functions.BOWL):
                time_late_trials(task, args.exp)
        else:
            compare(kind, (suites.FOR_TUNING if args.tuning else suites.REPORTED)[kind], args.exp, args.cache)


if __name__ == "__main__":
    main()
